"""The models of a trust region: of the objective or of its residuals, and of the constraints.

They pass through the centre's result. They are Gaussian processes with a polynomial kernel, so the
likelihood of the results can choose their two hyperparameters: the nonlinearity, which weighs the
terms beyond a quadratic, and the roughness, which scales the nugget. Each fit tries one change of
those, and keeps it if the likelihood is higher.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.models import polynomial
from vmo_asktell.core.models.polynomial import PolynomialKernel, PolynomialModel
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.solvers.trust_region import equalities
from vmo_asktell.core.solvers.trust_region.region import TrustRegion

# The prior variances of the kernel's terms.
LINEAR_VARIANCE = 1e3
SPHERICAL_VARIANCE = 3.0
SEPARABLE_VARIANCE = 2.0
CUBIC_VARIANCE = 0.01  # for a nonlinearity of one

# The parts of each result's nugget.
TRUNCATION_NUGGET = 0.1  # stands for the terms of fifth degree, and so grows with the distance
OUTLIER_NUGGET = 1e-6  # grows with a value that is too large for any smooth function
ROUGHNESS_NUGGET = 1e-6  # the relative variance of a result, for a roughness of one
JITTER = 1e-13  # the share of the diagonal that keeps the covariance invertible
LEAST_SIZE = 0.1  # a result that differs less from the centre's is as rough as one of this size
CONSTRAINT_WEIGHT = 0.01  # how much a constraint's change counts in the size of a result

NONLINEARITY_RANGE = (1e-6, 1e3)
ROUGHNESS_RANGE = (1e-4, 1e7)
NONLINEARITY_PRIOR = 0.5  # how firmly the nonlinearity is held to one, in log-likelihood
ROUGHNESS_PRIOR = 0.2  # how firmly the roughness is held down, in log-likelihood
TRIAL_FACTORS = ((3, 1), (1, 10), (1 / 3, 1), (1, 1 / 10))  # of the two, which fits try in turn

CONSTRAINT_QUANTILE = 0.75  # of a constraint's changes, which becomes its unit
NEGLIGIBLE_VARIANCE = 1e-10  # as a share of the largest. Draws leave out such directions
ROUNDING = 1e-16  # values that differ by less than this share do not vary
MAX_TARGET = 1e30  # in units. Larger values are clipped, so that their powers do not overflow


class RegionFit(NamedTuple):
    """The models of a region's interpolation set, and what the fit has learnt."""

    model: PolynomialModel
    covariance: Matrix  # of the results other than the centre's
    signs: Matrix  # as in `TrustRegion`
    nonlinearity: float
    roughness: float
    unit: float  # the change in merit for a change of one in the model's objective
    constraints: Indices  # the constraint that each modelled one stands for
    constraint_units: Vector  # the change in each of those for a change of one in its model
    amplitudes: Vector  # the prior standard deviation of each output of the model

    @property
    def distance_to_feasibility(self) -> float:
        """About how many radii it is from the centre to the farthest violated constraint."""
        return float(self.model.base[self.model.n_residuals or 1 :].max(initial=0))

    def constraint_errors(self, z: Vector) -> Vector:
        """The standard deviation of each modelled constraint's prediction at z."""
        variance = posterior_covariance(self.model.kernel, self.model.z, self.covariance, z[None])
        return self.amplitudes[self.model.n_residuals or 1 :] * math.sqrt(max(0, variance[0, 0]))

    def draw_models(
        self, support: Matrix, n: int, rng: np.random.Generator
    ) -> Iterator[PolynomialModel]:
        """`n` draws from the posterior.

        Each is drawn at the steps `support`, and is elsewhere the mean given those values.
        """
        model, kernel = self.model, self.model.kernel
        cross = kernel.between(model.z, support)
        gains = np.linalg.solve(self.covariance, cross)
        variances, directions = np.linalg.eigh(kernel.between(support, support) - cross.T @ gains)
        is_unknown = variances > NEGLIGIBLE_VARIANCE * np.abs(variances).max()
        whitening = directions[:, is_unknown] / np.sqrt(variances[is_unknown])
        z = np.vstack([model.z, support])
        for _ in range(n):
            draws = rng.standard_normal((whitening.shape[1], len(self.amplitudes)))
            added = whitening @ draws * self.amplitudes
            weights = np.vstack([model.weights - gains @ added, added])
            yield PolynomialModel.of(kernel, z, weights, model.base, model.n_residuals)


def kernel_of(region: TrustRegion) -> PolynomialKernel:
    """The kernel of the region's models."""
    return PolynomialKernel(
        polynomial.axes_of(region.shape),
        LINEAR_VARIANCE,
        SPHERICAL_VARIANCE,
        SEPARABLE_VARIANCE,
        CUBIC_VARIANCE * region.nonlinearity,
    )


def covariance_of(kernel: PolynomialKernel, z: Matrix, nugget: Vector | float = 0.0) -> Matrix:
    """The prior covariance of results at z."""
    covariance, squares = kernel.between(z, z), (z * z).sum(axis=1)
    truncation = TRUNCATION_NUGGET * kernel.cubic**3 * squares**5
    covariance.flat[:: len(z) + 1] += truncation + nugget + JITTER * covariance.diagonal() + 1e-100
    return covariance


def posterior_covariance(
    kernel: PolynomialKernel, seen: Matrix, covariance: Matrix, z: Matrix
) -> Matrix:
    """The covariance of a model's errors at z, given results at `seen` with that covariance."""
    cross = kernel.between(seen, z)
    return kernel.between(z, z) - cross.T @ np.linalg.solve(covariance, cross)


def fit(region: TrustRegion, z: Matrix, is_thorough: bool = False) -> RegionFit | None:
    """Models of the interpolation set, or None if nothing varies.

    `z` holds the steps from the centre to the other results. A fit that `is_thorough` tries every
    change of the hyperparameters, as it should when there is only one fit to a batch.
    """
    known, squares = region.known, (z * z).sum(axis=1)
    growth = np.maximum(squares, np.sqrt(squares))  # of a smooth function's change with distance
    nearest = slice(2 * z.shape[1] + 1)

    def typical(changes: Matrix, quantile: float = 0.5) -> Vector:
        """The usual size of each column's change over one radius."""
        rates = np.sort(np.abs(changes[nearest]) / growth[nearest, None], axis=0)
        usual: Vector = rates[int(len(rates) * quantile)]
        return np.where(usual > 0, usual, rates[-1])

    has_residuals = known.residuals.shape[1] > 0
    outputs = _compress(known.residuals) if has_residuals else known.scores[:, 1:] / 2
    changes, n_outputs = outputs[1:] - outputs[0], outputs.shape[1]
    sizes = np.linalg.norm(changes, axis=1) if has_residuals else np.abs(changes[:, 0])
    unit, magnitude = float(typical(sizes[:, None])[0]), float(np.abs(outputs[0]).max())
    modelled = polynomial.nearly_active(known.constraints, nearest)
    if not unit > ROUNDING * magnitude:
        if not (known.constraints[0, modelled] > 0).any():
            return None
        unit = magnitude or 1.0  # the objective is flat, but there are constraints to meet

    kernel, signs = kernel_of(region), region.signs
    base = outputs[0] / unit if has_residuals else np.zeros(1)
    targets, constraint_units = changes / unit, np.empty(0)
    if len(modelled):
        modelled, values, signs = _smooth_constraints(region, modelled, covariance_of(kernel, z))
        constraint_units = typical(values[1:] - values[0], CONSTRAINT_QUANTILE) + 1e-300
        base = np.append(base, values[0] / constraint_units).clip(-MAX_TARGET, MAX_TARGET)
        targets = np.hstack([targets, (values[1:] - values[0]) / constraint_units])
        constraint_sizes = np.abs(targets[:, n_outputs:]).max(axis=1)
        sizes = np.maximum(sizes, constraint_sizes * unit * CONSTRAINT_WEIGHT)
    targets = targets.clip(-MAX_TARGET, MAX_TARGET)
    sizes = np.square(np.minimum(sizes / unit, MAX_TARGET))

    def fit_with(nonlinearity: float, roughness: float) -> tuple[float, RegionFit]:
        """Twice the negative log-likelihood of these hyperparameters, and the fit with them."""
        nugget = OUTLIER_NUGGET * (sizes / growth) ** 2
        nugget = nugget + ROUGHNESS_NUGGET * roughness * (sizes + LEAST_SIZE)
        trial_kernel = kernel._replace(cubic=CUBIC_VARIANCE * nonlinearity)
        covariance = covariance_of(trial_kernel, z, nugget)
        weights = np.linalg.solve(covariance, targets)
        variances = np.abs((weights * targets).sum(axis=0)) / len(z) + 1e-100
        loss = len(z) * math.log(variances.sum()) + np.linalg.slogdet(covariance)[1]
        prior = NONLINEARITY_PRIOR * abs(math.log(nonlinearity))
        loss += prior + ROUGHNESS_PRIOR * math.log1p(roughness)
        return loss, RegionFit(
            PolynomialModel.of(trial_kernel, z, weights, base, n_outputs if has_residuals else 0),
            covariance,
            signs,
            nonlinearity,
            roughness,
            unit=unit * unit / 2 if has_residuals else unit,
            constraints=modelled,
            constraint_units=2 * constraint_units,
            amplitudes=np.sqrt(variances),
        )

    loss, best = fit_with(region.nonlinearity, region.roughness)
    trials = TRIAL_FACTORS if is_thorough else [TRIAL_FACTORS[region.n_steps % len(TRIAL_FACTORS)]]
    for nonlinearity_factor, roughness_factor in trials:
        trial_loss, trial = fit_with(
            _clip(best.nonlinearity * nonlinearity_factor, *NONLINEARITY_RANGE),
            _clip(best.roughness * roughness_factor, *ROUGHNESS_RANGE),
        )
        if trial_loss < loss:
            loss, best = trial_loss, trial
    return best


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _smooth_constraints(
    region: TrustRegion, modelled: Indices, covariance: Matrix
) -> tuple[Indices, Matrix, Matrix]:
    """The constraints to model, half of their values, and the region's new signs.

    An equality appears twice, as two inequalities.
    """
    values = region.known.constraints[:, modelled] / 2
    found = equalities.signs_of(values, region.signs[:, modelled], covariance)
    signs = np.ones(region.signs.shape)
    signs[:, modelled] = found
    upper, lower = equalities.as_inequalities(values, found)
    is_equality = (found < 0).any(axis=0)
    modelled = np.append(modelled, modelled[is_equality])
    return modelled, np.hstack([upper, lower[:, is_equality]]), signs


def _compress(residuals: Matrix) -> Matrix:
    """The residuals in a basis of their span, which keeps the sum of squares of any mix of them."""
    if residuals.shape[1] <= len(residuals):
        return residuals
    # The differences are factorised, since those are small and must keep their digits.
    columns = np.vstack([residuals[1:] - residuals[0], residuals[0]]).T
    compressed = np.asarray(np.linalg.qr(columns, mode="r")).T
    return np.vstack([compressed[-1], compressed[:-1] + compressed[-1]])
