"""This machine's cores: threads for compiled rules, which release the GIL, and processes for rules in Python."""

import os
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pickle import PicklingError

import loky

from evoind_errors import InputError
from scenarios.execution.backends.base import Backend, WorkerLost
from scenarios.execution.task import Task, perform
from scenarios.storage.parquet import Parts


def local_cores() -> int:
    """The cores that this process may use, within a container's or a batch job's limits."""
    return int(loky.cpu_count())


class InPlace(Backend):
    """The caller's own thread, where a debugger and a class's side effects work."""

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> Future[Parts]:
        future: Future[Parts] = Future()
        future.set_result(perform(task))
        return future

    def close(self) -> None:
        pass


class Threads(Backend):
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers)

    def capacity(self) -> int:
        return self._workers + 1 + self._workers // 4

    def submit(self, task: Task) -> Future[Parts]:
        return self._pool.submit(perform, task)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class Processes(Backend):
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = self._start()

    def _start(self) -> loky.ProcessPoolExecutor:
        # Each worker has a core, so a linear algebra library's own threads would only get in the way.
        alone = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        return loky.ProcessPoolExecutor(self._workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=alone)

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, task: Task) -> Future[Parts]:
        try:
            return self._pool.submit(perform, task)  # type: ignore[no-any-return]
        except loky.BrokenProcessPool:
            self.close()
            self._pool = self._start()
            return self._pool.submit(perform, task)  # type: ignore[no-any-return]

    def result(self, future: Future[Parts]) -> Parts:
        try:
            return future.result()
        except PicklingError:
            raise InputError(
                "A class or a function of yours cannot be sent to other processes. Use workers=1."
            ) from None
        except loky.BrokenProcessPool as error:
            raise WorkerLost from error

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.dup2(2, 1)  # a plugin's prints must not land in --json
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
