"""What it costs to choose a round: beside Optuna's `GPSampler`, and after many results.

Timings are never reused from an earlier command, since only those of one run can be compared.
"""

import argparse
from time import process_time

import numpy as np

from vmo_asktell.benchmarks.problems import synthetic
from vmo_asktell.benchmarks.runner import comparison, grid
from vmo_asktell.benchmarks.runner.rounds import Case, Plan
from vmo_asktell.benchmarks.solvers.names import make_optimizer
from vmo_asktell.benchmarks.studies.overhead import BOX, FUNCTIONS, shifted


def _rounds_timing(args: argparse.Namespace) -> None:
    plan = Plan(args.rounds, args.batch)
    cases = [[Case(name, plan, seed) for name in args.problems] for seed in grid.seeds_of(args)]
    results = comparison.run_fresh(args, list(dict.fromkeys(args.solvers)), cases, reuse=False)
    reference = results["gpsampler"].milliseconds if "gpsampler" in results else None
    rows = [
        [solver, f"{runs.milliseconds:.2f}", grid.ratio(runs.milliseconds, reference)]
        for solver, runs in results.items()
    ]
    title = f"Own CPU time in {plan.describe()}, mean of {grid.describe_runs(args)}"
    grid.show(title, ["solver", "ms a point", "time / gpsampler"], rows)


def run_large_ask(
    solver: str, function: str, dim: int, n_results: int, batch: int, rounds: int, seed: int
) -> list[float]:
    """The CPU seconds of each round that follows `n_results` results at random points.

    A round's time includes telling the results before it, where a solver may do some of its work.
    """
    evaluate = shifted(function, dim, seed)
    budget = n_results + rounds * batch
    optimizer = make_optimizer(
        solver, [BOX] * dim, n_calls=budget, batch_size=batch, random_state=seed
    )
    points = np.random.default_rng(seed).uniform(*BOX, (n_results, dim)).tolist()
    seconds = []
    for _ in range(rounds):
        values = evaluate(np.array(points))
        start = process_time()
        optimizer.tell(points, values)
        points = optimizer.ask(batch)
        seconds.append(process_time() - start)
    return seconds


def _large_ask(args: argparse.Namespace) -> None:
    sizes = {"dim": args.dim, "n_results": args.results, "batch": args.batch, "rounds": args.rounds}
    cases = [
        {"function": function, **sizes, "seed": seed}
        for seed in grid.seeds_of(args)
        for function in FUNCTIONS
    ]
    results = grid.run_grid(args, run_large_ask, cases, reuse=False)
    grid.show(
        f"CPU seconds of an ask of {args.batch} at D = {args.dim}, after {args.results} results",
        ["solver", "median", "slowest"],
        [[solver, np.median(seconds), np.max(seconds)] for solver, seconds in results.items()],
    )


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies. They use one process unless told otherwise, for steady timings."""
    timing = grid.add_study(
        subparsers,
        "rounds-timing",
        "own time a point in a few parallel rounds, beside Optuna's GPSampler in the same run",
        _rounds_timing,
        ours=["adaptive"],
        peers=["gpsampler"],
        slow_peers=["botorch"],
        seeds=1,
        tuning=False,
    )
    grid.add_count(timing, "--rounds", 6, "rounds")
    grid.add_count(timing, "--batch", 8, "points in a round")
    grid.add_problems(timing, synthetic.FUNCTIONS)

    summary = "the time of a large ask in many dimensions, after many results"
    large = grid.add_study(subparsers, "large-ask", summary, _large_ask, ours=["adaptive"], seeds=1)
    grid.add_count(large, "--dim", 30, "dimensions")
    grid.add_count(large, "--results", 2000, "results that are told first")
    grid.add_count(large, "--batch", 32, "points in an ask")
    grid.add_count(large, "--rounds", 4, "asks that are timed")

    for parser in (timing, large):
        parser.set_defaults(jobs=1)
