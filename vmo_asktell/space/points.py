"""Converting whole points, in which some dimensions may not exist."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.space.conditions import Branches, condition_text
from vmo_asktell.space.dimensions import Dimension
from vmo_asktell.space.labels import ABSENT
from vmo_asktell.space.values import Values


class PointValues(Values):
    """The `Values` of all the dimensions of a space, with their conditions.

    A dimension that does not exist has the value None, and its default as its coordinate. NaN is
    the coordinate of one that has come to exist, by a change of the space, at a point on record.
    Such a point has no value there either, and lies outside the space.

    Attributes:
        optional: the names of the dimensions that have a condition.
    """

    def __init__(
        self,
        dimensions: Sequence[Dimension],
        names: list[str],
        former: Mapping[str, Sequence[Any]] | None = None,
        bounds: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(dimensions, names, former, bounds)
        self.branches = Branches(self)
        self.optional = frozenset(names[column] for column in self.branches.needs)

    def present(self, x: Matrix) -> Mask:
        """Whether each point has a value in each dimension."""
        return self.branches.exist(x) & ~np.isnan(x)

    def to_values(self, x: Matrix) -> NDArray[Any]:
        """A new array of values, with None for each that is not `present`."""
        if not (self.branches or np.isnan(x).any()):
            return super().to_values(x)
        present = self.present(x)
        values = super().to_values(np.where(present, x, 0)).astype(object)
        values[~present] = None
        return values

    def to_params(self, x: Matrix) -> list[dict[str, Any]]:
        """For each point, a dict by name of the values that are `present`."""
        rows, present = self.to_values(x).tolist(), self.present(x)
        params = [dict(zip(self.names, row, strict=True)) for row in rows]
        for row, column in np.argwhere(~present).tolist():
            del params[row][self.names[column]]
        return params

    def nearest(self, x: Matrix) -> Matrix:
        """The nearest coordinates within the bounds and on the steps, with their defaults."""
        return self.branches.with_defaults(self.within(x))

    def snapped(self, x: Matrix) -> Matrix:
        """`x` with each number that is off its bound or step by mere rounding put back on it."""
        return self.branches.with_defaults(super().snapped(x))

    def _point(self, argument: str, row: int, values: Sequence[Any]) -> Sequence[float] | Vector:
        """One point's coordinates. Its value for a dimension that does not exist is not read."""
        if not self.branches:
            return super()._point(argument, row, values)
        x: Vector = self.branches.defaults.copy()
        needs = self.branches.needs
        for column in [*(column for column in range(len(x)) if column not in needs), *needs]:
            if column in needs and not self.branches.has(column, x[None])[0]:
                continue
            if column in needs and self._is_blank(column, values[column]):
                raise ValueError(
                    f"{self._place(argument, row, column)}: expected a value, since "
                    f"{condition_text(self.dimensions[column])}, got none"
                )
            x[column] = self._coordinate(argument, row, column, values[column])
        return x

    def _is_blank(self, column: int, value: Any) -> bool:
        """Whether a cell is empty. None and NaN are not, where they stand for a category."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return column not in self._listings or self._listings[column].position(value) is None
        return value is ABSENT
