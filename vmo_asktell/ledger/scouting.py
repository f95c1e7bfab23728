"""The first points in a changed space: the best one so far, moved onto new ground.

The results on record all lie elsewhere, so a search that went by them alone might never go there.
"""

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical, Ordinal

N_FARTHER = 3  # points that move in every range that has grown at once, so that many cost no more
MOST_CATEGORIES = 20  # of a dimension's new ones


def scouts(old: Coordinates, new: Coordinates, x: Matrix, best: Vector) -> Matrix:
    """Points of the new space to look at first, given all those on record in its coordinates."""
    base = new.mended(best[None])
    pairs = enumerate(zip(old.dimensions, new.dimensions, strict=True))
    changed = [c for c, (a, b) in pairs if repr(a) != repr(b) and new.low[c] < new.high[c]]
    found, farther = [], base.repeat(N_FARTHER, axis=0)
    for column in changed:
        dimension, seen = new.dimensions[column], x[:, column]
        if isinstance(dimension, Categorical):  # those that it has lost follow its own
            seen = seen[seen <= new.high[column]]
        elif not old.categorical[column]:
            seen = np.append(seen, [old.low[column], old.high[column]])
        if isinstance(dimension, Categorical) and not isinstance(dimension, Ordinal):
            values = np.setdiff1d(np.arange(new.high[column] + 1), seen)[:MOST_CATEGORIES]
            found.append(base.repeat(len(values), axis=0))
            found[-1][:, column] = values
        elif len(values := _beyond(new, column, np.append(seen, base[0, column]))):
            farther[:, column] = np.roll(np.resize(values, N_FARTHER), column)  # off the diagonal
    points = np.unique(new.mended(np.concatenate([*found, farther])), axis=0)
    is_moved = (points != base).any(axis=1)
    return np.concatenate([base[: int(not new.contains(best[None])[0])], points[is_moved]])


def _beyond(space: Coordinates, column: int, seen: Vector) -> Vector:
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
