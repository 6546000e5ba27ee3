"""Prices that meet the first-order conditions for differentiated products (Morrow and Skerlos 2011)."""

import math
from typing import NamedTuple

import numpy as np

from simulator.compilation import kernel, routine
from simulator.equilibrium import costs
from simulator.equilibrium.costs import Curves
from simulator.rules import logit, ownership
from simulator.rules.logit import Buyers, Numbers
from simulator.rules.ownership import Labels


class Game(NamedTuple):
    buyers: Buyers
    curves: Curves
    unit: Labels
    units: int
    profit_weight: float


@routine
def settle(game: Game, prices: Numbers, margins: Numbers, held: Labels, most_steps: int, tolerance: float) -> bool:
    """Move the prices that are not `held`, with each margin taken over the shadow cost. True if they settle."""
    b, products = game.buyers, len(prices)
    gain, loss = np.zeros(products), np.zeros(products)
    cell = np.zeros(products, np.int64)  # a unit's products in one nest
    for j in range(products):
        cell[j] = game.unit[j] * b.by_nest.shape[1] + b.nest[j]
    sums = np.zeros((3, max(ownership.relabel(cell), 1)))
    return _iterate(game, prices, margins, held, most_steps, tolerance, cell, sums, gain, loss)


@kernel
def _iterate(
    game: Game,
    prices: Numbers,
    margins: Numbers,
    held: Labels,
    most_steps: int,
    tolerance: float,
    cell: Labels,
    sums: Numbers,
    gain: Numbers,
    loss: Numbers,
) -> bool:
    b, products = game.buyers, len(prices)
    for step in range(most_steps):
        logit.choose(b, prices)
        _first_order_terms(game, margins, cell, sums, gain, loss)
        damping = 1.0 if step < 100 else 0.5  # against cycles
        settled = True
        for j in range(products):
            if held[j]:
                continue
            if b.on_offer[j]:
                margin, wanted = gain[j] / loss[j], logit.quantity(b, j)
                price = _price_over_cost(game.curves, j, margin, prices[j], wanted, b.number * loss[j] / wanted)
            else:
                margin, price = 0.0, costs.lowest(game.curves, j)
            if not math.isfinite(price):
                return False
            settled = settled and abs(price - prices[j]) + abs(margin - margins[j]) <= tolerance * price
            prices[j] += damping * (price - prices[j])
            margins[j] += damping * (margin - margins[j])
        if settled:
            return True
    return False


@kernel
def _first_order_terms(game: Game, margins: Numbers, cell: Labels, sums: Numbers, gain: Numbers, loss: Numbers) -> None:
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
    for s in range(c.spans[j].first, c.spans[j].last):
        step = c.steps[s]
        on_step = margin + step.cost
        if step.slope > 0.0:
            rise = step.slope * wanted * response
            on_step = (on_step + step.slope * (wanted - start) + rise * price) / (1.0 + rise)
        start += step.width
        to_fit = price + math.log(wanted / start) / response if start < math.inf else -math.inf
        best = min(best, max(on_step, to_fit))
    return best
