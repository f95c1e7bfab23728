"""The first points in a changed space: the best one so far, moved onto each piece of new ground.

The results on record all lie elsewhere, so a search that went by them alone might never go there.
"""

import math

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical, Ordinal

PER_RANGE, ALL_RANGES = 4, 8  # points in a range that has grown, and in all, with at least one each
MOST_CATEGORIES = 20  # of a dimension's new ones


def scouts(old: Coordinates, new: Coordinates, x: Matrix, best: Vector) -> Matrix:
    """Points of the new space to look at first, given all those on record in its coordinates."""
    base = new.mended(best[None])
    found = [base[: int(not new.contains(best[None])[0])]]
    pairs = enumerate(zip(old.dimensions, new.dimensions, strict=True))
    changed = [c for c, (a, b) in pairs if repr(a) != repr(b) and new.low[c] < new.high[c]]
    n = min(PER_RANGE, math.ceil(ALL_RANGES / max(len(changed), 1)))
    for column in changed:
        dimension, seen = new.dimensions[column], x[:, column]
        if isinstance(dimension, Categorical):  # those that it has lost follow its own
            seen = seen[seen <= new.high[column]]
        elif not old.categorical[column]:
            seen = np.append(seen, [old.low[column], old.high[column]])
        if isinstance(dimension, Categorical) and not isinstance(dimension, Ordinal):
            values = np.setdiff1d(np.arange(new.high[column] + 1), seen)[:MOST_CATEGORIES]
        else:
            values = _beyond(new, column, np.append(seen, base[0, column]), n)
        points = base.repeat(len(values), axis=0)
        points[:, column] = values
        points = new.mended(points)
        found.append(np.unique(points[~np.isin(points[:, column], seen)], axis=0))
    return np.concatenate(found)


def _beyond(space: Coordinates, column: int, seen: Vector, n: int) -> Vector:
    """Up to `n` coordinates outside the span of those seen: evenly near it, and sparser far off."""
    axes = space.axes_of(np.array([column]))
    span = np.array([[seen.min()], [seen.max()]]).clip(space.low[column], space.high[column])
    horizon = np.concatenate([axes.horizon_low, axes.horizon_high])
    edges = axes.to_unit(span)[:, 0].clip(*horizon)
    width = max(edges[1] - edges[0], axes.scale[0])
    below, above = np.log1p(np.abs(horizon - edges) / width)
    along = (np.arange(n) + 0.5) / n * (below + above) - below
    unit = edges[(along > 0) * 1] + np.sign(along) * width * np.expm1(np.abs(along))
    values = axes.from_unit(unit[along != 0, None])[:, 0]
    half_step = space.step[column] / 2
    return np.asarray(values[(values < seen.min() - half_step) | (values > seen.max() + half_step)])
