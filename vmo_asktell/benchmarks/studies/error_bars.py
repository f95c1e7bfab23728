"""What the slopes at the best point are worth: the error bars of fits, and shadow prices."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.analysis.uncertainty import Uncertainty, uncertainty
from vmo_asktell.benchmarks.problems.constrained import PROBLEMS, Problem
from vmo_asktell.benchmarks.problems.nist import MODELS, Regression, read_regression
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.versions import fingerprint
from vmo_asktell.benchmarks.solvers.names import make_optimizer

TOLERANCE = 0.1
SIMULATED = ("Misra1a", "DanWood", "Chwirut2", "Rat42", "Eckerle4", "Rat43")
ACTIVE = 1e-6  # of the box: a limit that the reference optimum is this close to is active


def _fit(
    solver: str, data: Regression, x0: Array, budget: int, seed: int
) -> tuple[Array, Uncertainty]:
    """The parameters that a search finds, and their error bars."""
    n_calls = budget * (len(x0) + 1)
    optimizer = make_optimizer(
        solver, data.bounds, n_calls=n_calls, x0=x0, n_residuals=len(data.y), random_state=seed
    )
    result = optimizer.run(lambda x: data.residuals(x[np.newaxis])[0], n_calls)
    return np.array(result.x), uncertainty(result.history)


def run_certified(solver: str, folder: str, problem: str, start: int, seed: int) -> dict[str, Any]:
    """The worst relative error among one fit's standard errors, and whether it had a warning."""
    data = read_regression(Path(folder), problem)
    x, found = _fit(solver, data, data.starts[start - 1], 100, grid.case_seed(problem, start, seed))
    # A model that is a sum of like terms has the same fit with the terms in another order.
    cost = np.abs(np.abs(x[:, None] / data.answer) - 1)
    order = require("scipy.optimize", "bench").linear_sum_assignment(cost.T)[1]
    errors = np.array(list(found.stderr.values()))[order] / data.deviations - 1
    return {"error": float(np.abs(errors).max()), "warned": bool(found.warnings)}


def run_simulated(solver: str, folder: str, problem: str, seed: int) -> list[bool]:
    """Whether each parameter's 95% interval covers the truth, in a fit to made-up data."""
    data, seed = read_regression(Path(folder), problem), grid.case_seed(problem, "simulated", seed)
    sigma = np.sqrt(data.least / (len(data.y) - len(data.answer)))
    noise = np.random.default_rng(seed).normal(0, sigma, len(data.y))
    data = attrs.evolve(data, y=data.model(data.answer, data.x) + noise)
    x, found = _fit(solver, data, data.starts[1], 15, seed)
    width = require("scipy.stats", "bench").t.ppf(0.975, found.degrees_of_freedom)
    reach = width * np.array(list(found.stderr.values()))
    return list(((np.abs(x - data.answer) <= reach) & np.isfinite(reach)).tolist())


def multipliers(problem: Problem, x: Array) -> dict[str, float]:
    """The true prices at the local optimum next to `x`, from SLSQP and central differences."""
    optimize = require("scipy.optimize", "bench")
    low, high = np.array(problem.bounds, dtype=float).T
    real = np.flatnonzero([isinstance(bounds[0], float) for bounds in problem.bounds])
    widths = (high - low)[real]

    def outputs(shares: Array) -> Array:
        point = x.copy()
        point[real] = low[real] + widths * shares
        values, constraints = problem(point[np.newaxis])
        return np.append(values, constraints)

    def slopes(shares: Array) -> Array:
        steps = 1e-7 * np.eye(len(real))
        return np.transpose([outputs(shares + h) - outputs(shares - h) for h in steps]) / 2e-7

    start = (x - low)[real] / widths
    sizes = np.linalg.norm(slopes(start), axis=1).clip(1e-12)
    optimum = optimize.minimize(
        lambda shares: outputs(shares)[0] / sizes[0],
        start,
        method="SLSQP",
        jac=lambda shares: slopes(shares)[0] / sizes[0],
        bounds=[(0, 1)] * len(real),
        constraints={"type": "ineq", "fun": lambda shares: -(outputs(shares) / sizes)[1:]},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x
    # Each active limit has a name, a gradient, and the price that a multiplier of one stands for.
    gradients, excess = slopes(optimum), outputs(optimum) / sizes
    active = [
        (f"constraint_{row - 1}", gradients[row] / sizes[row], -1 / sizes[row])
        for row in np.flatnonzero(excess > -ACTIVE).tolist()
        if row > 0
    ]
    for place in np.flatnonzero(np.minimum(optimum, 1 - optimum) < ACTIVE).tolist():
        side = 1.0 if optimum[place] > 0.5 else -1.0
        active.append((f"x{real[place]}", side * np.eye(len(real))[place], -side / widths[place]))
    loads = optimize.nnls(np.transpose([each[1] for each in active]), -gradients[0])[0]
    return {name: load * unit for (name, _, unit), load in zip(active, loads, strict=True) if load}


def run_prices(solver: str, problem: str, budget: int, seed: int) -> dict[str, Any]:
    """The worst relative error among one run's prices. A missing or an extra price counts as 1."""
    design = PROBLEMS[problem]
    optimizer = make_optimizer(
        solver,
        design.bounds,
        n_calls=budget,
        n_constraints=design.n_constraints,
        random_state=grid.case_seed(problem, "prices", seed),
    )
    result = optimizer.run(lambda x: tuple(each[0] for each in design(x[np.newaxis])), budget)
    if not result.success:
        return {"error": np.inf, "warned": True}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = result.shadow_prices()
    true = multipliers(design, np.array(result.x, dtype=float))
    errors = [abs(found.get(name, 0) / price - 1) for name, price in true.items()]
    return {"error": max(errors + [1.0] * len(found.keys() - true.keys())), "warned": bool(caught)}


def _score(runs: list[dict[str, Any]]) -> list[object]:
    errors, warned = (np.array([run[key] for run in runs]) for key in ("error", "warned"))
    is_right = errors <= TOLERANCE
    counts = is_right.sum(), (~is_right & ~warned).sum(), (is_right & warned).sum()
    return [f"{counts[0]} of {len(runs)}", float(np.median(errors)), *map(int, counts[1:])]


_SCORES = [
    "all within 10%",
    "median worst error",
    "wrong without a warning",
    "right with a warning",
]


def _error_bars(args: argparse.Namespace) -> None:
    folder, version = str(args.folder.resolve()), fingerprint("benchmarks/problems/nist.py")
    cases = [
        {"folder": folder, "problem": problem, "start": start, "seed": 0}
        for start in (1, 2)
        for problem in args.problems
    ]
    results = grid.run_grid(args, run_certified, cases, version=version)
    rows = []
    for solver, runs in results.items():
        for start in (1, 2):
            own = grid.select(runs, cases, start=start)
            missed = [
                name
                for name, run in zip(args.problems, own, strict=True)
                if not run["error"] <= TOLERANCE
            ]
            rows.append([solver, start, *_score(own), ", ".join(missed)])
    title = "Standard errors against NIST's certified ones, after 100·(D + 1) evaluations"
    grid.show(title, ["solver", "start", *_SCORES, "missed"], rows)

    names = [name for name in SIMULATED if name in args.problems]
    cases = [
        {"folder": folder, "problem": problem, "seed": seed}
        for problem in names
        for seed in grid.seeds_of(args)
    ]
    rows = []
    for solver, runs in grid.run_grid(args, run_simulated, cases, version=version).items():
        groups = [runs, *(grid.select(runs, cases, problem=name) for name in names)]
        rows += (
            [[solver, *(f"{np.concatenate(each).mean():.1%}" for each in groups)]] if runs else []
        )
    title = f"How often a 95% interval covers the truth, {args.seeds} simulated data sets each"
    grid.show(title, ["solver", "all", *names], rows)


def _prices(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    version = fingerprint("benchmarks/problems/constrained.py")
    for solver, runs in grid.run_grid(args, run_prices, cases, version=version).items():
        rows = [
            [name, budget, *_score(grid.select(runs, cases, problem=name, budget=budget))]
            for budget in args.budgets
            for name in args.problems
        ]
        title = f"Shadow prices against the true multipliers, {solver}, {grid.describe_runs(args)}"
        grid.show(title, ["problem", "evaluations", *_SCORES], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the two studies."""
    shared: dict[str, Any] = {"ours": ["adaptive"], "tuning": False}
    summary = "the error bars of fits, against NIST's certified ones and on simulated data"
    parser = grid.add_study(subparsers, "error-bars", summary, _error_bars, seeds=50, **shared)
    parser.add_argument("folder", type=Path, help="holds NIST's files, such as Misra1a.dat")
    grid.add_problems(parser, MODELS)

    summary = "shadow prices on the constrained problems, against their Lagrange multipliers"
    parser = grid.add_study(subparsers, "prices", summary, _prices, seeds=5, **shared)
    grid.add_counts(parser, "--budgets", [500], "evaluations")
    grid.add_problems(parser, PROBLEMS)
