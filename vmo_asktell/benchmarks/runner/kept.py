"""The runs of the slow peers, which are made once and kept in a file of this package."""

import csv
from collections.abc import Iterable
from pathlib import Path

import attrs

from vmo_asktell.benchmarks.runner.rounds import Case, Run

PATH = Path(__file__).with_name("kept_runs.csv")

Key = tuple[str, str, str, int]  # A solver, a plan, a problem and a seed.


@attrs.frozen
class KeptRun:
    """A row of the file.

    `version` is the peer's release, and `fingerprint` is that of the problem as the peer met it.
    `scores` has a number for each of the peer's rules for choosing an answer, with spaces between.
    """

    solver: str
    plan: str
    problem: str
    seed: int = attrs.field(converter=int)
    version: str
    fingerprint: str
    scores: str
    milliseconds: float = attrs.field(converter=float)

    @classmethod
    def of(cls, solver: str, version: str, case: Case, run: Run) -> "KeptRun":
        """The row for a run that has just been made."""
        scores = " ".join(f"{score:.4f}" for score in run["scores"])
        milliseconds = round(run["milliseconds"], 1)
        return cls(*key_of(solver, case), version, case.fingerprint(), scores, milliseconds)

    @property
    def key(self) -> Key:
        """What identifies the run."""
        return self.solver, self.plan, self.problem, self.seed

    def as_run(self) -> Run:
        """The run, as its job returned it."""
        scores = [float(score) for score in self.scores.split()]
        return {"scores": scores, "milliseconds": self.milliseconds}


def key_of(solver: str, case: Case) -> Key:
    """What identifies the run of a solver on a case."""
    return solver, str(case.plan), case.problem, case.seed


def load() -> dict[Key, KeptRun]:
    """All the kept runs."""
    with PATH.open(newline="", encoding="utf-8") as file:
        runs = [KeptRun(**row) for row in csv.DictReader(file)]
    return {run.key: run for run in runs}


def save(new: Iterable[KeptRun]) -> None:
    """Add runs to the file. They replace all of the same solver, plan and problem."""
    runs = {run.key: run for run in new}
    replaced = {key[:-1] for key in runs}
    runs |= {key: run for key, run in load().items() if key[:-1] not in replaced}
    with PATH.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(attrs.fields_dict(KeptRun))
        writer.writerows(attrs.astuple(runs[key]) for key in sorted(runs))
