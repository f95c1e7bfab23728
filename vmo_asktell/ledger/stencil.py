"""Choosing the results that show how the outputs change about one point.

A search that closes in leaves results at every distance from its answer. The nearest show only
rounding or noise, and the farthest mostly curvature. Which distance is right depends on the
simulation, so a stencil has a few results from each decade of distance.
"""

import numpy as np

from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.ledger.rows import Rows

PER_DIMENSION = 3  # A decade of distance gives this many results for each dimension, and one more.
MOST_COMPARED = 1000  # of the results in one decade
NEAREST, FARTHEST = 1e-13, 1e3  # Distances beyond these count as the first or last decade.
LIKELIEST = 1e-4  # the relative distance that is most often right for a finite difference
MOST_KEPT_NUMBERS = 5_000_000  # of residuals, which is 40 MB


def stencil(offsets: Matrix, per_decade: int = 0) -> Indices:
    """The rows to use among these offsets from a point, in as many directions as they have."""
    size = max(per_decade, PER_DIMENSION * (offsets.shape[1] + 1))
    distances = np.linalg.norm(offsets, axis=1).clip(NEAREST, FARTHEST)
    decades = np.floor(np.log10(distances))
    chosen = [np.empty(0, np.intp)]
    for decade in np.unique(decades):
        rows = np.flatnonzero(decades == decade)
        rows = rows[:: -(-len(rows) // max(MOST_COMPARED, size))]
        if len(rows) > size:
            # A row has a high leverage if few others go in its direction.
            basis = np.linalg.qr(offsets[rows] / distances[rows, None])[0]
            rows = rows[np.argsort(-np.square(basis).sum(axis=1), kind="stable")[:size]]
        chosen.append(rows)
    return np.sort(np.concatenate(chosen))


def kept_for_error_bars(rows: Rows, ids: Indices, best_id: int, n_residuals: int) -> list[int]:
    """Those of the ids whose residuals a fit's error bars need, within a limit on memory."""
    ids = ids[~np.isnan(rows["value"][ids])]
    if not len(ids):
        return []
    best = rows["x"][best_id] / 2  # Halves cannot overflow.
    offsets = rows["x"][ids] / 2 - best
    sizes = np.maximum(np.abs(best), np.median(np.abs(offsets), axis=0))
    with np.errstate(over="ignore"):
        offsets = (offsets / np.where(sizes > 0, sizes, 1)).clip(-FARTHEST, FARTHEST)
    chosen = stencil(offsets)
    distances = np.linalg.norm(offsets[chosen], axis=1).clip(NEAREST)
    most = max(MOST_KEPT_NUMBERS // n_residuals, PER_DIMENSION * (len(best) + 1))
    likeliest = np.abs(np.log(distances / LIKELIEST)).argsort(kind="stable")[:most]
    return list(ids[chosen[likeliest]].tolist())
