"""The names of a history's objectives and constraints, and finding one by its name."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.analysis.history import History
from vmo_asktell.core.records import Vector
from vmo_asktell.inputs.goals import find_outputs

MOST_LIMITED = 6  # outputs that a view models unasked, since each takes a fit


class Output(NamedTuple):
    """One numeric output of every result, in the order told, with NaN where it has none.

    Attributes:
        sign: -1 if high values are wanted, and else 1.
    """

    name: str
    values: Vector
    sign: float


def objective_names(history: History) -> list[str]:
    """The names that the study gives its objectives, or else those of the DataFrame's columns."""
    return list(history.goals.objectives)


def constraint_names(history: History) -> list[str]:
    """The limit behind each constraint value, such as "gain >= 75", or else its position."""
    goals = history.goals
    if not goals.names_constraints:
        return list(map(str, range(len(goals.limits))))
    return [limit.label for limit in goals.limits]


def read_objective(history: History, objective: Any, argument: str = "objective") -> int:
    """The position of an objective that is given by name or position."""
    return read_position(objective, objective_names(history), argument)


def read_output(history: History, output: Any, argument: str = "output") -> Output:
    """An objective, a constraint or another numeric output, by name.

    None stands for the only objective, and a number for the objective at that position.
    """
    goals = history.goals
    if output is None and len(goals.objectives) > 1:
        raise ValueError(
            f"there are several objectives, so {argument} must name one of "
            f"{brief(list(goals.objectives))}, or another output"
        )
    if output is None or isinstance(output, Integral):
        output = goals.objectives[read_objective(history, output or 0, argument)]
    names = list(dict.fromkeys([*goals.needed, *history.output_names]))
    spellings = {limit.label: limit.output for limit in goals.limits} | {n: n for n in names}
    if not isinstance(output, str):
        raise TypeError(f"{argument} must be the name of an output, got {brief(output)}")
    name = spellings.get(output) or find_outputs(names, [output]).get(output)
    if name is None:
        raise ValueError(f"{argument}: expected one of {brief(names)}, got {brief(output)}")
    try:
        values = history.output_values(name)
    except KeyError:  # It is needed, and no result has it yet.
        values = np.full(history.nfev, np.nan)
    if name not in goals.needed and np.isnan(values).all():
        raise ValueError(f"{argument}: no result has a number for {brief(name)}")
    signs = {limit.output: limit.sign for limit in goals.limits}
    signs |= dict(zip(goals.objectives, goals.signs.tolist(), strict=True))
    return Output(name, values, signs.get(name, 1.0))


def read_outputs(history: History, objective: Any, output: Any) -> list[Output]:
    """The one output that either argument names, or else every objective."""
    if objective is not None and output is not None:
        raise TypeError("give either objective or output, not both")
    if output is not None:
        return [read_output(history, output)]
    every = range(len(history.signs)) if objective is None else [read_objective(history, objective)]
    return [read_output(history, position) for position in every]


def limited_outputs(history: History) -> list[Output]:
    """The first few outputs that have a limit, from the one that binds the best point most."""
    limits, order = history.goals.limits, np.arange(len(history.goals.limits))
    if history.best is not None and len(limits) > MOST_LIMITED:
        excess = history.best.constraints
        with np.errstate(all="ignore"):
            usual = np.median(
                np.abs(history.constraints[history.inside & ~history.failed] - excess), axis=0
            )
            order = np.argsort(-excess / usual, kind="stable")
    names = list(dict.fromkeys(limits[column].output for column in order.tolist()))
    return [read_output(history, name) for name in names[:MOST_LIMITED]]


def read_position(entry: Any, names: list[str], argument: str) -> int:
    """The position of one of `names`, which is given by itself or by its position."""
    if isinstance(entry, str) and entry in names:
        return names.index(entry)
    if isinstance(entry, Integral) and -len(names) <= int(entry) < len(names):
        return int(entry) % len(names)
    raise ValueError(
        f"{argument}: expected a position below {len(names)} or one of the names "
        f"{brief(names)}, got {brief(entry)}"
    )
