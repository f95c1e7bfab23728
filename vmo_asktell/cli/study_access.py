"""The command's view of a study: the optimiser, with a heading for each column."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from vmo_asktell._wording import counted
from vmo_asktell.analysis.history import History
from vmo_asktell.cli.console import PROGRAM
from vmo_asktell.cli.formats.columns import VALUE, Columns
from vmo_asktell.cli.formats.notices import listed
from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.formats.text import InputError
from vmo_asktell.inputs.outputs import Output, as_number
from vmo_asktell.inputs.results import Evaluations, read_evaluations
from vmo_asktell.ledger.rows import named_outputs
from vmo_asktell.ledger.screening import OutsideError
from vmo_asktell.ledger.telling import Tally
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

_POINTS_AT_ONCE = 100
_MAX_EXPLAINED = 5  # of the points that lie outside the space; the others are only listed
_ROW = re.compile(r"\w+, row (\d+)(?:: |, (dimension) \d+ \((.*?)\)(?=: ))")
# The optimiser's advice names Python's methods.
_IN_COMMANDS = {"call change_space": "use change-space", "use correct": "use --correct"}


class Batch(NamedTuple):
    """Results, each with its id or else its point, and with its line if it is from a file.

    In a correction, a point beside an id gives the settings that were really used.
    """

    ids: Sequence[int | None]
    points: Sequence[list[Any] | None]
    told: Evaluations
    lines: Sequence[int] = ()


class Snapshot(NamedTuple):
    """A study at one moment."""

    result: Result
    done: bool
    ages: dict[int, float]  # the seconds for which each pending id has been out


class Study:
    """An open study file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.optimizer = MeshOptimizer.load(path, strict=False)
        result, self.settings, _, _ = self.optimizer.snapshot()
        self.columns = self.columns_of(result.history)

    def history(self) -> History:
        """Every point and result, as they are now."""
        return self.optimizer.get_result().history

    def columns_of(self, history: History) -> Columns:
        """The columns for a history, whose space or goals may have changed since the opening."""
        goals = history.goals
        objectives, constraints = list(goals.objectives), list(goals.constrained)
        if not goals.names_objectives and len(objectives) > 1:
            objectives = [f"{VALUE}{i}" for i in range(len(objectives))]
        if not goals.names_constraints:
            constraints = [f"constraint{i}" for i in range(len(constraints))]
        needed = set(goals.needed)
        return Columns(
            history.space,
            constraints,
            objectives,
            history.n_residuals,
            history.coordinates.former,
            others=[name for name in history.output_names if name not in needed],
            has_rules=not goals.is_bare,
        )

    def output_under(self, heading: str) -> str:
        """The name of the output that has this heading in the command's tables."""
        headings = [*self.columns.objectives, *self.columns.constraints]
        return dict(zip(headings, self.settings.goals.needed, strict=True)).get(heading, heading)

    def check_can_ask(self) -> None:
        """Refuse a study whose new points need a Python function."""
        if self.settings.has_space_constraint:
            raise ValueError(
                f"{self.path} was made with a space_constraint, a Python function that the command "
                "cannot call. Ask for points from Python, with MeshOptimizer.load(path, "
                "space_constraint=...); the other subcommands work here"
            )

    def snapshot(self) -> Snapshot:
        """The progress, all from one commit."""
        result, _, done, pending = self.optimizer.snapshot()
        now = time.time()
        return Snapshot(result, done, {id_: max(now - at, 0.0) for id_, at in pending.items()})

    def why_done(self) -> str:
        """Why the search has ended and how to go on, or "" if it has not ended."""
        result, settings, done, _ = self.optimizer.snapshot()
        if not done:
            return ""
        excess, extend = result.nfev - settings.n_calls, f"`{PROGRAM} extend {self.path} N`"
        if excess > 0:
            return (
                f"The budget is {settings.n_calls}, and the study has {result.nfev} results, which "
                f"all count. {extend} goes on, with an N above {excess}."
            )
        may_go_on = excess == 0 or settings.target is not None or settings.patience is not None
        return f"{result.message} {extend} goes on." if may_go_on else result.message

    def recorded_cells(self, history: History, id_: int) -> dict[str, Output]:
        """The numbers that an id has on record for the goals, by heading."""
        if not 0 <= id_ < len(history.rows):
            return {}
        headings = [*self.columns.objectives, *self.columns.constraints]
        pairs = zip(headings, needed_outputs(history, id_), strict=True)
        has_result = not math.isnan(history.rows["value"][id_]) or id_ in history.terms.incomplete
        return {heading: x for heading, x in pairs if has_result and not math.isnan(x)}

    def evaluations(self, outcomes: Sequence[Outcome], lines: Sequence[int] = ()) -> Evaluations:
        """Outcomes in the optimiser's own form.

        That keeps the goals for which they were read. If another process changes the goals
        meanwhile, each number therefore still goes to the output of its name.
        """
        goals = self.settings.goals
        with by_line(lines):
            return read_evaluations(
                [o.y for o in outcomes],
                [o.constraints for o in outcomes] if goals.constrained else None,
                [o.outputs for o in outcomes] if any(o.outputs for o in outcomes) else None,
                len(outcomes),
                goals,
                self.settings.n_residuals,
            )

    def record(self, batch: Batch, *, correct: bool, keep_outside: bool) -> Tally:
        """Record all of the results, or none of them."""
        with by_line(batch.lines):
            try:
                return self.optimizer.record(
                    batch.ids, batch.points, batch.told, correct=correct, keep_outside=keep_outside
                )
            except OutsideError as error:
                raise _outside(error.faults, batch.lines) if error.faults else error from None


def needed_outputs(history: History, id_: int) -> list[float]:
    """A result's number for each output that the goals need, or NaN where it has none."""
    goals = history.goals
    outputs = named_outputs(history.rows, id_, goals, history.told_outputs.get(id_))
    return [as_number(outputs.get(name, math.nan)) for name in goals.needed]


def points_of(history: History, ids: Sequence[int]) -> Iterator[tuple[int, list[float], list[Any]]]:
    """Each id with its coordinates and its values, made a few at a time to save memory.

    Where a point has no value, its coordinate is NaN.
    """
    for start in range(0, len(ids), _POINTS_AT_ONCE):
        part = list(ids[start : start + _POINTS_AT_ONCE])
        x = history.masked(part)
        yield from zip(part, x.tolist(), history.points(part).tolist(), strict=True)


def failures(history: History) -> dict[int, str]:
    """The reason for each failed id, without the prefix that the first release gave to it."""
    return {id_: why.removeprefix("Failure: ") for id_, why in history.failures.items()}


@contextmanager
def by_line(lines: Sequence[int | None] = (), subject: str = "") -> Iterator[None]:
    """The optimiser's errors name a row of its argument, where users need a line of their file."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not _ROW.match(str(error)):
            raise
        row, cause = _row_and_cause(str(error))
        raise InputError(subject + cause, lines[row] if lines else None) from None


def _row_and_cause(message: str) -> tuple[int, str]:
    """The row that an error of the optimiser names, and the rest in the command's terms."""
    found = _ROW.match(message)
    assert found is not None
    cause = (f"dimension {found[3]}" if found[2] else "") + message[found.end() :]
    for python, command in _IN_COMMANDS.items():
        cause = cause.replace(python, command)
    return int(found[1]), cause


def _outside(faults: dict[int, str], lines: Sequence[int]) -> InputError:
    """The error that names every line whose point is not one of the space."""
    causes = {lines[row]: _row_and_cause(faults[row])[1] for row in sorted(faults)}
    explained = [f"line {line}: {cause}" for line, cause in islice(causes.items(), _MAX_EXPLAINED)]
    return InputError(
        f"{'; '.join(explained)}. In all, the space has no such point for "
        f"{counted(len(causes), 'row')} ({listed('line', list(causes))}). With --keep-outside, "
        "such results inform the search, but are never the best. change-space can widen the space"
    )
