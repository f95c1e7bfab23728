"""A box cut by linear inequalities: its nearest points, and random points within it.

Nearest points follow Goldfarb and Idnani's dual active-set method ("A numerically stable dual
method for solving strictly convex quadratic programs", 1983), with the identity as the Hessian.
Random ones come from a coordinate hit-and-run walk. It goes along the axes of the Dikin ellipsoid
at the analytic centre, which is as thin as the region, so thinness does not slow it.
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector

EPSILON = float(np.finfo(float).eps)
ROUNDED = 1e-13  # of a row's terms: a violation that rounding alone may leave
_PARALLEL = 1e-11  # a unit normal with no more than this outside a span lies in it
_SWEEPS = 6  # of the random walk, over all axes
_FIRST_REACH = 1.5  # of a step of the first sweep, in radii of the Dikin ellipsoid
_MAX_PASSES = 10  # of a projection. From far away, each pass wins back some fifteen digits
_MARGINS = 10.0 ** -np.arange(2, 15, 3) * 2  # from the faces, at which an inner point is sought
_MAX_NEWTON_STEPS = 200  # towards the analytic centre
_NEWTON_TOLERANCE = 0.01  # the squared Newton decrement at which that centre is near enough
_STEP_TO_BOUNDARY = 0.95  # the largest share of the way to a face that a Newton step goes
_N_STEP_LENGTHS = 60  # that its line search tries, each half of the last


class Conflict(NamedTuple):
    """Faces that no point meets together: their weighted sum says that 0 is below 0.

    The faces are numbered: the rows, then the upper bounds, then the lower bounds.
    """

    faces: Indices
    weights: Vector


class Polytope(NamedTuple):
    """The points from `low` to `high` with normals @ point <= limits. Normals have length 1."""

    normals: Matrix
    limits: Vector
    low: Vector
    high: Vector

    @classmethod
    def of(cls, rows: Matrix, limits: Vector, low: Vector, high: Vector) -> Self:
        """The polytope with rows @ point <= limits, for rows of any length."""
        lengths = np.hypot.reduce(np.abs(rows), axis=1, initial=0.0)
        lengths[lengths == 0] = 1
        return cls(rows / lengths[:, None], limits / lengths, low, high)

    def nearest(self, points: Matrix) -> Matrix:
        """The nearest point to each of `points`. Of an empty polytope, the nearest of its box."""
        near: Matrix = np.minimum(np.maximum(points, self.low), self.high)
        for row in np.flatnonzero(self._is_out(near)):
            found = self.project(points[row])
            if not isinstance(found, Conflict):
                near[row] = found
        return near

    def project(self, point: Vector) -> Vector | Conflict:
        """The nearest point of the polytope, or the faces that show it to be empty."""
        for _ in range(_MAX_PASSES):
            found = _Projection(self, point).run()
            if isinstance(found, Conflict):
                return found
            point = np.minimum(np.maximum(found, self.low), self.high)
            if not self._is_out(point[None], ROUNDED)[0]:
                break
        return point

    def shrunk(self, margin: float) -> Self:
        """The polytope with each face moved in by `margin`, or by that share of a limit above 1."""
        faces = (self.limits, -self.low, self.high)
        limits, low, high = (face - margin * np.maximum(np.abs(face), 1) for face in faces)
        return type(self)(self.normals, limits, -low, high)

    def walk(self) -> "Walk | None":
        """A source of random points within the polytope, or None if there is no room inside."""
        for margin in _MARGINS:
            inner = self.shrunk(margin)
            found = inner.project(self.low / 2 + self.high / 2)
            identity = np.eye(len(self.low))
            faces = np.concatenate([self.normals, identity, -identity])
            limits = np.concatenate([self.limits, self.high, -self.low])
            if not isinstance(found, Conflict) and (faces @ found < limits).all():
                return _centred(faces, limits, found)
        return None

    def _is_out(self, points: Matrix, share: float = 2 * EPSILON) -> Vector:
        terms = np.abs(points) @ np.abs(self.normals.T) + np.abs(self.limits)
        out: Vector = (points @ self.normals.T - self.limits > share * terms).any(axis=1)
        return out


class Walk(NamedTuple):
    """A polytope seen from its centre, along axes in which it is round."""

    centre: Vector
    axes: Matrix  # a row each
    rates: Matrix  # how much of each face's distance from the centre a step along each axis uses

    def random(self, n: int, rng: np.random.Generator) -> Matrix:
        """`n` independent points, spread about evenly."""
        along, each = np.zeros((n, len(self.axes))), np.arange(n)
        room = np.ones((n, self.rates.shape[1]))
        for sweep in range(_SWEEPS):
            # At first a full step would use up the room that the other axes should share.
            reach = np.inf if sweep else _FIRST_REACH
            order = rng.random(along.T.shape).argsort(axis=0)
            for axis, share in zip(order, rng.random(order.shape), strict=True):
                rates = self.rates[axis]
                used = rates / np.maximum(room, EPSILON)
                back = np.maximum(1 / used.min(axis=1), -reach)
                step = back + share * (np.minimum(1 / used.max(axis=1), reach) - back)
                along[each, axis] += step
                room -= step[:, None] * rates
        return self.centre + along @ self.axes


def _centred(faces: Matrix, limits: Vector, point: Vector) -> Walk:
    """The walk from the analytic centre, which Newton's method finds from any point inside."""
    room = limits - faces @ point
    for _ in range(_MAX_NEWTON_STEPS):
        rates, triangle = np.linalg.qr(faces / room[:, None])
        axes, step = np.linalg.inv(triangle).T, -rates.sum(axis=0)
        if step @ step < _NEWTON_TOLERANCE:
            break
        used = rates @ step
        lengths = _STEP_TO_BOUNDARY / used.max() * 0.5 ** np.arange(_N_STEP_LENGTHS)
        length = lengths[np.log1p(-lengths[:, None] * used).sum(axis=1).argmax()]
        point, room = point + length * step @ axes, room * (1 - length * used)
    return Walk(point, axes, rates.T.copy())


class _Projection:
    """The dual active-set method, which starts from the nearest point of the box.

    It adds the most violated face to the active set, and drops the faces that stand in its way. The
    point is always the nearest one on the active faces, and their multipliers are never negative.
    """

    def __init__(self, polytope: Polytope, target: Vector) -> None:
        self.normals, limits, low, high = polytope
        self.limits = np.concatenate([limits, high, -low])
        self.x = np.minimum(np.maximum(target, low), high)
        self.sizes = np.abs(self.limits)
        self.sizes[: len(limits)] += np.abs(self.normals) @ np.abs(self.x)
        self.travelled = 0.0
        n, clipped = len(target), np.flatnonzero(self.x != target)
        above = target[clipped] > self.x[clipped]
        self.active = (len(limits) + clipped + np.where(above, 0, n)).tolist()
        self.multipliers = np.zeros(n + 1)
        self.multipliers[: len(clipped)] = np.abs(target - self.x)[clipped]
        # The active faces' normals, and the rows of their pseudo-inverse.
        self.basis = np.zeros((n + 1, n))
        self.basis[np.arange(len(clipped)), clipped] = np.where(above, 1, -1)
        self.inverse = self.basis.copy()

    def run(self) -> Vector | Conflict:
        x, m = self.x, len(self.normals)
        allowed = self.limits + 2 * EPSILON * self.sizes
        for _ in range(10 * len(allowed)):
            excess = np.concatenate([self.normals @ x, x, -x]) - allowed
            excess[self.active] = 0
            face = int(excess.argmax())
            if excess[face] <= 4 * EPSILON * self.travelled:
                break
            if conflict := self._add(face):
                return conflict
            if self.active[-1:] != [face]:  # it is out by rounding alone
                allowed[face] += 2 * excess[face]
        for face in self.active:  # a bound is met exactly
            if face >= m:
                side, column = divmod(face - m, len(x))
                x[column] = -self.limits[face] if side else self.limits[face]
        return x

    def _add(self, face: int) -> Conflict | None:
        normal, multiplier = self._normal(face), 0.0
        while True:
            k = len(self.active)
            basis, inverse, multipliers = self.basis[:k], self.inverse[:k], self.multipliers[:k]
            shares = inverse @ normal
            rest = normal - shares @ basis
            again = inverse @ rest  # a second round removes what rounding has left of the span
            shares, rest = shares + again, rest - again @ basis
            # Faces at a sharp angle let the point drift off them, which would feign a conflict.
            self.x -= (basis @ self.x - self.limits[self.active]) @ inverse
            excess, square = normal @ self.x - self.limits[face], rest @ rest
            parallel = square <= _PARALLEL**2 or k == len(normal)
            if parallel:
                terms = self.sizes[face] + np.abs(shares) @ self.sizes[self.active] + self.travelled
                if excess <= ROUNDED * terms:
                    multipliers[:] = np.maximum(multipliers + multiplier * shares, 0)
                    return None
            blocking = np.flatnonzero(shares > _PARALLEL)
            max_steps = multipliers[blocking] / shares[blocking]
            if parallel and not len(blocking):
                return Conflict(np.array([*self.active, face]), np.append(-shares, 1.0))
            needed = np.inf if parallel else excess / square
            step = min(needed, max_steps.min(initial=np.inf))
            multipliers -= step * shares
            multiplier += float(step)
            if not parallel:
                self.x -= step * rest
                self.travelled += float(abs(step) * square**0.5)
            if step == needed:
                self.basis[k], self.inverse[k], self.multipliers[k] = (
                    normal,
                    rest / square,
                    multiplier,
                )
                inverse -= shares[:, None] * self.inverse[k]
                self.active.append(face)
                return None
            self._drop(int(blocking[max_steps.argmin()]))

    def _drop(self, index: int) -> None:
        last = len(self.active) - 1
        row = self.inverse[index].copy()
        for array in (self.basis, self.inverse, self.multipliers, self.active):
            array[index] = array[last]
        self.active.pop()
        self.inverse[:last] -= (self.inverse[:last] @ row / (row @ row))[:, None] * row

    def _normal(self, face: int) -> Vector:
        if face < len(self.normals):
            normal: Vector = self.normals[face]
            return normal
        side, column = divmod(face - len(self.normals), len(self.x))
        normal = np.zeros(len(self.x))
        normal[column] = -1 if side else 1
        return normal
