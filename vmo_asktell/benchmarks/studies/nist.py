"""Fitting NIST's regressions from their official starts, with and without the residuals."""

import argparse
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from vmo_asktell.benchmarks.problems.nist import MODELS, read_regression
from vmo_asktell.benchmarks.problems.objective import Finished, Objective
from vmo_asktell.benchmarks.runner import grid, progress
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.local import descend
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer


def run_nist(
    solver: str,
    folder: str,
    problem: str,
    dim: int,
    start: int,
    budget: int,
    residuals: bool,
    seed: int,
) -> progress.Hits:
    """The evaluation at which one run first reached each target."""
    regression = read_regression(Path(folder), problem)
    x0 = regression.starts[start - 1]
    targets = regression.targets(x0)
    objective = Objective(regression.sum_of_squares, regression.bounds, budget, targets[-1])
    seed = grid.case_seed(problem, dim, start, seed)
    with suppress(Finished):
        if is_ours(solver):
            fitting = {"n_residuals": len(regression.y)} if residuals else {}
            optimizer = make_optimizer(
                solver, objective.bounds, n_calls=budget, x0=x0, random_state=seed, **fitting
            )
            while not optimizer.done:
                points = optimizer.ask()
                values = objective(points)
                optimizer.tell(points, regression.residuals(points) if residuals else values)
        else:
            descend(solver, objective, x0, np.random.default_rng(seed), regression.residuals)
    return objective.first_hits(targets)


def _run(args: argparse.Namespace, residuals: bool, rivals: list[str]) -> None:
    if args.budget <= 2:
        raise SystemExit("error: --budget must be above 2, where the area starts")
    try:
        dims = {name: len(read_regression(args.folder, name).answer) for name in args.problems}
    except ValueError as error:
        raise SystemExit(f"error: {error}") from error
    cases = [
        {
            "folder": str(args.folder.resolve()),
            "problem": problem,
            "dim": dim,
            "start": start,
            "budget": args.budget * (dim + 1),
            "residuals": residuals,
            "seed": seed,
        }
        for seed in grid.seeds_of(args)
        for problem, dim in dims.items()
        for start in (1, 2)
    ]
    version = fingerprint("benchmarks/problems/nist.py")
    results = grid.run_grid(args, run_nist, cases, version=version)
    shares = progress.curves(results, cases, progress.early_budgets)
    title = (
        f"NIST, {len(dims)} regressions from both starts, {args.budget}·(D + 1) evaluations of "
        f"the {'residuals' if residuals else 'sum of squares'}, {grid.describe_runs(args)}"
    )
    progress.show_scores(title, shares, rivals)
    for key in args.by:
        progress.show_breakdown(shares, cases, key)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    for name, seen, peers, rivals in (
        ("nist", "sum of squares", ["bobyqa", "nelder-mead", "pycma"], ["bobyqa"]),
        ("nist-residuals", "residuals", ["least-squares", "dfols"], ["least-squares", "dfols"]),
    ):
        parser = grid.add_study(
            subparsers,
            name,
            f"NIST's regressions from a start, for solvers that see the {seen}",
            partial(_run, residuals=seen == "residuals", rivals=rivals),
            ours=["adaptive"],
            peers=peers,
            seeds=3,
            tuning=False,
        )
        parser.add_argument("folder", type=Path, help="holds NIST's files, such as Misra1a.dat")
        grid.add_count(parser, "--budget", 100, "evaluations, as a multiple of D + 1")
        grid.add_problems(parser, MODELS)
        grid.add_breakdowns(parser, "problem", "start")
