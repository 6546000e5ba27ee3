"""Keeping a back end busy, and getting past runs that kill their worker."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from evoind_errors import log
from scenarios.execution.backends.base import Backend, WorkerLost
from scenarios.execution.task import Task, split
from scenarios.storage.parquet import Parts, join_parts

ATTEMPTS = 2  # for one run, with nothing else under way
_KILLER = (
    f"The worker process died each of {ATTEMPTS} times that it tried this run alone. "
    "The run may need more memory than there is, or a plugin may have crashed."
)


def dispatch(tasks: Iterator[Task], backend: Backend, finish: Callable[[Task, Parts], None]) -> None:
    """Only a few tasks are under way at a time, so memory does not grow with the sweep."""
    under_way: dict[Future[Parts], Task] = {}
    suspects: list[Task] = []
    while True:
        capacity = backend.capacity()
        while not suspects and len(under_way) < capacity and (task := next(tasks, None)):
            under_way[backend.submit(task)] = task
        if not under_way and not suspects:
            return
        for future in wait(under_way, timeout=0.5, return_when=FIRST_COMPLETED).done:
            task = under_way.pop(future)
            try:
                finish(task, backend.result(future))
            except WorkerLost:
                suspects.append(task)
        # A death takes innocent tasks with it. Only a task that dies alone is to blame.
        while suspects and not under_way:
            task = suspects.pop()
            finish(task, _alone(task, backend))


def _alone(task: Task, backend: Backend) -> Parts:
    for _ in range(ATTEMPTS if len(task.runs) == 1 else 1):
        future = backend.submit(task)
        while not wait([future], timeout=0.5).done:
            backend.capacity()
        try:
            return backend.result(future)
        except WorkerLost:
            continue
    if len(task.runs) > 1:
        return join_parts([_alone(piece, backend) for piece in split(task)])
    log.warning(f"Run {task.runs[0]} keeps killing its worker, and is recorded as failed.")
    return task.give_up(_KILLER)
