"""From the optimiser's arguments to an empty ledger, or to the reason why they do not combine."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vmo_asktell._checks import ask_size, brief, flag, whole_number
from vmo_asktell.core.records import Vector
from vmo_asktell.core.settings import Paper, Strategy
from vmo_asktell.core.state import Task
from vmo_asktell.inputs import as_list, read_points
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.ledger.telling import naming_change_space
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates

MAX_CONSTRAINTS = 10_000
MAX_RESIDUALS = 100_000
MAX_OBJECTIVES = 10

SIGNS = {"minimize": 1.0, "maximize": -1.0}


def read_signs(direction: Any) -> Vector:
    """For each objective, 1 if it is to be minimised, and else -1."""
    words = as_list(direction, "direction")
    if not words or not all(isinstance(word, str) and word in SIGNS for word in words):
        raise ValueError(
            "direction must be 'minimize' or 'maximize', or a list with one of these for each "
            f"objective, got {brief(direction)}"
        )
    if len(words) > MAX_OBJECTIVES:
        raise ValueError(f"direction may list {MAX_OBJECTIVES} objectives, got {len(words)}")
    return np.array([SIGNS[word] for word in words])


def directions(signs: Vector) -> Any:
    """The `direction` that has these signs: a word, or a tuple of several."""
    words = tuple("minimize" if sign > 0 else "maximize" for sign in signs)
    return words[0] if len(words) == 1 else words


def read_notes(notes: Any) -> dict[str, Any]:
    """A front end's notes."""
    if notes is not None and not isinstance(notes, Mapping):
        raise TypeError(f"notes must be a dict, got {brief(notes)}")
    return dict(notes or {})


def read_function(space_constraint: Any, space: Space | None = None) -> Callable[[Any], Any] | None:
    """The one test of a point: the argument, or that of scikit-optimize's `Space`."""
    if space_constraint is not None and not callable(space_constraint):
        raise TypeError(f"space_constraint must be a function, got {brief(space_constraint)}")
    own = None if space is None else space.constraint
    if own is not None and space_constraint not in (None, own):
        raise ValueError("the space has a constraint, and space_constraint is another: give one")
    function: Callable[[Any], Any] | None = own if space_constraint is None else space_constraint
    return function


def read_screen(space: Space, x0: Any, space_constraint: Any, strategy: Strategy) -> Screen:
    """The space with its starts. The published method measures by the bounds, whatever they are."""
    function, shaped = read_function(space_constraint, space), not isinstance(strategy, Paper)
    screen = Screen(Coordinates(space, shaped=shaped), function)
    if x0 is None:
        return screen
    with naming_change_space():
        starts = read_points(x0, screen.coordinates, "x0").x
        starts = screen.accept(starts, range(len(starts)), "x0")
    return Screen(Coordinates(space, starts, shaped=shaped), function)


def read_task(
    space: Coordinates,
    signs: Vector,
    strategy: Strategy,
    *,
    batch_size: Any,
    n_constraints: Any,
    noisy: Any,
    n_residuals: Any,
    all_optima: Any,
) -> Task:
    """What the core is to know."""
    task = Task(
        space.levels,
        space.unordered,
        batch_size=read_batch_size(batch_size, space),
        n_constraints=whole_number("n_constraints", n_constraints, 0, MAX_CONSTRAINTS),
        noisy=flag("noisy", noisy),
        n_residuals=whole_number("n_residuals", n_residuals, 0, MAX_RESIDUALS),
        n_objectives=len(signs),
        all_optima=flag("all_optima", all_optima),
        region=space.region,
    )
    _check_combination(task, signs, strategy)
    return task


def read_batch_size(batch_size: Any, space: Coordinates) -> int | None:
    """How many evaluations run at once, if that is known."""
    return None if batch_size is None else ask_size("batch_size", batch_size, len(space.names))


def _check_combination(task: Task, signs: Vector, strategy: Strategy) -> None:
    several, paper = task.n_objectives > 1, isinstance(strategy, Paper)
    refusals = {
        "strategy 'paper' cannot take several objectives: the published method ranks nodes by one "
        "value each. Use strategy='adaptive'": paper and several,
        "strategy 'paper' cannot take all_optima: the published method is after the one best "
        "point. Use strategy='adaptive'": paper and task.all_optima,
        "all_optima cannot be combined with refinement=False: no search would reach the bottom of "
        "a basin": task.all_optima and not getattr(strategy, "refinement", True),
        "n_residuals cannot be combined with several objectives: their sum of squares is the one "
        "objective. Tell that sum as one of the values instead": several and task.n_residuals,
        "n_residuals cannot be combined with direction='maximize': their sum of squares is "
        "minimised": task.n_residuals and signs[0] < 0,
        "all_optima cannot be combined with several objectives, which have a front and no optima. "
        "Read result.front instead": several and task.all_optima,
        "noisy cannot be combined with several objectives: the front would hold the luckiest "
        "values. Tell the mean of some repeats instead": several and task.noisy,
    }
    for why, applies in refusals.items():
        if applies:
            raise ValueError(why)
