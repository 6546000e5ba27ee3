"""Demand for differentiated products: the nested logit with random coefficients, of which the others are cases."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.codes import Settings
from simulator.compilation import kernel, routine
from simulator.parameters import MAX_NODES
from simulator.rules import demand, ownership
from simulator.state import Firms, IndustryState

Numbers = NDArray[np.float64]

# Row n holds the n-point Gauss-Hermite rule for a standard normal.
NODES, WEIGHTS = np.zeros((2, MAX_NODES + 1, MAX_NODES))
for _n in range(1, MAX_NODES + 1):
    NODES[_n, :_n], WEIGHTS[_n, :_n] = np.polynomial.hermite_e.hermegauss(_n)
    WEIGHTS[_n] /= WEIGHTS[_n].sum()

TINY = 1e-120  # no share underflows to 0, so that every product on offer has a first-order condition


class Buyers(NamedTuple):
    """The types of buyer, in rows, and the products, in columns. `choose` fills in the shares."""

    number: float
    weight: Numbers
    price_coefficient: Numbers
    utility: Numbers  # before price
    on_offer: ownership.Labels
    nest: ownership.Labels
    nesting: float
    share: Numbers
    share_of_nest: Numbers
    outside_share: Numbers
    by_nest: Numbers  # room for three rows of sums


@routine
def buyers_of(industry: IndustryState, firms: Firms, p: Settings) -> Buyers:
    tastes, products = p.products, len(firms)
    price_nodes = tastes.nodes if tastes.price_spread > 0.0 else 1
    nodes_1 = tastes.nodes if tastes.taste_1_spread > 0.0 else 1
    nodes_2 = tastes.nodes if tastes.taste_2_spread > 0.0 else 1
    types = price_nodes * nodes_1 * nodes_2
    weight, price_coefficient, utility = np.zeros(types), np.zeros(types), np.zeros((types, products))
    mean_utility = tastes.utility + demand.shift(industry, p)
    mean_coefficient = tastes.price_coefficient * demand.rotation(industry, p)
    for i in range(types):
        a, b, c = i % price_nodes, i // price_nodes % nodes_1, i // (price_nodes * nodes_1)
        weight[i] = WEIGHTS[price_nodes, a] * WEIGHTS[nodes_1, b] * WEIGHTS[nodes_2, c]
        price_coefficient[i] = mean_coefficient * math.exp(tastes.price_spread * NODES[price_nodes, a])
        taste_1 = tastes.taste_1 + tastes.taste_1_spread * NODES[nodes_1, b]
        taste_2 = tastes.taste_2 + tastes.taste_2_spread * NODES[nodes_2, c]
        for j in range(products):
            firm = firms[j]
            features = taste_1 * firm.characteristic_1 + taste_2 * firm.characteristic_2
            utility[i, j] = mean_utility + firm.quality_shock + features
            if not math.isnan(firm.utility):  # which takes the place of all that is the same for every buyer
                shared = tastes.taste_1 * firm.characteristic_1 + tastes.taste_2 * firm.characteristic_2
                utility[i, j] = firm.utility + demand.shift(industry, p) + firm.quality_shock + (features - shared)

    on_offer, nest = np.zeros(products, np.int64), np.zeros(products, np.int64)
    for j in range(products):
        on_offer[j] = firms[j].unlimited or firms[j].capacity > 0.0
        nest[j] = firms[j].nest if tastes.nesting > 0.0 else 0
    by_nest = np.zeros((3, ownership.relabel(nest)))
    number = demand.size(industry, p) * math.exp(demand.trend(industry, p))
    share, share_of_nest, outside = np.zeros((types, products)), np.zeros((types, products)), np.zeros(types)
    return Buyers(
        number,
        weight,
        price_coefficient,
        utility,
        on_offer,
        nest,
        tastes.nesting,
        share,
        share_of_nest,
        outside,
        by_nest,
    )


@kernel
def choose(b: Buyers, prices: Numbers) -> None:
    """Each type's choice probabilities. Utilities are taken relative to the highest, so that none overflows."""
    highest, total, nest_share = b.by_nest[0], b.by_nest[1], b.by_nest[2]
    independence = 1.0 - b.nesting
    for i in range(len(b.weight)):
        for g in range(len(total)):
            highest[g], total[g] = -math.inf, 0.0
        for j in range(len(prices)):
            if b.on_offer[j]:
                highest[b.nest[j]] = max(highest[b.nest[j]], b.utility[i, j] - b.price_coefficient[i] * prices[j])
        for j in range(len(prices)):
            if b.on_offer[j]:
                behind = b.utility[i, j] - b.price_coefficient[i] * prices[j] - highest[b.nest[j]]
                b.share_of_nest[i, j] = max(math.exp(behind / independence), TINY)
                total[b.nest[j]] += b.share_of_nest[i, j]

        best = 0.0
        for g in range(len(total)):
            nest_share[g] = highest[g] + independence * math.log(total[g])  # the inclusive value
            best = max(best, nest_share[g])
        everything = outside = math.exp(-best)
        for g in range(len(total)):
            nest_share[g] = max(math.exp(nest_share[g] - best), TINY)
            everything += nest_share[g]
        b.outside_share[i] = outside / everything
        for j in range(len(prices)):
            if b.on_offer[j]:
                b.share_of_nest[i, j] /= total[b.nest[j]]
                b.share[i, j] = b.share_of_nest[i, j] * nest_share[b.nest[j]] / everything


@kernel
def quantity(b: Buyers, product: int) -> float:
    share = 0.0
    for i in range(len(b.weight)):
        share += b.weight[i] * b.share[i, product]
    return b.number * share


@routine
def take_orders(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """What the choosers order at the prices that the firms have set, and the elasticities there."""
    b = buyers_of(industry, firms, p)
    prices = np.zeros(len(firms))
    for j in range(len(firms)):
        prices[j] = firms[j].price
    choose(b, prices)

    ordered = lost_by_all = 0.0
    for j in range(len(firms)):
        lost = 0.0
        for i in range(len(b.weight)):
            pressure = b.number * b.weight[i] * b.price_coefficient[i] * prices[j] * b.share[i, j]
            lost += pressure * ((1.0 - b.nesting * b.share_of_nest[i, j]) / (1.0 - b.nesting) - b.share[i, j])
            lost_by_all += pressure * b.outside_share[i]
        firms[j].offer = quantity(b, j)
        firms[j].own_elasticity = -lost / firms[j].offer
        ordered += firms[j].offer
    industry.demand_elasticity = -lost_by_all / ordered
    industry.market_size = b.number
    if demand.habit_in_logs(industry, p):
        _respond_to_all_prices(b, firms)


@kernel
def _respond_to_all_prices(b: Buyers, firms: Firms) -> None:
    """Each product's elasticity when all prices rise in proportion."""
    nest_price = b.by_nest[0]
    for firm in firms:
        firm.market_response = 0.0
    for i in range(len(b.weight)):
        spending = 0.0
        for g in range(len(nest_price)):
            nest_price[g] = 0.0
        for j in range(len(firms)):
            spending += b.share[i, j] * firms[j].price
            nest_price[b.nest[j]] += b.share_of_nest[i, j] * firms[j].price
        for j in range(len(firms)):
            dearer = (firms[j].price - b.nesting * nest_price[b.nest[j]]) / (1.0 - b.nesting) - spending
            buyers = b.number * b.weight[i] * b.share[i, j]
            firms[j].market_response -= buyers * b.price_coefficient[i] * dearer / firms[j].offer
