"""The guard that keeps a broken objective, or a missing solver, from spending the budget."""

import re
from collections.abc import Sequence
from itertools import takewhile

from vmo_asktell.minimize.objective import MissingMisfits
from vmo_asktell.result import Snapshot

N_TRIAL = 10  # so many errors in a row, from the start, put the set-up in doubt

_DETAILS = re.compile("[:'\"].*", re.DOTALL)  # all after an exception's type, or an exit status


class Guard:
    """Watches a run until one of its evaluations ends without an error.

    The errors of other runs on the study count too, if they are of a kind that this run has had:
    many jobs with the same fault then cost little more than one, and a mended run starts clean.

    Attributes:
        passed: whether the watch is over.
        errors: what each of this run's evaluations has failed with, by id, while it is watched.
        doubted: the evaluations that put the set-up in doubt, in words. Empty while none do.
        n_workers: how many evaluations this run has under way at a time.
    """

    def __init__(self) -> None:
        self.passed = False
        self.errors: dict[int, BaseException] = {}
        self.doubted = ""
        self.n_workers = 1

    def note_success(self) -> None:
        """Take note that an evaluation has ended without an error, so the set-up works."""
        self.passed, self.doubted = True, ""
        self.errors.clear()

    def note_error(self, ids: Sequence[int], error: BaseException, now: Snapshot) -> None:
        """Take note that these ids have raised an error. `now` is the study with their failures."""
        gaps = {str(each) for each in self.errors.values() if isinstance(each, MissingMisfits)}
        if isinstance(error, MissingMisfits) and gaps - {str(error)}:
            self.note_success()  # Which misfits fail depends on the point, so the data are whole.
            return
        self.errors |= dict.fromkeys(ids, error)
        streak = self._streak(now)
        # Crashes come back long before good results, so "in a row" is by start, not by finish.
        first = sorted(streak)[:N_TRIAL]
        unbroken = len(first) == N_TRIAL and not any(first[0] < i < first[-1] for i in now.pending)
        # Yet one slow evaluation among the first must not hold the door open for ever.
        too_many = len(self.errors) >= max(N_TRIAL, 2 * self.n_workers)
        n = max(len(streak), len(self.errors))
        which = "the first" if n == len(self.errors) else "the study's last"
        self.doubted = f"{which} {n} evaluations" if unbroken or too_many else ""

    def _streak(self, now: Snapshot) -> list[int]:
        """The ids of the study's latest results, as far back as they failed as this run's did."""
        history = now.result.history

        def kind(id_: int) -> str:
            return _DETAILS.sub("", history.reasons.get(id_, ""))

        ours = set(map(kind, self.errors)) - {""}
        return list(takewhile(lambda id_: kind(id_) in ours, map(int, history.order[::-1])))
