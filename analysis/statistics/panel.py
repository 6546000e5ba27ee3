"""The rows of many runs in one table, so that each step of a statistic is taken for all the runs at once."""

from functools import cached_property

import numpy as np

from analysis.estimation.core.table import Floats, Indices, Table


class Panel:
    """A series is a market, or a firm in a market. Its rows follow each other in time, with no quarter left out.

    Runs are numbered from `first_run`, and their rows are in that order. It stands in for the table's `Calendar`,
    which has to allow for any order and would take longer than the runs do.
    """

    def __init__(self, table: Table, first_run: int, runs: int) -> None:
        self.table, self.first_run, self.runs = table, first_run, runs
        self.run: Indices = table.columns["run"] - first_run
        self.period: Indices = table.columns["period"]
        table.calendar = self

    def rows_of(self, run: int) -> Indices:
        return np.arange(*np.searchsorted(self.run, [run, run + 1]))

    def one_run(self, run: int) -> "Panel":
        return Panel(self.table.take(self.rows_of(run)), self.first_run + run, 1)

    @cached_property
    def series(self) -> Indices:
        """A code for each row's series. Some codes may be unused."""
        codes = self.run
        for name in ("market", "firm"):
            if name in self.table.columns:
                codes = codes * (self.table.columns[name].max(initial=0) + 1) + self.table.columns[name]
        return codes if codes.max(initial=0) <= 4 * len(codes) else np.unique(codes, return_inverse=True)[1]

    @cached_property
    def _by_series(self) -> Indices:
        return np.argsort(self.series, kind="stable")

    def lagged(self, values: Floats, periods: int) -> Floats:
        if periods == 0:
            return values
        order = self._by_series if periods > 0 else self._by_series[::-1]
        now, then = order[abs(periods) :], order[: -abs(periods)]
        past = np.full(len(values), np.nan)
        past[now] = np.where(self.series[now] == self.series[then], values[then], np.nan)
        return past

    def place(self, row: int) -> str:
        """Where a row is within its run."""
        columns = self.table.columns
        firm = f", firm {columns['firm'][row]}" if "firm" in columns else ""
        return f"quarter {self.period[row]}, market {columns['market'][row]}{firm}"
