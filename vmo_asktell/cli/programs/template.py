"""What `run` says to a program, and what it makes of the answer."""

import json
import math
import re
from difflib import get_close_matches

from vmo_asktell._checks import brief
from vmo_asktell.cli.console import UsageError, counted
from vmo_asktell.cli.formats.cells import plain
from vmo_asktell.cli.formats.columns import ID, VALUE, Columns
from vmo_asktell.cli.formats.outcomes import Outcome, read_outcome, uniform_notation
from vmo_asktell.cli.formats.text import folded
from vmo_asktell.cli.study_access import Point


class Template:
    """A program and its arguments, with placeholders.

    Braces are common in scripts and in JSON, so only those around a name are special. Those
    around any other single word are refused: a typing slip would spoil every evaluation.
    """

    def __init__(self, words: list[str], columns: Columns) -> None:
        names = columns.space.dimension_names
        # The positions in (id, *values). A dimension's own name goes before all else.
        self._places = {ID: 0}
        for spelling in (columns.dimensions, names):
            self._places |= {name: place for place, name in enumerate(spelling, 1)}
        known = "|".join(map(re.escape, self._places))
        self._braces = re.compile(
            rf"\$\{{\w+\}}|\{{\{{(?P<literal>[^{{}}]*)\}}\}}"
            rf"|\{{(?:(?P<name>{known})|(?P<other>[^{{}}]*))\}}"
        )
        self._words = words
        found = [match for word in words for match in self._braces.finditer(word)]
        for match in found:
            if match["other"]:
                self._check_literal(match["other"])
        used = {self._places[match["name"]] for match in found if match["name"]}
        self.unused = [name for place, name in enumerate(names, 1) if place not in used]

    def fill(self, point: Point) -> list[str]:
        """The arguments for a point. A value is never searched for placeholders in its turn."""
        values = [point.id, *point.values]

        def replace(match: re.Match[str]) -> str:
            if match["name"]:
                return plain(values[self._places[match["name"]]])
            return match[0] if match["literal"] is None else match[0][1:-1]

        return [self._braces.sub(replace, word) for word in self._words]

    def _check_literal(self, text: str) -> None:
        names = {folded(name): name for name in self._places}
        formatted = re.fullmatch(r"(.*?)(![rs]|:[-+<>#0-9.]*[defgs])", text)
        stem = folded(formatted[1] if formatted else text)
        if stem in names or re.fullmatch(r"[^\W\d][\w.-]*", text):
            close = get_close_matches(stem, names, n=1)
            hint = f"did you mean {{{names[close[0]]}}}?" if close else None
            raise UsageError(
                f"unknown placeholder {{{text}}}: "
                f"{hint or f'the names are {brief(list(self._places))}.'} "
                f"For the braces themselves, write {{{{{text}}}}}"
            )


def read_answer(line: str, columns: Columns) -> Outcome:
    """A program's last line: the value and then any constraints, or a JSON object of them."""
    if not line:
        return Outcome(math.nan, reason="it printed nothing")
    try:
        outcome = read_outcome(_cells(line, columns), columns, uniform_notation())
    except (ValueError, RecursionError) as error:
        return Outcome(math.nan, reason=f"unreadable last line {brief(line)}: {error}")
    if outcome.failed and not outcome.reason:
        return outcome._replace(reason=f"it printed {brief(line)}")
    return outcome


def _cells(line: str, columns: Columns) -> dict[str, object]:
    if line.startswith("{"):
        record = json.loads(line)
        values = list(record.values())
        return {heading: values[place] for heading, place in columns.identify(record).items()}
    headings = [VALUE, *columns.constraints]
    cells = re.split(r"\s*;\s*|\s*,\s+|\s+", line)
    if len(cells) == 1 and columns.constraints:
        cells = line.split(",")
    if len(cells) > len(headings):
        raise ValueError(f"expected {counted(len(headings), 'number')}")
    return dict(zip(headings, cells, strict=False))
