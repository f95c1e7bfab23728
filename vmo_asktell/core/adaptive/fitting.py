"""The models of a trust region: of the objective or of its residuals, and of the constraints.

They pass through the centre's result. They are Gaussian processes with a polynomial kernel, so
the results' likelihood can say how bent and how rough the function is.
"""

import math
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.adaptive import folds, surrogate
from vmo_asktell.core.adaptive.surrogate import Kernel, Surrogate
from vmo_asktell.core.adaptive.trust import TrustRegion
from vmo_asktell.core.records import Indices, Matrix, Vector

SLOPE, BOWL, ALIGNED, CUBIC = 1e3, 3.0, 2.0, 0.01  # the kernel's terms, for a bend of one
BEYOND = 0.1  # the doubt that terms beyond the kernel's cast on a far result
HUGE = 1e-6  # the doubt cast on a huge value, which is no smooth function's doing
ROUGHNESS = 1e-6  # the relative variance of a result, for a roughness of one
BENDS, ROUGHNESSES = (1e-6, 1e3), (1e-4, 1e7)  # their limits
CONSTRAINT_SIZE = 0.01  # how much a constraint's change counts in calling a result huge
LEAST_SIZE = (
    0.1  # a result that differs less from the centre's is still as rough as one of this size
)
TRIALS = ((3, 1), (1, 10), (1 / 3, 1), (1, 1 / 10))  # changes of bend and roughness, tried in turn
BEND_PULL, ROUGHNESS_PULL = 0.5, 0.2  # how firmly each is held to one, in log likelihood


class Models(NamedTuple):
    """What the known results say of a region."""

    surrogate: Surrogate
    covariance: Matrix
    sides: Matrix
    bend: float
    roughness: float
    unit: float  # of the objective's model, in merit
    constraints: Indices  # those that have a model
    units: Vector  # of their models
    amplitudes: Vector  # the standard deviation of each of those, where `variances` gives one

    @property
    def shortfall(self) -> float:
        """About how many radii it is from the centre to the farthest constraint."""
        return float(self.surrogate.base[self.surrogate.n_squares or 1 :].max(initial=0))

    def deviations(self, z: Vector) -> Vector:
        """How far off each constraint's model may be after a step."""
        variance = variances(self.surrogate.kernel, self.surrogate.z, self.covariance, z[None])
        return self.amplitudes * math.sqrt(max(0, variance[0, 0]))


def kernel_of(region: TrustRegion, bend: float) -> Kernel:
    """What is expected of the function in this region."""
    return Kernel(surrogate.axes_of(region.shape), SLOPE, BOWL, ALIGNED, CUBIC * bend)


def covariance_of(kernel: Kernel, z: Matrix, doubts: Vector | float = 0.0) -> Matrix:
    """The covariance of results at z."""
    covariance, squares = kernel.between(z, z), (z * z).sum(axis=1)
    beyond = BEYOND * kernel.cubic**3 * squares**5
    covariance.flat[:: len(z) + 1] += beyond + doubts + 1e-13 * covariance.diagonal() + 1e-100
    return covariance


def variances(kernel: Kernel, seen: Matrix, covariance: Matrix, z: Matrix) -> Matrix:
    """The covariance of a model's errors at z, given results at `seen` with that covariance."""
    cross = kernel.between(seen, z)
    return kernel.between(z, z) - cross.T @ np.linalg.solve(covariance, cross)


def fit(region: TrustRegion, z: Matrix) -> Models | None:
    """Models of the known results, which lie at z beside the centre, or None if nothing varies."""
    known, squares = region.known, (z * z).sum(axis=1)
    reach, nearest = np.maximum(squares, np.sqrt(squares)), slice(2 * z.shape[1] + 1)

    def typical(changes: Matrix, quantile: float = 0.5) -> Vector:
        """The usual size of each column's change over one radius."""
        rates = np.sort(np.abs(changes[nearest]) / reach[nearest, None], axis=0)
        usual: Vector = rates[int(len(rates) * quantile)]
        return np.where(usual > 0, usual, rates[-1])

    squared = known.residuals.shape[1] > 0
    outputs = _condensed(known.residuals) if squared else known.scores[:, 1:] / 2
    changes, n = outputs[1:] - outputs[0], outputs.shape[1]
    sizes = np.linalg.norm(changes, axis=1) if squared else np.abs(changes[:, 0])
    unit, size = float(typical(sizes[:, None])[0]), float(np.abs(outputs[0]).max())
    modelled = surrogate.pressing(known.constraints, nearest)
    if not unit > 1e-16 * size:
        if not (known.constraints[0, modelled] > 0).any():
            return None
        unit = size or 1.0
    kernel, sides = kernel_of(region, region.bend), region.sides
    base, targets, units = outputs[0] / unit * squared, changes / unit, np.empty(0)
    if len(modelled):
        modelled, limits, sides = _unfolded(region, modelled, covariance_of(kernel, z))
        units = typical(limits[1:] - limits[0], 0.75) + 1e-300
        base = np.append(base, limits[0] / units).clip(-1e30, 1e30)
        targets = np.hstack([targets, (limits[1:] - limits[0]) / units])
        sizes = np.maximum(sizes, np.abs(targets[:, n:]).max(axis=1) * unit * CONSTRAINT_SIZE)
    targets, sizes = targets.clip(-1e30, 1e30), np.square(np.minimum(sizes / unit, 1e30))

    def fitted(bend: float, roughness: float) -> tuple[float, Models]:
        doubts = HUGE * (sizes / reach) ** 2 + ROUGHNESS * roughness * (sizes + LEAST_SIZE)
        bent = kernel._replace(cubic=CUBIC * bend)
        covariance = covariance_of(bent, z, doubts)
        weights = np.linalg.solve(covariance, targets)
        powers = np.abs((weights * targets).sum(axis=0)) / len(z) + 1e-100
        surprise = len(z) * math.log(powers.sum()) + np.linalg.slogdet(covariance)[1]
        surprise += BEND_PULL * abs(math.log(bend)) + ROUGHNESS_PULL * math.log1p(roughness)
        return surprise, Models(
            Surrogate.of(bent, z, weights, base, n * squared),
            covariance,
            sides,
            bend,
            roughness,
            unit * unit / 2 if squared else unit,
            modelled,
            2 * units,
            np.sqrt(powers[n:]),
        )

    bend, roughness = TRIALS[region.n_steps % len(TRIALS)]
    bend = min(max(region.bend * bend, BENDS[0]), BENDS[1])
    trial = fitted(bend, min(max(region.roughness * roughness, ROUGHNESSES[0]), ROUGHNESSES[1]))
    return min(fitted(region.bend, region.roughness), trial, key=lambda each: each[0])[1]


def _unfolded(
    region: TrustRegion, modelled: Indices, covariance: Matrix
) -> tuple[Indices, Matrix, Matrix]:
    """The constraints to model, half of their values, and the new sides. A fold makes two."""
    values, sides = region.known.constraints[:, modelled] / 2, np.ones(region.sides.shape)
    sides[:, modelled] = found = folds.sides(values, region.sides[:, modelled], covariance)
    mirrored, folded = -values - 2 * folds.depths(values), (found < 0).any(axis=0)
    this, other = np.where(found > 0, values, mirrored), np.where(found > 0, mirrored, values)
    other = other - folds.LEEWAY * np.maximum(values[0], 0)
    return np.append(modelled, modelled[folded]), np.hstack([this, other[:, folded]]), sides


def _condensed(residuals: Matrix) -> Matrix:
    """The residuals in a basis of their span, which keeps the sum of squares of any mix of them."""
    if residuals.shape[1] <= len(residuals):
        return residuals
    # Of the differences, since those are small and must keep their digits.
    columns = np.vstack([residuals[1:] - residuals[0], residuals[0]]).T
    condensed = np.asarray(np.linalg.qr(columns, mode="r")).T
    return np.vstack([condensed[-1], condensed[:-1] + condensed[-1]])
