"""The asynchronous loop: a worker that finishes gets new work at once.

It serves `mesh_minimize` and the command's `run` alike. The workers may be threads, processes, a
cluster or programs: see `pools.protocol`.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from traceback import format_exception_only
from typing import Any, Generic

import attrs

from vmo_asktell.candidate import Candidate
from vmo_asktell.minimize.clock import Clock
from vmo_asktell.minimize.objective import MAX_INTERRUPTIONS, Outcome, Raised
from vmo_asktell.minimize.pools.protocol import (
    Halted,
    Handle,
    Interrupted,
    NotReady,
    Pool,
    T,
    WorkerLost,
    logger,
)
from vmo_asktell.minimize.run import Run

_WAKE_SECONDS = 0.25  # to notice new workers and signals
_FROM_THE_EXECUTOR = (
    "This comes from the executor, not from func: it was stopped, or could not pickle func or its "
    "result. n_jobs takes lambdas and a notebook's functions."
)


@attrs.define
class Job:
    """A candidate on its way through the pool."""

    candidate: Candidate
    n_deaths: int = 0
    n_interruptions: int = 0
    seconds: float = 0.0  # for which this attempt has been running
    seen_at: float | None = None  # by the clock, if it was running at the last look
    is_overdue: bool = False


class Dispatcher(Generic[T]):
    """Keeps a pool busy with a run's candidates, and records what comes back.

    Args:
        task: what the pool is to do for a candidate.
        read: the outcome for a candidate, from what its task returned or from `Raised`.
        timeout: the seconds after which an evaluation is ended, and fails.
    """

    def __init__(
        self,
        run: Run,
        pool: Pool[T],
        task: Callable[[Candidate], T],
        read: Callable[[Candidate, Any], Outcome],
        timeout: float | None,
    ) -> None:
        self._run, self._pool = run, pool
        self._task, self._read = task, read
        self._timeout = timeout
        self._running: dict[Handle, Job] = {}
        self._finished: deque[Handle] = deque()
        self._retries: deque[Job] = deque()
        self._alone: Handle = None  # the evaluation that must have the pool to itself
        self._halt: Halted | None = None
        self._set_aside: Halted | None = None  # why the latest point was left pending
        self._is_stalled = False  # whether nothing has been recorded since
        self._clock = Clock()

    def work(self) -> None:
        """Evaluate until the run ends. However it ends, record what is finished and stop the pool.

        Raises:
            Halted: the run could not go on, or had to leave a point pending.
        """
        try:
            with nullcontext() if self._timeout is None else self._clock.ticking():
                self._loop()
        except KeyboardInterrupt:
            self._run.interrupted = True
            raise
        finally:
            with self._run.shield:
                try:
                    self._salvage()
                finally:
                    self._pool.close(list(self._running))
        if halt := self._halt or self._set_aside:
            raise halt

    def _loop(self) -> None:
        run = self._run
        while not run.stopped:
            try:
                if self._finished:
                    with run.shield:
                        recorded = self._collect(self._finished.popleft())
                    if recorded:
                        run.review()
                    continue
                if self._halt is None:  # workers that finish together share one ask
                    self._fill()
            except Halted as halt:
                self._halt = self._halt or halt
                continue
            if not self._has_work():
                return
            with run.shield:
                seconds = min(_WAKE_SECONDS, self._end_overdue())
                self._finished.extend(self._pool.wait(seconds))

    def _has_work(self) -> bool:
        if self._run.is_out_of_time:  # what is only queued by now is not waited for
            return any(map(self._pool.is_running, self._running))
        return bool(self._running)

    def _fill(self) -> None:
        run, pool = self._run, self._pool
        size = pool.size()
        if self._alone in self._running:
            return
        while self._retries and len(self._running) < size and run.may_start():
            job = self._retries[0]
            if job.n_deaths:
                n_suspects = sum(other.n_deaths > 0 for other in self._running.values())
                if n_suspects >= pool.max_retries_at_once():
                    break
                if job.n_deaths == pool.max_attempts - 1 and not pool.is_isolated():
                    # Its last chance: with nothing beside it, a death is surely its own doing.
                    if not self._running:
                        self._alone = self._submit(self._retries.popleft())
                    return
            self._submit(self._retries.popleft())
        if len(self._running) < size:
            run.plan_for(size)
            for candidate in run.take(size - len(self._running)):
                self._submit(Job(candidate))

    def _submit(self, job: Job) -> Handle:
        task = self._task(job.candidate)
        with self._run.shield:
            handle = self._pool.submit(job.candidate.id, task, retry=job.n_deaths > 0)
            self._running[handle] = attrs.evolve(job, seconds=0.0, seen_at=None, is_overdue=False)
        return handle

    def _end_overdue(self) -> float:
        """End the evaluations whose time is up, and return the seconds until the next one's is."""
        soonest = math.inf
        if self._timeout is None:
            return soonest
        now = self._clock.read()
        for handle, job in self._running.items():
            if job.is_overdue or not self._pool.is_running(handle):
                job.seen_at = None
                continue
            job.seconds += 0 if job.seen_at is None else now - job.seen_at
            if (known := self._pool.elapsed(handle)) is not None:
                job.seconds = known
            job.seen_at, job.is_overdue = now, job.seconds >= self._timeout
            if job.is_overdue:
                self._pool.end(handle)
            else:
                soonest = min(soonest, self._timeout - job.seconds)
        return soonest

    def _collect(self, handle: Handle) -> bool:
        """Deal with an evaluation that has finished, and say whether that gave a result."""
        job = self._running.pop(handle)
        try:
            returned = self._pool.collect(handle)
        except NotReady:
            self._running[handle] = job
            return False
        except Interrupted as cause:
            self._after_interruption(job, cause)
            return False
        except WorkerLost as lost:
            if (returned := self._after_death(job, lost)) is None:
                return False
        except Exception as error:
            if not isinstance(error, Halted):
                error.add_note(_FROM_THE_EXECUTOR)
            raise
        if isinstance(returned, Raised) and isinstance(returned.error, KeyboardInterrupt):
            if self._run.interrupted:
                return False
            raise returned.error
        outcome = self._read(job.candidate, returned)
        # A signal also reaches the evaluations, so a failure then says nothing about its point.
        if outcome.n_failed and self._run.interrupted:
            return False
        self._run.record([job.candidate], outcome)
        self._pool.settled(handle)
        self._is_stalled = False
        return True

    def _after_death(self, job: Job, lost: WorkerLost) -> Raised | None:
        """The failure that a worker's death amounts to, or None if the point is tried again."""
        if job.is_overdue:
            last_words = f": {lost}" if str(lost) else ""
            return Raised(TimeoutError(f"timed out after {self._timeout:g} s{last_words}"))
        job.n_deaths += 1
        if job.n_deaths < self._pool.max_attempts:
            logger.warning("A worker died with id %d, which is retried.", job.candidate.id)
            self._retries.append(job)
            return None
        error = WorkerLost(f"the worker died in each of {job.n_deaths} attempts. {lost}")
        error.__cause__ = lost.__cause__
        return Raised(error)

    def _after_interruption(self, job: Job, cause: Interrupted) -> None:
        job.n_interruptions += 1
        id_ = job.candidate.id
        if job.n_interruptions < MAX_INTERRUPTIONS:
            logger.warning("id %d was ended from outside, and stays pending: %s", id_, cause)
            self._retries.append(job)
            return
        self._set_aside = Halted(
            f"id {id_} was ended from outside {MAX_INTERRUPTIONS} times, and stays pending. If "
            f"the point itself is the cause, tell it as a failure. The last time: {cause}"
        )
        if self._is_stalled:  # the second in a row, so the others would fare no better
            raise self._set_aside
        self._is_stalled = True
        logger.warning("%s", self._set_aside)

    def _salvage(self) -> None:
        """Record the results that are finished but not collected."""
        self._pool.wind_down()
        for handle in [*self._finished, *self._pool.wait(0)]:
            # One bad evaluation must neither cost the others nor hide the reason for stopping.
            try:
                self._collect(handle)
            except Exception as error:
                text = "".join(format_exception_only(error)).rstrip()
                logger.warning("A finished evaluation could not be recorded: %s", text)
