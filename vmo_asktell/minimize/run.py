"""The bookkeeping of one run, whoever does the evaluating: what starts next, and when to stop."""

import math
import sys
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from vmo_asktell.candidate import Candidate
from vmo_asktell.minimize.guard import Guard
from vmo_asktell.minimize.interrupts import Shield
from vmo_asktell.minimize.objective import Outcome
from vmo_asktell.minimize.observers import Callback, EachGeneration
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result


class Run:
    """Hands out work, records outcomes, and knows when to stop.

    Args:
        limit: the number of results in the study at which to end, if that is before its budget.
        max_time: the seconds after which nothing new starts.
        follows_workers: whether the study's batch size is to be the number of workers.

    Attributes:
        stopped: whether to end at once, without waiting for the evaluations under way.
        interrupted: whether a signal is the cause, which the evaluations may have had too.
    """

    def __init__(
        self,
        optimizer: MeshOptimizer,
        callbacks: list[Callback],
        *,
        limit: int = sys.maxsize,
        max_time: float | None = None,
        follows_workers: bool = False,
    ) -> None:
        self.optimizer = optimizer
        self.callbacks = callbacks
        self.result, self.settings, _, _ = optimizer.snapshot()
        self.stopped = self.interrupted = False
        self.shield = Shield()
        self.guard = Guard()
        wanted = self.wanted_ids()
        self.left_over = deque(each for each in optimizer.pending if each.id in wanted)
        self._limit = limit
        self._max_time = math.inf if max_time is None else max_time
        self._deadline = time.monotonic() + self._max_time
        self._follows_workers = follows_workers
        self._n_out = 0
        self._failed: dict[int, Candidate] = {}
        self._generation = optimizer.state.generation

    @property
    def is_out_of_time(self) -> bool:
        """Whether `max_time` has passed."""
        return time.monotonic() >= self._deadline

    def may_start(self) -> bool:
        """Whether an evaluation should start now, of a point that is new or already out."""
        if self.stopped or self.guard.doubted or self.is_out_of_time:
            return False
        has_goal = self.settings.target is not None or self.settings.patience is not None
        return not (has_goal and self.optimizer.done)

    def plan_for(self, n_workers: int) -> None:
        """Take note of how many evaluations run at a time."""
        self.guard.n_workers = n_workers
        if self._follows_workers and n_workers != self.settings.batch_size:
            with self.shield:
                self.optimizer.configure(batch_size=n_workers)
                self.settings = self.optimizer.snapshot().settings

    def take(self, n: int | None) -> list[Candidate]:
        """Up to `n` candidates, or a generation's: first those that an earlier run left pending."""
        room = self._limit - self.result.nfev - self._n_out
        if room <= 0 or not self.may_start():
            return []
        size = min(room, n or self.settings.batch_size or room)
        with self.shield:
            batch = self._adopt(self.left_over, size)
            if n is None:
                batch = batch or self.optimizer.ask_candidates()[:size]
            while n and len(batch) < size and (new := self._new(size - len(batch))):
                batch += self._adopt(new, len(new))
        self._n_out += len(batch)
        return batch

    def record(self, batch: Sequence[Candidate], outcome: Outcome) -> None:
        """Tell the outcome of candidates from `take`. Call it under the shield."""
        self.result = self._commit(batch, outcome)
        self._n_out -= len(batch)
        if outcome.n_failed == len(batch):
            self._failed |= {candidate.id: candidate for candidate in batch}
        if outcome.error is None:
            self.guard.note_success()
        elif not self.guard.passed:
            ids = [candidate.id for candidate in batch]
            self.guard.note_error(ids, outcome.error, self.optimizer.snapshot())

    def review(self) -> None:
        """Call every callback, any of which may stop the run."""
        for callback in self.callbacks:
            if not isinstance(callback, EachGeneration) or self._is_new_generation():
                self.stopped |= bool(callback(self.result))

    def wanted_ids(self) -> set[int]:
        """The pending ids, but for those that a change of the space has left outside."""
        result, _, _, pending = self.optimizer.snapshot()
        return pending.keys() - result.history.terms.outside

    def final_result(self) -> Result:
        """The result, with the reason for a stop that the optimiser does not know of."""
        result, _, done, _ = self.optimizer.snapshot()
        n = result.nfev
        if done:
            return result
        if self.stopped:
            return result.stopped(f"A callback stopped the run after {n} evaluations.")
        if n >= self._limit:
            return result.stopped(f"n_calls is reached, with {n} evaluations in the study.")
        if self.is_out_of_time:
            return result.stopped(
                f"The time is up (max_time is {self._max_time:g} s), with {n} evaluations."
            )
        return result

    def _new(self, n: int) -> deque[Candidate]:
        """New points, or else this run's failures that someone has made pending again."""
        if (new := self.optimizer.ask_candidates(n)) or not self._failed:
            return deque(new)
        return deque(map(self._failed.pop, sorted(self._failed.keys() & self.wanted_ids())[:n]))

    def _adopt(self, waiting: deque[Candidate], n: int) -> list[Candidate]:
        """Take up to `n` of the points that wait, to evaluate them in this run."""
        return [waiting.popleft() for _ in range(min(n, len(waiting)))]

    def _is_new_generation(self) -> bool:
        before, self._generation = self._generation, self.optimizer.state.generation
        return self._generation > before

    def _commit(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        try:
            return self._tell(batch, outcome)
        except Exception as error:  # such as a full disk
            parts = [[candidate.id for candidate in batch], outcome.values, outcome.constraints]
            with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                told = ", ".join(repr(part) for part in parts if part is not None)
                if outcome.outputs is not None:
                    told += f", outputs={outcome.outputs!r}"
            error.add_note(f"These results were not recorded: tell_ids({told})")
            raise

    def _tell(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        ids = [candidate.id for candidate in batch]
        try:
            return self.optimizer.tell_ids(ids, **outcome.arguments())
        except ValueError:
            if self.optimizer.snapshot().pending.keys() >= set(ids):
                raise
        return self._tell_overtaken(batch, outcome)

    def _tell_overtaken(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        """Tell by point the results of ids that another process has told, to keep both."""
        points = [candidate.params for candidate in batch]
        return self.optimizer.tell(points, **outcome.arguments())
