"""Working out what a tell or an abandon changes, or why it is refused."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._warn import warn
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.points import as_rows, read_ids, read_points
from vmo_asktell.inputs.results import Outcome, Report, as_result
from vmo_asktell.ledger.asking import new_rows
from vmo_asktell.ledger.book import Change, Ledger, Outcomes
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.matching import match
from vmo_asktell.ledger.screening import Screen


class Tally(NamedTuple):
    """How many results of a tell were new, and how many of those failed or were not asked for."""

    recorded: int
    failed: int
    outside: int


def tell_points(ledger: Ledger, screen: Screen, x: Matrix, report: Report) -> Change:
    """Results by point. Those that match no id are outside results, and get one."""
    matched = match(ledger, screen.coordinates, x, report)
    ids = [-1 if id_ is None else id_ for id_ in matched]
    outside = [row for row, id_ in enumerate(matched) if id_ is None]
    if not outside:
        told = _outcomes(ledger, ids, report)
        if told is None:
            _warn_if_rounded(ledger, x, ids)
        return Change(told=told)
    with naming_change_space():
        x = screen.accept(x, outside, "x")
    # The same outside result twice counts once, but under noise equal rows are replicates.
    keys = outside if ledger.cursor.state.task.noisy else point_keys(x[outside])
    first: dict[tuple[int, Outcome], int] = {}
    added: list[int] = []
    for row, key in zip(outside, keys, strict=True):
        ids[row] = first.setdefault((key, report.result(row)), ledger.n_rows + len(first))
        if len(first) > len(added):
            added.append(row)
    rows = new_rows(ledger, x[added], ledger.cursor.state.generation, Operator.OUTSIDE)
    return Change(added=rows, told=_outcomes(ledger, ids, report))


def tell_ids(ledger: Ledger, ids: list[int], report: Report, x: Matrix | None = None) -> Change:
    """Results by id. With `x`, the ids must be those points' own."""
    check_ids(ledger, ids)
    if x is not None:
        for row in np.flatnonzero((ledger.rows["x"][ids] != x).any(axis=1)):
            raise ValueError(
                f"x, row {row}: id {ids[row]} is another point here, so this candidate was changed "
                "or comes from another optimiser. Use tell_ids for the result of that id, or tell "
                "the candidate's .x for an outside result"
            )
    return Change(told=_outcomes(ledger, ids, report))


def tell_mixed(
    ledger: Ledger, screen: Screen, ids: Sequence[int | None], x: Any, report: Report
) -> Change:
    """Results by id, and then by point for the rows that have none."""
    named = [row for row, id_ in enumerate(ids) if id_ is not None]
    unnamed = [row for row, id_ in enumerate(ids) if id_ is None]
    with _renumbered(named):
        by_id = tell_ids(ledger, read_ids([ids[row] for row in named]), report.take(named))
    if not unnamed:
        return by_id
    if x is None or len(x) != len(ids):
        raise ValueError(f"x must hold {len(ids)} rows, as ids does, since some have no id")
    if by_id.told is not None:  # the ids that were just told are no longer open
        ledger = ledger.copy()
        ledger.apply(by_id)
    with _renumbered(unnamed):
        rows = as_rows(x, screen.coordinates, "x") if hasattr(x, "columns") else x
        points = read_points([rows[row] for row in unnamed], screen.coordinates, "x").x
        by_point = tell_points(ledger, screen, points, report.take(unnamed))
    if by_id.told is None or by_point.told is None:
        return by_point if by_id.told is None else by_id
    return by_point._replace(told=by_id.told.joined(by_point.told))


def tally(change: Change) -> Tally:
    """What a tell has changed."""
    values = np.empty(0) if change.told is None else change.told.values
    outside = 0 if change.added is None else len(change.added)
    return Tally(len(values), int(np.isnan(values).sum()), outside)


def abandon(ledger: Ledger, ids: list[int]) -> Change:
    """Give up those of the ids that are still pending."""
    check_ids(ledger, ids)
    return Change(abandoned=[id_ for id_ in dict.fromkeys(ids) if id_ in ledger.pending])


@contextmanager
def naming_change_space() -> Iterator[None]:
    """A point that is refused for its bounds or categories may be a result from another space."""
    try:
        yield
    except ValueError as error:
        if not re.search("within the bounds|expected one of", str(error)):
            raise
        raise ValueError(
            f"{error}. To go on from results in another space, tell them there, and then call "
            "change_space"
        ) from None


@contextmanager
def _renumbered(rows: list[int]) -> Iterator[None]:
    """Errors about a selection of rows name the caller's row."""
    try:
        yield
    except (TypeError, ValueError) as error:
        text = re.sub(r"^(\w+, row )(\d+)", lambda m: f"{m[1]}{rows[int(m[2])]}", str(error))
        raise type(error)(text) from None


def _warn_if_rounded(ledger: Ledger, x: Matrix, ids: list[int]) -> None:
    """A loop that rounds its points tells the same outside results for ever, so say why."""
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


def check_ids(ledger: Ledger, ids: list[int]) -> None:
    """Refuse an id that no point has."""
    for row, id_ in enumerate(ids):
        if not 0 <= id_ < ledger.n_rows:
            known = f"ids run from 0 to {ledger.n_rows - 1}" if ledger.n_rows else "none is out"
            raise ValueError(f"ids, row {row}: unknown id {id_}; {known}")


def _outcomes(ledger: Ledger, ids: list[int], report: Report) -> Outcomes | None:
    """The rows that are news. A second report must agree with the first."""
    new: dict[int, int] = {}  # id to its row
    for row, id_ in enumerate(ids):
        if id_ in new:
            _check_repeat(report, row, id_, report.result(new[id_]), report.residuals[new[id_]])
        elif id_ >= ledger.n_rows or ledger.is_open(id_):
            new[id_] = row
        else:
            told = ledger.rows[id_]
            first = as_result(told["value"], told["constraints"], told["objectives"].tolist())
            _check_repeat(report, row, id_, first, ledger.residuals.get(id_))
    if not new:
        return None
    if len(new) < len(ids):
        ids, report = list(new), report.take(list(new.values()))
    reasons = {ids[row]: why for row, why in report.reasons.items()}
    residuals = {}
    if report.residuals.size:
        known = ~np.isnan(report.values) & ~np.isnan(report.residuals[:, 0])
        residuals = {ids[row]: read_only(report.residuals[row]) for row in np.flatnonzero(known)}
    return Outcomes(ids, report.values, report.objectives, report.constraints, reasons, residuals)


def _check_repeat(
    report: Report, row: int, id_: int, first: Outcome, residuals: Vector | None
) -> None:
    second, m = report.result(row), report.constraints.shape[1]
    values = [list(map(float, r[1 + m :])) or (r[0] if r else np.nan) for r in (first, second)]
    if first[:1] + first[1 + m :] != second[:1] + second[1 + m :]:
        raise ValueError(
            f"y, row {row}: id {id_} already has the value {values[0]}, got {values[1]}"
        )
    if first != second:
        raise ValueError(
            f"constraints, row {row}: id {id_} already has {list(first[1 : 1 + m])}, "
            f"got {report.constraints[row].tolist()}"
        )
    if first and residuals is not None and (abs(residuals - report.residuals[row]) > 0).any():
        raise ValueError(f"y, row {row}: id {id_} already has other residuals")
