"""The stateful face of the search: check the input, work out a change, commit it last."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from os import PathLike
from typing import Any, Literal, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from vmo_asktell import views
from vmo_asktell._checks import MAX_ASK_POINTS, MAX_CALLS, ask_size, brief, flag, whole_number
from vmo_asktell.candidate import Candidate
from vmo_asktell.core.settings import Strategy, as_strategy
from vmo_asktell.core.state import MeshState, Task
from vmo_asktell.core.transition import expand, start
from vmo_asktell.inputs import read_ids, read_points, read_seed
from vmo_asktell.ledger import asking, telling
from vmo_asktell.ledger.book import Change, Cursor, Ledger
from vmo_asktell.ledger.history import History, Settings
from vmo_asktell.ledger.reports import read_report, split_outcome
from vmo_asktell.ledger.screening import Screen, capacity
from vmo_asktell.result import Result, Snapshot
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.storage import StudyFile, fork_safe_lock, save

CALLS_PER_DIMENSION = 10_000
MAX_CONSTRAINTS = 10_000


class MeshOptimizer:
    """Hands out points with `ask` and takes their values with `tell`.

    A call that raises changes nothing. Threads may share one optimiser.

    Args:
        dimensions: the search space: a list of dimensions or shorthands, or a dict by name.
        n_calls: the budget, 10 000 per dimension by default. Failures count too.
        strategy: "adaptive", "paper", or an `Adaptive` or `Paper` record of settings.
        batch_size: how many evaluations you run at once. `ask()` gives at most so many.
        direction: "minimize" or "maximize".
        x0: one or more starting points, handed out first.
        random_state: an int, a NumPy `Generator` or `RandomState`, or None.
        storage: the path of a new study file. Every change is committed to it before its
            call returns. To go on with an existing one, use `load`.
        space_constraint: a cheap test of a point. One that fails it is never handed out.
        n_constraints: how many constraint values come with each result. A point is feasible
            when all are at most zero.
        noisy: whether evaluating a point again gives another value.
        notes: plain data to keep with the study, such as the names of constraints.
    """

    def __init__(
        self,
        dimensions: Any,
        *,
        n_calls: int | None = None,
        strategy: Strategy | str = "adaptive",
        batch_size: int | None = None,
        direction: Literal["minimize", "maximize"] = "minimize",
        x0: Any = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        storage: str | PathLike[str] | None = None,
        space_constraint: Callable[[Any], object] | None = None,
        n_constraints: int = 0,
        noisy: bool = False,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        space = Coordinates(Space(dimensions))
        n_dims = len(space.names)
        if direction not in ("minimize", "maximize"):
            raise ValueError(f"direction must be 'minimize' or 'maximize', got {brief(direction)}")
        _check_function(space_constraint)
        self._screen = Screen(space, space_constraint)
        starts = np.empty((0, n_dims)) if x0 is None else read_points(x0, space, "x0").x
        telling.check_points(self._screen, starts, range(len(starts)), "x0")
        task = Task(
            space.levels,
            space.categorical[space.free],
            batch_size=None if batch_size is None else ask_size("batch_size", batch_size, n_dims),
            n_constraints=whole_number("n_constraints", n_constraints, 0, MAX_CONSTRAINTS),
            noisy=flag("noisy", noisy),
        )
        budget = CALLS_PER_DIMENSION * n_dims if n_calls is None else n_calls
        state = start(task, budget, as_strategy(strategy), read_seed(random_state))
        sign = 1.0 if direction == "minimize" else -1.0
        self._ledger = Ledger(Cursor(state, starts), sign, dict(notes or {}))
        capacity(self._screen, self._ledger)  # may call space_constraint: never after a commit
        self._lock = fork_safe_lock()
        self._file: StudyFile | None = None
        if storage is not None:
            self._store(storage)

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
                raise RuntimeError(self._why_no_points())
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
            self._commit(change)
        return list(change.abandoned)

    # Telling

    def tell(self, x: Any, y: Any, constraints: Any = None) -> Result:
        """Record one point with its value, or many of each, and return the result so far.

        Points may be arrays, lists, dicts by name or candidates, in any order. One that was
        not asked for is recorded too. NaN, None, infinity or an exception is a failure.
        """
        points = read_points(x, self._screen.coordinates, "x")
        report = read_report(y, constraints, len(points.x), self._task.n_constraints)
        with self._transaction(write=True):
            if points.ids is None:
                self._commit(telling.tell_points(self._ledger, self._screen, points.x, report))
            else:
                self._commit(telling.tell_ids(self._ledger, points.ids, report, points.x))
            return self._result()

    def tell_ids(self, ids: Any, y: Any, constraints: Any = None) -> Result:
        """`tell` by id. The same result again changes nothing; a different one is refused."""
        ids = read_ids(ids)
        report = read_report(y, constraints, len(ids), self._task.n_constraints)
        with self._transaction(write=True):
            self._commit(telling.tell_ids(self._ledger, ids, report))
            return self._result()

    def record(
        self, ids: Sequence[int | None], x: Any, y: Any, constraints: Any = None
    ) -> telling.Tally:
        """`tell_ids` and `tell` in one commit, and a count of what was new.

        Each row goes by its id, or where that is None, by its point in `x`. The other rows of `x`
        are not read.
        """
        report = read_report(y, constraints, len(ids), self._task.n_constraints)
        with self._transaction(write=True):
            change = telling.tell_mixed(self._ledger, self._screen, ids, x, report)
            self._commit(change)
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
            value, constraints = split_outcome(func(points[0]), self._task.n_constraints)
            self.tell_ids(ids, [value], None if constraints is None else [constraints])
        return self.get_result()

    # Progress

    @property
    def done(self) -> bool:
        """Whether the budget, or a finite space, is used up."""
        with self._transaction():
            return asking.is_done(self._ledger, self._screen)

    def extend(self, n_calls: int) -> None:
        """Add `n_calls` evaluations to the budget."""
        with self._transaction(write=True):
            cursor = self._ledger.cursor
            more = whole_number("n_calls", n_calls, 1, MAX_CALLS - cursor.state.n_calls)
            state = attrs.evolve(cursor.state, n_calls=cursor.state.n_calls + more)
            self._commit(Change(cursor=cursor._replace(state=state)))

    def configure(self, *, batch_size: int) -> None:
        """Change a setting of the search from here on."""
        size = ask_size("batch_size", batch_size, len(self.space))
        with self._transaction(write=True):
            cursor = self._ledger.cursor
            if size != self._task.batch_size:
                state = attrs.evolve(cursor.state, task=attrs.evolve(self._task, batch_size=size))
                self._commit(Change(cursor=cursor._replace(state=state)))

    def snapshot(self) -> Snapshot:
        """The result, the settings and what is pending, all from one moment."""
        with self._transaction():
            ledger, ids = self._ledger, list(self._ledger.pending)
            pending = dict(zip(ids, ledger.rows["asked_at"][ids].tolist(), strict=True))
            done = asking.is_done(ledger, self._screen)
            return Snapshot(self._result(), self._settings(), done, pending)

    def get_result(self) -> Result:
        """The best point and the history so far."""
        with self._transaction():
            return self._result()

    @property
    def Xi(self) -> list[list[Any]]:
        """Every evaluated point, in the order told."""
        return self.get_result().x_iters

    @property
    def yi(self) -> list[float]:
        """The value of each of `Xi`, with NaN for a failure."""
        return list(self.get_result().func_vals.tolist())

    @property
    def space(self) -> Space:
        """The search space."""
        return self._screen.coordinates.space

    @property
    def state(self) -> MeshState:
        """The core's state, in the unit cube of the dimensions that are not constant."""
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
            if self._file is None:
                save(path, self._screen, self._ledger)
            else:
                self._file.save(path)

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
        _check_function(space_constraint)
        return cls._open(path, space_constraint, strict=strict or space_constraint is not None)

    @classmethod
    def _open(cls, path: Any, space_constraint: Any = None, *, strict: bool = False) -> Self:
        """`load`. Unless `strict`, a missing `space_constraint` only stops new points."""
        self = cls.__new__(cls)
        self._lock = fork_safe_lock()
        with self._lock:
            self._file = StudyFile.open(path, space_constraint, strict=strict)
        self._screen, self._ledger = self._file.screen, self._file.ledger
        capacity(self._screen, self._ledger)
        return self

    def _store(self, path: Any, notes: dict[str, Any] | None = None) -> None:
        """Move from memory to a new study file, which also keeps the `notes`."""
        with self._transaction():
            self._ledger.notes = notes or self._ledger.notes
            self._file = StudyFile.create(path, self._screen, self._ledger)

    def copy(self, random_state: Any = None) -> Self:
        """An independent twin in memory. It goes on identically, or, given a seed, differently."""
        twin = copy.copy(self)
        if random_state is not None:
            cursor = twin._ledger.cursor
            state = attrs.evolve(cursor.state, seed=read_seed(random_state))
            if cursor.n_issued < len(state.candidates):  # draw the rest of the generation anew
                redrawn = expand(attrs.evolve(state, candidates=state.candidates[:0]))
                n_issued = min(cursor.n_issued, len(redrawn.candidates))
                state, cursor = redrawn, cursor._replace(n_issued=n_issued)
            twin._commit(Change(cursor=cursor._replace(state=state)))
        return twin

    def __deepcopy__(self, _: object) -> Self:
        return self.copy()  # categories may compare by identity, so the twin shares them

    def __getstate__(self) -> dict[str, Any]:
        with self._transaction():
            return {"_screen": self._screen, "_ledger": copy.deepcopy(self._ledger)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock, self._file = fork_safe_lock(), None

    # Every use of the ledger goes through these two.

    def _transaction(self, write: bool = False) -> AbstractContextManager[object]:
        """Sole use of an up-to-date ledger. With `write`, for at most one `_commit`."""
        if self._file is None and self._ledger.unfinished is None:
            return self._lock
        return self._full_transaction(write)

    def _commit(self, change: Change) -> None:
        if self._file is None:
            self._ledger.apply(change)
        else:
            self._file.commit(change)

    @contextmanager
    def _full_transaction(self, write: bool) -> Iterator[None]:
        with self._lock:
            self._ledger.repair()
            if self._file is None:
                yield
            elif write:
                with self._file.writing():
                    yield
            else:
                self._file.refresh()
                yield

    @property
    def _task(self) -> Task:
        return self._ledger.cursor.state.task

    def _ask(self, n_points: int | None) -> list[int]:
        if n_points is None:
            return self._waiting(self._task.batch_size or MAX_ASK_POINTS)
        n = ask_size("n_points", n_points, len(self.space))
        change = asking.hand_out(self._ledger, self._screen, n)
        ids = asking.new_ids(self._ledger, change)
        self._commit(change)
        return ids

    def _waiting(self, limit: int) -> list[int]:
        ids, change = asking.waiting(self._ledger, self._screen, limit)
        self._commit(change)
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
        ledger, cursor = self._ledger, self._ledger.cursor
        history = History(
            self._screen.coordinates,
            ledger.rows,
            ledger.order,
            ledger.reasons,
            ledger.sign,
            self._task.noisy,
            ledger.best_id,
            ledger.notes,
        )
        nit = cursor.state.generation + (ledger.n_told > cursor.n_absorbed)
        return Result(ledger.n_told, nit, ledger.n_failed, history, self._progress())

    def _settings(self) -> Settings:
        ledger, state = self._ledger, self._ledger.cursor.state
        return Settings(
            n_calls=state.n_calls,
            strategy=state.strategy,
            batch_size=state.task.batch_size,
            direction="minimize" if ledger.sign > 0 else "maximize",
            x0=ledger.cursor.starts,
            random_state=state.seed,
            has_space_constraint=self._screen.space_constraint is not None,
            n_constraints=state.task.n_constraints,
            noisy=state.task.noisy,
            n_residuals=state.task.n_residuals,
            all_optima=state.task.all_optima,
            notes=ledger.notes,
        )

    def _overview(self) -> tuple[History, Settings, int]:
        now = self.snapshot()
        return now.result.history, now.settings, len(now.pending)

    def _progress(self) -> str:
        ledger, n_calls = self._ledger, self._ledger.cursor.state.n_calls
        if asking.is_exhausted(ledger, self._screen):
            size = capacity(self._screen, ledger)
            points = "its one point is" if size == 1 else f"all {size} points are"
            return f"The space is used up: {points} evaluated."
        if ledger.n_told >= n_calls:
            beyond = f", with {ledger.n_told} results" if ledger.n_told > n_calls else ""
            return f"The budget of {n_calls} evaluations is used up{beyond}."
        return f"In progress: {ledger.n_told} of {n_calls} evaluations."

    def _why_no_points(self) -> str:
        ledger = self._ledger
        if asking.is_done(ledger, self._screen):
            hint = "" if asking.is_exhausted(ledger, self._screen) else " extend(n) adds to it."
            return f"The run is done. {self._progress()}{hint}"
        ids = ", ".join(map(str, islice(ledger.pending, 20)))
        more = f" and {len(ledger.pending) - 20} more" if len(ledger.pending) > 20 else ""
        return (
            f"All that is left of the budget or the space is pending: waiting for ids {ids}{more}. "
            "Tell their results, or abandon them."
        )


def _check_function(space_constraint: object) -> None:
    if space_constraint is not None and not callable(space_constraint):
        raise TypeError(f"space_constraint must be a function, got {brief(space_constraint)}")
