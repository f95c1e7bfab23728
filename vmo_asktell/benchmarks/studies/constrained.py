"""Constraints that come out of the simulation: six designs by value, and CEC 2006 by successes."""

import argparse

import numpy as np

from vmo_asktell.benchmarks.problems import cec2006
from vmo_asktell.benchmarks.problems.constrained import PROBLEMS
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.constrained import best_feasible


def run_constrained(solver: str, problem: str, budget: int, seed: int) -> float:
    """The best feasible value among one run's points, or infinity."""
    return best_feasible(solver, PROBLEMS[problem], budget, grid.case_seed(problem, seed))


def run_cec2006(solver: str, function: int, budget: int, seed: int) -> float:
    """By how much one run's best feasible value exceeds the best known, or infinity."""
    problem = cec2006.Problem(function)
    target = problem.best_known + cec2006.TOLERANCE
    best = best_feasible(solver, problem, budget, grid.case_seed(function, seed), target)
    return best - problem.best_known


def _designs(args: argparse.Namespace) -> None:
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


def _cec2006(args: argparse.Namespace) -> None:
    cases = [
        {"function": function, "budget": args.budget, "seed": seed}
        for function in args.functions
        for seed in grid.seeds_of(args)
    ]
    version = fingerprint("benchmarks/problems/cec2006.py")
    results = grid.run_grid(args, run_cec2006, cases, version=version)
    gaps = ranking.final_values(results, cases, args.seeds)
    outcomes = {
        solver: np.stack([gap <= cec2006.TOLERANCE, np.isfinite(gap)], axis=1)
        for solver, gap in gaps.items()
    }
    title = f"CEC 2006, {args.budget} evaluations, {grid.describe_runs(args)}"
    rows = [
        [f"g{function:02}", *("{} / {}".format(*runs[i].sum(axis=1)) for runs in outcomes.values())]
        for i, function in enumerate(args.functions)
    ]
    grid.show(f"{title}: runs solved / runs feasible", ["problem", *outcomes], rows)
    rows = [
        [solver, *(f"{share:.3f}" for share in runs.mean(axis=(0, 2)))]
        for solver, runs in outcomes.items()
    ]
    grid.show(f"{title}: share of runs", ["solver", "solved", "feasible"], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    summary = "constrained designs and tiny feasible regions, against SciPy"
    parser = grid.add_study(
        subparsers,
        "constrained",
        summary,
        _designs,
        ours=["adaptive"],
        peers=["scipy-de"],
        seeds=15,
    )
    grid.add_counts(parser, "--budgets", (1000, 5000), "evaluations")
    grid.add_problems(parser, PROBLEMS)

    parser = grid.add_study(
        subparsers,
        "cec2006",
        "CEC 2006's inequalities and equalities, against restarted SLSQP",
        _cec2006,
        ours=["adaptive"],
        peers=["slsqp"],
        seeds=5,
        tuning=False,
    )
    grid.add_count(parser, "--budget", 2000, "evaluations")
    grid.add_counts(parser, "--functions", cec2006.NUMBERS, "G numbers", choices=cec2006.NUMBERS)
