"""Putting each cell under its heading, where rows and header differ in width.

A row with a cell too many may start with its name, as R and pandas write it, or end with a spare
delimiter, or have a number split in two. Each reading needs evidence, or the row is refused.
"""

import re
from itertools import pairwise

from vmo_asktell.cli.formats.columns import COMMENT_MARK, FAILURE, ID, Columns, Layout
from vmo_asktell.cli.formats.notices import Notice, Notices
from vmo_asktell.cli.formats.numerals import is_numeral
from vmo_asktell.cli.formats.records import Quoted, Record, Row
from vmo_asktell.cli.formats.text import InputError, is_blank

_WHOLE = re.compile(r"\s*[-+]?[0-9]+(\.0*)?\s*")
_SECOND_HALF = re.compile(r"[0-9]+([eEdD]|$)|[0-9]{3}\.")  # of a number that has a comma
_LEADING_NAME = re.compile(r"\S+ +")


def fitted(
    header: Record,
    layout: Layout,
    body: list[Record],
    delimiter: str | None,
    columns: Columns,
    notices: Notices,
) -> list[Row]:
    """The records under one header, as rows of its width. A workbook has no delimiter."""
    width = len(layout.written)
    if delimiter == " " and (rows := _aligned(header, layout, body, columns)):
        return rows
    if delimiter and _has_row_names(body, layout, delimiter, columns):
        for record in body:
            notices.add(Notice.ROW_NAMES, record.line)
            del record.cells[0]
    elif delimiter:
        _check_shift(body, layout, columns)
        named = max(place for place, cell in enumerate(layout.written) if not is_blank(cell)) + 1
        for record in body:
            _check_width(record, layout, named, delimiter, columns, notices)
    for record in body:
        record.cells.extend([""] * (width - len(record.cells)))
    return [Row(record.line, record.cells, layout) for record in body]


def result_places(layout: Layout, columns: Columns) -> list[int]:
    """The columns in which a row's outcome starts."""
    headings = [*columns.objectives, *columns.outputs[:1]]
    return [layout.places[h] for h in headings if h in layout.places] + layout.residuals[:1]


def _aligned(header: Record, layout: Layout, body: list[Record], columns: Columns) -> list[Row]:
    """The rows, if every cell ends where its heading does, as pandas and R print a table.

    Only its place then shows a blank cell, a cell with spaces in it, or a row's name.
    """
    texts = [record.text.rstrip() for record in body]
    if COMMENT_MARK.match(header.text) or any(re.search('["\t]', text) for text in texts):
        return []
    ends = [found.end() for found in re.finditer(r"\S+", header.text)]
    if max(map(len, texts), default=0) > ends[-1]:
        return []
    # A cell that runs under the space in a heading shows that the heading has several words.
    edges = [end for end in ends if all(text[end : end + 1] in " " for text in texts)]
    spans = list(pairwise([0, *edges]))
    own = columns.layout([header.text[start:end].strip() for start, end in spans])
    if own.fault or not own.places.keys() >= layout.places.keys():
        return []
    table = [[text[start:end] for start, end in spans] for text in (f"{t} " for t in texts)]
    if header.text.startswith(" ") and _start_with_names([c[0] for c in table], own, columns):
        for cells in table:
            cells[0] = _LEADING_NAME.sub("", cells[0], 1)
    if any(cell.endswith(" ") and cell.strip() for cells in table for cell in cells[1:]):
        return []
    # Short cells may line up by chance, several under one heading.
    numeric = [p for h, p in own.places.items() if h != FAILURE and h not in columns.labels]
    if any(" " in c[p].strip() and not is_numeral(c[p]) for c in table for p in numeric):
        return []
    return [
        Row(record.line, [cell.strip() for cell in cells], own)
        for record, cells in zip(body, table, strict=True)
    ]


def _start_with_names(cells: list[str], layout: Layout, columns: Columns) -> bool:
    """Whether the cells under the first heading each hold the row's name as well."""
    if not all(map(_LEADING_NAME.match, cells)):
        return False
    first = layout.first_heading
    if first in columns.labels:  # a category may have several words
        return all(_WHOLE.match(cell) for cell in cells)
    return first is None or any(len(cell.split()) > 1 for cell in cells)


def _has_row_names(body: list[Record], layout: Layout, delimiter: str, columns: Columns) -> bool:
    rows = [record.cells for record in body]
    if not rows or any(len(cells) != len(layout.written) + 1 for cells in rows):
        return False
    names = [cells[0].strip() for cells in rows]
    if len(set(names)) < len(names) or not all(_fits(c[1:], layout, columns) for c in rows):
        return False
    quoted = all(isinstance(c[0], Quoted) and not _are_all_quoted(c) for c in rows)
    if quoted and all(map(str.isdigit, names)):  # R quotes a row's number, and no other number
        return True
    if all(is_blank(cells[-1]) and not isinstance(cells[-1], Quoted) for cells in rows):
        return False
    if delimiter == "," and not quoted and any(_may_be_split(cells[1:]) for cells in rows):
        return False
    first = layout.first_heading
    if first not in (None, FAILURE, *columns.labels) and not any(map(is_numeral, names)):
        return True
    counting = [str(number) for number in range(len(rows) + 1)]
    # Ids count from 0 as well, so under that heading it takes the ids beside them too.
    repeated = len(rows) > 1 and names == [cells[1].strip() for cells in rows]
    from_zero = names == counting[:-1] and (first != ID or repeated)
    return quoted or from_zero or names == counting[1:]


def _check_shift(body: list[Record], layout: Layout, columns: Columns) -> None:
    """Refuse rows that make as much sense one column further left or right."""
    width = len(layout.written)
    wide = [record for record in body if len(record.cells) == width + 1]
    if len(wide) < len(body):  # then only R's quotes speak for names
        wide = [record for record in wide if isinstance(record.cells[0], Quoted)]
    places = result_places(layout, columns)

    def may_have_name(cells: list[str]) -> bool:
        filled = not all(is_blank(cells[place + 1]) for place in places)
        return filled and cells[0].strip().isdigit() and _fits(cells[1:], layout, columns)

    if wide and all(is_blank(r.cells[-1]) and may_have_name(r.cells) for r in wide):
        cause = (
            f"{width + 1} cells, but the header has {width}. If the first is the row's name, start "
            "the header with a delimiter, and else end it with one"
        )
        raise InputError(cause, wide[0].line)
    if body and is_blank(layout.written[0]) and all(len(r.cells) == width - 1 for r in body):
        cause = f"{width - 1} cells, but the header has {width}, of which the first is blank"
        raise InputError(cause, body[0].line)


def _check_width(
    record: Record, layout: Layout, named: int, delimiter: str, columns: Columns, notices: Notices
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    cells, width = record.cells, len(layout.written)
    if len(cells) == named:
        return
    cause = f"{len(cells)} cells, but the header names {named} columns"
    beyond = not all(map(is_blank, cells[width:]))
    if delimiter == "," and (beyond or _may_be_split(["0", *cells[named : named + 1]])):
        hint = "a decimal comma needs quotes, or semicolons between cells"
        raise InputError(f"{cause}; {hint}", record.line)
    if beyond:
        raise InputError(f"{cause}; give every column a heading", record.line)
    if len(cells) < named:
        no_result = len(cells) <= min(result_places(layout, columns), default=-1)
        # Between spaces a blank cell leaves no trace, so only a row that ends early can be read.
        ends_early = len(cells) in (layout.places.get(FAILURE), *result_places(layout, columns)[:1])
        if delimiter == " " and not ends_early:
            raise InputError(cause, record.line)
        if not (no_result or len(cells) == layout.places.get(FAILURE) == named - 1):
            notices.add(Notice.SHORT, record.line)


def _fits(cells: list[str], layout: Layout, columns: Columns) -> bool:
    """Whether cells of the header's width have a whole id and numbers for a result."""
    id_ = cells[layout.places[ID]] if ID in layout.places else ""
    results = [cells[place] for place in result_places(layout, columns)]
    has_id = is_blank(id_) or id_ == "NA" or _WHOLE.fullmatch(id_)
    return bool(has_id) and all(is_blank(cell) or is_numeral(cell) for cell in results)


def _are_all_quoted(cells: list[str]) -> bool:
    return all(isinstance(cell, Quoted) or not cell for cell in cells[1:]) and any(cells[1:])


def _may_be_split(cells: list[str]) -> bool:
    return any(_WHOLE.fullmatch(a) and _SECOND_HALF.match(b) for a, b in pairwise(cells))
