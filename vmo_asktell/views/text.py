"""Short `repr`s, whose length does not grow with the space or the history."""

from typing import Any

import numpy as np

from vmo_asktell._wording import WIDTH, counted, listed, one_line, value_label
from vmo_asktell.analysis.history import History, Settings
from vmo_asktell.views.bounds import bound_notice
from vmo_asktell.views.columns import statuses
from vmo_asktell.views.labels import best_label, best_title, other_outputs

MAX_PARAMS = 20
LINE = 100  # characters


def optimizer_text(history: History, settings: Settings, pending: list[int], stop: str) -> str:
    """The `repr` of an optimiser. `stop` is why it is done, if it is."""
    return (
        f"<MeshOptimizer {goal(history, settings)}: {history.nfev}/{settings.n_calls} evaluations, "
        f"{len(pending)} pending, {losses(history)}{_findings(history, stop)}>"
    )


def result_text(history: History, message: str) -> str:
    """The `repr` of a result."""
    return (
        f"<Result {goal(history)}: {counted(history.nfev, 'evaluation')}, "
        f"{losses(history)}{_findings(history, message)}>"
    )


def goal(history: History, settings: Settings | None = None) -> str:
    """What is searched for, and by which strategy if the settings are known."""
    aim = "minimizing" if history.sign > 0 else "maximizing"
    if len(history.signs) > 1:
        aim = f"trading off {len(history.signs)} objectives"
    elif history.n_residuals:
        aim = f"fitting {counted(history.n_residuals, 'residual')}"
    strategy = "" if settings is None else f" ({type(settings.strategy).__name__.lower()})"
    return f"{aim} in {counted(len(history.space), 'dimension')}{strategy}"


def losses(history: History) -> str:
    """How many results cannot be the best, and why."""
    counts = dict(zip(*np.unique(statuses(history), return_counts=True), strict=True))
    others = {
        "infeasible": "infeasible",
        "outside": "outside the space",
        "incomplete": "without a needed output",
    }
    more = [f"{counts[status]} {words}" for status, words in others.items() if status in counts]
    return ", ".join([f"{history.nfail} failed", *more])


def _findings(history: History, message: str) -> str:
    lines = [one_line(message, 3 * LINE)]
    if len(history.signs) > 1:
        lines.append(f"front: {counted(len(history.front), 'point')}")
    elif len(history.optima) > 1:
        lines.append(f"optima: {len(history.optima)} found")
    title = "best" if len(history.signs) == 1 else best_title(history)
    lines.append(f"{title}: {best_label(history, '+/-')}")
    if history.best is not None:
        lines += _assignments("at", history.best.params)
        lines += _assignments("with", other_outputs(history, history.best))
    lines.append(bound_notice(history))
    return "".join(f"\n  {line}" for line in lines if line)


def _assignments(word: str, values: dict[str, Any]) -> list[str]:
    """Lines such as "at a=1, b=2" with the first of these values, or none if there are none."""
    shown = list(values.items())[:MAX_PARAMS]
    items = [f"{one_line(name, WIDTH)}={value_label(x, WIDTH)}" for name, x in shown]
    lines = [word]
    for item in listed(items, len(values), ",\n").split("\n"):
        if len(lines[-1]) + len(item) > LINE - len("   "):
            lines.append("  ")
        lines[-1] += f" {item}"
    return lines if values else []
