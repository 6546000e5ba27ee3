"""Prices of differentiated products, when each unit maximises its own profit plus κ times its rivals'."""

import math
from typing import NamedTuple

import numpy as np

from simulator import codes
from simulator.codes import Settings
from simulator.compilation import kernel, routine
from simulator.equilibrium import costs
from simulator.equilibrium.costs import Curves
from simulator.rules import logit, ownership
from simulator.rules.logit import Buyers, Numbers
from simulator.state import NO_CONVERGENCE, UNDERCUT, Firms, IndustryState

TOLERANCE = 1e-13
MOST_STEPS = 20_000
MOST_RESTARTS = 20


class Game(NamedTuple):
    buyers: Buyers
    curves: Curves
    unit: ownership.Labels
    units: int
    profit_weight: float


@routine
def solve(industry: IndustryState, firms: Firms, curves: Curves, p: Settings) -> None:
    unit, units = ownership.deciders(firms)
    weight = p.pricing.profit_weight if p.pricing.rule == codes.PARTIAL_COLLUSION else 0.0
    if p.pricing.rule == codes.CARTEL:
        unit, units = np.zeros(len(firms), np.int64), 1
    game = Game(logit.buyers_of(industry, firms, p), curves, unit, units, weight)
    industry.collusion |= p.pricing.rule == codes.CARTEL or weight > 0.0

    prices, margins = np.zeros(len(firms)), np.zeros(len(firms))
    for j in range(len(firms)):
        prices[j] = firms[j].price
        margins[j] = max(firms[j].price - firms[j].marginal_cost, 0.0)
    one_peak = len(game.buyers.weight) == 1 and (game.buyers.nesting == 0.0 or weight == 0.0)
    for restart in range(MOST_RESTARTS + 1):
        if not _iterate(game, prices, margins):
            industry.trouble = NO_CONVERGENCE
            return
        if one_peak or not _deviate(game, prices, margins):
            break
        if restart == MOST_RESTARTS:
            industry.trouble = UNDERCUT
            return

    logit.choose(game.buyers, prices)
    for j in range(len(firms)):
        firms[j].offer = logit.quantity(game.buyers, j)
        firms[j].equilibrium_price = prices[j]
        firms[j].equilibrium_cost = prices[j] - margins[j]


@routine
def _iterate(game: Game, prices: Numbers, margins: Numbers) -> bool:
    """The iteration of Morrow and Skerlos (2011), with each margin taken over the shadow cost. True if it settles."""
    b, products = game.buyers, len(prices)
    gain, loss = np.zeros(products), np.zeros(products)
    cell = np.zeros(products, np.int64)  # a unit's products in one nest
    for j in range(products):
        cell[j] = game.unit[j] * b.by_nest.shape[1] + b.nest[j]
    sums = np.zeros((3, max(ownership.relabel(cell), 1)))

    for step in range(MOST_STEPS):
        logit.choose(b, prices)
        _first_order_terms(game, margins, cell, sums, gain, loss)
        damping = 1.0 if step < 100 else 0.5  # against cycles
        settled = True
        for j in range(products):
            if b.on_offer[j]:
                margin, wanted = gain[j] / loss[j], logit.quantity(b, j)
                price = _price_over_cost(game.curves, j, margin, prices[j], wanted, b.number * loss[j] / wanted)
            else:
                margin, price = 0.0, costs.lowest(game.curves, j)
            if not math.isfinite(price):
                return False
            settled = settled and abs(price - prices[j]) + abs(margin - margins[j]) <= TOLERANCE * price
            prices[j] += damping * (price - prices[j])
            margins[j] += damping * (margin - margins[j])
        if settled:
            return True
    return False


@kernel
def _first_order_terms(
    game: Game, margins: Numbers, cell: ownership.Labels, sums: Numbers, gain: Numbers, loss: Numbers
) -> None:
    """A higher price loses `loss` buyers at the margin. It gains on those who stay, or stay with the unit."""
    b, kappa = game.buyers, game.profit_weight
    of_unit, of_nest, of_cell = sums[0], sums[1], sums[2]
    for j in range(len(margins)):
        gain[j] = loss[j] = 0.0
    for i in range(len(b.weight)):
        of_all = 0.0
        for k in range(len(of_cell)):
            of_unit[k] = of_nest[k] = of_cell[k] = 0.0
        for j in range(len(margins)):
            of_all += margins[j] * b.share[i, j]
            of_unit[game.unit[j]] += margins[j] * b.share[i, j]
            of_nest[b.nest[j]] += margins[j] * b.share_of_nest[i, j]
            of_cell[cell[j]] += margins[j] * b.share_of_nest[i, j]
        for j in range(len(margins)):
            anywhere = kappa * of_all + (1.0 - kappa) * of_unit[game.unit[j]]
            in_nest = kappa * of_nest[b.nest[j]] + (1.0 - kappa) * of_cell[cell[j]]
            recaptured = anywhere + b.nesting / (1.0 - b.nesting) * in_nest
            buyers = b.weight[i] * b.share[i, j]
            gain[j] += buyers * (1.0 + b.price_coefficient[i] * recaptured)
            loss[j] += buyers * b.price_coefficient[i] / (1.0 - b.nesting)


@kernel
def _price_over_cost(c: Curves, j: int, margin: float, price: float, wanted: float, response: float) -> float:
    """The price that is `margin` above marginal cost at the quantity that it would sell, or that just fills a step.

    Near today's `price`, a unit of money more loses `response` of the quantity `wanted`.
    """
    best, start = math.inf, 0.0
    for step in range(c.first[j], c.last[j]):
        rise = c.slope[step] * wanted * response
        on_step = (margin + c.cost[step] + c.slope[step] * (wanted - start) + rise * price) / (1.0 + rise)
        start += c.width[step]
        to_fit = price + math.log(wanted / start) / response if start < math.inf else -math.inf
        best = min(best, max(on_step, to_fit))
    return best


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
def _deviate(game: Game, prices: Numbers, margins: Numbers) -> bool:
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
    return False


@routine
def _scaled(game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers, doublings: float) -> float:
    for j in range(len(prices)):
        trial[j] = prices[j] + (2.0**doublings - 1.0) * change[j]
    return _objective(game, u, trial)


@routine
def _best_factor(game: Game, u: int, prices: Numbers, change: Numbers, trial: Numbers) -> float:
    """Scan half-doublings of the margins, far enough to suit the keenest and the least keen buyers."""
    coefficients = game.buyers.price_coefficient
    lowest = highest = coefficients[0]
    for coefficient in coefficients:
        lowest, highest = min(lowest, coefficient), max(highest, coefficient)
    reach = 6 + int(2.0 * math.log(highest / lowest) / math.log(2.0))

    present = _objective(game, u, prices)
    best, best_at = present + 1e-9 * abs(present), 0.0
    before, here = -math.inf, _scaled(game, u, prices, change, trial, -reach / 2.0)
    for point in range(-reach, reach + 1):
        after = _scaled(game, u, prices, change, trial, (point + 1) / 2.0) if point < reach else -math.inf
        if point != 0 and here > before and here >= after:  # another peak is near
            low, high = (point - 1) / 2.0, (point + 1) / 2.0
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
