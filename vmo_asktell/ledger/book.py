"""The record of a search: every point by id, what is pending, and the results in order."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import MeshState
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.outputs import Output, Outputs
from vmo_asktell.ledger.choice import choose
from vmo_asktell.ledger.front import Front
from vmo_asktell.ledger.keys import KeySet, point_keys
from vmo_asktell.ledger.nearby import Nearby
from vmo_asktell.ledger.rows import Rows, appended, named_outputs, row_type, within
from vmo_asktell.ledger.stencil import kept_for_error_bars

# The newest residuals stay in memory after the core has seen them, within both of these limits.
# A noisy search, or one whose space is changed, may yet choose their point.
SPARE_VECTORS, SPARE_NUMBERS = 10_000, 500_000
_MAX_GAPS = 1000  # a dict keeps the places of removed items, and walks over them all


class Correction(NamedTuple):
    """What an id had on record until it was corrected.

    Attributes:
        replaced_at: when it was corrected, in Unix seconds.
        params: the point, by name.
        outputs: the objectives and every other output by name, or None if the id had no result.
        failure: the reason if the result was a failure, which may be "", and else None.
        residuals: the residuals of a fit, if they were still known.
    """

    id: int
    replaced_at: float
    params: dict[str, Any]
    outputs: dict[str, Output] | None
    failure: str | None
    residuals: Vector | None


@attrs.frozen(eq=False, slots=False)
class Terms:
    """What holds for as long as a ledger lasts. To change any of it takes a new ledger.

    Attributes:
        notes: plain data that a front end keeps with a study.
        outside: the ids whose points do not lie in the space.
        incomplete: the ids of results that lack an output which the goals have come to need.
        released: the ids of results at which a local search finished against a limit that no longer
            holds. They are no optima.
        retried: the ids that `retry` has made pending again. They may have a result by now.
        corrections: what `correct` has replaced, oldest first.
        changed_at: how many results there were at the last two changes of the space. Changes with
            no result between them count as one.
    """

    goals: Goals
    notes: Mapping[str, Any]
    outside: frozenset[int] = frozenset()
    incomplete: frozenset[int] = frozenset()
    retried: frozenset[int] = frozenset()
    corrections: tuple[Correction, ...] = ()
    released: frozenset[int] = frozenset()
    changed_at: tuple[int, ...] = ()

    @property
    def signs(self) -> Vector:
        """For each objective, the factor that makes its value a fitness, where lower is better."""
        return self.goals.signs

    @cached_property
    def excluded(self) -> frozenset[int]:
        """The ids that can never be the best."""
        return self.outside | self.incomplete


class Stops(NamedTuple):
    """What ends a search before its budget does."""

    target: tuple[float, ...] | None = None  # a value for each objective
    patience: int | None = None
    target_waived: bool = False  # whether it was reached, and the search extended after that
    n_forgiven: int = 0  # the first so many results do not try the patience
    min_delta: tuple[float, ...] | None = None  # the least gain that counts, in each objective


class StopProgress(NamedTuple):
    """Whether the first `n_seen` results have met the target, and when they last improved."""

    stops: Stops
    n_seen: int = 0
    target_met: bool = False
    best: float = math.inf  # the lowest fitness of a feasible result
    n_at_gain: int = 0  # how many results there were at the last improvement
    gains: tuple[Vector, ...] = ()  # with `min_delta`, the fitness of the unbeaten gains so far


class Cursor(NamedTuple):
    """The core's state, and how much of its generation is handed out and of the results is seen."""

    state: MeshState
    starts: Matrix  # the coordinates of x0
    n_started: int = 0  # how many of `starts` are dealt with
    n_issued: int = 0  # how many of the state's candidates are handed out
    first_id: int | None = None  # the first id of this generation; None before the first ask
    n_absorbed: int = 0  # how many results, in the order told, the state has seen
    stops: Stops = Stops()


class Outcomes(NamedTuple):
    """The results of some ids, in the columns of `Evaluations`."""

    ids: list[int]
    values: Vector  # as told, with NaN for a failure
    objectives: Matrix  # no columns unless there are several
    constraints: Matrix
    reasons: Mapping[int, str]  # why an id failed, where that is known
    residuals: Mapping[int, Vector]
    outputs: Mapping[int, Outputs]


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
    """Every point and result of a search, with a row for each id.

    A row never changes once its result is in, so a history can share the rows with its ledger.
    """

    def __init__(self, cursor: Cursor, terms: Terms) -> None:
        self.cursor, self.terms = cursor, terms
        self.sign = float(terms.signs[0])
        task = cursor.state.task
        self.dtype = row_type(cursor.starts.shape[1], task.n_objectives, task.n_constraints)
        self.n_rows = self.n_told = self.n_failed = 0
        self._rows: Rows = np.empty(0, self.dtype)
        self._order: Indices = np.empty(0, np.intp)
        self.pending: dict[int, int] = {}  # id to key, in the order of ids
        self._n_told_when_packed = 0
        self.pending_outside: set[int] = set()  # the pending ids that are outside the space
        self.pending_retries: dict[int, None] = {}  # the pending ids that were failures, in order
        self.abandoned: dict[int, int] = {}
        self.open_ids: dict[int, list[int]] = {}  # key to its pending and abandoned ids
        self.told_keys = KeySet()  # but for those that are excluded
        self.nearby = Nearby()
        self.reasons: dict[int, str] = {}
        self.told_outputs: dict[int, Outputs] = {}
        self.name_lists: set[tuple[str, ...]] = set()  # the distinct `names` among those outputs
        self.residuals: dict[int, Vector] = {}  # replaced to drop any, as results share it
        self._n_near = 0  # how many older residuals were last kept for the sake of the best
        self.best_id: int | None = None  # among feasible results; the lowest id wins a tie
        self._best_fitness = math.inf
        # These two catch up when they are consulted.
        self.front = Front(terms.signs, terms.excluded)
        self.stop_progress = StopProgress(cursor.stops)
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

    def is_failure(self, id_: int) -> bool:
        """Whether the id has a result, and that is a failure."""
        has_no_value = math.isnan(self._rows["value"][id_]) and not self.is_open(id_)
        return has_no_value and id_ not in self.terms.incomplete

    def named_outputs(self, id_: int) -> dict[str, Output]:
        """Every output of the id's result by name, with those of the goals."""
        return named_outputs(self._rows, id_, self.terms.goals, self.told_outputs.get(id_))

    def taken(self, keys: list[int]) -> set[int]:
        """Those of the keys whose point is told or pending."""
        taken = self.told_keys.among(keys)
        for key in self.open_ids.keys() & keys:
            if any(id_ in self.pending for id_ in self.open_ids[key]):
                taken.add(key)
        return taken

    def wanted_residuals(self, first: int = 0) -> list[int]:
        """The ids from `first` on whose residuals belong in memory, and the best in any case."""
        start = max(first, self.cursor.n_absorbed - self._n_spare)
        return [*self.order[start:].tolist(), *self._best_and_near(self.order[first:start])]

    def forget_residuals(self) -> None:
        """Let go of all but those of the newest results, of the best, and of its neighbours."""
        if known := self.residuals:
            newest = self.order[max(self.cursor.n_absorbed - self._n_spare, 0) :].tolist()
            near = self._best_and_near(np.array(sorted(known.keys() - newest), np.intp))
            self.residuals = {id_: known[id_] for id_ in [*newest, *near] if id_ in known}
            self._n_near = len(near)

    def _best_and_near(self, ids: Indices) -> list[int]:
        """The best result, and those of the ids that its error bars need."""
        order, task = within(self.order, self.terms.excluded), self.cursor.state.task
        best = choose(self.rows, order, self.sign, self.best_id, task.noisy)
        if best is None:
            return []
        return [best.id, *kept_for_error_bars(self.rows, ids, best.id, task.n_residuals)]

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
        whole = Ledger(self.cursor, self.terms)
        whole._apply(Change(self._rows[:n_rows], self.outcomes(self._order[:n_told])))
        whole._apply(change._replace(abandoned=()))
        given_up = dict.fromkeys([*self.abandoned, *change.abandoned])
        whole._apply(Change(abandoned=[id_ for id_ in given_up if id_ in whole.pending]))
        vars(self).update(vars(whole))  # one step, which also clears `unfinished`

    def as_change(self) -> Change:
        """The change that makes an empty ledger into this one."""
        return Change(self.rows, self.outcomes(self.order), list(self.abandoned), self.cursor)

    def outcomes(self, ids: Indices) -> Outcomes:
        """The results that these ids have."""
        listed, rows = ids.tolist(), self._rows
        return Outcomes(
            listed,
            rows["value"][ids],
            rows["objectives"][ids],
            rows["constraints"][ids],
            {id_: self.reasons[id_] for id_ in self.reasons.keys() & listed},
            {id_: self.residuals[id_] for id_ in self.residuals.keys() & listed},
            {id_: self.told_outputs[id_] for id_ in self.told_outputs.keys() & listed},
        )

    def copy(self) -> "Ledger":
        """An independent twin. It shares all that never changes."""
        shared = (self.cursor, self.terms, *self.residuals.values(), *self.told_outputs.values())
        return copy.deepcopy(self, {id(part): part for part in shared})

    @property
    def _n_spare(self) -> int:
        return min(SPARE_VECTORS, SPARE_NUMBERS // max(self.cursor.state.task.n_residuals, 1))

    def _apply(self, change: Change) -> None:
        if change.added is not None:
            self._add(change.added)
        if change.told is not None:
            self._record(change.told)
        for id_ in change.abandoned:
            self.abandoned[id_] = self.pending.pop(id_)
            self.pending_retries.pop(id_, None)
        if change.cursor is not None:
            self.cursor = change.cursor
        if self.pending_outside:
            self.pending_outside = {id_ for id_ in self.pending_outside if id_ in self.pending}
        # Only once twice the spare ones are kept, so that the cost of a tell stays level.
        n_unseen = self.n_told - self.cursor.n_absorbed
        if self.residuals and len(self.residuals) > n_unseen + 2 * self._n_spare + self._n_near:
            self.forget_residuals()

    def _add(self, rows: Rows) -> None:
        self._rows = appended(self._rows, self.n_rows, rows)
        for id_, key in enumerate(point_keys(rows["x"]), self.n_rows):
            self.pending[id_] = key
            self.open_ids.setdefault(key, []).append(id_)
        if self.terms.outside or self.terms.retried:
            ids = range(self.n_rows, self.n_rows + len(rows))
            self.pending_outside |= self.terms.outside.intersection(ids)
            self.pending_retries |= dict.fromkeys(sorted(self.terms.retried.intersection(ids)))
        self.n_rows += len(rows)

    def _record(self, told: Outcomes) -> None:
        ids = np.array(told.ids, np.intp)
        self._order = appended(self._order, self.n_told, ids)
        self._rows["value"][ids] = told.values
        fitness = self.sign * told.values
        if told.objectives.size:
            self._rows["objectives"][ids] = told.objectives
        if told.constraints.size:
            self._rows["constraints"][ids] = told.constraints
            fitness[(told.constraints > 0).any(axis=1)] = math.nan
        keys, excluded = [], self.terms.excluded
        for id_, f in zip(told.ids, fitness.tolist(), strict=True):
            key = self.pending.pop(id_) if id_ in self.pending else self.abandoned.pop(id_)
            self.pending_retries.pop(id_, None)
            self.open_ids[key].remove(id_)
            if not self.open_ids[key]:
                del self.open_ids[key]
            if id_ in excluded:
                continue
            keys.append(key)
            if f < self._best_fitness or (f == self._best_fitness and id_ < (self.best_id or 0)):
                self.best_id, self._best_fitness = id_, f
        self.told_keys.update(keys)
        self.reasons.update(told.reasons)
        self.residuals.update(told.residuals)
        if told.outputs:
            self.told_outputs.update(told.outputs)
            self.name_lists.update([outputs.names for outputs in told.outputs.values()])
        failed = ids[np.isnan(told.values)]
        self.n_failed += len(within(failed, self.terms.incomplete))
        self.n_told += len(ids)
        if self.n_told - self._n_told_when_packed > len(self.pending) + _MAX_GAPS:
            self.pending, self._n_told_when_packed = dict(self.pending.items()), self.n_told
