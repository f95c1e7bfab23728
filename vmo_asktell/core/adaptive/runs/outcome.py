"""What the runs of all solvers share: their record in the table of trials, and their outcome."""

from typing import Generic, NamedTuple, TypeVar

import attrs

from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.records import Matrix, Record
from vmo_asktell.core.scores import WORST, Score

Runs = TypeVar("Runs")


@attrs.frozen(eq=False)
class RunRecord(Record):
    """The record of a group of candidates: the number of the operator's run that asked for them."""

    run: int


class RunOutcome(NamedTuple, Generic[Runs]):
    """What new results have done to a run."""

    runs: Runs  # without a present run, if that is over
    end: RunEnd | None = None  # its best point, if it is over and has found any
    step_shape: Matrix | None = None  # the size and shape of its steps
    best_score: Score = WORST  # the best score that it has seen among them
