"""The constrained problems of CEC 2006 (Liang and others), from the `pygmo` package."""

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array

NUMBERS = [number for number in range(1, 25) if number != 20]  # G20 has no known feasible point.
TOLERANCE = 1e-4  # The competition's, both for an equality and for the value.


class Problem:
    """Call it with (n, dim) points for n values, and constraints that must be at most zero.

    An equality h = 0 comes as the two constraints h - 1e-4 and -h - 1e-4.
    """

    def __init__(self, number: int) -> None:
        pygmo = require("pygmo", "bench")
        source = pygmo.cec2006(number)
        self._problem = pygmo.problem(source)
        self.bounds: Array = np.transpose(self._problem.get_bounds())
        self.n_equalities: int = self._problem.get_nec()
        self.n_constraints: int = 2 * self.n_equalities + self._problem.get_nic()
        self.optimum: Array = source.best_known()
        self.best_known = float(self._problem.fitness(self.optimum)[0])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        outputs = np.array([self._problem.fitness(point) for point in points])
        values, equalities, others = np.hsplit(outputs, [1, 1 + self.n_equalities])
        return values[:, 0], np.hstack([equalities - TOLERANCE, -equalities - TOLERANCE, others])
