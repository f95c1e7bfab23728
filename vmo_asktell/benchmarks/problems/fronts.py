"""Problems with several objectives: COCO's bbob-biobj, and ZDT, DTLZ and WFG from `pymoo`."""

import re
from collections.abc import Callable

import attrs
import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.bbob import BOX
from vmo_asktell.benchmarks.problems.objective import Array

REFERENCE = 1.1  # Where hypervolume is measured from, with the true front scaled to the unit cube.


@attrs.frozen(eq=False)
class Problem:
    """A function from (n, dim) points to rows of objectives, each to be minimised.

    `ideal` and `nadir` are the best and the worst of each objective on the true front.
    """

    function: Callable[[Array], Array]
    bounds: Array
    ideal: Array
    nadir: Array

    def hypervolume(self, objectives: Array) -> float:
        """The share of the box from the ideal to the reference point that these rows dominate.

        If none is in the box, minus the nearest one's distance, as in COCO, so that poor runs rank.
        """
        scaled = (objectives - self.ideal) / (self.nadir - self.ideal) / REFERENCE
        inside = scaled[(scaled < 1).all(axis=1)]
        if not len(inside):
            return -float(np.linalg.norm(np.maximum(scaled - 1, 0), axis=1).min())
        moocore = require("moocore", "bench")
        front = moocore.filter_dominated(inside)
        return float(moocore.hypervolume(front, ref=np.ones(len(self.ideal))))


def make_problem(suite: str, number: int, dim: int, objectives: int, instance: int) -> Problem:
    """A problem of one of the four suites. Only bbob-biobj has instances."""
    if suite == "biobj":
        return _biobj(number, dim, instance)
    sizes = {"n_var": dim} if suite == "zdt" else {"n_var": dim, "n_obj": objectives}
    source = require("pymoo.problems", "bench").get_problem(f"{suite}{number}", **sizes)
    extent = np.array(_extent(suite, number, objectives), dtype=float)
    return Problem(source.evaluate, np.column_stack(source.bounds()), *extent.T)


def _biobj(number: int, dim: int, instance: int) -> Problem:
    cocoex = require("cocoex", "bench")
    chosen = f"dimensions: {dim} function_indices: {number}"
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", chosen)
    source = suite[0]
    parts = re.findall(r"bbob_f(\d+)_i(\d+)", source.name)
    ideal = [cocoex.BareProblem("bbob", int(f), dim, int(i)).best_value() for f, i in parts]

    def function(points: Array, _owner: object = suite) -> Array:  # A problem needs its suite.
        return np.array([source(point) for point in points])

    nadir = np.array(source.largest_fvalues_of_interest)
    return Problem(function, np.array([BOX] * dim), np.array(ideal), nadir)


def _extent(suite: str, number: int, m: int) -> list[tuple[float, float]]:
    """Each objective's range on the true front. `pymoo` would download some of the fronts."""
    match suite, number:
        case "zdt", 3:
            return [(0, 0.8518), (-0.7734, 1)]
        case "zdt", 6:
            return [(0.2807, 1), (0, 0.9212)]
        case "dtlz", 1:
            return [(0, 0.5)] * m
        case "dtlz", 5 | 6:
            return [(0, 2 ** ((max(i, 2) - m) / 2)) for i in range(1, m + 1)]
        case "dtlz", 7:
            return [(0, 0.8594)] * (m - 1) + [(2 * m - 1.693 * (m - 1), 2 * m)]
        case "wfg", _:
            return [(0, 2 * i) for i in range(1, m + 1)]
        case _:
            return [(0, 1)] * m


def catalogue(tuning: bool) -> dict[str, tuple[str, int, int, int]]:
    """By name, each problem's suite, number, dimensions and objectives.

    Those for reporting have the customary sizes, and each differs in size from its twin for tuning.
    """
    few, many, shrink = (2, 4, 2) if tuning else (3, 5, 1)
    dtlz_distances = {1: 5, 7: 20}
    sized = [("biobj", n, (3, 5, 10)[(n + tuning) % 3], 2) for n in range(1, 56)]
    sized += [("zdt", n, (30 if n < 4 else 10) // shrink, 2) for n in (1, 2, 3, 4, 6)]
    for m, numbers in ((few, range(1, 8)), (many, (1, 2, 7))):
        sized += [("dtlz", n, m - 1 + dtlz_distances.get(n, 10) // shrink, m) for n in numbers]
    wfg = [(n, 2 + (n + tuning) % 2) for n in range(1, 10)] + [(n, many) for n in (2, 4, 9)]
    sized += [("wfg", n, max(4, 2 * (m - 1)) + 20 // shrink, m) for n, m in wfg]
    return {f"{s}{n}{'-many' if m == many else ''}": (s, n, dim, m) for s, n, dim, m in sized}
