"""The optimiser that a call of `mesh_minimize` works on: a new one, or a study to resume."""

import os
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._checks import brief, flag, read_seed, whole_number
from vmo_asktell.core.settings import Paper, as_strategy
from vmo_asktell.inputs.goals import Goals, read_goals
from vmo_asktell.inputs.named import warn_if_misaligned
from vmo_asktell.inputs.points import read_points
from vmo_asktell.inputs.results import Evaluations, read_evaluations, split_outcome
from vmo_asktell.inputs.sequences import as_list, evaluated, is_many
from vmo_asktell.minimize.objective import describe_outcome
from vmo_asktell.optimizer import CALLS_PER_DIMENSION, MeshOptimizer
from vmo_asktell.result import Result
from vmo_asktell.space import Space
from vmo_asktell.space.dimensions import Dimension
from vmo_asktell.space.labels import labels_of
from vmo_asktell.space.rounding import rounding_reach
from vmo_asktell.storage.errors import StudyExistsError

# On resuming, these must be the study's or be left out, and the others may change.
_FIXED = (
    "direction",
    "n_constraints",
    "n_residuals",
    "all_optima",
    "noisy",
    "strategy",
    "random_state",
)
_CHANGEABLE = ("batch_size", "target", "patience", "min_delta")


class Known(NamedTuple):
    """x0 and y0, in the form that `tell` takes, and how many results they amount to."""

    x: Any
    evaluations: Evaluations
    n_results: int
    keep_outside: bool

    def tell_to(self, optimizer: MeshOptimizer) -> Result:
        """Record these results. Those that the optimiser has already change nothing."""
        return optimizer.tell(self.x, self.evaluations, keep_outside=self.keep_outside)


class Start(NamedTuple):
    """The arguments of `mesh_minimize` that give starting points and earlier results."""

    x0: Any
    y0: Any
    keep_outside: bool


def open_study(
    dimensions: Any, n_calls: int | None, start: Start, storage: Any, arguments: dict[str, Any]
) -> tuple[MeshOptimizer, int]:
    """The optimiser, and the number of results at which the run ends.

    As in scikit-optimize, the results in `y0` come on top of `n_calls`. Every argument is checked
    before a file is made or changed.
    """
    if n_calls is not None:
        n_calls = whole_number("n_calls", n_calls, 1)
    if start.y0 is not None and start.x0 is None:
        raise ValueError("y0 needs x0, the points that these values belong to")
    if flag("keep_outside", start.keep_outside) and start.y0 is None:
        raise ValueError("keep_outside needs x0 and y0: no point outside the space is evaluated")
    start = start._replace(x0=evaluated(start.x0, "x0"), y0=evaluated(start.y0, "y0"))
    if not is_study(storage):
        with suppress(StudyExistsError):  # two jobs may start at once
            return _begin(dimensions, n_calls, start, storage, arguments)
    return _resume(dimensions, n_calls, start, storage, arguments)


def is_study(storage: Any) -> bool:
    """Whether there is a file to resume."""
    is_path = isinstance(storage, str | os.PathLike)
    return is_path and os.path.isfile(storage) and os.path.getsize(storage) > 0


def _begin(
    dimensions: Any, n_calls: int | None, start: Start, storage: Any, arguments: dict[str, Any]
) -> tuple[MeshOptimizer, int]:
    total = n_calls or CALLS_PER_DIMENSION * len(Space(dimensions))
    x0, known = start.x0, None
    if start.y0 is not None:
        unseeded = {name: value for name, value in arguments.items() if name != "random_state"}
        rehearsal = MeshOptimizer(dimensions, x0=None if start.keep_outside else x0, **unseeded)
        known = _read_known(rehearsal, start)
        total += known.n_results
        x0 = _points_inside(known.tell_to(rehearsal)) if start.keep_outside else known.x
        if isinstance(as_strategy(arguments.get("strategy", "adaptive")), Paper):
            x0 = None  # Starts set the scale, which the paper's method has no use for.
    optimizer = MeshOptimizer(dimensions, n_calls=total, x0=x0, storage=storage, **arguments)
    if known is not None:
        known.tell_to(optimizer)
    return optimizer, total


def _points_inside(result: Result) -> Any:
    """The points of those results that lie in the space, or None if there are none."""
    history = result.history
    ids = [id_ for id_ in history.order.tolist() if id_ not in history.terms.outside]
    return history.points(ids) if ids else None


def _resume(
    dimensions: Any, n_calls: int | None, start: Start, storage: Any, arguments: dict[str, Any]
) -> tuple[MeshOptimizer, int]:
    optimizer = MeshOptimizer.load(storage, space_constraint=arguments.get("space_constraint"))
    refusal = f"cannot resume the study {str(storage)!r}"
    if conflict := _space_conflict(optimizer.space, dimensions, arguments):
        raise ValueError(
            f"{refusal}: {conflict}. Give the study's space, MeshOptimizer.load(storage).space, "
            "which its change_space(dimensions) can change, or use a new storage"
        )
    if conflict := _goals_conflict(optimizer.snapshot().settings.goals, arguments):
        raise ValueError(
            f"{refusal}: {conflict}. Give the same or leave it out, or first change the study with "
            "MeshOptimizer.load(storage).change_goals(objectives, constraints)"
        )
    if conflict := _conflict(optimizer, start.x0 if start.y0 is None else None, arguments):
        raise ValueError(
            f"{refusal}: {conflict}. Give the same, or use a new storage, passing old results as "
            "x0 and y0"
        )
    known = None if start.y0 is None else _read_known(optimizer, start)
    budget = optimizer.snapshot().settings.n_calls
    total = budget if n_calls is None else n_calls + (known.n_results if known else 0)
    changes = {name: arguments[name] for name in _CHANGEABLE if arguments.get(name) is not None}
    for each in (optimizer.copy(), optimizer):  # first in memory, where a mistake changes nothing
        if total > budget:
            each.extend(total - budget)
        each.configure(**changes)
        if known is not None:
            known.tell_to(each)
    return optimizer, total


def _space_conflict(stored: Space, dimensions: Any, arguments: dict[str, Any]) -> str | None:
    given = Space(dimensions)
    if len(stored) != len(given):
        return f"its space has {len(stored)} dimensions, got {len(given)}"
    stored_names, given_names = stored.dimension_names, given.dimension_names
    for index, (old, new) in enumerate(zip(stored, given, strict=True)):
        if _identity(old, stored_names[index]) != _identity(new, given_names[index]):
            return f"dimension {index} of its space is {brief(old)}, got {brief(new)}"
    if (rules := arguments.get("linear_constraints")) is not None:
        given = Space(dimensions, linear_constraints=rules)
    if given.linear_constraints not in ((), stored.linear_constraints):
        rules = brief(list(stored.linear_constraints)), brief(list(given.linear_constraints))
        return "it has linear_constraints={}, got {}".format(*rules)
    return None


def _identity(dimension: Dimension, name: str) -> tuple[object, ...]:
    # The bounds as text, because NaN may be a category, and 1 is another category than True.
    details = (getattr(dimension, detail, None) for detail in ("prior", "step", "scale"))
    return type(dimension), name, *details, repr(dimension.bounds), repr(dimension.when)


def _goals_conflict(stored: Goals, arguments: dict[str, Any]) -> str | None:
    """How the objectives or constraints that are given differ from the study's, if they do."""
    objectives, constraints = arguments.get("objectives"), arguments.get("constraints")
    if objectives is not None:
        given = read_goals(objectives, None, arguments.get("direction", "minimize"))
        old, new = (dict(zip(g.objectives, g.directions, strict=True)) for g in (stored, given))
        if list(old.items()) != list(new.items()):
            return f"it has objectives={brief(old)}, got {brief(new)}"
    if constraints is not None:
        given = read_goals(None, constraints)
        # The labels are left out, as "75" and "75.0" are one limit.
        if [limit[:4] for limit in given.limits] != [limit[:4] for limit in stored.limits]:
            rules = brief(list(stored.constraints)), brief(list(given.constraints))
            return "it has constraints={}, got {}".format(*rules)
    return None


def _conflict(optimizer: MeshOptimizer, x0: Any, arguments: dict[str, Any]) -> str | None:
    """The first argument that differs from the study's. One that is left out is the study's."""
    result, settings, _, _ = optimizer.snapshot()
    given = {name: value for name, value in arguments.items() if name in _FIXED}
    if "strategy" in given:
        given["strategy"] = as_strategy(given["strategy"])
    if is_many(given.get("direction")):
        directions = tuple(as_list(given["direction"], "direction"))
        given["direction"] = directions[0] if len(directions) == 1 else directions
    # A generator gives another seed each time it is used, so it has none to compare.
    if isinstance(seed := given.pop("random_state", None), Integral):
        given["random_state"] = read_seed(seed)
    for name, value in given.items():
        if value != (stored := getattr(settings, name)):
            return f"it has {name}={brief(stored)}, got {brief(value)}"
    if x0 is not None:
        present = np.concatenate([settings.x0, result.history.rows["x"]])
        space = result.history.coordinates
        for row, x in enumerate(space.snapped(read_points(x0, space, "x0").x)):
            # A start that was invalid by mere rounding has been moved.
            if not np.isclose(present, x, 0, 2 * rounding_reach(x, space.ranges)).all(axis=1).any():
                return f"it was started without row {row} of x0"
    return None


def _read_known(optimizer: MeshOptimizer, start: Start) -> Known:
    x0, y0, keep_outside = start
    result, settings, _, _ = optimizer.snapshot()
    x, _, space = read_points(x0, result.history.coordinates, "x0", new_categories=keep_outside)
    warn_if_misaligned(x0, y0)
    # The outcome of a single point may come with or without a list around it.
    readings = [y0] if len(x) != 1 else [y0, [y0]]
    errors: list[Exception] = []
    for outcomes in readings:
        try:
            values, constraints = outcomes, None
            if settings.goals.constrained and labels_of(outcomes) is None:
                pairs = [split_outcome(pair, settings.goals) for pair in outcomes]
                values, constraints = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
            told = read_evaluations(
                values, constraints, None, len(x), settings.goals, settings.n_residuals, space.names
            )
        except (TypeError, ValueError) as error:
            errors.append(error)
            continue
        # A repeated result counts once, but under noise it is a replicate.
        distinct = {(*point, told.identity(row)) for row, point in enumerate(x.tolist())}
        count = len(x) if settings.noisy else len(distinct)
        return Known(space.to_values(x), told, count, keep_outside)
    kind = TypeError if isinstance(errors[0], TypeError) else ValueError
    raise kind(
        f"y0 must hold {describe_outcome(settings)} for each of the {len(x)} points of x0, got "
        f"{brief(y0)}"
    )
