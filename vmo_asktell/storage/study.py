"""Keeping a ledger and its study file in step.

The file leads: a change is durable before the ledger gets it, and every transaction starts by
catching up. So whatever cuts a call short, the ledger is at worst behind, as it is anyway when
another process has written.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from sqlite3 import Connection
from typing import Any, Self

from vmo_asktell.core.records import Vector
from vmo_asktell.ledger import revising
from vmo_asktell.ledger.book import Change, Ledger
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.storage import codec, database, plain, schema, tables, writing
from vmo_asktell.storage import residuals as residual_table
from vmo_asktell.storage.errors import StudyFileError, distrusting
from vmo_asktell.storage.store import Store
from vmo_asktell.storage.tables import Commit

_NUMBERS_PER_READ = 1_000_000  # of residuals; a long read would hold up every writer


class StudyFile(Store):
    """A search in a file, which other processes may share."""

    shared = True

    def __init__(
        self, path: str, screen: Screen, ledger: Ledger, seen: Commit, rebuilt: bool = False
    ) -> None:
        super().__init__(screen, ledger)
        self.path = path
        self._seen = seen  # the ledger has reached this commit
        self._rebuilt = rebuilt  # whether the ledger's state stands in for a stale one in the file
        self._latest: Connection | None = None
        self._writer: Connection | None = None  # the latest, while locked, caught up and unused

    @classmethod
    def create(cls, path: Any, screen: Screen, ledger: Ledger) -> Self:
        """Write a new study file, or refuse if the path is taken."""
        path = database.resolve(path, "storage")
        return cls(path, screen, ledger, writing.create(path, screen, ledger))

    @classmethod
    def open(cls, path: Any, space_constraint: Any, *, strict: bool = True) -> Self:
        """Read a study. Unless `strict`, do without a `space_constraint` that it needs."""
        path = database.resolve(path, "path")
        schema.refuse_foreign(path)
        with _reading(path, lambda: database.connect(path)) as connection:
            setup, ledger, last, stale = _load(connection, path)
        if space_constraint is None:
            if strict and setup.needs_constraint:
                raise ValueError(
                    f"the study {path!r} was made with a space_constraint, which a file cannot "
                    "hold. Give it again: MeshOptimizer.load(path, space_constraint=...)"
                )
            return cls(path, setup.screen(None), ledger, last, stale)
        if not setup.needs_constraint:
            raise ValueError(f"space_constraint was given, but the study {path!r} has none")
        return cls(path, Screen(setup.coordinates, space_constraint), ledger, last, stale)

    @contextmanager
    def session(self, write: bool) -> Iterator[None]:
        """Catch up with the file, and with `write`, hold its lock. A nested session shares that."""
        self.ledger.repair()
        if not write:
            with suppress(StudyFileError):  # if the study is gone, the ledger is all that is left
                self._read()
            yield
            return
        connection = self._writer
        try:
            if connection is None:
                with _offering_rescue(), database.explained(self.path):
                    connection = self._connect()
                    database.begin(connection, write=True)
                    schema.upgrade(connection, self.path)
                    self._catch_up(connection)
                self._writer = connection
            yield
        finally:
            if self._latest is connection:
                self._disconnect()

    def commit(self, change: Change) -> None:
        """Make the change durable, release the lock, and apply the change to the ledger."""
        if change.is_empty:
            return
        with self._committing() as connection:
            cursor = self.ledger.cursor
            commit = tables.append(connection, self._seen, change, cursor, anew=self._rebuilt)
        self.ledger.apply(change)
        vars(self).update(_seen=commit, _rebuilt=False)
        if change.told is not None:
            self._recall_best()

    def rewrite(self, revision: revising.Revision) -> None:
        """Put another ledger in the file, in one commit, and then go on with it."""
        screen, ledger = revision.screen, revision.ledger
        with self._committing() as connection:
            residual_table.delete(connection, revision.replaced)
            with distrusting(self.path):
                _recall(connection, ledger)
            revision.finish()
            setup = writing.setup_document(screen, ledger)
            commit = tables.rewrite(connection, self._seen, setup, ledger)
        vars(self).update(screen=screen, ledger=ledger, _seen=commit, _rebuilt=False)

    def residuals(self, ids: list[int]) -> Iterator[tuple[int, Vector]]:
        """Those of the ids whose residuals are known, with them, from memory or from the file."""
        yield from super().residuals(ids)
        width = self.ledger.cursor.state.task.n_residuals
        missing = [id_ for id_ in ids if id_ not in self.ledger.residuals] if width else []
        size = _NUMBERS_PER_READ // max(width, 1)
        for first in range(0, len(missing), size):
            with self._reader() as connection, distrusting(self.path):
                part = residual_table.read(connection, missing[first : first + size], width)
            yield from part.items()

    def save(self, path: Any) -> None:
        """Write the whole study to a path, which may be this file's own."""
        path = database.resolve(path, "path")
        is_own = path == self.path
        with suppress(OSError):
            is_own = is_own or os.path.samefile(path, self.path)
        if not is_own:
            writing.save(path, self.screen, self.ledger, self._rescued_residuals())
            return
        try:
            self._read()  # all is in it already, and rewriting would cut off other processes
        except StudyFileError:
            commit = writing.save(path, self.screen, self.ledger)
            vars(self).update(_seen=commit, _rebuilt=False)

    @contextmanager
    def _reader(self) -> Iterator[Connection]:
        """A connection to this study's file: the writer's, where this thread holds the lock."""
        if self._writer is not None:
            with database.explained(self.path):
                yield self._writer
            return
        with _reading(self.path, lambda: database.connect(self.path)) as connection:
            self._check_history(connection)
            yield connection

    def _recall_best(self) -> None:
        """Fetch the residuals of an old result that a new one has made the best.

        That happens under noise, and while the measure of violation still changes.
        """
        ledger, task = self.ledger, self.ledger.cursor.state.task
        has_forgotten = task.n_residuals and len(ledger.residuals) < ledger.n_told - ledger.n_failed
        if has_forgotten and (task.noisy or ledger.best_id is None):
            wanted = ledger.wanted_residuals(first=ledger.n_told)
            with suppress(OSError, StudyFileError):  # the change is on disk, so it must not raise
                ledger.residuals.update(list(self.residuals(wanted)))

    def _rescued_residuals(self) -> Iterator[tuple[int, Vector]]:
        with suppress(StudyFileError):  # the loss of the file must not cost the rest as well
            yield from self.residuals(self.ledger.order.tolist())

    @contextmanager
    def _committing(self) -> Iterator[Connection]:
        connection, self._writer = self._writer, None
        if connection is None:
            raise RuntimeError("a change to a study needs a write transaction of its own")
        with database.explained(self.path), closing(connection):  # closing rolls a failure back
            yield connection
            database.commit(connection)

    def _connect(self) -> Connection:
        self._disconnect()  # Ctrl-C can skip any clean-up, and a traceback keeps its lock alive
        self._latest = database.connect(self.path)
        return self._latest

    def _disconnect(self) -> None:
        self._writer = None
        if self._latest is not None:
            self._latest.close()

    def _read(self) -> None:
        if self._writer is None:  # else this very thread holds the lock, and nothing is new
            with _reading(self.path, self._connect) as connection:
                self._catch_up(connection)

    def _check_history(self, connection: Connection) -> None:
        if not tables.has_commit(connection, self._seen):
            raise StudyFileError(
                f"the study file {self.path!r} was replaced since it was opened: load it again"
            )

    def _catch_up(self, connection: Connection) -> None:
        ledger, space, seen = self.ledger, self.screen.coordinates, self._seen
        with distrusting(self.path):
            last = tables.last_commit(connection)
            if last == seen:
                return
            self._check_history(connection)
            stored, stale = ledger.cursor, self._rebuilt or last.n_rewrites != seen.n_rewrites
            if not stale and last.state_revision != seen.state_revision:
                stored, stale = tables.read_cursor(connection, space)
            if not stale:
                ledger.apply(tables.read_change(connection, ledger, space, stored, seen, last))
                _recall(connection, ledger, seen.n_results)
                self._seen = last
                return
        setup, ledger, last, stale = _load(connection, self.path)
        screen = setup.screen(plain.function_of(self.screen))
        vars(self).update(screen=screen, ledger=ledger, _seen=last, _rebuilt=stale)


def _load(connection: Connection, path: str) -> tuple[plain.Setup, Ledger, Commit, bool]:
    """The whole study, its last commit, and whether its state had to be rebuilt."""
    with distrusting(path):
        setup = plain.restore_setup(codec.decode(tables.read_document(connection, "setup")))
        space, last = setup.coordinates, tables.last_commit(connection)
        stored, stale = tables.read_cursor(connection, space)
        ledger = Ledger(stored, setup.terms)
        ledger.apply(tables.read_change(connection, ledger, space, stored, Commit(), last))
        _recall(connection, ledger)
    if stale:
        revising.rebuild(ledger, space)
    return setup, ledger, last, stale


def _recall(connection: Connection, ledger: Ledger, first: int = 0) -> None:
    """Give the ledger the residuals that it wants in memory, and lacks."""
    if width := ledger.cursor.state.task.n_residuals:
        missing = [id_ for id_ in ledger.wanted_residuals(first) if id_ not in ledger.residuals]
        ledger.residuals.update(residual_table.read(connection, missing, width))


@contextmanager
def _reading(path: str, connect: Callable[[], Connection]) -> Iterator[Connection]:
    with database.explained(path), closing(connect()) as connection:
        database.begin(connection, write=False)
        with schema.readable(connection, path) as current:
            yield current


@contextmanager
def _offering_rescue() -> Iterator[None]:
    try:
        yield
    except StudyFileError as error:
        hint = "save(another_path) keeps all that this optimiser has seen"
        raise type(error)(f"{error}. Nothing was recorded; {hint}") from None
