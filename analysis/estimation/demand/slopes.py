"""Jacobians of demand that are a diagonal plus terms of low rank, and so need no array of products by products."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.estimation.core.slopes import Ownership, Slopes, diagonal, group_codes, group_sums, solved, times
from analysis.estimation.core.table import Floats, Indices

SINGULAR = 1e-12  # a share that is left over, below which it is rounding
FEW_PRODUCTS = 60  # up to which a dense solution is quicker than an iterative one


@dataclass
class LowRankSlopes(Slopes):
    """diag(`direct`) + `left`′ `right`, where those two are markets × rank × products."""

    direct: Floats
    left: Floats
    right: Floats

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        return diagonal(self.direct) + self.left.transpose(0, 2, 1) @ self.right

    @property
    def own(self) -> Floats:
        return self.direct + (self.left * self.right).sum(axis=1)

    def weighted(self, values: Floats, ownership: Ownership | None = None) -> Floats:
        if ownership is not None:
            return super().weighted(values, ownership)
        return self.direct * values + times(self.right.transpose(0, 2, 1), times(self.left, values))

    def price_changes(self, quantity_changes: Floats) -> Floats:
        """By Woodbury's identity."""
        rank, size = self.left.shape[1:]
        if rank >= size:
            return super().price_changes(quantity_changes)
        alone, left = quantity_changes / self.direct, self.left.transpose(0, 2, 1) / self.direct[:, :, None]
        return alone - times(left, solved(np.eye(rank) + self.right @ left, times(self.right, alone)))


@dataclass
class LogitSlopes(Slopes):
    """∂q_i/∂p_j = b_j q_j (1[i = j] / (1 − ρ) − 1[one nest] s_i|nest ρ / (1 − ρ) − s_i), as in Berry (1994).

    b is the `marginal_utility` of price, s are the `shares` of all potential buyers, and s|nest are those `within`.
    """

    quantities: Floats
    shares: Floats
    marginal_utility: Floats | float
    nests: Indices | None = None
    within: Floats | float = 0.0
    rho: float = 0.0

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        lost = self.shares[:, :, None]
        if self.nests is not None:
            same_nest = self.nests[:, :, None] == self.nests[:, None, :]
            lost = lost + same_nest * np.expand_dims(self.within, 2) * self.rho / (1 - self.rho)
        kept = np.eye(self.shares.shape[1]) / (1 - self.rho)
        return (kept - lost) * (self.marginal_utility * self.quantities)[:, None, :]

    @property
    def own(self) -> Floats:
        return self.marginal_utility * self.quantities * ((1 - self.rho * self.within) / (1 - self.rho) - self.shares)

    def weighted(self, values: Floats, ownership: Ownership | None = None) -> Floats:
        sums = group_sums if ownership is None else ownership.sums
        net = values
        if self.nests is not None:
            net = (values - self.rho * sums(self.within * values, self.nests)) / (1 - self.rho)
        return self.marginal_utility * self.quantities * (net - sums(self.shares * values))

    def _inverted(self, growth: Floats, sums: Callable[..., Floats]) -> Floats:
        """The change in mean utility, ln s − ln s0 − ρ ln s|nest, for these changes in log quantities."""
        change = (1 - self.rho) * growth + sums(self.shares * growth) / _rest(group_sums(self.shares))
        return change if self.nests is None else change + self.rho * sums(self.within * growth, self.nests)

    def price_changes(self, quantity_changes: Floats) -> Floats:
        return self._inverted(quantity_changes / self.quantities, group_sums) / self.marginal_utility

    def _cournot(self, quantities: Floats, ownership: Ownership) -> Floats:
        return self._inverted(-quantities / self.quantities / self.marginal_utility, ownership.sums)

    def _bertrand(self, quantities: Floats, ownership: Ownership) -> Floats:
        if ownership.rivals or ownership.matrix is not None:  # owners' conditions are then tied to each other's
            if quantities.shape[1] <= FEW_PRODUCTS:
                return super()._bertrand(quantities, ownership)
            return solve_iteratively(lambda markups: self.weighted(markups, ownership), -quantities, self.own)

        def in_nests(values: Floats) -> Floats:
            if self.nests is None:
                return values
            total, share = (ownership.sums(self.within * each, self.nests) for each in (values, np.ones_like(values)))
            return (1 - self.rho) * (values + self.rho * total / (1 - self.rho * share))

        # Sherman and Morrison's formula: for an owner's products in each nest, and then for all of them.
        alone, unit = (
            in_nests(-quantities / self.quantities / self.marginal_utility),
            in_nests(np.ones_like(quantities)),
        )
        return alone + unit * ownership.sums(self.shares * alone) / _rest(ownership.sums(self.shares * unit))


def _rest(shares: Floats) -> Floats:
    return np.where(abs(1 - shares) > SINGULAR, 1 - shares, np.nan)


def solve_iteratively(product: Callable[[Floats], Floats], target: Floats, scale: Floats) -> Floats:
    """The x at which a linear `product(x)` is the target, by GMRES; NaN if there is none. `scale` is its diagonal."""
    from scipy.sparse.linalg import LinearOperator, gmres

    if not np.isfinite(sizes := target / scale).all():
        return np.full(target.shape, np.nan)
    # Each unknown is in units of its own size, so that a market in a small unit of money is solved as closely.
    operator = LinearOperator(
        (target.size,) * 2, lambda x: (product(x.reshape(target.shape) * sizes) / target).ravel(), dtype=float
    )
    solution = np.zeros(target.size)
    for _ in range(2):  # the second pass takes the error down to rounding
        step, failed = gmres(operator, 1 - operator @ solution, rtol=1e-8, restart=60, maxiter=30)
        solution += np.nan if failed else step
    return solution.reshape(target.shape) * sizes


def nest_log_sums(exponents: Floats, nests: Indices) -> Floats:
    """For each product, the log of the sum of exp over its nest."""
    codes = group_codes(nests)
    top = np.full(codes.max() + 1, -np.inf)
    np.fmax.at(top, codes.ravel(), exponents.ravel())
    totals = np.bincount(codes.ravel(), np.exp(exponents - top[codes]).ravel())
    return top[codes] + np.log(totals[codes])
