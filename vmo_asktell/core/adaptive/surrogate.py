"""Polynomial models of results, in coordinates in which the steps are round and of size one.

They are ridge regressions in kernel form, so they work with fewer points than coefficients. They
then prefer a plane, next a round bowl or one along the axes, next a tilted one, and only last
terms of third and fourth order.
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector

MAX_CONSTRAINTS = 100


class Kernel(NamedTuple):
    """How large each kind of term is expected to be, as a variance. Cross terms have 1."""

    axes: Matrix  # the unit normals of the space's own axes, one row each
    slope: float
    bowl: float
    aligned: float
    cubic: float = 0.0  # and its square for terms of fourth order

    def between(self, a: Matrix, b: Matrix) -> Matrix:
        """The covariance of the model's values at each of `a` and each of `b`."""
        t = a @ b.T
        squares_a = self.squares(a)
        squares_b = squares_a if b is a else self.squares(b)
        higher = self.cubic * t
        covariance: Matrix = t * (self.slope + t * (1 + higher * (1 + higher)))
        covariance += squares_a @ squares_b.T
        return covariance

    def squares(self, z: Matrix) -> Matrix:
        """Each point's terms along the axes, and last its term for a round bowl."""
        squares = np.empty((len(z), z.shape[1] + 1))
        squares[:, :-1] = self.aligned**0.5 * np.square(z @ self.axes.T)
        squares[:, -1] = self.bowl**0.5 * (z * z).sum(axis=1)
        return squares


class Surrogate(NamedTuple):
    """Models of several outputs: `base` plus the kernel at the points `z` times `weights`.

    The objective is the first output, or the sum of squares of the first `n_squares` if that is
    not zero. The others are constraints.
    """

    kernel: Kernel
    z: Matrix
    weights: Matrix
    base: Vector
    n_squares: int
    squares: Matrix  # the kernel's terms along the axes and for a round bowl, at z

    @classmethod
    def of(
        cls, kernel: Kernel, z: Matrix, weights: Matrix, base: Vector, n_squares: int = 0
    ) -> Self:
        """The models with these weights."""
        return cls(kernel, z, weights, base, n_squares, kernel.squares(z))

    def at(self, z: Vector) -> tuple[Vector, Matrix]:
        """The value and the gradient of every output."""
        kernel, t = self.kernel, self.z @ z
        c, along = kernel.cubic * t, kernel.axes @ z
        squares, own = self.squares, kernel.squares(z[None])[0]
        values = t * (kernel.slope + t * (1 + c * (1 + c))) + squares @ own
        slopes = (kernel.slope + t * (2 + c * (3 + 4 * c)))[:, None] * self.z
        slopes += (2 * kernel.aligned**0.5 * along * squares[:, :-1]) @ kernel.axes
        slopes += 2 * kernel.bowl**0.5 * squares[:, -1:] * z
        return self.base + values @ self.weights, self.weights.T @ slopes

    def curvature(self, z: Vector, mix: Vector) -> Matrix:
        """The Hessian of the sum of the outputs, each times its part of `mix`."""
        kernel, weights = self.kernel, self.weights @ mix
        c, terms = kernel.cubic * (self.z @ z), 2 * weights @ self.squares
        hessian: Matrix = (self.z.T * (weights * (2 + c * (6 + 12 * c)))) @ self.z
        hessian += (kernel.axes.T * (kernel.aligned**0.5 * terms[:-1])) @ kernel.axes
        hessian.flat[:: len(z) + 1] += kernel.bowl**0.5 * terms[-1]
        return hessian


def axes_of(shape: Matrix) -> Matrix:
    """The space's own axes, as `Kernel` wants them, in the coordinates of a shape."""
    axes: Matrix = shape / np.sqrt((shape * shape).sum(axis=1))[:, None]
    return axes


def pressing(constraints: Matrix, near: slice = slice(None)) -> Indices:
    """The constraints that are worth a model: finite, varying, and nearly violated nearby."""
    if not constraints.size:
        return np.empty(0, np.intp)
    low, high = constraints[near].min(axis=0), constraints[near].max(axis=0)
    wanted = np.flatnonzero(np.isfinite(constraints).all(axis=0) & (low < high) & (high > low / 3))
    most_violated = (constraints[near, wanted] <= 0).sum(axis=0).argsort(kind="stable")
    return np.asarray(wanted[most_violated[:MAX_CONSTRAINTS]])


def rounding(hessian: Matrix, rate: float, max_ratio: float, least: float = 0.0) -> Matrix:
    """A change of shape, at equal volume, under which a model's bowl looks rounder.

    Curvatures count as at least `least`, and as no further apart than `max_ratio`.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    sizes = np.abs(curvatures) + least + 1e-300
    logs = np.log(np.maximum(sizes, sizes.max() / max_ratio))
    change: Matrix = (directions * np.exp(-rate * (logs - logs.mean()))) @ directions.T
    return change
