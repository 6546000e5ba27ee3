"""A batch of runs as they truly happened, in memory. Runs are numbered from 0 within it."""

from functools import cached_property
from typing import Any

import numpy as np

from analysis.reading.joining import industry_names
from scenarios.execution.batch import SimulatedBatch
from scenarios.storage.tables import column_meanings, paths
from simulator.state import EXITS, STATUSES

Columns = dict[str, Any]

PLACE = {"industry": ("run", "period", "market"), "firms": ("run", "period", "market", "firm")}
_TRUTH = {"industry": "truth", "firms": "firm_truth"}
# In the tables of a run, but in no firm's accounts.
_UNSEEN = ("marginal_cost", "desired_markup", "degree_of_monopoly", "best_technology", "collusion", "in_cartel")


def sources(groups: list[str], table: str, seen_only: bool = False) -> dict[str, tuple[str, str]]:
    """The names that a table offers, each with the level ("industry" or "firms") and the name that it has there."""
    meanings = column_meanings(groups)

    def at(level: str) -> list[str]:
        if seen_only:
            return [name for name in meanings[level] if name not in _UNSEEN]
        return list(meanings[level] | meanings[_TRUTH[level]])

    offered = {name: (table, name) for name in at(table)}
    if table == "firms":
        joined = industry_names(meanings["firms"] | meanings["firm_truth"], at("industry"))
        offered |= {name: ("industry", own) for own, name in joined.items()}
    return offered


class SimulatedData:
    def __init__(self, batch: SimulatedBatch) -> None:
        self.batch, recording = batch, batch.recording
        self.groups = list(batch.base.firms)
        self.count = len(batch.runs)
        self.statuses = [STATUSES[code] for code in recording.status.tolist()]
        self.reasons = recording.reasons
        self._tables = paths(recording, 0, self.groups, self.batch.record)
        self._columns: dict[tuple[str, str], Any] = {}

    @cached_property
    def identity(self) -> Columns:
        return self.batch.identity()

    def recorded(self, level: str, name: str, rows: slice = slice(None)) -> Any:
        """A column of "industry" or "firms", or of their truth. A firm's `group` and `exit` are codes."""
        return np.ascontiguousarray(self._tables[level if name in self._tables[level] else _TRUTH[level]][name][rows])

    def labelled(self, level: str, name: str, rows: slice = slice(None)) -> Any:
        """The same, with words for the codes."""
        values = self.recorded(level, name, rows)
        if level == "firms" and name in ("group", "exit"):
            return np.array(self.groups if name == "group" else EXITS, object)[values]
        return values

    def column(self, level: str, name: str) -> Any:
        if (level, name) not in self._columns:
            self._columns[level, name] = self.labelled(level, name)
        return self._columns[level, name]

    def columns(self, level: str, names: Any, first: int = 1, last: Any = None) -> Columns:
        """With those that say where each row is, for the quarters from `first` to each run's `last`."""
        columns = {name: self.column(level, name) for name in (*PLACE[level], *names)}
        inside = (columns["period"] >= first) & (
            columns["period"] <= (np.inf if last is None else last[columns["run"]])
        )
        return columns if inside.all() else {name: values[inside] for name, values in columns.items()}

    def parameter(self, key: str) -> Any:
        """A scenario key's value in each run, before any event changes it."""
        table, _, leaf = key.rpartition(".")
        for swept in (key, f"firms.*.{leaf}" if table.startswith("firms.") else key):
            if swept in self.identity:
                return self.identity[swept]
        value: Any = self.batch.base
        for part in key.split("."):
            value = value[part] if isinstance(value, dict) else getattr(value, part)
        return np.full(self.count, value)


def joined(firms: Columns, industry: Columns, names: dict[str, str]) -> Columns:
    """The firms' columns, with the industry's beside them. `names` maps the new names to the industry's."""
    if not names:
        return firms
    markets, periods = (int(industry[name].max(initial=0)) + 1 for name in ("market", "period"))

    def place(rows: Columns) -> Any:
        return (rows["run"] * markets + rows["market"]) * periods + rows["period"]

    rows = np.searchsorted(place(industry), place(firms))
    return firms | {name: industry[own][rows] for name, own in names.items()}
