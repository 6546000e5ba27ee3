"""Reducers turn a batch of runs into the rows that are stored. They run in the worker, and only their rows travel."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Generic, TypeVar

from scenarios.execution.batch import Batch, SimulatedBatch
from scenarios.storage.tables import TABLES, column_meanings, stored_tables
from simulator.recording import Record

Tables = dict[str, dict[str, Any]]  # by table and column: a numpy or an Arrow array
Kind = TypeVar("Kind", bound=Batch)


class Reducer(ABC, Generic[Kind]):
    """Every table has a column `run`, and `runs` has a row for each. Several reducers may add columns to `runs`."""

    record: Record = "summary"  # what the simulation has to record for it
    columns: Mapping[str, Collection[str]] = {}  # of "industry" or "firms", if it needs only some
    versions: tuple[str, ...] = ("simulation", "analysis")  # the RESULT_VERSIONS that its numbers depend on
    every_quarter = False  # whatever run.record_every says
    holds_gil = False  # so that it needs processes, and not threads, to use several cores

    @abstractmethod
    def meanings(self) -> dict[str, dict[str, str]]:
        """Its tables, with what each column means."""

    @abstractmethod
    def reduce(self, batch: Kind) -> Tables:
        """A run's rows may not depend on which other runs are in the batch."""


class Recorder(Reducer[SimulatedBatch]):
    """Keeps each run's final outcomes, and its paths at the record level."""

    versions = ("simulation",)

    def __init__(self, record: Record, groups: Collection[str]) -> None:
        self.record, self._groups = record, list(groups)

    def meanings(self) -> dict[str, dict[str, str]]:
        meanings = column_meanings(self._groups)
        return {table: meanings[table] for table in TABLES[self.record]}

    def reduce(self, batch: SimulatedBatch) -> Tables:
        return stored_tables(batch.recording, batch.identity(), self._groups, self.record)
