"""The names of a history's objectives and constraints, and finding one by its name."""

from numbers import Integral
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.analysis.history import History


def objective_names(history: History) -> list[str]:
    """The names that the study gives its objectives, or else those of the DataFrame's columns."""
    return list(history.notes.get("objective_names") or value_columns(len(history.signs)))


def value_columns(n_objectives: int) -> list[str]:
    """The DataFrame's names for the objectives."""
    return ["value"] if n_objectives == 1 else [f"value_{i}" for i in range(n_objectives)]


def constraint_names(history: History) -> list[str]:
    """The names that the study gives its constraints, or else their positions."""
    positions = range(history.constraints.shape[1])
    return list(history.notes.get("constraint_names") or map(str, positions))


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
