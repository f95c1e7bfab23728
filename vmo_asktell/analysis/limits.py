"""The bounds of the space that the best point lies on."""

from typing import NamedTuple

import numpy as np

from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.window import unordered, varying

TOUCHING = 1e-5  # A point within this share of a dimension's scale from a bound is on that bound.


class Bound(NamedTuple):
    """One end of a dimension."""

    column: int
    is_upper: bool


def touched_bounds(history: History) -> list[Bound]:
    """The bounds that the best point lies on.

    A dimension with no order, or with nothing between its ends, is never named.
    """
    coordinates, best = history.coordinates, history.best
    columns = varying(coordinates)
    if best is None or len(columns) == 0:
        return []
    axes = coordinates.axes_of(columns)
    x = history.rows["x"][best.id]
    low, unit, high = axes.to_unit(np.array([coordinates.low, x, coordinates.high])[:, columns])
    is_upper = unit - low > high - unit
    touching = np.minimum(unit - low, high - unit) <= TOUCHING * axes.scale * (axes.levels == 0)
    touching &= (axes.levels != 2) & ~unordered(coordinates.space)[columns]
    touching &= history.present([best.id])[0, columns]
    return list(map(Bound, columns[touching].tolist(), is_upper[touching].tolist()))
