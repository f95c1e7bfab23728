"""Integers and categories: against Optuna's TPE, and whether the order of categories matters."""

import argparse
from typing import Any

import numpy as np

import vmo_asktell
from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.mixed import PROBLEMS, Problem, Range, Space
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer

SOURCE = ("benchmarks/problems/mixed.py", "benchmarks/problems/applied.py")


def shuffled(space: Space, seed: int) -> Space:
    """The same space, with each list of categories in a random order."""
    rng = np.random.default_rng(seed)
    return {
        name: values if isinstance(values, Range) else rng.permutation(values).tolist()
        for name, values in space.items()
    }


def dimension(values: Range | list[str]) -> Any:
    if not isinstance(values, Range):
        return vmo_asktell.Categorical(values)
    kind: Any = vmo_asktell.Integer if isinstance(values.low, int) else vmo_asktell.Real
    return kind(values.low, values.high, prior="log-uniform" if values.log else "uniform")


def suggest(trial: Any, name: str, values: Range | list[str]) -> Any:
    if not isinstance(values, Range):
        return trial.suggest_categorical(name, values)
    draw = trial.suggest_int if isinstance(values.low, int) else trial.suggest_float
    return draw(name, values.low, values.high, log=values.log)


def _ours(solver: str, problem: Problem, budget: int, seed: int) -> list[float]:
    dimensions = {name: dimension(values) for name, values in problem.space.items()}
    optimizer = make_optimizer(solver, dimensions, n_calls=budget, random_state=seed)
    history: list[float] = []
    while not optimizer.done:
        points = optimizer.ask()
        values = [problem.function(dict(zip(dimensions, x, strict=True))) for x in points]
        optimizer.tell(points, values)
        history += values
    return history


def _tpe(problem: Problem, budget: int, seed: int) -> list[float]:
    optuna = require("optuna", "bench")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    history = []
    for _ in range(budget):
        trial = search.ask()
        point = {name: suggest(trial, name, values) for name, values in problem.space.items()}
        history.append(problem.function(point))
        search.tell(trial, history[-1])
    return history


def run_mixed(solver: str, problem: str, budget: int, seed: int, shuffle: bool = True) -> float:
    """One run's best value."""
    task = PROBLEMS[problem]
    if shuffle:
        task = Problem(task.function, shuffled(task.space, grid.case_seed("order", problem, seed)))
    seed = grid.case_seed(problem, seed, shuffle)
    history = _ours(solver, task, budget, seed) if is_ours(solver) else _tpe(task, budget, seed)
    return min(history[:budget])


def _against_tpe(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    results = grid.run_grid(args, run_mixed, cases, version=fingerprint(*SOURCE))
    for budget in args.budgets:
        finals = ranking.final_values(results, cases, args.seeds, budget=budget)
        title = f"Mixed spaces, {budget} evaluations, {grid.describe_runs(args)}"
        ranking.show_medians(f"{title}: median value", args.problems, finals)
        ranking.show_ranks(title, finals, ["tpe"])


def _order(args: argparse.Namespace) -> None:
    rank_test = require("scipy.stats", "bench").mannwhitneyu
    cases = [{**case, "shuffle": s} for case in grid.problem_cases(args) for s in (False, True)]
    results = grid.run_grid(args, run_mixed, cases, version=fingerprint(*SOURCE))
    rows = []
    for solver, runs in results.items():
        for budget in args.budgets:
            for problem in args.problems:
                listed, mixed = (
                    np.array([grid.select(runs, cases, budget=budget, problem=problem, shuffle=s)])
                    for s in (False, True)
                )
                medians = np.median(listed), np.median(mixed)
                chance = ranking.chance_of_winning(listed, mixed)
                p_value = rank_test(listed[0], mixed[0]).pvalue
                rows.append([solver, budget, problem, *medians, chance, p_value])
    header = ["solver", "evaluations", "problem", "listed", "shuffled", "chance listed wins", "p"]
    grid.show(f"Order of categories, {grid.describe_runs(args)}: median value", header, rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    summary = "integer and categorical problems, against Optuna's TPE"
    parser = grid.add_study(
        subparsers, "mixed", summary, _against_tpe, ours=["adaptive"], peers=["tpe"], seeds=5
    )
    grid.add_counts(parser, "--budgets", (100, 1000), "evaluations")
    grid.add_problems(parser, PROBLEMS)

    summary = "categories in their natural order, against shuffled ones"
    parser = grid.add_study(
        subparsers, "category-order", summary, _order, ours=["adaptive"], seeds=40
    )
    grid.add_counts(parser, "--budgets", (100, 1000), "evaluations")
    with_categories = [
        name
        for name, problem in PROBLEMS.items()
        if any(isinstance(values, list) for values in problem.space.values())
    ]
    grid.add_problems(parser, with_categories)
