"""BBOB with Gaussian noise added: the true error at the point that a solver returns."""

import argparse
import math
from contextlib import suppress
from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import bbob
from vmo_asktell.benchmarks.problems.objective import Array, Finished, Objective
from vmo_asktell.benchmarks.runner import grid, ranking
from vmo_asktell.benchmarks.solvers import peers
from vmo_asktell.benchmarks.solvers.names import is_ours, make_optimizer, parse_settings, spend

# Two or three from each of BBOB's five groups.
FUNCTIONS = (1, 2, 3, 6, 8, 10, 13, 14, 15, 17, 20, 21)
# The most evaluations that pycma's handler may spend on a point: its default, and its example's.
PEER_REPEATS = {"pycma-noise": 1, "pycma-noise-30": 30}


def _pycma(objective: Objective, repeats: int, seed: int) -> Array:
    """The mean of pycma's distribution, which is the answer that it recommends under noise."""
    cma = require("cma", "bench")
    rng = np.random.default_rng(seed)
    dim = len(objective.bounds)
    started: list[Any] = []
    with suppress(Finished):
        cma.fmin2(
            lambda x: objective.single(peers.from_cma_box(x, objective.bounds)),
            peers.cma_start(dim, rng),
            peers.CMA_STEP,
            # Noise looks like stagnation, which would end the run with budget to spare.
            peers.cma_options(rng) | {"tolstagnation": objective.budget},
            noise_handler=cma.NoiseHandler(dim, maxevals=[1, 1, repeats]),
            init_callback=started.append,
        )
    return peers.from_cma_box(started[0].result.xfavorite, objective.bounds)


def run_noisy(
    solver: str, function: int, dim: int, instance: int, budget: int, noise: float, seed: int
) -> dict[str, float | None]:
    """The true `error` of one run's answer, and for ours the `estimate` of it and its `stderr`."""
    errors = bbob.error_function(function, dim, instance)
    rng = np.random.default_rng(grid.case_seed("noise", function, dim, seed))
    objective = Objective(lambda x: rng.normal(errors(x), noise), [bbob.BOX] * dim, budget)
    seed = grid.case_seed(function, dim, seed)
    if not is_ours(solver):
        return {"error": errors(_pycma(objective, PEER_REPEATS[solver], seed)[np.newaxis])[0]}
    optimizer = make_optimizer(solver, objective.bounds, n_calls=budget, random_state=seed)
    spend(optimizer, objective)
    result = optimizer.get_result()
    return {
        "error": errors(np.array([result.x]))[0],
        "estimate": result.fun,
        "stderr": result.fun_stderr,
    }


def honesty(runs: list[dict[str, Any]], noise: float) -> list[float | None]:
    """The bias of `fun` and its own standard error, the median `fun_stderr`, and its coverage.

    The first three are in standard deviations of the noise. A run with no `fun_stderr` among runs
    that have one counts as not covered.
    """
    misses = np.array([run["estimate"] - run["error"] for run in runs]) / noise
    stated = np.array([run["stderr"] for run in runs], dtype=float) / noise
    spread = misses.std(ddof=1) / math.sqrt(len(runs)) if len(runs) > 1 else None
    if np.isnan(stated).all():
        return [misses.mean(), spread, None, None]
    return [misses.mean(), spread, np.nanmedian(stated), (np.abs(misses) <= 1.96 * stated).mean()]


def _show_against_plain(problems: list[str], finals: ranking.Finals) -> None:
    """Compare each variant that is told of the noise with the same one that is not."""
    ratios = {
        f"{solver} / {plain}": np.median(errors, axis=1) / np.median(finals[plain], axis=1)
        for solver, errors in finals.items()
        for plain in filter(is_ours, finals)
        if solver.partition(":")[0] == plain.partition(":")[0]
        and solver != plain
        and parse_settings(solver) == parse_settings(plain) | {"noisy": True}
    }
    if ratios:
        rows = list(zip(problems, *ratios.values(), strict=True))
        grid.show("Median true error, as a ratio to the plain search's", ["problem", *ratios], rows)


def _run(args: argparse.Namespace) -> None:
    if min(args.dims) < 2 or not 0 < args.noise < math.inf:
        raise SystemExit("error: this study needs --dims from 2 and --noise above zero")
    instances = bbob.instances(args.tuning)
    problems = [(function, dim) for dim in args.dims for function in args.functions]
    cases = [
        {
            "function": function,
            "dim": dim,
            "instance": instances[seed % len(instances)],
            "budget": args.budget * dim,
            "noise": args.noise,
            "seed": seed,
        }
        for function, dim in problems
        for seed in grid.seeds_of(args)
    ]
    results = grid.run_grid(args, run_noisy, cases)
    errors = {solver: [run["error"] for run in runs] for solver, runs in results.items()}
    finals = ranking.final_values(errors, cases, args.seeds)
    title = (
        f"BBOB with noise of standard deviation {args.noise:g}, {args.budget}·D evaluations, "
        f"{grid.describe_runs(args)}"
    )
    names = [f"f{function}, D = {dim}" for function, dim in problems]
    ranking.show_medians(f"{title}: median true error", names, finals, digits=3)
    ranking.show_ranks(title, finals, ["adaptive", *PEER_REPEATS])
    _show_against_plain(names, finals)
    grid.show(
        "The reported value against the true one, in standard deviations of the noise",
        ["solver", "bias of fun", "±", "median fun_stderr", "share within 1.96 fun_stderr"],
        [[name, *honesty(runs, args.noise)] for name, runs in results.items() if is_ours(name)],
    )


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add the study."""
    parser = grid.add_study(
        subparsers,
        "noisy",
        "BBOB with added noise, against pycma's noise handler",
        _run,
        ours=["adaptive:noisy=True", "adaptive"],
        peers=list(PEER_REPEATS),
        seeds=15,
    )
    grid.add_count(parser, "--budget", 1000, "evaluations a dimension")
    grid.add_counts(parser, "--dims", (5, 10), "dimensions")
    grid.add_counts(parser, "--functions", FUNCTIONS, "BBOB's numbers", choices=bbob.FUNCTIONS)
    parser.add_argument(
        "--noise", type=float, default=1.0, help="its standard deviation (default: 1)"
    )
