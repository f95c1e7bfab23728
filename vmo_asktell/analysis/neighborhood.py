"""The results about the best point, and the slopes that they show there.

A slope comes from a weighted linear regression. By Taylor's theorem, a plane misses a result at the
distance d by noise plus a multiple of d². So each result is weighted by 1 / (r² + d²), where r is
the distance at which curvature takes over from noise. The restricted likelihood chooses r, and the
misses that remain give the error of the slopes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vmo_asktell.analysis.history import History
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.ledger.stencil import FARTHEST, NEAREST, stencil

PER_DECADE_IF_NOISY = 300  # results
MOST_DIRECTIONS = 500
STEEP = 5  # A result that changes this many times faster than the median counts as farther away.
SYSTEMATIC = 4  # The misses that curvature causes count this much more in the error.
DISCERNIBLE = 3.0  # the least ratio of a slope to its error
FLAT_WEIGHT, N_REFITS = 1e-6, 3  # for distances along directions that have no slope
TANGENT_STEP = 1e-5  # scales
LARGEST = 1e100
EPSILON = float(np.finfo(float).eps)


class CannotTell(ValueError):
    """The results do not answer the question. The message says why."""


class Slopes(NamedTuple):
    """The slopes of some outputs along each direction of a `Neighborhood`.

    Attributes:
        jacobian: a row for each output, and a column for each direction.
        error: a square root of the covariance of a row's error, summed over the rows. The error
            of `jacobian @ step` is about the length of `error @ step`.
    """

    jacobian: Matrix
    error: Matrix

    def combinations(self) -> "Combinations":
        """The combinations of directions whose effects, and also whose errors, are independent."""
        n_outputs, n = self.jacobian.shape
        whitening = np.linalg.inv(self.error)
        padded = np.vstack([self.jacobian @ whitening, np.zeros((max(n - n_outputs, 0), n))])
        effects, clarity, directions = np.linalg.svd(padded, full_matrices=False)
        steps = whitening @ directions.T / np.maximum(clarity, 1)
        return Combinations(steps, effects[:n_outputs], clarity)

    def flat_directions(self) -> Matrix:
        """Orthonormal columns that span the directions in which the outputs show no slope.

        With fewer outputs than directions, some combination is always flat, so only axes count.
        """
        n_outputs, n = self.jacobian.shape
        if n_outputs < n:
            sizes, errors = np.abs(self.jacobian).max(axis=0), np.abs(self.error).max(axis=0)
            return np.eye(n)[:, sizes < DISCERNIBLE * errors]
        combinations = self.combinations()
        return np.linalg.qr(combinations.steps[:, ~combinations.is_discernible])[0]


class Combinations(NamedTuple):
    """A singular value decomposition of a Jacobian, in units of its own error.

    Attributes:
        steps: a column for each combination, which changes the outputs by a length of one.
        effects: those changes, which are orthogonal to each other.
        clarity: the ratio of each effect to its error.
    """

    steps: Matrix
    effects: Matrix
    clarity: Vector

    @property
    def is_discernible(self) -> Mask:
        """Whether each combination has an effect that stands out from its error."""
        return self.clarity >= DISCERNIBLE


class Neighborhood:
    """The results that differ from the best one only in some of the dimensions.

    Offsets are measured in scales: the size of a first step, which is a tenth of the range unless
    the search has a start or the dimension has a `scale`.

    Args:
        history: a history that has a best point.
        moving: for each dimension of the space, whether it may differ from the best point's.

    Attributes:
        columns: the dimension behind each direction. One that is constant has no direction, and
            neither has one that an equality works out from the others.
        rows: the places of those results in the order told. Failures are left out.
        offsets: a row for each of them, and a column for each direction.
    """

    def __init__(self, history: History, moving: Mask) -> None:
        assert history.best is not None
        self.history, space = history, history.coordinates
        self.center: Vector = history.rows["x"][history.best.id]
        moving = moving & history.present([history.best.id])[0]
        self._axes = np.flatnonzero((moving & (space.low < space.high))[space.free])
        self.columns: Indices = space.free[self._axes]
        self._scale = space.region.scale[self._axes]

        x = history.column("x")
        held = np.setdiff1d(space.free, self.columns)
        is_alike = (x[:, held] == self.center[held]).all(axis=1)
        is_alike &= (space.present(x) == space.present(self.center[None])).all(axis=1)
        self.rows = np.flatnonzero(is_alike & history.inside & ~history.failed)
        self._unit = space.to_unit(self.center[None])[0]
        offsets = (space.to_unit(x[self.rows]) - self._unit)[:, self._axes]
        with np.errstate(over="ignore"):
            self.offsets: Matrix = (offsets / self._scale).clip(-FARTHEST, FARTHEST)

    @cached_property
    def tangents(self) -> Matrix:
        """How much each dimension of the space changes for one scale along each direction."""
        space, n = self.history.coordinates, self._checked_size()
        region = space.region
        has_room_above = (region.high - self._unit > self._unit - region.low)[self._axes]
        steps = np.where(has_room_above, TANGENT_STEP, -TANGENT_STEP)
        moved = np.tile(self._unit, (n + 1, 1))
        moved[np.arange(1, n + 1), self._axes] += steps * self._scale
        x = space.unmended(moved)
        return np.asarray((x[1:] - x[0]).T / steps)

    def gradient(self, values: Vector) -> Slopes:
        """The slopes of one output, given its value for every result in the order told."""
        values = values[self.rows]
        is_known = np.isfinite(values)
        if not is_known.any():
            raise CannotTell(_too_few(len(self.columns)))
        nearest = np.where(is_known, np.abs(self.offsets).sum(axis=1), np.inf).argmin()
        # An output that is printed to a few digits seems flat wherever it rounds to the same.
        differs = is_known & (values != values[nearest])
        differs[nearest] = True
        enough = differs.sum() > 2 * (len(self.columns) + 1)
        return self.slopes(differs if enough else is_known, lambda places: values[places, None])

    def slopes(self, usable: Mask, outputs_at: Callable[[Indices], Matrix]) -> Slopes:
        """The slopes of some outputs.

        A search wanders along whatever has no effect, so results that are far from the best one in
        that direction may be the nearest in all that matters. They are used if they fit better.

        Args:
            usable: for each of `rows`, whether its outputs are known.
            outputs_at: gives a row of outputs for each of some positions in `rows`.

        Raises:
            CannotTell: the results are too few to fit a plane and to check it.
        """
        known = np.flatnonzero(usable)
        n = self._checked_size()
        offsets = self.offsets[known]
        per_decade = PER_DECADE_IF_NOISY if self.history.noisy else 0

        def fitted(flat: Matrix) -> Slopes:
            felt = offsets - (1 - FLAT_WEIGHT) * (offsets @ flat) @ flat.T
            chosen = stencil(felt, per_decade)
            distances = np.linalg.norm(felt[chosen], axis=1)
            return _fit_slopes(offsets[chosen], distances, outputs_at(known[chosen]))

        found = fitted(np.empty((n, 0)))
        for _ in range(N_REFITS):
            if not 0 < (flat := found.flat_directions()).shape[1] < n:
                break
            other = fitted(flat)
            if np.abs(other.error).max() >= np.abs(found.error).max():
                break
            found = other
        return found

    def _checked_size(self) -> int:
        if len(self.columns) > MOST_DIRECTIONS:
            raise CannotTell(
                f"Slopes are worked out for at most {MOST_DIRECTIONS} parameters, and "
                f"{len(self.columns)} vary here."
            )
        return len(self.columns)


def _fit_slopes(offsets: Matrix, distances: Vector, outputs: Matrix) -> Slopes:
    """The slopes at zero, from a row of outputs for each row of offsets."""
    n, n_directions = offsets.shape
    if (distances > 0).sum() < n_directions + 1 or n < n_directions + 2:
        raise CannotTell(_too_few(n_directions))
    nearest = outputs[distances.argmin()]
    with np.errstate(over="ignore"):
        changes = outputs - nearest
        unit = float(np.median(np.abs(changes).max(axis=1).clip(max=np.finfo(float).max))) or 1.0
        changes = (changes / unit).clip(-LARGEST, LARGEST)
        rounding = EPSILON * float(np.linalg.norm((nearest / unit).clip(-LARGEST, LARGEST)))
    distances = _stretched(distances, np.linalg.norm(changes, axis=1))

    # Only lengths matter for the choice of r, so many outputs can be rotated into a few.
    compact = _triangle(changes.T).T if changes.shape[1] > n else changes
    design = np.column_stack([np.ones(n), offsets])
    shortest = max(distances[distances > 0].min(), NEAREST)
    longest = min(distances.max(), FARTHEST)
    radii = 10 ** np.arange(np.log10(shortest) - 0.5, np.log10(longest) + 1, 0.5)
    fits = (_weighted_fit(design, compact, radius**2 + distances**2, rounding) for radius in radii)
    fit = min(fits, key=lambda each: each.deviance)
    # Noise averages out over many results, but curvature bends them all the same way.
    misses = fit.miss * (fit.spreads + SYSTEMATIC * distances**2)
    error = np.vstack([(fit.solver * misses).T, fit.miss * fit.unspanned])[:, 1:]
    return Slopes(unit * (fit.solver[1:] @ changes).T, unit * _triangle(error))


class _Fit(NamedTuple):
    deviance: float  # the negative logarithm of the restricted likelihood, but for a constant
    solver: Matrix  # takes the outputs to the intercept and the slopes
    spreads: Vector
    miss: float  # the usual miss, as a multiple of the spread
    unspanned: Matrix  # a very long row for each direction that no result has taken


def _weighted_fit(design: Matrix, outputs: Matrix, spreads: Vector, rounding: float) -> _Fit:
    """A plane through outputs whose misses are in proportion to `spreads`."""
    weighted = design / spreads[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = EPSILON * lengths[0]
    left, sizes, right = np.linalg.svd(weighted / lengths, full_matrices=False)
    is_spanned = sizes > len(design) * EPSILON * sizes[0]
    inverse = right / lengths / np.where(is_spanned, sizes, EPSILON)[:, None]
    left, targets = left[:, is_spanned], outputs / spreads[:, None]
    n_spare = len(design) - int(is_spanned.sum())
    miss = float(np.linalg.norm(targets - left @ (left.T @ targets))) / np.sqrt(n_spare)
    miss = max(miss, max(rounding, EPSILON) / spreads.max(), np.finfo(float).tiny)
    log_volume = np.log(sizes[is_spanned]).sum() + np.log(lengths).sum()
    deviance = np.log(spreads).sum() + n_spare * np.log(miss) + log_volume
    solver = inverse[is_spanned].T @ left.T / spreads
    return _Fit(float(deviance), solver, spreads, miss, inverse[~is_spanned])


def _triangle(matrix: Matrix) -> Matrix:
    """A square matrix whose columns have the same lengths and angles as those of a tall one."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _stretched(distances: Vector, changes: Vector) -> Vector:
    """The distances, made longer where the outputs have left the plane's reach altogether."""
    moved = (distances > 0) & (changes > 0)
    if not moved.any():
        return distances
    steepest = STEEP * np.median(changes[moved] / distances[moved])
    return np.maximum(distances, np.minimum(changes / steepest, np.sqrt(LARGEST)))


def _too_few(n_directions: int) -> str:
    return (
        "Too few results to tell how the outputs change about the best point: it takes at least "
        f"{n_directions + 2}, not counting failures and results with other categories or integers."
    )
