"""Geometry steps: the points near a trust region's centre that improve its models the most.

BOBYQA maximises a Lagrange polynomial for this. Our models are Gaussian processes, so we take the
point of the largest predictive variance among some candidates.
"""

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.solvers.trust_region import fitting
from vmo_asktell.core.solvers.trust_region.region import TrustRegion
from vmo_asktell.core.state import Task

# A result counts in full towards poisedness if its distance from the centre is between these two.
NEAR = 0.003  # in radii
FAR = 3.0  # in radii
FAR_DECAY = 0.8  # beyond that, its weight falls with this power of the squared distance
LEAST_POISEDNESS = 0.2  # the least singular value of the directions to well-poised results
NEGLIGIBLE_VARIANCE = 1e-11  # as a share of the largest: such a candidate would add nothing
TIE_BREAK = 1.01  # the factor by which the first candidate is preferred to the last


def weakest_direction(z: Matrix) -> tuple[Vector, bool]:
    """The direction of which results at z say the least, and whether they are well poised."""
    squares = (z * z).sum(axis=1)
    lengths = np.sqrt(squares + NEAR**2) * np.maximum(1, squares / FAR**2) ** FAR_DECAY
    weighted = z / lengths[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(weighted.T @ weighted)
    return eigenvectors[:, 0], bool(eigenvalues[0] > LEAST_POISEDNESS**2)


def directions(d: int, n_random: int, rng: np.random.Generator) -> Matrix:
    """Unit vectors: both ways along each axis, a random one of the two first, then random ones."""
    signs = np.diag(np.sign(rng.random(d) - 0.5))
    z = rng.standard_normal((n_random, d))
    return np.vstack([signs, -signs, z / np.linalg.norm(z, axis=1, keepdims=True)])


def coordinate_design(task: Task, region: TrustRegion, rng: np.random.Generator) -> Matrix:
    """A point along each axis of the region, on whichever side has room."""
    d = len(region.free)
    if d == 0:
        return np.empty((0, len(region.center)))
    return choose(task, region, np.empty((0, d)), directions(d, 0, rng), d)


def choose(task: Task, region: TrustRegion, seen: Matrix, candidates: Matrix, n: int) -> Matrix:
    """Up to `n` of the candidate steps, as points of the space.

    Each is the one of the largest variance, given those chosen before it and the steps `seen`,
    which are finished or pending.
    """
    points = task.snap(region.center + candidates @ region.axes.T)
    z, kernel = region.steps_to(points), fitting.kernel_of(region)
    covariance = fitting.posterior_covariance(kernel, seen, fitting.covariance_of(kernel, seen), z)
    negligible = NEGLIGIBLE_VARIANCE * covariance.diagonal().max()
    preference = np.linspace(TIE_BREAK, 1, len(z))
    chosen = [int((preference * covariance.diagonal()).argmax())]
    while len(chosen) < n and covariance[chosen[-1], chosen[-1]] > negligible > 0:
        last = covariance[chosen[-1]]
        covariance = covariance - np.outer(last, last / last[chosen[-1]])
        chosen.append(int((preference * covariance.diagonal()).argmax()))
    return points[list(dict.fromkeys(chosen))]
