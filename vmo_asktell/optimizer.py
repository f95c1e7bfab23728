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
from vmo_asktell.inputs.arguments import read_function, read_notes
from vmo_asktell.inputs.fixed import read_fixed
from vmo_asktell.inputs.goals import changed_goals, read_goals, refuse_limits_on
from vmo_asktell.inputs.named import warn_if_misaligned
from vmo_asktell.inputs.points import (
    Points,
    read_ids,
    read_optional_ids,
    read_points,
    read_some_points,
)
from vmo_asktell.inputs.residuals import warn_if_masks_differ
from vmo_asktell.inputs.sequences import evaluated
from vmo_asktell.ledger import (
    asking,
    correcting,
    fixing,
    rescoring,
    revising,
    starting,
    stopping,
    telling,
)
from vmo_asktell.ledger.book import Cursor, Ledger, Stops, Terms
from vmo_asktell.ledger.placing import Permissions
from vmo_asktell.ledger.screening import Screen, capacity
from vmo_asktell.result import Result, Snapshot
from vmo_asktell.space import Space
from vmo_asktell.storage import Store, StudyFile, fork_safe_lock, pickled

CALLS_PER_DIMENSION = 10_000

Direction: TypeAlias = Literal["minimize", "maximize"]


class MeshOptimizer:
    """An optimiser that hands out points with `ask`, and takes their results with `tell`.

    A call that raises changes nothing. Threads may share one optimiser.

    Parameters
    ----------
    dimensions : dict, list or Space
        The search space, as a dict from names to dimensions, or as a list of dimensions. A
        dimension is a `Real`, `Integer`, `Ordinal` or `Categorical`, or a shorthand for one, such
        as ``(0.0, 1.0)``, ``(1, 10)`` or ``["steel", "brass"]``.
    n_calls : int, optional
        The budget of evaluations, by default 10 000 for each dimension. Every result counts,
        failures too. The search plans by it, so give the real number.
    strategy : {"adaptive", "paper"}, Adaptive or Paper, default "adaptive"
        The method of the search, by name or as a record of its settings.
    batch_size : int, optional
        How many evaluations you run at once. ``ask()`` gives at most so many points.
    direction : {"minimize", "maximize"} or a list of these, default "minimize"
        What to do with the objective. A list has an entry for each of several objectives.
    x0 : point or list of points, optional
        Starting points. They are handed out first, and set the size of the first steps.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The seed. A generator is drawn from once. NumPy's global state is never touched.
    storage : str or path, optional
        The path of a new study file. Every change is committed to it before its call returns. To
        go on with a file that exists, use `load`.
    space_constraint : callable, optional
        A cheap test that takes a point, and returns whether it is valid. An invalid point is never
        handed out.
    linear_constraints : list of str, or scipy.optimize.LinearConstraint, optional
        Rules between the dimensions that every point meets, such as ``"a + b <= 1"``.
    n_constraints : int, default 0
        How many unnamed constraint values come with each result. A point is feasible when all of
        them are at most zero. With named outputs, use `constraints` instead.
    noisy : bool, default False
        Whether evaluating a point again gives another value.
    n_residuals : int, default 0
        For a fit, how many misfits each result consists of. Their sum of squares is minimised.
    all_optima : bool, default False
        Whether to look for the bottom of every good basin, and not only of the best.
    target : float or list of float, optional
        Stop once a feasible result is this good. Several objectives take one each.
    patience : int, optional
        Stop after so many results in a row without a gain.
    min_delta : float or list of float, optional
        The least change of the value that counts as a gain for `patience`.
    notes : dict, optional
        Plain data to keep with the study.
    objectives : dict, str or list of str, optional
        The outputs to optimise, as a dict from each name to "minimize" or "maximize". A name or a
        list of names takes its directions from `direction`.
    constraints : list of str, optional
        Rules that limit outputs in their own units, such as ``"gain >= 75"`` or
        ``"1.2 <= bias <= 1.8"``. A name alone means that the output must be at most zero.

    Raises
    ------
    TypeError, ValueError
        If an argument is not understood, or two of them do not combine.
    FileExistsError
        If there is a file at `storage` already.

    Examples
    --------
    >>> optimizer = MeshOptimizer({"width": (0.0, 5.0)}, n_calls=30)
    >>> while not optimizer.done:
    ...     for candidate in optimizer.ask_candidates():
    ...         result = optimizer.tell(candidate, (candidate.params["width"] - 2) ** 2)
    >>> round(result.params["width"], 2)
    2.0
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
        min_delta: float | Sequence[float] | None = None,
        notes: Mapping[str, Any] | None = None,
        objectives: Mapping[str, Direction] | Sequence[str] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> None:
        space = Space(dimensions, linear_constraints=linear_constraints)
        strategy = as_strategy(strategy)
        notes = read_notes(notes)
        goals = read_goals(objectives, constraints, direction, n_constraints, notes)
        refuse_limits_on(space.dimension_names, goals)
        screen = starting.read_screen(space, x0, space_constraint, strategy)
        task = starting.read_task(
            screen.coordinates,
            goals,
            strategy,
            batch_size=batch_size,
            noisy=noisy,
            n_residuals=n_residuals,
            all_optima=all_optima,
        )
        stops = stopping.changed(Stops(), task.n_objectives, target, patience, min_delta)
        budget = CALLS_PER_DIMENSION * len(space) if n_calls is None else n_calls
        state = start(task, budget, strategy, read_seed(random_state))
        ledger = Ledger(Cursor(state, screen.coordinates.starts, stops=stops), Terms(goals, notes))
        capacity(screen, ledger)  # may call space_constraint: never after a commit
        self._lock = fork_safe_lock()
        self._store = Store(screen, ledger)
        if storage is not None:
            with self._lock:
                self._store = StudyFile.create(storage, screen, ledger)

    # Asking

    def ask(
        self, n_points: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> NDArray[Any]:
        """Give points to evaluate.

        Parameters
        ----------
        n_points : int, optional
            How many new points to give. There are fewer only where the budget or a finite space
            ends. Without it, you get the points that the present generation still waits for,
            whether or not they were handed out before. Asking twice then gives the same points.
        fixed : dict, optional
            Values by name that every point must have, such as today's humidity. The other values
            are chosen to suit them. Without `n_points`, you get the pending points that have these
            values, or else one batch of new ones.

        Returns
        -------
        ndarray of shape (n, D)
            A row for each point. It holds float64 if all dimensions are real, and else objects.

        Raises
        ------
        RuntimeError
            If there is no point to give. The message says why.
        ValueError
            If a fixed value is not in the space, or leaves no valid point.
        """
        with self._transaction(write=True):
            ids = self._ask(n_points, fixed)
            if not ids:
                has_fixed = fixed is not None
                raise RuntimeError(asking.why_no_points(self._ledger, self._screen, has_fixed))
            return self._points(ids)

    def ask_candidates(
        self, n_points: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> list[Candidate]:
        """Give points to evaluate, each with its id and its values by name.

        Parameters
        ----------
        n_points, fixed : optional
            As for `ask`.

        Returns
        -------
        list of Candidate
            The list is empty if there is no point to give.
        """
        with self._transaction(write=True):
            return self._candidates(self._ask(n_points, fixed))

    def ask_ids(
        self, n_points: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> list[int]:
        """Hand out points as bare ids, whose values a result's ``history.points(ids)`` gives.

        Parameters
        ----------
        n_points, fixed : optional
            As for `ask`.

        Returns
        -------
        list of int
            The list is empty if there is no point to give.
        """
        with self._transaction(write=True):
            return self._ask(n_points, fixed)

    @property
    def pending(self) -> list[Candidate]:
        """The candidates that are handed out and have no result, oldest first."""
        with self._transaction():
            return self._candidates(list(self._ledger.pending))

    def abandon(self, ids: Any) -> list[int]:
        """Give up pending points, which frees their share of the budget.

        A result that comes after all is still recorded, and one that has come already stays.

        Parameters
        ----------
        ids : int, Candidate, or a list of them
            The points to give up.

        Returns
        -------
        list of int
            Those of the ids that were pending.
        """
        ids = read_ids(ids)
        with self._transaction(write=True):
            change = telling.abandon(self._ledger, ids)
            self._store.commit(change)
        return list(change.abandoned)

    # Telling

    def tell(
        self,
        x: Any,
        y: Any,
        constraints: Any = None,
        *,
        fit: bool = True,
        outputs: Any = None,
        keep_outside: bool = False,
    ) -> Result:
        """Record one point with its result, or many points with theirs, in any order.

        Parameters
        ----------
        x : point or points
            One point is a `Candidate`, an array, a list, a dict by name or a Series. Many are a
            list of those, a 2-D array or a DataFrame. A point need not have been asked for.
        y : result or results
            For each point, its value, its several objectives, its misfits, or a dict with all its
            outputs by name. Many results may also be a table. NaN, None, infinity or an exception
            is a failure.
        constraints : array-like, optional
            Each point's constraint values or limited outputs, unless `y` has them by name.
        fit : bool, default True
            It is accepted for scikit-optimize's sake, and has no effect.
        outputs : dict, list of dict or table, optional
            Further numbers and texts to keep with each result.
        keep_outside : bool, default False
            Whether to record points that lie outside the space or between its steps. They inform
            the search, and are never the best.

        Returns
        -------
        Result
            The result of the search so far.

        Raises
        ------
        ValueError
            If an argument does not fit, or contradicts a result on record.
        """
        flag("fit", fit)
        may = Permissions(flag("keep_outside", keep_outside))
        warn_if_misaligned(x, y, constraints, outputs)
        x, told = evaluated(x, "x"), _evaluated(y, constraints, outputs)
        with self._transaction(write=True):
            points = read_points(x, self._screen.coordinates, "x", new_categories=True)
            evaluations = self._evaluations(told, len(points.x))
            if points.ids is None:
                self._record([None] * len(points.x), points, evaluations, may)
            else:
                telling.check_candidates(self._ledger, points.ids, points.x)
                self._record(points.ids, None, evaluations, may)
            return self._result()

    def tell_ids(self, ids: Any, y: Any, constraints: Any = None, *, outputs: Any = None) -> Result:
        """Record results by the ids of their points.

        The same result again changes nothing, except that any new outputs are added.

        Parameters
        ----------
        ids : int or list of int
            The id of each point.
        y, constraints, outputs
            The results, as for `tell`.

        Returns
        -------
        Result
            The result of the search so far.

        Raises
        ------
        ValueError
            If an id is unknown, or already has a different result. To replace one, use `correct`.
        """
        warn_if_misaligned(ids, y, constraints, outputs)
        ids, told = read_ids(ids), _evaluated(y, constraints, outputs)
        with self._transaction(write=True):
            self._record(ids, None, self._evaluations(told, len(ids)), Permissions())
            return self._result()

    def record(
        self,
        ids: Sequence[int | None],
        x: Any,
        y: Any,
        constraints: Any = None,
        *,
        outputs: Any = None,
        keep_outside: bool = False,
        correct: bool = False,
    ) -> telling.Tally:
        """Do the work of `tell_ids`, `tell` and `correct` in one commit, and count what changes.

        This is for front ends that read a table of results. A growing table may be told again and
        again. So without `correct`, a row that differs from its result only in outputs that no goal
        needs is counted in the tally, and is no error.

        Parameters
        ----------
        ids : list of int or None
            The id of each row, or None for a row that goes by its point.
        x : points or None
            The point of each row. It is read only for rows without an id, unless `correct` is true.
        y, constraints, outputs, keep_outside
            As for `tell`.
        correct : bool, default False
            Whether to replace results that are on record. Any row of `x` that is not None then
            gives the settings that were really used, and a row without an id replaces the one
            result at its point.

        Returns
        -------
        ~vmo_asktell.ledger.telling.Tally
            How many results were recorded, corrected and amended.
        """
        may = Permissions(flag("keep_outside", keep_outside), flag("correct", correct), differ=True)
        given, told = read_optional_ids(ids), _evaluated(y, constraints, outputs)
        rows = [row for row, id_ in enumerate(given) if id_ is None]
        if correct and x is not None:
            items = x if isinstance(x, list | tuple) else ()  # an array or a table has every point
            blank = {row for row, item in enumerate(items) if item is None}.difference(rows)
            rows = [row for row in range(len(given)) if row not in blank]
        with self._transaction(write=True):
            evaluations = self._evaluations(told, len(given))
            points = read_some_points(x, rows, len(given), self._screen.coordinates)
            return self._record(given, points, evaluations, may).tally()

    def run(self, func: Callable[[Any], Any], n_iter: int = 1) -> Result:
        """Evaluate a function at one point after another, beginning with any that are waiting.

        Parameters
        ----------
        func : callable
            Takes a point as a 1-D array. It returns a value, or ``(value, constraints)``, or a dict
            of outputs by name. An exception is passed on, and leaves its point pending.
        n_iter : int, default 1
            The greatest number of evaluations. There are fewer if the search is done before.

        Returns
        -------
        Result
            The result of the search so far.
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
            value, constraints = results.split_outcome(returned, self._ledger.terms.goals)
            self.tell_ids(ids, [value], None if constraints is None else [constraints])
        return self.get_result()

    # Second thoughts

    def extend(self, n_calls: int) -> None:
        """Add to the budget. A search that `target` or `patience` has stopped goes on too.

        Parameters
        ----------
        n_calls : int
            The number of further evaluations.
        """
        with self._transaction(write=True):
            self._store.commit(revising.extend(self._screen, self._ledger, n_calls))

    def configure(
        self,
        *,
        batch_size: Any = ...,
        target: Any = ...,
        patience: Any = ...,
        min_delta: Any = ...,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        """Change some settings of a running search. Those that are not given stay as they are.

        Parameters
        ----------
        batch_size, target, patience, min_delta : optional
            As for `MeshOptimizer`. None takes a setting away.
        notes : dict, optional
            Entries to add to the study's notes. They replace any that have the same keys.
        """
        entries = read_notes(notes)
        with self._transaction(write=True):
            change = revising.configure(
                self._screen, self._ledger, batch_size, target, patience, min_delta
            )
            if revision := revising.annotated(self._screen, self._ledger, change, entries):
                self._store.rewrite(revision)
            else:
                self._store.commit(change)

    def correct(
        self,
        ids: Any,
        y: Any,
        constraints: Any = None,
        *,
        x: Any = None,
        outputs: Any = None,
        keep_outside: bool = False,
    ) -> Result:
        """Replace the results of ids, such as a value that was mistyped.

        Ids stay, and the budget is as it was. `Result.corrections` has what was replaced, and when.

        Parameters
        ----------
        ids : int, Candidate, or a list of them
            The results to replace. An id that is still pending simply gets its result.
        y, constraints, outputs
            The right results, as for `tell`. None as `y` makes a result a failure, which `retry`
            can then run again. Outputs that no goal needs stay unless they are given anew, and None
            takes one away.
        x : point or points, optional
            The settings that were really used, if they differ from those that were asked for.
        keep_outside : bool, default False
            Whether `x` may lie outside the space or between its steps.

        Returns
        -------
        Result
            The result of the search so far.

        Raises
        ------
        ValueError
            If an id is unknown, or an argument does not fit.
        """
        may = Permissions(flag("keep_outside", keep_outside), correct=True)
        warn_if_misaligned(ids, y, constraints, outputs)
        ids, x, told = read_ids(ids), evaluated(x, "x"), _evaluated(y, constraints, outputs)
        with self._transaction(write=True):
            points = None
            if x is not None:
                points = read_points(x, self._screen.coordinates, "x", new_categories=True)
                if len(points.x) != len(ids):
                    raise ValueError(
                        f"x must hold {len(ids)} points, one for each id, got {len(points.x)}"
                    )
            self._record(ids, points, self._evaluations(told, len(ids)), may)
            return self._result()

    def change_goals(
        self,
        objectives: Mapping[str, Direction] | Sequence[str] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> None:
        """Go on with other objectives or constraints, and score the whole history by them.

        This costs no budget. A result that lacks an output which is now needed stays, but is not
        the best. Patience starts anew, and other objectives take away the `target`.

        Parameters
        ----------
        objectives : dict, str or list of str, optional
            As for `MeshOptimizer`. By default the present objectives stay.
        constraints : list of str, optional
            All the rules from now on, or ``[]`` for none. By default the present rules stay.

        Raises
        ------
        ValueError
            If a rule cannot be read, no result has an output that is needed, or the goals do not
            combine with the other settings.
        """
        objectives, constraints = (
            evaluated(objectives, "objectives"),
            evaluated(constraints, "constraints"),
        )
        with self._transaction(write=True):
            ledger, screen = self._ledger, self._screen
            goals = changed_goals(ledger.terms.goals, objectives, constraints)
            if goals != ledger.terms.goals:
                refuse_limits_on(screen.coordinates.names, goals)
                self._store.rewrite(rescoring.change_goals(screen, ledger, goals))

    def retry(self, ids: Any = None) -> list[int]:
        """Make failed points pending again, so that their failures no longer count.

        ``ask()`` gives these points first, also in a search that has stopped. Such a search is not
        `done` until they have a result.

        Parameters
        ----------
        ids : int, Candidate, or a list of them, optional
            The failures to run again. By default, all.

        Returns
        -------
        list of int
            The ids that have become pending.
        """
        given = None if ids is None else read_ids(ids)
        with self._transaction(write=True):
            telling.check_ids(self._ledger, given or ())
            if failed := revising.failed_ids(self._ledger, given):
                self._store.rewrite(revising.retry(self._screen, self._ledger, failed))
        return failed

    def change_space(self, dimensions: Any, *, linear_constraints: Any = None) -> None:
        """Go on with the same dimensions in other bounds, steps, categories or conditions.

        Every id and result stays, and what is pending can still be told. Results outside the new
        space are never the best. The budget stays as it is.

        Parameters
        ----------
        dimensions : dict, list or Space
            The new space, whose dimensions have the same names as before.
        linear_constraints : list of str, or scipy.optimize.LinearConstraint, optional
            The rules from now on, or ``[]`` for none. By default the present ones stay.
        """
        space = Space._following(self.space, dimensions, None, linear_constraints)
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
        """Give the result, the settings and the pending ids, all from one moment.

        Returns
        -------
        ~vmo_asktell.result.Snapshot
        """
        with self._transaction():
            ledger, ids = self._ledger, list(self._ledger.pending)
            pending = dict(zip(ids, ledger.rows["asked_at"][ids].tolist(), strict=True))
            done = asking.is_done(ledger, self._screen)
            return Snapshot(self._result(), Settings.of(self._screen, ledger), done, pending)

    def get_result(self) -> Result:
        """Give the best point and the history so far.

        Returns
        -------
        Result
        """
        with self._transaction():
            return self._result()

    def residuals(self, ids: Any) -> Matrix:
        """Give the misfits of some results of a fit. Only a study file keeps those of every result.

        Parameters
        ----------
        ids : int, Candidate, or a list of them

        Returns
        -------
        ndarray of shape (n, n_residuals)
            A row for each id, which holds NaN if its misfits are not known.
        """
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

        Later changes do not go to that file. For that, use ``storage`` or `load`.

        Parameters
        ----------
        path : str or path
            A study at this path is replaced. Any other file that is not empty is refused.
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
        """Open a study file, and commit every further change to it.

        Other processes may do so at the same time. Opening and reading write nothing. To experiment
        without changing the file, use ``load(path).copy()``.

        Parameters
        ----------
        path : str or path
            The study file.
        space_constraint : callable, optional
            The function that the study was made with, if any, since a file cannot hold it.
        strict : bool, default True
            If false, such a study opens without its function. Only new points are then refused.

        Returns
        -------
        MeshOptimizer

        Raises
        ------
        ValueError
            If the file is missing, damaged, not a study, or from a newer version.
        """
        function = read_function(space_constraint)
        self = cls.__new__(cls)
        self._lock = fork_safe_lock()
        with self._lock:
            self._store = StudyFile.open(path, function, strict=strict)
        capacity(self._screen, self._ledger)
        return self

    def copy(self, random_state: Any = None) -> Self:
        """Make an independent twin in memory, which never touches the study file.

        Parameters
        ----------
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            A new seed. Without one, the twin goes on exactly as the original would.

        Returns
        -------
        MeshOptimizer
        """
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

    def _evaluations(self, told: tuple[Any, Any, Any], n: int) -> results.Evaluations:
        """The arguments `y`, `constraints` and `outputs` for `n` points, as arrays."""
        ledger, dimensions = self._ledger, self._screen.coordinates.names
        n_residuals = ledger.cursor.state.task.n_residuals
        read = results.read_evaluations(*told, n, ledger.terms.goals, n_residuals, dimensions)
        if n_residuals:
            best = None if ledger.best_id is None else ledger.residuals.get(ledger.best_id)
            warn_if_masks_differ(read.residuals, best)
        return read

    def _record(
        self,
        ids: Sequence[int | None],
        points: Points | None,
        evaluations: results.Evaluations,
        may: Permissions,
    ) -> telling.Plan:
        """Commit results. They are appended to the record, unless they change it."""
        store, screen, x = self._store, self._screen, None if points is None else points.x
        if points is not None and points.space is not screen.coordinates:
            screen = screen.with_coordinates(points.space)
        plan = telling.plan(store.ledger, screen, ids, x, evaluations, may, store.residuals_of)
        if plan.edits is None:
            store.commit(plan.change)
        else:
            store.rewrite(
                correcting.revised(
                    screen, store.ledger, plan.change, plan.edits, store.residuals_of
                )
            )
        return plan

    def _ask(self, n_points: int | None, fixed: Any) -> list[int]:
        ledger, screen = self._ledger, self._screen
        values = read_fixed(fixed, screen.coordinates)
        subspace = fixing.subspace_of(ledger, screen, values) if values else None
        if n_points is not None:
            n_columns = len(screen.coordinates.names) + len(ledger.terms.goals.limits)
            n = ask_size("n_points", n_points, n_columns)
            if subspace is None:
                change = asking.hand_out(ledger, screen, n)
            else:
                change = fixing.hand_out(ledger, screen, subspace, n)
            ids = asking.new_ids(ledger, change)
        elif subspace is None:
            return self._waiting(ledger.cursor.state.task.batch_size or MAX_ASK_POINTS)
        else:
            ids, change = fixing.waiting(ledger, screen, subspace)
        self._store.commit(change)
        return ids

    def _waiting(self, limit: int) -> list[int]:
        ids, change = asking.waiting(self._ledger, self._screen, limit)
        self._store.commit(change)
        return ids

    def _points(self, ids: list[int]) -> NDArray[Any]:
        return self._screen.coordinates.to_values(self._ledger.rows["x"][ids])

    def _candidates(self, ids: list[int]) -> list[Candidate]:
        space, x = self._screen.coordinates, self._ledger.rows["x"][ids]
        candidates = map(Candidate, ids, space.to_values(x), space.to_params(x))
        return views.Candidates(candidates, History.of(space, self._ledger))

    def _result(self) -> Result:
        ledger, screen = self._ledger, self._screen
        nit = ledger.cursor.state.generation + (ledger.n_told > ledger.cursor.n_absorbed)
        history = History.of(screen.coordinates, ledger)
        return Result(ledger.n_told, nit, ledger.n_failed, history, asking.progress(ledger, screen))

    def _overview(self) -> tuple[History, Settings, list[int], str]:
        now = self.snapshot()
        stop = now.result.message if now.done else ""
        return now.result.history, now.settings, list(now.pending), stop


def _evaluated(y: Any, constraints: Any, outputs: Any) -> tuple[Any, Any, Any]:
    """The arguments of a tell. A lazy one may run evaluations, which must not hold the lock."""
    return evaluated(y, "y"), evaluated(constraints, "constraints"), evaluated(outputs, "outputs")
