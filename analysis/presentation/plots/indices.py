"""Sensitivity indices."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.presentation.plots.style import COLOURS, MOST_LINES, legend_below, line_style, literal, new_figure

NAMES = {
    "first_order": "First-order index",
    "total_order": "Total index",
    "mu_star": "Mean absolute effect, μ*",
    "pawn": "PAWN index",
}


def index_bars(indices: pd.DataFrame) -> Figure:
    shown = [name for name in NAMES if name in indices]
    figure, (axes,) = new_figure(size=(6.4, 1.3 + 0.22 * len(indices) * (len(shown) + 0.5)))
    height = 0.8 / len(shown)
    for offset, name in enumerate(shown):
        places = np.arange(len(indices)) + (offset + 0.5) * height - 0.4
        axes.barh(places, indices[name], height, color=COLOURS[len(shown) - 1 - offset], label=NAMES[name])
        axes.hlines(places, indices[f"{name}_low"], indices[f"{name}_high"], color="black", linewidth=0.9)
    if indices["noise_floor"].notna().any():
        ends = places - 0.6 * height, places + 0.6 * height
        axes.vlines(indices["noise_floor"], *ends, color=COLOURS[3], linewidth=1.6, label="Noise floor")
    axes.set(yticks=range(len(indices)), yticklabels=map(literal, indices.index), ylim=(len(indices) - 0.4, -0.6))
    axes.grid(False)
    axes.grid(True, axis="x")
    legend_below(figure, axes)
    return figure


def morris_plane(indices: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(size=(6.0, 4.2))
    for index, (key, row) in enumerate(indices.head(MOST_LINES).iterrows()):
        marker, colour = "os^Dv"[index % 5], line_style(index)["color"]
        axes.plot(row["mu_star"], row["sigma"], marker, color=colour, label=literal(key), clip_on=False)
    axes.axline((0, 0), slope=1, color="#8C8C8C", linewidth=0.7, linestyle=":")
    axes.set(xlabel=NAMES["mu_star"], ylabel="Spread of the effects, σ", xlim=0, ylim=0)
    legend_below(figure, axes)
    return figure


def pair_matrix(second_order: pd.DataFrame, keys: list[str]) -> Figure:
    matrix = np.full((len(keys), len(keys)), np.nan)
    for pair in second_order.itertuples():
        first, second = sorted((keys.index(pair.key), keys.index(pair.other)))
        matrix[second, first] = pair.second_order
    matrix, rows, columns = matrix[1:, :-1], keys[1:], keys[:-1]
    figure, (axes,) = new_figure(size=(4.2 + 0.35 * len(keys), 2.8 + 0.3 * len(keys)))
    reach = max(np.nanmax(np.abs(matrix)), 0.05)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")  # squares cut off long keys
    figure.colorbar(image, label="Second-order index", shrink=0.8)
    axes.set_xticks(range(len(columns)), map(literal, columns), rotation=35, ha="right")
    axes.set_yticks(range(len(rows)), map(literal, rows))
    axes.grid(False)
    return figure


def indices_over_time(over_time: pd.DataFrame, name: str, keys: list[str]) -> Figure:
    figure, (axes,) = new_figure(size=(6.4, 4.0))
    for index, key in enumerate(keys[:MOST_LINES]):
        path, style = over_time[over_time["key"] == key], line_style(index)
        axes.plot(path["period"], path[name], label=literal(key), marker="o" if len(path) < 3 else None, **style)
        low, high = path[f"{name}_low"], path[f"{name}_high"]
        axes.fill_between(path["period"], low, high, color=style["color"], alpha=0.14, lw=0)
    floor = over_time.groupby("period")["noise_floor"].max()
    if floor.notna().any():
        axes.plot(floor.index, floor, color="#555555", linewidth=0.8, label="Noise floor")
    axes.set(xlabel="Period", ylabel=NAMES[name], xlim=0)
    legend_below(figure, axes)
    return figure
