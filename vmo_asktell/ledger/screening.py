"""Keeping repeated and forbidden points from being handed out, by putting others in their place."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Operator, random_stream
from vmo_asktell.ledger.book import Cursor, Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.space.coordinates import Coordinates

MAX_TRIES = 100_000  # for one point; also the largest grid whose valid points are counted
_CHUNK = 250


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
        return bool(self.space_constraint(self.coordinates.to_values(x[None])[0]))

    def accept(self, x: Matrix, rows: Sequence[int], argument: str) -> Matrix:
        """A copy of `x` with these rows valid. One that is out by more than rounding is refused."""
        x = x.copy()
        x[list(rows)] = self.coordinates.snapped(x[list(rows)])
        self.coordinates.check(x, rows, argument)
        for row in rows:
            if not self.allows(x[row]):
                raise ValueError(f"{argument}, row {row}: space_constraint rejects this point")
        return x

    @cached_property
    def capacity(self) -> float:
        """How many different points there are to hand out, at most."""
        size = self.coordinates.size
        if self.space_constraint is None or size > MAX_TRIES:
            return size
        count = sum(self.allows(x) for chunk in self._grid(0, int(size)) for x in chunk)
        if count == 0:
            raise ValueError(f"space_constraint rejects all {size} points: no valid point exists")
        return count

    def admit(self, x: Matrix, ledger: Ledger, cursor: Cursor, avoid: set[int] | None) -> Matrix:
        """The cursor's next candidates, given as `x`, each replaced if it must be.

        Unless `avoid` is None, no point is told, pending or in `avoid`, which gains their keys.
        """
        keys = point_keys(x)
        taken = set() if avoid is None else ledger.taken(keys)
        if self.space_constraint is None and not taken:  # the usual case needs no loop
            if avoid is None:
                return x
            if avoid.isdisjoint(keys) and len(set(keys)) == len(keys):
                avoid.update(keys)
                return x
        for row, key in enumerate(keys):
            allowed = self.allows(x[row])
            if not allowed or (avoid is not None and (key in taken or key in avoid)):
                others = self._alternatives(x[row], allowed, ledger, cursor, cursor.n_issued + row)
                x[row], key = self._first_free(others, ledger, avoid)
            if avoid is not None:
                avoid.add(key)
        return x

    def _first_free(
        self, batches: Iterator[Matrix], ledger: Ledger, avoid: set[int] | None
    ) -> tuple[Vector, int]:
        for batch in batches:
            keys = point_keys(batch)
            taken = set() if avoid is None else ledger.taken(keys) | avoid.intersection(keys)
            for x, key in zip(batch, keys, strict=True):
                if key not in taken and self.allows(x):
                    return x, key
        if self.space_constraint is None:
            raise ValueError(f"found no new point in {MAX_TRIES:,} tries: the bounds are too close")
        advice = (
            "The valid points may be used up"
            if ledger.n_rows
            else "Narrow the bounds, or give a valid point as x0"
        )
        raise ValueError(
            f"found no valid point to hand out in {MAX_TRIES:,} tries: space_constraint rejects "
            f"nearly all of the space. {advice}"
        )

    def _alternatives(
        self, x: Vector, allowed: bool, ledger: Ledger, cursor: Cursor, slot: int
    ) -> Iterator[Matrix]:
        """Batches of points to use instead of `x`, the most similar first."""
        state, space = cursor.state, self.coordinates
        # A stream for each candidate, so that the size of an ask does not shape the draws.
        rng = random_stream(state.seed, state.n_expansions, slot)
        anchors = state.nodes if len(state.nodes) else space.to_unit(cursor.starts)
        at_random = state.operators[slot] == Operator.RANDOM
        if at_random:
            yield space.from_unit(rng.random((_CHUNK, state.n_dims)))
        if not allowed and len(anchors):
            anchor = anchors[rng.integers(len(anchors))]
            edge = self._edge(anchor, state.candidates[slot])
            x = space.from_unit(edge[None])[0]
            yield (
                space.from_unit(anchor + rng.random((8, 1)) * (edge - anchor))
                if at_random
                else x[None]
            )
        for n_changes in (1, 2, 3, 5):
            yield self._neighbors(x, n_changes, rng)
        if space.size <= MAX_TRIES + 100 * ledger.n_rows:
            yield from self._grid(int(rng.integers(int(space.size))), int(space.size))
        else:
            for _ in range(MAX_TRIES // _CHUNK):
                yield space.from_unit(rng.random((_CHUNK, state.n_dims)))

    def _edge(self, valid: Vector, invalid: Vector) -> Vector:
        """The valid side of the border between two unit points, where optima tend to lie."""
        for _ in range(40):
            middle = (valid + invalid) / 2
            if self.allows(self.coordinates.from_unit(middle[None])[0]):
                valid = middle
            else:
                invalid = middle
        return valid

    def _neighbors(self, x: Vector, n_changes: int, rng: np.random.Generator) -> Matrix:
        """Points that differ from `x` in a few dimensions, integers by one step mostly."""
        space, n = self.coordinates, 16
        points, each = np.tile(x, (n, 1)), np.arange(n)
        for _ in range(n_changes):
            axis = rng.integers(len(space.free), size=n)
            column, side = space.free[axis], rng.choice([-1, 1], n)
            unit = space.to_unit(points)
            moved = unit[each, axis] + side * 10 ** rng.uniform(-3, -0.5, n)
            unit[each, axis] = np.where(space.unordered[axis], rng.random(n), moved)
            stepped = points[each, column] + side * rng.geometric(0.7, n) * space.step[column]
            points[each, column] = np.where(
                space.discrete[column] & ~space.unordered[axis],
                stepped.clip(space.low[column], space.high[column]),
                space.from_unit(unit)[each, column],
            )
        return space.nearest(points)

    def _grid(self, first: int, size: int) -> Iterator[Matrix]:
        """Every point of a finite space, starting anywhere."""
        space = self.coordinates
        for done in range(0, size, _CHUNK):
            index = (first + np.arange(done, min(done + _CHUNK, size))) % size
            points = np.tile(space.low, (len(index), 1))
            for column, levels in zip(space.free, space.levels, strict=True):
                index, level = np.divmod(index, levels)
                points[:, column] += level * space.step[column]
            yield space.nearest(points)


def capacity(screen: Screen, ledger: Ledger) -> float:
    """How many different points end the search. A noisy one can always repeat a point."""
    return math.inf if ledger.cursor.state.task.noisy else screen.capacity
