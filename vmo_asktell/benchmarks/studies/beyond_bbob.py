"""Studies by mean rank: CEC 2005's rugged functions, and problems from engineering."""

import argparse
from collections.abc import Sequence
from importlib import metadata

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.applied import PROBLEMS
from vmo_asktell.benchmarks.problems.cec import NUMBERS, cec2005
from vmo_asktell.benchmarks.problems.objective import Objective
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import solve

PEERS = ("arrde", "pycma", "scipy-de")
CEC_DIM = 10
CEC_SOLVED = 1e-8
# CEC 2011's problems in 2 to 30 dimensions. The defaults were tuned on the likes of the last four.
ENGINEERING, TUNING_ENGINEERING = (5, 6, 8, 10, 13, 15, 21, 22), (1, 2, 7, 14)


def cec_objective(function: int, budget: int, seed: int) -> Objective:
    """The error on a CEC 2005 function, in a box that holds its optimum.

    F7 and F25 are unbounded, which not every solver can be. All get the range in which those two
    start, widened to be symmetric about zero.
    """
    problem = cec2005(function, CEC_DIM, seed=grid.case_seed("noise", function, seed))
    box = (problem.low if problem.bounded else -problem.high, problem.high)
    return Objective(lambda x: problem(x) - problem.bias, [box] * CEC_DIM, budget, CEC_SOLVED)


def run_cec(solver: str, function: int, budget: int, seed: int) -> float:
    """One run's final error; zero if it is within the competition's 1e-8."""
    objective = cec_objective(function, budget, seed)
    solve(solver, objective, grid.case_seed(function, seed))
    return objective.best if objective.best > CEC_SOLVED else 0.0


def run_applied(solver: str, problem: str, budget: int, seed: int) -> float:
    """One run's best value, with `budget` evaluations a dimension."""
    bounds = PROBLEMS[problem].bounds
    objective = Objective(PROBLEMS[problem].function, bounds, budget * len(bounds))
    solve(solver, objective, grid.case_seed(problem, seed))
    return objective.best


def run_engineering(solver: str, function: int, budget: int, seed: int) -> float:
    """One run's best value on a problem of CEC 2011."""
    problem = require("minionpy", "bench").CEC2011Functions(function)
    objective = Objective(problem.evaluate, problem.bounds, budget)
    solve(solver, objective, grid.case_seed(function, seed))
    return objective.best


def _cases(args: argparse.Namespace, functions: Sequence[int]) -> grid.Cases:
    return [
        {"function": function, "budget": args.budget, "seed": seed}
        for function in functions
        for seed in grid.seeds_of(args)
    ]


def _cec(args: argparse.Namespace) -> None:
    cases = _cases(args, args.functions)
    finals = ranking.final_values(grid.run_grid(args, run_cec, cases), cases, args.seeds)
    title = f"CEC 2005, D = {CEC_DIM}, {args.budget} evaluations, {grid.describe_runs(args)}"
    ranking.show_medians(f"{title}: median error", [f"F{n}" for n in args.functions], finals)
    ranking.show_ranks(title, finals, ["arrde"])


def _applied(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    version = fingerprint("benchmarks/problems/applied.py")
    results = grid.run_grid(args, run_applied, cases, version=version)
    for budget in args.budgets:
        finals = ranking.final_values(results, cases, args.seeds, budget=budget)
        title = f"Applied problems, {budget}·D evaluations, {grid.describe_runs(args)}"
        ranking.show_medians(f"{title}: median value", args.problems, finals, digits=6)
        ranking.show_ranks(title, finals, ["arrde"])


def _engineering(args: argparse.Namespace) -> None:
    functions = TUNING_ENGINEERING if args.tuning else ENGINEERING
    cases = _cases(args, functions)
    require("minionpy", "bench")
    results = grid.run_grid(args, run_engineering, cases, version=metadata.version("minionpy"))
    finals = ranking.final_values(results, cases, args.seeds)
    title = f"CEC 2011, {args.budget} evaluations, {grid.describe_runs(args)}"
    ranking.show_medians(f"{title}: median value", [f"F{n}" for n in functions], finals, digits=6)
    ranking.show_ranks(title, finals, ["arrde"])


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the studies."""
    summary = "CEC 2005's F6 to F25 in 10 dimensions, by mean rank"
    parser = grid.add_study(subparsers, "cec", summary, _cec, peers=PEERS, seeds=10)
    grid.add_count(parser, "--budget", 20_000, "evaluations")
    grid.add_counts(parser, "--functions", NUMBERS, "CEC 2005's numbers", choices=NUMBERS)

    summary = "curve fitting, controller tuning and design, by mean rank"
    parser = grid.add_study(subparsers, "applied", summary, _applied, peers=PEERS, seeds=10)
    grid.add_counts(parser, "--budgets", (200, 2000), "evaluations a dimension")
    grid.add_problems(parser, PROBLEMS)

    summary = "CEC 2011's rugged problems from engineering, by mean rank"
    parser = grid.add_study(subparsers, "engineering", summary, _engineering, peers=PEERS, seeds=5)
    grid.add_count(parser, "--budget", 20_000, "evaluations")
