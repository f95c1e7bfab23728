"""Runs of the trust-region method within the search: their starts, their records and their ends."""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import Baseline, Context, Nodes
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.operator import Feedback, Group, Withdrawn
from vmo_asktell.core.adaptive.runs.outcome import RunOutcome, RunRecord
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.geometry import nearest_first
from vmo_asktell.core.records import Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Scored, as_score, best_first, best_of, score
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import trust_region
from vmo_asktell.core.solvers.trust_region import Prediction, TrustRegion
from vmo_asktell.core.solvers.trust_region.region import MAX_POINTS
from vmo_asktell.core.state import Batch, Operator, Task
from vmo_asktell.core.trials import FinishedTrials, Request

RADIUS_WITHOUT_START = 2.5  # of the first region where the user has given no start, in scales
CENTER_JITTER = 0.05  # of the first centre then, about the middle of the space
NEIGHBORS_PER_DIM = 1.5  # the first region is just wide enough to hold so many earlier results
MAX_RADIUS = 0.25  # of a new region, as a share of a window
LEAST_RESTART_SHARE = 0.3  # the radius of a restart is at least this share of that
ADOPTION_DISTANCE = 10  # in radii, within which results from outside are of use
NEIGHBOR_DISTANCE = 4  # in radii, within which the results of other operators are of use
FIXED_SPREAD = 1e-9  # of the reported steps, in the dimensions that a run has fixed

FAR_BEHIND = 300  # a run is given up when it trails the baseline by so many times its variation
NOISE_FLOOR = 1.5  # or when its variation is no more than so many times the noise

DIMS_PER_GEOMETRY_STEP = 8  # each step is accompanied by a geometry step for so many dimensions
FREE_PLANS_PER_DIM = 100  # that are allowed at first when evaluations are cheap
EVALUATIONS_PER_PLAN = 200  # that earn one more then


def applies(settings: Adaptive, task: Task) -> bool:
    """Whether a search has trust-region runs."""
    has_models = settings.refinement and settings.model
    return has_models and 0 < len(task.ordered) <= shapes.MAX_FULL_DIMS


@attrs.frozen(eq=False)
class StepRecord(RunRecord):
    """The record of a run's candidates: the points as they were planned, and their predictions."""

    points: Matrix = attrs.field(converter=read_only)
    predictions: tuple[Prediction | None, ...]


@attrs.frozen(eq=False)
class TrustRegionRuns(Record):
    """An operator's trust-region runs, of which at most one is under way.

    The methods that take `requests` need the operator's pending ones.

    Attributes:
        region: that of the present run, or None between runs.
        number: the number of the present run.
        n_plans: how often any of the runs has made candidates.
    """

    region: TrustRegion | None = None
    number: int = 0
    n_plans: int = 0

    def restarted(self, region: TrustRegion) -> Self:
        """The runs with a new one in place of the present one."""
        return type(self)(region, self.number + 1, self.n_plans)

    def stopped(self) -> Self:
        """The runs without the present one."""
        return type(self)(None, self.number, self.n_plans)

    def without(self, task: Task, withdrawn: Withdrawn) -> Self:
        """The runs without the withdrawn results. A run that has no others stops."""
        if self.region is None:
            return self
        is_wrong = withdrawn.among(self.region.known.points)
        if not is_wrong.any():
            return self
        if is_wrong.all():
            return self.stopped()
        return attrs.evolve(self, region=trust_region.forget(task, self.region, is_wrong))

    def n_wanted(self, context: Context, requests: Sequence[Request]) -> int:
        """One step, with geometry steps beside it if there is room for a full quadratic model."""
        task, d = context.task, len(context.task.ordered)
        if context.is_cheap:
            allowed = FREE_PLANS_PER_DIM * (d + 1) + context.state.n_evals / EVALUATIONS_PER_PLAN
            if self.n_plans >= allowed or not _may_be_expensive(task):
                return 0
        if requests and len(self._pending(context, requests)) >= trust_region.capacity(task):
            return 0
        if math.comb(d + 2, 2) > MAX_POINTS:
            return 1
        return 1 + d // DIMS_PER_GEOMETRY_STEP

    def ask(
        self,
        context: Context,
        requests: Sequence[Request],
        baseline: Baseline,
        n: int,
        rng: np.random.Generator,
        max_lag: float = FAR_BEHIND,
    ) -> tuple[Self, list[Group], RunEnd | None]:
        """The runs, and up to `n` candidates of the present one, or else its end.

        The run is given up if it trails the baseline by more than `max_lag` times the variation of
        its values over one radius.
        """
        region = self.region
        assert region is not None
        plan = trust_region.ask(context.task, region, n, rng, self._pending(context, requests))
        (violation, value), (best_violation, best_value) = region.score, baseline.score
        is_behind = best_violation == 0 and value / 2 - best_value / 2 > max_lag * plan.variation
        is_in_noise = violation == 0 and plan.variation < NOISE_FLOOR * baseline.noise
        has_converged = not len(plan.points)
        if has_converged or is_behind or is_in_noise:
            return self.stopped(), [], _end(region, has_converged)
        batch = Batch.of(Operator.PROBE, plan.points, context.row_of(region.score))
        batch.operators[: len(plan.step_predictions)] = Operator.DESCENT
        record = StepRecord(self.number, plan.points, plan.predictions)
        runs = type(self)(plan.region, self.number, self.n_plans + 1)
        return runs, [Group(batch, record)], None

    def tell(
        self,
        context: Context,
        requests: Sequence[Request],
        baseline: Baseline,
        feedback: Feedback,
        batch_size: int | None,
    ) -> RunOutcome[Self]:
        """Take in the present run's results, and the adopted results that lie near it.

        Results of earlier runs are ignored. The larger the `batch_size`, the more results the run
        waits for before it concludes that its centre will not move again.
        """
        task, region, n = context.task, self.region, len(feedback.scores)
        if region is None or not len(region.free):
            return RunOutcome(self.stopped())
        is_useful, is_adopted = np.zeros(n, bool), np.ones(n, bool)
        predictions: list[Prediction | None] = [None] * n
        for record, asked, at in feedback.replies(StepRecord):
            is_adopted[at], is_useful[at] = False, record.run == self.number
            for row, place in zip(asked.tolist(), at.tolist(), strict=True):
                predictions[place] = record.predictions[row]
        if is_adopted.any():
            lengths = np.linalg.norm(region.steps_to(feedback.results.points), axis=1)
            is_near = lengths < ADOPTION_DISTANCE
            far_scores = feedback.scores[is_adopted & ~is_near]
            if min(map(as_score, far_scores), default=WORST) < baseline.score:
                return RunOutcome(self.stopped())  # the next run starts at that result
            is_useful |= is_adopted & is_near
        if not is_useful.any():
            return RunOutcome(self)

        new = Scored.of(feedback.results, feedback.scores)
        if not is_useful.all():
            new = new.take(is_useful)
            predictions = [predictions[row] for row in np.flatnonzero(is_useful)]
        region = trust_region.tell(task, region, new, predictions)
        shape, best_score = _step_shape(task, region), best_of(new.scores)
        is_cleared = context.settings.clearing and _is_in_settled_basin(region, baseline)
        n_pending = len(self._pending(context, requests))
        if is_cleared or trust_region.has_ended(task, region, n_pending, batch_size or 0):
            return RunOutcome(self.stopped(), _end(region, not is_cleared), shape, best_score)
        return RunOutcome(type(self)(region, self.number, self.n_plans), None, shape, best_score)

    def with_neighbors(self, task: Task, results: Scored) -> Self:
        """The runs once the present one has taken in another operator's results that lie near it.

        They improve its models and may move its centre, but say nothing of how its steps fare.
        """
        region = self.region
        if region is None or not len(region.free):
            return self
        is_near = np.linalg.norm(region.steps_to(results.points), axis=1) < NEIGHBOR_DISTANCE
        is_near &= results.scores[:, 1] < np.inf
        if not is_near.any():
            return self
        told = trust_region.tell(task, region, results.take(is_near), [None] * int(is_near.sum()))
        n_idle = min(told.n_idle, region.n_idle)
        told = attrs.evolve(told, n_idle=n_idle, step_failed=region.step_failed)
        return attrs.evolve(self, region=told)

    def _pending(self, context: Context, requests: Sequence[Request]) -> Matrix:
        """The points of the present run that wait for a result."""
        points = [np.empty((0, context.state.n_dims))]
        for request in requests if self.region is not None else ():
            if isinstance(request.record, StepRecord) and request.record.run == self.number:
                points.append(request.record.points[context.trials.pending_rows(request)])
        return np.concatenate(points)


def _may_be_expensive(task: Task) -> bool:
    """Whether the task looks like a costly simulation, whose user has left the budget open."""
    n_outputs = task.n_objectives + task.n_residuals + task.n_constraints
    return len(task.region.starts) > 0 or n_outputs > 1


def _end(region: TrustRegion, converged: bool) -> RunEnd | None:
    return RunEnd(region.center, region.score, converged) if len(region.known) else None


def _is_in_settled_basin(region: TrustRegion, baseline: Baseline) -> bool:
    """Whether the run is in a finished basin. Until one is feasible, each is worth another try."""
    is_behind = baseline.score[0] == 0 and region.score > baseline.score
    has_center = len(region.known) > 0
    return is_behind and has_center and baseline.settled.covers(region.center, region.score)


def _step_shape(task: Task, region: TrustRegion) -> Matrix:
    """The shape of a normal distribution that fills the region, over all ordered dimensions."""
    shape = region.radius * region.shape / math.sqrt(len(region.free) or 1)
    if len(region.free) == len(task.ordered):
        return shape
    full, rows = np.eye(len(task.ordered)) * FIXED_SPREAD, task.ordered.searchsorted(region.free)
    full[np.ix_(rows, rows)] = shape
    return full


# Where runs start


def initial_design(task: Task, rng: np.random.Generator) -> Batch:
    """The points about the user's start, or else a point near the middle and those about it.

    Where a batch has room, points on the other side of a start follow.
    """
    space = task.region
    if len(space.starts):
        center = space.starts[0]
    else:
        reach = CENTER_JITTER * np.minimum(1, space.extent)
        center = rng.uniform(space.middle - reach, space.middle + reach)
    region = trust_region.start(task, task.snap(center), _first_shape(task, center))
    points = trust_region.coordinate_design(task, region, rng)
    if not len(space.starts):
        return Batch.of(Operator.PROBE, np.vstack([region.center, points]))
    n_spare = -(len(space.starts) + len(points)) % (task.batch_size or 1)
    mirrored = task.snap(2 * region.center - points[:n_spare])
    return Batch.of(Operator.PROBE, np.vstack([points, mirrored]))


def best_with_neighbors(task: Task, finished: FinishedTrials, units: Vector) -> Scored:
    """The best of the trials, followed by the nearest others that a trust region can use."""
    scores = score(finished.fitness, finished.constraints, units)
    rows = nearest_first(finished.points / task.region.scale, best_first(scores)[0])
    known = Scored(finished.points, scores, finished.constraints, residuals=scores[:, :0])
    return known.take(rows[: trust_region.capacity(task)])


def region_at_best(task: Task, best: Scored, step_shape: Matrix) -> TrustRegion:
    """A region about the first row of `best`.

    It is as fine as the steps that found that result if a local run did, and otherwise just wide
    enough to hold the nearest other rows.
    """
    center = best.points[0]
    if len(step_shape):
        shape = step_shape * math.sqrt(len(task.ordered))
    else:
        shape = _first_shape(task, center, _spacing(task, best.points))
    return trust_region.start(task, center, shape, best)


def region_elsewhere(
    context: Context, nodes: Nodes, settled: SettledNodes, rng: np.random.Generator
) -> TrustRegion:
    """A region of a random size about one of the nodes, away from the settled ones."""
    center, widths = sampling.restart_point(context, nodes, settled, rng)
    radii = MAX_RADIUS * LEAST_RESTART_SHARE ** rng.random() * widths
    return trust_region.start(context.task, center, shapes.along_axes(context.task, radii))


def _first_shape(task: Task, center: Vector, share: float = 1.0) -> Matrix:
    """A share of one scale about a lone start, and more if the starts lie far from the centre."""
    starts, scale = task.region.starts, task.region.scale
    if len(starts):
        radii = np.maximum(scale, np.median(np.abs(starts - center), axis=0) / 2)
    else:
        radii = RADIUS_WITHOUT_START * scale
    return shapes.along_axes(task, share * np.minimum(radii, MAX_RADIUS * task.region.extent))


def _spacing(task: Task, points: Matrix) -> float:
    """How closely earlier results lie about the first of them, as a share of the first shape."""
    region = trust_region.start(task, points[0], _first_shape(task, points[0]))
    lengths = np.linalg.norm(region.steps_to(points), axis=1)
    farther = np.sort(lengths[lengths > 0])[int(NEIGHBORS_PER_DIM * len(task.ordered)) :]
    return float(farther.min(initial=1))
