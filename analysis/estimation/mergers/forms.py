"""Demand forms that pass through given prices and quantities. Arrays are markets × products, and need no `values`."""

from functools import cached_property

import numpy as np

from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.slopes import LogitSlopes, LowRankSlopes, Slopes, diagonal, group_sums
from analysis.estimation.core.table import Floats, Groups, Indices

NO_VALUES = np.empty(0)


class Form(Demand):
    """Its one block is all its markets."""

    def __init__(self, prices: Floats, quantities: Floats) -> None:
        self.prices, self.sold = prices, quantities
        self.block = np.arange(prices.size).reshape(prices.shape)
        markets, products = (
            Groups(codes.ravel(), [str(code) for code in range(count)])
            for codes, count in zip(np.indices(prices.shape), prices.shape, strict=True)
        )
        self.offers = Offers(markets, products, self.block.ravel(), prices.ravel(), quantities.ravel())

    def rows(self, block: Indices) -> Indices | slice:
        return slice(None) if len(block) == len(self.block) else block[:, 0] // block.shape[1]


class Elastic(Form):
    """`elasticities[i, j]` is that of i's quantity to j's price, at the given point."""

    def __init__(self, prices: Floats, quantities: Floats, elasticities: Floats) -> None:
        super().__init__(prices, quantities)
        self.elasticities = elasticities

    def relative(self, block: Indices, prices: Floats) -> tuple[Floats, Floats]:
        """Prices over the given ones, and the given quantities."""
        return prices / self.prices[self.rows(block)], self.sold[self.rows(block)]


class Linear(Elastic):
    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        relative, sold = self.relative(block, prices)
        return sold * (1 + (relative - 1) @ self.elasticities.T)

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        rows = self.rows(block)
        return Slopes(self.elasticities * self.sold[rows][:, :, None] / self.prices[rows][:, None, :])


class LogLinear(Elastic):
    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        relative, sold = self.relative(block, prices)
        return sold * np.exp(np.log(relative) @ self.elasticities.T)

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        return Slopes(self.elasticities * self.quantities(block, prices, values)[:, :, None] / prices[:, None, :])


class Aids(Elastic):
    """Each product's revenue is linear in log prices: AIDS with no income term."""

    @cached_property
    def moves(self) -> Floats:
        return self.elasticities + np.eye(len(self.elasticities))

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        relative, sold = self.relative(block, prices)
        return sold / relative * (1 + np.log(relative) @ self.moves.T)

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        relative, sold = self.relative(block, prices)
        by_log = self.moves * (sold / relative)[:, :, None] - diagonal(self.quantities(block, prices, values))
        return Slopes(by_log / prices[:, None, :])


class Pcaids(Form):
    """Revenue shares are w + B ln p, with B = −substitution × (diag(w) − ww′) (Epstein and Rubinfeld 2001).

    Spending on all products moves with their translog price index, by the market's elasticity.
    """

    def __init__(self, prices: Floats, quantities: Floats, substitution: float, market_elasticity: float) -> None:
        super().__init__(prices, quantities)
        self.substitution, self.market_elasticity = substitution, market_elasticity
        self.spending = (prices * quantities).sum(axis=1, keepdims=True)
        self.shares = prices * quantities / self.spending

    def _budget(self, block: Indices, prices: Floats) -> tuple[Floats, Floats]:
        rows = self.rows(block)
        logs, old = np.log(prices / self.prices[rows]), self.shares[rows]
        shares = old * (1 - self.substitution * (logs - group_sums(old * logs)))
        index = group_sums(logs * (shares + old) / 2)
        return shares, self.spending[rows] * np.exp((1 + self.market_elasticity) * index)

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        shares, spending = self._budget(block, prices)
        return shares * spending / prices

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        shares, spending = self._budget(block, prices)
        old, scale = self.shares[self.rows(block)], spending / prices
        left = np.stack([self.substitution * old * scale, (1 + self.market_elasticity) * shares * scale], axis=1)
        right = np.stack([old / prices, shares / prices], axis=1)
        return LowRankSlopes(-(self.substitution * old + shares) * scale / prices, left, right)


class Logit(Form):
    """Utility falls by `alpha` for a unit of price. `outside` is the quantity of the outside good, which may be 0.

    With `nests`, `rho` is the correlation of tastes within a nest.
    """

    def __init__(
        self,
        prices: Floats,
        quantities: Floats,
        alpha: float,
        outside: Floats,
        nests: Indices | None = None,
        rho: float = 0.0,
    ) -> None:
        super().__init__(prices, quantities)
        self.alpha, self.outside, self.nests, self.rho = alpha, outside, nests, rho
        self.size = outside + quantities.sum(axis=1, keepdims=True)
        self.decay = alpha / (1 - rho)
        self.appeal = np.log(quantities) + self.decay * prices

    def _choices(self, block: Indices, prices: Floats) -> tuple[Floats, Floats]:
        """Quantities, and shares within nests."""
        rows = self.rows(block)
        within = weights = np.exp(self.appeal[rows] - self.decay * prices)
        if self.nests is not None:
            old, new = group_sums(self.sold[rows], self.nests[rows]), group_sums(weights, self.nests[rows]).clip(1e-300)
            within = weights / new
            weights = within * old * (new / old) ** (1 - self.rho)
        weights *= self.size[rows] / (self.outside[rows] + group_sums(weights))
        return weights, within

    def single_peaked(self, block: Indices, values: Floats) -> bool:
        """Without nests, profit is concave in the owner's shares: each adds a multiple of −s log(s / the rest)."""
        return self.nests is None and self.alpha > 0

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self._choices(block, prices)[0]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        (sold, within), rows = self._choices(block, prices), self.rows(block)
        nesting = () if self.nests is None else (self.nests[rows], within, self.rho)
        return LogitSlopes(sold, sold / self.size[rows], -self.alpha, *nesting)
