"""Batches and their reducers on the way to a worker, and the Parquet that comes back."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from evoind_errors import RunError
from scenarios.execution.batch import Batch, SimulatedBatch
from scenarios.execution.reducers import Recorder, Reducer, Tables
from scenarios.storage.parquet import Parts, Spool, to_parquet
from scenarios.storage.versions import source_digest
from simulator.recording import Flush, Recording

ROWS_AT_ONCE = 400_000  # in a worker's memory, unless a reducer needs the whole of a larger run


class Piece(NamedTuple):
    """A task's runs in one block."""

    batch: Batch
    reducers: tuple[Reducer[Any], ...]
    rows: int  # the most that one run can hold in memory
    spooled: bool = False  # it is one run, whose recorded paths are written out as they come


@dataclass(frozen=True)
class Task:
    runs: range
    pieces: list[Piece]
    source: str  # the source digest of the machine that made it

    def part(self, runs: range) -> "Task":
        pieces = (piece._replace(batch=piece.batch.within(runs)) for piece in self.pieces)
        return replace(self, runs=runs, pieces=[piece for piece in pieces if piece.batch.runs])

    def give_up(self, reason: str) -> Parts:
        """The parts that say that all its runs failed."""
        pieces = [piece._replace(batch=replace(piece.batch, failure=reason)) for piece in self.pieces]
        return perform(replace(self, pieces=pieces))


def perform(task: Task) -> Parts:
    if task.source != source_digest():
        raise RunError(
            f"A worker has another version of evoind (source {source_digest()}, not {task.source}). "
            "Install the same one everywhere."
        )
    chunks, spools = [], dict[str, Spool]()
    for piece in task.pieces:
        runs, at_once = piece.batch.runs, max(ROWS_AT_ONCE // piece.rows, 1)
        for start in range(0, len(runs), at_once):
            chunks.append(_reduced(replace(piece.batch, runs=runs[start : start + at_once]), piece, spools))
    return {table: to_parquet([chunk[table] for chunk in chunks]) for table in chunks[0]} | spools


def _reduced(batch: Any, piece: Piece, spools: dict[str, Spool]) -> Tables:
    tables: Tables = defaultdict(dict)
    large = isinstance(batch, SimulatedBatch) and (piece.spooled or piece.rows > ROWS_AT_ONCE)
    for reducer in piece.reducers:
        own = _alone(batch, reducer) if large else batch
        reduced = reducer.spool(own, spools) if piece.spooled and isinstance(reducer, Recorder) else reducer.reduce(own)
        for table, columns in reduced.items():
            tables[table] |= columns
    return tables


def _alone(batch: SimulatedBatch, reducer: Reducer[Any]) -> SimulatedBatch:
    """A large run is simulated for each reducer, with only what that one needs."""

    def stop(_: Recording) -> None:
        raise reducer.too_many_rows(batch)

    return replace(batch, record=reducer.record, columns=reducer.columns, limit=Flush(reducer.most_rows + 1, stop))


def split(task: Task) -> list[Task]:
    size = 1 if len(task.runs) <= 16 else -(-len(task.runs) // 2)
    return [task.part(task.runs[start : start + size]) for start in range(0, len(task.runs), size)]
