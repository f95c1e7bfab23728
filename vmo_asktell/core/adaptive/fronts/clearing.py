"""Comparing results that have several objectives, and clearing those that add the least.

A result's *lead* over another is its distance from it in the objectives in which it is the better,
as in Li, Yang and Liu's shift-based density. Unlike a plain distance, it is small for a result that
lies apart only because it is poor, so clearing by it spreads the nodes and drives them forward too.
"""

import numpy as np

from vmo_asktell.core.records import Indices, Matrix

STEEPEST = 1e-4  # an end of the front must gain this share of what it loses in other objectives


def leads(places: Matrix, others: Matrix) -> Matrix:
    """That of each of `places` over each of `others`, which are objectives in like units."""
    squares = np.zeros((len(places), len(others)))
    for own, theirs in zip(places.T, np.ascontiguousarray(others.T), strict=True):
        ahead = np.maximum(theirs - own[:, None], 0)
        squares += ahead * ahead
    return np.sqrt(squares)


def n_betters(objectives: Matrix) -> Indices:
    """How many rows dominate each. Of equal rows the later wins, so nodes can cross a plateau."""
    n = len(objectives)
    as_good = np.ones((n, n), bool)
    for column in np.ascontiguousarray(objectives.T):
        as_good &= column <= column[:, None]
    return np.asarray(np.count_nonzero(as_good & ~(as_good.T & np.tri(n, dtype=bool)), axis=1))


def spread(places: Matrix, size: int) -> Indices:
    """Up to `size` rows of a front: its ends, and then the others by their least lead.

    The row with the least lead goes, one at a time, so that no two clear each other.
    """
    n, table = len(places), leads(places, places)
    ends = (places + STEEPEST * places.sum(axis=1, keepdims=True)).argmin(axis=0)
    table[ends] += places.shape[1]  # more than any lead, as the front fills the unit cube
    np.fill_diagonal(table, np.inf)
    nearest, kept = table.argmin(axis=1), np.ones(n, bool)
    least = table[np.arange(n), nearest]
    for _ in range(n - size):
        row = least.argmin()
        while not kept[nearest[row]]:  # its lead has grown since that one went
            nearest[row] = table[row].argmin()
            least[row] = table[row, nearest[row]]
            row = least.argmin()
        kept[row], least[row], table[:, row] = False, np.inf, np.inf
    rows = np.flatnonzero(kept)
    return np.asarray(rows[np.argsort(-table[rows].min(axis=1), kind="stable")])
