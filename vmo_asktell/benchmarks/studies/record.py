"""What the record costs: time for named outputs, and evaluations for second thoughts."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np

from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.solvers.names import make_optimizer
from vmo_asktell.benchmarks.studies.overhead import BOX, DIM, shifted
from vmo_asktell.optimizer import MeshOptimizer

TURN = 50  # So many tells of one kind are timed before the other kind has its turn.
TARGET = 1e-6  # The error at which a search of `second-thoughts` has arrived.
EARLY_ID = 5  # The result that goes wrong in it.
MISHAPS = ("none", "retry", "small correction", "mistyped best")


def run_outputs(
    solver: str, outputs: int, tells: int, folder: str | None, seed: int
) -> list[float]:
    """CPU microseconds of a tell of one value, and of one with so many outputs by name.

    One of the outputs is the objective, and one is a text. Without a `folder`, no file is kept.
    """
    rng, seconds = np.random.default_rng(seed), [0.0, 0.0]
    names = ["value", *(f"output {index}" for index in range(outputs - 2))]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        paths = [Path(scratch, name) if folder else None for name in ("plain.db", "named.db")]
        optimizers = [
            make_optimizer(solver, [BOX] * DIM, n_calls=10**6, random_state=seed, storage=path)
            for path in paths
        ]
        n_turns = max(tells // TURN, 1)
        for _ in range(n_turns):
            numbers = rng.random((TURN, len(names))).tolist()
            named = [dict(zip(names, row, strict=True), note="second lot") for row in numbers]
            for kind, results in enumerate([[row[0] for row in numbers], named]):
                candidates, start = optimizers[kind].ask_candidates(TURN), process_time()
                for candidate, result in zip(candidates, results, strict=True):
                    optimizers[kind].tell(candidate, result)
                seconds[kind] += process_time() - start
    return [1e6 * each / (n_turns * TURN) for each in seconds]


def run_second_thought(solver: str, mishap: str, at: int, budget: int, seed: int) -> int:
    """The evaluations to the target on Rosenbrock's function, or the budget if it is not reached.

    One early result goes wrong, and is put right after `at` evaluations.
    """
    function = shifted("rosenbrock", DIM, seed)
    optimizer = make_optimizer(solver, [BOX] * DIM, n_calls=budget, random_state=seed)
    spoil: dict[str, Callable[[float], Any]] = {
        "none": lambda value: value,
        "retry": lambda _: None,
        "small correction": lambda value: 1.01 * value,
        "mistyped best": lambda value: -value,
    }
    for count in range(1, budget + 1):
        candidate = optimizer.ask_candidates()[0]
        value = float(function(candidate.x[None])[0])
        if value <= TARGET:
            return count
        optimizer.tell(candidate, spoil[mishap](value) if count == EARLY_ID + 1 else value)
        if count == at:
            _put_right(optimizer, mishap, function)
    return budget


def _put_right(optimizer: MeshOptimizer, mishap: str, function: Callable[[Array], Array]) -> None:
    if mishap == "retry":
        optimizer.retry()
    else:
        optimizer.correct(EARLY_ID, function(optimizer.get_result().history.points([EARLY_ID])))


def _outputs(args: argparse.Namespace) -> None:
    places = {"memory": None, "a study file": str(args.out)}
    cases = [
        {"outputs": args.outputs, "tells": args.tells, "folder": folder, "seed": seed}
        for seed in grid.seeds_of(args)
        for folder in places.values()
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_outputs, cases, reuse=False).items():
        for place, folder in places.items():
            plain, named = np.transpose(grid.select(runs, cases, folder=folder))
            ratios = named / plain
            spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
            rows.append([solver, place, *np.median([plain, named, ratios], axis=1), spread])
    header = ["solver", "kept in", "µs for a value", f"µs for {args.outputs} outputs", "ratio"]
    title = f"CPU time of a single tell, median of {grid.describe_runs(args)}"
    grid.show(title, [*header, "range of that ratio"], rows)


def _second_thoughts(args: argparse.Namespace) -> None:
    cases = [
        {"mishap": mishap, "at": args.at, "budget": args.budget, "seed": seed}
        for seed in grid.seeds_of(args)
        for mishap in MISHAPS
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_second_thought, cases).items():
        for mishap in MISHAPS:
            counts = np.array(grid.select(runs, cases, mishap=mishap))
            low, median, high = np.percentile(counts, [25, 50, 75]).round().astype(int).tolist()
            arrived = int((counts < args.budget).sum())
            rows.append([solver, mishap, median, f"{low} to {high}", arrived])
    title = f"Evaluations to an error of {TARGET:g}, with a second thought after {args.at}"
    grid.show(title, ["solver", "mishap", "median", "quartiles", "runs that arrived"], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add `outputs` and `second-thoughts`."""
    summary = "the time of a tell with many named outputs, beside that of a plain one"
    parser = grid.add_study(subparsers, "outputs", summary, _outputs, ours=["adaptive"], seeds=5)
    grid.add_count(parser, "--outputs", 100, "outputs of each result")
    grid.add_count(parser, "--tells", 500, "tells of each kind that are timed")
    parser.set_defaults(jobs=1)

    summary = "the evaluations that a retry or a correction costs in mid-search"
    parser = grid.add_study(
        subparsers, "second-thoughts", summary, _second_thoughts, ours=["adaptive"], seeds=15
    )
    grid.add_count(parser, "--at", 600, "evaluations after which an early result is put right")
    grid.add_count(parser, "--budget", 4000, "evaluations of each run")
