"""Notebook views."""

import math

import numpy as np

from vmo_asktell._markup import GREY, MAX_ROWS, Markup, bar, card, table, tag
from vmo_asktell._wording import counted, one_line, value_label
from vmo_asktell.analysis.history import History, Settings, Solution
from vmo_asktell.analysis.names import constraint_names, objective_names
from vmo_asktell.analysis.progress import contributions
from vmo_asktell.views.bounds import bound_notice
from vmo_asktell.views.digits import beside_limit
from vmo_asktell.views.labels import (
    best_label,
    best_title,
    operator_color,
    operator_name,
    other_outputs,
)
from vmo_asktell.views.pending import pending_table
from vmo_asktell.views.text import goal, losses

MAX_SOLUTIONS, MAX_SOLUTION_PARAMS = 7, 5


def optimizer_html(history: History, settings: Settings, pending: list[int], stop: str) -> str:
    """The view of an optimiser. `stop` is why it is done, if it is."""
    counts = f"{history.nfev} of {settings.n_calls} evaluations, {len(pending)} pending"
    spent = bar(history.nfev / settings.n_calls, "#2b83d6", 12)
    return card(
        "MeshOptimizer",
        goal(history, settings),
        tag("div", stop),
        tag("div", spent, f" {counts}, {losses(history)}"),
        _findings(history),
        *([_framed("Pending", pending_table(history, pending))] if pending else []),
    )


def result_html(history: History, message: str) -> str:
    """The view of a result."""
    return card(
        "Result",
        goal(history),
        tag("div", message),
        tag("div", f"{counted(history.nfev, 'evaluation')}, {losses(history)}"),
        _findings(history),
    )


def headline(history: History) -> Markup:
    """The best value, and what it is."""
    name, best = "Best value", history.best
    if history.goals.names_objectives and len(history.signs) == 1:
        name = f"Best value of {one_line(history.goals.objectives[0])}"
    if len(history.signs) > 1 and history.front:
        name = f"The balanced member of a front of {counted(len(history.front), 'point')}"
    elif best is not None and best.fun_stderr is not None and not math.isnan(best.fun_stderr):
        name = "Best estimate, with its standard error"
    return tag("div", f"{name}: ", tag("b", best_label(history)))


def constraints_table(history: History, solution: Solution, most: int) -> Markup:
    """Violated ones come first, so that a short table never hides the reason for "infeasible"."""
    names, limits = constraint_names(history), solution.constraints
    # A rule is in its output's own units, so it is that output which is shown beside it.
    shown = [
        f"{value:.3g}" if limit.is_bare else f"{beside_limit(limit, solution, value):.15g}"
        for limit, value in zip(history.goals.limits, limits.tolist(), strict=True)
    ]
    rows = [
        (one_line(names[i]), shown[i], "no" if limits[i] > 0 else "yes")
        for i in (limits <= 0).argsort(kind="stable")[:most]
    ]
    return table(("constraint", "value", "met"), rows, len(limits))


def solutions_table(
    history: History, title: str, shown: list[Solution], total: int, n_params: int
) -> Markup:
    """A row for each solution, with its id, its values, and its first parameters and outputs."""
    names = history.coordinates.names
    outputs = list(dict.fromkeys(name for each in shown for name in other_outputs(history, each)))
    more = ["..."] * (len(names) > n_params or len(outputs) > n_params)
    titles = [*objective_names(history), *names[:n_params], *outputs[:n_params]]
    rows = []
    for each in shown:
        cells = [*np.ravel(each.fun), *(each.params.get(n, "") for n in names[:n_params])]
        cells += [each.outputs.get(name, "") for name in outputs[:n_params]]
        rows.append([f"id {each.id}", *map(value_label, cells), *more])
    return table([title, *map(one_line, titles), *more], rows, total)


def outputs_table(history: History, solution: Solution, most: int) -> Markup:
    """A row for each of a solution's first outputs beside its objectives."""
    outputs = list(other_outputs(history, solution).items())
    rows = [(one_line(name), value_label(value)) for name, value in outputs[:most]]
    return table(("output", "value"), rows, len(outputs))


def along_front(history: History, most: int) -> list[Solution]:
    """Up to so many members, evenly spaced from one end of the front to the other."""
    front = history.front
    if len(front) <= most:
        return front
    halves = np.array([member.fun for member in front]) / 2  # their range cannot overflow
    steps = np.abs(np.diff(halves, axis=0)) / np.maximum(np.ptp(halves, axis=0), 1e-300)
    way = np.append(0, steps.sum(axis=1).cumsum())
    return [front[i] for i in np.unique(way.searchsorted(np.linspace(0, way[-1], most)))]


def _findings(history: History) -> Markup:
    tables = {}
    if (best := history.best) is not None:
        rows = [(one_line(n), value_label(x)) for n, x in list(best.params.items())[:MAX_ROWS]]
        tables["Parameters"] = table(
            ("name", f"{best_title(history)} point"), rows, len(best.params)
        )
        if len(best.constraints):
            tables["Constraints"] = constraints_table(history, best, MAX_ROWS)
        if best.outputs.keys() - set(history.goals.needed):
            tables["Outputs"] = outputs_table(history, best, MAX_ROWS)
    if len(history.signs) > 1 and history.front:
        shown, total = along_front(history, MAX_SOLUTIONS), len(history.front)
        tables["Front"] = solutions_table(history, "front", shown, total, MAX_SOLUTION_PARAMS)
    elif len(optima := history.optima) > 1:
        shown, total = optima[:MAX_SOLUTIONS], len(optima)
        tables["Optima"] = solutions_table(history, "optima", shown, total, MAX_SOLUTION_PARAMS)
    elif history.nfev:
        tables["Operators"] = _operators(history)
    frames = [_framed(title, listing) for title, listing in tables.items()]
    return tag(
        "div",
        headline(history),
        tag("div", bound_notice(history)),
        tag("div", *frames, style="display:flex;flex-wrap:wrap;align-items:flex-start"),
    )


def _framed(title: str, listing: Markup) -> Markup:
    """A table with a title and a border, so that two side by side are not read as one."""
    style = (
        f"border:1px solid {GREY};border-radius:4px;padding:0.2em 0.6em;margin:0.5em 1em 0 0;"
        "width:fit-content;max-width:100%;box-sizing:border-box;overflow-x:auto"
    )
    return tag("div", tag("b", title), listing, style=style)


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
