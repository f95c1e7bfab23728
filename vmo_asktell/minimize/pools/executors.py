"""Pools whose handles are futures, such as the one for any `concurrent.futures.Executor`."""

from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    Future,
)
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from vmo_asktell.minimize.pools.protocol import Pool, WorkerLost

Task: TypeAlias = Callable[[], Any]


class FuturePool(Pool[Task]):
    """A pool whose handles are futures, which announce themselves when they are done."""

    def __init__(self) -> None:
        self._finished: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def start(self, task: Task, retry: bool) -> Any:
        """Start a task, and return its future."""

    def submit(self, id_: int, task: Task, retry: bool) -> Any:
        future = self.start(task, retry)
        future.add_done_callback(self._finished.put)
        return future

    def wait(self, seconds: float) -> list[Any]:
        try:
            first = self._finished.get(timeout=seconds)
        except Empty:
            return []
        return [first, *(self._finished.get() for _ in range(self._finished.qsize()))]


class UsersExecutor(FuturePool):
    """Runs tasks on an executor that belongs to the user, and leaves it open."""

    def __init__(self, executor: Any, size: int) -> None:
        super().__init__()
        self._executor = executor
        self._size = size

    def size(self) -> int:
        return self._size

    def start(self, task: Task, retry: bool) -> Any:
        return self._executor.submit(task)

    def collect(self, future: Any) -> Any:
        return result_of(future, WorkerLost)

    def close(self, unfinished: list[Any]) -> None:
        for future in unfinished:
            future.cancel()


def result_of(future: Future[Any], if_broken: type[Exception]) -> Any:
    """A future's result. If its executor has broken, `if_broken` is raised with the cause."""
    try:
        return future.result()
    except BrokenExecutor as error:
        raise if_broken(_summary(error)) from error


def _summary(error: BaseException) -> str:
    """The cause in one line. A task that a worker cannot load shows only in the chained error."""
    lines = str(error.__cause__ or error).strip("'\"\n ").splitlines() or [type(error).__name__]
    return lines[-1] if error.__cause__ else " ".join(line for line in lines[:3] if line)
