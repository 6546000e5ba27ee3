"""Consecutive runs, as a worker gets them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from scenarios.execution.plugins import UserCode
from simulator.batch import Engine, simulate
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import Flush, Record, Recording


@dataclass(frozen=True, kw_only=True)
class Batch:
    """`runs` count from the start of their block, which is the job's run `first_run`."""

    runs: range
    first_run: int = 0
    failure: str = ""  # why all the runs count as failed, without being tried

    def identity(self) -> dict[str, NDArray[Any]]:
        """Each run's id, point, replicate and swept values."""
        runs = np.arange(self.runs.start, self.runs.stop, dtype=np.int64)
        return {"run": runs + self.first_run, "point": 0 * runs, "replicate": runs}

    def within(self, runs: range) -> Self:
        """Those of its runs that are among these of the job."""
        start, stop = runs.start - self.first_run, runs.stop - self.first_run
        return replace(self, runs=range(max(start, self.runs.start), min(stop, self.runs.stop)))


@dataclass(frozen=True, kw_only=True)
class SimulatedBatch(Batch):
    base: Parameters
    first_point: int
    swept: dict[str, NDArray[Any]]  # from the first point on
    engine: Engine
    code: UserCode
    record: Record = "summary"
    columns: Mapping[str, Collection[str]] = field(default_factory=dict)  # of a table that is not needed whole
    limit: Flush | None = None  # stops a run that outgrows the memory allowed

    def identity(self) -> dict[str, NDArray[Any]]:
        identity = super().identity()
        points, replicates = np.divmod(identity["replicate"], self.base.run.replicates)
        swept = {key: values[points - self.first_point] for key, values in self.swept.items()}
        return identity | {"point": points, "replicate": replicates} | swept

    def setting(self, key: str, value: Any) -> Self:
        """The same draws, with another value of a key at every point."""
        points = max(map(len, self.swept.values()), default=self.runs.stop // self.base.run.replicates + 1)
        return replace(self, swept=self.swept | {key: np.full(points, value)})

    def every_quarter(self) -> Self:
        """The same runs, with no quarter left out of their recording."""
        every = self.swept.get("run.record_every", self.base.run.record_every)
        return self if np.all(every == 1) else self.setting("run.record_every", 1)

    @cached_property
    def recording(self) -> Recording:
        """Simulated once, for all the reducers."""
        return self.simulate(self.limit)

    def simulate(self, flush: Flush | None) -> Recording:
        if self.failure:
            recording = Recording.empty(pack(self.base), np.zeros(len(self.runs), np.int64), "summary")
            recording.reasons = dict.fromkeys(range(len(self.runs)), self.failure)
            return recording
        points, replicates = np.divmod(np.arange(self.runs.start, self.runs.stop), self.base.run.replicates)
        rows, classes = points - self.first_point, self.code.firm_classes()
        return simulate(self.base, self.swept, rows, replicates, self.record, self.engine, classes, self.columns, flush)
