"""The minimum of a quadratic within a ball and linear limits, by a primal active-set method."""

import math

import numpy as np

from vmo_asktell.core.records import Matrix, Vector

TINY = 1e-12  # of a step of length one


def minimize(
    gradient: Vector, hessian: Matrix, rows: Matrix, limits: Vector, start: Vector, radius: float
) -> tuple[Vector, Vector]:
    """The best z with |z| <= radius and rows @ z <= limits, and the force of each row on it.

    The rows have length one, and `start` meets them all.
    """
    z, active, forces = start, np.zeros(len(rows), bool), np.zeros(len(rows))
    for _ in range(2 * len(z) + 6):
        forces[:] = 0
        goal, forces[active] = _on_face(gradient, hessian, rows[active], z, radius)
        rates, room = rows @ (goal - z), np.maximum(limits - rows @ z, 0)
        blocking = (rates > room + TINY) & ~active
        if blocking.any():
            reach = np.where(blocking, room / np.where(blocking, rates, 1), np.inf)
            z = z + reach.min() * (goal - z)
            active |= reach <= reach.min() + TINY
            continue
        z = goal
        if forces.min(initial=0) >= -1e-9 * forces.max(initial=0):
            break
        active[forces.argmin()] = False
    return z, np.maximum(forces, 0)


def _on_face(
    gradient: Vector, hessian: Matrix, rows: Matrix, z: Vector, radius: float
) -> tuple[Vector, Vector]:
    """The minimum among the points at which the rows have their values at z."""
    if not len(rows):
        return in_ball(gradient, hessian, radius)[0], np.empty(0)
    left, sizes, right = np.linalg.svd(rows)
    rank = int(np.count_nonzero(sizes > 1e-9))
    across, along = right[:rank], right[rank:]
    goal, damping = (across @ z) @ across, 0.0
    room = radius**2 - goal @ goal
    if len(along) and room > 0:
        slope = along @ (gradient + hessian @ goal)
        step, damping = in_ball(slope, along @ hessian @ along.T, math.sqrt(room))
        goal = goal + step @ along
    pull = gradient + hessian @ goal + damping * goal
    return goal, -left[:, :rank] @ (across @ pull / sizes[:rank])


def in_ball(gradient: Vector, hessian: Matrix, radius: float) -> tuple[Vector, float]:
    """The minimum within the radius, and the damping that holds it there (Moré and Sorensen)."""
    curvatures, directions = np.linalg.eigh(hessian)
    slope = gradient @ directions
    size = max(-curvatures[0], curvatures[-1]) + math.sqrt(slope @ slope) / radius
    if not size > 0:
        return np.zeros(len(slope)), 0.0
    slope, curvatures = slope / (size * radius), curvatures / size
    damping = max(0.0, -curvatures[0]) + 1e-13
    for _ in range(30):
        damped = curvatures + damping
        step = slope / damped
        square = step @ step
        if square <= 1.02:
            break
        damping += (math.sqrt(square) - 1) * square / (step @ (step / damped))
    return directions @ step * (-radius / max(1, math.sqrt(square))), damping * size
