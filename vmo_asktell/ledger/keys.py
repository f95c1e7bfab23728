"""Recognising points that were seen before, at eight bytes a point."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Matrix
from vmo_asktell.core.state import random_stream

_HALF = np.uint64(32)


@cache
def _multipliers(n_dims: int) -> NDArray[np.uint64]:
    return random_stream(0).bit_generator.random_raw(n_dims) | np.uint64(1)


def point_keys(x: Matrix) -> list[int]:
    """A 64-bit hash of each row. Keys are never stored in a file."""
    multipliers = _multipliers(x.shape[1])
    bits = np.ascontiguousarray(x).view(np.uint64)
    bits = (bits ^ (bits >> _HALF)) * multipliers
    keys: list[int] = ((bits ^ (bits >> _HALF)) @ multipliers).tolist()
    return keys


class KeySet:
    """A set of keys: the newest in a Python set, all others in one sorted array."""

    def __init__(self) -> None:
        self._recent: set[int] = set()
        self._sorted = np.empty(0, np.uint64)

    def __len__(self) -> int:
        return len(self._recent) + len(self._sorted)

    def among(self, keys: list[int]) -> set[int]:
        """Those of `keys` that are in the set."""
        found = self._recent.intersection(keys)
        if len(self._sorted):
            wanted = np.array(keys, np.uint64)
            nearest = self._sorted.take(self._sorted.searchsorted(wanted), mode="clip")
            found.update(wanted[nearest == wanted].tolist())
        return found

    def update(self, keys: list[int]) -> None:
        """Add keys. Merges get rarer as the set grows, so the cost of a key stays level."""
        self._recent.update(set(keys) - self.among(keys))
        if len(self._recent) > 32_768 + len(self._sorted) // 16:
            recent = np.fromiter(self._recent, np.uint64)
            self._sorted = np.sort(np.concatenate([self._sorted, recent]), kind="stable")
            self._recent = set()
