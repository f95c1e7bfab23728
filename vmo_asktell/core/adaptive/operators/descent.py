"""Descents: steps on a model within a trust region, from a node to the bottom of its basin."""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places, probes, steps, trust
from vmo_asktell.core.adaptive.bottoms import End
from vmo_asktell.core.adaptive.earlier import Earlier
from vmo_asktell.core.adaptive.gaussian import MAX_TILTED, spread_of
from vmo_asktell.core.adaptive.scene import Lesson, Part, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, as_score
from vmo_asktell.core.adaptive.trust import Promise, TrustRegion
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.core.region import Region
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import TOLD, Batch, Operator, Results, Task

BLIND_SCALES = 2.5  # the first radius, in scales, where the user has given no start
JITTER = 0.05  # of the first centre then, about the middle of the space
LEAP_RADIUS = 0.1  # of the first, about a best node that another operator has leapt to
REACH = 10  # radii, within which the user's own results are of use
FRESH_RADIUS = 0.25  # at most, as a share of a window, about a node afar
# A descent ends when it is so many times its outlook behind the best node: one that a descent has
# been to, or one that is waiting for it. Or after so many results a dimension that do not move it.
OUTCLASSED, OVERTAKEN, IDLE = 300, 1, 5
DROWNED = 1.5  # or when its outlook is no more than so many times the noise
NEIGHBOURS = 1.5  # earlier results a dimension, that the first region is just wide enough to hold
OWN_TICKETS = 2**40  # higher ones are for operators that run descents of their own
LEAST_RADIUS = 1e-15
DIMENSIONS_PER_PROBE = 8  # in a turn, beside its step
FREE_FITS, EVALUATIONS_PER_FIT = 100, 200  # what a thrifty search allows; the first a dimension


def applies(settings: Adaptive, task: Task) -> bool:
    """Whether a search has descents."""
    return settings.refinement and settings.model and 0 < len(task.ordered) <= MAX_TILTED


def first_probes(task: Task, rng: np.random.Generator) -> Batch:
    """The points about the user's start, or else about the middle of the space, and that."""
    starts = task.region.starts
    center = starts[0] if len(starts) else _near_middle(task.region, rng)
    region = trust.about(task, places.in_space(task, center), _first_shape(task, center))
    points = np.vstack([region.center, probes.star(task, region, rng)])
    return Batch.of(Operator.PROBE, points[bool(len(starts)) :])


@attrs.frozen(eq=False)
class Descents(Part):
    """One descent after another: from the best node if none has been there, else from afar.

    Attributes:
        reached: the best score that any descent has had.
        leading: whether this one began at the best node.
        earlier: what the first may build on, in a search that began with the user's results.
        n_tickets: the last of the rising numbers by which their results are known.
        n_fits: how many plans they have made.
    """

    terms: ClassVar = Terms(floor=0.1, reward=6, patience=2)
    makes: ClassVar = frozenset({Operator.DESCENT, Operator.PROBE, *TOLD})

    region: TrustRegion | None = None
    reached: Score = WORST
    leading: bool = False
    earlier: Earlier | None = None
    n_tickets: int = 0
    n_fits: int = 0

    def turn(self, scene: Scene) -> int:
        """A step, with probes beside it to fill in a quadratic, if it can keep so many results."""
        d, region = len(scene.task.ordered), self.region
        if region is not None and len(region.out) >= trust.capacity(scene.task):
            return 0
        allowed = FREE_FITS * (d + 1) + scene.state.n_evals / EVALUATIONS_PER_FIT
        if scene.thrifty and self.n_fits >= allowed * _seems_dear(scene.task):
            return 0
        return 1 + d // DIMENSIONS_PER_PROBE * (math.comb(d + 2, 2) <= trust.MAX_POINTS)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Steps and probes, or nothing if the descent turns out to be finished."""
        region = None
        if self.earlier is not None:
            if len(trials := self.earlier.trials(scene, rng)):
                part = attrs.evolve(self, earlier=attrs.evolve(self.earlier, tried=True))
                return Proposal(part, Batch.of(Operator.RANDOM, trials[:n]))
            region = self.earlier.first_region(scene)
        record, is_news = scene.memory.record, scene.is_news(self.reached)
        if self.region is not None and (self.leading or not is_news):
            return self._going_on(scene, self.region, n, rng)
        if region is None:
            region = _at_best(scene, self.n_tickets == 0) if is_news else _afar(scene, rng)
        part = attrs.evolve(self, reached=min(self.reached, record), leading=is_news, earlier=None)
        return part._going_on(scene, region, n, rng)

    def _going_on(
        self, scene: Scene, region: TrustRegion, n: int, rng: np.random.Generator
    ) -> Proposal:
        task, record = scene.task, scene.memory.record
        if not len(region.moving):
            plan = steps.Plan(region, region.out[:0])
        elif len(region.known) or len(region.out):
            plan = _plan(task, region, n, rng)
        else:  # a little off the centre, whose result is told but not at hand
            center = region.center + region.axes @ rng.normal(0, 0.01, len(region.moving))
            plan = steps.Plan(region, places.in_space(task, center[None]))
        points, behind = plan.points, region.score[1] / 2 - record[1] / 2
        lag = OVERTAKEN if scene.is_news(self.reached) else OUTCLASSED
        is_drowned = region.score[0] == 0 and plan.outlook < DROWNED * scene.noise
        if not len(points) or is_drowned or (record[0] == 0 and behind > lag * plan.outlook):
            nothing = Batch.of(Operator.PROBE, points[:0])
            return Proposal(
                attrs.evolve(self, region=None), nothing, _bottom(region, not len(points))
            )

        last = max(self.n_tickets, 2 * scene.state.n_evals)  # past those of a memory that is gone
        tickets = range(last + 1, last + 1 + len(points))
        promises = plan.promises + (Promise(),) * (len(points) - len(plan.promises))
        promises = tuple(p._replace(ticket=t) for p, t in zip(promises, tickets, strict=True))
        traits = np.array([tickets, tickets], float).T
        batch = Batch.of(Operator.PROBE, points, scene.row_of(region.score), traits)
        batch.operators[: len(plan.promises)] = Operator.DESCENT
        out, promises = np.concatenate([region.out, points]), region.promises + promises
        region = attrs.evolve(plan.region, out=out, promises=promises)
        part = attrs.evolve(self, region=region, n_tickets=tickets[-1], n_fits=self.n_fits + 1)
        return Proposal(part, batch)

    def overhear(self, scene: Scene, results: Results, scores: Matrix) -> Self:
        """Gather what comes before the first descent."""
        if self.earlier is None:
            return self
        return attrs.evolve(self, earlier=self.earlier.with_results(scene.task, results, scores))

    def owns(self, results: Results) -> Mask:
        """Not the results of descents that other operators run."""
        return np.asarray(Part.owns(self, results) & (results.traits[:, 0] < OWN_TICKETS))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Judge the steps, move the region, and end the descent if it is finished."""
        task, region, new = scene.task, self.region, Scored.of(results, scores)
        if region is None or not len(region.moving):
            return Lesson(attrs.evolve(self, region=None))
        tickets = results.traits[:, 0].astype(int)
        told = (tickets == 0) | results.made_by(TOLD)  # the first probes have none
        promised = {promise.ticket for promise in region.promises}
        useful = np.array([ticket in promised for ticket in tickets.tolist()])
        if told.any():
            near = np.linalg.norm(region.steps_to(results.points), axis=1) < REACH
            if min(map(as_score, scores[told & ~near]), default=WORST) < scene.memory.record:
                return Lesson(attrs.evolve(self, region=None))  # the next begins at that point
            useful, tickets = np.where(told, near, useful), np.where(told, 0, tickets)
        if not useful.any():
            return Lesson(self)
        new = new if useful.all() else new.take(useful)
        before, region = region.center, trust.learn(task, region, new, tickets[useful].tolist())
        reached, shape = min(self.reached, *map(as_score, new.scores)), _full_shape(task, region)
        if not _is_over(scene, region):
            gained = region.score[0] > 0 and bool((region.center != before).any())
            return Lesson(attrs.evolve(self, region=region, reached=reached), None, shape, gained)
        bottom = _bottom(region, not _is_held(scene, region))
        return Lesson(attrs.evolve(self, region=None, reached=reached), bottom, shape)

    def nodes(self) -> Scored | None:
        """The centre."""
        return None if self.region is None else self.region.known.take(slice(1))


def _seems_dear(task: Task) -> bool:
    """Such tasks come from costly simulations, whose users may have left the budget open."""
    n_outputs = task.n_objectives + task.n_residuals + task.n_constraints
    return len(task.region.starts) > 0 or n_outputs > 1


def _near_middle(region: Region, rng: np.random.Generator) -> Vector:
    reach = JITTER * np.minimum(1, region.extent)
    return rng.uniform(region.middle - reach, region.middle + reach)


def _first_shape(task: Task, center: Vector, share: float = 1.0) -> Matrix:
    """One scale about a lone start, and wider if the starts lie far from the centre."""
    starts, scale = task.region.starts, task.region.scale
    if len(starts):
        scales = np.maximum(scale, np.median(np.abs(starts - center), axis=0) / 2)
    else:
        scales = BLIND_SCALES * scale
    return places.shape_of(task, share * np.minimum(scales, FRESH_RADIUS * task.region.extent))


def _at_best(scene: Scene, first: bool) -> TrustRegion:
    """A region about the best node, as fine as the search that found it."""
    task, memory, d = scene.task, scene.memory, len(scene.task.ordered)
    center, shape = memory.best.points[0], memory.shape * math.sqrt(d)
    if not len(shape):
        if first:
            shape = _first_shape(task, center, _fineness(task, memory.best.points))
        else:
            shape = _first_shape(task, center) * LEAP_RADIUS
    return trust.about(task, center, shape, memory.best)


def _fineness(task: Task, points: Matrix) -> float:
    """How closely earlier results lie about the first of them, as a share of the first shape."""
    region = trust.about(task, points[0], _first_shape(task, points[0]))
    lengths = np.linalg.norm(region.steps_to(points), axis=1)
    enough = np.sort(lengths[lengths > 0])[int(NEIGHBOURS * len(task.ordered)) :]
    return float(enough.min(initial=1))


def _afar(scene: Scene, rng: np.random.Generator) -> TrustRegion:
    center, widths = places.fresh_point(scene, rng)
    return trust.about(
        scene.task, center, places.shape_of(scene.task, FRESH_RADIUS * 0.3 ** rng.random() * widths)
    )


def _plan(task: Task, region: TrustRegion, n: int, rng: np.random.Generator) -> steps.Plan:
    try:
        return steps.plan(task, region, min(n, trust.capacity(task)), rng)
    except np.linalg.LinAlgError:  # its results are beyond floating point, so it can go no further
        return steps.Plan(region, region.out[:0])


def _bottom(region: TrustRegion, finished: bool) -> End | None:
    return End(region.center, region.score, finished) if len(region.known) else None


def _is_over(scene: Scene, region: TrustRegion) -> bool:
    if not len(region.known):
        return not region.promises  # it began where evaluations fail
    spreads, d = region.radius * spread_of(region.shape), len(region.moving)
    if not (spreads > LEAST_RADIUS * (1 + np.abs(region.center[region.moving]))).any():
        return True
    if region.n_idle > IDLE * (d + 3) + 3 * (scene.task.batch_size or 0):
        return True
    return _is_held(scene, region)


def _is_held(scene: Scene, region: TrustRegion) -> bool:
    record = scene.memory.record  # until that is feasible, every basin is worth another try
    behind = scene.settings.clearing and region.score > record and record[0] == 0
    return behind and scene.memory.basins.hold(region.center, region.score)


def _full_shape(task: Task, region: TrustRegion) -> Matrix:
    """The shape of a cloud that fills the region, over all ordered dimensions."""
    shape = region.radius * region.shape / math.sqrt(len(region.moving) or 1)
    if len(region.moving) == len(task.ordered):
        return shape
    full, rows = np.eye(len(task.ordered)) * 1e-9, task.ordered.searchsorted(region.moving)
    full[np.ix_(rows, rows)] = shape
    return full
