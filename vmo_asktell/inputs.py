"""Reading points, ids and labelled results in the many shapes that users give them."""

from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief, whole_number
from vmo_asktell._warn import warn
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.records import Matrix
from vmo_asktell.space.dimensions import Categorical, is_number
from vmo_asktell.space.labels import (
    cells_of,
    find_labels,
    in_order,
    labels_of,
    places_of,
    unwrapped,
)
from vmo_asktell.space.values import Values


class Points(NamedTuple):
    """The points of one tell, by row."""

    x: Matrix
    ids: list[int] | None  # if all are candidates


def read_points(given: Any, space: Values, argument: str) -> Points:
    """One point or many: arrays, lists, dicts by name, candidates or a table."""
    rows = as_rows(given, space, argument)
    if isinstance(rows, np.ndarray):
        return Points(space.from_values(rows, argument), None)
    values = [_values(row, space.names, f"{argument}, row {i}") for i, row in enumerate(rows)]
    by_id = all(isinstance(row, Candidate) for row in rows)
    return Points(space.from_values(values, argument), [c.id for c in rows] if by_id else None)


def read_ids(given: Any) -> list[int]:
    """One id or many, as numbers or candidates."""
    items = given.tolist() if isinstance(given, np.ndarray) else given
    return [
        item.id if isinstance(item, Candidate) else whole_number(f"ids, row {row}: an id", item, 0)
        for row, item in enumerate(items if is_many(items) else [items])
    ]


def by_label(given: Any, stem: str, count: int, names: list[str] | None) -> Any:
    """The objectives or the constraints of some points, in order if their labels tell it.

    Those are the study's `names` for them, or a DataFrame's: `stem` with a number from 0.
    """
    if count < 2:
        return given
    if type(given) in (list, tuple):
        return [
            row if labels_of(row) is None else by_label(row, stem, count, names) for row in given
        ]
    labels = labels_of(record := unwrapped(given)) or []
    for wanted in (names, [f"{stem}_{index}" for index in range(count)]):
        if wanted and (places := places_of(labels, wanted)):
            if _is_table(record):
                return _selected(record, labels, places)
            cells = cells_of(record.values() if isinstance(record, Mapping) else record)
            return [cells[place] for place in places]
    if names and len(labels) == count and all(isinstance(label, str) for label in labels):
        warn(f"the labels {brief(labels)} are read by position, as {brief(names)}")
    return given


def warn_if_misaligned(x: Any, *results: Any) -> None:
    """pandas would pair rows by their labels, where a tell pairs them by position.

    `x` is the points, or their ids, which may be the labels of the results.
    """
    for each in results:
        if not hasattr(each, "iloc"):
            continue
        index = each.index
        if hasattr(x, "iloc"):
            labels = list(x.index)
        else:  # a table's own numbering says nothing of ids
            is_ids = isinstance(x, list | np.ndarray) and all(map(is_number, x))
            labels = list(x) if is_ids and type(index).__name__ != "RangeIndex" else []
        if list(index) != labels and set(index) == set(labels):
            warn(
                "the rows of the results have their labels in another order, and are paired by "
                "position. To pair them by label, order them first, as with y.loc[x.index]"
            )


def is_many(given: Any) -> bool:
    """Whether it is a collection of items, and not one item."""
    if getattr(given, "ndim", None) == 0:  # of any library's arrays
        return False
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _is_point(given: Any) -> bool:
    return isinstance(given, Candidate | Mapping | np.void) or (
        is_many(given) and not isinstance(given, Set)
    )


def as_list(given: Any, argument: str) -> list[Any]:
    """The items of one thing or many."""
    if isinstance(given, Set):
        raise TypeError(f"{argument} must have an order, got the set {brief(given)}")
    if hasattr(given, "__array__"):  # such as a tensor, or a data frame, which iterates over names
        given = np.asanyarray(given)
    return list(given) if is_many(given) else [given]


def as_rows(given: Any, space: Values, argument: str) -> NDArray[Any] | list[Any]:
    """One point or many as a batch: a 2-D array, or a list with an item for each point."""
    given = unwrapped(given)
    labels = labels_of(given)
    if labels is not None and _is_table(given):
        return _table_rows(given, labels, space.names, argument)
    if isinstance(given, Candidate | Mapping):
        return [given]
    if labels is not None and (len(space.names) > 1 or space.names[0] in labels):
        return [given]
    if hasattr(given, "tolist") and not isinstance(given, np.generic):
        if type(given) is not np.ndarray:  # such as a tensor, or an array with a mask
            given = given.tolist()
        elif given.ndim == 2:
            return given
        elif given.shape == (len(space.names),) and given.dtype != object:
            return given[None]
    if not _is_point(given):
        raise TypeError(f"{argument} must be a point or a list of points, got {brief(given)}")
    items = as_list(given, argument)
    if not items or (_is_point(items[0]) and not _is_first_category(items[0], space)):
        return items
    # In one dimension, a plain list of values is a batch.
    return [[value] for value in items] if len(space.names) == 1 else [items]


def _is_table(given: Any) -> bool:
    """Whether something with labels has a column under each, and not one value."""
    return given.ndim > 0 if isinstance(given, np.ndarray) else hasattr(type(given), "columns")


def _table_rows(table: Any, labels: list[Any], names: list[str], argument: str) -> list[Any]:
    """The points of a table. Columns beside the dimensions' are left out."""
    down = list(table.index) if hasattr(table, "iloc") and len(table) == len(names) else []
    if set(down) == set(names) and set(labels).isdisjoint(names):
        raise ValueError(
            f"{argument} has a row for each dimension, and needs a column: pass its .T"
        )
    return _selected(table, labels, find_labels(labels, names, argument) or range(len(labels)))


def _selected(table: Any, labels: list[Any], places: Iterable[int]) -> list[Any]:
    """The rows of these columns, taken a column at a time so that each keeps its own type."""
    columns = [table.iloc[:, i] if hasattr(table, "iloc") else table[labels[i]] for i in places]
    return list(zip(*map(cells_of, columns), strict=True))


def _is_first_category(item: Any, space: Values) -> bool:
    """A category may look like a point: it can be a tuple or a dict."""
    first = space.dimensions[0]
    return isinstance(first, Categorical) and first._position(item) is not None


def _values(row: Any, names: list[str], place: str) -> list[Any]:
    """One point's values, in the order of the dimensions."""
    if isinstance(row, Candidate):
        # Objectives change arrays in place and pop from dicts: use whichever is sure to be whole.
        row = row.params if row.params.keys() == set(names) else row.x
    if type(row) in (list, tuple):
        return list(row)
    if not _is_point(row):
        raise TypeError(f"{place}: expected a point, got {brief(row)}")
    row = in_order(row, names, place)
    return list(row.tolist() if getattr(row, "ndim", 0) == 1 and hasattr(row, "tolist") else row)
