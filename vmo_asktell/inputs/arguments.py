"""Reading the arguments that set a search up, each on its own."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from vmo_asktell._checks import ask_size, brief, whole_number
from vmo_asktell.inputs.numbers import read_number
from vmo_asktell.inputs.sequences import as_list
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates


def read_notes(notes: Any) -> dict[str, Any]:
    """A copy of the argument `notes`, which must be a dict or None."""
    if notes is not None and not isinstance(notes, Mapping):
        raise TypeError(f"notes must be a dict, got {brief(notes)}")
    return dict(notes or {})


def read_function(space_constraint: Any, space: Space | None = None) -> Callable[[Any], Any] | None:
    """The test of whether a point is valid, from `space_constraint` or from the space."""
    if space_constraint is not None and not callable(space_constraint):
        raise TypeError(f"space_constraint must be a function, got {brief(space_constraint)}")
    own = None if space is None else space.constraint
    if own is not None and space_constraint not in (None, own):
        raise ValueError("the space has a constraint, and space_constraint is another: give one")
    function: Callable[[Any], Any] | None = own if space_constraint is None else space_constraint
    return function


def read_batch_size(batch_size: Any, space: Coordinates) -> int | None:
    """How many evaluations run at once, if that is known."""
    return None if batch_size is None else ask_size("batch_size", batch_size, len(space.names))


def read_target(target: Any, n_objectives: int) -> tuple[float, ...] | None:
    """The argument `target` as a finite value for each objective, or None if there is none."""
    if target is None:
        return None
    wanted = "a finite number" if n_objectives == 1 else f"{n_objectives} finite numbers"
    complaint = f"target must be {wanted}, got {brief(target)}"
    items = as_list(target, "target")
    if any(isinstance(item, bool | str) for item in items):
        raise TypeError(complaint)
    values = tuple(read_number(item, "target") for item in items)
    if len(values) != n_objectives or not all(map(math.isfinite, values)):
        raise ValueError(complaint)
    return values


def read_min_delta(min_delta: Any, n_objectives: int) -> tuple[float, ...] | None:
    """A gain for each objective, or None. One number holds for them all."""
    if min_delta is None:
        return None
    items = as_list(min_delta, "min_delta")
    each = ", or one for each objective" if n_objectives > 1 else ""
    complaint = f"min_delta must be a finite number of at least 0{each}, got {brief(min_delta)}"
    if any(isinstance(item, bool | str) for item in items):
        raise TypeError(complaint)
    gains = tuple(read_number(item, "min_delta") for item in items)
    if len(gains) not in (1, n_objectives) or not all(0 <= gain < math.inf for gain in gains):
        raise ValueError(complaint)
    return gains * (n_objectives // len(gains))


def read_patience(patience: Any) -> int | None:
    """The argument `patience` as a number of results, or None if there is no such limit."""
    return None if patience is None else whole_number("patience", patience, 1)
