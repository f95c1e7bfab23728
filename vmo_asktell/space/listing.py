"""Finding a value in a list of any objects, in a time that does not grow with the list."""

import bisect
import math
import numbers
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from vmo_asktell.space.rounding import ROUNDING

_NAN = object()  # stands for NaN as a key, since NaN does not equal itself


class Listing:
    """Values by position, and positions by value. True, 1 and 1.0 may all be listed.

    Attributes:
        repeat: the position of the first value that is listed twice, if any.
    """

    def __init__(self, values: Iterable[Any]) -> None:
        self.values = tuple(map(_plain, values))
        self._by_type: dict[tuple[type, Any], int] = {}
        self._by_value: dict[Any, int] = {}
        self._unhashable: list[int] = []
        self.repeat: int | None = None
        for position, value in enumerate(self.values):
            try:
                first = self._by_type.setdefault((type(value), _key(value)), position)
                self._by_value.setdefault(_key(value), position)
            except TypeError:
                self._unhashable.append(position)
                first = next(i for i, other in enumerate(self.values) if _equal(other, value))
            if first != position and self.repeat is None:
                self.repeat = position
        self._numbers: list[tuple[Any, int]] = sorted(
            (value, position)
            for position, value in enumerate(self.values)
            if isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value
        )

    def position(self, value: Any, rounded: bool = True) -> int | None:
        """Where `value` is listed. A number may have been `rounded` to six digits on its way."""
        value = _plain(value)
        others: Iterable[int] = range(len(self.values))
        with suppress(TypeError):
            key = _key(value)
            found = self._by_type.get((type(value), key), self._by_value.get(key))
            if found is not None:
                return found
            others = self._unhashable
        found = next((i for i in others if _equal(self.values[i], value)), None)
        if found is not None or not (rounded and isinstance(value, float)):
            return found
        if math.isnan(value):  # pandas turns None into NaN
            return self._by_value.get(None)
        above = bisect.bisect(self._numbers, (value, 0))
        near = [
            (abs(number - value), position)
            for number, position in self._numbers[max(above - 1, 0) : above + 1]
            if abs(number) < 1e308 and math.isclose(number, value, rel_tol=ROUNDING)
        ]
        return min(near)[1] if near else None


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _key(value: Any) -> Any:
    return _NAN if isinstance(value, float) and math.isnan(value) else value


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    try:
        return bool(a == b)
    except (TypeError, ValueError):  # its comparison has no single truth value
        return False
