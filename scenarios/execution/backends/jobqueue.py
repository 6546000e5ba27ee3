"""Dask workers as batch jobs, through dask-jobqueue: the cluster file, and the replacing of jobs that end."""

import importlib
import inspect
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evoind_errors import RESUME, InputError, RunError, log, suggest
from scenarios.definition.toml_files import read_toml

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
MAX_JOBS = 10_000
FRUITLESS_ROUNDS = 3  # how many times the jobs may all end without a finished task
CHECK_SECONDS = 10.0
RESTART_SECONDS = 30.0  # for a job to restart a worker that crashed
_NOT_KEYS = {"self", "job_kwargs", "base_class_kwargs", "n_workers", "job_cls", "scheduler", "scheduler_cls", "loop"}


def import_extra(module: str) -> Any:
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
    system: str
    kind: Any
    jobs: int
    options: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "ClusterFile":
        """`system` and `jobs` are ours. Every other key goes to dask-jobqueue as it is."""
        options = _underscored(read_toml(path))
        system, jobs = str(options.pop("system", "")).lower(), options.pop("jobs", 1)
        if system not in SYSTEMS:
            raise InputError(f'{path}: system must name the batch system, as in "slurm". {suggest(system, SYSTEMS)}')
        if type(jobs) is not int or not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"{path}: jobs must be a whole number from 1 to {MAX_JOBS:,}.")
        kind = getattr(import_extra("dask_jobqueue"), SYSTEMS[system])
        classes = [base for top in (kind, kind.job_cls) for base in top.__mro__ if "jobqueue" in base.__module__]
        known = {name for each in classes for name in inspect.signature(each.__init__).parameters} - _NOT_KEYS
        for key in options.keys() - known:
            raise InputError(f"{path}: {key} is not a known key. {suggest(key, ['system', 'jobs', *sorted(known)])}")
        file = cls(path, system, kind, jobs, options)
        for key, example in (("cores", "8"), ("memory", '"4GB"')):
            if not file.setting(key):
                raise InputError(f"{path} needs {key} for each job, as in {key} = {example}.")
        return file

    def setting(self, key: str) -> Any:
        return self.options.get(key) or self._site_setting(key)

    def _site_setting(self, key: str) -> Any:
        """From jobqueue.yaml."""
        section = self.options.get("config_name", self.system)
        return import_extra("dask").config.get(f"jobqueue.{section}.{key}", None)

    def arguments(self) -> dict[str, Any]:
        """For dask-jobqueue. An argument replaces the site's setting, so the two that we pass start from it."""
        scheduler = _underscored(self._site_setting("scheduler_options") or {})
        scheduler |= _underscored(self.options.get("scheduler_options", {}))
        if not scheduler.keys() & {"dashboard", "dashboard_address"}:
            scheduler |= {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        python = f"{self.setting('python') or sys.executable} -P"  # or a user's random.py would hide Python's
        return self.options | {"scheduler_options": scheduler, "python": python}


def _underscored(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


class Jobs:
    """A cluster file's jobs, kept at their number."""

    def __init__(self, file: ClusterFile) -> None:
        self._file = file
        self.cluster: Any = None
        self.fruitless = 0  # jobs that have ended since a task last finished
        self._last_connected: dict[str, float] = {}  # by job id
        self._checked = time.monotonic()

    def submit(self) -> None:
        """Submit as many as are lacking."""
        try:
            self.cluster = self.cluster or self._file.kind(**self._file.arguments())
            self.cluster.scale(jobs=self._file.jobs)
            self.cluster.sync(self._submitted)
        except FileNotFoundError as error:
            raise InputError(
                f"{self._file.path}: {error.filename} is not on this machine. Run on a login node."
            ) from None
        except Exception as error:
            raise InputError(
                f"{self._file.path}: the jobs could not be submitted: {' '.join(str(error).split())[-600:]} "
                'If the site refuses a directive, drop it, as in job_directives_skip = ["--mem"].'
            ) from None

    async def _submitted(self) -> None:
        """Left alone, dask-jobqueue only logs a refused job, and then waits for it."""
        await self.cluster
        for job in list(self.cluster.workers.values()):
            await job

    def replace_ended(self) -> None:
        ended = self._ended()
        if not ended:
            return
        self.fruitless += len(ended)
        if self.fruitless >= FRUITLESS_ROUNDS * self._file.jobs:
            raise RunError(
                f"{self.fruitless} jobs in a row ended without finishing a task. {self._last_log()}Mend what stops "
                f"them, or raise walltime or memory in {self._file.path}. {RESUME}"
            )
        log.info(f"{len(ended)} of the {self._file.jobs} jobs ended. Submitting again.")
        self.cluster.sync(self.cluster.scale_down, ended)
        self.submit()

    def _ended(self) -> list[str]:
        """The jobs whose workers have left for good, or that Slurm no longer lists."""
        now, jobs = time.monotonic(), dict(self.cluster.workers)
        workers = {str(worker.name) for worker in list(self.cluster.scheduler.workers.values())}
        connected = workers | {name.rpartition("-")[0] for name in workers}  # a job's several workers are numbered
        self._last_connected |= {job.job_id: now for name, job in jobs.items() if name in connected}
        if now - self._checked < CHECK_SECONDS:
            return []
        self._checked = now
        absent = {name: job.job_id for name, job in jobs.items() if name not in connected}
        queued = _slurm_queue() if absent and self._file.system == "slurm" else None
        return [name for name in list(self.cluster.worker_spec) if name not in jobs] + [
            name
            for name, job_id in absent.items()
            if now - self._last_connected.get(job_id, now) > RESTART_SECONDS
            or (queued is not None and job_id not in queued)
        ]

    def _last_log(self) -> str:
        folder = Path(self._file.setting("log_directory") or ".")
        for job in list(self.cluster.workers.values()):
            for path in sorted(folder.glob(f"*[-.oe]{job.job_id}.*")):
                with suppress(OSError, IndexError):
                    return f'{path} ends with "{path.read_text(errors="replace").strip().splitlines()[-1][:300]}". '
        return "See their logs. "

    def close(self) -> None:
        """Dask cancels the jobs, and then objects to any that never started."""
        if self.cluster is not None:
            self.cluster.shutdown_on_close = False  # or it would try again, and wait, as Python exits
            with suppress(Exception):
                self.cluster.close(timeout=60)


def _slurm_queue() -> set[str] | None:
    """The ids of the user's jobs that are waiting or running, or None if Slurm does not say."""
    command = ["squeue", "--me", "--all", "--noheader", "--format=%A"]
    try:
        return set(subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.split())
    except (OSError, subprocess.SubprocessError):
        return None
