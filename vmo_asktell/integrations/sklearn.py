"""The search as a scikit-learn estimator, in place of scikit-optimize's `BayesSearchCV`."""

import copy
import itertools
import numbers
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from vmo_asktell._checks import brief, whole_number
from vmo_asktell._extras import require
from vmo_asktell._warn import warn
from vmo_asktell.minimize.observers import read_callbacks
from vmo_asktell.optimizer import MeshOptimizer

require("sklearn", "sklearn")  # says what to do if it is missing or too old

from scipy.stats import rankdata
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

__all__ = ["MeshSearchCV"]

# What scikit-optimize's `Optimizer` takes to set up its model, which this search does not have.
MODEL_OPTIONS = {
    *("acq_func", "acq_func_kwargs", "acq_optimizer", "acq_optimizer_kwargs", "avoid_duplicates"),
    *("base_estimator", "model_queue_size", "n_jobs"),
    *("initial_point_generator", "n_initial_points", "n_random_starts"),
}
FITS = "fits"  # while the search runs, the key of scikit-learn's record of each fit


class MeshSearchCV(BaseSearchCV):  # type: ignore[misc]
    """Tunes an estimator's parameters by cross-validation, with the arguments of `BayesSearchCV`.

    Attributes such as ``best_params_`` and ``cv_results_`` are as in `GridSearchCV`.

    Parameters
    ----------
    estimator : estimator
        The estimator or pipeline to tune.
    search_spaces : dict or list
        A dict from parameter names to dimensions. A list of such dicts is searched in turn, and
        each may be paired with its own `n_iter`.
    n_iter : int, default 50
        How many settings to try in each space, or fewer if it has no more.
    optimizer_kwargs : dict, optional
        Further arguments of `MeshOptimizer`, whose points are in the order of the sorted names.
        Options of scikit-optimize's model are ignored, with a warning.
    fit_params : dict, optional
        Arguments of the estimator's ``fit``, beside those that are given to `fit` here.
    n_jobs : int, default 1
        How many fits run at once. Each round has `n_points` times the number of folds to run.
    n_points : int, default 1
        How many settings to try at once.
    iid
        It is accepted for scikit-optimize's sake, and has no effect.
    random_state : int or numpy.random.RandomState, optional
        The seed of the search.
    scoring, refit, cv, verbose, pre_dispatch, error_score, return_train_score
        As in `GridSearchCV`.

    Attributes
    ----------
    optimizers_ : list of MeshOptimizer
        The optimiser of each space. It minimises the negated score.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseSearchCV._parameter_constraints,
        "pre_dispatch": [numbers.Integral, str, None],
        "optimizer_kwargs": [Mapping, None],
        "fit_params": [Mapping, None],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        estimator: Any,
        search_spaces: Any,
        n_iter: int = 50,
        *,
        optimizer_kwargs: Mapping[str, Any] | None = None,
        scoring: Any = None,
        fit_params: Mapping[str, Any] | None = None,
        n_jobs: int | None = 1,
        n_points: int = 1,
        iid: Any = "deprecated",
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str | None = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = "raise",
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.search_spaces = search_spaces
        self.n_iter = n_iter
        self.optimizer_kwargs = optimizer_kwargs
        self.fit_params = fit_params
        self.n_points = n_points
        self.iid = iid
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, *, callback: Any = None, **params: Any) -> Self:
        """Search, and then fit the best setting to all the data if `refit` says so.

        Parameters
        ----------
        X, y : array-like
            The data.
        callback : callable or list of callables, optional
            Called with the `Result` after every ``n_points`` settings. One that returns true ends
            the search of that space.
        **params
            ``groups`` for the splitter, and arguments of the estimator's ``fit``.

        Returns
        -------
        self
        """
        if self.iid != "deprecated":
            warn("iid has no effect")
        self._callback = callback
        try:
            super().fit(X, y, **{**(self.fit_params or {}), **params})
        finally:
            self.__dict__.pop("_callback", None)
        return self

    @property
    def total_iterations(self) -> int:
        """How many settings `fit` tries at most."""
        return sum(n_iter for _, n_iter in self._spaces())

    @property
    def optimizer_results_(self) -> list[Any]:
        """Each space's result for scikit-optimize's plots, with a forest as its model."""
        check_is_fitted(self, "optimizers_")
        try:
            results = [optimizer.get_result().to_skopt() for optimizer in self.optimizers_]
        except ImportError as error:  # scikit-learn reads every attribute to show an estimator
            raise AttributeError(f"optimizer_results_: {error}. Or use optimizers_") from error
        for result in results:
            if result.x_iters:
                forest = ExtraTreesRegressor(30, min_samples_leaf=2, random_state=0)
                result.models = [
                    forest.fit(result.space.transform(result.x_iters), result.func_vals)
                ]
        return results

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), copy.deepcopy(get_tags(self.estimator))
        # The data reaches the estimator as it is, so the search accepts whatever that does.
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        tags.target_tags.required = False  # as in `GridSearchCV`, a missing y is left to it too
        return tags

    def _spaces(self) -> list[tuple[Mapping[str, Any], int]]:
        """Each space with its number of settings."""
        given = self.search_spaces
        spaces = []
        for entry in given if isinstance(given, list) and given else [given]:
            paired = isinstance(entry, tuple) and len(entry) == 2
            space, n_iter = entry if paired else (entry, self.n_iter)
            if not isinstance(space, Mapping):
                raise TypeError(
                    "search_spaces must be a dict, or a list of dicts or of (dict, n_iter), "
                    f"got {brief(entry)}"
                )
            if whole_number("n_iter", n_iter, 0 if paired else 1):
                spaces.append((space, n_iter))
        if not spaces:
            raise ValueError("search_spaces has no space with an n_iter above zero")
        return spaces

    def _optimizers(self) -> list[MeshOptimizer]:
        options = dict(self.optimizer_kwargs or {})
        if ignored := sorted(MODEL_OPTIONS & options.keys()):
            warn(f"optimizer_kwargs: {ignored} are for scikit-optimize's model, and have no effect")
        options = {key: value for key, value in options.items() if key not in ignored}
        rng = check_random_state(self.random_state)
        return [
            MeshOptimizer(
                {name: _dimension(space[name]) for name in sorted(space)},
                n_calls=n_iter,
                direction="minimize",  # as callbacks written for `BayesSearchCV` expect
                batch_size=whole_number("n_points", self.n_points, 1),
                **{"random_state": rng.randint(2**31), **options},
            )
            for space, n_iter in self._spaces()
        ]

    def _run_search(
        self, evaluate_candidates: Callable[..., dict[str, Any]], *, callback_ctx: Any = None
    ) -> None:
        # Workers are sent this object with every fit, so the search's own state stays off it.
        callback, optimizers = self.__dict__.pop("_callback"), self._optimizers()
        # A number or a list of folds gives the same folds each time by itself.
        options: dict[str, Any] = {"cv": _SameFolds(self.cv)} if hasattr(self.cv, "split") else {}
        if callback_ctx is not None:  # from scikit-learn 1.9 on
            options["callback_ctx"] = fits = _Fits(callback_ctx, self)
        table = _Table(partial(evaluate_candidates, **options), self.refit)
        for optimizer in optimizers:
            callbacks, stop = read_callbacks(callback), False
            while not stop and (candidates := optimizer.ask_candidates(self.n_points)):
                losses = table.evaluate([candidate.params for candidate in candidates])
                result = optimizer.tell(candidates, losses)
                stop = any([each(result) for each in callbacks])  # noqa: C419 (all are called)
        if callback_ctx is not None:
            fits.context.call_on_fit_task_end(estimator=self)
        table.finish(super()._format_results, self.error_score)
        self.optimizers_ = optimizers

    def _format_results(self, params: Any, n_splits: int, out: Any, *more: Any) -> dict[str, Any]:
        return {**super()._format_results(params, n_splits, out, *more), FITS: out}


class _SameFolds:
    """A splitter that repeats the first folds of another.

    scikit-learn splits the data anew for each batch of settings. With a splitter that shuffles,
    their scores could then not be compared.
    """

    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter
        self._folds: list[Any] | None = None

    def split(self, *data: Any, **params: Any) -> list[Any]:
        """The rows for training and for testing, for each fold."""
        if self._folds is None:
            self._folds = list(self._splitter.split(*data, **params))
        return self._folds


class _Fits:
    """All the fits of a search as one task for scikit-learn's callbacks, and so one progress bar.

    scikit-learn numbers the fits of each batch from zero, so they are numbered through here.
    """

    def __init__(self, root: Any, search: MeshSearchCV) -> None:
        self._numbers = itertools.count()
        self.context = root.subcontext(
            task_name="search",
            max_subtasks=search.total_iterations * search.n_splits_,
            sequential_subtasks=False,
        ).call_on_fit_task_begin(estimator=search)

    def subcontext(self, **task: Any) -> Any:
        """The context of the next fit."""
        return self.context.subcontext(**task | {"task_id": next(self._numbers)})


class _Table:
    """The future `cv_results_`.

    scikit-learn gives up on a batch whose fits all fail, whatever `error_score` says, and keeps no
    record of it. Here a batch is often one setting, so the search goes on, and its rows are added.
    """

    def __init__(self, evaluate: Callable[..., dict[str, Any]], refit: Any) -> None:
        self._evaluate, self._refit = evaluate, refit
        self._columns: dict[str, Any] = {}
        self._lost: dict[int, dict[str, Any]] = {}  # by row
        self._error = ValueError("no setting was tried")

    def evaluate(self, settings: list[dict[str, Any]]) -> list[Any]:
        """Each setting's negated score, or a failure."""
        try:
            self._columns = self._evaluate(settings)
        except ValueError as error:
            if not str(error).lstrip().startswith("All the "):
                raise
            first = len(self._columns.get("params", ())) + len(self._lost)
            self._lost.update(enumerate(settings, first))
            self._error = error
            return [error] * len(settings)
        return list(-self._scores()[-len(settings) :])

    def finish(self, format_results: Callable[..., dict[str, Any]], error_score: Any) -> None:
        """Complete the columns in place, since scikit-learn holds on to them."""
        columns = self._columns
        if not columns:
            raise self._error
        settings, fits = list(columns["params"]), list(columns.pop(FITS))
        if self._lost:
            warnings.warn(
                f"{len(self._lost)} settings failed in every fold, and score {error_score}. "
                f"The last:{self._error}",
                FitFailedWarning,
                stacklevel=2,
            )
            n_splits, scores = len(fits) // len(settings), fits[0]["test_scores"]
            scores = dict.fromkeys(scores, error_score) if isinstance(scores, dict) else error_score
            failed = fits[0] | dict.fromkeys(["test_scores", "train_scores"], scores)
            failed |= dict.fromkeys(["fit_time", "score_time"], np.nan)
            for row, setting in self._lost.items():
                settings.insert(row, setting)
                fits[row * n_splits : row * n_splits] = [failed] * n_splits
            columns.update(format_results(settings, n_splits, fits))
        for name in _metrics(columns, "train"):  # `BayesSearchCV` ranks these too
            losses = np.fmin(-columns[f"mean_train_{name}"], np.inf)
            columns[f"rank_train_{name}"] = rankdata(losses, method="min").astype(np.int32)

    def _scores(self) -> Any:
        names = _metrics(self._columns, "test")
        if len(names) > 1 and self._refit not in names:
            raise ValueError(
                f"with several scores, refit must name the one to search by: one of {names}, "
                f"got {brief(self._refit)}"
            )
        return self._columns[f"mean_test_{self._refit if len(names) > 1 else names[0]}"]


def _metrics(columns: Mapping[str, Any], kind: str) -> list[str]:
    prefix = f"mean_{kind}_"
    return [key.removeprefix(prefix) for key in columns if key.startswith(prefix)]


def _dimension(entry: Any) -> Any:
    """An entry of a space, put so that `Space` reads it as `BayesSearchCV` does."""
    if isinstance(entry, np.ndarray):
        return entry.tolist()
    if isinstance(entry, tuple) and len(entry) == 2:
        if any(isinstance(item, str | bool) for item in entry):
            return list(entry)
        if all(isinstance(item, numbers.Integral) for item in entry):
            return (*entry, "uniform")
    if type(entry).__module__.startswith("skopt."):  # its own name need not be its key
        entry = copy.copy(entry)
        entry.name = None
    return entry
