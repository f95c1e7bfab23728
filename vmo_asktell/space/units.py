"""Converting points between coordinates and the core's units.

The core's units follow the start. They leave out the dimensions that are constant, and those
that an equality works out from the others.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vmo_asktell.core.conditions import Condition, Conditions
from vmo_asktell.core.polytope import Polytope
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.region import Region
from vmo_asktell.space.axes import Axes, Range
from vmo_asktell.space.dimensions import Dimension, Ordinal
from vmo_asktell.space.points import PointValues
from vmo_asktell.space.reduction import Reduction, narrowed
from vmo_asktell.space.rounding import ARITHMETIC
from vmo_asktell.space.rules import Rules, least_terms

MAX_COUNTED = 100_000  # the most points of a finite space that are told from the invalid ones
_ONE_LEVEL = Range("", 0.0, 0.0, 1.0, False, None, listed=True)


class Units(PointValues):
    """Some dimensions with their linear constraints, as the core sees them.

    The units are worked out on first use, so points can be read and checked without them.

    Args:
        guides: the coordinates of the points that the units follow.
    """

    def __init__(
        self,
        dimensions: Sequence[Dimension],
        names: list[str],
        rules: Rules | None,
        guides: Matrix | None = None,
        former: Mapping[str, Sequence[Any]] | None = None,
        bounds: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(dimensions, names, former, bounds)
        self.rules = rules
        guides = np.empty((0, len(names))) if guides is None else guides
        self._guides = self.nearest(np.where(np.isnan(guides), self.middle, guides))
        is_given = self.present(guides) & self.present(self._guides)
        #: The guides, moved within the bounds, with NaN where they have no value.
        self.guides: Matrix = np.where(is_given, self._guides, np.nan)

    def contains(self, x: Matrix) -> Mask:
        """Whether each row is a point of the space."""
        inside: Mask = ((self.nearest(x) == x) & np.isfinite(x)).all(axis=1)
        return inside if self.rules is None else inside & self.rules.meets(x)

    def snapped(self, x: Matrix) -> Matrix:
        """`x` with each point that is out of the space by mere rounding put on its border."""
        x = super().snapped(x)
        return x if self.rules is None else self.rules.snapped(x)

    def check(self, x: Matrix, rows: Sequence[int], argument: str) -> None:
        """Refuse the first of these rows that is not a point of the space."""
        super().check(x, rows, argument)
        if self.rules is not None:
            self.rules.check(x, rows, argument)

    def mended(self, x: Matrix) -> Matrix:
        """Points of the space that are close to these coordinates."""
        near = self.within(x)  # The rules may yet change which dimensions exist.
        if self.rules is not None:
            columns = self.rules.columns
            ruled, units = near[:, columns], self._ruled_axes.slopes(near[:, columns])
            self.rules.mend(ruled, x[:, columns], units, self._anchor)
            near[:, columns] = ruled
        return self.branches.with_defaults(near)

    def blur(self, x: Matrix) -> Matrix:
        """By how much the arithmetic of the rules may shift each coordinate of these points."""
        assert self.rules is not None
        blur, ruled = np.zeros(x.shape), x[:, self.rules.columns]
        slopes = self._ruled_axes.slopes(ruled)
        blur[:, self.rules.columns] = ARITHMETIC * np.abs(ruled) + ARITHMETIC * slopes
        return np.where(self.discrete, 0, blur)

    def from_unit(self, unit: Matrix) -> Matrix:
        """Coordinates for points of the core. They lie in the space, after all rounding."""
        return self.mended(self.unmended(unit))

    def unmended(self, unit: Matrix) -> Matrix:
        """Coordinates for points of the core, heedless of steps and inequalities."""
        return self._completed(self._axes.from_unit(unit))

    def to_unit(self, x: Matrix) -> Matrix:
        """Points of the core for points of the space."""
        if not len(self._searched):
            return np.full((len(x), 1), 0.5)
        unit = self._axes.to_unit(x.take(self.free, axis=1))
        if not self.branches:
            return unit
        return np.where(self.branches.exist(x)[:, self.free], unit, self._default_units)

    @cached_property
    def conditions(self) -> Conditions:
        """The conditions as the core sees them.

        It cannot see one on a dimension that an equality works out, and takes that as met.
        """
        axis_of = {column: axis for axis, column in enumerate(self._searched.tolist())}
        found = []
        for child in filter(axis_of.__contains__, self.branches.needs):
            for parent, allowed in self.branches.allowed(child).items():
                if parent in axis_of:
                    default = float(self._default_units[axis_of[child]])
                    edges = self._edges(parent, allowed)
                    found.append(Condition(axis_of[child], axis_of[parent], edges, default))
        return Conditions(tuple(found))

    def _edges(self, column: int, levels: Vector) -> Vector:
        """The ends, in the core's units, of the interval that stands for each of these levels."""
        low, high = self._extent[:, column]
        ends = (levels[:, None] + np.array([-0.5, 0.5]) * self.step[column]).ravel()
        edges = self.axes_of(np.array([column])).to_unit(ends.clip(low, high)[:, None])[:, 0]
        return np.where(ends < low, -np.inf, np.where(ends > high, np.inf, edges))

    @cached_property
    def _default_units(self) -> Vector:
        """The core's coordinate for each dimension that does not exist: its middle level."""
        levels = self.levels
        return np.where(levels > 0, (levels // 2 + 0.5) / np.maximum(levels, 1), 0.5)

    @cached_property
    def free(self) -> Indices:
        """The dimension behind each of the core's. It needs one even if nothing can vary."""
        return self._searched if len(self._searched) else np.zeros(1, np.intp)

    @property
    def levels(self) -> Indices:
        """For each of the core's dimensions, the number of its values, or 0 if it is real."""
        return self._axes.levels

    @cached_property
    def unordered(self) -> Mask:
        """For each of the core's dimensions, whether its values have no order."""
        ordinal = np.array([isinstance(d, Ordinal) for d in self.dimensions])
        unordered: Mask = (self.categorical & ~ordinal)[self.free]
        return unordered

    @cached_property
    def region(self) -> Region:
        """The space as the core sees it."""
        axes = self._axes
        starts = self.to_unit(self._guides[self.contains(self._guides)])
        edges = axes.low, axes.high, axes.horizon_low, axes.horizon_high
        return Region(*edges, starts, axes.scale, *self._faces(), self._guides, axes.fallback_scale)

    @cached_property
    def size(self) -> float:
        """The number of points, or infinity. It is an upper limit unless `is_listed`."""
        if self._listed is not None:
            return len(self._listed)
        return math.prod(self.levels.tolist()) or math.inf

    @property
    def is_listed(self) -> bool:
        """Whether the space is finite, and `grid` can go through it."""
        is_box = self.rules is None and not self.branches
        return bool(self.levels.all()) if is_box else self._listed is not None

    def grid(self, first: int, chunk: int) -> Iterator[Matrix]:
        """Every point of a space that `is_listed`, a chunk at a time, starting anywhere."""
        size = int(self.size)
        for done in range(0, size, chunk):
            index = (first + np.arange(done, min(done + chunk, size))) % size
            if self._listed is not None:
                yield self._listed[index]
                continue
            points = np.tile(self.low, (len(index), 1))
            for column, levels in zip(self.free, self.levels, strict=True):
                index, level = np.divmod(index, levels)
                points[:, column] += level * self.step[column]
            yield self.nearest(points)

    @cached_property
    def _searched(self) -> Indices:
        varies = self.low < self.high
        varies[self.branches.impossible] = False
        if self.rules is not None:
            varies[self.rules.columns] = self._reduction.kept
        return np.flatnonzero(varies)

    @cached_property
    def _axes(self) -> Axes:
        return (
            self.axes_of(self.free) if len(self._searched) else Axes([_ONE_LEVEL], np.empty((0, 1)))
        )

    def axes_of(self, columns: Indices) -> Axes:
        """An axis for each of these dimensions, as far as the rules let it reach."""
        low, high = self._extent[:, columns]
        ranges = [
            self.ranges[column]._replace(low=least, high=most)
            for column, least, most in zip(columns, low.tolist(), high.tolist(), strict=True)
        ]
        return Axes(ranges, self.guides[:, columns].clip(low, high))

    @cached_property
    def _extent(self) -> Matrix:
        """The least and the greatest coordinates that the rules leave."""
        extent = np.array([self.low, self.high])
        if self.rules is not None:
            extent[:, self.rules.columns] = narrowed(self.rules)
        return extent

    def _completed(self, free: Matrix) -> Matrix:
        """All coordinates, given those of the core's dimensions."""
        if len(self._searched) == len(self.low):
            return free
        x = np.tile(np.where(self.low < self.high, 0, self.low), (len(free), 1))
        x[:, self._searched] = free
        if self.rules is not None:
            x[:, self.rules.columns] = self._reduction.complete(x[:, self.rules.columns])
        return x

    # These are for a space with rules.

    @cached_property
    def _ruled_axes(self) -> Axes:
        assert self.rules is not None
        return self.axes_of(self.rules.columns)

    @cached_property
    def _anchor(self) -> Vector:
        assert self.rules is not None
        valid = self._guides[self.contains(self._guides)][:, self.rules.columns]
        if not len(valid) and self.rules.anchor is None:
            raise ValueError(
                "found no point on the steps that meets linear_constraints, so the region may be "
                "empty. If it is not, give a valid point as x0"
            )
        return np.asarray(valid[0] if len(valid) else self.rules.anchor)

    @cached_property
    def _reduction(self) -> Reduction:
        assert self.rules is not None
        widths = self._ruled_axes.slopes(self._extent[1:, self.rules.columns].clip(max=1e100))[0]
        return Reduction(self.rules, self._anchor, widths)

    @cached_property
    def _places(self) -> Indices:
        """Where each of the core's dimensions is among the rules' columns, or -1."""
        assert self.rules is not None
        places = np.full(len(self.low), -1)
        places[self.rules.columns] = np.arange(len(self.rules.columns))
        return places[self.free]

    def _faces(self) -> tuple[Matrix, Vector]:
        """The normals and limits of the rules that cut into the core's box."""
        if self.rules is None:
            return np.empty((0, len(self.free))), np.empty(0)
        axes, (matrix, limits) = self._axes, self._reduction.along_axes()
        matrix = np.where(self._places >= 0, matrix[:, self._places], 0)
        normals, limits, low, high = Polytope.of(
            *axes.in_units(matrix, limits), axes.low, axes.high
        )
        cuts = -least_terms(-normals, low, high).sum(axis=1) > limits + 1e-12
        return normals[cuts], limits[cuts]

    @cached_property
    def _listed(self) -> Matrix | None:
        """Every valid point, if there are rules or conditions and they leave few enough."""
        if self.rules is None and not self.branches:
            return None
        if not 0 < self.levels.min() <= self.levels.max() <= MAX_COUNTED:
            return None
        if not len(self._searched):
            return self.from_unit(np.zeros((1, 1)))
        first, steps = self._extent[0, self.free], self.step[self.free]
        levels = [
            x + step * np.arange(n) for x, step, n in zip(first, steps, self.levels, strict=True)
        ]
        # The conditional dimensions have just one level until the others are chosen.
        by_column = dict(zip(self.free.tolist(), levels, strict=True))
        levels = [x[:1] if column in self.branches.needs else x for column, x in by_column.items()]
        if self.rules is not None:
            free = self._reduction.listed(levels, self._places, MAX_COUNTED)
        else:
            is_few = math.prod(map(len, levels)) <= MAX_COUNTED
            free = np.array(list(itertools.product(*levels))) if is_few else None
        if free is None:
            return None
        x = self.within(self._completed(free))
        x = self.within(self._completed(x[:, self.free]))
        whole = self.branches.every_point(x, by_column, MAX_COUNTED)
        if whole is None:
            return None
        x = self.nearest(whole)
        return x[self.contains(x)] if self.contains(x).any() else None
