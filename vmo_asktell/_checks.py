"""Checks of single arguments, shared by every layer, and the limits on their size."""

import copy
from numbers import Integral
from typing import Any

import numpy as np

MAX_DIMENSIONS = 10_000
MAX_CATEGORIES = 100_000
MAX_LINEAR_CONSTRAINTS = 1000  # and the dimensions that they name
MAX_LINEAR_CHARACTERS = 500_000
MAX_ASK_POINTS = 1_000_000
MAX_ASK_NUMBERS = 100_000_000  # points times dimensions: 800 MB of float64
MAX_CALLS = 10**15


def brief(value: object) -> str:
    """A repr that is short enough for an error message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 120 else text[:117] + "..."


def whole_number(name: str, value: Any, least: int, most: int = MAX_CALLS) -> int:
    """`value` as an int within the limits. Whole floats such as 1e4 pass."""
    if isinstance(value, bool) or not isinstance(value, Integral | float | np.floating):
        raise TypeError(f"{name} must be a whole number, got {brief(value)}")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {brief(value)}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, got {brief(value)}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool. Anything else is refused, because the string "no" is true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def ask_size(name: str, value: Any, n_dims: int) -> int:
    """`value` as a number of points that one ask may hand out."""
    return whole_number(name, value, 1, min(MAX_ASK_POINTS, MAX_ASK_NUMBERS // n_dims))


def read_seed(random_state: Any) -> int:
    """The core's seed. A generator gives one draw, from a copy if it is NumPy's global one."""
    if random_state is None:
        random_state = np.random.default_rng()
    if random_state is np.random.mtrand._rand:
        random_state = copy.deepcopy(random_state)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    if not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be an int, a NumPy Generator or RandomState, or None, "
            f"got {brief(random_state)}"
        )
    return whole_number("random_state", random_state, 0, 2**128)
