"""A quadratic surrogate for CMA-ES, after lq-CMA-ES.

As in N. Hansen, "A global surrogate assisted CMA-ES", 2019, a quadratic is fit to the latest
results in the coordinates of the distribution, its quality is a rank correlation, and its minimum
is injected into the next generation.

Our departures:

- The surrogate never stands in for an evaluation.
- It is a kernel ridge regression, of the values or of a power of them, and constraints get one too.
- A good fit moves the shape towards its inverse Hessian, as in Glasmachers and Krause's HE-ES.
- After its minimum has won a generation, the mean moves towards the next one.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.models import polynomial
from vmo_asktell.core.models.polynomial import PolynomialKernel, PolynomialModel
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.solvers import sqp
from vmo_asktell.core.solvers.cma_es import Distribution, default_population_size
from vmo_asktell.core.state import Task

MAX_POINTS = 400  # of a fit
MAX_CHEAP_POINTS = 120  # of a fit, when evaluations are cheap
POINTS_PER_TERM = 1.5  # of a fit, for each coefficient of the quadratic
NOISY_POINTS_PER_TERM = 8
LEAST_NEAR_POINTS = 10  # on which the quality of a fit is measured

SIMPLE_VARIANCE = 10.0  # the prior variance of linear and separable terms; cross terms have one
CONSTANT_VARIANCE = 9 * SIMPLE_VARIANCE
NUGGET = 1e-5
NOISY_NUGGET = 1e-1  # is added under noise
OFFSET = 0.3  # how far the minimum is taken to lie below the best value, where the median is at one
POWERS = (1.0, 2.0, 0.5)  # of the values: a cone is a quadratic once squared, a quartic once rooted
MAX_STEP = 1e6  # in standard deviations. Further results are clipped, to prevent overflow
MAX_VALUE = 1e12  # where the median is at one. Larger values are clipped
MIN_EXTENT = 1e-6  # in standard deviations. Results that lie closer together get no model

TRUST_RADIUS = 3.0  # within which the minimum is sought, in typical lengths of a step
LEAST_QUALITY = 0.5  # of a fit that may change the distribution
SHAPE_RATE = 0.25  # how fast a perfect fit moves the shape towards its inverse Hessian
MAX_CURVATURE_RATIO = 100  # that one adaptation believes
LEAST_SHRINKAGE = 0.6  # the least factor of the shape, when the minimum is near the mean
MAX_PAUSE = 4  # the most generations that pass without a fit, after poor ones

SMOOTH_QUALITY = 0.9  # a better fit shows a narrow distribution to be within one smooth basin
SMOOTH_SPREAD = 0.02  # and this is narrow, in the unit cube
SMOOTH_POPULATION_FACTOR = 0.7  # by which its population then shrinks with each fit


@attrs.frozen(eq=False)
class SurrogateState(Record):
    """What the last fit has left for the run.

    Attributes:
        minimum: the surrogate's minimum as a row, until it is handed out. Otherwise it has no rows.
        pause: how many generations were to pass after the last fit.
        resume_at: the generation from which fits are made again.
        is_smooth: whether the last fit has shown the run to lie within one smooth basin.
    """

    minimum: Matrix = attrs.field(converter=read_only, default=np.empty((0, 0)))
    pause: int = 0
    resume_at: int = 0
    is_smooth: bool = False


class QuadraticFit(NamedTuple):
    """Quadratic models of the objective and of each constraint that is nearly active."""

    model: PolynomialModel
    unit: float  # the length in z of a step of one in the model's coordinates
    margins: Vector  # the typical error of each constraint's model
    quality: float  # Spearman's correlation of leave-one-out predictions with the true values


def archive_size(task: Task, is_cheap: bool, noisy: bool) -> int:
    """How many of the latest results a fit takes, or zero if the task can have no surrogate."""
    d = len(task.ordered)
    if not 0 < d <= shapes.MAX_FULL_DIMS:
        return 0
    n_terms = (d + 1) * (d + 2) // 2 + len(task.category_owner)
    wanted = int((NOISY_POINTS_PER_TERM if noisy else POINTS_PER_TERM) * n_terms) + 10
    return min(wanted, MAX_CHEAP_POINTS if is_cheap else MAX_POINTS)


def refit(
    task: Task,
    distribution: Distribution,
    surrogate: SurrogateState,
    n: int,
    noisy: bool = False,
    minimum_won: bool = False,
) -> tuple[Distribution, SurrogateState]:
    """Fit the last `n` results of the archive, and let the fit correct the distribution.

    `minimum_won` says whether the last fit's minimum was the best of the latest results.
    """
    archive, d = distribution.archive, len(distribution.mean)
    rows = np.flatnonzero(archive.scores[:, 1] < np.inf)[-n:]
    if len(rows) < d + 3:
        return distribution, surrogate
    points, mean, shape = archive.points[rows], distribution.mean, distribution.shape
    z = ((points[:, task.ordered] - mean) @ np.linalg.inv(shape).T).clip(-MAX_STEP, MAX_STEP)
    fitness, constraints = archive.scores[rows, 1], archive.constraints[rows]
    found = fit(z, fitness, constraints, polynomial.axes_of(shape), task.categories(points), noisy)
    trust = 0.0 if found is None else (found.quality - LEAST_QUALITY) / (1 - LEAST_QUALITY)
    # Fits are the main cost, so a surrogate that does not rank well is fit less and less often.
    pause = 0 if trust > 0 or minimum_won else min(MAX_PAUSE, 2 * surrogate.pause + 1)
    resume_at = distribution.generation + pause
    if found is None:
        return distribution, attrs.evolve(surrogate, pause=pause, resume_at=resume_at)

    origin, axes = distribution.best.copy(), np.zeros((len(task.levels), d))
    origin[task.ordered], axes[task.ordered] = mean, shape * found.unit
    radius = TRUST_RADIUS * math.sqrt(d) / found.unit
    linear = sqp.linear_constraints(task, origin, axes, radius)
    step = sqp.best_step(found.model, linear, radius, found.margins)
    minimum = origin + axes @ step.z
    if trust > 0 and distribution.n_new == 0:
        shape = shape @ _shape_correction(found, step, trust)
        if minimum_won:  # go up to halfway to the new minimum, and close in if that is near
            mean = mean + trust / 2 * (minimum[task.ordered] - mean)
            length = found.unit * math.sqrt(step.z @ step.z / d)
            shape = shape * min(1, max(LEAST_SHRINKAGE, 2 * length)) ** trust

    integers = (task.levels > 0) & ~task.unordered
    if integers.any() and not task.levels.all():
        # Rounding the integers would spoil the reals, so fix them and solve again.
        fixed = _round_integers(task, distribution, minimum, integers)
        linear = linear.with_equalities(axes[integers], fixed - origin[integers])
        minimum = origin + axes @ sqp.best_step(found.model, linear, radius, found.margins).z
        minimum[integers] = fixed

    size = distribution.population_size
    is_smooth = found.quality > SMOOTH_QUALITY and bool(distribution.spread.max() < SMOOTH_SPREAD)
    if is_smooth and not noisy:  # a large population has nothing left to average out
        size = max(default_population_size(len(task.levels)), int(size * SMOOTH_POPULATION_FACTOR))
    return (
        attrs.evolve(distribution, population_size=size, mean=mean, shape=shape),
        SurrogateState(minimum[None], pause, resume_at, is_smooth),
    )


def _shape_correction(found: QuadraticFit, step: sqp.Step, trust: float) -> Matrix:
    """The factor that moves the shape towards the surrogate's inverse Hessian.

    An active constraint counts as a steep curvature, since steps across it are wasted too.
    """
    slope = np.linalg.norm(step.gradient) * found.unit / TRUST_RADIUS
    steepness = max(np.abs(step.hessian).max(), slope)
    hessian = step.hessian + steepness * step.active_normals.T @ step.active_normals
    return shapes.toward_hessian(hessian, SHAPE_RATE * trust, MAX_CURVATURE_RATIO)


def _round_integers(
    task: Task, distribution: Distribution, minimum: Vector, integers: Mask
) -> Vector:
    """The integers of the injected point: in turn the best point's, and the minimum's dithered."""
    if distribution.generation % 2:
        return distribution.best[integers]
    levels = task.levels[integers]
    # Irrational strides, one for each dimension, cover the interval evenly without a draw.
    dither = distribution.generation * np.sqrt(np.arange(len(levels)) + 0.382) % 1 - 0.5
    rounded = np.floor(minimum[integers] * levels + dither).clip(0, levels - 1)
    return np.asarray((rounded + 0.5) / levels)


def fit(
    z: Matrix, fitness: Vector, constraints: Matrix, axes: Matrix, categories: Indices, noisy: bool
) -> QuadraticFit | None:
    """Quadratic models of the results at `z`, or None if their values are flat.

    Each category of each column of `categories` gets an additive effect, so that it does not blur
    the rest.
    """
    n = len(z)
    y = _standardise(fitness)
    squares = (z * z).sum(axis=1)
    near = squares.argsort()[: max(n // 2, min(n, LEAST_NEAR_POINTS))]
    unit = math.sqrt(squares[near[-1]])
    if y is None or not unit > MIN_EXTENT:
        return None
    z, squares = z / unit, squares / unit**2
    kernel = PolynomialKernel(axes, SIMPLE_VARIANCE, SIMPLE_VARIANCE, SIMPLE_VARIANCE)
    covariance = kernel.between(z, z) + CONSTANT_VARIANCE
    for column in categories.T:
        covariance += np.where(column[:, None] == column, SIMPLE_VARIANCE, 0.0)
    # Far and poor results are trusted less, since the model need only be right about the minimum.
    nugget = NUGGET * ((1 + squares) ** 3 + y * y)
    covariance.flat[:: n + 1] += nugget + NOISY_NUGGET if noisy else nugget
    inverse = np.linalg.inv(covariance)

    targets = (y[:, None] + OFFSET) ** np.array(POWERS[:1] if noisy else POWERS)
    weights = inverse @ targets
    left_out = (targets - weights / inverse.diagonal()[:, None])[near]
    rank_errors = left_out.argsort(axis=0).argsort(axis=0) - y[near].argsort().argsort()[:, None]
    quality = 1 - 6 * (rank_errors * rank_errors).sum(axis=0) / (len(near) ** 3 - len(near))
    weights, margins = weights[:, quality.argmax(), None], np.empty(0)
    if constraints.size:
        values = constraints[:, polynomial.nearly_active(constraints)]
        constraint_weights = inverse @ (values / np.abs(values).max(axis=0))
        errors = np.abs(constraint_weights / inverse.diagonal()[:, None])
        margins = np.median(errors[near], axis=0)
        weights = np.hstack([weights, constraint_weights])
    model = PolynomialModel.of(kernel, z, weights, CONSTANT_VARIANCE * weights.sum(axis=0))
    return QuadraticFit(model, unit, margins, float(quality.max()))


def _standardise(fitness: Vector) -> Vector | None:
    """The values with the lowest at 0 and the median at 1, or None if those two are equal."""
    with np.errstate(over="ignore", under="ignore"):
        y = fitness / 2 - fitness.min() / 2
        median = np.partition(y, len(y) // 2)[len(y) // 2]
        return np.minimum(y / median, MAX_VALUE) if median > 0 else None
