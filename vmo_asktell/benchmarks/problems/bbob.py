"""BBOB's 24 noise-free functions (Hansen, Finck, Ros and Auger), from the `ioh` package."""

from collections.abc import Callable

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array

FUNCTIONS = range(1, 25)
TARGETS = np.logspace(2, -8, 51)
BOX = (-5.0, 5.0)


def instances(tuning: bool) -> range:
    """The shifts and rotations for tuning, or those for reporting."""
    return range(1, 6) if tuning else range(6, 11)


def error_function(function: int, dim: int, instance: int) -> Callable[[Array], Array]:
    """A BBOB function less its optimal value, for batches of points."""
    ioh = require("ioh", "bench")
    problem = ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)
    optimum = float(problem.optimum.y)
    return lambda points: np.array(problem(points.tolist())) - optimum
