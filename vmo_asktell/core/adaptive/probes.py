"""Probes: the points near a trust region's centre that would teach its models the most."""

import numpy as np

from vmo_asktell.core.adaptive import fitting, places
from vmo_asktell.core.adaptive.trust import TrustRegion
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Task

TOO_NEAR, NEAR = (
    0.003,
    3.0,
)  # radii, outside which a result counts for less as lying round the centre
LEAST_SPREAD = 0.2


def weakest_direction(z: Matrix) -> tuple[Vector, bool]:
    """The direction of which results at z say least, and whether they say enough of it."""
    squares = (z * z).sum(axis=1)
    weighted = (
        z / (np.sqrt(squares + TOO_NEAR**2) * np.maximum(1, squares / NEAR**2) ** 0.8)[:, None]
    )
    strengths, directions = np.linalg.eigh(weighted.T @ weighted)
    return directions[:, 0], bool(strengths[0] > LEAST_SPREAD**2)


def directions(d: int, n_random: int, rng: np.random.Generator) -> Matrix:
    """Both ways along each axis, a random one of the two first, and some random directions."""
    signs, z = np.diag(np.sign(rng.random(d) - 0.5)), rng.standard_normal((n_random, d))
    return np.vstack([signs, -signs, z / np.linalg.norm(z, axis=1, keepdims=True)])


def star(task: Task, region: TrustRegion, rng: np.random.Generator) -> Matrix:
    """A probe along each axis, on whichever side has room."""
    d = len(region.moving)
    return choose(task, region, np.empty((0, d)), directions(d, 0, rng), d)


def choose(task: Task, region: TrustRegion, seen: Matrix, steps: Matrix, n: int) -> Matrix:
    """Up to `n` of the steps, as points: in turn the one least well known from those before.

    `seen` holds the steps that are told or pending.
    """
    points = places.in_space(task, region.center + steps @ region.axes.T)
    z, kernel = region.steps_to(points), fitting.kernel_of(region, region.bend)
    covariance = fitting.variances(kernel, seen, fitting.covariance_of(kernel, seen), z)
    negligible = 1e-11 * covariance.diagonal().max()
    preference = np.linspace(1.01, 1, len(z))  # breaks ties in the order given
    chosen = [int((preference * covariance.diagonal()).argmax())]
    while len(chosen) < n and covariance[chosen[-1], chosen[-1]] > negligible > 0:
        last = covariance[chosen[-1]]
        covariance = covariance - np.outer(last, last / last[chosen[-1]])
        chosen.append(int((preference * covariance.diagonal()).argmax()))
    return points[list(dict.fromkeys(chosen))]
