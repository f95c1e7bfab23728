"""The search space, as users see it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, TypeVar

import attrs

from vmo_asktell.space.dimensions import Categorical, Dimension
from vmo_asktell.space.display import space_html, space_text
from vmo_asktell.space.shorthand import read_dimensions

T = TypeVar("T")


@attrs.frozen(init=False, repr=False)
class Space:
    """A sequence of dimensions, from a list of dimensions and shorthands, or a dict by name."""

    dimensions: tuple[Dimension, ...]

    def __init__(self, dimensions: Any) -> None:
        self.__attrs_init__(read_dimensions(dimensions))
        names = self.dimension_names
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            places = [index for index, other in enumerate(names) if other == name]
            raise ValueError(
                f"dimensions {places[0]} and {places[1]} have the duplicate name {name!r}"
            )

    @property
    def n_dims(self) -> int:
        """The number of dimensions, constant ones included."""
        return len(self.dimensions)

    @property
    def dimension_names(self) -> list[str]:
        """The name of each dimension: x0, x1 and so on where none was given."""
        return [d.name or f"x{index}" for index, d in enumerate(self.dimensions)]

    @property
    def bounds(self) -> list[tuple[Any, ...]]:
        """(low, high), or the categories, of each dimension."""
        return [d.bounds for d in self.dimensions]

    def distance(self, point_a: Sequence[Any], point_b: Sequence[Any]) -> float:
        """As in scikit-optimize: the sum of the absolute differences, with 1 for each category
        that differs. Its `DeltaXStopper` calls this.
        """
        for name, point in (("point_a", point_a), ("point_b", point_b)):
            if len(point) != len(self):
                raise ValueError(f"{name} must have {len(self)} values, got {len(point)}")
        return float(
            sum(
                d._position(a) != d._position(b) if isinstance(d, Categorical) else abs(a - b)
                for d, a, b in zip(self, point_a, point_b, strict=True)
            )
        )

    def __len__(self) -> int:
        return len(self.dimensions)

    def __iter__(self) -> Iterator[Dimension]:
        return iter(self.dimensions)

    def __repr__(self) -> str:
        return space_text(self.dimension_names, self.dimensions)

    def _repr_html_(self) -> str:
        return space_html(self.dimension_names, self.dimensions)


def use_named_args(dimensions: Any) -> Callable[[Callable[..., T]], Callable[[Sequence[Any]], T]]:
    """Decorate a function of named arguments so that it takes one point instead."""
    space = Space(dimensions)
    for index, dimension in enumerate(space):
        if dimension.name is None:
            raise ValueError(f"use_named_args needs names, and dimension {index} has none")
    names = space.dimension_names

    def decorate(func: Callable[..., T]) -> Callable[[Sequence[Any]], T]:
        @wraps(func)
        def with_point(x: Sequence[Any]) -> T:
            if len(x) != len(names):
                raise ValueError(f"x must have {len(names)} values, got {len(x)}")
            return func(**dict(zip(names, x, strict=True)))

        return with_point

    return decorate
