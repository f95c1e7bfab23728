"""Polynomial models: kernel ridge regression with a polynomial kernel of up to fourth degree.

The kernel form works with fewer points than the polynomial has coefficients. The model then
prefers a plane, next a spherical or a separable quadratic, next a rotated one, and only last terms
of third and fourth degree. All of it is in the coordinates z of a shape, in which a typical step
has length one.
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector

MAX_CONSTRAINTS = 100  # that are modelled at once
NEARLY_ACTIVE = 3  # a constraint is modelled if its slack varies by this factor among the results


class PolynomialKernel(NamedTuple):
    """The prior variance of each kind of term. That of the quadratic cross terms is one.

    Attributes:
        axes: the unit normals of the space's own axes in the coordinates z, one row each.
        linear: the variance of the linear terms.
        spherical: the variance of the term |z|².
        separable: the variance of the squares along the space's own axes.
        cubic: the variance of the terms of third degree. Those of fourth degree have its square.
    """

    axes: Matrix
    linear: float
    spherical: float
    separable: float
    cubic: float = 0.0

    def between(self, a: Matrix, b: Matrix) -> Matrix:
        """The covariance of the model's values at each of `a` and each of `b`."""
        dot = a @ b.T
        squares_a = self.squares(a)
        squares_b = squares_a if b is a else self.squares(b)
        higher = self.cubic * dot
        covariance: Matrix = dot * (self.linear + dot * (1 + higher * (1 + higher)))
        covariance += squares_a @ squares_b.T
        return covariance

    def squares(self, z: Matrix) -> Matrix:
        """Each point's separable features, followed by its spherical one."""
        squares = np.empty((len(z), z.shape[1] + 1))
        squares[:, :-1] = self.separable**0.5 * np.square(z @ self.axes.T)
        squares[:, -1] = self.spherical**0.5 * (z * z).sum(axis=1)
        return squares


class PolynomialModel(NamedTuple):
    """Models of several outputs: `base` plus the kernel at the data points `z` times `weights`.

    If `n_residuals` is zero, the objective is the first output. Otherwise it is the sum of squares
    of the first `n_residuals` outputs. The remaining outputs are constraints.
    """

    kernel: PolynomialKernel
    z: Matrix
    weights: Matrix
    base: Vector
    n_residuals: int
    squares: Matrix  # `kernel.squares(z)`, which every prediction needs

    @classmethod
    def of(
        cls,
        kernel: PolynomialKernel,
        z: Matrix,
        weights: Matrix,
        base: Vector,
        n_residuals: int = 0,
    ) -> Self:
        """The model with these weights."""
        return cls(kernel, z, weights, base, n_residuals, kernel.squares(z))

    def at(self, z: Vector) -> tuple[Vector, Matrix]:
        """The value and the gradient of every output at z."""
        kernel, squares = self.kernel, self.squares
        dot = self.z @ z
        higher = kernel.cubic * dot
        values = dot * (kernel.linear + dot * (1 + higher * (1 + higher)))
        values = values + squares @ kernel.squares(z[None])[0]
        gradients = (kernel.linear + dot * (2 + higher * (3 + 4 * higher)))[:, None] * self.z
        gradients += (2 * kernel.separable**0.5 * (kernel.axes @ z) * squares[:, :-1]) @ kernel.axes
        gradients += 2 * kernel.spherical**0.5 * squares[:, -1:] * z
        return self.base + values @ self.weights, self.weights.T @ gradients

    def hessian(self, z: Vector, coefficients: Vector) -> Matrix:
        """The Hessian at z of the sum of the outputs, each times its coefficient."""
        kernel, weights = self.kernel, self.weights @ coefficients
        higher = kernel.cubic * (self.z @ z)
        terms = 2 * weights @ self.squares
        hessian: Matrix = (self.z.T * (weights * (2 + higher * (6 + 12 * higher)))) @ self.z
        hessian += (kernel.axes.T * (kernel.separable**0.5 * terms[:-1])) @ kernel.axes
        hessian.flat[:: len(z) + 1] += kernel.spherical**0.5 * terms[-1]
        return hessian


def axes_of(shape: Matrix) -> Matrix:
    """The space's own axes in the coordinates of a shape, as `PolynomialKernel` takes them."""
    axes: Matrix = shape / np.sqrt((shape * shape).sum(axis=1))[:, None]
    return axes


def nearly_active(constraints: Matrix, near: slice = slice(None)) -> Indices:
    """The columns of the constraints that are worth a model, the most often violated first.

    Those are finite in all results, and they vary and are violated, or nearly so, in the rows
    `near`.
    """
    if not constraints.size:
        return np.empty(0, np.intp)
    low, high = constraints[near].min(axis=0), constraints[near].max(axis=0)
    is_finite = np.isfinite(constraints).all(axis=0)
    wanted = np.flatnonzero(is_finite & (low < high) & (high > low / NEARLY_ACTIVE))
    most_violated = (constraints[near, wanted] <= 0).sum(axis=0).argsort(kind="stable")
    return np.asarray(wanted[most_violated[:MAX_CONSTRAINTS]])
