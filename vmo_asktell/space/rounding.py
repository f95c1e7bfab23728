"""What becomes of a number on its way through float32, text and arithmetic."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vmo_asktell.core.records import Vector
from vmo_asktell.space.axes import Range

ROUNDING = 5.1e-6  # the largest relative error of float32 followed by six significant digits
ARITHMETIC = 2.0**-46  # the relative error of some dozens of operations on floats
_SINGLE_ARITHMETIC = 2.0**-22  # and of a few on float32
_FEWEST_DIGITS = 4  # of a printed bound: 3.142 is pi, and 3.14 may be meant as it stands
_LARGEST = float(np.finfo(np.float32).max)
_LARGEST_TERM = 1000.0  # of a sum that was meant to cancel, for all that a wide range tells
_LARGEST_SLIP = 0.01  # of a step or a range: more leads to another point, whatever the digits


def is_slip(told: float, exact: float, within: Range) -> bool:
    """Whether mere rounding can have made `told` of `exact`, a value of that range."""
    if not math.isfinite(told):
        return False
    gap, width = abs(told - exact), within.high - within.low
    if width and gap > _LARGEST_SLIP * (within.step or width):
        return False
    terms = 0.0 if within.log else min(width, _LARGEST_TERM)
    if told == single(told) and gap <= _SINGLE_ARITHMETIC * max(abs(exact), min(terms, 1)):
        return True
    return gap <= ARITHMETIC * max(abs(exact), terms) or told in roundings(exact, _FEWEST_DIGITS)


def rounding_reach(x: Vector, ranges: Sequence[Range]) -> Vector:
    """How far rounding may have moved each real of a point. Steps are exact."""
    widths = np.array([0 if r.step else r.high - r.low for r in ranges])
    terms = np.where([r.log for r in ranges], 0, np.minimum(widths, _LARGEST_TERM))
    reach: Vector = np.minimum(ROUNDING * np.abs(x) + ARITHMETIC * terms, _LARGEST_SLIP * widths)
    return reach


def roundings(number: float, fewest_digits: int = 6) -> Iterator[float]:
    """The number after float32, after printing to so many digits or more, and after both."""
    yield number
    yield single(number)
    for digits in range(fewest_digits, 17):
        yield printed(number, digits)
        yield single(printed(number, digits))
        yield printed(single(number), digits)
    yield single_printed(number)


def printed(number: float, digits: int = 6) -> float:
    """The number after text with so many significant digits."""
    return float(f"{number:.{digits}g}")


def single(number: float) -> float:
    """The number after float32."""
    return float(np.float32(number)) if abs(number) <= _LARGEST else number


def single_printed(number: float) -> float:
    """A float32 is printed with the fewest digits that tell it from its neighbours."""
    return float(str(np.float32(number))) if abs(number) <= _LARGEST else number
