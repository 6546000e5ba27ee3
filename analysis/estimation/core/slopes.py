"""The derivatives of quantities with respect to prices, and the markups that follow from them.

Arrays are markets × products. A market whose equations have no one solution gets NaN, and spoils no other. Jacobians
that are a diagonal plus terms of low rank need no array of products by products.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.estimation.core.table import Floats, Indices

SINGULAR = 1e-12  # a share that is left over, below which it is rounding
FEW_PRODUCTS = 60  # up to which a dense solution is quicker than an iterative one


def group_codes(*labels: Indices) -> Indices:
    """A code for each set of products that share a market and all the labels, small enough to index an array."""
    codes, count = np.arange(len(labels[0]))[:, None], len(labels[0])
    for each in labels:
        width = int(each.max()) + 1
        codes, count = codes * width + each, count * width
    return codes if count <= 16 * codes.size else np.unique(codes, return_inverse=True)[1].reshape(codes.shape)


def group_sums(values: Floats, *labels: Indices) -> Floats:
    """For each product, the sum over those of its market that share all its labels."""
    if not labels:
        return values @ np.ones((values.shape[1], 1))  # quicker than a sum of short rows
    codes = group_codes(*labels)
    return np.bincount(codes.ravel(), values.ravel())[codes]  # type: ignore[return-value]


def diagonal(values: Floats) -> Floats:
    return values[:, :, None] * np.eye(values.shape[1])


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def inverse(matrices: Floats) -> Floats:
    return _unless_singular(np.linalg.inv, matrices)


def solved(matrices: Floats, vectors: Floats) -> Floats:
    return _unless_singular(np.linalg.solve, matrices, vectors[:, :, None])[:, :, 0]


def _unless_singular(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    try:
        return function(*arrays)
    except np.linalg.LinAlgError:
        results = np.full(arrays[-1].shape, np.nan)
        for market in range(len(results)):
            with suppress(np.linalg.LinAlgError):
                results[market] = function(*(array[market] for array in arrays))
        return results


@dataclass(frozen=True)
class Ownership:
    """Profit weights. Products with one code in `owners` maximise their joint profit, plus `rivals` times that of the
    others. A `matrix` of weights between those codes takes the place of that rule."""

    owners: Indices
    rivals: float = 0.0
    matrix: Floats | None = None

    @cached_property
    def weights(self) -> Floats:
        """[market, i, j] is the weight that whoever decides for i puts on j's profit."""
        deciding, earning = self.owners[:, :, None], self.owners[:, None, :]
        if self.matrix is not None:
            return self.matrix[deciding, earning]
        return np.where(deciding == earning, 1.0, self.rivals)

    def sums(self, values: Floats, *labels: Indices) -> Floats:
        """As `group_sums`, with the profit weights, and without forming them."""
        if self.matrix is not None:
            groups = group_codes(np.zeros_like(self.owners), *labels)
            by_owner = np.zeros((groups.max() + 1, len(self.matrix)))
            np.add.at(by_owner, (groups, self.owners), values)
            return (by_owner @ self.matrix.T)[groups, self.owners]
        own = group_sums(values, self.owners, *labels)
        return own + self.rivals * (group_sums(values, *labels) - own) if self.rivals else own


class Slopes:
    """The Jacobian of demand: `matrix[market, i, j]` is the derivative of i's quantity with respect to j's price.

    Subclasses know its structure, and form the matrix only if asked.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    @property
    def own(self) -> Floats:
        return self.matrix.diagonal(axis1=1, axis2=2)

    def weighted(self, values: Floats, ownership: Ownership | None = None) -> Floats:
        """For each i, Σ_j weight_ij × value_j × ∂q_j/∂p_i. With no ownership, every weight is 1."""
        transposed = self.matrix.transpose(0, 2, 1)
        return times(transposed if ownership is None else ownership.weights * transposed, values)

    def price_changes(self, quantity_changes: Floats) -> Floats:
        """The slopes of inverse demand, times these changes."""
        return solved(self.matrix, quantity_changes)

    def markups(self, quantities: Floats, ownership: Ownership, sets_quantity: bool = False) -> Floats:
        """Price less marginal cost, at which each product's first-order condition holds."""
        return (self._cournot if sets_quantity else self._bertrand)(quantities, ownership)

    def _bertrand(self, quantities: Floats, ownership: Ownership) -> Floats:
        """For each i: q_i + Σ_j weight_ij × markup_j × ∂q_j/∂p_i = 0."""
        return -solved(ownership.weights * self.matrix.transpose(0, 2, 1), quantities)

    def _cournot(self, quantities: Floats, ownership: Ownership) -> Floats:
        """For each i: markup_i + Σ_j weight_ij × q_j × ∂p_j/∂q_i = 0."""
        return -times(ownership.weights * inverse(self.matrix).transpose(0, 2, 1), quantities)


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
