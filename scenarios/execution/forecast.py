"""What a job will cost, from trial batches taken all over its design."""

import time
from dataclasses import dataclass, replace

import numpy as np

from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.job import BATCH_FIRM_QUARTERS, Job
from scenarios.execution.runner import announce_compilation
from scenarios.execution.task import Task, perform

TRIALS = 6


@dataclass(frozen=True)
class Forecast:
    runs: int
    core_seconds: float
    disk_bytes: int


def forecast(job: Job, batch_size: int) -> Forecast:
    announce_compilation(job.engine)
    (simulation,) = job.simulations
    batches = -(-job.runs // batch_size)
    size = min(batch_size, job.batch_size(), job.runs)
    # One run can take hours, so a trial then stops early and is scaled up.
    part = min(2 * BATCH_FIRM_QUARTERS[job.engine] / simulation.firm_quarters, 1.0)
    perform(_shortened(job.task(range(1)), 0.0))  # loads the compiled code

    trials = min(TRIALS, batches)
    seconds = stored = 0.0
    for trial in range(trials):
        start = int((job.runs - size) * (trial + 0.5) / trials)
        task = _shortened(job.task(range(start, start + size)), part)
        began = time.perf_counter()
        parts = perform(task)
        seconds += (time.perf_counter() - began) / part
        stored += sum(len(content) / (1 if table == "runs" else part) for table, content in parts.items())
    scale = job.runs / (trials * size)
    return Forecast(job.runs, seconds * scale, int(stored * scale))


def _shortened(task: Task, part: float) -> Task:
    if part == 1.0:
        return task
    (piece,) = task.pieces
    batch = piece.batch
    assert isinstance(batch, SimulatedBatch)
    periods = (batch if "run.periods" in batch.swept else batch.setting("run.periods", batch.base.run.periods)).swept
    shorter = periods | {"run.periods": np.maximum(np.rint(periods["run.periods"] * part), 1).astype(np.int64)}
    return replace(task, pieces=[piece._replace(batch=replace(batch, swept=shorter))])
