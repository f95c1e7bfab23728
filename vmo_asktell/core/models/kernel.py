"""The covariance function of the Gaussian process, and the prior over its hyperparameters.

The covariance is a sum of three terms, and the likelihood decides how much each one counts:

- a Matérn 5/2 term with a length scale for each dimension, which can represent any function;
- an additive term, which learns the effect of each parameter or category wherever it was tried
  (Duvenaud, Nickisch and Rasmussen, 2011);
- a quadratic term, which carries a trend into places that have no results.

The length scales have a log-normal prior that grows with the root of the number of dimensions
(Hvarfner, Hellsten and Nardi, 2024). We add a correlation to that prior: a dimension with a long
length scale is expected to matter little in the other two terms as well.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Mask, Matrix, Vector, read_only

#: The distance between two different categories, where an ordered dimension has a width of 1.
CATEGORY_DISTANCE = 0.35
#: Two coordinates that differ by less than this stand for the same category.
SAME_CATEGORY = 1e-9
#: The variance of a number that is drawn evenly from an interval of width 1.
UNIFORM_VARIANCE = 1 / 12

#: The median of the length scales' prior is this times the root of the number of dimensions.
LENGTH_PER_ROOT = 0.3
#: The prior's standard deviations, in natural logarithms.
LENGTH_DEVIATION = 0.8  # of each length scale by itself
COMMON_LENGTH_DEVIATION = 0.7  # of all length scales together
RELEVANCE_DEVIATION = 0.7
#: The correlation between the logarithms of a dimension's length scale and of its relevance.
LENGTH_RELEVANCE_CORRELATION = -0.7


class Hyperparameters(NamedTuple):
    """What the likelihood chooses. Variances are those of standardised values.

    Attributes:
        lengths: the Matérn term's length scale in each dimension.
        relevances: the weight of each dimension in the additive and quadratic terms.
        lower_gap, upper_gap: how far the poles of the warp lie from the values; see `Warp.of`.
    """

    lengths: Vector
    relevances: Vector
    matern_variance: float
    additive_variance: float
    additive_length: float
    quadratic_variance: float
    noise_variance: float
    lower_gap: float
    upper_gap: float

    @classmethod
    def from_logs(cls, logs: Vector) -> Self:
        """The hyperparameters whose logarithms lie end to end in one vector."""
        values, n_dims = np.exp(logs), (len(logs) - N_SCALARS) // 2
        return cls(values[:n_dims], values[n_dims:-N_SCALARS], *values[-N_SCALARS:].tolist())


N_SCALARS = len(Hyperparameters._fields) - 2


class Prior(NamedTuple):
    """A normal distribution over the logarithms of the hyperparameters, with hard limits."""

    mean: Vector
    precision: Matrix
    low: Vector
    high: Vector


@lru_cache(maxsize=32)
def prior(n_dims: int, noisy: bool) -> Prior:
    """The prior for an output that is known to be `noisy`, or else is probably exact."""
    # Each row holds the median, the standard deviation of the logarithm, and the two limits.
    scalars = np.array(
        [
            (0.6, 1.5, 1e-5, 1e3),  # matern_variance
            (0.2, 1.8, 1e-5, 1e3),  # additive_variance
            (0.25, 0.6, 0.01, 10),  # additive_length
            (1.0, 2.0, 1e-5, 1e3),  # quadratic_variance
            (0.04, 1.2, 1e-6, 10) if noisy else (3e-4, 3.0, 1e-8, 10),  # noise_variance
            (2.7, 1.0, 1.5, 1e3) if noisy else (1.0, 1.5, 0.005, 1e3),  # lower_gap
            (2.7, 1.5, 0.01, 1e3),  # upper_gap
        ]
    )
    length = (LENGTH_PER_ROOT * math.sqrt(n_dims), LENGTH_DEVIATION, 0.005, 1e3)
    relevance = (1.0, RELEVANCE_DEVIATION, 1e-4, 1e2)
    medians, deviations, low, high = np.vstack([[length] * n_dims, [relevance] * n_dims, scalars]).T
    covariance = np.diag(deviations**2)
    covariance[:n_dims, :n_dims] += COMMON_LENGTH_DEVIATION**2
    lengths, relevances = np.arange(n_dims), n_dims + np.arange(n_dims)
    shared = LENGTH_RELEVANCE_CORRELATION * LENGTH_DEVIATION * RELEVANCE_DEVIATION
    covariance[lengths, relevances] = covariance[relevances, lengths] = shared
    arrays = np.log(medians), np.linalg.inv(covariance), np.log(low), np.log(high)
    return Prior(*map(read_only, arrays))


class Inputs(NamedTuple):
    """Points as the kernel sees them: the ordered dimensions run from about -1/2 to 1/2."""

    coordinates: Matrix
    unordered: Mask

    @property
    def numbers(self) -> Matrix:
        """The ordered coordinates, and zero for categories, scaled to a typical length of one."""
        scale = 1 / math.sqrt(UNIFORM_VARIANCE * len(self.unordered))
        return np.where(self.unordered, 0.0, scale * self.coordinates)

    def squared_gaps(self, others: "Inputs") -> NDArray[np.float64]:
        """The squared distances to the others, indexed by dimension, own row and other row."""
        own, theirs = self.coordinates.T.copy(), others.coordinates.T.copy()
        gaps = own[:, :, None] - theirs[:, None, :]
        if self.unordered.any():
            differs = np.abs(gaps[self.unordered]) > SAME_CATEGORY
            gaps[self.unordered] = np.where(differs, CATEGORY_DISTANCE, 0.0)
        return np.square(gaps, out=gaps)


class Covariance:
    """The covariance between two sets of points, with the parts that its gradient needs."""

    def __init__(
        self, parameters: Hyperparameters, a: Inputs, b: Inputs, squared_gaps: NDArray[np.float64]
    ) -> None:
        n_dims, shape = len(squared_gaps), squared_gaps.shape[1:]
        self._parameters, self._numbers = parameters, a.numbers
        self._gaps = squared_gaps.reshape(n_dims, -1)

        self._radii = np.sqrt(5 / parameters.lengths**2 @ self._gaps).reshape(shape)
        self._decay = parameters.matern_variance * np.exp(-self._radii)
        self._matern = (1 + self._radii * (1 + self._radii / 3)) * self._decay

        # In each dimension the additive term is a rational quadratic, which needs no exponential.
        width = 2 * parameters.additive_length**2
        self._weights = parameters.additive_variance * parameters.relevances / n_dims
        self._roots = self._gaps + width
        np.divide(width, self._roots, out=self._roots)
        self._likeness = self._roots * self._roots
        additive = (self._weights @ self._likeness).reshape(shape)

        self._products = (self._numbers * parameters.relevances) @ b.numbers.T
        self._quadratic = parameters.quadratic_variance * self._products * (1 + self._products)
        self.matrix: Matrix = self._matern + additive + self._quadratic

    def gradient(self, weights: Matrix) -> Vector:
        """The derivatives of sum(weights * matrix), for a covariance of points with themselves.

        They are taken by the logarithm of each hyperparameter up to `quadratic_variance`.
        """
        parameters, flat = self._parameters, weights.ravel()
        by_radius = (weights * (1 + self._radii) * self._decay).ravel()
        lengths = 5 / 3 / parameters.lengths**2 * (self._gaps @ by_radius)
        additive = self._weights * (self._likeness @ flat)
        additive_length = 4 * (
            additive.sum() - self._weights @ (self._likeness * self._roots @ flat)
        )
        by_product = parameters.quadratic_variance * weights * (1 + 2 * self._products)
        quadratic = (self._numbers * (by_product @ self._numbers)).sum(axis=0)
        scalars = (
            self._matern.ravel() @ flat,
            additive.sum(),
            additive_length,
            self._quadratic.ravel() @ flat,
        )
        return np.concatenate([lengths, additive + parameters.relevances * quadratic, scalars])


def prior_variances(parameters: Hyperparameters, inputs: Inputs) -> Vector:
    """The covariance of each point with itself."""
    products = np.square(inputs.numbers) @ parameters.relevances
    additive = parameters.additive_variance * float(parameters.relevances.mean())
    quadratic = parameters.quadratic_variance * products * (1 + products)
    return np.asarray(parameters.matern_variance + additive + quadratic)
