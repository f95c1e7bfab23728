"""Differential evolution with success-history adaptation, after L-SHADE.

As in R. Tanabe and A. Fukunaga, "Improving the search performance of SHADE using linear population
size reduction", 2014, the mutation is current-to-pbest/1 with an archive, the crossover is
binomial, and each child draws its scale factor F and crossover rate CR from around the means of
recent successes. A move is made of differences between members, so it needs no step size.

Our departures:

- Some children move towards the best of their nearest neighbours, which is the local move of
  Variable Mesh Optimisation. The others, which move towards one of the best, are its global move.
- The results of any children may come at any time, and points from elsewhere may join.
- Categories are taken over from other members, since nothing lies between them.

To run it alone::

    population = tell(start(n_dims), points, scores, Children.none(len(points)), size)
    while not has_converged(population):
        points, children = ask(task, population, np.arange(size), rng)
        population = tell(population, points, score_of(points), children, size)
"""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.geometry import local_extremes
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, read_only, sealed
from vmo_asktell.core.scores import beats, best_first
from vmo_asktell.core.state import NO_PARENT, Task

LEAST_MEMBERS = 4  # that a mutation needs
N_NEIGHBORS = 3  # among which a local move finds its target
P_BEST = 1 / 6  # the share of the members among which a global move finds its target
HISTORY_SIZE = 5  # H, the number of successful generations that are remembered
FIRST_PARAMETERS = (0.5, 0.7)  # F and CR, before there is any success
PARAMETER_SPREAD = 0.1  # the scale of the Cauchy draw of F, and of the normal draw of CR
TARGET_CATEGORY = 0.5  # the chance that a mutant has the category of its target
MEMBER_CATEGORY = 0.85  # the chance that it has that or another member's, and not a random one
TOL_X = 1e-9  # members that are so near to each other have converged
TOL_FUN = 1e-14  # and so have members whose values differ by less than this share


@attrs.frozen(eq=False)
class Population(Record):
    """The state of differential evolution.

    Attributes:
        points, scores: the members.
        archive: former members that a child has replaced. They lend the moves longer differences.
        success_history: a row for each of the last successful generations, with its mean F and CR.
    """

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    archive: Matrix = attrs.field(converter=read_only)
    success_history: Matrix = attrs.field(converter=read_only)


@attrs.frozen(eq=False)
class Children(Record):
    """How some points were made, one row each.

    Attributes:
        parents: the member that each competes with, or `NO_PARENT` for a point that is no child.
        parameters: the F and CR of each.
        is_local: whether each has moved towards a neighbour. Selection does not need this.
    """

    parents: Indices = attrs.field(converter=read_only)
    parameters: Matrix = attrs.field(converter=read_only)
    is_local: Mask = attrs.field(converter=read_only, default=np.empty(0, bool))

    @classmethod
    def none(cls, n: int) -> Self:
        """The record of `n` points that come from elsewhere."""
        return cls(np.full(n, NO_PARENT), np.zeros((n, 2)))


def start(n_dims: int) -> Population:
    """A population without members. Its first members are told to it."""
    nowhere = np.empty((0, n_dims))
    history = np.tile(FIRST_PARAMETERS, (HISTORY_SIZE, 1))
    return Population(nowhere, np.empty((0, 2)), nowhere, history)


def ask(
    task: Task,
    population: Population,
    parents: Indices,
    rng: np.random.Generator,
    local_share: float = 0.0,
) -> tuple[Matrix, Children]:
    """A child of each of the members `parents`, and the record that `tell` needs of them."""
    (n_members, d), n = population.points.shape, len(parents)
    pool = np.concatenate([population.points, population.archive])
    order = best_first(population.scores)
    local_draws, cauchy_draws = rng.random((2, n))
    counts = [max(2, n_members * P_BEST), HISTORY_SIZE, n_members - 1, len(pool) - 1, d]
    rank, history_row, first, second, axis = (rng.random((n, 5)) * counts).astype(np.intp).T
    targets, is_local = order[rank], local_draws < local_share
    if is_local.any():
        ordered = population.points[:, task.ordered]
        targets[is_local] = local_extremes(ordered, order.argsort(), parents[is_local], N_NEIGHBORS)
    first = (parents + 1 + first) % n_members
    second = (first + 1 + second) % len(pool)

    mean_f, mean_cr = population.success_history[history_row].T
    f = mean_f + PARAMETER_SPREAD * np.tan(np.pi * (cauchy_draws - 0.5))
    f = np.where(f > 0, np.minimum(f, 1), mean_f)
    cr = (mean_cr + PARAMETER_SPREAD * rng.standard_normal(n)).clip(0, 1)

    x, target, x_1, x_2 = pool[parents], pool[targets], pool[first], pool[second]
    mutant = x + f[:, None] * (target - x + x_1 - x_2)
    # A mutant goes only halfway to a bound, so that the population does not flatten against it.
    clipped = np.minimum(np.maximum(mutant, task.region.low), task.region.high)
    mutant = np.where(clipped == mutant, mutant, (x + clipped) / 2)
    if task.unordered.any():
        draws = rng.random((n, d))
        other = np.where(draws < MEMBER_CATEGORY, x_1, rng.random((n, d)))
        mutant = np.where(task.unordered, np.where(draws < TARGET_CATEGORY, target, other), mutant)
    crossed = rng.random((n, d)) < cr[:, None]
    crossed[np.arange(n), axis] = True
    return np.where(crossed, mutant, x), Children(parents, np.column_stack([f, cr]), is_local)


def tell(
    population: Population, points: Matrix, scores: Matrix, children: Children, size: int
) -> Population:
    """Selection: a child takes its parent's place unless it is worse.

    Other points compete with all members. The best `size` members survive.
    """
    members, member_scores = population.points.copy(), population.scores.copy()
    archive, history = population.archive, population.success_history
    has_parent = (children.parents >= 0) & (children.parents < len(members))
    winners = np.flatnonzero(has_parent)
    winners = winners[~beats(member_scores[children.parents[winners]], scores[winners])]
    if len(winners):
        winners = winners[best_first(scores[winners])[::-1]]  # the best sibling writes last
        parents = children.parents[winners]
        history = _update_history(
            history, children.parameters[winners], member_scores[parents], scores[winners]
        )
        archive = np.concatenate([archive, members[parents]])[-size:]
        members[parents], member_scores[parents] = points[winners], scores[winners]
    if not has_parent.all():
        members = np.concatenate([members, points[~has_parent]])
        member_scores = np.concatenate([member_scores, scores[~has_parent]])
    if len(members) > size:
        # Survivors keep their rows where they can, so that late children find their parents.
        order, rows = best_first(member_scores), np.arange(size)
        survivors, losers = order[:size], order[size:]
        rows[losers[losers < size]] = survivors[survivors >= size]
        members, member_scores = members[rows], member_scores[rows]
    return Population(sealed(members), sealed(member_scores), archive, history)


def forget(population: Population, is_wrong: Mask) -> Population:
    """The population without some of its members."""
    points, scores = population.points[~is_wrong], population.scores[~is_wrong]
    return attrs.evolve(population, points=points, scores=scores)


def has_converged(population: Population) -> bool:
    """Whether the members, or their scores, differ by no more than rounding."""
    points, scores = population.points, population.scores
    if len(points) < LEAST_MEMBERS:
        return False
    (_, low), (violation, high) = scores.min(axis=0).tolist(), scores.max(axis=0).tolist()
    is_flat = violation == 0 and high - low <= TOL_FUN * abs(low)
    return is_flat or bool(np.abs(points - points[0]).max() < TOL_X)


def _update_history(history: Matrix, parameters: Matrix, before: Matrix, after: Matrix) -> Matrix:
    """Add the Lehmer mean of the successful parameters, weighted by how much each has gained.

    The gain is that in fitness, or that in violation while any of the parents is infeasible.
    """
    column = 1 if before[:, 0].max() == 0 else 0
    known = before[:, column] < np.inf
    with np.errstate(under="ignore"):
        gains = before[known, column] / 2 - after[known, column] / 2
        if not gains.max(initial=0) > 0:
            return history
        weights, parameters = gains / gains.max(), parameters[known]
        mean = weights @ (parameters * parameters) / (weights @ parameters + 1e-100)
    return np.concatenate([history[1:], mean[None]])
