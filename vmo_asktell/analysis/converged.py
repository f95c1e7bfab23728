"""Whether the search about the best point has finished, as far as its history shows.

It is read from the results alone, so it holds for any strategy, and after a study is reloaded. The
real parameters have settled once the search has gone on trying close to the best point, and has
neither moved it nor gained anything worth the name. The others have settled once each change by
one step has been tried.

Under noise there is always a gain by luck, so a model decides: the search has finished once no
point nearby can be better by more than the noise (after Makarova and others, 2022).
"""

import numpy as np

from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.limits import touched_bounds
from vmo_asktell.analysis.names import limited_outputs, read_output
from vmo_asktell.analysis.neighborhood import CannotTell, Neighborhood
from vmo_asktell.analysis.predictions import breaks_limits
from vmo_asktell.analysis.surrogate import surrogate
from vmo_asktell.core.records import Mask, Matrix, Vector

# Distances, in scales. The scale of a dimension is usually a tenth of its range.
SAME_PLACE, CLOSE, FAR = 3e-4, 0.1, 1.0
# Differences in value, as shares of the difference that a far point usually makes.
SAME_VALUE, CLOSE_VALUE = 1e-6, 1e-3
# The results that have to follow the last real gain, for each real parameter and one more.
# A parameter that lies on a bound needs no close ones.
CLOSE_RESULTS, ANY_RESULTS, CLOSE_RESULTS_AT_KINK = 1.5, 2, 6
KINK_EXPONENT = 1.25  # The value rises with the square of the distance, or at a kink in line.
LONG_WAIT = 10  # results for each neighbour, after which half of the neighbours may stay untried
N_NEARBY = 200  # points that are compared with the best under noise


def has_converged(history: History) -> bool:
    """See `Result.converged`."""
    space, best = history.coordinates, history.best
    if best is None or not best.feasible:
        return False
    if history.noisy:
        return _is_within_noise(history)
    if space.size <= history.nfev and _n_distinct(history) >= space.size:
        return True
    if len(history.signs) > 1:
        return False
    around = Neighborhood(history, ~space.discrete)
    row = int(np.flatnonzero(history.order == best.id)[0])
    if len(around.columns):
        row, has_settled = _last_real_gain(around)
        if not has_settled:
            return False
    return _has_tried_neighbors(history, n_waited=history.nfev - row - 1)


def _n_distinct(history: History) -> int:
    return len(np.unique(history.column("x")[history.inside], axis=0))


def _is_within_noise(history: History) -> bool:
    """Whether no point within a scale of the best is likely to beat it by more than the noise."""
    assert history.best is not None
    x = _nearby_points(history)
    try:
        model = surrogate(history, read_output(history, None))
        if model.shortage:
            return False
        for limited in limited_outputs(history):
            x = x[np.append(True, ~breaks_limits(history, limited, x[1:]))]
    except CannotTell:
        return False
    fitness = history.sign * model.draws(x, N_NEARBY, np.random.default_rng(0))
    return bool(np.quantile(fitness[:, 0] - fitness.min(axis=1), 0.95) <= model.noise)


def _nearby_points(history: History) -> Matrix:
    """The best point, and then points of the space that lie about a scale from it."""
    assert history.best is not None
    space, center = history.coordinates, history.rows["x"][[history.best.id]]
    rng, shape = np.random.default_rng(0), (N_NEARBY, len(space.free))
    unit = space.to_unit(center) + space.region.scale * rng.normal(size=shape) / np.sqrt(shape[1])
    is_redrawn = space.unordered & (rng.random(shape) < 0.5 / shape[1])
    return np.vstack([center, space.from_unit(np.where(is_redrawn, rng.random(shape), unit))])


def _last_real_gain(around: Neighborhood) -> tuple[int, bool]:
    """The row of the first result as good as the best, and whether enough have followed it."""
    history, rows = around.history, around.rows
    feasible = history.feasible[rows]
    halves = history.sign * history.values[rows] / 2  # Their differences cannot overflow.
    excess = halves - halves[feasible].min()
    distances = np.linalg.norm(around.offsets, axis=1)
    size = len(around.columns) + 1
    usual = _usual_difference(np.abs(excess[distances > FAR]), 2 * size)

    excess[~feasible] = np.inf
    is_record = feasible & (excess <= np.minimum.accumulate(excess))
    first = int((is_record & ((distances <= SAME_PLACE) | (excess <= SAME_VALUE * usual))).argmax())
    from_first = np.linalg.norm(around.offsets - around.offsets[first], axis=1)
    is_close = (np.minimum(distances, from_first) <= CLOSE) | (excess <= CLOSE_VALUE * usual)
    is_held = np.isin(around.columns, [bound.column for bound in touched_bounds(history)])
    is_close &= rows >= _n_before_widening(around, is_held)
    needed = CLOSE_RESULTS_AT_KINK if _is_kink(history, distances, excess) else CLOSE_RESULTS
    has_settled = (
        is_close[first + 1 :].sum() >= needed * (size - is_held.sum())
        and history.nfev - rows[first] - 1 >= ANY_RESULTS * size
    )
    return int(rows[first]), bool(has_settled)


def _n_before_widening(around: Neighborhood, is_held: Mask) -> int:
    """How many results came before a change of the space that freed the best point, or else 0.

    The point then lies at the edge of those results, and no longer on a bound. They say nothing of
    what lies beyond it.
    """
    for n_before in reversed(around.history.terms.changed_at):
        offsets = around.offsets[around.rows < n_before][:, ~is_held]
        if len(offsets):
            edges = np.array([offsets.min(axis=0), offsets.max(axis=0)])
            if (np.abs(edges) <= SAME_PLACE).any():
                return n_before
    return 0


def _is_kink(history: History, distances: Vector, excess: Vector) -> bool:
    """Whether the value rises from the best point in straight lines, with no limit to explain it.

    A search stalls for a while at a kink, long before it has reached the bottom.
    """
    if history.goals.limits or history.coordinates.rules is not None or touched_bounds(history):
        return False
    is_used = (distances > 0) & (distances <= FAR) & (excess > 0)
    logs = np.log([distances[is_used], excess[is_used]])
    if not is_used.any() or np.ptp(logs[0]) < np.log(10):
        return False
    return bool(np.cov(logs)[0, 1] / logs[0].var(ddof=1) < KINK_EXPONENT)


def _usual_difference(differences: Vector, n_early: int) -> float:
    """The lower quartile, leaving out results that are far only in what has no effect.

    Those may be most of all, so they are told by the earliest results, which are the most varied.
    """
    differences = differences[differences > 0]
    if not len(differences):
        return 0.0
    large = np.median(differences[:n_early])
    return float(np.quantile(differences[differences >= CLOSE_VALUE * large], 0.25))


def _has_tried_neighbors(history: History, n_waited: int) -> bool:
    """Whether each change of one integer, step or category has been evaluated."""
    assert history.best is not None
    space = history.coordinates
    columns = space.free[(space.levels > 1)]
    if not len(columns):
        return True
    center, x = history.rows["x"][history.best.id], history.column("x")[history.inside]
    differs = x[:, columns] != center[columns]
    alone = differs.sum(axis=1) == 1
    n_neighbors = n_tried = 0
    for place, column in enumerate(columns.tolist()):
        levels = _neighboring_levels(history, center, column)
        n_neighbors += len(levels)
        n_tried += int(np.isin(levels, x[alone & differs[:, place], column]).sum())
    has_waited = n_waited >= LONG_WAIT * n_neighbors
    return n_tried == n_neighbors or (has_waited and 2 * n_tried >= n_neighbors)


def _neighboring_levels(history: History, center: Vector, column: int) -> Vector:
    """The values of one dimension that are next to the center's, and that the rules allow."""
    space = history.coordinates
    axis = int(space.free.searchsorted(column))
    if space.unordered[axis]:
        return np.setdiff1d(np.arange(space.high[column] + 1), center[column])
    moved = np.tile(center, (2, 1))
    moved[:, column] += space.step[column] * np.array([-1, 1])
    moved = space.nearest(moved)
    is_new = moved[:, column] != center[column]
    if space.rules is not None and len(space.free) == (space.low < space.high).sum():
        is_new &= space.rules.meets(moved)  # An equality would move other dimensions along.
    return np.asarray(moved[is_new, column])
