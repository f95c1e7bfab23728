"""The bookkeeping of one call of `mesh_minimize`, whoever does the evaluating."""

import sys
from collections import deque
from collections.abc import Sequence

import attrs
import numpy as np

from vmo_asktell.candidate import Candidate
from vmo_asktell.minimize.interrupts import Shield
from vmo_asktell.minimize.objective import Outcome
from vmo_asktell.minimize.observers import Callback, EachGeneration
from vmo_asktell.minimize.opening import set_batch_size
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

N_TRIAL = 10  # if so many evaluations raise from the start, the objective is taken to be broken


class Trial:
    """Watches the first evaluations for an objective that can only raise.

    "First" is by start, not by finish: crashes tend to come back long before good results.
    """

    def __init__(self) -> None:
        self.passed = False
        self.n_raised = 0
        self._errors: dict[int, BaseException | None] = {}

    def start(self, batch: Sequence[Candidate]) -> None:
        """Note that these candidates are handed to the objective."""
        for candidate in batch[: N_TRIAL - len(self._errors)]:
            self._errors[candidate.id] = None

    def finish(self, batch: Sequence[Candidate], error: BaseException | None) -> None:
        """Note that their evaluation raised `error`, or returned."""
        self.passed |= error is None
        if not self.passed:
            self.n_raised += len(batch)
            self._errors.update({c.id: error for c in batch if c.id in self._errors})

    def check(self) -> None:
        """Raise the first exception again, if all of the first evaluations raised."""
        if self.passed:
            return
        errors = [error for error in self._errors.values() if error is not None]
        if len(errors) == N_TRIAL:
            errors[0].add_note(
                f"mesh_minimize stopped: the first {N_TRIAL} evaluations all raised, this one "
                "first. If failures are that common, catch them and return None."
            )
            raise errors[0]


class Run:
    """Hands out work up to `limit` results in all, records outcomes, and knows when to stop."""

    def __init__(self, optimizer: MeshOptimizer, limit: int, callbacks: list[Callback]) -> None:
        self.optimizer = optimizer
        self.limit = limit
        self.callbacks = callbacks
        self.task = optimizer.state.task
        self.result = optimizer.get_result()
        self.stopped = False
        self.shield = Shield()
        self.trial = Trial()
        self._left_over = deque(optimizer.pending)
        self._n_out = 0
        self._generation = optimizer.state.generation

    def plan_for(self, n_workers: int) -> None:
        """Make the number of workers the study's batch size."""
        if n_workers != self.task.batch_size:
            with self.shield:
                set_batch_size(self.optimizer, n_workers)
            self.task = attrs.evolve(self.task, batch_size=n_workers)

    def take(self, n: int | None) -> list[Candidate]:
        """Up to `n` candidates, or a generation's: first those that an earlier run left pending."""
        room = self.limit - self.result.nfev - self._n_out
        if self.stopped or room <= 0:
            return []
        size = min(room, n or self.task.batch_size or room)
        with self.shield:
            batch = [self._left_over.popleft() for _ in range(min(size, len(self._left_over)))]
            if n is None:
                batch = batch or self.optimizer.ask_candidates()[:size]
            elif len(batch) < size:
                batch += self.optimizer.ask_candidates(size - len(batch))
        self._n_out += len(batch)
        self.trial.start(batch)
        return batch

    def record(self, batch: Sequence[Candidate], outcome: Outcome) -> None:
        """Tell the outcome of candidates from `take`. Call it under the shield."""
        try:
            self.result = self._tell(batch, outcome)
        except Exception as error:  # such as a full disk
            parts = [[candidate.id for candidate in batch], outcome.values, outcome.constraints]
            with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                told = ", ".join(repr(part) for part in parts if part is not None)
            error.add_note(f"These results were not recorded: tell_ids({told})")
            raise
        self._n_out -= len(batch)
        self.trial.finish(batch, outcome.error)

    def review(self) -> None:
        """Call every callback, any of which may stop the run, and give up on a broken objective."""
        for callback in self.callbacks:
            if not isinstance(callback, EachGeneration) or self._is_new_generation():
                self.stopped |= bool(callback(self.result))
        self.trial.check()

    def final_result(self) -> Result:
        """The result, with the reason for a stop that the optimiser does not know of."""
        result = self.optimizer.get_result()
        if self.optimizer.done:
            return result
        if self.stopped:
            reason = f"A callback stopped the run after {result.nfev} evaluations."
        elif result.nfev >= self.limit:
            reason = f"n_calls is reached, with {result.nfev} evaluations in the study."
        else:
            return result
        return attrs.evolve(result, progress=reason)

    def _is_new_generation(self) -> bool:
        before, self._generation = self._generation, self.optimizer.state.generation
        return self._generation > before

    def _tell(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        ids = [candidate.id for candidate in batch]
        try:
            return self.optimizer.tell_ids(ids, outcome.values, outcome.constraints)
        except ValueError:
            if {candidate.id for candidate in self.optimizer.pending}.issuperset(ids):
                raise
        # Another process has told a different value meanwhile. Both were paid for.
        points = [candidate.params for candidate in batch]
        return self.optimizer.tell(points, outcome.values, outcome.constraints)
