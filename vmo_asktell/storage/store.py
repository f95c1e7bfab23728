"""Where an optimiser keeps its search: in memory here, and in a file in `study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.ledger import revising
from vmo_asktell.ledger.book import Change, Ledger
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.storage import writing


class Store:
    """A search in memory. The caller lets one thread in at a time.

    `screen` and `ledger` are replaced together, and only within a session.
    """

    shared = False  # whether others may change the search between two sessions

    def __init__(self, screen: Screen, ledger: Ledger) -> None:
        self.screen, self.ledger = screen, ledger

    @contextmanager
    def session(self, write: bool) -> Iterator[None]:
        """Have the ledger up to date. With `write`, for at most one `commit` or `rewrite`."""
        self.ledger.repair()
        yield

    def commit(self, change: Change) -> None:
        """Carry out a change."""
        self.ledger.apply(change)

    def rewrite(self, revision: revising.Revision) -> None:
        """Replace the screen and the ledger with those of a revision."""
        screen, ledger = revision.screen, revision.ledger
        revision.finish()
        vars(self).update(screen=screen, ledger=ledger)  # one step, which Ctrl-C cannot divide

    def residuals(self, ids: list[int]) -> Iterator[tuple[int, Vector]]:
        """Those of the ids whose residuals are known, with them."""
        known = self.ledger.residuals
        return ((id_, known[id_]) for id_ in ids if id_ in known)

    def residuals_of(self, id_: int) -> Vector | None:
        """The residuals of one id, if they are known."""
        return dict(self.residuals([id_])).get(id_)

    def residual_table(self, ids: list[int]) -> Matrix:
        """A row of residuals for each id, with NaN where they are not known."""
        distinct, which = np.unique(np.array(ids, np.intp), return_inverse=True)
        table = np.full((len(distinct), self.ledger.cursor.state.task.n_residuals), np.nan)
        for id_, vector in self.residuals(distinct.tolist()):
            table[distinct.searchsorted(id_)] = vector
        return table[which]

    def save(self, path: Any) -> None:
        """Write a whole study atomically, to a new path or over a study or an empty file."""
        writing.save(path, self.screen, self.ledger)
