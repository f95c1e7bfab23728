"""Spaces as engineers have them: ordered choices, linear constraints, and a bound that moves."""

import argparse
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from vmo_asktell import Categorical, Integer, Ordinal
from vmo_asktell.benchmarks.problems import spaces
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.linear import SOLVED, least_error
from vmo_asktell.benchmarks.solvers.names import make_optimizer

FORMS = ("Ordinal", "Integer", "Categorical")
WAYS = ("going on", "afresh")
N_BEFORE = 50  # evaluations before the bound moves


def run_choices(solver: str, shape: str, budget: int, seed: int) -> list[float]:
    """The error with the lists in each of the forms. An `Integer` is an index into its list."""
    sizes, function = spaces.catalogue(shape, grid.case_seed(shape, seed))
    rows = np.arange(spaces.N_LISTS)
    forms: list[tuple[list[Any], Callable[[Any], Any]]] = [
        ([Ordinal(each) for each in sizes], lambda x: x.astype(float)),
        ([Integer(0, spaces.N_SIZES - 1)] * len(rows), lambda x: sizes[rows, x.astype(int)]),
        ([Categorical(each) for each in sizes], lambda x: x.astype(float)),
    ]
    return [
        make_optimizer(solver, dimensions, n_calls=budget, random_state=seed)
        .run(lambda x, read=read: function(read(x)[None])[0], budget)  # type: ignore[misc]
        .fun
        for dimensions, read in forms
    ]


def run_linear(solver: str, region: str, shape: str, dim: int, per_dim: int, seed: int) -> float:
    """The error of one run on a mixture or on ordered variables."""
    problem = spaces.Region(region, shape, dim, grid.case_seed(region, shape, dim, seed))
    return least_error(solver, problem, per_dim * dim, seed)


def run_widening(solver: str, shape: str, dim: int, budget: int, seed: int) -> list[float]:
    """The errors after `budget` more evaluations in wider bounds: going on, and afresh."""
    function = spaces.beyond_bounds(shape, dim, grid.case_seed(shape, dim, seed))
    narrow = [(0.0, 2.0)] * dim
    wide = [(0.0, 10.0), *narrow[1:]]
    going_on = make_optimizer(solver, narrow, n_calls=N_BEFORE, random_state=seed)
    going_on.run(lambda x: function(x[None])[0], N_BEFORE)
    going_on.change_space(wide)
    going_on.extend(budget)
    afresh = make_optimizer(solver, wide, n_calls=budget, random_state=seed)
    errors = [each.run(lambda x: function(x[None])[0], budget).fun for each in (going_on, afresh)]
    return [error if error > SOLVED else 0.0 for error in errors]


def _medians(
    args: argparse.Namespace,
    title: str,
    run: Callable[..., Any],
    columns: Sequence[str],
    **axes: Sequence[Any],
) -> None:
    """Run every combination of the axes, and print a row of median errors for each."""
    known = spaces.TUNING_SHAPES if args.tuning else spaces.SHAPES
    axes = {"shape": grid.chosen_problems(args, known), **axes}
    rows = list(product(*axes.values()))
    cases = [
        dict(zip(axes, row, strict=True), seed=seed) for row in rows for seed in grid.seeds_of(args)
    ]
    version = fingerprint("benchmarks/problems/spaces.py", "benchmarks/solvers/linear.py")
    results = grid.run_grid(args, run, cases, version=version)
    medians = np.hstack(
        [np.median(np.reshape(runs, (len(rows), args.seeds, -1)), 1) for runs in results.values()]
    )
    header = [f"{solver} {column}".strip() for solver in results for column in columns]
    grid.show(
        f"{title}, {grid.describe_runs(args)}: median error",
        [*axes, *header],
        [[*row, *(f"{e:.2g}" for e in errors)] for row, errors in zip(rows, medians, strict=True)],
    )


def _choices(args: argparse.Namespace) -> None:
    _medians(args, "Four lists of 40 sizes", run_choices, FORMS, budget=args.budgets)


def _linear(args: argparse.Namespace) -> None:
    axes = {"region": args.regions, "dim": args.dims, "per_dim": args.per_dim}
    _medians(args, "Linear constraints", run_linear, [""], **axes)


def _widening(args: argparse.Namespace) -> None:
    title = f"A bound widened after {N_BEFORE} evaluations"
    _medians(args, title, run_widening, WAYS, dim=args.dims, budget=args.budgets)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the three studies."""

    def add(name: str, summary: str, run: Any, peers: Sequence[str] = ()) -> Any:
        parser = grid.add_study(
            subparsers, name, summary, run, ours=["adaptive"], peers=peers, seeds=15
        )
        shapes = f"default: {' '.join(spaces.SHAPES)}; for tuning: {' '.join(spaces.TUNING_SHAPES)}"
        parser.add_argument("--problems", nargs="+", metavar="NAME", help=shapes)
        return parser

    parser = add("choices", "ordered choices, against indices and categories", _choices)
    grid.add_counts(parser, "--budgets", (100, 400), "evaluations")

    summary = "mixtures and ordered variables, against SciPy's COBYQA and differential evolution"
    parser = add("linear", summary, _linear, ["cobyqa", "scipy-de"])
    regions = ["mixture", "ordered"]
    parser.add_argument("--regions", nargs="+", choices=regions, default=regions)
    grid.add_counts(parser, "--dims", (5, 12, 30), "dimensions")
    grid.add_counts(parser, "--per-dim", (20, 200), "evaluations for each dimension")

    parser = add(
        "widening", "going on after a bound is widened, against starting afresh", _widening
    )
    grid.add_counts(parser, "--dims", (3, 8), "dimensions")
    grid.add_counts(parser, "--budgets", (30, 100), "evaluations after the change")
