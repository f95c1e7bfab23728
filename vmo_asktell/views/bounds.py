"""A notice for a best point that lies on a bound of the space."""

from vmo_asktell._wording import MAX_ITEMS, WIDTH, listed, one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.limits import touched_bounds


def bound_notice(history: History) -> str:
    """A sentence that names the bounds on which the best point lies, or "" if there are none."""
    bounds, best = touched_bounds(history), history.best
    if best is None or not bounds:
        return ""
    items = [
        f"{one_line(history.coordinates.names[column], WIDTH)} at its "
        f"{'upper' if is_upper else 'lower'} bound ({value_label(best.x[column], WIDTH)})"
        for column, is_upper in bounds[:MAX_ITEMS]
    ]
    return (
        f"The best point has {listed(items, len(bounds))}. "
        "If that limit can move, a wider space may hold a better point."
    )
