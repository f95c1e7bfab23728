"""A space's linear constraints: whether a point meets them, and the nearest one that does.

They hold between *amounts*, which are the coordinates, but for an `Ordinal`: there they are its
values, negated if those fall, so that an amount always rises with its coordinate.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from vmo_asktell._checks import MAX_LINEAR_CONSTRAINTS, brief
from vmo_asktell.core.polytope import EPSILON, Conflict, Polytope
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.core.region import FARTHEST
from vmo_asktell.space.dimensions import Categorical, Dimension, Ordinal, is_number
from vmo_asktell.space.linear import Row, parse
from vmo_asktell.space.rounding import rounding_reach
from vmo_asktell.space.steps import as_written
from vmo_asktell.space.values import Values

TOLERANCE = 1e-12  # of a constraint's terms: what "to rounding" means
# How far inside an inequality a point is put, as a share of its terms. A user's own sum, in
# another order, then finds it met too.
_MARGINS = {"<=": 16 * EPSILON, "<": 10 * TOLERANCE, "==": 0.0}
_TRIES = 200  # boxes that the search for one point looks at
_FIRST_TRIES = 2000  # the same for the first point, which shows that there is one
_WIDEST = 1e15  # a wider range says nothing of the size of its values


class Rules:
    """The constraints as matrix @ amounts <= limits, with two rows for an equality.

    Args:
        bounds: narrower bounds for some of the dimensions, as for `Values`.

    Attributes:
        columns: the dimensions that they name, which are those of `values` and `matrix`.
        equalities: the first row of each equality.
        senses: for each row, 1 if a rise of its limit as written loosens it, and else -1.
        sizes: the rough size of each column's amounts.
        anchor: the coordinates of a point that meets them, unless none was found.

    Raises:
        ValueError: a text is faulty, or no point can meet them.
    """

    def __init__(
        self,
        texts: Sequence[str],
        dimensions: Sequence[Dimension],
        names: list[str],
        bounds: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        rows = parse(texts, names, [_is_numeric(d) for d in dimensions])
        self.texts = texts
        self.columns = np.array(sorted({column for row in rows for column in row.weights}))
        if len(self.columns) > MAX_LINEAR_CONSTRAINTS:
            raise ValueError(
                f"linear_constraints may name at most {MAX_LINEAR_CONSTRAINTS:,} dimensions, "
                f"got {len(self.columns):,}"
            )
        columns, bounds = self.columns.tolist(), bounds or {}
        if conditional := [names[column] for column in columns if dimensions[column].when]:
            raise ValueError(
                f"linear_constraints cannot name {conditional[0]!r}, which has a condition: a rule "
                "means nothing where one of its dimensions does not exist. Use space_constraint"
            )
        self.values = Values(
            [dimensions[column] for column in columns],
            [names[column] for column in columns],
            bounds={place: bounds[c] for place, c in enumerate(columns) if c in bounds},
        )
        self.equalities = np.flatnonzero([row.relation == "==" for row in rows])
        rows += [_negated(rows[index]) for index in self.equalities]
        self.matrix = np.zeros((len(rows), len(self.columns)))
        for cells, row in zip(self.matrix, rows, strict=True):
            cells[self.columns.searchsorted(list(row.weights))] = list(row.weights.values())
        self.limits, self._grains = np.array([_tightened(row, dimensions) for row in rows]).T
        self._margins = np.array([_MARGINS[row.relation] for row in rows]) * np.isinf(self._grains)
        self._strict = np.array([row.relation == "<" for row in rows])
        self.senses = np.array([row.sense for row in rows])
        self._is_inequality = np.array([row.relation != "==" for row in rows])
        self._sources = np.array([row.source for row in rows])

        self.tables: dict[int, Vector] = {}  # the amounts of each Ordinal
        for column, d in enumerate(self.values.dimensions):
            if isinstance(d, Categorical):
                sign = 1 if d.categories[0] <= d.categories[-1] else -1
                self.tables[column] = sign * np.array(d.categories, dtype=float)
                self.matrix[:, column] *= sign
        low, high = self.amounts(np.array([self.values.low, self.values.high]))
        width = np.minimum(high, _WIDEST) - np.maximum(low, -_WIDEST)
        self.sizes = np.where((width > 0) & (width < _WIDEST), width, 1.0)
        log = [r.log for r in self.values.ranges]
        self._floor = np.abs(self.matrix) @ np.where(log, low, np.minimum(self.sizes, 1) / 1000)
        self.anchor = self._first_point()

    def inequalities(self) -> list[tuple[int, str]]:
        """Each row that is no part of an equality, with the text that it comes from."""
        rows = np.flatnonzero(self._is_inequality).tolist()
        return [(row, self.texts[self._sources[row]]) for row in rows]

    def amounts(self, x: Matrix) -> Matrix:
        """The amounts for coordinates of `columns`, in proportion between an Ordinal's levels."""
        x = x.copy()
        for column, table in self.tables.items():
            x[..., column] = np.interp(x[..., column], np.arange(len(table)), table)
        return x

    def coordinates(self, amounts: Matrix) -> Matrix:
        """The reverse of `amounts`."""
        x = amounts.copy()
        for column, table in self.tables.items():
            x[..., column] = np.interp(x[..., column], table, np.arange(len(table)))
        return x

    def meets(self, x: Matrix) -> Mask:
        """Whether each point meets them, to rounding."""
        return np.asarray(~self._broken(x[:, self.columns]).any(axis=1))

    def snapped(self, x: Matrix) -> Matrix:
        """`x` with each point that breaks them by mere rounding put back on their border."""
        x = x.copy()
        for row in np.flatnonzero(~self.meets(x) & np.isfinite(x).all(axis=1)):
            point = x[row, self.columns]
            reach = rounding_reach(point, self.values.ranges)
            low, high = self.values.nearest(np.array([point - reach, point + reach]))
            if ((low <= point) & (point <= high)).all():
                found = self._project(point, np.where(reach > 0, reach, self.sizes), low, high)
                x[row, self.columns] = point if isinstance(found, Conflict) else found
        return x

    def check(self, x: Matrix, rows: Sequence[int], argument: str) -> None:
        """Refuse the first of these rows that breaks one."""
        for row, rule in np.argwhere(self._broken(x[list(rows)][:, self.columns])):
            excess = (
                self.matrix[rule] @ self.amounts(x[rows[row], self.columns]) - self.limits[rule]
            )
            raise ValueError(
                f"{argument}, row {rows[row]}: breaks the linear constraint "
                f"{brief(self.texts[self._sources[rule]])} by {excess:.3g}"
            )

    def mend(self, near: Matrix, targets: Matrix, units: Matrix, anchor: Vector) -> None:
        """Move those of the points `near` the targets that break them to valid ones close by.

        All have `columns` only. Distances are in the `units` of each point's coordinates. Where
        the search fails, the valid `anchor` stands in.
        """
        excess, terms = self._excess(near)
        on_border = (self._margins > 0) & (excess > -self._margins / 2 * terms)
        for row in np.flatnonzero((self._broken(near) | on_border).any(axis=1)):
            weights = np.clip(units[row], 1e-300, FARTHEST)
            weights[list(self.tables)] = self.sizes[list(self.tables)]
            # A constant has no length of its own, and an extreme one would upset the arithmetic.
            varies = self.values.low < self.values.high
            weights[~varies] = np.median(weights[varies]) if varies.any() else 1.0
            found = self._search(targets[row], weights, _TRIES)
            if not isinstance(found, np.ndarray):  # units may be too unequal for the arithmetic
                found = self._search(targets[row], self.sizes, _TRIES)
            near[row] = found if isinstance(found, np.ndarray) else anchor

    def _excess(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """By how much each point exceeds each limit, and the size of the terms of that sum."""
        amounts = self.amounts(x)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.abs(amounts) @ np.abs(self.matrix.T) + np.abs(self.limits) + self._floor
            return amounts @ self.matrix.T - self.limits, np.fmin(terms, 1e300)

    def _broken(self, x: Matrix) -> Mask:
        excess, terms = self._excess(x)
        return ~(excess <= self._tolerance(terms))

    def _tolerance(self, terms: Matrix) -> Matrix:
        allowed = np.clip(self._grains / 2, 4 * EPSILON * terms, TOLERANCE * terms)
        # The limit of a row of steps alone is already the last sum that it allows.
        return np.where(self._strict & np.isinf(self._grains), -EPSILON * terms, allowed)

    def _first_point(self) -> Vector | None:
        low, high = self.values.low, self.values.high
        target = np.where(self.sizes == high - low, low / 2 + np.minimum(high, _WIDEST) / 2, 0)
        found = self._search(target.clip(low, high), self.sizes, _FIRST_TRIES)
        if not isinstance(found, Conflict):
            return found
        rows = found.faces[(found.faces < len(self.limits)) & (found.weights > TOLERANCE)]
        culprits = [self.texts[source] for source in np.unique(self._sources[rows])]
        steps = " and on the steps" if self.values.discrete.any() else ""
        raise ValueError(
            f"linear_constraints leave an empty region: no point within the bounds{steps} meets "
            f"{brief(culprits or list(self.texts))}"
        )

    def _search(self, target: Vector, weights: Vector, tries: int) -> Vector | Conflict | None:
        """A valid point near the target, by branch and bound; why none exists; or None."""
        space = self.values
        boxes = [(space.low, space.high)]
        for count in range(tries):
            if not boxes:
                return Conflict(np.empty(0, np.intp), np.empty(0))
            low, high = boxes.pop()
            relaxed = self._project(target, weights, low, high)
            if isinstance(relaxed, Conflict):
                if count == 0:
                    return relaxed
                continue
            rounded = space.nearest(relaxed[None])[0]
            found = self._completed(rounded, target, weights, low, high)
            if found is not None:
                return found
            off = np.abs(relaxed - rounded) / np.where(space.discrete, space.step, np.inf)
            if off.max() == 0:  # the arithmetic has failed, which proves nothing
                return None
            column = off.argmax()
            side = np.sign(relaxed - rounded)[column]
            beyond = space.nearest((rounded + side * space.step)[None])[0, column]
            for edge, is_low in ((beyond, side > 0), (rounded[column], side < 0)):
                box = low.copy(), high.copy()
                box[0 if is_low else 1][column] = edge
                boxes.append(box)
        return None

    def _project(
        self, target: Vector, weights: Vector, low: Vector, high: Vector
    ) -> Vector | Conflict:
        """The nearest point of a box that meets them, steps aside."""
        units = 2.0 ** np.rint(np.log2(weights)).clip(-330, 330)  # dividing by these is exact
        with np.errstate(over="ignore"):
            scaled = self.amounts(np.array([target, low, high])) / units
        point, *box = scaled.clip(-FARTHEST, FARTHEST)
        terms = self._excess(target.clip(low, high))[1]
        for margins in self._margins, self._margins * self._strict:  # there may be no room
            found = Polytope.of(self.matrix * units, self.limits - margins * terms, *box).project(
                point
            )
            if not isinstance(found, Conflict):
                found[np.abs(found) < EPSILON**2] = 0  # what is left of it after several passes
                return np.asarray(self.coordinates(found * units).clip(low, high) + 0.0)
            if not margins.any():
                break
        return found

    def _completed(
        self, x: Vector, target: Vector, weights: Vector, low: Vector, high: Vector
    ) -> Vector | None:
        """A valid point made of a rounded one: by single steps, and then by moving the reals."""
        discrete = self.values.discrete
        if discrete.any():
            x = self._stepped(x, target, weights, low, high)
        if discrete.any() and not discrete.all():
            fixed = np.where(discrete, x, [target, low, high])
            found = self._project(fixed[0], weights, fixed[1], fixed[2])
            x = x if isinstance(found, Conflict) else np.where(discrete, x, found)
        return None if self._broken(x).any() else x

    def _stepped(
        self, x: Vector, target: Vector, weights: Vector, low: Vector, high: Vector
    ) -> Vector:
        """Take the steps that mend most for the distance that they add, while any mends."""
        space, real = self.values, ~self.values.discrete
        matrix = np.where(real, 0, self.matrix)
        spare = self.limits - least_terms(self.matrix[:, real], low[real], high[real]).sum(axis=1)
        spare += self._tolerance(self._excess(x)[1])
        shares = 1 / np.maximum(np.abs(matrix) @ space.step, 1e-300)
        # Ties go by chance, lest the first dimensions always win them.
        luck = 1e-9 * np.random.default_rng(zlib.crc32(target.tobytes())).random((2, len(x)))
        aim = self.amounts(target)
        for _ in range(2 * len(x)):
            here = self.amounts(x)
            excess = matrix @ here - spare
            if excess.max() <= 0:
                break
            options = (x + np.outer([-1, 1], space.step)).clip(low, high)
            moves = self.amounts(options) - here
            after = np.maximum(excess + moves[:, :, None] * matrix.T, 0) @ shares
            gain = np.maximum(excess, 0) @ shares - after
            if gain.max() <= TOLERANCE:
                break
            cost = moves / weights * (moves + 2 * (here - aim)) / weights
            cost += luck * np.abs(cost).max()
            price = np.where(gain > TOLERANCE, cost / np.maximum(gain, TOLERANCE), np.inf)
            side, column = divmod(int(price.argmin()), len(x))
            x = np.where(np.arange(len(x)) == column, options[side], x)
        stepped: Vector = space.nearest(x[None])[0]
        return stepped


def least_terms(matrix: Matrix, low: Vector, high: Vector) -> Matrix:
    """The least that each term of each row can be within the bounds."""
    with np.errstate(over="ignore"):
        return matrix * np.where(matrix > 0, low, np.where(matrix < 0, high, 0))


def _is_numeric(dimension: Dimension) -> bool:
    """Two numbers are in order however they are listed, and False and True count as 0 and 1."""
    if not isinstance(dimension, Categorical):
        return True
    values = dimension.categories
    if not all((is_number(v) or isinstance(v, bool)) and abs(v) < FARTHEST for v in values):
        return False
    rising = {a < b for a, b in pairwise(values)}
    return len(rising) < 2 and (isinstance(dimension, Ordinal) or len(values) <= 2)


def _negated(row: Row) -> Row:
    return row._replace(weights={c: -w for c, w in row.weights.items()}, limit=-row.limit)


def _tightened(row: Row, dimensions: Sequence[Dimension]) -> tuple[float, float]:
    """The greatest sum that the row allows and steps can make, and the grain of those sums.

    So 2*a + 2*b == 5 is seen to have no whole solution. With a real the grain is infinite.
    """
    base, gaps = Fraction(0), []
    for column, weight in row.weights.items():
        d = dimensions[column]
        if isinstance(d, Categorical):
            first, *others = map(as_written, d.categories)
            gaps += [weight * (other - first) for other in others]
        elif d.step or d.low == d.high or not weight:
            first = as_written(d.low) if math.isfinite(d.low) else Fraction(0)
            gaps.append(weight * as_written(d.step or 0))
        else:
            return float(row.limit), math.inf
        base += weight * first
    denominator = math.lcm(*(gap.denominator for gap in gaps))
    grain = Fraction(math.gcd(*(int(gap * denominator) for gap in gaps)), denominator)
    if not grain:  # the sum is a constant
        fails = row.relation == "<" and base == row.limit
        return float(row.limit - fails * (1 + abs(base))), 1.0
    n, nearly = (row.limit - base) / grain, Fraction(1, 10**9)
    whole = math.ceil(n - nearly) - 1 if row.relation == "<" else math.floor(n + nearly)
    return float(base + whole * grain), float(min(grain, Fraction(FARTHEST)))
