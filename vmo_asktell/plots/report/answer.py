"""The report's first sections: the answer, and what holds it back."""

from typing import Any

from vmo_asktell._markup import Markup, table, tag
from vmo_asktell._wording import one_line, value_label
from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.analysis.names import objective_names
from vmo_asktell.analysis.uncertainty import Uncertainty
from vmo_asktell.plots._axes import why_no_best
from vmo_asktell.result import Result
from vmo_asktell.space.display import extent, kind
from vmo_asktell.views.bounds import bound_notice
from vmo_asktell.views.digits import rounded_params, with_error
from vmo_asktell.views.findings import Findings, price_sentence
from vmo_asktell.views.html import constraints_table, headline, outputs_table

MAX_LISTED = 200  # constraints, and outputs
TEXT_WIDTH = 500


def answer(run: Result, findings: Findings) -> list[Markup]:
    """The best value and point, in the digits that mean something, and all of them on request."""
    history, space = run.history, run.space
    best = history.best
    values = [""] * len(space) if best is None else _values(history, best, findings.errors)
    rows = [
        (one_line(name, TEXT_WIDTH), value, kind(dimension), extent(dimension))
        for name, value, dimension in zip(space.dimension_names, values, space, strict=True)
    ]
    heading = "value ± standard error" if findings.errors else "value"
    listing = scrolling(table(("parameter", heading, "kind", "range"), rows, n_left=4))
    if best is None:
        return [tag("p", f"{why_no_best([run])}."), listing]
    parts = [
        tag("div", headline(history), class_="headline"),
        tag("p", f"This is the result with id {best.id}. {findings.verdict(history)}"),
        listing,
        *notices(findings.error_warnings),
    ]
    if best.outputs.keys() - set(history.goals.needed):
        parts.append(scrolling(outputs_table(history, best, MAX_LISTED)))
    return [*parts, _all_digits(history, best)]


def limits(history: History, findings: Findings) -> list[Markup]:
    """The prices of the limits that hold the best point back, and how it stands to each."""
    best, parts = history.best, []
    if findings.prices is not None and findings.prices.prices:
        rows = [
            (one_line(price.label, TEXT_WIDTH), price_sentence(history, price))
            for price in findings.prices.prices
        ]
        listing = table(("limit", "what it costs"), rows, n_left=2)
        parts.append(tag("div", listing, class_="sentences"))
    elif findings.prices is not None and findings.converged and not findings.price_warnings:
        parts.append(tag("p", "No constraint or bound is seen to hold this point back."))
    parts += notices([*findings.price_warnings, bound_notice(history)])
    if best is not None and len(best.constraints):
        parts.append(scrolling(constraints_table(history, best, MAX_LISTED)))
    if rules := history.space.linear_constraints:
        texts = [[one_line(rule, TEXT_WIDTH)] for rule in rules[:MAX_LISTED]]
        parts.append(scrolling(table(["linear constraint"], texts, len(rules))))
    return parts


def notices(texts: list[str]) -> list[Markup]:
    """A paragraph that stands out for each text that is not empty."""
    return [tag("p", text, class_="notice") for text in texts if text]


def scrolling(listing: Markup) -> Markup:
    """A table that scrolls within the page if it is too large."""
    return tag("div", listing, class_="scrolling")


def _values(history: History, best: Solution, errors: Uncertainty | None) -> list[str]:
    pairs = zip(history.coordinates.names, rounded_params(history, best), strict=True)
    values = [_exact(value) if name in best.params else "" for name, value in pairs]
    for column, (name, error) in enumerate(errors.stderr.items() if errors else ()):
        if errors and name in errors.undetermined:
            values[column] += " (undetermined)"
        elif error:
            values[column] = with_error(best.x[column], error)
    return values


def _all_digits(history: History, best: Solution) -> Markup:
    funs = best.fun.tolist() if len(history.signs) > 1 else [best.fun]
    pairs = [*best.params.items(), *zip(objective_names(history), funs, strict=True)]
    rows = [(one_line(name, TEXT_WIDTH), _exact(value)) for name, value in pairs]
    listing = scrolling(table(("name", "exact value"), rows, n_left=2))
    return tag("details", tag("summary", "All digits, to copy into another run"), listing)


def _exact(value: Any) -> str:
    return repr(float(value)) if isinstance(value, float) else value_label(value, TEXT_WIDTH)
