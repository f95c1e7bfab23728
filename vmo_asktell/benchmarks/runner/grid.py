"""What the peer studies have in common: their flags, seeds, and grid of solvers and cases."""

import argparse
import json
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from vmo_asktell.benchmarks.runner.jobs import Job, run_jobs
from vmo_asktell.benchmarks.runner.options import add_run_options, positive_int
from vmo_asktell.benchmarks.runner.tables import markdown_table
from vmo_asktell.benchmarks.runner.versions import solver_version
from vmo_asktell.benchmarks.solvers.names import STRATEGIES, is_ours, make_optimizer

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Cases = Sequence[Mapping[str, Any]]
Results = dict[str, list[Any]]
FIRST_TUNING_SEED = 1_000_000


class _NoTuning(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        parser.error("--tuning: every problem of this study is reported, so tune on others")


def add_study(
    subparsers: Subparsers,
    name: str,
    summary: str,
    run: Callable[[argparse.Namespace], None],
    *,
    ours: Sequence[str] = STRATEGIES,
    peers: Sequence[str] = (),
    slow_peers: Sequence[str] = (),
    seeds: int | None = None,
    tuning: bool = True,
) -> argparse.ArgumentParser:
    """Add a study's subcommand with the shared flags, and return it for flags of its own.

    `slow_peers` run only when named. A study that has no other cases to tune on refuses `--tuning`.
    """
    parser = subparsers.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run, study=name)
    add_run_options(parser)
    parser.add_argument(
        "--solvers",
        nargs="+",
        type=partial(_checked_solver, peers=[*peers, *slow_peers]),
        default=[*ours, *peers],
        metavar="NAME",
        help=f"default: {' '.join([*ours, *peers])}. "
        + (f"Also, but slow: {' '.join(slow_peers)}. " if slow_peers else "")
        + "Our strategies take settings, as in adaptive:batch_size=1 "
        "or paper:mesh_size=20,n_neighbors=2",
    )
    if tuning:
        parser.add_argument(
            "--tuning", action="store_true", help="use the tuning cases, which are never reported"
        )
    else:
        parser.add_argument("--tuning", action=_NoTuning, nargs=0, help=argparse.SUPPRESS)
    if seeds is not None:
        add_count(parser, "--seeds", seeds, "runs of each case")
    return parser


def add_count(parser: argparse.ArgumentParser, flag: str, default: int, meaning: str) -> None:
    """Add a flag that takes one count."""
    described = f"{meaning} (default: {default})"
    parser.add_argument(flag, type=positive_int, default=default, metavar="N", help=described)


def add_counts(
    parser: argparse.ArgumentParser,
    flag: str,
    default: Sequence[int],
    meaning: str,
    choices: Collection[int] | None = None,
) -> None:
    """Add a flag that takes several counts."""
    parser.add_argument(
        flag,
        nargs="+",
        type=positive_int,
        default=list(default),
        choices=choices,
        metavar="N",
        help=f"{meaning} (default: {' '.join(map(str, default))})",
    )


def add_problems(parser: argparse.ArgumentParser, names: Collection[str]) -> None:
    """Add `--problems`, to pick some of a study's named problems."""
    parser.add_argument(
        "--problems",
        nargs="+",
        choices=names,
        default=list(names),
        metavar="NAME",
        help=f"default: {' '.join(names)}",
    )


def chosen_problems(args: argparse.Namespace, known: Collection[str]) -> list[str]:
    """The `--problems` of a study whose names may depend on `--tuning`; by default all."""
    if unknown := [name for name in args.problems or () if name not in known]:
        raise SystemExit(f"error: expected --problems among {' '.join(known)}, got {unknown[0]!r}")
    return list(dict.fromkeys(args.problems or known))


def add_breakdowns(parser: argparse.ArgumentParser, *keys: str) -> None:
    """Add `--by`, for further tables with a row for each value of a key of the cases."""
    parser.add_argument("--by", nargs="+", choices=keys, default=[], help="add a breakdown")


def _checked_solver(solver: str, peers: Sequence[str]) -> str:
    if solver in peers:
        return solver
    if not is_ours(solver):
        known = ", ".join([*STRATEGIES, *peers])
        raise argparse.ArgumentTypeError(f"expected one of {known}, got {solver!r}")
    try:
        make_optimizer(solver, [(0.0, 1.0)] * 2)
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{solver}: {error}") from error
    return solver


def seeds_of(args: argparse.Namespace) -> range:
    """The seeds to run. Those for tuning and those for reporting have none in common."""
    first = FIRST_TUNING_SEED if args.tuning else 0
    return range(first, first + args.seeds)


def problem_cases(args: argparse.Namespace) -> list[dict[str, Any]]:
    """Every combination of `--budgets`, `--problems` and seeds."""
    return [
        {"problem": problem, "budget": budget, "seed": seed}
        for budget in dict.fromkeys(args.budgets)
        for problem in args.problems
        for seed in seeds_of(args)
    ]


def case_seed(*labels: object) -> int:
    """A seed of the case's own, so that one lucky starting point is not shared by all cases."""
    return zlib.crc32(json.dumps(labels).encode())


def run_grid(
    args: argparse.Namespace,
    function: Callable[..., Any],
    cases: Sequence[Mapping[str, Any]],
    *,
    solvers: Sequence[str] | None = None,
    version: str = "",
    reuse: bool = True,
) -> Results:
    """Call `function(solver=..., **case)` for every solver and case; results by solver.

    The solvers take turns, so that a change in the machine's load falls on all of them.
    `version` identifies the problems, where they are defined in this package.
    """
    solvers = args.solvers if solvers is None else solvers
    versions = {solver: f"{solver_version(solver)} {version}".strip() for solver in solvers}
    jobs = [
        Job(function, {"solver": solver, **case}, versions[solver])
        for case in cases
        for solver in versions
    ]
    results = run_jobs(jobs, args.out / f"{args.study}.jsonl", args.jobs, reuse=reuse)
    return {solver: results[index :: len(versions)] for index, solver in enumerate(versions)}


def select(results: Sequence[Any], cases: Sequence[Mapping[str, Any]], **wanted: Any) -> list[Any]:
    """The results of the cases that have the wanted values."""
    pairs = zip(results, cases, strict=True)
    return [result for result, case in pairs if wanted.items() <= case.items()]


def ratio(value: float | None, reference: float | None) -> float | None:
    """The quotient, or None where the reference is zero or was not run."""
    return value / reference if value is not None and reference else None


def show(title: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    """Print a titled table, without the columns that are empty since their peer was not run."""
    kept = [i for i in range(len(header)) if any(row[i] is not None for row in rows)]
    if kept:
        table = markdown_table([header[i] for i in kept], [[row[i] for i in kept] for row in rows])
        print(f"{title}\n\n{table}\n")


def describe_runs(args: argparse.Namespace) -> str:
    """How many seeds ran, and of which set, for a table's title."""
    return f"{args.seeds} {'tuning' if args.tuning else 'reporting'} seeds"
