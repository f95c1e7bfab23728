"""The optimiser that a call of `mesh_minimize` works on: a new one, or a study to resume."""

from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._checks import brief, read_seed, whole_number
from vmo_asktell.core.settings import as_strategy
from vmo_asktell.inputs import read_points
from vmo_asktell.ledger.reports import read_report, split_outcome
from vmo_asktell.optimizer import CALLS_PER_DIMENSION, MeshOptimizer
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Dimension
from vmo_asktell.storage.errors import StudyExistsError

_FIXED = ("direction", "n_constraints", "noisy", "strategy", "random_state")


class Known(NamedTuple):
    """x0 and y0, in the form that `tell` takes."""

    x: Any
    values: Any
    constraints: Any


def open_study(
    space: Space, n_calls: int | None, x0: Any, y0: Any, storage: Any, arguments: dict[str, Any]
) -> tuple[MeshOptimizer, int]:
    """The optimiser, and the number of results at which the run ends.

    Every argument is checked before a file is made or changed.
    """
    total = CALLS_PER_DIMENSION * len(space) if n_calls is None else n_calls
    total = whole_number("n_calls", total, 1)
    known = None
    if y0 is not None:
        # As in scikit-optimize, known results come on top of n_calls. A repeated one counts once.
        unseeded = {name: value for name, value in arguments.items() if name != "random_state"}
        rehearsal = MeshOptimizer(space, **unseeded)
        known = _read_known(space, x0, y0, rehearsal.state.task.n_constraints)
        total += rehearsal.tell(*known).nfev
        x0 = None
    optimizer = None
    with suppress(StudyExistsError):  # rather than looking first: two jobs may start at once
        optimizer = MeshOptimizer(space, n_calls=total, x0=x0, storage=storage, **arguments)
    if optimizer is None:
        optimizer = _resume(space, x0, storage, arguments)
        budget = optimizer.snapshot().settings.n_calls
        total = budget if n_calls is None else total
        if total > budget:
            optimizer.extend(total - budget)
    if known is not None:
        optimizer.tell(*known)  # results that a study already holds change nothing
    return optimizer, total


def _resume(space: Space, x0: Any, storage: Any, arguments: dict[str, Any]) -> MeshOptimizer:
    optimizer = MeshOptimizer.load(storage, space_constraint=arguments.get("space_constraint"))
    if conflict := _space_conflict(optimizer.space, space) or _conflict(optimizer, x0, arguments):
        raise ValueError(
            f"cannot resume the study {str(storage)!r}: {conflict}. Give the same, or use a new "
            "storage, passing old results as x0 and y0"
        )
    if arguments.get("batch_size") is not None:
        optimizer.configure(batch_size=arguments["batch_size"])
    return optimizer


def _space_conflict(stored: Space, given: Space) -> str | None:
    if len(stored) != len(given):
        return f"its space has {len(stored)} dimensions, got {len(given)}"
    stored_names, given_names = stored.dimension_names, given.dimension_names
    for index, (old, new) in enumerate(zip(stored, given, strict=True)):
        if _identity(old, stored_names[index]) != _identity(new, given_names[index]):
            return f"dimension {index} of its space is {brief(old)}, got {brief(new)}"
    return None


def _identity(dimension: Dimension, name: str) -> tuple[object, ...]:
    # The bounds as text, because NaN may be a category, and 1 is another category than True.
    return type(dimension), name, getattr(dimension, "prior", None), repr(dimension.bounds)


def _conflict(optimizer: MeshOptimizer, x0: Any, arguments: dict[str, Any]) -> str | None:
    """The first argument that differs from the study's. One that is left out is the study's."""
    result, settings, _, _ = optimizer.snapshot()
    given = {name: value for name, value in arguments.items() if name in _FIXED}
    if "strategy" in given:
        given["strategy"] = as_strategy(given["strategy"])
    # A generator gives another seed each time it is used, so it has none to compare.
    if isinstance(seed := given.pop("random_state", None), Integral):
        given["random_state"] = read_seed(seed)
    for name, value in given.items():
        if value != (stored := getattr(settings, name)):
            return f"it has {name}={brief(stored)}, got {brief(value)}"
    if x0 is not None:
        present = np.concatenate([settings.x0, result.history.rows["x"]])
        for row, x in enumerate(read_points(x0, Coordinates(optimizer.space), "x0").x):
            if not (present == x).all(axis=1).any():
                return f"it was started without row {row} of x0"
    return None


def _read_known(space: Space, x0: Any, y0: Any, n_constraints: int) -> Known:
    if x0 is None:
        raise ValueError("y0 needs x0, the points that these values belong to")
    coordinates = Coordinates(space)
    x = read_points(x0, coordinates, "x0").x
    coordinates.check(x, range(len(x)), "x0")
    values, constraints = y0, None
    try:
        if n_constraints:
            single = len(x) == 1 and not (isinstance(y0, list | tuple) and len(y0) == 1)
            pairs = [split_outcome(pair, n_constraints) for pair in ([y0] if single else y0)]
            values, constraints = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        read_report(values, constraints, len(x), n_constraints)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        each = f"(value, {n_constraints} constraints) pair" if n_constraints else "number"
        raise kind(
            f"y0 must hold one {each} for each of the {len(x)} points of x0, got {brief(y0)}"
        ) from None
    return Known(coordinates.to_values(x), values, constraints)
