"""The asynchronous loop: a worker that finishes gets new work at once."""

from collections import deque
from functools import partial
from traceback import format_exception_only
from typing import Any, NamedTuple

from vmo_asktell.candidate import Candidate
from vmo_asktell.minimize.objective import Objective, Raised, evaluate_in_worker, read_outcome
from vmo_asktell.minimize.pools.protocol import (
    Interrupted,
    NotReady,
    Pool,
    WorkerLost,
    logger,
)
from vmo_asktell.minimize.run import N_TRIAL, Run

_WAKE_SECONDS = 0.25  # to notice new workers, and Ctrl-C on Windows


class Job(NamedTuple):
    """A candidate on its way through the pool."""

    candidate: Candidate
    n_deaths: int = 0


class Dispatcher:
    """Keeps a pool busy with a run's candidates, and records what comes back."""

    def __init__(self, run: Run, func: Objective, pool: Pool[Any], sets_batch_size: bool) -> None:
        self._run = run
        self._func = func
        self._pool = pool
        self._sets_batch_size = sets_batch_size
        self._running: dict[Any, Job] = {}  # by future
        self._retries: deque[Job] = deque()
        self._finished: deque[Any] = deque()
        self._alone: Any = None  # the future that must have the pool to itself

    def work(self) -> None:
        """Run to the end. However that comes, keep what is finished and leave no worker behind."""
        interrupted = False
        try:
            self._loop()
        except KeyboardInterrupt:
            interrupted = True
            raise
        finally:
            with self._run.shield:
                try:
                    self._salvage(keep_failures=not interrupted)
                finally:
                    self._pool.close(list(self._running))

    def _loop(self) -> None:
        run = self._run
        while not run.stopped:
            if not self._finished:  # workers that finish together share one ask
                self._fill()
                if not self._running:
                    return
                with run.shield:
                    self._finished.extend(self._pool.wait(_WAKE_SECONDS))
                continue
            with run.shield:
                recorded = self._collect(self._finished.popleft())
            if recorded:
                run.review()

    def _fill(self) -> None:
        run, pool = self._run, self._pool
        size = pool.size()
        if self._alone in self._running:
            return
        while self._retries and len(self._running) < size:
            job = self._retries[0]
            if job.n_deaths:
                if (
                    sum(j.n_deaths > 0 for j in self._running.values())
                    >= pool.max_retries_at_once()
                ):
                    break
                if job.n_deaths == pool.max_attempts - 1 and not pool.is_isolated():
                    # Its last chance: with nothing beside it, a death is surely its own doing.
                    if not self._running:
                        self._alone = self._submit(self._retries.popleft())
                    return
            self._submit(self._retries.popleft())
        # One slow starter among the first ten must not let a broken objective burn the budget.
        if not run.trial.passed and run.trial.n_raised >= max(N_TRIAL, 2 * size) and self._running:
            return
        if len(self._running) < size:
            if self._sets_batch_size:
                run.plan_for(size)
            for candidate in run.take(size - len(self._running)):
                self._submit(Job(candidate))

    def _submit(self, job: Job) -> Any:
        # A copy, since a thread could change it, and it may be needed for a retry.
        task = partial(evaluate_in_worker, self._func, job.candidate.x.copy())
        with self._run.shield:
            future = self._pool.submit(job.candidate.id, task, retry=job.n_deaths > 0)
            self._running[future] = job
        return future

    def _collect(self, future: Any, keep_failures: bool = True) -> bool:
        """Deal with a future that is done, and say whether that gave a result."""
        job = self._running.pop(future)
        try:
            returned = self._pool.collect(future)
        except NotReady:
            self._running[future] = job
            return False
        except Interrupted:
            self._retries.append(job)
            return False
        except WorkerLost as lost:
            job = job._replace(n_deaths=job.n_deaths + 1)
            if job.n_deaths < self._pool.max_attempts:
                logger.warning("A worker died with id %d, which is retried.", job.candidate.id)
                self._retries.append(job)
                return False
            error = WorkerLost(f"the worker died in each of {job.n_deaths} attempts. {lost}")
            error.__cause__ = lost.__cause__
            returned = Raised(error)
        except Exception as error:
            error.add_note(
                "This comes from the executor, not from func: it was stopped, or could not "
                "pickle func or its result. n_jobs takes lambdas and a notebook's functions."
            )
            raise
        if isinstance(returned, Raised) and isinstance(returned.error, KeyboardInterrupt):
            if keep_failures:
                raise returned.error
            return False
        batch = [job.candidate]
        outcome = read_outcome(returned, batch, self._run.task.n_constraints, vectorized=False)
        if outcome.n_failed and not keep_failures:
            return False
        self._run.record(batch, outcome)
        return True

    def _salvage(self, keep_failures: bool) -> None:
        """Record the results that are finished but not collected.

        Ctrl-C also reaches the objective's own programs, so failures at that moment say nothing
        about their points, which stay pending.
        """
        for future in [*self._finished, *self._pool.wait(0)]:
            # One bad future must neither cost the others nor hide the reason for stopping.
            try:
                self._collect(future, keep_failures)
            except Exception as error:
                text = "".join(format_exception_only(error)).rstrip()
                logger.warning("A finished evaluation could not be recorded: %s", text)
