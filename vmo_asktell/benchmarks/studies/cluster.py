"""Many workers with uneven run times, on a simulated clock."""

import argparse
import heapq
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.solvers import peers
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer

DIM = 10
TARGET = 1e-2
FUNCTIONS = (1, 8, 10, 17)  # Sphere, Rosenbrock, rotated ellipsoid, Schaffer's F7.
SPREAD = 1.0  # The standard deviation of the logarithm of a run time. The mean run time is 1.

Task = tuple[int, Sequence[float]]
Batches = Generator[Array, list[float], None]


class Source(Protocol):
    """A solver as the workers see it."""

    def take(self, n: int) -> list[Task]:
        """Up to n points, with their ids."""

    def give(self, task_id: int, value: float) -> None:
        """Report a result."""


class Asynchronous:
    """Hands out a point whenever a worker is free."""

    def __init__(self, optimizer: Any) -> None:
        self._optimizer = optimizer

    def take(self, n: int) -> list[Task]:
        return [(candidate.id, candidate.x) for candidate in self._optimizer.ask_candidates(n)]

    def give(self, task_id: int, value: float) -> None:
        self._optimizer.tell_ids([task_id], [value])


class Generational:
    """Hands out a batch, and nothing more until all of it is back."""

    def __init__(self, batches: Batches) -> None:
        self._batches = batches
        self._begin(next(batches))

    def _begin(self, points: Array) -> None:
        self._waiting: list[Task] = list(enumerate(points.tolist()))
        self._size = len(points)
        self._values: dict[int, float] = {}

    def take(self, n: int) -> list[Task]:
        if len(self._values) == self._size:
            self._begin(self._batches.send([self._values[i] for i in range(self._size)]))
        tasks, self._waiting = self._waiting[:n], self._waiting[n:]
        return tasks

    def give(self, task_id: int, value: float) -> None:
        self._values[task_id] = value


def _our_batches(optimizer: Any) -> Batches:
    while True:
        points = optimizer.ask()
        optimizer.tell(points, (yield points))


def _pycma_batches(population: int, seed: int) -> Batches:
    rng = np.random.default_rng(seed)
    while True:
        search = require("cma", "bench").CMAEvolutionStrategy(
            peers.cma_start(DIM, rng),
            peers.CMA_STEP,
            peers.cma_options(rng) | {"popsize": population},
        )
        while not search.stop():
            points = search.ask()
            search.tell(points, (yield peers.from_cma_box(points, np.array([bbob.BOX] * DIM))))


def simulate(
    source: Source,
    function: Callable[[Array], Array],
    durations: Sequence[float],
    workers: int,
    stop_at_target: bool,
) -> dict[str, float]:
    """Run one evaluation for each of `durations`, in order, with the solver taking no time.

    Gives the `time` and the finished `evaluations` at which the target was reached (infinite if
    never), and the share of worker time `used` until the last evaluation was handed out.
    """
    running: list[tuple[float, int, float]] = []
    now = busy = offered = 0.0
    started = 0
    outcome = {"time": math.inf, "evaluations": math.inf}
    while True:
        wanted = min(workers - len(running), len(durations) - started)
        if tasks := source.take(wanted) if wanted else []:
            values = function(np.array([point for _, point in tasks], dtype=float))
            for (task_id, _), value in zip(tasks, values.tolist(), strict=True):
                heapq.heappush(running, (now + durations[started], task_id, value))
                started += 1
        if not running:
            break
        end, task_id, value = running[0]
        if started < len(durations):
            busy += len(running) * (end - now)
            offered += workers * (end - now)
        now = end
        heapq.heappop(running)
        source.give(task_id, value)
        if value <= TARGET and outcome["time"] == math.inf:
            outcome = {"time": now, "evaluations": started - len(running)}
            if stop_at_target:
                break
    return {**outcome, "used": busy / offered if offered else math.nan}


def run_cluster(
    solver: str,
    asynchronous: bool,
    function: int,
    instance: int,
    workers: int,
    budget: int,
    seed: int,
    stop_at_target: bool,
) -> dict[str, float]:
    """One simulated run. Every solver meets the same sequence of run times."""
    rng = np.random.default_rng(grid.case_seed("clock", function, workers, seed))
    durations = rng.lognormal(-(SPREAD**2) / 2, SPREAD, budget).tolist()
    seed = grid.case_seed(function, workers, seed)
    source: Source
    if is_ours(solver):
        optimizer = make_optimizer(
            solver, [bbob.BOX] * DIM, n_calls=budget, batch_size=workers, random_state=seed
        )
        source = Asynchronous(optimizer) if asynchronous else Generational(_our_batches(optimizer))
    else:
        source = Generational(_pycma_batches(workers, seed))
    errors = bbob.error_function(function, DIM, instance)
    return simulate(source, errors, durations, workers, stop_at_target)


def _quotient(value: float, reference: float | None) -> float | str | None:
    if reference is not None and math.isinf(value) and math.isinf(reference):
        return "neither"
    return grid.ratio(value, reference)


def _show_targets(args: argparse.Namespace, results: grid.Results, cases: grid.Cases) -> None:
    rows = []
    for workers in args.workers:
        for function in args.functions:
            times, counts, reached = {}, {}, {}
            for name, runs in results.items():
                chosen = grid.select(runs, cases, workers=workers, function=function)
                times[name] = float(np.median([run["time"] for run in chosen]))
                counts[name] = float(np.median([run["evaluations"] for run in chosen]))
                reached[name] = sum(math.isfinite(run["time"]) for run in chosen)
            for name, time in times.items():
                waiting = name.removesuffix(", asynchronous") if name not in args.solvers else ""
                ratios = [
                    _quotient(time, times.get(waiting)),
                    _quotient(time, times.get("pycma")) if name != "pycma" else None,
                    _quotient(counts[name], counts.get(waiting)),
                ]
                figures = [reached[name], f"{time:.1f}", f"{counts[name]:.0f}"]
                rows.append([workers, f"f{function}", name, *figures, *ratios])
    header = ["workers", "function", "solver", "runs on target", "time", "evaluations"]
    header += ["time / by generations", "time / pycma", "evaluations / by generations"]
    title = f"Median time to an error of {TARGET:g}, in mean run times, {grid.describe_runs(args)}"
    grid.show(title, header, rows)


def _run(args: argparse.Namespace) -> None:
    if min(args.workers) < 4:
        raise SystemExit("error: --workers must be at least 4, to make a population for pycma")
    instances = bbob.instances(args.tuning)
    seeds = grid.seeds_of(args)
    cases = [
        {
            "function": function,
            "instance": instances[seed % len(instances)],
            "workers": workers,
            "budget": args.budget + args.rounds * workers,
            "seed": seed,
            # Worker time varies little between seeds, so only the first pays for a whole budget.
            "stop_at_target": seed != seeds[0],
        }
        for workers in args.workers
        for function in args.functions
        for seed in seeds
    ]
    ours = [solver for solver in args.solvers if is_ours(solver)]
    eager = [{**case, "asynchronous": True} for case in cases]
    results = {
        f"{solver}, asynchronous": runs
        for solver, runs in grid.run_grid(args, run_cluster, eager, solvers=ours).items()
    }
    results |= grid.run_grid(args, run_cluster, [{**c, "asynchronous": False} for c in cases])
    rows = []
    for name, runs in results.items():
        whole = [grid.select(runs, cases, workers=w, stop_at_target=False) for w in args.workers]
        rows.append([name, *(f"{np.min([run['used'] for run in some]):.1%}" for some in whole)])
    header = ["solver", *(f"{workers} workers" for workers in args.workers)]
    grid.show("Worker time used until the last round, on the worst function", header, rows)
    _show_targets(args, results, cases)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    summary = "asynchronous workers on a simulated clock, against whole generations and pycma"
    parser = grid.add_study(
        subparsers, "cluster", summary, _run, ours=["adaptive"], peers=["pycma"], seeds=5
    )
    grid.add_counts(parser, "--workers", (8, 64, 512), "workers")
    grid.add_counts(parser, "--functions", FUNCTIONS, "BBOB's numbers", choices=bbob.FUNCTIONS)
    grid.add_count(parser, "--budget", 20_000, "evaluations, before those for --rounds")
    grid.add_count(parser, "--rounds", 150, "further evaluations for each worker")
