"""A search for prices that suit some unit better than those which meet its first-order conditions."""

import math
from typing import cast

import numpy as np

from simulator.compilation import kernel, routine
from simulator.equilibrium import costs
from simulator.equilibrium.markups import Game, settle
from simulator.rules import logit
from simulator.rules.logit import Numbers

# As numpy's integers, since numba would compile `settle` again for each plain one.
FOLLOWING_STEPS, CLIMBING_STEPS, MOST_STEPS = cast(tuple[int, int, int], np.array([40, 200, 20_000]))
SHRINK, NEAREST_PEAK = 0.75, 0.01  # of the distance in doublings of a margin


@routine
def _objective(game: Game, u: int, prices: Numbers) -> float:
    logit.choose(game.buyers, prices)
    total = 0.0
    for j in range(len(prices)):
        sold = min(logit.quantity(game.buyers, j), costs.capacity(game.curves, j))
        profit = prices[j] * sold - costs.variable(game.curves, j, sold)
        total += profit if game.unit[j] == u else game.profit_weight * profit
    return total


@routine
def deviate(game: Game, prices: Numbers, margins: Numbers) -> bool:
    """If some unit does better with margins far from its own, move it there. A first-order condition cannot tell."""
    products = len(prices)
    change, trial = np.zeros(products), np.zeros(products)
    for u in range(game.units):
        owned = 0
        for j in range(products):
            owned += game.unit[j] == u
        for alone in range(-1, products if owned > 1 else 0):  # -1 moves all of the unit's products
            if alone >= 0 and game.unit[alone] != u:
                continue
            for j in range(products):
                change[j] = margins[j] if game.unit[j] == u and (alone < 0 or j == alone) else 0.0
            factor = _best_factor(game, u, prices, change, trial)
            if factor != 1.0:
                for j in range(products):
                    prices[j] += (factor - 1.0) * change[j]
                    margins[j] += (factor - 1.0) * change[j]
                return True
            if alone >= 0 and _reposition(game, u, alone, prices, margins):
                return True
    return False


@kernel
def _reach(game: Game) -> int:
    """How many steps of a factor √2 in a margin span the most and the least price-sensitive buyers."""
    coefficients = game.buyers.price_coefficient
    lowest = highest = coefficients[0]
    for coefficient in coefficients:
        lowest, highest = min(lowest, coefficient), max(highest, coefficient)
    return 6 + int(2.0 * math.log(highest / lowest) / math.log(2.0))


@kernel
def _to_beat(game: Game, u: int, prices: Numbers) -> float:
    present = _objective(game, u, prices)
    return present + 1e-9 * abs(present)


@routine
def _reposition(game: Game, u: int, product: int, prices: Numbers, margins: Numbers) -> bool:
    """Aim one product at other buyers, and let the unit's other prices follow. One may rise as another falls."""
    products, best = len(prices), _to_beat(game, u, prices)
    trial, trial_margins, held = np.zeros(products), np.zeros(products), np.zeros(products, np.int64)
    for doublings in range(-1, _reach(game) // 2 + 1):
        if doublings == 0:
            continue
        for j in range(products):
            trial[j], trial_margins[j], held[j] = prices[j], margins[j], game.unit[j] != u or j == product
        trial[product] += (2.0**doublings - 1.0) * margins[product]
        trial_margins[product] *= 2.0**doublings
        settle(game, trial, trial_margins, held, FOLLOWING_STEPS, 1e-3)
        held[product] = 0
        settle(game, trial, trial_margins, held, CLIMBING_STEPS, 1e-6)
        if _objective(game, u, trial) > best:
            for j in range(products):
                prices[j], margins[j] = trial[j], trial_margins[j]
            return True
    return False


@routine
def _scaled(game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers, doublings: float) -> float:
    for j in range(len(prices)):
        trial[j] = prices[j] + (2.0**doublings - 1.0) * change[j]
    return _objective(game, u, trial)


@routine
def _best_factor(game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers) -> float:
    """Scan the margins in steps of a factor √2, and climb any peak but the present one."""
    reach, best, best_at = _reach(game), _to_beat(game, u, prices), 0.0
    before, here = -math.inf, _scaled(game, u, prices, change, trial, -reach / 2.0)
    for point in range(-reach, reach + 1):
        after = _scaled(game, u, prices, change, trial, (point + 1) / 2.0) if point < reach else -math.inf
        if point != 0 and here > before and here >= after:
            peak, at = _climb(game, u, prices, change, trial, (point - 1) / 2.0, (point + 1) / 2.0)
            if peak > best:
                best, best_at = peak, at
        before, here = here, after
    for side in (-1.0, 1.0):
        best_at = best_at or _twin_peak(game, u, prices, change, trial, side)
    return 2.0**best_at


@routine
def _twin_peak(game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers, side: float) -> float:
    """The doublings to a higher peak that is too near for the scan, or 0. The steps shrink with the distance left."""
    present, at = _objective(game, u, prices), 1.5 * side
    before, here = -math.inf, _scaled(game, u, prices, change, trial, at)
    like_parabola = 0
    while abs(at) > NEAREST_PEAK and like_parabola < 3:
        after = _scaled(game, u, prices, change, trial, at * SHRINK)
        if here > before and here >= after:
            ends = at * SHRINK, at / SHRINK
            peak, peak_at = _climb(game, u, prices, change, trial, min(ends), max(ends))
            if peak > _to_beat(game, u, prices):
                return peak_at
        # Where the loss of profit shrinks as the square of the distance, only the present peak is left.
        shrinkage = (present - after) / (present - here) / SHRINK**2
        like_parabola = like_parabola + 1 if 0.9 < shrinkage < 1.1 else 0
        before, here, at = here, after, at * SHRINK
    return 0.0


@routine
def _climb(
    game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers, low: float, high: float
) -> tuple[float, float]:
    """The height of the peak between these doublings, and its place."""
    for _ in range(24):
        left, right = low + 0.4 * (high - low), high - 0.4 * (high - low)
        if _scaled(game, u, prices, change, trial, left) < _scaled(game, u, prices, change, trial, right):
            low = left
        else:
            high = right
    return _scaled(game, u, prices, change, trial, high), high
