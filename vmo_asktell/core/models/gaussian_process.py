"""Gaussian process regression, the one model of a whole space.

The equations are those of Rasmussen and Williams, *Gaussian Processes for Machine Learning* (2006),
chapters 2 and 5. The hyperparameters of `kernel` and the warp of `warping` are chosen together, at
the mode of their posterior, by resilient backpropagation (Blum and Riedmiller, 2013).

We depart from the textbook in two ways. A result that is far worse than its neighbours predict is
given a noise variance of its own, after the relevance pursuit of Ament and others (2024). And the
prior mean of an objective may be a bowl, which keeps a search out of the corners of its space.

    model = fit(points, values, Domain.about(points, unordered))
    mean, deviation = model.predict(other_points)
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.models import kernel
from vmo_asktell.core.models.kernel import Covariance, Hyperparameters, Inputs
from vmo_asktell.core.models.warping import Rescaling, Warp
from vmo_asktell.core.records import Mask, Matrix, Vector

#: The steps of the optimiser of the hyperparameters, and the limits of their lengths.
N_STEPS = 24
FIRST_STEP, FIRST_STEP_FROM_START = 0.3, 0.1
SMALLEST_STEP, LARGEST_STEP = 0.05, 1.0
STEP_GROWTH, STEP_SHRINKAGE = 1.2, 0.5
#: The change of a logarithm by which the likelihood is differentiated for the warp's poles.
DIFFERENCE = 1e-4
#: The prior of the constant term, and of the bowl's depth, in standardised values.
CONSTANT_VARIANCE = 1.0
BOWL_MEAN, BOWL_VARIANCE = 1.5, 0.4
#: A result is an outlier if it is worse than the others predict by so many standard deviations.
OUTLIER_DEVIATIONS = 3.5
#: This share of each prior variance is added to it, so that every covariance can be factorised.
JITTER = 1e-10
#: The same for a pending point, which has no noise to keep it apart from its neighbours.
PENDING_JITTER = 1e-8
#: A dimension of a domain is at least this share as wide as the widest.
NARROWEST = 1e-3
#: Points further out than so many widths of the domain are treated as if they lay there.
FARTHEST = 1e3
#: So many numbers at most are held at once while predicting.
MAX_NUMBERS = 200_000
#: Gauss-Hermite quadrature, for the mean and the variance of a value that is warped back.
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Domain(NamedTuple):
    """The box that a model is about. Length scales are measured in its widths."""

    center: Vector
    widths: Vector
    unordered: Mask

    @classmethod
    def about(cls, points: Matrix, unordered: Mask) -> Self:
        """The smallest box that holds the points."""
        low, high = points.min(axis=0), points.max(axis=0)
        widest = (high - low)[~unordered].max(initial=0.0) or 1.0
        return cls((low + high) / 2, np.maximum(high - low, NARROWEST * widest), unordered)

    def inputs(self, points: Matrix) -> Inputs:
        """The points as the kernel sees them."""
        scaled = ((points - self.center) / self.widths).clip(-FARTHEST, FARTHEST)
        return Inputs(np.where(self.unordered, points, scaled), self.unordered)


class Trend(NamedTuple):
    """The prior mean: an unknown constant, plus an unknown multiple of a bowl if there is one.

    Attributes:
        bottom: the bowl's lowest point, among the kernel's `numbers`, or None for no bowl.
        level: the bowl's average height at the results.
    """

    bottom: Vector | None = None
    level: float = 0.0

    def heights(self, inputs: Inputs) -> Vector:
        """The height of the bowl at each point, above its level."""
        if self.bottom is None:
            return np.zeros(len(inputs.coordinates))
        return np.asarray(np.square(inputs.numbers - self.bottom).sum(axis=1) - self.level)

    def covariance(self, a: Inputs, b: Inputs) -> Matrix:
        """What the uncertainty of the constant and of the multiple adds to the covariance."""
        return CONSTANT_VARIANCE + BOWL_VARIANCE * np.outer(self.heights(a), self.heights(b))


class Posterior(NamedTuple):
    """What a model believes of the standardised values at some points.

    Attributes:
        projections: a column for each point, holding the inverse of the Cholesky factor times the
            point's covariance with the model's points.
    """

    means: Vector
    variances: Vector
    projections: Matrix

    @property
    def deviations(self) -> Vector:
        """The standard deviations."""
        return np.sqrt(np.maximum(self.variances, JITTER))

    def at(self, row: int) -> "Posterior":
        """The posterior at just one of the points."""
        return Posterior._make(part[..., row : row + 1] for part in self)


class GaussianProcess(NamedTuple):
    """A model of one output, conditioned on results. Make one with `fit`.

    Attributes:
        log_parameters: the logarithms of the hyperparameters, from which a later fit may start.
        points: those of the results, and then any that `with_pending` has added.
        inverse_factor: the inverse of the Cholesky factor of their covariance, noise included.
        whitened: that inverse times the standardised values, less their prior mean.
    """

    domain: Domain
    trend: Trend
    warp: Warp
    log_parameters: Vector
    parameters: Hyperparameters
    points: Matrix
    inverse_factor: Matrix
    whitened: Vector

    def covariance(self, a: Matrix, b: Matrix) -> Matrix:
        """The prior covariance of the standardised values at two sets of points."""
        own, theirs = self.domain.inputs(a), self.domain.inputs(b)
        terms = Covariance(self.parameters, own, theirs, own.squared_gaps(theirs))
        return terms.matrix + self.trend.covariance(own, theirs)

    def posterior(self, points: Matrix) -> Posterior:
        """The belief about the standardised values at the points, without noise."""
        inputs, size = self.domain.inputs(points), max(1, MAX_NUMBERS // self.points.size)
        blocks = [points[first : first + size] for first in range(0, max(len(points), 1), size)]
        cross = np.hstack([self.covariance(self.points, block) for block in blocks])
        projections, heights = self.inverse_factor @ cross, self.trend.heights(inputs)
        variances = kernel.prior_variances(self.parameters, inputs)
        variances += CONSTANT_VARIANCE + BOWL_VARIANCE * heights**2
        return Posterior(
            BOWL_MEAN * heights + self.whitened @ projections,
            variances - np.square(projections).sum(axis=0),
            projections,
        )

    def predict(self, points: Matrix, *, noise: bool = False) -> tuple[Vector, Vector]:
        """The mean and the standard deviation of the output at the points, in its own units.

        With `noise` they are those of a new result, and otherwise those of the true value.
        """
        posterior = self.posterior(points)
        noise_variance = self.parameters.noise_variance if noise else 0.0
        deviations = np.sqrt(posterior.deviations**2 + noise_variance)
        halves = self.warp.inverse(posterior.means[:, None] + deviations[:, None] * NODES) / 2
        weights = NODE_WEIGHTS / NODE_WEIGHTS.sum()
        means = halves @ weights
        spreads = np.hypot.reduce((halves - means[:, None]) * np.sqrt(weights), axis=1)
        return 2 * means, 2 * spreads

    def with_pending(self, point: Vector, posterior: Posterior | None = None) -> Self:
        """The model as if the point had been evaluated exactly, and had come out as predicted.

        This is the kriging believer of Ginsbourger, Le Riche and Carraro (2010). The mean stays as
        it is, and the variance about the point falls. Giving the point's `posterior` saves time.
        """
        posterior, n = posterior or self.posterior(point[None]), len(self.points)
        projection = posterior.projections[:, 0]
        jitter = PENDING_JITTER * (projection @ projection)
        deviation = np.sqrt(posterior.deviations[0] ** 2 + jitter)
        inverse_factor = np.zeros((n + 1, n + 1))
        inverse_factor[:n, :n] = self.inverse_factor
        inverse_factor[n] = np.append(-projection @ self.inverse_factor, 1.0) / deviation
        return self._replace(
            points=np.vstack([self.points, point]),
            inverse_factor=inverse_factor,
            whitened=np.append(self.whitened, 0.0),
        )

    def left_out(self) -> tuple[Vector, Vector]:
        """Each result's error when it is predicted from the others, and the deviation expected.

        Both are in standardised values (Rasmussen and Williams, Eq. 5.12).
        """
        precisions = np.square(self.inverse_factor).sum(axis=0)
        return self.whitened @ self.inverse_factor / precisions, 1 / np.sqrt(precisions)


def fit(
    points: Matrix,
    values: Vector,
    domain: Domain,
    *,
    noisy: bool = False,
    threshold: float | None = None,
    bottom: Vector | None = None,
    start: Vector | None = None,
    n_steps: int = N_STEPS,
    prior: kernel.Prior | None = None,
    robust: bool = True,
) -> GaussianProcess:
    """Fit a model to results. Time grows with the cube of their number, so keep to a few hundred.

    Args:
        points, values: at least one result. The values are finite, and of any size.
        domain: the box that the model is about.
        noisy: whether the values are known to be noisy. Some noise is allowed for in any case.
        threshold: a value that the warp must cover beside the results, such as a limit.
        bottom: a point near which low values are expected. It makes the prior mean a bowl.
        start: the `log_parameters` of an earlier model of the same output.
        n_steps: how many steps the hyperparameters may take. From a `start`, a few will do.
        prior: a prior of the hyperparameters, in place of the one that suits a search.
        robust: whether a result that is far higher than the others predict counts as an outlier.
    """
    inputs, trend = domain.inputs(points), Trend()
    if bottom is not None:
        trend = Trend(domain.inputs(bottom[None]).numbers[0])
        trend = trend._replace(level=float(trend.heights(inputs).mean()))
    rescaling = Rescaling.of(values if threshold is None else np.append(values, threshold))
    likelihood = _Likelihood(inputs, trend, rescaling, rescaling(values), robust)
    logs = _posterior_mode(
        likelihood, prior or kernel.prior(points.shape[1], noisy), start, n_steps
    )
    parameters = Hyperparameters.from_logs(logs)
    warp = likelihood.warp(parameters.lower_gap, parameters.upper_gap)
    inverse_factor = np.linalg.inv(np.linalg.cholesky(likelihood.covariance(parameters)[1]))
    whitened = inverse_factor @ likelihood.targets(warp)
    return GaussianProcess(domain, trend, warp, logs, parameters, points, inverse_factor, whitened)


class _Likelihood:
    """The marginal likelihood of some results, and the outliers that have shown among them."""

    def __init__(
        self, inputs: Inputs, trend: Trend, rescaling: Rescaling, rescaled: Vector, robust: bool
    ):
        self._robust = robust
        self._inputs, self._squared_gaps = inputs, inputs.squared_gaps(inputs)
        self._rescaling, self._rescaled = rescaling, rescaled
        self._prior_means = BOWL_MEAN * trend.heights(inputs)
        self._trend_covariance = trend.covariance(inputs, inputs)
        self._outlier_variances = np.zeros(len(rescaled))

    def warp(self, lower_gap: float, upper_gap: float) -> Warp:
        """The warp with its poles at these distances."""
        return Warp.of(self._rescaling, self._rescaled, lower_gap, upper_gap)

    def targets(self, warp: Warp) -> Vector:
        """The standardised values, less their prior mean."""
        return warp.from_rescaled(self._rescaled) - self._prior_means

    def covariance(self, parameters: Hyperparameters) -> tuple[Covariance, Matrix]:
        """The kernel's part of the results' covariance, and all of it."""
        terms = Covariance(parameters, self._inputs, self._inputs, self._squared_gaps)
        matrix = terms.matrix + self._trend_covariance
        nugget = parameters.noise_variance + self._outlier_variances + JITTER * matrix.diagonal()
        matrix.flat[:: len(matrix) + 1] += nugget
        return terms, matrix

    def gradient(self, parameters: Hyperparameters) -> Vector:
        """The gradient of the log likelihood by the logarithms of the hyperparameters (Eq. 5.9).

        The outliers are revised along the way, since that needs the same inverse.
        """
        terms, matrix = self.covariance(parameters)
        precision = np.linalg.inv(matrix)
        gaps = parameters.lower_gap, parameters.upper_gap
        warp = self.warp(*gaps)
        targets = self.targets(warp)
        alpha = precision @ targets
        weights = (np.outer(alpha, alpha) - precision) / 2
        by_poles = []
        for change in np.eye(2) * DIFFERENCE:
            moved = self.warp(*(gaps * np.exp(change)))
            by_slope = len(targets) * (moved.mean_log_slope() - warp.mean_log_slope())
            by_poles.append((by_slope - alpha @ (self.targets(moved) - targets)) / DIFFERENCE)
        if self._robust:
            self._revise_outliers(alpha / precision.diagonal(), 1 / precision.diagonal())
        by_noise = parameters.noise_variance * weights.trace()
        return np.concatenate([terms.gradient(weights), [by_noise], by_poles])

    def _revise_outliers(self, errors: Vector, variances: Vector) -> None:
        """Take the worst result for an outlier, and clear those that no longer stand out.

        The errors and their variances are those of predicting each result from the others.
        """
        usual = np.maximum(variances - self._outlier_variances, JITTER)
        excess = errors / np.sqrt(usual)
        is_outlier = self._outlier_variances > 0
        is_outlier[np.where(is_outlier, -np.inf, excess).argmax()] = True
        is_outlier &= excess > OUTLIER_DEVIATIONS
        self._outlier_variances = np.where(is_outlier, errors**2 - usual, 0.0)


def _posterior_mode(
    likelihood: _Likelihood, prior: kernel.Prior, start: Vector | None, n_steps: int
) -> Vector:
    """The logarithms of the most probable hyperparameters.

    Each moves uphill by a step of its own, which grows until its derivative changes sign.
    """
    logs = prior.mean if start is None else start
    steps = np.full(len(logs), FIRST_STEP if start is None else FIRST_STEP_FROM_START)
    last_signs = np.zeros(len(logs))
    for _ in range(n_steps):
        gradient = likelihood.gradient(Hyperparameters.from_logs(logs))
        signs = np.sign(np.nan_to_num(gradient - prior.precision @ (logs - prior.mean)))
        agreement = signs * last_signs
        steps[agreement > 0] = np.minimum(STEP_GROWTH * steps[agreement > 0], LARGEST_STEP)
        steps[agreement < 0] *= STEP_SHRINKAGE
        last_signs = np.where(agreement < 0, 0.0, signs)
        logs = (logs + last_signs * steps).clip(prior.low, prior.high)
        if steps.max() < SMALLEST_STEP:
            break
    return logs
