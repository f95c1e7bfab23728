"""Solvers for several objectives. Each is credited with every point that it evaluated."""

from collections.abc import Callable, Generator
from functools import cache
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.fronts import Problem
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer

FEW_OBJECTIVES = 3
TPE_BUDGET = 200

Batches = Generator[Array, Array, None]  # Yields points, and is sent their objectives.


def takes_part(solver: str, objectives: int, budget: int) -> bool:
    """NSGA-III is for many objectives, where SMS-EMOA is too slow. So is TPE in long runs."""
    return {
        "nsga3": objectives > FEW_OBJECTIVES,
        "sms-emoa": objectives <= FEW_OBJECTIVES,
        "tpe": budget <= TPE_BUDGET,
    }.get(solver, True)


def population(budget: int) -> int:
    """10, 31 and 99 members at the three budgets. The first two did best on the tuning cases."""
    return int(np.clip(round(0.7 * budget**0.5), 10, 100))


def evaluated(solver: str, problem: Problem, budget: int, seed: int) -> Array:
    """The objectives of all the points in one run."""
    search: Callable[..., Batches] = (
        _ours if is_ours(solver) else _tpe if solver == "tpe" else _pymoo
    )
    batches = search(solver, problem, budget, seed)
    rows = [problem.function(next(batches))]
    count = len(rows[0])
    while count < budget:
        rows.append(problem.function(batches.send(rows[-1])))
        count += len(rows[-1])
    return np.vstack(rows)[:budget]


def _ours(solver: str, problem: Problem, budget: int, seed: int) -> Batches:
    direction = ["minimize"] * len(problem.ideal)
    optimizer = make_optimizer(
        solver, problem.bounds, n_calls=budget, direction=direction, random_state=seed
    )
    while True:
        points = optimizer.ask()
        optimizer.tell(points, (yield points))


def _tpe(solver: str, problem: Problem, budget: int, seed: int) -> Batches:
    optuna = require("optuna", "bench")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(
        directions=["minimize"] * len(problem.ideal), sampler=optuna.samplers.TPESampler(seed=seed)
    )
    while True:
        trial = search.ask()
        point = [trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(problem.bounds)]
        search.tell(trial, (yield np.array([point]))[0].tolist())


def _pymoo(solver: str, problem: Problem, budget: int, seed: int) -> Batches:
    low, high = problem.bounds.T
    shape = require("pymoo.core.problem", "bench").Problem(
        n_var=len(low), n_obj=len(problem.ideal), xl=low, xu=high
    )
    search = _algorithm(solver, len(problem.ideal), population(budget))
    search.setup(shape, termination=("n_gen", budget), seed=seed)
    answered = require("pymoo.problems.static", "bench").StaticProblem
    while True:
        members = search.ask()
        search.evaluator.eval(answered(shape, F=(yield members.get("X"))), members)
        search.tell(members)


def _algorithm(solver: str, objectives: int, size: int) -> Any:
    if solver == "nsga3":
        return require("pymoo.algorithms.moo.nsga3", "bench").NSGA3(_directions(objectives, size))
    if solver == "nsga2":
        return require("pymoo.algorithms.moo.nsga2", "bench").NSGA2(size)
    return require("pymoo.algorithms.moo.sms", "bench").SMSEMOA(size)


@cache
def _directions(objectives: int, size: int) -> Any:
    """Riesz energy spreads any number of them, where a lattice allows only a few sizes."""
    spread = require("pymoo.util.ref_dirs", "bench").get_reference_directions
    return spread("energy", objectives, size, seed=1)
