"""Splitting a results file, in CSV or JSON Lines, into rows of cells by heading."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.columns import FAILURE, ID, VALUE, Columns
from vmo_asktell.cli.formats.text import InputError, line_at, trimmed

MAX_LINES = 1_000_000
MAX_TITLE_LINES = 100
MAX_HEADER_END = 2**21  # characters; the search for a header is the slow part of reading

_DELIMITERS = (",", ";", "\t", "|", " ")
_JSON_START = re.compile(r"""(?<![^\r\n])[ \t]*(\[\s*)?\{\s*["'}]""")
_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]]+|(?:#|//|```).*)*+")  # so an array is read too


class Row(NamedTuple):
    """The cells of the study's columns on one line. Other columns are left out."""

    line: int
    cells: dict[str, Any]


class Table(NamedTuple):
    """The rows of a results file, and its delimiter, which is None for JSON."""

    rows: list[Row]
    delimiter: str | None


def is_blank(cell: Any) -> bool:
    """Whether nothing is written in a cell."""
    return isinstance(cell, str) and not trimmed(cell)


def read_table(text: str, columns: Columns) -> Table:
    """The rows of a results file. Its content decides the format, and its name does not."""
    if line_at(text, len(text)) > MAX_LINES + 1:
        raise InputError(f"it is longer than the limit of {MAX_LINES:,} lines")
    if not text.strip():
        raise InputError("it is empty")
    first_object = _JSON_START.search(text)
    title = text if first_object is None else text[: first_object.start()]
    try:
        start, delimiter = _find_header(_lines(title), columns)
    except InputError:
        if first_object is None:
            raise
    else:
        return Table(list(_csv_rows(_lines(text), start, delimiter, columns)), delimiter)
    if "{" in title:  # no title, then, but a result in a form that would be passed over
        raise InputError("expected a JSON object alone", line_at(title, title.index("{")))
    rows = list(_json_rows("\n" * (line_at(title, len(title)) - 1) + text[len(title) :], columns))
    if not any(VALUE in row.cells for row in rows):
        raise InputError(f"no object has the key {VALUE!r}", rows[0].line)
    return Table(rows, None)


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()


def _json_rows(text: str, columns: Columns) -> Iterator[Row]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    pairs: list[tuple[str, Any]] = []

    def keep_pairs(found: list[tuple[str, Any]]) -> dict[str, Any]:
        pairs[:] = found  # the outermost object ends last; a dict would hide a repeated key
        return dict(found)

    decoder = json.JSONDecoder(object_pairs_hook=keep_pairs)
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            record, end = decoder.raw_decode(text, start)
            if not isinstance(record, dict):
                raise ValueError(f"expected a JSON object, got {brief(record)}")
            positions = columns.identify(key for key, _ in pairs)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error.msg.removesuffix(' at')}", line) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply", line) from None
        except ValueError as error:
            raise InputError(error, line) from None
        yield Row(line, {heading: pairs[place][1] for heading, place in positions.items()})


def _find_header(lines: list[str], columns: Columns) -> tuple[int, str]:
    """The index of the first line that names enough columns, and the delimiter that shows it."""
    nearest: tuple[int, set[str]] = (0, set())
    written = ((index, line) for index, line in enumerate(lines) if line.strip(",;\t\r\n "))
    searched = 0
    for index, line in islice(written, MAX_TITLE_LINES + 1):
        if (searched := searched + len(line)) > MAX_HEADER_END:
            break
        found = {d: _split_header(line, d) for d in _DELIMITERS}
        named = {d: {m for cell in found[d] for m in columns.meanings(cell)} for d in found}
        # Any title splits at spaces, so the next line must bear it out.
        if not _starts_spaced_table(lines, index, len(found[" "])):
            del named[" "]
        delimiter = max(named, key=lambda d: (not _lacking(named[d], columns), len(named[d])))
        if not _lacking(named[delimiter], columns):
            return index, delimiter
        if len(named[delimiter]) > len(nearest[1]):
            nearest = index, named[delimiter]
    index, headings = nearest
    if headings:
        raise InputError(f"the header lacks {_lacking(headings, columns)}", index + 1)
    raise InputError(
        f"found no header; expected the columns {VALUE!r} and {ID!r}, or {VALUE!r} and "
        f"{brief(columns.dimensions)}",
        1,
    )


def _split_header(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader([line], delimiter), [])
    except csv.Error:
        return []


def _starts_spaced_table(lines: list[str], index: int, width: int) -> bool:
    following = next((line for line in islice(lines, index + 1, None) if line.strip()), None)
    if following is None:
        return True
    cells = _split_header(following, " ")
    return len(cells) <= width and any(re.fullmatch(r"[-+]?\.?[0-9][^;]*", c) for c in cells)


def _lacking(headings: Collection[str], columns: Columns) -> str:
    if VALUE not in headings:
        return f"a column {VALUE!r}"
    missing = [name for name in columns.dimensions if name not in headings]
    return f"a column {ID!r}, or else {brief(missing)}" if missing and ID not in headings else ""


def _reader(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = [re.sub(r"^#\s+(?=\S)", "#", line.strip()).expandtabs(1) + "\n" for line in lines]
    else:  # strict parsing catches a stray quote, and would catch padding after a good one too
        padding = re.compile(rf'(?<=[^"{delimiter}\s]") +(?=[{delimiter}\r\n]|$)')
        lines = [padding.sub("", line) if '" ' in line else line for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = _reader(lines[start:], delimiter), start + 1
    try:
        for record in reader:
            if not all(map(is_blank, record)):
                yield line, record
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"a quote is left open, or a cell is too long ({error})", line) from None


def _csv_rows(lines: list[str], start: int, delimiter: str, columns: Columns) -> Iterator[Row]:
    header: list[str] = []
    positions: dict[str, int] = {}
    for line, record in _records(lines, start, delimiter):
        try:
            if not header or _is_header(record, positions, columns):  # joined files have several
                header, positions = record, columns.identify(record)
            elif not _is_remark(record, positions):
                _check_width(record, header, positions, delimiter)
                record += [""] * (len(header) - len(record))
                yield Row(line, {heading: record[place] for heading, place in positions.items()})
        except ValueError as error:
            raise InputError(error, line) from None


def _is_header(record: list[str], positions: dict[str, int], columns: Columns) -> bool:
    value = "".join(record[positions[VALUE] :][:1])
    if re.match(r"\s*[-+.]?[0-9]", value):
        return False
    return not _lacking({m for cell in record for m in columns.meanings(cell)}, columns)


def _is_remark(record: list[str], positions: dict[str, int]) -> bool:
    """Whether the row is a comment, a rule under the header, or words that hold no result."""
    first, alone = record[0].strip(), all(map(is_blank, record[1:]))
    if all(re.fullmatch(r"\s*(:?[-=]{3,}[-=+:]*)?\s*", cell) for cell in record):
        return True
    numeric_first = 0 in (positions.get(ID), positions[VALUE])
    if first.startswith("#") and not re.fullmatch(r"#([0-9]+|[A-Z/0]+[!?]?)", first):
        return alone or numeric_first
    return alone and positions[VALUE] != 0 and bool(re.fullmatch(r"```|[^\W\d][^0-9;\t|]*", first))


def _check_width(
    record: list[str], header: list[str], positions: dict[str, int], delimiter: str
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    named = max(place for place, cell in enumerate(header) if not is_blank(cell)) + 1
    beyond = not all(map(is_blank, record[len(header) :]))
    split = delimiter == "," and re.match(r"[0-9]+([eEdD]|$)", "".join(record[named:][:1]))
    if beyond or split:
        hint = "; a decimal comma needs quotes, or semicolons between cells" * (delimiter == ",")
        raise ValueError(f"{len(record)} cells, but the header names {named} columns{hint}")
    # Between spaces a blank cell leaves no trace, so only a row that ends early can be read.
    whole = (len(header), positions[VALUE], positions.get(FAILURE))
    if delimiter == " " and len(record) not in whole:
        raise ValueError(f"{len(record)} cells, but the header names {named} columns")
