"""Reading what evaluations return, in the many shapes that users give it."""

import math
import numbers
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.inputs import as_list, is_many

MAX_REASON = 2000  # characters

Outcome: TypeAlias = tuple[float, ...]


class Failure(Exception):
    """A failure whose reason is kept as it is given, without the name of a type before it."""


def as_result(value: float, constraints: Vector) -> Outcome:
    """A value with its constraints, in a form to compare and hash. All failures are equal."""
    return () if math.isnan(value) else (value, *constraints.tolist())


class Report(NamedTuple):
    """The results of one tell, by row."""

    values: Vector  # NaN for a failure
    constraints: Matrix
    reasons: dict[int, str]

    def result(self, row: int) -> Outcome:
        """One row, to compare with another."""
        return as_result(self.values[row], self.constraints[row])

    def take(self, rows: list[int]) -> "Report":
        """Some of the rows."""
        reasons = {new: self.reasons[row] for new, row in enumerate(rows) if row in self.reasons}
        return Report(self.values[rows], self.constraints[rows], reasons)


def read_report(y: Any, constraints: Any, n: int, n_constraints: int) -> Report:
    """The values and constraints of `n` points. An exception in `y` is a failure and its reason."""
    values, reasons = _read_values(y)
    if len(values) != n:
        hint = ""
        if len(values) == 1:
            hint = ". ask() gives a batch: tell a value for each row, or take one with ask(1)[0]"
        raise ValueError(f"y must hold {n} values, one for each point, got {len(values)}{hint}")
    values[~np.isfinite(values)] = math.nan
    if n_constraints == 0 and constraints is None:
        return Report(values, np.empty((n, 0)), reasons)
    limits = _read_constraints(constraints, np.isnan(values), n_constraints)
    values[np.isnan(limits).any(axis=1)] = math.nan
    return Report(values, limits, reasons)


def split_outcome(returned: Any, n_constraints: int) -> tuple[Any, Any]:
    """What an objective returned, as its value and its constraints or None."""
    if n_constraints == 0:
        return returned, None
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return returned[0], returned[1]
    if is_many(returned) or math.isfinite(_number(returned, "the objective's value")):
        raise TypeError(
            f"with n_constraints={n_constraints} the objective must return (value, constraints), "
            f"got {brief(returned)}"
        )
    return returned, None


def _read_values(y: Any) -> tuple[Vector, dict[int, str]]:
    if type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind == "f":
        return y.astype(float), {}
    items = y if type(y) is list else as_list(y, "y")
    reasons = {
        row: _reason(item) for row, item in enumerate(items) if isinstance(item, BaseException)
    }
    values = [
        item if isinstance(item, float) else _number(item, f"y, row {row}")
        for row, item in enumerate(items)
    ]
    return np.array(values, dtype=float), reasons


def _reason(error: BaseException) -> str:
    text = str(error) if type(error) is Failure else f"{type(error).__name__}: {error}"
    return text[:MAX_REASON].encode(errors="replace").decode()


def _read_constraints(given: Any, failed: Mask, n_constraints: int) -> Matrix:
    if n_constraints == 0:
        raise ValueError("constraints were given, but the optimiser has n_constraints=0")
    n = len(failed)
    if type(given) is np.ndarray and given.shape == (n, n_constraints) and given.dtype == float:
        return given.copy()
    expected = (
        f"constraints must have shape ({n}, {n_constraints}), as n_constraints={n_constraints}"
    )
    rows = [None] * n if given is None else as_list(given, "constraints")
    if n == 1 and len(rows) > 1 and not any(map(is_many, rows)):
        rows = [rows]  # one point's values, without the outer list
    if len(rows) != n:
        raise ValueError(f"{expected}, got {len(rows)} rows")
    limits = np.full((n, n_constraints), math.nan)
    for index, row in enumerate(rows):
        if row is None:
            if failed[index]:  # a failed evaluation has no constraint values to give
                continue
            raise ValueError(f"{expected}, got none for row {index}")
        place = f"constraints, row {index}"
        cells = as_list(row, place)
        if len(cells) != n_constraints:
            raise ValueError(f"{expected}, got {len(cells)} values in row {index}")
        limits[index] = [_number(cell, place) for cell in cells]
    return limits


def _number(item: Any, place: str) -> float:
    if hasattr(item, "__array__") and np.size(item) == 1:
        item = None if np.ma.is_masked(item) else np.asarray(item).item()
    if item is None or isinstance(item, BaseException):
        return math.nan
    if not isinstance(item, numbers.Real | Decimal):
        raise TypeError(f"{place}: expected a number, or None for a failure, got {brief(item)}")
    try:
        return float(item)
    except OverflowError:
        return math.inf
