"""Hidden constraints: the border of a region in which evaluations fail.

A failure has no value to model, but near the centre the border is about a plane that separates the
failures from the other results. Many planes do, and they form a polytope. Each step draws one of
them at random, and keeps to it as to a linear constraint. That is Thompson sampling: the step ends
on the drawn plane, so its outcome rules out a good share of the planes whichever way it goes. The
run slides along the border, and bisects its distance from it.

Failures that strike at random soon cannot be separated, and are then not taken for a border.
"""

import numpy as np

from vmo_asktell.core.polytope import Polytope
from vmo_asktell.core.records import Mask, Matrix
from vmo_asktell.core.solvers.sqp import LinearConstraints
from vmo_asktell.core.solvers.trust_region.region import TrustRegion

LEAST_FAILURES = 2  # that show a border
RESULTS_PER_DIM = 8  # the nearest so many results, with failures, must be separable
LEAST_RESULTS_PER_DIM = 4  # or else so many, since the border may be curved
MAX_DISTANCE = 30  # in radii, within which the nearest failure must lie
DOUBT = 0.7  # to the power of the number of failures: the chance that a step ignores the border


def draw_borders(region: TrustRegion, n: int, rng: np.random.Generator) -> list[LinearConstraints]:
    """`n` planes that separate the nearby failures from the other results, or none if none does.

    While failures are few, some of the planes are left empty, to test whether they were chance.
    """
    if len(region.failures) < LEAST_FAILURES:
        return []
    z = region.steps_to(np.concatenate([region.known.points, region.failures]))
    lengths = np.linalg.norm(z, axis=1)
    has_failed = np.arange(len(z)) >= len(region.known)
    if lengths[has_failed].min() > MAX_DISTANCE:
        return []
    order = lengths.argsort(kind="stable")
    for per_dim in (RESULTS_PER_DIM, LEAST_RESULTS_PER_DIM):
        rows = order[: per_dim * (z.shape[1] + 1)]
        n_failures = np.count_nonzero(has_failed[rows])
        if n_failures < LEAST_FAILURES:
            return []
        unit = lengths[rows].max()
        planes = _draw_planes(z[rows] / unit, has_failed[rows], n, rng)
        if planes is not None:
            planes = planes / np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
            is_kept = rng.random((n, 1)) >= DOUBT**n_failures
            return [
                LinearConstraints(plane[kept, :-1], unit * plane[kept, -1])
                for plane, kept in zip(planes[:, None], is_kept, strict=True)
            ]
    return []


def _draw_planes(z: Matrix, has_failed: Mask, n: int, rng: np.random.Generator) -> Matrix | None:
    """`n` rows (normal, limit) with normal @ z <= limit for just the results that did not fail."""
    sides = np.where(has_failed, -1.0, 1.0)[:, None]
    rows = sides * np.column_stack([z, -np.ones(len(z))])
    high = np.ones(rows.shape[1])
    walk = Polytope.of(rows, np.zeros(len(rows)), -high, high).walk()
    return None if walk is None else walk.random(n, rng)
