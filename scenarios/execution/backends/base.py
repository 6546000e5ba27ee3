from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future

from scenarios.storage.parquet import Parts

Call = Callable[[], Parts]


class WorkerLost(Exception):
    """The process that held a call died. `status` is its exit status, minus a signal's number, or None if unknown."""

    def __init__(self, status: int | None = None) -> None:
        super().__init__(status)
        self.status = status


class Backend(ABC):
    @abstractmethod
    def capacity(self) -> int:
        """How many calls to keep under way. It is asked often, and raises if waiting longer is of no use."""

    @abstractmethod
    def submit(self, call: Call) -> Future[Parts]: ...

    def submit_watched(self, call: Call) -> Future[Parts]:
        """Submit so that the exit status is known if the call kills its process, even if that is slower."""
        return self.submit(call)

    def result(self, future: Future[Parts]) -> Parts:
        """The parts of a finished call, or WorkerLost."""
        return future.result()

    @abstractmethod
    def close(self) -> None:
        """Stop, without waiting for calls under way."""
