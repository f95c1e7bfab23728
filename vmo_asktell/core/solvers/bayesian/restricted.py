"""Choosing a point in a part of the space, such as that in which some values are dictated.

This is contextual Bayesian optimisation (Krause and Ong, 2011). The models are fitted to the
results of the whole space, and only the candidates are restricted. The part may hold no result, so
the improvement is measured against the best *prediction* in it, as in the profile expected
improvement of Ginsbourger et al. (2014).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.dominance import undominated
from vmo_asktell.core.models.acquisition import Boxes
from vmo_asktell.core.models.gaussian_process import Domain
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.solvers.bayesian import batch, candidates
from vmo_asktell.core.solvers.bayesian.batch import Goal
from vmo_asktell.core.solvers.bayesian.pool import Pool
from vmo_asktell.core.solvers.bayesian.surrogates import Surrogates
from vmo_asktell.core.solvers.bayesian.training import MAX_RESULTS, Observations, TrainingSet
from vmo_asktell.core.state import Task

#: The first candidates are so many random points, and so many moves from the best predictions.
N_RANDOM, N_MOVES = 60, 140
#: The standard deviations are multiplied by the first number when the budget is whole, and by the
#: second when it is spent. No later point may have the same values, so each is also an answer.
EXPLORATION = (1.0, 0.1)
#: Without models, moves start from the best of this share of the results, which are the nearest.
NEAR_SHARE = 1 / 3
#: Their shortest and longest length, as shares of the domain, and the share of random points.
MOVE_LENGTHS, RANDOM_SHARE = (0.01, 0.3), 0.1


class Part(NamedTuple):
    """A part of the space.

    Attributes:
        project: takes points to nearby ones of the part, and leaves out those for which it fails.
        random: gives up to so many random points of the part.
    """

    project: Callable[[Matrix], Matrix]
    random: Callable[[int, np.random.Generator], Matrix]


def nearest_results(task: Task, results: Observations, distances: Vector) -> TrainingSet:
    """A training set for a part of the unit cube, given how far each result lies from that part.

    Where there are too many results, half are the nearest, a quarter the best, and the rest the
    latest.
    """
    ranked = best_first(results.scores)
    nearest = ranked[distances[ranked].argsort(kind="stable")]
    latest = np.arange(len(ranked))[::-1]
    wanted = np.concatenate([nearest[: MAX_RESULTS // 2], ranked[: MAX_RESULTS // 4], latest])
    rows = np.sort(wanted[np.sort(np.unique(wanted, return_index=True)[1])][:MAX_RESULTS])
    front = results.objectives[:0]
    if task.n_objectives > 1:
        front = results.objectives[rows][results.scores[rows, 0] == 0]
        front = front[undominated(front)]
    return TrainingSet(results.take(rows), rows, _unit_cube(task), results.points, front)


def ranked_by_models(
    task: Task,
    surrogates: Surrogates,
    part: Part,
    pending: Matrix,
    spent: float,
    rng: np.random.Generator,
) -> Matrix:
    """Points of the part, the most promising first. `spent` is the share of the budget so far."""
    training = surrogates.training
    domain, points, succeeded = training.domain, training.results.points, training.results.succeeded
    scales = domain.widths * np.minimum(surrogates.objectives[0].parameters.lengths, 1)
    surrogates = batch.with_failures(surrogates)
    waiting = Pool.of(surrogates, pending)
    for row in range(len(pending)):
        waiting = waiting.with_pending(row)

    known = part.project(np.vstack([points[succeeded], pending]))
    pool = Pool.of(waiting.surrogates, np.vstack([known, part.random(N_RANDOM, rng)]))
    if not len(pool.points):
        return pool.points
    goal, leaders = _best_predicted(task, pool)
    exploration = EXPLORATION[0] * (EXPLORATION[1] / EXPLORATION[0]) ** min(spent, 1.0)
    values, parents = goal.log_worth(pool, exploration), pool.points[leaders]
    rounds = [(lengths, batch.N_REFINING_MOVES) for lengths in batch.REFINING_LENGTHS]
    for lengths, n_moves in [(batch.FIRST_LENGTHS, N_MOVES), *rounds]:
        moved = candidates.moved(task, domain, parents, scales, lengths, n_moves, rng)
        if len(moved := part.project(moved)):
            new = Pool.of(pool.surrogates, moved)
            pool, values = pool.joined(new), np.append(values, goal.log_worth(new, exploration))
        parents = pool.points[np.argsort(-values)[: batch.N_PARENTS]]
    return pool.points[np.argsort(-values)]


def moves_without_models(
    task: Task, results: Observations, distances: Vector, part: Part, rng: np.random.Generator
) -> Matrix:
    """Points of the part in no order: moves from the best of the results that lie nearest to it."""
    if rng.random() < RANDOM_SHARE:
        return part.random(batch.N_PARENTS, rng)
    distances = np.where(results.succeeded, distances, np.inf)
    near = results.take(distances <= np.quantile(distances[results.succeeded], NEAR_SHARE))
    parents = near.points[best_first(near.scores)[: batch.N_PARENTS]]
    domain = _unit_cube(task)
    moved = candidates.moved(task, domain, parents, domain.widths, MOVE_LENGTHS, N_RANDOM, rng)
    return part.project(moved)


def _best_predicted(task: Task, pool: Pool) -> tuple[Goal, Indices]:
    """The goal that the predictions for these points set, and the rows that set it."""
    chances, means = pool.log_feasibility(), pool.posteriors[0].means
    feasible = np.flatnonzero(chances > batch.EVEN_CHANCE)
    likeliest = np.argsort(-chances)[: batch.N_PARENTS]
    if task.n_objectives > 1:
        medians = pool.objectives()[0][feasible]
        members = undominated(medians)
        boxes = Boxes.below(np.full(task.n_objectives, batch.REFERENCE), medians[members])
        return Goal(np.nan, boxes), feasible[members] if len(feasible) else likeliest
    if not len(feasible):
        return Goal(float(means.max()) + batch.INFEASIBLE_MARGIN), likeliest
    leaders = feasible[means[feasible].argsort()[: batch.N_PARENTS]]
    return Goal(float(means[leaders[0]])), leaders


def _unit_cube(task: Task) -> Domain:
    return Domain(np.full(len(task.levels), 0.5), np.ones(len(task.levels)), task.unordered)
