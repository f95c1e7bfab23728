"""Problems with several best points, all known: CEC 2013's niching suite, and others to tune on.

The suite is Li, Engelbrecht and Epitropakis's, from the `ioh` package.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import attrs
import numpy as np
from numpy import cos, pi, sin

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array

ACCURACIES = np.logspace(-1, -5, 5)
_NEARBY, _N_NEARBY = 1e-3, 200  # a share of the range, and how many points are tried so far off
_CEC_DIMS = (1, 1, 1, 2, 2, 2, 2, 3, 3, 2, 2, 2, 2, 3, 3, 5, 5, 10, 10, 20)
_CEC_BUDGETS = [50_000] * 5 + [200_000] * 2 + [400_000] * 2 + [200_000] * 4 + [400_000] * 7


@attrs.frozen(eq=False)
class Problem:
    """A function of (n, dim) points to minimise, with a row of `optima` for each global one."""

    function: Callable[[Array], Array]
    bounds: Array
    optima: Array
    budget: int

    def count_found(self, points: Array) -> list[int]:
        """At each accuracy, how many of the optima are nearest to a point that is so good.

        The competition tells points apart by a radius, and so may count a wide basin twice.
        """
        if not len(points):
            return [0] * len(ACCURACIES)
        errors = self.function(points) - self.function(self.optima).min()
        _, nearest = require("scipy.spatial", "bench").KDTree(self.optima).query(points)
        return [len(set(nearest[errors <= accuracy])) for accuracy in ACCURACIES]

    def count_local(self, points: Array) -> int:
        """How many of the points are no worse than any of many that lie a little way off."""
        (low, high), rng = self.bounds.T, np.random.default_rng(0)
        steps = rng.normal(size=(_N_NEARBY, len(low)))
        steps *= _NEARBY * (high - low) / np.linalg.norm(steps, axis=1, keepdims=True)
        values = (self.function(np.vstack([x, (x + steps).clip(low, high)])) for x in points)
        return sum(bool(each[0] <= each.min()) for each in values)


def _cec2013(number: int) -> Problem:
    suite = require("ioh", "bench").problem.CEC2013
    source = suite.create(1100 + number, 1, _CEC_DIMS[number - 1])
    bounds = np.column_stack([source.bounds.lb, source.bounds.ub])
    if number == 5:
        bounds[1] = -1.1, 1.1  # The competition's range; `ioh` repeats that of the first axis.
    optima = np.array([optimum.x for optimum in source.optima])
    return Problem(
        lambda x: -np.array(source(x.tolist())), bounds, optima, _CEC_BUDGETS[number - 1]
    )


def _branin() -> Problem:
    def function(points: Array) -> Array:
        x, y = points.T
        valley = y - 5.1 * (x / (2 * pi)) ** 2 + 5 * x / pi - 6
        return np.asarray(valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x) + 10)

    optima = np.array([(-pi, 12.275), (pi, 2.275), (3 * pi, 2.475)])
    return Problem(function, np.array([(-5.0, 10.0), (0.0, 15.0)]), optima, 1000)


def _holder_table() -> Problem:
    def function(points: Array) -> Array:
        x, y = points.T
        return np.asarray(-np.abs(sin(x) * cos(y) * np.exp(np.abs(1 - np.hypot(x, y) / pi))))

    optima = np.array(list(product((-1, 1), repeat=2))) * (8.05502347, 9.66459002)
    return Problem(function, np.array([(-10.0, 10.0)] * 2), optima, 10_000)


def _chirp(dim: int, count: int, budget: int) -> Problem:
    """A grid of count**dim optima and no others, in basins of very different size."""
    axis = (np.arange(1, count + 1) / count) ** 3
    return Problem(
        lambda x: 3 + (sin(pi * count * np.cbrt(x)) ** 2).mean(axis=1),
        np.array([(axis[0] / 4, 1.1)] * dim),
        np.array(list(product(axis, repeat=dim))),
        budget,
    )


def _comb(dim: int, budget: int) -> Problem:
    """A grid of 4**dim optima among 16**dim local ones."""
    return Problem(
        lambda x: 20 * (0.6 * sin(pi * x) ** 2 + sin(4 * pi * x) ** 2).sum(axis=1) - 50,
        np.array([(0.35, 4.4)] * dim),
        np.array(list(product((1.0, 2.0, 3.0, 4.0), repeat=dim))),
        budget,
    )


# Each is zero at the origin alone: an ellipsoid, a cone, and bowls with coarse and fine ripples.
_FUNNELS: tuple[Callable[[Array], Array], ...] = (
    lambda z: (z**2 * np.logspace(-1, 1, z.shape[1])).mean(axis=1),
    lambda z: np.abs(z).mean(axis=1),
    lambda z: (z**2 + 2 * sin(pi * z) ** 2).mean(axis=1),
    lambda z: (z**2 + 0.2 * sin(5 * z) ** 2 + 0.05 * sin(23 * z) ** 2).mean(axis=1),
)


def _funnels(dim: int, count: int, budget: int) -> Problem:
    """The lowest of several rotated funnels, which differ in kind and in width."""
    rng = np.random.default_rng([dim, count])
    centres = rng.uniform(-4, 4, (count, dim))
    frames = [
        np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 2 ** rng.uniform(-1, 1) for _ in centres
    ]

    def function(points: Array) -> Array:
        depths = [
            _FUNNELS[i % len(_FUNNELS)]((points - centre) @ frame)
            for i, (centre, frame) in enumerate(zip(centres, frames, strict=True))
        ]
        return np.asarray(7 + 100 * np.min(depths, axis=0))

    return Problem(function, np.array([(-5.0, 5.0)] * dim), centres, budget)


# Each is zero at the origin alone: fractal, pitted, a bent valley, finely rippled, and coarsely.
_OCTAVES = np.arange(18)
_RUGGED: tuple[Callable[[Array], Array], ...] = (
    lambda z: (sin(0.9 * z[..., None] * 3.3**_OCTAVES) ** 2 @ 0.45**_OCTAVES).mean(axis=1),
    lambda z: (z**2 + 12 * sin(2.5 * z) ** 2).mean(axis=1),
    lambda z: (30 * (np.roll(z, 1, axis=1) - z * z - 2 * z) ** 2 + z * z + sin(3 * z) ** 2).mean(1),
    lambda z: (
        (z**2).mean(axis=1) + 4 * (1 - cos(9 * z / np.arange(1, z.shape[1] + 1) ** 0.5).prod(1))
    ),
    lambda z: (np.abs(z) ** 1.5 + sin(2 * z) ** 2).mean(axis=1),
)


def _blend(dim: int, count: int, budget: int) -> Problem:
    """Rugged functions, each prevailing about its own optimum, by Liang and others' recipe."""
    rng = np.random.default_rng([dim, count, 1])
    centres, reaches = rng.uniform(-4, 4, (count, dim)), rng.uniform(1, 2, count)
    frames = [
        np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 2 ** rng.uniform(-1.5, 1.5) for _ in centres
    ]
    kinds = [_RUGGED[i % len(_RUGGED)] for i in range(count)]
    heights = [
        kind(np.full((1, dim), 5.0) @ frame) for kind, frame in zip(kinds, frames, strict=True)
    ]

    def function(points: Array) -> Array:
        offsets = points - centres[:, None]
        weights = np.exp(-(offsets**2).mean(axis=2) / (2 * reaches[:, None] ** 2))
        most = weights.max(axis=0)
        weights = np.where(weights == most, weights, weights * (1 - most**8))
        parts = zip(kinds, offsets, frames, heights, strict=True)
        depths = np.array([kind(offset @ frame) / height for kind, offset, frame, height in parts])
        return np.asarray(1500 * (weights * depths).sum(axis=0) / weights.sum(axis=0))

    return Problem(function, np.array([(-5.0, 5.0)] * dim), centres, budget)


REPORTING: dict[str, Callable[[], Problem]] = {f"F{n}": partial(_cec2013, n) for n in range(1, 21)}
TUNING: dict[str, Callable[[], Problem]] = {
    "branin": _branin,
    "holder-table": _holder_table,
    "chirp-2": partial(_chirp, 2, 7, 50_000),
    "chirp-3": partial(_chirp, 3, 6, 200_000),
    "comb-2": partial(_comb, 2, 50_000),
    "comb-3": partial(_comb, 3, 200_000),
    "funnels-2": partial(_funnels, 2, 10, 50_000),
    "funnels-3": partial(_funnels, 3, 8, 100_000),
    "funnels-5": partial(_funnels, 5, 8, 100_000),
    "funnels-10": partial(_funnels, 10, 7, 200_000),
    "funnels-20": partial(_funnels, 20, 6, 200_000),
    **{f"blend-{dim}": partial(_blend, dim, 7, 300_000) for dim in (2, 3, 5, 10, 20)},
}
PROBLEMS = REPORTING | TUNING
