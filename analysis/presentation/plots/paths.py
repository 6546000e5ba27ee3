"""Paths over time: bands over replicates, and the firms of one run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.ticker import MaxNLocator

from analysis.presentation.plots.style import hold_steady, line_style, literal

BAND = (0.1, 0.9)
BAND_WORDS = "Lines are means over replicates, and bands hold the middle 80% of them."
MOST_EVENT_LABELS = 8


def draw_bands(axes: Any, paths: Mapping[str, pd.Series], name: str, unit: str) -> None:
    """Each path is indexed by run and period, and `unit` is what a period is called."""
    for index, (label, values) in enumerate(paths.items()):
        by_period = values.groupby(level="period")
        mean, style = by_period.mean(), line_style(index)
        axes.plot(mean.index, mean, label=literal(label), marker="o" if len(mean) < 3 else None, **style)
        low, high = (by_period.quantile(q) for q in BAND)
        axes.fill_between(mean.index, low, high, color=style["color"], alpha=0.16, linewidth=0)
    _label(axes, name, unit)


def draw_firms(axes: Any, firms: pd.DataFrame, column: str, groups: list[str], name: str, unit: str) -> None:
    """A line for each firm of one run, with a cross where it leaves."""
    for _, firm in firms[firms["group"].isin(groups)].groupby("firm"):
        style = line_style(groups.index(firm["group"].iloc[0]))
        axes.plot(firm["period"], firm[column], linewidth=1.0, marker="o" if len(firm) < 3 else None, **style)
        if firm["exit"].iloc[-1]:
            axes.plot(firm["period"].iloc[-1], firm[column].iloc[-1], "x", color=style["color"])
    for index, group in enumerate(groups):
        axes.plot([], [], label=literal(group), **line_style(index))
    _label(axes, name, unit)


def mark_events(axes: Any, dates: Mapping[int, str]) -> None:
    """A line at each date, named where the names have room."""
    left, right = axes.get_xlim()
    room, last = (right - left) / 30, -float("inf")
    for date, label in dates.items():
        axes.axvline(date, color="#8C8C8C", linewidth=0.8, zorder=1)
        if len(dates) <= MOST_EVENT_LABELS and date - last > room:
            place = {"xycoords": ("data", "axes fraction"), "xytext": (-2, 0), "textcoords": "offset points"}
            style = {"rotation": 90, "ha": "right", "va": "top", "fontsize": 7, "color": "#555555"}
            axes.annotate(literal(label[:30]), (date, 1), **place, **style)
            last = date


def _label(axes: Any, name: str, unit: str) -> None:
    axes.set(xlabel=unit.capitalize(), ylabel=literal(name))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlim(left=0)
    hold_steady(axes)
