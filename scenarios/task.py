"""A stretch of runs as it travels to a worker, and the Parquet that comes back. It touches no disk."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import RunError
from scenarios.manifest import code_identity
from scenarios.plugins import CustomFirms
from scenarios.tables import Parts, to_parts
from simulator.batch import Engine, simulate
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import Record, Recording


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

    def split(self) -> list["Task"]:
        size = 1 if len(self.runs) <= 16 else -(-len(self.runs) // 2)
        return [replace(self, runs=self.runs[start : start + size]) for start in range(0, len(self.runs), size)]


def perform(task: Task) -> Parts:
    if task.code != code_identity():
        raise RunError(
            f"A worker has another version of evoind ({code_identity()}, not {task.code}). "
            "Install the same one everywhere."
        )
    identity = _identity(task)
    rows = identity["point"] - task.first_point
    recording = simulate(
        task.base, task.swept, rows, identity["replicate"], task.record, task.engine, task.custom.by_name()
    )
    return to_parts(recording, identity, list(task.base.firms), task.record)


def give_up(task: Task, reason: str) -> Parts:
    """The parts of a task whose runs all failed."""
    recording = Recording.empty(pack(task.base), np.zeros(len(task.runs), np.int64), "summary")
    recording.reasons = dict.fromkeys(range(len(task.runs)), reason)
    return to_parts(recording, _identity(task), list(task.base.firms), task.record)


def _identity(task: Task) -> dict[str, NDArray[Any]]:
    runs = np.arange(task.runs.start, task.runs.stop, dtype=np.int64)
    points, replicates = np.divmod(runs, task.base.run.replicates)
    swept = {key: values[points - task.first_point] for key, values in task.swept.items()}
    return {"run": runs, "point": points, "replicate": replicates} | swept
