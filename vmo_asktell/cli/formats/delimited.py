"""Splitting text at a delimiter.

The csv module cannot tell which cells were quoted, which is how R marks a row's name, and cannot
allow spaces around quotes without taking them from every other cell too.
"""

import re
from collections.abc import Iterator

import numpy as np

from vmo_asktell.cli.formats.limits import MAX_CELLS, MAX_ROW_CELLS, MAX_ROW_LENGTH, check_count
from vmo_asktell.cli.formats.records import Quoted, Record
from vmo_asktell.cli.formats.text import InputError, line_at

DELIMITERS = (",", ";", "\t", "|", " ")  # the last stands for any run of spaces and tabs

_LINE = re.compile(r"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_IN_QUOTES = r'"((?:[^"]++|"")*+)"'
_LINE_END = r"(\r\n?|\n|\Z)"
# The groups are a quoted cell, a plain cell, and the line end after the last cell.
_CELLS = {
    d: re.compile(rf'(?: *+{_IN_QUOTES} *+|(?! *+")([^{d}\r\n]*+))(?:{_LINE_END}|[{d}])')
    for d in DELIMITERS[:-1]
}
_CELLS[" "] = re.compile(
    rf'[ \t]*+(?:{_IN_QUOTES}(?![^ \t\r\n])|(?!")([^ \t\r\n]++))[ \t]*+{_LINE_END}?'
)
_WORD = re.compile(r"[^ \t]+")


class OpenQuoteError(InputError):
    """A cell that starts with a quote and does not end with one."""


def lines(text: str) -> Iterator[tuple[int, int, str]]:
    """The number of each line, where it starts, and its text."""
    for number, found in enumerate(_LINE.finditer(text), 1):
        yield number, found.start(), found[1]


def check_size(text: str, delimiter: str) -> None:
    """Refuse text with too many cells, before any time is spent on them."""
    if len(text) <= MAX_CELLS:
        return
    if delimiter == " ":
        filled = np.frombuffer(text.encode(errors="replace"), np.uint8) > ord(" ")
        count = int(np.count_nonzero(filled[1:] > filled[:-1]))
    else:
        count = text.count(delimiter) + line_at(text, len(text)) - 1
    check_count(count, MAX_CELLS, "cells")


def records(text: str, delimiter: str, start: int = 0, line: int = 1) -> Iterator[Record]:
    """The records from a position, which is on that line, to the end. Empty lines have none."""
    while start < len(text) and (found := _LINE.match(text, start, start + MAX_ROW_LENGTH + 2)):
        written, end, n_lines = found[1], found.end(), 1
        check_count(len(written), MAX_ROW_LENGTH, "characters", line)
        if '"' in written:
            cells, end = _quoted_cells(text, delimiter, start, line)
            n_lines = line_at(text[start:end], end - start) - 1
        elif delimiter == " ":
            cells = _WORD.findall(written)
        else:
            cells = written.split(delimiter, MAX_ROW_CELLS)
        check_count(len(cells), MAX_ROW_CELLS, "cells", line)
        if written.strip():
            yield Record(line, cells, written if delimiter == " " else "")
        start, line = end, line + n_lines


def _quoted_cells(text: str, delimiter: str, start: int, line: int) -> tuple[list[str], int]:
    cells: list[str] = []
    position = start
    while len(cells) <= MAX_ROW_CELLS:
        if not (found := _CELLS[delimiter].match(text, position)):
            raise OpenQuoteError("a quote is left open, or text follows a closing one", line)
        position = found.end()
        check_count(position - start, MAX_ROW_LENGTH, "characters", line)
        cells.append(found[2] if found[1] is None else Quoted(found[1].replace('""', '"')))
        if found[3] is not None:
            break
    return cells, position
