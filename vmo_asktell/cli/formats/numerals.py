"""Reading numbers as spreadsheets, Fortran and C print them."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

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
PLAIN_NUMBER = re.compile(r"[+-]?(?=\.?[0-9])[0-9]*+(?:\.([0-9]*+))?(?:[eE]([+-]?[0-9]{1,5}))?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][0-9]{3})")  # Fortran drops its E past 99
_INFINITE = re.compile(r"[+-]?(inf|infinity|\u221e|1\.#inf0*)", re.IGNORECASE)
_NAN = re.compile(r"[+-]?(nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)|none|null", re.IGNORECASE)
_MISSING = ("NA", "<NA>", "missing")  # as R, pandas and Julia print a cell that has no value
_BELOW_A_THOUSAND = re.compile(r"[+-]?[1-9][0-9]{0,2}")


class Exact(str):
    """The text of what a file holds as a number, so that its decimal mark is beyond doubt."""

    __slots__ = ()


class Percent(Exact):
    """The text of a number that a workbook shows as a percentage: "0.591" for 59.1%."""

    __slots__ = ()


def in_percent(cell: Any) -> Any:
    """A cell under a heading such as "Yield (%)". If it shows 59.1%, its number is 59.1."""
    if isinstance(cell, Percent):
        return Exact(format(Decimal(cell).scaleb(2), "f"))
    if isinstance(cell, str) and (text := trimmed(cell)).endswith("%") and is_numeral(text[:-1]):
        return text[:-1]
    return cell


class Number(NamedTuple):
    """A number, and the size of a unit in the last place that was written."""

    value: float
    last_place: float = 0.0


class NoNumberError(ValueError):
    """A cell that cannot be read as a number in any way."""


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


def is_missing(cell: object) -> bool:
    """Whether a cell holds a statistics program's word for an empty one."""
    return isinstance(cell, str) and cell.strip() in _MISSING


def is_numeral(cell: str) -> bool:
    """Whether a cell can be read as a number, with either decimal mark."""
    try:
        read_number(cell, Notation(".", ","))
    except ValueError:
        return False
    return True


class Evidence:
    """What some numbers show about the way in which they were written."""

    def __init__(self) -> None:
        self.decimal: set[str] = set()  # marks, from the numbers that have only one reading
        self.grouping: set[str] = set()
        self.unsettled: dict[str, str] = {}  # by its mark, a number such as 1.234
        self.has_bare_number = False  # such as 987
        self._before_final_zero: set[str] = set()  # as in 12.500

    def add(self, cell: object) -> None:
        """Take one more cell into account."""
        if not isinstance(cell, str) or isinstance(cell, Exact):
            return
        text = cell if PLAIN_NUMBER.fullmatch(cell) else _tidy(cell)
        marks = {mark for mark in ".," if mark in text}
        if not marks:
            self.has_bare_number |= bool(_BELOW_A_THOUSAND.fullmatch(text))
        elif either := _EITHER.fullmatch(text):
            self.unsettled.setdefault(either[1], text)
            self._before_final_zero |= marks if text.endswith("0") else set()
        elif not marks <= self.decimal or text.count(".") + text.count(",") > 1:
            for mark in (mark for mark, form in _FORMS.items() if form.fullmatch(text)):
                self.decimal.add(mark)
                self.grouping |= marks - {mark}

    def update(self, other: "Evidence") -> None:
        """Take the marks of another column into account."""
        self.decimal |= other.decimal
        self.grouping |= other.grouping

    def notation(self, otherwise: Notation) -> Notation:
        """What the numbers that have only one reading say about the others, if there are any."""
        if not self.decimal:
            return otherwise
        if len(self.decimal) == 1 and self.grouping:
            return Notation(*[*self.decimal] * 2)
        return Notation(None if "," in self.decimal else ".", None if "." in self.decimal else ",")

    def doubted(self, assumed: Notation) -> Notation:
        """`assumed`, less a decimal mark that these numbers speak against.

        No format of decimals gives both 12.500 and 987, but one that groups thousands does.
        """
        marks = self._before_final_zero if self.has_bare_number else set()
        return Notation(
            None if assumed.point == "." and "." in marks else assumed.point,
            None if assumed.comma == "," and "," in marks else assumed.comma,
        )


def read_number(cell: object, notation: Notation = UNSTATED) -> Number:
    """A cell's number. The cell is text, or else a value from JSON or TOML."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        cell = Exact(repr(cell))
    found = PLAIN_NUMBER.fullmatch(cell) if isinstance(cell, str) else None
    if found and (notation.point == "." or isinstance(cell, Exact)):  # the usual case, quickly
        return Number(float(found[0]), float(f"1e{int(found[2] or 0) - len(found[1] or '')}"))
    if cell is None or is_missing(cell):
        return Number(math.nan)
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
    raise NoNumberError(f"expected a number, got {brief(cell)}")


def read_whole(cell: object, notation: Notation = UNSTATED) -> int:
    """A cell's whole number, which may be written as 7.0 or 7e0."""
    value = read_number(cell, notation).value
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"expected a whole number, got {brief(cell)}")
    return int(value)


def _tidy(cell: str) -> str:
    text = trimmed(cell).removeprefix("'")
    text = text if text.isascii() else text.translate(_LOOKALIKES)
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text
