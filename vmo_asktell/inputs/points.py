"""Reading points and ids in the many shapes that users give them."""

import re
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief, whole_number
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.records import Matrix
from vmo_asktell.inputs.sequences import (
    as_list,
    as_list_of_many,
    is_many,
    is_table,
    selected_columns,
)
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical
from vmo_asktell.space.labels import (
    find_labels,
    in_order,
    labelled_names,
    labels_of,
    unwrapped,
)
from vmo_asktell.space.points import PointValues


class Points(NamedTuple):
    """The points of one call, by row."""

    x: Matrix
    ids: list[int] | None  # The candidates' ids, if every point is a candidate.
    space: Coordinates  # The conversions in which `x` has its meaning.


def read_points(
    given: Any, space: Coordinates, argument: str, *, new_categories: bool = False
) -> Points:
    """One point or many: arrays, lists, dicts by name, candidates or a table.

    With `new_categories`, a category that the space lacks is no error. The points then come with
    conversions that have a position for it, outside the space.
    """
    rows = as_rows(given, space, argument)
    values, ids = rows, None
    if not isinstance(rows, np.ndarray):
        values = [_values(row, space, f"{argument}, row {i}") for i, row in enumerate(rows)]
        if all(isinstance(row, Candidate) for row in rows):
            ids = [candidate.id for candidate in rows]
    try:
        return Points(space.from_values(values, argument), ids, space)
    except ValueError:
        if not new_categories:
            raise
    space = space.with_categories_of(values)
    return Points(space.from_values(values, argument), ids, space)


def read_some_points(given: Any, rows: list[int], n: int, space: Coordinates) -> Points:
    """These rows of the `n` that the argument `x` has. The others are not read, and are NaN."""
    x = np.full((n, len(space.names)), np.nan)
    if not rows:
        return Points(x, None, space)
    if given is None or len(given) != n:
        raise ValueError(f"x must hold {n} rows, as ids does, since some have no id")
    items = as_rows(given, space, "x") if hasattr(given, "columns") else given
    try:
        points = read_points([items[row] for row in rows], space, "x", new_categories=True)
    except (TypeError, ValueError) as error:  # it counts only the rows that were read
        text = re.sub(r"^(x, row )(\d+)", lambda m: f"{m[1]}{rows[int(m[2])]}", str(error))
        raise type(error)(text) from None
    x[rows] = points.x
    return Points(x, None, points.space)


def read_ids(given: Any) -> list[int]:
    """One id or many, as numbers or candidates."""
    items = given.tolist() if isinstance(given, np.ndarray) else given
    return [
        item.id if isinstance(item, Candidate) else whole_number(f"ids, row {row}: an id", item, 0)
        for row, item in enumerate(as_list_of_many(items, "ids") if is_many(items) else [items])
    ]


def read_optional_ids(given: Iterable[Any]) -> list[int | None]:
    """Many ids, any of which may be None."""
    items = as_list_of_many(given, "ids")
    ids = read_ids([0 if item is None else item for item in items])
    return [None if item is None else id_ for item, id_ in zip(items, ids, strict=True)]


def _is_point(given: Any) -> bool:
    return isinstance(given, Candidate | Mapping | np.void) or (
        is_many(given) and not isinstance(given, Set)
    )


def as_rows(given: Any, space: PointValues, argument: str) -> NDArray[Any] | list[Any]:
    """One point or many as a batch: a 2-D array, or a list with an item for each point."""
    given = unwrapped(given)
    labels = labels_of(given)
    if labels is not None and is_table(given):
        return _table_rows(given, labels, space, argument)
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


def _table_rows(table: Any, labels: list[Any], space: PointValues, argument: str) -> list[Any]:
    """The points of a table. Columns beside the dimensions' are left out."""
    names = labelled_names(labels, space.names, space.optional)
    down = list(table.index) if hasattr(table, "iloc") and len(table) == len(names) else []
    if set(down) == set(names) and set(labels).isdisjoint(names):
        raise ValueError(
            f"{argument} has a row for each dimension, and needs a column: pass its .T"
        )
    places = find_labels(labels, names, argument) or range(len(labels))
    rows = selected_columns(table, labels, places)
    if names == space.names:
        return rows
    return [dict(zip(names, row, strict=True)) for row in rows]


def _is_first_category(item: Any, space: PointValues) -> bool:
    """Whether the item is a category of the first dimension. A tuple or a dict may be one."""
    first = space.dimensions[0]
    return isinstance(first, Categorical) and first._position(item) is not None


def _values(row: Any, space: PointValues, place: str) -> list[Any]:
    """One point's values, in the order of the dimensions."""
    if isinstance(row, Candidate):
        # Objectives change arrays in place and pop from dicts: use whichever is sure to be whole.
        row = row.params if row.params.keys() == set(space.names) else row.x
    if type(row) in (list, tuple):
        return list(row)
    if not _is_point(row):
        raise TypeError(f"{place}: expected a point, got {brief(row)}")
    row = in_order(row, space.names, place, space.optional)
    return list(row.tolist() if getattr(row, "ndim", 0) == 1 and hasattr(row, "tolist") else row)
