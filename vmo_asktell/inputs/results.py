"""Reading what evaluations return, in the many shapes that users give it."""

import math
import numbers
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.inputs.sequences import as_list, is_many

MAX_REASON = 2000  # characters
SEVERAL_VALUES = (
    "For several values from one evaluation, give direction a list (objectives), n_residuals "
    "(misfits), or n_constraints (a value and its constraints)"
)

# What Python and NumPy say when an array is taken for a dict, or for a function's arguments.
_BY_NAME = re.compile(
    r"only integers, slices|'numpy.ndarray' object has no attribute '(?P<name>\w+)'"
    r"|must be a mapping, not numpy.ndarray|missing \d+ required .*argument.*?'(?P<other>\w+)'"
)

Outcome: TypeAlias = tuple[float, ...]


class Failure(Exception):
    """A failure whose reason is kept as it is given, without the name of a type before it."""


class SumOfSquares(float):
    """Stands in place of residuals that are no longer known, as in an exported table."""


def as_result(value: float, constraints: Vector, objectives: Sequence[float] = ()) -> Outcome:
    """A result in a form to compare and hash. All failures are equal."""
    return () if math.isnan(value) else (value, *constraints.tolist(), *objectives)


class Report(NamedTuple):
    """The results of one tell, by row."""

    values: Vector  # NaN for a failure; else the first objective, or the residuals' sum of squares
    constraints: Matrix
    reasons: dict[int, str]
    objectives: Matrix  # no columns unless there are several
    residuals: Matrix  # NaN where they are not known

    def result(self, row: int) -> Outcome:
        """One row, to compare with another."""
        return as_result(self.values[row], self.constraints[row], self.objectives[row].tolist())

    def take(self, rows: list[int]) -> "Report":
        """Some of the rows."""
        reasons = {new: self.reasons[row] for new, row in enumerate(rows) if row in self.reasons}
        columns = self.objectives[rows], self.residuals[rows]
        return Report(self.values[rows], self.constraints[rows], reasons, *columns)


def read_report(
    y: Any,
    constraints: Any,
    n: int,
    n_constraints: int,
    n_residuals: int = 0,
    n_objectives: int = 1,
) -> Report:
    """The results of `n` points. An exception in `y` is a failure and its reason."""
    objectives = residuals = limits = np.empty((n, 0))
    if n_residuals:
        residuals, values, reasons = _read_residuals(y, (n, n_residuals))
    elif n_objectives > 1:
        objectives, values, reasons = _read_objectives(y, (n, n_objectives))
    else:
        values, reasons = _read_values(y, n)
    values[~np.isfinite(values)] = math.nan
    if n_constraints or constraints is not None:
        limits = _read_constraints(constraints, np.isnan(values), n_constraints)
        values[np.isnan(limits).any(axis=1)] = math.nan
    if objectives.size:
        objectives[np.isnan(values)] = math.nan
    return Report(values, limits, reasons, objectives, residuals)


def split_outcome(returned: Any, n_constraints: int) -> tuple[Any, Any]:
    """What an objective returned, as its value and its constraints or None."""
    if n_constraints == 0:
        return returned, None
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return returned[0], returned[1]
    if not _is_failure(_untensored(returned), "the objective's value"):
        raise TypeError(
            f"with n_constraints={n_constraints} the objective must return (value, constraints), "
            f"got {brief(returned)}"
        )
    return returned, None


def explain_use_by_name(error: BaseException, names: list[str]) -> None:
    """Add the way to do it to the error of an objective that wants its point by name."""
    if len(error.args) != 1 or not (found := _BY_NAME.search(str(error.args[0]))):
        return
    if (found["name"] or found["other"]) in (None, "get", "items", "keys", "values", *names):
        error.args = (
            f"{error.args[0]}. func gets its point as an array, in the order {brief(names)}. To "
            "have it by name, put @use_named_args(dimensions) above a function that takes the "
            "names, or **params",
        )


def read_number(item: Any, place: str, hint: str = "") -> float:
    """One number, however it is wrapped, or NaN for a failure. `hint` is for several numbers."""
    given = item = _untensored(item)
    while isinstance(item, list | tuple) and len(item) == 1:
        item = _untensored(item[0])
    if isinstance(item, np.ndarray | np.generic) and item.size == 1:
        item = None if np.ma.is_masked(item) else item.item()
    if item is None or isinstance(item, BaseException):
        return math.nan
    if is_many(item) or not (isinstance(item, numbers.Real | Decimal) or _has_float(item)):
        raise TypeError(
            f"{place}: expected a number, or None for a failure, got {brief(given)}"
            + (f". {hint}" if hint and is_many(item) else "")
        )
    try:
        return float(item)
    except OverflowError:
        return math.inf


def _has_float(item: Any) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, numbers.Number | np.generic)


def _untensored(given: Any) -> Any:
    """Any framework's tensor as an array or a list, and all else as it is."""
    if isinstance(given, np.ndarray | np.generic):
        return given
    if hasattr(given, "detach"):  # one that tracks gradients refuses to become an array
        given = given.detach()
    if hasattr(given, "__array__"):
        with suppress(TypeError, RuntimeError):  # and so does one on a GPU
            return np.asanyarray(given)
    return given.tolist() if hasattr(given, "tolist") else given


def _is_failure(item: Any, place: str) -> bool:
    """Whether it stands for a failed evaluation, in place of all that one returns."""
    return not is_many(item) and not math.isfinite(read_number(item, place))


def _read_values(y: Any, n: int) -> tuple[Vector, dict[int, str]]:
    if type(y) is np.ndarray and y.shape == (n,) and y.dtype.kind == "f":
        return y.astype(float), {}
    items = y if type(y) is list else as_list(_untensored(y), "y")
    values = [
        item if isinstance(item, float) else read_number(item, f"y, row {row}", SEVERAL_VALUES)
        for row, item in enumerate(items)
    ]
    if len(values) != n:
        hint = f". {SEVERAL_VALUES}" if n == 1 and values else ""
        if len(values) == 1:
            hint = ". ask() gives a batch: tell a value for each row, or take one with ask(1)[0]"
        raise ValueError(f"y must hold {n} values, one for each point, got {len(values)}{hint}")
    return np.array(values, dtype=float), _reasons(items)


def _read_residuals(y: Any, shape: tuple[int, int]) -> tuple[Matrix, Vector, dict[int, str]]:
    expected = f"y must have shape {shape}, as n_residuals={shape[1]}"
    rows = _rows(y, shape, "y", expected)
    sums = {index: row for index, row in enumerate(rows) if isinstance(row, SumOfSquares)}
    table = _table([None if i in sums else row for i, row in enumerate(rows)], shape, expected)
    with np.errstate(over="ignore", under="ignore"):
        values = np.square(table).sum(axis=1)
    values[list(sums)] = list(sums.values())
    return table, values, _reasons(rows)


def _read_objectives(y: Any, shape: tuple[int, int]) -> tuple[Matrix, Vector, dict[int, str]]:
    expected = f"y must have shape {shape}, as direction lists {shape[1]} objectives"
    rows = _rows(y, shape, "y", expected)
    table = _table(rows, shape, expected)
    return table, np.where(np.isfinite(table).all(axis=1), table[:, 0], math.nan), _reasons(rows)


def _table(rows: list[Any], shape: tuple[int, int], expected: str) -> Matrix:
    """The numbers of each row of `y`. A failure may stand in place of them."""
    table = np.full(shape, math.nan)
    for index, row in enumerate(rows):
        if not _is_failure(row, f"y, row {index}"):
            table[index] = _cells(row, shape[1], "y", index, expected)
    return table


def _read_constraints(given: Any, failed: Mask, n_constraints: int) -> Matrix:
    if n_constraints == 0:
        raise ValueError("constraints were given, but the optimiser has n_constraints=0")
    shape = len(failed), n_constraints
    if type(given) is np.ndarray and given.shape == shape and given.dtype == float:
        return given.copy()
    expected = f"constraints must have shape {shape}, as n_constraints={n_constraints}"
    rows = [None] * len(failed) if given is None else _rows(given, shape, "constraints", expected)
    limits = np.full(shape, math.nan)
    for index, row in enumerate(rows):
        if row is not None:
            limits[index] = _cells(row, n_constraints, "constraints", index, expected)
        elif not failed[index]:  # a failed evaluation has no constraint values to give
            raise ValueError(f"{expected}, got none for row {index}")
    return limits


def _rows(given: Any, shape: tuple[int, int], argument: str, expected: str) -> list[Any]:
    """An item for each point. One point's numbers may come without the outer list."""
    (n, width), given = shape, _untensored(given)
    if n == 1 and isinstance(given, np.ndarray) and given.size == width and given.dtype != object:
        return [given]
    rows = [_untensored(row) for row in as_list(given, argument)]
    if n == 1 and len(rows) > 1 and not any(map(is_many, rows)):
        return [rows]
    if len(rows) != n:
        raise ValueError(f"{expected}, got {len(rows)} rows")
    return rows


def _cells(row: Any, width: int, argument: str, index: int, expected: str) -> Any:
    """One row's numbers. An array of any shape is laid out flat."""
    place = f"{argument}, row {index}"
    if type(row) is np.ndarray and row.dtype.kind in "fiu":
        cells = row.ravel()
    else:
        items = as_list(row.ravel() if isinstance(row, np.ndarray) else row, place)
        cells = np.array([c if isinstance(c, float) else read_number(c, place) for c in items])
    if len(cells) != width:
        raise ValueError(f"{expected}, got {len(cells)} values in row {index}")
    return cells


def _reasons(items: list[Any]) -> dict[int, str]:
    return {row: _reason(item) for row, item in enumerate(items) if isinstance(item, BaseException)}


def _reason(error: BaseException) -> str:
    text = str(error) if type(error) is Failure else f"{type(error).__name__}: {error}"
    return text[:MAX_REASON].encode(errors="replace").decode()
