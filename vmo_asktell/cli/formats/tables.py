"""Finding the rows of a results file, among its titles, headers and comments."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats import delimited
from vmo_asktell.cli.formats.columns import COMMENT_MARK, FAILURE, ID, Columns, Layout
from vmo_asktell.cli.formats.limits import MAX_CELLS, MAX_LINES, MAX_ROW_CELLS, check_count
from vmo_asktell.cli.formats.notices import Notice, Notices
from vmo_asktell.cli.formats.numerals import is_numeral
from vmo_asktell.cli.formats.objects import object_rows
from vmo_asktell.cli.formats.records import Quoted, Record, Row
from vmo_asktell.cli.formats.text import ZIP_START, InputError, decode, is_blank, line_at
from vmo_asktell.cli.formats.widths import fitted, result_places
from vmo_asktell.cli.formats.workbook import sheet_records

MAX_TITLE_LINES = 100
MAX_HEADER_START = 2**20  # characters; the search for a header is the slow part of reading

_JSON_START = re.compile(r"""(?<![^\r\n])[ \t]*+(\[\s*+)?\{\s*+["'}]""")
# pandas prints the name of its index on a line of its own.
_ID_BELOW_HEADER = re.compile(r"^  ( .*+\n)id *+(?=\r?\n)", re.MULTILINE)
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?[.,]?[0-9]")
_RULE = re.compile(r"(?:[\s:]*+[-=]{3}[-=+:]*+)++\s*|\s*```\w*\s*")
_UNIT = re.compile(r"\s*+(?:[^#*0-9]\D{0,20}[23]?\W?)?")
_WORDS = re.compile(r"[^\W\d][^0-9;\t|]*")
# What a spreadsheet shows in place of a number, in any language: #####, #DIV/0!, #WERT!, #N/A.
_SPREADSHEET_ERROR = re.compile(r"#++|#[0-9]++|#[^\s0-9.,+-]\S*+")


class Table(NamedTuple):
    """The rows of a results file, and its delimiter, which JSON and workbooks lack."""

    rows: list[Row]
    delimiter: str | None
    notices: Notices


class _Header(NamedTuple):
    line: int
    start: int  # in the text, or among a workbook's records
    delimiter: str
    layout: Layout


def read_table(data: bytes, columns: Columns) -> Table:
    """The rows of a results file. Its content decides the format, and its name does not."""
    notices = Notices()
    if data.startswith(ZIP_START):
        return Table(_sheet_rows(sheet_records(data, notices), columns, notices), None, notices)
    check_count(max(data.count(b"\n"), data.count(b"\r")), MAX_LINES, "lines")
    text = decode(data)
    if found := _ID_BELOW_HEADER.search(text, 0, MAX_HEADER_START):
        text = f"{text[: found.start()]}id{found[1]}{text[found.end() :]}"
    if not text.strip():
        raise InputError("it is empty")
    first_object = _JSON_START.search(text, 0, MAX_HEADER_START)
    end = MAX_HEADER_START if first_object is None else first_object.start()
    headers, unproven = _possible_headers(text, end, columns)
    if first_object and all(header.layout.lacking for header in headers):
        return Table(_json_rows(text, end, columns, notices), None, notices)
    text, header = _delimited_alike(text, _chosen([*headers, *unproven], columns))
    delimited.check_size(text, header.delimiter)
    records = delimited.records(text, header.delimiter, header.start, header.line)
    rows = _rows(records, header.delimiter, columns, notices)
    title = [
        Record(number, _split(line, header.delimiter))
        for number, _, line in delimited.lines(text[: header.start])
    ]
    _note_title(title, bool(rows), notices)
    return Table(rows, header.delimiter, notices)


def _sheet_rows(records: list[Record], columns: Columns, notices: Notices) -> list[Row]:
    first = enumerate(records[: MAX_TITLE_LINES + 1])
    try:
        header = _chosen(
            (_Header(r.line, i, "", columns.layout(r.cells)) for i, r in first), columns
        )
    except InputError as error:
        raise InputError(f"{error}. Only the first sheet of a workbook is read") from None
    rows = _rows(records[header.start :], None, columns, notices)
    _note_title(records[: header.start], bool(rows), notices)
    return rows


def _json_rows(text: str, start: int, columns: Columns, notices: Notices) -> list[Row]:
    title = text[:start]
    if "{" in title:  # no title, then, but a result in a form that would be passed over
        raise InputError("expected a JSON object alone", line_at(title, title.index("{")))
    _note_title([Record(n, [line]) for n, _, line in delimited.lines(title)], True, notices)
    rows = list(object_rows(text[start:], line_at(title, start), columns, notices))
    if columns.objectives and not any(result_places(row.layout, columns) for row in rows):
        raise InputError(f"no object has the key {columns.outputs[0]!r}", rows[0].line)
    return rows


def _possible_headers(text: str, end: int, columns: Columns) -> tuple[list[_Header], list[_Header]]:
    """The best reading of each line, down to the first that names enough columns.

    Any title splits at spaces, so those that the next line does not bear out are listed apart.
    """
    headers: list[_Header] = []
    unproven: list[_Header] = []
    written = (found for found in delimited.lines(text) if found[2].strip(",;\t "))
    for line, start, _ in islice(written, MAX_TITLE_LINES + 1):
        if start >= end:
            break
        readings: list[_Header] = []
        for delimiter in delimited.DELIMITERS:
            records = delimited.records(text, delimiter, start, line)
            try:
                cells = next(records, Record(line, [])).cells
                header = _Header(line, start, delimiter, _layout(cells, delimiter, columns))
                doubted = delimiter == " " and not header.layout.lacking
                (unproven if doubted and not _go_on(records) else readings).append(header)
            except delimited.OpenQuoteError:
                continue
        if readings:
            headers.append(max(readings, key=_merit))
            if not headers[-1].layout.lacking:
                break
    return headers, unproven


def _merit(header: _Header) -> tuple[bool, int]:
    return not header.layout.lacking, len(header.layout.places) + len(header.layout.residuals)


def _go_on(records: Iterator[Record]) -> bool:
    """Whether the next record that is no comment or rule has a number between spaces."""
    for record in islice(records, MAX_TITLE_LINES):
        if not (COMMENT_MARK.match(record.text) or _RULE.fullmatch(record.text)):
            starts = (_STARTS_AS_NUMBER.match(cell) and ";" not in cell for cell in record.cells)
            return len(record.cells) > 1 and any(starts)
    return True


def _chosen(headers: Iterable[_Header], columns: Columns) -> _Header:
    """The first that names enough columns. Without one, the error tells of the nearest."""
    nearest = None
    for header in headers:
        if not header.layout.lacking:
            return header
        if _merit(header) > (_merit(nearest) if nearest else (False, 0)):
            nearest = header
    if nearest:
        raise InputError(f"the header lacks {nearest.layout.lacking}", nearest.line)
    names = brief(columns.dimensions)
    if columns.objectives:
        results = ", ".join(map(repr, columns.outputs))
        names = f"{results} and {ID!r}, or {results} and {names}"
    raise InputError(f"found no header; expected the columns {names}", 1)


def _delimited_alike(text: str, header: _Header) -> tuple[str, _Header]:
    """Give a header that is a comment the delimiter of its rows, which `savetxt` does not."""
    if not COMMENT_MARK.match(text, header.start):
        return text, header
    top, *below = (line for _, _, line in islice(delimited.lines(text[header.start :]), 2))
    if below and len(_split(below[0], header.delimiter)) == 1:
        for other in delimited.DELIMITERS:
            cells = _split(below[0], other)
            if len(cells) == len(header.layout.written) and any(map(is_numeral, cells)):
                text = text[: header.start] + text[header.start :].replace(
                    top, other.join(header.layout.written), 1
                )
                return text, header._replace(delimiter=other)
    return text, header


def _split(line: str, delimiter: str) -> list[str]:
    return line.split(delimiter.strip(" ") or None, MAX_ROW_CELLS)


def _layout(cells: list[str], delimiter: str | None, columns: Columns) -> Layout:
    if delimiter == " " and cells and not any(map(str.isalnum, cells[0])):
        if len(cells) > 1 and cells[1].endswith(":") and not columns.meanings(cells[1]):
            return columns.layout(cells[2:])  # as in "% columns: id value"
        cells = cells if columns.meanings(cells[0]) or isinstance(cells[0], Quoted) else cells[1:]
    return columns.layout(cells)


def _note_title(title: list[Record], has_rows: bool, notices: Notices) -> None:
    for line, cells, _ in title:
        if not has_rows and len(cells) > 1 and all(map(is_numeral, (cells[0], cells[-1]))):
            raise InputError("this looks like a result, but it stands above the header", line)
        if not _is_ornament(cells):
            notices.add(Notice.TITLE, line)


def _rows(
    records: Iterable[Record], delimiter: str | None, columns: Columns, notices: Notices
) -> list[Row]:
    sections: list[tuple[Record, Layout, list[Record]]] = []  # joined files have several
    numeric: list[int] = []  # the places of the id and the result
    for record in records:
        cells = record.cells
        # Nearly every record is a result, which a number in one of these places shows.
        usual = any(_STARTS_AS_NUMBER.match(cells[p]) for p in numeric if p < len(cells))
        if not usual and _is_ornament(cells):
            continue
        if not usual and not (layout := _layout(cells, delimiter, columns)).lacking:
            if layout.fault:
                raise InputError(layout.fault, record.line)
            sections.append((record, layout, []))
            numeric = result_places(layout, columns)
            numeric += [layout.places[ID]] if ID in layout.places else []
            continue
        _, layout, body = sections[-1]
        if _is_comment(record, layout, delimiter, columns) or (
            not usual and _is_words(record, layout, columns)
        ):
            notices.add(Notice.REMARK, record.line)
        elif not (usual or body) and _are_units(cells, layout, columns):
            notices.add(Notice.UNITS, record.line)
        else:
            body.append(record)
            if delimiter:
                _note_quoted_rows(record, layout, delimiter, notices)
    # Short rows are filled up to the header's width.
    check_count(sum(len(top.cells) * len(body) for top, _, body in sections), MAX_CELLS, "cells")
    return [row for part in sections for row in fitted(*part, delimiter, columns, notices)]


def _is_ornament(cells: list[str]) -> bool:
    """Whether a record is blank, a rule, or the fence around a block of code."""
    return all(is_blank(cell) or _RULE.fullmatch(cell) for cell in cells)


def _is_words(record: Record, layout: Layout, columns: Columns) -> bool:
    """Whether a record is one cell of words, in a column where no result could stand."""
    places = result_places(layout, columns)
    first, *rest = record.cells
    is_alone = bool(_WORDS.fullmatch(first.strip())) and all(map(is_blank, rest))
    return is_alone and bool(places) and 0 not in places


def _is_comment(record: Record, layout: Layout, delimiter: str | None, columns: Columns) -> bool:
    """Whether a record starts with the mark of a comment, and that is no cell of a result."""
    if not COMMENT_MARK.match(first := record.cells[0].strip()):
        return False
    rest = record.cells[1:]
    if any(isinstance(cell, Quoted) and re.search("[\r\n]", cell) for cell in rest):
        return False  # a stray quote has run on over other rows
    heading = layout.first_heading
    if delimiter == " " and first in ("#", "##", "%", "%%", "!", "//"):
        return heading not in columns.labels
    if _SPREADSHEET_ERROR.fullmatch(first):
        is_shouted = first.strip("#") != "" and first == first.upper()
        if is_shouted or any(cell.startswith("#") or is_numeral(cell) for cell in rest):
            return False
    return heading not in (None, FAILURE, *columns.labels) or all(map(is_blank, rest))


def _are_units(cells: list[str], layout: Layout, columns: Columns) -> bool:
    """Whether the first record under a header has only words, even for its id or its point."""
    numeric = {h: place for h, place in layout.places.items() if h not in columns.labels}
    if len(cells) == 1 or numeric.keys().isdisjoint([ID, *columns.dimensions]):
        return False
    return all(_UNIT.fullmatch(cell) and not is_numeral(cell) for cell in cells)


def _note_quoted_rows(record: Record, layout: Layout, delimiter: str, notices: Notices) -> None:
    """Two ditto marks make one valid cell of all that lies between them."""
    for place, cell in enumerate(record.cells):
        if isinstance(cell, Quoted) and "\n" in cell and place not in layout.places.values():
            for number, _, line in islice(delimited.lines(cell), 1, None):
                if _STARTS_AS_NUMBER.match(line) and delimiter in line:
                    notices.add(Notice.QUOTED, record.line + number - 1)
