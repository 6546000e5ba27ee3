"""Owners who set prices or quantities, in markets of equal size side by side. Arrays are markets × products."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.estimation.conduct.markups import price_setting, quantity_setting
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.table import Floats, Indices

STEP = 1e-6  # in log price, for derivatives by differences


def where_regular(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    """The result has the first array's shape. A market with a singular matrix gets NaN, and spoils no other."""
    try:
        return function(*arrays)
    except np.linalg.LinAlgError:
        found = np.full(arrays[0].shape, np.nan)
        for market in range(len(found)):
            with suppress(np.linalg.LinAlgError):
                found[market] = function(*(array[market : market + 1] for array in arrays))[0]
        return found


def inverse(matrices: Floats) -> Floats:
    return where_regular(np.linalg.inv, matrices)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def outer(rows: Floats, columns: Floats) -> Floats:
    """Padded with zeros, since numpy hands a product to BLAS only if there is something to add up."""
    left, right = np.zeros((2, len(rows), 2, rows.shape[1]))
    left[:, 0], right[:, 0] = rows, columns
    return left.transpose(0, 2, 1) @ right  # type: ignore[no-any-return]


def together(owners: Indices) -> Floats:
    """[market, i, j] is 1 if one owner has both products."""
    return (owners[:, :, None] == owners[:, None, :]).astype(float)


def markups(quantities: Floats, slopes: Floats, joint: Floats, sets_quantity: bool) -> Floats:
    return where_regular(quantity_setting if sets_quantity else price_setting, quantities, slopes, joint)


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
    def joint(self) -> Floats:
        return together(self.owners)

    def quantities(self, prices: Floats) -> Floats:
        return self.demand.quantities(self.block, prices, self.values)

    def slopes(self, prices: Floats) -> Floats:
        return self.demand.slopes(self.block, prices, self.values)

    def _gains(self, prices: Floats, slopes: Floats) -> Floats:
        quantities, margins = self.quantities(prices), prices - self.costs
        if self.sets_quantity:
            return margins - markups(quantities, slopes, self.joint, True)
        return quantities + (margins[:, None, :] @ (self.joint * slopes))[:, 0]

    def marginal_profits(self, prices: Floats) -> Floats:
        """Of each product's owner, with respect to that product's price, or else its quantity."""
        return self._gains(prices, self.slopes(prices))

    def price_gains(self, prices: Floats, owned: Floats) -> Floats:
        """The marginal profits of one owner in each market. They are valid for the products `owned`."""
        return self.quantities(prices) + (((prices - self.costs) * owned)[:, None, :] @ self.slopes(prices))[:, 0]

    def gaps(self, prices: Floats) -> Floats:
        """The first-order conditions, free of units: about the fraction by which each owner wants a price to rise.

        Marginal profit itself would not do, since it also vanishes at prices so high that nothing is sold.
        """
        slopes = self.slopes(prices)
        scale = -1.0 if self.sets_quantity else abs(slopes.diagonal(axis1=1, axis2=2))
        return self._gains(prices, slopes) / (scale * prices)

    def prices_that_sell(self, quantities: Floats, prices: Floats) -> Floats:
        """Inverse demand, by Newton's method from `prices`. NaN where there are none."""
        for _ in range(30):
            missing = quantities - self.quantities(prices)
            error = abs(missing / quantities).max(axis=1)
            if not (error > 1e-10).any():
                break
            step = times(inverse(self.slopes(prices)), missing) / prices
            prices = prices * np.exp(step / abs(step).max(axis=1, keepdims=True).clip(1))
        return np.where((error <= 1e-10)[:, None], prices, np.nan)
