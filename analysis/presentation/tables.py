"""Tables as aligned text."""

from collections.abc import Callable, Container, Sequence
from typing import TYPE_CHECKING

from analysis.presentation.words import printable

if TYPE_CHECKING:
    import pandas as pd


def aligned(rows: Sequence[Sequence[str]], left: Container[int] = (0,)) -> list[str]:
    """Columns are set to the right, but for those at the places `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            printable(cell).ljust(width) if place in left else printable(cell).rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def with_labels(table: "pd.DataFrame") -> "pd.DataFrame":
    """An index that has a name becomes the first columns. One that has none only numbers the rows."""
    named = any(name is not None for name in table.index.names)
    return table.reset_index(drop=not named, allow_duplicates=True)


def frame_lines(table: "pd.DataFrame", show: Callable[[float], str] = str) -> list[str]:
    """`show` writes the floats of the body. Labels are written in full."""
    flat = with_labels(table)
    labels = flat.shape[1] - table.shape[1]
    rows = [
        [*map(str, row[:labels]), *(show(value) if isinstance(value, float) else str(value) for value in row[labels:])]
        for row in flat.itertuples(index=False, name=None)
    ]
    return aligned([list(map(str, flat.columns)), *rows], left=range(labels))
