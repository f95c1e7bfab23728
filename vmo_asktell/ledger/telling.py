"""Working out what a tell, a correction or an abandon changes, or why it is refused.

Each row of a call goes through three steps. It is given an id, its own or that of the point that it
matches, or else a new one. Its point is checked, if that is new. And its result is compared with
any that the id has: it is news, the same again, an addition of outputs, or a contradiction.
`placing` does the first two steps, and `repeats` the comparison.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._warn import warn
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.outputs import MAX_OUTPUTS, Outputs
from vmo_asktell.inputs.results import Evaluations
from vmo_asktell.ledger.book import Change, Ledger, Outcomes
from vmo_asktell.ledger.correcting import Edits
from vmo_asktell.ledger.placing import Permissions, place
from vmo_asktell.ledger.repeats import Conflict, Report, rows_by_id
from vmo_asktell.ledger.screening import Screen


class _Counts(NamedTuple):
    recorded: int
    failed: int
    outside: int


class Tally(_Counts):
    """What one call has changed. As a tuple it has the first three counts, as it was released.

    Attributes:
        recorded: the number of new results.
        failed, outside: how many of those are failures, and how many were not asked for.
        corrected: the number of ids whose result or point was replaced.
        kept_outside: how many of the new or corrected points lie outside the space.
        amended: the number of earlier results that have gained outputs.
        differing: the rows that repeat a result but for an output that no goal needs, each with the
            name of that output. The value on record stands.
    """

    corrected: int = 0
    kept_outside: int = 0
    amended: int = 0
    differing: Mapping[int, str] = MappingProxyType({})


class Plan(NamedTuple):
    """All that one call does: what it appends, and what it changes in the record, if anything."""

    change: Change
    edits: Edits | None
    differing: dict[int, str]

    def tally(self) -> Tally:
        """How many results the call records, corrects and amends."""
        added, told, edits = self.change.added, self.change.told, self.edits
        values = np.empty(0) if told is None else told.values
        tally = Tally(len(values), int(np.isnan(values).sum()), 0 if added is None else len(added))
        tally.differing = self.differing
        if edits is not None:
            tally.corrected, tally.kept_outside = len(edits.corrected), len(edits.outside)
            tally.amended = len(set(edits.results.ids) - edits.corrected)
        return tally


def plan(
    ledger: Ledger,
    screen: Screen,
    given: Sequence[int | None],
    x: Matrix | None,
    told: Evaluations,
    may: Permissions,
    residuals_of: Callable[[int], Vector | None],
) -> Plan:
    """What to record for results that go by their id or, where that is None, by their point.

    Args:
        x: the points. Beside an id, a row that is not all NaN gives the settings really used.
        residuals_of: gives the residuals that an id has on record, if they are still known.
    """
    check_ids(ledger, given)
    _check_number_of_outputs(ledger, told)
    ids, added, moved, outside = place(ledger, screen, given, x, told, may)
    differing: dict[int, str] = {}

    def settle(conflict: Conflict, row: int, hint: str = "") -> None:
        if conflict.output is None or not may.differ:
            raise ValueError(conflict.message + hint)
        differing[row] = conflict.output

    news: dict[int, int] = {}  # each id that has no result yet, with its row
    replacing: dict[int, int] = {}
    corrected = set(moved)
    for id_, row in rows_by_id(told, ids, settle).items():
        if id_ >= ledger.n_rows or ledger.is_open(id_):
            news[id_] = row
            continue
        first, second = Report.on_record(ledger, id_, residuals_of(id_)), Report.in_row(told, row)
        conflict = first.conflict_with(second, row, id_)
        if may.correct and (conflict or first.is_blanked_by(second)):
            corrected.add(id_)
        elif conflict:
            settle(conflict, row, ". To replace a result, use correct")
        if id_ in corrected or first.is_extended_by(second):
            replacing[id_] = row
    change = Change(added, _outcomes(told, news) if news else None)
    if not (replacing or moved or outside):
        if not news and x is not None and given.count(None) == len(given):
            _warn_if_rounded(ledger, x, ids)
        return Plan(change, None, differing)
    edits = Edits(_outcomes(told, replacing), moved, frozenset(corrected), outside)
    return Plan(change, edits, differing)


def check_candidates(ledger: Ledger, ids: list[int], x: Matrix) -> None:
    """Refuse candidates whose ids have other points here."""
    check_ids(ledger, ids)
    for row in np.flatnonzero((ledger.rows["x"][ids] != x).any(axis=1)):
        if _was_corrected(ledger, ids[row]):
            raise ValueError(
                f"x, row {row}: id {ids[row]} has been corrected to another point. Use tell_ids or "
                "correct for the result of that id"
            )
        raise ValueError(
            f"x, row {row}: id {ids[row]} is another point here, so this candidate was changed "
            "or comes from another optimiser. Use tell_ids for the result of that id, or tell "
            "the candidate's .x to record it as a new point"
        )


def _was_corrected(ledger: Ledger, id_: int) -> bool:
    return any(correction.id == id_ for correction in ledger.terms.corrections)


def _warn_if_rounded(ledger: Ledger, x: Matrix, ids: list[int]) -> None:
    """Warn if the points are the pending ones rounded too coarsely, or a loop would never end."""
    if not 0 < len(x) == len(ledger.pending):
        return
    rows = ledger.rows
    if (rows["operator"][ids] == Operator.OUTSIDE.value).all():
        with np.errstate(all="ignore"):
            pending = rows["x"][list(ledger.pending)]
            rounded = any(np.allclose(pending.round(n), x, rtol=1e-12, atol=0) for n in range(12))
        if rounded:
            warn(
                "nothing new was told: these points are the pending ones, rounded too coarsely "
                "to match, so ask() will give them again. Tell the points as they were handed "
                "out, or tell by id"
            )


def check_ids(ledger: Ledger, ids: Iterable[int | None]) -> None:
    """Refuse an id that no point has."""
    for row, id_ in enumerate(ids):
        if id_ is not None and not 0 <= id_ < ledger.n_rows:
            known = f"ids run from 0 to {ledger.n_rows - 1}" if ledger.n_rows else "none is out"
            raise ValueError(f"ids, row {row}: unknown id {id_}; {known}")


def abandon(ledger: Ledger, ids: list[int]) -> Change:
    """Give up those of the ids that are still pending."""
    check_ids(ledger, ids)
    return Change(abandoned=[id_ for id_ in dict.fromkeys(ids) if id_ in ledger.pending])


def _check_number_of_outputs(ledger: Ledger, told: Evaluations) -> None:
    if new := {outputs.names for outputs in told.outputs.values()} - ledger.name_lists:
        known = set().union(*ledger.name_lists)
        added = set().union(*new) - known
        if added and len(known) + len(added) > MAX_OUTPUTS:
            raise ValueError(
                f"a study may have at most {MAX_OUTPUTS:,} outputs. It has {len(known):,}, and "
                f"these would be new: {brief(sorted(added))}"
            )


def _outcomes(told: Evaluations, wanted: dict[int, int]) -> Outcomes:
    """The results in these rows, under their ids."""
    rows = list(wanted.values())
    columns = told.values, told.objectives, told.constraints
    if rows != list(range(len(told.values))):
        columns = told.values[rows], told.objectives[rows], told.constraints[rows]
    reasons, residuals, outputs = {}, {}, dict[int, Outputs]()
    if told.reasons:
        reasons = {id_: told.reasons[row] for id_, row in wanted.items() if row in told.reasons}
    if told.residuals.size:
        known = ~np.isnan(told.values) & ~np.isnan(told.residuals[:, 0])
        residuals = {
            id_: read_only(told.residuals[row]) for id_, row in wanted.items() if known[row]
        }
    if told.outputs:
        outputs = {id_: told.outputs[row] for id_, row in wanted.items() if row in told.outputs}
    return Outcomes(list(wanted), *columns, reasons, residuals, outputs)
