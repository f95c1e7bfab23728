"""A trust region about a node, and how results move it.

As in Powell's BOBYQA, it grows while its model predicts well, and shrinks only when a model that
had points all round it has failed.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.adaptive.gaussian import spread_of
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, as_score, best_first
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Task

MAX_POINTS, MAX_NUMBERS = 250, 2_000_000  # in the results that are kept, and in their residuals
POINTS_PER_TERM = 1.6  # of a quadratic
GOOD, POOR = 0.6, 0.05  # shares of its predicted gain that a step may bring
GROWTH, SHRINKAGE, COLLAPSE = 2.3, 0.65, 0.25  # of the radius; the last is the most in one step
EXACT, LEAP = 0.1, 5  # the growth after a step whose gain was within that share of the prediction
AFTER_FAILURE = 0.6  # what is left of the radius when all new results have failed
LENGTHS = 2.5  # after a short step, the radius is so many times its length
NEAREST, FARTHEST = 1e-9, 1e4  # radii. Other results would only upset the models' arithmetic
# A result is a wreck if it has come so much nearer to a bound, and is so many times further off
# than any other. Steps then reach only part of the way to it, until so little of the way is left.
APPROACH, BLOW_UP, REACH, TRUSTED = 0.3, 30, 0.6, 0.01
# An integer stays put once the region reaches fewer levels than this. Before that, the region is
# widened to reach the next level, so many times for each dimension.
LEAST_LEVELS, GRACE = 0.7, 2


class Promise(NamedTuple):
    """What was expected of a point that is out. A probe promises no gain."""

    ticket: int = 0
    merit: float = 0.0  # at the centre
    gain: float = 0.0
    radius: float = 0.0
    length: float = 0.0  # as a share of that radius
    well_spread: bool = False


@attrs.frozen(eq=False)
class TrustRegion(Record):
    """The points center + radius * shape @ z with |z| <= 1, over the dimensions that move.

    Attributes:
        known: results near the centre. The first is the centre's own, if there is any.
        sides: on which side of a fold each of their constraint values lies.
        out, promises: the points that wait for a result, and what is expected of each.
        prices: what a unit of each constraint's excess costs. Empty before the first step.
        wary: the distance from its bounds above which each dimension nears them with care.
        bend, roughness: how far from a quadratic, and from smooth, the function seems to be.
        doubtful: whether the last step has failed, so that the model may need a probe.
        n_steps, n_idle: the steps so far, and the results since the centre last moved.
        n_held: how often it was widened for its integers, since they last changed.
    """

    center: Vector = attrs.field(converter=read_only)
    moving: Indices = attrs.field(converter=read_only)
    shape: Matrix = attrs.field(converter=read_only)
    known: Scored
    out: Matrix = attrs.field(converter=read_only)
    promises: tuple[Promise, ...] = ()
    prices: Vector = attrs.field(converter=read_only, default=np.empty(0))
    sides: Matrix = attrs.field(converter=read_only, kw_only=True)
    wary: Vector = attrs.field(converter=read_only, kw_only=True)
    radius: float = 1.0
    bend: float = 1.0
    roughness: float = 1.0
    doubtful: bool = False
    n_steps: int = 0
    n_idle: int = 0
    n_held: int = 0

    @cached_property
    def axes(self) -> Matrix:
        """The matrix that takes a step z to a change of the whole point."""
        axes = np.zeros((len(self.center), len(self.moving)))
        axes[self.moving] = self.radius * self.shape
        return axes

    @cached_property
    def _inverse(self) -> Matrix:
        inverse = np.zeros((len(self.center), len(self.moving)))
        inverse[self.moving] = np.linalg.inv(self.shape).T / self.radius
        return inverse

    @property
    def score(self) -> Score:
        """The centre's."""
        return as_score(self.known.scores[0]) if len(self.known) else WORST

    def knowing(self, rows: Mask | slice) -> "TrustRegion":
        """The region with only some of its results."""
        return attrs.evolve(self, known=self.known.take(rows), sides=self.sides[rows])

    def steps_to(self, points: Matrix) -> Matrix:
        """The z of each point."""
        return np.minimum(np.maximum((points - self.center) @ self._inverse, -1e9), 1e9)

    def merit(self, results: Scored) -> Vector:
        """Half of each value, with its priced excess. Halves can be subtracted without overflow."""
        merit: Vector = results.scores[:, 1] / 2
        if len(self.prices):
            merit = merit + np.fmin(np.maximum(results.constraints, 0) @ self.prices, 8e307)
        return merit


def capacity(task: Task) -> int:
    """How many results a trust region keeps."""
    d = len(task.ordered)
    most = min(MAX_POINTS, MAX_NUMBERS // max(1, task.n_residuals))
    return max(2 * d + 4, min(most, int(POINTS_PER_TERM * (d + 1) * (d + 2) / 2) + 5))


def about(task: Task, center: Vector, shape: Matrix, known: Scored | None = None) -> TrustRegion:
    """A new region. Given results that are known already, it moves to the best of them."""
    nothing = Scored.none(task, task.n_residuals)
    region = TrustRegion(
        center,
        task.ordered,
        shape,
        nothing,
        nothing.points,
        sides=nothing.constraints,
        wary=np.full(len(center), np.inf),
    )
    return region if known is None else learn(task, region, known, [0] * len(known))


def learn(task: Task, region: TrustRegion, new: Scored, tickets: list[int]) -> TrustRegion:
    """Take in results: those of the promises with these tickets, and any others."""
    wrecks, wary = _wrecks(task, region, new)
    merits = dict(zip(tickets, region.merit(new).tolist(), strict=True))
    judged = {ticket for ticket, is_wreck in zip(tickets, wrecks, strict=True) if not is_wreck}
    steps = [(merits[p.ticket], p) for p in region.promises if p.gain and p.ticket in judged]
    radius, doubtful = _judged(region, steps) if steps else (region.radius, False)
    waiting = [row for row, p in enumerate(region.promises) if p.ticket not in merits]
    out, promises = region.out[waiting], tuple(region.promises[row] for row in waiting)
    region = attrs.evolve(
        region, wary=wary, radius=radius, doubtful=doubtful, out=out, promises=promises
    )
    new = new.take(~wrecks) if wrecks.any() else new
    failed = (new.scores[:, 1] == np.inf) | (new.constraints == np.inf).any(axis=1)
    if failed.any():
        factor = AFTER_FAILURE ** float(failed.mean())
        region = shunning(region, region.steps_to(new.points[failed]), factor)
        new = new.take(~failed)
    if len(new) and new.residuals.shape[1] == task.n_residuals:
        region = _recentred(task, region, new)
    return _without_stuck_integers(task, _off_bounds(task, region))


def _wrecks(task: Task, region: TrustRegion, new: Scored) -> tuple[Mask, Vector]:
    """Which results have blown up on nearing a bound, and the region's wariness after them.

    Many a model divides by a size or takes its logarithm, and sizes have bounds near zero.
    """
    clearance = _clearance(task, region.center)
    nearing = _clearance(task, new.points) < APPROACH * clearance
    if len(region.known) <= len(region.moving) or not nearing.any():
        return np.zeros(len(new), bool), region.wary
    known, found = (np.hstack([r.scores[:, 1:], r.constraints]) / 2 for r in (region.known, new))
    usual = np.abs(known - known[0]).max(axis=0)
    nearing &= ((found - known[0] > BLOW_UP * usual) & (usual > 0)).any(axis=1)[:, None]
    wary = np.where(nearing.any(axis=0), TRUSTED * clearance, region.wary)
    return np.asarray(nearing.any(axis=1)), wary


def _clearance(task: Task, points: Matrix) -> Matrix:
    return np.minimum(points - task.region.low, task.region.high - points)


def _off_bounds(task: Task, region: TrustRegion) -> TrustRegion:
    """The region, reaching only part of the way to the bounds that it is wary of."""
    if region.wary.min() == np.inf:
        return region
    clearance = _clearance(task, region.center)
    widths = task.region.horizon_high - task.region.horizon_low  # or the rest would grow unchecked
    room = np.where(clearance > region.wary, REACH * clearance, widths)[region.moving]
    factors = np.minimum(1, room / (region.radius * spread_of(region.shape)))
    return attrs.evolve(region, shape=region.shape * factors[:, None])


def shunning(region: TrustRegion, z: Matrix, factor: float = 1.0) -> TrustRegion:
    """The region, shorter in the directions of steps that cannot be taken, and `factor` as wide."""
    directions = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-100)
    blame = directions.T @ directions
    change = np.eye(len(blame)) - 0.6 * blame / max(1, np.linalg.eigvalsh(blame)[-1])
    return attrs.evolve(region, shape=region.shape @ change, radius=region.radius * factor)


def _judged(region: TrustRegion, steps: list[tuple[float, Promise]]) -> tuple[float, bool]:
    """The radius after steps with these merits, and whether they have all failed."""
    merit, best = min(steps)
    ratio = (best.merit - merit) / best.gain
    if ratio > POOR:
        growth = LEAP if abs(ratio - 1) < EXACT else GROWTH if ratio > GOOD else 1
        factor = min(growth, max(COLLAPSE, max(LENGTHS, growth) * best.length))
        is_overtaken = merit > region.merit(region.known)[0]
        return region.radius if is_overtaken else factor * best.radius, False
    shortest = min((promise for _, promise in steps), key=lambda p: p.radius * p.length)
    factor = min(SHRINKAGE, max(COLLAPSE, LENGTHS * shortest.length))
    if shortest.well_spread:
        return min(region.radius, factor * shortest.radius), True
    return region.radius, True


def _recentred(task: Task, region: TrustRegion, new: Scored) -> TrustRegion:
    """Move to the best of the new results if it beats the centre, and keep the nearest."""
    known, first = region.known.joined(new), len(region.known)
    order = region.merit(new).argsort() if len(region.prices) else best_first(new.scores)
    best = first + int(order[0])
    if first and len(region.prices):
        merits = region.merit(known)
        best = best if merits[best] < merits[0] else 0
    elif first and as_score(known.scores[best]) >= region.score:
        best = 0
    z = region.steps_to(known.points)
    distances = np.square(z - z[best]).sum(axis=1)
    distances[(distances < NEAREST**2) | (distances > FARTHEST**2)] = np.inf
    if len(region.moving) < len(region.center):
        differs = np.delete(known.points != known.points[best], region.moving, axis=1)
        distances[differs.any(axis=1)] = np.inf
    distances[best] = 0
    rows = distances.argsort(kind="stable")[: capacity(task)]
    rows = rows[distances[rows] < np.inf]
    n_idle = 0 if best or not first else region.n_idle + len(new)
    sides = np.concatenate([region.sides, np.ones(new.constraints.shape)])[rows]
    center = known.points[best]
    n_held = region.n_held * (center == region.center)[task.levels > 0].all()
    return attrs.evolve(
        region,
        center=center,
        known=known.take(rows),
        sides=sides,
        n_idle=n_idle,
        n_held=int(n_held),
    )


def _without_stuck_integers(task: Task, region: TrustRegion) -> TrustRegion:
    levels = task.levels[region.moving]
    if not levels.any():
        return region
    reach = np.where(levels > 0, region.radius * spread_of(region.shape) * levels, np.inf)
    free = reach >= LEAST_LEVELS
    if free.all():
        return region
    if region.n_held < GRACE * (len(levels) + 3):
        shape = region.shape * np.maximum(1, 1 / reach)[:, None]
        return attrs.evolve(region, shape=shape, n_held=region.n_held + 1)
    section = np.linalg.inv(np.linalg.qr(np.linalg.inv(region.shape)[:, free], mode="r"))
    stuck = region.moving[~free]
    region = region.knowing((region.known.points == region.center)[:, stuck].all(axis=1))
    return attrs.evolve(region, moving=region.moving[free], shape=section)
