"""BBOB's 24 functions: the share of error targets reached, at the budget and on the way to it."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.objective import Array, Objective
from vmo_asktell.benchmarks.runner import grid, progress
from vmo_asktell.benchmarks.solvers.names import is_ours, solve

# A solver has its colour in every chart, whoever else is in it. Okabe and Ito's palette.
COLOURS = {
    "adaptive": "#0072b2",
    "paper": "#cc79a7",
    "pycma": "#d55e00",
    "pycma-lq": "#e69f00",
    "arrde": "#009e73",
    "scipy-de": "#888888",
    "bobyqa": "#000000",
    "bobyqa-random": "#8c564b",
    "gp": "#56b4e9",
}
VARIANT_DASHES = (":", "-.", (0, (6, 1)), (0, (4, 1, 1, 1, 1, 1)))


def customary_budgets(case: Mapping[str, Any]) -> Array:
    """The budgets over which the area is taken: 40, even in log from 10·D."""
    return np.geomspace(10 * case["dim"], case["budget"], 40)


@attrs.frozen
class Study:
    """BBOB with `budget`·D + `extra` evaluations. Scores are also given as ratios to `rivals`."""

    name: str
    budget: int
    dims: Sequence[int]
    peers: Sequence[str]
    rivals: Sequence[str]
    extra: int = 0
    budgets: Callable[[Mapping[str, Any]], Array] = customary_budgets
    ours: Sequence[str] = ("adaptive", "paper")
    slow_peers: Sequence[str] = ()

    def evaluations(self, budget: int) -> str:
        return f"{budget}·D{f' + {self.extra}' if self.extra else ''} evaluations"


STUDIES = (
    Study("bbob-long", 2000, (5, 10, 20), ("pycma", "arrde", "scipy-de"), ["pycma"]),
    Study(
        "bbob-short",
        100,
        (5, 10),
        ("pycma", "pycma-lq", "arrde", "scipy-de"),
        ["pycma", "pycma-lq"],
    ),
    Study(
        "bbob-few",
        10,
        (3, 5),
        peers=["bobyqa", "bobyqa-random"],
        rivals=["bobyqa", "bobyqa-random"],
        extra=10,
        budgets=progress.early_budgets,
        ours=["adaptive", "adaptive:batch_size=1"],
        slow_peers=["gp"],
    ),
)


def run_bbob(solver: str, function: int, dim: int, instance: int, budget: int) -> progress.Hits:
    """The evaluation at which one run first reached each target."""
    errors = bbob.error_function(function, dim, instance)
    objective = Objective(errors, [bbob.BOX] * dim, budget, target=bbob.TARGETS[-1])
    solve(solver, objective, grid.case_seed(function, dim, instance))
    return objective.first_hits(bbob.TARGETS)


def line_style(solver: str, solvers: Sequence[str]) -> dict[str, Any]:
    """Ours are thick and peers dashed. A variant has its strategy's colour, and its own dashes."""
    colour = COLOURS[solver.partition(":")[0]]
    if not is_ours(solver):
        return {"color": colour, "linestyle": "--"}
    variants = [name for name in solvers if ":" in name]
    dashes = VARIANT_DASHES[variants.index(solver) % len(VARIANT_DASHES)] if ":" in solver else "-"
    return {"color": colour, "linestyle": dashes, "linewidth": 2.2}


def _plot(study: Study, shares: progress.Curves, cases: grid.Cases, title: str, path: Path) -> None:
    budgets = {case["dim"]: study.budgets(case) for case in cases}
    figure = require("matplotlib.figure", "bench").Figure(
        figsize=(3.3 * len(budgets) + 2, 3.6), layout="constrained"
    )
    panels = figure.subplots(1, len(budgets), sharey=True, squeeze=False)[0]
    for axes, (dim, evaluations) in zip(panels, budgets.items(), strict=True):
        for solver, runs in shares.items():
            curve = np.mean(grid.select(runs, cases, dim=dim), axis=0)
            axes.semilogx(evaluations, curve, label=solver, **line_style(solver, list(shares)))
        axes.set(title=f"D = {dim}", xlabel="evaluations", xlim=evaluations[[0, -1]])
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="share of targets reached", ylim=(0, None))
    figure.legend(handles=panels[0].lines, loc="outside right center", frameon=False)
    figure.suptitle(title, fontsize="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)


def _run(study: Study, args: argparse.Namespace) -> None:
    instances = bbob.instances(args.tuning)[: args.instances]
    cases = [
        {"function": f, "dim": dim, "instance": instance, "budget": args.budget * dim + study.extra}
        for instance in instances
        for dim in args.dims
        for f in args.functions
    ]
    if min(args.dims) < 2 or any(study.budgets(case)[0] >= case["budget"] for case in cases):
        raise SystemExit("error: BBOB needs --dims from 2, and a --budget past the area's start")
    shares = progress.curves(grid.run_grid(args, run_bbob, cases), cases, study.budgets)
    title = (
        f"BBOB, {len(args.functions)} functions, instances {instances[0]} to {instances[-1]}, "
        f"{study.evaluations(args.budget)}"
    )
    progress.show_scores(f"{title}, D = {', '.join(map(str, args.dims))}", shares, study.rivals)
    for key in args.by:
        progress.show_breakdown(shares, cases, key)
    if args.plot:
        _plot(study, shares, cases, title, args.plot)


def add_case_options(parser: argparse.ArgumentParser, dims: Sequence[int], instances: int) -> None:
    """Add the flags that choose among BBOB's cases."""
    grid.add_counts(parser, "--dims", dims, "dimensions")
    grid.add_counts(parser, "--functions", bbob.FUNCTIONS, "BBOB's numbers", choices=bbob.FUNCTIONS)
    parser.add_argument(
        "--instances",
        type=int,
        choices=range(1, 6),
        default=instances,
        help="how many (default: %(default)s)",
    )


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add a study for each size of budget."""
    for study in STUDIES:
        parser = grid.add_study(
            subparsers,
            study.name,
            f"BBOB with {study.evaluations(study.budget)}",
            partial(_run, study),
            ours=study.ours,
            peers=study.peers,
            slow_peers=study.slow_peers,
        )
        grid.add_count(parser, "--budget", study.budget, "evaluations a dimension")
        add_case_options(parser, study.dims, instances=5)
        grid.add_breakdowns(parser, "dim", "function")
        parser.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw targets reached against evaluations"
        )
