"""Finding the points that a told one may be a rounding of, without going through them all."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.space.rounding import ROUNDING

SMALLEST = float(np.finfo(np.float32).tiny)  # rounding may make zero of anything less
_ROW = 2**32  # of the plane of cells
_AROUND = [across * _ROW + along for across in (-1, 0, 1) for along in (-1, 0, 1)]


def cells(x: Matrix, varies: Mask) -> list[int]:
    """Each point's cell in a plane, where rounding moves it to a neighbouring cell at most.

    Rounding moves a logarithm by about the same whatever the number's size, so the plane is that
    of two weighted sums of logarithms. Every dimension counts, as any one may have few values.
    """
    x, unit = np.nan_to_num(x[:, varies]), SMALLEST / ROUNDING
    angles = 2.4 * np.arange(x.shape[1]) + 1  # any that do not repeat
    weights = np.column_stack([np.sin(angles), np.cos(angles)])
    sums = (np.sign(x) * (np.log(np.abs(x) + unit) - math.log(unit))) @ weights
    sides = 1.01 * ROUNDING * np.maximum(np.abs(weights).sum(axis=0), 0.1)
    return list((np.floor(sums / sides).astype(np.int64) @ [_ROW, 1]).tolist())


class Nearby:
    """The ids of open points by their cell, and of results by their value and their cell.

    It is filled when it is consulted, so a run that never needs it does not pay for it.
    """

    def __init__(self) -> None:
        self._open: dict[int, list[int]] = defaultdict(list)
        self._finished: dict[tuple[float | None, int], list[int]] = defaultdict(list)
        self._n_rows = self._n_told = 0

    def add_points(self, x: Matrix, varies: Mask, is_open: Callable[[int], bool]) -> None:
        """Index the open points added since the last call, given the points of all ids."""
        ids = list(filter(is_open, range(self._n_rows, len(x))))
        for id_, cell in zip(ids, cells(x[ids], varies) if ids else [], strict=True):
            self._open[cell].append(id_)
        self._n_rows = len(x)

    def add_results(self, x: Matrix, varies: Mask, values: Vector, order: Indices) -> None:
        """Index the results since the last call, given all points and values and the order told."""
        ids = order[self._n_told :]
        if len(ids):
            for id_, value, cell in zip(
                ids.tolist(), values[ids].tolist(), cells(x[ids], varies), strict=True
            ):
                self._finished[_key(value), cell].append(id_)
        self._n_told = len(order)

    def open(self, cell: int, is_open: Callable[[int], bool]) -> list[int]:
        """The open ids in and beside a cell. Those that have a result by now are dropped."""
        found = []
        for each in self._open.keys() & [cell + shift for shift in _AROUND]:
            self._open[each] = list(filter(is_open, self._open[each]))
            found += self._open[each]
        return found

    def finished(self, cell: int, value: float) -> list[int]:
        """The ids with this value in and beside a cell."""
        keys = [(_key(value), cell + shift) for shift in _AROUND]
        return [id_ for key in keys for id_ in self._finished.get(key, ())]


def _key(value: float) -> float | None:
    return None if math.isnan(value) else value
