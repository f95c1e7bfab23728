"""The names of a history's objectives and constraints, and finding one by its name."""

from numbers import Integral
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.analysis.history import History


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
