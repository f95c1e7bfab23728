"""Where to look when nothing is known: from near the user's start out to the horizon."""

import numpy as np

from vmo_asktell.core.adaptive.context import Context, Nodes
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.region import Region
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.state import Task

SMALLEST_WINDOW = 5  # reaches so many scales from the start
WIDEST_SHARE = 0.3  # of the windows, this share reaches the horizon
DESIGN_WIDTH = 0.85  # of a Latin hypercube, as a share of each range
MIDDLE_WIDTH = 0.1  # of the part about the middle in which its first point lies
RESTART_DISTANCE = 0.2  # of a restart from the settled nodes, as a share of a window
RESTART_BIAS = 3  # the power of a uniform draw that picks a restart among nodes, the best first


def windows(region: Region, n: int, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
    """The low and high corners of `n` boxes about the start, of all sizes on a log scale.

    A start may be nearly right, or wrong by orders of magnitude, and bounds may be a wild guess.
    Without a start, every window is the whole space.
    """
    low, high = region.horizon_low, region.horizon_high
    if not len(region.starts):
        return np.tile(low, (n, 1)), np.tile(high, (n, 1))
    start, reach = region.starts[0], np.minimum(rng.random((n, 1)) / (1 - WIDEST_SHARE), 1)
    below, above = (
        np.minimum(SMALLEST_WINDOW * region.scale, far) ** (1 - reach) * far**reach
        for far in (np.maximum(start - low, 0), np.maximum(high - start, 0))
    )
    return start - below, start + above


def window(region: Region, rng: np.random.Generator) -> tuple[Vector, Vector]:
    """The middle of one window, and its widths as far as linear constraints leave room."""
    low, high = (corners[0] for corners in windows(region, 1, rng))
    return (low + high) / 2, np.minimum(high - low, region.extent)


def random_points(region: Region, n: int, rng: np.random.Generator) -> Matrix:
    """Points spread evenly to the horizon, each drawn towards the start to fit one window."""
    points = region.random(n, rng, far=True)
    if not len(region.starts):
        return points
    low, high = windows(region, n, rng)
    shares = (points - region.horizon_low) / (region.horizon_high - region.horizon_low)
    return region.inside(low + (high - low) * shares)


def latin_hypercube(task: Task, n: int, rng: np.random.Generator) -> Matrix:
    """A first design of `n` points, which cover the range of each dimension evenly.

    The first lies near the middle, and the others keep a margin from the bounds of ordered
    dimensions, since a result there says less about the rest. Linear constraints leave no ranges
    to divide, so under those the points are random.
    """
    region, shape = task.region, (n, len(task.levels))
    if len(region.limits):
        return random_points(region, n, rng)
    shares = (rng.random(shape).argsort(axis=0) + rng.random(shape)) / n
    drawn_in = 0.5 + (shares - 0.5) * DESIGN_WIDTH
    drawn_in[0] = 0.5 + (shares[0] - 0.5) * MIDDLE_WIDTH
    shares = np.where(task.unordered, shares, drawn_in)
    return region.horizon_low + shares * (region.horizon_high - region.horizon_low)


def restart_point(
    context: Context, nodes: Nodes, settled: SettledNodes, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """A start for a new local run, and the widths of a window to size its first steps by.

    The start is a good and feasible one of the `nodes` that lies away from the settled ones, or a
    random point if there is no such node.
    """
    region = context.task.region
    _, widths = window(region, rng)
    n_feasible = np.count_nonzero(nodes.scores[:, 0] == 0)
    choices = list(nodes.points[best_first(nodes.scores)[:n_feasible]])
    if context.settings.clearing:
        radii = RESTART_DISTANCE * widths
        choices = [point for point in choices if not settled.near(point, radii).any()]
    if not choices:
        return random_points(region, 1, rng)[0], widths
    return choices[int(len(choices) * rng.random() ** RESTART_BIAS)], widths
