"""The paper's protocol (section III): runs of one algorithm on one function, to a final error."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from vmo_asktell import core
from vmo_asktell.benchmarks.problems.cec import Array, cec2005

SOLVED = 1e-8


class Outcome(TypedDict):
    """The end of one run. Only the published VMO counts its expansions."""

    error: float
    expansions: int
    frontier_expansions: int


class _Course:
    """A function seen from the unit cube, which keeps the least error of each of several runs."""

    def __init__(self, function: int, dim: int, first_run: int, runs: int) -> None:
        # No algorithm is named in the seed, so two that make the same moves end in an exact tie.
        search, noise = np.random.SeedSequence(2005, spawn_key=(function, dim, first_run)).spawn(2)
        self.seed = int(search.generate_state(1)[0])
        self.problem = cec2005(function, dim, seed=noise)
        self._least = np.full(runs, np.inf)

    def errors(self, points: Array) -> Array:
        """The errors at points of shape (runs, n, dim)."""
        problem = self.problem
        x = problem.low + (problem.high - problem.low) * points.reshape(-1, problem.dim)
        return (problem(x) - problem.bias).reshape(points.shape[:2])

    def record(self, errors: Array) -> bool:
        """Count errors of shape (runs, n), and say whether every run has solved the function."""
        for_each_run = errors[:, 0] if errors.shape[1] == 1 else errors.min(axis=1)
        np.minimum(self._least, for_each_run, out=self._least)
        return bool(self._least[0] < SOLVED and self._least.max() < SOLVED)

    def outcomes(self, expansions: int = 0, frontier_expansions: int = 0) -> list[Outcome]:
        """All solved runs count as zero: how far past the mark one got is down to its batches."""
        return [
            Outcome(error=error, expansions=expansions, frontier_expansions=frontier_expansions)
            for error in np.where(self._least < SOLVED, 0.0, self._least).tolist()
        ]


def run_vmo(
    settings: Mapping[str, Any] | None, function: int, dim: int, n_calls: int, run: int
) -> list[Outcome]:
    """One run of the core with `Paper(**settings)`, or with the default strategy for None."""
    course = _Course(function, dim, run, 1)
    strategy = "adaptive" if settings is None else core.Paper(**settings)
    state = core.initial_state(dim, n_calls, strategy, course.seed, confined=course.problem.bounded)
    expansions = frontier_expansions = 0
    while not state.done:
        if settings is not None:
            made_by = state.operators.tolist()
            expansions += core.Operator.GLOBAL in made_by
            frontier_expansions += core.Operator.FRONTIER in made_by
        errors = course.errors(state.candidates[None])
        if course.record(errors):
            break
        state = core.step(state, errors[0])
    return course.outcomes(expansions, frontier_expansions)


def run_rival(
    name: str, function: int, dim: int, n_calls: int, first_run: int, runs: int
) -> list[Outcome]:
    """Several runs of a rival in lockstep. Points past the budget in the last batch don't count."""
    from vmo_asktell.benchmarks.paper.rivals import RIVALS

    course = _Course(function, dim, first_run, runs)
    rng = np.random.Generator(np.random.PCG64(course.seed))
    rival = RIVALS[name](dim, n_calls, runs=runs, rng=rng, confined=course.problem.bounded)
    while (left := n_calls - rival.n_told) > 0:
        errors = course.errors(rival.ask())
        if course.record(errors[:, :left]):
            break
        rival.tell(errors)
    return course.outcomes()
