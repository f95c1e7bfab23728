"""The command's view of a study. Only this module reaches behind the optimiser's public face."""

import copy
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.results import Entry, Outcome, disagreement, values_of
from vmo_asktell.cli.formats.text import InputError
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger import asking, telling
from vmo_asktell.ledger.book import Change, Ledger, Outcomes
from vmo_asktell.ledger.reports import Report, read_report
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result
from vmo_asktell.space import Space

_ROW = re.compile(r"\w+, row (\d+)(?:: |, (dimension) \d+ \((.*?)\)(?=: ))")
_FOREIGN = "If the file comes from another study, --ignore-ids records it by its points"


class Failure(Exception):
    """The reason for a failed evaluation, in the form in which the optimiser keeps one."""


class Point(NamedTuple):
    """A point by id, as users see it and as it is recorded."""

    id: int
    values: list[Any]
    coordinates: list[float]


class Tally(NamedTuple):
    """What a tell has changed."""

    recorded: int
    failed: int
    outside: int


class Snapshot(NamedTuple):
    """A study at one moment."""

    result: Result
    done: bool
    n_calls: int
    direction: str
    best_id: int | None
    ages: dict[int, float]  # the seconds for which each pending id has been out


class Study:
    """An open study file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.optimizer = MeshOptimizer._open(path)
        self._ledger = self.optimizer._ledger
        self._screen = self.optimizer._screen
        task = self._ledger.cursor.state.task
        self.batch_size = task.batch_size
        defaults = [f"constraint{index}" for index in range(task.n_constraints)]
        names = self._ledger.notes.get("constraint_names", defaults)
        self.columns = Columns(self.optimizer.space, names)

    def points(self, ids: Sequence[int]) -> list[Point]:
        """The points that have these ids."""
        x = self._ledger.rows["x"][list(ids)]
        return list(map(Point, ids, self._screen.coordinates.to_values(x).tolist(), x.tolist()))

    def ask(self, n: int) -> list[Point]:
        """Up to `n` new points."""
        self.check_can_ask()
        return self.points([candidate.id for candidate in self.optimizer.ask_candidates(n)])

    def check_can_ask(self) -> None:
        """Refuse a study whose new points need a Python function."""
        if self._screen.space_constraint is not None:
            raise ValueError(
                f"{self.path} was made with a space_constraint, a Python function that the command "
                "cannot call. Ask for points from Python, with MeshOptimizer.load(path, "
                "space_constraint=...); tell, status, abandon, export and plot work here"
            )

    def pending(self) -> list[int]:
        """The ids that are out, oldest first."""
        with self.optimizer._transaction():
            return list(self._ledger.pending)

    def snapshot(self) -> Snapshot:
        """The progress, all from one commit."""
        ledger = self._ledger
        with self.optimizer._transaction():
            result, now = self.optimizer._result(), time.time()
            asked_at = ledger.rows["asked_at"]
            return Snapshot(
                result,
                asking.is_done(ledger, self._screen),
                ledger.cursor.state.n_calls,
                "minimize" if ledger.sign > 0 else "maximize",
                None if result._choice is None else result._choice.id,
                {id_: max(now - float(asked_at[id_]), 0.0) for id_ in ledger.pending},
            )

    def history(self) -> Iterator[tuple[Point, Outcome]]:
        """Every result, in the order told."""
        result = self.optimizer.get_result()
        points, reasons = self.points(result._history.order.tolist()), failures(result)
        told = zip(points, result.func_vals.tolist(), result.constraint_vals.tolist(), strict=True)
        for point, value, constraints in told:
            yield point, Outcome(value, constraints, reasons.get(point.id, ""))

    def has_asked(self) -> bool:
        """Whether any id was ever handed out."""
        return bool((self._ledger.rows["operator"] != Operator.OUTSIDE.value).any())

    def abandon(self, ids: Sequence[int]) -> list[int]:
        """Give up those of the ids that are pending, and return them."""
        with self.optimizer._transaction(write=True), _explained([None] * len(ids)):
            change = telling.abandon(self._ledger, list(ids))
            self.optimizer._commit(change)
        return list(change.abandoned)

    def tell(self, entries: Sequence[Entry]) -> Tally:
        """Record all of the entries, by id where they have one, or else none of them."""
        with self.optimizer._transaction(write=True):
            change = self._by_id([entry for entry in entries if entry.id is not None])
            if unnamed := [entry for entry in entries if entry.id is None]:
                ledger = self._ledger
                if change.told is not None:  # the ids that were just told are no longer open
                    ledger = copy.deepcopy(ledger)
                    ledger.apply(change)
                change = _joined(change, self._by_point(unnamed, ledger))
            self.optimizer._commit(change)
        values = np.empty(0) if change.told is None else change.told.values
        outside = 0 if change.added is None else len(change.added)
        return Tally(len(values), int(np.isnan(values).sum()), outside)

    def _by_id(self, entries: list[Entry]) -> Change:
        ids, x = [entry.id or 0 for entry in entries], self._ledger.rows["x"]
        for id_, entry in zip(ids, entries, strict=True):
            if entry.point and not 0 <= id_ < len(x):
                raise InputError(f"unknown id {id_}. {_FOREIGN}", entry.line)
            if entry.point and (how := disagreement(entry, x[id_].tolist(), self.columns)):
                raise InputError(f"id {id_} has {how}. {_FOREIGN}", entry.line)
        with _explained([entry.line for entry in entries]):
            return telling.tell_ids(self._ledger, ids, self._report(entries)) if ids else Change()

    def _by_point(self, entries: list[Entry], ledger: Ledger) -> Change:
        values = [values_of(entry, self.columns) for entry in entries]
        with _explained([entry.line for entry in entries]):
            x = self._screen.coordinates.from_values(values, "x")
            return telling.tell_points(ledger, self._screen, x, self._report(entries))

    def _report(self, entries: list[Entry]) -> Report:
        outcomes, m = [entry.outcome for entry in entries], len(self.columns.constraints)
        values = [Failure(o.reason) if o.reason else o.value for o in outcomes]
        return read_report(values, [o.constraints for o in outcomes] if m else None, len(values), m)


def create(path: str, space: Space, constraints: list[str], **settings: Any) -> None:
    """Write a new study file."""
    optimizer = MeshOptimizer(space, n_constraints=len(constraints), **settings)
    optimizer._store(path, notes={"constraint_names": constraints} if constraints else None)


def failures(result: Result) -> dict[int, str]:
    """The reason for each failed id, as it was given to the command."""
    return {i: why.removeprefix(f"{Failure.__name__}: ") for i, why in result.failures.items()}


def _joined(by_id: Change, by_point: Change) -> Change:
    a, b = by_id.told, by_point.told
    if a is None or b is None:
        return by_id if b is None else by_point
    values = np.concatenate([a.values, b.values])
    constraints = np.concatenate([a.constraints, b.constraints])
    told = Outcomes(a.ids + b.ids, values, constraints, {**a.reasons, **b.reasons})
    return by_point._replace(told=told)


@contextmanager
def _explained(lines: list[int | None]) -> Iterator[None]:
    """The optimiser's errors name a row of its argument, where users need a line of their file."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not (found := _ROW.match(str(error))):
            raise
        place = f"dimension {found[3]}" if found[2] else ""
        raise InputError(place + str(error)[found.end() :], lines[int(found[1])]) from None
