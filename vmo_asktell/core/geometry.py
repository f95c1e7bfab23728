"""Distances between points: neighbourhoods and clearing, for both strategies."""

from typing import Literal

import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.state import Task

SMALL_MESH = 40_000  # up to so many gaps, all at once cost less than a call for each kept node
CATEGORY_LENGTH = 1 / 4  # of a one-hot axis, which puts another category as far as a typical real
ONE_LEVEL = 1.5  # integers that are fewer levels apart than this are neighbours
SAME_COORDINATE = 1e-3  # coordinates that are so near count as the same


def squared_distances(points: Matrix, others: Matrix) -> Matrix:
    """Eq. 1, squared, from each of `points` to each of `others`."""
    # Measured from one of the points, so that a tight mesh loses no digits.
    a, b = points - others[0], others - others[0]
    distances: Matrix = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * (a @ b.T)
    return distances


def local_extremes(
    nodes: Matrix, fitness: Vector | Indices, rows: Indices, n_neighbors: int
) -> Indices:
    """Step 2a and 2b: for each of `rows`, the best of the nodes nearest to it."""
    k = min(n_neighbors, len(nodes) - 1)
    each = np.arange(len(rows))
    distances = squared_distances(nodes[rows], nodes)
    distances[each, rows] = np.inf
    neighbors = distances.argsort(axis=1)[:, :k]
    best: Indices = neighbors[each, fitness[neighbors].argmin(axis=1)]
    return best


def clear(
    points: Matrix, distance: float, limit: int, rule: Literal["all", "any"] = "all"
) -> tuple[Indices, Indices]:
    """Steps 6 and 7: keep up to `limit` points, given best first, that are `distance` apart.

    Returns the rows that are kept, and the rows that were too near to one of those.
    """
    columns = np.ascontiguousarray(points.T)
    gap = np.maximum.reduce if rule == "all" else np.minimum.reduce
    small = columns.size * len(points) <= SMALL_MESH
    far = gap(np.abs(columns[:, None] - columns[:, :, None])) >= distance if small else None
    apart = np.ones(len(points), dtype=bool)
    kept: list[int] = []
    for row in range(len(points)):
        if apart[row]:
            kept.append(row)
            later = slice(row + 1, None)
            if far is None:
                apart[later] &= gap(np.abs(columns[:, later] - columns[:, row, None])) >= distance
            else:
                apart[later] &= far[row, later]
            if len(kept) == limit:
                break
    return np.array(kept, dtype=np.intp), np.flatnonzero(~apart)


def nearest_first(points: Matrix, row: int) -> Indices:
    """The given row, followed by the other rows in order of their distance from it."""
    distances = np.square(points - points[row]).sum(axis=1)
    distances[row] = -1
    return np.asarray(distances.argsort(kind="stable"))


def nearest_better(gaps: Matrix, is_better: Mask) -> tuple[Indices, Vector]:
    """For each of some points, the nearest of the others that is better, and the gap to it.

    Both arguments have a row for each point and a column for each of the others. A point that no
    other is better than gets an infinite gap, and an index that means nothing.
    """
    if not gaps.size:
        return np.zeros(len(gaps), np.intp), np.full(len(gaps), np.inf)
    gaps = np.where(is_better, gaps, np.inf)
    return gaps.argmin(axis=1), gaps.min(axis=1)


# Spaces with integers and categories


def embedded(task: Task, points: Matrix) -> Matrix:
    """The points with a one-hot axis for each category, so that distances between them work."""
    if len(task.ordered) == len(task.levels):
        return points
    chosen = task.categories(points).repeat(task.levels[task.unordered], axis=1)
    each = np.concatenate([np.arange(n) for n in task.levels[task.unordered]])
    return np.hstack([points[:, task.ordered], np.where(chosen == each, CATEGORY_LENGTH, 0.0)])


def distances(task: Task, points: Matrix, point: Vector) -> Vector:
    """The distance from each of the points to one. All categories are equally far apart."""
    changes = embedded(task, points) - embedded(task, point[None])
    return np.asarray(np.linalg.norm(changes, axis=1))


def between(task: Task, starts: Matrix, ends: Matrix, shares: Matrix | float) -> Matrix:
    """Points a share of the way from each start to its end, in the start's categories."""
    return np.where(task.unordered, starts, starts + shares * (ends - starts))


def touching(levels: Indices, unordered: Mask, changes: Matrix, reach: Matrix | float) -> Mask:
    """Whether each change is within reach, but for a step of each integer and any of a category.

    No hill can lie between such neighbours, so the better one stands for both.
    """
    step = np.where(levels > 0, ONE_LEVEL / np.maximum(levels, 1), 0)
    return np.asarray(((np.abs(changes) <= np.maximum(reach, step)) | unordered).all(axis=1))


def most_alike(changes: Matrix) -> int:
    """The row of the change that leaves the most coordinates as they are.

    Along a parameter that has no effect, one basin's points lie far apart, but agree in the rest.
    """
    return int(np.log(np.abs(changes) + SAME_COORDINATE).sum(axis=1).argmin())
