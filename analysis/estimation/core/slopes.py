"""The derivatives of quantities with respect to prices, and the markups that follow from them.

Arrays are markets × products. A market whose equations have no one solution gets NaN, and spoils no other.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.estimation.core.table import Floats, Indices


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
