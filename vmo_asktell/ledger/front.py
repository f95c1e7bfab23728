"""The results that no other dominates. They are worked out when wanted, so a tell costs nothing."""

from collections.abc import Set

import numpy as np

from vmo_asktell.core.dominance import still_undominated
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.ledger.rows import Rows, feasible, objectives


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
            kept = still_undominated(fitness, len(new))
            places, fitness = places[kept], fitness[kept]
        if len(order) > known[0]:
            self._known = len(order), places, fitness
        return places, fitness
