"""Cournot in one good, on any `Demand` with one offer a market. Arrays are markets × sellers.

Marginal costs are constant, so an owner makes everything where it is cheapest, and stops if the price is below that.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.slopes import Ownership, group_sums
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.mergers.game import Game, regrouped
from analysis.estimation.mergers.measures import consumer_surplus_change
from analysis.estimation.mergers.outcome import Outcome, Side, changes
from analysis.estimation.mergers.verification import GAIN, PRICE_FACTORS, Verdict

REACH = 1e6  # the equilibrium is sought between the old price over this and times this


@dataclass
class OneGood:
    demand: Demand
    values: Floats
    block: Indices

    @property
    def price(self) -> Floats:
        return self.demand.offers.prices[self.block]

    def sold(self, price: Floats) -> Floats:
        return np.nan_to_num(self.demand.quantities(self.block, price, self.values)).clip(0)

    def loss(self, price: Floats) -> Floats:
        """Of sales, for each unit of price."""
        return -self.demand.slopes(self.block, price, self.values).own

    def costs(self, quantities: Floats, owners: Indices) -> Floats:
        """At which these owners choose these quantities."""
        return self.price - group_sums(quantities, owners) / self.loss(self.price)

    def solve(self, owners: Indices, costs: Floats, sizes: Floats) -> tuple[Side, Indices]:
        """An owner's cheapest sellers share its output in proportion to `sizes`."""
        joint = Ownership(owners).weights
        lowest = np.where(joint > 0, costs[:, None, :], np.inf).min(axis=2)
        parts = sizes * (costs <= lowest + 1e-12 * self.price)
        parts = parts / group_sums(parts, owners)

        def supply(price: Floats) -> Floats:
            return parts * (price - lowest).clip(0) * self.loss(price)

        low, high = self.price / REACH, self.price * REACH
        for _ in range(64):
            price = np.sqrt(low * high)
            short = supply(price).sum(axis=1, keepdims=True) < self.sold(price)
            low, high = np.where(short, price, low), np.where(short, high, price)
        side = Side(price + np.zeros(costs.shape), supply(price), costs, owners)
        cleared = abs(side.quantities.sum(axis=1, keepdims=True) / self.sold(price) - 1) < 1e-9
        return side, np.where(cleared, self.verify(replace(side, costs=lowest)), Verdict.NO_ROOT)

    def verify(self, side: Side) -> Indices:
        """Rivals' output is given, so an owner may as well choose the price, and sell what is left."""
        price, own = side.prices[:, :1], group_sums(side.quantities, side.owners)
        rivals, profit = self.sold(price) - own, (price - side.costs) * own
        verdicts = np.full(own.shape, Verdict.MAXIMUM)
        for verdict, factors, gain in ((Verdict.LOCAL, PRICE_FACTORS, GAIN), (Verdict.SADDLE, (0.999, 1.001), 1e-11)):
            for tried in (price * factor for factor in factors):
                left = self.sold(tried) - rivals
                verdicts[(left > 0) & ((tried - side.costs) * left > profit + gain * price * self.sold(price))] = (
                    verdict
                )
        return verdicts

    def consumers(self, new: Side) -> Floats:
        game = Game(self.demand, self.values, self.block, new.owners, new.costs)
        return consumer_surplus_change(game, self.price, new.prices[:, :1])

    def simulate(self, quantities: Floats, before: Indices, after: Indices, savings: Floats | float = 0.0) -> Outcome:
        """As `outcome.simulate`, with entries in the order of the arrays' cells and of the block's markets."""
        with np.errstate(all="ignore"):
            costs = self.costs(quantities, before)
            old = Side(self.price + np.zeros(costs.shape), quantities, costs, before)
            new, verdicts = self.solve(after, costs - abs(costs) * savings, quantities)
            merging, first = regrouped(before, after)[0], self.verify(old)
            worst, consumers = np.maximum(first, verdicts).max(axis=1), self.consumers(new)
            for unknown in (new.prices, new.quantities, consumers):
                unknown[worst > Verdict.LOCAL] = np.nan
            by_offer, by_market = changes(old, new, self.costs(quantities, after), merging, consumers)
        offers = {name: column.ravel() for name, column in by_offer.items()}
        return Outcome(offers, by_market, merging.ravel(), first.ravel(), verdicts.ravel(), worst)
