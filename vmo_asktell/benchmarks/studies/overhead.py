"""What the optimiser itself costs: time, memory, and commits to a study file.

Timings are never reused from an earlier command, since only those of one run can be compared.
"""

import argparse
import sqlite3
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
from numpy.typing import ArrayLike

import vmo_asktell
from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.jobs import ONE_THREAD
from vmo_asktell.benchmarks.solvers import peers
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer, solve

DIM = 10
BOX = (-5.0, 5.0)
FILLING_BATCH = 50  # Results a commit while a study file grows between measurements.


def _rosenbrock(z: Array) -> Array:
    return np.asarray((100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(axis=1))


def _rastrigin(z: Array) -> Array:
    return np.asarray((z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1))


# One valley and one rugged function, since they keep different operators busy.
FUNCTIONS = {"rosenbrock": _rosenbrock, "rastrigin": _rastrigin}


def shifted(function: str, dim: int, seed: int) -> Callable[[Array], Array]:
    """One of `FUNCTIONS`, with its optimum moved to a random place."""
    shift = np.random.default_rng(grid.case_seed("shift", seed)).uniform(-3, 3, dim)
    return lambda points: FUNCTIONS[function](points - shift)


class TimedObjective(Objective):
    """An objective that adds up the CPU time spent in it, its bookkeeping included."""

    seconds = 0.0

    def __call__(self, points: ArrayLike) -> Array:
        start = process_time()
        try:
            return super().__call__(points)
        finally:
            self.seconds += process_time() - start


def _cmaes(objective: Objective, seed: int) -> None:
    rng = np.random.default_rng(seed)
    with suppress(Finished):
        while True:
            search = require("cmaes", "bench").CMA(
                peers.cma_start(len(objective.bounds), rng),
                peers.CMA_STEP,
                bounds=objective.bounds,
                seed=peers.draw_seed(rng),
            )
            while True:
                points = [search.ask() for _ in range(search.population_size)]
                search.tell(list(zip(points, objective(points).tolist(), strict=True)))
                if search.should_stop():
                    break


def run_timing(solver: str, function: str, dim: int, budget: int, seed: int) -> float:
    """CPU microseconds an evaluation that one run spends outside the objective."""
    # A first, tiny run pays for the imports.
    for evaluations in (1, budget):
        objective = TimedObjective(shifted(function, dim, seed), [BOX] * dim, evaluations)
        start = process_time()
        if is_ours(solver):
            solve(solver, objective, seed)
        else:
            _cmaes(objective, seed)
    return 1e6 * (process_time() - start - objective.seconds) / objective.count


def _time_and_memory(solver: str, dim: int, budget: int, seed: int) -> dict[str, float]:
    import resource  # Not on Windows, where the other studies still run.

    microseconds = run_timing(solver, "rastrigin", dim, budget, seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return {"microseconds": microseconds, "megabytes": peak * unit / 1e6}


def run_scale(solver: str, dim: int, budget: int, seed: int) -> dict[str, float]:
    """Own time and peak resident memory, in a new process since a peak never comes down."""
    with require("loky", "bench").ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
        return dict(pool.submit(_time_and_memory, solver, dim, budget, seed).result())


def _bare_commits(path: Path, n: int) -> float:
    """Commits a second of one small row with SQLite's defaults: a measure of the disk."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("CREATE TABLE IF NOT EXISTS results (value REAL)")
        start = perf_counter()
        for value in range(n):
            connection.execute("INSERT INTO results VALUES (?)", (value,))
        return n / (perf_counter() - start)


def run_storage(
    solver: str, sizes: list[int], tells: int, folder: str, seed: int
) -> list[dict[str, float]]:
    """Grow one study file, and at each size time single asks and tells on the wall clock."""
    function = shifted("rastrigin", DIM, seed)
    measured = []
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        path = Path(scratch, "study.db")
        budget = max(sizes) + len(sizes) * tells
        optimizer = make_optimizer(
            solver, [BOX] * DIM, n_calls=budget, random_state=seed, storage=path
        )
        told = 0
        for size in sizes:
            while told < size:
                batch = optimizer.ask_candidates(min(size - told, FILLING_BATCH))
                values = function(np.array([candidate.x for candidate in batch]))
                optimizer.tell_ids([candidate.id for candidate in batch], values)
                told += len(batch)
            asking = telling = 0.0
            for _ in range(tells):
                start = perf_counter()
                (candidate,) = optimizer.ask_candidates(1)
                asking += perf_counter() - start
                values = function(np.array([candidate.x]))
                start = perf_counter()
                optimizer.tell_ids([candidate.id], values)
                telling += perf_counter() - start
            told += tells
            start = perf_counter()
            vmo_asktell.MeshOptimizer.load(path)
            measured.append(
                {
                    "load": perf_counter() - start,
                    "tells": tells / telling,
                    "pairs": tells / (asking + telling),
                    "bare": _bare_commits(Path(scratch, "bare.db"), tells),
                    "megabytes": sum(f.stat().st_size for f in path.parent.glob("study*")) / 1e6,
                }
            )
    return measured


def _timing(args: argparse.Namespace) -> None:
    cases = [
        {"function": function, "dim": dim, "budget": args.budget, "seed": seed}
        for seed in grid.seeds_of(args)
        for dim in args.dims
        for function in FUNCTIONS
    ]
    results = grid.run_grid(args, run_timing, cases, reuse=False)
    rows = []
    for dim in args.dims:
        times = {
            solver: np.reshape(grid.select(runs, cases, dim=dim), (args.seeds, -1)).mean(axis=1)
            for solver, runs in results.items()
        }
        for solver, own in times.items():
            compared: list[object] = [None, None]
            if "cmaes" in times and solver != "cmaes":
                ratios = own / times["cmaes"]
                compared = [np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}"]
            rows.append([dim, solver, np.median(own), *compared])
    grid.show(
        f"Own CPU time over {args.budget} evaluations, median of {grid.describe_runs(args)}",
        ["D", "solver", "µs an evaluation", "time / cmaes", "range of that ratio"],
        rows,
    )


def _scale(args: argparse.Namespace) -> None:
    shapes = [(args.wide_dim, args.wide_budget), *((DIM, budget) for budget in args.budgets)]
    cases = [
        {"dim": dim, "budget": budget, "seed": seed}
        for seed in grid.seeds_of(args)
        for dim, budget in shapes
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_scale, cases, reuse=False).items():
        by_shape = [runs[index :: len(shapes)] for index in range(len(shapes))]
        times = [float(np.median([run["microseconds"] for run in some])) for some in by_shape]
        for index, (shape, some) in enumerate(zip(shapes, by_shape, strict=True)):
            peak = round(max(run["megabytes"] for run in some))
            growth = times[index] / times[1] if index else None
            rows.append([solver, *shape, peak, f"{times[index]:.1f}", growth])
    header = ["solver", "D", "evaluations", "peak MB", "µs an evaluation"]
    grid.show("Scale", [*header, f"time / that at {args.budgets[0]}"], rows)


def _storage(args: argparse.Namespace) -> None:
    sizes = sorted(set(args.sizes))
    cases = [
        {"sizes": sizes, "tells": args.tells, "folder": str(args.out), "seed": seed}
        for seed in grid.seeds_of(args)
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_storage, cases, reuse=False).items():
        for index, size in enumerate(sizes):
            typical = {key: np.median([run[index][key] for run in runs]) for key in runs[0][0]}
            rates = [round(typical[key]) for key in ("tells", "pairs", "bare")]
            relative = typical["tells"] / typical["bare"]
            rows.append([solver, size, *rates, relative, typical["load"], typical["megabytes"]])
    header = ["solver", "results", "tells a second", "ask and tell pairs a second"]
    header += ["bare SQLite commits a second", "tells / bare commits", "seconds to load", "MB"]
    grid.show(f"A study file at D = {DIM}, {args.tells} single tells at each size", header, rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the three studies. They use one process unless told otherwise, for steady timings."""
    summary = "own time an evaluation, beside the cmaes package"
    timing = grid.add_study(subparsers, "timing", summary, _timing, peers=["cmaes"], seeds=5)
    grid.add_count(timing, "--budget", 20_000, "evaluations")
    grid.add_counts(timing, "--dims", (10, 30), "dimensions")

    summary = "memory in many dimensions, and time an evaluation in long runs"
    scale = grid.add_study(subparsers, "scale", summary, _scale, seeds=1)
    grid.add_count(scale, "--wide-dim", 1000, "dimensions of the wide run")
    grid.add_count(scale, "--wide-budget", 20_000, "its evaluations")
    grid.add_counts(scale, "--budgets", (100_000, 1_000_000), "evaluations of the long runs")

    summary = "tells a second with a study file, which is written under --out"
    storage = grid.add_study(subparsers, "storage", summary, _storage, ours=["adaptive"], seeds=1)
    grid.add_counts(storage, "--sizes", (10_000, 100_000), "results in the file")
    grid.add_count(storage, "--tells", 1000, "tells timed at each size")

    for parser in (timing, scale, storage):
        parser.set_defaults(jobs=1)
