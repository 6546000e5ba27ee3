"""Batches and their reducers on the way to a worker, and the Parquet that comes back."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from evoind_errors import RunError
from scenarios.execution.batch import Batch
from scenarios.execution.reducers import Reducer, Tables
from scenarios.storage.parquet import Parts, to_parquet
from scenarios.storage.versions import source_digest


class Piece(NamedTuple):
    """A task's runs in one block. They are simulated `at_once` at a time, which bounds the memory."""

    batch: Batch
    reducers: tuple[Reducer[Any], ...]
    at_once: int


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
    chunks = [
        _reduced(replace(batch, runs=batch.runs[start : start + at_once]), reducers)
        for batch, reducers, at_once in task.pieces
        for start in range(0, len(batch.runs), at_once)
    ]
    return {table: to_parquet([chunk[table] for chunk in chunks]) for table in chunks[0]}


def _reduced(batch: Batch, reducers: tuple[Reducer[Any], ...]) -> Tables:
    tables: Tables = defaultdict(dict)
    for reducer in reducers:
        for table, columns in reducer.reduce(batch).items():
            tables[table] |= columns
    return tables


def split(task: Task) -> list[Task]:
    size = 1 if len(task.runs) <= 16 else -(-len(task.runs) // 2)
    return [task.part(task.runs[start : start + size]) for start in range(0, len(task.runs), size)]
