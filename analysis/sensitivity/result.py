"""What a sensitivity analysis found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.storage.results import Results

_METHODS = {"sobol": "Sobol indices", "morris": "Morris screening", "pawn": "PAWN indices"}
NO_PAIRS = "No second-order index is clearly above zero."
RANKED_BY = {"sobol": "total_order", "morris": "mu_star", "pawn": "pawn"}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity:
    """`indices` has a row for each key, the most influential first; each index has `_low` and `_high` at 95%.

    A total index, μ* or PAWN index below its row's `noise_floor`, the index of a dummy key, may be luck. The
    attribute `noise_floor` is the highest of those, or None if one replicate leaves it unknown.
    """

    outcome: str
    method: str
    indices: pd.DataFrame
    noise_floor: float | None
    second_order: pd.DataFrame | None
    over_time: pd.DataFrame | None
    warnings: list[str]
    samples: int
    replicates: int
    period: int | None
    _folders: list[Results] = field(default_factory=list)  # the sweep, then any baseline
    _inputs: pd.DataFrame
    _means: pd.Series

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""

        def plain(table: pd.DataFrame | None, orient: str) -> Any:
            return None if table is None else table.astype(object).where(table.notna(), None).to_dict(orient)

        return {
            **{name: getattr(self, name) for name in ("outcome", "method", "period", "samples", "replicates")},
            "baseline": str(self._folders[1].path) if self._folders[1:] else None,
            "indices": plain(self.indices, "index"),
            "noise_floor": self.noise_floor,
            "second_order": plain(self.second_order, "records"),
            "over_time": plain(self.over_time, "records"),
            "warnings": self.warnings,
        }

    def write_report(self) -> Path:
        """Write a page with the plots under sensitivity/ in the result folder."""
        from analysis.reports.sensitivity_page import write_page

        return write_page(self)

    def __repr__(self) -> str:
        lines = [self._heading(), self._readable().to_string(index=False)]
        if self.second_order is not None:
            pairs = self._readable_pairs()
            lines += ["Pairs that interact:", pairs.to_string(index=False)] if len(pairs) else [NO_PAIRS]
        if self.over_time is not None:
            by_period = self.over_time.pivot(index="period", columns="key", values=self._ranked_by)[self.indices.index]
            lines += [
                f"{self._ranked_by} over time:",
                by_period.to_string(float_format="%.3g" if self.method == "morris" else "%.3f", na_rep="constant"),
            ]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    @property
    def _ranked_by(self) -> str:
        return RANKED_BY[self.method]

    def _heading(self) -> str:
        when = "the last quarter" if self.period is None else f"quarter {self.period}"
        paired = f", less its value in {self._folders[1].path.name}" if self._folders[1:] else ""
        size = f"{self.samples:,} samples, {self.replicates:,} replicates, 95% intervals"
        return f"{_METHODS[self.method]} of {self.outcome} in {when}{paired} ({size})"

    def _readable(self) -> pd.DataFrame:
        indices, name = self.indices.reset_index(), self._ranked_by
        table = _with_brackets(indices, ".3g" if self.method == "morris" else ".3f")
        if self.noise_floor is None:
            return table.drop(columns="noise_floor")
        clearly, barely = (indices[column] > indices["noise_floor"] for column in (f"{name}_low", name))
        return table.assign(above_floor=np.select([clearly, barely], ["yes", "perhaps"], "no"))

    def _readable_pairs(self) -> pd.DataFrame:
        assert self.second_order is not None
        pairs = self.second_order.sort_values("second_order", ascending=False)
        return _with_brackets(pairs, ".3f")[pairs["second_order_low"] > 0]


def _with_brackets(table: pd.DataFrame, digits: str) -> pd.DataFrame:
    text = table.map(lambda value: f"{value:z{digits}}" if isinstance(value, float) else value)
    for name in [name for name in table if f"{name}_low" in table]:
        text[name] += " [" + text.pop(f"{name}_low") + ", " + text.pop(f"{name}_high") + "]"
    return text
