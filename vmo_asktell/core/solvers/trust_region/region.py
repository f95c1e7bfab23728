"""The state of the trust-region method: the region, and the results that its models are fit to."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Score, Scored, as_score
from vmo_asktell.core.state import Task

MAX_POINTS = 250  # in the interpolation set
MAX_RESIDUALS = 2_000_000  # in all results of the interpolation set together
POINTS_PER_TERM = 1.6  # the size of the interpolation set, for each coefficient of a quadratic
MAX_STEP = 1e9  # in radii. Longer steps are clipped, so that their powers do not overflow
MAX_PENALTY_TERM = 8e307  # just under half of the largest float
SQUEEZE = 0.6  # the share that the region loses in a direction in which steps cannot be taken


class Prediction(NamedTuple):
    """What the model predicted of a trust-region step, to be compared with its result."""

    merit: float  # of the centre from which the step was taken
    reduction: float  # the predicted reduction of that merit
    radius: float  # within which the step was taken
    length: float  # of the step, as a share of that radius
    well_poised: bool  # whether the model had results on all sides of the centre


@attrs.frozen(eq=False)
class TrustRegion(Record):
    """The points center + radius * shape @ z with |z| <= 1, over the free dimensions.

    Attributes:
        free: the dimensions that steps may change. Categories and settled integers are not free.
        known: the interpolation set, which is sorted by distance from the centre. The first row is
            the centre's own result. It is empty until there is one.
        signs: for each of their constraint values, the sign of h if the constraint is an equality
            of the form abs(h) - tolerance, and otherwise one.
        failures: the latest points at which the evaluation has failed.
        guard_distances: for each dimension, the distance from its bounds above which steps go only
            part of the way to them. It is infinite until a result has blown up near a bound.
        penalties: the penalty parameter of each constraint. Empty before the first step.
        nonlinearity: the models' hyperparameter for how far the function is from a quadratic.
        roughness: the models' hyperparameter for how far the function is from smooth.
        step_failed: whether the last step has failed, so that a geometry step may be needed.
        has_border: whether the last plan has found a plane that separates the failures.
        n_steps: how many times steps have been planned on a model.
        n_idle: the number of results since the centre last moved.
        n_widenings: how often the region was widened for its integers since they last changed.
    """

    center: Vector = attrs.field(converter=read_only)
    free: Indices = attrs.field(converter=read_only)
    shape: Matrix = attrs.field(converter=read_only)
    known: Scored
    signs: Matrix = attrs.field(converter=read_only)
    failures: Matrix = attrs.field(converter=read_only)
    guard_distances: Vector = attrs.field(converter=read_only)
    penalties: Vector = attrs.field(converter=read_only, default=np.empty(0))
    radius: float = 1.0
    nonlinearity: float = 1.0
    roughness: float = 1.0
    step_failed: bool = False
    has_border: bool = False
    n_steps: int = 0
    n_idle: int = 0
    n_widenings: int = 0

    @cached_property
    def axes(self) -> Matrix:
        """The matrix that takes a step z to a change of the whole point."""
        axes = np.zeros((len(self.center), len(self.free)))
        axes[self.free] = self.radius * self.shape
        return axes

    @cached_property
    def _inverse_axes(self) -> Matrix:
        inverse = np.zeros((len(self.center), len(self.free)))
        inverse[self.free] = np.linalg.inv(self.shape).T / self.radius
        return inverse

    @property
    def score(self) -> Score:
        """The score of the centre, or the worst score while it has no result."""
        return as_score(self.known.scores[0]) if len(self.known) else WORST

    def steps_to(self, points: Matrix) -> Matrix:
        """The step z that leads from the centre to each of the points."""
        z = (points - self.center) @ self._inverse_axes
        return np.minimum(np.maximum(z, -MAX_STEP), MAX_STEP)

    def merit(self, results: Scored) -> Vector:
        """The l1 penalty function of each result.

        It counts half of the fitness, so that the difference of two merits cannot overflow.
        """
        merit: Vector = results.scores[:, 1] / 2
        if len(self.penalties):
            penalty_terms = np.maximum(results.constraints, 0) @ self.penalties
            merit = merit + np.fmin(penalty_terms, MAX_PENALTY_TERM)
        return merit

    def keeping(self, rows: Mask | slice) -> "TrustRegion":
        """The region with only these rows of its interpolation set."""
        return attrs.evolve(self, known=self.known.take(rows), signs=self.signs[rows])

    def scaled(self, factor: float) -> "TrustRegion":
        """The region with its radius multiplied by the factor."""
        return attrs.evolve(self, radius=self.radius * factor)

    def squeezed(self, z: Matrix) -> "TrustRegion":
        """The region, made shorter in the directions of the steps z, which cannot be taken."""
        directions = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-100)
        outer = directions.T @ directions
        factor = np.eye(len(outer)) - SQUEEZE * outer / max(1, np.linalg.eigvalsh(outer)[-1])
        return attrs.evolve(self, shape=self.shape @ factor)


def capacity(task: Task) -> int:
    """The largest number of results in the interpolation set."""
    d = len(task.ordered)
    affordable = min(MAX_POINTS, MAX_RESIDUALS // max(1, task.n_residuals))
    wanted = int(POINTS_PER_TERM * (d + 1) * (d + 2) / 2) + 5
    return max(2 * d + 4, min(affordable, wanted))
