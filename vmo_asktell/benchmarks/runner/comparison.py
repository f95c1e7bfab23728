"""Comparing solvers in rounds: gathering fresh and kept runs, and showing their mean scores."""

import argparse
import itertools
import math
import sys
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid, kept
from vmo_asktell.benchmarks.runner.jobs import run_jobs
from vmo_asktell.benchmarks.runner.rounds import Case, Plan, Run
from vmo_asktell.benchmarks.runner.versions import solver_version
from vmo_asktell.benchmarks.solvers.names import TORCH_PEERS, parse_settings


@attrs.frozen
class Estimate:
    """A mean with its standard error, which is NaN where there was only one seed."""

    mean: float
    stderr: float

    @classmethod
    def of(cls, values: Array) -> "Estimate":
        """The mean of values that have a row for each seed and a column for each problem.

        The problems are fixed, so only the spread within each problem counts as error.
        """
        n_seeds, n_problems = values.shape
        variance = values.var(axis=0, ddof=1).sum() / n_seeds if n_seeds > 1 else math.nan
        return cls(float(values.mean()), math.sqrt(variance) / n_problems)

    def ratio_to(self, other: "Estimate") -> "Estimate":
        """The quotient of two independent means, with its standard error to first order."""
        ratio = self.mean / other.mean
        return Estimate(ratio, math.hypot(self.stderr, ratio * other.stderr) / other.mean)

    def text(self, decimals: int = 2) -> str:
        """The mean, followed by the standard error if there is one."""
        error = "" if math.isnan(self.stderr) else f" ± {self.stderr:.{decimals}f}"
        return f"{self.mean:.{decimals}f}{error}"


@attrs.frozen
class Runs:
    """One solver's runs under one plan, with a row for each seed and a column for each problem.

    `kept_version` is the peer's release if the runs are kept ones.
    """

    rows: Sequence[Sequence[Run]]
    kept_version: str | None = None

    @property
    def scores(self) -> Array:
        """The scores under whichever of the solver's rules for an answer does best overall."""
        n_rules = min(len(run["scores"]) for row in self.rows for run in row)
        by_rule = np.array([[run["scores"][:n_rules] for run in row] for row in self.rows])
        return np.asarray(by_rule[:, :, by_rule.mean(axis=(0, 1)).argmax()])

    @property
    def milliseconds(self) -> float:
        """The solver's own mean CPU time for a point."""
        return float(np.mean([run["milliseconds"] for row in self.rows for run in row]))

    @property
    def coverage(self) -> Estimate | None:
        """The share of runs whose error bar holds the truth, or None if no run has one.

        A run that has no error bar, among runs that have one, counts as a miss.
        """
        if not any("covered" in run for row in self.rows for run in row):
            return None
        covered = [[run.get("covered", False) for run in row] for row in self.rows]
        return Estimate.of(np.array(covered, dtype=float))


def add_kept_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that run the slow peers instead of reading their kept runs."""
    parser.add_argument(
        "--rerun-peers",
        action="store_true",
        help="run the peers that need PyTorch on --seeds seeds, instead of using their kept runs",
    )
    parser.add_argument(
        "--keep-peers",
        action="store_true",
        help="the same, and replace their kept runs in this package with the new ones",
    )


def run_fresh(
    args: argparse.Namespace,
    solvers: Sequence[str],
    cases: Sequence[Sequence[Case]],
    reuse: bool = True,
) -> dict[str, Runs]:
    """Run the solvers on rows of cases. They take turns, so a change of load falls on them all."""
    jobs = [case.job(solver) for row in cases for case in row for solver in solvers]
    results = run_jobs(jobs, args.out / f"{args.study}.jsonl", args.jobs, reuse=reuse)
    table = np.array(results, dtype=object).reshape(len(cases), len(cases[0]), len(solvers))
    return {solver: Runs(table[:, :, index].tolist()) for index, solver in enumerate(solvers)}


def _read_kept(solver: str, cases: Sequence[Case]) -> Runs | None:
    """The solver's kept runs on these cases, for as many seeds as are complete and up to date."""
    known = kept.load()
    rows: list[list[kept.KeptRun]] = []
    for seed in itertools.count(cases[0].seed):
        wanted = {case: kept.key_of(solver, case) for case in _with_seed(cases, seed)}
        if not all(key in known for key in wanted.values()):
            break
        if any(known[key].fingerprint != case.fingerprint() for case, key in wanted.items()):
            print(
                f"The kept runs of {solver} are left out, because they were made on other "
                "problems or data. --rerun-peers makes new ones.",
                file=sys.stderr,
            )
            return None
        rows.append([known[key] for key in wanted.values()])
    if not rows:
        print(f"{solver} has no kept runs of {cases[0].plan.describe()} here.", file=sys.stderr)
        return None
    versions = ", ".join(sorted({run.version for row in rows for run in row}))
    return Runs([[run.as_run() for run in row] for row in rows], versions)


def _with_seed(cases: Sequence[Case], seed: int) -> list[Case]:
    return [attrs.evolve(case, seed=seed) for case in cases]


def _takes_part(solver: str, plan: Plan) -> bool:
    """Whether a solver's settings suit the plan. Those that speak of noise must be true."""
    if plan.noisy:
        return solver != "gpsampler-exact"
    return not parse_settings(solver).get("noisy")


def gather(
    args: argparse.Namespace, problems: Sequence[str], plan: Plan, folder: str | None = None
) -> dict[str, Runs]:
    """The runs of each of `--solvers`. Those of the slow peers are read, unless a flag says not."""
    cases = [[Case(name, plan, seed, folder) for name in problems] for seed in grid.seeds_of(args)]
    solvers = [solver for solver in dict.fromkeys(args.solvers) if _takes_part(solver, plan)]
    slow = [solver for solver in solvers if solver in TORCH_PEERS]
    to_read = [] if args.rerun_peers or args.keep_peers else slow
    found = run_fresh(args, [solver for solver in solvers if solver not in to_read], cases)
    for solver in to_read:
        if runs := _read_kept(solver, cases[0]):
            found[solver] = runs
    if args.keep_peers:
        kept.save(
            kept.KeptRun.of(solver, solver_version(solver), case, run)
            for solver in slow
            for case_row, run_row in zip(cases, found[solver].rows, strict=True)
            for case, run in zip(case_row, run_row, strict=True)
        )
    return {solver: found[solver] for solver in solvers if solver in found}


def show_scores(
    title: str, measure: str, problems: Sequence[str], results: Mapping[str, Runs], decimals: int
) -> None:
    """Print each solver's mean score with its ratios to the slow peers', and then by problem."""
    if not results:
        raise SystemExit(f"error: none of the --solvers has runs for: {title}")
    means = {solver: Estimate.of(runs.scores) for solver, runs in results.items()}
    rivals = [peer for peer in TORCH_PEERS if peer in means and means[peer].mean > 0]
    header = ["solver", "seeds", measure, *(f"/ {rival}" for rival in rivals)]
    header += ["share within 1.96 fun_stderr", "own ms a point", "kept from version"]
    rows = []
    for solver, runs in results.items():
        own, coverage = means[solver], runs.coverage
        ratios = [None if peer == solver else own.ratio_to(means[peer]).text() for peer in rivals]
        row: list[object] = [solver, len(runs.rows), own.text(decimals), *ratios]
        row += [coverage.text() if coverage else None, f"{runs.milliseconds:.1f}"]
        rows.append([*row, runs.kept_version])
    grid.show(f"{title}: mean and standard error", header, rows)

    if len(problems) > 1:
        scores = [runs.scores for runs in results.values()]
        rows = [
            [problem, *(Estimate.of(own[:, [column]]).text(decimals) for own in scores)]
            for column, problem in enumerate(problems)
        ]
        grid.show(f"{title}: {measure} by problem", ["problem", *results], rows)
