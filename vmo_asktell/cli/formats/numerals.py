"""Reading numbers as spreadsheets, Fortran and C print them."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.text import trimmed

_GROUPERS = "' \xa0\u2009\u202f\u2019"
# Typeset minus signs, and the full-width forms of East Asian keyboards.
_LOOKALIKES = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}
_EXPONENT = r"(?:[edq](?P<exponent>[+-]?[0-9]{1,5}))?"
_FORMS = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?[0-9])"
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPERS}][0-9]{{3}})+)"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?{_EXPONENT}",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][0-9]{3})")  # Fortran drops its E past 99
_INFINITE = re.compile(r"[+-]?(inf|infinity|\u221e|1\.#inf0*)", re.IGNORECASE)
_NAN = re.compile(r"[+-]?(nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)|none|null", re.IGNORECASE)


class Number(NamedTuple):
    """A number, and the size of a unit in the last place that was written."""

    value: float
    last_place: float = 0.0


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, whose mark may be a decimal one or stand for thousands."""


class Notation(NamedTuple):
    """Settles the numbers that can be read in two ways."""

    point: str | None = "."  # the decimal mark to assume for 1.234, or None to refuse it
    comma: str | None = None  # the same for 1,234
    only: str | None = None  # the one decimal mark that is allowed


UNSTATED = Notation()


def stated_notation(mark: str) -> Notation:
    """The notation of a user who has said which mark is the decimal one."""
    return Notation(mark, mark, mark)


def infer_notation(cells: Iterable[str], otherwise: Notation) -> Notation:
    """What the numbers that have only one reading say about the others, if there are any."""
    decimal, grouping = set(), set()
    for cell in map(_tidy, cells):
        marks = [mark for mark in ".," if mark in cell]
        if marks and not _EITHER.fullmatch(cell):
            for mark in (mark for mark, form in _FORMS.items() if form.fullmatch(cell)):
                decimal.add(mark)
                grouping.update(set(marks) - {mark})
    if not decimal:
        return otherwise
    if len(decimal) == 1 and grouping:
        return Notation(*[decimal.pop()] * 2)
    return Notation(None if "," in decimal else ".", None if "." in decimal else ",")


def read_number(cell: object, notation: Notation = UNSTATED) -> Number:
    """A cell's number. The cell is text, or else a value from JSON or TOML."""
    if cell is None:
        return Number(math.nan)
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return read_number(repr(cell), stated_notation("."))
    text = _tidy(cell) if isinstance(cell, str) else ""
    marks = notation.only or ".,"
    if either := _EITHER.fullmatch(text):
        assumed = notation.point if either[1] == "." else notation.comma
        if assumed is None:
            raise AmbiguousNumberError(
                f"{text!r} is ambiguous: it may be {float(text.replace(',', '.'))} or "
                f"{text.replace(either[1], '')}"
            )
        marks = assumed
    for mark in marks:
        if found := _FORMS[mark].fullmatch(text):
            whole, fraction = re.sub("[^0-9]", "", found["whole"]), found["fraction"] or ""
            power = int(found["exponent"] or 0) - len(fraction)
            return Number(float(f"{found['sign']}{whole}{fraction}e{power}"), float(f"1e{power}"))
    if _NAN.fullmatch(text):
        return Number(math.nan)
    if _INFINITE.fullmatch(text):
        return Number(-math.inf if text.startswith("-") else math.inf)
    raise ValueError(f"expected a number, got {brief(cell)}")


def read_whole(cell: object, notation: Notation = UNSTATED) -> int:
    """A cell's whole number, which may be written as 7.0 or 7e0."""
    value = read_number(cell, notation).value
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"expected a whole number, got {brief(cell)}")
    return int(value)


def _tidy(cell: str) -> str:
    text = trimmed(cell).removeprefix("'").translate(_LOOKALIKES)
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text
