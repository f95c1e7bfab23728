"""Telling one item from a collection of items, whichever library made it."""

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.space.labels import cells_of

MAX_LAZY_ITEMS = 1_000_000  # The most items that are taken from an iterator or a range.


def is_many(given: Any) -> bool:
    """Whether it is a collection of items, and not one item."""
    if getattr(given, "ndim", None) == 0:  # of any library's arrays
        return False
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def as_list(given: Any, argument: str) -> list[Any]:
    """The items of one thing or many."""
    if isinstance(given, Set):
        raise TypeError(f"{argument} must have an order, got the set {brief(given)}")
    if hasattr(given, "__array__"):  # such as a tensor, or a data frame, which iterates over names
        given = np.asanyarray(given)
    return as_list_of_many(given, argument) if is_many(given) else [given]


def as_list_of_many(items: Iterable[Any], argument: str) -> list[Any]:
    """The items of a collection. One that makes them on demand may be endless, so has a limit."""
    if isinstance(items, list | tuple | np.ndarray):
        return list(items)
    listed = list(islice(items, MAX_LAZY_ITEMS + 1))
    if len(listed) > MAX_LAZY_ITEMS:
        raise ValueError(
            f"{argument} gives more than {MAX_LAZY_ITEMS:,} items. If so many are meant, pass them "
            "as a list or an array"
        )
    return listed


def evaluated(given: Any, argument: str) -> Any:
    """An iterator as a list, and all else as it is."""
    return as_list_of_many(given, argument) if isinstance(given, Iterator) else given


def is_table(given: Any) -> bool:
    """Whether something with labels has a column under each, and not one value."""
    return given.ndim > 0 if isinstance(given, np.ndarray) else hasattr(type(given), "columns")


def selected_columns(table: Any, labels: list[Any], places: Iterable[int]) -> list[Any]:
    """The rows of these columns, taken a column at a time so that each keeps its own type."""
    columns = [table.iloc[:, i] if hasattr(table, "iloc") else table[labels[i]] for i in places]
    return list(zip(*map(cells_of, columns), strict=True))
