"""Standard functions for sensitivity analysis and emulation, each moved to the unit cube.

The formulas and ranges are those of the literature: Ishigami and Homma (1990), Sobol's g-function,
the borehole of Morris and others (1993), the circuit and the piston of Ben-Ari and Steinberg
(2007), Friedman (1991), Dette and Pepelyshev (2010), and the usual Branin, Hartmann and Rosenbrock.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy import pi

from vmo_asktell.benchmarks.problems.objective import Array

N_PAIRS = 200_000  # for the true shares, which this gives to about half a percentage point


@attrs.frozen(slots=False)
class Function:
    """Call it with (n, dim) points of the unit cube. Dimensions beyond its formula's are idle."""

    formula: Callable[..., Array]
    bounds: Sequence[tuple[float, float]]
    n_idle: int = 0

    @property
    def dim(self) -> int:
        """The number of dimensions, with the idle ones."""
        return len(self.bounds) + self.n_idle

    def __call__(self, points: Array) -> Array:
        low, high = np.transpose(self.bounds)
        return self.formula(*(low + (high - low) * points[:, : len(low)]).T)

    @cached_property
    def shares(self) -> Array:
        """Sobol's total effects as shares of one, from the function itself."""
        points, others = np.random.default_rng(0).random((2, N_PAIRS, self.dim))
        values = self(points)
        changed = (np.where(axis, others, points) for axis in np.eye(self.dim, dtype=bool))
        effects = np.array([np.mean((self(each) - values) ** 2) for each in changed])
        return np.asarray(effects / effects.sum())


def _ishigami(a: Array, b: Array, c: Array) -> Array:
    return np.asarray(np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)


def _sobol_g(*x: Array) -> Array:
    damping = np.array([0, 1, 4.5, 9, 99, 99])[:, None]
    return np.asarray(((np.abs(4 * np.array(x) - 2) + damping) / (1 + damping)).prod(axis=0))


def _borehole(*x: Array) -> Array:
    radius, reach, upper_flow, upper_head, lower_flow, lower_head, length, conductivity = x
    ratio = np.log(reach / radius)
    drag = 2 * length * upper_flow / (ratio * radius**2 * conductivity)
    drop = 2 * pi * upper_flow * (upper_head - lower_head)
    return np.asarray(drop / (ratio * (1 + drag + upper_flow / lower_flow)))


def _circuit(b1: Array, b2: Array, feedback: Array, c1: Array, c2: Array, gain: Array) -> Array:
    base, load = 12 * b2 / (b1 + b2), gain * (c2 + 9)
    total = (base + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / c1
    return np.asarray(total / (load + feedback))


def _piston(*x: Array) -> Array:
    mass, area, volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass - spring * volume / area
    energy = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return np.asarray(2 * pi * np.sqrt(mass / (spring + area**2 * energy / swept**2)))


def _friedman(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    return np.asarray(10 * np.sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e)


def _dette(a: Array, b: Array, c: Array) -> Array:
    curve = 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2
    return np.asarray(curve + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2)


def _branin(a: Array, b: Array) -> Array:
    valley = b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6
    return np.asarray(valley**2 + 10 * (1 - 1 / (8 * pi)) * np.cos(a) + 10)


def _hartmann(*x: Array) -> Array:
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centers = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    squares = (np.transpose(x)[:, None] - np.array(centers) / 1e4) ** 2
    return np.asarray(-np.exp(-(rates * squares).sum(axis=2)) @ [1, 1.2, 3, 3.2])


def _rosenbrock(*x: Array) -> Array:
    before, after = np.array(x[:-1]), np.array(x[1:])
    return np.asarray((100 * (after - before**2) ** 2 + (1 - before) ** 2).sum(axis=0))


FUNCTIONS = {
    "ishigami": Function(_ishigami, [(-pi, pi)] * 3, n_idle=1),
    "sobol-g": Function(_sobol_g, [(0, 1)] * 6),
    "borehole": Function(
        _borehole,
        [
            *[(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110)],
            *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)],
        ],
    ),
    "circuit": Function(
        _circuit, [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]
    ),
    "piston": Function(
        _piston,
        [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)],
    ),
    "friedman": Function(_friedman, [(0, 1)] * 5, n_idle=2),
    "dette": Function(_dette, [(0, 1)] * 3, n_idle=1),
    "branin": Function(_branin, [(-5, 10), (0, 15)], n_idle=2),
    "hartmann": Function(_hartmann, [(0, 1)] * 3, n_idle=2),
    "rosenbrock": Function(_rosenbrock, [(-2, 2)] * 3),
}
