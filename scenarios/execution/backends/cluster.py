"""Dask: a scheduler that is already running, or workers started as batch jobs through dask-jobqueue."""

import importlib
import inspect
import logging
import pickle
import time
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evoind_errors import InputError, RunError, log, suggest
from scenarios.definition.toml_files import read_toml
from scenarios.execution.backends.base import Backend, WorkerLost
from scenarios.execution.task import Task, perform
from scenarios.storage.parquet import Parts

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
SCHEDULER_WAIT, QUEUE_WAIT = 60.0, 1800.0
MAX_JOBS = 10_000
_RESUME = "Finished runs are kept, and the same command does the rest."


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            "Clusters need Dask. In evoind's source folder: pip install '.[cluster]'; or, from anywhere: "
            "pip install 'dask[distributed]' dask-jobqueue"
        ) from None


@dataclass(frozen=True)
class ClusterFile:
    path: Path
    kind: Any
    jobs: int
    options: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "ClusterFile":
        """`system` and `jobs` are ours. Every other key goes to dask-jobqueue as it is."""
        options = {key.replace("-", "_"): value for key, value in read_toml(path).items()}
        system, jobs = str(options.pop("system", "")).lower(), options.pop("jobs", 1)
        if system not in SYSTEMS:
            raise InputError(f'{path}: system must name the batch system, as in "slurm". {suggest(system, SYSTEMS)}')
        if type(jobs) is not int or not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"{path}: jobs must be a whole number from 1 to {MAX_JOBS:,}.")
        kind = getattr(_extra("dask_jobqueue"), SYSTEMS[system])
        takers = [taker for top in (kind, kind.job_cls) for taker in top.__mro__ if "jobqueue" in taker.__module__]
        known = {name for taker in takers for name in inspect.signature(taker.__init__).parameters}
        known -= {
            "self",
            "job_kwargs",
            "base_class_kwargs",
            "n_workers",
            "job_cls",
            "scheduler",
            "scheduler_cls",
            "loop",
        }
        for key in options:
            if key not in known:
                raise InputError(
                    f"{path}: {key} is not a known key. {suggest(key, ['system', 'jobs', *sorted(known)])}"
                )
        for key, example in (("cores", "8"), ("memory", '"4GB"')):
            if not (options.get(key) or _extra("dask").config.get(f"jobqueue.{system}.{key}", None)):
                raise InputError(f"{path} needs {key} for each job, as in {key} = {example}.")
        return cls(path, kind, jobs, options)

    def start(self, closing: ExitStack) -> Any:
        try:
            scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | self.options.get(
                "scheduler_options", {}
            )
            cluster = self.kind(**self.options | {"scheduler_options": scheduler})
            closing.callback(_close_quietly, cluster)
            cluster.scale(jobs=self.jobs)
            cluster.sync(_submitted, cluster)
        except FileNotFoundError as error:
            raise InputError(f"{self.path}: {error.filename} is not on this machine. Run on a login node.") from None
        except Exception as error:
            raise InputError(
                f"{self.path}: the jobs could not be submitted: {' '.join(str(error).split())[-600:]} "
                'If the site refuses a directive, drop it, as in job_directives_skip = ["--mem"].'
            ) from None
        return cluster


async def _submitted(cluster: Any) -> None:
    """Left alone, dask-jobqueue only logs a refused job, and then waits for it."""
    await cluster
    for job in list(cluster.workers.values()):
        await job


def _close_quietly(cluster: Any) -> None:
    """It cancels the jobs, and then objects to any that never started."""
    cluster.shutdown_on_close = False  # or it would try again, and wait, as Python exits
    with suppress(Exception):
        cluster.close(timeout=60)


def _perform_packed(task: bytes) -> Parts:
    return perform(pickle.loads(task))


class Dask(Backend):
    def __init__(self, where: str | ClusterFile, wait: float | None) -> None:
        distributed = _extra("distributed")
        self._killed = distributed.KilledWorker
        self._pack = _extra("cloudpickle").dumps  # as bytes, so that Dask does not search a task for futures
        self._own_jobs = isinstance(where, ClusterFile)
        self._wait = wait or (QUEUE_WAIT if self._own_jobs else SCHEDULER_WAIT)
        self._threads, self._counted, self._last_seen = 0, -float("inf"), time.monotonic()
        with ExitStack() as closing:
            # They log, with tracebacks, what we explain.
            for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
                closing.callback(logging.getLogger(name).setLevel, logging.getLogger(name).level)
                logging.getLogger(name).setLevel(logging.CRITICAL)
            target = where.start(closing) if isinstance(where, ClusterFile) else where
            try:
                self._client = distributed.Client(target, timeout=min(self._wait, 20), set_as_default=False)
            except Exception as error:
                raise InputError(
                    f"No Dask scheduler answers at {target}: {error}. Check the address, as in tcp://HOST:8786."
                ) from None
            closing.callback(self._client.close)
            self._pool = self._client.get_executor(pure=False)
            if not self._client.nthreads():
                log.info(f"Waiting up to {self._wait:g} s for a worker.")
            self._closing = closing.pop_all()

    def capacity(self) -> int:
        now = time.monotonic()
        if now - self._counted > 1:
            try:
                self._threads = sum(self._client.sync(self._client.scheduler.ncores, callback_timeout=120).values())
            except Exception:
                raise RunError(f"The connection to the Dask scheduler was lost. {_RESUME}") from None
            self._counted = now
        if self._threads:
            self._last_seen = now
        elif now - self._last_seen > self._wait:
            causes = (
                "The jobs may still be queued, may have failed (see their logs), or may be unable to reach this "
                "machine (set interface in the cluster file)"
                if self._own_jobs
                else "Start some with `dask worker ADDRESS`"
            )
            raise RunError(
                f"No Dask worker has been connected for {self._wait:g} s. {causes}; or raise --wait. {_RESUME}"
            )
        return 3 * self._threads + 1

    def submit(self, task: Task) -> Future[Parts]:
        try:
            return self._pool.submit(_perform_packed, self._pack(task))  # type: ignore[no-any-return]
        except Exception as error:
            raise RunError(f"Dask did not take a task: {error}. {_RESUME}") from None

    def result(self, future: Future[Parts]) -> Parts:
        try:
            return future.result()
        except self._killed as error:
            raise WorkerLost from error
        except (InputError, RunError):
            raise
        except CancelledError:
            raise RunError(f"The Dask scheduler cancelled the work, or was lost. {_RESUME}") from None
        except Exception as error:
            raise RunError(
                f"Dask could not run a task: {type(error).__name__}: {' '.join(str(error).split())[:300]}. "
                f"The scheduler and the workers need the same evoind as this machine. {_RESUME}"
            ) from None

    def close(self) -> None:
        with suppress(Exception):
            self._closing.close()
