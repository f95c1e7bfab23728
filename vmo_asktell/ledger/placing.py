"""Giving each told row an id, and checking the points that are not on record yet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.results import Evaluations
from vmo_asktell.ledger.asking import new_rows
from vmo_asktell.ledger.book import Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.matching import is_rounded, match
from vmo_asktell.ledger.rows import Rows
from vmo_asktell.ledger.screening import OutsideError, Screen
from vmo_asktell.space.rounding import ROUNDING


class Permissions(NamedTuple):
    """What a call may do that a plain tell may not.

    Attributes:
        keep_outside: record points outside the space.
        correct: replace what is on record.
        differ: repeat a result with other values for outputs that no goal needs, which are ignored.
    """

    keep_outside: bool = False
    correct: bool = False
    differ: bool = False


class Placed(NamedTuple):
    """The id of each row, the points that are new, those that have moved, and the ids outside."""

    ids: list[int]
    added: Rows | None
    moved: dict[int, Vector]
    outside: frozenset[int]


def place(
    ledger: Ledger,
    screen: Screen,
    given: Sequence[int | None],
    x: Matrix | None,
    told: Evaluations,
    may: Permissions,
) -> Placed:
    """Give each row an id, and check the points that are not on record."""
    matched = list(given)
    if x is not None and None in given:
        matched = match(ledger, screen.coordinates, x, told, given)
        if may.correct:
            _match_finished(ledger, x, matched)
    ids = [-1 if id_ is None else id_ for id_ in matched]
    unasked = [row for row, id_ in enumerate(matched) if id_ is None]
    elsewhere = _elsewhere(ledger, x, given) if may.correct and x is not None else []
    if x is None or not (unasked or elsewhere):
        return Placed(ids, None, {}, frozenset())
    x, faults = _accepted(screen, x, sorted(unasked + elsewhere), may.keep_outside)
    added = None
    if firsts := _give_new_ids(ledger, x, told, unasked, ids):
        added = new_rows(ledger, x[firsts], ledger.cursor.state.generation, Operator.OUTSIDE)
    moved = _moved(ledger, x, ids, elsewhere)
    return Placed(ids, added, moved, frozenset(ids[row] for row in faults))


def _match_finished(ledger: Ledger, x: Matrix, ids: list[int | None]) -> None:
    """Give each row without an id that of the one finished result at its point, if there is one."""
    finished = np.setdiff1d(ledger.order, [id_ for id_ in ids if id_ is not None])
    points, claimed = ledger.rows["x"][finished], set[int]()
    for row in [row for row, id_ in enumerate(ids) if id_ is None]:
        near = finished[np.isclose(points, x[row], ROUNDING, 0).all(axis=1)].tolist()
        fitting = [id_ for id_ in near if is_rounded(x[row], ledger.rows["x"][id_])]
        if len(fitting) > 1 or claimed.intersection(fitting):
            raise ValueError(
                f"x, row {row}: several results are at this point, with the ids {brief(fitting)}. "
                "Give the id of the one to correct"
            )
        if fitting:
            ids[row] = fitting[0]
            claimed.add(fitting[0])


def _elsewhere(ledger: Ledger, x: Matrix, given: Sequence[int | None]) -> list[int]:
    """The rows that have an id and a point, and whose point is no rounding of that id's."""
    has_point, known = np.asarray(~np.isnan(x).all(axis=1)), ledger.rows["x"]
    return [
        row
        for row, id_ in enumerate(given)
        if id_ is not None and has_point[row] and not is_rounded(x[row], known[id_])
    ]


def _accepted(
    screen: Screen, x: Matrix, rows: list[int], keep_outside: bool
) -> tuple[Matrix, dict[int, str]]:
    """`Screen.accept`, which refuses what may not be kept. No point that is not finite may be."""
    x, faults = screen.accept(x, rows, "x")
    for row, fault in faults.items():
        if not np.isfinite(x[row]).all():
            raise ValueError(fault)
    if faults and not keep_outside:
        raise OutsideError.of(faults)
    return x, faults


def _moved(ledger: Ledger, x: Matrix, ids: list[int], rows: list[int]) -> dict[int, Vector]:
    """The new point of each of these rows' ids, unless it is the old one after all."""
    moved: dict[int, Vector] = {}
    for row in rows:
        if (x[row] == ledger.rows["x"][ids[row]]).all():
            continue
        if (moved.setdefault(ids[row], x[row]) != x[row]).any():
            raise ValueError(f"x, row {row}: id {ids[row]} is given two different points")
    return moved


def _give_new_ids(
    ledger: Ledger, x: Matrix, told: Evaluations, rows: list[int], ids: list[int]
) -> list[int]:
    """Put new ids into `ids` for these rows, and return the first row of each.

    The same result twice counts once, but under noise equal rows are replicates.
    """
    keys = rows if ledger.cursor.state.task.noisy else point_keys(x[rows])
    new_ids: dict[object, int] = {}
    firsts: list[int] = []
    for row, key in zip(rows, keys, strict=True):
        identity = key, told.identity(row)
        ids[row] = new_ids.setdefault(identity, ledger.n_rows + len(new_ids))
        if len(new_ids) > len(firsts):
            firsts.append(row)
    return firsts
