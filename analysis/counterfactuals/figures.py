"""The two paths, and the effects by horizon."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.counterfactuals.measures import MEASURES
from analysis.counterfactuals.pairing import PATHS
from analysis.presentation.plots.paths import draw_bands
from analysis.presentation.plots.style import COLOURS, legend_below, new_figure, outcome_name
from simulator.events import Event

_MARK = {"color": "#555555", "linewidth": 0.8}


def two_paths(paths: pd.DataFrame, event: Event, unit: str) -> Figure:
    figure, panels = new_figure(2, 2, (8.4, 5.4), sharex=True)
    last = paths.index.get_level_values("period").max()
    for axes, name in zip(panels, PATHS, strict=True):
        draw_bands(axes, {"With the event": paths[name], "Without it": paths[f"{name}_without"]}, "", unit)
        axes.set_title(outcome_name(name))
        for edge in (event.period - 0.5, *([event.until + 0.5] if event.until < last else [])):
            axes.axvline(edge, linestyle=":", **_MARK)
    for axes in panels[:2]:
        axes.set_xlabel("")
    legend_below(figure, panels[0])
    return figure


def effects_by_horizon(effects: pd.DataFrame, unit: str) -> Figure:
    shown = effects.groupby("measure", sort=False).filter(lambda rows: rows["estimate"].notna().any())
    count = shown["measure"].nunique()
    rows = -(-count // 3)
    figure, panels = new_figure(rows, 3, (8.4, 0.3 + 2.0 * rows))
    for axes, (name, path) in zip(panels, shown.groupby("measure", sort=False), strict=False):
        # An estimate with no bounded interval can be of any size, and would flatten the others.
        estimate = path["estimate"].mask(path["std_error"].notna() & path["low"].isna())
        axes.plot(path["horizon"], estimate, color=COLOURS[0], marker="o", markersize=3 if len(path) < 30 else 1)
        axes.fill_between(path["horizon"], path["low"], path["high"], color=COLOURS[0], alpha=0.2, linewidth=0)
        axes.axhline(0, **_MARK)
        axes.set(title=MEASURES[name].label, xlim=(0, len(path) + 1))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        _choose_scale(axes, estimate, path["high"] - path["low"])
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel(f"Horizon, in {unit}s", fontsize="medium")
    return figure


def _choose_scale(axes: Any, estimate: pd.Series, width: pd.Series) -> None:
    size = estimate.abs().max()
    if not size > 1e-12:  # rounding noise must not look like an effect
        axes.set_ylim(-0.01, 0.01)
    elif width.notna().any():  # a few vast intervals run off the panel
        reach, (low, high) = 1.5 * size + 2 * width.median(), axes.get_ylim()
        axes.set_ylim(max(low, -reach), min(high, reach))
