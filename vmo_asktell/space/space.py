"""The search space, as users see it."""

import inspect
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from itertools import compress
from typing import Any, TypeVar

import attrs
import numpy as np

from vmo_asktell._checks import ask_size, brief, read_seed
from vmo_asktell.space.conditions import check_conditions
from vmo_asktell.space.dimensions import Categorical, Dimension
from vmo_asktell.space.display import space_html, space_text
from vmo_asktell.space.labels import ABSENT, in_order
from vmo_asktell.space.linear import as_texts
from vmo_asktell.space.rules import Rules
from vmo_asktell.space.shorthand import read_dimensions
from vmo_asktell.space.units import Units

T = TypeVar("T")
MAX_DRAWS = 10_000  # for each point of `rvs`


@attrs.frozen(init=False, repr=False, getstate_setstate=False)
class Space:
    """A search space: a sequence of dimensions, with any rules between them.

    An optimiser makes a space from a dict or a list by itself, so you need this class only to work
    with a space directly. ``point in space`` says whether a point lies in it, and ``space[name]``
    or ``space[i]`` gives the pair ``(position, dimension)``.

    Parameters
    ----------
    dimensions : dict, list or Space
        Dimensions or shorthands for them, in a list or by name. An array of shape (n, 2) or a
        ``scipy.optimize.Bounds`` gives real dimensions. A space brings its own constraints along,
        and any `linear_constraints` are added to those.
    constraint : callable, optional
        A test of a point, which an optimiser takes as its ``space_constraint``.
    linear_constraints : list of str, or scipy.optimize.LinearConstraint, optional
        Rules that every point meets, such as ``"a + b <= 1"``.
    """

    dimensions: tuple[Dimension, ...]
    constraint: Callable[[Any], object] | None
    linear_constraints: tuple[str, ...]
    _rules: Rules | None = attrs.field(eq=False)

    def __init__(
        self,
        dimensions: Any,
        constraint: Callable[[Any], object] | None = None,
        *,
        linear_constraints: Any = None,
    ) -> None:
        self._fill(dimensions, constraint, linear_constraints, {})

    @classmethod
    def _following(
        cls,
        earlier: "Space | None",
        dimensions: Any,
        constraint: Callable[[Any], object] | None = None,
        linear_constraints: Any = None,
    ) -> "Space":
        """A space that may keep an earlier one's conditions on values which it no longer has.

        With None as `earlier`, the dimensions are those of a stored space, so any may be such.
        """
        self = cls.__new__(cls)
        known = (
            None if earlier is None else dict(zip(earlier.dimension_names, earlier, strict=True))
        )
        self._fill(dimensions, constraint, linear_constraints, known)
        return self

    def _fill(
        self,
        dimensions: Any,
        constraint: Callable[[Any], object] | None,
        linear_constraints: Any,
        earlier: dict[str, Dimension] | None,
    ) -> None:
        read = read_dimensions(dimensions)
        names = _names(read)
        if not isinstance(dimensions, Space):
            earlier = dict(zip(names, read, strict=True)) if earlier is None else earlier
            check_conditions(read, names, earlier)
        if constraint is None and hasattr(dimensions, "dimensions"):  # ours or scikit-optimize's
            constraint = getattr(dimensions, "constraint", None)
        if constraint is not None and not callable(constraint):
            raise TypeError(f"constraint must be a function, got {brief(constraint)}")
        texts: tuple[str, ...] = ()
        rules = None
        if isinstance(dimensions, Space):
            texts, rules = dimensions.linear_constraints, dimensions._rules
        given = () if linear_constraints is None else as_texts(linear_constraints, names)
        if added := tuple(text for text in given if text not in texts):
            texts += added
            rules = Rules(texts, read, names)
        self.__attrs_init__(read, constraint, texts, rules)

    @property
    def n_dims(self) -> int:
        """The number of dimensions, constant ones included."""
        return len(self.dimensions)

    @property
    def dimension_names(self) -> list[str]:
        """The name of each dimension: x0, x1 and so on where none was given."""
        return _default_names(self.dimensions)

    @property
    def bounds(self) -> list[tuple[Any, ...]]:
        """(low, high), or the categories, of each dimension."""
        return [d.bounds for d in self.dimensions]

    def distance(self, point_a: Sequence[Any], point_b: Sequence[Any]) -> float:
        """Measure the distance between two points as scikit-optimize does, for its stoppers.

        Parameters
        ----------
        point_a, point_b : list
            The points, in the order of the space.

        Returns
        -------
        float
            The sum of the absolute differences, with 1 for each category that differs. A dimension
            that does not exist at one of the points adds nothing.
        """
        point_a = in_order(point_a, self.dimension_names, "point_a", self._optional)
        point_b = in_order(point_b, self.dimension_names, "point_b", self._optional)
        for name, point in (("point_a", point_a), ("point_b", point_b)):
            if len(point) != len(self):
                raise ValueError(f"{name} must have {len(self)} values, got {len(point)}")
        return float(
            sum(
                d._position(a) != d._position(b) if isinstance(d, Categorical) else abs(a - b)
                for d, a, b in zip(self, point_a, point_b, strict=True)
                if not (d.when and any(value is None or value is ABSENT for value in (a, b)))
            )
        )

    def rvs(self, n_samples: int = 1, random_state: Any = None) -> list[list[Any]]:
        """Draw random points of the space, which meet its constraints.

        Parameters
        ----------
        n_samples : int, default 1
            The number of points.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            The seed.

        Returns
        -------
        list of list
        """
        n = ask_size("n_samples", n_samples, len(self))
        rng, units = np.random.default_rng(read_seed(random_state)), self._units()
        points: list[list[Any]] = []
        for _ in range(MAX_DRAWS):
            drawn = units.to_values(units.from_unit(units.region.random(n, rng))).tolist()
            points += filter(self.constraint, drawn)
            if len(points) >= n:
                return points[:n]
        raise ValueError(f"constraint rejects nearly all of {MAX_DRAWS * n:,} random points")

    def __contains__(self, point: Any) -> bool:
        """Whether it is a point of the space, to rounding, or else one of its dimensions."""
        if isinstance(point, Dimension):
            return point in self.dimensions
        units = self._units()
        try:
            values = in_order(point, units.names, "point", units.optional)
            x = units.snapped(units.from_values([values], "point"))
        except (TypeError, ValueError):
            return False
        if not units.contains(x)[0]:
            return False
        return self.constraint is None or bool(self.constraint(units.to_values(x)[0].tolist()))

    def __getitem__(self, key: Any) -> Any:
        """As in scikit-optimize: (position, dimension) for a position or a name, or a list of
        those for a list. But a key that names no dimension is an error.
        """
        if isinstance(key, list | tuple):
            return [self[each] for each in key]
        if not isinstance(key, str):
            position = range(len(self))[operator.index(key)]
        elif key in self.dimension_names:
            position = self.dimension_names.index(key)
        else:
            raise KeyError(f"no dimension is called {key!r}: {brief(self.dimension_names)}")
        return position, self.dimensions[position]

    def __len__(self) -> int:
        return len(self.dimensions)

    def __iter__(self) -> Iterator[Dimension]:
        return iter(self.dimensions)

    def __repr__(self) -> str:
        return space_text(self.dimension_names, self.dimensions, self.linear_constraints)

    def _repr_html_(self) -> str:
        return space_html(self.dimension_names, self.dimensions, self.linear_constraints)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False, filter=attrs.filters.exclude("_rules"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fill(
            state["dimensions"], state.get("constraint"), state.get("linear_constraints"), None
        )

    @property
    def _optional(self) -> set[str]:
        """The names of the dimensions that have a condition."""
        return {name for name, d in zip(self.dimension_names, self, strict=True) if d.when}

    def _units(self) -> Units:
        return Units(self.dimensions, self.dimension_names, self._rules)


def _default_names(dimensions: Sequence[Dimension]) -> list[str]:
    return [d.name or f"x{index}" for index, d in enumerate(dimensions)]


def _names(dimensions: Sequence[Dimension]) -> list[str]:
    names = _default_names(dimensions)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        places = [index for index, other in enumerate(names) if other == name]
        raise ValueError(f"dimensions {places[0]} and {places[1]} have the duplicate name {name!r}")
    return names


def use_named_args(dimensions: Any) -> Callable[[Callable[..., T]], Callable[[Sequence[Any]], T]]:
    """Decorate a function of named arguments so that it takes one point instead.

    A dimension that does not exist at the point is left out. Where the function has no default for
    that argument, it gets None.

    Parameters
    ----------
    dimensions : dict, list or Space
        The space, whose names are those of the function's arguments.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> @use_named_args({"width": (0.0, 5.0), "height": (0.0, 5.0)})
    ... def area(width, height):
    ...     return width * height
    >>> area([2.0, 3.0])
    6.0
    """
    space = Space(dimensions)
    for index, dimension in enumerate(space):
        if dimension.name is None:
            raise ValueError(f"use_named_args needs names, and dimension {index} has none")
    names, optional = space.dimension_names, space._optional
    units = space._units() if optional else None

    def decorate(func: Callable[..., T]) -> Callable[[Sequence[Any]], T]:
        required = {}
        with suppress(TypeError, ValueError):  # Some built-in functions have no signature.
            arguments = inspect.signature(func).parameters.values()
            required = {
                a.name: None for a in arguments if a.name in optional and a.default is a.empty
            }

        @wraps(func)
        def with_point(x: Sequence[Any]) -> T:
            x = in_order(x, names, "x", optional)
            if len(x) != len(names):
                raise ValueError(f"x must have {len(names)} values, got {len(x)}")
            params = dict(zip(names, x, strict=True))
            if units is not None:
                exist = units.branches.exist(units.from_values([x], "x"))[0]
                params = required | dict(compress(params.items(), exist))
            return func(**params)

        return with_point

    return decorate
