"""One look for every figure, fit for print: colour-blind safe, and readable in grey."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure

from evoind_errors import log

# Okabe and Ito's palette, without its yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#8C8C8C")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MOST_LINES = 12

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
}

_NAMES = {
    "price": "Market price",
    "inverse_hhi": "Equivalent number of firms (1/HHI)",
    "degree_of_monopoly": "Degree of monopoly",
    "profit_margin": "Net profit over revenue",
    "debt_ratio": "Debt over total capital",
    "lerner": "Lerner index",
    "demand_elasticity": "Elasticity of market demand",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this. It leaves the caller's own matplotlib settings alone."""
    with mpl.style.context(["default", _SETTINGS]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        if "missing from" not in text:
            log.warning(f"While drawing: {text}")
    if any("missing from" in str(warning.message) for warning in caught):
        log.warning("The figures' font lacks some characters of your names, and draws boxes for them.")


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.3), **sharing: Any
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def literal(text: object) -> str:
    """Users' text stays text: matplotlib reads dollars as mathematics, and hides labels that start with _."""
    shown = f"{text:.4g}" if isinstance(text, float) else str(text)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def outcome_name(column: str) -> str:
    for prefix, words in (("share_", "Share of"), ("firms_", "Firms of")):
        if column.startswith(prefix):
            return f"{words} {column.removeprefix(prefix)}"
    return _NAMES.get(column, column[:1].upper() + column[1:].replace("_", " "))


def hold_steady(axes: Any) -> None:
    """Rounding noise must not look like movement."""
    low, high = axes.get_ylim()
    if high - low < 1e-6 * abs(high):
        axes.set_ylim(sorted((0.95 * high, 1.05 * high)))


def legend_below(figure: Figure, axes: Any, title: str | None = None) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        fit = int(figure.get_figwidth() * 14.5 / (max(map(len, labels)) + 6))
        columns = max(min(len(labels), fit), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2, title=title)


def render(figure: Figure) -> dict[str, bytes]:
    files = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata=metadata)
        figure.set_layout_engine("none")  # once is enough
        files[kind] = buffer.getvalue()
    return files
