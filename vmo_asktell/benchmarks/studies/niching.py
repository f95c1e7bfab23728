"""Finding every best point, judged by what `result.optima` lists."""

import argparse
from typing import Any

import numpy as np

from vmo_asktell.benchmarks.problems.niching import PROBLEMS, REPORTING, TUNING
from vmo_asktell.benchmarks.problems.objective import Objective
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.options import positive_int
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import make_optimizer, spend

_SHARES = ("found", "optima"), ("found", "listed"), ("local", "listed")


def run_niching(solver: str, problem: str, budget: int | None, seed: int) -> dict[str, Any]:
    """How many optima exist, and how many one run `listed`, `found` and listed as `local` ones."""
    task = PROBLEMS[problem]()
    objective = Objective(task.function, task.bounds, budget or task.budget)
    optimizer = make_optimizer(
        solver,
        task.bounds,
        n_calls=objective.budget,
        all_optima=True,
        random_state=grid.case_seed(problem, seed),
    )
    spend(optimizer, objective)
    listed = np.array([optimum.x for optimum in optimizer.get_result().optima])
    counts = {"found": task.count_found(listed), "local": task.count_local(listed)}
    return {"optima": len(task.optima), "listed": len(listed)} | counts


def scores(runs: list[dict[str, Any]]) -> list[str]:
    """The share of the optima found, and of the listed points that are global, or local, ones."""
    shares = [[np.mean(run[part]) / max(run[whole], 1) for part, whole in _SHARES] for run in runs]
    return [f"{share:.3f}" for share in np.mean(shares, axis=0)]


def _run(args: argparse.Namespace) -> None:
    problems = grid.chosen_problems(args, TUNING if args.tuning else REPORTING)
    cases = [
        {"problem": problem, "budget": args.budget, "seed": seed}
        for seed in grid.seeds_of(args)
        for problem in problems
    ]
    version = fingerprint("benchmarks/problems/niching.py")
    results = grid.run_grid(args, run_niching, cases, version=version)
    rows = []
    for problem in problems:
        chosen = [grid.select(runs, cases, problem=problem) for runs in results.values()]
        rows.append([problem, chosen[0][0]["optima"], *(" / ".join(scores(r)) for r in chosen)])
    budget = f"{args.budget} evaluations" if args.budget else "each problem's own budget"
    title = f"Niching, {budget}, {grid.describe_runs(args)}"
    grid.show(
        f"{title}: peak ratio / precision / local optima",
        ["problem", "global optima", *results],
        rows,
    )
    grid.show(
        f"{title}: means over the problems and five accuracies",
        ["solver", "peak ratio", "precision", "local optima"],
        [[solver, *scores(runs)] for solver, runs in results.items()],
    )


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    summary = "CEC 2013's niching suite: the share of the global optima that are listed"
    parser = grid.add_study(subparsers, "niching", summary, _run, ours=["adaptive"], seeds=3)
    parser.add_argument(
        "--budget", type=positive_int, metavar="N", help="evaluations (default: each problem's own)"
    )
    parser.add_argument(
        "--problems",
        nargs="+",
        metavar="NAME",
        help=f"default: F1 to F20, or with --tuning {' '.join(TUNING)}",
    )
