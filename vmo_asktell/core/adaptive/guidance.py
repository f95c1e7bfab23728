"""A quadratic that guides a cloud: it guesses the best point, and corrects the cloud's shape.

Fitting in the cloud's coordinates and evaluating the minimum follow Hansen's lq-CMA-ES.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.adaptive import settled, subproblem, surrogate
from vmo_asktell.core.adaptive.gaussian import MAX_TILTED, Cloud, base_size
from vmo_asktell.core.adaptive.surrogate import Kernel, Surrogate
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import Task

MAX_POINTS, THRIFTY_POINTS = 400, 120
PER_TERM, NOISY_PER_TERM = 1.5, 8  # points for each term of the quadratic
TRUST_RADIUS = 3.0  # in radii of the cloud
LEAST_QUALITY = 0.5  # of a model that may reshape the cloud
SMOOTH_QUALITY = 0.9
RESHAPING = 0.25
MAX_RATIO = 100  # between curvatures, beyond which a fit is not believed
MAX_REST = 4
SIMPLE = 10.0  # how much a simple term is preferred to a cross term
RIDGE, NOISY_RIDGE = 1e-5, 1e-1
OFFSET = 0.3  # the minimum lies somewhat below the best value seen
POWERS = (1.0, 2.0, 0.5)  # a cone is a quadratic once squared, a quartic once rooted


class Fit(NamedTuple):
    """Models of the objective and of each constraint that matters nearby."""

    models: Surrogate
    unit: float  # of the models' coordinates
    margins: Vector  # each constraint model's own error
    quality: float  # the rank correlation of left-out predictions with the truth


def n_points(task: Task, thrifty: bool, noisy: bool) -> int:
    """How many recent results a fit takes."""
    d = len(task.ordered)
    if not 0 < d <= MAX_TILTED:
        return 0
    n_terms = (d + 1) * (d + 2) // 2 + len(task.category_owner)
    most = THRIFTY_POINTS if thrifty else MAX_POINTS
    return min(most, int((NOISY_PER_TERM if noisy else PER_TERM) * n_terms) + 10)


def refit(task: Task, cloud: Cloud, n: int, noisy: bool, won: bool) -> Cloud:
    """The cloud with a new guess, from `n` results. `won`: the last guess beat its generation."""
    recent, d = cloud.recent, len(cloud.center)
    rows = np.flatnonzero(recent.scores[:, 1] < np.inf)[-n:]
    if len(rows) < d + 3:
        return cloud
    points, shape = recent.points[rows], cloud.shape
    z = ((points[:, task.ordered] - cloud.center) @ np.linalg.inv(shape).T).clip(-1e6, 1e6)
    outputs = recent.scores[rows, 1], recent.constraints[rows]
    found = fit(z, *outputs, surrogate.axes_of(shape), task.categories(points), noisy)
    trust = 0.0 if found is None else (found.quality - LEAST_QUALITY) / (1 - LEAST_QUALITY)
    # Fits are the main cost, so a model that does not rank well is asked less and less often.
    rest = 0 if trust > 0 or won else min(MAX_REST, 2 * cloud.last_rest + 1)
    if found is None:
        return attrs.evolve(cloud, rest=rest, last_rest=rest)

    origin, axes = cloud.best.copy(), np.zeros((len(task.levels), d))
    origin[task.ordered], axes[task.ordered] = cloud.center, shape * found.unit
    radius = TRUST_RADIUS * math.sqrt(d) / found.unit
    space = subproblem.walls(task, origin, axes, radius)
    step = subproblem.best_step(found.models, space, radius, found.margins)
    guess, center = origin + axes @ step.z, cloud.center
    if trust > 0 and cloud.n_new == 0:
        # A limit that holds the step is as good as a steep wall, whatever the curvature across it.
        steepness = max(np.abs(step.hessian).max(), np.linalg.norm(step.gradient) * found.unit / 3)
        bowl = step.hessian + steepness * step.holding.T @ step.holding
        shape = shape @ surrogate.rounding(bowl, RESHAPING * trust, MAX_RATIO)
        if won:  # go halfway to the new guess, and close in if that is near
            center = center + trust / 2 * (guess[task.ordered] - center)
            length = found.unit * math.sqrt(step.z @ step.z / d)
            shape = shape * min(1, max(0.6, 2 * length)) ** trust
    size = cloud.size
    smooth = found.quality > SMOOTH_QUALITY and bool(cloud.spread.max() < settled.RADIUS)
    if smooth and not noisy:
        # Inside one smooth basin, a large cloud has nothing left to average out.
        size = max(base_size(len(task.levels)), int(size * 0.7))
    guess = _with_whole_numbers(task, cloud, found, guess, axes, origin)
    return attrs.evolve(
        cloud,
        smooth=smooth,
        size=size,
        center=center,
        shape=shape,
        guess=guess[None],
        rest=rest,
        last_rest=rest,
    )


def _with_whole_numbers(
    task: Task, cloud: Cloud, found: Fit, guess: Vector, axes: Matrix, origin: Vector
) -> Vector:
    """Rounding the integers would spoil the reals, so fix them first and solve again.

    They are fixed in turn at the best point's, and at a rounding that is up or down by turns.
    """
    whole = (task.levels > 0) & ~task.unordered
    if not whole.any() or task.levels.all():
        return guess
    fixed = cloud.best[whole]
    if cloud.age % 2 == 0:
        levels = task.levels[whole]
        # Irrational strides, one for each dimension, cover the interval evenly without a draw.
        dither = cloud.age * np.sqrt(np.arange(len(levels)) + 0.382) % 1 - 0.5
        fixed = (np.floor(guess[whole] * levels + dither).clip(0, levels - 1) + 0.5) / levels
    radius = TRUST_RADIUS * math.sqrt(len(cloud.center)) / found.unit
    space = subproblem.walls(task, origin, axes, radius).pinning(axes[whole], fixed - origin[whole])
    guess = origin + axes @ subproblem.best_step(found.models, space, radius, found.margins).z
    guess[whole] = fixed
    return guess


def fit(
    z: Matrix, fitness: Vector, constraints: Matrix, axes: Matrix, categories: Indices, noisy: bool
) -> Fit | None:
    """Models of the results at `z`, or None if they are flat.

    Each category of each column of `categories` gets an additive effect, so that it does not
    blur the rest.
    """
    n = len(z)
    y = _standardized(fitness)
    radii = (z * z).sum(axis=1)
    near = radii.argsort()[: max(n // 2, min(n, 10))]
    unit = math.sqrt(radii[near[-1]])
    if y is None or not unit > 1e-6:
        return None
    z, radii, kernel = z / unit, radii / unit**2, Kernel(axes, SIMPLE, SIMPLE, SIMPLE)
    covariance = kernel.between(z, z) + 9 * SIMPLE  # and a constant
    for column in categories.T:
        covariance += SIMPLE * (column[:, None] == column)
    # Far and poor points are trusted less: the model need only be right about the minimum.
    covariance.flat[:: n + 1] += RIDGE * ((1 + radii) ** 3 + y * y) + NOISY_RIDGE * noisy
    inverse = np.linalg.inv(covariance)

    targets = (y[:, None] + OFFSET) ** np.array(POWERS[:1] if noisy else POWERS)
    weights = inverse @ targets
    left_out = (targets - weights / inverse.diagonal()[:, None])[near]
    gaps = left_out.argsort(axis=0).argsort(axis=0) - y[near].argsort().argsort()[:, None]
    quality = 1 - 6 * (gaps * gaps).sum(axis=0) / (len(near) ** 3 - len(near))
    weights, margins = weights[:, quality.argmax(), None], np.empty(0)
    if constraints.size:
        limits = constraints[:, surrogate.pressing(constraints)]
        fitted = inverse @ (limits / np.abs(limits).max(axis=0))
        margins = np.median(np.abs(fitted / inverse.diagonal()[:, None])[near], axis=0)
        weights = np.hstack([weights, fitted])
    base = 9 * SIMPLE * weights.sum(axis=0)
    return Fit(Surrogate.of(kernel, z, weights, base), unit, margins, float(quality.max()))


def _standardized(fitness: Vector) -> Vector | None:
    """Values with the lowest at 0 and the median at 1, whatever their scale and shift."""
    with np.errstate(over="ignore", under="ignore"):
        y = fitness / 2 - fitness.min() / 2
        median = np.partition(y, len(y) // 2)[len(y) // 2]
        return np.minimum(y / median, 1e12) if median > 0 else None
