"""What to evaluate next in a trust region: steps to its models' minimum, and probes beside them.

One kind of step serves three jobs: it minimises a model of the objective, or the squares of
models of its residuals (as in Cartis and Roberts' DFO-GN), subject to models of the constraints.
"""

from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.adaptive import fitting, places, probes, subproblem, surrogate, trust
from vmo_asktell.core.adaptive.fitting import Models
from vmo_asktell.core.adaptive.gaussian import spread_of
from vmo_asktell.core.adaptive.subproblem import Step
from vmo_asktell.core.adaptive.trust import COLLAPSE, LENGTHS, Promise, TrustRegion
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Task

RADII = (1.0, 2.5, 0.4, 6.0)  # of the steps of one batch
POINTS_PER_STEP = 3
PROBE_LENGTH = 0.5
RESHAPING, MAX_RATIO = 0.22, 40  # how fast the region takes its model's shape, and how far
BATCH_POWER = 0.3  # of a batch's size, by which that is faster
FLATNESS = 0.2  # a curvature below this share of the slope does not shape the region
MARGIN = 0.1  # of a step's length: the most by which it keeps within the constraints' models
WIDENING = 30  # of a first region in which nothing varies
# A model's minimum needs no closer look once values vary by less than this share. Against a
# constraint the slope does not vanish, so the same distance from the bottom costs more.
FINISHED, FINISHED_AT_LIMITS = 1e-7, 1e-12
HOPELESS = 300  # radii from the constraints, at which a failed step shows that they cannot be met
ROUNDING = 1e-9  # of a step: one that ends so near a bound was meant to end on it
# Steps keep a margin from constraints, so there is always a little left to gain. It is given up
# when the values nearby, and that gain, are within these shares of the value.
CLOSE, NEGLIGIBLE = 1e-4, 1e-11
CRAMPED = 0.9  # of the radius, after a failure amid faces that keep probes from spreading
DISTINCT = 0.15  # of its length: how far a step must end from those that are out


class Plan(NamedTuple):
    """The steps and then the probes, and the region once it has learnt from its models."""

    region: TrustRegion
    points: Matrix
    promises: tuple[Promise, ...] = ()  # of the steps
    outlook: float = np.inf  # how much the merit changes over one radius
    prospect: float = np.inf  # the most that the models expect of a step


def plan(task: Task, region: TrustRegion, n: int, rng: np.random.Generator) -> Plan:
    """Up to `n` points, or none if there is no more to gain."""
    d, n_known = len(region.moving), len(region.known) - 1
    seen = region.steps_to(np.concatenate([region.known.points[1:], region.out]))
    # A plane needs one probe an axis. Squared residuals have a curvature without a second.
    if n_known < d or len(seen) < (d if task.n_residuals else 2 * d):
        choices = probes.directions(d, 2 * n * (len(seen) + n > 2 * d), rng)
        return Plan(region, probes.choose(task, region, seen, choices, n))
    weakest, well_spread = probes.weakest_direction(seen[:n_known])
    if (region.doubtful or not region.n_steps) and not well_spread and n == 1:
        return _repair(task, region, seen, weakest, PROBE_LENGTH)
    models = fitting.fit(region, seen[:n_known])
    if models is None:
        return _widened(task, region, n, rng)

    made = _steps(task, region, models, seen[n_known:], n, well_spread)
    if not len(region.out) and _is_finished(task, region, models, made, well_spread):
        return Plan(region, region.out[:0])
    if len(made.points) == n:
        return made
    length, anchor = PROBE_LENGTH, np.zeros(d)
    if len(made.points):
        seen = np.vstack([seen, region.steps_to(made.points)])
        anchor = seen[-len(made.points)]
        length *= min(1, max(COLLAPSE, LENGTHS * np.linalg.norm(anchor)))
    elif well_spread and not len(region.out):  # the centre is the model's minimum: look closer
        length *= COLLAPSE**2
        made = made._replace(region=attrs.evolve(made.region, radius=region.radius * COLLAPSE**2))
    elif n == 1 and not len(region.out):
        return _repair(task, region, seen, weakest, length)._replace(outlook=made.outlook)
    if region.doubtful and not well_spread and len(task.region.limits):
        made = made._replace(region=attrs.evolve(made.region, radius=region.radius * CRAMPED))
    choices = np.vstack([weakest, -weakest, probes.directions(d, 2 * n + 8, rng)])
    others = probes.choose(task, region, seen, anchor + length * choices, n - len(made.points))
    return made._replace(points=np.concatenate([made.points, others]))


def _is_finished(
    task: Task, region: TrustRegion, models: Models, made: Plan, well_spread: bool
) -> bool:
    """Whether there is nothing left to gain, or the constraints cannot be met from here."""
    violation, value = region.score
    if violation > 0:
        return models.shortfall > HOPELESS and (region.doubtful or not len(made.points))
    share = 0.0
    if len(models.units) and made.prospect < NEGLIGIBLE * abs(value):
        share = CLOSE
    elif not len(made.points):
        share = FINISHED_AT_LIMITS if task.n_constraints or len(task.region.limits) else FINISHED
    return well_spread and made.outlook < share * abs(value)


def _repair(task: Task, region: TrustRegion, seen: Matrix, weakest: Vector, length: float) -> Plan:
    """A probe in the weakest direction. If the space is thin there, the region becomes so too."""
    probe = probes.choose(task, region, seen, length * np.vstack([weakest, -weakest]), 1)
    if abs(region.steps_to(probe)[0] @ weakest) < 0.3 * length:
        region = trust.shunning(region, weakest[None])
    return Plan(region, probe)


def _widened(task: Task, region: TrustRegion, n: int, rng: np.random.Generator) -> Plan:
    """Nothing varies: this is the bottom, unless the first probes were too close to tell."""
    widths = (task.region.horizon_high - task.region.horizon_low)[region.moving]
    room = float((widths / spread_of(region.shape)).max()) / region.radius / 4
    if region.n_steps or room < 2:
        return Plan(region, region.out[:0])
    radius = region.radius * min(WIDENING, room)
    region = attrs.evolve(region.knowing(slice(1)), radius=radius, n_idle=0)
    return Plan(region, probes.star(task, region, rng)[:n])


def _steps(
    task: Task, region: TrustRegion, models: Models, out: Matrix, n: int, well_spread: bool
) -> Plan:
    """A batch's steps, at different radii, without any that is nearly one of those `out`."""
    n_steps = 1 + (n - 1) // POINTS_PER_STEP
    radii = iter(RADII[: n_steps + (n > 1) + len(out)])
    radius: float | None = next(radii)
    step, point, prospect = _step(task, region, models, RADII[0])
    shaped = _reshaped(region, models, step, n)
    merit, points, promises = float(shaped.merit(region.known)[0]), list[Vector](), list[Promise]()
    while radius:
        z, gain = region.steps_to(point[None])[0], step.gain * models.unit
        length = float(np.linalg.norm(z))
        is_new = not len(out) or np.linalg.norm(out - z, axis=1).min() > DISTINCT * length
        if is_new and length > 1e-6 and gain > 1e-15 * abs(merit):
            promise = Promise(0, merit, gain, radius * region.radius, length / radius, well_spread)
            points, promises, out = [*points, point], [*promises, promise], np.vstack([out, z])
        if radius := next(radii, None) if len(points) < n_steps else None:
            step, point, _ = _step(task, region, models, radius)
    squared = models.surrogate.base[: models.surrogate.n_squares]
    outlook = models.unit * (1 + 2 * float(np.linalg.norm(squared)))
    return Plan(
        shaped, np.reshape(points, (-1, len(region.center))), tuple(promises), outlook, prospect
    )


def _step(
    task: Task, region: TrustRegion, models: Models, radius: float
) -> tuple[Step, Vector, float]:
    """The best step within the radius, its point, and what it could gain without margins."""
    center, axes = region.center, region.axes
    space, margins = subproblem.walls(task, center, axes, radius), np.zeros(len(models.units))
    step = subproblem.best_step(models.surrogate, space, radius, margins)
    point = _end(task, center, axes @ step.z)
    prospect = step.gain * models.unit
    whole = region.moving[task.levels[region.moving] > 0]
    if len(whole):  # rounding the integers would spoil the reals, so fix them and solve again
        space, radius = space.pinning(axes[whole], (point - center)[whole]), 2 * radius
    if len(margins):  # a step that ends just outside a constraint could never be the answer
        rounding = 1e-14 / (region.radius * spread_of(region.shape).max())
        slopes = np.linalg.norm(models.surrogate.at(step.z)[1][-len(margins) :], axis=1)
        most = MARGIN * np.linalg.norm(step.z) * slopes
        margins = np.minimum(models.deviations(step.z), most) + rounding
    if len(whole) or len(margins):
        step = subproblem.best_step(models.surrogate, space, radius, margins)
        point = _end(task, center, axes @ step.z)
    return step, point, prospect


def _end(task: Task, center: Vector, change: Vector) -> Vector:
    """Where a step ends. A hair from a bound, it would hide that the objective fails there."""
    point = center + change
    for bound in (task.region.low, task.region.high):
        point = np.where(np.abs(point - bound) < ROUNDING * np.abs(change), bound, point)
    return places.in_space(task, point)


def _reshaped(region: TrustRegion, models: Models, step: Step, n: int) -> TrustRegion:
    """The region, nearer to the shape of its model's bowl, with what else the fit has taught."""
    prices = np.full(region.known.constraints.shape[1], 1e300)  # for those without a model
    prices[models.constraints] = 0
    np.maximum.at(
        prices, models.constraints, np.fmin(step.prices * models.unit / models.units, 1e300)
    )
    if len(region.prices):  # they fall slowly, or the centre might go back and forth
        halfway = np.sqrt(prices) * np.sqrt(region.prices)
        prices = np.where(region.prices < 1e300, np.maximum(prices, halfway), prices)
    rate, least = (
        RESHAPING * min(n, 8) ** BATCH_POWER,
        FLATNESS * float(np.linalg.norm(step.gradient)),
    )
    shape = region.shape @ surrogate.rounding(step.hessian, rate, MAX_RATIO, least)
    shape.flat[:: len(shape) + 1] += 1e-14 * spread_of(shape)  # keeps it invertible
    return attrs.evolve(
        region,
        shape=shape,
        prices=prices,
        sides=models.sides,
        bend=models.bend,
        roughness=models.roughness,
        n_steps=region.n_steps + 1,
    )
