"""Making sense of a table's rows: whose result each is, and what it says."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.cells import guarded, plain
from vmo_asktell.cli.formats.columns import FAILURE, ID, VALUE, Columns
from vmo_asktell.cli.formats.numerals import (
    UNSTATED,
    AmbiguousNumberError,
    Notation,
    Number,
    infer_notation,
    read_number,
    read_whole,
    stated_notation,
)
from vmo_asktell.cli.formats.tables import Row, Table, is_blank
from vmo_asktell.cli.formats.text import InputError
from vmo_asktell.space import Integer
from vmo_asktell.space.rounding import ROUNDING

Notations: TypeAlias = Mapping[str, Notation]  # by heading


class Outcome(NamedTuple):
    """What an evaluation gave. A failure has the value NaN, and may have a reason."""

    value: float
    constraints: list[float] | None = None
    reason: str = ""


class Entry(NamedTuple):
    """One row of results."""

    line: int | None
    id: int | None
    point: dict[str, Number | list[int]]  # by heading: a number, or the categories it may mean
    outcome: Outcome


def read_entries(table: Table, columns: Columns, decimal: str | None, use_ids: bool) -> list[Entry]:
    """The rows that have a value."""
    notations = uniform_notation(decimal) if decimal else _notations(table, columns)
    entries = []
    for row in table.rows:
        try:
            if entry := _entry(row, columns, notations, table.delimiter is None, use_ids):
                entries.append(entry)
        except AmbiguousNumberError as error:
            hint = "Say which with --decimal point or --decimal comma"
            raise InputError(f"{error}. {hint}", row.line) from None
        except ValueError as error:
            raise InputError(error, row.line) from None
    return entries


def read_outcome(cells: dict[str, Any], columns: Columns, notations: Notations) -> Outcome:
    """The value and constraints among cells by heading. A failure needs no constraints."""
    with _column(VALUE, "; a failure is written as nan"):
        value = read_number(cells.get(VALUE, ""), notations[VALUE]).value
    limits = []
    for name in columns.constraints:
        blank = is_blank(cells.get(name, ""))
        if blank and math.isfinite(value):
            raise ValueError(f"the constraint {name!r} has no value")
        with _column(name):
            limits.append(math.nan if blank else read_number(cells[name], notations[name]).value)
    failed = not math.isfinite(value) or any(map(math.isnan, limits))
    reason = plain(cells.get(FAILURE) or "").strip() if failed else ""
    if reason.startswith("'") and guarded(reason[1:]) == reason:
        reason = reason[1:]
    return Outcome(math.nan if failed else value, limits or None, reason)


def disagreement(entry: Entry, asked: list[float], columns: Columns) -> str | None:
    """How a row differs from the coordinates of its id, beyond rounding to the digits shown."""
    for heading, dimension, exact in zip(columns.dimensions, columns.space, asked, strict=True):
        told = entry.point.get(heading)
        if isinstance(told, list) and int(exact) not in told:
            categories = columns.labels[heading].categories
            return f"{heading} = {brief(categories[int(exact)])}, not {brief(categories[told[0]])}"
        if isinstance(told, Number):
            whole = isinstance(dimension, Integer)
            # An integer that is written in full has not been rounded.
            slack = 0 if whole else ROUNDING * abs(exact)
            if not abs(told.value - exact) <= told.last_place / 2 + slack or math.isinf(told.value):
                return f"{heading} = {int(exact) if whole else exact}, not {told.value:.15g}"
    return None


def values_of(entry: Entry, columns: Columns) -> list[Any]:
    """The point of a row that has no id."""
    values = []
    for heading in columns.dimensions:
        told = entry.point.get(heading)
        if told is None:
            cause = f"a row needs an id or every dimension, and {heading!r} has no value"
            raise InputError(cause, entry.line)
        if isinstance(told, Number):
            values.append(told.value)
            continue
        meanings = [columns.labels[heading].categories[position] for position in told]
        if len(meanings) > 1:
            cause = f"{heading}: it may be any of {brief(meanings)}; write it exactly"
            raise InputError(cause, entry.line)
        values.append(meanings[0])
    return values


def _notations(table: Table, columns: Columns) -> Notations:
    """Each column goes by its own numbers, or else by the file's, or else by its delimiter."""
    texts: dict[str, list[str]] = defaultdict(list)
    for row in table.rows:
        for heading, cell in row.cells.items():
            if isinstance(cell, str) and heading != FAILURE and heading not in columns.labels:
                texts[heading].append(cell)
    # Spreadsheets write semicolons where the comma is taken as the decimal mark.
    usual = Notation(comma=",") if table.delimiter == ";" else UNSTATED
    overall = infer_notation(chain(*texts.values()), usual)
    own = {heading: infer_notation(cells, overall) for heading, cells in texts.items()}
    return defaultdict(lambda: overall, own)


def uniform_notation(decimal: str | None = None) -> Notations:
    """The same notation for every column: the decimal mark that the user stated, if any."""
    notation = stated_notation(decimal) if decimal else UNSTATED
    return defaultdict(lambda: notation)


def _entry(
    row: Row, columns: Columns, notations: Notations, from_json: bool, use_ids: bool
) -> Entry | None:
    cells, id_ = row.cells, None
    # Read even without a value: a row with another delimiter must not pass for a blank one.
    if use_ids and cells.get(ID) is not None and not is_blank(cells[ID]):
        with _column(ID):
            id_ = read_whole(cells[ID], notations[ID])
    point: dict[str, Number | list[int]] = {}
    for heading in (heading for heading in columns.dimensions if heading in cells):
        cell, labels = cells[heading], columns.labels.get(heading)
        with _column(heading):
            if labels and (not is_blank(cell) or cell in labels.cells):
                point[heading] = labels.positions(cell, notations[heading], from_json)
            elif not is_blank(cell) and cell is not None:
                point[heading] = read_number(cell, notations[heading])
    if is_blank(cells.get(VALUE, "")):
        return None
    return Entry(row.line, id_, point, read_outcome(cells, columns, notations))


@contextmanager
def _column(heading: str, hint: str = "") -> Iterator[None]:
    try:
        yield
    except AmbiguousNumberError as error:
        raise AmbiguousNumberError(f"{heading}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{heading}: {error}{hint}") from None
