"""Problems with integers and categories, each a function of one point given as a dict.

Where categories have a natural order they are listed in it, so that a solver which leans on the
order gains from it, and loses when the list is shuffled.
"""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from vmo_asktell.benchmarks.problems.applied import reflectance

Point = Mapping[str, Any]


@attrs.frozen
class Range:
    """Integers if the ends are integers, otherwise reals."""

    low: float
    high: float
    log: bool = False


Space = Mapping[str, Range | list[str]]


@attrs.frozen
class Problem:
    """A function to minimise, and its dimensions by name."""

    function: Callable[[Point], float]
    space: Space


_GRADES = list("abcdef")
# Unlike Generator's, these streams are the same in every NumPy version.
_MIXING = np.linalg.qr(np.random.RandomState(1).standard_normal((10, 10)))[0]
_LATTICE_OPTIMUM = np.array([7, -12, 3, 15, -6, 2.2, -3.1, 0.9, -1.7, 3.6])
_LINK_COSTS = np.random.RandomState(2).uniform(size=(7, 6, 6))
_MATERIALS = {"MgF2": 1.38, "SiO2": 1.46, "Al2O3": 1.63, "HfO2": 1.95, "TiO2": 2.35}
# For each method: its best learning rate, as a power of ten, and the loss that remains.
_METHODS = {
    "sgd": (-0.8, 0.12),
    "momentum": (-1.7, 0.0),
    "rmsprop": (-3.0, 0.08),
    "adam": (-3.6, 0.04),
}


def _gears(p: Point) -> float:
    """Sandgren's gear train: four numbers of teeth, for a ratio of 1 to 6.931."""
    return float((1 / 6.931 - p["a"] * p["b"] / (p["c"] * p["d"])) ** 2)


def _lattice(p: Point) -> float:
    """A rotated ellipsoid that couples five integers with five reals."""
    offset = np.array([p[f"x{i}"] for i in range(10)]) - _LATTICE_OPTIMUM
    offset[:5] /= 4
    return float(np.logspace(0, 2, 10) @ (_MIXING @ offset) ** 2)


def _switch(p: Point) -> float:
    """Two categories together decide where four reals are best, and how good that is."""
    first, second = _GRADES.index(p["first"]), _GRADES.index(p["second"])
    optimum = [first - 3.5, 3 - second, 0.6 * (first - second), 0.5 * (first + second) - 1]
    floor = 0.3 * abs(first + second - 5) + 0.2 * abs(first - 4)
    return float(floor + sum((p[f"x{i}"] - best) ** 2 for i, best in enumerate(optimum)))


def _chain(p: Point) -> float:
    """Eight categories, with a cost for each pair of neighbours that is mostly arbitrary."""
    grades = np.array([_GRADES.index(p[f"c{i}"]) for i in range(8)])
    links = _LINK_COSTS[np.arange(7), grades[:-1], grades[1:]]
    return float(links.sum() + 0.1 * np.abs(np.diff(grades)).sum())


def _training(p: Point) -> float:
    """A made-up validation loss, in which the best rate follows the method and the batch size."""
    best_rate, floor = _METHODS[p["method"]]
    rate = np.log10(p["rate"]) - best_rate - 0.5 * np.log10(p["batch"] / 64)
    capacity = np.log10(p["width"] ** 2 * p["depth"]) - 5.6 - 1.5 * p["dropout"]
    best_depth, penalty = {"tanh": (2, 0.1), "relu": (4, 0.03), "gelu": (9, 0.0)}[p["activation"]]
    return float(
        floor
        + penalty
        + (0.6 if rate > 0 else 0.15) * rate**2
        + 0.1 * capacity**2
        + 0.08 * np.log(p["depth"] / best_depth) ** 2
        + 0.05 * np.log10(p["batch"] / 24) ** 2
        + (p["dropout"] - 0.15) ** 2
    )


def _layers(p: Point) -> float:
    """An anti-reflection coating of four layers, each with a material and a thickness."""
    indices = [_MATERIALS[p[f"material{i}"]] for i in range(4)]
    thicknesses = [p[f"thickness{i}"] for i in range(4)]
    return float(reflectance(np.array([indices]), np.array([thicknesses]))[0])


PROBLEMS = {
    "gears": Problem(_gears, dict.fromkeys("abcd", Range(12, 60))),
    "lattice": Problem(
        _lattice, {f"x{i}": Range(-20, 20) if i < 5 else Range(-5.0, 5.0) for i in range(10)}
    ),
    "switch": Problem(
        _switch,
        {"first": _GRADES, "second": _GRADES, **{f"x{i}": Range(-5.0, 5.0) for i in range(4)}},
    ),
    "chain": Problem(_chain, {f"c{i}": _GRADES for i in range(8)}),
    "training": Problem(
        _training,
        {
            "method": list(_METHODS),
            "activation": ["tanh", "relu", "gelu"],
            "rate": Range(1e-6, 1.0, log=True),
            "batch": Range(4, 4096, log=True),
            "width": Range(8, 4096, log=True),
            "depth": Range(1, 12),
            "dropout": Range(0.0, 0.8),
        },
    ),
    "layers": Problem(
        _layers,
        {
            **{f"material{i}": list(_MATERIALS) for i in range(4)},
            **{f"thickness{i}": Range(5.0, 200.0) for i in range(4)},
        },
    ),
}
