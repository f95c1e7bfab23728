"""Notebook views."""

import math

from vmo_asktell._markup import MAX_ROWS, Markup, bar, card, table, tag
from vmo_asktell._wording import counted, one_line, value_label
from vmo_asktell.ledger.history import History, Settings
from vmo_asktell.views.labels import best_label, operator_color, operator_name
from vmo_asktell.views.progress import contributions
from vmo_asktell.views.text import goal


def optimizer_html(history: History, settings: Settings, n_pending: int) -> str:
    """The view of an optimiser."""
    counts = f"{history.nfev} of {settings.n_calls} evaluations, {n_pending} pending"
    spent = bar(history.nfev / settings.n_calls, "#2b83d6", 12)
    return card(
        "MeshOptimizer",
        goal(history, settings),
        tag("div", spent, f" {counts}", _lost(history)),
        _findings(history),
    )


def result_html(history: History, message: str) -> str:
    """The view of a result."""
    return card(
        "Result",
        goal(history),
        tag("div", message),
        tag("div", counted(history.nfev, "evaluation"), _lost(history)),
        _findings(history),
    )


def _lost(history: History) -> str:
    text = f", {history.nfail} failed"
    if history.constraints.shape[1]:
        text += f", {history.nfev - history.nfail - history.feasible.sum()} infeasible"
    return text


def _findings(history: History) -> Markup:
    best = history.best
    estimated = best is not None and not math.isnan(best.fun_stderr or 0.0) and history.noisy
    name = "Best estimate, with its standard error: " if estimated else "Best value: "
    tables = []
    if best is not None:
        params = best.params
        rows = [(one_line(name), value_label(x)) for name, x in list(params.items())[:MAX_ROWS]]
        point = "best point" if best.feasible else "least violating point"
        tables.append(table(("name", point), rows, len(params)))
    if best is not None and len(limits := best.constraints):
        # Violated ones first, so that a short table never hides the reason for "infeasible".
        shown = (limits <= 0).argsort(kind="stable")[:MAX_ROWS]
        cells = [(str(i), f"{limits[i]:.3g}", "no" if limits[i] > 0 else "yes") for i in shown]
        tables.append(table(("constraint", "value", "met"), cells, len(limits)))
    if history.nfev:
        tables.append(_operators(history))
    return tag(
        "div",
        tag("div", name, tag("b", best_label(history))),
        tag("div", *tables, style="display:flex;flex-wrap:wrap;align-items:flex-start"),
    )


def _operators(history: History) -> Markup:
    rows = [
        (
            operator_name(c.operator),
            bar(c.n_evals / history.nfev, operator_color(c.operator), 4),
            str(c.n_evals),
            str(c.n_failed),
            str(c.n_records),
            "none" if math.isnan(c.best) else value_label(c.best),
        )
        for c in contributions(history)
    ]
    best = "best single value" if history.noisy else "best value"
    return table(("operator", "share", "evaluations", "failed", "new bests", best), rows, n_left=2)
