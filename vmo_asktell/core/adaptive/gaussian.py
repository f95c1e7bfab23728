"""A Gaussian cloud of points, which learns its own shape and size.

The learning rules are those of Hansen's CMA-ES with negative weights, applied to a square root
of the covariance as in Beyer and Sendhoff's MA-ES. Categories are drawn from odds of their own.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, as_score, best_first
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Task

MAX_TILTED = 100  # in more dimensions than this, a cloud stretches along the axes only
MAX_SIZE = 1000
LEAST_SAMPLE = 24  # of the values that show its scatter, if it has kept so many
MIN_SPREAD, MAX_SPREAD = 1e-13, 1e30
MUTATION = 0.3  # the least chance that a point differs from the centre in a discrete dimension


@attrs.frozen(eq=False)
class Cloud(Record):
    """A distribution over the space, and what it has seen.

    Attributes:
        size: the number of results that one update takes.
        center, shape, path: over the ordered dimensions. A point is center + shape @ z for a
            standard normal z; `path` is the recent drift in z. A diagonal shape is a vector.
        odds: the chance of each category, for all unordered dimensions end to end.
        recent: the latest results, of which the last `n_new` are not yet learnt from.
        trail: the best and the median score of recent updates, four numbers a row.
        guess: the model's minimum, if there is one, as a row.
        rest: how many generations pass before the next fit; `last_rest` is the previous wait.
        smooth: whether the last fit has shown it to lie within one smooth basin.
    """

    size: int
    center: Vector = attrs.field(converter=read_only)
    shape: Matrix = attrs.field(converter=read_only)
    path: Vector = attrs.field(converter=read_only)
    odds: Vector = attrs.field(converter=read_only)
    best: Vector = attrs.field(converter=read_only)
    best_score: Score
    recent: Scored
    trail: Matrix = attrs.field(converter=read_only)
    guess: Matrix = attrs.field(converter=read_only)
    n_new: int = 0
    age: int = 0
    improved_at: int = 0
    rest: int = 0
    last_rest: int = 0
    smooth: bool = False

    @property
    def spread(self) -> Vector:
        """The standard deviation in each ordered dimension."""
        return spread_of(self.shape)


class Rates(NamedTuple):
    """The weights by rank and the learning rates of one update: the defaults of CMA-ES."""

    positive: Vector
    negative: Vector
    n_effective: float
    rank_one: float
    rank_many: float
    path: float
    damping: float


def base_size(n_dims: int) -> int:
    """The size of the smallest cloud."""
    return 4 + int(3 * math.log(n_dims))


def begin(task: Task, center: Vector, shape: Matrix, size: int, loyalty: float) -> Cloud:
    """A new cloud. `loyalty`, from 0 to 1, is how much it keeps to its centre's categories."""
    d = len(task.ordered)
    odds = (1 - loyalty) / task.levels[task.category_owner]
    odds[_category_slots(task, center[None])[0]] += loyalty
    if shape.ndim == 1 and d <= MAX_TILTED:
        shape = np.diag(shape)
    nothing = Scored.none(task)
    return Cloud(
        size,
        center=center[task.ordered],
        shape=_with_margin(task, shape),
        path=np.zeros(d),
        odds=_with_odds_margin(task, odds),
        best=center,
        best_score=WORST,
        recent=nothing,
        trail=np.empty((0, 4)),
        guess=nothing.points,
    )


def sample(task: Task, cloud: Cloud, n: int, rng: np.random.Generator) -> Matrix:
    """Points of the cloud, in mirrored pairs."""
    z = rng.standard_normal((n, len(cloud.center)))
    z[1::2] = -z[: n - 1 : 2]
    ordered = cloud.center + (z * cloud.shape if cloud.shape.ndim == 1 else z @ cloud.shape.T)
    if not len(cloud.odds):
        return ordered
    return _assemble(task, cloud, ordered, rng.random((n, task.unordered.sum())))


def middle(task: Task, cloud: Cloud) -> Vector:
    """The centre as a point of the space, with the likeliest categories."""
    point = np.empty(len(task.levels))
    point[task.ordered] = cloud.center
    for column in np.flatnonzero(task.unordered):
        point[column] = (cloud.odds[task.category_owner == column].argmax() + 0.5) / task.levels[
            column
        ]
    return point


def amid(points: Matrix, scores: Matrix) -> Vector:
    """A mean of the better half of the points that did not fail, weighted by rank."""
    order = best_first(scores)[: np.count_nonzero(scores[:, 1] < np.inf)]
    if len(order) < 3:
        return np.asarray(points[best_first(scores)[0]])
    return rates(len(order), 1).positive @ points[order]


def learn(task: Task, cloud: Cloud, new: Scored, n_kept: int) -> Cloud:
    """Take in results, and move and reshape the cloud once there are enough."""
    n_new = cloud.n_new + len(new.points)
    recent = cloud.recent.joined(new, max(n_new, n_kept))
    order = best_first(recent.scores[-n_new:]) - n_new
    changes: dict[str, Any] = {"recent": recent, "n_new": n_new}
    top = as_score(recent.scores[order[0]])
    if top < cloud.best_score:
        changes |= {"best": recent.points[order[0]], "best_score": top, "improved_at": cloud.age}
    if n_new >= max(3, 0.7 * cloud.size):
        ranked = recent.points[order]
        row = recent.scores[order[[0, n_new // 2]]].reshape(1, 4)
        changes |= {
            "n_new": 0,
            "age": cloud.age + 1,
            "rest": max(0, cloud.rest - 1),
            "trail": np.concatenate([cloud.trail[-199:], row]),
        }
        if len(cloud.center):
            center, shape, path = _adapted(cloud, ranked[:, task.ordered])
            changes |= {"center": center, "shape": _with_margin(task, shape), "path": path}
        if len(cloud.odds):
            changes["odds"] = _adapted_odds(task, cloud.odds, ranked)
    return attrs.evolve(cloud, **changes)


def has_converged(task: Task, cloud: Cloud) -> bool:
    """Whether the points, or their values, differ by no more than rounding."""
    spread = cloud.spread[task.levels[task.ordered] == 0]
    if len(spread) and not MIN_SPREAD < spread.max() < MAX_SPREAD:
        return True
    if cloud.age < 3:
        return False
    low, high = min(cloud.trail[-5:, :2].tolist()), max(cloud.trail[-5:, 2:].tolist())
    return bool(low == high or (high[0] == 0 and high[1] - low[1] <= 1e-14 * abs(low[1])))


def has_stalled(task: Task, cloud: Cloud, noisy: bool) -> bool:
    """Whether neither the best nor the typical result has improved for long."""
    span = _span(task, cloud, noisy)
    if cloud.age < 2 * span or (cloud.age - cloud.improved_at <= span and not noisy):
        return False
    medians = cloud.trail[-2 * span :, 2:].tolist()
    return bool(sorted(medians[span:])[span // 2] >= sorted(medians[:span])[span // 2])


def scatter(cloud: Cloud) -> float:
    """Half of how far its latest values lie from their median, on average."""
    values = cloud.recent.scores[-max(cloud.size, LEAST_SAMPLE) :, 1] / 2
    return float(np.abs(values - np.median(values)).mean())


def is_outclassed(task: Task, cloud: Cloud, record: Score) -> bool:
    """Whether the cloud's values now vary far less than they would need to reach the record."""
    if cloud.age < 10 or cloud.best_score <= record:
        return False
    rows = cloud.trail[-max(5, _span(task, cloud, noisy=False) // 5) :, 2:].tolist()
    violation, high = max(rows)
    low = cloud.best_score[1]
    return bool(violation == 0 and 3 * (high / 2 - low / 2) < low / 2 - record[1] / 2)


@lru_cache(maxsize=256)
def rates(n: int, d: int) -> Rates:
    """The rates for `n` results in `d` ordered dimensions."""
    weights = math.log((n + 1) / 2) - np.log(np.arange(1, n + 1))
    positive, negative = np.maximum(weights, 0), np.minimum(weights, 0)
    positive, negative = positive / positive.sum(), negative / -negative.sum()
    mu = 1 / float(positive @ positive)
    speed = (d + 2) / 3 if d > MAX_TILTED else 1  # a diagonal has less to learn
    one = speed * 2 / ((d + 1.3) ** 2 + mu)
    many = min(1 - one, speed * 2 * (mu - 1.75 + 1 / mu) / ((d + 2) ** 2 + mu))
    path = (mu + 2) / (d + mu + 5)
    damping = 1 + path + 2 * max(0, math.sqrt((mu - 1) / (d + 1)) - 1)
    keeps_definite = speed * (1 - one - many) / (d * many)
    negative *= min(1 + one / many, 1 + 2 / (negative @ negative) / (mu + 2), keeps_definite)
    return Rates(read_only(positive), read_only(negative), mu, one, many, path, damping)


def _adapted(cloud: Cloud, ranked: Matrix) -> tuple[Vector, Matrix, Vector]:
    """The new centre, shape and path, from points in order of merit."""
    n, d = ranked.shape
    rate, shape = rates(n, d), cloud.shape
    diagonal = shape.ndim == 1
    steps = ranked - cloud.center
    z = steps / shape if diagonal else np.linalg.solve(shape, steps.T).T
    # Late, repaired and model points were not drawn from this cloud: limit their pull.
    lengths = (z * z).sum(axis=1) + 1e-100
    limited = np.minimum(lengths, (math.sqrt(d) + 2 * d / (d + 2)) ** 2)
    z *= np.sqrt(limited / lengths)[:, None]
    move = rate.positive @ z
    # Clipping and rounding shorten steps, which must not be read as a call to shrink.
    stretch = min(2, max(1, math.sqrt(d * n / limited.sum())))
    keep = 1 - rate.path
    path = keep * cloud.path + math.sqrt((1 - keep**2) * rate.n_effective) * stretch * move
    length = float(path @ path)
    trend = math.sqrt(length / (d - 0.5) / (1 - keep ** (2 * cloud.age + 2))) - 1
    growth = math.exp(min(1, rate.path / rate.damping * trend))

    weights = rate.rank_many * (rate.positive + rate.negative * d / np.maximum(limited, d / 4))
    pull = rate.rank_one * 4 * d / max(length, 4 * d)
    stay = 2 - rate.rank_one - rate.rank_many * (1 + rate.negative.sum())
    if diagonal:
        change = np.maximum(stay + weights @ (z * z) + pull * path * path, 1)
        return cloud.center + shape * move, shape * change * (growth / 2), path
    change = (z.T * weights) @ z + pull * path[:, None] * path
    change.flat[:: d + 1] += stay
    return cloud.center + shape @ move, shape @ change * (growth / 2), path


def spread_of(shape: Matrix) -> Vector:
    """How far a shape reaches in each dimension."""
    return shape if shape.ndim == 1 else np.sqrt((shape * shape).sum(axis=1))


def _span(task: Task, cloud: Cloud, noisy: bool) -> int:
    if noisy:
        return min(100, 3 + 3 * len(task.levels) // cloud.size)
    return min(100, 10 + 30 * len(task.levels) // cloud.size)


def _mutation(task: Task) -> float:
    return MUTATION / int(np.count_nonzero(task.levels))


def _with_margin(task: Task, shape: Matrix) -> Matrix:
    """Widen the cloud where it would no longer reach the next integer, or be invertible."""
    levels, spread = task.levels[task.ordered], spread_of(shape)
    least = np.full(len(levels), 1e-16)
    if levels.any():
        sigmas = math.sqrt(-1.3 * math.log(_mutation(task)))  # close to the normal quantile
        least[levels > 0] = 0.5 / sigmas / levels[levels > 0]
    if shape.ndim == 1:
        return np.asarray(np.maximum(shape, least))
    wider: Matrix = shape * np.maximum(1, least / spread)[:, None]
    wider.flat[:: len(levels) + 1] += 1e-14 * spread
    return wider


def _with_odds_margin(task: Task, odds: Vector) -> Vector:
    """Keep every category within reach."""
    if not len(odds):
        return odds
    owner = task.category_owner
    odds = np.maximum(odds, _mutation(task) / task.levels[owner])
    return odds / np.bincount(owner, odds)[owner]


def _adapted_odds(task: Task, odds: Vector, ranked: Matrix) -> Vector:
    slots = _category_slots(task, ranked)
    rate = rates(len(ranked), 1)
    chosen = np.bincount(slots.ravel(), rate.positive.repeat(slots.shape[1]), len(odds))
    speed = min(0.5, rate.n_effective / (4 * math.sqrt(len(odds))))
    return _with_odds_margin(task, odds + speed * (chosen - odds))


def _category_slots(task: Task, points: Matrix) -> Indices:
    """Where each point's categories stand in the odds."""
    levels = task.levels[task.unordered]
    slots: Indices = task.categories(points) + (levels.cumsum() - levels)
    return slots


def _assemble(task: Task, cloud: Cloud, ordered: Matrix, draws: Matrix) -> Matrix:
    """Whole points, from their ordered part and a uniform draw for each other dimension."""
    levels = task.levels[task.unordered]
    slots = cloud.odds.cumsum().searchsorted(draws + np.arange(len(levels)))
    chosen = (slots - (levels.cumsum() - levels)).clip(0, levels - 1)
    points = np.empty((len(ordered), len(task.levels)))
    points[:, task.ordered], points[:, task.unordered] = ordered, (chosen + 0.5) / levels
    return points
