"""Laying the core's unit interval over each dimension: about the start, where there is one.

The map is affine, after the logarithm on a log scale. Without a start or a scale, the unit
interval is the whole range. With one, the bounds may lie far outside it.
"""

import math
import statistics
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.region import FARTHEST

LARGEST = sys.float_info.max
SHARE = 0.1  # of a start's size or of a range: a telling first change
USUAL_WIDTH = 10.0  # stands in for a wider range where the start is zero and gives no size
NEGLIGIBLE = 1e-80  # of that width: from a smaller start, the bounds would be past FARTHEST
RESIDUE = 1e-14  # of that width: between finite bounds of both signs, a smaller start means zero
REACH = 50  # scales either side of the starts, which the unit interval covers
HUGE = 1e6  # times the start's size: a bound farther off than that says nothing
HORIZON = 1000  # unit intervals: how far random points go towards such a bound
MOST_STEPS = 10**9  # from the start, on a side with more steps than a float can count


class Range(NamedTuple):
    """What a dimension's axis depends on, in coordinates."""

    label: str
    low: float
    high: float
    step: float  # 0 for none
    log: bool
    scale: float | None
    listed: bool  # its coordinates are positions in a list, so their size means nothing


class _Axis(NamedTuple):
    """One axis, in coordinates or their logarithms."""

    low: float
    high: float
    horizon_low: float
    horizon_high: float
    start: float  # of the unit interval
    end: float
    scale: float
    levels: int


class Axes:
    """The maps between coordinates and the core's units, for some dimensions, a column each.

    Args:
        starts: the points that the units follow, with NaN where a dimension does not exist.

    Attributes:
        levels: the number of values of each dimension, or 0 if it is real.
        low, high, horizon_low, horizon_high, scale, fallback_scale: as in `Region`, in the core's
            units.
    """

    def __init__(self, ranges: Sequence[Range], starts: Matrix) -> None:
        laid = [
            (_discrete if r.step else _real)(r, [x for x in column if not math.isnan(x)])
            for r, column in zip(ranges, starts.T.tolist(), strict=True)
        ]
        self.levels = np.array([axis.levels for axis in laid], np.intp)
        *edges, self._start, self._end, scale, _ = np.array(laid, dtype=float).T.copy()
        self._log = np.flatnonzero([r.log for r in ranges])
        # Halves, so that the widest range does not overflow.
        self._half_width = np.maximum(self._end / 2 - self._start / 2, np.finfo(float).tiny)
        low, high, horizon_low, horizon_high = self._from_axis(np.array(edges))
        self.low, self.horizon_low = np.minimum([low, horizon_low], 0)
        self.high, self.horizon_high = np.maximum([high, horizon_high], 1)
        self.scale = np.clip(scale / 2 / self._half_width, np.finfo(float).tiny, 1)
        fallback = [_scale(r, [0.0]) if _follows_its_start(r) else 0.0 for r in ranges]
        with np.errstate(over="ignore"):
            self.fallback_scale = np.clip(
                np.divide(fallback, 2 * self._half_width), self.scale, FARTHEST
            )

        # Beyond its last level, a coordinate still says how strongly that level is preferred.
        bounds = [(r.low - r.step, r.high + r.step) for r in ranges]
        self._least, self._most = np.clip(bounds, -LARGEST, LARGEST).T
        self._is_cube = not (self.low.any() or (self.high > 1).any())
        # Values that come back from the core exactly, whatever the arithmetic makes of them.
        self._marks = [(self.to_unit(x), x) for x in starts[:1, None]]
        if len(self._log) or not self._is_cube:
            for unit, x in ((self.low, self._least), (self.high, self._most)):
                reached = (np.abs(unit) < FARTHEST) & (self.levels == 0)
                self._marks.append((np.where(reached, unit, np.nan), x))

    def from_unit(self, unit: Matrix) -> Matrix:
        """Coordinates, not yet rounded to steps. Those of reals are within the bounds."""
        unit = np.minimum(np.maximum(unit, self.low), self.high)
        within = unit if self._is_cube else np.minimum(np.maximum(unit, 0), 1)
        x = self._start * (1 - within) + self._end * within
        if not self._is_cube:
            with np.errstate(over="ignore"):
                half = (unit - within) * self._half_width
                x = x + half + half
        if len(self._log):
            x[:, self._log] = np.exp(np.minimum(x[:, self._log], math.log(LARGEST)))
        for mark, exact in self._marks:
            x = np.where(unit == mark, exact, x)
        inside: Matrix = np.minimum(np.maximum(x, self._least), self._most)
        return inside

    def to_unit(self, x: Matrix) -> Matrix:
        """The core's units for coordinates within the bounds."""
        if len(self._log):
            x = x.copy()
            x[:, self._log] = np.log(x[:, self._log])
        return self._from_axis(x)

    def slopes(self, x: Matrix) -> Matrix:
        """How fast each coordinate changes with its unit, at these points."""
        slopes = np.tile(np.minimum(self._half_width, LARGEST / 2) * 2, (len(x), 1))
        with np.errstate(over="ignore"):
            slopes[:, self._log] = np.minimum(slopes[:, self._log] * x[:, self._log], LARGEST)
        return slopes

    def in_units(self, matrix: Matrix, limits: Vector) -> tuple[Matrix, Vector]:
        """The rows matrix @ point <= limits along the axes, as rows in the core's units."""
        lengths = np.abs(matrix).sum(axis=1) * 2  # dividing by it keeps the sums from overflowing
        matrix = matrix / lengths[:, None]
        return matrix * self._half_width * 2, limits / lengths - matrix @ self._start

    def _from_axis(self, along: Matrix) -> Matrix:
        with np.errstate(over="ignore"):
            unit = (along / 2 - self._start / 2) / self._half_width
        near: Matrix = np.minimum(np.maximum(unit, -FARTHEST), FARTHEST)
        return near


def _real(r: Range, starts: list[float]) -> _Axis:
    low, high = _along(r, r.low), _along(r, r.high)
    if not starts and r.scale is None:
        _check_finite(r)
        return _Axis(low, high, low, high, low, high, SHARE * high - SHARE * low, 0)
    scale = _scale(r, starts)
    first, last = (_along(r, x) for x in _span(r, starts))
    scale = max(scale, math.ulp(first), math.ulp(last))
    start = max(first - REACH * scale, low, -LARGEST)
    end = min(last + REACH * scale, high, _along(r, LARGEST))
    near = REACH if r.log else HUGE * max(abs(first), abs(last), scale, 1)
    huge = [math.isinf(bound) or abs(bound - x) > near for bound, x in ((low, first), (high, last))]
    if not starts and not any(huge):
        return _Axis(low, high, low, high, low, high, scale, 0)
    # On a log scale, a thousand unit intervals would be the largest float.
    beyond = 0 if r.log else HORIZON * (end - start)
    horizon_low = max(low, start - beyond, -LARGEST) if huge[0] else low
    horizon_high = min(high, end + beyond, LARGEST) if huge[1] else high
    return _Axis(low, high, horizon_low, horizon_high, start, end, scale, 0)


def _discrete(r: Range, starts: list[float]) -> _Axis:
    """The unit interval is always the whole range, with an equal share for each level."""
    first, last = _span(r, starts)
    low, high = r.low, r.high
    if (high - low) / r.step > 2**53:
        if not starts and r.scale is None:
            _check_finite(r)
            raise ValueError(f"{r.label}: more than 2**53 steps need a starting point, x0")
        low, high = max(low, first - MOST_STEPS * r.step), min(high, last + MOST_STEPS * r.step)
    levels = round((high - low) / r.step) + 1
    start = _along(r, max(low - r.step / 2, low / 2) if r.log else low - r.step / 2)
    end = _along(r, high + r.step / 2)
    if r.listed or (not starts and r.scale is None):
        scale = max(SHARE * (end - start), (end - start) / levels)
        return _Axis(start, end, start, end, start, end, scale, levels)
    scale = max(_scale(r, starts), math.log1p(r.step / first) if r.log else r.step)
    near = math.inf if r.log else HUGE * max(abs(first), abs(last), scale, 1)
    beyond = HORIZON * 2 * REACH * scale
    horizon_low = max(start, first - beyond) if first - r.low > near else start
    horizon_high = min(end, last + beyond) if r.high - last > near else end
    return _Axis(start, end, horizon_low, horizon_high, start, end, scale, levels)


def _scale(r: Range, starts: list[float]) -> float:
    """The size of a telling first change along the axis, given a start or the dimension's own."""
    if r.log:
        if r.scale is None:
            return min(SHARE * (math.log(r.high) - math.log(r.low)), 1.0)
        # It is given in the dimension's own units, so it holds at one place only.
        middle = max(r.low, r.scale) if math.isinf(r.high) else math.sqrt(r.low) * math.sqrt(r.high)
        return math.log1p(min(r.scale / statistics.median_low(starts or [middle]), LARGEST))
    if r.scale is not None:
        return r.scale
    width = r.high - r.low
    usual = min(width, USUAL_WIDTH)
    is_offset = -math.inf < r.low < 0 < r.high < math.inf
    zero = (RESIDUE if is_offset else NEGLIGIBLE) * usual
    sizes = [SHARE * abs(x) for x in starts if abs(x) > zero]
    return min(statistics.median(sizes), SHARE * width) if sizes else SHARE * usual


def _follows_its_start(r: Range) -> bool:
    """Whether the scale of a dimension is taken from the size of its start."""
    return r.scale is None and not r.log and not r.step


def _span(r: Range, starts: list[float]) -> tuple[float, float]:
    """The least and greatest start. Without any: the value nearest to zero, or to the scale."""
    starts = starts or [min(max((r.scale or 0.0) if r.log else 0.0, r.low), r.high)]
    return min(starts), max(starts)


def _along(r: Range, x: float) -> float:
    # NumPy's logarithm, as in `to_unit`: Python's may differ from it in the last bit.
    return float(np.log(x)) if r.log else x


def _check_finite(r: Range) -> None:
    if math.isinf(r.low) or math.isinf(r.high):
        raise ValueError(
            f"{r.label}: the bounds ({r.low}, {r.high}) are not finite, so they do not say where "
            "to search. Give a starting point as x0, or a Real with a scale"
        )
