"""scikit-learn's regressions, from rows of features between 0 and 1 to values of any size."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.core.records import Mask, Matrix, Vector

USUAL_SPREADS = 3  # median deviations, within which the scale is nearly even
LEAP = np.log(1e6)  # between the sizes of two values, with none between them
LARGEST = 1e300
EXACT = 0.99  # the share of the variation that parabolas have to predict
ALONE = 1e-6  # the least weight that the other results have in one's fitted value


class Taming(NamedTuple):
    """A scale that is even among usual values, and logarithmic for those far from them."""

    middle: float
    spread: float

    @classmethod
    def of(cls, usual: Vector) -> Self:
        """The scale for usual values of which some differ."""
        middle = float(np.median(usual))
        return cls(
            middle, USUAL_SPREADS * float(np.median(np.abs(usual - middle)[usual != middle]))
        )

    def apply(self, values: Vector) -> Vector:
        """Tame values. One that is vastly far out, such as a penalty, is brought to the rest."""
        with np.errstate(over="ignore"):
            tame = np.arcsinh(((values - self.middle) / self.spread).clip(-LARGEST, LARGEST))
        sizes = np.sort(np.abs(tame))
        (leaps,) = np.nonzero(np.diff(sizes) > LEAP)
        limit = sizes[leaps[0]] + 1 if len(leaps) else np.inf
        return np.asarray(tame.clip(-limit, limit))

    def undo(self, tame: Any) -> Any:
        """Values in the objective's own units."""
        with np.errstate(over="ignore"):
            return (self.middle + self.spread * np.sinh(tame)).clip(-LARGEST, LARGEST)


class Model(NamedTuple):
    """A fitted regression."""

    predict: Callable[[Matrix], Vector]
    undo: Callable[[Any], Any]  # from predictions to the objective's own units
    explained: float  # the share of the variation that it predicts in points left out


def parabolas(features: Matrix, curved: Mask, values: Vector, taming: Taming) -> Model | None:
    """A sparse sum of a parabola in each `curved` feature and a line in the others, if it fits.

    A short search may never leave one smooth basin. Parabolas carry its shape out to the bounds,
    where a Gaussian process would level off.
    """

    def terms(features: Matrix) -> Matrix:
        return np.hstack([features - 0.5, (features[:, curved] - 0.5) ** 2])

    tame = taming.apply(values)
    values = taming.undo(tame)  # without penalties
    low, size = values.min(), np.ptp(values)
    if size == 0:
        return None
    y = (values - low) / size
    sparse = require("sklearn.linear_model", "explain").ARDRegression(threshold_lambda=1e6)
    sparse.fit(terms(features), y / y.std())
    used = np.column_stack([np.ones(len(y)), terms(features)[:, sparse.coef_ != 0]])
    hat = used @ np.linalg.pinv(used)
    # A result that has a term to itself fits exactly, and the others say nothing about it.
    free = 1 - np.diag(hat)
    left_out = np.where(free > ALONE, y - (y - hat @ y) / np.maximum(free, ALONE), np.median(y))
    errors = taming.apply(low + size * left_out.clip(-1, 2)) - tame
    explained = float(1 - np.mean(errors**2) / tame.var())
    if explained < EXACT or 2 * used.shape[1] > len(y):
        return None
    return Model(
        lambda features: sparse.predict(terms(features)) * y.std(),
        lambda y: low + size * y,
        explained,
    )


def gaussian_process(features: Matrix, n_dims: int, values: Vector, taming: Taming) -> Model:
    """A Gaussian process on the tame values, with a length of its own for each feature."""
    process = require("sklearn.gaussian_process", "explain")
    kernels, n_features = process.kernels, features.shape[1]
    lengths = np.full(n_features, np.sqrt(n_features) / 2)
    trend = kernels.ConstantKernel(1, (0.1, 1e5)) * kernels.Matern(lengths, (0.05, 1e4), nu=2.5)
    model = process.GaussianProcessRegressor(
        trend + kernels.WhiteKernel(0.05, (1e-5, 2)), normalize_y=True
    )
    with warnings.catch_warnings():
        # The length of a parameter that does nothing is meant to reach its bound.
        warnings.simplefilter("ignore", require("sklearn.exceptions", "explain").ConvergenceWarning)
        model.fit(features, taming.apply(values))
    # Rasmussen and Williams, Gaussian Processes for Machine Learning, equation 5.12.
    errors = model.alpha_ / np.diag(np.linalg.inv(model.kernel_(features)))
    # A length for each dimension was tuned on all the points, which flatters those errors.
    explained = float(1 - (errors**2).sum() / (len(values) - n_dims))
    return Model(model.predict, taming.undo, explained)
