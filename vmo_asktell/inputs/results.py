"""Reading what evaluations return, in the many shapes that users give it."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.inputs.goals import Goals, find_outputs
from vmo_asktell.inputs.named import Names
from vmo_asktell.inputs.numbers import read_number, untensored
from vmo_asktell.inputs.outputs import Output, Outputs
from vmo_asktell.inputs.records import Records
from vmo_asktell.inputs.residuals import read_misfits, why_not_finite
from vmo_asktell.inputs.sequences import as_list, is_many
from vmo_asktell.space.labels import labels_of

MAX_REASON = 2000  # characters
SEVERAL_VALUES = (
    "For several values from one evaluation, give direction a list (objectives), n_residuals "
    "(misfits), or n_constraints (a value and its constraints), or return a dict by name"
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


class Evaluations(NamedTuple):
    """The results of one call, by row, as arrays.

    Attributes:
        values: NaN for a failure, and else the first objective or the residuals' sum of squares.
        objectives: a column for each objective if there are several, and else none.
        constraints: a column for each of the goals' limits, which is at most zero where it is met.
        residuals: a column for each residual, with NaN where they are not known.
        reasons: why a row failed, where that is known. A failure that has outputs has a reason,
            which may be "", unless it is a failure only because a needed output has no value.
        outputs: all that a row was told by name, and its outputs that the columns do not give.
    """

    goals: Goals
    values: Vector
    objectives: Matrix
    constraints: Matrix
    residuals: Matrix
    reasons: dict[int, str]
    outputs: dict[int, Outputs]

    def result(self, row: int) -> Outcome:
        """One row's value and constraint values, to compare with another's."""
        return as_result(self.values[row], self.constraints[row], self.objectives[row].tolist())

    def identity(self, row: int) -> Hashable:
        """A key that is the same for two rows just if they tell the same, outputs included."""
        return self.result(row), repr(self.outputs.get(row))

    def named_outputs(self, row: int) -> dict[str, Output]:
        """Every output of one row by name, with those of the goals."""
        objectives = self.objectives[row].tolist() or [float(self.values[row])]
        given = self.goals.outputs_in(objectives, self.constraints[row].tolist())
        return given | (self.outputs[row].as_dict() if row in self.outputs else {})


def read_evaluations(
    y: Any,
    constraints: Any,
    outputs: Any,
    n: int,
    goals: Goals,
    n_residuals: int = 0,
    dimensions: Sequence[str] = (),
) -> Evaluations:
    """The results of `n` points. An exception in `y` is a failure and its reason.

    `y` may be evaluations that were read before. If another process has changed the goals since,
    they are scored anew by the names of their outputs.
    """
    if isinstance(y, Evaluations):
        return y if y.goals is goals or y.goals == goals else _rescored(y, goals)
    records = Records(y, constraints, outputs, Names(goals, n, dimensions), n_residuals > 0)
    y, constraints = records.y, records.constraints
    objectives = residuals = measured = np.empty((n, 0))
    if n_residuals:
        residuals, values, reasons = _read_residuals(y, (n, n_residuals))
    elif len(goals.objectives) > 1:
        objectives, values, reasons = _read_objectives(y, (n, len(goals.objectives)))
    else:
        values, reasons = _read_values(y, n)
    values[~np.isfinite(values)] = math.nan
    scores = objectives if objectives.size else values[:, None].copy()
    records.check_agreement(records.by_row.keys() - records.named, goals.objectives, scores)
    if goals.constrained or constraints is not None:
        measured = _read_constraints(records, np.isnan(values), goals)
    if constraints is not None:
        records.check_agreement(records.by_row, goals.constrained, measured)
        if not goals.is_bare:  # a rule's constraint value does not give its output back exactly
            records.add(goals.constrained, measured, range(n))
    limits = measured
    if not goals.is_bare:
        limits = goals.constraint_values(np.concatenate([scores, measured], axis=1))
    if measured.size:
        values[np.isnan(measured).any(axis=1)] = math.nan
    named = records.named
    if (goals.names_objectives or goals.names_constraints) and not n_residuals:
        # A result that only lacks a value keeps its others, as a dict does, for other goals to use.
        partial = np.flatnonzero(np.isnan(values) & np.isfinite(scores).any(axis=1)).tolist()
        records.add(goals.objectives, scores, partial)
        named = named.union(partial)
    if objectives.size:
        objectives[np.isnan(values)] = math.nan
    packed = records.packed()
    for row in packed:
        if math.isnan(values[row]) and (n_residuals or row not in named):
            reasons.setdefault(row, "")
    return Evaluations(goals, values, objectives, limits, residuals, reasons, packed)


def split_outcome(returned: Any, goals: Goals) -> tuple[Any, Any]:
    """What an objective returned, as the `y` and the `constraints` of a tell."""
    if not goals.constrained or isinstance(returned, Mapping):
        return returned, None
    if len(find_outputs(labels_of(returned) or (), goals.needed)) == len(goals.needed):
        return returned, None
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return returned[0], returned[1]
    if not _is_failure(untensored(returned), "the objective's value"):
        wanted = f"with n_constraints={len(goals.limits)} the objective must return"
        if goals.names_constraints:
            wanted = f"the objective must return a dict with {brief(list(goals.needed))}, or"
        raise TypeError(f"{wanted} (value, constraints), got {brief(returned)}")
    return returned, None


def explain_use_by_name(error: BaseException, names: list[str]) -> None:
    """If an objective has failed by using its point as a dict, add advice to the error."""
    if len(error.args) != 1 or not (found := _BY_NAME.search(str(error.args[0]))):
        return
    if (found["name"] or found["other"]) in (None, "get", "items", "keys", "values", *names):
        error.args = (
            f"{error.args[0]}. func gets its point as an array, in the order {brief(names)}. To "
            "have it by name, put @use_named_args(dimensions) above a function that takes the "
            "names, or **params",
        )


def _is_failure(item: Any, place: str) -> bool:
    """Whether the item is None, NaN, infinity or an exception, in place of a whole result."""
    return not is_many(item) and not math.isfinite(read_number(item, place))


def _read_values(y: Any, n: int) -> tuple[Vector, dict[int, str]]:
    if type(y) is np.ndarray and y.shape == (n,) and y.dtype.kind == "f":
        return y.astype(float), {}
    items = y if type(y) is list else as_list(untensored(y), "y")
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
    y = untensored(y)
    if shape[0] == 1 and isinstance(y, np.ndarray) and y.dtype.kind == "c":
        y = [y]
    rows = _rows(y, shape, "y", expected)
    table, sums, reasons = np.full(shape, math.nan), {}, _reasons(rows)
    for index, row in enumerate(rows):
        if isinstance(row, SumOfSquares):
            sums[index] = row
        elif isinstance(row, complex) or not _is_failure(row, f"y, row {index}"):
            misfits = read_misfits(row, shape[1], f"y, row {index}")
            if len(misfits) != shape[1]:
                raise ValueError(f"{expected}, got {len(misfits)} values in row {index}")
            table[index] = misfits
            if reason := why_not_finite(misfits):
                reasons[index] = reason
    with np.errstate(over="ignore", under="ignore"):
        values = np.square(table).sum(axis=1)
    values[list(sums)] = list(sums.values())
    return table, values, reasons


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


def _read_constraints(records: Records, failed: Mask, goals: Goals) -> Matrix:
    """The constrained outputs of each row, by position or else by name."""
    given, names = records.constraints, goals.constrained
    if not names:
        has = "limits only its objectives" if goals.limits else "has n_constraints=0"
        raise ValueError(f"constraints were given, but the optimiser {has}")
    shape = len(failed), len(names)
    if type(given) is np.ndarray and given.shape == shape and given.dtype == float:
        return given.copy()
    why = f"n_constraints={len(names)}" if goals.is_bare else "the rules limit"
    expected = f"constraints must have shape {shape}, as {why}"
    if goals.names_constraints and (given is not None or len(records.by_row) < len(failed)):
        expected += f" {'for ' * goals.is_bare}{brief(list(names))}"
    rows = [None] * len(failed) if given is None else _rows(given, shape, "constraints", expected)
    measured = np.full(shape, math.nan)
    for index, row in enumerate(rows):
        if row is not None:
            measured[index] = _cells(row, len(names), "constraints", index, expected)
        elif index in records.by_row:  # a failed evaluation has no constraint values to give
            measured[index] = [records.number(index, name, not failed[index]) for name in names]
        elif not failed[index]:
            raise ValueError(f"{expected}, got none for row {index}")
    return measured


def _rescored(old: Evaluations, goals: Goals) -> Evaluations:
    n, n_residuals = old.residuals.shape
    y: list[Any] = []
    outputs: list[dict[str, Output] | None] = []
    for row, value in enumerate(old.values.tolist()):
        named = old.named_outputs(row)
        if math.isnan(value):
            y.append(Failure(old.reasons.get(row, "")))
        elif n_residuals:
            is_known = not math.isnan(old.residuals[row, 0])
            y.append(old.residuals[row] if is_known else SumOfSquares(value))
        else:
            y.append(named)
        outputs.append(None if y[-1] is named else named)
    return read_evaluations(y, None, outputs, n, goals, n_residuals)


def _rows(given: Any, shape: tuple[int, int], argument: str, expected: str) -> list[Any]:
    """An item for each point. One point's numbers may come without the outer list."""
    (n, width), given = shape, untensored(given)
    if n == 1 and isinstance(given, np.ndarray) and given.size == width and given.dtype != object:
        return [given]
    rows = [untensored(row) for row in as_list(given, argument)]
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
