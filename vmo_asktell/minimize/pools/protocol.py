"""What the asynchronous loop asks of a pool of workers, and what a pool may answer."""

import logging
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeAlias, TypeVar

logger = logging.getLogger("vmo_asktell")

T = TypeVar("T")

#: Whatever a pool knows an evaluation by, such as a future. It must be hashable.
Handle: TypeAlias = Any


class WorkerLost(Exception):
    """The worker died during an evaluation. If it does so every time, the point has failed."""


class Interrupted(Exception):
    """An evaluation was ended through no fault of its point, and may be submitted again."""


class Halted(RuntimeError):
    """The run cannot go on. Points stay pending, and the evaluations under way are waited for."""


class NotReady(Exception):
    """A result that was announced cannot be fetched yet. `wait` will announce it again."""


class Pool(ABC, Generic[T]):
    """Workers that carry out tasks of the type `T`. One thread makes all the calls."""

    #: How often a point is submitted before the death of its worker counts as its failure.
    max_attempts = 3
    #: Whether `end` works. Without it, there can be no time-out.
    can_end = False

    @abstractmethod
    def size(self) -> int:
        """How many evaluations to keep going just now."""

    @abstractmethod
    def submit(self, id_: int, task: T, retry: bool) -> Handle:
        """Start the task for the point with this id, or raise `Halted`.

        `retry` says that a worker has died with it before.
        """

    @abstractmethod
    def wait(self, seconds: float) -> list[Handle]:
        """The evaluations that have finished since the last call, waiting so long for the first."""

    @abstractmethod
    def collect(self, handle: Handle) -> Any:
        """What an evaluation that `wait` announced has returned.

        Raises:
            WorkerLost, Interrupted, Halted, NotReady: as their classes say.
        """

    @abstractmethod
    def close(self, unfinished: list[Handle]) -> None:
        """Give up these evaluations, and release what the pool has started."""

    def is_running(self, handle: Handle) -> bool:
        """False while an evaluation is queued or suspended, which is no part of its time."""
        return True

    def elapsed(self, handle: Handle) -> float | None:
        """The seconds for which it has run, if a scheduler keeps that: it may start it afresh."""
        return None

    def end(self, handle: Handle) -> None:
        """Begin to end one evaluation, with all that it has started.

        `wait` then announces it, and unless it finished after all, `collect` raises `WorkerLost`,
        with the evaluation's last words or with no text. One that has just finished is left be.
        """
        raise NotImplementedError

    def wind_down(self) -> None:
        """The run is about to close the pool: let the next `wait` announce all that it can."""

    def settled(self, handle: Handle) -> None:
        """The outcome of this evaluation is recorded, so what the pool kept of it may go."""

    def is_isolated(self) -> bool:
        """Whether a worker that dies was running just one task, so that the blame is clear."""
        return False

    def max_retries_at_once(self) -> int:
        """How many points whose worker died may run at the same time."""
        return self.size()
