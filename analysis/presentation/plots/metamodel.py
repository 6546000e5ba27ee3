"""A metamodel beside the runs that it stands in for."""

import pandas as pd
from matplotlib.figure import Figure

from analysis.presentation.plots.style import COLOURS, literal, new_figure

MOST_DOTS = 2000


def add_main_effects(figure: Figure, effects: pd.DataFrame, keys: list[str]) -> None:
    """Draw them over the response curves of the same keys."""
    for axes, key in zip(figure.axes, keys, strict=False):
        curve = effects[effects["key"] == key].infer_objects()
        if pd.api.types.is_numeric_dtype(curve["value"]):
            axes.plot(curve["value"], curve["mean"], color=COLOURS[1])
        else:
            axes.plot(range(len(curve)), curve["mean"], "_", color=COLOURS[1], markersize=18, markeredgewidth=1.5)


def predicted_against_simulated(held_out: pd.DataFrame, name: str) -> Figure:
    figure, (axes,) = new_figure(size=(5.2, 3.8))
    shown = held_out.head(MOST_DOTS)
    axes.plot(shown["predicted"], shown["simulated"], "o", color=COLOURS[0], markersize=2.5, alpha=0.5, mew=0)
    ends = shown["predicted"].min(), shown["predicted"].max()
    axes.plot(ends, ends, color=COLOURS[1], linewidth=1)
    axes.set(xlabel="Predicted", ylabel="Simulated", title=literal(name))
    return figure
