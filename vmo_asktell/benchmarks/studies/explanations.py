"""What a history says of the space and of the search: predictions, importances, `converged`."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.problems.sensitivity import FUNCTIONS, Function
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.versions import PACKAGE, fingerprint
from vmo_asktell.benchmarks.solvers.names import make_optimizer
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

N_NEW = 500  # random points at which a prediction is tried
CLEAR_LEAD = 0.05  # A leader is wrong if another parameter's true share is so much larger.
# What a reference solver can still gain nearby, as a share of a random point's usual excess.
UNFINISHED, FINISHED, NEARBY = 1e-5, 1e-9, 0.02
CHECKS = (3, 5, 8, 12, 18, 27, 40, 60)  # evaluations for each dimension

_TIMED_REPORT = """
import sys, time
import matplotlib.figure, numpy as np
from vmo_asktell import MeshOptimizer
from vmo_asktell.plots.report import report_html
n, n_constraints = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
x = 0.3 + rng.uniform(-0.3, 0.7, (n, 10)) * np.geomspace(1, 1e-6, n)[:, None]
y = (x - 0.3) ** 2 @ np.arange(1, 11) + np.sin(5 * x[:, 0])
optimizer = MeshOptimizer([(0.0, 1.0)] * 10, n_calls=n, n_constraints=n_constraints)
result = optimizer.tell(x, y, x[:, :n_constraints] ** 2 - 0.09 if n_constraints else None)
started = time.process_time()
report_html(result)
print(time.process_time() - started)
"""


def _optimizer(solver: str, problem: str, budget: int, seed: int, **more: Any) -> MeshOptimizer:
    bounds = [(0.0, 1.0)] * FUNCTIONS[problem].dim
    seed = grid.case_seed(problem, budget, seed)
    return make_optimizer(solver, bounds, n_calls=budget, random_state=seed, **more)


def _searched(solver: str, problem: str, budget: int, seed: int) -> Result:
    function = FUNCTIONS[problem]
    return _optimizer(solver, problem, budget, seed).run(lambda x: function(x[None])[0], budget)


def run_predictions(solver: str, problem: str, budget: int, seed: int) -> dict[str, list[float]]:
    """For our model and for scikit-learn's: the root mean square error, and the share covered."""
    function, result = FUNCTIONS[problem], _searched(solver, problem, budget, seed)
    points = np.random.default_rng(seed).random((N_NEW, function.dim))
    module = require("sklearn.gaussian_process", "bench")
    kernels = module.kernels
    trend = kernels.ConstantKernel() * kernels.Matern(np.ones(function.dim), nu=2.5)
    peer = module.GaussianProcessRegressor(
        trend + kernels.WhiteKernel(1e-3, (1e-8, 1)), normalize_y=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer.fit(np.array(result.x_iters), result.func_vals)
        found = {"ours": result.predict(points), "sklearn": peer.predict(points, return_std=True)}
    scores = {}
    for name, (mean, deviation) in found.items():
        errors = np.abs(mean - function(points))
        scores[name] = [float(np.sqrt(np.mean(errors**2))), float(np.mean(errors <= 2 * deviation))]
    return scores


def run_importances(solver: str, problem: str, budget: int, seed: int) -> dict[str, Any]:
    """The shares that we and Optuna's evaluators find in one history, and whether we warned."""
    result, optuna = _searched(solver, problem, budget, seed), require("optuna", "bench")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = result.importances()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study()
    ranges = dict.fromkeys(ours, optuna.distributions.FloatDistribution(0, 1))
    for x, value in zip(result.x_iters, result.func_vals.tolist(), strict=True):
        params = dict(zip(ours, x, strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fanova = optuna.importance.FanovaImportanceEvaluator(seed=0)
        found = {
            "ours": ours,
            "Optuna's default": optuna.importance.get_param_importances(study),
            "fANOVA": optuna.importance.get_param_importances(study, evaluator=fanova),
        }
    shares = {tool: [float(each[name]) for name in ours] for tool, each in found.items()}
    return {"shares": shares, "warned": bool(caught)}


def run_converged(solver: str, problem: str, batch_size: int | None, seed: int) -> list[list[Any]]:
    """At each check of one search: the gain that is left nearby, and what `converged` says."""
    function, checks = FUNCTIONS[problem], []
    optimizer = _optimizer(solver, problem, CHECKS[-1] * function.dim, seed, batch_size=batch_size)
    usual = np.median(function(np.random.default_rng(0).random((1000, function.dim))))
    for n_more in np.diff(CHECKS, prepend=0) * function.dim:
        result = optimizer.run(lambda x: function(x[None])[0], int(n_more))
        least = min(_polished(function, np.array(result.x)), result.fun)
        checks.append([float((result.fun - least) / abs(usual - least)), result.converged])
    return checks


def _polished(function: Function, x: Array) -> float:
    """The least value that SciPy's local solvers find close to a point."""
    minimize = require("scipy.optimize", "bench").minimize
    box = np.clip(np.column_stack([x - NEARBY, x + NEARBY]), 0, 1)
    methods = {"L-BFGS-B": {"ftol": 1e-16, "gtol": 1e-12}, "Powell": {"xtol": 1e-10, "maxiter": 2}}
    return min(
        float(
            minimize(
                lambda x: function(x[None])[0], x, method=method, bounds=box, options=options
            ).fun
        )
        for method, options in methods.items()
    )


def _run_grid(args: argparse.Namespace, function: Any, cases: grid.Cases) -> grid.Results:
    version = fingerprint("benchmarks/problems/sensitivity.py")
    return grid.run_grid(args, function, cases, version=version)


def _predictions(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    for solver, runs in _run_grid(args, run_predictions, cases).items():
        rows = []
        for budget in args.budgets:
            for name in [*args.problems, "all"]:
                wanted = {"budget": budget} | ({} if name == "all" else {"problem": name})
                own = grid.select(runs, cases, **wanted)
                ours, peer = (np.array([run[tool] for run in own]) for tool in ("ours", "sklearn"))
                ratio = float(np.exp(np.log(ours[:, 0] / peer[:, 0]).mean()))
                rows.append(
                    [name, budget, ratio, *(f"{each[:, 1].mean():.1%}" for each in (ours, peer))]
                )
        header = ["function", "results", "error / scikit-learn's", "within 2 sd", "scikit-learn"]
        grid.show(
            f"Predictions at random points, {solver}, {grid.describe_runs(args)}", header, rows
        )


def _importances(args: argparse.Namespace) -> None:
    cases = grid.problem_cases(args)
    truths = [FUNCTIONS[case["problem"]].shares for case in cases]
    for solver, runs in _run_grid(args, run_importances, cases).items():
        tools, warned = list(runs[0]["shares"]), np.array([run["warned"] for run in runs])
        errors, is_wrong = np.zeros((2, len(runs), len(tools)))
        for row, (run, true) in enumerate(zip(runs, truths, strict=True)):
            shares = np.array(list(run["shares"].values()))
            errors[row] = np.abs(shares - true).sum(axis=1) / 2
            is_wrong[row] = true[shares.argmax(axis=1)] < true.max() - CLEAR_LEAD
        rows = []
        for budget in args.budgets:
            for name in [*args.problems, "all"]:
                own = np.array(
                    [c["budget"] == budget and name in ("all", c["problem"]) for c in cases]
                )
                wrong = " / ".join(f"{count:.0f}" for count in is_wrong[own].sum(axis=0))
                counts = (
                    int(is_wrong[own & ~warned, 0].sum()),
                    f"{warned[own].sum()} of {own.sum()}",
                )
                rows.append([name, budget, *errors[own].mean(axis=0).tolist(), wrong, *counts])
        header = [
            "function",
            "results",
            *tools,
            "wrong leaders",
            "ours without a warning",
            "warnings",
        ]
        grid.show(
            f"The share that is misplaced, {solver}, {grid.describe_runs(args)}", header, rows
        )


def _converged(args: argparse.Namespace) -> None:
    cases = [
        {"problem": problem, "batch_size": size, "seed": seed}
        for size in (None, 8)
        for problem in args.problems
        for seed in grid.seeds_of(args)
    ]
    rows = []
    for solver, runs in _run_grid(args, run_converged, cases).items():
        for label, wanted in (("one", {"batch_size": None}), ("8", {"batch_size": 8}), ("all", {})):
            gains, said = np.concatenate(grid.select(runs, cases, **wanted)).T
            kinds = (
                gains > UNFINISHED,
                (gains <= UNFINISHED) & (gains >= FINISHED),
                gains < FINISHED,
            )
            rows.append(
                [solver, label, *(f"{said[kind].sum():.0f} of {kind.sum()}" for kind in kinds)]
            )
    header = ["solver", "at a time", "unfinished", "in between", "finished"]
    grid.show(f"How often converged is true, {grid.describe_runs(args)}", header, rows)


def _seconds_for_report(package_parent: Path, n_results: int, n_constraints: int) -> float:
    with tempfile.TemporaryDirectory() as folder:  # so that no other copy of the package is found
        return float(
            subprocess.check_output(
                [sys.executable, "-c", _TIMED_REPORT, str(n_results), str(n_constraints)],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(package_parent), "OPENBLAS_NUM_THREADS": "1"},
            )
        )


def _report_time(args: argparse.Namespace) -> None:
    if not (args.release / PACKAGE.name).is_dir():
        raise SystemExit(f"error: {args.release} holds no folder {PACKAGE.name}")
    rows = []
    for n_constraints in (0, 3):
        folders = PACKAGE.parent, args.release.resolve()
        times = [
            [_seconds_for_report(folder, args.results, n_constraints) for folder in folders]
            for _ in range(args.repeats)
        ]
        ours, other = np.median(times, axis=0).tolist()
        rows.append([n_constraints, ours, other, ours / other])
    title = f"CPU seconds for the report of {args.results} results in 10 dimensions"
    grid.show(title, ["constraints", "now", "the release", "ratio"], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the four studies."""
    for name, summary, run, seeds, budgets in (
        ("predictions", "predictions, against scikit-learn's", _predictions, 3, [50, 500]),
        ("importances", "importances, against the truth and Optuna's", _importances, 10, [100]),
        ("converged", "whether converged tells finished searches from others", _converged, 3, []),
    ):
        parser = grid.add_study(
            subparsers, name, summary, run, ours=["adaptive"], seeds=seeds, tuning=False
        )
        grid.add_problems(parser, FUNCTIONS)
        if budgets:
            grid.add_counts(parser, "--budgets", budgets, "evaluations")

    summary = "the time for the report of a large study, against another release's"
    parser = subparsers.add_parser("report-time", help=summary, description=summary)
    parser.set_defaults(run=_report_time)
    parser.add_argument("release", type=Path, help="a checkout of that release")
    grid.add_count(parser, "--results", 100_000, "results in the study")
    grid.add_count(parser, "--repeats", 3, "timings, of which the median counts")
