"""The moves that make candidates for the models to choose from."""

import numpy as np

from vmo_asktell.core.models.gaussian_process import Domain
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Task

#: The share of the moves that take the coordinates which they change from another parent.
CROSSOVER_SHARE = 0.15
#: Candidates lie within so many widths of the middle of the models' domain.
REACH = 0.6


def anywhere(task: Task, domain: Domain, n: int, rng: np.random.Generator) -> Matrix:
    """Random points of the domain."""
    if len(task.region.limits):
        return task.snap(task.region.random(n, rng))
    shares = rng.random((n, len(domain.center)))
    return task.snap(
        np.where(task.unordered, shares, domain.center + (shares - 0.5) * domain.widths)
    )


def moved(
    task: Task,
    domain: Domain,
    parents: Matrix,
    scales: Vector,
    lengths: tuple[float, float],
    n: int,
    rng: np.random.Generator,
) -> Matrix:
    """Moves from some parents, which are in order of merit, so that the first make the most.

    A move changes one coordinate, half of them, or all. Its length lies between the two `lengths`
    on a logarithmic scale, in units of the `scales`. A category is drawn anew.
    """
    n_dims, (shortest, longest) = parents.shape[1], lengths
    starts, mates = parents[(len(parents) * rng.random((2, n)) ** 2).astype(np.intp)]
    sizes = shortest * (longest / shortest) ** rng.random((n, 1))
    levels = 1 / np.where(task.levels > 0, task.levels, np.inf)
    ends = starts + np.maximum(sizes * scales, levels) * rng.standard_normal((n, n_dims))
    reach = REACH * domain.widths
    ends = np.minimum(np.maximum(ends, domain.center - reach), domain.center + reach)
    ends = np.where(task.unordered, rng.random((n, n_dims)), ends)
    ends = np.where(rng.random((n, 1)) < CROSSOVER_SHARE, mates, ends)

    chances = rng.choice([0.0, 0.5, 1.0], (n, 1)) * np.where(task.unordered, sizes, 1.0)
    changes = rng.random((n, n_dims)) < chances
    changes[np.arange(n), task.conditions.random_active(starts, rng)] = True
    if task.conditions:  # A move into another branch needs values for what becomes active there.
        is_inactive = ~task.conditions.active(starts)
        drawn = np.where(task.conditions.active(mates), mates, rng.random((n, n_dims)))
        ends, changes = np.where(is_inactive, drawn, ends), changes | is_inactive
    return task.snap(_within_rules(task, starts, np.where(changes, ends, starts)))


def _within_rules(task: Task, starts: Matrix, ends: Matrix) -> Matrix:
    """The moves, cut short at the first linear constraint. Projecting them would cost far more."""
    region = task.region
    if not len(region.limits):
        return ends
    steps = np.minimum(np.maximum(ends, region.low), region.high) - starts
    rates = steps @ region.normals.T
    room = np.maximum(region.limits - starts @ region.normals.T, 0)
    shares = np.divide(room, rates, out=np.ones_like(room), where=rates > room)
    return np.asarray(starts + shares.min(axis=1, keepdims=True) * steps)
