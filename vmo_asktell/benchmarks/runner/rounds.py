"""One run of a solver in rounds, which is the job of all the studies of that kind."""

from functools import cache
from pathlib import Path
from time import process_time
from typing import Any

import attrs
import numpy as np

from vmo_asktell.benchmarks.problems import experiments, synthetic
from vmo_asktell.benchmarks.problems.rounds import Problem
from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.runner.jobs import Job
from vmo_asktell.benchmarks.runner.versions import solver_version
from vmo_asktell.benchmarks.solvers.rounds import make_solver

Run = dict[str, Any]


@attrs.frozen
class Plan:
    """A number of rounds, the number of points in each, and whether noise is added."""

    rounds: int
    batch: int
    noisy: bool = False

    @classmethod
    def parse(cls, text: str) -> "Plan":
        """Read a plan such as "6x8", for six rounds of eight, or "6x8-noisy"."""
        rounds, _, batch = text.removesuffix("-noisy").partition("x")
        if not all(count.isdecimal() and int(count) > 0 for count in (rounds, batch)):
            raise ValueError(f"expected a plan such as 6x8 or 6x8-noisy, got {text!r}")
        return cls(int(rounds), int(batch), text.endswith("-noisy"))

    def __str__(self) -> str:
        return f"{self.rounds}x{self.batch}{'-noisy' if self.noisy else ''}"

    def describe(self) -> str:
        """The plan in words, for the title of a table."""
        return f"{self.rounds} rounds of {self.batch}{' with noise' if self.noisy else ''}"


@attrs.frozen
class Case:
    """A named problem under a plan and a seed. A table of experiments also needs its folder."""

    problem: str
    plan: Plan
    seed: int
    folder: str | None = None

    def make_problem(self) -> Problem:
        """The problem as every solver meets it under this seed."""
        if self.folder is None:
            problem = synthetic.make_problem(self.problem)
        else:
            problem = experiments.read_problem(Path(self.folder), self.problem)
        if self.plan.noisy:
            problem = problem.with_noise()
        return problem.mirrored(self.rng("mirror"))

    def fingerprint(self) -> str:
        """A digest of the problem as every solver meets it under this seed."""
        return self.make_problem().fingerprint()

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of random numbers that belongs to this case and this purpose alone."""
        return np.random.default_rng(grid.case_seed(purpose, self.problem, self.seed))

    def job(self, solver: str) -> Job:
        """The job that runs this case with a solver."""
        arguments = attrs.asdict(self, recurse=False) | {"plan": str(self.plan), "solver": solver}
        version = f"{solver_version(solver)} {self.fingerprint()}"
        return Job(run_rounds, arguments, version)


def run_rounds(solver: str, problem: str, plan: str, seed: int, folder: str | None) -> Run:
    """Run one case, and score the solver's answer by the true outputs.

    The result has `scores`, one for each of the solver's rules for choosing an answer, and the
    solver's own CPU `milliseconds` a point. For a solver that states a standard error,
    `covered` says whether the true value lies within 1.96 of them from its estimate.
    """
    _warm_up(solver)
    return _run(solver, Case(problem, Plan.parse(plan), seed, folder))


@cache
def _warm_up(solver: str) -> None:
    """Pay for a solver's imports once in each process, before any run is timed."""
    _run(solver, Case("branin", Plan(2, 2), seed=0))


def _run(name: str, case: Case) -> Run:
    problem, plan, noise = case.make_problem(), case.plan, case.rng("noise")
    seed = grid.case_seed(case.problem, case.seed)
    start, evaluating = process_time(), 0.0
    solver = make_solver(name, problem, plan.rounds, plan.batch, seed)
    for _ in range(plan.rounds):
        points = solver.ask()
        if not len(points):
            break
        if len(points) > plan.batch:
            raise RuntimeError(f"{name} proposed {len(points)} points for a round of {plan.batch}")
        asked = process_time()
        outputs = problem.measure(points, noise)
        evaluating += process_time() - asked
        solver.tell(points, outputs)
    answers = solver.answers() if problem.n_objectives == 1 else []
    seconds = process_time() - start - evaluating

    run: Run = {"milliseconds": 1000 * seconds / len(solver.points)}
    if not answers:  # With several objectives, every point that was evaluated counts.
        return run | {"scores": [max(0.0, problem.score(problem.function(solver.points)))]}
    truths = [problem.function(answer.point[np.newaxis]) for answer in answers]
    run["scores"] = [problem.score(truth) for truth in truths]
    stated, truth = answers[0], float(truths[0][0, 0])
    if stated.estimate is not None and stated.stderr is not None:
        run["covered"] = bool(abs(stated.estimate - truth) <= 1.96 * stated.stderr)
    return run
