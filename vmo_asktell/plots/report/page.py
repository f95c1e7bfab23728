"""The report's sections, in the order that a reader wants them."""

import base64
import hashlib
import re
from collections import defaultdict
from importlib import resources
from typing import Any

from vmo_asktell._checks import whole_number
from vmo_asktell._extras import require
from vmo_asktell._markup import Markup, opening, table, tag
from vmo_asktell._wording import counted, one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.plots._axes import as_result
from vmo_asktell.plots.report import influence, pictures
from vmo_asktell.plots.report.answer import TEXT_WIDTH, answer, limits, scrolling
from vmo_asktell.plots.report.results import results_table
from vmo_asktell.result import Result
from vmo_asktell.views.findings import Findings
from vmo_asktell.views.html import along_front, solutions_table
from vmo_asktell.views.labels import best_title
from vmo_asktell.views.text import goal, losses

MAX_LISTED = 20  # solutions, and reasons
MAX_PARAMS, MAX_IDS = 12, 5


def report_html(
    result: Any, *, title: str = "Optimisation report", reload: int | None = None
) -> str:
    """One self-contained page about a search.

    Parameters
    ----------
    result : Result or MeshOptimizer
    title : str
        The heading of the page.
    reload : int, optional
        The seconds after which the page loads itself anew, for a file that you keep rewriting.

    Returns
    -------
    str
        The page. Write it as UTF-8.
    """
    run = as_result(result, "result")
    reload = None if reload is None else whole_number("reload", reload, 1, 86_400)
    require("matplotlib", "plot")
    history, title = run.history, one_line(title, TEXT_WIDTH)
    findings, has_values = Findings.of(history), run.nfail < run.nfev
    sections = {
        "The front": _front(run),
        f"The {best_title(history)} point": answer(run, findings),
        "What holds it back": limits(history, findings),
        "The optima": _optima(history),
        **influence.sections(history),
        "History": [tag("div", *pictures.history(run), class_="pictures")] if has_values else [],
        "Misfits": _misfits(run),
        "Failures": _failures(history),
        "All results": results_table(history) if history.nfev else [],
    }
    summary = f"{goal(history).capitalize()}: {counted(run.nfev, 'result')}, {losses(history)}."
    live = " This page follows the study, and reloads itself." if reload else ""
    body = [
        tag("h1", title),
        tag("p", f"{summary} {one_line(run.message, TEXT_WIDTH)}{live}"),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections.items() if parts),
    ]
    return _document(title, body, reload)


def _document(title: str, body: list[Markup], reload: int | None) -> str:
    files = resources.files(__package__)
    names = ["page.css", "table.js", *(["reload.js"] if reload else [])]
    style, *scripts = (files.joinpath(name).read_text("utf-8") for name in names)
    script = "".join(scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # A second line of defence: were users' text ever to become markup, it could not run or load.
    policy = (
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )
    refresh = opening("meta", http_equiv="refresh", content=str(reload))
    head = tag(
        "head",
        opening("meta", charset="utf-8"),
        opening("meta", http_equiv="Content-Security-Policy", content=policy),
        opening("meta", name="viewport", content="width=device-width, initial-scale=1"),
        *([tag("noscript", refresh)] if reload else []),
        tag("title", title),
        tag("style", Markup(style)),
    )
    live = {"data_reload": str(reload)} if reload else {}
    page = tag("html", head, tag("body", *body, tag("script", Markup(script)), **live), lang="en")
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
    return [pictures.front(run), tag("p", text), scrolling(listing)]


def _optima(history: History) -> list[Markup]:
    if len(optima := history.optima) < 2:
        return []
    text = f"{len(optima)} results that are each the best in their own part of the space."
    listing = solutions_table(history, "optimum", optima[:MAX_LISTED], len(optima), MAX_PARAMS)
    return [tag("p", text), scrolling(listing)]


def _misfits(run: Result) -> list[Markup]:
    if run.residuals is None:
        return []
    text = "They should scatter about zero. A wave or a trend shows what the model cannot follow."
    return [tag("p", text), pictures.residuals(run)]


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
