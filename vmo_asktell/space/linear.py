"""Reading linear constraints from text, which is parsed and never run."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from vmo_asktell._checks import MAX_LINEAR_CHARACTERS, MAX_LINEAR_CONSTRAINTS, brief
from vmo_asktell.space.steps import as_written

_Sum: TypeAlias = dict[int | None, Fraction]  # each dimension's weight; None for the constant

_MAX_DEPTH = 50  # of brackets
_MAX_BITS = 4000  # of a weight's numerator or denominator, which a product of floats may need
_RELATIONS = {"<=": "<=", "=<": "<=", "≤": "<=", "<": "<", "==": "==", "=": "=="}
_REVERSED = {">=": "<=", "=>": "<=", "≥": "<=", ">": "<"}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>`(?:[^`]|``)+`|[^\W\d]\w*)|(?P<sign>[<>=!]=|=[<>]|\*\*|\S))"
)
_EXAMPLE = "such as 'a + 2*b <= 1'"


class Row(NamedTuple):
    """One comparison: the weighted sum of some dimensions is "<=", "<" or "==" the limit."""

    weights: dict[int, Fraction]
    relation: str
    limit: Fraction
    source: int  # which text it is from
    sense: float = 1.0  # -1 if a rise of its number as written tightens it, as in "a + b >= 1"


def as_texts(given: Any, names: list[str]) -> tuple[str, ...]:
    """One constraint or many, each a text or one of SciPy's `LinearConstraint`s, as texts."""
    single = isinstance(given, str | bytes | Mapping) or not np.iterable(given)
    texts: list[str] = []
    for index, item in enumerate([given] if single else given):
        place = f"linear_constraints, row {index}"
        if isinstance(item, str):
            texts.append(str.__str__(item))
        elif all(hasattr(item, attribute) for attribute in ("A", "lb", "ub")):
            texts.extend(_written_out(item, names, place))
        else:
            raise TypeError(
                f"{place}: expected a text {_EXAMPLE} or a LinearConstraint, got {brief(item)}"
            )
        if len(texts) > MAX_LINEAR_CONSTRAINTS:
            raise ValueError(f"linear_constraints must be at most {MAX_LINEAR_CONSTRAINTS:,}")
    if sum(map(len, texts)) > MAX_LINEAR_CHARACTERS:
        raise ValueError(f"linear_constraints must be at most {MAX_LINEAR_CHARACTERS:,} characters")
    return tuple(texts)


def parse(texts: Sequence[str], names: list[str], numeric: Sequence[bool]) -> list[Row]:
    """The comparisons in the texts. Only the dimensions that are `numeric` may be named."""
    columns = {name: column for column, name in enumerate(names)}
    # Names such as "inner radius" or "x[0]" need no quotes, as they cannot be a sum.
    plain = (n for n in names if re.fullmatch(r"[^\W\d][^-+*/<>=`]*", n) and not n.isidentifier())
    longest_first = "|".join(map(re.escape, sorted(plain, key=len, reverse=True)))
    whole_name = re.compile(rf"\s*(?P<name>{longest_first or '(?!)'})(?!\w)")
    rows: list[Row] = []
    for source, text in enumerate(texts):
        rows.extend(_Parser(text, source, columns, numeric, whole_name).comparisons())
        if len(rows) > 2 * MAX_LINEAR_CONSTRAINTS:
            raise ValueError(
                f"linear_constraints must make at most {2 * MAX_LINEAR_CONSTRAINTS:,} comparisons"
            )
    return rows


def _written_out(constraint: Any, names: list[str], place: str) -> Iterator[str]:
    matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
    matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
    if matrix.shape[1:] != (len(names),):
        raise ValueError(
            f"{place}: A must have {len(names)} columns, one for each dimension, got the shape "
            f"{matrix.shape}"
        )
    lows, highs = (np.broadcast_to(b, len(matrix)).tolist() for b in (constraint.lb, constraint.ub))
    for row, low, high in zip(matrix, lows, highs, strict=True):
        if not (np.isfinite(row).all() and low < math.inf and high > -math.inf):
            raise ValueError(f"{place}: A must be finite, lb below inf and ub above -inf")
        terms = [_term(float(row[column]), names[column]) for column in np.flatnonzero(row)]
        total = " ".join(terms or [_term(0.0, names[0])]).removeprefix("+ ")
        if low == high:
            yield f"{total} == {high!r}"
        elif high < math.inf:
            yield f"{low!r} <= {total} <= {high!r}" if low > -math.inf else f"{total} <= {high!r}"
        elif low > -math.inf:
            yield f"{total} >= {low!r}"


def _term(weight: float, name: str) -> str:
    plain = re.fullmatch(r"[^\W\d]\w*", name)
    quoted = name if plain else "`" + name.replace("`", "``") + "`"
    factor = "" if abs(weight) == 1 else f"{abs(weight)!r}*"
    return f"{'-' if weight < 0 else '+'} {factor}{quoted}"


class _Parser:
    """Reads one text from left to right. `kind`, `token` and `at` are of what comes next."""

    def __init__(
        self,
        text: str,
        source: int,
        columns: dict[str, int],
        numeric: Sequence[bool],
        whole_name: re.Pattern[str],
    ) -> None:
        self.text, self.source, self.columns = text.rstrip(), source, columns
        self.numeric, self.whole_name = numeric, whole_name
        self.token, self.end = "", 0
        self._advance()

    def comparisons(self) -> Iterator[Row]:
        """A row for each link of a chain such as 0 <= a - b <= 1."""
        start, left = self.at, self._sum(0)
        while True:
            sign = self.token
            if sign not in _RELATIONS | _REVERSED or self.kind != "sign":
                self._fail("expected +, -, *, /, <=, >= or ==")
            self._advance()
            middle, right = self.at, self._sum(0)
            less, more = (left, right) if sign in _RELATIONS else (right, left)
            total = _add(dict(less), more, -1)
            limit = -total.pop(None, Fraction(0))
            if not total:
                self._fail("this comparison names no dimension", start)
            if any(abs(number) > 1e300 for number in (limit, *total.values())):
                self._fail("a number is too large", start)
            weights = {column: w for column, w in total.items() if column is not None}
            # The limit is the side that is a bare number, or else the right side.
            is_left_the_limit = left.keys() <= {None}
            sense = 1.0 if (sign in _RELATIONS) != is_left_the_limit else -1.0
            yield Row(weights, (_RELATIONS | _REVERSED)[sign], limit, self.source, sense)
            if self.kind is None:
                return
            start, left = middle, right

    def _sum(self, depth: int) -> _Sum:
        total = self._product(depth)
        while self.token in ("+", "-", "\N{MINUS SIGN}"):
            _add(total, self._product(depth), 1)
        return total

    def _product(self, depth: int) -> _Sum:
        total = self._factor(depth)
        while self.token in ("*", "/", "**", "^"):
            at, sign = self.at, self._advance()
            if sign in ("**", "^"):
                self._fail("a power is not linear", at)
            other = self._factor(depth)
            if sign == "*" and total.keys() == {None}:
                total, other = other, total
            if other.keys() != {None}:
                what = "a product of dimensions" if sign == "*" else "a division by a dimension"
                self._fail(f"{what} is not linear", at)
            if sign == "/" and other[None] == 0:
                self._fail("this divides by zero", at)
            total = _add({}, total, other[None] if sign == "*" else 1 / other[None])
            if any(max(map(abs, w.as_integer_ratio())) >> _MAX_BITS for w in total.values()):
                self._fail("a number has too many digits", at)
        return total

    def _factor(self, depth: int) -> _Sum:
        sign = 1
        while self.token in ("+", "-", "\N{MINUS SIGN}"):
            sign *= 1 if self._advance() == "+" else -1
        at, kind, token = self.at, self.kind, self._advance()
        if kind == "number":
            if math.isinf(float(token)):
                self._fail("a number is too large", at)
            return {None: sign * as_written(float(token))}
        if kind == "name":
            return {self._column(token, at): Fraction(sign)}
        if token != "(":
            self._fail("expected a number, a dimension's name or (", at)
        if depth == _MAX_DEPTH:
            self._fail(f"brackets may be at most {_MAX_DEPTH} deep", at)
        inner = self._sum(depth + 1)
        if self.token != ")":
            self._fail("expected +, -, *, / or )")
        self._advance()
        return _add({}, inner, sign)

    def _column(self, token: str, at: int) -> int:
        name = token[1:-1].replace("``", "`") if token.startswith("`") else token
        if name not in self.columns:
            self._fail(self._unknown(name), at)
        if not self.numeric[self.columns[name]]:
            self._fail(f"{brief(name)} is a choice, not a number or an Ordinal of sorted ones", at)
        return self.columns[name]

    def _unknown(self, name: str) -> str:
        if self.token == "(":
            return f"a function such as {brief(name)} cannot be used; write a sum out"
        close = get_close_matches(name[:100], self.columns, 1)
        hint = f"did you mean {brief(close[0])}?" if close else f"only {brief(list(self.columns))}"
        if not all(map(str.isidentifier, self.columns)):
            hint += " A name with a sign in it goes in `backquotes`"
        return f"no dimension is called {brief(name)}; {hint}"

    def _advance(self) -> str:
        """Move on by one token, and return the one that is passed."""
        passed = self.token
        found = self.whole_name.match(self.text, self.end) or _TOKEN.match(self.text, self.end)
        self.kind = found.lastgroup if found else None
        self.token = found[self.kind] if found and self.kind else ""
        self.end = found.end() if found else len(self.text)
        self.at = self.end - len(self.token)
        return passed

    def _fail(self, problem: str, at: int | None = None) -> NoReturn:
        at = self.at if at is None else at
        rest = self.text[at : at + 20]
        where = f"character {at + 1}, at {rest!r}" if rest else "at its end"
        raise ValueError(
            f"linear_constraints, row {self.source} ({brief(self.text)}), {where}: {problem}"
        )


def _add(total: _Sum, other: _Sum, factor: Fraction | int) -> _Sum:
    """Add a multiple of `other` to `total`, in place."""
    for column, weight in other.items():
        total[column] = total.get(column, 0) + factor * weight
    return total
