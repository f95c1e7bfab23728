"""A model of one output over the whole space, made of the search's own Gaussian process.

The search cares for the order of good values, and warps them to suit. A prediction has to be right
in the output's own units, also where values are poor. So the process is fitted twice, once as the
search fits it and once to the plain values, and the two are averaged by how well they predict
results that are left out. Where they disagree, the standard deviation grows.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from vmo_asktell._wording import counted, named
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import Output
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.sample import Sample, features
from vmo_asktell.analysis.window import Window, unordered, varying
from vmo_asktell.core.models import gaussian_process, kernel
from vmo_asktell.core.models.gaussian_process import Domain, GaussianProcess
from vmo_asktell.core.models.warping import Rescaling
from vmo_asktell.core.records import Matrix, Vector

FEWEST_TO_FIT = 3  # results
FEWEST_RESULTS, SPARE_RESULTS = 10, 5  # for a model to rely on: in all, and beyond one a dimension
APART = 0.1  # of the window's diagonal: results that lie so far apart say something of the whole
LARGEST_GAP = 0.3  # of the window: a result that lies farther from the others counts no more
#: Hyperparameters that are tuned on few results are overconfident. The standard deviation grows by
#: this multiple of itself if there is one result that lies apart for each dimension, and one more.
OVERCONFIDENCE = 2.5
# The share of the variation that a model has to predict, and one that has left out dimensions.
TRUSTED, TRUSTED_IF_SCREENED = 0.5, 0.8
# Hyperparameters are tuned on the results that lie farthest apart, and then briefly on all.
N_TUNED, N_LAST_STEPS = 150, 8
NUMBERS_AT_ONCE = 200_000  # so that the kernel's arrays stay in the processor's cache


class Surrogate:
    """A fitted model, which takes points as coordinates and answers in the output's own units.

    Attributes:
        window: the part of the space that it describes.
        x: the points that it was fitted to.
        columns: the dimensions that it depends on, and that vary among those points.

    Raises:
        CannotTell: there are too few results for any model.
    """

    def __init__(self, history: History, output: Output) -> None:
        self.output, self.coordinates, self.window = output, history.coordinates, Window.of(history)
        self._is_choice = unordered(history.space)
        self._sample = sample = Sample.of(history, self.window, output.values, output.sign)
        self.x = sample.x
        n_distinct = int((sample.gaps > 0).sum())
        # Results that cover a small, finite space leave nothing to guess.
        self.is_whole = 1 < n_distinct == self.coordinates.size
        n_dims = len(varying(self.coordinates))
        self.shortage = "" if self.is_whole else _shortage(n_distinct, n_dims, sample.is_thinned)
        if n_distinct < FEWEST_TO_FIT and not self.is_whole:
            raise CannotTell(self.shortage)
        self.columns = sample.columns[(self.x != self.x[0]).any(axis=0)[sample.columns]]
        self._middle, self._unit, self._targets = _standardized(sample.values, output.sign)
        self._is_noisy = history.noisy
        is_sum_of_squares = history.n_residuals and output.name == history.goals.objectives[0]
        self._least = 0.0 if is_sum_of_squares else -np.inf

    @property
    def is_constant(self) -> bool:
        """Whether the output has had the same value in every result."""
        return self._unit == 0

    @property
    def spread(self) -> float:
        """How far the output's values usually lie from their middle."""
        return abs(self._unit)

    @property
    def noise(self) -> float:
        """The standard deviation of a result about the true value, at the best point."""
        point = self._features(self.x[:1])
        variances = [
            each.predict(point, noise=True)[1] ** 2 - each.predict(point)[1] ** 2
            for each in self._processes
        ]
        return abs(self._unit) * float(np.sqrt(np.maximum(self._weights @ variances, 0))[0])

    def predict(self, x: Matrix, *, noise: bool = True) -> tuple[Vector, Vector]:
        """The mean and the standard deviation of a new result, or without `noise` of the truth."""
        points, means, variances = self._features(x), [], []
        for process in self._processes:
            mean, deviation = process.predict(points)
            variance = np.square(self._inflation * deviation)
            if noise:
                variance += np.maximum(
                    process.predict(points, noise=True)[1] ** 2 - deviation**2, 0
                )
            means.append(mean)
            variances.append(variance)
        mean = self._weights @ means
        variance = self._weights @ (variances + np.square(means - mean))
        with np.errstate(over="ignore"):
            return self._in_units(mean), abs(self._unit) * np.sqrt(variance)

    def typical(self, x: Matrix) -> Vector:
        """The value to expect at each point, which is quicker to have than its mean."""
        points, total = self._features(x), np.zeros(len(x))
        size = max(NUMBERS_AT_ONCE // (len(self.x) * points.shape[1]), 8)
        for weight, process in zip(self._weights, self._processes, strict=True):
            alpha = process.whitened @ process.inverse_factor
            for first in range(0, len(x), size):
                means = process.covariance(points[first : first + size], process.points) @ alpha
                total[first : first + size] += weight * process.warp.inverse(means)
        return self._in_units(total)

    def draws(self, x: Matrix, n: int, rng: np.random.Generator) -> Matrix:
        """About n rows of values that the output may have at a few points, given the results."""
        points, rows = self._features(x), []
        for weight, process in zip(self._weights, self._processes, strict=True):
            means, _, projections = process.posterior(points)
            prior = process.covariance(points, points)
            sizes, directions = np.linalg.eigh(prior - projections.T @ projections)
            root = self._inflation * directions * np.sqrt(np.maximum(sizes, 0))
            normal = rng.standard_normal((round(weight * n), len(x)))
            rows.append(process.warp.inverse(means + normal @ root.T))
        return self._in_units(np.vstack(rows))

    def spread_evenly(self, n: int, seed: int) -> Matrix:
        """Points that cover the window in the model's `columns`, in a Latin hypercube."""
        rng = np.random.default_rng(seed)
        shares = rng.permuted(np.tile((np.arange(n) + 0.5) / n, (len(self.window.low), 1)), axis=1)
        spread = self.window.at(shares.T)
        for column in np.flatnonzero(self.coordinates.categorical).tolist():
            choices = self.choices(column)
            spread[:, column] = choices[(shares[column] * len(choices)).astype(np.intp)]
        x = np.tile(self.x[0], (n, 1))
        x[:, self.columns] = self.coordinates.within(spread)[:, self.columns]
        return x

    def choices(self, column: int) -> Vector:
        """The positions in a list of choices that the model knows something about."""
        if self._is_choice[column]:
            return np.unique(self.x[:, column])
        return np.arange(self.coordinates.high[column] + 1)

    def doubts(self) -> Iterator[str]:
        """The reasons not to rely on the model anywhere."""
        if self.is_whole:
            return
        if self.shortage:
            yield self.shortage
        elif self.is_constant:
            yield "Every result has the same value, so nothing shows how far it may differ."
        elif self.explained < (TRUSTED_IF_SCREENED if self.is_screened else TRUSTED):
            cause = "" if self._sample.is_thinned else "there are too few results, or "
            yield (
                f"This is uncertain: {cause}the value is rugged or noisy. A model of the results "
                f"predicts only {max(self.explained, 0):.0%} of its variation."
            )

    def never_varied(self) -> str:
        """A sentence that names the parameters that have had only one value, or ""."""
        is_fixed = (self.x == self.x[0]).all(axis=0) & (self.window.low < self.window.high)
        names = [self.coordinates.names[column] for column in np.flatnonzero(is_fixed)]
        return f"No result tells what {named(names)} would change." if names else ""

    @property
    def is_screened(self) -> bool:
        """Whether there are too many dimensions to model them all."""
        return len(self._sample.columns) < len(varying(self.coordinates))

    @property
    def n_apart(self) -> int:
        """How many of its results lie far from each other."""
        return int((self._sample.gaps > APART * np.sqrt(len(self._sample.columns))).sum())

    @cached_property
    def explained(self) -> float:
        """The share of the variation that it predicts in results that are left out.

        It is taken on each process's own scale, so that a few vast values do not decide it.
        """
        shares = []
        for process in self._processes:
            targets = process.warp(self._targets)
            variance = self._average(np.square(targets - self._average(targets)))
            shares.append(1 - self._average(process.left_out()[0] ** 2) / (variance or 1.0))
        # A length for each dimension was tuned on all the results, which flatters those errors.
        n_spare = max(len(self.x) - len(self.columns), 1)
        return 1 - (1 - max(shares)) * len(self.x) / n_spare

    @cached_property
    def _processes(self) -> list[GaussianProcess]:
        points, n = self._features(self.x), len(self._sample.columns)
        domain = Domain(np.zeros(n), np.ones(n), self._is_choice[self._sample.columns])

        def fitted(size: int, is_plain: bool, **more: Any) -> GaussianProcess:
            targets, noisy = self._targets[:size], self._is_noisy
            prior = _plain_prior(n, noisy, targets) if is_plain else kernel.prior(n, noisy)
            return gaussian_process.fit(
                points[:size], targets, domain, prior=prior, robust=not is_plain, **more
            )

        processes = []
        for is_plain in (False, True):
            process = fitted(N_TUNED, is_plain)
            if len(points) > N_TUNED:
                start = process.log_parameters
                process = fitted(len(points), is_plain, start=start, n_steps=N_LAST_STEPS)
            processes.append(process)
        return processes

    @cached_property
    def _weights(self) -> Vector:
        """In inverse proportion to the squared errors at results that are left out."""
        errors = []
        for process in self._processes:
            left_out = process.warp.inverse(process.warp(self._targets) - process.left_out()[0])
            errors.append(self._average(np.square(left_out - self._targets)))
        precisions = 1 / np.maximum(errors, np.finfo(float).eps ** 2)
        return np.asarray(precisions / precisions.sum())

    @property
    def _inflation(self) -> float:
        return 1 + OVERCONFIDENCE * (len(self.columns) + 1) / self.n_apart

    def _average(self, numbers: Vector) -> float:
        """The mean over the results, in which a crowd counts for little."""
        gaps = self._sample.gaps.clip(0, LARGEST_GAP)
        return float(np.average(numbers, weights=gaps**2))

    def _features(self, x: Matrix) -> Matrix:
        x = self.coordinates.branches.with_defaults(x)
        return features(self.window, self._is_choice, x)[:, self._sample.columns]

    def _in_units(self, targets: Matrix) -> Matrix:
        with np.errstate(over="ignore"):
            return np.nan_to_num(np.maximum(self._middle + self._unit * targets, self._least))


_FITTED: WeakKeyDictionary[History, dict[str, Surrogate]] = WeakKeyDictionary()


def surrogate(history: History, output: Output) -> Surrogate:
    """The model of one of a history's outputs. It is fitted once, and lasts as the history does."""
    models = _FITTED.setdefault(history, {})
    if output.name not in models:
        models[output.name] = Surrogate(history, output)
    return models[output.name]


def informed_surrogate(history: History, output: Output) -> Surrogate:
    """The same, if it has enough to go on to say how the output depends on the parameters."""
    model = surrogate(history, output)
    if model.shortage:
        raise CannotTell(model.shortage)
    if model.is_constant:
        raise CannotTell("The results cannot tell which parameters matter: all are equal.")
    return model


def _standardized(values: Vector, sign: float) -> tuple[float, float, Vector]:
    """A middle and a unit, and the values in those terms, with the wanted ones low.

    They are rounded, since a warp would magnify the last digits in which a crowd's values differ.
    """
    middle = float(np.sort(values)[len(values) // 2])
    distances = np.abs(values - middle)
    if not distances.any():
        return middle, 0.0, np.zeros(len(values))
    unit = sign * float(np.quantile(distances[distances > 0], 0.8))
    with np.errstate(over="ignore"):
        return middle, unit, ((values - middle) / unit).clip(-1e50, 1e50).round(6)


def _plain_prior(n_dims: int, noisy: bool, values: Vector) -> kernel.Prior:
    """The search's prior, changed to suit a smooth output that needs no warp.

    A polynomial wants long length scales with a large variance, so both may stray three times as
    far. The poles of the warp are fixed far off, where it leaves the values as they are.
    """
    mean, precision, low, high = (part.copy() for part in kernel.prior(n_dims, noisy))
    names = np.repeat(kernel.Hyperparameters._fields, [n_dims] * 2 + [1] * kernel.N_SCALARS)
    slack = np.where(np.isin(names, ["additive_length", "noise_variance"]), 1.0, 3.0)
    mean[names == "lengths"] += np.log(2)
    high[names == "matern_variance"] = np.log(1e6)
    if not noisy:
        mean[names == "noise_variance"] = np.log(1e-5)
    span = Rescaling.of(values).images[-1]
    for name, gap in (("lower_gap", 1e5 * span), ("upper_gap", 1e5)):
        mean[names == name] = low[names == name] = high[names == name] = np.log(gap)
    return kernel.Prior(mean, precision / np.outer(slack, slack), low, high)


def _shortage(n_results: int, n_dims: int, is_thinned: bool) -> str:
    needed = max(FEWEST_RESULTS, n_dims + SPARE_RESULTS)
    if n_results >= needed or is_thinned:
        return ""
    return (
        f"Too few results to tell what the parameters do: for {counted(n_dims, 'parameter')} it "
        f"takes at least {needed} at different points of the space, not counting failures, and "
        f"there are {n_results}."
    )
