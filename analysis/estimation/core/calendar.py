"""Which row comes before which. Lags follow time within a unit, whatever the order of the rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.periods import read_periods, split_time, to_steps
from analysis.estimation.core.table import Floats, Indices, Table
from evoind_errors import InputError


class Calendar:
    """The time and unit of each row. The defaults are a result folder's `period`, within `run`, `market` and `firm`."""

    def __init__(self, table: Table, time: str | None, unit: str | list[str] | None) -> None:
        self._table, self._unit = table, unit
        self._whole: tuple[Calendar, Indices] | None = None
        self.fitted: Calendar | None = None  # in a prediction, the estimate's calendar, which sets a period's length
        self._reading: str | None = None
        if time is not None and table.find(time) is None:
            time, self._reading = split_time(time)
        self.time = usual[0] if time is None and (usual := table.usual("period")) else time

    def of_part(self, table: Table, rows: Indices) -> "Calendar":
        """The calendar of a subsample. A period keeps its length, however far apart the rows are."""
        part = Calendar(table, self.time, self._unit)
        part._whole, part._reading = (self, rows), self._reading
        return part

    @cached_property
    def unit(self) -> list[str]:
        if self._unit is None:
            return [name for name in self._table.usual("run", "market", "firm") if name != self.time]
        return self._table.split_names(self._unit)

    def markets(self, named: str | list[str] | None, needed: bool = False) -> list[str]:
        """The columns that tell markets apart: those named, or else the run, the market and the time."""
        table, names = self._table, self._table.split_names(named)
        if named is None:
            names = list(
                dict.fromkeys(table.usual("run", "market") + ([table.resolve(self.time)] if self.time else []))
            )
        if needed and not names:
            raise InputError('Give --market the columns that tell markets apart, as in --market "city + week".')
        return names

    @cached_property
    def units(self) -> Indices:
        return self._table.groups(*self.unit).codes

    @cached_property
    def steps(self) -> Indices:
        """For each row, the periods since the first, or −1 if its time is missing."""
        if self.time is None:
            return np.arange(len(self._table))
        if self._whole is not None:
            steps = self._whole[0].steps[self._whole[1]]
            return np.where(steps < 0, -1, steps - steps[steps >= 0].min(initial=steps.max()))
        if self.fitted is not None and self.fitted.time is not None:
            return self._in_periods_of(self.fitted._whole[0] if self.fitted._whole else self.fitted)
        periods = read_periods(self._column(), self.time, self._reading)
        self._table.remark(periods.note, periods.warning)
        return to_steps(periods.ticks)

    def is_code(self, name: str) -> bool:
        """Whether this column is time in numbers that are unevenly spaced, as 202012 and 202101 are."""
        if self.time is None or self._table.find(self.time) != name or self._reading == "consecutive":
            return False
        try:
            steps, rows = np.unique(self.steps, return_index=True)
        except InputError:
            return False
        rates = np.diff(self._table.numbers(name)[rows[steps >= 0]]) / np.diff(steps[steps >= 0])
        return bool(len(rates) and rates.max() > 1.5 * rates.min())

    def _column(self) -> Any:
        return self._table.columns[self._table.resolve(str(self.time))]

    def _in_periods_of(self, fitted: "Calendar") -> Indices:
        name, columns = str(self.time), [pd.Series(each._column()) for each in (fitted, self)]
        steps = to_steps(read_periods(pd.concat(columns), name, self._reading).ticks)
        old, new = np.split(steps, [len(columns[0])])
        length = max(np.gcd.reduce(np.diff(old[old >= 0])), 1)
        if (np.diff(new[new >= 0]) % length).any():
            raise InputError(f"{name} has shorter periods than in the estimate, so lags would differ. Use the same.")
        return np.where(new < 0, -1, new // length)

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
            repeated = rows[places == places[places.duplicated()][0]]
            keys = " and ".join([*self.unit, str(self.time)])
            raise InputError(
                f"{self._table.name_rows(repeated).capitalize()} have the same {keys}"
                ", so it is unclear which row comes before which. Give --unit the columns that tell their series "
                "apart, or remove the repeated rows."
            )
        return places

    def earlier(self, periods: int) -> Indices:
        """For each row, that of the same unit so many periods before, or −1."""
        rows = np.flatnonzero(self.dated)
        matches = self._places.get_indexer(self._places - periods)
        then = self.steps[rows] - periods
        before = np.full(len(self._table), -1, np.intp)
        before[rows] = np.where((matches >= 0) & (then >= 0) & (then <= self.steps.max()), rows[matches], -1)
        return before

    def earlier_among(self, rows: Indices, periods: int) -> Indices:
        """As `earlier`, for these rows and as places among them."""
        places = np.full(len(self._table) + 1, -1)
        places[rows] = np.arange(len(rows))
        return places[self.earlier(periods)[rows]]

    def lagged(self, values: Floats, periods: int) -> Floats:
        if self.time is None:
            raise InputError("A lag needs to know the time of each row. Give --time COLUMN, and in a panel --unit.")
        before = self.earlier(periods)
        return np.where(before >= 0, values[before], np.nan)
