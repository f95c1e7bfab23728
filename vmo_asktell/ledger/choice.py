"""Choosing the point that a search returns."""

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.ledger.estimates import Choice, by_model, finalist
from vmo_asktell.ledger.rows import Rows
from vmo_asktell.space.coordinates import Coordinates


def choose(
    rows: Rows,
    order: Indices,
    sign: float,
    best_id: int | None,
    noisy: bool,
    space: Coordinates | None = None,
) -> Choice | None:
    """The best of the results in `order`, given the one with the best feasible value.

    Under noise it is the point that the search has measured at its end. If there is none, and the
    `space` is given, a model of the results chooses.
    """
    if noisy and (measured := finalist(rows, order)):
        return measured
    if noisy and space is not None and (modelled := by_model(space, rows, order, sign)):
        return modelled.choice
    if best_id is None:
        good = np.sort(order[~np.isnan(rows["value"][order])])
        if len(good) == 0:
            return None
        best_id = int(good[_violation(rows["constraints"][good]).argmin()])
    return Choice(best_id, float(rows["value"][best_id]), rows["constraints"][best_id])


def _violation(constraints: Matrix) -> Vector:
    """The sum of each row's excesses, each in units of its constraint's median excess."""
    excess = np.maximum(constraints, 0)
    finite = [column[(column > 0) & (column < np.inf)] for column in excess.T]
    with np.errstate(over="ignore"):
        units = [np.median(column) if len(column) else 1.0 for column in finite]
        return np.asarray((excess / units).sum(axis=1))
