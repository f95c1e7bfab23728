"""The report's sections, in the order that a reader wants them."""

import base64
import hashlib
import re
from collections import defaultdict
from importlib import resources
from typing import Any

from vmo_asktell._extras import require
from vmo_asktell._markup import Markup, opening, table, tag
from vmo_asktell._wording import counted, one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.importances import influences
from vmo_asktell.analysis.names import read_outputs
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.plots._axes import as_result, why_no_best
from vmo_asktell.plots.report import pictures
from vmo_asktell.plots.report.results import results_table
from vmo_asktell.result import Result
from vmo_asktell.space.display import extent, kind
from vmo_asktell.views.bounds import bound_notice
from vmo_asktell.views.html import along_front, constraints_table, headline, solutions_table
from vmo_asktell.views.labels import best_title
from vmo_asktell.views.text import goal, losses

MAX_LISTED = 20  # solutions, and reasons
MAX_CONSTRAINTS, MAX_PARAMS, MAX_IDS = 200, 12, 5
TEXT_WIDTH = 500


def report_html(result: Any, *, title: str = "Optimisation report") -> str:
    """The page for a `Result` or a `MeshOptimizer`. Write it as UTF-8."""
    run = as_result(result, "result")
    require("matplotlib", "plot")
    history, title = run.history, one_line(title, TEXT_WIDTH)
    sections = {
        "The front": _front(run),
        f"The {best_title(history)} point": _best(run),
        "The optima": _optima(history),
        "Progress": [pictures.progress(run)] if history.feasible.any() else [],
        "What mattered": _influence(history) if history.nfev else [],
        "Failures": _failures(history),
        "All results": results_table(history) if history.nfev else [],
    }
    summary = f"{goal(history).capitalize()}: {counted(run.nfev, 'result')}, {losses(history)}."
    body = [
        tag("h1", title),
        tag("p", f"{summary} {one_line(run.message, TEXT_WIDTH)}"),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections.items() if parts),
    ]
    return _document(title, body)


def _document(title: str, body: list[Markup]) -> str:
    files = resources.files(__package__)
    style, script = (files.joinpath(name).read_text("utf-8") for name in ("page.css", "table.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # A second line of defence: were users' text ever to become markup, it could not run or load.
    policy = (
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )
    head = tag(
        "head",
        opening("meta", charset="utf-8"),
        opening("meta", http_equiv="Content-Security-Policy", content=policy),
        opening("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(style)),
    )
    page = tag("html", head, tag("body", *body, tag("script", Markup(script))), lang="en")
    return f"<!DOCTYPE html>\n{page}\n"


def _front(run: Result) -> list[Markup]:
    history = run.history
    if len(history.signs) == 1 or not history.front:
        return []
    shown, total = along_front(history, MAX_LISTED), len(history.front)
    text = f"{counted(total, 'result')} that no other beats in every objective."
    if len(shown) < total:
        text += f" Here are {len(shown)}, from one end to the other. The last table has all."
    listing = solutions_table(history, "member", shown, len(shown), MAX_PARAMS)
    return [pictures.front(run), tag("p", text), _scrolling(listing)]


def _optima(history: History) -> list[Markup]:
    if len(optima := history.optima) < 2:
        return []
    text = f"{len(optima)} results that are each the best in their own part of the space."
    listing = solutions_table(history, "optimum", optima[:MAX_LISTED], len(optima), MAX_PARAMS)
    return [tag("p", text), _scrolling(listing)]


def _best(run: Result) -> list[Markup]:
    history, space = run.history, run.space
    best = history.best
    values = [""] * len(space) if best is None else map(_exact, best.x)
    rows = [
        (one_line(name, TEXT_WIDTH), value, kind(dimension), extent(dimension))
        for name, value, dimension in zip(space.dimension_names, values, space, strict=True)
    ]
    heading = "value" if best is None else f"value (id {best.id})"
    parts = [
        tag("p", f"{why_no_best([run])}.") if best is None else headline(history),
        _scrolling(table(("parameter", heading, "kind", "range"), rows, n_left=4)),
    ]
    if notice := bound_notice(history):
        parts.append(tag("p", notice, class_="notice"))
    if rules := space.linear_constraints:
        listing = [[one_line(rule, TEXT_WIDTH)] for rule in rules[:MAX_CONSTRAINTS]]
        parts.append(table(["linear constraint"], listing, len(rules)))
    if best is not None and len(best.constraints):
        parts.append(constraints_table(history, best, MAX_CONSTRAINTS))
    return parts


def _exact(value: Any) -> str:
    """A value that a reader can copy into their own run."""
    return repr(value) if isinstance(value, float) else value_label(value, TEXT_WIDTH)


def _influence(history: History) -> list[Markup]:
    try:
        models = influences(history, read_outputs(history, None, None))
    except CannotTell as refusal:
        return [tag("p", str(refusal))]
    text = (
        "How much the value changes when one parameter alone is varied, "
        "according to a model fitted to the results."
    )
    parts = [tag("p", text), pictures.importances(history, models)]
    if len(history.signs) == 1 and not models[0].doubt:
        text = (
            "The typical value against the foremost parameters, singly and in pairs. "
            "Pale parts lie beyond the results, and are a guess."
        )
        parts += [tag("p", text), pictures.dependence(history, models[0])]
    return parts


def _failures(history: History) -> list[Markup]:
    failures = history.failures
    if not failures:
        return []
    # Reasons often differ only in a number, such as a time step or an id in a path.
    varied = len(set(failures.values())) > MAX_LISTED
    groups = defaultdict(list)
    for id_, reason in failures.items():
        groups[re.sub(r"\d+(\.\d+)?(e[-+]?\d+)?", "#", reason) if varied else reason].append(id_)
    rows = []
    for pattern, ids in sorted(groups.items(), key=lambda group: -len(group[1]))[:MAX_LISTED]:
        reasons = {failures[id_] for id_ in ids}
        reason = reasons.pop() if len(reasons) == 1 else pattern
        some = ", ".join(map(str, ids[:MAX_IDS])) + ", ..." * (len(ids) > MAX_IDS)
        rows.append((one_line(reason, TEXT_WIDTH) or "no reason was given", some, str(len(ids))))
    return [tag("div", table(("reason", "ids", "count"), rows, len(groups), 2), class_="wrapped")]


def _scrolling(listing: Markup) -> Markup:
    return tag("div", listing, class_="scrolling")
