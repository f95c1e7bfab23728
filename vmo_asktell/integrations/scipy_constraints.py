"""SciPy's constraints, sorted row by row into the three kinds that the optimiser has."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Mask, Matrix, Vector


@attrs.frozen(eq=False)
class Limit:
    """low <= fun(x, *args) <= high, with a row for each value. An infinite side is no limit."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    low: Vector
    high: Vector
    keep_feasible: Mask
    matrix: Matrix | None  # if it is linear

    @property
    def size(self) -> int:
        """The number of finite sides."""
        return int(np.isfinite(self.low).sum() + np.isfinite(self.high).sum())

    def excess(self, x: Vector) -> Vector:
        """A number for each finite side, at most zero where it holds."""
        values = np.asarray(self.fun(x.copy(), *self.args), dtype=float).reshape(self.low.shape)
        below, above = np.isfinite(self.low), np.isfinite(self.high)
        return np.concatenate([self.low[below] - values[below], values[above] - self.high[above]])

    def slack(self, tolerance: float) -> Vector:
        """How far each number of `excess` may be above zero: an equality is met within a band."""
        band = np.where(self.low == self.high, tolerance * np.maximum(np.abs(self.low), 1), 0.0)
        return np.concatenate([band[np.isfinite(self.low)], band[np.isfinite(self.high)]])

    def only(self, rows: Mask) -> Self:
        """The same with no limit on the other rows."""
        low, high = np.where(rows, self.low, -np.inf), np.where(rows, self.high, np.inf)
        return attrs.evolve(self, low=low, high=high)


@attrs.frozen
class AllHold:
    """A `space_constraint`. Unlike a closure, it can be pickled."""

    limits: list[Limit]

    def __call__(self, x: Vector) -> bool:
        return all((limit.excess(x) <= 0).all() for limit in self.limits)


def read_constraints(constraints: Any, start: Vector) -> list[Limit]:
    """None, one constraint or many, in any of SciPy's forms."""
    if constraints is None:
        return []
    single = isinstance(constraints, dict) or not np.iterable(constraints)
    return [
        _read_constraint(f"constraints, item {index}", constraint, start)
        for index, constraint in enumerate([constraints] if single else constraints)
    ]


def split(limits: list[Limit]) -> tuple[list[Limit], list[Limit]]:
    """The rows that every evaluated point must meet, and those that only the answer must."""
    hard = [limit.only(limit.keep_feasible) for limit in limits]
    soft = [limit.only(~limit.keep_feasible) for limit in limits]
    return [limit for limit in hard if limit.size], [limit for limit in soft if limit.size]


def stacked(limits: list[Limit]) -> Any:
    """One `LinearConstraint` with the rows of all that are linear, or None if there is none."""
    from scipy.optimize import LinearConstraint

    rows = [(each.matrix, each.low, each.high) for each in limits if each.matrix is not None]
    if not rows:
        return None
    matrix, low, high = map(np.concatenate, zip(*rows, strict=True))
    limited = np.isfinite(low) | np.isfinite(high)
    return LinearConstraint(matrix[limited], low[limited], high[limited]) if limited.any() else None


def nearest(start: Vector, box: Matrix, linear: Any) -> Vector:
    """The point nearest to `start` that meets a `LinearConstraint`, if there is one."""
    from scipy.optimize import LinearConstraint, minimize

    size = np.where(start == 0, 1.0, np.abs(start))  # so that each variable moves by its share
    matrix, at_start = linear.A * size, linear.A @ start
    norms = np.maximum(np.linalg.norm(matrix, axis=1), np.finfo(float).tiny)
    low, high = (linear.lb - at_start) / norms, (linear.ub - at_start) / norms
    parts = [
        LinearConstraint(matrix[rows] / norms[rows, None], low[rows], high[rows])
        for rows in (low == high, low != high)
        if rows.any()
    ]
    found = minimize(
        lambda move: (move @ move / 2, move),
        np.zeros_like(start),
        jac=True,
        method="SLSQP",
        bounds=(box - start[:, None]) / size[:, None],
        constraints=parts,
        tol=1e-14,
    )
    return np.asarray((start + found.x * size).clip(*box.T))


def _read_constraint(place: str, given: Any, start: Vector) -> Limit:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    fun, args, matrix = None, (), None
    if isinstance(given, LinearConstraint):
        matrix = np.asarray(given.A.toarray() if hasattr(given.A, "toarray") else given.A, float)
        if matrix.shape[1] != len(start):
            raise ValueError(f"{place}: A must have {len(start)} columns, got {matrix.shape[1]}")
    if isinstance(given, LinearConstraint | NonlinearConstraint | Bounds):
        fun = getattr(given, "fun", np.copy) if matrix is None else matrix.dot
        sides = given.lb, given.ub, given.keep_feasible
    elif isinstance(given, dict) and str(given.get("type")).lower() in ("eq", "ineq"):
        fun, args = given.get("fun"), tuple(given.get("args", ()))
        sides = 0.0, (0.0 if given["type"].lower() == "eq" else np.inf), False
    if not callable(fun):
        raise TypeError(
            f"{place}: expected a LinearConstraint, a NonlinearConstraint or a dict with the "
            f"type 'ineq' or 'eq' and a fun, got {brief(given)}"
        )
    n = np.size(fun(start.copy(), *args))  # only a call can tell how many values there are
    try:
        low, high, keep = (np.broadcast_to(np.asarray(side, dtype=float), n) for side in sides)
    except ValueError:
        raise ValueError(
            f"{place}: lb, ub and keep_feasible must have one value or {n}, as fun does"
        ) from None
    if not ((low < high) | (np.isfinite(low) & (low == high))).all():
        raise ValueError(f"{place}: expected lb <= ub, got {brief(sides[0])} and {brief(sides[1])}")
    # As in SciPy, `keep_feasible` has no effect on an equality.
    return Limit(fun, args, low, high, (keep != 0) & (low < high), matrix)
