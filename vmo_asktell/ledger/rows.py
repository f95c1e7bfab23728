"""The table of a search's points, with a row for each id."""

from collections.abc import Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Mask, Matrix
from vmo_asktell.core.state import N_TRAITS
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.outputs import Output, Outputs

Rows: TypeAlias = NDArray[np.void]


def row_type(n_dims: int, n_objectives: int, n_constraints: int) -> np.dtype[np.void]:
    """The fields of a row. Those of its result are zero until it is told, and its value NaN."""
    return np.dtype(
        [
            ("x", float, (n_dims,)),
            ("value", float),  # as told; of several objectives, the first
            ("objectives", float, (n_objectives if n_objectives > 1 else 0,)),
            ("constraints", float, (n_constraints,)),
            ("traits", float, (N_TRAITS,)),
            ("asked_at", float),  # seconds since the epoch
            ("generation", np.int64),
            ("parent", np.int32),
            ("operator", np.int32),
        ]
    )


def objectives(rows: Rows, ids: Indices) -> Matrix:
    """The values of these ids, with a column for each objective, even if there is just one."""
    several = rows.dtype["objectives"].shape != (0,)
    return np.asarray(rows["objectives"][ids] if several else rows["value"][ids, None])


def named_outputs(rows: Rows, id_: int, goals: Goals, told: Outputs | None) -> dict[str, Output]:
    """The outputs that a result's row gives exactly, and then those that it was `told` by name."""
    row = rows[id_]
    values = row["objectives"].tolist() or [float(row["value"])]
    stored = {} if told is None else told.as_dict()
    given = goals.outputs_in(values, row["constraints"].tolist())
    return {name: value for name, value in given.items() if name not in stored} | stored


def inside(ids: Indices, excluded: Set[int]) -> Mask:
    """Whether each id is not among the `excluded`, such as those outside the space."""
    if not excluded:
        return np.ones(len(ids), bool)
    return ~np.fromiter(map(excluded.__contains__, ids.tolist()), bool, len(ids))


def within(ids: Indices, excluded: Set[int]) -> Indices:
    """Those of the ids that are `inside`."""
    return ids[inside(ids, excluded)] if excluded else ids


def feasible(rows: Rows, ids: Indices, excluded: Set[int]) -> Mask:
    """Whether each id may be the best: it has a value, meets every constraint, and is inside."""
    met = (rows["constraints"][ids] <= 0).all(axis=1)
    return np.asarray(~np.isnan(rows["value"][ids]) & met & inside(ids, excluded))


def appended(buffer: NDArray[Any], used: int, more: NDArray[Any]) -> NDArray[Any]:
    """The buffer, or a larger one, with `more` after its first `used` items."""
    needed = used + len(more)
    if needed > len(buffer):
        buffer, old = np.empty(needed + needed // 2, buffer.dtype), buffer
        buffer[:used] = old[:used]
    # As raw bytes, since NumPy copies records one field at a time.
    raw = np.dtype((np.void, buffer.itemsize))
    buffer[used:needed].view(raw)[:] = more.astype(buffer.dtype, copy=False).view(raw)
    return buffer
