"""The part of a space that a search is about."""

import statistics
from typing import Self

import attrs
import numpy as np

from vmo_asktell.analysis.history import History, Solution
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical, Ordinal

REACH = 10  # scales on either side of the points that a window is put about
# Bounds within these multiples of that are meant as the range to search, and become the window.
USUAL_SLACK, MOST_SLACK = 5, 100


@attrs.frozen(eq=False)
class Window:
    """A finite box in coordinates: the bounds, unless they dwarf the start and its scale."""

    low: Vector
    high: Vector
    log: Mask

    @classmethod
    def about(cls, coordinates: Coordinates, points: Matrix) -> Self:
        """The window that holds the starts and these points of the space."""
        corners = np.tile(coordinates.low, (2, 1))
        if len(columns := varying(coordinates)):
            axes = coordinates.axes_of(columns)
            held = np.concatenate([coordinates.starts, points])[:, columns]
            unit = axes.to_unit(held) if len(held) else np.full((1, len(columns)), 0.5)
            room = np.maximum(REACH * axes.scale, np.ptp(unit, axis=0) / 2)
            bounds = np.array([axes.low, axes.high])
            near = np.clip([unit.min(axis=0) - room, unit.max(axis=0) + room], *bounds)
            slack = np.ptp(bounds, axis=0) / np.ptp(near, axis=0)
            # One choice for all dimensions, since importances compare their ranges.
            sensible = statistics.median_low(slack) <= USUAL_SLACK and slack.max() <= MOST_SLACK
            corners[:, columns] = axes.from_unit(bounds if sensible else near)
        low, high = coordinates.within(corners)
        return cls(low, high, np.array([r.log for r in coordinates.ranges]))

    @classmethod
    def of(cls, history: History) -> Self:
        """The window that holds the way from a search's first result to its answer."""
        ids = [*history.order[history.inside][:1], *(each.id for each in answers(history))]
        return cls.about(history.coordinates, history.rows["x"][np.array(ids, np.intp)])

    def shares(self, x: Matrix) -> Matrix:
        """Where points lie, from 0 at the low end of each dimension to 1 at the high end."""
        low, high, x = (self._along(each) / 2 for each in (self.low, self.high, x))
        with np.errstate(over="ignore"):
            return np.asarray((x - low) / np.where(high > low, high - low, 1))

    def at(self, shares: Matrix) -> Matrix:
        """The inverse of `shares`. It does not round to steps."""
        with np.errstate(over="ignore"):
            x = self._along(self.low) * (1 - shares) + self._along(self.high) * shares
            return np.exp(x, out=x, where=self.log)

    def _along(self, x: Matrix) -> Matrix:
        # A result from before the space was changed may be at or below zero on a log scale.
        return np.log(np.maximum(x, np.finfo(float).tiny), out=x.copy(), where=self.log)


def varying(coordinates: Coordinates) -> Indices:
    """The dimensions that are not constant."""
    return np.flatnonzero(coordinates.low < coordinates.high)


def unordered(space: Space) -> Mask:
    """Whether each dimension is a choice without order."""
    return np.array([isinstance(d, Categorical) and not isinstance(d, Ordinal) for d in space])


def answers(history: History) -> list[Solution]:
    """The front, or else the best point, if there is one."""
    front = history.front if len(history.signs) > 1 else []
    return front or ([] if history.best is None else [history.best])
