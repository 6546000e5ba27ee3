"""How an outcome responds to swept keys: curves for one key at a time, and heat maps for two."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.presentation.plots.panels import label
from analysis.presentation.plots.paths import BAND
from analysis.presentation.plots.style import COLOURS, hold_steady, literal, new_figure

MOST_KEYS = 12


def _bins(values: pd.Series, most: int) -> pd.Series:
    """A key's own values if they are few; or else the mean of the equally filled bin that each falls in."""
    if values.nunique() <= max(most, min(2 * most, len(values) // 4)) or not pd.api.types.is_numeric_dtype(values):
        return values
    return values.groupby(pd.qcut(values, most, labels=False, duplicates="drop")).transform("mean")


def response_curves(keys: pd.DataFrame, outcome: pd.Series, name: str) -> Figure:
    shown = list(keys.columns)[:MOST_KEYS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure, panels = new_figure(rows, columns, (max(2.7 * columns, 5.2), 0.9 + 2.2 * rows), sharey=True)
    for axes, key in zip(panels, shown, strict=False):
        by_value = outcome.groupby(_bins(keys[key], int(np.clip(len(keys) // 20, 4, 16))))
        mean, (low, high) = by_value.mean(), (by_value.quantile(q) for q in BAND)
        if pd.api.types.is_numeric_dtype(keys[key]):
            axes.fill_between(mean.index, low, high, color=COLOURS[0], alpha=0.16, linewidth=0)
            axes.plot(mean.index, mean, "o-", color=COLOURS[0], markersize=3)
            axes.update_datalim([(value, 0) for value in mean.index], updatey=False)  # also where all runs failed
            least, most = mean.index[[0, -1]]
            if least > 0 and most > 50 * least and np.median(mean.index) < 0.2 * most:
                axes.set_xscale("log")
            else:
                axes.locator_params("x", nbins=5, integer=pd.api.types.is_integer_dtype(keys[key]))
        else:
            places = np.arange(len(mean))
            axes.vlines(places, low, high, color=COLOURS[0], alpha=0.25, linewidth=8)
            axes.plot(places, mean, "o", color=COLOURS[0])
            axes.set(xticks=places, xticklabels=map(literal, mean.index), xlim=(-0.5, len(mean) - 0.5))
            if sum(len(str(choice)) + 2 for choice in mean.index) > 70 / columns:
                axes.set_xticks(places, map(literal, mean.index), rotation=35, ha="right")
        axes.set_xlabel(label(key, 36 if columns > 1 else 60, lines=3), fontsize=8.5)
    for axes in panels[len(shown) :]:
        axes.remove()
    hold_steady(panels[0])
    figure.supylabel(literal(name), fontsize=9)
    return figure


def heat_map(across: pd.Series, up: pd.Series, outcome: pd.Series, name: str) -> Figure:
    """The mean outcome in each cell. A cell that no run fell in is left white."""
    points = len(pd.MultiIndex.from_arrays([across, up]).unique())
    most = int(np.clip(np.sqrt(points / 6), 3, 10))
    is_grid = points == across.nunique() * up.nunique() and max(across.nunique(), up.nunique()) <= 50
    cells = outcome.groupby([key if is_grid else _bins(key, most) for key in (up, across)]).mean().unstack()
    figure, (axes,) = new_figure(size=(5.2, 3.8))
    low, high = cells.min().min(), cells.max().max()
    colours: dict[str, Any] = {"cmap": "viridis"}
    if high - low < 1e-6 * abs(high):  # rounding noise must not look like a pattern
        colours |= dict(zip(("vmin", "vmax"), sorted((0.95 * high, 1.05 * high)), strict=True))
    elif low < 0 < high:
        colours = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    mesh = axes.pcolormesh(cells.to_numpy(float), **colours)
    for axis, values, key in ((axes.xaxis, cells.columns, across), (axes.yaxis, cells.index, up)):
        places = np.arange(len(values))[:: -(-len(values) // 7)]
        labels = [f"{value:.3g}" if isinstance(value, float) else literal(value) for value in values[places]]
        axis.set_ticks(places + 0.5, labels)
        axis.set_label_text(label(str(key.name), 36, lines=3))
    axes.grid(False)
    figure.colorbar(mesh, label=literal(name))
    return figure


def histogram(outcome: pd.Series, name: str) -> Figure:
    figure, (axes,) = new_figure(size=(5.2, 2.8))
    values = outcome.dropna().to_numpy(float)
    flat = np.ptp(values) <= 1e-9 * np.abs(values).max()
    span = (values[0] - 0.05 * (abs(values[0]) or 1), values[0] + 0.05 * (abs(values[0]) or 1)) if flat else None
    axes.hist(values, bins=int(np.clip(np.sqrt(len(values)), 5, 60)) | 1, range=span, color=COLOURS[0], rwidth=0.92)
    axes.set(xlabel=literal(name), ylabel="Runs")
    axes.yaxis.get_major_locator().set_params(integer=True)
    return figure
