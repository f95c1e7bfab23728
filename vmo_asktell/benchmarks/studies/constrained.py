"""Constraints that come out of the simulation, against SciPy's differential evolution."""

import argparse
from contextlib import suppress

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.constrained import PROBLEMS, Problem
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer
from vmo_asktell.benchmarks.solvers.peers import draw_seed


def feasible_objective(problem: Problem, budget: int) -> Objective:
    """The judge, which solvers never see: the value where feasible, and infinity elsewhere."""

    def feasible_value(points: Array) -> Array:
        values, constraints = problem(points)
        return np.where((constraints <= 0).all(axis=1), values, np.inf)

    return Objective(feasible_value, problem.bounds, budget)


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


def _scipy_de(problem: Problem, judge: Objective, seed: int) -> None:
    optimize = require("scipy.optimize", "bench")
    rng = np.random.default_rng(seed)
    simulated: dict[bytes, tuple[float, Array]] = {}

    def simulate(x: Array) -> tuple[float, Array]:
        # One simulation gives value and constraints, so a point is charged once, for either.
        key = x.tobytes()
        if key not in simulated:
            judge.single(x)
            values, constraints = problem(x[np.newaxis])
            simulated[key] = values[0], constraints[0]
        return simulated[key]

    while judge.count < judge.budget:
        optimize.differential_evolution(
            lambda x: simulate(x)[0],
            problem.bounds,
            constraints=optimize.NonlinearConstraint(lambda x: simulate(x)[1], -np.inf, 0),
            integrality=[isinstance(low, int) for low, _ in problem.bounds],
            tol=0,
            polish=False,
            seed=draw_seed(rng),
        )


def run_constrained(solver: str, problem: str, budget: int, seed: int) -> float:
    """The best feasible value among one run's points, or infinity."""
    judge = feasible_objective(PROBLEMS[problem], budget)
    with suppress(Finished):
        if is_ours(solver):
            _ours(solver, PROBLEMS[problem], judge, grid.case_seed(problem, seed))
        else:
            _scipy_de(PROBLEMS[problem], judge, grid.case_seed(problem, seed))
    return judge.best


def _run(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    version = fingerprint("benchmarks/problems/constrained.py")
    results = grid.run_grid(args, run_constrained, cases, version=version)
    for budget in args.budgets:
        finals = ranking.final_values(results, cases, args.seeds, budget=budget)
        title = f"Constrained problems, {budget} evaluations, {grid.describe_runs(args)}"
        rows = [
            [
                name,
                f"{PROBLEMS[name].best_known:.6g}",
                *(_cell(runs[i]) for runs in finals.values()),
            ]
            for i, name in enumerate(args.problems)
        ]
        header = ["problem", "best known", *finals]
        grid.show(f"{title}: median value (runs that found a feasible point)", header, rows)
        ranking.show_ranks(title, finals, ["scipy-de"])


def _cell(values: Array) -> str:
    median = np.median(values)
    return f"{f'{median:.6g}' if np.isfinite(median) else 'none'} ({np.isfinite(values).sum()})"


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    summary = "constrained designs and tiny feasible regions, against SciPy"
    parser = grid.add_study(
        subparsers, "constrained", summary, _run, ours=["adaptive"], peers=["scipy-de"], seeds=15
    )
    grid.add_counts(parser, "--budgets", (1000, 5000), "evaluations")
    grid.add_problems(parser, PROBLEMS)
