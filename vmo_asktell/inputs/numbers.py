"""Reading one number, whichever library has wrapped it."""

import math
import numbers
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.inputs.sequences import is_many


def read_number(item: Any, place: str, hint: str = "") -> float:
    """One number, however it is wrapped, or NaN for a failure. `hint` is for several numbers."""
    given = item = untensored(item)
    while isinstance(item, list | tuple) and len(item) == 1:
        item = untensored(item[0])
    if isinstance(item, np.ndarray | np.generic) and item.size == 1:
        item = None if np.ma.is_masked(item) else item.item()
    if item is None or isinstance(item, BaseException):
        return math.nan
    if is_many(item) or not (isinstance(item, numbers.Real | Decimal) or _has_float(item)):
        raise TypeError(
            f"{place}: expected a number, or None for a failure, got {brief(given)}"
            + (f". {hint}" if hint and is_many(item) else "")
        )
    try:
        return float(item)
    except OverflowError:
        return math.inf


def _has_float(item: Any) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, numbers.Number | np.generic)


def untensored(given: Any) -> Any:
    """Any framework's tensor as an array or a list, and all else as it is."""
    if isinstance(given, np.ndarray | np.generic):
        return given
    if hasattr(given, "detach"):  # one that tracks gradients refuses to become an array
        given = given.detach()
    if hasattr(given, "__array__"):
        with suppress(TypeError, RuntimeError):  # and so does one on a GPU
            return np.asanyarray(given)
    return given.tolist() if hasattr(given, "tolist") else given
