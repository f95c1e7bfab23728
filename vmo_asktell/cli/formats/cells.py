"""Writing values as text that no spreadsheet takes for a formula, and recognising them again."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.numerals import Notation, read_number
from vmo_asktell.cli.formats.text import folded, trimmed
from vmo_asktell.space.dimensions import is_number
from vmo_asktell.space.rounding import ROUNDING

_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_ACTIVE = re.compile("[-=+@'\\s\ufeff\uff0b\uff0d\uff1d\uff20]")  # with the full-width forms
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


def plain(value: Any) -> str:
    """A value as a program receives it. Floats keep every digit."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def guarded(text: str) -> str:
    """`text`, behind the apostrophe that marks text in a spreadsheet if it needs one."""
    return f"'{text}" if _ACTIVE.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def csv_line(cells: Iterable[str]) -> str:
    """A row of CSV. Semicolons and tabs are quoted too, as a spreadsheet may split at them."""
    return ",".join(
        '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
        for cell in cells
    )


def json_line(record: dict[str, Any]) -> str:
    """A line of strict JSON."""
    return json.dumps(_jsonable(record), allow_nan=False)


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {plain(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else plain(value)
    return value if value is None or isinstance(value, str | int) else plain(value)


class Labels:
    """The CSV cells that stand for one dimension's categories."""

    def __init__(self, categories: tuple[Any, ...]) -> None:
        self.categories = categories
        others = {guarded(plain(c)) for c in categories if not isinstance(c, str)}
        self.cells = [guarded(plain(category)) for category in categories]
        for position, category in enumerate(categories):
            if isinstance(category, str) and self.cells[position] in others:
                self.cells[position] = f"'{self.cells[position]}"  # "1" beside 1
        self._by_cell = {cell: position for position, cell in enumerate(self.cells)}
        self._by_json = {json.dumps(_jsonable(c)): i for i, c in enumerate(categories)}

    def positions(self, cell: Any, notation: Notation, from_json: bool) -> list[int]:
        """The categories that a cell stands for: several if it has lost what told them apart."""
        if from_json and (exact := self._by_json.get(json.dumps(cell))) is not None:
            return [exact]
        text = plain(cell)
        for form in (text, trimmed(text)):
            if form in self._by_cell:
                return [self._by_cell[form]]
        names = list(enumerate(map(plain, self.categories)))
        bare = trimmed(text).removeprefix("'")
        found = (
            [position for position, name in names if name in (text, bare)]
            or self._same_number(cell, notation)
            or [position for position, name in names if folded(name) == folded(bare)]
        )
        if not found:
            raise ValueError(f"expected one of {brief(list(self.categories))}, got {brief(cell)}")
        return found

    def _same_number(self, cell: Any, notation: Notation) -> list[int]:
        """A spreadsheet turns "007" into 7, and 0.5 into 0,50."""
        gaps = {}
        with suppress(ValueError):
            number = read_number(cell, notation).value
            for position, category in enumerate(self.categories):
                numeric = is_number(category) or _PLAIN_NUMBER.fullmatch(plain(category))
                if numeric and math.isclose(float(plain(category)), number, rel_tol=ROUNDING):
                    gaps[position] = abs(float(plain(category)) - number)
        return [position for position, gap in gaps.items() if gap == min(gaps.values())]
