"""The samples in which seeds are sought: random points, and moves among the known minima.

Basins tend to lie in patterns, and to crowd in places that random points seldom reach.
"""

import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.geometry import embedded, squared_distances
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.scores import Score, best_first
from vmo_asktell.core.state import Task

MOVE_SHARE = 0.4  # of the points, which are moves
SHIFT_SHARE = 0.5  # of the moves, which add a difference. The others are a uniform crossover
LEAST_MINIMA = 4  # that moves need
LEAST_ISOLATION = 0.01  # in scales. A minimum nearer to a better one would only repeat its moves
JITTER = 0.02  # of the way to a minimum's nearest neighbour, so that no point is made twice


def sample(context: Context, n: int, good: Score, rng: np.random.Generator) -> Matrix:
    """`n` points. The moves among them favour the minima that are at least `good`."""
    task, minima = context.task, context.memory.minima
    points = sampling.random_points(task.region, n, rng)
    is_move = rng.random(n) < MOVE_SHARE
    rows = best_first(minima.scores)
    rows = rows[minima.isolation[rows] > LEAST_ISOLATION * task.region.scale.min()]
    if context.settings.mesh_moves and len(rows) >= LEAST_MINIMA and is_move.any():
        n_good = max(LEAST_MINIMA, int(minima.as_good_as(good)[rows].sum()))
        points[is_move] = _moves(task, minima.points[rows], n_good, int(is_move.sum()), rng)
    return points


def _moves(task: Task, nodes: Matrix, n_good: int, n: int, rng: np.random.Generator) -> Matrix:
    """A node moves by the difference of two of its neighbours, or takes coordinates from any.

    The nodes are in order of merit. Each move draws on the first so many, from `n_good` to all.
    """
    d, positions, each = len(task.levels), embedded(task, nodes), np.arange(n)
    pools = n_good * (len(nodes) / n_good) ** (rng.random(n) ** 2)
    own, donor = (rng.random((2, n)) * pools).astype(np.intp)
    apart = squared_distances(positions[own], positions)
    apart[np.arange(len(nodes)) >= pools[:, None]] = np.inf
    nearest, n_neighbors = apart.argsort(axis=1), np.minimum(2 * d + 2, pools.astype(np.intp))
    first = rng.integers(n_neighbors)
    second = (first + rng.integers(1, n_neighbors)) % n_neighbors
    differences = nodes[nearest[each, first]] - nodes[nearest[each, second]]
    shifted = np.where(task.unordered, nodes[own], nodes[own] + differences)
    crossed = np.where(rng.random((n, d)) < 0.5, nodes[donor], nodes[own])
    spacing = np.sqrt(np.abs(apart[each, nearest[:, 1]]) / d)
    jitter = JITTER * spacing[:, None] * rng.standard_normal((n, d))
    jitter[:, task.unordered] = 0
    return np.asarray(np.where(rng.random((n, 1)) < SHIFT_SHARE, shifted, crossed) + jitter)
