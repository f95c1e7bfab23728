"""Conditional dimensions, as the core sees them: which are active at a point."""

from collections.abc import Iterator

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only


@attrs.frozen(eq=False)
class Condition(Record):
    """The dimension `child` is active only where the dimension `parent` lies in some intervals.

    Attributes:
        edges: the lower and the upper end of each interval, all in rising order.
        default: the child's coordinate wherever it is inactive. Points that differ only in
            inactive dimensions are therefore equal.
    """

    child: int
    parent: int
    edges: Vector = attrs.field(converter=read_only)
    default: float

    def holds(self, points: Matrix) -> Mask:
        """Whether each point meets the condition."""
        return np.asarray(self.edges.searchsorted(points[:, self.parent], "right") % 2 == 1)


@attrs.frozen(eq=False)
class Conditions(Record):
    """All conditions of a space. A dimension has those of its parents among its own."""

    each: tuple[Condition, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.each)

    def __iter__(self) -> Iterator[Condition]:
        return iter(self.each)

    @property
    def parents(self) -> Indices:
        """The dimensions that decide whether others are active."""
        return np.unique(np.array([condition.parent for condition in self], np.intp))

    def active(self, points: Matrix) -> Mask:
        """Whether each dimension of each point is active."""
        active = np.ones(points.shape, bool)
        for condition in self:
            active[:, condition.child] &= condition.holds(points)
        return active

    def with_defaults(self, points: Matrix) -> Matrix:
        """The points with each inactive coordinate at its default."""
        if not self:
            return points
        result = points.copy()
        for condition in self:
            result[~condition.holds(points), condition.child] = condition.default
        return result

    def in_branch(self, points: Matrix, point: Vector) -> Mask:
        """Whether each of the points has the same active dimensions as the one point."""
        return np.asarray((self.active(points) == self.active(point[None])).all(axis=1))

    def random_active(self, points: Matrix, rng: np.random.Generator) -> Indices:
        """One of the active dimensions of each point, drawn at random."""
        if not self:
            return rng.integers(points.shape[1], size=len(points))
        return np.asarray(np.where(self.active(points), rng.random(points.shape), -1).argmax(1))
