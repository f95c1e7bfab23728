"""A command for each study: `python -m vmo_asktell.benchmarks paper-rivals`, and so on."""

import argparse
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from vmo_asktell.benchmarks.paper import report, studies
from vmo_asktell.benchmarks.paper.entrants import Plan, Record, compete
from vmo_asktell.benchmarks.problems.cec import DIMENSIONS, NUMBERS, Array
from vmo_asktell.benchmarks.runner.options import add_run_options, positive_int
from vmo_asktell.benchmarks.runner.tables import markdown_table


def add_commands(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the commands, whose defaults are the paper's protocol."""
    for study in studies.STUDIES:
        summary = f"CEC 2005: {study.summary}"
        parser = subparsers.add_parser(f"paper-{study.name}", help=summary, description=summary)
        parser.set_defaults(run=partial(_run, study, parser), mesh_size=None, published=None)
        _add_size_options(parser, dims=[10] if study is studies.DEFAULT else list(DIMENSIONS))
        if study is not studies.MESH_SIZE:
            parser.add_argument(
                "--mesh-size",
                type=positive_int,
                metavar="P",
                help="VMO's mesh size (default: 50 in 10 dimensions, else 12)",
            )
        if study is studies.DEFAULT:
            parser.add_argument(
                "--published",
                type=Path,
                metavar="CSV",
                help="also compare with the 'published' rows of a file like docs/replication.csv",
            )
        add_run_options(parser)


def _add_size_options(parser: argparse.ArgumentParser, dims: list[int]) -> None:
    parser.add_argument(
        "--dims",
        type=int,
        nargs="+",
        choices=DIMENSIONS,
        default=dims,
        help="numbers of dimensions (default: %(default)s)",
    )
    parser.add_argument(
        "--functions",
        type=int,
        nargs="+",
        choices=NUMBERS,
        default=NUMBERS,
        metavar="F",
        help="at least two of the functions 6 to 25 (default: all)",
    )
    parser.add_argument(
        "--runs",
        type=positive_int,
        default=25,
        metavar="N",
        help="runs on each function (default: %(default)s)",
    )
    parser.add_argument(
        "--budget",
        type=positive_int,
        default=10_000,
        metavar="N",
        help="evaluations per dimension (default: %(default)s)",
    )


def _run(study: studies.Study, parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    functions = sorted(set(args.functions))
    if len(functions) < 2:
        parser.error("--functions needs at least two functions, since the tests rank across them")
    # Whatever can be wrong with the flags shows now, and not after hours of runs.
    try:
        entrants = {
            d: study.entrants(args.mesh_size or studies.best_mesh_size(d)) for d in args.dims
        }
        published = {
            dim: report.read_errors(args.published, "published", dim, functions)
            for dim in (args.dims if args.published else ())
        }
    except ValueError as error:
        parser.error(str(error))

    name = study.name + (f"-P{args.mesh_size}" if args.mesh_size else "")
    for dim in entrants:
        plan = Plan(dim, functions, args.runs, args.budget * dim)
        records = compete(entrants[dim], plan, args.out / "paper.jsonl", args.jobs)
        errors = {entrant: record.mean_errors for entrant, record in records.items()}
        path = args.out / f"paper-{name}-D{dim}.csv"
        report.write_errors(path, name, dim, plan.runs, errors, functions)
        print(f"## {name}: D = {dim}, {plan.runs} runs of {plan.n_calls} evaluations\n")
        _show_tests(study, errors, published.get(dim, {}), plan)
        if study is studies.FRONTIER:
            _show_frontier_use(records)


def _show_tests(
    study: studies.Study, errors: report.Errors, published: Mapping[str, Array], plan: Plan
) -> None:
    errors = {**published, **errors}
    print(report.errors_table(errors, plan.functions), end="\n\n")
    if study.ranked:
        print(report.ranks_table({name: errors[name] for name in study.ranked}), end="\n\n")
    if study.pairs:
        pairs = [*study.pairs, *((study.pairs[0][0], name) for name in published)]
        print(report.wilcoxon_table(errors, pairs), end="\n\n", flush=True)


def _show_frontier_use(records: Mapping[str, Record]) -> None:
    rows = [
        [name, record.total("expansions"), record.total("frontier_expansions")]
        for name, record in records.items()
    ]
    print(markdown_table(["algorithm", "expansions", "with a frontier step"], rows), end="\n\n")
