"""The rows of many runs in one table, so that each step of a statistic is taken for all the runs at once."""

import weakref
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Indices, Table
from simulator.state import EXITS


def table_of(columns: Mapping[str, Any], groups: list[str]) -> Table:
    """From columns as they are recorded, where a firm's `group` and `exit` are codes."""
    named = {"group": groups, "exit": EXITS}
    text = {name: pd.Series(pd.Categorical.from_codes(columns[name], named[name])) for name in named.keys() & columns}
    return Table({**columns, **text}, len(columns["run"]))


class Panel:
    """A series is a market, or a firm in a market. Its rows are in the order of time.

    `run` numbers the runs from 0, and their rows are in that order. It stands in for the table's `Calendar`,
    which has to allow for any order and would take longer than the runs do.
    """

    def __init__(self, table: Table, run: Indices, runs: int) -> None:
        self.table, self.run, self.runs = table, run, runs
        self.period: Indices = table.columns["period"]
        self._earlier: dict[int, Indices] = {}
        table.calendar = weakref.proxy(self)  # with a cycle, many batches would wait for the garbage collector

    def rows_of(self, run: int) -> Indices:
        return np.arange(*np.searchsorted(self.run, [run, run + 1]))

    def one_run(self, run: int) -> "Panel":
        rows = self.rows_of(run)
        return Panel(self.table.take(rows), 0 * rows, 1)

    @cached_property
    def series(self) -> Indices:
        """A code for each row's series. Some codes may be unused."""
        codes = self.run
        for name in ("market", "firm"):
            if name in self.table.columns:
                codes = codes * (self.table.columns[name].max(initial=0) + 1) + self.table.columns[name]
        return codes if codes.max(initial=0) <= 4 * len(codes) else np.unique(codes, return_inverse=True)[1]

    def earlier(self, periods: int) -> Indices:
        """For each row, that of its series so many periods before, or −1."""
        if periods not in self._earlier:
            order = np.argsort(self.series, kind="stable")
            places = (self.series * (self.period.max(initial=0) + abs(periods) + 1) + self.period)[order]
            matches = np.searchsorted(places, places - periods).clip(max=len(order) - 1)
            self._earlier[periods] = np.empty_like(order)
            self._earlier[periods][order] = np.where(places[matches] == places - periods, order[matches], -1)
        return self._earlier[periods]

    def lagged(self, values: Floats, periods: int) -> Floats:
        return np.append(values, np.nan)[self.earlier(periods)]

    def place(self, row: int) -> str:
        """Where a row is within its run."""
        columns = self.table.columns
        firm = f", firm {columns['firm'][row]}" if "firm" in columns else ""
        return f"period {self.period[row]}, market {columns['market'][row]}{firm}"
