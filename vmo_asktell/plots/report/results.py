"""The report's table of results.

A browser chokes on 100 000 rows. So only the first page is markup, which shows without a script,
and table.js draws the others from a compressed copy of the columns.
"""

import base64
import gzip
import json
from collections.abc import Iterator

import numpy as np

from vmo_asktell._markup import Markup, opening, tag
from vmo_asktell._wording import one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import constraint_names, objective_names
from vmo_asktell.analysis.progress import on_front
from vmo_asktell.core.records import Indices, Vector
from vmo_asktell.space.dimensions import Real
from vmo_asktell.views.columns import operators, statuses

MAX_CELLS = 2_500_000  # about 10 MB, which still goes by mail
PAGE_ROWS, PAGE_CELLS = 100, 50_000
WIDTH = 200


def results_table(history: History) -> list[Markup]:
    """The results, best first, with controls to sort, filter and turn pages."""
    n_columns = 4 + len(history.signs) + len(history.space)
    n_columns += len(_bare_constraints(history)) + len(_other_outputs(history))
    rows = _best_first(history)[: MAX_CELLS // n_columns]
    titles, columns = zip(*_columns(history, rows), strict=True)
    page = min(max(PAGE_CELLS // n_columns, 1), PAGE_ROWS, len(rows))
    header = tag("tr", *(tag("th", tag("button", one_line(title, WIDTH))) for title in titles))
    body = [tag("tr", *(tag("td", column[row]) for column in columns)) for row in range(page)]
    packed = gzip.compress(json.dumps(columns, separators=(",", ":")).encode(), 4, mtime=0)

    text = "Best first, to six digits."
    if history.noisy:
        text += " These are single noisy values, so the first may only have been lucky."
    if len(rows) < history.nfev:
        text += f" Only the first {len(rows)} of {history.nfev} fit in this file."
    controls = tag(
        "span",
        opening("input", id="filter", type="search", placeholder="Filter", aria_label="Filter"),
        tag("button", "Previous", id="previous"),
        tag("button", "Next", id="next"),
        id="controls",
        hidden="",
    )
    return [
        tag("p", f"{text} The command vmo-asktell export gives every result in full."),
        tag("p", controls, tag("span", f"Rows 1 to {page} of {len(rows)}", id="place")),
        tag(
            "div",
            tag("table", tag("thead", header), tag("tbody", *body), id="results"),
            class_="scrolling",
        ),
        tag("script", base64.b64encode(packed).decode(), id="columns", type="text/plain"),
    ]


def _best_first(history: History) -> Indices:
    behind = ~on_front(history) if len(history.signs) > 1 else ~history.feasible
    return np.lexsort([history.sign * history.values, history.failed, ~history.feasible, behind])


def _bare_constraints(history: History) -> dict[int, str]:
    """The names of the constraints that are at most zero, by column. A rule shows its output."""
    pairs = zip(history.goals.limits, constraint_names(history), strict=True)
    return {column: name for column, (limit, name) in enumerate(pairs) if limit.is_bare}


def _other_outputs(history: History) -> list[str]:
    goals = history.goals
    shown = {*goals.objectives, *(limit.output for limit in goals.limits if limit.is_bare)}
    return [name for name in history.output_names if name not in shown]


def _numbers(column: Vector) -> list[str]:
    """Each number to six digits, or a blank for NaN. One format for all of them is quickest."""
    text = ("%.6g," * len(column)) % tuple(column.tolist())
    return text.replace("nan", "").split(",")[:-1]


def _columns(history: History, rows: Indices) -> Iterator[tuple[str, list[str]]]:
    ids, status = history.order[rows], statuses(history)
    if len(history.signs) > 1:
        status = np.where(on_front(history), "front", status)
    yield "id", list(map(str, ids.tolist()))
    yield "status", status[rows].tolist()
    bare = _bare_constraints(history)
    limits = [f"constraint {name}" for name in bare.values()]
    numbers = np.hstack([history.objectives[rows], history.constraints[rows][:, list(bare)]])
    for title, column in zip([*objective_names(history), *limits], numbers.T, strict=True):
        yield title, _numbers(column)
    for name in _other_outputs(history):
        cells = history.output_table.cells(name)[rows]
        if cells.dtype == float:
            yield name, _numbers(cells)
        else:
            yield name, ["" if x is None or x != x else value_label(x, WIDTH) for x in cells]
    points, present = history.points(ids).T, history.present(ids).T
    for dimension, title, column, has in zip(
        history.space, history.coordinates.names, points, present, strict=True
    ):
        if isinstance(dimension, Real):
            yield title, _numbers(column.astype(float))
        else:
            yield (
                title,
                [
                    value_label(x, WIDTH) if shown else ""
                    for x, shown in zip(column.tolist(), has, strict=True)
                ],
            )
    yield "operator", operators(history)[rows].tolist()
    if failures := history.failures:
        yield "failure", [one_line(failures.get(id_, ""), WIDTH) for id_ in ids.tolist()]
