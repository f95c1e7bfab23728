"""The results that no other dominates. They are worked out when wanted, so a tell costs nothing."""

from collections.abc import Set

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.ledger.rows import Rows, feasible, objectives

_FEW = 64  # so many new results are compared with the known front one by one
_BLOCK = 1024


class Front:
    """Remembers the last front that it gave, and goes on from there if the history has grown."""

    def __init__(self, signs: Vector, excluded: Set[int]) -> None:
        self._signs, self._excluded = signs, excluded
        self._none = 0, np.empty(0, np.intp), np.empty((0, len(signs)))
        self._known: tuple[int, Indices, Matrix] = self._none  # one value, as threads share it

    def of(self, rows: Rows, order: Indices) -> tuple[Indices, Matrix]:
        """The members' places in `order`, rising, and their objectives, each to be minimised."""
        n_seen, places, fitness = known = self._known
        if n_seen > len(order):
            n_seen, places, fitness = self._none
        new = n_seen + np.flatnonzero(feasible(rows, order[n_seen:], self._excluded))
        if len(new):
            places = np.concatenate([places, new])
            fitness = np.concatenate([fitness, self._signs * objectives(rows, order[new])])
            kept = _survivors(fitness, len(new)) if len(new) <= _FEW else undominated(fitness)
            places, fitness = places[kept], fitness[kept]
        if len(order) > known[0]:
            self._known = len(order), places, fitness
        return places, fitness


def undominated(fitness: Matrix) -> Mask:
    """Whether no other row is as low in every column and lower in one."""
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


def _survivors(fitness: Matrix, n_new: int) -> Mask:
    """`undominated`, where only the last `n_new` rows can take part in a domination."""
    kept, columns = np.ones(len(fitness), bool), np.ascontiguousarray(fitness.T)
    for row in range(len(fitness) - n_new, len(fitness)):
        own = columns[:, [row]]
        no_better, no_worse = (columns >= own).all(axis=0), (columns <= own).all(axis=0)
        kept &= no_worse | ~no_better
        kept[row] &= not (no_worse & ~no_better).any()
    return kept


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
