"""Which row comes before which. Lags follow time within a unit, whatever the order of the rows."""

from functools import cached_property

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Indices, Table
from evoind_errors import InputError

_QUARTER = r"(\d{4})\s*[-./]?\s*[QqTt]([1-4])"
_MONTH = r"(\d{4})\s*[-/Mm]\s*(0?[1-9]|1[0-2])"


class Calendar:
    """Unless told otherwise, it takes a result folder's names: `period` within `run`, `market` and `firm`."""

    def __init__(self, table: Table, time: str | None, unit: str | list[str] | None) -> None:
        self._table, self._unit = table, unit
        self.time = "period" if time is None and "period" in table.columns else time

    @cached_property
    def unit(self) -> list[str]:
        if self._unit is None:
            return [name for name in self._table.usual("run", "market", "firm") if name != self.time]
        return self._table.split_names(self._unit)

    @cached_property
    def units(self) -> Indices:
        return self._table.groups(*self.unit).codes

    @cached_property
    def steps(self) -> Indices:
        """Periods since the first, or −1. A period is the longest interval that divides all those in the data."""
        if self.time is None:
            return np.arange(len(self._table))
        ticks = self._ticks(self.time)
        known = np.isfinite(ticks)
        steps = np.full(len(ticks), -1, np.intp)
        if known.any():
            since = (ticks[known] - ticks[known].min()).astype(np.intp)
            steps[known] = since // max(np.gcd.reduce(since), 1)
        return steps

    def _ticks(self, name: str) -> Floats:
        column = self._table.columns[self._table.resolve(name)]
        if column.dtype.kind not in "fiub":
            dates = pd.Series(column)
            if isinstance(dates.dtype, pd.PeriodDtype):
                dates = dates.dt.to_timestamp()
            if dates.dtype.kind == "M":
                days = dates.dropna().dt
                if days.day.nunique() == 1 or days.is_month_end.all():
                    return (12 * dates.dt.year + dates.dt.month).to_numpy(float)  # type: ignore[no-any-return]
                return (dates - dates.min()).dt.total_seconds().round().to_numpy(float)  # type: ignore[no-any-return]
            for pattern, in_year in ((_QUARTER, 4), (_MONTH, 12)):
                parts = dates.astype(str).str.extract(f"^{pattern}$").astype(float)
                if (parts[0].notna() == dates.notna()).all():
                    return (in_year * parts[0] + parts[1]).to_numpy()  # type: ignore[no-any-return]
        if not self._table.is_text(name):
            for scale in (1, 12):  # 2020.25 is a quarter
                ticks = scale * self._table.numbers(name)
                if not (abs(ticks - ticks.round()) > 0.01).any() and not (abs(ticks) > 1e15).any():
                    return ticks.round()
        raise InputError(f"{name} cannot serve as --time. It must hold whole numbers, dates, or text such as 2020Q1.")

    @cached_property
    def dated(self) -> np.ndarray:
        """The rows that have both a unit and a time."""
        return (self.units >= 0) & (self.steps >= 0)

    @cached_property
    def _places(self) -> "pd.Index":
        rows = np.flatnonzero(self.dated)
        if (int(self.units.max()) + 1) * (int(self.steps.max()) + 1) > 2**62:
            raise InputError(f"{self.time} is too fine a measure of time. Give --time a column that counts periods.")
        places = pd.Index(self.units[rows] * (self.steps.max() + 1) + self.steps[rows])
        if not places.is_unique:
            twins = rows[places == places[places.duplicated()][0]]
            raise InputError(
                f"{self._table.name_rows(twins).capitalize()} have the same {' and '.join([*self.unit, str(self.time)])}"
                ", so it is unclear which row comes before which. Give --unit the columns that tell their series "
                "apart, or remove the repeated rows."
            )
        return places

    def earlier(self, periods: int) -> Indices:
        """For each row, that of the same unit so many periods before, or −1."""
        rows = np.flatnonzero(self.dated)
        found = self._places.get_indexer(self._places - periods)
        then = self.steps[rows] - periods
        before = np.full(len(self._table), -1, np.intp)
        before[rows] = np.where((found >= 0) & (then >= 0) & (then <= self.steps.max()), rows[found], -1)
        return before

    def lagged(self, values: Floats, periods: int) -> Floats:
        if self.time is None:
            raise InputError("A lag needs to know the time of each row. Give --time COLUMN, and in a panel --unit.")
        before = self.earlier(periods)
        return np.where(before >= 0, values[before], np.nan)
