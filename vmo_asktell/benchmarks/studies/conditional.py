"""Conditional dimensions and dictated values, directly and inside Optuna, against its samplers."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import conditional
from vmo_asktell.benchmarks.problems.conditional import (
    CONDITIONAL,
    DICTATED,
    WITH_DICTATED,
    Params,
    Problem,
)
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import TORCH_EXTRA, is_ours, make_optimizer
from vmo_asktell.space import Categorical, Integer

HOSTS = ("directly", "inside Optuna")
Run = list[tuple[Params, float]]


def _suggested(trial: Any, problem: Problem) -> Params:
    """The parameters that an objective with branches would ask a trial for."""
    params: dict[str, Any] = {}
    for name, d in problem.space.items():
        wanted = (d.when or {}).items()
        if not all(params.get(parent) in np.ravel(values).tolist() for parent, values in wanted):
            continue
        if isinstance(d, Categorical):
            params[name] = trial.suggest_categorical(name, d.categories)
        else:
            suggest = trial.suggest_int if isinstance(d, Integer) else trial.suggest_float
            params[name] = suggest(name, d.low, d.high, log=d.prior != "uniform")
    return params


def _search(solver: str, host: str, problem: Problem, fixed: Sequence[Params], seed: int) -> Run:
    """Each point with its value, for one evaluation with each of the `fixed` values."""
    shifts, run = conditional.shifts_of(seed), Run()

    def evaluate(params: Params) -> float:
        with warnings.catch_warnings(action="ignore"):  # Some settings do not converge.
            run.append((params, problem.function(params, shifts)))
        return run[-1][1]

    if is_ours(solver) and host == HOSTS[0]:
        optimizer = make_optimizer(solver, problem.space, n_calls=len(fixed), random_state=seed)
        for values in fixed:
            (candidate,) = optimizer.ask_candidates(1, fixed=values)
            optimizer.tell(candidate, evaluate(candidate.params))
        return run
    optuna = require("optuna", "bench")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        study = optuna.create_study(sampler=_sampler(optuna, solver, len(fixed), seed))
    for values in filter(None, fixed):
        study.enqueue_trial(dict(values))
    study.optimize(lambda trial: evaluate(_suggested(trial, problem)), n_trials=len(fixed))
    return run


def _sampler(optuna: Any, solver: str, budget: int, seed: int) -> Any:
    if solver == "tpe":
        return optuna.samplers.TPESampler(seed=seed)
    if solver == "gpsampler":
        require("torch", TORCH_EXTRA).set_num_threads(1)
        return optuna.samplers.GPSampler(seed=seed)
    if solver != "adaptive":
        raise SystemExit(f"error: MeshSampler has no settings, so it cannot run as {solver}")
    return require("vmo_asktell.integrations.optuna", "bench").MeshSampler(budget, seed)


def run_conditional(
    solver: str, host: str, problem: str, budget: int, seed: int
) -> dict[str, list[Any]]:
    """The best value and the number of exact repeats so far, after each evaluation."""
    run = _search(solver, host, CONDITIONAL[problem], [{}] * budget, grid.case_seed(problem, seed))
    points = [tuple(sorted(params.items())) for params, _ in run]
    return {
        "best": np.minimum.accumulate([value for _, value in run]).tolist(),
        "repeats": [n - len(set(points[:n])) for n in range(1, budget + 1)],
    }


def run_dictated(solver: str, host: str, problem: str, budget: int, seed: int) -> float:
    """The mean regret in the later half of the trials, each with a random dictated value."""
    values = np.random.default_rng(grid.case_seed("dictated", problem, seed)).random(budget)
    fixed = [{DICTATED: value} for value in values.tolist()]
    run = _search(solver, host, WITH_DICTATED[problem], fixed, grid.case_seed(problem, seed))
    return float(np.mean([value for _, value in run[budget // 2 :]]))


def _results(
    args: argparse.Namespace, function: Callable[..., Any], budget: int
) -> dict[str, list[Any]]:
    """The runs of each solver in each of its hosts, by problem and then by seed.

    A peer is not told the budget, so the first trials of its longest run are its shorter runs.
    """
    results = {}
    for solver in args.solvers:
        for host in HOSTS if is_ours(solver) else HOSTS[1:]:
            length = budget if is_ours(solver) or function is run_dictated else max(args.budgets)
            cases = [
                {"host": host, "problem": problem, "budget": length, "seed": seed}
                for problem in args.problems
                for seed in grid.seeds_of(args)
            ]
            sampler = ["integrations/optuna*.py"] if is_ours(solver) and host == HOSTS[1] else []
            version = fingerprint("benchmarks/problems/conditional.py", *sampler)
            runs = grid.run_grid(args, function, cases, solvers=[solver], version=version)
            results[f"{solver}, {host}" if is_ours(solver) else solver] = runs[solver]
    return results


def _conditional(args: argparse.Namespace) -> None:
    for budget in args.budgets:
        results = _results(args, run_conditional, budget)
        best, repeats = (
            {
                name: np.reshape([run[key][budget - 1] for run in runs], (-1, args.seeds))
                for name, runs in results.items()
            }
            for key in ("best", "repeats")
        )
        title = f"{budget} evaluations, {grid.describe_runs(args)}"
        ranking.show_medians(f"Median best value, {title}", args.problems, best)
        ranking.show_ranks(f"Ranks, {title}", best, ["tpe"])
        rows = [[name, float(each.mean()), int(each.max())] for name, each in repeats.items()]
        grid.show(f"Exact repeats in a run, {title}", ["solver", "mean", "most"], rows)


def _dictated(args: argparse.Namespace) -> None:
    for budget in args.budgets:
        results = _results(args, run_dictated, budget)
        regrets = {name: np.reshape(runs, (-1, args.seeds)) for name, runs in results.items()}
        title = f"{budget} trials, {grid.describe_runs(args)}"
        ranking.show_medians(f"Median regret in the later half, {title}", args.problems, regrets, 2)
        ranking.show_ranks(f"Ranks, {title}", regrets, ["tpe", "gpsampler"])


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the studies."""
    shared: dict[str, Any] = {"ours": ["adaptive"], "peers": ["tpe"], "seeds": 15, "tuning": False}
    summary = "spaces in which a choice decides which parameters exist"
    parser = grid.add_study(subparsers, "conditional", summary, _conditional, **shared)
    grid.add_counts(parser, "--budgets", (60, 300), "evaluations")
    grid.add_problems(parser, CONDITIONAL)

    summary = "a value that is dictated anew at each ask"
    slow = ["gpsampler"]
    parser = grid.add_study(subparsers, "dictated", summary, _dictated, slow_peers=slow, **shared)
    grid.add_counts(parser, "--budgets", (40,), "trials")
    grid.add_problems(parser, WITH_DICTATED)
