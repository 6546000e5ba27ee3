"""The largest box in which an estimator can be trusted, from runs that each have their own point and draws.

A box must pass in every part, and not on average: opposite biases would cancel. One cell has too few runs to judge,
so for each score a regression tree (Breiman and others 1984) pools the cells that its runs cannot tell apart.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.sensitivity.methods import Array
from analysis.validation.feedback.axes import Axis, within
from analysis.validation.feedback.stage import Fits
from analysis.validation.scoring.grading import MOST_MISSES
from scenarios.designs import Factor

CELLS = {0: 1, 1: 20, 2: 20, 3: 10, 4: 5, 5: 4}  # along each key, by the number of keys; few, since every box is tried
SMALLEST_LEAF = 30
SPLIT = 3.5  # standard errors; high, since the best of many cuts is taken
MARGIN = 1.0  # standard errors, by which a part must be within each limit
SIGNIFICANT = 2.0  # standard errors, for a fault or a slope to count

Cells = NDArray[np.intp]
Block = tuple[slice, ...]


class Limits(NamedTuple):
    tolerance: float
    coverage: float
    failure_rate: float = MOST_MISSES


class Region(NamedTuple):
    """`box` is None if there is none. `share` is of the map's runs, and `faults` has the share that each limit bars.
    `doubtful` is the share that is barred only for want of runs."""

    box: dict[str, Any] | None
    share: float
    faults: dict[str, float]
    doubtful: float


def find_region(factors: list[Factor], inputs: pd.DataFrame, fits: Fits, limits: Limits) -> Region:
    axes = [Axis(factor, CELLS[len(factors)]) for factor in factors]
    # A last axis of one cell lets the same code serve when no key is kept.
    cells = np.column_stack([*(axis.cells(inputs[axis.key]) for axis in axes), np.zeros(len(inputs), np.intp)])
    shape = (*map(len, axes), 1)
    ranges = [inputs[axis.key] for axis in axes if axis.factor.is_range]
    points = np.column_stack([*ranges, np.zeros(len(inputs))])
    bias = _surface(cells, points, fits.error.ravel(), shape, is_rate=False)
    failure = _surface(cells, points, fits.failed.ravel(), shape, is_rate=True)
    margins = {
        "bias": (limits.tolerance - abs(bias[0]), *bias[1:]),
        "failure_rate": (limits.failure_rate - failure[0], *failure[1:]),
    }
    if not np.isnan(fits.covered).all():
        coverage = _surface(cells, points, fits.covered.ravel(), shape, is_rate=True)
        margins["coverage"] = (coverage[0] - limits.coverage, *coverage[1:])
    passes = {name: spare - drift >= MARGIN * error for name, (spare, error, drift) in margins.items()}
    sound = np.logical_and.reduce(list(passes.values()))
    broken = {name: spare < -SIGNIFICANT * error for name, (spare, error, _) in margins.items()}
    place = tuple(cells.T)
    faults = {name: float(each[place].mean()) for name, each in broken.items()}
    doubtful = float((~sound & ~np.logical_or.reduce(list(broken.values())))[place].mean())
    part = largest_box(sound, [np.bincount(column, minlength=n) for column, n in zip(cells.T, shape, strict=True)])
    if part is None:
        return Region(None, 0.0, faults, doubtful)
    box = {axis.key: axis.span(cut.start, cut.stop) for axis, cut in zip(axes, part, strict=False)}
    return Region(box, float(within(box, inputs).mean()), faults, doubtful)


def _surface(cells: Cells, points: Array, values: Array, shape: tuple[int, ...], is_rate: bool) -> Array:
    """Each cell's mean, its standard error, and how far it drifts by the edge. NaN where there are too few runs."""
    surface = np.full((3, *shape), np.nan)
    known = np.flatnonzero(~np.isnan(values))
    for part, rows in _leaves(cells, values, known, tuple(slice(0, n) for n in shape), is_rate):
        if (count := len(rows)) >= SMALLEST_LEAF:
            leaf = values[rows]
            smoothed = (leaf.sum() + 1) / (count + 2)  # Laplace's rule, so that a rate of 0 or 1 has an error
            variance = smoothed * (1 - smoothed) if is_rate else leaf.var(ddof=1)
            scores = leaf.mean(), math.sqrt(variance / count), 0.0 if is_rate else _drift(points[rows], leaf)
            for layer, value in zip(surface, scores, strict=True):
                layer[part] = value
    return surface


def _drift(points: Array, values: Array) -> float:
    """From a leaf's middle to its worst corner, along the slopes that its runs show. Its mean alone would let a box
    reach half a cell too far."""
    points = points[:, np.ptp(points, axis=0) > 0]
    points, values = (points - points.mean(axis=0)) / points.std(axis=0), values - values.mean()
    inverse = np.linalg.pinv(points.T @ points)
    slopes = inverse @ points.T @ values
    errors = np.sqrt((values - points @ slopes).var(ddof=1 + len(slopes)) * np.diag(inverse))
    return float((abs(slopes) * abs(points).max(axis=0))[abs(slopes) > SIGNIFICANT * errors].sum())


def _leaves(every: Cells, outcomes: Array, rows: Cells, part: Block, is_rate: bool) -> Iterator[tuple[Block, Cells]]:
    cells, values = every[rows], outcomes[rows]
    best, count = (SPLIT, -1, 0), len(values)
    # Ranks, so that no wild fit decides a cut; and those of the spread, so that an erratic part spoils no other.
    views = [values] if is_rate or not count else [_ranks(values), _ranks(abs(values - np.median(values)))]
    for view in views if count >= 2 * SMALLEST_LEAF else ():
        if not (spread := view.std()):
            continue
        for axis, column in enumerate(cells.T):
            below, sums = np.bincount(column).cumsum(), np.bincount(column, view - view.mean()).cumsum()
            allowed = (below >= SMALLEST_LEAF) & (count - below >= SMALLEST_LEAF)
            strength = allowed * abs(sums) / (spread * np.sqrt(np.maximum(below * (count - below), 1) / count))
            best = max(best, (float(strength.max()), axis, int(strength.argmax()) + 1))
    _, axis, cut = best
    if axis < 0:
        yield part, rows
        return
    low = cells[:, axis] < cut
    for side, span in ((low, slice(part[axis].start, cut)), (~low, slice(cut, part[axis].stop))):
        yield from _leaves(every, outcomes, rows[side], (*part[:axis], span, *part[axis + 1 :]), is_rate)


def _ranks(values: Array) -> Array:
    return pd.Series(values).rank().to_numpy(float)


def largest_box(sound: NDArray[np.bool_], widths: list[NDArray[Any]]) -> Block | None:
    """Of all boxes with only sound cells, the one of greatest volume."""
    unsound, volume = (~sound).astype(np.int32), np.ones(())
    spans = [np.triu_indices(len(width) + 1, 1) for width in widths]
    for axis, (width, (first, stop)) in enumerate(zip(widths, spans, strict=True)):
        running = np.insert(unsound.cumsum(axis), 0, 0, axis)
        unsound = running.take(stop, axis) - running.take(first, axis)
        edges = np.insert(np.cumsum(width), 0, 0)
        volume = np.multiply.outer(volume, edges[stop] - edges[first])
    volume = np.where(unsound, 0, volume)
    if not volume.any():
        return None
    best = np.unravel_index(volume.argmax(), volume.shape)
    return tuple(slice(int(first[i]), int(stop[i])) for (first, stop), i in zip(spans, best, strict=True))
