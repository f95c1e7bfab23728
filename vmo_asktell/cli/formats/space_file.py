"""Reading the space file: TOML, with the slips of hand and editor that have only one meaning."""

import math
import re
import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.numerals import read_number
from vmo_asktell.cli.formats.text import InputError, folded, line_at
from vmo_asktell.space import Categorical, Integer, Real, Space
from vmo_asktell.space.dimensions import PRIORS, Dimension

_RANGE_KEYS = ("low", "high", "prior")
_EXAMPLE = "a table such as [dimensions.x] with low and high, or with categories"

_STRING_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""
_TITLE = re.compile(r"(?:(?![ \t]*(?:\[|\w+[ \t]*:))[^=\n]*\n|[ \t]*#.*\n)*")
# Each is applied outside strings and comments, and keeps every line where it is.
_REPAIRS = (
    (r"[\u201c\u201e]([^\u201c\u201d\"\n]*)[\u201c\u201d]", r'"\1"'),
    (r"\u2018([^\u2019'\n]*)\u2019", r"'\1'"),
    (r"(?m:^```\w*$)", ""),
    (r"[\xa0\u200b\u202f]", " "),
    (r"(?<![\w.])(?:True|TRUE)(?=[ \t]*[,\]\n])", "true"),
    (r"(?<![\w.])(?:False|FALSE)(?=[ \t]*[,\]\n])", "false"),
    (
        r"(?i:\b(low|high))[ \t]*=[ \t]*([-+\u2212\u2013]?[.,]?[0-9](?:[0-9.eEdD+-]|,(?=[0-9]))*)"
        r"(?=[ \t]*[,}#\n])",
        r'\1 = "\2"',
    ),
    (r"(?<![\w.])([0-9]+\.[0-9]+)[dD]([+-]?[0-9]+)\b", r"\1e\2"),
)
_LIST_OF_DECIMAL_COMMAS = re.compile(
    r"^[^#\n\"']*=\s*(\[\s*-?[0-9]+,[0-9]+(?:, +-?[0-9]+(?:,[0-9]+)?)+\s*\])", re.MULTILINE
)


class SpaceFile(NamedTuple):
    """What a space file declares."""

    space: Space
    constraints: list[str]


class _EntryError(ValueError):
    """A fault in the entry that a path of keys leads to."""

    def __init__(self, cause: object, *path: str) -> None:
        super().__init__(str(cause))
        self.path = path


def read_space(text: str) -> SpaceFile:
    """The dimensions and constraints in a space file's text."""
    text = re.sub(r"\r*\n|\r", "\n", text) + "\n"
    if found := _LIST_OF_DECIMAL_COMMAS.search(text):
        cause = f"{brief(found[1])} is ambiguous; write decimal points, and a space after a comma"
        raise InputError(cause, line_at(text, found.start(1)))
    document = _parse(text)
    try:
        top = _known_keys(document, ("dimensions", "constraints"))
        entries, constraints = top.get("dimensions"), top.get("constraints", [])
        if not (isinstance(entries, dict) and entries):
            raise _EntryError(f"expected TOML with {_EXAMPLE}", "dimensions")
        if not (isinstance(constraints, list) and all(isinstance(c, str) for c in constraints)):
            raise _EntryError('constraints must be a list such as ["stress"]', "constraints")
        dimensions = [_dimension(name, entry) for name, entry in entries.items()]
    except _EntryError as error:
        raise InputError(error, _find_line(text, error.path)) from None
    return SpaceFile(Space(dimensions), constraints)


def _parse(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_repaired(text))
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if place is None:
            raise InputError(f"not valid TOML: {error}") from None
        written = brief(text.split("\n")[int(place[2]) - 1].strip())
        raise InputError(f"not valid TOML: {place[1]}, in {written}", int(place[2])) from None


def _repaired(text: str) -> str:
    text = _TITLE.sub(lambda title: "\n" * title[0].count("\n"), text, count=1)
    for pattern, replacement in _REPAIRS:
        text = _replace_in_code(pattern, replacement, text)
    return text


def _replace_in_code(pattern: str, replacement: str, text: str) -> str:
    return re.sub(
        f"{pattern}|(?P<kept>{_STRING_OR_COMMENT})",
        lambda found: found["kept"] or found.expand(replacement),
        text,
    )


def _known_keys(table: dict[str, Any], known: Sequence[str], *path: str) -> dict[str, Any]:
    """The table with its keys in lower case."""
    entries: dict[str, Any] = {}
    for key, entry in table.items():
        name = folded(key)
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"expected {', '.join(known)}"
            if name == "constraints":
                hint = "it belongs at the top of the file, above the first table"
            raise _EntryError(f"unknown key {brief(key)}; {hint}", *path, key)
        if name in entries:
            both = entries[name], entry
            if not all(isinstance(e, dict) for e in both) or both[0].keys() & both[1].keys():
                raise _EntryError(f"{name!r} is given twice", *path, key)
            entry = both[0] | both[1]  # [Dimensions.a] beside [dimensions.b]
        entries[name] = entry
    return entries


def _dimension(name: str, entry: Any) -> Dimension:
    try:
        if not isinstance(entry, dict):
            raise ValueError(f"expected {_EXAMPLE}, got {brief(entry)}")
        keys = _known_keys(entry, (*_RANGE_KEYS, "type", "categories"))
        default = "categorical" if "categories" in keys else "real"
        kind = _word(keys, "type", ("real", "integer", "categorical"), default)
        needed = ("categories",) if kind == "categorical" else ("low", "high")
        for key in _RANGE_KEYS if kind == "categorical" else ("categories",):
            if key in keys:
                raise _EntryError(f"{key!r} does not go with a dimension that is {kind}", key)
        if missing := [key for key in needed if key not in keys]:
            raise ValueError(f"{missing[0]!r} is missing")
        if kind == "categorical":
            return Categorical(_categories(keys["categories"]), name)
        low, high = _bound(keys, "low"), _bound(keys, "high")
        prior = _word(keys, "prior", PRIORS, "uniform")
        return (Integer if kind == "integer" else Real)(low, high, prior, name)
    except (TypeError, ValueError) as error:
        cause = re.sub(rf"^\w+ {re.escape(repr(name))}: ", "", str(error))
        path = error.path if isinstance(error, _EntryError) else ()
        raise _EntryError(f"dimension {brief(name)}: {cause}", name, *path) from None


def _word(keys: dict[str, Any], key: str, choices: Sequence[str], default: str) -> str:
    written = keys.get(key, default)
    for choice in choices:
        if isinstance(written, str) and folded(written) == folded(choice):
            return choice
    expected = " or ".join(map(repr, choices))
    raise _EntryError(f"{key} must be {expected}, got {brief(written)}", key)


def _bound(keys: dict[str, Any], key: str) -> Any:
    try:
        return read_number(keys[key]).value if isinstance(keys[key], str) else keys[key]
    except ValueError as error:
        raise _EntryError(f"{key}: {error}", key) from None


def _categories(given: Any) -> Any:
    for category in given if isinstance(given, list) else ():
        finite = isinstance(category, float) and math.isfinite(category)
        if not (finite or isinstance(category, str | int)):
            cause = f"a category must be text, a finite number, true or false, got {category}"
            raise _EntryError(cause, "categories")
    return given


def _find_line(text: str, path: Sequence[str]) -> int | None:
    """Where the keys are written, one after another. The TOML parser keeps no positions."""
    position = None
    for key in path:
        written = rf"""(?:^|[\[.{{,])[ \t]*(["']?)({re.escape(key)})\1[ \t]*[\].=]|#.*"""
        for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE):
            places = re.compile(written, flags).finditer(text, position or 0)
            if found := next((place for place in places if place[2]), None):
                position = found.end(2)
                break
    return None if position is None else line_at(text, position)
