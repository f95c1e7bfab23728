"""Recognising points that were written with too few digits to be matched."""

from collections.abc import Iterable

import numpy as np

from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.numerals import Number
from vmo_asktell.cli.formats.results import Written
from vmo_asktell.core.records import Matrix

MAX_COMPARED = 100  # for each written point, so that the time grows only with their number


def rounded_points(written: Iterable[Written], x: Matrix, columns: Columns) -> dict[int, int]:
    """For each written point that some row of `x` rounds to, by position, that row."""
    if len(x) == 0:
        return {}
    key = int(np.argmax([len(np.unique(column)) for column in x.T]))
    order = np.argsort(x[:, key])
    keys, pairs = x[order, key], {}
    for position, point in enumerate(written):
        told = [
            point.get(heading) or columns.labels[heading].absent for heading in columns.dimensions
        ]
        centre, last_place = np.array([t if isinstance(t, Number) else (t[0], 0) for t in told]).T
        first = np.searchsorted(keys, centre[key] - last_place[key] / 2)
        near = order[first : first + MAX_COMPARED]
        with np.errstate(over="ignore"):
            gaps = np.abs(x[near] - centre)
        fits = (gaps <= last_place / 2).all(axis=1) & gaps.any(axis=1)
        if fits.any():
            pairs[position] = int(near[fits.argmax()])
    return pairs
