"""A few parallel rounds on test problems and on real reactions, against Bayesian optimisers."""

import argparse
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from vmo_asktell.benchmarks.problems import experiments, synthetic
from vmo_asktell.benchmarks.runner import comparison, grid
from vmo_asktell.benchmarks.runner.rounds import Plan

GOOD_YIELD = 99.0  # Per cent. Shields and others (2021) count the arylation's runs that reach it.
DECIMALS = {"digits": 2, "hypervolume": 3}
PEERS = ("gpsampler", "gpsampler-exact", "tpe", "random")


def _test_problems(args: argparse.Namespace, kind: str, measure: str) -> None:
    problems = list(dict.fromkeys(args.problems))
    for plan in args.plans:
        results = comparison.gather(args, problems, plan)
        title = f"{kind}, {plan.describe()}"
        comparison.show_scores(title, measure, problems, results, DECIMALS[measure])


def _checked_folder(folder: Path, tables: Sequence[str]) -> str:
    try:
        for table in tables:
            experiments.read_problem(folder.resolve(), table)
    except ValueError as error:
        raise SystemExit(f"error: {error}") from error
    return str(folder.resolve())


def _show_good_yields(folder: str, column: int, results: dict[str, comparison.Runs]) -> None:
    """Print the share of the arylation's runs whose answer has a good yield."""
    least_score = experiments.read_problem(Path(folder), "arylation").score(
        np.array([[-GOOD_YIELD]])
    )
    rows = []
    for solver, runs in results.items():
        reached = (runs.scores[:, [column]] >= least_score).astype(float)
        rows.append([solver, len(reached), comparison.Estimate.of(reached).text()])
    title = f"The arylation: runs that reach a yield of {GOOD_YIELD:g}%"
    grid.show(title, ["solver", "runs", "share"], rows)


def _reactions(args: argparse.Namespace) -> None:
    known = experiments.FOR_TUNING if args.tuning else experiments.REPORTED
    tables = grid.chosen_problems(args, known)
    folder = _checked_folder(args.folder, tables)
    for plan in args.plans:
        results = comparison.gather(args, tables, plan, folder)
        title = f"Laboratory results{' for tuning' if args.tuning else ''}, {plan.describe()}"
        comparison.show_scores(title, "digits", tables, results, DECIMALS["digits"])
        if "arylation" in tables:
            _show_good_yields(folder, tables.index("arylation"), results)


def _reaction_front(args: argparse.Namespace) -> None:
    tables = ["arylation-cost"]
    folder = _checked_folder(args.folder, tables)
    for plan in args.plans:
        results = comparison.gather(args, tables, plan, folder)
        title = f"The arylation's yield against its cost, {plan.describe()}"
        comparison.show_scores(title, "hypervolume", tables, results, DECIMALS["hypervolume"])


def _plan(text: str, allow_noise: bool) -> Plan:
    try:
        plan = Plan.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    if plan.noisy and not allow_noise:
        raise argparse.ArgumentTypeError("only the study `rounds` adds noise")
    return plan


def _add_study(
    subparsers: grid.Subparsers,
    name: str,
    summary: str,
    run: Callable[[argparse.Namespace], None],
    *,
    plans: Sequence[str],
    seeds: int,
    ours: Sequence[str] = ("adaptive",),
    peers: Sequence[str] = PEERS,
    problems: Collection[str] = (),
    tuning: bool = False,
) -> argparse.ArgumentParser:
    """Add a study in rounds. It accepts plans with noise if one of its own `plans` has noise."""
    parser = grid.add_study(
        subparsers, name, summary, run, ours=ours, peers=peers, seeds=seeds, tuning=tuning
    )
    defaults = [Plan.parse(plan) for plan in plans]
    parser.add_argument(
        "--plans",
        nargs="+",
        type=partial(_plan, allow_noise=any(plan.noisy for plan in defaults)),
        default=defaults,
        metavar="RxN",
        help=f"R rounds of N points (default: {' '.join(plans)})",
    )
    if problems:
        grid.add_problems(parser, problems)
    comparison.add_kept_options(parser)
    return parser


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the five studies."""
    _add_study(
        subparsers,
        "rounds",
        "ten functions in a few parallel rounds, exact and noisy, against Optuna and BoTorch",
        partial(_test_problems, kind="Test functions", measure="digits"),
        plans=["6x8", "6x8-noisy", "5x32", "40x1"],
        seeds=20,
        ours=["adaptive", "adaptive:noisy=True"],
        peers=["botorch", *PEERS],
        problems=synthetic.FUNCTIONS,
    )
    _add_study(
        subparsers,
        "rounds-constrained",
        "six constrained problems in a few parallel rounds, against Optuna",
        partial(_test_problems, kind="Constrained problems", measure="digits"),
        plans=["6x8"],
        seeds=20,
        problems=synthetic.CONSTRAINED,
    )
    _add_study(
        subparsers,
        "rounds-fronts",
        "six problems with several objectives in a few parallel rounds, against Optuna",
        partial(_test_problems, kind="Fronts", measure="hypervolume"),
        plans=["6x8"],
        seeds=20,
        problems=synthetic.FRONTS,
    )
    reactions = _add_study(
        subparsers,
        "reactions",
        "tables of real reactions in a few parallel rounds, against Optuna",
        _reactions,
        plans=["10x5"],
        seeds=100,
        tuning=True,
    )
    reactions.add_argument(
        "--problems",
        nargs="+",
        metavar="NAME",
        help=f"default: {' '.join(experiments.REPORTED)}; "
        f"with --tuning, {' '.join(experiments.FOR_TUNING)}",
    )
    front = _add_study(
        subparsers,
        "reaction-front",
        "a real reaction's yield against its cost in a few parallel rounds, against Optuna",
        _reaction_front,
        plans=["6x8"],
        seeds=40,
    )
    for parser in (reactions, front):
        parser.add_argument("folder", type=Path, help="holds the tables, such as arylation.csv")
