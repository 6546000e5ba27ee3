"""A stretch of runs as it travels to a worker, and the Parquet that comes back. It touches no disk."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from evoind_errors import RunError
from scenarios.execution.plugins import CustomFirms
from scenarios.storage.manifest import code_identity
from scenarios.storage.parquet import Parts
from scenarios.storage.tables import to_parts
from simulator.batch import Engine, simulate
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import Record, Recording


class Work(Protocol):
    """What a back end can do: a scenario's `Task`, or a study's."""

    @property
    def runs(self) -> range: ...

    @property
    def code(self) -> str:
        """The `code_identity` of the machine that made it."""

    def carry_out(self) -> Parts: ...

    def give_up(self, reason: str) -> Parts:
        """The parts that say that all its runs failed."""

    def part(self, runs: range) -> "Work": ...


@dataclass(frozen=True)
class Task:
    runs: range
    base: Parameters
    first_point: int
    swept: dict[str, NDArray[Any]]  # from the first point on
    record: Record
    engine: Engine
    custom: CustomFirms
    code: str

    def part(self, runs: range) -> "Task":
        return replace(self, runs=runs)

    def identity(self) -> dict[str, NDArray[Any]]:
        """Each run's id, point, replicate and swept values."""
        runs = np.arange(self.runs.start, self.runs.stop, dtype=np.int64)
        points, replicates = np.divmod(runs, self.base.run.replicates)
        swept = {key: values[points - self.first_point] for key, values in self.swept.items()}
        return {"run": runs, "point": points, "replicate": replicates} | swept

    def recording(self) -> Recording:
        points, replicates = np.divmod(np.arange(self.runs.start, self.runs.stop), self.base.run.replicates)
        rows, classes = points - self.first_point, self.custom.by_name()
        return simulate(self.base, self.swept, rows, replicates, self.record, self.engine, classes)

    def carry_out(self) -> Parts:
        return to_parts(self.recording(), self.identity(), list(self.base.firms), self.record)

    def give_up(self, reason: str) -> Parts:
        recording = Recording.empty(pack(self.base), np.zeros(len(self.runs), np.int64), "summary")
        recording.reasons = dict.fromkeys(range(len(self.runs)), reason)
        return to_parts(recording, self.identity(), list(self.base.firms), self.record)


def perform(task: Work) -> Parts:
    if task.code != code_identity():
        raise RunError(
            f"A worker has another version of evoind ({code_identity()}, not {task.code}). "
            "Install the same one everywhere."
        )
    return task.carry_out()


def split(task: Work) -> list[Work]:
    size = 1 if len(task.runs) <= 16 else -(-len(task.runs) // 2)
    return [task.part(task.runs[start : start + size]) for start in range(0, len(task.runs), size)]
