"""The usual test problems of Bayesian optimisation: plain, constrained, and with trade-offs.

Some boxes are lopsided on purpose, so that the middle is no hint of where the optimum lies.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from vmo_asktell import Integer, Real
from vmo_asktell.benchmarks.problems import constrained, fronts
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.problems.rounds import Digits, Dimension, Problem, random_points

N_RANDOM_POINTS = 100_000  # The sample that gives the median distance from the optimum.

Bounds = Sequence[tuple[float, float]]

HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
HARTMANN_WEIGHTS = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
}
HARTMANN_CENTRES = {
    3: [
        [0.3689, 0.1170, 0.2673],
        [0.4699, 0.4387, 0.7470],
        [0.1091, 0.8732, 0.5547],
        [0.0381, 0.5743, 0.8828],
    ],
    6: [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ],
}


def _branin(points: Array) -> Array:
    x, y = points.T
    valley = y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6
    return np.asarray(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10)


def _six_hump_camel(points: Array) -> Array:
    x, y = points.T
    return np.asarray((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2)


def _hartmann(points: Array, dim: int) -> Array:
    """Hartmann's function of the first `dim` parameters. Any further parameters are idle."""
    offsets = points[:, np.newaxis, :dim] - np.array(HARTMANN_CENTRES[dim])
    exponents = (np.array(HARTMANN_WEIGHTS[dim]) * offsets**2).sum(axis=2)
    return np.asarray(-np.exp(-exponents) @ HARTMANN_DEPTHS)


def _michalewicz(points: Array) -> Array:
    ridges = np.sin(np.arange(1, points.shape[1] + 1) * points**2 / np.pi) ** 20
    return np.asarray(-(np.sin(points) * ridges).sum(axis=1))


def _styblinski_tang(points: Array) -> Array:
    return np.asarray((points**4 - 16 * points**2 + 5 * points).sum(axis=1) / 2)


def _log_rosenbrock(points: Array) -> Array:
    head, tail = points[:, :-1], points[:, 1:]
    return np.asarray(np.log1p((100 * (tail - head**2) ** 2 + (head - 1) ** 2).sum(axis=1)))


def _ackley(points: Array) -> Array:
    funnel = np.exp(-0.2 * np.sqrt((points**2).mean(axis=1)))
    ripples = np.exp(np.cos(2 * np.pi * points).mean(axis=1))
    return np.asarray(20 + np.e - 20 * funnel - ripples)


def _levy(points: Array) -> Array:
    w = 1 + (points - 1) / 4
    first = np.sin(np.pi * w[:, 0]) ** 2
    middle = (w[:, :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:, :-1] + 1) ** 2)
    last = (w[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[:, -1]) ** 2)
    return np.asarray(first + middle.sum(axis=1) + last)


# Each function with its box and its least value.
FUNCTIONS: dict[str, tuple[Callable[[Array], Array], Bounds, float]] = {
    "branin": (_branin, [(-5.0, 10.0), (0.0, 15.0)], 0.39788736),
    "camel": (_six_hump_camel, [(-1.0, 3.0), (-2.0, 1.2)], -1.0316285),
    "hartmann3": (partial(_hartmann, dim=3), [(0.0, 1.0)] * 3, -3.8627798),
    "hartmann6": (partial(_hartmann, dim=6), [(0.0, 1.0)] * 6, -3.3223680),
    "hartmann3-idle": (partial(_hartmann, dim=3), [(0.0, 1.0)] * 12, -3.8627798),
    "michalewicz": (_michalewicz, [(0.0, np.pi)] * 3, -2.7603947),
    "styblinski-tang": (_styblinski_tang, [(-4.5, 5.0)] * 4, -156.66466),
    "log-rosenbrock": (_log_rosenbrock, [(-3.0, 2.0)] * 4, 0.0),
    "ackley": (_ackley, [(-5.0, 15.0)] * 5, 0.0),
    "levy": (_levy, [(-10.0, 5.0)] * 6, 0.0),
}


def _gramacy(x: Array, y: Array) -> constrained.Outcome:
    """The toy problem of Gramacy and others (2016)."""
    wave = 1.5 - x - 2 * y - 0.5 * np.sin(2 * np.pi * (x**2 - 2 * y))
    return x + y, [wave, x**2 + y**2 - 1.5]


def _hartmann_in_ball(*x: Array) -> constrained.Outcome:
    """Hartmann's function within the unit ball, as in Letham and others (2019)."""
    points = np.column_stack(x)
    return _hartmann(points, 6), [np.linalg.norm(points, axis=1) - 1]


def _g04(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> constrained.Outcome:
    """Himmelblau's problem, which is G04 of the CEC 2006 suite."""
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    value = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return value, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


CONSTRAINED = {
    "gramacy": constrained.Problem(_gramacy, [(0.0, 1.0)] * 2, 2, 0.5997881),
    "hartmann6-ball": constrained.Problem(_hartmann_in_ball, [(0.0, 1.0)] * 6, 1, -3.3223680),
    "g04": constrained.Problem(
        _g04, [(78.0, 102.0), (33.0, 45.0)] + [(27.0, 45.0)] * 3, 6, -30665.539
    ),
    "spring": constrained.PROBLEMS["spring"],
    "pressure-vessel": constrained.PROBLEMS["pressure-vessel"],
    "welded-beam": constrained.PROBLEMS["welded-beam"],
}


def _branin_currin(points: Array) -> Array:
    x, y = points.T
    with np.errstate(divide="ignore"):  # The factor tends to 1 as y tends to 0.
        factor = 1 - np.exp(-1 / (2 * y))
    currin = factor * np.polyval([2300, 1900, 2092, 60], x) / np.polyval([100, 500, 4, 20], x)
    return np.column_stack([_branin(15 * points - [5, 0]), currin])


def _four_bar_truss(points: Array) -> Array:
    """The volume and displacement of a truss: RE2-4-1 of Tanabe and Ishibuchi (2020)."""
    a, b, c, d = points.T
    volume = 200 * (2 * a + np.sqrt(2) * b + np.sqrt(c) + d)
    displacement = 0.02 * (1 / a + np.sqrt(2) / b - np.sqrt(2) / c + 1 / d)
    return np.column_stack([volume, displacement])


def _vehicle_safety(points: Array) -> Array:
    """A car's mass, deceleration and intrusion: RE3-5-4 of Tanabe and Ishibuchi (2020)."""
    a, b, c, d, e = points.T
    mass = 1640.2823 + points @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    deceleration = 6.5856 + points @ [1.15, -1.0427, 0.9738, 0.8364, 0]
    deceleration += -0.3695 * a * d + 0.0861 * a * e + 0.3628 * b * d
    deceleration += -0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + points @ [0.0181, 0.1024, 0.0421, 0, 0]
    intrusion += -0.0073 * a * b + 0.024 * b * c - 0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e
    intrusion += -0.0241 * b**2 + 0.0109 * d**2
    return np.column_stack([mass, deceleration, intrusion])


def _front(
    function: Callable[[Array], Array], bounds: Bounds, ideal: list[float], nadir: list[float]
) -> Callable[[], fronts.Problem]:
    return partial(fronts.Problem, function, np.array(bounds), np.array(ideal), np.array(nadir))


# These are made on demand, since three of them import `pymoo`.
FRONTS: dict[str, Callable[[], fronts.Problem]] = {
    "branin-currin": _front(_branin_currin, [(0, 1)] * 2, [0.39789, 1.1804], [17.508, 5.6861]),
    "zdt1": partial(fronts.make_problem, "zdt", 1, dim=5, objectives=2, instance=0),
    "zdt3": partial(fronts.make_problem, "zdt", 3, dim=5, objectives=2, instance=0),
    "dtlz2": partial(fronts.make_problem, "dtlz", 2, dim=6, objectives=2, instance=0),
    "truss": _front(
        _four_bar_truss,
        [(1, 3), (np.sqrt(2), 3), (np.sqrt(2), 3), (1, 3)],
        [1237.84, 0.0027614],
        [2886.37, 0.04],
    ),
    "vehicle": _front(
        _vehicle_safety, [(1, 3)] * 5, [1661.708, 6.1428, 0.0394], [1695.2, 10.7454, 0.264]
    ),
}


def _scored_in_digits(
    function: Callable[[Array], Array], bounds: Bounds, optimum: float, n_constraints: int = 0
) -> Problem:
    dimensions: list[Dimension] = [
        Integer(low, high) if isinstance(low, int) else Real(low, high) for low, high in bounds
    ]
    sample = function(random_points(dimensions, N_RANDOM_POINTS, np.random.default_rng(0)))
    score = Digits.from_sample(optimum, sample)
    return Problem(dimensions, function, score, n_constraints=n_constraints)


@cache
def make_problem(name: str) -> Problem:
    """The problem that has this name in `FUNCTIONS`, `CONSTRAINED` or `FRONTS`."""
    if name in FUNCTIONS:
        function, bounds, optimum = FUNCTIONS[name]
        return _scored_in_digits(lambda points: function(points)[:, np.newaxis], bounds, optimum)
    if name in CONSTRAINED:
        design = CONSTRAINED[name]
        return _scored_in_digits(
            lambda points: np.column_stack(design(points)),
            design.bounds,
            design.best_known,
            design.n_constraints,
        )
    front = FRONTS[name]()
    dimensions = [Real(low, high) for low, high in front.bounds.tolist()]
    return Problem(dimensions, front.function, front.hypervolume, n_objectives=len(front.ideal))
