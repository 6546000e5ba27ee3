"""Keeping a back end busy, and telling a run that crashes its worker from a failure of the machinery."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from evoind_errors import RESUME, RunError, log
from scenarios.execution.backends.base import Backend, Call, WorkerLost
from scenarios.execution.task import Task, perform, split
from scenarios.storage.parquet import Parts, join_parts

ATTEMPTS = 2  # for one run, with nothing else under way
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE)  # other signals come from the system
_SIGNALS = {-number: number.name for number in signal.Signals}


def dispatch(tasks: Iterator[Task], backend: Backend, finish: Callable[[Task, Parts], None]) -> None:
    """Only a few tasks are under way at a time, so memory does not grow with the sweep."""
    under_way: dict[Future[Parts], Task] = {}
    suspects: list[Task] = []
    while True:
        capacity = backend.capacity()
        while not suspects and len(under_way) < capacity and (task := next(tasks, None)):
            under_way[backend.submit(partial(perform, task))] = task
        if not under_way and not suspects:
            return
        for future in wait(under_way, timeout=0.5, return_when=FIRST_COMPLETED).done:
            task = under_way.pop(future)
            try:
                finish(task, backend.result(future))
            except WorkerLost:
                suspects.append(task)
        # Other tasks may have taken its memory or its worker, so a suspect is tried again alone.
        while suspects and not under_way:
            task = suspects.pop()
            _check_workers(task, backend)
            finish(task, _retry(task, backend))


def _check_workers(task: Task, backend: Backend) -> None:
    """Before a run is blamed, a worker must survive loading the task and writing its tables with no run made."""
    try:
        _watch(partial(task.give_up, "not tried"), backend)
    except WorkerLost as lost:
        raise RunError(f"Workers die even on a task with no run in it{_ending(lost.status)}. {RESUME}") from None


def _retry(task: Task, backend: Backend) -> Parts:
    """Try it again, and then in pieces, until a single run is to blame."""
    for _ in range(ATTEMPTS if len(task.runs) == 1 else 1):
        try:
            return _watch(partial(perform, task), backend)
        except WorkerLost as lost:
            status = lost.status
    if len(task.runs) > 1 and status is not None:
        return join_parts([_retry(piece, backend) for piece in split(task)])
    if status is None or (status < 0 and -status not in _CRASHES):
        raise RunError(
            f"The system killed the worker each time that it tried run {task.runs[0]} alone{_ending(status)}. "
            f"It does so when memory or walltime runs out: allow more, or use a smaller --batch-size. {RESUME}"
        )
    log.warning(f"Run {task.runs[0]} keeps crashing its worker{_ending(status)}, and is recorded as failed.")
    return task.give_up(
        f"The worker process died each of {ATTEMPTS} times that it tried this run alone{_ending(status)}, "
        "and survived a task with no run. A plugin or a library that it calls may have crashed."
    )


def _watch(call: Call, backend: Backend) -> Parts:
    future = backend.submit_watched(call)
    while not wait([future], timeout=0.5).done:
        backend.capacity()
    return backend.result(future)


def _ending(status: int | None) -> str:
    if status is None:
        return ""
    return f" (exit status {status})" if status >= 0 else f" (signal {_SIGNALS.get(status, -status)})"
