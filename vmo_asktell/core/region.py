"""Where a search may go, and where it is known to be worth looking."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.polytope import Polytope, Walk
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only

N_SAMPLED = 100  # points that show where a region lies
FARTHEST = 1e100  # stands for an infinite bound, and can be squared


@attrs.frozen(eq=False)
class Region(Record):
    """The space in the core's coordinates.

    The unit cube is the part that a start and its scale point to. Without a start it is all of
    the space; with one, the bounds may lie far outside it.

    Attributes:
        low, high: the bounds, within `FARTHEST`.
        horizon_low, horizon_high: how far out random points are drawn: to the bounds, unless
            those are so huge that they say nothing.
        starts: the user's own points, one row each.
        scale: the size of a first step in each dimension: a change that shows in the result.
        normals, limits: every point has normals @ point <= limits.
        x0: the starts in the user's units. The core never reads them: with the space, they tell
            a plot what these coordinates mean.
        fallback_scale: the scale that a start of zero would have given, if that is larger. A tiny
            start may be a zero that rounding has left, which shows when `scale` has no effect.
    """

    low: Vector = attrs.field(converter=read_only)
    high: Vector = attrs.field(converter=read_only)
    horizon_low: Vector = attrs.field(converter=read_only)
    horizon_high: Vector = attrs.field(converter=read_only)
    starts: Matrix = attrs.field(converter=read_only)
    scale: Vector = attrs.field(converter=read_only)
    normals: Matrix = attrs.field(converter=read_only)
    limits: Vector = attrs.field(converter=read_only)
    x0: Matrix = attrs.field(converter=read_only, default=np.empty((0, 0)))
    fallback_scale: Vector = attrs.field(
        converter=read_only, default=attrs.Factory(lambda self: self.scale, takes_self=True)
    )

    @classmethod
    def cube(cls, n_dims: int, confined: bool = True) -> Self:
        """The unit cube, or all of space with the unit cube as the place to begin."""
        zeros, ones, none = np.zeros(n_dims), np.ones(n_dims), np.empty((0, n_dims))
        beyond = 0.0 if confined else FARTHEST
        return cls(zeros - beyond, ones + beyond, zeros, ones, none, ones / 10, none, np.empty(0))

    def inside(self, points: Matrix) -> Matrix:
        """The nearest points of the region."""
        nearest: Matrix = np.minimum(np.maximum(points, self.low), self.high)
        if len(self.limits):
            nearest[:, self._ruled] = self._polytope.nearest(points[:, self._ruled])
        return nearest

    def random(self, n: int, rng: np.random.Generator, far: bool = False) -> Matrix:
        """`n` points spread over the region: in the unit cube, or as `far` as the horizon."""
        low, high = self._box(far)
        points = low + (high - low) * rng.random((n, len(low)))
        if len(self.limits) and (walk := self._far_walk if far else self._near_walk):
            points[:, self._ruled] = walk.random(n, rng)
        return self.inside(points)

    @cached_property
    def middle(self) -> Vector:
        """The middle of the unit cube, or the centre of gravity of what the normals leave."""
        middle = np.full(len(self.low), 0.5)
        middle[self._ruled] = self._sample.mean(axis=0)
        return read_only(middle)

    @cached_property
    def extent(self) -> Vector:
        """The widths of a box that is as spread out as the region. Infinite without normals."""
        extent, widths = np.full(len(self.low), np.inf), 12**0.5 * self._sample.std(axis=0)
        extent[self._ruled] = np.where(widths > 0, widths, np.inf)
        return read_only(extent)

    @cached_property
    def _sample(self) -> Matrix:
        """A fixed sample of the region, in the dimensions that the linear constraints name."""
        n = N_SAMPLED if len(self.limits) else 1
        return self.random(n, np.random.default_rng(0), far=True)[:, self._ruled]

    def _box(self, far: bool) -> tuple[Vector, Vector]:
        low, high = self.horizon_low, self.horizon_high
        return (low, high) if far else (np.maximum(low, 0), np.minimum(high, 1))

    @cached_property
    def _ruled(self) -> Indices:
        """The dimensions that the linear constraints name. The others are left out of polytopes."""
        return np.flatnonzero(self.normals.any(axis=0))

    def _cut(self, low: Vector, high: Vector) -> Polytope:
        ruled = self._ruled
        return Polytope.of(self.normals[:, ruled], self.limits, low[ruled], high[ruled])

    @cached_property
    def _polytope(self) -> Polytope:
        return self._cut(self.low, self.high)

    @cached_property
    def _near_walk(self) -> Walk | None:
        return self._cut(*self._box(far=False)).walk()

    @cached_property
    def _far_walk(self) -> Walk | None:
        return self._cut(*self._box(far=True)).walk()
