"""A notice for a best point that lies on a bound of the space."""

import numpy as np

from vmo_asktell._wording import MAX_ITEMS, WIDTH, listed, one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.window import unordered, varying

TOUCHING = 1e-5  # A point within this share of a dimension's scale from a bound is on that bound.


def bound_notice(history: History) -> str:
    """A sentence that names the bounds on which the best point lies, or "" if there are none.

    A dimension with no order, or with nothing between its ends, is never named.
    """
    coordinates, best = history.coordinates, history.best
    columns = varying(coordinates)
    if best is None or len(columns) == 0:
        return ""
    axes = coordinates.axes_of(columns)
    x = history.rows["x"][best.id]
    low, unit, high = axes.to_unit(np.array([coordinates.low, x, coordinates.high])[:, columns])
    sides = np.where(unit - low <= high - unit, "lower", "upper")
    touching = np.minimum(unit - low, high - unit) <= TOUCHING * axes.scale * (axes.levels == 0)
    touching &= (axes.levels != 2) & ~unordered(coordinates.space)[columns]
    items = [
        f"{one_line(coordinates.names[column], WIDTH)} at its {side} bound "
        f"({value_label(best.x[column], WIDTH)})"
        for column, side in zip(columns[touching][:MAX_ITEMS], sides[touching], strict=False)
    ]
    if not items:
        return ""
    return (
        f"The best point has {listed(items, touching.sum())}. "
        "If that limit can move, a wider space may hold a better point."
    )
