"""Converting points between *values* and *coordinates*.

Values are what users see, with the categories themselves. Coordinates are the same as float64,
with each category's position, and are what is recorded.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.space.axes import Range
from vmo_asktell.space.dimensions import Categorical, Dimension, Integer, Real, is_number
from vmo_asktell.space.listing import Listing
from vmo_asktell.space.rounding import is_slip
from vmo_asktell.space.steps import Steps

_NUMBERS = (float, int, numbers.Real, Decimal)  # the abstract class is slow to check


class Values:
    """The values of some dimensions, and their coordinates. Methods take a row for each point.

    Args:
        bounds: by column, the least and greatest coordinate in place of the dimension's own.

    Attributes:
        former: by name, the categories that recorded points have and their dimension has lost.
            Their positions follow those of its own.
        low, high: the least and greatest coordinate of each dimension.
        middle: the middle of each dimension's own range, or of an endless one, a plain number.
        step: the distance between a dimension's coordinates, or 0 if it is real.
        categorical: whether a coordinate is a position in a list, with or without order.
        all_real: whether every value is a float.
    """

    def __init__(
        self,
        dimensions: Sequence[Dimension],
        names: list[str],
        former: Mapping[str, Sequence[Any]] | None = None,
        bounds: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        self.dimensions, self.names, self.former = dimensions, names, dict(former or {})
        self._listings: dict[int, Listing] = {}
        self._steps: dict[int, Steps] = {}
        for column, d in enumerate(dimensions):
            if isinstance(d, Categorical):
                lost = self.former.get(names[column])
                self._listings[column] = Listing([*d.categories, *lost]) if lost else d._listing
            elif d.step and (isinstance(d, Real) or d.step > 1):
                self._steps[column] = Steps.of(d.low, d.step)
        self.ranges = [self._range(column) for column in range(len(names))]
        self.middle = np.array([_middle(r) for r in self.ranges])
        for column, (low, high) in (bounds or {}).items():
            self.ranges[column] = self.ranges[column]._replace(low=low, high=high)
        self.low, self.high, self.step = np.array([r[1:4] for r in self.ranges], float).T.copy()
        self.discrete = self.step > 0
        self.categorical = np.array([r.listed for r in self.ranges])
        self._whole = np.array([not isinstance(d, Real) for d in dimensions])
        self.all_real = not self._whole.any()
        self._is_numeric = not self._listings and not any(d.when for d in dimensions)

    def position(self, column: int, value: Any) -> int | None:
        """The coordinate of exactly this category, which may be a `former` one."""
        return self._listings[column].position(value, rounded=False)

    def to_values(self, x: Matrix) -> NDArray[Any]:
        """A new array of values: float64 if every dimension is real, else dtype object."""
        if self.all_real:
            return x.copy()
        values = x.astype(object)
        # A point from before its dimension became an Integer keeps its value.
        whole = self._whole & (x == np.rint(x)) & (np.abs(x) < 2**63)
        values[whole] = x[whole].astype(np.int64)
        for column, listing in self._listings.items():
            for row in values:
                row[column] = listing.values[row[column]]
        return values

    def from_values(self, rows: Sequence[Sequence[Any]] | NDArray[Any], argument: str) -> Matrix:
        """Coordinates for rows of values. They may lie outside the space, as after rounding."""
        n_dims = len(self.names)
        numeric = isinstance(rows, np.ndarray) and rows.dtype.kind in "fiu"
        if numeric and np.shape(rows)[1:] == (n_dims,) and self._is_numeric:
            as_given: Matrix = np.asarray(rows, dtype=float) + 0.0  # a copy, without -0.0
            return as_given
        x = np.empty((len(rows), n_dims))
        for index, row in enumerate(rows):
            if len(row) != n_dims:
                raise ValueError(
                    f"{argument}, row {index}: expected {n_dims} values, one for each dimension, "
                    f"got {len(row)}"
                )
            x[index] = self._point(argument, index, row)
        return x + 0.0

    def nearest(self, x: Matrix) -> Matrix:
        """The nearest points that these dimensions allow."""
        return self.within(x)

    def within(self, x: Matrix) -> Matrix:
        """The nearest coordinates that are within the bounds and on the steps, each by itself."""
        x = np.minimum(np.maximum(x, self.low), self.high)
        stepped = [(column, steps.nearest(x[:, column])) for column, steps in self._steps.items()]
        if not self.all_real:
            x = np.where(self._whole, np.rint(x), x)
        for column, values in stepped:
            x[:, column] = values.clip(self.low[column], self.high[column])
        return x + 0.0  # and no -0.0

    def snapped(self, x: Matrix) -> Matrix:
        """`x` with each number that is off its bound or step by mere rounding put back on it."""
        nearest, x = self.nearest(x), x.copy()
        for row, column in np.argwhere(nearest != x):
            if is_slip(float(x[row, column]), float(nearest[row, column]), self.ranges[column]):
                x[row, column] = nearest[row, column]
        return x

    def check(self, x: Matrix, rows: Sequence[int], argument: str) -> None:
        """Refuse the first of these rows that is out of bounds or off the steps."""
        x = x[list(rows)]
        for row, column in np.argwhere((self.nearest(x) != x) | np.isinf(x)):
            got, d = x[row, column], self.dimensions[column]
            if isinstance(d, Categorical):
                listed = self._listings[column].values
                expected = f"one of {brief(list(d.categories))}"
                got = brief(listed[int(got)]) if got in range(len(listed)) else got
            else:
                kind = "an integer" if isinstance(d, Integer) else "a number"
                steps = f" in steps of {d.step}" if column in self._steps else ""
                expected = f"{kind} within the bounds ({d.low}, {d.high}){steps}"
            place = self._place(argument, rows[row], column)
            raise ValueError(f"{place}: expected {expected}, got {got}")

    def carried_over(self, old: "Values", x: Matrix) -> tuple[Matrix, dict[str, list[Any]]]:
        """The coordinates here of points of `old`, and the `former` categories that they need.

        NaN stands for a value that a point does not have, and stays.
        """
        x, former = x.copy(), {}
        for column in sorted(self._listings.keys() | old._listings.keys()):
            rows = ~np.isnan(x[:, column])
            distinct, which = np.unique(x[rows, column], return_inverse=True)
            values = [old._value(column, coordinate) for coordinate in distinct.tolist()]
            coordinates, lost = self._carried(column, values)
            x[rows, column] = np.array(coordinates, dtype=float)[which]
            if lost:
                former[self.names[column]] = lost
        return x, former

    def _carried(self, column: int, values: list[Any]) -> tuple[list[float], list[Any]]:
        listing = self._listings.get(column)
        if listing is None:
            for value in values:
                if not is_number(value):
                    raise ValueError(
                        f"{self.ranges[column].label} must stay a list of choices: a point on "
                        f"record has {brief(value)} there, which is not a number"
                    )
            return values, []
        positions: list[float] = []
        lost: list[Any] = []
        for value in values:
            position = listing.position(value, rounded=False)
            if position is None:
                position = len(listing.values) + len(lost)
                lost.append(value)
            positions.append(position)
        return positions, lost

    def _value(self, column: int, coordinate: float) -> Any:
        if column in self._listings:
            return self._listings[column].values[int(coordinate)]
        return int(coordinate) if self._whole[column] and coordinate.is_integer() else coordinate

    def _range(self, column: int) -> Range:
        d, label = self.dimensions[column], f"dimension {column} ({self.names[column]!r})"
        if isinstance(d, Categorical):
            return Range(label, 0.0, len(d.categories) - 1.0, 1.0, False, None, listed=True)
        high = self._steps[column].last(d.high) if column in self._steps else d.high
        log, scale = d.prior == "log-uniform", d.scale if isinstance(d, Real) else None
        return Range(label, float(d.low), float(high), float(d.step or 0), log, scale, listed=False)

    def _point(self, argument: str, row: int, values: Sequence[Any]) -> Sequence[float] | Vector:
        return [self._coordinate(argument, row, *cell) for cell in enumerate(values)]

    def _coordinate(self, argument: str, row: int, column: int, value: Any) -> float:
        if column in self._listings:
            position = self._listings[column].position(value)
            if position is None:
                raise ValueError(
                    f"{self._place(argument, row, column)}: expected one of "
                    f"{brief(list(self.dimensions[column].bounds))}, got {brief(value)}"
                )
            return position
        if not isinstance(value, _NUMBERS) and getattr(value, "shape", None) == ():
            value = value.tolist()  # one element of a tensor
        if not isinstance(value, _NUMBERS):
            raise TypeError(
                f"{self._place(argument, row, column)}: expected a number, got {brief(value)}"
            )
        try:
            return float(value)
        except OverflowError:
            return math.inf

    def _place(self, argument: str, row: int, column: int) -> str:
        return f"{argument}, row {row}, {self.ranges[column].label}"


def _middle(r: Range) -> float:
    if math.isinf(r.low) or math.isinf(r.high):
        return min(max(1.0 if r.log else 0.0, r.low), r.high)
    return math.sqrt(r.low) * math.sqrt(r.high) if r.log else r.low / 2 + r.high / 2
