"""Short `repr`s, whose length does not grow with the space or the history."""

from vmo_asktell._wording import MAX_ITEMS, WIDTH, counted, listed, one_line, value_label
from vmo_asktell.ledger.history import History, Settings
from vmo_asktell.views.labels import best_label, operator_name
from vmo_asktell.views.progress import contributions


def optimizer_text(history: History, settings: Settings, n_pending: int) -> str:
    """The `repr` of an optimiser."""
    return (
        f"<MeshOptimizer {goal(history, settings)}: {history.nfev}/{settings.n_calls} evaluations, "
        f"{n_pending} pending, {history.nfail} failed{_findings(history)}>"
    )


def result_text(history: History) -> str:
    """The `repr` of a result."""
    return (
        f"<Result {goal(history)}: {counted(history.nfev, 'evaluation')}, "
        f"{history.nfail} failed{_findings(history)}>"
    )


def goal(history: History, settings: Settings | None = None) -> str:
    """What is searched for, and by which strategy if the settings are known."""
    direction = "minimizing" if history.sign > 0 else "maximizing"
    strategy = "" if settings is None else f" ({type(settings.strategy).__name__.lower()})"
    return f"{direction} in {counted(len(history.space), 'dimension')}{strategy}"


def _findings(history: History) -> str:
    text = f"\n  best: {best_label(history, '+/-')}"
    if history.best is not None:
        params = history.best.params
        shown = list(params.items())[:MAX_ITEMS]
        items = [f"{one_line(name, WIDTH)}={value_label(x, WIDTH)}" for name, x in shown]
        text += f" at {listed(items, len(params))}"
    shares = [
        f"{operator_name(c.operator)} {c.n_records}/{c.n_evals}" for c in contributions(history)
    ]
    return f"{text}\n  new bests/evaluations: {', '.join(shares)}" if shares else text
