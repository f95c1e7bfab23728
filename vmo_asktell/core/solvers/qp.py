"""Quadratic programming within a ball: the trust-region subproblem with linear constraints.

The linear constraints are handled by a primal active-set method (Nocedal and Wright, "Numerical
Optimization", chapter 16). On each face, the ball is handled by Newton's method on the secular
equation (Moré and Sorensen, "Computing a trust region step", 1983). Unlike them we use one
eigendecomposition in place of repeated Cholesky factorisations, since the matrices are small.
"""

import math

import numpy as np

from vmo_asktell.core.records import Matrix, Vector

FEASIBILITY_TOLERANCE = 1e-12  # for a step of length one
MULTIPLIER_TOLERANCE = 1e-9  # a multiplier counts as negative below this share of the largest
RANK_TOLERANCE = 1e-9  # a smaller singular value shows that active constraints are dependent
LEAST_SHIFT = 1e-13  # keeps the shifted Hessian positive definite, as a share of its size
RADIUS_TOLERANCE = 1.02  # a step is on the sphere if its squared length is within this factor
LEAST_NEGATIVE = 1e-10  # a less negative curvature, as a share of that size, may be rounding
MAX_NEWTON_STEPS = 30


def minimize(
    gradient: Vector, hessian: Matrix, rows: Matrix, limits: Vector, start: Vector, radius: float
) -> tuple[Vector, Vector]:
    """The best z with |z| <= radius and rows @ z <= limits, and the multiplier of each row.

    The rows must have length one, and `start` must meet them all.
    """
    z, active, multipliers = start, np.zeros(len(rows), bool), np.zeros(len(rows))
    for _ in range(2 * len(z) + 6):
        multipliers[:] = 0
        goal, multipliers[active] = _on_face(gradient, hessian, rows[active], z, radius)
        rates, slack = rows @ (goal - z), np.maximum(limits - rows @ z, 0)
        blocking = (rates > slack + FEASIBILITY_TOLERANCE) & ~active
        if blocking.any():
            lengths = np.where(blocking, slack / np.where(blocking, rates, 1), np.inf)
            z = z + lengths.min() * (goal - z)
            active |= lengths <= lengths.min() + FEASIBILITY_TOLERANCE
            continue
        z = goal
        if multipliers.min(initial=0) >= -MULTIPLIER_TOLERANCE * multipliers.max(initial=0):
            break
        active[multipliers.argmin()] = False
    return z, np.maximum(multipliers, 0)


def _on_face(
    gradient: Vector, hessian: Matrix, rows: Matrix, z: Vector, radius: float
) -> tuple[Vector, Vector]:
    """The minimum among the points at which the rows have their values at z, and its multipliers.

    This is the null-space method.
    """
    if not len(rows):
        return in_ball(gradient, hessian, radius)[0], np.empty(0)
    left, singular_values, right = np.linalg.svd(rows)
    rank = int(np.count_nonzero(singular_values > RANK_TOLERANCE))
    range_space, null_space = right[:rank], right[rank:]
    goal, shift = (range_space @ z) @ range_space, 0.0
    room = radius**2 - goal @ goal
    if len(null_space) and room > 0:
        reduced_gradient = null_space @ (gradient + hessian @ goal)
        reduced_hessian = null_space @ hessian @ null_space.T
        step, shift = in_ball(reduced_gradient, reduced_hessian, math.sqrt(room))
        goal = goal + step @ null_space
    residual = gradient + hessian @ goal + shift * goal
    return goal, -left[:, :rank] @ (range_space @ residual / singular_values[:rank])


def in_ball(gradient: Vector, hessian: Matrix, radius: float) -> tuple[Vector, float]:
    """The minimum of a quadratic within the radius, and the multiplier of that constraint.

    The multiplier is the shift for which (hessian + shift * I) @ step = -gradient.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions
    size = max(-curvatures[0], curvatures[-1]) + math.sqrt(slopes @ slopes) / radius
    if not size > 0:
        return np.zeros(len(slopes)), 0.0
    slopes, curvatures = slopes / (size * radius), curvatures / size
    shift = max(0.0, -curvatures[0]) + LEAST_SHIFT
    for _ in range(MAX_NEWTON_STEPS):
        shifted = curvatures + shift
        step = slopes / shifted
        square = step @ step
        if square <= RADIUS_TOLERANCE:
            break
        shift += (math.sqrt(square) - 1) * square / (step @ (step / shifted))
    if square < 1 and curvatures[0] < -LEAST_NEGATIVE:
        # The hard case: the gradient has no part along the direction of the most negative
        # curvature, so no shift reaches the sphere. That direction makes up the length.
        step[0] = math.copysign(math.sqrt(1 - square + step[0] ** 2), step[0])
    return directions @ step * (-radius / max(1, math.sqrt(square))), shift * size
