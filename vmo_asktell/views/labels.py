"""The words and colours that all views and plots share."""

import math

from vmo_asktell._wording import value_label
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
)


def operator_name(number: int) -> str:
    """The name that users see for an operator."""
    return Operator(number).name.lower()


def operator_color(number: int) -> str:
    """An operator's colour, which is the same in every view."""
    return PALETTE[number % len(PALETTE)]


def best_label(history: History, plus_minus: str = "±") -> str:
    """The best value, with what must be known to read it rightly."""
    if (best := history.best) is None:
        return "none yet"
    label, stderr = value_label(best.fun), best.fun_stderr
    if stderr is not None:
        label += " (one noisy value)" if math.isnan(stderr) else f" {plus_minus} {stderr:.2g}"
    return label if best.feasible else f"{label} (infeasible)"
