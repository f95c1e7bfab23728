"""BBOB's 24 functions: the share of error targets reached, at the budget and on the way to it."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.bbob import (
    BOX,
    FUNCTIONS,
    REPORTING_INSTANCES,
    TARGETS,
    TUNING_INSTANCES,
    error_function,
)
from vmo_asktell.benchmarks.problems.objective import Array, Objective
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.solvers.names import is_ours, solve

FIRST_BUDGET = 10  # Evaluations per dimension at which the area starts.
N_BUDGETS = 40
REFERENCE = "pycma"

Hits = Sequence[int | None]


def run_bbob(solver: str, function: int, dim: int, instance: int, budget: int) -> Hits:
    """The evaluation at which one run first reached each target."""
    errors = error_function(function, dim, instance)
    objective = Objective(errors, [BOX] * dim, budget, target=TARGETS[-1])
    solve(solver, objective, grid.case_seed(function, dim, instance))
    return objective.first_hits(TARGETS)


def share_reached(hits: Hits, dim: int, budget: int) -> Array:
    """The share of targets reached at each of 40 budgets, even in log from 10·D to `budget`."""
    budgets = np.geomspace(FIRST_BUDGET * dim, budget, N_BUDGETS)
    # A target that was never reached becomes NaN, which is within no budget.
    shares: Array = (np.array(hits, dtype=float) <= budgets[:, np.newaxis]).mean(axis=1)
    return shares


def _mean_curves(results: grid.Results, cases: grid.Cases, **wanted: int) -> dict[str, Array]:
    chosen = grid.select(cases, cases, **wanted)
    return {
        solver: np.mean(
            [
                share_reached(hits, case["dim"], case["budget"])
                for hits, case in zip(grid.select(runs, cases, **wanted), chosen, strict=True)
            ],
            axis=0,
        )
        for solver, runs in results.items()
    }


def _show_scores(title: str, curves: Mapping[str, Array]) -> None:
    scores = {solver: (curve[-1], curve.mean()) for solver, curve in curves.items()}
    peer_solved, peer_area = scores.get(REFERENCE, (None, None))
    _, surrogate_area = scores.get("pycma-lq", (None, None))
    header = ["solver", "solved", "area", "solved / pycma", "area / pycma", "area / pycma-lq"]
    rows = [
        [
            solver,
            f"{solved:.3f}",
            f"{area:.3f}",
            grid.ratio(solved, peer_solved),
            grid.ratio(area, peer_area),
            grid.ratio(area, surrogate_area),
        ]
        for solver, (solved, area) in scores.items()
    ]
    grid.show(title, header, rows)


def _show_breakdown(results: grid.Results, cases: grid.Cases, key: str) -> None:
    rows = []
    for value in sorted({case[key] for case in cases}):
        curves = _mean_curves(results, cases, **{key: value}).values()
        rows.append([value, *(f"{curve[-1]:.3f} / {curve.mean():.3f}" for curve in curves)])
    grid.show(f"Solved / area by {key}", [key, *results], rows)


def _plot(results: grid.Results, cases: grid.Cases, title: str, path: Path) -> None:
    budgets = {case["dim"]: case["budget"] for case in cases}
    figure = require("matplotlib.figure", "bench").Figure(
        figsize=(3.3 * len(budgets) + 2, 3.6), layout="constrained"
    )
    panels = figure.subplots(1, len(budgets), sharey=True, squeeze=False)[0]
    for axes, (dim, budget) in zip(panels, budgets.items(), strict=True):
        evaluations = np.geomspace(FIRST_BUDGET * dim, budget, N_BUDGETS)
        for solver, curve in _mean_curves(results, cases, dim=dim).items():
            style = {"linewidth": 2.2} if is_ours(solver) else {"linestyle": "--"}
            axes.semilogx(evaluations, curve, label=solver, **style)
        axes.set(title=f"D = {dim}", xlabel="evaluations", xlim=evaluations[[0, -1]])
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="share of targets reached", ylim=(0, None))
    figure.legend(handles=panels[0].lines, loc="outside right center", frameon=False)
    figure.suptitle(title, fontsize="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)


def _run(args: argparse.Namespace) -> None:
    if args.budget <= FIRST_BUDGET or min(args.dims) < 2:
        raise SystemExit(f"error: BBOB needs --budget above {FIRST_BUDGET} and --dims from 2")
    instances = (TUNING_INSTANCES if args.tuning else REPORTING_INSTANCES)[: args.instances]
    cases = [
        {"function": function, "dim": dim, "instance": instance, "budget": args.budget * dim}
        for instance in instances
        for dim in args.dims
        for function in args.functions
    ]
    results = grid.run_grid(args, run_bbob, cases)
    title = (
        f"BBOB, {len(args.functions)} functions, instances {instances[0]} to {instances[-1]}, "
        f"{args.budget}·D evaluations"
    )
    _show_scores(f"{title}, D = {', '.join(map(str, args.dims))}", _mean_curves(results, cases))
    for key in args.by:
        _show_breakdown(results, cases, key)
    if args.plot:
        _plot(results, cases, title, args.plot)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the long and the short study."""
    for name, budget, dims, peers in (
        ("bbob-long", 2000, (5, 10, 20), ("pycma", "arrde", "scipy-de")),
        ("bbob-short", 100, (5, 10), ("pycma", "pycma-lq", "arrde", "scipy-de")),
    ):
        summary = f"BBOB with {budget} evaluations a dimension"
        parser = grid.add_study(subparsers, name, summary, _run, peers=peers)
        grid.add_count(parser, "--budget", budget, "evaluations a dimension")
        grid.add_counts(parser, "--dims", dims, "dimensions")
        grid.add_counts(parser, "--functions", FUNCTIONS, "BBOB's numbers", choices=FUNCTIONS)
        parser.add_argument(
            "--instances", type=int, choices=range(1, 6), default=5, help="how many (default: 5)"
        )
        parser.add_argument(
            "--by", nargs="+", choices=("dim", "function"), default=[], help="add a breakdown"
        )
        parser.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw targets reached against evaluations"
        )
