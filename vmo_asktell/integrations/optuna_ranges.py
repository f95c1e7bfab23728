"""Optuna's distributions as dimensions, and the values that it stores for them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from vmo_asktell.space import Categorical, Integer, Real
from vmo_asktell.space.dimensions import MAX_INTEGER

MAX_BRANCHES = 32  # An integer with more values than this is not taken to decide a branch.


def may_branch(distribution: BaseDistribution | None) -> bool:
    """Whether a parameter has few enough values to decide which others are asked for."""
    if isinstance(distribution, IntDistribution):
        return bool(0 < distribution.high - distribution.low < MAX_BRANCHES * distribution.step)
    return isinstance(distribution, CategoricalDistribution)


def stored_value(value: Any, distribution: BaseDistribution | None) -> float | None:
    """The value as Optuna stores it, or None if it is not one of the distribution's."""
    with suppress(TypeError, ValueError):
        if distribution and distribution._contains(stored := distribution.to_internal_repr(value)):
            return on_step(stored, distribution)
    return None


def narrowed_to(value: Any, distribution: BaseDistribution) -> BaseDistribution:
    """A distribution of the same kind that has just this value."""
    if isinstance(distribution, CategoricalDistribution):
        return CategoricalDistribution([value])
    return type(distribution)(value, value)


def is_constant(distribution: BaseDistribution | None) -> bool:
    """Whether a parameter has a range, and just one value in it."""
    return distribution is not None and bool(distribution.single())


def dimension_of(distribution: BaseDistribution, when: Mapping[str, list[float]] | None) -> Any:
    """A dimension of the values that Optuna stores, which for a category is its position."""
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)), when=when)
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    prior = "log-uniform" if distribution.log else "uniform"
    return kind(distribution.low, distribution.high, prior, step=distribution.step, when=when)


def is_too_fine(distribution: BaseDistribution) -> bool:
    """Whether floats cannot tell all of its steps apart, as with a 64-bit seed."""
    numbers = _as_numbers(distribution)
    return bool(
        numbers.step and max(-numbers.low, numbers.high) > MAX_INTEGER * min(numbers.step, 1)
    )


def value_at(share: float, distribution: BaseDistribution) -> float:
    """The stored value that lies this far along a range."""
    numbers = _as_numbers(distribution)
    low, high = _edges(numbers)
    value = (1 - share) * low + share * high
    return on_step(math.exp(value) if numbers.log else value, numbers)


def on_step(value: float, distribution: BaseDistribution) -> float:
    """The nearest stored value. Optuna lets an enqueued one lie a little off its step."""
    numbers = _as_numbers(distribution)
    if numbers.step:
        value = numbers.low + round((value - numbers.low) / numbers.step) * numbers.step
    inside: float = min(max(value, numbers.low), numbers.high)
    return inside


def share_of(value: float, distribution: BaseDistribution) -> float:
    """How far along a range a stored value lies."""
    numbers = _as_numbers(distribution)
    low, high = _edges(numbers)
    value = math.log(value) if numbers.log else value
    return (value - low) / (high - low) if high > low else 0.5


def _as_numbers(distribution: BaseDistribution) -> BaseDistribution:
    if isinstance(distribution, CategoricalDistribution):
        return IntDistribution(0, len(distribution.choices) - 1)
    return distribution


def _edges(numbers: BaseDistribution) -> tuple[float, float]:
    """The ends of a range on its own scale, with room for a whole step at each."""
    half = (numbers.step or 0) / 2
    low, high = numbers.low - half, numbers.high + half
    return (math.log(low), math.log(high)) if numbers.log else (low, high)
