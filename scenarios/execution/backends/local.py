"""This machine's cores: threads for compiled rules, which release the GIL, and processes for rules in Python."""

from concurrent.futures import Future, ThreadPoolExecutor
from queue import LifoQueue

import loky

from scenarios.execution.backends.base import Backend, Call
from scenarios.execution.backends.worker import Worker, pack
from scenarios.storage.parquet import Parts


def local_cores() -> int:
    """The cores that this process may use, within a container's or a batch job's limits."""
    return int(loky.cpu_count())


class InPlace(Backend):
    """The caller's own thread, where a debugger and a class's side effects work."""

    def capacity(self) -> int:
        return 1

    def submit(self, call: Call) -> Future[Parts]:
        future: Future[Parts] = Future()
        future.set_result(call())
        return future

    def close(self) -> None:
        pass


class Threads(Backend):
    def __init__(self, workers: int) -> None:
        self._count = workers
        self._pool = ThreadPoolExecutor(workers)

    def capacity(self) -> int:
        return self._count + 1 + self._count // 4

    def submit(self, call: Call) -> Future[Parts]:
        return self._pool.submit(call)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class Processes(Threads):
    """Each thread hands its call to an idle worker process, and waits."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._workers = [Worker() for _ in range(workers)]
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, call: Call) -> Future[Parts]:
        return self._pool.submit(self._hand_over, pack(call))

    def _hand_over(self, packed: bytes) -> Parts:
        worker = self._idle.get()
        try:
            return worker.call(packed)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        super().close()
        for worker in self._workers:
            worker.close()
