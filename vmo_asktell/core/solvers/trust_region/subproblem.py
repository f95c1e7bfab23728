"""The trust-region subproblem: the point of the space that minimises the models within a radius."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.records import Vector
from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers import sqp
from vmo_asktell.core.solvers.trust_region.fitting import RegionFit
from vmo_asktell.core.solvers.trust_region.region import TrustRegion
from vmo_asktell.core.state import Task

BOUND_TOLERANCE = 1e-9  # a step that ends within this share of its length from a bound ends on it
MAX_MARGIN = 0.1  # by which a step keeps inside the modelled constraints, as a share of its length
ROUNDING_MARGIN = 1e-14  # by which it always does, in the unit cube


class Subproblem(NamedTuple):
    """A region with its models, and the borders of failures, of which each solution takes one."""

    task: Task
    region: TrustRegion
    fit: RegionFit
    borders: Iterator[sqp.LinearConstraints]

    def solve(self, radius: float) -> tuple[sqp.Step, Vector, float]:
        """The best step within the radius, its point, and its reduction if it kept no margins."""
        task, region, fit, borders = self
        center, axes = region.center, region.axes
        linear = sqp.linear_constraints(task, center, axes, radius)
        if border := next(borders, None):
            linear = linear.joined(border)
        margins = np.zeros(len(fit.constraints))
        step = sqp.best_step(fit.model, linear, radius, margins)
        point = _end_of_step(task, center, axes @ step.z)
        reduction = step.predicted_reduction * fit.unit
        integers = region.free[task.levels[region.free] > 0]
        if len(integers):  # rounding them would spoil the reals, so fix them and solve again
            linear = linear.with_equalities(axes[integers], (point - center)[integers])
            radius = 2 * radius
        if len(margins):  # a step that ends just outside a constraint could never be the answer
            rounding = ROUNDING_MARGIN / (region.radius * spread_of(region.shape).max())
            slopes = np.linalg.norm(fit.model.at(step.z)[1][-len(margins) :], axis=1)
            largest = MAX_MARGIN * np.linalg.norm(step.z) * slopes
            margins = np.minimum(fit.constraint_errors(step.z), largest) + rounding
        if len(integers) or len(margins):
            step = sqp.best_step(fit.model, linear, radius, margins)
            point = _end_of_step(task, center, axes @ step.z)
        return step, point, reduction


def _end_of_step(task: Task, center: Vector, change: Vector) -> Vector:
    """The point of the space at which a step ends.

    A step that ends within rounding of a bound is put on it. Otherwise it would hide that the
    objective fails there.
    """
    point = center + change
    for bound in (task.region.low, task.region.high):
        point = np.where(np.abs(point - bound) < BOUND_TOLERANCE * np.abs(change), bound, point)
    return task.snap(point)
