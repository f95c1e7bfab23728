"""Trade-offs between several objectives, by the hypervolume of all that a run evaluated."""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np

from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.fronts import catalogue, make_problem
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.fronts import FEW_OBJECTIVES, evaluated, takes_part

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
    """Add the study."""
    summary = "several objectives on bbob-biobj, ZDT, DTLZ and WFG, by hypervolume"
    parser = grid.add_study(
        subparsers, "fronts", summary, _run, ours=["adaptive"], peers=PEERS, seeds=2
    )
    grid.add_counts(parser, "--budgets", (200, 2000, 20_000), "evaluations")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES, help="default: all")
    parser.add_argument(
        "--problems", nargs="+", metavar="NAME", help="such as biobj7, zdt1 or wfg4-many"
    )
    grid.add_breakdowns(parser, "suite", "problem")
