"""What an evaluation gave, from the cells of a row or from a program's output."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

from vmo_asktell._wording import counted
from vmo_asktell.cli.formats.cells import guarded, plain
from vmo_asktell.cli.formats.columns import FAILURE, RESIDUALS, Columns
from vmo_asktell.cli.formats.numerals import (
    UNSTATED,
    AmbiguousNumberError,
    Evidence,
    Notation,
    is_missing,
    read_number,
    stated_notation,
)
from vmo_asktell.cli.formats.other_columns import other_columns
from vmo_asktell.cli.formats.outputs import json_output, shortened
from vmo_asktell.cli.formats.text import is_blank
from vmo_asktell.inputs.outputs import Output
from vmo_asktell.inputs.results import Failure, SumOfSquares

Notations: TypeAlias = Mapping[str, Notation]  # by heading

_COMMENT = re.compile(r"^[#%] .*", re.MULTILINE)
_BETWEEN_NUMBERS = re.compile(r"\s*+;\s*+|\s*+,\s++|\s++")


class Outcome(NamedTuple):
    """What an evaluation gave. A failure has the value NaN, and may have a reason."""

    value: float | list[float]  # a list of the objectives or the residuals, as `tell` takes them
    constraints: list[float] | None = None
    reason: str = ""
    outputs: dict[str, Output] | None = None  # those that no goal needs
    partial: list[float] | None = None  # a failure's objectives, with NaN for any that it lacks

    @property
    def failed(self) -> bool:
        """Whether the evaluation failed."""
        return isinstance(self.value, float) and math.isnan(self.value)

    @property
    def y(self) -> Any:
        """The value as `tell` takes it. A failure without a reason keeps what objectives it has."""
        if self.reason:
            return Failure(self.reason)
        if self.partial is None:
            return self.value
        return self.partial if len(self.partial) > 1 else self.partial[0]

    def with_outputs(self, outputs: Mapping[str, Output | None]) -> Self:
        """This outcome with further outputs, of which None is one that has no value."""
        kept = {name: shortened(value) for name, value in outputs.items() if value is not None}
        return self._replace(outputs=kept or None)


class MissingOutputError(ValueError):
    """A result that has no value for an output which a goal needs."""


def uniform_notation(decimal: str) -> Notations:
    """For every column, the decimal mark that the user stated."""
    return defaultdict(lambda: stated_notation(decimal))


def numerals(cells: Mapping[str, Any], columns: Columns) -> Iterator[tuple[str, Any]]:
    """All among the cells that should be a number, each with its heading."""
    for heading, cell in cells.items():
        if heading == RESIDUALS and columns.n_residuals:
            yield from ((heading, part) for part in _listed(cell, columns))
        elif heading != FAILURE and heading not in columns.labels:
            yield heading, cell


def has_outcome(cells: Mapping[str, Any], columns: Columns) -> bool:
    """Whether anything is written for the objectives or the residuals."""
    residuals = cells.get(RESIDUALS, "") if columns.n_residuals else ""
    written = [cells.get(name, "") for name in columns.objectives]
    written += residuals if isinstance(residuals, list) else [residuals]
    return not all(map(is_blank, written))


def read_outcome(
    cells: Mapping[str, Any],
    columns: Columns,
    notations: Notations | None = None,
    *,
    takes_sums: bool = False,
) -> Outcome:
    """The outcome among cells by heading. A failure needs only its nan.

    Without `notations`, the numbers settle each other's decimal mark.
    With `takes_sums`, a value without residuals stands for their sum of squares.
    """
    notations = _own_notation(cells, columns) if notations is None else notations
    objectives = {name: _number(name, cells, notations) for name in columns.objectives}
    residuals = _residuals(cells, columns, notations) if columns.n_residuals else []
    limits = {name: _number(name, cells, notations) for name in columns.constraints}
    failed = not all(n is None or math.isfinite(n) for n in (*objectives.values(), *residuals))
    is_sum = takes_sums and bool(columns.n_residuals) and all(n is None for n in residuals)
    if not failed:
        _check_whole(objectives, residuals, limits, 0 if is_sum else columns.n_residuals)
    constraints = [math.nan if limit is None else limit for limit in limits.values()]
    if failed or any(map(math.isnan, constraints)):
        given = [math.nan if n is None else n for n in objectives.values()]
        partial = None if columns.n_residuals else given
        return Outcome(math.nan, constraints or None, _reason(cells.get(FAILURE)), partial=partial)
    if columns.n_residuals and not is_sum:
        return Outcome([n for n in residuals if n is not None], constraints or None)
    values = [n for n in objectives.values() if n is not None]
    if is_sum and values[0] < 0:
        raise ValueError(f"there are no residuals, and {values[0]} cannot be their sum of squares")
    value = SumOfSquares(values[0]) if is_sum else values if len(values) > 1 else values[0]
    return Outcome(value, constraints or None)


def read_printed(text: str, columns: Columns) -> Outcome:
    """A JSON object, or else numbers: the objectives or the residuals, then the constraints."""
    if text.lstrip().startswith("{"):
        try:
            record = json.loads(text)
        except RecursionError:
            raise ValueError("the JSON is nested too deeply") from None
        layout = columns.layout(list(record))
        if layout.fault:
            raise ValueError(layout.fault)
        values, others = list(record.values()), other_columns(layout, columns).places
        outputs = {name: json_output(values[place]) for name, place in others.items()}
        return read_outcome(layout.cells(values), columns).with_outputs(outputs)
    m = columns.n_residuals
    wanted = (m or len(columns.objectives)) + len(columns.constraints)
    numbers = split_numbers(text, wanted)
    if len(numbers) > wanted:
        raise ValueError(f"expected {counted(wanted, 'number')}, got more")
    cells = [numbers[:m], *numbers[m:]] if m else numbers
    return read_outcome(dict(zip(columns.outputs, cells, strict=False)), columns)


def split_numbers(text: str, wanted: int) -> list[str]:
    """The numbers in a list, on one line or many. How many are wanted settles what a comma is."""
    text = _COMMENT.sub("", text).strip()
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    numbers = _BETWEEN_NUMBERS.split(text, wanted) if text else []
    if len(numbers) < wanted:
        split = [part for number in numbers for part in number.split(",", wanted)]
        numbers = split if len(split) >= wanted else numbers
    return [n[1:-1] if n[:1] == n[1:][-1:] == '"' else n for n in numbers]


def explained(heading: str, error: ValueError, hint: str = "") -> ValueError:
    """An error in a cell, with its column."""
    if isinstance(error, AmbiguousNumberError):
        return AmbiguousNumberError(f"{heading}: {error}")
    return ValueError(f"{heading}: {error}{hint}")


def _own_notation(cells: Mapping[str, Any], columns: Columns) -> Notations:
    evidence = Evidence()
    for _, cell in numerals(cells, columns):
        evidence.add(cell)
    return defaultdict(lambda: evidence.notation(UNSTATED))


def _listed(residuals: Any, columns: Columns) -> list[Any]:
    if isinstance(residuals, str):
        return split_numbers(residuals, columns.n_residuals)
    return residuals if isinstance(residuals, list) else [residuals]


def _number(heading: str, cells: Mapping[str, Any], notations: Notations) -> float | None:
    return _read(heading, cells.get(heading, ""), notations)


def _read(heading: str, cell: Any, notations: Notations) -> float | None:
    try:
        return None if is_blank(cell) else read_number(cell, notations[heading]).value
    except ValueError as error:
        raise explained(heading, error, "; a failure is written as nan") from None


def _residuals(
    cells: Mapping[str, Any], columns: Columns, notations: Notations
) -> list[float | None]:
    given = _listed(cells.get(RESIDUALS, ""), columns)
    if len(given) > columns.n_residuals:
        raise ValueError(f"expected {counted(columns.n_residuals, 'residual')}, got more")
    return [_read(RESIDUALS, cell, notations) for cell in given]


def _check_whole(
    objectives: dict[str, float | None],
    residuals: list[float | None],
    limits: dict[str, float | None],
    n_residuals: int,
) -> None:
    if (count := sum(n is not None for n in residuals)) != n_residuals:
        raise ValueError(f"expected {counted(n_residuals, 'residual')}, got {count}")
    for name, number in () if n_residuals else objectives.items():
        if number is None:
            raise MissingOutputError(
                f"{name}: expected a number, got nothing; a failure is written as nan"
            )
    for name, number in limits.items():
        if number is None:
            raise MissingOutputError(f"the constraint {name!r} has no value")


def _reason(cell: Any) -> str:
    reason = "" if is_missing(cell) else plain(cell or "").strip()
    return reason[1:] if reason.startswith("'") and guarded(reason[1:]) == reason else reason
