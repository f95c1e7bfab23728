"""Inside other tools: `MeshSampler` and `MeshSearchCV`, against the searches that those have."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import applied, mixed, models
from vmo_asktell.benchmarks.problems.mixed import Problem, Range, Space
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import is_ours
from vmo_asktell.benchmarks.studies.mixed import SOURCE, dimension, shuffled, suggest

OURS = "adaptive"


def _by_name(problem: applied.Problem) -> Problem:
    space = {
        f"x{i}": Range(float(low), float(high)) for i, (low, high) in enumerate(problem.bounds)
    }
    return Problem(lambda p: float(problem.function(np.array([[p[x] for x in space]]))[0]), space)


PROBLEMS = {**mixed.PROBLEMS, **{name: _by_name(each) for name, each in applied.PROBLEMS.items()}}


def _in_optuna(solver: str, problem: Problem, budget: int, seed: int) -> Any:
    """The best trial of a study."""
    optuna = require("optuna", "bench")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if solver == OURS:
        sampler = require("vmo_asktell.integrations.optuna", "bench").MeshSampler(budget, seed)
    else:
        kind = optuna.samplers.TPESampler if solver == "tpe" else optuna.samplers.CmaEsSampler
        sampler = kind(seed=seed)

    def objective(trial: Any) -> float:
        return problem.function(
            {name: suggest(trial, name, each) for name, each in problem.space.items()}
        )

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=budget)
    return study.best_trial


def run_sampler(solver: str, problem: str, budget: int, seed: int) -> float:
    """One study's best value."""
    task = PROBLEMS[problem]
    task = Problem(task.function, shuffled(task.space, grid.case_seed("order", problem, seed)))
    return float(_in_optuna(solver, task, budget, grid.case_seed(problem, seed)).value)


def _distributions(space: Space) -> dict[str, Any]:
    """The space for `RandomizedSearchCV`, with the same scales."""
    stats = require("scipy.stats", "bench")

    def distribution(values: Range) -> Any:
        low, high = values.low, values.high
        if not isinstance(low, int):
            return stats.loguniform(low, high) if values.log else stats.uniform(low, high - low)
        whole = np.arange(low, high + 1)
        weights = np.log((whole + 0.5) / (whole - 0.5)) if values.log else np.ones(len(whole))
        return stats.rv_discrete(values=(whole, weights / weights.sum()))

    return {name: distribution(v) if isinstance(v, Range) else v for name, v in space.items()}


def run_search(solver: str, problem: str, budget: int, seed: int) -> list[float]:
    """One minus the best setting's score: in cross-validation, and on the data held out."""
    seed = grid.case_seed(problem, seed)
    estimator, space, train, folds, test = models.tuning(problem, seed)
    selection = require("sklearn.model_selection", "bench")
    if solver == "tpe":

        def loss(params: Any) -> float:
            scores = selection.cross_val_score(estimator.set_params(**params), *train, cv=folds)
            return float(1 - scores.mean())

        best = _in_optuna(solver, Problem(loss, space), budget, seed)
        return [best.value, float(1 - estimator.set_params(**best.params).fit(*train).score(*test))]
    if solver == OURS:
        kind = require("vmo_asktell.integrations.sklearn", "bench").MeshSearchCV
        spaces = {name: dimension(values) for name, values in space.items()}
    else:
        kind, spaces = selection.RandomizedSearchCV, _distributions(space)
    search = kind(estimator, spaces, n_iter=budget, cv=folds, random_state=seed).fit(*train)
    return [float(1 - search.best_score_), float(1 - search.score(*test))]


def _results(
    args: argparse.Namespace, run: Callable[..., Any], host: str, *source: str
) -> grid.Results:
    """Each solver's runs. Ours are also stale once the adapter has changed."""
    if variants := [solver for solver in args.solvers if is_ours(solver) and solver != OURS]:
        raise SystemExit(f"error: this study runs {OURS} as it is, and not {variants[0]}")
    cases = grid.problem_cases(args)
    results: grid.Results = {}
    for solver in args.solvers:
        version = fingerprint(*source, *[f"integrations/{host}.py"] * (solver == OURS))
        results |= grid.run_grid(args, run, cases, solvers=[solver], version=version)
    return results


def _samplers(args: argparse.Namespace) -> None:
    results = _results(args, run_sampler, "optuna", *SOURCE)
    for budget in args.budgets:
        finals = ranking.final_values(results, grid.problem_cases(args), args.seeds, budget=budget)
        title = f"Inside Optuna, {budget} trials, {grid.describe_runs(args)}"
        ranking.show_medians(f"{title}: median value", args.problems, finals)
        ranking.show_ranks(title, finals, ["tpe", "cmaes"])


def _searches(args: argparse.Namespace) -> None:
    results = _results(args, run_search, "sklearn", "benchmarks/problems/models.py")
    for budget in args.budgets:
        for column, data in enumerate(["in cross-validation", "on held-out data"]):
            losses = {solver: [run[column] for run in runs] for solver, runs in results.items()}
            finals = ranking.final_values(
                losses, grid.problem_cases(args), args.seeds, budget=budget
            )
            title = f"Tuning with {budget} settings, {grid.describe_runs(args)}, {data}"
            ranking.show_medians(f"{title}: median of 1 - score", args.problems, finals, digits=3)
            ranking.show_ranks(title, finals, ["random", "tpe"])


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    summary = "MeshSampler against Optuna's TPE and CMA-ES, on mixed and real problems"
    parser = grid.add_study(
        subparsers, "optuna", summary, _samplers, ours=[OURS], peers=["tpe", "cmaes"], seeds=3
    )
    grid.add_counts(parser, "--budgets", (100, 1000), "trials")
    grid.add_problems(parser, PROBLEMS)

    summary = "MeshSearchCV against random search and TPE, on scikit-learn's data sets"
    parser = grid.add_study(
        subparsers, "sklearn", summary, _searches, ours=[OURS], peers=["random", "tpe"], seeds=5
    )
    grid.add_counts(parser, "--budgets", (50,), "settings")
    grid.add_problems(parser, models.PROBLEMS)
