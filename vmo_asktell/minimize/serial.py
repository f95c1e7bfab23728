"""Evaluating in this process: a point at a time, or a batch at a time."""

import numpy as np

from vmo_asktell.candidate import Candidate
from vmo_asktell.minimize.objective import Objective, evaluate, read_outcome
from vmo_asktell.minimize.run import Run


def run_serial(run: Run, func: Objective, stored: bool) -> None:
    """Call `func` with each point in turn."""
    # A whole generation is cheaper to ask for, but a study should list only real work as pending.
    while batch := run.take(1 if stored else None):
        for candidate in batch:
            _step(run, func, [candidate], vectorized=False)
            if not run.may_start():
                return


def run_vectorized(run: Run, func: Objective) -> None:
    """Call `func` with each batch that `ask()` gives."""
    while batch := run.take(None):
        _step(run, func, batch, vectorized=True)


def _step(run: Run, func: Objective, batch: list[Candidate], vectorized: bool) -> None:
    returned = evaluate(func, np.stack([c.x for c in batch]) if vectorized else batch[0].x)
    with run.shield:
        run.record(batch, read_outcome(returned, batch, run.settings, vectorized))
    run.review()
