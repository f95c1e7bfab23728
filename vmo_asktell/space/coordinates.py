"""Converting points between coordinates and the core's units.

The core's units follow the start, and leave out constant dimensions.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Indices, Mask, Matrix
from vmo_asktell.core.region import Region
from vmo_asktell.space.axes import Axes, Range
from vmo_asktell.space.dimensions import Ordinal, describe, from_description
from vmo_asktell.space.space import Space
from vmo_asktell.space.values import Values


class Coordinates(Values):
    """All the conversions of one space.

    Args:
        x0: the coordinates of the starting points.
        shaped: whether the core's units follow `x0` and the scales. If not, as in the published
            method, the unit cube is the bounds.

    Attributes:
        free: the dimension behind each of the core's.
        unordered: for each of the core's dimensions, whether it has no order.
    """

    def __init__(
        self,
        space: Space,
        x0: Matrix | None = None,
        *,
        shaped: bool = True,
        former: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        super().__init__(space.dimensions, space.dimension_names, former)
        self.space, self.shaped = space, shaped
        self._x0 = np.empty((0, len(space))) if x0 is None or not len(x0) else x0
        if not shaped:
            self._refuse_shape()
        # A space of constants still needs one dimension for the core to work in.
        varies = self.low < self.high
        self._constant = not varies.any()
        self.free = np.zeros(1, np.intp) if self._constant else np.flatnonzero(varies)
        ordinal = np.array([isinstance(d, Ordinal) for d in space])
        self.unordered = (self.categorical & ~ordinal)[self.free]

    def describe(self) -> dict[str, Any]:
        """All that `restore` needs: plain data, if the categories are."""
        return {
            "dimensions": [describe(dimension) for dimension in self.space],
            "x0": self._x0,
            "shaped": self.shaped,
            "former": {name: list(values) for name, values in self.former.items()},
        }

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """The conversions that were described, by this release or an earlier one."""
        space = Space([from_description(entry) for entry in description["dimensions"]])
        x0 = description["x0"]
        if x0.shape[1:] != (len(space),) or not np.isfinite(x0).all():
            raise ValueError("x0 does not fit the space")
        shaped = bool(description.get("shaped", False))
        return cls(space, x0, shaped=shaped, former=description.get("former"))

    def changed(self, dimensions: Any, x: Matrix, *, shaped: bool) -> tuple[Self, Matrix]:
        """The conversions for other dimensions of the same names, and `x` in their coordinates.

        Every point keeps its values, whether the new space contains it or not.
        """
        given = Space(dimensions)
        by_name = dict(zip(given.dimension_names, given, strict=True))
        if by_name.keys() != set(self.names):
            raise ValueError(
                f"dimensions must have the same names as before, {brief(self.names)}: missing "
                f"{brief([name for name in self.names if name not in by_name])}, unknown "
                f"{brief([name for name in by_name if name not in self.names])}"
            )
        space = Space([by_name[name] for name in self.names])
        new = Values(space.dimensions, self.names)
        both, former = new.carried_over(self, np.concatenate([self._x0, x]))
        x0, x = np.split(both, [len(self._x0)])
        return type(self)(space, x0, shaped=shaped, former=former), x

    def contains(self, x: Matrix) -> Mask:
        """Whether each row is a point of the space."""
        inside: Mask = ((self.nearest(x) == x) & np.isfinite(x)).all(axis=1)
        return inside

    @cached_property
    def starts(self) -> Matrix:
        """The starting points that lie in the space, which may have changed since."""
        return self._x0[self.contains(self._x0)]

    # The core's units are worked out on first use, as reading x0 must do without them.

    @property
    def levels(self) -> Indices:
        """For each of the core's dimensions, the number of its values, or 0 if it is real."""
        return self._axes.levels

    @cached_property
    def size(self) -> float:
        """The number of points within the bounds, or infinity."""
        return math.prod(self.levels.tolist()) or math.inf

    @cached_property
    def region(self) -> Region:
        """The space as the core sees it."""
        axes = self._axes
        return Region(
            axes.low,
            axes.high,
            axes.horizon_low,
            axes.horizon_high,
            self.to_unit(self._guides),
            axes.scale,
            np.empty((0, len(self.free))),
            np.empty(0),
            self._guides,
        )

    def from_unit(self, unit: Matrix) -> Matrix:
        """Coordinates for points of the core. They lie in the space, after all rounding."""
        if len(self.free) == len(self.low) and not self._constant:
            return self.nearest(self._axes.from_unit(unit))
        x = np.tile(self.low, (len(unit), 1))
        x[:, self.free] = self._axes.from_unit(unit)
        return self.nearest(x)

    def to_unit(self, x: Matrix) -> Matrix:
        """Points of the core for points of the space."""
        if self._constant:
            return np.full((len(x), 1), 0.5)
        return self._axes.to_unit(x.take(self.free, axis=1))

    @cached_property
    def _guides(self) -> Matrix:
        """The points that the core's units follow."""
        return self.nearest(self._x0 if self.shaped else self._x0[:0])

    @cached_property
    def _axes(self) -> Axes:
        one_level = Range("", 0.0, 0.0, 1.0, False, None, listed=True)
        ranges = [one_level] if self._constant else [self.ranges[column] for column in self.free]
        return Axes(ranges, self._guides[:, self.free])

    def _refuse_shape(self) -> None:
        for r in self.ranges:
            if r.scale is not None or math.isinf(r.low) or math.isinf(r.high):
                feature = "infinite bounds" if r.scale is None else "a scale"
                raise ValueError(
                    f"{r.label}: strategy 'paper' cannot take {feature}: the published method "
                    "measures all its moves by the bounds. Use strategy='adaptive'"
                )
