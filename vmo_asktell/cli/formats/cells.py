"""Writing values as text that no spreadsheet takes for a formula."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

from vmo_asktell.cli.formats.numerals import PLAIN_NUMBER

_ACTIVE = re.compile("[-=+@'\\s\ufeff\uff0b\uff0d\uff1d\uff20]")  # with the full-width forms
# What UTF-8 cannot hold, or a reader takes for a sign of another encoding, is spelt out.
_UNWRITABLE = re.compile("[\0\ud800-\udfff]|(?<=[\r\n])\ufeff")
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


def plain(value: Any) -> str:
    """A value as a program receives it. Floats keep every digit."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def guarded(text: str) -> str:
    """`text`, behind the apostrophe that marks text in a spreadsheet if it needs one."""
    text = _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    return f"'{text}" if _ACTIVE.match(text) and not PLAIN_NUMBER.fullmatch(text) else text


def csv_line(cells: Iterable[str]) -> str:
    """A row of CSV. Semicolons and tabs are quoted too, as a spreadsheet may split at them."""
    return ",".join(
        '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
        for cell in cells
    )


def json_line(record: dict[str, Any]) -> str:
    """A line of strict JSON."""
    return json.dumps(jsonable(record), allow_nan=False)


def jsonable(value: Any) -> Any:
    """A value as strict JSON can hold it."""
    if isinstance(value, dict):
        return {plain(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else plain(value)
    return value if value is None or isinstance(value, str | int) else plain(value)
