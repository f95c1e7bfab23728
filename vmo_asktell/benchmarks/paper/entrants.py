"""Who takes part in a study, and the jobs that make up their runs."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

import attrs
import numpy as np

from vmo_asktell import core
from vmo_asktell.benchmarks.paper.protocol import Outcome, run_rival, run_vmo
from vmo_asktell.benchmarks.problems.cec import Array
from vmo_asktell.benchmarks.runner.jobs import Job, run_jobs
from vmo_asktell.benchmarks.runner.versions import fingerprint

Entrant: TypeAlias = core.Paper | Literal["adaptive", "SSGA", "ODE", "LDWPSO"]

# A rival's runs advance together in groups of this size, and more runs add more groups.
LOCKSTEP = 5
_PROTOCOL_FILES = ("problems/cec.py", "problems/_cec_kernels.py", "paper/protocol.py")


@attrs.frozen
class Plan:
    """The size of a study in one number of dimensions."""

    dim: int
    functions: Sequence[int]
    runs: int
    n_calls: int


@attrs.frozen
class Record:
    """One entrant's outcomes: a list of runs for each function."""

    outcomes: Sequence[Sequence[Outcome]]

    @property
    def mean_errors(self) -> Array:
        """To six digits, so that two algorithms that end in the same optimum tie."""
        means = (np.mean([run["error"] for run in runs]) for runs in self.outcomes)
        return np.array([float(f"{mean:.6g}") for mean in means])

    def total(self, count: Literal["expansions", "frontier_expansions"]) -> int:
        """A count summed over all functions and runs."""
        return sum(run[count] for runs in self.outcomes for run in runs)


def compete(
    entrants: Mapping[str, Entrant], plan: Plan, path: Path, n_jobs: int | None
) -> dict[str, Record]:
    """Each entrant's record. Runs that `path` holds are reused, whichever study made them."""
    jobs = [
        (name, function, job)
        for run in range(plan.runs)
        for function in plan.functions
        for name, entrant in entrants.items()
        if (job := _job(entrant, plan, function, run))
    ]
    outcomes: dict[tuple[str, int], list[Outcome]] = {}
    results = run_jobs([job for _, _, job in jobs], path, n_jobs)
    for (name, function, _), result in zip(jobs, results, strict=True):
        outcomes.setdefault((name, function), []).extend(result)
    return {name: Record([outcomes[name, f] for f in plan.functions]) for name in entrants}


def _job(entrant: Entrant, plan: Plan, function: int, run: int) -> Job | None:
    """The job that starts with this run, if one does."""
    case = {"function": function, "dim": plan.dim, "n_calls": plan.n_calls}
    version = fingerprint(*(f"benchmarks/{name}" for name in _PROTOCOL_FILES))
    if isinstance(entrant, core.Paper):
        arguments = {"settings": attrs.asdict(entrant), "run": run}
        return Job(run_vmo, {**case, **arguments}, version + _behaviour(entrant))
    if entrant == "adaptive":
        arguments = {"settings": None, "run": run}
        return Job(run_vmo, {**case, **arguments}, version + fingerprint("core/**/*.py"))
    if run % LOCKSTEP:
        return None
    group = {"name": entrant, "first_run": run, "runs": min(LOCKSTEP, plan.runs - run)}
    return Job(run_rival, {**case, **group}, version + fingerprint("benchmarks/paper/rivals.py"))


@cache
def _behaviour(strategy: core.Paper) -> str:
    """A digest of every point in a short run, which passes through all stages of Eq. 4.

    A digest of the core's code would discard hours of results at each change to the other strategy.
    """
    digest = hashlib.sha256()
    for confined in (True, False):
        state = core.initial_state(5, 2000, strategy, seed=0, confined=confined)
        while not state.done:
            digest.update(state.candidates.astype(np.float32).tobytes())
            state = core.step(state, np.abs(state.candidates - 0.9).sum(axis=1))
    return digest.hexdigest()[:12]
