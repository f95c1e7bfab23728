"""Numbers in the digits that mean something."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.analysis.window import varying
from vmo_asktell.inputs.rules import Limit

VALUE_DIGITS, PARAMETER_DIGITS, ERROR_DIGITS, ALL_DIGITS = 6, 4, 2, 17
RESOLUTION = 0.01  # of a dimension's scale: a parameter is shown at least so finely


def rounded(value: Any, digits: int = VALUE_DIGITS) -> Any:
    """A float to so many significant digits, and anything else as it is."""
    if not isinstance(value, float):
        return value
    shorter = float(f"{value:.{digits}g}")
    return shorter if math.isfinite(shorter) else float(value)


def to_error(value: float, error: float) -> str:
    """A value down to the second digit of its error, such as 73.49 for an error of 0.62."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.{VALUE_DIGITS}g}"
    place = _exponent(rounded(error, ERROR_DIGITS)) - ERROR_DIGITS + 1
    size = _exponent(max(abs(value), error))
    if size - place >= ALL_DIGITS - 2:
        return repr(float(value))
    with suppress(OverflowError):
        value = round(float(value), -place) + 0.0
    if -5 < size < 7:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{max(_exponent(value) - place, 0)}e}" if value else "0"


def with_error(value: float, error: float, plus_minus: str = "±") -> str:
    """A value and its error, down to the same digit."""
    shown = to_error(error, error) if 0 < error < math.inf else f"{error:g}"
    return f"{to_error(value, error)} {plus_minus} {shown}"


def rounded_params(history: History, solution: Solution) -> list[Any]:
    """A point with each real to four digits, or to more where its range is narrow."""
    space, values = history.coordinates, list(solution.x)
    columns = varying(space)
    if len(columns := columns[(~space.discrete & history.present([solution.id])[0])[columns]]):
        axes = space.axes_of(columns)
        steps = (
            RESOLUTION * axes.scale * axes.slopes(history.rows["x"][[solution.id]][:, columns])[0]
        )
        for column, step in zip(columns.tolist(), steps.tolist(), strict=True):
            needed = _exponent(values[column]) - _exponent(step) + 1
            digits = int(np.clip(needed, PARAMETER_DIGITS, ALL_DIGITS))
            shorter = rounded(values[column], digits)
            if space.low[column] <= shorter <= space.high[column]:
                values[column] = shorter
    return values


def beside_limit(limit: Limit, solution: Solution, excess: float) -> Any:
    """The output that a limit is on, in enough digits to show on which side of it that lies."""
    value = solution.outputs.get(limit.output, limit.bound + limit.sign * excess)
    for digits in range(VALUE_DIGITS, ALL_DIGITS):
        if (limit.sign * (rounded(value, digits) - limit.bound) > 0) == (excess > 0):
            return rounded(value, digits)
    return value


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0
