"""The one runner behind `run` and `sweep`: it finds what a folder lacks, and simulates that."""

import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Protocol

from evoind_errors import InputError, log
from scenarios.execution.backends.base import Backend
from scenarios.execution.backends.cluster import ClusterFile, Dask
from scenarios.execution.backends.local import InPlace, Processes, Threads, local_cores
from scenarios.execution.dispatch import dispatch
from scenarios.execution.job import Job
from scenarios.execution.plugins import CustomFirms
from scenarios.execution.task import Task, Work, perform
from scenarios.progress import progress
from scenarios.storage.claim import Shard, claim, commit
from scenarios.storage.manifest import Manifest, code_identity
from scenarios.storage.parquet import Parts
from scenarios.storage.results import Results
from simulator.batch import Engine
from simulator.compilation import cache_folder, is_cached
from simulator.parameters import Group, Parameters, Run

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


class Plan(Protocol):
    """What the runner needs of a `Job`, or of a study's."""

    def batch_size(self, wanted: int | None = None, shards: int = 1) -> int: ...

    def manifest(self, batch_size: int, shards: int) -> Manifest: ...

    def task(self, runs: range) -> Work: ...


def run_job(job: Job, out: str | PathLike[str] | None, placement: Placement, overwrite: bool = False) -> Results:
    return run_plan(job, out, placement, overwrite, lambda batches: _local(job, placement.workers, batches))


def run_plan(
    job: Plan, out: str | PathLike[str] | None, placement: Placement, overwrite: bool, local: Callable[[int], Backend]
) -> Results:
    """`local` gives this machine's back end for so many batches.

    Without `out`, the results go to a temporary folder that lasts as long as they do.
    """
    shard = Shard.parse(placement.shard)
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
        missing = [batch for batch in mine if not folder.has(batch)]
        total, to_do = (sum(len(folder.runs_of(batch)) for batch in batches) for batches in (mine, missing))
        if to_do < total:
            log.info(f"{path} already has {total - to_do:,} of these {total:,} runs; {to_do:,} are left to do.")
        if missing:
            where = cluster or placement.scheduler
            backend = Dask(where, placement.wait) if where else local(len(missing))
            with closing(backend), progress(total, "runs", total - to_do) as advance:

                def finish(task: Work, parts: Parts) -> None:
                    commit(folder, task.runs.start // folder.manifest["batch_size"], parts)
                    advance(len(task.runs))

                dispatch((job.task(folder.runs_of(batch)) for batch in missing), backend, finish)
    return Results(folder, temporary)


def _local(job: Job, workers: int | None, batches: int) -> Backend:
    if job.engine == "mesa" and not job.custom.plugins and (workers == 1 or (job.custom.given and not workers)):
        announce_compilation(job.engine)
        return InPlace()
    count = min(int(workers or local_cores()), batches)
    if job.engine == "compiled":
        announce_compilation(job.engine)
        return Threads(count)
    return processes(count, job.engine)


def processes(count: int, engine: Engine) -> Backend:
    if announce_compilation(engine) and cache_folder() is not None:
        perform(_smallest_task(engine))  # compile once, rather than in every process
    return Processes(count)


def announce_compilation(engine: Engine) -> bool:
    if is_cached(engine):
        return False
    if cache_folder() is None:
        log.warning("Compiling the model, as on every start: no cache can be written. Set EVOIND_CACHE to a folder.")
    else:
        log.info("Compiling the model. It takes about a minute, and only this once.")
    return True


def _smallest_task(engine: Engine) -> Task:
    group = Group(count=2, innovation_rd=0.0, imitation_rd=0.0, markup_weight=0.5)
    base = Parameters(run=Run(periods=4), firms={"any": group})
    return Task(range(1), base, 0, {}, "summary", engine, CustomFirms(), code_identity())
