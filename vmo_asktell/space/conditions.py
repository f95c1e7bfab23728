"""Dimensions that exist only for some values of others, as their `when` says.

Coordinates hold a number for every dimension. Where one does not exist, that number is its
*default*, so points that differ only there have the same coordinates.
"""

import graphlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.space.dimensions import Categorical, Dimension, Real, is_number
from vmo_asktell.space.values import Values


class ConditionError(ValueError):
    """A fault in the `when` of the dimension with this `name`."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class Branches:
    """Which dimensions exist at a point.

    Attributes:
        needs: for each conditional dimension, the coordinates that each of its parents may have.
            Its parents' parents count as its own, and they all come earlier in this dict.
        defaults: the coordinate that each dimension has where it does not exist.
    """

    def __init__(self, values: Values) -> None:
        self._values = values
        self.needs: dict[int, dict[int, Vector]] = {}
        columns = {name: column for column, name in enumerate(values.names)}
        for child in _parents_first(values.dimensions, columns):
            needs: dict[int, Vector] = {}
            for name, wanted in (values.dimensions[child].when or {}).items():
                found = _coordinates(values, columns[name], wanted)
                own = np.unique(np.array([x for _, x in found if x is not None], float))
                inherited = self.needs.get(columns[name], {})
                for parent, allowed in [*inherited.items(), (columns[name], own)]:
                    needs[parent] = np.intersect1d(needs.get(parent, allowed), allowed)
            if needs:
                self.needs[child] = needs
        self.defaults = values.within(values.middle[None])[0] if self else values.low

    def __bool__(self) -> bool:
        return bool(self.needs)

    def exist(self, x: Matrix) -> Mask:
        """Whether each dimension exists at each point."""
        exist = np.ones(x.shape, bool)
        for child in self.needs:
            exist[:, child] = self.has(child, x)
        return exist

    def has(self, child: int, x: Matrix) -> Mask:
        """Whether one dimension exists at each point. Only its parents' coordinates are read."""
        has = np.ones(len(x), bool)
        for parent, allowed in self.needs.get(child, {}).items():
            has &= (np.rint(x[:, parent, None]) == allowed).any(axis=1)
        return has

    def with_defaults(self, x: Matrix) -> Matrix:
        """The points with the default of each dimension that does not exist."""
        return np.where(self.exist(x), x, self.defaults) if self else x

    def allowed(self, child: int) -> dict[int, Vector]:
        """The `needs` of a dimension, without the coordinates that lie outside the space."""
        low, high = self._values.low, self._values.high
        needs = self.needs.get(child, {}).items()
        return {parent: x[(low[parent] <= x) & (x <= high[parent])] for parent, x in needs}

    @property
    def impossible(self) -> list[int]:
        """The dimensions that exist nowhere in the space."""
        return [c for c in self.needs if not all(map(len, self.allowed(c).values()))]

    def every_point(self, x: Matrix, levels: Mapping[int, Vector], most: int) -> Matrix | None:
        """The points, each with every choice of the `levels` of the dimensions that exist there.

        The result is None if it would have more than `most` rows.
        """
        for child in filter(levels.__contains__, self.needs):
            has, n = self.has(child, x), len(levels[child])
            if len(x) + int(has.sum()) * (n - 1) > most:
                return None
            chosen = x[has].repeat(n, axis=0)
            chosen[:, child] = np.tile(levels[child], has.sum())
            x = np.concatenate([x[~has], chosen])
        return self.with_defaults(x)


def condition_text(dimension: Dimension) -> str:
    """A dimension's `when` in words, such as "kernel is 'poly' or 'rbf'"."""
    return " and ".join(
        f"{name} is {' or '.join(map(brief, wanted)) if type(wanted) is list else brief(wanted)}"
        for name, wanted in (dimension.when or {}).items()
    )


def check_conditions(
    dimensions: Sequence[Dimension], names: list[str], earlier: Mapping[str, Dimension]
) -> None:
    """Refuse conditions that name an unknown dimension or value, form a circle, or cannot be met.

    A change of the space may take away a value that a condition names, and so leave a dimension
    that exists nowhere. That is no fault if the `earlier` dimensions had the same condition.
    """
    if not any(dimension.when for dimension in dimensions):
        return
    values, columns = Values(dimensions, names), {name: i for i, name in enumerate(names)}

    def refuse(child: int, cause: str) -> ConditionError:
        return ConditionError(f"{values.ranges[child].label}: when {cause}", names[child])

    is_new = [
        name not in earlier or repr(earlier[name].when) != repr(dimension.when)
        for name, dimension in zip(names, dimensions, strict=True)
    ]
    for child, dimension in enumerate(dimensions):
        for name, wanted in (dimension.when or {}).items():
            if name not in columns:
                raise refuse(child, f"names {brief(name)}, which is none of {brief(names)}")
            parent = dimensions[columns[name]]
            if isinstance(parent, Real):
                raise refuse(child, f"needs a choice or an Integer, and {name!r} is a Real")
            for value, x in _coordinates(values, columns[name], wanted):
                if is_new[child] and (x is None or not _is_level(values, columns[name], x)):
                    has = brief(
                        list(parent.bounds) if values.categorical[columns[name]] else parent
                    )
                    raise refuse(child, f"asks for {name} = {brief(value)}, which is not in {has}")
    try:
        branches = Branches(values)
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        chain = ", which depends on ".join(repr(names[column]) for column in circle[1:])
        cause = f"makes a circle of conditions: {names[circle[0]]!r} depends on {chain}"
        raise refuse(circle[0], cause) from None
    for child, needs in branches.needs.items():
        for column, allowed in needs.items():
            if is_new[child] and not len(allowed):
                raise refuse(child, f"can never be met: no value of {names[column]!r} will do")


def _parents_first(dimensions: Sequence[Dimension], columns: Mapping[str, int]) -> list[int]:
    """The conditional dimensions and their parents, each after its own parents."""
    graph = {
        child: [columns[name] for name in dimension.when]
        for child, dimension in enumerate(dimensions)
        if dimension.when
    }
    return list(graphlib.TopologicalSorter(graph).static_order())


def _coordinates(values: Values, parent: int, wanted: Any) -> Iterator[tuple[Any, float | None]]:
    """Each value that a condition names, with its coordinate, or None if it can have none."""
    is_choice = isinstance(values.dimensions[parent], Categorical)
    is_many = type(wanted) is list
    if type(wanted) is tuple:
        is_many = not is_choice or values.position(parent, wanted) is None
    for value in wanted if is_many else [wanted]:
        if is_choice:
            yield value, values.position(parent, value)
        else:
            yield value, value if is_number(value) and abs(value) < math.inf else None


def _is_level(values: Values, column: int, coordinate: float) -> bool:
    if not values.low[column] <= coordinate <= values.high[column]:
        return False
    point = values.middle[None].copy()
    point[0, column] = coordinate
    return bool(values.nearest(point)[0, column] == coordinate)
