"""Reading points, ids and seeds in the many shapes that users give them."""

import copy
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief, whole_number
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.records import Matrix
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical


class Points(NamedTuple):
    """The points of one tell, by row."""

    x: Matrix
    ids: list[int] | None  # if all are candidates


def read_points(given: Any, space: Coordinates, argument: str) -> Points:
    """One point or many: arrays, lists, dicts by name, candidates or a data frame."""
    rows = _as_rows(given, space, argument)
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


def read_seed(random_state: Any) -> int:
    """The core's seed. A generator gives one draw, from a copy if it is NumPy's global one."""
    if random_state is None:
        random_state = np.random.default_rng()
    if random_state is np.random.mtrand._rand:
        random_state = copy.deepcopy(random_state)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    if not isinstance(random_state, numbers.Integral):
        raise TypeError(
            "random_state must be an int, a NumPy Generator or RandomState, or None, "
            f"got {brief(random_state)}"
        )
    return whole_number("random_state", random_state, 0, 2**128)


def is_many(given: Any) -> bool:
    """Whether it is a collection of items, and not one item."""
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _is_point(given: Any) -> bool:
    return isinstance(given, Candidate | Mapping) or (is_many(given) and not isinstance(given, Set))


def as_list(given: Any, argument: str) -> list[Any]:
    """The items of one thing or many."""
    if isinstance(given, Set):
        raise TypeError(f"{argument} must have an order, got the set {brief(given)}")
    if hasattr(given, "__array__"):  # such as a tensor, or a data frame, which iterates over names
        given = np.asanyarray(given)
    return list(given) if is_many(given) else [given]


def _is_labelled(given: Any, names: list[str]) -> bool:
    """Whether it is a pandas Series or data frame that is to be read by name, not by position."""
    return hasattr(given, "keys") and not set(names).isdisjoint(given.keys())


def _as_rows(given: Any, space: Coordinates, argument: str) -> NDArray[Any] | list[Any]:
    """One point or many as a batch: a 2-D array, or a list with an item for each point."""
    if isinstance(given, np.ndarray):
        if given.ndim == 2:
            return given
        if given.shape == (len(space.names),) and given.dtype != object:
            return given[None]
    if hasattr(given, "columns"):  # a data frame. Columns beside the dimensions' are left out
        if not _is_labelled(given, space.names):
            return np.asarray(given.to_numpy(object))
        return list(given.filter(space.names).to_dict("records"))
    if not _is_point(given):
        raise TypeError(f"{argument} must be a point or a list of points, got {brief(given)}")
    if isinstance(given, Candidate | Mapping) or _is_labelled(given, space.names):
        return [given]
    items = as_list(given, argument)
    if not items or (_is_point(items[0]) and not _is_first_category(items[0], space)):
        return items
    # In one dimension, a plain list of values is a batch.
    return [[value] for value in items] if len(space.names) == 1 else [items]


def _is_first_category(item: Any, space: Coordinates) -> bool:
    """A category may look like a point: it can be a tuple or a dict."""
    first = space.space.dimensions[0]
    return isinstance(first, Categorical) and first._position(item) is not None


def _values(row: Any, names: list[str], place: str) -> list[Any]:
    """One point's values, in the order of the dimensions."""
    if isinstance(row, Candidate):
        # Objectives change arrays in place and pop from dicts: use whichever is sure to be whole.
        row = row.params if row.params.keys() == set(names) else row.x
    if isinstance(row, np.ndarray) and row.ndim == 1:
        return list(row.tolist())
    if not _is_point(row):
        raise TypeError(f"{place}: expected a point, got {brief(row)}")
    if not (isinstance(row, Mapping) or _is_labelled(row, names)):
        return list(row)
    missing = [name for name in names if name not in row]
    if missing or (isinstance(row, Mapping) and len(row) > len(names)):
        unknown = [name for name in row.keys() if name not in names]  # noqa: SIM118
        raise ValueError(
            f"{place}: expected the names {brief(names)}; "
            f"missing {brief(missing)}, unknown {brief(unknown)}"
        )
    return [row[name] for name in names]
