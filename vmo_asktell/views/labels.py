"""The words and colours that all views and plots share."""

import math
from typing import Any

import numpy as np

from vmo_asktell._wording import WIDTH, one_line, value_label
from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.analysis.names import objective_names
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.residuals import is_masked
from vmo_asktell.views.digits import with_error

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


def other_outputs(history: History, solution: Solution) -> dict[str, Any]:
    """A solution's outputs without its objectives, which every view shows by themselves."""
    objectives = history.goals.objectives
    return {name: value for name, value in solution.outputs.items() if name not in objectives}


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
        is_single = math.isnan(stderr)
        label = (
            f"{label} (one noisy value)" if is_single else with_error(best.fun, stderr, plus_minus)
        )
    if history.n_residuals:
        known = history.residuals.get(best.id)
        n = history.n_residuals - (0 if known is None else int(is_masked(known).sum()))
        label += f" (root mean square residual {math.sqrt(best.fun / max(n, 1)):.3g})"
    return label if best.feasible else f"{label} (infeasible)"
