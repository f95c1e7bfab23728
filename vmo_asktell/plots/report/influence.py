"""The report's sections on what each parameter does: slices, and shares of the influence."""

from collections import defaultdict

import numpy as np

from vmo_asktell._markup import Markup, bar, table, tag
from vmo_asktell._wording import WIDTH, named, one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.importances import Influence, influences
from vmo_asktell.analysis.names import limited_outputs, read_output, read_outputs
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.window import varying
from vmo_asktell.plots._axes import BLUE, MAX_DIMENSIONS, output_label, worth_showing
from vmo_asktell.plots._slices import N_POINTS, Slices
from vmo_asktell.plots.report import pictures
from vmo_asktell.plots.report.answer import notices, scrolling
from vmo_asktell.views.labels import best_title

MAX_ROWS = 20
MAX_SLICED = 3  # objectives


def sections(history: History) -> dict[str, list[Markup]]:
    """The slices through the best point, and then the shares."""
    if history.best is None:
        return {}
    objectives = read_outputs(history, None, None)
    limited = [
        each for each in limited_outputs(history) if each.name not in history.goals.objectives
    ]
    try:
        found = influences(history, [*objectives, *limited])
    except CannotTell as refusal:
        return {"What mattered": [tag("p", str(refusal))]}
    return {
        f"Slices through the {best_title(history)} point": _slices(history, found),
        "What mattered": _shares(history, found),
    }


def _ranked(history: History, found: list[Influence]) -> list[int]:
    """The dimensions that vary, from the one with the largest share in any output."""
    columns = varying(history.coordinates)
    largest = np.max([each.shares[columns] for each in found], axis=0)
    return list(columns[np.argsort(-largest, kind="stable")].tolist())


def _slices(history: History, found: list[Influence]) -> list[Markup]:
    columns = sorted(_ranked(history, found)[:MAX_DIMENSIONS])
    text = (
        "What a model of the results expects if one parameter alone is changed. The band is two "
        "standard deviations wide on each side. Dots are results, and fade with their distance "
        "from the slice."
    )
    if history.goals.limits:
        text += " Where a panel is shaded red, a constraint is expected to be broken."
    if len(columns) < len(worth_showing(history.coordinates)):
        text += f" These are the {len(columns)} parameters that matter most."
    parts = [tag("p", text)]
    for objective in range(min(len(history.signs), MAX_SLICED)):
        slices = Slices.of(history, read_output(history, objective), columns, N_POINTS)
        parts += [*notices([slices.doubt]), tag("div", *pictures.slices(slices), class_="pictures")]
    return parts


def _shares(history: History, found: list[Influence]) -> list[Markup]:
    text = (
        "Each parameter's share of the variation over the whole space, according to a model of the "
        "results."
    )
    if len(found) > len(history.signs):
        text += " A parameter that hardly moves the objective may still decide a constraint."
    ranked, names = _ranked(history, found), history.coordinates.names
    titles = [one_line(output_label(history, each.model.output), WIDTH) for each in found]
    rows = [
        [one_line(names[column]), *(_share(each.shares[column], len(found)) for each in found)]
        for column in ranked[:MAX_ROWS]
    ]
    listing = table(["parameter", *titles], rows, len(ranked), n_left=1 + len(found))
    doubted = defaultdict(list)
    for title, each in zip(titles, found, strict=True):
        doubted[each.doubt].append(title)
    doubts = [
        doubt if len(found) == 1 else f"{named(which)}: {doubt}"
        for doubt, which in doubted.items()
        if doubt
    ]
    return [tag("p", text), scrolling(listing), *notices(doubts)]


def _share(share: float, n_columns: int) -> Markup:
    percent = "<1%" if 0 < share < 0.005 else f"{share:.0%}"
    return tag("span", bar(share, BLUE, 10 if n_columns == 1 else 3), f" {percent}")
