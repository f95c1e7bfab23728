"""Runs of every awkward kind, for the tests of the views and plots. Do not change one."""

from functools import cache, partial

import numpy as np

from vmo_asktell import Integer, MeshOptimizer, Ordinal, Real

HOSTILE = ["<script>f()</script>", '"><img src=x onerror=y>', r"$\bad{$", "_a&amp;$x^$"]
SQUARE = [(-1.0, 1.0)] * 2
MIXED = {
    "rate": Real(1e-5, 1, "log-uniform"),
    "fixed": (2.0, 2.0),
    "solver": ["cg", "gmres", None],
    "layers": Integer(1, 6),
}


def told(values, constraints=None, **arguments):
    """An optimiser that was told these values at 0.01, 0.02 and so on."""
    n_constraints = 0 if constraints is None else len(constraints[0])
    optimizer = MeshOptimizer(
        [(0.0, 1.0)], n_calls=100, n_constraints=n_constraints, random_state=0, **arguments
    )
    optimizer.tell([[(i + 1) / 100] for i in range(len(values))], values, constraints)
    return optimizer


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def mixed(x):
    rate, _, solver, layers = x
    return None if rate > 0.05 else (np.log10(rate) + 3) ** 2 + (solver != "cg") + layers


def searched(dimensions, func, n_evals, **arguments):
    arguments = {"n_calls": 2 * n_evals + 1, "random_state": 0} | arguments
    optimizer = MeshOptimizer(dimensions, **arguments)
    optimizer.run(func, n_evals)
    return optimizer


def noisy():
    rng = np.random.default_rng(0)
    return searched(SQUARE, lambda x: sphere(x) + rng.normal(0, 0.1), 400, n_calls=400, noisy=True)


def trade_off(n_objectives, n_evals=60, **arguments):
    """Distances from points on a circle. The second objective is negated, and maximised."""
    angles = 2 * np.pi * np.arange(n_objectives) / n_objectives
    corners = np.column_stack([np.cos(angles), np.sin(angles)]) / 2
    signs = np.where(np.arange(n_objectives) == 1, -1, 1)
    direction = ["minimize" if sign > 0 else "maximize" for sign in signs]

    def distances(x):
        return None if x[1] > 0.8 else signs * ((x - corners) ** 2).sum(axis=1)

    return searched(SQUARE, distances, n_evals, direction=direction, **arguments)


def narrowed():
    """A search that has lost a category and half of a range, where its best point was."""
    optimizer = searched(MIXED, mixed, 60)
    optimizer.change_space(
        MIXED | {"rate": Real(3e-3, 1, "log-uniform"), "solver": ["gmres", None]}
    )
    optimizer.run(mixed, 30)
    return optimizer


def two_wells(x):
    """The optima are near -0.7, which is the better, and 0.7."""
    return (x[0] ** 2 - 0.5) ** 2 + x[0] / 100


STOCK = {
    "plate": Real(1, 4, step=0.5),
    "pipe": Ordinal([15, 20, 32]),
    "bolts": Integer(4, 12, step=2),
}
PARTS = dict.fromkeys("abc", (0.0, np.inf))  # only their sum bounds them
WIDEST = (-np.finfo(float).max, np.finfo(float).max)


def moved_on():
    """A search whose start is no longer within its bounds, which are infinite."""
    optimizer = searched([(0.0, np.inf)] * 2, sphere, 10, x0=[1.0, 1.0])
    optimizer.change_space([(2.0, np.inf)] * 2)
    optimizer.run(sphere, 10)
    return optimizer


RUNS = {
    name: cache(make)
    for name, make in {
        "empty": partial(searched, SQUARE, sphere, 0),
        "all failed": partial(searched, SQUARE, lambda x: None, 10),
        "mixed": partial(searched, MIXED, mixed, 80),
        "maximizing in 1-D": partial(searched, SQUARE[:1], sphere, 30, direction="maximize"),
        "1000-D": partial(searched, SQUARE * 500, sphere, 20),
        "all constant": partial(searched, [(0.0, 0.0), ["a"]], lambda x: 1.0, 1),
        "constrained": partial(
            searched, SQUARE, lambda x: (sphere(x), [x[0]]), 60, n_constraints=1
        ),
        "infeasible": partial(searched, SQUARE, lambda x: (sphere(x), [1.0]), 10, n_constraints=1),
        "huge values": partial(told, [1.7e308, 1.0, 1e-300]),
        "noisy": noisy,
        "steps": partial(searched, STOCK, sum, 30),
        "unbounded": partial(searched, [(-np.inf, np.inf), WIDEST], sphere, 60, x0=[1.0, 1.0]),
        "widest": partial(searched, [WIDEST] * 2, lambda x: abs(x).max() / 1e300, 20),
        "mixture": partial(searched, PARTS, sphere, 40, linear_constraints=["a + b + c == 1"]),
        "narrowed": narrowed,
        "moved on": moved_on,
        "residuals": partial(searched, SQUARE, lambda x: [*(x - 0.3), 3.0], 30, n_residuals=3),
        "two optima": partial(searched, SQUARE[:1], two_wells, 150, n_calls=150, all_optima=True),
        "two objectives": partial(trade_off, 2),
        "no front": partial(trade_off, 2, 0),
    }.items()
}
