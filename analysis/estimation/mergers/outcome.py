"""A merger on any `Demand`, calibrated or estimated.

    outcome = simulate(fit.demand, fit.values, before, after, savings)
    outcome.offers["price_change"], outcome.markets["consumer_surplus_change"], outcome.solved

`before` and `after` are owners' codes and `savings` are fractions of marginal cost, each with an entry for every offer
of `demand.offers`. Costs are those at which the observed prices are an equilibrium of the owners `before`. Nothing is
raised for a market without an equilibrium: it has a `Verdict` beyond LOCAL, and NaN for all that rests on new prices.
For one good sold by several firms, see `one_good`; to solve at costs of your own, see `solver.solve`.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.estimation.core.demand import MAX_SOLVED, Demand
from analysis.estimation.core.slopes import Ownership
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.mergers import measures
from analysis.estimation.mergers.game import Game, regrouped
from analysis.estimation.mergers.solver import solve
from analysis.estimation.mergers.verification import Verdict, verify

Columns = dict[str, Floats]


@dataclass
class Outcome:
    """`offers` has an entry for each offer, as have `merging` and the owners' verdicts `before` and `after`.

    `markets` and `verdicts` have one for each market's code. Changes of price and quantity are fractions, those of
    surplus are money, and `upp` and `guppi` are fractions of price. Shares are of quantity, among the offers.
    """

    offers: Columns
    markets: Columns
    merging: Mask
    before: Indices
    after: Indices
    verdicts: Indices

    @property
    def solved(self) -> Mask:
        return self.verdicts <= Verdict.LOCAL


def simulate(
    demand: Demand,
    values: Floats,
    before: Indices,
    after: Indices,
    savings: Floats | float = 0.0,
    sets_quantity: bool = False,
    far: bool = True,
) -> Outcome:
    """`far=False` leaves out the search for far deviations, as the draws of a bootstrap may."""
    offers = demand.offers
    why = "an equilibrium is verified by moving each price in turn"
    offers.limit_products(MAX_SOLVED, why, "For pricing pressure alone, use `evoind estimate merger --model guppi`.")
    size, count = len(offers.prices), len(offers.markets.labels)
    saved = np.broadcast_to(savings, size)
    unsolved = np.full(count, Verdict.NO_ROOT)
    outcome = Outcome({}, {}, np.zeros(size, bool), np.zeros(size, np.intp), np.zeros(size, np.intp), unsolved)
    for block in offers.blocks():
        with np.errstate(all="ignore"):
            prices, quantities = offers.prices[block], offers.quantities[block]
            slopes = demand.slopes(block, prices, values)
            costs = prices - slopes.markups(quantities, Ownership(before[block]), sets_quantity)
            old = Game(demand, values, block, before[block], costs, sets_quantity)
            new = replace(old, owners=after[block], costs=costs - abs(costs) * saved[block])
            outcome.merging[block] = regrouped(old.owners, new.owners)[0]
            outcome.before[block] = verify(old, prices, far)
            raised, outcome.after[block] = solve(new, prices, far)
            verdicts = np.maximum(outcome.before[block], outcome.after[block]).max(axis=1)
            by_offer, by_market = effects(old, new, prices, np.where(verdicts[:, None] > Verdict.LOCAL, np.nan, raised))
        codes = offers.markets.codes[block[:, 0]]
        outcome.verdicts[codes] = verdicts
        for name, column in by_offer.items():
            outcome.offers.setdefault(name, np.full(size, np.nan))[block] = column
        for name, column in by_market.items():
            outcome.markets.setdefault(name, np.full(count, np.nan))[codes] = column
    return outcome


def effects(old: Game, new: Game, prices: Floats, raised: Floats) -> tuple[Columns, Columns]:
    """By offer and by market, when prices go to `raised`."""
    known = np.isfinite(raised.sum(axis=1))
    usable = np.where(known[:, None], raised, prices)  # a demand need not bear NaN
    quantities, slopes = old.quantities(prices), old.slopes(prices)
    sold = np.where(known[:, None], new.quantities(usable), np.nan)
    merging, _ = regrouped(old.owners, new.owners)
    compensating = np.where(merging, prices - slopes.markups(quantities, new.ownership, new.sets_quantity), old.costs)
    pressure = measures.guppi(prices, slopes, prices - old.costs, old.owners, new.owners)
    by_offer, by_market = changes(
        Side(prices, quantities, old.costs, old.owners),
        Side(raised, sold, new.costs, new.owners),
        compensating,
        merging,
        np.where(known, measures.consumer_surplus_change(new, prices, usable), np.nan),
    )
    by_offer |= {"guppi": pressure, "upp": pressure - (old.costs - new.costs) / prices}
    return by_offer | {"own_elasticity": slopes.own * prices / quantities}, by_market


@dataclass
class Side:
    """The markets before the merger, or after it."""

    prices: Floats
    quantities: Floats
    costs: Floats
    owners: Indices

    @property
    def shares(self) -> Floats:
        return self.quantities / self.quantities.sum(axis=1, keepdims=True)

    @property
    def profits(self) -> Floats:
        return (self.prices - self.costs) * self.quantities


def changes(old: Side, new: Side, compensating: Floats, merging: Mask, consumers: Floats) -> tuple[Columns, Columns]:
    """`compensating` are the costs at which the new owners would keep the old prices."""
    rise, gain, revenue = new.prices / old.prices - 1, new.profits - old.profits, old.prices * old.quantities
    needed = old.costs - compensating
    by_offer = {
        "price_change": rise,
        "cmcr": np.where(merging, needed / np.where(old.costs > 0, old.costs, np.nan), 0.0),
        "quantity_change": new.quantities / old.quantities - 1,
        "price_before": old.prices,
        "price_after": new.prices,
        "share_before": old.shares,
        "share_after": new.shares,
        "cost_before": old.costs,
        "cost_after": new.costs,
        "margin_before": 1 - old.costs / old.prices,
        "margin_after": 1 - new.costs / new.prices,
        "profit_change": gain,
    }

    def of_parties(amounts: Floats) -> Floats:
        return np.where(merging, amounts, 0.0).sum(axis=1)

    outlay = of_parties(old.costs * old.quantities)
    by_market = {
        "price_change": (rise * revenue).sum(axis=1) / revenue.sum(axis=1),
        "merging_price_change": of_parties(rise * revenue) / of_parties(revenue),
        "cmcr": of_parties(needed * old.quantities) / np.where(outlay > 0, outlay, np.nan),
        **measures.concentration(old.shares, old.owners, new.owners),
        "revenue": revenue.sum(axis=1),
        "consumer_surplus_change": consumers,
        "producer_surplus_change": gain.sum(axis=1),
        "merging_profit_change": of_parties(gain),
        "total_surplus_change": consumers + gain.sum(axis=1),
    }
    return by_offer, by_market
