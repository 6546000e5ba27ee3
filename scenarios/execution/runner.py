"""The one runner behind every job: it finds what a folder lacks, and simulates that."""

import tempfile
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path

from evoind_errors import InputError, log
from scenarios.definition.schema import Scenario
from scenarios.execution.backends.base import Backend
from scenarios.execution.backends.cluster import Dask
from scenarios.execution.backends.jobqueue import ClusterFile
from scenarios.execution.backends.local import InPlace, Processes, Threads, local_cores
from scenarios.execution.dispatch import dispatch
from scenarios.execution.job import Job, recording_job
from scenarios.execution.resuming import (
    first_difference,
    is_finished,
    made_by_this_code,
    record_continuation,
    runs_to_check,
)
from scenarios.execution.simulation import Simulation
from scenarios.execution.task import Task, perform
from scenarios.progress import progress
from scenarios.storage.claim import claim, commit, holds_other_results
from scenarios.storage.folder import Folder
from scenarios.storage.parquet import Parts
from scenarios.storage.results import Results
from scenarios.storage.shards import Shard, of_whole_array
from simulator.batch import Engine
from simulator.compilation import cache_folder, is_cached, require_jit, why_no_cache
from simulator.parameters import Group, Run

MAX_WORKERS = 1024


@dataclass(frozen=True)
class Placement:
    """Where and in what pieces a job runs. None of it changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: str | PathLike[str] | None = None
    shard: str | None = None
    batch_size: int | None = None
    wait: float | None = None

    def __post_init__(self) -> None:
        chosen = [f"--{name}" for name in ("scheduler", "cluster", "shard") if getattr(self, name) is not None]
        if len(chosen) > 1:
            raise InputError(f"{' and '.join(chosen)} are different ways to share out a sweep. Choose one.")
        if self.workers is not None and self.on_dask:
            raise InputError(f"--workers counts this machine's cores, which {chosen[0]} does not use. Leave it out.")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise InputError("--scheduler needs an address, as in tcp://HOST:8786.")
        for name, most in (("workers", MAX_WORKERS), ("batch_size", 10**9)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most):
                raise InputError(f"--{name.replace('_', '-')} must be a whole number from 1 to {most:,}, not {value}.")
        if self.wait is not None and not self.wait > 0:
            raise InputError(f"--wait must be above 0 seconds, not {self.wait}.")

    @property
    def on_dask(self) -> bool:
        return self.scheduler is not None or self.cluster is not None


def run_job(job: Job, out: str | PathLike[str] | None, placement: Placement, overwrite: bool = False) -> Results:
    """Without `out`, the results go to a temporary folder that lasts as long as they do."""
    shard = Shard.parse(of_whole_array(placement.shard, out))
    if out is None and shard.count > 1:
        raise InputError("A shard needs a folder to share with the others. Give `out`.")
    if out == "":
        raise InputError("--out is empty. Name a folder, or write . for this one.")
    cluster = None if placement.cluster is None else ClusterFile.read(Path(placement.cluster))
    temporary = tempfile.TemporaryDirectory(prefix="evoind-") if out is None else None
    path = Path(temporary.name if temporary else out or "").expanduser()
    manifest = job.manifest(job.batch_size(placement.batch_size, shard.count), shard.count)

    with claim(path, manifest, shard, overwrite) as folder:
        mine = shard.batches(folder)
        missing = [batch for batch in mine if not is_finished(folder, batch)]
        if not made_by_this_code(folder.manifest):
            _check_stored_runs(job, folder, placement.workers)
            if missing:
                record_continuation(folder)
        total, to_do = (sum(len(folder.runs_of(batch)) for batch in batches) for batches in (mine, missing))
        if to_do < total:
            log.info(f"{path} already has {total - to_do:,} of these {total:,} runs; {to_do:,} are left to do.")
        if missing:
            where = cluster or placement.scheduler
            backend = Dask(where, placement.wait) if where else _local(job, placement.workers, len(missing))
            with closing(backend), progress(total, "runs", total - to_do) as advance:

                def finish(task: Task, parts: Parts) -> None:
                    commit(folder, task.runs.start // folder.manifest["batch_size"], parts)
                    advance(len(task.runs))

                dispatch((job.task(folder.runs_of(batch)) for batch in missing), backend, finish)
    return Results(folder, temporary)


def _check_stored_runs(job: Job, folder: Folder, workers: int | None) -> None:
    runs, stored = runs_to_check(job, folder), Results(folder)

    def compare(task: Task, parts: Parts) -> None:
        if difference := first_difference(stored, task.runs, parts):
            raise holds_other_results(folder.path, [f"they were made by another version, and {difference}"])

    if runs:
        log.info(f"{folder.path} was made by other code. Checking the numbers of {len(runs):,} of its runs.")
        with closing(_local(job, workers, 1)) as backend:
            dispatch((job.task(range(run, run + 1)) for run in runs), backend, compare)


def _local(job: Job, workers: int | None, batches: int) -> Backend:
    count = min(int(workers or local_cores()), batches)
    compiles = bool(job.simulations) and announce_compilation(job.engine)
    if job.engine == "compiled" and not any(reducer.holds_gil for reducer in job.reducers):
        return Threads(count)
    # A process takes a second or two to start. A plugin gets one anyway, since it may crash.
    given = job.code.given_classes or job.code.given_functions
    if (count == 1 or (not workers and (given or job.quick))) and (given or not job.code.plugins):
        return InPlace()
    if compiles and cache_folder() is not None:
        perform(smallest_task(job.engine))  # compile once, rather than in every process
    return Processes(count)


def announce_compilation(engine: Engine) -> bool:
    require_jit()
    if is_cached(engine):
        return False
    if cache_folder() is None:
        log.warning(f"Compiling the model, as on every start: {why_no_cache()}")
    else:
        log.info("Compiling the model. It takes about a minute, and only this once.")
    return True


def smallest_task(engine: Engine) -> Task:
    group = Group(count=2, innovation_rd=0.0, imitation_rd=0.0, markup_weight=0.5)
    scenario = Scenario(name="smallest", run=Run(periods=4), firms={"any": group})
    return recording_job(Simulation(scenario, engine), "summary").task(range(1))
