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
        low, high = (point - 1) / 2.0, (point + 1) / 2.0
        near_peak = point != 0 and here > before and here >= after
        if abs(point) == 1 and not near_peak and here > min(before, after):
            # The present peak may hide a twin one step away, which shows by a dip between them.
            near_peak = here > _scaled(game, u, prices, change, trial, point / 4.0)
            low, high = min(point / 4.0, float(point)), max(point / 4.0, float(point))
        if near_peak:
            for _ in range(24):
                left, right = low + 0.4 * (high - low), high - 0.4 * (high - low)
                if _scaled(game, u, prices, change, trial, left) < _scaled(game, u, prices, change, trial, right):
                    low = left
                else:
                    high = right
            peak = _scaled(game, u, prices, change, trial, high)
            if peak > best:
                best, best_at = peak, high
        before, here = here, after
    return 2.0**best_at
