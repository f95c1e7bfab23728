"""Standard constrained problems. Each gives a value, and constraints that must be at most zero.

The three designs are in the form used by Coello (2000). G06, G07 and G10 are from the CEC 2006
suite (Liang et al.); less than 0.01% of each one's box is feasible. Constraints keep their own
units, which differ by many orders of magnitude.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from vmo_asktell.benchmarks.problems.objective import Array

Outcome = tuple[Array, list[Array]]


@attrs.frozen
class Problem:
    """Call it with (n, dim) points for n values and an (n, m) array of constraints.

    A dimension whose bounds are integers takes integers only.
    """

    formula: Callable[..., Outcome]
    bounds: Sequence[tuple[float, float]]
    n_constraints: int
    best_known: float

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values, constraints = self.formula(*np.asarray(points, dtype=float).T)
        return values, np.column_stack(constraints)


def _welded_beam(weld: Array, length: Array, height: Array, width: Array) -> Outcome:
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    bar_cost = 0.04811 * height * width * (span + length)
    return 1.10471 * weld**2 * length + bar_cost, [
        shear - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar_cost - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def _pressure_vessel(
    shell_steps: Array, head_steps: Array, radius: Array, length: Array
) -> Outcome:
    shell, head = shell_steps / 16, head_steps / 16  # Plate comes in sixteenths of an inch.
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, [
        0.0193 * radius - shell,
        0.00954 * radius - head,
        1_296_000 - volume,
        length - 240,
    ]


def _spring(wire: Array, coil: Array, turns: Array) -> Outcome:
    # The stress is infinite where the coil is as narrow as its wire.
    with np.errstate(divide="ignore"):
        stress = (4 * coil**2 - wire * coil) / (12_566 * wire**3 * (coil - wire))
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71_785 * wire**4),
        stress + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def _g06(x: Array, y: Array) -> Outcome:
    return (x - 10) ** 3 + (y - 20) ** 3, [
        100 - (x - 5) ** 2 - (y - 5) ** 2,
        (x - 6) ** 2 + (y - 5) ** 2 - 82.81,
    ]


def _g07(*x: Array) -> Outcome:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    squares = (np.column_stack(x[2:]) - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2
    value = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + squares @ [1, 4, 1, 2, 5, 7, 2, 1] + 45
    return value, [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]


def _g10(*x: Array) -> Outcome:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    return x1 + x2 + x3, [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83_333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1_250_000 + x3 * x5 - 2500 * x5,
    ]


PROBLEMS = {
    "welded-beam": Problem(
        _welded_beam, [(0.1, 2.0), (0.1, 10.0), (0.1, 10.0), (0.1, 2.0)], 7, 1.7248523
    ),
    "pressure-vessel": Problem(_pressure_vessel, [(1, 99)] * 2 + [(10.0, 200.0)] * 2, 4, 6059.7143),
    "spring": Problem(_spring, [(0.05, 2.0), (0.25, 1.3), (2.0, 15.0)], 4, 0.012665233),
    "g06": Problem(_g06, [(13.0, 100.0), (0.0, 100.0)], 2, -6961.8139),
    "g07": Problem(_g07, [(-10.0, 10.0)] * 10, 8, 24.306209),
    "g10": Problem(_g10, [(1e2, 1e4)] + [(1e3, 1e4)] * 2 + [(10.0, 1e3)] * 5, 6, 7049.2480),
}
