"""The initial design after a change of the space: the best point so far, moved to new values.

The results on record all lie in the old space, so a search that went by them alone might never try
a new category or the new part of a range. This works on coordinates in the user's own units.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector

N_FARTHER = 3  # So many points move in all the ranges that have grown, however many those are.
MOST_CATEGORIES = 20  # Of a dimension's new categories, at most so many are tried.


class Axis(Protocol):
    """The map between one dimension and the core's units, as in `space.axes.Axes`."""

    horizon_low: Vector
    horizon_high: Vector
    scale: Vector

    def to_unit(self, x: Matrix, /) -> Matrix: ...
    def from_unit(self, unit: Matrix, /) -> Matrix: ...


class ChangedSpace(Protocol):
    """What the design needs of the new space. `space.units.Units` documents each member."""

    low: Vector
    high: Vector
    step: Vector

    def contains(self, x: Matrix) -> Mask: ...
    def mended(self, x: Matrix) -> Matrix: ...
    def axes_of(self, columns: Indices) -> Axis: ...


def initial_design(
    space: ChangedSpace, best: Vector, explored: Mapping[int, Vector], unordered: Mask
) -> Matrix:
    """The points of a changed space to evaluate first.

    Args:
        best: the best point so far, which may lie outside the space.
        explored: for each dimension that has changed, the coordinates that the search could reach.
        unordered: for each dimension, whether it is a choice without order.
    """
    base = space.mended(best[None])
    found, farther = [], base.repeat(N_FARTHER, axis=0)
    for column, seen in explored.items():
        if unordered[column]:
            values = np.setdiff1d(np.arange(space.high[column] + 1), seen)[:MOST_CATEGORIES]
            found.append(base.repeat(len(values), axis=0))
            found[-1][:, column] = values
        elif len(values := _beyond(space, column, np.append(seen, base[0, column]))):
            farther[:, column] = np.roll(np.resize(values, N_FARTHER), column)  # off the diagonal
    points = np.unique(space.mended(np.concatenate([*found, farther])), axis=0)
    moved = points[(points != base).any(axis=1)]
    return moved if space.contains(best[None])[0] else np.concatenate([base, moved])


def _beyond(space: ChangedSpace, column: int, seen: Vector) -> Vector:
    """A few coordinates outside the span of those seen: evenly near it, and sparser far off."""
    axes = space.axes_of(np.array([column]))
    span = np.array([[seen.min()], [seen.max()]]).clip(space.low[column], space.high[column])
    horizon = np.concatenate([axes.horizon_low, axes.horizon_high])
    edges = axes.to_unit(span)[:, 0].clip(*horizon)
    width = max(edges[1] - edges[0], axes.scale[0])
    below, above = np.log1p(np.abs(horizon - edges) / width)
    along = (np.arange(N_FARTHER) + 0.5) / N_FARTHER * (below + above) - below
    unit = edges[(along > 0) * 1] + np.sign(along) * width * np.expm1(np.abs(along))
    values = axes.from_unit(unit[along != 0, None])[:, 0]
    half_step = space.step[column] / 2
    return np.asarray(values[(values < seen.min() - half_step) | (values > seen.max() + half_step)])
