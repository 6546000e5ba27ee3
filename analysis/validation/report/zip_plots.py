"""Zip plots (Morris, White and Crowther 2019), which show whether bias or narrow intervals spoil the coverage."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from analysis.presentation.plots.panels import WIDTH, label
from analysis.presentation.words import number, percent
from analysis.validation.report.figures import RED, FitsByAim, fits_of
from analysis.validation.report.phrases import Row
from analysis.validation.scoring.scores import covers

MOST_INTERVALS = 100
_PALE = "#8FC1E3"
_WIDE, _TALL = 0.43, 0.62  # a plot's half-width and height, in its cell


def ranked(estimate: Any, low: Any, high: Any, truth: Any) -> tuple[Any, Any, Any]:
    """The intervals' ends less the truth, and whether they cover, from the nearest hit to the farthest miss."""
    known = np.isfinite(estimate - truth) & ~np.isnan(low) & ~np.isnan(high)
    error, hits = (estimate - truth)[known], covers(low, high, truth)[known]
    low, high = (low - truth)[known], (high - truth)[known]
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(abs(error) / abs(np.where(error > 0, error - low, high - error)))
    order = np.lexsort((distance, ~hits))
    if len(order) > MOST_INTERVALS:
        order = order[((np.arange(MOST_INTERVALS) + 0.5) * len(order) / MOST_INTERVALS).astype(int)]
    return low[order], high[order], hits[order]


def zip_plots(rows: list[Row], fits: FitsByAim) -> Figure:
    """A cell for each rung. All are drawn on one pair of axes, which is many times quicker than one each."""
    across = 4 if len(rows) <= 12 else 6
    down = -(-len(rows) // across)
    figure = Figure(figsize=(WIDTH, 1.75 * down))
    axes = figure.add_axes((0.03, 0, 0.97, 1), xlim=(0, across), ylim=(down, 0))
    axes.set_axis_off()
    for place, row in enumerate(rows):
        x, base = place % across + 0.5, place // across + 0.87
        low, high, hits = ranked(*(fits_of(fits, row, name) for name in ("estimate", "low", "high", "truth")))
        ends = np.maximum(abs(low), abs(high))
        ends = ends[np.isfinite(ends)]
        reach = float(f"{min(1.3 * np.quantile(ends, 0.9), 4 * np.median(ends)):.2g}") if len(ends) else 0
        reach = reach or 1.0
        y = base - _TALL * (np.arange(len(low)) + 0.5) / len(low)
        lines = [np.column_stack([x + _WIDE * np.clip(end / reach, -1, 1), y]) for end in (low, high)]
        thickness = min(1.05 * 72 * 1.75 * _TALL / len(low), 3)
        colours = [_PALE if hit else RED for hit in hits]
        axes.add_collection(LineCollection(list(np.stack(lines, 1)), colors=colours, linewidths=thickness))
        axes.plot([x, x], [base, base - _TALL], color="black", linewidth=0.8)
        axes.plot([x - _WIDE, x + _WIDE], [base, base], color="black", linewidth=0.6)
        axes.plot([x - _WIDE, x + _WIDE], [base - 0.95 * _TALL] * 2, color="black", linewidth=0.6, linestyle=":")
        for side, align in ((-1, "left"), (0, "center"), (1, "right")):
            axes.text(x + side * _WIDE, base + 0.02, number(side * reach, 2), ha=align, va="top", fontsize=7)
        if place % across == 0:
            axes.text(x - _WIDE - 0.02, base - 0.95 * _TALL, "95%", ha="right", va="center", fontsize=7)
        title = f"{label(row['rung'], 112 // across + 2)}: {percent(row['coverage'])}"
        axes.text(x, base - _TALL - 0.03, title, ha="center", va="bottom", fontsize=8 if across == 4 else 7)
    return figure
