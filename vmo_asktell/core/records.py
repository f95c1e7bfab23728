"""The base of the core's records: frozen, with read-only arrays, compared by value."""

from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only array in C order, so that a restored state computes the same bits."""
    if array.flags.writeable:
        array = array.copy()
        array.setflags(write=False)
    return array


def sealed(array: NDArray[Any]) -> NDArray[Any]:
    """A new array that nobody else holds, made read-only in place to spare `read_only` a copy."""
    array.setflags(write=False)
    return array


@attrs.frozen(eq=False)
class Record:
    """Gives subclasses equality that understands arrays, and copies that stay read-only."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(
            np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else a == b
            for a, b in zip(self._values(), other._values(), strict=True)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle and deepcopy drop the read-only flag; the constructor sets it again.
        return type(self), self._values()

    def _values(self) -> tuple[Any, ...]:
        return attrs.astuple(self, recurse=False)
