"""What to evaluate next in a trust region: steps to the models' minimum, and geometry steps.

One kind of step serves three jobs. It minimises a model of the objective, or the sum of squares of
models of its residuals, subject to models of the constraints.
"""

from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers.trust_region import fitting, geometry, hidden_constraints, rescaling
from vmo_asktell.core.solvers.trust_region.adaptation import adapt_to_model
from vmo_asktell.core.solvers.trust_region.fitting import RegionFit
from vmo_asktell.core.solvers.trust_region.region import Prediction, TrustRegion, capacity
from vmo_asktell.core.solvers.trust_region.subproblem import Subproblem
from vmo_asktell.core.solvers.trust_region.update import LEAST_FACTOR, RADIUS_PER_LENGTH
from vmo_asktell.core.state import Task

# A batch takes steps at several radii at once, here called a ladder: a line search in one round.
LEAST_BATCH = 4  # fewer points at once are planned as in a serial run
LADDER = (1.0, 2.5, 0.4, 6.0)  # of steps that are out at once, in radii of the region
FIRST_LADDER = (1.0, 2.5, 6.0, 0.4)  # of the first batch, since the first radius is a cautious one
POINTS_PER_STEP = 3  # in a batch, one of so many points is a step of the ladder
RESIDUAL_POINTS_PER_STEP = 2  # models of residuals need fewer geometry steps
SAMPLED_SHARE = 0.5  # of the other points, which minimise a random draw from the model's posterior
MAX_SAMPLED = 8  # such points, each of which costs a subproblem
SUPPORT_PER_DIM = 3  # points about the first step at which such a draw is made
SAMPLED_SEPARATION = 0.02  # of such a point from the others, as a share of the first step's length
MIN_LENGTH = 1e-6  # of a step that is worth evaluating, in radii
MIN_REDUCTION = 1e-15  # of a step that is worth evaluating, as a share of the merit
MIN_SEPARATION = 0.15  # of a step from the pending points, as a share of its length

GEOMETRY_LENGTH = 0.5  # of a geometry step, in radii
BATCH_GEOMETRY_LENGTH = 0.12  # the same beside the steps of a batch
BLOCKED_SHARE = 0.3  # a geometry step is blocked if the space leaves less than this share of it
BLOCKED_FACTOR = 0.9  # of the radius, after a failed step while linear constraints spoil poisedness
CENTER_JITTER = 0.01  # of a run's first point about its centre, in radii
FLAT_INCREASE_FACTOR = 30  # of the radius of a first region in which nothing varies
MAX_FLAT_REACH = 0.25  # of a region that is widened so, as a share of the space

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
    d, n_known, is_batch = len(region.free), len(region.known) - 1, n >= LEAST_BATCH
    seen = region.steps_to(np.concatenate([region.known.points[1:], pending]))
    # The first model takes two points an axis. Squared residuals have a curvature with only one,
    # and a batch has room for the second beside its steps.
    if n_known < d or len(seen) < (d if task.n_residuals or is_batch else 2 * d):
        n_random = 2 * n if len(seen) + n > 2 * d else 0
        candidates = geometry.directions(d, n_random, rng)
        return Plan(region, geometry.choose(task, region, seen, candidates, n))
    weakest, well_poised = geometry.weakest_direction(seen[:n_known])
    if n == 1 and not well_poised and (region.step_failed or region.n_steps == 0):
        return _improve_geometry(task, region, seen, weakest)
    fit = fitting.fit(region, seen[:n_known], is_thorough=is_batch)
    if fit is None:
        return _widen_flat_region(task, region, n, rng)
    borders = hidden_constraints.draw_borders(region, n + len(LADDER), rng)
    if region.has_border != bool(borders):
        region = attrs.evolve(region, has_border=bool(borders))

    subproblem = Subproblem(task, region, fit, iter(borders))
    plan, best_reduction = _trust_region_steps(subproblem, seen[n_known:], n, well_poised)
    if not len(pending) and _has_converged(task, region, fit, plan, best_reduction, well_poised):
        return _converged(region)
    if is_batch and 0 < len(plan.points) < n and not len(fit.constraints):
        n_sampled = round(SAMPLED_SHARE * (n - len(plan.points)))
        plan = plan._replace(points=_with_sampled_steps(subproblem, plan.points, n_sampled, rng))
    if len(plan.points) == n:
        return plan

    # Geometry steps fill the batch. They lie about a step, where the centre may go next.
    length, anchor = GEOMETRY_LENGTH, np.zeros(d)
    if len(plan.points):
        steps = region.steps_to(plan.points)
        seen, anchor = np.vstack([seen, steps]), steps[0]
        if is_batch and task.n_residuals:  # their models are good enough for the longest to win
            anchor = max(steps[: len(plan.step_predictions)], key=lambda step: float(step @ step))
        length = BATCH_GEOMETRY_LENGTH if is_batch else GEOMETRY_LENGTH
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
    subproblem: Subproblem, pending: Matrix, n: int, well_poised: bool
) -> tuple[Plan, float]:
    """The steps for a batch of `n`, at different radii, and apart from the `pending` steps.

    Also returns the predicted reduction within the radius if no margins were kept.
    """
    task, region, fit, _ = subproblem
    ladder, n_steps = LADDER, 1
    if n >= LEAST_BATCH:
        ladder = LADDER if region.n_steps else FIRST_LADDER
        n_steps += (n - 1) // (RESIDUAL_POINTS_PER_STEP if task.n_residuals else POINTS_PER_STEP)
    n_spare_radii = len(pending) + (1 if n > 1 else 0)
    step, point, best_reduction = subproblem.solve(ladder[0])
    adapted = adapt_to_model(region, fit, step, n)
    merit = float(adapted.merit(region.known)[0])
    points: list[Vector] = []
    predictions: list[Prediction] = []
    for index, radius in enumerate(ladder[: n_steps + n_spare_radii]):
        if index > 0:
            step, point, _ = subproblem.solve(radius)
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


def _with_sampled_steps(
    subproblem: Subproblem, points: Matrix, n: int, rng: np.random.Generator
) -> Matrix:
    """The points of the steps, followed by the minima of up to `n` draws from the posterior.

    This is Thompson sampling. Such points spread along the directions in which the model is unsure
    of its minimum, so they improve it as geometry steps do, and may well be better than the steps.
    """
    region, fit = subproblem.region, subproblem.fit
    steps, d = region.steps_to(points), len(region.free)
    length = float(np.linalg.norm(steps[0]))
    support = steps[0] + length / d**0.5 * rng.standard_normal((SUPPORT_PER_DIM * (d + 1), d))
    for model in fit.draw_models(support, min(n, MAX_SAMPLED), rng):
        _, point, _ = subproblem._replace(fit=fit._replace(model=model)).solve(radius=1.0)
        z = region.steps_to(point[None])
        if np.linalg.norm(steps - z, axis=1).min() > SAMPLED_SEPARATION * length:
            points, steps = np.vstack([points, point]), np.vstack([steps, z])
    return points
