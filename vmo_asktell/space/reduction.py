"""What linear constraints leave for the core to search: narrower ranges, and fewer dimensions.

An equality is solved for one of its dimensions, its *pivot*, which the core then never sees: its
models would wait for ever to learn the slope across the equality. So is an inequality of reals that
the others leave no room beside.
"""

from collections.abc import Sequence

import numpy as np

from vmo_asktell.core.polytope import EPSILON, Conflict, Polytope
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.region import FARTHEST
from vmo_asktell.space.rules import TOLERANCE, Rules, least_terms

_NO_ROOM = 1e-11  # of the ranges: a thinner region is flat
_WORTHWHILE = 0.01  # of a range: a smaller cut is not made
_MOST_NUMBERS = 5_000_000  # that a listing of the valid points may hold at once


def narrowed(rules: Rules) -> tuple[Vector, Vector]:
    """Bounds for the rules' columns that cut off only what some rule forbids outright."""
    space, matrix = rules.values, rules.matrix
    bounds = rules.amounts(np.array([space.low, space.high]))
    low, high = bounds
    for _ in range(50):
        with np.errstate(all="ignore"):
            terms = least_terms(matrix, low, high)
            endless = np.abs(terms) >= FARTHEST
            terms[endless] = 0
            error = 4 * EPSILON * (np.abs(terms).sum(axis=1) + np.abs(rules.limits))
            edges = ((rules.limits + error - terms.sum(axis=1))[:, None] + terms) / matrix
            known = endless.sum(axis=1)[:, None] == endless
            above = np.where(known & (matrix < 0), edges, low).max(axis=0)
            below = np.where(known & (matrix > 0), edges, high).min(axis=0)
            least_cut = np.fmin(_WORTHWHILE * (high - low), FARTHEST)
            cuts = np.array([above - low, high - below]) > least_cut
        if not cuts.any():
            break
        low, high = bounds = np.where(cuts, [above, below], bounds)
    low, high = space.nearest(rules.coordinates(bounds))
    # An axis needs a length, even where the rules allow one value only.
    flat = high / 2 - low / 2 <= _NO_ROOM * np.abs(low.clip(-FARTHEST, FARTHEST))
    room = np.where(flat, np.where(space.discrete, space.step, np.abs(low) + 1), 0)
    low, high = space.nearest(np.array([low - room, high + room]))
    return low, high


class Reduction:
    """The rules as matrix @ amounts <= limits, in the columns that are `kept` alone.

    Args:
        anchor: the coordinates of a valid point.
        widths: the length of each column's unit interval.
    """

    def __init__(self, rules: Rules, anchor: Vector, widths: Vector) -> None:
        self._rules, space = rules, rules.values
        self._low, self._high = rules.amounts(np.array([space.low, space.high]))
        self._anchor, self._sizes = rules.amounts(anchor), np.minimum(widths, rules.sizes)
        self._sizes[list(rules.tables)] = rules.sizes[list(rules.tables)]
        self._gaps = space.step.copy()
        for column, table in rules.tables.items():
            self._gaps[column] = np.diff(table).min(initial=rules.sizes[column])
        # The best pivot has the most room. One on a log scale would lose that scale.
        log = np.array([r.log for r in space.ranges])
        self._merits = np.minimum(widths, FARTHEST) * np.where(log, 1e-9, 1)
        self.kept = self._low < self._high
        self._pivots: list[tuple[int, Vector]] = []
        self._rows = np.column_stack([rules.matrix, rules.limits])
        self._rows[:, -1] -= rules.matrix[:, ~self.kept] @ self._low[~self.kept]
        self._rows[:, :-1] *= self.kept
        for row in rules.equalities.tolist():
            self._eliminate(row, among=~space.categorical)
        tight = self._pinched()
        while self._rows[tight, :-1][:, ~space.discrete].any():
            for row in tight.tolist():
                self._eliminate(row, among=~space.discrete)
            tight = self._pinched()
        rows = self._rows[self._rows[:, :-1].any(axis=1)]
        self.matrix, self.limits = rows[:, :-1], rows[:, -1]

    def complete(self, x: Matrix) -> Matrix:
        """Coordinates of the rules' columns, with the pivots worked out from the others."""
        amounts, x = self._rules.amounts(x), x.copy()
        for column, row in reversed(self._pivots):
            amounts[:, column] = 0
            x[:, column] = amounts[:, column] = row[-1] - amounts @ row[:-1]
        return x

    def along_axes(self) -> tuple[Matrix, Vector]:
        """Those of the rows that are linear along the axes too, which may be logarithmic.

        The others are left to `Rules.mend`.
        """
        matrix, limits = self.matrix.copy(), self.limits + self._slack(self.matrix)
        named = matrix != 0
        log = np.array([r.log for r in self._rules.values.ranges])
        linear = ~(named & (log | self._rules.values.categorical)).any(axis=1)
        for row in np.flatnonzero(~linear & ~(named & ~log).any(axis=1)):
            weights = matrix[row, named[row]]
            if len(weights) == 2 and weights.prod() < 0 and self.limits[row] == 0:  # a <= 2*b
                limits[row] = np.log(-weights.min() / weights.max())
                matrix[row], linear[row] = np.sign(matrix[row]), True
        return matrix[linear], limits[linear]

    def listed(self, levels: Sequence[Vector], columns: Indices, most: int) -> Matrix | None:
        """Every choice of the dimensions' `levels` that may be valid, unless there are too many.

        `columns` has each dimension's place among the rules' columns, or -1.
        """
        weights = np.where(columns >= 0, self.matrix[:, columns], 0).T
        tables = [self._rules.tables.get(column) for column in columns]
        amounts = [
            x if t is None else t[x.astype(int)] for x, t in zip(levels, tables, strict=True)
        ]
        low, high = np.array([(each[0], each[-1]) for each in amounts]).T
        least = least_terms(weights.T, low, high).T
        room = (self.limits + self._slack(self.matrix) - least.sum(axis=0))[None]
        choices = []
        for each, weight, smallest in zip(amounts, weights, least, strict=True):
            if len(room) > most or max(room.size, len(room)) * len(each) > _MOST_NUMBERS:
                return None
            left = room[:, None] - (each[:, None] * weight - smallest)
            choices.append(np.nonzero((left >= 0).all(axis=2)))
            room = left[choices[-1]]
        if len(room) > min(most, _MOST_NUMBERS // len(levels)):
            return None
        points, rows = np.empty((len(room), len(levels))), np.arange(len(room))
        for index, (parents, level) in reversed(list(enumerate(choices))):
            points[:, index], rows = levels[index][level[rows]], parents[rows]
        return points

    def _eliminate(self, index: int, among: Mask) -> None:
        """Take a row for an equality, and solve it for one of these columns, if it has any.

        The finer a pivot's steps, the more often it lands on one. A real always does.
        """
        row = self._rows[index]
        weights = np.abs(row[:-1])
        grains = np.where(among & (weights > 0), weights * self._gaps, np.inf)
        if grains.min() == np.inf:
            return
        merits = np.where(grains <= grains.min() * (1 + TOLERANCE), weights * self._merits, -1)
        column = len(merits) - 1 - int(merits[::-1].argmax())  # the last, as a person would
        row = row / row[column]
        rows = np.concatenate([self._rows, self._bounds(np.array([column]))])
        change = rows[:, column, None] * row
        self._rows = np.where(np.abs(rows - change) > TOLERANCE * np.abs(rows), rows - change, 0)
        self._pivots.append((column, row))
        self.kept[column] = False

    def _bounds(self, columns: Indices) -> Matrix:
        """The upper bounds of these columns as rows, then the lower. Infinite ones are blank."""
        ones = (columns[:, None] == np.arange(len(self.kept))) * 1.0
        rows = np.block([[ones, self._high[columns, None]], [-ones, -self._low[columns, None]]])
        return np.where(np.abs(rows[:, -1:]) < FARTHEST, rows, 0)

    def _slack(self, matrix: Matrix) -> Vector:
        """Half a step for a row without reals: each level has a cell, which is rounded to it."""
        steps = np.where(matrix != 0, np.abs(matrix) * self._gaps, np.inf).min(axis=1)
        return np.where(np.isinf(steps), 0, steps / 2)

    def _pinched(self) -> Indices:
        """Some rows that every point meets as equalities. A bound that does so becomes a row."""
        kept, sizes = np.flatnonzero(self.kept), self._sizes[self.kept]
        used = np.flatnonzero(self._rows[:, :-1].any(axis=1))
        matrix, limits = self._rows[used, :-1], self._rows[used, -1]
        if not (len(matrix) and len(kept)):
            return np.empty(0, np.intp)
        edges = np.array([self._low - self._gaps / 2, self._high + self._gaps / 2])
        with np.errstate(over="ignore"):
            box = ((edges - self._anchor)[:, kept] / sizes).clip(-FARTHEST, FARTHEST)
        room = limits + self._slack(matrix) - matrix @ self._anchor
        polytope = Polytope.of(matrix[:, kept] * sizes, room, *box)
        found = polytope.shrunk(_NO_ROOM).project(np.zeros(len(kept)))
        if not isinstance(found, Conflict):
            return np.empty(0, np.intp)
        # The weighted sum of their gaps is about zero, which says little where a weight is small.
        faces = found.faces[found.weights > 1e-3 * found.weights.max()]
        bounds = self._bounds(kept)[faces[faces >= len(matrix)] - len(matrix)]
        added = len(self._rows) + np.arange(len(bounds))
        self._rows = np.concatenate([self._rows, bounds])
        return np.concatenate([used[faces[faces < len(matrix)]], added])
