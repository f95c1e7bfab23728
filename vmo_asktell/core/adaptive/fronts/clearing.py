"""Comparing results that have several objectives, and clearing those that add the least.

A result's *lead* over another is its distance from it in the objectives in which it is the better,
as in Li, Yang and Liu's shift-based density. Unlike a plain distance, it is small for a result that
lies apart only because it is poor, so clearing by it spreads the nodes and drives them forward too.
"""

import numpy as np

from vmo_asktell.core.records import Indices, Matrix

LEAST_TRADE_OFF = 1e-4  # an end of the front must gain this share of what it loses elsewhere


def leads(objectives: Matrix, others: Matrix) -> Matrix:
    """The lead of each row of `objectives` over each of `others`. Both must be normalised."""
    squares = np.zeros((len(objectives), len(others)))
    for own, theirs in zip(objectives.T, np.ascontiguousarray(others.T), strict=True):
        ahead = np.maximum(theirs - own[:, None], 0)
        squares += ahead * ahead
    return np.sqrt(squares)


def spread(objectives: Matrix, size: int) -> Indices:
    """Up to `size` rows of a front: its ends, and then the others by their least lead.

    The row with the least lead goes, one at a time, so that no two clear each other.
    """
    n, table = len(objectives), leads(objectives, objectives)
    ends = (objectives + LEAST_TRADE_OFF * objectives.sum(axis=1, keepdims=True)).argmin(axis=0)
    table[ends] += objectives.shape[1]  # more than any lead, as the front fills the unit cube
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
