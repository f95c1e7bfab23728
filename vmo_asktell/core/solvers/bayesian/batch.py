"""Choosing a batch: in turn the best candidate, as if those before it had come out as predicted."""

import math
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.dominance import undominated
from vmo_asktell.core.models import acquisition
from vmo_asktell.core.models.acquisition import Boxes
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.solvers.bayesian import candidates
from vmo_asktell.core.solvers.bayesian.pool import Pool
from vmo_asktell.core.solvers.bayesian.surrogates import Surrogates
from vmo_asktell.core.solvers.bayesian.training import point_sums
from vmo_asktell.core.state import Task

#: The first candidates are so many random points, and so many moves from the best few results.
N_RANDOM, N_MOVES, N_PARENTS = 150, 350, 5
#: The shortest and the longest of those moves, in length scales.
FIRST_LENGTHS = (0.01, 1.0)
#: The candidates are refined by rounds of ever shorter moves from the best of them.
REFINING_LENGTHS = ((0.03, 1.0), (0.01, 0.3), (0.002, 0.1))
N_REFINING_MOVES = 60
#: So many candidates are kept from one choice to the next, but at least so many for each point.
N_KEPT, KEPT_PER_POINT = 500, 5
#: The objectives' standard deviations are multiplied by these. A model that is chosen for its
#: likelihood is too sure of itself, and under noise points far apart teach it the most.
EXPLORATION, NOISY_EXPLORATION = 1.25, 2.0
#: The same for a point that is meant to be the answer, and not to teach the model.
EXPLOITATION = 0.2
#: Until a result is feasible, the value to improve on lies so far above the worst, standardised.
INFEASIBLE_MARGIN = 3.0
#: The reference point of the hypervolume, where the front fills the unit cube.
REFERENCE = 1.6
#: So many of the latest pending points are taken into account.
MAX_PENDING = 128
#: What a candidate loses, in the logarithm of its worth, for repeating a known point.
REPEAT_PENALTY = 1e12
#: A point is expected to be feasible if the logarithm of its chance is above this.
EVEN_CHANCE = math.log(0.5)


def propose(
    task: Task,
    surrogates: Surrogates,
    pending: Matrix,
    n: int,
    rng: np.random.Generator,
    *,
    is_first_greedy: bool = False,
    n_per_search: int = 1,
) -> Matrix:
    """`n` points that are worth the most, together and beside the `pending` ones.

    Args:
        is_first_greedy: whether the first of them goes to where the models predict the best result.
        n_per_search: how many are chosen before the candidates are refined again. More is quicker.
    """
    training = surrogates.training
    domain, succeeded = training.domain, training.results.succeeded
    results = Pool.of(surrogates, training.results.points[succeeded])
    goal, parents = Goal.of(task, results), _parents(task, results)
    scales = domain.widths * np.minimum(surrogates.objectives[0].parameters.lengths, 1)
    known = point_sums(pending if task.noisy else np.vstack([training.known, pending]))

    def worth(pool: Pool, exploration: float) -> Vector:
        is_repeat = np.isin(point_sums(pool.points), known)
        return np.where(is_repeat, -REPEAT_PENALTY, 0.0) + goal.log_worth(pool, exploration)

    def moves(parents: Matrix, lengths: tuple[float, float], n_moves: int) -> Matrix:
        return candidates.moved(task, domain, parents, scales, lengths, n_moves, rng)

    pool = Pool.of(with_failures(surrogates), pending[-MAX_PENDING:])
    for row in range(len(pool.points)):
        goal, pool = goal.with_pending(pool, row), pool.with_pending(row)

    anywhere = candidates.anywhere(task, domain, N_RANDOM, rng)
    pool = Pool.of(pool.surrogates, np.vstack([anywhere, moves(parents, FIRST_LENGTHS, N_MOVES)]))
    chosen: list[Vector] = []
    while True:
        exploration = NOISY_EXPLORATION if task.noisy else EXPLORATION
        if is_first_greedy and not chosen:
            exploration = EXPLOITATION
        values = worth(pool, exploration)
        for lengths in REFINING_LENGTHS if len(chosen) % n_per_search == 0 else ():
            best = pool.points[np.argsort(-values)[:N_PARENTS]]
            new = Pool.of(pool.surrogates, moves(best, lengths, N_REFINING_MOVES))
            pool, values = pool.joined(new), np.append(values, worth(new, exploration))
        pool = pool.take(np.argsort(-values)[: max(N_KEPT // n_per_search, KEPT_PER_POINT * n)])
        chosen.append(pool.points[0])
        if len(chosen) == n:
            return np.array(chosen)
        known = np.append(known, point_sums(pool.points[:1]))
        goal, pool = goal.with_pending(pool, 0), pool.with_pending(0)


def with_failures(surrogates: Surrogates) -> Surrogates:
    """The models as if each failure had come out as predicted.

    A failure leaves the objective unknown, which must not draw the search back to that place.
    """
    results = surrogates.training.results
    for point in results.points[~results.succeeded]:
        objectives = tuple(model.with_pending(point) for model in surrogates.objectives)
        surrogates = surrogates._replace(objectives=objectives)
    return surrogates


class Goal(NamedTuple):
    """What a candidate has to improve on: the best standardised value, or else a front."""

    best: float
    boxes: Boxes | None = None

    @classmethod
    def of(cls, task: Task, results: Pool) -> Self:
        """The goal that the results have set."""
        if task.n_objectives > 1:
            reference = np.full(task.n_objectives, REFERENCE)
            return cls(math.nan, Boxes.below(reference, results.surrogates.front))
        means, feasible = results.posteriors[0].means, _are_feasible(task, results)
        if not feasible.any():
            return cls(float(means.max()) + INFEASIBLE_MARGIN)
        return cls(float(means[feasible].min()))

    def log_worth(self, pool: Pool, exploration: float) -> Vector:
        """The logarithm of each point's expected improvement, weighted by its feasibility."""
        if self.boxes is None:
            means, deviations = pool.posteriors[0].means, pool.posteriors[0].deviations
            gains = acquisition.log_expected_improvement(self.best, means, exploration * deviations)
        else:
            medians, deviations = pool.objectives()
            gains = self.boxes.log_expected_improvement(medians, exploration * deviations)
        return gains + pool.log_feasibility()

    def with_pending(self, pool: Pool, row: int) -> Self:
        """The goal once the point in this row has come out as predicted."""
        point = pool.take(np.array([row]))
        if point.log_feasibility()[0] < EVEN_CHANCE:
            return self
        if self.boxes is None:
            return self._replace(best=min(self.best, float(point.posteriors[0].means[0])))
        medians, _ = point.objectives()
        return self._replace(boxes=self.boxes.without(medians[0]))


def _are_feasible(task: Task, results: Pool) -> Mask:
    """Whether each result that has not failed is feasible, which under noise the models decide."""
    observed = results.surrogates.training.results
    violations = observed.scores[observed.succeeded, 0]
    if task.noisy and task.n_constraints:
        return results.log_feasibility() > EVEN_CHANCE
    return np.asarray(violations == 0)


def _parents(task: Task, results: Pool) -> Matrix:
    """The results that candidates start from, the best first. Of a front, the latest are first."""
    observed, feasible = results.surrogates.training.results, _are_feasible(task, results)
    observed = observed.take(observed.succeeded)
    if task.n_objectives > 1 and feasible.any():
        members = observed.take(feasible)
        return members.points[undominated(members.objectives)][::-1]
    violations = np.where(feasible, -1.0, observed.scores[:, 0])
    order = best_first(np.column_stack([violations, results.posteriors[0].means]))
    return observed.points[order[:N_PARENTS]]
