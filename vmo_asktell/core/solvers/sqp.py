"""The best step on a polynomial model, by sequential quadratic programming (SQP).

The step stays within a radius, the bounds and linear constraints of the space, and the modelled
constraints. Where those are out of reach, it is a composite step as Byrd and Omojokun have it: a
normal step towards the constraints, and then a tangential one that lowers the objective (Nocedal
and Wright, "Numerical Optimization", chapter 18). Iterates are compared by an l1 penalty function.
We take only a few iterations, since the model is no more than an approximation itself.
"""

import math
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.models.polynomial import PolynomialModel
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.solvers import qp
from vmo_asktell.core.state import Task

ITERATIONS = 3  # without modelled constraints
CONSTRAINED_ITERATIONS = 5
STEP_TOLERANCE = 0.03  # the iteration ends once the step changes by less than this share
CONSTRAINED_STEP_TOLERANCE = 1e-3
MAX_BACKTRACKS = 4  # halvings of an iteration's step, while the model finds it no better
NORMAL_SHARE = 0.8  # the share of the radius that the normal step may take
NORMAL_ITERATIONS = 3
MAX_VIOLATION = 1e3  # in radii. A larger one would drown the near constraints in the normal step
NORMAL_RIDGE = 1e-10  # makes the normal step the shortest of those that are equally good


class LinearConstraints(NamedTuple):
    """Constraints rows @ z <= limits on a step z. The rows have length one."""

    rows: Matrix
    limits: Vector

    def joined(self, other: "LinearConstraints") -> "LinearConstraints":
        """These constraints and the others."""
        return LinearConstraints(*map(np.concatenate, zip(self, other, strict=True)))

    def with_equalities(self, rows: Matrix, values: Vector) -> "LinearConstraints":
        """These constraints, and also rows @ z == values."""
        lengths = np.sqrt((rows * rows).sum(axis=1))
        rows, values = rows / lengths[:, None], values / lengths
        return LinearConstraints(
            np.vstack([self.rows, rows, -rows]), np.r_[self.limits, values, -values]
        )


class Step(NamedTuple):
    """A step, and what the model says of it."""

    z: Vector
    predicted_reduction: float  # of the objective plus each constraint's penalised excess
    penalties: Vector  # the penalty parameter of each modelled constraint
    gradient: Vector  # of the objective, where the step begins
    hessian: Matrix  # of the Lagrangian, where the step begins
    active_normals: Matrix  # of the constraints, linear or modelled, that hold the step back


class _Iterate(NamedTuple):
    """The model's values and derivatives at one point."""

    z: Vector
    value: float
    gradient: Vector
    constraints: Vector
    jacobian: Matrix  # of the constraints
    coefficients: Vector  # with which the Hessians of the objective's outputs enter its own
    gauss_newton: Matrix | float  # the curvature that comes of squaring residuals

    def merit(self, penalties: Vector, margins: Vector | float = 0.0) -> float:
        """The l1 penalty function."""
        return self.value + float(penalties @ np.maximum(self.constraints + margins, 0))


def linear_constraints(
    task: Task, center: Vector, axes: Matrix, radius: float
) -> LinearConstraints:
    """The bounds and linear constraints that center + axes @ z can reach with |z| <= radius."""
    region = task.region
    rows = np.concatenate([axes, -axes, region.normals @ axes])
    slack = [region.high - center, center - region.low, region.limits - region.normals @ center]
    lengths, limits = np.sqrt((rows * rows).sum(axis=1)), np.concatenate(slack)
    near = (limits < radius * lengths) & (lengths > 0)
    return LinearConstraints(rows[near] / lengths[near, None], limits[near] / lengths[near])


def best_step(
    model: PolynomialModel, linear: LinearConstraints, radius: float, margins: Vector
) -> Step:
    """The best step that keeps the model of each constraint below zero by its margin."""
    is_constrained = len(margins) > 0
    tolerance = CONSTRAINED_STEP_TOLERANCE if is_constrained else STEP_TOLERANCE
    first = current = _evaluate(model, np.zeros(model.z.shape[1]))
    lengths = _row_lengths(first.jacobian)
    penalties = np.linalg.norm(first.gradient) / lengths
    multipliers = np.zeros(len(margins))
    first_hessian = _lagrangian_hessian(model, first, multipliers)
    tried: list[_Iterate] = []
    for _ in range(CONSTRAINED_ITERATIONS if is_constrained else ITERATIONS):
        hessian = _lagrangian_hessian(model, current, multipliers) if tried else first_hessian
        z, multipliers, active_normals = _solve_qp(current, hessian, linear, radius, margins)
        penalties = np.maximum(penalties, 2 * multipliers)
        tried.append(_evaluate(model, z))
        has_converged = np.linalg.norm(z - current.z) <= tolerance * np.linalg.norm(z)
        if has_converged or not (model.kernel.cubic or is_constrained):
            break
        for _ in range(0 if is_constrained else MAX_BACKTRACKS):
            if tried[-1].value < current.value:
                break
            tried.append(_evaluate(model, (current.z + tried[-1].z) / 2))
        current = tried[-1]

    def infeasibility(iterate: _Iterate) -> float:
        return float((np.maximum(iterate.constraints, 0) / lengths).sum())

    # Getting nearer to the constraints must count as a reduction, whatever the objective does.
    if (nearer := infeasibility(first) - infeasibility(tried[-1])) > 0:
        needed = 2 * abs(tried[-1].value - first.value) / nearer + 1e-9
        penalties = np.maximum(penalties, needed / lengths)
    best = min(tried, key=lambda iterate: iterate.merit(penalties, margins))
    if multipliers.any():
        first_hessian = _lagrangian_hessian(model, first, multipliers)
    reduction = first.merit(penalties) - best.merit(penalties)
    return Step(best.z, reduction, penalties, first.gradient, first_hessian, active_normals)


def predicted_change(model: PolynomialModel, z: Vector) -> float:
    """How much the model's objective changes over the step z."""
    return _evaluate(model, z).value


def _evaluate(model: PolynomialModel, z: Vector) -> _Iterate:
    values, gradients = model.at(z)
    n = model.n_residuals
    if n == 0:
        value = float(values[0])
        return _Iterate(z, value, gradients[0], values[1:], gradients[1:], np.ones(1), 0.0)
    residuals, base, jacobian = values[:n], model.base[:n], gradients[:n]
    value = float((residuals - base) @ (residuals + base))
    gradient, gauss_newton = 2 * residuals @ jacobian, 2 * jacobian.T @ jacobian
    # The Gauss-Newton approximation leaves out the residuals' own curvature.
    return _Iterate(z, value, gradient, values[n:], gradients[n:], np.zeros(n), gauss_newton)


def _lagrangian_hessian(model: PolynomialModel, iterate: _Iterate, multipliers: Vector) -> Matrix:
    coefficients = np.concatenate([iterate.coefficients, multipliers])
    return model.hessian(iterate.z, coefficients) + iterate.gauss_newton


def _row_lengths(matrix: Matrix) -> Vector:
    """The length of each row, made safe to divide by."""
    lengths: Vector = np.sqrt((matrix * matrix).sum(axis=1)) + 1e-100
    return lengths


def _solve_qp(
    iterate: _Iterate, hessian: Matrix, linear: LinearConstraints, radius: float, margins: Vector
) -> tuple[Vector, Vector, Matrix]:
    """One iteration: its minimum, the modelled constraints' multipliers, and the active rows."""
    rows, limits, start = linear.rows, linear.limits, np.zeros(len(iterate.z))
    lengths = _row_lengths(iterate.jacobian)
    if len(margins):
        slack = (iterate.jacobian @ iterate.z - iterate.constraints - margins) / lengths
        rows = np.vstack([rows, iterate.jacobian / lengths[:, None]])
        limits = np.append(limits, slack)
    if limits.min(initial=0) < 0:
        start = _normal_step(rows, limits, NORMAL_SHARE * radius)
        limits = np.maximum(limits, rows @ start)
    gradient = iterate.gradient - hessian @ iterate.z
    z, multipliers = qp.minimize(gradient, hessian, rows, limits, start, radius)
    return z, multipliers[len(linear.rows) :] / lengths, rows[multipliers > 0]


def _normal_step(rows: Matrix, limits: Vector, radius: float) -> Vector:
    """A short step that violates the limits as little as it can, and none that hold already."""
    z = np.zeros(rows.shape[1])
    for _ in range(NORMAL_ITERATIONS):
        violated = rows @ z - limits > qp.FEASIBILITY_TOLERANCE
        if not violated.any():
            break
        normals = rows[violated]
        wanted = np.maximum(limits[violated], -MAX_VIOLATION * radius)
        hessian = normals.T @ normals + NORMAL_RIDGE * np.eye(len(z))
        last = z
        z, _ = qp.minimize(
            -wanted @ normals, hessian, rows[~violated], limits[~violated], z, radius
        )
        if math.dist(z, last) < CONSTRAINED_STEP_TOLERANCE * np.linalg.norm(z):
            break
    return z
