"""Reading points and ids in the many shapes that users give them."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief, whole_number
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.records import Matrix
from vmo_asktell.inputs.sequences import as_list, is_many, is_table, selected_columns
from vmo_asktell.space.dimensions import Categorical
from vmo_asktell.space.labels import (
    find_labels,
    in_order,
    labels_of,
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


def _is_point(given: Any) -> bool:
    return isinstance(given, Candidate | Mapping | np.void) or (
        is_many(given) and not isinstance(given, Set)
    )


def as_rows(given: Any, space: Values, argument: str) -> NDArray[Any] | list[Any]:
    """One point or many as a batch: a 2-D array, or a list with an item for each point."""
    given = unwrapped(given)
    labels = labels_of(given)
    if labels is not None and is_table(given):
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


def _table_rows(table: Any, labels: list[Any], names: list[str], argument: str) -> list[Any]:
    """The points of a table. Columns beside the dimensions' are left out."""
    down = list(table.index) if hasattr(table, "iloc") and len(table) == len(names) else []
    if set(down) == set(names) and set(labels).isdisjoint(names):
        raise ValueError(
            f"{argument} has a row for each dimension, and needs a column: pass its .T"
        )
    return selected_columns(
        table, labels, find_labels(labels, names, argument) or range(len(labels))
    )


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
