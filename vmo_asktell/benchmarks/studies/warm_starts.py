"""What earlier results are worth: a run that is told them, against one that discards them."""

import argparse

import numpy as np

from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.objective import Objective
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.solvers.names import make_optimizer, spend
from vmo_asktell.benchmarks.studies.bbob import add_case_options

# The box of the earlier run, on each axis.
SOURCES = {"a corner": (-5.0, -3.0), "a whole run": bbob.BOX}


def run_warm(
    solver: str, source: str, function: int, dim: int, instance: int, budget: int
) -> dict[str, float]:
    """The least error after an earlier run and a new one, with its results `kept` or `discarded`.

    The two share their seed, and both count the earlier run's best, which nobody would forget.
    """
    errors = bbob.error_function(function, dim, instance)
    seed = grid.case_seed(function, dim, instance)
    before = Objective(errors, [SOURCES[source]] * dim, budget)
    earlier = make_optimizer(solver, before.bounds, n_calls=budget, random_state=seed + 1)
    spend(earlier, before)
    least = {}
    for name, n_told in (("kept", budget), ("discarded", 0)):
        after = Objective(errors, [bbob.BOX] * dim, budget)
        optimizer = make_optimizer(solver, after.bounds, n_calls=n_told + budget, random_state=seed)
        if n_told:
            optimizer.tell(earlier.Xi, earlier.yi)
        spend(optimizer, after)
        least[name] = max(min(before.best, after.best), bbob.TARGETS[-1])
    return least


def _run(args: argparse.Namespace) -> None:
    if min(args.dims) < 2:
        raise SystemExit("error: BBOB needs --dims from 2")
    cases = [
        {"source": source, "function": f, "dim": dim, "instance": i, "budget": args.budget * dim}
        for i in bbob.instances(args.tuning)[: args.instances]
        for dim in args.dims
        for f in args.functions
        for source in SOURCES
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_warm, cases).items():
        for source in SOURCES:
            chosen = grid.select(runs, cases, source=source)
            pair = [np.array([[run[name]] for run in chosen]) for name in ("kept", "discarded")]
            solved = [f"{(errors <= bbob.TARGETS).mean():.3f}" for errors in pair]
            rows.append(
                [solver, source, *solved, " / ".join(map(str, ranking.head_to_head(*pair)))]
            )
    header = ["solver", "earlier results from", "solved, kept", "solved, discarded"]
    title = f"BBOB, {args.budget}·D evaluations after as many earlier ones"
    grid.show(title, [*header, "keeping is better / equal / worse"], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    summary = "telling earlier results to a new run, against discarding them"
    parser = grid.add_study(subparsers, "warm-starts", summary, _run, ours=["adaptive"])
    grid.add_count(parser, "--budget", 20, "evaluations a dimension, in each of the two runs")
    add_case_options(parser, dims=(2, 5), instances=3)
