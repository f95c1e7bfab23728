"""The cells of outputs that no goal needs, which may hold a number or any text.

A cell is read as a number only if nothing is lost by that. A text that could be mistaken is
written behind an apostrophe, as in a spreadsheet, and so comes back as it was.
"""

import json
import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from vmo_asktell.cli.formats.cells import guarded, plain
from vmo_asktell.cli.formats.numerals import (
    UNSTATED,
    Exact,
    NoNumberError,
    Notation,
    is_missing,
    is_numeral,
    read_number,
)
from vmo_asktell.cli.formats.text import trimmed
from vmo_asktell.inputs.outputs import MAX_TEXT, Output

_WORDS: dict[str, Output | None] = {
    "": None,
    "nan": None,
    "true": True,
    "false": False,
    "inf": math.inf,
    "-inf": -math.inf,
    "'-inf": -math.inf,
}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_CODE = re.compile(r"0[0-9]+")  # such as the lot 007, whose zeros matter
_DIGIT = re.compile(r"\d")
_CUT = " [...]"


@lru_cache(maxsize=4096, typed=True)  # equal cells then share one value, which saves much memory
def read_output(cell: str, notation: Notation = UNSTATED) -> Output | None:
    """The output in a cell of a table, or None if the cell is blank.

    Raises:
        AmbiguousNumberError: it is a number such as 1,234, which `notation` does not settle.
    """
    if cell.startswith("'") and cell.lower() not in _WORDS and _needs_mark(cell[1:]):
        return cell[1:]
    text = cell if isinstance(cell, Exact) else trimmed(cell)
    if text.lower() in _WORDS or is_missing(text):
        return _WORDS.get(text.lower())
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DIGIT.search(text) and not _CODE.fullmatch(text):
        with suppress(NoNumberError):
            if math.isfinite(number := read_number(text, notation).value):
                return number
    return text.replace("\r\n", "\n").replace("\r", "\n")


def json_output(value: Any) -> Output | None:
    """The output for a value from JSON. A list or an object is kept as its JSON text."""
    if isinstance(value, list | dict) or (isinstance(value, int) and value.bit_length() > 300):
        return json.dumps(value, ensure_ascii=False)
    scalar: Output | None = value
    return scalar


def shortened(output: Output) -> Output:
    """An output that a study can keep. A text that is too long ends with a mark that says so."""
    if isinstance(output, str) and len(output) > MAX_TEXT:
        return output[: MAX_TEXT - len(_CUT)] + _CUT
    return output


def output_cell(output: Output) -> str:
    """The CSV cell for an output, which no spreadsheet takes for a formula."""
    if not isinstance(output, str):
        return "" if output != output else guarded(plain(output))
    cell = guarded(output)
    return f"'{cell}" if output and _needs_mark(output) and not cell.startswith("'") else cell


def _needs_mark(text: str) -> bool:
    """Whether a text would be run by a spreadsheet, or be read as something other than itself."""
    return guarded(text) != text or is_numeral(text) or read_output(text) != text
