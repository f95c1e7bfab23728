"""The cells that stand for categories: as they are written, and as other programs rewrite them."""

import json
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.cells import guarded, jsonable, plain
from vmo_asktell.cli.formats.numerals import PLAIN_NUMBER, Notation, is_missing, read_number
from vmo_asktell.cli.formats.text import folded, trimmed
from vmo_asktell.space.rounding import ROUNDING

# A spreadsheet writes a boolean in its user's language, and R and Fortran by its initial.
_BOOLEANS = (
    "true/false t/f .true./.false. .t./.f. yes/no y/n on/off wahr/falsch vrai/faux vero/falso "
    "verdadero/falso verdadeiro/falso waar/onwaar sant/falskt sand/falsk sann/usann tosi/epätosi "
    "prawda/fałsz pravda/nepravda igaz/hamis doğru/yanliş истина/ложь"
)
_TRUTH = {
    word: truth
    for pair in _BOOLEANS.split()
    for word, truth in zip(pair.split("/"), ("true", "false"), strict=True)
}
_TRUTH_OF_NUMBER = {1.0: "true", 0.0: "false"}


class Spelling(Enum):
    """How a file writes text."""

    GUARDED = auto()  # as `ask` does, behind an apostrophe where a spreadsheet needs one
    BARE = auto()  # as pandas does
    JSON = auto()


class UnlistedError(ValueError):
    """A cell that stands for none of its dimension's categories."""


class Labels:
    """The CSV cells that stand for one dimension's categories."""

    def __init__(self, categories: Sequence[Any]) -> None:
        self.categories = categories
        self.cells = [guarded(plain(category)) for category in categories]
        others = {c for c, v in zip(self.cells, categories, strict=True) if not isinstance(v, str)}
        for position, category in enumerate(categories):
            if isinstance(category, str) and self.cells[position] in others:
                self.cells[position] = f"'{self.cells[position]}"  # "1" beside 1

    def positions(self, cell: Any, notation: Notation, spelling: Spelling) -> list[int]:
        """The categories that a cell stands for: several if it has lost what told them apart.

        The list is empty for a cell that says nothing.
        """
        if spelling is Spelling.JSON and (found := self._index["json"].get(json.dumps(cell))):
            return found
        text = plain(cell)
        if spelling is Spelling.BARE and (found := self._index["bare"].get(text)):
            return found
        cells, names, alike = (self._index[form] for form in ("cell", "name", "folded"))
        bare = trimmed(text).removeprefix("'")
        found = cells.get(text) or cells.get(trimmed(text)) or names.get(text) or names.get(bare)
        if found or not trimmed(text):
            return found or []
        found = self._same_number(cell, notation) or alike.get(folded(bare))
        if not found and folded(bare) in _TRUTH:
            found = alike.get(_TRUTH[folded(bare)])
        if found or cell is None or is_missing(cell):
            return found or self.absent
        raise UnlistedError(f"expected one of {brief(list(self.categories))}, got {brief(cell)}")

    @cached_property
    def absent(self) -> list[int]:
        """The position of None, if it is listed, which other programs write as an empty cell."""
        return [position for position, category in enumerate(self.categories) if category is None]

    @cached_property
    def _index(self) -> dict[str, dict[str, list[int]]]:
        """For each way of writing the categories, their positions by text."""
        forms = {
            "cell": self.cells,
            "json": [json.dumps(jsonable(category)) for category in self.categories],
            "bare": ["" if category is None else str(category) for category in self.categories],
            "name": [plain(category) for category in self.categories],
            "folded": [folded(plain(category)) for category in self.categories],
        }
        index: dict[str, dict[str, list[int]]] = {form: defaultdict(list) for form in forms}
        for form, texts in forms.items():
            for position, text in enumerate(texts):
                index[form][text].append(position)
        return index

    @cached_property
    def _numbers(self) -> tuple[list[float], dict[float, list[int]]]:
        """The numbers among the categories, in order, and the positions of each."""
        positions: dict[float, list[int]] = defaultdict(list)
        for position, name in enumerate(map(plain, self.categories)):
            if PLAIN_NUMBER.fullmatch(name):
                positions[float(name)].append(position)
        return sorted(positions), positions

    def _same_number(self, cell: Any, notation: Notation) -> list[int] | None:
        """A spreadsheet turns "007" into 7 and 0.5 into 0,50, and MATLAB turns true into 1."""
        try:
            number = read_number(cell, notation).value
        except ValueError:
            return None
        ordered, positions = self._numbers
        above = bisect(ordered, number)
        for near in sorted(ordered[max(above - 1, 0) : above + 1], key=lambda n: abs(n - number)):
            if math.isclose(near, number, rel_tol=ROUNDING):
                return positions[near]
        return self._index["folded"].get(_TRUTH_OF_NUMBER[number]) if number in (0, 1) else None
