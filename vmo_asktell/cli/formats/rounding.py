"""Telling a point that was written with fewer digits from another point."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.numerals import Number
from vmo_asktell.core.records import Matrix
from vmo_asktell.space import Integer, Real
from vmo_asktell.space.rounding import ROUNDING

MAX_COMPARED = 100  # for each written point, so that the time grows only with their number
_COARSE = 0.01  # of a range: rounding that moves a value further may hide another setting


class Unlisted(NamedTuple):
    """A cell's value that is none of its dimension's categories."""

    value: Any


#: What a row says of its point, by heading: a number, or the categories that it may mean.
Written: TypeAlias = dict[str, Number | Unlisted | list[int]]


class Difference(NamedTuple):
    """A dimension whose written value is not the one that was asked for."""

    heading: str
    description: str
    may_be_rounding: bool  # whether the few digits that are written could explain it


def differences(point: Written, asked: Sequence[float], columns: Columns) -> Iterator[Difference]:
    """Where a written point differs from these coordinates by more than harmless rounding.

    A coordinate of NaN is that of a dimension which does not exist, and nothing differs from it.
    """
    for heading, dimension, exact in zip(columns.dimensions, columns.space, asked, strict=True):
        told = None if math.isnan(exact) else point.get(heading)
        if isinstance(told, Number) and isinstance(dimension, Real | Integer):
            is_rounding = _is_rounding(exact, told, dimension)
            if not is_rounding or _is_coarse(exact, told.value, dimension):
                shown = int(exact) if isinstance(dimension, Integer) else exact
                yield Difference(
                    heading, f"{heading} = {shown}, not {told.value:.15g}", is_rounding
                )
        elif told is not None and not (isinstance(told, list) and int(exact) in told):
            names = columns.labels[heading].categories
            other = names[told[0]] if isinstance(told, list) else told.value
            yield Difference(
                heading, f"{heading} = {brief(names[int(exact)])}, not {brief(other)}", False
            )


def rounds_to(exact: float, told: Number, relative: float) -> bool:
    """Whether `exact` gives `told` at the digits written, with this relative error to spare."""
    slack = told.last_place / 2 + relative * abs(exact)
    return abs(told.value - exact) <= slack and not math.isinf(told.value)


def _is_rounding(exact: float, told: Number, dimension: Real | Integer) -> bool:
    # An integer that is written in full has not been rounded.
    if not rounds_to(exact, told, 0 if isinstance(dimension, Integer) else ROUNDING):
        return False
    # Spreadsheets write 2.0 as 2, so the digits alone would let it pass for 1.6 on steps of 0.1.
    gap = abs(told.value - exact)
    return not dimension.step or gap <= max(dimension.step / 2, ROUNDING * abs(exact))


def _is_coarse(exact: float, told: float, dimension: Real | Integer) -> bool:
    if dimension.step or abs(told - exact) <= ROUNDING * abs(exact):
        return False
    low, high = dimension.bounds
    if dimension.prior != "uniform" and min(told, exact, low) > 0:
        told, exact, low, high = map(math.log, (told, exact, low, high))
        width = high - low if math.isfinite(high) else 1.0
    else:
        width = high - low if dimension.prior == "uniform" else math.inf
        width = width if math.isfinite(width) else abs(exact)
    return abs(told - exact) > _COARSE * width


def rounded_points(written: Iterable[Written], x: Matrix, columns: Columns) -> dict[int, int]:
    """For each written point that some row of `x` rounds to, by position, that row."""
    if len(x) == 0:
        return {}
    key = int(np.argmax([0 if np.isnan(each).any() else len(np.unique(each)) for each in x.T]))
    order = np.argsort(x[:, key])
    keys, pairs = x[order, key], {}
    for position, point in enumerate(written):
        told = [point.get(heading) or columns.blank(heading) for heading in columns.dimensions]
        if any(isinstance(each, Unlisted) for each in told):
            continue
        centre, last_place = np.array(
            [t if isinstance(t, Number) else ((*t, math.nan)[0], 0) for t in told]
        ).T
        first = np.searchsorted(keys, centre[key] - last_place[key] / 2)
        near = order[first : first + MAX_COMPARED]
        with np.errstate(over="ignore"):
            gaps = np.where(np.isnan(x[near]), 0, np.abs(x[near] - centre))
        fits = (gaps <= last_place / 2).all(axis=1) & gaps.any(axis=1)
        if fits.any():
            pairs[position] = int(near[fits.argmax()])
    return pairs
