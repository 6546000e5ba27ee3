"""An audit's figures: the estimate against each rung, and the data beside their twins."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from analysis.audit import phrases
from analysis.audit.phrases import Findings
from analysis.presentation.plots.style import COLOURS, hold_steady, legend_below, literal, new_figure

TRUTH, ESTIMATE, DATA, OUT = COLOURS[0], COLOURS[3], "black", COLOURS[7]
FAINT = 0.3


def against_rungs(estimand: str, findings: Findings) -> Figure:
    own, rungs = findings["estimands"][estimand], findings["rungs"]
    figure, (axes,) = new_figure(size=(7.6, 1.5 + 0.36 * (len(rungs) + 1)))
    if phrases.has_interval(own):
        axes.axvspan(own["low"], own["high"], color=DATA, alpha=0.09, linewidth=0)
    axes.axvline(own["estimate"], color=DATA, linewidth=1, label="Your estimate")
    kinds = (("truth", TRUTH, "o", -0.14, "The truth in twins"), ("estimate", ESTIMATE, "D", 0.14, "Their estimates"))
    for key, colour, marker, shift, label in kinds:
        axes.plot([], [], color=colour, marker=marker, markersize=4, label=label)
        for row, rung in enumerate(rungs.values()):
            if (scores := rung["scores"].get(estimand)) and scores[key] is not None:
                ends = scores[f"{key}_low"], scores[key], scores[f"{key}_high"]
                _interval(axes, row + shift, ends, color=colour, marker=marker, alpha=1 if rung["fits_data"] else FAINT)
    labels = [name if each["fits_data"] else f"{name} ({phrases.status_of(each)})" for name, each in rungs.items()]
    if audited := own["audited"]:
        ends = audited["low"], audited["estimate"], audited["high"]
        _interval(axes, len(rungs), ends, color=TRUTH, marker="|", linewidth=4, markersize=12)
        axes.axhline(len(rungs) - 0.5, color=OUT, linewidth=0.6)
        labels.append("Audited interval")
    axes.set_yticks(range(len(labels)), labels)
    for label, rung in zip(axes.get_yticklabels(), rungs.values(), strict=False):
        label.set_color(DATA if rung["fits_data"] else OUT)
    name = phrases.name_of(estimand)
    axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel=literal(name[0].upper() + name[1:]))
    _trim(axes, own, [rung["scores"].get(estimand) or {} for rung in rungs.values()])
    if phrases.Numbers(estimand, own).sign:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes)
    return figure


def _trim(axes: Any, own: Findings, scores: list[Findings]) -> None:
    """A few wild estimates must not squeeze all the rest."""
    ends = [own[key] for key in ("low", "estimate", "high")]
    ends += [each.get(key) for each in scores for key in ("truth_low", "truth_high", "estimate")]
    known, (left, right) = [end for end in ends if end is not None], axes.get_xlim()
    if room := max(known) - min(known):
        axes.set_xlim(max(left, min(known) - room / 2), min(right, max(known) + room / 2))


def _interval(axes: Any, height: float, ends: tuple[float, float, float], **style: Any) -> None:
    axes.plot(ends, [height] * 3, markevery=[1], **{"markersize": 4, "solid_capstyle": "butt"} | style)


def beside_twins(series: Findings, rungs: dict[str, str]) -> Figure:
    """`rungs` have their titles. Data over time are drawn as paths, and a cross-section as points."""
    panels = {"Your data": series["data"]} | {title: series["twins"][rung] for rung, title in rungs.items()}
    rows = _first_unit(series)
    over_time, periods = len(rows) > 2, np.array(series["period"])[rows]
    size = (9.0, 4.2 if over_time else 2.8)
    figure, grid = new_figure(2 if over_time else 1, len(panels), size, sharex=True, sharey="row")
    for place, (title, own) in enumerate(panels.items()):
        colour = TRUTH if place else DATA
        values = {name: np.array(each, float) for name, each in own.items()}
        grid[place].set_title(title)
        if over_time:
            for axes, (name, each) in zip(grid[place :: len(panels)], values.items(), strict=True):
                axes.plot(periods, each[rows], color=colour, linewidth=0.8)
                axes.set_ylabel("" if place else name.capitalize())
            grid[place + len(panels)].set_xlabel("Period")
        else:
            grid[place].scatter(values["quantity"], values["price"], s=6, color=colour, alpha=0.6, linewidths=0)
            grid[place].set(xlabel="Quantity", ylabel="" if place else "Price")
    for axes in grid:
        hold_steady(axes)
    return figure


def _first_unit(series: Findings) -> Any:
    """The rows of the first market, and of its first product."""
    same = [np.array(series[key]) == series[key][0] for key in ("market", "product") if key in series]
    return np.flatnonzero(np.logical_and.reduce(same))
