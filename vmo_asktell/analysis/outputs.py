"""The outputs of all results as columns, in the order told."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.outputs import Outputs


class OutputTable:
    """Results that have the same names form one block of numbers, so a column is quick to take.

    Attributes:
        names: the goals' outputs that the user has named, and then the others as they first came.
    """

    def __init__(
        self,
        goals: Goals,
        objectives: Matrix,
        constraints: Matrix,
        order: Indices,
        told: Mapping[int, Outputs],
    ) -> None:
        self._n = len(order)
        pairs = zip(goals.limits, constraints.T, strict=True)
        self._of_goals = dict(zip(goals.objectives, objectives.T, strict=True))
        self._of_goals |= {limit.output: column for limit, column in pairs if limit.is_bare}
        groups: dict[tuple[str, ...], list[tuple[int, Outputs]]] = defaultdict(list)
        self._exact: dict[str, dict[int, Any]] = defaultdict(dict)
        for row, id_ in enumerate(order.tolist() if told else ()):
            if (outputs := told.get(id_)) is not None:
                groups[outputs.names].append((row, outputs))
                for name, value in outputs.others.items():
                    self._exact[name][row] = value
        self._blocks: dict[str, list[tuple[Indices, Vector]]] = defaultdict(list)
        for names, members in groups.items():
            rows = np.array([row for row, _ in members], np.intp)
            numbers = np.frombuffer(b"".join(outputs.numbers for _, outputs in members), "<f8")
            for name, column in zip(names, numbers.reshape(len(rows), -1).T, strict=True):
                self._blocks[name].append((rows, column))
        every = dict.fromkeys([*goals.needed, *self._blocks])
        self.names = [name for name in every if name not in goals.unnamed]

    def numbers(self, name: str) -> Vector:
        """An output's number in each result, with NaN where it has none or is a text."""
        if name not in self._of_goals and name not in self.names:
            raise KeyError(name)
        column = np.array(self._of_goals.get(name, np.full(self._n, np.nan)))
        for rows, numbers in self._blocks.get(name, ()):
            column[rows] = numbers
        return column

    def cells(self, name: str) -> NDArray[Any]:
        """An output in each result: floats with NaN, or else objects with None, for a blank."""
        numbers = self.numbers(name)
        if name not in self._exact:
            return numbers
        cells = numbers.astype(object)
        cells[np.isnan(numbers)] = None
        for row, value in self._exact[name].items():
            cells[row] = value
        return cells
