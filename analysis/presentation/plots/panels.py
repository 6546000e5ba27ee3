"""Panels side by side that share named rows. They are laid out in inches, so that many rows stay legible and quick."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from analysis.presentation.plots.style import literal
from analysis.presentation.words import shortened

WIDTH = 9.0
MOST_ACROSS = 4


def label(text: str, room: int, lines: int = 2) -> str:
    text = shortened(text, room * lines)
    parts = textwrap.wrap(text, room)
    if len(parts) > lines:
        parts = [text[start : start + room] for start in range(0, len(text), room)]
    return "\n".join(map(literal, parts))


def inches(text: str, size: float = 9) -> float:
    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n")) / 72


def panels(
    rows: Sequence[str], titles: Sequence[str], x_label: str, *, row_height: float = 0.3, beside: float = 0.0
) -> tuple[Figure, list[Any]]:
    """Row `i` lies at y = i, from the top. `beside` is room to the right of each panel. A legend fits below."""
    labels = [label(row, 30) for row in rows]
    left, gap, below = max(map(inches, labels)) + 0.2, 0.25, 0.45
    bands = -(-len(titles) // MOST_ACROSS)
    across = -(-len(titles) // bands)
    width = max(WIDTH, left + across * (1.7 + beside + gap))
    panel = (width - left) / across - beside - gap
    heads = [label(title, min(int(panel * 11), 55), 3) for title in titles]
    above = 0.16 * max(head.count("\n") for head in heads) + 0.42
    tall = max(row_height, 0.32 if any("\n" in each for each in labels) else 0) * len(rows)
    height = bands * (above + tall + 0.5) + below
    figure, all_axes = Figure(figsize=(width, height)), []
    for place, head in enumerate(heads):
        band, column = divmod(place, across)
        x, y = left + column * (panel + beside + gap), height - band * (above + tall + 0.5) - above - tall
        axes = figure.add_axes((x / width, y / height, panel / width, tall / height))
        axes.set_title(head, fontweight="bold", y=1)
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=label(x_label, min(int(panel * 14), 55), 1))
        axes.set_yticks(range(len(rows)) if column == 0 else [], labels if column == 0 else [])
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(max(int(panel * 1.6), 4), steps=[1, 2, 2.5, 5, 10]))
        axes.spines["left"].set_visible(False)
        axes.grid(False)
        shade: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "clip_on": False, "zorder": 0, "linewidth": 0}
        for row in range(0, len(rows), 2):
            axes.broken_barh([(0, 1 + beside / panel)], (row - 0.5, 1), color="#F4F4F4", **shade)
        all_axes.append(axes)
    return figure, all_axes


def key(figure: Figure, handles: Sequence[Any]) -> None:
    """A legend in the room that `panels` leaves."""
    longest = max(inches(handle.get_label(), 8.5) for handle in handles) + 0.5
    total = sum(inches(handle.get_label(), 8.5) + 0.5 for handle in handles)
    columns = len(handles) if total < figure.get_figwidth() else max(int(figure.get_figwidth() / longest), 1)
    figure.legend(handles=handles, loc="lower center", ncols=columns, fontsize=8.5, columnspacing=1.2, handlelength=1.4)
