"""Dask: a scheduler that is already running, or workers started as batch jobs."""

import logging
import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from typing import Any

from evoind_errors import RESUME, InputError, RunError, log, one_line
from scenarios.execution.backends.base import Backend, Call, WorkerLost
from scenarios.execution.backends.jobqueue import ClusterFile, Jobs, import_extra
from scenarios.execution.backends.worker import call_in_new_process, call_packed, pack
from scenarios.storage.parquet import Parts

SCHEDULER_WAIT, QUEUE_WAIT = 60.0, 1800.0
# evoind comes first, or a user's scenarios.py would be imported. The working folder's modules come last.
_PREPARE = """
import sys
if "" not in sys.path:
    sys.path.append("")
import evoind
"""


class _CalledOnLoading:
    """Its pickle, when loaded, calls the function. So Dask itself sees only bytes, and imports nothing of ours."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class Dask(Backend):
    def __init__(self, where: str | ClusterFile, wait: float | None) -> None:
        distributed = import_extra("distributed")
        self._killed = distributed.KilledWorker
        self._jobs = Jobs(where) if isinstance(where, ClusterFile) else None
        self._wait = wait or (QUEUE_WAIT if self._jobs else SCHEDULER_WAIT)
        self._threads, self._counted, self._last_seen = 0, -float("inf"), time.monotonic()
        with ExitStack() as closing:
            # They log, with tracebacks, what we explain.
            for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
                closing.callback(logging.getLogger(name).setLevel, logging.getLogger(name).level)
                logging.getLogger(name).setLevel(logging.CRITICAL)
            if self._jobs:
                closing.callback(self._jobs.close)
                self._jobs.submit()
            target = self._jobs.cluster if self._jobs else where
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
                raise RunError(f"The connection to the Dask scheduler was lost. {RESUME}") from None
            self._counted = now
            if self._jobs:
                self._jobs.replace_ended()
        if self._threads:
            self._last_seen = now
        elif now - self._last_seen > self._wait:
            causes = (
                "The jobs may still be queued, may have failed (see their logs), or may be unable to reach this "
                "machine (set interface in the cluster file)"
                if self._jobs
                else "Start some with `dask worker ADDRESS`"
            )
            raise RunError(
                f"No Dask worker has been connected for {self._wait:g} s. {causes}; or raise --wait. {RESUME}"
            )
        return 3 * self._threads + 1

    def submit(self, call: Call) -> Future[Parts]:
        return self._send(call_packed, call)

    def submit_watched(self, call: Call) -> Future[Parts]:
        """Dask does not say why a worker died, so the worker makes the call in a process of its own."""
        return self._send(call_in_new_process, call)

    def _send(self, caller: Callable[[bytes], Parts], call: Call) -> Future[Parts]:
        steps = pickle.dumps([_CalledOnLoading(exec, _PREPARE, {}), _CalledOnLoading(caller, pack(call))])
        try:
            return self._pool.submit(pickle.loads, steps)
        except Exception as error:
            raise RunError(f"Dask did not take a task: {error}. {RESUME}") from None

    def result(self, future: Future[Any]) -> Parts:
        try:
            _, parts = future.result()
        except self._killed as error:
            raise WorkerLost from error
        except (InputError, RunError, WorkerLost, MemoryError):
            raise
        except CancelledError:
            raise RunError(f"The Dask scheduler cancelled the work, or was lost. {RESUME}") from None
        except Exception as error:
            raise RunError(
                f"Dask could not run a task: {one_line(error)}. The workers need the same evoind as this machine. "
                f"{RESUME}"
            ) from None
        if self._jobs:
            self._jobs.fruitless = 0
        return parts

    def close(self) -> None:
        with suppress(Exception):
            self._closing.close()
