"""The one kind of job: blocks of runs, each with the reducers that turn them into tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from evoind_errors import InputError, suggest
from scenarios.execution.batch import Batch
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import BATCH_ROWS, Recorder, Reducer
from scenarios.execution.simulation import Simulation
from scenarios.execution.task import Piece, Task
from scenarios.storage.manifest import FORMAT, FORMAT_VERSION, Manifest, stamp
from scenarios.storage.versions import RESULT_VERSIONS, package_versions, source_digest
from simulator.batch import Engine
from simulator.recording import RECORD_LEVELS, Record

# About half a second of work: little is lost to an interruption, and the files stay few.
BATCH_FIRM_QUARTERS = {"compiled": 2_000_000, "mesa": 4_000}
USUAL_MOST_BATCHES = 20_000


@dataclass(frozen=True)
class Block:
    """Runs that share their reducers. With no simulation, the reducers draw data of their own, of so many `rows`."""

    reducers: tuple[Reducer[Any], ...]
    runs: int
    rows: int  # that one run holds in memory
    simulation: Simulation | None = None

    @classmethod
    def simulated(cls, simulation: Simulation, *reducers: Reducer[Any]) -> "Block":
        for reducer in reversed(reducers):  # entrants count when they come, since most candidates stay out
            if (rows := simulation.rows(reducer.record, reducer.every_quarter, entrants=False)) > reducer.most_rows:
                raise InputError(
                    f"One run could record {rows:,} rows, past the limit of {reducer.most_rows:,}. {reducer.mend}"
                )
        rows = max(simulation.rows(reducer.record, reducer.every_quarter) for reducer in reducers)
        return cls(reducers, simulation.runs, rows, simulation)

    def batch(self, runs: range, first_run: int = 0) -> Batch:
        if self.simulation is None:
            return Batch(runs=runs, first_run=first_run)
        record, columns = _record_level(self.reducers), _narrowed_columns(self.reducers)
        return replace(self.simulation.batch(runs), first_run=first_run, record=record, columns=columns)


def _record_level(reducers: Sequence[Reducer[Any]]) -> Record:
    return max((reducer.record for reducer in reducers), key=RECORD_LEVELS.index)


def _narrowed_columns(reducers: Sequence[Reducer[Any]]) -> dict[str, Collection[str]]:
    """The columns to record, of each table that no reducer needs whole."""
    narrowed: dict[str, Collection[str]] = {}
    for level, table in enumerate(RECORD_LEVELS[1:], 1):
        readers = [reducer for reducer in reducers if RECORD_LEVELS.index(reducer.record) >= level]
        if readers and all(table in reducer.columns for reducer in readers):
            narrowed[table] = {name for reducer in readers for name in reducer.columns[table]}
    return narrowed


class Job:
    """The runs of each block follow those of the last.

    `kind` is the manifest's `record`: a record level, or the name of other work, whose definition `about` then holds
    under that name. `about` has all that the manifest says of the work, and not of how it is cut up.
    """

    quick = False  # done sooner than a process would start

    def __init__(self, kind: str, blocks: Sequence[Block], code: UserCode, about: Mapping[str, Any]) -> None:
        self.kind, self.blocks, self.code, self._about = kind, list(blocks), code, about
        *self.first_runs, self.runs = accumulate((block.runs for block in blocks), initial=0)
        self.reducers = [reducer for block in blocks for reducer in block.reducers]
        self.simulations = [block.simulation for block in blocks if block.simulation]
        self.engine: Engine = "mesa" if any(each.engine == "mesa" for each in self.simulations) else "compiled"
        self._stored_rows = self.simulations[0].rows(kind) if kind in RECORD_LEVELS else 1

    def usual_batch_size(self) -> int:
        firm_quarters = max(simulation.firm_quarters for simulation in self.simulations)
        return max(BATCH_FIRM_QUARTERS[self.engine] // firm_quarters, self.runs // USUAL_MOST_BATCHES, 1)

    def batch_size(self, wanted: int | None = None, shards: int = 1) -> int:
        """It depends on nothing about the machine, so that shards agree on it."""
        rows = self._stored_rows
        fits_in_memory = max(BATCH_ROWS // rows, 1)
        if wanted is not None:
            return min(int(wanted), 20 * fits_in_memory if rows < BATCH_ROWS else 1)
        per_shard = -(-self.runs // (4 * shards)) if shards > 1 else fits_in_memory
        return min(self.usual_batch_size(), per_shard, fits_in_memory)

    def task(self, runs: range) -> Task:
        pieces = []
        for block, first in zip(self.blocks, self.first_runs, strict=True):
            if own := range(max(runs.start - first, 0), min(runs.stop - first, block.runs)):
                spooled = len(runs) == 1 and self._stored_rows > BATCH_ROWS
                pieces.append(Piece(block.batch(own, first), block.reducers, block.rows, spooled))
        return Task(runs, pieces, source_digest())

    def manifest(self, batch_size: int = 1, shards: int = 1) -> Manifest:
        columns: dict[str, dict[str, str]] = {"runs": {}}
        for reducer in self.blocks[0].reducers:
            for table, meanings in reducer.meanings().items():
                columns[table] = columns.get(table, {}) | meanings
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "runs": self.runs,
            "record": self.kind,
            "engine": self.engine,
            "batch_size": batch_size,
            "shards": shards,
            "plugins": {plugin.digest: plugin.name for plugin in self.code.plugins},
            "python_classes": [*self.code.given_classes, *self.code.given_functions],
            "result_versions": {name: RESULT_VERSIONS[name] for each in self.reducers for name in each.versions},
            "code": source_digest(),
            "versions": package_versions(),
            **self._about,
            "columns": columns,
        }
        return {"stamp": stamp(manifest)} | manifest


def recording_job(simulation: Simulation, record: Record, *more: Reducer[Any]) -> Job:
    """A scenario's runs, stored at a record level, with what `more` reducers make of them."""
    if record not in RECORD_LEVELS:
        raise InputError(f"record cannot be {record!r}. {suggest(str(record), RECORD_LEVELS)}")
    scenario = simulation.scenario
    about = {
        "name": scenario.name,
        "seed": scenario.run.seed,
        "points": simulation.design.points,
        "design_digest": simulation.design_digest(),
        "scenario": scenario.as_tree(),
    }
    return Job(record, [Block.simulated(simulation, Recorder(record, scenario.firms), *more)], simulation.code, about)
