"""The rank of the dummies of several sets of fixed effects, found without making the dummies dense."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from analysis.estimation.core.table import Indices

DENSE_COLUMNS = 1_500  # as few as this are quicker to factorise than to eliminate
MAX_DENSE_COLUMNS = 5_000  # 200 MB
MAX_ENTRIES = 20_000_000  # of the sparse matrix, as elimination fills it
MAX_ROUNDS = 200


class Rank(NamedTuple):
    value: int
    exact: bool = True  # or else an upper bound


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
