"""Which row comes before which. Lags follow time within a unit, whatever the order of the rows."""

from functools import cached_property

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Indices, Table
from evoind_errors import InputError

_QUARTER = r"(\d{4})\s*[-./]?\s*[QqTt]([1-4])"
_MONTH = r"(\d{4})\s*[-/Mm]\s*(0?[1-9]|1[0-2])"
_DAY = r"\d{4}-\d\d-\d\d(?: 00:00:00)?"  # in no other order is it clear which is the month


class Calendar:
    """Unless told otherwise, it takes a result folder's names: `period` within `run`, `market` and `firm`."""

    def __init__(self, table: Table, time: str | None, unit: str | list[str] | None) -> None:
        self._table, self._unit = table, unit
        self._whole: tuple[Calendar, Indices] | None = None
        self.fitted: Calendar | None = None  # for new data, that of the estimate, whose periods they must have
        self.time = usual[0] if time is None and (usual := table.usual("period")) else time

    def of_part(self, table: Table, rows: Indices) -> "Calendar":
        """For some of the rows. A period keeps its length, however far apart they are."""
        part = Calendar(table, self.time, self._unit)
        part._whole = self, rows
        return part

    @cached_property
    def unit(self) -> list[str]:
        if self._unit is None:
            return [name for name in self._table.usual("run", "market", "firm") if name != self.time]
        return self._table.split_names(self._unit)

    def markets(self, named: str | list[str] | None) -> list[str]:
        """The columns that tell markets apart: those named, or else the run, the market and the time."""
        table = self._table
        if named is not None:
            return table.split_names(named)
        return list(dict.fromkeys(table.usual("run", "market") + ([table.resolve(self.time)] if self.time else [])))

    @cached_property
    def units(self) -> Indices:
        return self._table.groups(*self.unit).codes

    @cached_property
    def steps(self) -> Indices:
        """Periods since the first, or −1. A period is the longest interval that divides all those in the data."""
        if self.time is None:
            return np.arange(len(self._table))
        if self._whole is not None:
            steps = self._whole[0].steps[self._whole[1]]
            return np.where(steps < 0, -1, steps - steps[steps >= 0].min(initial=steps.max()))
        if self.fitted is not None and self.fitted.time is not None:
            return self._in_periods_of(self.fitted._whole[0] if self.fitted._whole else self.fitted)
        ticks = self._ticks(self.time)
        known = np.isfinite(ticks)
        steps = np.full(len(ticks), -1, np.intp)
        if known.any():
            since = (ticks[known] - ticks[known].min()).astype(np.intp)
            steps[known] = since // max(np.gcd.reduce(since), 1)
        return steps

    def _in_periods_of(self, fitted: "Calendar") -> Indices:
        name = str(self.time)
        columns = [pd.Series(each._table.columns[each._table.resolve(str(each.time))]) for each in (fitted, self)]
        both = pd.concat(columns)
        old, new = np.split(Calendar(Table({name: both}, len(both)), name, None).steps, [len(columns[0])])
        length = max(np.gcd.reduce(np.diff(old[old >= 0])), 1)
        if (np.diff(new[new >= 0]) % length).any():
            raise InputError(f"{name} has shorter periods than in the estimate, so lags would differ. Use the same.")
        return np.where(new < 0, -1, new // length)

    def _ticks(self, name: str) -> Floats:
        column = self._table.columns[self._table.resolve(name)]
        if column.dtype.kind in "fiub":
            ticks = _of_numbers(self._table.numbers(name))
        else:  # each period is read once
            codes, levels = pd.factorize(pd.Series(column))
            ticks = _of_levels(pd.Series(levels.tolist()))
            ticks = None if ticks is None else np.append(ticks, np.nan)[codes]
        if ticks is None:
            raise InputError(
                f"{name} cannot serve as --time. It must hold whole numbers, dates, or text such as 2020Q1, 2020-12 "
                "or 2020-12-31, with the year first."
            )
        return ticks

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
            keys = " and ".join([*self.unit, str(self.time)])
            raise InputError(
                f"{self._table.name_rows(twins).capitalize()} have the same {keys}"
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


def _of_levels(levels: "pd.Series") -> Floats | None:
    if isinstance(levels.dtype, pd.PeriodDtype):
        levels = levels.dt.to_timestamp()
    if levels.dtype.kind == "M":
        return _of_dates(levels)
    texts = levels.astype(str).str.strip()
    if texts.str.fullmatch(_DAY).all():
        return _of_dates(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
    for pattern, in_year in ((_QUARTER, 4), (_MONTH, 12)):
        parts = texts.str.extract(f"^{pattern}$").astype(float)
        if parts[0].notna().all():
            return (in_year * parts[0] + parts[1]).to_numpy()  # type: ignore[no-any-return]
    numbers = pd.to_numeric(texts, errors="coerce")
    return _of_numbers(numbers.to_numpy(float)) if numbers.notna().all() else None


def _of_dates(dates: "pd.Series") -> Floats | None:
    """Distinct dates count months if each has a month to itself, unless they are evenly some weeks apart."""
    if dates.isna().any():
        return None
    if (local := dates.dt.tz_localize(None)).dt.time.nunique() == 1:
        dates = local  # a day is a day, also when the clocks change
    seconds = (dates - dates.min()).dt.total_seconds().round().to_numpy(float)
    months = (12 * dates.dt.year + dates.dt.month).to_numpy(float)
    weekly = not (seconds % (7 * 86_400)).any() and dates.dt.day.nunique() > 1 and not dates.dt.is_month_end.all()
    return months if len(set(months)) == len(months) and not weekly else seconds  # type: ignore[no-any-return]


def _of_numbers(numbers: Floats) -> Floats | None:
    known = numbers[~np.isnan(numbers)]
    if (abs(known) > 1e14).any():
        return None
    if (abs(known - known.round()) > 0.01).any():  # 2020.25 is a quarter
        return None if (abs(12 * known - (12 * known).round()) > 0.01).any() else (12 * numbers).round()
    numbers, known = numbers.round(), known.round()

    def starts_with_year(shift: int) -> bool:
        return bool(len(known) and known.min() >= 1800 * shift and known.max() < 2200 * shift)

    # As plain numbers, 202012 and 202101 would be 89 periods apart.
    for shift, in_year in ((10, 4), (100, 12)):
        if starts_with_year(shift) and np.isin(known % shift, range(1, in_year + 1)).all():
            return in_year * (numbers // shift) + numbers % shift
    if len(np.unique(known // 10_000)) > 1 and ((known % 10_000 >= 1900) & (known % 10_000 < 2200)).all():
        return None  # the year comes last, as in 012020, after a month, a quarter or a day
    if starts_with_year(10_000):
        codes, days = pd.factorize(numbers)
        ticks = _of_dates(pd.to_datetime(pd.Series(days.astype(int).astype(str)), format="%Y%m%d", errors="coerce"))
        return numbers if ticks is None else np.append(ticks, np.nan)[codes]
    return numbers
