"""Distances within a mesh: neighbourhoods and clearing, for both strategies."""

from typing import Literal

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector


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
    # For a small mesh, all gaps at once cost less than a call for each node that is kept.
    small = columns.size * len(points) <= 40_000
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
    """That row, and then the others by their distance from it."""
    distances = np.square(points - points[row]).sum(axis=1)
    distances[row] = -1
    return np.asarray(distances.argsort(kind="stable"))
