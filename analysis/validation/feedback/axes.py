"""A kept key's values, cut into the cells that maps and boxes are made of."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.designs import Factor


@dataclass(frozen=True)
class Axis:
    """At most `most` cells of about equal chance. A list's values are cut by their places in it."""

    factor: Factor
    most: int

    @property
    def key(self) -> str:
        return self.factor.key

    @property
    def continuous(self) -> bool:
        return self.factor.is_range and self.factor.values.dtype.kind == "f"

    @cached_property
    def starts(self) -> NDArray[Any]:
        factor, steps = self.factor, np.arange(self.most) / self.most
        if not factor.is_range:
            return np.unique((steps * len(factor.values)).astype(int))
        if self.continuous:  # rounded, so that a limit is printed as it was used
            inner = [float(f"{value:.6g}") for value in factor.at(steps[1:])]
            return np.unique([factor.values[0], *(v for v in inner if factor.values[0] < v < factor.values[1])])
        return np.unique(factor.at(steps))

    def __len__(self) -> int:
        return len(self.starts)

    def cells(self, values: pd.Series) -> NDArray[np.intp]:
        places = values.to_numpy() if self.factor.is_range else pd.Index(self.factor.values).get_indexer(values)
        return np.searchsorted(self.starts, places, "right") - 1

    def span(self, first: int, stop: int) -> Any:
        """The cells from `first` up to `stop`, as a range or a list is written in a study."""
        values, is_last = self.factor.values, stop == len(self)
        if not self.factor.is_range:
            return values[self.starts[first] : None if is_last else self.starts[stop]].tolist()
        high = values[1] if is_last else self.starts[stop] - (not self.continuous)
        return {"low": self.starts[first].item(), "high": high.item()}

    def middle(self, cell: int) -> Any:
        """What stands for a cell in a table: a number if the key is a range, and otherwise its values."""
        span = self.span(cell, cell + 1)
        if isinstance(span, list):
            return span[0] if len(self) == len(self.factor.values) else " or ".join(map(str, span))
        return (span["low"] * span["high"]) ** 0.5 if self.factor.log else (span["low"] + span["high"]) / 2


def within(box: dict[str, Any], points: pd.DataFrame) -> NDArray[np.bool_]:
    inside = np.ones(len(points), bool)
    for key, span in box.items():
        values = points[key]
        inside &= (values.isin(span) if isinstance(span, list) else values.between(span["low"], span["high"])).values
    return inside


def in_words(span: Any) -> str:
    if isinstance(span, list):
        return " or ".join(map(str, span))
    return f"{span['low']:g}" if span["low"] == span["high"] else f"{span['low']:g} to {span['high']:g}"
