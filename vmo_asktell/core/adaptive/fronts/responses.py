"""A model of several outputs over a stretch of the front, too long for a quadratic to hold.

It interpolates the results with a sum of kernels: a quadratic, a broken line for each dimension,
and a Matérn term for whatever is left. Each category may alter all of them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.models.polynomial import PolynomialKernel
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.state import Task

CONSTANT, SLOPE, BOWL, ALIGNED, BROKEN = 10.0, 10.0, 1.0, 3.0, 2.0  # variances of the terms
KNOTS = np.linspace(-1.2, 1.2, 5)  # of the broken lines, in standard deviations
KINSHIP = 0.8  # the correlation of two results that differ in one category alone
RIDGE = 1e-7
NARROWEST = 1e-3  # the spread of a dimension counts as at least this share of the widest
OFFSET = 1 / 3  # of a logarithm's pole below the lowest value, where the median lies at one
LARGEST_LOG = 50


class Sites(NamedTuple):
    """Points as the kernels see them."""

    z: Matrix  # the ordered dimensions, where the results have a typical length of one
    categories: Indices

    def between(self, others: "Sites") -> Matrix:
        """The covariance of the outputs at each of these and each of the others."""
        quadratic = PolynomialKernel(np.eye(self.z.shape[1]), SLOPE, BOWL, ALIGNED).between(
            self.z, others.z
        )
        n_unlike = (self.categories[:, None] != others.categories).sum(axis=2)
        r = np.sqrt(np.maximum(squared_distances(self.z, others.z), 0) + n_unlike)
        smooth = (
            CONSTANT + quadratic + BROKEN * self._bends() @ others._bends().T
        ) * KINSHIP**n_unlike
        return np.asarray(smooth + (1 + r) * np.exp(-r))

    def _bends(self) -> Matrix:
        n, d = self.z.shape
        gaps = np.abs(self.z[:, :, None] - KNOTS / math.sqrt(d or 1))
        return np.asarray(gaps.reshape(n, d * len(KNOTS)) / math.sqrt(len(KNOTS)))


class Responses(NamedTuple):
    """Each output is `low` plus `unit` times its model, which is one of its logarithm if `logs`."""

    center: Vector
    widths: Vector
    sites: Sites
    weights: Matrix
    low: Vector
    unit: Vector
    logs: Mask

    @classmethod
    def fit(cls, task: Task, points: Matrix, outputs: Matrix) -> Self:
        """Each output is taken as it is or by its logarithm, whichever predicts the better half."""
        center = points[:, task.ordered].mean(axis=0)
        offsets = points[:, task.ordered] - center
        spreads = offsets.std(axis=0)
        widths = np.sqrt(spreads + NARROWEST * spreads.max(initial=0) + 1e-100)
        widths *= np.linalg.norm(offsets / widths) / math.sqrt(len(points)) or 1e50
        sites = Sites(offsets / widths, task.categories(points))
        covariance = sites.between(sites)
        covariance.flat[:: len(points) + 1] *= 1 + RIDGE
        inverse = np.linalg.inv(covariance)

        low = outputs.min(axis=0)
        unit = np.median(outputs, axis=0) - low + 1e-12
        y = (outputs - low) / unit
        plain, logged = inverse @ y, inverse @ np.log1p(y / OFFSET)
        # A weight over its entry of the diagonal is the error at a result that is left out.
        counted = (y <= 1) / inverse.diagonal()[:, None]
        logs = (counted * (np.abs(logged) * (y + OFFSET) - np.abs(plain))).sum(axis=0) < 0
        return cls(center, widths, sites, np.where(logs, logged, plain), low, unit, logs)

    def at(self, task: Task, points: Matrix) -> Matrix:
        """The outputs that are expected."""
        sites = Sites(
            (points[:, task.ordered] - self.center) / self.widths, task.categories(points)
        )
        y = sites.between(self.sites) @ self.weights
        y = np.where(self.logs, OFFSET * np.expm1(np.minimum(y, LARGEST_LOG)), y)
        return np.asarray(self.low + self.unit * y)
