"""The stateful face of the search: check the input, work out a change, commit it last."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from os import PathLike
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vmo_asktell import views
from vmo_asktell._checks import MAX_ASK_POINTS, ask_size, flag, read_seed, whole_number
from vmo_asktell.analysis.history import History, Settings
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.settings import Strategy, as_strategy
from vmo_asktell.core.state import MeshState
from vmo_asktell.core.transition import start
from vmo_asktell.inputs import results
from vmo_asktell.inputs.arguments import read_function, read_notes, read_signs
from vmo_asktell.inputs.labels import by_label, warn_if_misaligned
from vmo_asktell.inputs.points import read_ids, read_points
from vmo_asktell.ledger import asking, revising, starting, stopping, telling
from vmo_asktell.ledger.book import Cursor, Ledger, Stops, Terms
from vmo_asktell.ledger.screening import Screen, capacity
from vmo_asktell.result import Result, Snapshot
from vmo_asktell.space import Space
from vmo_asktell.storage import Store, StudyFile, fork_safe_lock, pickled

CALLS_PER_DIMENSION = 10_000

Direction: TypeAlias = Literal["minimize", "maximize"]


class MeshOptimizer:
    """Hands out points with `ask` and takes their values with `tell`.

    A call that raises changes nothing. Threads may share one optimiser.

    Args:
        dimensions: the search space: a list of dimensions or shorthands, or a dict by name.
        n_calls: the budget, 10 000 per dimension by default. Failures count too.
        strategy: "adaptive", "paper", or an `Adaptive` or `Paper` record of settings.
        batch_size: how many evaluations you run at once. `ask()` gives at most so many.
        direction: "minimize" or "maximize", or a list with one of them for each objective.
        x0: one or more starting points. They are handed out first, and set the search's scale.
        random_state: an int, a NumPy `Generator` or `RandomState`, or None.
        storage: the path of a new study file. Every change is committed to it before its
            call returns. To go on with an existing one, use `load`.
        space_constraint: a cheap test of a point. One that fails it is never handed out.
        linear_constraints: rules that every point meets, such as "a + b <= 1".
        n_constraints: how many constraint values come with each result. A point is feasible
            when all are at most zero.
        noisy: whether evaluating a point again gives another value.
        n_residuals: how many misfits each result consists of. Their sum of squares is minimised.
        all_optima: whether to look for every good basin, and not just the best.
        target: the search is done once a feasible value is this good.
        patience: the search is done after so many results without a better one.
        notes: plain data to keep with the study, such as the names of constraints.
    """

    def __init__(
        self,
        dimensions: Any,
        *,
        n_calls: int | None = None,
        strategy: Strategy | str = "adaptive",
        batch_size: int | None = None,
        direction: Direction | Sequence[Direction] = "minimize",
        x0: Any = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        storage: str | PathLike[str] | None = None,
        space_constraint: Callable[[Any], object] | None = None,
        linear_constraints: Any = None,
        n_constraints: int = 0,
        noisy: bool = False,
        n_residuals: int = 0,
        all_optima: bool = False,
        target: float | Sequence[float] | None = None,
        patience: int | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        space = Space(dimensions, linear_constraints=linear_constraints)
        strategy = as_strategy(strategy)
        terms = Terms(read_signs(direction), read_notes(notes))
        screen = starting.read_screen(space, x0, space_constraint, strategy)
        task = starting.read_task(
            screen.coordinates,
            terms.signs,
            strategy,
            batch_size=batch_size,
            n_constraints=n_constraints,
            noisy=noisy,
            n_residuals=n_residuals,
            all_optima=all_optima,
        )
        stops = stopping.changed(Stops(), task.n_objectives, target, patience)
        budget = CALLS_PER_DIMENSION * len(space) if n_calls is None else n_calls
        state = start(task, budget, strategy, read_seed(random_state))
        ledger = Ledger(Cursor(state, screen.coordinates.starts, stops=stops), terms)
        capacity(screen, ledger)  # may call space_constraint: never after a commit
        self._lock = fork_safe_lock()
        self._store = Store(screen, ledger)
        if storage is not None:
            with self._lock:
                self._store = StudyFile.create(storage, screen, ledger)

    # Asking

    def ask(self, n_points: int | None = None) -> NDArray[Any]:
        """Points to evaluate, one row each.

        Without `n_points`: the points that this generation still waits for, handed out before
        or not, so asking twice gives the same points. With it: that many points that were not
        handed out before, or fewer where the budget or the space ends.

        Raises:
            RuntimeError: there is no point to give. The message says why.
        """
        with self._transaction(write=True):
            ids = self._ask(n_points)
            if not ids:
                raise RuntimeError(asking.why_no_points(self._ledger, self._screen))
            return self._points(ids)

    def ask_candidates(self, n_points: int | None = None) -> list[Candidate]:
        """`ask`, as candidates with ids. Where `ask` would raise, the list is empty."""
        with self._transaction(write=True):
            return self._candidates(self._ask(n_points))

    def ask_ids(self, n_points: int | None = None) -> list[int]:
        """`ask_candidates`, as bare ids. A result's `history.points(ids)` gives their points."""
        with self._transaction(write=True):
            return self._ask(n_points)

    @property
    def pending(self) -> list[Candidate]:
        """The candidates that are handed out and have no result, oldest first."""
        with self._transaction():
            return self._candidates(list(self._ledger.pending))

    def abandon(self, ids: Any) -> list[int]:
        """Give up ids or candidates, which frees their budget. Returns those that were pending.

        A result that comes after all is still recorded, and one that has come stays.
        """
        ids = read_ids(ids)
        with self._transaction(write=True):
            change = telling.abandon(self._ledger, ids)
            self._store.commit(change)
        return list(change.abandoned)

    # Telling

    def tell(self, x: Any, y: Any, constraints: Any = None, *, fit: bool = True) -> Result:
        """Record one point with its value, or many of each, and return the result so far.

        Points may be arrays, lists, dicts by name or candidates, in any order. One that was
        not asked for is recorded too. NaN, None, infinity or an exception is a failure.
        `fit` is scikit-optimize's, and has no effect: nothing is fitted before the next ask.
        """
        flag("fit", fit)
        warn_if_misaligned(x, y, constraints)
        # A lazy argument may run evaluations, which must not happen under the lock.
        x, y, constraints = (list(a) if isinstance(a, Iterator) else a for a in (x, y, constraints))
        with self._transaction(write=True):
            ledger, screen = self._ledger, self._screen
            points = read_points(x, screen.coordinates, "x")
            report = self._report(y, constraints, len(points.x))
            if points.ids is None:
                self._store.commit(telling.tell_points(ledger, screen, points.x, report))
            else:
                self._store.commit(telling.tell_ids(ledger, points.ids, report, points.x))
            return self._result()

    def tell_ids(self, ids: Any, y: Any, constraints: Any = None) -> Result:
        """`tell` by id. The same result again changes nothing; a different one is refused."""
        warn_if_misaligned(ids, y, constraints)
        ids = read_ids(ids)
        report = self._report(y, constraints, len(ids))
        with self._transaction(write=True):
            self._store.commit(telling.tell_ids(self._ledger, ids, report))
            return self._result()

    def record(
        self, ids: Sequence[int | None], x: Any, y: Any, constraints: Any = None
    ) -> telling.Tally:
        """`tell_ids` and `tell` in one commit, and a count of what was new.

        Each row goes by its id, or where that is None, by its point in `x`. The other rows of `x`
        are not read.
        """
        report = self._report(y, constraints, len(ids))
        with self._transaction(write=True):
            change = telling.tell_mixed(self._ledger, self._screen, ids, x, report)
            self._store.commit(change)
        return telling.tally(change)

    def run(self, func: Callable[[Any], Any], n_iter: int = 1) -> Result:
        """Evaluate `func` at up to `n_iter` points in turn, starting with any that wait.

        With constraints, `func` returns `(value, constraints)`.
        """
        for _ in range(whole_number("n_iter", n_iter, 0)):
            with self._transaction(write=True):
                ids = self._waiting(1)
                points = self._points(ids)
            if not ids:
                break
            try:
                returned = func(points[0])
            except Exception as error:
                results.explain_use_by_name(error, self._screen.coordinates.names)
                raise
            n_constraints = self._ledger.cursor.state.task.n_constraints
            value, constraints = results.split_outcome(returned, n_constraints)
            self.tell_ids(ids, [value], None if constraints is None else [constraints])
        return self.get_result()

    # Second thoughts

    def extend(self, n_calls: int) -> None:
        """Add `n_calls` evaluations to the budget. A search that has stopped early goes on too."""
        with self._transaction(write=True):
            self._store.commit(revising.extend(self._ledger, n_calls))

    def configure(
        self,
        *,
        batch_size: Any = ...,
        target: Any = ...,
        patience: Any = ...,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        """Change those settings that are given. None takes one away.

        The entries of `notes` are added to the study's notes, and replace those of the same keys.
        """
        entries = read_notes(notes)
        with self._transaction(write=True):
            change = revising.configure(self._screen, self._ledger, batch_size, target, patience)
            if revision := revising.annotated(self._screen, self._ledger, change, entries):
                self._store.rewrite(revision)
            else:
                self._store.commit(change)

    def retry(self, ids: Any = None) -> list[int]:
        """Make failed ids, by default all, pending again, so that they no longer count.

        Returns the ids that it has changed. `ask()` gives their points.
        """
        given = None if ids is None else read_ids(ids)
        with self._transaction(write=True):
            if failed := revising.failed_ids(self._ledger, given):
                self._store.rewrite(revising.retry(self._screen, self._ledger, failed))
        return failed

    def change_space(self, dimensions: Any, *, linear_constraints: Any = None) -> None:
        """Go on with dimensions of the same names, in other bounds, steps or categories.

        Every id and result stays, and what is pending can still be told. Results outside the new
        space are never the best. The `linear_constraints` stay, unless others are given, or `[]`.
        """
        space = Space(dimensions, linear_constraints=linear_constraints)
        keep_rules = linear_constraints is None
        with self._transaction(write=True):
            best = self._result().history.best
            best_id = None if best is None else best.id
            revision = revising.change_space(self._screen, self._ledger, space, keep_rules, best_id)
            if revision is not None:
                self._store.rewrite(revision)

    # Progress

    @property
    def done(self) -> bool:
        """Whether the budget or a finite space is used up, or `target` or `patience` says stop."""
        with self._transaction():
            return asking.is_done(self._ledger, self._screen)

    def snapshot(self) -> Snapshot:
        """The result, the settings and what is pending, all from one moment."""
        with self._transaction():
            ledger, ids = self._ledger, list(self._ledger.pending)
            pending = dict(zip(ids, ledger.rows["asked_at"][ids].tolist(), strict=True))
            done = asking.is_done(ledger, self._screen)
            return Snapshot(self._result(), Settings.of(self._screen, ledger), done, pending)

    def get_result(self) -> Result:
        """The best point and the history so far."""
        with self._transaction():
            return self._result()

    def residuals(self, ids: Any) -> Matrix:
        """The residuals of these ids, with NaN where unknown. Only a study file keeps them all."""
        ids = read_ids(ids)
        with self._transaction():
            telling.check_ids(self._ledger, ids)
            return self._store.residual_table(ids)

    @property
    def Xi(self) -> list[list[Any]]:
        """Every evaluated point, in the order told."""
        return self.get_result().x_iters

    @property
    def yi(self) -> list[Any]:
        """The value of each of `Xi`, with NaN for a failure."""
        return list(self.get_result().func_vals.tolist())

    @property
    def space(self) -> Space:
        """The search space."""
        with self._transaction():
            return self._screen.coordinates.space

    @property
    def state(self) -> MeshState:
        """The core's state, in its own units of the dimensions that are not constant."""
        with self._transaction():
            return asking.current_state(self._ledger, self._screen)

    def __repr__(self) -> str:
        return views.optimizer_text(*self._overview())

    def _repr_html_(self) -> str:
        return views.optimizer_html(*self._overview())

    # Files and copies

    def save(self, path: str | PathLike[str]) -> None:
        """Write the search as it stands to a study file, atomically.

        A study at `path` is replaced, and any other file that is not empty is refused. Later
        changes do not go to `path`; for that, use `storage` or `load`.
        """
        with self._transaction():
            self._store.save(path)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        space_constraint: Callable[[Any], object] | None = None,
        strict: bool = True,
    ) -> Self:
        """Open a study file and keep committing to it. Other processes may do so too.

        A study that was made with a `space_constraint` needs it again, or else `strict=False`,
        with which only new points are refused. Opening and reading write nothing, and
        `load(path).copy()` is for experiments.

        Raises:
            ValueError: the file is missing, damaged, not a study, or from a newer version.
        """
        function = read_function(space_constraint)
        self = cls.__new__(cls)
        self._lock = fork_safe_lock()
        with self._lock:
            self._store = StudyFile.open(path, function, strict=strict)
        capacity(self._screen, self._ledger)
        return self

    def copy(self, random_state: Any = None) -> Self:
        """An independent twin in memory. It goes on identically, or, given a seed, differently."""
        twin = type(self).__new__(type(self))
        with self._transaction():
            twin._lock, twin._store = fork_safe_lock(), Store(self._screen, self._ledger.copy())
        if random_state is not None:
            twin._ledger.cursor = revising.reseeded(twin._ledger.cursor, read_seed(random_state))
        return twin

    def __deepcopy__(self, _: object = None) -> Self:
        return self.copy()  # categories may compare by identity, so the twin shares them

    __copy__ = __deepcopy__

    def __getstate__(self) -> dict[str, Any]:
        with self._transaction():
            return pickled.describe_search(self._store)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._lock, self._store = fork_safe_lock(), pickled.restore_search(state)

    # Every use of the ledger is within a transaction, at whose start it may be replaced.

    def _transaction(self, write: bool = False) -> AbstractContextManager[object]:
        """Sole use of an up-to-date ledger. With `write`, for at most one commit."""
        if not self._store.shared and self._store.ledger.unfinished is None:
            return self._lock
        return self._session(write)

    @contextmanager
    def _session(self, write: bool) -> Iterator[None]:
        with self._lock, self._store.session(write):
            yield

    @property
    def _ledger(self) -> Ledger:
        return self._store.ledger

    @property
    def _screen(self) -> Screen:
        return self._store.screen

    def _report(self, y: Any, constraints: Any, n: int) -> results.Report:
        task, notes = self._ledger.cursor.state.task, self._ledger.terms.notes
        y = by_label(y, "value", task.n_objectives, notes.get("objective_names"))
        names = notes.get("constraint_names")
        constraints = by_label(constraints, "constraint", task.n_constraints, names)
        widths = task.n_constraints, task.n_residuals, task.n_objectives
        return results.read_report(y, constraints, n, *widths)

    def _ask(self, n_points: int | None) -> list[int]:
        if n_points is None:
            return self._waiting(self._ledger.cursor.state.task.batch_size or MAX_ASK_POINTS)
        n = ask_size("n_points", n_points, len(self._screen.coordinates.names))
        change = asking.hand_out(self._ledger, self._screen, n)
        ids = asking.new_ids(self._ledger, change)
        self._store.commit(change)
        return ids

    def _waiting(self, limit: int) -> list[int]:
        ids, change = asking.waiting(self._ledger, self._screen, limit)
        self._store.commit(change)
        return ids

    def _points(self, ids: list[int]) -> NDArray[Any]:
        return self._screen.coordinates.to_values(self._ledger.rows["x"][ids])

    def _candidates(self, ids: list[int]) -> list[Candidate]:
        names, points = self._screen.coordinates.names, self._points(ids)
        return [
            Candidate(id_, x, dict(zip(names, x.tolist(), strict=True)))
            for id_, x in zip(ids, points, strict=True)
        ]

    def _result(self) -> Result:
        ledger, screen = self._ledger, self._screen
        nit = ledger.cursor.state.generation + (ledger.n_told > ledger.cursor.n_absorbed)
        history = History.of(screen.coordinates, ledger)
        return Result(ledger.n_told, nit, ledger.n_failed, history, asking.progress(ledger, screen))

    def _overview(self) -> tuple[History, Settings, int, str]:
        now = self.snapshot()
        stop = now.result.message if now.done else ""
        return now.result.history, now.settings, len(now.pending), stop
