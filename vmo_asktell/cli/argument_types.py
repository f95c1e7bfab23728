"""Reading the values of options."""

import argparse
import math
import re
from collections.abc import Callable

from vmo_asktell._checks import MAX_CALLS, brief, whole_number
from vmo_asktell.cli.formats.numerals import read_number, read_whole

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SPAN = r"([0-9]+(?:\.[0-9]+)?|\.[0-9]+) *(ms|s|min|m|h|d) *"


def duration(text: str) -> float:
    """The seconds in a span such as 90, 45m or 1h30m."""
    spans = text.strip().lower()
    spans += "s" * bool(re.fullmatch(r"[0-9.]+", spans))
    if not re.fullmatch(f"(?:{_SPAN})+", spans):
        raise argparse.ArgumentTypeError(f"expected a time such as 90s or 1h30m, got {brief(text)}")
    return sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(_SPAN, spans))


def time_limit(text: str) -> float:
    """A `duration` that is above zero."""
    if (seconds := duration(text)) == 0:
        raise argparse.ArgumentTypeError("it must be above zero; for no limit, leave it out")
    return seconds


def number(text: str) -> float:
    """A finite number."""
    try:
        value = read_number(text).value
    except ValueError as error:
        raise argparse.ArgumentTypeError(error) from None
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"expected a finite number, got {brief(text)}")
    return value


def whole(least: int, most: int = MAX_CALLS) -> Callable[[str], int]:
    """A reader of whole numbers in this range."""

    def read(text: str) -> int:
        try:
            exact = re.fullmatch("[0-9]+", text)
            return whole_number("it", int(text) if exact else read_whole(text), least, most)
        except ValueError as error:
            raise argparse.ArgumentTypeError(error) from None

    return read
