"""Problems in which a choice decides which parameters exist, or in which a value is dictated.

The synthetic ones take the places of their optima from `shifts`, which are drawn for each run from
0.15 to 0.85, so that no solver gains from where it likes to begin.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.space import Categorical, Integer, Real
from vmo_asktell.space.dimensions import Dimension

Params = Mapping[str, Any]
N_SHIFTS = 12


class Problem(NamedTuple):
    """A function of the parameters that exist and of the shifts. Parents come first in `space`."""

    function: Callable[[Params, Array], float]
    space: dict[str, Dimension]


def shifts_of(seed: int) -> Array:
    """The shifts of one run."""
    return np.random.default_rng(seed).uniform(0.15, 0.85, N_SHIFTS)


def _share(**when: Any) -> Real:
    return Real(0.0, 1.0, when=when)


def _tree(p: Params, shifts: Array) -> float:
    """The tree of Jenatton, Archambeau, González and Seeger (2017), with shifted optima."""
    side = p["root"]
    leaf = 2 * side + p[f"node{side}"]
    return float(4 * (p[f"leaf{leaf}"] - shifts[leaf]) ** 2 + 0.1 * (leaf + 1) + p[f"shared{side}"])


def _methods(p: Params, shifts: Array) -> float:
    """The best method is the hardest to tune, and two methods have nothing to tune."""
    method = p["method"]
    if method in ("default", "off"):
        return 0.8 if method == "default" else 2.0
    x = np.array([value for name, value in p.items() if name != "method"])
    z = x - shifts[len(x) : 2 * len(x)]
    if method == "simple":
        return float(0.5 + 2 * z @ z)
    if method == "rugged":
        return float(0.2 + np.sum(3 * z**2 + 0.15 * (1 - np.cos(25 * z))))
    return float(np.sum(np.cumsum(z) ** 2) + 2 * z @ z)


def _network(p: Params, shifts: Array) -> float:
    """A stand-in for training a network, in which the depth decides how many widths there are."""
    depth, is_sgd = p["depth"], p["optimizer"] == "sgd"
    misfit = sum((math.log2(p[f"width{i}"]) - 3 - 6 * shifts[i]) ** 2 for i in range(depth))
    momentum = p.get("momentum", 0.0)
    rate = math.log10(p["rate"] / (1 - momentum)) + 5 - 4 * shifts[4] - is_sgd
    own = (momentum - shifts[5]) ** 2 if is_sgd else 0.05
    return float(0.08 * abs(depth - 3) + 0.02 * misfit + math.log1p(rate**2) / 2 + own)


def _pipeline(p: Params, shifts: Array) -> float:
    """Two stages with a choice each. The first one's setting moves the second one's optimum."""
    level = p.get("cutoff", p.get("window", 0.0))
    first = {"none": 0.4, "lowpass": 0.0, "median": 0.15}[p["filter"]]
    if p["filter"] != "none":
        first += 2 * abs(level - shifts[0]) ** 1.5
    if p["fit"] == "line":
        return float(first + 0.5)
    second = 3 * (p["penalty"] - 0.7 * shifts[1] - 0.3 * level) ** 2
    if p["fit"] == "spline":
        return float(first + second + 0.2 + 0.002 * (p["knots"] - round(30 * shifts[2])) ** 2)
    own = 0.25 if p["kernel"] == "linear" else 1 - math.exp(-12 * (p["length"] - shifts[3]) ** 2)
    return float(first + second + 0.6 * own)


@cache
def _diabetes() -> list[Array]:
    """The first 150 of scikit-learn's diabetes data to train on, and 150 more to test on."""
    x, y = require("sklearn.datasets", "bench").load_diabetes(return_X_y=True)
    x, y = x / x.std(axis=0), (y - y.mean()) / y.std()
    return [x[:150], y[:150], x[150:300], y[150:300]]


def _models(p: Params, shifts: Array) -> float:
    """The mean squared error of one of four of scikit-learn's regressors on held-out data."""
    module, name, settled = {
        "svr": ("svm", "SVR", {"max_iter": 5000}),
        "ridge": ("linear_model", "Ridge", {}),
        "neighbors": ("neighbors", "KNeighborsRegressor", {}),
        "tree": ("tree", "DecisionTreeRegressor", {"random_state": 0}),
    }[p["model"]]
    settings = {key: value for key, value in p.items() if key != "model"}
    model = getattr(require(f"sklearn.{module}", "bench"), name)(**settings, **settled)
    x, y, x_test, y_test = _diabetes()
    return float(np.mean((model.fit(x, y).predict(x_test) - y_test) ** 2))


CONDITIONAL = {
    "tree": Problem(
        _tree,
        {
            "root": Categorical([0, 1]),
            **{f"node{i}": Categorical([0, 1], when={"root": i}) for i in range(2)},
            **{f"shared{i}": _share(root=i) for i in range(2)},
            **{f"leaf{i}": _share(**{f"node{i // 2}": i % 2}) for i in range(4)},
        },
    ),
    "methods": Problem(
        _methods,
        {
            "method": Categorical(["default", "simple", "off", "coupled", "rugged"]),
            "simple0": _share(method="simple"),
            **{f"rugged{i}": _share(method="rugged") for i in range(2)},
            **{f"coupled{i}": _share(method="coupled") for i in range(4)},
        },
    ),
    "network": Problem(
        _network,
        {
            "depth": Integer(1, 4),
            **{
                f"width{i}": Integer(8, 512, "log-uniform", when={"depth": range(i + 1, 5)})
                for i in range(4)
            },
            "optimizer": Categorical(["adam", "sgd"]),
            "rate": Real(1e-6, 1.0, "log-uniform"),
            "momentum": Real(0.0, 0.95, when={"optimizer": "sgd"}),
        },
    ),
    "pipeline": Problem(
        _pipeline,
        {
            "filter": Categorical(["none", "lowpass", "median"]),
            "cutoff": _share(filter="lowpass"),
            "window": _share(filter="median"),
            "fit": Categorical(["line", "spline", "kernel"]),
            "penalty": _share(fit=["spline", "kernel"]),
            "knots": Integer(1, 30, when={"fit": "spline"}),
            "kernel": Categorical(["linear", "gaussian"], when={"fit": "kernel"}),
            "length": _share(kernel="gaussian"),
        },
    ),
    "models": Problem(
        _models,
        {
            "model": Categorical(["svr", "ridge", "neighbors", "tree"]),
            "C": Real(1e-2, 1e2, "log-uniform", when={"model": "svr"}),
            "epsilon": Real(1e-2, 1.0, "log-uniform", when={"model": "svr"}),
            "kernel": Categorical(["linear", "rbf", "poly"], when={"model": "svr"}),
            "gamma": Real(1e-3, 1.0, "log-uniform", when={"kernel": ["rbf", "poly"]}),
            "degree": Integer(2, 4, when={"kernel": "poly"}),
            "alpha": Real(1e-3, 1e3, "log-uniform", when={"model": "ridge"}),
            "n_neighbors": Integer(1, 40, when={"model": "neighbors"}),
            "weights": Categorical(["uniform", "distance"], when={"model": "neighbors"}),
            "max_depth": Integer(1, 10, when={"model": "tree"}),
            "min_samples_leaf": Integer(1, 30, when={"model": "tree"}),
        },
    ),
}

DICTATED = "given"  # The name of the parameter whose value is dictated.


def _offsets(p: Params, shifts: Array) -> Array:
    """How far each chosen value is from its optimum, which moves with the dictated value."""
    x = np.array([value for name, value in p.items() if name != DICTATED])
    here, there = shifts[: len(x)], shifts[::-1][: len(x)]
    return np.asarray(x - here - (1 - there - here) * p[DICTATED] ** 1.5)


def _valley(p: Params, shifts: Array) -> float:
    z = 4 * _offsets(p, shifts)
    return float(np.sum(z**2) + 5 * np.sum((z[1:] - z[:-1] ** 2 / 2) ** 2))


def _peak(p: Params, shifts: Array) -> float:
    """What is lost of a yield, which is flat far from its optimum."""
    return float(1 - np.exp(-8 * np.sum(_offsets(p, shifts) ** 2)))


def _ripples(p: Params, shifts: Array) -> float:
    z = _offsets(p, shifts)
    return float(np.sum(4 * z**2 + 0.1 * (1 - np.cos(20 * z))))


def _dictated(function: Callable[[Params, Array], float], n_chosen: int) -> Problem:
    names = [DICTATED, *(f"x{i}" for i in range(n_chosen))]
    return Problem(function, {name: Real(0.0, 1.0) for name in names})


#: Each function is the regret: its least value is zero, whatever is dictated.
WITH_DICTATED = {
    "valley": _dictated(_valley, 2),
    "peak": _dictated(_peak, 3),
    "ripples": _dictated(_ripples, 4),
}
