"""The best step on a surrogate: within a trust region, the space and the modelled constraints.

Sequential quadratic programming on the models. Where the constraints are out of reach, part of
the step goes towards them and the rest lowers the objective, as Byrd and Omojokun have it.
"""

import math
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.adaptive import active_set
from vmo_asktell.core.adaptive.surrogate import Surrogate
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Task

ROUNDS, CONSTRAINED_ROUNDS = 3, 5
HALVINGS = 4  # of a round's step, while the model itself finds it no better
RESTORING = 0.8  # the share of the radius that may go towards the constraints


class Walls(NamedTuple):
    """The limits of the space in a step's coordinates: rows @ z <= limits."""

    rows: Matrix
    limits: Vector

    def pinning(self, rows: Matrix, values: Vector) -> "Walls":
        """These limits, and rows @ z == values."""
        lengths = np.sqrt((rows * rows).sum(axis=1))
        rows, values = rows / lengths[:, None], values / lengths
        return Walls(np.vstack([self.rows, rows, -rows]), np.r_[self.limits, values, -values])


class Step(NamedTuple):
    """A step, and what the models say of it."""

    z: Vector
    gain: float  # in the objective plus each constraint's excess at its price
    prices: Vector
    gradient: Vector  # of the objective, where the step begins
    hessian: Matrix  # of the Lagrangian, there
    holding: Matrix  # the normals of the limits and constraints that hold it back


class _Local(NamedTuple):
    """The models about one point."""

    z: Vector
    value: float
    gradient: Vector
    constraints: Vector
    normals: Matrix
    mix: Vector  # how much each of the objective's outputs counts in it
    bend: Matrix | float  # the curvature that comes of squaring them

    def merit(self, prices: Vector) -> float:
        return self.value + float(prices @ np.maximum(self.constraints, 0))


def walls(task: Task, center: Vector, shape: Matrix, radius: float) -> Walls:
    """The bounds and linear constraints that a step of center + shape @ z can reach."""
    region = task.region
    rows = np.concatenate([shape, -shape, region.normals @ shape])
    room = [region.high - center, center - region.low, region.limits - region.normals @ center]
    lengths, limits = np.sqrt((rows * rows).sum(axis=1)), np.concatenate(room)
    near = (limits < radius * lengths) & (lengths > 0)
    return Walls(rows[near] / lengths[near, None], limits[near] / lengths[near])


def best_step(models: Surrogate, space: Walls, radius: float, margins: Vector) -> Step:
    """The best step that keeps each constraint's model below zero by its margin."""
    first = here = _local(models, np.zeros(models.z.shape[1]))
    lengths = np.sqrt((first.normals * first.normals).sum(axis=1)) + 1e-100
    prices = np.linalg.norm(first.gradient) / lengths
    forces, tried = np.zeros(len(margins)), list[_Local]()
    bowl = _hessian(models, first, forces)
    for _ in range(CONSTRAINED_ROUNDS if len(margins) else ROUNDS):
        hessian = _hessian(models, here, forces) if tried else bowl
        z, forces, holding = _round(here, hessian, space, radius, margins)
        there, prices = _local(models, z), np.maximum(prices, 2 * forces)
        settled = np.linalg.norm(z - here.z) <= (1e-3 if len(margins) else 0.03) * np.linalg.norm(z)
        tried.append(there)
        if settled or not (models.kernel.cubic or len(margins)):
            break
        for _ in range(0 if len(margins) else HALVINGS):
            if there.value < here.value:
                break
            tried.append(there := _local(models, (here.z + there.z) / 2))
        here = there

    def excess(local: _Local) -> float:
        return float((np.maximum(local.constraints, 0) / lengths).sum())

    # Getting nearer to the constraints is a gain, whatever it costs in the objective.
    if (nearer := excess(first) - excess(tried[-1])) > 0:
        prices = np.maximum(
            prices, (2 * abs(tried[-1].value - first.value) / nearer + 1e-9) / lengths
        )
    best = min(
        tried,
        key=lambda local: local._replace(constraints=local.constraints + margins).merit(prices),
    )
    gain = first.merit(prices) - best.merit(prices)
    return Step(
        best.z,
        gain,
        prices,
        first.gradient,
        _hessian(models, first, forces) if forces.any() else bowl,
        holding,
    )


def change_at(models: Surrogate, z: Vector) -> float:
    """How much the objective's model changes over a step."""
    return _local(models, z).value


def _local(models: Surrogate, z: Vector) -> _Local:
    values, slopes = models.at(z)
    if not (n := models.n_squares):
        return _Local(z, float(values[0]), slopes[0], values[1:], slopes[1:], np.ones(1), 0.0)
    misfits, base, jacobian = values[:n], models.base[:n], slopes[:n]
    value, bend = (misfits - base) @ (misfits + base), 2 * jacobian.T @ jacobian
    # As Gauss and Newton do, leave out the residuals' own curvature.
    return _Local(z, float(value), 2 * misfits @ jacobian, values[n:], slopes[n:], 0 * base, bend)


def _hessian(models: Surrogate, local: _Local, forces: Vector) -> Matrix:
    return models.curvature(local.z, np.concatenate([local.mix, forces])) + local.bend


def _round(
    here: _Local, hessian: Matrix, space: Walls, radius: float, margins: Vector
) -> tuple[Vector, Vector, Matrix]:
    """One quadratic programme: its minimum, the constraints' forces, and the rows that hold it."""
    rows, limits, start = space.rows, space.limits, np.zeros(len(here.z))
    lengths = np.sqrt((here.normals * here.normals).sum(axis=1)) + 1e-100
    if len(margins):
        room = (here.normals @ here.z - here.constraints - margins) / lengths
        rows, limits = np.vstack([rows, here.normals / lengths[:, None]]), np.append(limits, room)
    if limits.min(initial=0) < 0:
        start = _restoring(rows, limits, RESTORING * radius)
        limits = np.maximum(limits, rows @ start)
    slope = here.gradient - hessian @ here.z
    z, forces = active_set.minimize(slope, hessian, rows, limits, start, radius)
    return z, forces[len(space.rows) :] / lengths, rows[forces > 0]


def _restoring(rows: Matrix, limits: Vector, radius: float) -> Vector:
    """A short step that breaks the limits as little as it can, and none that hold already."""
    z = np.zeros(rows.shape[1])
    for _ in range(3):
        broken = rows @ z - limits > active_set.TINY
        if not broken.any():
            break
        pulling, wanted = rows[broken], limits[broken]
        # Aiming beyond the radius changes nothing, and would let far limits drown the near.
        wanted = np.maximum(wanted, -1e3 * radius)
        hessian = pulling.T @ pulling + 1e-10 * np.eye(len(z))
        last, kept = z, (rows[~broken], limits[~broken])
        z = active_set.minimize(-wanted @ pulling, hessian, *kept, z, radius)[0]
        if math.dist(z, last) < 1e-3 * np.linalg.norm(z):
            break
    return z
