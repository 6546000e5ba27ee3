"""Owners who set prices or quantities, in markets of equal size side by side. Arrays are markets × products."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.slopes import Ownership, Slopes, group_sums
from analysis.estimation.core.table import Floats, Indices, Mask

STEP = 1e-6  # in log price, for derivatives by differences


def regrouped(before: Indices, after: Indices) -> tuple[Mask, Mask]:
    """The products that gain or lose a sister product, and those that gain one."""
    old, new, kept = (group_sums(np.ones(before.shape), *owners) for owners in ([before], [after], [before, after]))
    return (old > kept) | (new > kept), new > kept


def log_derivatives(function: Callable[[Floats], Floats], prices: Floats, level: Floats) -> Floats:
    """[market, i, j] is the derivative of the function's entry i in log price j. `level` is its value at `prices`."""
    factors = np.exp(STEP * np.eye(prices.shape[1]))
    return np.array([(function(prices * factor) - level) / STEP for factor in factors]).transpose(1, 2, 0)


@dataclass(frozen=True)
class Game:
    """`block` is one from `demand.offers.blocks()`. Marginal costs are constant."""

    demand: Demand
    values: Floats
    block: Indices
    owners: Indices
    costs: Floats
    sets_quantity: bool = False

    @cached_property
    def ownership(self) -> Ownership:
        return Ownership(self.owners)

    def quantities(self, prices: Floats) -> Floats:
        return self.demand.quantities(self.block, prices, self.values)

    def slopes(self, prices: Floats) -> Slopes:
        return self.demand.slopes(self.block, prices, self.values)

    def _gains(self, prices: Floats, slopes: Slopes) -> Floats:
        quantities, margins = self.quantities(prices), prices - self.costs
        if self.sets_quantity:
            return margins - slopes.markups(quantities, self.ownership, sets_quantity=True)
        return quantities + slopes.weighted(margins, self.ownership)

    def marginal_profits(self, prices: Floats) -> Floats:
        """Of each product's owner, with respect to that product's price, or else its quantity."""
        return self._gains(prices, self.slopes(prices))

    def price_gains(self, prices: Floats, owned: Floats) -> Floats:
        """The marginal profits of one owner in each market. They are valid for the products `owned`."""
        return self.quantities(prices) + self.slopes(prices).weighted((prices - self.costs) * owned)

    def gaps(self, prices: Floats) -> Floats:
        """The first-order conditions, free of units: about the fraction by which each owner wants a price to rise.

        Marginal profit itself would not do, since it also vanishes at prices so high that nothing is sold.
        """
        slopes = self.slopes(prices)
        scale = -1.0 if self.sets_quantity else abs(slopes.own)
        return self._gains(prices, slopes) / (scale * prices)

    def prices_that_sell(self, quantities: Floats, prices: Floats) -> Floats:
        """Inverse demand, by Newton's method from `prices`. NaN where there are none."""
        for _ in range(30):
            missing = quantities - self.quantities(prices)
            error = abs(missing / quantities).max(axis=1)
            if not (error > 1e-10).any():
                break
            step = self.slopes(prices).price_changes(missing) / prices
            prices = prices * np.exp(step / abs(step).max(axis=1, keepdims=True).clip(1))
        return np.where((error <= 1e-10)[:, None], prices, np.nan)
