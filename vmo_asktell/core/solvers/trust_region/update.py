"""How results change a trust region: its radius, its centre and its interpolation set."""

from collections.abc import Sequence
from itertools import compress

import attrs
import numpy as np

from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.core.scores import Scored, as_score, best_first
from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers.trust_region.region import Prediction, TrustRegion, capacity
from vmo_asktell.core.state import Task

# The ratio is that of a step's actual reduction to its predicted reduction.
LOW_RATIO = 0.05  # a step with a lower ratio has failed
HIGH_RATIO = 0.6  # after a step with a higher ratio, the radius grows
EXACT_RATIO_TOLERANCE = 0.1  # a ratio so near to one shows that the model is all but exact

INCREASE_FACTOR = 2.3  # of the radius, after a high ratio
EXACT_INCREASE_FACTOR = 5  # of the radius, after an exact prediction
DECREASE_FACTOR = 0.65  # of the radius, after a failed step on a well-poised model
LEAST_FACTOR = 0.25  # of the radius, after any one step
RADIUS_PER_LENGTH = 2.5  # after a short step, the radius is so many times the step's length
FAILURE_FACTOR = 0.6  # of the radius, when every new evaluation has failed
BORDER_FAILURE_FACTOR = 0.9  # the same at a known border of failures

# Results that are nearer to the centre, or further from it, would upset the models' arithmetic.
MIN_DISTANCE = 1e-9  # in radii
MAX_DISTANCE = 1e4  # in radii

# Many a function divides by a size or takes its logarithm, and so blows up near a bound.
BLOW_UP_APPROACH = 0.3  # a suspect result has less than this share of the centre's clearance
BLOW_UP_FACTOR = 30  # and it is so many times further from the centre's value than any other
GUARDED_REACH = 0.6  # the region then reaches only this share of the way to that bound
GUARD_END = 0.01  # until this share of the clearance is left

LEAST_LEVELS = 0.7  # an integer is fixed once the region reaches fewer of its levels than this
WIDENINGS_PER_DIM = 2  # before that, the region is widened to reach the next level so often

MIN_RADIUS = 1e-15  # relative to the centre's coordinates
IDLE_RESULTS_PER_DIM = 5  # a run ends after so many results that do not move its centre
IDLE_BATCHES = 3  # and so many batches of them on top


def start(task: Task, center: Vector, shape: Matrix, known: Scored | None = None) -> TrustRegion:
    """A new region of radius one. Given results that are known, it moves to the best of them."""
    nothing, free = Scored.none(task, task.n_residuals), task.ordered
    if task.conditions:  # A run stays in one branch, and moves only what is active there.
        center = task.conditions.with_defaults(center[None])[0]
        is_free = task.conditions.active(center[None])[0]
        is_free[task.conditions.parents] = False
        free, rows = free[is_free[free]], shape[is_free[free]]
        shape = np.linalg.qr(rows.T)[1].T if len(free) else np.empty((0, 0))
    region = TrustRegion(
        center,
        free=free,
        shape=shape,
        known=nothing,
        signs=nothing.constraints,
        failures=nothing.points,
        guard_distances=np.full(len(center), np.inf),
    )
    if known is None or not len(free):
        return region
    return tell(task, region, known, [None] * len(known))


def tell(
    task: Task, region: TrustRegion, new: Scored, predictions: Sequence[Prediction | None]
) -> TrustRegion:
    """The region after new results.

    Each result of a trust-region step comes with the prediction that `ask` made for it. Any other
    result, whether of a geometry step or from elsewhere, comes with None.
    """
    if task.conditions:
        is_usable = task.conditions.in_branch(new.points, region.center)
        if not is_usable.any():
            return region
        new, predictions = new.take(is_usable), list(compress(predictions, is_usable))
    blown_up, guard_distances = _find_blow_ups(task, region, new)
    failed = (new.scores[:, 1] == np.inf) | (new.constraints == np.inf).any(axis=1)
    # A step that crosses a border of failures says nothing against the model.
    excused = blown_up | failed if region.has_border else blown_up
    steps = [
        (merit, prediction)
        for merit, prediction, is_excused in zip(
            region.merit(new).tolist(), predictions, excused.tolist(), strict=True
        )
        if prediction is not None and not is_excused
    ]
    radius, step_failed = update_radius(region, steps)
    region = attrs.evolve(
        region, radius=radius, step_failed=step_failed, guard_distances=guard_distances
    )
    if blown_up.any():
        new, failed = new.take(~blown_up), failed[~blown_up]
    if failed.any():
        region = _with_failures(task, region, new.points[failed], float(failed.mean()))
        new = new.take(~failed)
    if len(new) and new.residuals.shape[1] == task.n_residuals:
        region = _update_center(task, region, new)
    return _fix_integers(task, _keep_off_bounds(task, region))


def update_radius(region: TrustRegion, steps: list[tuple[float, Prediction]]) -> tuple[float, bool]:
    """The radius after some steps, and whether they have all failed.

    Each step is given as the merit of its result, and its prediction. The best step decides
    whether the radius grows, and the shortest how far it shrinks. The steps of a batch have
    different radii, some smaller and some larger than the region's. The new radius starts from that
    of the deciding step, so it then needs to grow or shrink less.
    """
    if not steps:
        return region.radius, False
    merit, best = min(steps, key=lambda step: step[0])
    is_batch = len(steps) > 1
    ratio = (best.merit - merit) / best.reduction
    if ratio > LOW_RATIO:
        if merit > region.merit(region.known)[0]:  # a late result: the centre has moved on since
            return region.radius, False
        if abs(ratio - 1) < EXACT_RATIO_TOLERANCE and not is_batch:
            increase: float = EXACT_INCREASE_FACTOR
        elif ratio > HIGH_RATIO:
            increase = INCREASE_FACTOR
        else:
            increase = 1
        by_length = max(RADIUS_PER_LENGTH, increase) * best.length
        return min(increase, max(LEAST_FACTOR, by_length)) * best.radius, False
    shortest = min((prediction for _, prediction in steps), key=lambda p: p.radius * p.length)
    if not shortest.well_poised:  # the model is to blame, and a geometry step will mend it
        return region.radius, True
    most = 1 if is_batch else DECREASE_FACTOR
    factor = min(most, max(LEAST_FACTOR, RADIUS_PER_LENGTH * shortest.length))
    return min(region.radius, factor * shortest.radius), True


def forget(task: Task, region: TrustRegion, is_wrong: Mask) -> TrustRegion:
    """The region without some rows of its interpolation set.

    If the centre is among them, it moves to the best of the others.
    """
    if not is_wrong[:1].any():
        return region.keeping(~is_wrong)
    others, region = region.known.take(~is_wrong), region.keeping(slice(0))
    return _update_center(task, region, others) if len(others) else region


def has_ended(task: Task, region: TrustRegion, n_pending: int = 0, batch_size: int = 0) -> bool:
    """Whether the radius is down to rounding, or results have long stopped moving the centre.

    A run that starts where evaluations fail also ends, once none of its points is pending.
    """
    if not len(region.known):
        return n_pending == 0
    reach = region.radius * spread_of(region.shape)
    if not (reach > MIN_RADIUS * (1 + np.abs(region.center[region.free]))).any():
        return True
    patience = IDLE_RESULTS_PER_DIM * (len(region.free) + 3) + IDLE_BATCHES * batch_size
    return region.n_idle > patience


def _with_failures(task: Task, region: TrustRegion, points: Matrix, share: float) -> TrustRegion:
    """The region after evaluations have failed at these points, which are a share of the new ones.

    Unless a border explains them, the region retreats from their directions.
    """
    failures = np.concatenate([region.failures, points])[-capacity(task) :]
    region = attrs.evolve(region, failures=failures)
    if region.has_border:
        return region.scaled(BORDER_FAILURE_FACTOR**share)
    return region.squeezed(region.steps_to(points)).scaled(FAILURE_FACTOR**share)


def _update_center(task: Task, region: TrustRegion, new: Scored) -> TrustRegion:
    """Move to the best new result if it beats the centre, and keep the results nearest to it."""
    known, n_old = region.known.joined(new), len(region.known)
    best = _best_row(region, known, new)
    z = region.steps_to(known.points)
    distances = np.square(z - z[best]).sum(axis=1)
    distances[(distances < MIN_DISTANCE**2) | (distances > MAX_DISTANCE**2)] = np.inf
    if len(region.free) < len(region.center):
        differs = np.delete(known.points != known.points[best], region.free, axis=1)
        distances[differs.any(axis=1)] = np.inf
    distances[best] = 0
    rows = distances.argsort(kind="stable")[: capacity(task)]
    rows = rows[distances[rows] < np.inf]
    center = known.points[best]
    has_moved = best >= n_old
    has_same_integers = (center == region.center)[task.levels > 0].all()
    return attrs.evolve(
        region,
        center=center,
        known=known.take(rows),
        signs=np.concatenate([region.signs, np.ones(new.constraints.shape)])[rows],
        n_idle=0 if has_moved else region.n_idle + len(new),
        n_widenings=region.n_widenings if has_same_integers else 0,
    )


def _best_row(region: TrustRegion, known: Scored, new: Scored) -> int:
    """The row of the next centre in `known`, which is the interpolation set followed by `new`.

    Results are compared by merit, or by score while there are no penalty parameters.
    """
    n_old = len(region.known)
    if len(region.penalties):
        row = n_old + int(region.merit(new).argsort()[0])
        merits = region.merit(known)
        is_better = merits[row] < merits[0]
    else:
        row = n_old + int(best_first(new.scores)[0])
        is_better = as_score(known.scores[row]) < region.score
    return row if is_better or n_old == 0 else 0


def _find_blow_ups(task: Task, region: TrustRegion, new: Scored) -> tuple[Mask, Vector]:
    """Which results have blown up on nearing a bound, and the guard distances after them."""
    clearance = _clearance(task, region.center)
    nearing = _clearance(task, new.points) < BLOW_UP_APPROACH * clearance
    if len(region.known) <= len(region.free) or not nearing.any():
        return np.zeros(len(new), bool), region.guard_distances
    known, found = (np.hstack([r.scores[:, 1:], r.constraints]) / 2 for r in (region.known, new))
    usual = np.abs(known - known[0]).max(axis=0)
    nearing &= ((found - known[0] > BLOW_UP_FACTOR * usual) & (usual > 0)).any(axis=1)[:, None]
    distances = np.where(nearing.any(axis=0), GUARD_END * clearance, region.guard_distances)
    return np.asarray(nearing.any(axis=1)), distances


def _clearance(task: Task, points: Matrix) -> Matrix:
    """The distance of each coordinate from its nearer bound."""
    return np.minimum(points - task.region.low, task.region.high - points)


def _keep_off_bounds(task: Task, region: TrustRegion) -> TrustRegion:
    """The region, reaching only part of the way to the bounds near which results blew up."""
    if region.guard_distances.min() == np.inf:
        return region
    clearance = _clearance(task, region.center)
    # The other dimensions are capped too, or they would grow unchecked.
    widths = task.region.horizon_high - task.region.horizon_low
    is_guarded = clearance > region.guard_distances
    room = np.where(is_guarded, GUARDED_REACH * clearance, widths)[region.free]
    factors = np.minimum(1, room / (region.radius * spread_of(region.shape)))
    return attrs.evolve(region, shape=region.shape * factors[:, None])


def _fix_integers(task: Task, region: TrustRegion) -> TrustRegion:
    """Widen the region where it no longer reaches the next integer, and in the end fix those."""
    levels = task.levels[region.free]
    if not levels.any():
        return region
    reach = np.where(levels > 0, region.radius * spread_of(region.shape) * levels, np.inf)
    stays_free = reach >= LEAST_LEVELS
    if stays_free.all():
        return region
    if region.n_widenings < WIDENINGS_PER_DIM * (len(levels) + 3):
        shape = region.shape * np.maximum(1, 1 / reach)[:, None]
        return attrs.evolve(region, shape=shape, n_widenings=region.n_widenings + 1)
    section = np.linalg.inv(np.linalg.qr(np.linalg.inv(region.shape)[:, stays_free], mode="r"))
    fixed = region.free[~stays_free]
    region = region.keeping((region.known.points == region.center)[:, fixed].all(axis=1))
    return attrs.evolve(region, free=region.free[stays_free], shape=section)
