"""Matching the labels of a table or a record to the names of the dimensions."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._warn import warn

_PREFIXES = ("params", "param", "parameters", "config")  # Optuna, scikit-learn, MLflow, Ray

#: Stands for the value of a conditional dimension that a labelled point leaves out.
ABSENT: Any = object()


def in_order(point: Any, names: list[str], place: str, optional: Set[str] = frozenset()) -> Any:
    """A point's values in the order of the names. One without labels stays as it is.

    It may leave out the `optional` names, which then have the value `ABSENT`.
    """
    if isinstance(point, Mapping):
        left_out = [name for name in names if name not in point]
        missing = [name for name in left_out if name not in optional]
        if missing or len(point) + len(left_out) > len(names):
            raise _wrong_names(place, names, missing, [key for key in point if key not in names])
        return [point[name] if name not in left_out else ABSENT for name in names]
    if (labels := labels_of(point := unwrapped(point))) is None:
        return point
    given = labelled_names(labels, names, optional)
    cells, places = cells_of(point), find_labels(labels, given, place)
    if places is None:
        return cells
    by_name = {name: cells[index] for name, index in zip(given, places, strict=True)}
    return [by_name.get(name, ABSENT) for name in names]


def labelled_names(labels: Sequence[Any], names: list[str], optional: Set[str]) -> list[str]:
    """The names without those `optional` ones that labels leave out, though they have the rest."""
    if not optional:
        return names
    keys = {_letters(_text(label) or "") for label in labels}
    found = {name for name in names if keys.intersection(map(_letters, _prefixed(name, set())))}
    if not found | optional >= set(names):
        return names
    return [name for name in names if name in found]


def unwrapped(given: Any) -> Any:
    """An xarray as pandas has it, so that its labels are seen."""
    return given.to_pandas() if hasattr(given, "coords") and hasattr(given, "to_pandas") else given


def labels_of(given: Any) -> list[Any] | None:
    """The labels of a table's columns or of a record's fields, whatever library made it."""
    if isinstance(given, np.ndarray | np.void):
        return None if given.dtype.names is None else list(given.dtype.names)
    for attribute in ("column_names", "columns", "_fields"):  # Arrow, data frames, named tuples
        if hasattr(type(given), attribute):
            return list(getattr(given, attribute))
    return list(given.keys()) if hasattr(given, "keys") else None


def cells_of(column: Any) -> list[Any]:
    """The values of a table's column or of a record."""
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column
    # pandas' NA stands where None did, and cannot be compared with a category.
    return [None if type(cell).__name__ == "NAType" else cell for cell in cells]


def find_labels(labels: Sequence[Any], names: list[str], place: str) -> list[int] | None:
    """Where each name is among the labels, or None if the values are to be read by position.

    Case, punctuation and the prefixes of other tools' tables are no difference.
    """
    if list(labels) == names:
        return list(range(len(names)))
    texts = {index: _text(label) for index, label in enumerate(labels)}
    unused = {index: text for index, text in texts.items() if text is not None}
    found: dict[str, int] = {}
    taken = set(names)
    for spellings, key in ((_escaped, str), (_as_is, str), (_prefixed, _letters)):
        by_key = defaultdict(list)
        for index, text in unused.items():
            by_key[key(text)].append(index)
        wanted = {
            name: {index for form in spellings(name, taken) for index in by_key.get(key(form), [])}
            for name in names
            if name not in found
        }
        _claim(wanted, found, unused, place)
    if len(labels) == len(names):  # no label is spare, so "Width (mm)" is the width
        _claim(
            _mentions([name for name in names if name not in found], unused), found, unused, place
        )

    if len(found) == len(names):
        return [found[name] for name in names]
    exact = any(texts[index] == name for name, index in found.items())
    in_place = all(found.get(name, index) == index for index, name in enumerate(names))
    if in_place and not exact:
        if unused and len(labels) == len(names):
            warn(
                f"{place.partition(',')[0]}: the labels {brief(list(unused.values()))} match no "
                f"dimension, so the values are read by position, as {brief(names)}"
            )
        return None
    used = set(found.values())
    unknown = [label for index, label in enumerate(labels) if index not in used]
    raise _wrong_names(place, names, [name for name in names if name not in found], unknown)


def places_of(labels: Sequence[Any], names: list[str]) -> list[int] | None:
    """Where each name is among the labels, but for case and punctuation, if all are there once."""
    keys = [_letters(_text(label) or "") for label in labels]
    wanted = list(map(_letters, names))
    if len(set(wanted)) == len(wanted) and all(keys.count(key) == 1 for key in wanted):
        return list(map(keys.index, wanted))
    return None


def _wrong_names(
    place: str, names: list[str], missing: list[str], unknown: list[Any]
) -> ValueError:
    """The error for something that should have had the dimensions' names."""
    return ValueError(
        f"{place}: expected the names {brief(names)}; "
        f"missing {brief(missing)}, unknown {brief(unknown)}"
    )


def _claim(
    wanted: dict[str, set[int]], found: dict[str, int], unused: dict[int, str], place: str
) -> None:
    """Give each name its one label, unless another name wants that too."""
    rivals: dict[int, list[str]] = defaultdict(list)
    for name, indices in wanted.items():
        if len(indices) > 1:
            both = brief([unused[index] for index in sorted(indices)])
            raise ValueError(f"{place}: the labels {both} could each be the dimension {name!r}")
        for index in indices:
            rivals[index].append(name)
    for index, (name, *others) in rivals.items():
        if not others:
            found[name] = index
            del unused[index]


def _mentions(names: list[str], labels: dict[int, str]) -> dict[str, set[int]]:
    """The names that are words of just one label, each with that label."""
    having = defaultdict(set)
    for index, text in labels.items():
        for word in _words(text):
            having[word].add(index)
    mentions = {name: set.intersection(*(having[w] for w in _words(name))) for name in names}
    return {name: indices for name, indices in mentions.items() if len(indices) == 1}


def _escaped(name: str, names: set[str]) -> list[str]:
    """As a table writes a dimension whose name, such as "value", is that of another column."""
    if name.startswith("param_"):
        return []
    label = f"param_{name}"
    while label in names:
        label = f"param_{label}"
    return [each for each in (label, f"params_{name}") if each not in names]


def _as_is(name: str, _: set[str]) -> list[str]:
    return [name]


def _prefixed(name: str, _: set[str]) -> list[str]:
    return [name, *(prefix + name for prefix in _PREFIXES)]


def _text(label: Any) -> str | None:
    """A label's text. One with several levels has them joined."""
    parts = label if isinstance(label, tuple) else [label]
    return "_".join(part for part in parts if isinstance(part, str) and part) or None


def _letters(text: str) -> str:
    return "".join(_words(text))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold()) or [text]
