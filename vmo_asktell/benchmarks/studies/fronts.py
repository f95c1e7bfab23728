"""Trade-offs between several objectives, by the hypervolume of all that a run evaluated."""

import argparse
from collections.abc import Mapping
from time import process_time
from typing import Any

import numpy as np

from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.fronts import catalogue, make_problem
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.fronts import FEW_OBJECTIVES, evaluated, takes_part
from vmo_asktell.benchmarks.solvers.names import make_optimizer

PEERS = ("nsga2", "sms-emoa", "nsga3", "tpe")
SUITES = ("biobj", "zdt", "dtlz", "wfg")


def run_front(
    solver: str,
    suite: str,
    number: int,
    dim: int,
    objectives: int,
    instance: int,
    budget: int,
    seed: int,
) -> float:
    """One run's hypervolume."""
    problem = make_problem(suite, number, dim, objectives, instance)
    seed = grid.case_seed(suite, number, dim, seed)
    return problem.hypervolume(evaluated(solver, problem, budget, seed))


def run_tells(solver: str, objectives: int, sizes: list[int], tells: int) -> list[list[float]]:
    """At each size of the history, the mean CPU milliseconds of a tell and of an ask."""

    def shares(points: Any) -> Array:  # The worst case: every result is on the front.
        return np.asarray(np.add(points, 1) / np.add(points, 1).sum(axis=1, keepdims=True))

    optimizer = make_optimizer(
        solver,
        [(0.0, 1.0)] * objectives,
        n_calls=2 * (max(sizes) + tells * len(sizes)),
        direction=["minimize"] * objectives,
        random_state=0,
    )
    rng, measured = np.random.default_rng(0), []
    for size in sizes:
        earlier = rng.random((max(1, size - optimizer.get_result().nfev), objectives))
        optimizer.tell(earlier, shares(earlier))
        for _ in range(2):  # The next generation takes those in, once and for all.
            optimizer.tell(points := optimizer.ask(), shares(points))
        seconds = np.zeros(2)
        for _ in range(tells):
            start = process_time()
            points = optimizer.ask(1)
            asked = process_time()
            optimizer.tell(points, shares(points))
            seconds += process_time() - asked, asked - start
        measured.append((1000 * seconds / tells).tolist())
    return measured


def _tells(args: argparse.Namespace) -> None:
    sizes = sorted(set(args.sizes))
    cases = [{"objectives": m, "sizes": sizes, "tells": args.tells} for m in args.objectives]
    rows = [
        [solver, case["objectives"], size, tell, tell / run[0][0], ask, ask / run[0][1]]
        for solver, runs in grid.run_grid(args, run_tells, cases, reuse=False).items()
        for case, run in zip(cases, runs, strict=True)
        for size, (tell, ask) in zip(sizes, run, strict=True)
    ]
    growth = f"/ that at {sizes[0]}"
    header = ["solver", "objectives", "results", "ms a tell", f"tell {growth}"]
    grid.show("Single asks and tells", [*header, "ms an ask", f"ask {growth}"], rows)


def _compare(args: argparse.Namespace, problems: Mapping[str, Any], budget: int, kind: str) -> None:
    """Run and show problems on which the same solvers take part."""
    instances = bbob.instances(args.tuning)
    cases = [
        {
            "suite": suite,
            "number": number,
            "dim": dim,
            "objectives": objectives,
            "instance": instances[(number + seed) % len(instances)],
            "budget": budget,
            "seed": seed,
        }
        for suite, number, dim, objectives in problems.values()
        for seed in grid.seeds_of(args)
    ]
    solvers = [name for name in args.solvers if takes_part(name, cases[0]["objectives"], budget)]
    if not solvers:
        return
    version = fingerprint("benchmarks/problems/fronts.py")
    results = grid.run_grid(args, run_front, cases, solvers=solvers, version=version)
    volumes = ranking.final_values(results, cases, args.seeds)
    losses = {solver: -volume for solver, volume in volumes.items()}
    title = f"Fronts of {kind}, {budget} evaluations, {grid.describe_runs(args)}"
    ranking.show_ranks(title, losses, PEERS)
    for key in args.by:
        labels = np.array([name if key == "problem" else p[0] for name, p in problems.items()])
        rows = []
        for label in dict.fromkeys(labels.tolist()):
            chosen = {solver: loss[labels == label] for solver, loss in losses.items()}
            ranks = ranking.mean_ranks(chosen)
            rows.append([label, *(f"{ranks[s]:.2f} / {-np.median(chosen[s]):.4f}" for s in chosen)])
        grid.show(f"Mean rank / median hypervolume by {key}", [key, *losses], rows)


def _run(args: argparse.Namespace) -> None:
    known = catalogue(args.tuning)
    names = [name for name in grid.chosen_problems(args, known) if known[name][0] in args.suites]
    if not names:
        raise SystemExit("error: none of the --problems is in the --suites")
    for budget in args.budgets:
        for many, kind in ((False, "two or three objectives"), (True, "more objectives")):
            if problems := {n: known[n] for n in names if (known[n][-1] > FEW_OBJECTIVES) == many}:
                _compare(args, problems, budget, kind)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    summary = "several objectives on bbob-biobj, ZDT, DTLZ and WFG, by hypervolume"
    parser = grid.add_study(
        subparsers, "fronts", summary, _run, ours=["adaptive"], peers=PEERS, seeds=1
    )
    grid.add_counts(parser, "--budgets", (200, 2000, 20_000), "evaluations")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES, help="default: all")
    parser.add_argument(
        "--problems", nargs="+", metavar="NAME", help="such as biobj7, zdt1 or wfg4-many"
    )
    grid.add_breakdowns(parser, "suite", "problem")

    summary = "the time of a tell with several objectives, as the history grows"
    parser = grid.add_study(subparsers, "front-tells", summary, _tells, ours=["adaptive"])
    grid.add_counts(parser, "--objectives", (2, 10), "objectives", range(2, 11))
    grid.add_counts(parser, "--sizes", (1000, 100_000), "results in the history")
    grid.add_count(parser, "--tells", 500, "tells timed at each size")
    parser.set_defaults(jobs=1)
