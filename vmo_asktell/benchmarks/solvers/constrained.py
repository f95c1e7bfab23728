"""Solvers for constraints that come out of the simulation, and the judge of their points."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer
from vmo_asktell.benchmarks.solvers.peers import draw_seed

# SLSQP ends a rounding error outside its constraints, which halves its score unless it aims inside.
SLSQP_MARGIN = 1e-8

Simulate = Callable[[Array], tuple[float, Array]]


class Problem(Protocol):
    """From (n, dim) points to n values, and rows of constraints that must be at most zero."""

    @property
    def bounds(self) -> Any: ...

    @property
    def n_constraints(self) -> int: ...

    def __call__(self, points: Array) -> tuple[Array, Array]: ...


def best_feasible(
    solver: str, problem: Problem, budget: int, seed: int, target: float = -np.inf
) -> float:
    """The best feasible value among one run's points, or infinity. The run ends at `target`."""

    def feasible_value(points: Array) -> Array:
        values, constraints = problem(points)
        return np.where((constraints <= 0).all(axis=1), values, np.inf)

    judge = Objective(feasible_value, problem.bounds, budget, target)
    with suppress(Finished):
        if is_ours(solver):
            _ours(solver, problem, judge, seed)
        else:
            simulate, rng = _charged_once(problem, judge), np.random.default_rng(seed)
            while judge.count < budget:
                PEERS[solver](simulate, problem.bounds, rng)
    return judge.best


def _ours(solver: str, problem: Problem, judge: Objective, seed: int) -> None:
    optimizer = make_optimizer(
        solver,
        problem.bounds,
        n_calls=judge.budget,
        n_constraints=problem.n_constraints,
        random_state=seed,
    )
    while not optimizer.done:
        points = optimizer.ask()
        judge(points)
        values, constraints = problem(points)
        optimizer.tell(points, values, constraints=constraints)


def _charged_once(problem: Problem, judge: Objective) -> Simulate:
    """One simulation gives value and constraints, so a point is charged once, for either."""
    simulated: dict[bytes, tuple[float, Array]] = {}

    def simulate(x: Array) -> tuple[float, Array]:
        key = x.tobytes()
        if key not in simulated:
            x = x.clip(*judge.bounds.T)
            judge.single(x)
            values, constraints = problem(x[np.newaxis])
            simulated[key] = values[0], constraints[0]
        return simulated[key]

    return simulate


def _scipy_de(simulate: Simulate, bounds: Any, rng: np.random.Generator) -> None:
    optimize = require("scipy.optimize", "bench")
    optimize.differential_evolution(
        lambda x: simulate(x)[0],
        bounds,
        constraints=optimize.NonlinearConstraint(lambda x: simulate(x)[1], -np.inf, 0),
        integrality=[isinstance(low, int) for low, _ in bounds],
        tol=0,
        polish=False,
        seed=draw_seed(rng),
    )


def _slsqp(simulate: Simulate, bounds: Any, rng: np.random.Generator) -> None:
    with np.errstate(all="ignore"):
        require("scipy.optimize", "bench").minimize(
            lambda x: simulate(x)[0],
            rng.uniform(*np.transpose(bounds)),
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: -simulate(x)[1] - SLSQP_MARGIN},
            options={"ftol": SLSQP_MARGIN / 10, "maxiter": 1000},
        )


PEERS = {"scipy-de": _scipy_de, "slsqp": _slsqp}
