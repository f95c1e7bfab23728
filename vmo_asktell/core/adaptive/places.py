"""Where to look when nothing is known: from near the user's start out to the horizon."""

import numpy as np

from vmo_asktell.core.adaptive.scene import Scene
from vmo_asktell.core.adaptive.scores import best_first
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.region import Region
from vmo_asktell.core.state import Task

NEAR = 5  # the smallest window reaches so many scales from the start
WIDEST_SHARE = 0.3  # of the windows, this many reach the horizon
FRESH_DISTANCE = 0.2
NO_ROOM = 1e-12  # a face that is so near the middle of the region holds all of its points


def windows(region: Region, n: int, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
    """The low and high corners of `n` boxes about the start, of all sizes on a log scale.

    A start may be nearly right, or wrong by orders of size, and bounds may be a wild guess.
    """
    low, high = region.horizon_low, region.horizon_high
    if not len(region.starts):
        return np.tile(low, (n, 1)), np.tile(high, (n, 1))
    start, reach = region.starts[0], np.minimum(rng.random((n, 1)) / (1 - WIDEST_SHARE), 1)
    below, above = (
        np.minimum(NEAR * region.scale, far) ** (1 - reach) * far**reach
        for far in (np.maximum(start - low, 0), np.maximum(high - start, 0))
    )
    return start - below, start + above


def window(region: Region, rng: np.random.Generator) -> tuple[Vector, Vector]:
    """The middle of one window, and its widths as far as linear constraints leave room."""
    low, high = (ends[0] for ends in windows(region, 1, rng))
    return (low + high) / 2, np.minimum(high - low, region.extent)


def random_points(region: Region, n: int, rng: np.random.Generator) -> Matrix:
    """Points spread evenly to the horizon, each drawn towards the start to fit one window."""
    points = region.random(n, rng, far=True)
    if not len(region.starts):
        return points
    low, high = windows(region, n, rng)
    shares = (points - region.horizon_low) / (region.horizon_high - region.horizon_low)
    return region.inside(low + (high - low) * shares)


def in_space(task: Task, points: Matrix) -> Matrix:
    """The nearest points of the space, or one such, with integers at the middle of their level."""
    inside, levels = task.region.inside(np.atleast_2d(points)), task.levels
    if levels.any():
        middles = (np.minimum(np.floor(inside * levels), levels - 1) + 0.5) / np.maximum(levels, 1)
        inside = np.where(levels > 0, middles, inside)
    return inside if points.ndim == 2 else np.asarray(inside[0])


def shape_of(task: Task, scales: Vector) -> Matrix:
    """A shape along the axes out to the next integer, cut down to what linear constraints leave."""
    region, level = task.region, 1 / np.where(task.levels > 0, task.levels, np.inf)
    scales = np.maximum(scales, level)[task.ordered]
    if not len(region.limits):
        return np.diag(scales)
    room = region.limits - region.normals @ region.middle
    faces = region.normals[room > NO_ROOM] / room[room > NO_ROOM, None]
    rows = np.vstack([faces[:, task.ordered] * scales, np.eye(len(scales))])
    _, stiffness, ways = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(scales[:, None] * ways.T / stiffness @ ways)


def fresh_point(scene: Scene, rng: np.random.Generator) -> tuple[Vector, Vector]:
    """A good, feasible moving node away from the settled ones, or else a random point.

    Also the size of a window. What counts as away is a share of that.
    """
    region, basins, nodes = scene.task.region, scene.memory.basins, scene.moving_nodes
    widths = window(region, rng)[1]
    radii = FRESH_DISTANCE * widths * scene.settings.clearing
    rows = best_first(nodes.scores)[: np.count_nonzero(nodes.scores[:, 0] == 0)]
    fresh = [x for x in nodes.points[rows] if not basins.near(x, radii).any()]
    if not fresh:
        return random_points(region, 1, rng)[0], widths
    return fresh[int(len(fresh) * rng.random() ** 3)], widths
