"""The record of a search: every point by id, what is pending, and the results in order."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import N_TRAITS, MeshState
from vmo_asktell.ledger.keys import KeySet, ValueIndex, point_keys

Rows: TypeAlias = NDArray[np.void]


class Cursor(NamedTuple):
    """How far the search has come, beside the core's state."""

    state: MeshState
    starts: Matrix  # the coordinates of x0
    n_started: int = 0  # how many of `starts` are dealt with
    n_issued: int = 0  # how many of the state's candidates are handed out
    first_id: int | None = None  # the first id of this generation; None before the first ask
    n_absorbed: int = 0  # how many results, in the order told, the state has seen


class Outcomes(NamedTuple):
    """Results for ids that have none yet."""

    ids: list[int]
    values: Vector  # as told, with NaN for a failure
    constraints: Matrix
    reasons: Mapping[int, str]  # why an id failed, where that is known

    def joined(self, later: "Outcomes") -> "Outcomes":
        """These results, and then the later ones."""
        return Outcomes(
            self.ids + later.ids,
            np.concatenate([self.values, later.values]),
            np.concatenate([self.constraints, later.constraints]),
            {**self.reasons, **later.reasons},
        )


class Change(NamedTuple):
    """All that one call does to a ledger, in the order in which it is applied."""

    added: Rows | None = None  # new points, which take the next ids and are pending
    told: Outcomes | None = None
    abandoned: Sequence[int] = ()
    cursor: Cursor | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it changes nothing."""
        return self.added is None and not (self.told or self.abandoned or self.cursor)


class Ledger:
    """Rows are indexed by id. A row never changes once its result is in."""

    def __init__(self, cursor: Cursor, sign: float, notes: dict[str, Any] | None = None) -> None:
        self.cursor = cursor
        self.sign = sign  # fitness is the told value times this
        self.notes = notes or {}  # plain data that a front end keeps with a study; never changed
        self.dtype = np.dtype(
            [
                ("x", float, (cursor.starts.shape[1],)),
                ("value", float),
                ("constraints", float, (cursor.state.task.n_constraints,)),
                ("traits", float, (N_TRAITS,)),
                ("asked_at", float),  # seconds since the epoch
                ("generation", np.int64),
                ("parent", np.int32),
                ("operator", np.int32),
            ]
        )
        self.n_rows = self.n_told = self.n_failed = 0
        self._rows: Rows = np.empty(0, self.dtype)
        self._order: Indices = np.empty(0, np.intp)
        self.pending: dict[int, int] = {}  # id to key, in the order of ids
        self.abandoned: dict[int, int] = {}
        self.open_ids: dict[int, list[int]] = {}  # key to its pending and abandoned ids
        self.told_keys = KeySet()
        self.by_value = ValueIndex()
        self.reasons: dict[int, str] = {}
        self.best_id: int | None = None  # among feasible results; the lowest id wins a tie
        self._best_fitness = math.inf
        #: A change that `apply` has begun, with `n_rows` and `n_told` from before it.
        self.unfinished: tuple[Change, int, int] | None = None

    @property
    def rows(self) -> Rows:
        """Every point, by id."""
        return self._rows[: self.n_rows]

    @property
    def order(self) -> Indices:
        """The ids that have a result, in the order told."""
        return self._order[: self.n_told]

    def is_open(self, id_: int) -> bool:
        """Whether the id is pending or abandoned."""
        return id_ in self.pending or id_ in self.abandoned

    def taken(self, keys: list[int]) -> set[int]:
        """Those of the keys whose point is told or pending."""
        taken = self.told_keys.among(keys)
        for key in self.open_ids.keys() & keys:
            if any(id_ in self.pending for id_ in self.open_ids[key]):
                taken.add(key)
        return taken

    def apply(self, change: Change) -> None:
        """Carry out a change that was worked out for the ledger as it stands: all, or none."""
        self.unfinished = change, self.n_rows, self.n_told
        try:
            self._apply(change)
        except BaseException:  # Ctrl-C can land between any two lines
            self.repair()
            raise
        self.unfinished = None

    def repair(self) -> None:
        """Finish a change that was cut short. This may be cut short too, and run again."""
        if self.unfinished is None:
            return
        change, n_rows, n_told = self.unfinished
        # Whatever the change has touched below these counts, it writes again.
        whole = Ledger(self.cursor, self.sign, self.notes)
        whole._apply(self._history(n_rows, n_told))
        whole._apply(change._replace(abandoned=()))
        given_up = dict.fromkeys([*self.abandoned, *change.abandoned])
        whole._apply(Change(abandoned=[id_ for id_ in given_up if id_ in whole.pending]))
        vars(self).update(vars(whole))  # one step, which also clears `unfinished`

    def as_change(self) -> Change:
        """The change that makes an empty ledger into this one."""
        history = self._history(self.n_rows, self.n_told)
        return history._replace(abandoned=list(self.abandoned), cursor=self.cursor)

    def _history(self, n_rows: int, n_told: int) -> Change:
        rows, ids = self._rows[:n_rows], self._order[:n_told]
        told = Outcomes(ids.tolist(), rows["value"][ids], rows["constraints"][ids], self.reasons)
        return Change(rows, told)

    def _apply(self, change: Change) -> None:
        if change.added is not None:
            self._add(change.added)
        if change.told is not None:
            self._record(change.told)
        for id_ in change.abandoned:
            self.abandoned[id_] = self.pending.pop(id_)
        if change.cursor is not None:
            self.cursor = change.cursor

    def _add(self, rows: Rows) -> None:
        self._rows = _appended(self._rows, self.n_rows, rows)
        for id_, key in enumerate(point_keys(rows["x"]), self.n_rows):
            self.pending[id_] = key
            self.open_ids.setdefault(key, []).append(id_)
        self.n_rows += len(rows)

    def _record(self, told: Outcomes) -> None:
        ids = np.array(told.ids, np.intp)
        self._order = _appended(self._order, self.n_told, ids)
        self._rows["value"][ids] = told.values
        fitness = self.sign * told.values
        if told.constraints.size:
            self._rows["constraints"][ids] = told.constraints
            fitness[(told.constraints > 0).any(axis=1)] = math.nan
        keys = []
        for id_, f in zip(told.ids, fitness.tolist(), strict=True):
            key = self.pending.pop(id_) if id_ in self.pending else self.abandoned.pop(id_)
            keys.append(key)
            self.open_ids[key].remove(id_)
            if not self.open_ids[key]:
                del self.open_ids[key]
            if f < self._best_fitness or (f == self._best_fitness and id_ < (self.best_id or 0)):
                self.best_id, self._best_fitness = id_, f
        self.told_keys.update(keys)
        self.reasons.update(told.reasons)
        self.n_failed += int(np.count_nonzero(np.isnan(told.values)))
        self.n_told += len(ids)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": self.rows, "_order": self.order}  # without spare capacity

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._rows = np.require(self._rows, requirements="W")


def _appended(buffer: NDArray[Any], used: int, more: NDArray[Any]) -> NDArray[Any]:
    needed = used + len(more)
    if needed > len(buffer):
        buffer, old = np.empty(needed + needed // 2, buffer.dtype), buffer
        buffer[:used] = old[:used]
    # As raw bytes, since NumPy copies records one field at a time.
    raw = np.dtype((np.void, buffer.itemsize))
    buffer[used:needed].view(raw)[:] = more.astype(buffer.dtype, copy=False).view(raw)
    return buffer
