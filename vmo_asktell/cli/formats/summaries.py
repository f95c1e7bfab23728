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
    """The rows whose label, in a column that is not the study's, sets them apart."""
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


def _in_section(rows: list[Row], layout: Layout) -> Iterator[Row]:
    known = {*layout.places.values(), *layout.residuals, layout.status}
    leading = min(place for place in known if place is not None)
    any_id = any(map(has_id, rows))
    found: dict[int, Row] = {}
    for place in (place for place in range(len(layout.written)) if place not in known):
        cells = [row.record[place] for row in rows]
        labels = Counter(cell for cell in cells if not is_blank(cell) and not is_numeral(cell))
        numbered = sum(not is_blank(cell) for cell in cells) > labels.total()
        # A column of names or settings may hold "mean" or "max" too, but then in most rows.
        is_margin = not labels.keys() & cells[:1] or not _WORDS.fullmatch(folded(cells[0]))
        is_index = place < leading and cells[0] not in labels
        for row, cell in zip(rows, cells, strict=True):
            if labels[cell] != 1:
                continue
            is_word = bool(_WORDS.fullmatch(folded(cell)))
            if has_id(row):
                is_summary = is_word and is_index and row is not rows[0]
            elif any_id:
                is_summary = is_word or is_index
            else:
                unnamed = numbered or is_blank(layout.written[place])
                is_summary = (is_word and is_margin) or (is_index and unnamed)
            if is_summary:
                found[row.line] = row
    return iter(found.values())
