"""Fixed effects: removing them, and counting their degrees of freedom, without making their dummies dense."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Groups, Indices, Table, nested_in
from evoind_errors import InputError

TOLERANCE = 1e-13
MAX_ITERATIONS = 10_000
DENSE_COLUMNS = 1_500  # as few as this are quicker to factorise than to eliminate
MAX_DENSE_COLUMNS = 5_000  # 200 MB
MAX_ENTRIES = 20_000_000  # of the sparse matrix, as elimination fills it
MAX_ROUNDS = 200


class Rank(NamedTuple):
    value: int
    exact: bool = True  # or else an upper bound


def effect_groups(table: Table, absorb: Names | None) -> dict[str, Groups]:
    ways = [re.sub(r"\bC\(([^()]*)\)", r"\1", way) for way in table.split_names(absorb, "+,")]
    return {way: table.groups(*table.split_names(way)) for way in ways}


def singletons(effects: list[Indices], kept: np.ndarray) -> np.ndarray:
    """Rows alone in a group. They are fitted exactly, and would only make the sample look larger."""
    left = kept.copy()
    while True:
        before = left.sum()
        for codes in effects:
            left &= np.bincount(codes[left], minlength=codes.max() + 2)[codes] > 1
        if left.sum() == before:
            return kept & ~left


class FixedEffects:
    def __init__(self, effects: dict[str, Groups]) -> None:
        self.effects = effects
        self.ways = [(codes, np.bincount(codes)) for codes in finest([way.codes for way in effects.values()])]

    def __str__(self) -> str:
        return ", ".join(f"{name} ({len(labels):,})" for name, (_, labels) in self.effects.items())

    def rank(self, clusters: Sequence[Groups] = ()) -> Rank:
        """Degrees of freedom used. Effects nested in clusters use none but the constant's, as in Stata's reghdfe."""
        ways = [codes for codes, _ in self.ways if not any(nested_in(codes, way.codes) for way in clusters)]
        return dummy_rank(ways) if ways else Rank(1)

    def remove(self, columns: Floats) -> Floats:
        """The residuals from the effects, written over `columns`."""
        for column in columns.T if columns.ndim == 2 else [columns]:
            column -= self._means(column, 0)
            if len(self.ways) > 1:
                self._conjugate_gradients(column)
        return columns

    def _means(self, column: Floats, way: int) -> Floats:
        codes, sizes = self.ways[way]
        return (np.bincount(codes, column) / sizes)[codes]

    def _conjugate_gradients(self, column: Floats) -> None:
        """Least squares on all the dummies at once. Sweeping them in turn crawls when groups are barely linked."""
        target = TOLERANCE**2 * (column @ column)
        direction, last = np.zeros_like(column), 1.0
        for _ in range(MAX_ITERATIONS):
            means = sum(self._means(column, way) for way in range(len(self.ways)))
            left = sum(float((np.bincount(codes, column) ** 2 / sizes).sum()) for codes, sizes in self.ways)
            if left <= target:
                return
            direction = means + left / last * direction
            column -= (column @ direction) / (direction @ direction) * direction
            last = left
        raise InputError(
            f"The fixed effects of {self} could not be removed. Put the smaller set in the formula, as C()."
        )


def finest(ways: list[Indices]) -> list[Indices]:
    """Without the ways whose dummies are sums of another's, as those of year are of state:year's."""
    kept: list[Indices] = []
    for codes in sorted(ways, key=lambda codes: -codes.max()):
        if not any(nested_in(finer, codes) for finer in kept):
            kept.append(codes)
    return kept


def dummy_rank(ways: list[Indices]) -> Rank:
    """Each way has a code for every row, and no code unused."""
    sizes = [int(codes.max()) + 1 for codes in ways]
    if len(ways) > 2:
        columns = np.column_stack(ways) + np.cumsum([0, *sizes[:-1]])
        starts = np.arange(0, columns.size + 1, len(ways), dtype=np.int32)
        rank = _sparse_rank(csr_array((np.ones(columns.size), columns.ravel().astype(np.int32), starts)))
        if rank is not None:
            return Rank(rank)
    # Two ways lose one dummy for each connected component (Abowd, Creecy and Kramarz 2002). More may lose others.
    redundant = sum(max(_components(codes, other) for other in ways[:i]) for i, codes in enumerate(ways) if i)
    return Rank(sum(sizes) - redundant, exact=len(ways) <= 2)


def _components(first: Indices, second: Indices) -> int:
    size = first.max() + second.max() + 2
    links = coo_array((np.ones(len(first), bool), (first, second + first.max() + 1)), shape=(size, size))
    return int(connected_components(links, directed=False)[0])


def _sparse_rank(matrix: csr_array) -> int | None:
    """Gaussian elimination in whole numbers, many pivots at a time, until the rest is small enough to be dense.

    None if the matrix fills up first.
    """
    rank, random = 0, np.random.default_rng(0)
    for _ in range(MAX_ROUNDS):
        if matrix.shape[1] <= DENSE_COLUMNS:
            break
        counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
        rows, columns, signs = _pivots(matrix, counts + random.random(len(counts)))
        pivot_rows = matrix[rows]
        fill = counts[columns] @ (np.diff(pivot_rows.indptr) - 2)
        if not len(rows) or matrix.nnz + fill > MAX_ENTRIES or abs(matrix.data).max() > 1e4:
            break
        pivot_rows.data *= np.repeat(signs, np.diff(pivot_rows.indptr))
        matrix = matrix - matrix[:, columns] @ pivot_rows
        matrix = matrix[np.diff(matrix.indptr) > 0][:, np.bincount(matrix.indices, minlength=len(counts)) > 0]
        rank += len(rows)
    return rank + _dense_rank(matrix) if matrix.shape[1] <= MAX_DENSE_COLUMNS else None


def _pivots(matrix: csr_array, costs: np.ndarray) -> tuple[Indices, Indices, np.ndarray]:
    """The rows, columns and values of entries of ±1, none in another's row or column, that cause little fill."""
    lengths = np.diff(matrix.indptr).astype(np.intp)
    # Each column proposes the shortest row in which it has ±1.
    keys = np.repeat(lengths * len(lengths) + np.arange(len(lengths)), lengths)
    none = np.iinfo(np.intp).max
    keys[abs(matrix.data) != 1] = none
    shortest = np.full(matrix.shape[1], none)
    np.minimum.at(shortest, matrix.indices, keys)
    columns = np.flatnonzero(shortest != none)
    rows = shortest[columns] % len(lengths)
    # Of two proposals that clash, the cheaper stays (Luby 1986).
    order = np.argsort(costs[columns] * lengths[rows])
    rows, columns = rows[order], columns[order]
    block = matrix[rows][:, columns]
    first, second = block.nonzero()
    kept = np.ones(len(rows), bool)
    kept[np.maximum(first, second)[first != second]] = False
    return rows[kept], columns[kept], block.diagonal()[kept]


def _dense_rank(matrix: csr_array) -> int:
    if not matrix.nnz:
        return 0
    gram = (matrix.T @ matrix).toarray(order="F")
    scale = np.sqrt(gram.diagonal())
    gram /= scale
    gram /= scale[:, None]
    return int(dpstrf(gram, tol=1e-10, overwrite_a=True)[2])
