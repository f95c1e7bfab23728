"""Finding out which id a told point belongs to, also after it was rounded on its way.

A point is *open* while it is pending or abandoned. Each told row takes the first that applies:

1. an open point that it equals;
2. the nearest open point that rounds to it;
3. a finished point that rounds to it and has the same result, so the row is a second report;
4. the nearest point of either kind that it agrees with to about six digits, as it does after a
   change of units or a careless parser.

Every row tries one step before any tries the next, so none takes another row's better match.
One that is left, and is out of the space by mere rounding, tries again from the border.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import filterfalse

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.inputs.outputs import first_conflict
from vmo_asktell.inputs.results import Evaluations, as_result
from vmo_asktell.ledger.book import Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.nearby import SMALLEST, cells
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.rounding import (
    ARITHMETIC,
    ROUNDING,
    printed,
    roundings,
    single,
    single_printed,
)


def match(
    ledger: Ledger,
    space: Coordinates,
    x: Matrix,
    evaluations: Evaluations,
    given: Sequence[int | None],
) -> list[int | None]:
    """An id for each told point, or None for an outside result. Second reports share an id.

    A row whose id is `given` keeps it, and its point is not read.
    """
    ids = _match(ledger, space, x, evaluations, given)
    if None not in ids:
        return ids
    moved = np.where([[id_ is None] for id_ in ids], space.snapped(x), x)
    if np.array_equal(moved, x, equal_nan=True):
        return ids
    return _match(ledger, space, moved, evaluations, given)


def is_rounded(told: Vector, exact: Vector) -> bool:
    """Whether each told number is the exact one, or one of its roundings."""
    return all(t in roundings(e) for t, e in zip(told.tolist(), exact.tolist(), strict=True))


def _match(
    ledger: Ledger,
    space: Coordinates,
    x: Matrix,
    evaluations: Evaluations,
    given: Sequence[int | None],
) -> list[int | None]:
    keys, ids = point_keys(x), list(given)
    claims: dict[int, int] = {}  # open id to the row that took it
    for row, id_ in enumerate(given):
        if id_ is not None and ledger.is_open(id_):
            claims.setdefault(id_, row)
    equals: dict[int, Iterator[int]] = {}
    for row, key in enumerate(keys):
        if given[row] is not None:
            continue
        if key not in equals:
            equal = ledger.open_ids.get(key, [])
            if len(equal) > 1:
                equal = sorted(equal, key=ledger.abandoned.__contains__)
            equals[key] = filterfalse(claims.__contains__, equal)
        ids[row] = id_ = next(equals[key], None)
        if id_ is not None:
            claims[id_] = row
    if None not in ids:
        return ids

    search = _Search(ledger, space, x, evaluations, claims)
    on_record = ledger.told_keys.among(keys) | (ledger.open_ids.keys() & keys)
    for step in (search.rounded_open, search.rounded_finished, search.close):
        for row, key in enumerate(keys):
            # A point that is on record as it stands is not a disturbed copy of another.
            if ids[row] is None and not (step == search.close and key in on_record):
                ids[row] = found = next(step(row), None)
                if found is not None and ledger.is_open(found):
                    claims.setdefault(found, row)
    return ids


class _Search:
    """The ways of matching a point that equals no open one, which the module lists as steps 2 to 4.

    Each method gives the ids that fit a row, the nearest first.
    """

    def __init__(
        self,
        ledger: Ledger,
        space: Coordinates,
        x: Matrix,
        evaluations: Evaluations,
        claims: dict[int, int],
    ) -> None:
        self.ledger, self.space, self.x, self.evaluations, self.claims = (
            ledger,
            space,
            x,
            evaluations,
            claims,
        )
        self.points = ledger.rows["x"]
        self.varies = space.low < space.high
        self.cells = cells(x, self.varies)
        ledger.nearby.add_points(self.points, self.varies, ledger.is_open)
        self.queues: dict[bytes, Iterator[int]] = {}

    def rounded_open(self, row: int) -> Iterator[int]:
        # Equal rows share one queue, so that many replicates are not gone through again and again.
        queue = self.queues.setdefault(self.x[row].tobytes(), self._rounding_to(row))
        return (id_ for id_ in queue if id_ not in self.claims)

    def _rounding_to(self, row: int) -> Iterator[int]:
        told = self.x[row]
        free = [id_ for id_ in self._near(row, self._open(row)) if id_ not in self.claims]
        # Among close points, roundings overlap. Trying the usual ones alone, the finest first,
        # keeps a row from taking a point that another row will need.
        for rounding in (single, single_printed, printed):
            if len(free) > 1 and _gives(rounding, told, told):
                yield from (id_ for id_ in free if _gives(rounding, self.points[id_], told))
        yield from (id_ for id_ in free if is_rounded(told, self.points[id_]))

    def rounded_finished(self, row: int) -> Iterator[int]:
        near = self._near(row, self._open_or_same_value(row))
        if outputs := self.evaluations.outputs.get(row):  # replicates may differ only in a note
            known = self.ledger.told_outputs
            near.sort(key=lambda id_: first_conflict(known.get(id_), outputs) is not None)
        for id_ in near:
            if self._has_result_of(row, id_) and is_rounded(self.x[row], self.points[id_]):
                yield id_

    def close(self, row: int) -> Iterator[int]:
        told, space = self.x[row], self.space
        # Between steps, or in a narrow range, a small relative gap leads to another point.
        of_range = np.where(
            space.discrete,
            np.minimum(ARITHMETIC * np.abs(told), space.step / 100),
            ROUNDING * space.high - ROUNDING * space.low,
        )
        for id_ in self._near(row, self._open_or_same_value(row)):
            free = self.ledger.is_open(id_) and id_ not in self.claims
            if free or self._has_result_of(row, id_):
                far = np.abs(self.points[id_] - told) > np.minimum(ROUNDING * abs(told), of_range)
                if is_rounded(told[far], self.points[id_, far]):
                    yield id_

    def _open(self, row: int) -> list[int]:
        return self.ledger.nearby.open(self.cells[row], self.ledger.is_open)

    def _open_or_same_value(self, row: int) -> list[int]:
        ledger = self.ledger
        ledger.nearby.add_results(self.points, self.varies, ledger.rows["value"], ledger.order)
        return self._open(row) + ledger.nearby.finished(
            self.cells[row], self.evaluations.values[row]
        )

    def _has_result_of(self, row: int, id_: int) -> bool:
        """Whether the id has this row's result, from an earlier call or from another row."""
        told, ledger = self.evaluations, self.ledger
        if id_ in self.claims:
            other = self.claims[id_]
            differ = first_conflict(told.outputs.get(other), told.outputs.get(row))
            return told.result(other) == told.result(row) and not differ
        known = ledger.rows[id_]
        return not ledger.is_open(id_) and (
            as_result(known["value"], known["constraints"], known["objectives"].tolist())
            == told.result(row)
        )

    def _near(self, row: int, among: list[int]) -> list[int]:
        """Those of the ids that are within reach of any rounding, the nearest first."""
        told = self.x[row]
        if not among or not np.isfinite(told).all():
            return []
        reach, ids = ROUNDING * np.abs(told) + SMALLEST, np.sort(among)
        with np.errstate(over="ignore", under="ignore"):
            gaps = np.abs(self.points[ids] - told) / reach
            nearest_first = np.square(gaps).sum(axis=1).argsort(kind="stable")
        return list(ids[nearest_first[gaps.max(axis=1)[nearest_first] <= 1]].tolist())


def _gives(rounding: Callable[[float], float], exact: Vector, told: Vector) -> bool:
    return all(rounding(e) == t for e, t in zip(exact.tolist(), told.tolist(), strict=True))
