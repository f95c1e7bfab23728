"""The conversions of one search, which a study keeps, and carries over into a changed space."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix
from vmo_asktell.space.dimensions import describe, from_description
from vmo_asktell.space.listing import Listing
from vmo_asktell.space.points import PointValues
from vmo_asktell.space.space import Space
from vmo_asktell.space.units import Units
from vmo_asktell.space.values import Values

DWARFING = 1000  # times the largest value on record: such a bound does not say where to search


class Coordinates(Units):
    """All the conversions of one space.

    Args:
        x0: the coordinates of the starting points.
        shaped: whether the core's units follow `x0` and the scales. If not, as in the published
            method, the unit cube is the bounds.
    """

    def __init__(
        self,
        space: Space,
        x0: Matrix | None = None,
        *,
        shaped: bool = True,
        former: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.space, self.shaped = space, shaped
        self._x0 = np.empty((0, len(space))) if x0 is None or not len(x0) else x0
        guides = self._x0 if shaped else None
        super().__init__(space.dimensions, space.dimension_names, space._rules, guides, former)
        if not shaped:
            self._refuse_shape()

    def describe(self) -> dict[str, Any]:
        """All that `restore` needs: plain data, if the categories are."""
        return {
            "dimensions": [describe(dimension) for dimension in self.space],
            "linear_constraints": list(self.space.linear_constraints),
            "x0": self._x0,
            "shaped": self.shaped,
            "former": {name: list(values) for name, values in self.former.items()},
        }

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """The conversions that were described, by this release or an earlier one."""
        dimensions = [from_description(entry) for entry in description["dimensions"]]
        space = Space._following(None, dimensions, None, description.get("linear_constraints"))
        x0 = description["x0"]
        if x0.shape[1:] != (len(space),) or np.isinf(x0).any():
            raise ValueError("x0 does not fit the space")
        shaped = bool(description.get("shaped", False))
        return cls(space, x0, shaped=shaped, former=description.get("former"))

    def changed(
        self,
        dimensions: Any,
        x: Matrix,
        *,
        shaped: bool,
        keep_rules: bool = True,
        guides: Sequence[int] = (),
    ) -> tuple[Self, Matrix]:
        """The conversions for other dimensions of the same names, and `x` in their coordinates.

        Every point keeps its values, whether the new space contains it or not. Only the value of a
        dimension that no longer exists there is dropped.

        Args:
            keep_rules: whether the linear constraints stay, if `dimensions` has none of its own.
            guides: the rows of `x` that stand in for a missing `x0`, if a new range dwarfs them.
        """
        given = Space(dimensions)
        by_name = dict(zip(given.dimension_names, given, strict=True))
        if by_name.keys() != set(self.names):
            raise ValueError(
                f"dimensions must have the same names as before, {brief(self.names)}: missing "
                f"{brief([name for name in self.names if name not in by_name])}, unknown "
                f"{brief([name for name in by_name if name not in self.names])}"
            )
        rules = self.space.linear_constraints if keep_rules else ()
        space = Space._following(
            given,
            [by_name[name] for name in self.names],
            given.constraint or self.space.constraint,
            linear_constraints=given.linear_constraints or rules,
        )
        new = Values(space.dimensions, self.names)
        both = np.concatenate([self._x0, x])
        both, former = new.carried_over(self, np.where(self.present(both), both, np.nan))
        both = PointValues(space.dimensions, self.names, former).branches.with_defaults(both)
        x0, x = np.split(both, [len(self._x0)])
        if shaped and len(guides) and not len(x0):
            sizes = np.abs(np.nan_to_num(x)).max(axis=0)
            dwarfs = np.maximum(-new.low, new.high) / DWARFING > np.where(sizes > 0, sizes, 1)
            has_grown = (new.low < self.low) | (new.high > self.high)
            # A log scale is made for a range of many decades, unless that has no end.
            is_measured = np.array([r.log for r in new.ranges]) & np.isfinite(new.high)
            if (dwarfs & has_grown & ~is_measured).any():
                x0 = x[list(dict.fromkeys(guides))]
        return type(self)(space, x0, shaped=shaped, former=former), x

    def with_categories_of(self, rows: Iterable[Sequence[Any]]) -> Self:
        """The same conversions, with the unknown categories of these points among the `former`."""
        unknown: dict[int, list[Any]] = {column: [] for column in self._listings}
        for row in rows:
            for column in unknown if len(row) == len(self.names) else ():
                try:
                    self._coordinate("x", 0, column, row[column])
                except ValueError:
                    if column in self.branches.needs and self._is_blank(column, row[column]):
                        continue
                    unknown[column].append(row[column])
        former = dict(self.former)
        for column, values in unknown.items():
            listing = Listing(values)
            distinct = [v for i, v in enumerate(listing.values) if listing.position(v) == i]
            if distinct:
                former[self.names[column]] = [*former.get(self.names[column], ()), *distinct]
        return type(self)(self.space, self._x0, shaped=self.shaped, former=former)

    @cached_property
    def starts(self) -> Matrix:
        """The starting points that lie in the space, which may have changed since."""
        return self._x0[self.contains(self._x0)]

    def _refuse_shape(self) -> None:
        if self.branches:
            raise ValueError(
                "strategy 'paper' cannot take dimensions with a condition, when=: the published "
                "method moves every node in every dimension. Use strategy='adaptive'"
            )
        if self.rules is not None:
            raise ValueError(
                "strategy 'paper' cannot take linear_constraints: the published method searches a "
                "box. Use strategy='adaptive'"
            )
        for r in self.ranges:
            if r.scale is not None or math.isinf(r.low) or math.isinf(r.high):
                feature = "infinite bounds" if r.scale is None else "a scale"
                raise ValueError(
                    f"{r.label}: strategy 'paper' cannot take {feature}: the published method "
                    "measures all its moves by the bounds. Use strategy='adaptive'"
                )
