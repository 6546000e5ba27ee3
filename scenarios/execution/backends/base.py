from abc import ABC, abstractmethod
from concurrent.futures import Future

from scenarios.execution.task import Task
from scenarios.storage.parquet import Parts


class WorkerLost(Exception):
    """The process that held the task died, through the task's fault or not."""


class Backend(ABC):
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks to keep under way. It is asked often, and raises if waiting longer is of no use."""

    @abstractmethod
    def submit(self, task: Task) -> Future[Parts]: ...

    def result(self, future: Future[Parts]) -> Parts:
        """The parts of a finished task, or WorkerLost."""
        return future.result()

    @abstractmethod
    def close(self) -> None:
        """Stop, without waiting for tasks under way."""
