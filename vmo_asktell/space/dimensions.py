"""The kinds of dimension that a search space is made of."""

import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any, TypeAlias, TypeGuard

import attrs
import numpy as np

from vmo_asktell._checks import MAX_CATEGORIES, brief, whole_number
from vmo_asktell.space.listing import Listing

PRIORS = ("uniform", "log-uniform")
MAX_INTEGER = 2**52  # beyond it, float64 cannot hold the edges between whole numbers


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a real number, and not a bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _label(kind: str, name: object) -> str:
    if name is not None and not (isinstance(name, str) and name):
        raise TypeError(f"{kind}: name must be a non-empty string or None, got {brief(name)}")
    return kind if name is None else f"{kind} {name!r}"


def _bounds(label: str, low: Any, high: Any, prior: object) -> tuple[float, float]:
    """The bounds as they were given, or infinite for None, as in SciPy."""
    got = f"got ({brief(low)}, {brief(high)})"
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not (is_number(low) and is_number(high)):
        raise TypeError(f"{label}: bounds must be numbers, {got}")
    try:
        valid = float(low) < math.inf and float(high) > -math.inf
    except OverflowError:
        valid = False
    if not valid:
        raise ValueError(f"{label}: bounds must be finite floats, or -inf and inf, {got}")
    if low > high:
        raise ValueError(f"{label}: low must not exceed high, {got}")
    if prior not in PRIORS:
        raise ValueError(f"{label}: prior must be 'uniform' or 'log-uniform', got {brief(prior)}")
    if prior == "log-uniform" and low <= 0:
        raise ValueError(f"{label}: a log-uniform range must lie above zero, {got}")
    return low, high


def _size(label: str, argument: str, value: Any) -> float | None:
    if value is None:
        return None
    if not is_number(value):
        raise TypeError(f"{label}: {argument} must be a number, got {brief(value)}")
    if not 0 < value <= sys.float_info.max:
        raise ValueError(f"{label}: {argument} must be finite and above zero, got {brief(value)}")
    return float(value)


def _when(label: str, when: Any) -> dict[str, Any] | None:
    """A copy of the conditions, in which several values are a list. A tuple may be one category."""
    if when is None:
        return None
    if not (isinstance(when, Mapping) and all(isinstance(name, str) for name in when)):
        raise TypeError(
            f"{label}: when must be a dict by name, such as {{'kernel': 'poly'}}, got {brief(when)}"
        )
    conditions = {}
    for name, wanted in when.items():
        is_many = isinstance(wanted, list | range | Set | np.ndarray)
        values = list(Listing(islice(wanted, MAX_CATEGORIES + 1) if is_many else [wanted]).values)
        if not 1 <= len(values) <= MAX_CATEGORIES:
            raise ValueError(
                f"{label}: when must give from 1 to {MAX_CATEGORIES:,} values for {brief(name)}"
            )
        if isinstance(wanted, Set):  # Its order differs between processes.
            values.sort(key=repr)
        conditions[str.__str__(name)] = values if is_many else values[0]
    return conditions or None


class _Rebuilt:
    """Pickles and prints as the arguments of its constructor, which no release takes away."""

    __slots__ = ()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.__getstate__().items())
        return f"{type(self).__name__}({arguments})"

    def __getstate__(self) -> dict[str, Any]:
        state = attrs.asdict(self, recurse=False, filter=lambda field, _: field.repr is True)  # type: ignore[arg-type]
        if state["when"] is None:
            del state["when"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments = {name: value for name, value in state.items() if not name.startswith("_")}
        self.__init__(**arguments)  # type: ignore[misc]


@attrs.frozen(init=False, repr=False, getstate_setstate=False)
class Real(_Rebuilt):
    """A dimension of real numbers between two bounds.

    Parameters
    ----------
    low, high : float
        The bounds, both included. Either may be infinite if there is a starting point or a `scale`.
    prior : {"uniform", "log-uniform"}, default "uniform"
        "log-uniform" searches on a logarithmic scale, and needs a positive `low`.
    name : str, optional
        The name of the dimension. In a dict of dimensions, the key gives it.
    step : float, optional
        If it is given, the only values are ``low + k * step``, up to `high`.
    scale : float, optional
        The size of the first step: a change that is large enough to show in the result. By default
        it follows from the starting point, or else from the bounds.
    when : dict, optional
        A condition such as ``{"kernel": "poly"}``. The dimension exists only where each named
        choice has that value, or one of a list of values.
    base, transform, dtype
        They are accepted for scikit-optimize's sake, and have no effect.
    """

    low: float
    high: float
    prior: str
    name: str | None
    step: float | None
    scale: float | None
    when: dict[str, Any] | None = attrs.field(hash=False)

    def __init__(
        self,
        low: float,
        high: float,
        prior: str = "uniform",
        name: str | None = None,
        *,
        step: float | None = None,
        scale: float | None = None,
        when: Mapping[str, Any] | None = None,
        base: object = None,
        transform: object = None,
        dtype: object = None,
    ) -> None:
        label = _label("Real", name)
        low, high = map(float, _bounds(label, low, high, prior))
        step, scale = _size(label, "step", step), _size(label, "scale", scale)
        if step is not None and step < 4 * math.ulp(max(low, -high, 0)):
            raise ValueError(f"{label}: step {step} is too fine for floats in ({low}, {high})")
        self.__attrs_init__(low, high, prior, name, step, scale, _when(label, when))

    @property
    def bounds(self) -> tuple[float, float]:
        """(low, high)."""
        return self.low, self.high


@attrs.frozen(init=False, repr=False, getstate_setstate=False)
class Integer(_Rebuilt):
    """A dimension of whole numbers between two bounds.

    Parameters
    ----------
    low, high : int
        The bounds, both included. Either may be infinite if there is a starting point.
    prior : {"uniform", "log-uniform"}, default "uniform"
        "log-uniform" searches on a logarithmic scale, and needs a positive `low`.
    name : str, optional
        The name of the dimension. In a dict of dimensions, the key gives it.
    step : int, default 1
        The values are ``low + k * step``, up to `high`.
    when : dict, optional
        The condition under which the dimension exists, as for `Real`.
    base, transform, dtype
        They are accepted for scikit-optimize's sake, and have no effect.
    """

    low: int | float  # a float only if infinite
    high: int | float
    prior: str
    name: str | None
    step: int
    when: dict[str, Any] | None = attrs.field(hash=False)

    def __init__(
        self,
        low: float,
        high: float,
        prior: str = "uniform",
        name: str | None = None,
        *,
        step: int = 1,
        when: Mapping[str, Any] | None = None,
        base: object = None,
        transform: object = None,
        dtype: object = None,
    ) -> None:
        label = _label("Integer", name)
        bounds = _bounds(label, low, high, prior)
        if any(b != int(b) or abs(int(b)) > MAX_INTEGER for b in bounds if math.isfinite(b)):
            raise ValueError(
                f"{label}: bounds must be whole numbers within 2**52 of zero, "
                f"got ({brief(low)}, {brief(high)})"
            )
        low, high = (int(bound) if math.isfinite(bound) else float(bound) for bound in bounds)
        step = whole_number(f"{label}: step", step, 1, MAX_INTEGER)
        self.__attrs_init__(low, high, prior, name, step, _when(label, when))

    @property
    def bounds(self) -> tuple[float, float]:
        """(low, high)."""
        return self.low, self.high


@attrs.frozen(init=False, repr=False, getstate_setstate=False)
class Categorical(_Rebuilt):
    """A choice among objects that have no order, such as materials.

    Parameters
    ----------
    categories : iterable
        The objects to choose from.
    name : str, optional
        The name of the dimension. In a dict of dimensions, the key gives it.
    when : dict, optional
        The condition under which the dimension exists, as for `Real`.
    prior, transform
        They are accepted for scikit-optimize's sake, and have no effect.
    """

    categories: tuple[Any, ...]
    name: str | None
    when: dict[str, Any] | None = attrs.field(hash=False)
    _listing: Listing = attrs.field(eq=False, repr=False)

    def __init__(
        self,
        categories: Iterable[Any],
        name: str | None = None,
        *,
        when: Mapping[str, Any] | None = None,
        prior: object = None,
        transform: object = None,
    ) -> None:
        label = _label(type(self).__name__, name)
        # A set's order differs between processes, and a seeded run would differ with it.
        if isinstance(categories, str | bytes | Set | Mapping) or not np.iterable(categories):
            raise TypeError(f"{label}: categories must be a list or tuple, got {brief(categories)}")
        given = tuple(islice(categories, MAX_CATEGORIES + 1))
        if not given:
            raise ValueError(f"{label}: categories must not be empty")
        if len(given) > MAX_CATEGORIES:
            raise ValueError(
                f"{label}: categories must be at most {MAX_CATEGORIES:,}, got more. "
                "For a range of whole numbers, use Integer"
            )
        listing = Listing(given)
        if listing.repeat is not None:
            raise ValueError(f"{label}: category {brief(given[listing.repeat])} is listed twice")
        self.__attrs_init__(listing.values, name, _when(label, when), listing)

    @property
    def bounds(self) -> tuple[Any, ...]:
        """The categories."""
        return self.categories

    def _position(self, value: Any) -> int | None:
        """Where `value` is listed. A number may have been rounded to six digits on its way."""
        return self._listing.position(value)


class Ordinal(Categorical):
    """A choice among objects whose neighbours in the list are alike, such as standard sizes.

    Parameters
    ----------
    values : iterable
        The objects to choose from, in order.
    name : str, optional
        The name of the dimension. In a dict of dimensions, the key gives it.
    when : dict, optional
        The condition under which the dimension exists, as for `Real`.
    """

    __slots__ = ()

    def __init__(
        self,
        values: Iterable[Any],
        name: str | None = None,
        *,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(values, name, when=when)

    @property
    def values(self) -> tuple[Any, ...]:
        """The choices, in order."""
        return self.categories

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {"values": state.pop("categories")} | state


Dimension: TypeAlias = Real | Integer | Categorical
_KINDS: dict[str, Any] = {
    "real": Real,
    "integer": Integer,
    "ordinal": Ordinal,
    "categorical": Categorical,
}


def describe(dimension: Dimension) -> dict[str, Any]:
    """A dimension's "kind" and the arguments that make it: plain data, if its categories are."""
    arguments = dimension.__getstate__()
    for key in arguments.keys() & {"name", "prior"}:
        if arguments[key] is not None:
            arguments[key] = str.__str__(arguments[key])  # without its subclass
    return {
        "kind": next(k for k, kind in _KINDS.items() if isinstance(dimension, kind))
    } | arguments


def from_description(description: Any) -> Dimension:
    """The dimension that `describe` gave this for, or that a study file of format 1 lists so."""
    match description:
        case {"kind": str(kind)} if kind in _KINDS:
            arguments = {key: value for key, value in description.items() if key != "kind"}
            dimension: Dimension = _KINDS[kind](**arguments)
            return dimension
        case ["real" | "integer" as kind, name, low, high, prior]:
            return (Real if kind == "real" else Integer)(low, high, prior, name)
        case ["categorical", name, categories]:
            return Categorical(categories, name)
    raise ValueError(f"unknown dimension {brief(description)}")
