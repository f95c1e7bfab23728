"""From the optimiser's arguments to an empty ledger, or to the reason why they do not combine."""

import re
from typing import Any

import attrs

from vmo_asktell._checks import flag, whole_number
from vmo_asktell.core.settings import Paper, Strategy
from vmo_asktell.core.state import Task
from vmo_asktell.inputs.arguments import read_batch_size, read_function
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.points import read_points
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates

MAX_RESIDUALS = 100_000


def read_screen(space: Space, x0: Any, space_constraint: Any, strategy: Strategy) -> Screen:
    """The screen of a new search, with `x0` checked.

    The default strategy's units follow `x0`, and those of the published method follow the bounds.
    """
    function, shaped = read_function(space_constraint, space), not isinstance(strategy, Paper)
    screen = Screen(Coordinates(space, shaped=shaped), function)
    if x0 is None:
        return screen
    try:
        starts = read_points(x0, screen.coordinates, "x0").x
        starts, faults = screen.accept(starts, range(len(starts)), "x0")
        if faults:
            raise ValueError(faults[min(faults)])
    except ValueError as error:
        if not re.search("within the bounds|expected one of", str(error)):
            raise
        raise ValueError(
            f"{error}. To go on from results outside the space, give them with keep_outside=True, "
            "or begin in a space that holds them, and then call change_space"
        ) from None
    return Screen(Coordinates(space, starts, shaped=shaped), function)


def read_task(
    space: Coordinates,
    goals: Goals,
    strategy: Strategy,
    *,
    batch_size: Any,
    noisy: Any,
    n_residuals: Any,
    all_optima: Any,
) -> Task:
    """The core's task, from the optimiser's arguments. Those that do not combine are refused."""
    task = Task(
        space.levels,
        space.unordered,
        batch_size=read_batch_size(batch_size, space),
        noisy=flag("noisy", noisy),
        n_residuals=whole_number("n_residuals", n_residuals, 0, MAX_RESIDUALS),
        all_optima=flag("all_optima", all_optima),
        region=space.region,
        conditions=space.conditions,
    )
    return with_goals(task, goals, strategy)


def with_goals(task: Task, goals: Goals, strategy: Strategy) -> Task:
    """The task with these objectives and constraints, if they combine with the rest."""
    task = attrs.evolve(task, n_objectives=len(goals.objectives), n_constraints=len(goals.limits))
    _check_combination(task, goals, strategy)
    return task


def _check_combination(task: Task, goals: Goals, strategy: Strategy) -> None:
    several, paper = task.n_objectives > 1, isinstance(strategy, Paper)
    refusals = {
        "strategy 'paper' cannot take constraints: the published method ranks and moves nodes by "
        "one exact value each. Use strategy='adaptive'": paper and goals.names_constraints,
        "strategy 'paper' cannot take several objectives: the published method ranks nodes by one "
        "value each. Use strategy='adaptive'": paper and several,
        "strategy 'paper' cannot take all_optima: the published method is after the one best "
        "point. Use strategy='adaptive'": paper and task.all_optima,
        "all_optima cannot be combined with refinement=False: no search would reach the bottom of "
        "a basin": task.all_optima and not getattr(strategy, "refinement", True),
        "n_residuals cannot be combined with several objectives: their sum of squares is the one "
        "objective. Tell that sum as one of the values instead": several and task.n_residuals,
        "n_residuals cannot be combined with direction='maximize': their sum of squares is "
        "minimised": task.n_residuals and goals.signs[0] < 0,
        "all_optima cannot be combined with several objectives, which have a front and no optima. "
        "Read result.front instead": several and task.all_optima,
        "noisy cannot be combined with several objectives: the front would hold the luckiest "
        "values. Tell the mean of some repeats instead": several and task.noisy,
    }
    for why, applies in refusals.items():
        if applies:
            raise ValueError(why)
