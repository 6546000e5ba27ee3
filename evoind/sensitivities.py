"""`evoind.sensitivity`: from a sweep to the keys that drive an outcome."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.presentation.documents import plain
from analysis.sensitivity import printing
from analysis.sensitivity.analyse import analyse
from analysis.sensitivity.observations import Outcome
from analysis.sensitivity.result import SensitivityIndices
from evoind.view import View
from scenarios.storage.results import Results


class Sensitivity(View[SensitivityIndices]):
    """What `evoind.sensitivity` returns. It prints as a table.

    Attributes
    ----------
    outcome, method : str
        What was analysed, and how.
    period : int or None
        The outcome's period, unless it is the last.
    indices : DataFrame
        A row for each key, the most influential first. Each index has `_low` and `_high` at 95%. A total index, μ* or
        PAWN index below its row's `noise_floor`, the index of a dummy key, may be luck.
    noise_floor : float or None
        The highest of those floors. One replicate leaves it unknown.
    second_order, over_time : DataFrame or None
        The Sobol indices of pairs of keys; the indices by period, if they were asked for.
    metamodel : dict or None
        For Sobol indices of an "lhs" or "random" sweep: the `learner`; the number of `held_out` points; the share of
        their variance that is `noise`, if that can be told; and the `error`, the share of the rest that it misses,
        with `error_high` at the top of its 95% interval.
    surfaces : DataFrame or None
        The metamodel's `mean` with `key` held at `value` and, for the three leading keys, `other` at `other_value`.
    samples, replicates : int
        The size of the design that was used.
    warnings : list of str
        Reasons for doubt.
    """

    outcome: str
    method: str
    period: int | None
    indices: pd.DataFrame
    noise_floor: float | None
    second_order: pd.DataFrame | None
    over_time: pd.DataFrame | None
    metamodel: dict[str, Any] | None
    surfaces: pd.DataFrame | None
    samples: int
    replicates: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        document = {name: getattr(self, name) for name in ("outcome", "method", "period", "samples", "replicates")}
        document["baseline"] = self._data.baseline and self._data.baseline.path
        document |= {"indices": self.indices.to_dict("index"), "noise_floor": self.noise_floor}
        document["metamodel"] = self.metamodel
        for name in ("second_order", "over_time", "surfaces"):
            document[name] = None if (table := getattr(self, name)) is None else table.to_dict("records")
        return plain(document | {"warnings": self.warnings})

    def write_report(self) -> Path:
        """Write a page with the plots under sensitivity/ in the result folder, and return its path."""
        from analysis.reports.sensitivity_page import write_page  # loads matplotlib

        return write_page(self._data)

    def __repr__(self) -> str:
        return printing.text(self._data)


def sensitivity(
    results: Results | str | PathLike[str],
    outcome: Outcome,
    *,
    method: str | None = None,
    period: int | None = None,
    over_time: bool = False,
    baseline: Results | str | PathLike[str] | None = None,
    drop_missing: bool = False,
) -> Sensitivity:
    """Find which swept keys drive an outcome, by global sensitivity indices.

    Parameters
    ----------
    results : Results or path
        A finished sweep.
    outcome : str or callable
        A numeric column of `runs`, or a function from `runs` to one number for each row.
    method : {"sobol", "morris", "pawn"}, optional
        By default the design's own, or else "pawn", which suits any design. On an "lhs" or "random" sweep, "sobol"
        fits a metamodel, and refuses if that misses over a quarter of the variance at held-out points, noise apart.
    period : int, optional
        Take the outcome from this period, not the last.
    over_time : bool
        Also give the indices period by period.
    baseline : Results or path, optional
        Another sweep of the same design. The outcome is then the paired difference from it.
    drop_missing : bool
        Leave out every sample in which a run has no outcome. Otherwise such a run is an error.

    Returns
    -------
    Sensitivity
    """
    options: dict[str, Any] = {"method": method, "period": period, "over_time": over_time, "baseline": baseline}
    return Sensitivity(analyse(results, outcome, drop_missing=drop_missing, **options))
