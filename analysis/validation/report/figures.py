"""A study's figures. Each has a row for each rung, and a panel for each estimator."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy import ndimage

from analysis.presentation.documents import records
from analysis.presentation.plots.panels import key, label, panels
from analysis.presentation.plots.style import COLOURS
from analysis.presentation.words import percent
from analysis.validation.report.phrases import Row
from analysis.validation.scoring import grading
from analysis.validation.scoring.grading import bounds

FitsByAim = Mapping[tuple[str, str, str], pd.DataFrame]  # those that did not fail, by rung, estimator and estimand

BLUE, AMBER, PURPLE, GREY = (COLOURS[place] for place in (0, 1, 4, 7))
RED = "#B02A1E"  # darker than the palette's, which is too like its amber when they fill shapes
_KINDS = {
    "passes": (BLUE, grading.SOUND),
    "biased": (RED, (grading.BIASED,)),
    "overconfident": (AMBER, (grading.OVERCONFIDENT,)),
    "fails or says little": (PURPLE, grading.BROKEN),
    "cannot tell": (GREY, (grading.UNDECIDED, grading.UNJUDGED, *grading.UNFAIR)),
}
_BINS = 160
_HATCHES = ("", "////", "", "....", "", "\\\\\\\\")


def fits_of(fits: FitsByAim, row: Row, column: str) -> Any:
    rows = fits.get((row["rung"], row["estimator"], row["estimand"]))
    return np.empty(0) if rows is None else rows[column].to_numpy(float)


def _kind(row: Row) -> tuple[str, str]:
    return next((words, colour) for words, (colour, verdicts) in _KINDS.items() if row["verdict"] in verdicts)


def _grid(scores: pd.DataFrame, x_label: str, **sizes: float) -> tuple[Figure, list[tuple[Any, int, Row]]]:
    rungs, estimators = list(scores["rung"].unique()), list(scores["estimator"].unique())
    figure, axes = panels(rungs, estimators, x_label, **sizes)
    cells = [(axes[estimators.index(row["estimator"])], rungs.index(row["rung"]), row) for row in records(scores)]
    for panel in axes:
        for y in set(range(len(rungs))) - {y for own, y, _ in cells if own is panel}:
            _note(panel, 0.5, y, "not run", ha="center", color=GREY)
    return figure, cells


def _note(axes: Any, x: float, y: float, text: str, **style: Any) -> None:
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
    usual = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 7.5, "bbox": backing, "zorder": 4}
    axes.text(x, y, text, **usual | style)


def _beside(axes: Any, y: float, text: str, **style: Any) -> None:
    place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points", "annotation_clip": False}
    axes.annotate(text, (1, y), (5, 0), **place | {"va": "center", "fontsize": 8.5} | style)


def _verdict_key(scores: pd.DataFrame) -> list[Any]:
    shown = dict(map(_kind, records(scores)))
    return [Patch(color=shown[words], label=words) for words in _KINDS if words in shown]


def limits(samples: list[Any], truths: Any) -> tuple[float, float]:
    """They hold every truth and the bulk of most rows. No one wild row can flatten the others."""
    marks = np.array([np.quantile(each, [0.025, 0.25, 0.75, 0.975]) for each in samples if len(each)]).reshape(-1, 4)
    core = [*truths[np.isfinite(truths)], *(np.median(marks, axis=0) if len(marks) else [])] or [0.0]
    low, high = min(core), max(core)
    span = max(high - low, 0.02 * max(abs(low), abs(high))) or 1.0
    near = marks[:, 1:3][(marks[:, 1:3] > low - 3 * span) & (marks[:, 1:3] < high + 3 * span)]
    low, high = min(low, near.min(initial=low)), max(high, near.max(initial=high))
    margin = 0.12 * max(high - low, span)
    return float(low - margin), float(high + margin)


def against_truth(scores: pd.DataFrame, fits: FitsByAim) -> tuple[Figure, int, int]:
    """For the rows of one estimand. Also gives how many estimates lie off the axis, and how many there are."""
    few, covered = scores["estimator"].nunique() <= 2, scores["coverage"].notna().any()
    beside = (0.55 if covered else 0) + (1.15 if few else 0)
    height = 0.44 if scores["rung"].nunique() <= 10 else 0.32
    figure, cells = _grid(scores, f"Estimate of {scores['estimand'].iloc[0]}", row_height=height, beside=beside)
    samples = [(values := fits_of(fits, row, "estimate"))[np.isfinite(values)] for _, _, row in cells]
    low, high = limits(samples, scores["truth"].to_numpy(float))
    for (axes, y, row), values in zip(cells, samples, strict=True):
        colour = _kind(row)[1]
        _violin(axes, y, values, (low, high), colour)
        axes.plot([row["truth"]] * 2, [y - 0.5, y + 0.5], color="black", linewidth=1.4, solid_capstyle="butt", zorder=5)
        if row["failure_rate"] >= 0.05:
            left = row["truth"] > (low + high) / 2
            words = f"{percent(row['failure_rate'])} failed"
            _note(axes, 0.01 if left else 0.99, y + 0.3, words, ha="left" if left else "right", fontsize=7)
        if covered:
            short = bounds(row["coverage"], row["intervals"])[1] < 1 - grading.MOST_MISSES
            _beside(axes, y, percent(row["coverage"]), fontweight="bold" if short else "normal")
        if few:
            words = row["verdict"].replace("replicates to", "to").replace(" to judge by", "")
            _beside(axes, y, " " * (14 if covered else 0) + words, color="#333333")
    for axes in figure.axes:
        axes.set_xlim(low, high)
        if covered:
            _beside(axes, -0.55, "Coverage", va="bottom", fontsize=7.5)
    truth = Line2D([], [], color="black", marker="|", markersize=11, markeredgewidth=1.4, linestyle="", label="truth")
    middle = Line2D([], [], color="#333333", marker="o", markersize=4, mfc="white", label="median and middle half")
    key(figure, [truth, middle, *_verdict_key(scores)])
    return figure, sum(int(((each < low) | (each > high)).sum()) for each in samples), sum(map(len, samples))


def _violin(axes: Any, y: int, values: Any, within: tuple[float, float], colour: str) -> None:
    if not len(values):
        return
    (low, high), (first, median, third) = within, np.quantile(values, [0.25, 0.5, 0.75])
    counts, edges = np.histogram(values, _BINS, within)
    if len(values) < 10:
        axes.plot(values, np.full(len(values), y), "|", color=colour, markersize=9, markeredgewidth=1.5)
    elif counts.any():
        bandwidth = 0.7 * (third - first) * len(values) ** -0.2 / (edges[1] - edges[0])
        density = ndimage.gaussian_filter1d(counts.astype(float), float(np.clip(bandwidth, 0.6, 8)))
        # A row that lies mostly off the axis must not look as full as one that lies on it.
        half = 0.4 * density / density.max() * counts.sum() / len(values)
        x = (edges[1:] + edges[:-1]) / 2
        axes.fill_between(x, y - half, y + half, where=half > 0.004, color=colour, alpha=0.85, linewidth=0)
    axes.plot(np.clip([first, third], low, high), [y, y], color="#333333", linewidth=1.3, solid_capstyle="butt")
    axes.plot(median, y, "o", color="#333333", mfc="white", markersize=4, zorder=6)
    for share, x, side, words in ((values < low, 0, "left", "◂ {}"), (values > high, 1, "right", "{} ▸")):
        if share.mean() >= 0.01:
            _note(axes, x, y - 0.3, words.format(percent(share.mean())), ha=side, fontsize=7, color="#444444")


def rates(scores: pd.DataFrame, column: str) -> Figure:
    """Coverage or the rate of rejection, with its 95% Monte Carlo interval."""
    coverage = column == "coverage"
    figure, cells = _grid(scores, "Coverage" if coverage else "Runs that reject", row_height=0.24, beside=0.5)
    for axes, y, row in cells:
        if not math.isnan(row[column]):
            colour = _kind(row)[1] if coverage else BLUE
            axes.plot(bounds(row[column], row["scored"]), [y, y], color=colour, linewidth=2, solid_capstyle="butt")
            axes.plot(row[column], y, "o", color=colour, markersize=5)
        _beside(axes, y, percent(row[column]))
    for axes in figure.axes:
        axes.axvline(0.95 if coverage else 0.05, color="black", linewidth=0.8, zorder=1)
        if coverage:
            axes.axvline(1 - grading.MOST_MISSES, color="black", linewidth=0.8, linestyle=":", zorder=1)
        _as_shares(axes, 0.03)
    lines: dict[str, Any] = {"95%": "-", "90%, the limit": ":"} if coverage else {"5%, the level": "-"}
    marks = [Line2D([], [], color="black", linewidth=0.8, linestyle=dash, label=words) for words, dash in lines.items()]
    key(figure, marks + (_verdict_key(scores) if coverage else []))
    return figure


def _as_shares(axes: Any, margin: float) -> None:
    axes.set(xlim=(-margin, 1 + margin), xticks=[0, 0.5, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))


def choice_rates(choices: pd.DataFrame) -> Figure:
    """For one menu."""
    rungs, models = list(choices["rung"].unique()), list(choices["model"].unique())
    figure, both = panels(rungs, ["Chosen", "Left standing alone"], "Runs", row_height=0.28, beside=0.9)
    styles: list[dict[str, Any]] = [
        {"facecolor": COLOURS[place % len(COLOURS)], "hatch": _HATCHES[place % 6], "edgecolor": "white", "linewidth": 0}
        for place in range(len(models))
    ]
    for axes, column in zip(both, ("chosen", "alone"), strict=True):
        shares = choices.pivot(index="rung", columns="model", values=column).loc[rungs, models].fillna(0)
        for model, style in zip(models, styles, strict=True):
            start = shares.cumsum(axis=1)[model] - shares[model]
            axes.barh(range(len(rungs)), shares[model], 0.7, start, **style)
        for y, row in enumerate(records(choices.drop_duplicates("rung"))):
            _beside(axes, y, label(row["true_conduct"], 13, 1))
            if row["scored"] < 0.9 * choices["scored"].max() or not row["scored"]:
                words = f"of only {row['scored']:,} fits" if row["scored"] else "every fit failed"
                _note(axes, 0.5, y, words, ha="center")
        _beside(axes, -0.55, "True conduct", va="bottom", fontsize=7.5)
        _as_shares(axes, 0)
    key(figure, [Patch(label=label(model, 24, 1), **style) for model, style in zip(models, styles, strict=True)])
    return figure
