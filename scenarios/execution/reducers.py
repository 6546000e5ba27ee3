"""Reducers turn a batch of runs into the rows that are stored. They run in the worker, and only their rows travel."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Generic, TypeVar

from evoind_errors import RESUME, InputError, RunError
from scenarios.execution.batch import Batch, SimulatedBatch
from scenarios.storage.parquet import Spool
from scenarios.storage.tables import TABLES, column_meanings, stored_paths, stored_runs
from simulator.recording import Flush, Record, Recording

MAX_ROWS_PER_RUN = 5_000_000
BATCH_ROWS = 100_000  # in a stored part, unless one run has more

Tables = dict[str, dict[str, Any]]  # by table and column: a numpy or an Arrow array
Kind = TypeVar("Kind", bound=Batch)


class Reducer(ABC, Generic[Kind]):
    """Every table has a column `run`, and `runs` has a row for each. Several reducers may add columns to `runs`."""

    record: Record = "summary"  # what the simulation has to record for it
    columns: Mapping[str, Collection[str]] = {}  # of "industry" or "firms", if it needs only some
    versions: tuple[str, ...] = ("simulation", "analysis")  # the RESULT_VERSIONS that its numbers depend on
    most_rows = MAX_ROWS_PER_RUN  # of one run
    mend = "Use fewer periods, markets or firms."  # for a run that has more
    every_quarter = False  # whatever run.record_every says
    holds_gil = False  # so that it needs processes, and not threads, to use several cores

    @abstractmethod
    def meanings(self) -> dict[str, dict[str, str]]:
        """Its tables, with what each column means."""

    @abstractmethod
    def reduce(self, batch: Kind) -> Tables:
        """A run's rows may not depend on which other runs are in the batch."""

    def too_many_rows(self, batch: Batch) -> InputError:
        run = batch.first_run + batch.runs.start
        return InputError(
            f"With its entrants, run {run} records over the limit of {self.most_rows:,} rows. {self.mend}"
        )


class Recorder(Reducer[SimulatedBatch]):
    """Keeps each run's final outcomes, and its paths at the record level."""

    versions = ("simulation",)
    mend = "Raise run.record_every, or record less with --record industry or --record summary."

    def __init__(self, record: Record, groups: Collection[str]) -> None:
        self.record, self._groups = record, list(groups)

    def meanings(self) -> dict[str, dict[str, str]]:
        meanings = column_meanings(self._groups)
        return {table: meanings[table] for table in TABLES[self.record]}

    def reduce(self, batch: SimulatedBatch) -> Tables:
        return self._tables(batch, batch.recording)

    def _tables(self, batch: SimulatedBatch, recording: Recording) -> Tables:
        runs = stored_runs(recording, batch.identity(), self._groups)
        return {"runs": runs} | stored_paths(recording, batch.first_run + batch.runs.start, self._groups, self.record)

    def spool(self, batch: SimulatedBatch, spools: dict[str, Spool]) -> Tables:
        """One large run, whose paths go into `spools` as they come."""
        run, written = batch.first_run + batch.runs.start, 0

        def write(recording: Recording) -> None:
            nonlocal written
            written += int(recording.filled.max())
            if written > self.most_rows:
                raise self.too_many_rows(batch)
            try:
                for table, columns in stored_paths(recording, run, self._groups, self.record).items():
                    spools.setdefault(table, Spool()).add(columns)
            except OSError as error:
                raise RunError(
                    f"Run {run} could not be written to {tempfile.gettempdir()}: {error.strerror or error}. Free some "
                    f"space there, or set TMPDIR to another folder. {RESUME}"
                ) from None

        recording = batch.simulate(Flush(BATCH_ROWS, write))
        if recording.reasons:  # a failed run leaves no rows
            spools.clear()
            return self._tables(batch, recording)
        write(recording)
        return {"runs": stored_runs(recording, batch.identity(), self._groups)}
