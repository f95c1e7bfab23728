import os
import pickle
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import sklearn
import skopt
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from skopt.callbacks import ThresholdStopper
from skopt.plots import plot_convergence, plot_objective

from vmo_asktell import Real
from vmo_asktell.integrations.sklearn import MeshSearchCV

X, Y = load_iris(return_X_y=True)
PLANE = {"a": (-5.0, 5.0), "b": (-5.0, 5.0)}


class Bowl(RegressorMixin, BaseEstimator):
    """Scores best at a = b = 1, and cannot be fitted where a is above `limit`."""

    def __init__(self, a=0.0, b=0.0, limit=np.inf, other=None):
        self.a, self.b, self.limit, self.other = a, b, limit, other

    def fit(self, X, y, bonus=0.0):
        if self.a > self.limit:
            raise ArithmeticError("too far")
        self.score_ = bonus - (self.a - 1) ** 2 - (self.b - 1) ** 2
        return self

    def score(self, X, y):
        return self.score_


def search(spaces=PLANE, n_iter=6, estimator=None, **arguments):
    arguments = {"cv": 2, "random_state": 0, **arguments}
    return MeshSearchCV(estimator or Bowl(), spaces, n_iter, **arguments)


def two_scores(estimator, X, y):
    return {"up": estimator.score_, "down": -estimator.score_}


@pytest.mark.filterwarnings("ignore")  # the checks feed bad data on purpose
@parametrize_with_checks(
    [
        search({"alpha": (0.1, 1.0)}, 2, Ridge()),
        search({"C": (0.1, 1.0)}, 2, LogisticRegression()),
        search({"max_depth": (3, 9)}, 2, DecisionTreeClassifier(random_state=0)),
    ],
)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_it_finds_the_best_setting():
    fitted = search(n_iter=50).fit(X, Y)
    assert fitted.best_params_ == pytest.approx({"a": 1, "b": 1}, abs=0.01)
    assert fitted.best_score_ == fitted.score(X, Y) == -fitted.optimizers_[0].get_result().fun
    assert len(fitted.cv_results_["params"]) == fitted.total_iterations == 50


def test_a_seed_decides_the_search_and_none_does_not():
    tried = [
        search(random_state=seed).fit(X, Y).cv_results_["params"] for seed in (1, 1, None, None)
    ]
    assert tried[0] == tried[1] != tried[2] != tried[3]


@pytest.mark.filterwarnings("ignore:(?s).*:DeprecationWarning:skopt")
def test_a_program_for_bayes_search_cv_gives_the_same_kind_of_answer():
    def program(search_class):
        kernel = {
            "model": skopt.space.Categorical([SVC()]),
            "model__C": skopt.space.Real(1e-2, 1e2, prior="log-uniform", name="C"),
            "model__gamma": (1e-3, 1e1, "log-uniform"),
            "model__degree": (1, 3),
            "model__kernel": ["poly", "rbf"],
        }
        tree = {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": (1, 6)}
        seen = []
        found = search_class(
            Pipeline([("model", SVC())]),
            [(kernel, 5), tree],
            n_iter=3,
            n_points=2,
            cv=2,
            random_state=0,
            return_train_score=True,
        )
        found.fit(X, Y, callback=lambda result: seen.append(-result["fun"]))
        assert max(seen) == found.best_score_ > 0.9
        results = found.optimizer_results_
        assert -min(result.fun for result in results) == found.best_score_
        shapes = [np.shape(result.x_iters) for result in results]
        return (
            found.total_iterations,
            len(seen),
            shapes,
            set(found.cv_results_),
            set(found.get_params()),
        )

    assert program(MeshSearchCV) == program(skopt.BayesSearchCV)


def test_it_has_the_defaults_of_bayes_search_cv():
    ours, theirs = (kind(None, PLANE) for kind in (MeshSearchCV, skopt.BayesSearchCV))
    assert ours.get_params() == theirs.get_params()


def test_scikit_optimizes_stoppers_and_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fitted = search(n_iter=50).fit(X, Y, callback=[ThresholdStopper(0.5)])
    scores = fitted.cv_results_["mean_test_score"]
    assert scores[:-1].max() < -0.5 <= scores[-1]
    (result,) = fitted.optimizer_results_
    assert plot_convergence(result).lines[0].get_ydata()[-1] == -fitted.best_score_
    assert plot_objective(result, n_points=2, n_samples=5).figure.axes
    pyplot.close("all")


def test_it_shows_in_a_notebook_without_scikit_optimize(monkeypatch):
    fitted = search().fit(X, Y)
    monkeypatch.setitem(sys.modules, "skopt.space", None)
    assert "MeshSearchCV" in fitted._repr_html_()
    with pytest.raises(AttributeError, match="optimizers_"):
        _ = fitted.optimizer_results_


def test_options_go_to_the_optimiser_or_get_a_warning():
    options = {"base_estimator": "RF", "space_constraint": lambda x: x[0] < x[1], "x0": [0.0, 2.0]}
    with pytest.warns(UserWarning, match="base_estimator"):
        fitted = search({"b": PLANE["b"], "a": PLANE["a"]}, optimizer_kwargs=options).fit(X, Y)
    assert fitted.cv_results_["params"][0] == {"a": 0, "b": 2}
    assert all(params["a"] < params["b"] for params in fitted.cv_results_["params"])
    with pytest.warns(UserWarning, match="iid"):
        search(iid=False).fit(X, Y)


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ((1, 3), [1, 2, 3]),
        (("auto", 0.5), ["auto", 0.5]),
        ((True, False), [True, False]),
        ([(8,), (8, 8)], [(8,), (8, 8)]),
        ([None, {"k": 1}, [1]], [None, {"k": 1}, [1]]),
        (np.array([1, 4, 9]), [1, 4, 9]),
    ],
)
def test_a_small_space_is_tried_once_with_its_own_values(entry, values):
    tried = search({"other": entry}).fit(X, Y).cv_results_["params"]
    assert sorted(repr(params["other"]) for params in tried) == sorted(map(repr, values))


def test_in_a_pipeline_and_around_one():
    inner = search({"C": Real(0.1, 100, "log-uniform")}, 3, SVC())
    assert cross_val_score(make_pipeline(StandardScaler(), inner), X, Y, cv=2).min() > 0.9
    frame = pd.DataFrame(X, columns=list("pqrs"))
    outer = search({"svc__C": (0.1, 9.0)}, 3, make_pipeline(StandardScaler(), SVC())).fit(frame, Y)
    twin = pickle.loads(pickle.dumps(outer))
    assert (twin.predict(frame) == Y).mean() > 0.9
    assert not hasattr(clone(outer), "optimizers_")


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_arguments_of_fit_arrive(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        estimator = Bowl().set_fit_request(bonus=True) if routing else Bowl()
        given = search(estimator=estimator, cv=GroupKFold(3), fit_params={"bonus": 1000})
        assert 900 < given.fit(X, Y, groups=Y).best_score_ <= 1000
        assert given.fit(X, Y, groups=Y, bonus=2000).best_score_ > 1900


def test_folds_run_in_other_processes_with_the_same_answer():
    def scoring(estimator, X, y):
        return {"fit": estimator.score(X, y), "process": os.getpid()}

    lock = threading.Lock()  # a callback need not be fit to send to a worker
    arguments = {"scoring": scoring, "refit": "fit", "n_points": 4}
    space, estimator = {"alpha": (0.1, 99.0)}, Ridge()
    serial, parallel = (
        search(space, 6, estimator, n_jobs=n, **arguments).fit(
            X, Y, callback=lambda _: lock.locked()
        )
        for n in (1, 2)
    )
    assert parallel.cv_results_["params"] == serial.cv_results_["params"]
    assert os.getpid() not in parallel.cv_results_["split0_test_process"]


def test_the_score_that_refit_names_leads_the_search():
    fitted = search(n_iter=30, scoring=two_scores, refit="down").fit(X, Y)
    assert fitted.best_score_ == fitted.optimizers_[0].get_result().fun * -1 > 50
    with pytest.raises(ValueError, match="refit must name"):
        search(scoring=two_scores, refit=False).fit(X, Y)


@pytest.mark.filterwarnings("ignore:One or more of the")
@pytest.mark.parametrize("n_points", [1, 2])
@pytest.mark.parametrize("arguments", [{}, {"scoring": two_scores, "refit": "up"}])
@pytest.mark.parametrize("error_score", [np.nan, -99])
def test_failed_settings_keep_their_rows(n_points, arguments, error_score):
    starts = [[a] for a in (5.0, 4.0, 0.0, 3.0, 1.0, 1.5, 4.5, 3.5)]
    arguments = {"error_score": error_score, "return_train_score": True, "cv": 2, **arguments}
    options = {"optimizer_kwargs": {"x0": starts}, "n_points": n_points}
    with pytest.warns(FitFailedWarning):
        ours = search({"a": PLANE["a"]}, 8, Bowl(limit=2), **options, **arguments).fit(X, Y)
    with pytest.warns(FitFailedWarning):
        grid = GridSearchCV(Bowl(limit=2), {"a": np.ravel(starts)}, **arguments).fit(X, Y)
    for key, column in grid.cv_results_.items():
        if not key.endswith("_time"):
            np.testing.assert_array_equal(ours.cv_results_[key], column, err_msg=key)
    assert ours.best_index_ == grid.best_index_ == 4
    assert all(key.startswith("rank_train") for key in ours.cv_results_.keys() - grid.cv_results_)


def test_failures_raise_by_default_and_when_nothing_can_be_fitted():
    with pytest.raises(ArithmeticError, match="too far"):
        search(estimator=Bowl(limit=-9)).fit(X, Y)
    with pytest.raises(ValueError, match=r"(?s)fits failed.*too far"):
        search(estimator=Bowl(limit=-9), error_score=0).fit(X, Y)
    with pytest.raises(ValueError, match="Invalid parameter 'typo'"):
        search({"typo": (0.0, 1.0)}, error_score=0).fit(X, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spaces": []}, "search_spaces"),
        ({"spaces": {}}, "empty space"),
        ({"spaces": [(0.0, 1.0)]}, "search_spaces"),
        ({"spaces": [(PLANE, 0)]}, "search_spaces"),
        ({"spaces": [PLANE, {"a": (2, 1)}]}, "'a'"),
        ({"n_iter": 0}, "n_iter"),
        ({"n_points": 0}, "n_points"),
        ({"optimizer_kwargs": {"colour": 1}}, "colour"),
        ({"optimizer_kwargs": {"direction": "maximize"}}, "direction"),
    ],
)
def test_mistakes_show_before_the_first_fit(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(estimator=Bowl(limit=-9), **arguments).fit(X, Y)


@pytest.mark.parametrize(
    "cv", [KFold(3, shuffle=True), ShuffleSplit(3, random_state=np.random.RandomState(0))]
)
def test_every_setting_of_every_space_gets_the_same_folds(cv):
    def rows_tested(estimator, X, y):
        return X.sum()

    search = MeshSearchCV(Bowl(), [PLANE, PLANE], 3, cv=cv, scoring=rows_tested).fit(X, Y)
    scores = [search.cv_results_[f"split{fold}_test_score"] for fold in range(3)]
    assert [len(set(fold)) for fold in scores] == [1, 1, 1]
    assert len({fold[0] for fold in scores}) == 3


@pytest.mark.skipif(not hasattr(GridSearchCV, "set_callbacks"), reason="needs scikit-learn 1.9")
def test_scikit_learns_callbacks_see_the_tasks_of_a_grid_search():
    class Tasks:
        ended = []  # noqa: RUF012 (shared by the copies that scikit-learn makes)

        def setup(self, estimator, context):
            self.ended.clear()

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context):
            self.ended.append((context.task_name, context.task_id, context.max_subtasks))

        def teardown(self, estimator, context):
            pass

    def tasks(search):
        search.set_callbacks(Tasks()).fit(X, Y)
        return list(Tasks.ended)

    ours = tasks(MeshSearchCV(Bowl(), PLANE, 4, cv=2))
    assert ours == tasks(GridSearchCV(Bowl(), {"a": [1, 2, 3, 4]}, cv=2))
    assert ("search", 0, 8) in ours
