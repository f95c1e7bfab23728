"""Models to tune, on the data sets that come with scikit-learn."""

from typing import Any, NamedTuple

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.mixed import Range, Space

DATA_SETS = ("iris", "wine", "breast_cancer", "digits", "diabetes")
PROBLEMS = [f"{model}-{data}" for model in ("svm", "tree") for data in DATA_SETS]
N_FOLDS = 3


class Tuning(NamedTuple):
    """An estimator with its space, the data and folds to tune it on, and data held out."""

    estimator: Any
    space: Space
    train: tuple[Any, Any]
    folds: Any
    test: tuple[Any, Any]


def tuning(problem: str, seed: int) -> Tuning:
    """One of `PROBLEMS`. The seed decides the folds, and which quarter is held out."""
    model, _, data = problem.partition("-")
    selection = require("sklearn.model_selection", "bench")
    x, y = getattr(require("sklearn.datasets", "bench"), f"load_{data}")(return_X_y=True)
    classes = data != "diabetes"
    y = y if classes else (y - y.mean()) / y.std()
    x_train, x_test, y_train, y_test = selection.train_test_split(
        x, y, stratify=y if classes else None, random_state=seed
    )
    scale = require("sklearn.preprocessing", "bench").StandardScaler().fit(x_train).transform
    splitter = selection.StratifiedKFold if classes else selection.KFold
    estimator, space = (_svm if model == "svm" else _tree)(classes)
    folds = splitter(N_FOLDS, shuffle=True, random_state=seed)
    return Tuning(estimator, space, (scale(x_train), y_train), folds, (scale(x_test), y_test))


def _svm(classes: bool) -> tuple[Any, Space]:
    svm = require("sklearn.svm", "bench")
    space: Space = {
        "C": Range(1e-2, 1e3, log=True),
        "gamma": Range(1e-5, 1.0, log=True),
        "kernel": ["rbf", "sigmoid"],
        "coef0": Range(-2.0, 2.0),
    }
    if classes:
        return svm.SVC(), space
    return svm.SVR(), {**space, "epsilon": Range(1e-2, 1.0, log=True)}


def _tree(classes: bool) -> tuple[Any, Space]:
    tree = require("sklearn.tree", "bench")
    space: Space = {
        "max_depth": Range(1, 20),
        "min_samples_leaf": Range(1, 50, log=True),
        "max_features": Range(0.1, 1.0),
        "ccp_alpha": Range(1e-5, 1e-1, log=True),
        "splitter": ["best", "random"],
    }
    if classes:
        return tree.DecisionTreeClassifier(random_state=0), {
            **space,
            "criterion": ["gini", "entropy"],
        }
    return tree.DecisionTreeRegressor(random_state=0), space
