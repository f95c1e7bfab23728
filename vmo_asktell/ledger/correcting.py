"""Changing results that are on record, and keeping what was replaced."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.records import Vector
from vmo_asktell.core.state import NO_PARENT, Operator
from vmo_asktell.inputs.outputs import Output, Outputs, is_blank
from vmo_asktell.ledger.book import Change, Ledger, Outcomes
from vmo_asktell.ledger.revising import Revision, on_record, relearnt
from vmo_asktell.ledger.screening import Screen


class Edits(NamedTuple):
    """What a call does that appending to the record cannot.

    Attributes:
        results: the new results of ids that have one. Their other outputs stay.
        points: by id, the settings that were really used.
        corrected: the ids of both kinds whose record is contradicted, and not just added to.
        outside: the new and moved ids whose points lie outside the space.
    """

    results: Outcomes
    points: dict[int, Vector]
    corrected: frozenset[int]
    outside: frozenset[int]


def revised(
    screen: Screen,
    ledger: Ledger,
    change: Change,
    edits: Edits,
    residuals_of: Callable[[int], Vector | None],
) -> Revision:
    """The search after these edits and then the change. Results keep their ids and their order."""
    terms, now, results = ledger.terms, time.time(), edits.results
    replaced = [
        on_record(ledger, screen.coordinates, id_, now, residuals_of(id_))
        for id_ in sorted(edits.corrected)
    ]
    terms = attrs.evolve(
        terms,
        outside=terms.outside.difference(edits.points) | edits.outside,
        incomplete=terms.incomplete.difference(results.ids),
        corrections=(*terms.corrections, *replaced),
    )
    rows = ledger.rows.copy()
    for id_, x in edits.points.items():
        # It is no longer the point that an operator has asked for.
        rows["x"][id_], rows["traits"][id_] = x, 0
        rows["operator"][id_], rows["parent"][id_] = Operator.OUTSIDE, NO_PARENT
    told = _with_results(ledger, edits, residuals_of)
    new = Ledger(ledger.cursor, terms)
    new.apply(Change(rows, told, list(ledger.abandoned)))
    new.apply(change)
    # A note, or any other output that no goal needs, is nothing to the search.
    changed = [
        id_
        for id_ in {*results.ids, *edits.points}
        if id_ in edits.points or _differs(ledger, new, id_, residuals_of(id_))
    ]
    return relearnt(screen, ledger, new, changed, residuals_of)._replace(replaced=results.ids)


def _with_results(
    ledger: Ledger, edits: Edits, residuals_of: Callable[[int], Vector | None]
) -> Outcomes:
    """Every result on record, in the order told, with those of the edits in place of their own."""
    told, new = ledger.outcomes(ledger.order), edits.results
    place = {id_: position for position, id_ in enumerate(told.ids)}
    places = [place[id_] for id_ in new.ids]
    told.values[places], told.objectives[places] = new.values, new.objectives
    told.constraints[places] = new.constraints
    reasons, residuals, outputs = dict(told.reasons), dict(told.residuals), dict(told.outputs)
    for id_, value in zip(new.ids, new.values.tolist(), strict=True):
        if merged := _merged(ledger, id_, new.outputs.get(id_), id_ in edits.corrected):
            outputs[id_] = Outputs.of(merged)
        else:
            outputs.pop(id_, None)
        reason = new.reasons.get(id_) or reasons.pop(id_, "")
        if math.isnan(value) and (reason or merged):
            reasons[id_] = reason
        residuals.pop(id_, None)
        if id_ in new.residuals:
            residuals[id_] = new.residuals[id_]
        elif value == ledger.rows["value"][id_] and (known := residuals_of(id_)) is not None:
            residuals[id_] = known  # the sum of squares alone was told again
    return told._replace(reasons=reasons, residuals=residuals, outputs=outputs)


def _merged(
    ledger: Ledger, id_: int, new: Outputs | None, is_correction: bool
) -> dict[str, Output]:
    """The outputs of an id after a second report. Only a correction takes any value away."""
    old = ledger.told_outputs[id_].as_dict() if id_ in ledger.told_outputs else {}
    given = {} if new is None else new.as_dict()
    if not is_correction:
        return old | {n: value for n, value in given.items() if is_blank(old.get(n, math.nan))}
    outdated = set(ledger.terms.goals.needed).difference(given)
    return {name: value for name, value in (old | given).items() if name not in outdated}


def _differs(before: Ledger, after: Ledger, id_: int, residuals: Vector | None) -> bool:
    """Whether the search would see another result for the id."""
    old, new = before.rows[id_], after.rows[id_]
    names = "value", "objectives", "constraints"
    if not all(np.array_equal(old[name], new[name], equal_nan=True) for name in names):
        return True
    now = after.residuals.get(id_)
    return residuals is not None and now is not None and not np.array_equal(residuals, now)
