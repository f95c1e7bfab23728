"""Choosing the point that a search returns."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import Operator
from vmo_asktell.core.traits import are_final_repeats
from vmo_asktell.ledger.rows import Rows

FEW_REPEATS = 5


class Choice(NamedTuple):
    """A point by id, with what is known of its value."""

    id: int
    value: float
    constraints: Vector
    stderr: float = math.nan


def choose(
    rows: Rows, order: Indices, sign: float, best_id: int | None, noisy: bool
) -> Choice | None:
    """The best of the results in `order`, given the one with the best feasible value."""
    if noisy and (estimate := best_estimate(rows, order, sign)):
        return estimate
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


def best_estimate(rows: Rows, ids: Indices, sign: float) -> Choice | None:
    """The search's finalist, or until it has one, the repeated point surest to be good.

    Only repeats count: the value that first drew attention to a point was likely a lucky one.
    """
    ids = np.sort(ids[(rows["operator"][ids] == Operator.REPEAT) & ~np.isnan(rows["value"][ids])])
    if len(ids) == 0:
        return None
    point = np.unique(rows["x"][ids], axis=0, return_inverse=True)[1].ravel()
    decided = are_final_repeats(rows["traits"][ids])
    final = ids[decided & (point == point[-1])] if decided[-1] else ids[:0]
    by_point = np.split(ids[point.argsort(kind="stable")], np.bincount(point).cumsum()[:-1])
    for groups in ([final], by_point):
        estimates = _pooled(rows, [group for group in groups if len(group) >= 2])
        feasible = [e for e in estimates if not (e.constraints > 0).any()]
        if feasible:
            return min(feasible, key=lambda e: sign * e.value + 2 * e.stderr)
    return None


def _pooled(rows: Rows, groups: list[Indices]) -> list[Choice]:
    """Each group's estimate. Few repeats may agree by chance, so their error is the usual one."""
    estimates = [estimate(rows, group) for group in groups]
    roots = [math.sqrt(len(group)) for group in groups]
    usual = statistics.median_high(
        [e.stderr * r for e, r in zip(estimates, roots, strict=True)] or [0]
    )
    return [
        e._replace(stderr=max(e.stderr, usual / root)) if len(group) < FEW_REPEATS else e
        for e, root, group in zip(estimates, roots, groups, strict=True)
    ]


def estimate(rows: Rows, ids: Indices) -> Choice:
    """The mean of two or more results of one point."""
    values = rows["value"][ids]
    unit = float(np.abs(values).max()) or 1.0  # keeps sums and squares from overflowing
    stderr = float(np.std(values / unit, ddof=1)) / math.sqrt(len(ids)) * unit
    with np.errstate(invalid="ignore", over="ignore"):
        constraints = rows["constraints"][ids].mean(axis=0)
    return Choice(int(ids[0]), float(np.mean(values / unit)) * unit, constraints, stderr)
