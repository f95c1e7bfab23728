"""Mending a first trust region whose scale along some axis comes from a start that is too small.

The first step along an axis is a share of the start's size. A start such as 1e-16 may be a true
size, or stand for zero. In the second case the step has next to no effect, and the region is
widened, at most to the scale that a start of zero would have given.
"""

import attrs
import numpy as np

from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers.trust_region.region import TrustRegion
from vmo_asktell.core.state import Task

LEAST_ROOM = 1e4  # a start is tiny if one of zero would have given so many times its scale
IDLE_EFFECT = 1e-4  # an axis is idle if its step has less than this share of the largest effect
AXIS_SHARE = 0.99  # of its length, which a step must go along an axis to show that axis's effect


def widen_idle_axes(task: Task, region: TrustRegion) -> TrustRegion:
    """The region, widened along the idle axes of tiny starts, and without the steps along them."""
    space, known = task.region, region.known
    is_tiny = (space.fallback_scale > LEAST_ROOM * space.scale)[region.free]
    if not is_tiny.any():
        return region
    # The centre may have moved since the first steps, so any two results may be the ends of one.
    first, second = np.triu_indices(len(known), 1)
    z = region.steps_to(known.points)
    steps = np.abs(z[second] - z[first])
    pairs, axes = np.nonzero(steps > AXIS_SHARE * np.linalg.norm(steps, axis=1, keepdims=True))
    if not len(pairs):
        return region
    outputs = np.hstack([known.scores[:, 1:], known.constraints]) / 2
    changes = np.abs(outputs[second[pairs]] - outputs[first[pairs]])
    # A step that has blown up must not make all others look idle.
    largest = np.minimum(changes.max(axis=0), np.abs(outputs[0])) + 1e-300
    effects = np.zeros(len(region.free))
    np.maximum.at(effects, axes, (changes / largest).max(axis=1))

    room = space.fallback_scale[region.free] / (region.radius * spread_of(region.shape))
    is_measured = np.isin(np.arange(len(effects)), axes)
    is_idle = is_tiny & is_measured & (effects < IDLE_EFFECT) & (room > 2)
    if not is_idle.any():
        return region
    factors = np.where(is_idle, np.minimum(room, 1 / (effects + 1e-300)), 1)
    region = region.keeping(~np.isin(np.arange(len(known)), second[pairs[is_idle[axes]]]))
    return attrs.evolve(region, shape=region.shape * factors[:, None], n_idle=0)
