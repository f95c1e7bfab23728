"""The words and colours that all views and plots share."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._wording import WIDTH, one_line, value_label
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger.history import History

# Mid tones, which show on white and on black. Most are Okabe and Ito's for colour-blind readers.
PALETTE = (
    "#9467bd",
    "#009e73",
    "#2b83d6",
    "#cc79a7",
    "#e69f00",
    "#d55e00",
    "#56b4e9",
    "#8c8c8c",
    "#a6761d",
    "#a3b414",
    "#17a2a8",
    "#e7298a",
    "#b5473f",
    "#5b6fd8",
)


def operator_name(number: int) -> str:
    """The name that users see for an operator."""
    return Operator(number).name.lower()


def operator_color(number: int) -> str:
    """An operator's colour, which is the same in every view."""
    return PALETTE[number % len(PALETTE)]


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


def best_title(history: History) -> str:
    """What the point that the search returns is."""
    if history.best is not None and not history.best.feasible:
        return "least violating"
    return "best" if len(history.signs) == 1 else "balanced"


def best_label(history: History, plus_minus: str = "±") -> str:
    """The best value, with what must be known to read it rightly."""
    if (best := history.best) is None:
        return "none yet"
    values = list(map(value_label, np.ravel(best.fun).tolist()))
    label, stderr = values[0], best.fun_stderr
    if len(values) > 1:
        pairs = zip(objective_names(history), values, strict=True)
        label = ", ".join(f"{one_line(name, WIDTH)}={value}" for name, value in pairs)
    if stderr is not None:
        label += " (one noisy value)" if math.isnan(stderr) else f" {plus_minus} {stderr:.2g}"
    if history.n_residuals:
        label += f" (root mean square residual {math.sqrt(best.fun / history.n_residuals):.3g})"
    return label if best.feasible else f"{label} (infeasible)"
