"""Reading the space file: the dimensions, their start, the objectives and the constraints."""

import math
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from vmo_asktell._checks import MAX_DIMENSIONS, brief
from vmo_asktell.cli.formats.labels import Labels, Spelling
from vmo_asktell.cli.formats.limits import MAX_SPACE_BYTES
from vmo_asktell.cli.formats.notices import Notices
from vmo_asktell.cli.formats.numerals import UNSTATED, read_number
from vmo_asktell.cli.formats.text import InputError, decode, folded, read_bytes, reading
from vmo_asktell.cli.formats.toml import read_toml
from vmo_asktell.inputs.goals import read_goals, refuse_limits_on
from vmo_asktell.space import Categorical, Integer, Ordinal, Real, Space
from vmo_asktell.space.conditions import Branches, ConditionError
from vmo_asktell.space.dimensions import PRIORS, Dimension
from vmo_asktell.space.values import Values

DIRECTIONS = {
    f"{stem}{ending}": f"{stem}imize"
    for stem in ("min", "max")
    for ending in ("", "imize", "imise")
}

_TOP_KEYS = ("dimensions", "constraints", "objectives", "linear_constraints")
_KEYS = {  # beside "type", "start" and "when"
    "real": ("low", "high", "prior", "step", "scale"),
    "integer": ("low", "high", "prior", "step"),
    "categorical": ("categories",),
    "ordinal": ("values",),
}
_ALL_KEYS = (*_KEYS["real"], "categories", "values", "type", "start", "when")
_EXAMPLE = "a table such as [dimensions.x] with low and high, or with categories"


class SpaceFile(NamedTuple):
    """What a space file declares."""

    space: Space
    constraints: list[str] | None  # the text of each rule, or None if the file has no such key
    objectives: dict[str, str | None]  # each one's direction, if it is given
    start: list[Any] | None
    notices: Notices
    drops_rules: bool  # whether it lists no linear constraints outright


class _EntryError(ValueError):
    """A fault in the entry that a path of keys leads to."""

    def __init__(self, cause: object, *path: str) -> None:
        super().__init__(str(cause))
        self.path = path


def load_space(path: str, has_start: bool, earlier: Space | None = None) -> SpaceFile:
    """What the space file at a path declares. Its errors name the file."""
    with reading(path):
        return read_space(decode(read_bytes(path, MAX_SPACE_BYTES)), has_start, earlier)


def read_space(text: str, has_start: bool = False, earlier: Space | None = None) -> SpaceFile:
    """What a space file's text declares.

    `has_start` says that a start comes from elsewhere, and `earlier` is a space that it replaces.
    """
    notices = Notices()
    document = read_toml(text, notices)
    try:
        top = _known_keys(document.content, _TOP_KEYS)
        entries = top.get("dimensions")
        if not (isinstance(entries, dict) and entries):
            raise _EntryError(f"expected TOML with {_EXAMPLE}", "dimensions")
        if len(entries) > MAX_DIMENSIONS:
            raise _EntryError(f"it has more than the limit of {MAX_DIMENSIONS:,} dimensions")
        read = [_entry(name, entry, has_start) for name, entry in entries.items()]
        space = _space([dimension for dimension, _ in read], top, earlier)
        start = _whole_start(space, [value for _, value in read], notices)
        constraints = _constraints(top, space) if "constraints" in top else None
        drops_rules = top.get("linear_constraints") == []
        return SpaceFile(space, constraints, _objectives(top), start, notices, drops_rules)
    except _EntryError as error:
        raise InputError(error, document.line_of(error.path)) from None


def _known_keys(table: dict[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """The table with its keys as they are spelt in `known`."""
    entries: dict[str, Any] = {}
    for key, entry in table.items():
        name = folded(key).replace(" ", "_")
        if name not in known:
            close = get_close_matches(name[:100], known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"expected {', '.join(known)}"
            if name in _TOP_KEYS[1:]:
                hint = "it belongs at the top of the file, above the first table"
            raise _EntryError(f"unknown key {brief(key)}; {hint}", key)
        if name in entries:
            both = entries[name], entry
            if not all(isinstance(e, dict) for e in both) or both[0].keys() & both[1].keys():
                raise _EntryError(f"{name!r} is given twice", key)
            entry = both[0] | both[1]  # [Dimensions.a] beside [dimensions.b]
        entries[name] = entry
    return entries


def _texts(top: dict[str, Any], key: str, example: str) -> list[str]:
    given = top.get(key, [])
    if not (isinstance(given, list) and all(isinstance(text, str) for text in given)):
        raise _EntryError(f'{key} must be a list such as ["{example}"]', key)
    return given


def _constraints(top: dict[str, Any], space: Space) -> list[str]:
    rules = _texts(top, "constraints", "gain >= 75")
    try:
        refuse_limits_on(space.dimension_names, read_goals(None, rules))
    except ValueError as error:
        cause = re.sub(r"^constraints, row \d+", "constraints", str(error))
        raise _EntryError(cause, "constraints") from None
    return rules


def _objectives(top: dict[str, Any]) -> dict[str, str | None]:
    if not isinstance(given := top.get("objectives"), dict):
        names = _texts(top, "objectives", "mass")
        if len(set(names)) < len(names):
            raise _EntryError("an objective is listed twice", "objectives")
        return dict.fromkeys(names)
    for name, word in given.items():
        if not (isinstance(word, str) and folded(word) in DIRECTIONS):
            cause = f"objective {brief(name)} must be 'minimize' or 'maximize', got {brief(word)}"
            raise _EntryError(cause, "objectives", name)
    return {name: DIRECTIONS[folded(word)] for name, word in given.items()}


def _space(dimensions: list[Dimension], top: dict[str, Any], earlier: Space | None) -> Space:
    rules = _texts(top, "linear_constraints", "a + b <= 1")
    try:
        if earlier is not None:
            return Space._following(earlier, dimensions, None, rules)
        return Space(dimensions, linear_constraints=rules)
    except ConditionError as error:
        cause = re.sub(r"^dimension \d+ \((.*?)\): when", r"dimension \1: when", str(error))
        raise _EntryError(cause, error.name, "when") from None
    except (TypeError, ValueError) as error:
        raise _EntryError(error, "linear_constraints") from None


def _entry(name: str, entry: Any, has_start: bool) -> tuple[Dimension, Any]:
    """A dimension, and its start or None."""
    try:
        if not isinstance(entry, dict):
            raise ValueError(f"expected {_EXAMPLE}, got {brief(entry)}")
        keys = _known_keys(entry, _ALL_KEYS)
        dimension = _dimension(name, keys)
        if not (has_start or isinstance(dimension, Categorical)):
            _check_open_ends(dimension, keys)
        return dimension, _start(dimension, keys) if "start" in keys else None
    except (TypeError, ValueError) as error:
        cause = re.sub(rf"^\w+ {re.escape(repr(name))}: ", "", str(error))
        path = error.path if isinstance(error, _EntryError) else ()
        raise _EntryError(f"dimension {brief(name)}: {cause}", name, *path) from None


def _dimension(name: str, keys: dict[str, Any]) -> Dimension:
    default = "categorical" if "categories" in keys else "ordinal" if "values" in keys else "real"
    kind = _word(keys, "type", list(_KEYS), default)
    for key in keys:
        if key not in ("type", "start", "when", *_KEYS[kind]):
            raise _EntryError(f"{key!r} does not go with a dimension that is {kind}", key)
    if not isinstance(when := keys.get("when", {}), dict):
        cause = f'when must be a table such as {{ kernel = "poly" }}, got {brief(when)}'
        raise _EntryError(cause, "when")
    if kind in ("categorical", "ordinal"):
        choices = _choices(keys, *_KEYS[kind])
        return (Ordinal if kind == "ordinal" else Categorical)(choices, name, when=when)
    numbers = {key: _number(keys, key) for key in _KEYS[kind] if key in keys and key != "prior"}
    prior = _word(keys, "prior", PRIORS, "uniform")
    if prior != "uniform" and "low" not in keys:
        raise ValueError("'low' is missing, and a log-uniform range needs one above zero")
    bounds: dict[str, Any] = {"low": -math.inf, "high": math.inf}
    return (Integer if kind == "integer" else Real)(
        prior=prior, name=name, when=when, **bounds | numbers
    )


def _check_open_ends(dimension: Real | Integer, keys: dict[str, Any]) -> None:
    for key, bound in zip(("low", "high"), dimension.bounds, strict=True):
        if math.isinf(bound) and not keys.keys() & {"start", "scale"}:
            state = "infinite" if key in keys else "missing"
            instead = "'start' or 'scale'" if isinstance(dimension, Real) else "'start'"
            raise ValueError(f"{key!r} is {state}; a range without an end needs {instead}")


def _word(keys: dict[str, Any], key: str, choices: Sequence[str], default: str) -> str:
    written = keys.get(key, default)
    for choice in choices:
        if isinstance(written, str) and folded(written) == folded(choice):
            return choice
    expected = " or ".join(map(repr, choices))
    raise _EntryError(f"{key} must be {expected}, got {brief(written)}", key)


def _number(keys: dict[str, Any], key: str) -> Any:
    try:
        return read_number(keys[key]).value if isinstance(keys[key], str) else keys[key]
    except ValueError as error:
        raise _EntryError(f"{key}: {error}", key) from None


def _choices(keys: dict[str, Any], key: str) -> list[Any]:
    if key not in keys:
        raise ValueError(f"{key!r} is missing")
    if not isinstance(given := keys[key], list):
        raise _EntryError(f"{key} must be a list, got {brief(given)}", key)
    for choice in given:
        finite = isinstance(choice, int | float) and abs(choice) < 2**1024
        if not (finite or isinstance(choice, str)):
            cause = f"a category must be text, a finite number, true or false, got {brief(choice)}"
            raise _EntryError(cause, key)
    return given


def _start(dimension: Dimension, keys: dict[str, Any]) -> Any:
    try:
        if isinstance(dimension, Categorical):
            found = Labels(dimension.categories).positions(keys["start"], UNSTATED, Spelling.JSON)
            if len(found) != 1:
                choices = brief(list(dimension.categories))
                raise ValueError(f"expected one of {choices}, got {brief(keys['start'])}")
            return dimension.categories[found[0]]
        start = read_number(keys["start"]).value
        values = Values([dimension], [""])
        values.check(values.snapped(values.from_values([[start]], "")), [0], "")
        return start
    except ValueError as error:
        cause = str(error).removeprefix(", row 0, dimension 0 (''): ")
        raise _EntryError(f"start: {cause}", "start") from None


def _whole_start(space: Space, given: list[Any], notices: Notices) -> list[Any] | None:
    """The starting point, if any dimension has a start. The others take their middle."""
    if all(value is None for value in given):
        return None
    values = Values(space.dimensions, space.dimension_names)
    filled = values.to_values(values.nearest(values.middle[None])).tolist()[0]
    whole = [value if start is None else start for start, value in zip(given, filled, strict=True)]
    exist = Branches(values).exist(values.from_values([whole], "start"))[0]
    free = ((values.low < values.high) & exist).tolist()
    chosen = {
        name: value
        for name, value, start, varies in zip(values.names, filled, given, free, strict=True)
        if start is None and varies
    }
    if chosen:
        notices.general.append(f"Where no start is given, it is the middle: {brief(chosen)}.")
    return whole
