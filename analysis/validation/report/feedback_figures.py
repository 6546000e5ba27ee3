"""The feedback's map, profiles and check."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from analysis.presentation.plots.style import COLOURS, legend_below, literal, new_figure
from analysis.sensitivity.methods import Z
from analysis.validation.feedback.axes import Axis
from analysis.validation.feedback.region import Limits

NAMES = {"bias": "Bias", "coverage": "Coverage of 95% intervals", "failure_rate": "Failed fits"}
_LIMIT: dict[str, Any] = {"color": "#555555", "linewidth": 0.8, "linestyle": "--"}

Box = dict[str, Any] | None


def _shown(table: pd.DataFrame) -> list[str]:
    has = {"bias": True, "coverage": table["coverage"].notna().any(), "failure_rate": table["failure_rate"].any()}
    return [name for name in NAMES if has[name]]


def _extent(axis: Axis, span: Any) -> tuple[float, float]:
    """A range is drawn at its values, and a list at its places."""
    if isinstance(span, list):
        values = axis.factor.values.tolist()
        return values.index(span[0]) - 0.5, values.index(span[-1]) + 0.5
    half = 0 if axis.continuous else 0.5
    return span["low"] - half, span["high"] + half


def _edges(axis: Axis) -> np.ndarray:
    extents = [_extent(axis, axis.span(cell, cell + 1)) for cell in range(len(axis))]
    return np.array([extents[0][0], *(high for _, high in extents)])


def _middles(axis: Axis) -> np.ndarray:
    edges = _edges(axis)
    return np.sqrt(edges[1:] * edges[:-1]) if axis.factor.log else (edges[1:] + edges[:-1]) / 2


def _label(panel: Any, side: str, axis: Axis) -> None:
    panel.set(**{f"{side}label": literal(axis.key), f"{side}scale": "log" if axis.factor.log else "linear"})
    panel.set(**{f"{side}lim": _edges(axis)[[0, -1]]})
    if not axis.factor.is_range:
        values = axis.factor.values.tolist()
        getattr(panel, f"set_{side}ticks")(axis.starts, [literal(values[place]) for place in axis.starts])
    elif not axis.factor.log:
        panel.locator_params(axis=side, nbins=4, integer=not axis.continuous)


def heat_maps(axes: list[Axis], cells: pd.DataFrame, box: Box, limits: Limits) -> Figure:
    across, up = axes
    names = _shown(cells)
    figure, panels = new_figure(1, len(names), (0.6 + 3.6 * len(names), 3.6), sharey=True)
    reach = max(cells["bias"].abs().fillna(0).quantile(0.9), 2 * limits.tolerance)
    colours = {"bias": ("RdBu_r", -reach, reach), "coverage": ("Oranges_r", 0, 1), "failure_rate": ("Oranges", 0, 1)}
    for name, panel in zip(names, panels, strict=True):
        values, errors = (cells[name + end].to_numpy(float).reshape(len(across), -1) for end in ("", "_mcse"))
        palette, low, high = colours[name]
        mesh = panel.pcolormesh(_edges(across), _edges(up), values.T, cmap=palette, vmin=low, vmax=high)
        for (column, row), value in np.ndenumerate(values):
            dark = not np.isnan(value) and np.dot(mesh.to_rgba(value)[:3], (0.3, 0.59, 0.11)) < 0.5
            digits, error = ".2g" if name == "bias" else ".0%", errors[column, row]
            text = "no fit" if np.isnan(value) else f"{value:{digits}}"
            if error >= 0:
                text += f"\n({error:{digits}})"
            place = _middles(across)[column], _middles(up)[row]
            panel.text(*place, text, ha="center", va="center", size=7.5, color="white" if dark else "black")
        if box:
            (left, right), (bottom, top) = (_extent(axis, box[axis.key]) for axis in axes)
            frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=2, clip_on=False)
            frame.set_edgecolor(COLOURS[2])
            panel.add_patch(frame).set_zorder(2.8)
        panel.grid(False)
        panel.set_title(NAMES[name])
        _label(panel, "x", across)
    _label(panels[0], "y", up)
    return figure


def _limits_of(name: str, limits: Limits) -> list[float]:
    return [-limits.tolerance, limits.tolerance] if name == "bias" else [getattr(limits, name)]


def profiles(axes: list[Axis], table: pd.DataFrame, box: Box, limits: Limits) -> Figure:
    names = _shown(table)
    size = (max(0.8 + 2.6 * len(axes), 4.5), 0.6 + 1.9 * len(names))
    figure, panels = new_figure(len(names), len(axes), size, sharex="col", sharey="row")
    for place, panel in enumerate(panels):
        name, axis = names[place // len(axes)], axes[place % len(axes)]
        rows, style = table[table["key"] == axis.key], "o-" if axis.factor.is_range else "o"
        panel.errorbar(_middles(axis), rows[name], Z * rows[f"{name}_mcse"], fmt=style, color=COLOURS[0], markersize=3)
        for limit in _limits_of(name, limits):
            panel.axhline(limit, **_LIMIT)
        if box:
            panel.axvspan(*_extent(axis, box[axis.key]), color=COLOURS[2], alpha=0.15, linewidth=0)
        if name != "bias":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.set_ylabel(NAMES[name])
        _label(panel, "x", axis)
        panel.label_outer()
    return figure


def points(table: pd.DataFrame, limits: Limits) -> Figure:
    figure, (panel,) = new_figure(size=(6.0, 3.8))
    name = "coverage" if table["coverage"].notna().any() else "failure_rate"
    for where, marker, colour in (("outside", "x", COLOURS[3]), ("inside", "o", COLOURS[2])):
        if len(rows := table[table["where"] == where]):
            label = f"{where.capitalize()} the region" if (table["where"] == "inside").any() else "Anywhere"
            lost = f" ({count} points with no fit are not drawn)" if (count := rows["bias"].isna().sum()) else ""
            panel.plot(rows["bias"], rows[name], marker, color=colour, alpha=0.7, markersize=4, label=label + lost)
    for limit in _limits_of("bias", limits):
        panel.axvline(limit, **_LIMIT)
    panel.axhline(getattr(limits, name), **_LIMIT)
    if table["bias"].abs().max() > 20 * limits.tolerance:
        panel.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(limits.tolerance)))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(xlabel=NAMES["bias"], ylabel=NAMES[name])
    legend_below(figure, panel)
    return figure
