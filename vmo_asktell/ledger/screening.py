"""Keeping repeated and forbidden points from being handed out, by putting others in their place."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vmo_asktell._warn import warn
from vmo_asktell._wording import listed
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.repair import CHUNK, MAX_TRIES, Repair
from vmo_asktell.core.state import random_stream
from vmo_asktell.ledger.book import Cursor, Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.rounding import rounding_reach
from vmo_asktell.space.units import MAX_COUNTED

MAX_CHECKS = 3000  # of space_constraint for one point, once a valid one is known
_N_RECENT = 200  # The number of recent points that a new one is compared with, or repaired from.
_SHARES = np.array([1e-10, 1e-8, 0.01, 0.1, 0.3, 0.99])  # of what rounding may do
_MAX_LISTED = 100  # The most rows that a message names.
_N_WAYS = 20  # that are probed at each share


class OutsideError(ValueError):
    """Some told points are not points of the space.

    Attributes:
        faults: for each such row, what is wrong with it.
    """

    def __init__(self, message: str, faults: dict[int, str] | None = None) -> None:
        super().__init__(message)
        self.faults = faults or {}

    @classmethod
    def of(cls, faults: dict[int, str]) -> "OutsideError":
        """The error that explains the first of these rows, and names the others."""
        first, *others = sorted(faults)
        more = ""
        if others:
            rows = listed(list(map(str, others[:_MAX_LISTED])), len(others))
            subject = f"Rows {rows} lie" if others[1:] else f"Row {rows} lies"
            more = f" {subject} outside too."
        return cls(
            f"{faults[first]}.{more} To keep results that lie outside the space, pass "
            "keep_outside=True, or first widen the space with change_space",
            faults,
        )


class Screen:
    """Knows which points a space allows, and how to find one that is still free."""

    def __init__(
        self, coordinates: Coordinates, space_constraint: Callable[[Any], object] | None
    ) -> None:
        self.coordinates = coordinates
        self.space_constraint = space_constraint

    def allows(self, x: Vector) -> bool:
        """Whether the point passes `space_constraint`."""
        if self.space_constraint is None:
            return True
        values = self.coordinates.to_values(x[None])[0]
        # A space's own constraint gets a list, as it does in scikit-optimize.
        own = self.space_constraint is self.coordinates.space.constraint
        return bool(self.space_constraint(values.tolist() if own else values))

    def accept(
        self, x: Matrix, rows: Sequence[int], argument: str
    ) -> tuple[Matrix, dict[int, str]]:
        """A copy of `x` in which these rows are moved into the space, if they miss it by rounding.

        The others stay as they are, and each comes with the reason why it is not valid.
        """
        space, x, faults = self.coordinates, x.copy(), {}
        x[list(rows)] = space.snapped(x[list(rows)])
        for row in np.array(rows, np.intp)[~space.contains(x[list(rows)])].tolist():
            try:
                space.check(x, [row], argument)
            except ValueError as error:
                faults[row] = str(error)
        rejected = [row for row in rows if row not in faults and not self.allows(x[row])]
        known = np.concatenate([space.starts, x[sorted({*rows} - {*rejected, *faults})]])
        for row in rejected:
            valid = next(filter(self.allows, self._within_rounding(x[row], known)), None)
            if valid is None:
                faults[row] = f"{argument}, row {row}: space_constraint rejects this point"
            else:
                x[row] = valid
        return x, faults

    def with_coordinates(self, coordinates: Coordinates) -> "Screen":
        """The screen for other conversions of the same space, without counting its points again."""
        twin = copy.copy(self)
        twin.coordinates = coordinates
        return twin

    @cached_property
    def capacity(self) -> float:
        """How many different points there are to hand out, at most."""
        if self._valid_keys is None:
            return self.coordinates.size
        if not self._valid_keys:
            raise ValueError(
                f"space_constraint rejects all {self.coordinates.size} points: "
                "no valid point exists"
            )
        return len(self._valid_keys)

    def admit(self, x: Matrix, ledger: Ledger, cursor: Cursor, avoid: set[int] | None) -> Matrix:
        """The cursor's next candidates, given as `x`, each replaced if it must be.

        Unless `avoid` is None, no point is told, pending or in `avoid`, which gains their keys.
        """
        keys = point_keys(x)
        taken = set() if avoid is None else ledger.taken(keys)
        if (
            self.space_constraint is None and self.coordinates.rules is None and not taken
        ):  # the usual case needs no loop
            if avoid is None:
                return x
            if avoid.isdisjoint(keys) and len(set(keys)) == len(keys):
                avoid.update(keys)
                return x
        for row, key in enumerate(keys):
            allowed = self.allows(x[row])
            known = avoid is not None and (
                key in taken or key in avoid or self._is_near_duplicate(x[row], ledger, x[:row])
            )
            if known or not allowed:
                repair = self._repair(ledger, cursor, x[:row])
                x[row], key = self._replace(x[row], allowed, repair, ledger, x[:row], avoid)
            if avoid is not None:
                avoid.add(key)
        return x

    @cached_property
    def _valid_keys(self) -> set[int] | None:
        """The keys of all points that pass `space_constraint`, or None in a large space."""
        space = self.coordinates
        if self.space_constraint is None or not space.is_listed or space.size > MAX_COUNTED:
            return None
        chunks = (zip(point_keys(x), x, strict=True) for x in space.grid(0, CHUNK))
        return {key for chunk in chunks for key, x in chunk if self.allows(x)}

    def _is_near_duplicate(self, x: Vector, ledger: Ledger, earlier: Matrix) -> bool:
        """Whether a recent point differs only by rounding, as where linear constraints meet."""
        if self.coordinates.rules is None or self.coordinates.is_listed:
            return False
        recent = np.concatenate([ledger.rows["x"][-_N_RECENT:], earlier[-_N_RECENT:]])[-_N_RECENT:]
        gaps = np.abs(recent / 2 - x / 2)
        return bool((gaps <= self.coordinates.blur(x[None])).all(axis=1).any())

    def _within_rounding(self, x: Vector, known: Matrix) -> Matrix:
        """Points that `x` may have been rounded from, the closest first.

        Where many limits meet, chance seldom finds the valid side of them all. So some probes go
        all down, all up, or towards the `known` valid points.
        """
        space = self.coordinates
        reach = rounding_reach(x, space.ranges)
        if not reach.any():
            return np.empty((0, len(x)))
        ways = random_stream(0).uniform(-1, 1, (len(_SHARES), _N_WAYS, len(x)))
        ways[:, 0], ways[:, 1] = -1, 1
        if len(known):
            with np.errstate(all="ignore"):
                inwards = np.where(reach > 0, (known.mean(axis=0) - x) / reach, 0)
                ways[:, 2] = np.nan_to_num(inwards / np.abs(inwards).max())
            ways[:, 3] = np.sign(ways[:, 2])
        shifts = np.concatenate(_SHARES[:, None, None] * ways) * reach
        probes = space.snapped(space.nearest(x + shifts))
        return probes[space.contains(probes)]

    def _repair(self, ledger: Ledger, cursor: Cursor, earlier: Matrix) -> Repair:
        """The repair of the candidate that goes out after the `earlier` ones of the same ask."""
        space = self.coordinates

        def valid_points() -> Matrix:
            # Those from before this generation do not depend on the order of calls.
            x = ledger.rows["x"]
            before = np.concatenate([x[: cursor.first_id][-_N_RECENT:], cursor.starts])
            inside = space.contains(before)
            if inside.any():
                return np.unique(before[inside], axis=0)
            others = np.concatenate([x, earlier])
            return np.unique(others[space.contains(others)][:_N_RECENT], axis=0)

        test = None if self.space_constraint is None else self.allows
        slot = cursor.n_issued + len(earlier)
        return Repair(space, test, cursor.state, slot, cursor.starts, valid_points)

    def _replace(
        self,
        x: Vector,
        allowed: bool,
        repair: Repair,
        ledger: Ledger,
        earlier: Matrix,
        avoid: set[int] | None,
    ) -> tuple[Vector, int]:
        """The first of the repair's substitutes that is valid and free, with its key."""
        space = self.coordinates
        exhaustive = space.is_listed and (
            self._valid_keys is not None
            or (self.space_constraint is None and space.size <= MAX_TRIES + 100 * ledger.n_rows)
        )
        for batch in repair.batches(x, allowed, exhaustive):
            keys = point_keys(batch)
            taken = set() if avoid is None else ledger.taken(keys) | avoid.intersection(keys)
            for point, key in zip(batch, keys, strict=True):
                if key in taken or (
                    avoid is not None and self._is_near_duplicate(point, ledger, earlier)
                ):
                    continue
                if repair.allows(point) if self._valid_keys is None else key in self._valid_keys:
                    return point, key
            if repair.n_checks > MAX_CHECKS - CHUNK and repair.valid is not None:
                break
        if self.space_constraint is None and space.rules is None:
            raise ValueError(f"found no new point in {MAX_TRIES:,} tries: the bounds are too close")
        known = x if allowed else repair.valid
        if known is None:
            raise ValueError(
                f"found no valid point to hand out in {MAX_TRIES:,} tries: space_constraint "
                "rejects nearly all of the space. Narrow the bounds, or give a valid point as x0"
            )
        if avoid is not None:
            warn(
                "found no valid point that is new, so a known one is handed out again: the "
                "constraints may leave no more"
            )
        return known, point_keys(known[None])[0]


def missing_constraint(_: object) -> bool:
    """Stands in for the `space_constraint` of a study that was opened without it."""
    raise ValueError(
        "new points need this study's space_constraint, which a file cannot hold. "
        "Open it in Python with MeshOptimizer.load(path, space_constraint=...)"
    )


def capacity(screen: Screen, ledger: Ledger) -> float:
    """The number of different points that use up the space. It is infinite for a noisy search."""
    return math.inf if ledger.cursor.state.task.noisy else screen.capacity
