"""Merging what one call tells by name, in `y`, `constraints` and `outputs`, into a dict a row."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix
from vmo_asktell.inputs.named import RESIDUALS, Names
from vmo_asktell.inputs.numbers import read_number
from vmo_asktell.inputs.outputs import Outputs, first_conflict


class Records:
    """The outputs that each row has by name, and the arguments that are left to read by position.

    Attributes:
        y, constraints: the arguments by position. A result by name has its objectives in `y`, and
            None in `constraints`.
        by_row: the outputs of each row that has any.
        named: the rows whose `y` was by name.
    """

    def __init__(
        self, y: Any, constraints: Any, outputs: Any, names: Names, has_residuals: bool
    ) -> None:
        self.y, self.constraints, self._names = y, constraints, names
        self.by_row: dict[int, dict[Any, Any]] = {}
        self.named: set[int] = set()
        goals, limited = names.goals, set[int]()
        if rows := names.rows(y, "y", [RESIDUALS] if has_residuals else goals.objectives):
            self.y, self.named = rows, self._gather(rows, "y")
        if constraints is not None and (
            rows := names.rows(constraints, "constraints", goals.constrained)
        ):
            limited = self._gather(rows, "constraints")
            self.constraints = [None if row in limited else item for row, item in enumerate(rows)]
        if outputs is not None:
            self._gather(self._output_rows(outputs), "outputs")
        # What is given by position is looked for under no other spelling.
        if goals.constrained:
            self._respell(self.by_row if constraints is None else limited, goals.constrained)
        if not has_residuals:
            self._respell(self.named, goals.objectives)
        for row in self.named:
            self.y[row] = self._residuals(row) if has_residuals else self._objectives(row)

    def number(self, row: int, name: str, needed: bool = True) -> float:
        """An output that a goal uses. Unless it is `needed`, it is NaN where it is no number."""
        value = self.by_row[row].get(name)
        if isinstance(value, float):
            return value
        if needed and name not in self.by_row[row]:
            raise self._missing(row, name)
        if isinstance(value, str) and not needed:
            return math.nan
        return read_number(value, f"y, row {row}: the output {name!r}")

    def check_agreement(self, rows: Iterable[int], names: Sequence[str], table: Matrix) -> None:
        """Refuse an output that is in this table by position, and has another value by name."""
        for row in rows:
            record = self.by_row[row]
            for name, value in zip(names, table[row].tolist(), strict=True):
                if name in record and not math.isnan(value) and self.number(row, name) != value:
                    raise ValueError(
                        f"outputs, row {row}: the output {name!r} is given twice, as {value} and "
                        f"as {brief(record[name])}"
                    )

    def add(self, names: Sequence[str], table: Matrix, rows: Iterable[int]) -> None:
        """Keep by name the numbers in these rows of a table that has a row for each result."""
        for row in rows:
            pairs = zip(names, table[row].tolist(), strict=True)
            known = {name: value for name, value in pairs if not math.isnan(value)}
            self.by_row[row] = known | self.by_row.get(row, {})

    def packed(self) -> dict[int, Outputs]:
        """The checked outputs of each row that has any."""
        return {
            row: Outputs.read(record, f"{'y' if row in self.named else 'outputs'}, row {row}")
            for row, record in self.by_row.items()
            if record
        }

    def _gather(self, items: list[Any], argument: str) -> set[int]:
        """Add the items that are by name to their rows' outputs, and return those rows."""
        rows = {row for row, item in enumerate(items) if type(item) is dict}
        for row in rows:
            record, item = self.by_row.setdefault(row, items[row]), items[row]
            if record is item:
                continue
            place, twice = f"{argument}, row {row}", record.keys() & item.keys() - {RESIDUALS}
            both = (Outputs.read({n: each[n] for n in twice}, place) for each in (record, item))
            if name := first_conflict(*both):
                raise ValueError(f"{place}: the output {name!r} is given twice, with two values")
            record.update({name: value for name, value in item.items() if name not in twice})
        return rows

    def _output_rows(self, outputs: Any) -> list[Any]:
        rows = self._names.rows(outputs, "outputs", ())
        if rows is None and isinstance(outputs, list | tuple) and len(outputs) == self._names.n:
            rows = list(outputs)
        if rows is None or not all(row is None or type(row) is dict for row in rows):
            raise TypeError(
                "outputs must be a dict, a table, or a dict or None for each point, "
                f"got {brief(outputs)}"
            )
        return rows

    def _respell(self, rows: Iterable[int], wanted: Sequence[str]) -> None:
        for row in rows:
            self.by_row[row] = self._names.respelt(self.by_row[row], wanted)

    def _objectives(self, row: int) -> float | list[float]:
        values = [self.number(row, name) for name in self._names.goals.objectives]
        return values if len(values) > 1 else values[0]

    def _residuals(self, row: int) -> Any:
        if RESIDUALS not in self.by_row[row]:
            raise self._missing(row, RESIDUALS)
        return self.by_row[row].pop(RESIDUALS)

    def _missing(self, row: int, name: str) -> ValueError:
        hint = ". To optimise one of those, name it in objectives=" if name == "value" else ""
        given = brief(list(self.by_row[row]))
        return ValueError(f"y, row {row}: the output {name!r} is missing, got {given}{hint}")
