"""Recognising the rows that a spreadsheet's user adds to sum up the results."""

import re
from collections import Counter
from collections.abc import Iterator

from vmo_asktell.cli.formats.columns import ID, Layout
from vmo_asktell.cli.formats.labels import Spelling
from vmo_asktell.cli.formats.numerals import is_missing, is_numeral
from vmo_asktell.cli.formats.records import Row
from vmo_asktell.cli.formats.text import folded, is_blank

_WORDS = re.compile(
    r"(grand |sub)?(average|avg|mean|median|totals?|sum|count|min|max|minimum|maximum|std|sd|"
    r"stdev|std\.? ?dev|standard deviation|variance|[0-9]+ ?%|mittelwert|durchschnitt|summe|"
    r"gesamt|ergebnis|moyenne|somme|promedio|m[eé]dia|suma|soma|somma|totale|gemiddelde|totaal|"
    r"среднее|итого|平均|合計|合计)[.:]?"
)


def labelled_summaries(rows: list[Row]) -> Iterator[Row]:
    """The rows whose label sets them apart."""
    start = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end].layout is not rows[start].layout:
            if rows[start].layout.spelling is not Spelling.JSON:
                yield from _in_section(rows[start:end], rows[start].layout)
            start = end


def has_id(row: Row) -> bool:
    """Whether anything is written under the heading of the id."""
    cell = row.record[row.layout.places[ID]] if ID in row.layout.places else None
    return not (cell is None or is_blank(cell) or is_missing(cell))


def has_own_label(row: Row, rows: list[Row]) -> bool:
    """Whether a row has words, in a column that is not the study's, that no other row has."""
    others = [other for other in rows if other is not row and other.layout is row.layout]
    return any(
        isinstance(cell := row.record[place], str)
        and not (is_blank(cell) or any(map(str.isdigit, cell)))
        and all(other.record[place] != cell for other in others)
        for place in _spare_places(row.layout)
    )


def _spare_places(layout: Layout) -> list[int]:
    known = {*layout.places.values(), *layout.residuals, layout.status}
    return [place for place in range(len(layout.written)) if place not in known]


def _in_section(rows: list[Row], layout: Layout) -> Iterator[Row]:
    first_known = min([*layout.places.values(), *layout.residuals])
    any_id = any(map(has_id, rows))
    if any_id:  # a label may stand in place of the id
        ids = ((row, row.record[layout.places[ID]]) for row in rows)
        yield from (row for row, cell in ids if not cell.isdigit() and _is_word(cell))
    for place in _spare_places(layout):
        cells = [row.record[place] for row in rows]
        # A label that comes again is a setting or a remark, such as the "mean" of a filter.
        labels = Counter(cell for cell in cells if not is_blank(cell) and not is_numeral(cell))
        in_margin = place < first_known and cells[0] not in labels
        is_index = in_margin and (is_blank(layout.written[place]) or not is_blank(cells[0]))
        for row, cell in zip(rows, cells, strict=True):
            if labels[cell] != 1:
                continue
            is_word = _is_word(cell)
            is_set_apart = not any(map(str.isdigit, cell)) and (in_margin if any_id else is_index)
            if has_id(row):
                is_summary = is_word and in_margin
            else:
                is_summary = is_set_apart or (is_word and (any_id or not _is_word(cells[0])))
            if is_summary:
                yield row


def _is_word(cell: str) -> bool:
    return bool(_WORDS.fullmatch(folded(cell)))
