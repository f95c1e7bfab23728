"""Repair: points to hand out in place of a candidate that is invalid or has been evaluated before.

The substitutes come in the order of their likeness to the candidate. An invalid candidate is first
moved to the border of the valid region, by bisection from a valid node. Then come random neighbours
with ever more changes, and at last the whole grid of a finite space, or random points.

Unlike the rest of the core, this works on coordinates in the user's own units, because rules such
as "the shares add up to one" hold in those units.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.region import Region
from vmo_asktell.core.settings import Paper
from vmo_asktell.core.state import MeshState, Operator, random_stream

CHUNK = 250  # The number of points that are drawn at once.
MAX_TRIES = 100_000  # The number of random points after which the repair gives up.
_N_MOVES = 150  # The longest walk. Each move takes up to three checks.
_STALLED = 0.01  # A border within this share of the way to a candidate is no substitute for it.


class SearchSpace(Protocol):
    """What a repair needs of the space. `space.units.Units` documents each member."""

    low: Vector
    high: Vector
    step: Vector
    discrete: Mask

    @property
    def rules(self) -> object | None: ...
    @property
    def free(self) -> Indices: ...
    @property
    def unordered(self) -> Mask: ...
    @property
    def region(self) -> Region: ...
    @property
    def size(self) -> float: ...
    def to_unit(self, x: Matrix) -> Matrix: ...
    def from_unit(self, unit: Matrix) -> Matrix: ...
    def unmended(self, unit: Matrix) -> Matrix: ...
    def mended(self, x: Matrix) -> Matrix: ...
    def nearest(self, x: Matrix) -> Matrix: ...
    def grid(self, first: int, chunk: int) -> Iterator[Matrix]: ...


class Repair:
    """The search for one candidate's substitute.

    Args:
        allows: the user's test of a point, if the search has a `space_constraint`.
        slot: the row of the candidate among the state's candidates.
        starts: the coordinates of the starting points.
        valid_points: gives points that are known to be valid. It is called at most once.

    Attributes:
        n_checks: how many points have been put to the user's test.
    """

    def __init__(
        self,
        space: SearchSpace,
        allows: Callable[[Vector], bool] | None,
        state: MeshState,
        slot: int,
        starts: Matrix,
        valid_points: Callable[[], Matrix],
    ) -> None:
        self._space, self._allows, self._state, self._slot = space, allows, state, slot
        self._starts, self._valid_points = starts, valid_points
        # A stream for each candidate, so that the size of an ask does not shape the draws.
        self._rng = random_stream(state.seed, state.n_expansions, slot)
        self.n_checks = 0

    def allows(self, x: Vector) -> bool:
        """Whether a point passes the user's test. Each call is counted in `n_checks`."""
        self.n_checks += 1
        return self._allows is None or self._allows(x)

    @property
    def valid(self) -> Vector | None:
        """A point that is known to be valid, if there is one."""
        return self._known[-1] if len(self._known) else None

    def batches(self, x: Vector, allowed: bool, exhaustive: bool) -> Iterator[Matrix]:
        """Points of the space to try instead of `x`: in the end all of them, if `exhaustive`."""
        space, state, rng = self._space, self._state, self._rng
        at_random = state.operators[self._slot] == Operator.RANDOM
        if at_random:
            yield from self._random()
        anchors = state.nodes if len(state.nodes) else space.to_unit(self._starts)
        if not allowed and len(anchors):
            anchor, candidate = anchors[rng.integers(len(anchors))], state.candidates[self._slot]
            edge = self._bisect(anchor, candidate)
            start, border = space.from_unit(np.array([anchor, edge]))
            near = np.abs(edge - anchor).max() < _STALLED * np.abs(candidate - anchor).max()
            if (near or (border == start).all()) and not isinstance(state.strategy, Paper):
                yield self._walk(start, x)[None]
            x = border
            yield (
                space.from_unit(anchor + rng.random((8, 1)) * (edge - anchor))
                if at_random
                else x[None]
            )
        for n_changes in (1, 2, 3, 5):
            yield from self._mended(self._neighbors(x, n_changes))
        if exhaustive:
            yield from space.grid(int(rng.integers(int(space.size))), CHUNK)
            return
        tight = (self._allows or space.rules) and self.valid is not None
        for count in range(4 if tight and space.rules else MAX_TRIES // CHUNK):
            if not tight or count % 8 == 0:
                # With nothing valid near the start, the valid part may be anywhere in the bounds.
                yield from self._random(far=not tight and count % 2 == 1)
            if tight:
                yield from self._mended(self._shuffled(1 + count % 3))

    @cached_property
    def _known(self) -> Matrix:
        return self._valid_points()

    def _mended(self, x: Matrix) -> Iterator[Matrix]:
        """The points moved into the space, a few at a time where linear constraints are costly."""
        for part in [x] if self._space.rules is None else np.split(x, range(2, len(x), 8)):
            yield self._space.mended(part)

    def _random(self, far: bool = False) -> Iterator[Matrix]:
        space = self._space
        for n in [CHUNK] if space.rules is None else [1, 7, 24, 24]:
            yield space.from_unit(space.region.random(n, self._rng, far))

    def _bisect(self, valid: Vector, invalid: Vector) -> Vector:
        """The valid side of the border between two unit points, where optima tend to lie."""
        for _ in range(40):
            middle = (valid + invalid) / 2
            if self.allows(self._space.from_unit(middle[None])[0]):
                valid = middle
            else:
                invalid = middle
        return valid

    def _walk(self, x: Vector, target: Vector) -> Vector:
        """From a valid point towards the target, by moves that a thin region tends to allow."""
        space, start = self._space, x
        # One unit for all, as rules tend to be sums of values as the user sees them.
        unit = np.abs(target / 2 - x / 2).max() or 1.0
        for _ in range(min(_N_MOVES, 20 + 10 * len(x))):
            gap = (target / 2 - x / 2) / unit
            direction, lengths = self._move(gap, (x / 2 - start / 2) / unit, unit)
            size = direction @ direction
            best = gap @ direction / size if size else 0.0
            for length in dict.fromkeys(np.clip([best, best, best / 2], -lengths, lengths)):
                with np.errstate(over="ignore", invalid="ignore"):
                    shift = np.nan_to_num(2 * length * direction * unit)
                    moved = space.mended(_within(x, shift, space)[None])[0]
                left = (target / 2 - moved / 2) / unit
                if left @ left >= gap @ gap:
                    break
                if self.allows(moved):
                    x = moved
                    break
        return x

    def _move(self, gap: Vector, gone: Vector, unit: float) -> tuple[Vector, Vector]:
        """A direction, and the longest step along it in each of three tries."""
        rng, known, direction = self._rng, self._known, np.zeros(len(gap))
        kind = rng.integers(6)
        if kind < 2:  # along what is known to be valid, which finds any flat region in time
            a, b = known[rng.integers(len(known), size=2)] if len(known) else (gap, gap)
            return gone if rng.random() < 0.3 else (a / 2 - b / 2) / unit, np.array([np.inf, 4, 1])
        odds = np.abs(gap) + 1e-3 * np.abs(gap).max() + 1e-300
        first = rng.choice(len(gap), p=odds / odds.sum())
        direction[first] = 1
        if kind > 2:  # one gives what another takes, so their sum stays
            odds = np.abs(gap - gap[first]) + 1e-300
            direction[rng.choice(len(gap), p=odds / odds.sum())] -= 1
        return direction, np.full(3, np.inf)

    def _neighbors(self, x: Vector, n_changes: int) -> Matrix:
        """Points that differ from `x` in a few dimensions, those with steps by one mostly."""
        space, rng, n = self._space, self._rng, 16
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
                space.nearest(space.unmended(unit))[each, column],
            )
        return points

    def _shuffled(self, n_changes: int) -> Matrix:
        """Known points after swaps, transfers, and shifts of any size down to the last digits."""
        space, rng, each = self._space, self._rng, np.arange(CHUNK)
        points = self._known[rng.integers(len(self._known), size=CHUNK)]
        for _ in range(n_changes):
            i, j = space.free[rng.integers(len(space.free), size=(2, CHUNK))]
            a, b, kind = points[each, i], points[each, j], rng.integers(3, size=CHUNK)
            size = np.abs(a) + np.minimum(space.high[i] / 2 - space.low[i] / 2, 1)
            shift = np.where(
                space.discrete[i], space.step[i], size * 10 ** rng.uniform(-15, -1, CHUNK)
            )
            shift *= rng.choice([-1, 1], CHUNK)
            with np.errstate(over="ignore"):
                points[each, j] = np.choose(kind, [a, b - shift, b])
                points[each, i] = np.where(kind == 0, b, a + shift)
        finite: Matrix = np.nan_to_num(points)
        return finite


def _within(x: Vector, shift: Vector, space: SearchSpace) -> Vector:
    """`x` moved by as much of the shift as the bounds allow, so that it keeps its direction."""
    room = np.where(shift > 0, space.high - x, space.low - x)[shift != 0] / shift[shift != 0]
    return x + shift * float(room.min(initial=1.0))
