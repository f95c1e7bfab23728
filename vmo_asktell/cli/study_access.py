"""The command's view of a study: the optimiser, with a heading for each column."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from vmo_asktell.analysis.history import History
from vmo_asktell.cli.formats.columns import VALUE, Columns
from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.formats.text import InputError
from vmo_asktell.inputs.results import Failure
from vmo_asktell.ledger.telling import Tally
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

CONSTRAINT_NAMES, OBJECTIVE_NAMES = "constraint_names", "objective_names"  # among a study's notes

_POINTS_AT_ONCE = 100
_ROW = re.compile(r"\w+, row (\d+)(?:: |, (dimension) \d+ \((.*?)\)(?=: ))")


class Batch(NamedTuple):
    """Outcomes, each with its id or else its point, and with its line if it is from a file."""

    ids: Sequence[int | None]
    points: Sequence[list[Any] | None]
    outcomes: Sequence[Outcome]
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
        self.settings = self.optimizer.snapshot().settings
        direction = self.settings.direction
        self.directions = [direction] if isinstance(direction, str) else list(direction)
        self.columns = self.columns_of(self.history())

    def history(self) -> History:
        """Every point and result, as they are now."""
        return self.optimizer.get_result().history

    def columns_of(self, history: History) -> Columns:
        """The columns for a history, whose space may have changed since the study was opened."""
        n_objectives, notes = len(self.directions), self.settings.notes
        objectives = [f"{VALUE}{i}" for i in range(n_objectives)] if n_objectives > 1 else [VALUE]
        constraints = [f"constraint{i}" for i in range(self.settings.n_constraints)]
        return Columns(
            history.space,
            notes.get(CONSTRAINT_NAMES, constraints),
            notes.get(OBJECTIVE_NAMES, objectives),
            self.settings.n_residuals,
            history.coordinates.former,
        )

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

    def record(self, batch: Batch) -> Tally:
        """Record all of the outcomes, or none of them."""
        values = [Failure(o.reason) if o.reason else o.value for o in batch.outcomes]
        constraints = [o.constraints for o in batch.outcomes] if self.columns.constraints else None
        with by_line(batch.lines):
            return self.optimizer.record(batch.ids, batch.points, values, constraints)


def points_of(history: History, ids: Sequence[int]) -> Iterator[tuple[int, list[float], list[Any]]]:
    """Each id with its coordinates and its values, made a few at a time to save memory."""
    for start in range(0, len(ids), _POINTS_AT_ONCE):
        part = list(ids[start : start + _POINTS_AT_ONCE])
        x = history.rows["x"][part]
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
        if not (found := _ROW.match(str(error))):
            raise
        place = f"dimension {found[3]}" if found[2] else ""
        line = lines[int(found[1])] if lines else None
        cause = str(error)[found.end() :].replace("call change_space", "use change-space")
        raise InputError(subject + place + cause, line) from None
