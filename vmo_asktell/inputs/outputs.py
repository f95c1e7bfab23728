"""The named outputs of one evaluation, in the compact form in which a study keeps them."""

import datetime
import math
import numbers
import os
import struct
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.inputs.numbers import read_number, untensored

MAX_OUTPUTS = 1000  # The most different names that the results of one study may have.
MAX_NAME = 200  # The most characters in a name.
MAX_TEXT = 10_000  # The most characters in one text.

Output: TypeAlias = float | int | bool | str

_LARGEST = 10**308  # A larger integer is kept as an infinite float.
_FLOATS = frozenset({float, np.float64, np.float32})
_KEPT_AS_TEXT = (datetime.date, datetime.time, datetime.timedelta, os.PathLike)


class Outputs(NamedTuple):
    """Numbers and texts by name. A float takes eight bytes, as results share their tuple of names.

    Attributes:
        numbers: a little-endian float64 for each name, which is NaN for a text.
        others: by name, the exact value of each text, integer and Boolean.
    """

    names: tuple[str, ...]
    numbers: bytes
    others: dict[str, Output]

    @classmethod
    def of(cls, record: Mapping[str, Output]) -> Self:
        """Pack outputs that are known to be valid."""
        others: dict[str, Output] = {
            name: value for name, value in record.items() if not isinstance(value, float)
        }
        return cls(shared(tuple(record)), _packed(map(as_number, record.values())), others)

    @classmethod
    def read(cls, record: Mapping[Any, Any], place: str) -> Self:
        """Check and pack a user's outputs. None, which says that there is no value, becomes NaN."""
        try:
            names = _checked_names(tuple(record))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        values, others = list(record.values()), dict[str, Output]()
        kinds = list(map(type, values))
        if kinds.count(float) < len(kinds):  # floats need no look of their own
            for index, kind in enumerate(kinds):
                if kind in _FLOATS:
                    continue
                name, value = names[index], values[index]
                if kind is int and -_LARGEST < value < _LARGEST:
                    others[name] = value
                elif kind is str and len(value) <= MAX_TEXT:
                    others[name], values[index] = value, math.nan
                else:
                    value = _read_output(value, place, name)
                    values[index] = as_number(value)
                    if type(value) is not float:
                        others[name] = value
        return cls(names, _packed(values), others)

    def as_dict(self) -> dict[str, Output]:
        """A new dict of the outputs, in the order in which they were told."""
        floats = struct.unpack(f"<{len(self.names)}d", self.numbers)
        return dict(zip(self.names, floats, strict=True)) | self.others


def as_number(output: Output) -> float:
    """An output as a float, which is NaN for a text."""
    return math.nan if isinstance(output, str) else float(output)


def is_blank(output: Output) -> bool:
    """Whether an output has no value."""
    return output != output


def first_conflict(first: Outputs | None, second: Outputs | None) -> str | None:
    """The name of an output to which the two give different values, if there is one."""
    if first is None or second is None or first == second:
        return None
    known = first.as_dict()
    for name, value in second.as_dict().items():
        other = known.get(name, value)
        if value != other and not (is_blank(value) or is_blank(other)):
            return name
    return None


@lru_cache(maxsize=256)
def shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for all the results that have these names."""
    return tuple(map(str.__str__, names))


@lru_cache(maxsize=256)
def _checked_names(names: tuple[Any, ...]) -> tuple[str, ...]:
    if len(names) > MAX_OUTPUTS:
        raise ValueError(f"a study may have at most {MAX_OUTPUTS:,} outputs, got {len(names):,}")
    for name in names:
        if not isinstance(name, str) or not name.strip() or len(name) > MAX_NAME:
            raise ValueError(
                f"the name of an output must be a text of 1 to {MAX_NAME} characters, "
                f"got {brief(name)}"
            )
    return shared(names)


def _packed(numbers: Iterable[float]) -> bytes:
    listed = tuple(numbers)
    return struct.pack(f"<{len(listed)}d", *listed)


def _read_output(given: Any, place: str, name: str) -> Output:
    value = given if type(given) is bool else _unwrapped(given)
    if isinstance(value, str):
        if len(value) > MAX_TEXT:
            raise ValueError(
                f"{place}: the output {name!r} has {len(value):,} characters, and a text may have "
                f"at most {MAX_TEXT:,}"
            )
        return str.__str__(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, int) and abs(value) < _LARGEST:
        return int(value)
    if value is None or isinstance(value, numbers.Real | Decimal):
        return read_number(value, place)
    raise TypeError(
        f"{place}: the output {name!r} must be one number or a text, got {brief(given)}"
    )


def _unwrapped(value: Any) -> Any:
    """The Python number or text within an array, a tensor or a list of one. A date is a text."""
    value = untensored(value)
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        if np.ma.is_masked(value):
            return None
        return str(value.ravel()[0]) if value.dtype.kind in "mM" else _unwrapped(value.item())
    if isinstance(value, list | tuple) and len(value) == 1:
        return _unwrapped(value[0])
    if type(value).__name__ in ("NAType", "NaTType"):  # these are pandas' missing values
        return None
    return str(value) if isinstance(value, _KEPT_AS_TEXT) else value
