"""What to evaluate next in a trust region: steps to the models' minimum, and geometry steps.

One kind of step serves three jobs. It minimises a model of the objective, or the sum of squares of
models of its residuals, subject to models of the constraints.
"""

from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers import sqp
from vmo_asktell.core.solvers.trust_region import fitting, geometry, rescaling
from vmo_asktell.core.solvers.trust_region.fitting import RegionFit
from vmo_asktell.core.solvers.trust_region.region import Prediction, TrustRegion, capacity
from vmo_asktell.core.solvers.trust_region.update import LEAST_FACTOR, RADIUS_PER_LENGTH
from vmo_asktell.core.state import Task

BATCH_RADII = (1.0, 2.5, 0.4, 6.0)  # of the steps of one batch, in radii of the region
POINTS_PER_STEP = 3  # in a batch, one of so many points is a trust-region step
MIN_LENGTH = 1e-6  # of a step that is worth evaluating, in radii
MIN_REDUCTION = 1e-15  # of a step that is worth evaluating, as a share of the merit
MIN_SEPARATION = 0.15  # of a step from the pending points, as a share of its length
BOUND_TOLERANCE = 1e-9  # a step that ends within this share of its length from a bound ends on it
MAX_MARGIN = 0.1  # by which a step keeps inside the modelled constraints, as a share of its length
ROUNDING_MARGIN = 1e-14  # by which it always does, in the unit cube

GEOMETRY_LENGTH = 0.5  # of a geometry step, in radii
BLOCKED_SHARE = 0.3  # a geometry step is blocked if the space leaves less than this share of it
BLOCKED_FACTOR = 0.9  # of the radius, after a failed step while linear constraints spoil poisedness
CENTER_JITTER = 0.01  # of a run's first point about its centre, in radii
FLAT_INCREASE_FACTOR = 30  # of the radius of a first region in which nothing varies
MAX_FLAT_REACH = 0.25  # of a region that is widened so, as a share of the space

SHAPE_RATE = 0.22  # how fast the region adapts to the model's Hessian
SHAPE_RATE_POWER = 0.3  # the rate grows with this power of the number of points asked for
SHAPE_RATE_POINTS = 8  # up to so many
MAX_CURVATURE_RATIO = 40  # that one adaptation believes
LEAST_CURVATURE = 0.2  # a curvature below this share of the gradient does not shape the region
MAX_PENALTY = 1e300  # also that of a constraint without a model

# A run has converged once the merit varies over one radius by less than a share of the value.
TOLERANCE = 1e-7  # when the centre is the model's minimum
CONSTRAINED_TOLERANCE = 1e-12  # at a constraint the gradient does not vanish, so errors cost more
MARGIN_TOLERANCE = 1e-4  # when all that is left to gain is the margin to the constraints
NEGLIGIBLE_REDUCTION = 1e-11  # and that is less than this share of the value
HOPELESS_DISTANCE = 300  # in radii. A step that fails so far from feasibility ends the run


class Plan(NamedTuple):
    """The next points of a run. There are none if the run has converged.

    Attributes:
        region: the region once it has learnt from its models, which `tell` takes.
        points: the trust-region steps, followed by the geometry steps.
        step_predictions: a prediction for each of the trust-region steps.
        variation: about how much the merit changes over one radius. Infinite without a model.
    """

    region: TrustRegion
    points: Matrix
    step_predictions: tuple[Prediction, ...] = ()
    variation: float = np.inf

    @property
    def predictions(self) -> tuple[Prediction | None, ...]:
        """A prediction for each point, as `tell` takes them: None for a geometry step."""
        return self.step_predictions + (None,) * (len(self.points) - len(self.step_predictions))


def ask(
    task: Task, region: TrustRegion, n: int, rng: np.random.Generator, pending: Matrix | None = None
) -> Plan:
    """Up to `n` points to evaluate, given this run's points that are still `pending`."""
    if pending is None:
        pending = np.empty((0, len(region.center)))
    if not len(region.free):
        return _converged(region)
    if not len(region.known) and not len(pending):
        # The centre may have been evaluated before, and a point is never handed out twice.
        center = region.center + region.axes @ rng.normal(0, CENTER_JITTER, len(region.free))
        return Plan(region, task.snap(center[None]))
    try:
        return _plan(task, region, pending, min(n, capacity(task)), rng)
    except np.linalg.LinAlgError:  # the results are beyond floating point
        return _converged(region)


def _converged(region: TrustRegion) -> Plan:
    return Plan(region, np.empty((0, len(region.center))))


def _plan(
    task: Task, region: TrustRegion, pending: Matrix, n: int, rng: np.random.Generator
) -> Plan:
    if region.n_steps == 0:
        region = rescaling.widen_idle_axes(task, region)
    d, n_known = len(region.free), len(region.known) - 1
    seen = region.steps_to(np.concatenate([region.known.points[1:], pending]))
    # The first model takes two points an axis. Squared residuals have a curvature with only one.
    if n_known < d or len(seen) < (d if task.n_residuals else 2 * d):
        n_random = 2 * n if len(seen) + n > 2 * d else 0
        candidates = geometry.directions(d, n_random, rng)
        return Plan(region, geometry.choose(task, region, seen, candidates, n))
    weakest, well_poised = geometry.weakest_direction(seen[:n_known])
    if n == 1 and not well_poised and (region.step_failed or region.n_steps == 0):
        return _improve_geometry(task, region, seen, weakest)
    fit = fitting.fit(region, seen[:n_known])
    if fit is None:
        return _widen_flat_region(task, region, n, rng)

    plan, best_reduction = _trust_region_steps(task, region, fit, seen[n_known:], n, well_poised)
    if not len(pending) and _has_converged(task, region, fit, plan, best_reduction, well_poised):
        return _converged(region)
    if len(plan.points) == n:
        return plan

    # Geometry steps fill the batch. They lie about the first step, where the centre may go next.
    length, anchor = GEOMETRY_LENGTH, np.zeros(d)
    if len(plan.points):
        seen = np.vstack([seen, region.steps_to(plan.points)])
        anchor = seen[-len(plan.points)]
        length *= min(1, max(LEAST_FACTOR, RADIUS_PER_LENGTH * np.linalg.norm(anchor)))
    elif well_poised and not len(pending):  # the centre is the model's minimum, so look closer
        length *= LEAST_FACTOR**2
        plan = plan._replace(region=plan.region.scaled(LEAST_FACTOR**2))
    elif n == 1 and not len(pending):
        return _improve_geometry(task, region, seen, weakest)._replace(variation=plan.variation)
    if region.step_failed and not well_poised and len(task.region.limits):
        radius = region.radius * BLOCKED_FACTOR
        plan = plan._replace(region=attrs.evolve(plan.region, radius=radius))
    candidates = np.vstack([weakest, -weakest, geometry.directions(d, 2 * n + 8, rng)])
    others = geometry.choose(task, region, seen, anchor + length * candidates, n - len(plan.points))
    return plan._replace(points=np.concatenate([plan.points, others]))


def _has_converged(
    task: Task,
    region: TrustRegion,
    fit: RegionFit,
    plan: Plan,
    best_reduction: float,
    well_poised: bool,
) -> bool:
    """Whether there is nothing left to gain, or the constraints cannot be met from here."""
    violation, value = region.score
    has_step = len(plan.points) > 0
    if violation > 0:
        is_stuck = region.step_failed or not has_step
        return is_stuck and fit.distance_to_feasibility > HOPELESS_DISTANCE
    if len(fit.constraints) and best_reduction < NEGLIGIBLE_REDUCTION * abs(value):
        tolerance = MARGIN_TOLERANCE
    elif has_step:
        return False
    elif task.n_constraints or len(task.region.limits):
        tolerance = CONSTRAINED_TOLERANCE
    else:
        tolerance = TOLERANCE
    return well_poised and plan.variation < tolerance * abs(value)


def _improve_geometry(task: Task, region: TrustRegion, seen: Matrix, weakest: Vector) -> Plan:
    """One geometry step in the weakest direction. If the space is thin there, so is the region."""
    point = geometry.choose(task, region, seen, GEOMETRY_LENGTH * np.vstack([weakest, -weakest]), 1)
    if abs(region.steps_to(point)[0] @ weakest) < BLOCKED_SHARE * GEOMETRY_LENGTH:
        region = region.squeezed(weakest[None])
    return Plan(region, point)


def _widen_flat_region(task: Task, region: TrustRegion, n: int, rng: np.random.Generator) -> Plan:
    """Where nothing varies the run has converged, unless its first points were too close."""
    widths = (task.region.horizon_high - task.region.horizon_low)[region.free]
    room = float((widths / spread_of(region.shape)).max()) / region.radius * MAX_FLAT_REACH
    if region.n_steps or room < 2:
        return _converged(region)
    radius = region.radius * min(FLAT_INCREASE_FACTOR, room)
    region = attrs.evolve(region.keeping(slice(1)), radius=radius, n_idle=0)
    return Plan(region, geometry.coordinate_design(task, region, rng)[:n])


def _trust_region_steps(
    task: Task, region: TrustRegion, fit: RegionFit, pending: Matrix, n: int, well_poised: bool
) -> tuple[Plan, float]:
    """The steps for a batch of `n`, at different radii, and apart from the `pending` steps.

    Also returns the predicted reduction within the radius if no margins were kept.
    """
    n_steps = 1 + (n - 1) // POINTS_PER_STEP
    n_spare_radii = len(pending) + (1 if n > 1 else 0)
    step, point, best_reduction = _solve_subproblem(task, region, fit, BATCH_RADII[0])
    adapted = _adapt_to_model(region, fit, step, n)
    merit = float(adapted.merit(region.known)[0])
    points: list[Vector] = []
    predictions: list[Prediction] = []
    for index, radius in enumerate(BATCH_RADII[: n_steps + n_spare_radii]):
        if index > 0:
            step, point, _ = _solve_subproblem(task, region, fit, radius)
        z, reduction = region.steps_to(point[None])[0], step.predicted_reduction * fit.unit
        length = float(np.linalg.norm(z))
        separation = np.linalg.norm(pending - z, axis=1).min(initial=np.inf)
        is_new = length > MIN_LENGTH and separation > MIN_SEPARATION * length
        if is_new and reduction > MIN_REDUCTION * abs(merit):
            points.append(point)
            predictions.append(
                Prediction(merit, reduction, radius * region.radius, length / radius, well_poised)
            )
            pending = np.vstack([pending, z])
        if len(points) == n_steps:
            break
    residuals = fit.model.base[: fit.model.n_residuals]
    variation = fit.unit * (1 + 2 * float(np.linalg.norm(residuals)))
    stacked = np.reshape(points, (-1, len(region.center)))
    return Plan(adapted, stacked, tuple(predictions), variation), best_reduction


def _solve_subproblem(
    task: Task, region: TrustRegion, fit: RegionFit, radius: float
) -> tuple[sqp.Step, Vector, float]:
    """The best step within the radius, its point, and its predicted reduction without margins."""
    center, axes = region.center, region.axes
    linear = sqp.linear_constraints(task, center, axes, radius)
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


def _adapt_to_model(region: TrustRegion, fit: RegionFit, step: sqp.Step, n: int) -> TrustRegion:
    """The region with its shape nearer to the model's, and with what else the fit has learnt."""
    rate = SHAPE_RATE * min(n, SHAPE_RATE_POINTS) ** SHAPE_RATE_POWER
    least = LEAST_CURVATURE * float(np.linalg.norm(step.gradient))
    shape = region.shape @ shapes.toward_hessian(step.hessian, rate, MAX_CURVATURE_RATIO, least)
    shape.flat[:: len(shape) + 1] += shapes.REGULARISATION * spread_of(shape)
    return attrs.evolve(
        region,
        shape=shape,
        penalties=_update_penalties(region, fit, step),
        signs=fit.signs,
        nonlinearity=fit.nonlinearity,
        roughness=fit.roughness,
        n_steps=region.n_steps + 1,
    )


def _update_penalties(region: TrustRegion, fit: RegionFit, step: sqp.Step) -> Vector:
    """The penalty parameters that the step needs, in the units of the merit.

    They rise at once and fall slowly, or the centre might go back and forth.
    """
    penalties = np.full(region.known.constraints.shape[1], MAX_PENALTY)
    penalties[fit.constraints] = 0
    needed = np.fmin(step.penalties * fit.unit / fit.constraint_units, MAX_PENALTY)
    np.maximum.at(penalties, fit.constraints, needed)
    if not len(region.penalties):
        return penalties
    halfway = np.sqrt(penalties) * np.sqrt(region.penalties)
    return np.where(region.penalties < MAX_PENALTY, np.maximum(penalties, halfway), penalties)
