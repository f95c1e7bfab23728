"""Comparing a second report of an id with the first: the same, an addition, or a contradiction."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Vector
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.outputs import Output, is_blank
from vmo_asktell.inputs.results import Evaluations
from vmo_asktell.ledger.book import Ledger


class Conflict(NamedTuple):
    """A contradiction between two reports of one id.

    Attributes:
        output: the name of an output that differs, if they agree in all that the goals need.
    """

    message: str
    output: str | None = None


class Report(NamedTuple):
    """One report of a result, with every output by name.

    All failures are alike, so those of a failure's outputs that the goals need are left out.
    """

    goals: Goals
    failed: bool
    outputs: dict[str, Output]
    residuals: Vector | None

    @classmethod
    def on_record(cls, ledger: Ledger, id_: int, residuals: Vector | None) -> Self:
        """The result that an id has."""
        goals = ledger.terms.goals
        return cls._of(goals, ledger.is_failure(id_), ledger.named_outputs(id_), residuals)

    @classmethod
    def in_row(cls, told: Evaluations, row: int) -> Self:
        """One of the results that a call gives."""
        residuals = told.residuals[row] if told.residuals.size else None
        return cls._of(told.goals, math.isnan(told.values[row]), told.named_outputs(row), residuals)

    @classmethod
    def _of(
        cls, goals: Goals, failed: bool, outputs: dict[str, Output], residuals: Vector | None
    ) -> Self:
        if failed:
            others = {name: value for name, value in outputs.items() if name not in goals.needed}
            return cls(goals, True, others, None)
        return cls(goals, False, outputs, residuals)

    def conflict_with(self, second: "Report", row: int, id_: int) -> Conflict | None:
        """How the second report contradicts this one, if it does."""
        differing = [
            name
            for name, value in second.outputs.items()
            if self._has(name) and not is_blank(value) and value != self.outputs[name]
        ]
        has = f"row {row}: id {id_} already has"
        if self.failed != second.failed or set(differing).intersection(self.goals.objectives):
            return Conflict(f"y, {has} the value {self._value}, got {second._value}")
        known, told = self.residuals, second.residuals
        if known is not None and told is not None and (np.abs(known - told) > 0).any():
            return Conflict(f"y, {has} other residuals")
        if not differing:
            return None
        name = min(differing, key=lambda name: name not in self.goals.constrained)
        values = f"{name} = {brief(self.outputs[name])}, got {brief(second.outputs[name])}"
        if name in self.goals.constrained:
            return Conflict(f"constraints, {has} {values}")
        return Conflict(f"outputs, {has} {values}", name)

    def is_extended_by(self, second: "Report") -> bool:
        """Whether the second report gives a value to an output that has none here."""
        return any(second._has(name) and not self._has(name) for name in second.outputs)

    def is_blanked_by(self, second: "Report") -> bool:
        """Whether the second report says outright that an output with a value here has none."""
        return any(self._has(name) and not second._has(name) for name in second.outputs)

    def _has(self, name: str) -> bool:
        return not is_blank(self.outputs.get(name, math.nan))

    @property
    def _value(self) -> str:
        values = [self.outputs.get(name, math.nan) for name in self.goals.objectives]
        return "nan" if self.failed else brief(values if len(values) > 1 else values[0])


def rows_by_id(
    told: Evaluations, ids: list[int], settle: Callable[[Conflict, int], None]
) -> dict[int, int]:
    """The row of each id. Where a call has an id twice, the row with more outputs counts.

    `settle` is called with a conflict and its row. If it does not raise, the first row stands.
    """
    rows: dict[int, int] = {}
    for row, id_ in enumerate(ids):
        if rows.setdefault(id_, row) == row:
            continue
        first, second = Report.in_row(told, rows[id_]), Report.in_row(told, row)
        if conflict := first.conflict_with(second, row, id_):
            settle(conflict, row)
        elif first.is_extended_by(second):
            if second.is_extended_by(first):
                raise ValueError(f"y, row {row}: id {id_} is given twice, with different outputs")
            rows[id_] = row
    return rows
