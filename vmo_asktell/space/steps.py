"""Evenly spaced values, exact as a person writes them: 0.3, not 0.30000000000000004."""

import math
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Vector

_NEARLY = Fraction(1, 10**9)  # of a step: a bound that was computed may fall just short of one


def as_written(number: float) -> Fraction:
    """The short decimal or simple fraction that a float stands for, or else the float itself."""
    if isinstance(number, int):
        return Fraction(number)
    if float(decimal := f"{number:.15g}") == number:
        return Fraction(decimal)
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(number)


class Steps(NamedTuple):
    """The numbers `offset + k * size`, for every whole k."""

    offset: Fraction
    size: Fraction

    @classmethod
    def of(cls, low: float, step: float) -> Self:
        """Steps counted from `low`, or from zero if that is infinite."""
        size = as_written(step)
        return cls(as_written(low) % size if math.isfinite(low) else Fraction(0), size)

    def last(self, high: float) -> float:
        """The largest value up to `high`."""
        if math.isinf(high):
            return high
        k = math.floor((as_written(high) - self.offset) / self.size + _NEARLY)
        return float(min(self.offset + k * self.size, as_written(high)))

    def nearest(self, x: Vector) -> Vector:
        """The value nearest to each of `x`. Those that are not finite stay as they are."""
        with np.errstate(over="ignore"):
            k = np.rint((x - float(self.offset)) / float(self.size))
        # Python divides whole numbers of any size with a single rounding.
        denominator = math.lcm(self.offset.denominator, self.size.denominator)
        offset, size = int(self.offset * denominator), int(self.size * denominator)
        values, countable = x.copy(), np.abs(k) < 2**53
        values[countable] = [(offset + int(each) * size) / denominator for each in k[countable]]
        return values
