"""Pareto dominance among rows of objectives, each of which is minimised."""

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Mask, Matrix

_FEW = 64  # so many new rows are compared with all others directly
_BLOCK = 1024  # rows that are compared at once, as sets of bits


def weakly_dominates(a: Matrix, b: Matrix) -> Mask:
    """A table of whether each row of `a` is at least as low as each row of `b` in every column.

    One row dominates another if it weakly dominates it, and is not weakly dominated by it.
    """
    table = np.ones((len(a), len(b)), bool)
    for own, theirs in zip(a.T, np.ascontiguousarray(b.T), strict=True):
        table &= own[:, None] <= theirs
    return table


def n_dominating(fitness: Matrix) -> Indices:
    """How many rows dominate each. Of equal rows the later wins, so nodes can cross a plateau."""
    table = weakly_dominates(fitness, fitness)
    is_not_later = np.tri(len(fitness), dtype=bool).T
    return np.asarray(np.count_nonzero(table & ~(table.T & is_not_later), axis=0))


def still_undominated(fitness: Matrix, n_new: int) -> Mask:
    """`undominated`, given that no row dominates another but for the last `n_new`."""
    if n_new > _FEW:
        return undominated(fitness)
    new = fitness[len(fitness) - n_new :]
    no_worse, no_better = weakly_dominates(new, fitness), weakly_dominates(-new, -fitness)
    kept = np.asarray(~(no_worse & ~no_better).any(axis=0))
    kept[len(fitness) - n_new :] &= ~(no_better & ~no_worse).any(axis=1)
    return kept


def undominated(fitness: Matrix) -> Mask:
    """Whether no other row is as low in every column and lower in one.

    Unlike a table of all pairs, this takes little time and memory for a million rows.
    """
    distinct, which = np.unique(fitness + 0.0, axis=0, return_inverse=True)
    # These are sorted, so a row is dominated just if an earlier one is as low in the other columns.
    rest = distinct[:, 1:]
    if rest.shape[1] == 1:
        kept = rest[:, 0] < np.minimum.accumulate(np.append(np.inf, rest))[:-1]
    else:
        kept, waiting = np.zeros(len(rest), bool), np.arange(len(rest))
        while len(waiting):
            beaten = _beaten_by_first_block(rest[waiting])
            kept[waiting[:_BLOCK]] = ~beaten[:_BLOCK]
            waiting = waiting[_BLOCK:][~beaten[_BLOCK:]]
    return np.asarray(kept[which.ravel()])


def _beaten_by_first_block(points: Matrix) -> Mask:
    """Whether an earlier row, among the first `_BLOCK`, is as low in every column.

    Each row's possible rivals are a set of bits, so that one operation rules out 64 of them.
    """
    block = points[:_BLOCK]
    bits = np.packbits(np.eye(len(block), _BLOCK, dtype=bool), axis=1).view(np.uint64)

    def first_so_many(order: Indices) -> NDArray[np.uint64]:
        return np.vstack([np.zeros_like(bits[:1]), np.bitwise_or.accumulate(bits[order])])

    earlier = np.minimum(np.arange(len(points)), len(block))
    rivals = first_so_many(np.arange(len(block)))[earlier]
    for own, theirs in zip(points.T, block.T, strict=True):
        order = theirs.argsort()
        rivals &= first_so_many(order)[theirs[order].searchsorted(own, side="right")]
    return np.asarray(rivals.any(axis=1))
