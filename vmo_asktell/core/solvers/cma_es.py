"""CMA-ES, the covariance matrix adaptation evolution strategy, with negative weights.

Equation numbers are those of N. Hansen, "The CMA Evolution Strategy: A Tutorial", 2016.

Our departures:

- One matrix, the shape, stands for sigma times a square root of C. It is updated by multiplication
  and has one evolution path, as in Beyer and Sendhoff's MA-ES, so nothing is ever decomposed.
- Above `shapes.MAX_FULL_DIMS` dimensions the shape is diagonal, as in Ros and Hansen's sep-CMA-ES.
- Points are drawn in mirrored pairs.
- An update takes any points, also late and repaired ones, and limits their length as Hansen does
  for injected solutions. It need not wait for a whole generation.
- Integers keep a margin, and categories are drawn from probabilities that are learnt alongside, as
  in the work of Hamano and others.

To run it alone::

    distribution = start(task, center, shape, default_population_size(n_dims))
    while not has_converged(task, distribution):
        points = ask(task, distribution, distribution.population_size, rng)
        distribution = tell(task, distribution, Scored.unconstrained(points, objective(points)))
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Score, Scored, as_score, best_first
from vmo_asktell.core.shapes import MAX_FULL_DIMS, REGULARISATION, spread_of
from vmo_asktell.core.state import Task

MAX_POPULATION_SIZE = 1000
LEAST_RESULTS = 3  # that an update takes
QUORUM = 0.7  # the share of a population whose results are enough for an update
MAX_STRETCH = 2  # by which steps that were shortened by clipping are lengthened again in the path
MAX_PATH = 4  # the squared length of the path counts as at most so many times the expected one
MIN_NEGATIVE = 1 / 4  # that of a step with a negative weight, as at least this share of it

DISCRETE_MARGIN = 0.3  # the least chance that a point differs from the mean in a discrete dimension
MAX_CATEGORY_RATE = 0.5  # the largest learning rate of the categories' probabilities
LEAST_SPREAD = 1e-16  # keeps the shape invertible

# The termination criteria.
TOL_X = 1e-13  # the spread below which points differ by no more than rounding
TOL_X_UP = 1e30  # the spread above which the run has diverged
TOL_FUN = 1e-14  # the share of a value within which values differ by no more than rounding
RECENT_GENERATIONS = 5  # the fewest generations over which values are compared
MAX_STAGNATION_WINDOW = 100  # generations
HOPELESS_GENERATIONS = 10  # before which no run is given up for being behind
HOPELESS_RANGES = 3  # a run is given up when it is behind by so many times its range of values
LEAST_SCATTER_SAMPLE = 24  # values that show their scatter, if so many are kept


@attrs.frozen(eq=False)
class Distribution(Record):
    """The search distribution of a CMA-ES run, and what the run has seen.

    Attributes:
        population_size: lambda, the number of results that one generation takes.
        mean, shape: over the ordered dimensions, a point is mean + shape @ z for a standard normal
            z. A diagonal shape is a vector.
        path: p_sigma, the evolution path in the coordinates z.
        probabilities: of each category, for all unordered dimensions end to end.
        best, best_score: the best result of the run.
        archive: the latest results, of which the last `n_new` are not yet learnt from.
        history: a row for each recent generation, with its best score and its median score.
        generation: the number of updates so far.
        improved_at: the generation in which the best result was found.
    """

    population_size: int
    mean: Vector = attrs.field(converter=read_only)
    shape: Matrix = attrs.field(converter=read_only)
    path: Vector = attrs.field(converter=read_only)
    probabilities: Vector = attrs.field(converter=read_only)
    best: Vector = attrs.field(converter=read_only)
    best_score: Score
    archive: Scored
    history: Matrix = attrs.field(converter=read_only)
    n_new: int = 0
    generation: int = 0
    improved_at: int = 0

    @property
    def spread(self) -> Vector:
        """The standard deviation in each ordered dimension."""
        return spread_of(self.shape)

    @property
    def n_missing(self) -> int:
        """How many results the present generation still lacks, and at least one."""
        return max(1, self.population_size - self.n_new)

    def medians(self, n_generations: int) -> list[list[float]]:
        """The median score of each of the last generations, as lists that compare in order."""
        return list(self.history[-n_generations:, 2:].tolist())


class StrategyParameters(NamedTuple):
    """The default parameters of CMA-ES for one population size and dimension."""

    positive_weights: Vector  # by rank, and zero for the worse half
    negative_weights: Vector  # by rank, and zero for the better half
    mu_eff: float  # the variance effective selection mass
    c_1: float  # the learning rate of the rank-one update
    c_mu: float  # the learning rate of the rank-mu update
    c_sigma: float  # the learning rate of the evolution path
    d_sigma: float  # the damping of the step-size adaptation


def default_population_size(n_dims: int) -> int:
    """Eq. 48: the default population size, which is also the smallest that we use."""
    return 4 + int(3 * math.log(n_dims))


@lru_cache(maxsize=256)
def strategy_parameters(n: int, d: int) -> StrategyParameters:
    """The parameters for an update from `n` results in `d` ordered dimensions."""
    weights = math.log((n + 1) / 2) - np.log(np.arange(1, n + 1))  # Eq. 49
    positive, negative = np.maximum(weights, 0), np.minimum(weights, 0)
    positive, negative = positive / positive.sum(), negative / -negative.sum()
    mu_eff = 1 / float(positive @ positive)
    speed = (d + 2) / 3 if d > MAX_FULL_DIMS else 1  # a diagonal has less to learn
    c_sigma = (mu_eff + 2) / (d + mu_eff + 5)  # Eq. 55
    d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (d + 1)) - 1)  # Eq. 55
    c_1 = speed * 2 / ((d + 1.3) ** 2 + mu_eff)  # Eq. 57
    # Eq. 58, with 1/4 added to the bracket so that it is positive for the smallest populations.
    c_mu = min(1 - c_1, speed * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((d + 2) ** 2 + mu_eff))
    alpha_mu = 1 + c_1 / c_mu  # Eq. 50
    alpha_mu_eff = 1 + 2 / (negative @ negative) / (mu_eff + 2)  # Eq. 51
    alpha_positive_definite = speed * (1 - c_1 - c_mu) / (d * c_mu)  # Eq. 52
    negative *= min(alpha_mu, alpha_mu_eff, alpha_positive_definite)  # Eq. 53
    return StrategyParameters(
        read_only(positive), read_only(negative), mu_eff, c_1, c_mu, c_sigma, d_sigma
    )


def start(
    task: Task, center: Vector, shape: Matrix, population_size: int, category_bias: float = 0.0
) -> Distribution:
    """A new distribution about a point of the space.

    `category_bias` runs from 0, for equally likely categories, to 1, for those of the centre.
    """
    d = len(task.ordered)
    probabilities = (1 - category_bias) / task.levels[task.category_owner]
    probabilities[_category_slots(task, center[None])[0]] += category_bias
    if shape.ndim == 1 and d <= MAX_FULL_DIMS:
        shape = np.diag(shape)
    return Distribution(
        population_size,
        mean=center[task.ordered],
        shape=_with_integer_margin(task, shape),
        path=np.zeros(d),
        probabilities=_with_category_margin(task, probabilities),
        best=center,
        best_score=WORST,
        archive=Scored.none(task),
        history=np.empty((0, 4)),
    )


def ask(task: Task, distribution: Distribution, n: int, rng: np.random.Generator) -> Matrix:
    """Eq. 38 to 40: `n` points, in mirrored pairs. They may lie outside the space."""
    shape = distribution.shape
    z = rng.standard_normal((n, len(distribution.mean)))
    z[1::2] = -z[: n - 1 : 2]
    ordered = distribution.mean + (z * shape if shape.ndim == 1 else z @ shape.T)
    if not len(distribution.probabilities):
        return ordered
    points = np.empty((n, len(task.levels)))
    points[:, task.ordered] = ordered
    points[:, task.unordered] = _draw_categories(task, distribution.probabilities, n, rng)
    return points


def tell(
    task: Task, distribution: Distribution, new: Scored, archive_size: int = 0
) -> Distribution:
    """Take in results, and update the distribution once there are enough for a generation.

    The archive keeps the last `archive_size` results, for a surrogate to be fit to.
    """
    n_new = distribution.n_new + len(new)
    archive = distribution.archive.joined(new, max(n_new, archive_size))
    order = best_first(archive.scores[-n_new:]) - n_new
    changes: dict[str, Any] = {"archive": archive, "n_new": n_new}
    top = as_score(archive.scores[order[0]])
    if top < distribution.best_score:
        changes["best"], changes["best_score"] = archive.points[order[0]], top
        changes["improved_at"] = distribution.generation
    if n_new >= max(LEAST_RESULTS, QUORUM * distribution.population_size):
        ranked = archive.points[order]
        best_and_median = archive.scores[order[[0, n_new // 2]]].reshape(1, 4)
        history = distribution.history[1 - 2 * MAX_STAGNATION_WINDOW :]
        changes["history"] = np.concatenate([history, best_and_median])
        changes["n_new"], changes["generation"] = 0, distribution.generation + 1
        if len(distribution.mean):
            changes["mean"], shape, changes["path"] = _update(distribution, ranked[:, task.ordered])
            changes["shape"] = _with_integer_margin(task, shape)
        if len(distribution.probabilities):
            changes["probabilities"] = _update_categories(task, distribution.probabilities, ranked)
    return attrs.evolve(distribution, **changes)


def forget(distribution: Distribution, is_wrong: Mask, is_best_wrong: bool) -> Distribution:
    """The distribution without some rows of its archive, and if need be with another best result.

    Its mean and shape stay, since one result has only the weight of its rank in one generation.
    """
    archive = distribution.archive.take(~is_wrong)
    n_new = int(np.count_nonzero(~is_wrong[len(is_wrong) - distribution.n_new :]))
    distribution = attrs.evolve(distribution, archive=archive, n_new=n_new)
    if not is_best_wrong:
        return distribution
    best, best_score = distribution.best, WORST
    if len(archive):
        row = best_first(archive.scores)[0]
        best, best_score = archive.points[row], as_score(archive.scores[row])
    generation = distribution.generation
    return attrs.evolve(distribution, best=best, best_score=best_score, improved_at=generation)


def _update(distribution: Distribution, ranked: Matrix) -> tuple[Vector, Matrix, Vector]:
    """The next mean, shape and path, from the points of a generation, the best first."""
    n, d = ranked.shape
    parameters, shape = strategy_parameters(n, d), distribution.shape
    is_diagonal = shape.ndim == 1
    steps = ranked - distribution.mean
    z = steps / shape if is_diagonal else np.linalg.solve(shape, steps.T).T
    # Late, repaired and injected points were not drawn from this distribution: limit their pull.
    raw_squares = (z * z).sum(axis=1) + 1e-100
    squares = np.minimum(raw_squares, (math.sqrt(d) + 2 * d / (d + 2)) ** 2)
    z *= np.sqrt(squares / raw_squares)[:, None]
    z_w = parameters.positive_weights @ z  # Eq. 41
    mean = distribution.mean + (shape * z_w if is_diagonal else shape @ z_w)  # Eq. 42

    # Clipping and rounding shorten steps, which must not be read as a call to shrink.
    stretch = min(MAX_STRETCH, max(1, math.sqrt(d * n / squares.sum())))
    decay = 1 - parameters.c_sigma
    normalisation = math.sqrt((1 - decay**2) * parameters.mu_eff)
    path = decay * distribution.path + normalisation * stretch * z_w  # Eq. 43

    sigma_factor = adapt_step_size(parameters, path, distribution.generation)
    factor = adapt_covariance(parameters, path, z, squares, is_diagonal)
    return mean, (shape * factor if is_diagonal else shape @ factor) * sigma_factor, path


def adapt_step_size(parameters: StrategyParameters, path: Vector, generation: int) -> float:
    """Eq. 44, cumulative step-size adaptation: the factor by which sigma changes.

    Sigma grows if the evolution path is longer than random selection would have made it. That
    expected length is corrected for the first generations, in which the path is still short.
    """
    expected_square = len(path) - 0.5  # the square of E|N(0, I)|, which is close to sqrt(d - 1/2)
    warm_up = 1 - (1 - parameters.c_sigma) ** (2 * generation + 2)
    excess = math.sqrt(float(path @ path) / expected_square / warm_up) - 1
    return math.exp(min(1, parameters.c_sigma / parameters.d_sigma * excess))


def adapt_covariance(
    parameters: StrategyParameters, path: Vector, z: Matrix, squares: Vector, is_diagonal: bool
) -> Matrix:
    """Eq. 47, the rank-one and rank-mu updates: the factor by which the shape changes.

    The covariance is to be multiplied by a matrix M, so the shape is multiplied by (I + M) / 2,
    which is the square root of M to first order. `squares` holds the squared length of each z.
    """
    d, c_1, c_mu = len(path), parameters.c_1, parameters.c_mu
    negative = parameters.negative_weights * d / np.maximum(squares, MIN_NEGATIVE * d)  # Eq. 46
    weights = c_mu * (parameters.positive_weights + negative)
    path_weight = c_1 * MAX_PATH * d / max(float(path @ path), MAX_PATH * d)
    identity_weight = 2 - c_1 - c_mu * (1 + parameters.negative_weights.sum())
    if is_diagonal:
        doubled = np.maximum(identity_weight + weights @ (z * z) + path_weight * path * path, 1)
    else:
        doubled = (z.T * weights) @ z + path_weight * path[:, None] * path
        doubled.flat[:: d + 1] += identity_weight
    return np.asarray(doubled / 2)


def mode(task: Task, distribution: Distribution) -> Vector:
    """The mean as a point of the space, with the likeliest categories."""
    point = np.empty(len(task.levels))
    point[task.ordered] = distribution.mean
    for column in np.flatnonzero(task.unordered):
        likeliest = distribution.probabilities[task.category_owner == column].argmax()
        point[column] = (likeliest + 0.5) / task.levels[column]
    return point


def recombine(points: Matrix, scores: Matrix) -> Vector:
    """The mean, weighted by rank, of the better half of the points that did not fail."""
    order = best_first(scores)
    n_succeeded = int(np.count_nonzero(scores[:, 1] < np.inf))
    if n_succeeded < LEAST_RESULTS:
        return np.asarray(points[order[0]])
    return strategy_parameters(n_succeeded, 1).positive_weights @ points[order[:n_succeeded]]


# Termination


def has_converged(task: Task, distribution: Distribution) -> bool:
    """Whether the points, or their values, differ by no more than rounding."""
    spread = distribution.spread[task.levels[task.ordered] == 0]
    if len(spread) and not TOL_X < spread.max() < TOL_X_UP:
        return True
    if distribution.generation < 3:
        return False
    low = min(distribution.history[-RECENT_GENERATIONS:, :2].tolist())
    high = max(distribution.medians(RECENT_GENERATIONS))
    return bool(low == high or (high[0] == 0 and high[1] - low[1] <= TOL_FUN * abs(low[1])))


def has_stagnated(task: Task, distribution: Distribution, noisy: bool) -> bool:
    """Whether neither the best nor the median result has improved for long.

    Under noise the best result is mostly luck, so only the median counts.
    """
    window = _stagnation_window(task, distribution, noisy)
    if distribution.generation < 2 * window:
        return False
    if not noisy and distribution.generation - distribution.improved_at <= window:
        return False
    medians = distribution.medians(2 * window)
    return sorted(medians[window:])[window // 2] >= sorted(medians[:window])[window // 2]


def is_hopeless(task: Task, distribution: Distribution, rival: Score) -> bool:
    """Whether the run's values now vary far less than they would need to reach a rival score."""
    if distribution.generation < HOPELESS_GENERATIONS or distribution.best_score <= rival:
        return False
    window = _stagnation_window(task, distribution, noisy=False)
    violation, high = max(distribution.medians(max(RECENT_GENERATIONS, window // 5)))
    low = distribution.best_score[1]
    return violation == 0 and HOPELESS_RANGES * (high / 2 - low / 2) < low / 2 - rival[1] / 2


def scatter(distribution: Distribution) -> float:
    """Half of the mean distance of the latest values from their median."""
    n = max(distribution.population_size, LEAST_SCATTER_SAMPLE)
    values = distribution.archive.scores[-n:, 1] / 2
    return float(np.abs(values - np.median(values)).mean())


def _stagnation_window(task: Task, distribution: Distribution, noisy: bool) -> int:
    """The number of generations over which progress is judged."""
    d, size = len(task.levels), distribution.population_size
    window = 3 + 3 * d // size if noisy else 10 + 30 * d // size
    return min(MAX_STAGNATION_WINDOW, window)


# Integers and categories


def _margin(task: Task) -> float:
    """The least chance that a point differs from the mean in any one discrete dimension."""
    return DISCRETE_MARGIN / int(np.count_nonzero(task.levels))


def _with_integer_margin(task: Task, shape: Matrix) -> Matrix:
    """The shape, widened where it would no longer reach the next integer, or be invertible."""
    levels, spread = task.levels[task.ordered], spread_of(shape)
    least = np.full(len(levels), LEAST_SPREAD)
    if levels.any():
        quantile = math.sqrt(-1.3 * math.log(_margin(task)))  # close to the normal distribution's
        least[levels > 0] = 0.5 / quantile / levels[levels > 0]
    if shape.ndim == 1:
        return np.asarray(np.maximum(shape, least))
    wider: Matrix = shape * np.maximum(1, least / spread)[:, None]
    wider.flat[:: len(levels) + 1] += REGULARISATION * spread
    return wider


def _with_category_margin(task: Task, probabilities: Vector) -> Vector:
    """The probabilities, raised where a category would be out of reach."""
    if not len(probabilities):
        return probabilities
    owner = task.category_owner
    probabilities = np.maximum(probabilities, _margin(task) / task.levels[owner])
    return probabilities / np.bincount(owner, probabilities)[owner]


def _update_categories(task: Task, probabilities: Vector, ranked: Matrix) -> Vector:
    """The probabilities, moved towards the weighted frequencies among the better points."""
    slots, parameters = _category_slots(task, ranked), strategy_parameters(len(ranked), 1)
    weights = parameters.positive_weights.repeat(slots.shape[1])
    frequencies = np.bincount(slots.ravel(), weights, len(probabilities))
    rate = min(MAX_CATEGORY_RATE, parameters.mu_eff / (4 * math.sqrt(len(probabilities))))
    return _with_category_margin(task, probabilities + rate * (frequencies - probabilities))


def _category_slots(task: Task, points: Matrix) -> Indices:
    """Where each point's categories stand in the vector of probabilities."""
    levels = task.levels[task.unordered]
    slots: Indices = task.categories(points) + (levels.cumsum() - levels)
    return slots


def _draw_categories(task: Task, probabilities: Vector, n: int, rng: np.random.Generator) -> Matrix:
    """The unordered coordinates of `n` points."""
    levels = task.levels[task.unordered]
    slots = probabilities.cumsum().searchsorted(
        rng.random((n, len(levels))) + np.arange(len(levels))
    )
    chosen = (slots - (levels.cumsum() - levels)).clip(0, levels - 1)
    return np.asarray((chosen + 0.5) / levels)
