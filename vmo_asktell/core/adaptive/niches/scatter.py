"""The points of a survey: random ones, and the mesh's moves among its settled nodes.

Basins tend to lie in patterns, and to crowd in places that random points seldom reach.
"""

import numpy as np

from vmo_asktell.core.adaptive import places
from vmo_asktell.core.adaptive.bottoms import embedded
from vmo_asktell.core.adaptive.scene import Scene
from vmo_asktell.core.adaptive.scores import Score, best_first
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.state import Task

MOVED = 0.4  # the share of the points that are moves
LEAST_NODES = 4  # that moves need
CROWDED = 0.01  # scales from a better node, within which a node would only repeat its moves
JITTER = 0.02  # of the way to a node's nearest neighbour, so that no point is made twice


def scattered(scene: Scene, n: int, good: Score, rng: np.random.Generator) -> Matrix:
    """`n` points. Moves favour the nodes that are at least `good`."""
    task, bottoms = scene.task, scene.memory.bottoms
    points, moved = places.random_points(task.region, n, rng), rng.random(n) < MOVED
    rows = best_first(bottoms.scores)
    rows = rows[bottoms.rooms[rows] > CROWDED * task.region.scale.min()]
    if scene.settings.mesh_moves and len(rows) >= LEAST_NODES and moved.any():
        n_good = max(LEAST_NODES, int(bottoms.better_than(good)[rows].sum()))
        points[moved] = _moves(task, bottoms.points[rows], n_good, int(moved.sum()), rng)
    return points


def _moves(task: Task, nodes: Matrix, n_good: int, n: int, rng: np.random.Generator) -> Matrix:
    """A node moves by an edge between two of its neighbours, or takes coordinates from any.

    The nodes are in order of merit. Each move draws on the first so many, from `n_good` to all.
    """
    d, where, each = len(task.levels), embedded(task, nodes), np.arange(n)
    pools = n_good * (len(nodes) / n_good) ** (rng.random(n) ** 2)
    own, donor = (rng.random((2, n)) * pools).astype(np.intp)
    apart = squared_distances(where[own], where)
    apart[np.arange(len(nodes)) >= pools[:, None]] = np.inf
    nearest, n_neighbors = apart.argsort(axis=1), np.minimum(2 * d + 2, pools.astype(np.intp))
    first = rng.integers(n_neighbors)
    second = (first + rng.integers(1, n_neighbors)) % n_neighbors
    edges = nodes[nearest[each, first]] - nodes[nearest[each, second]]
    local = np.where(task.unordered, nodes[own], nodes[own] + edges)
    crossed = np.where(rng.random((n, d)) < 0.5, nodes[donor], nodes[own])
    spacing = np.sqrt(np.abs(apart[each, nearest[:, 1]]) / d)
    jitter = JITTER * spacing[:, None] * rng.standard_normal((n, d)) * ~task.unordered
    return np.asarray(np.where(rng.random((n, 1)) < 0.5, local, crossed) + jitter)
