"""The local minima at which runs have ended. The distinct optima are drawn from among them."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core.geometry import distances, nearest_better, touching
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Score, beats
from vmo_asktell.core.state import Task

SAME_MINIMUM = 3e-5  # two are the same within this share of the distance to the farthest one


class RunEnd(NamedTuple):
    """The best point of a local run that is over, and whether the run has converged there."""

    point: Vector
    score: Score
    converged: bool = False


@attrs.frozen(eq=False)
class LocalMinima(Record):
    """The ends of runs, the oldest first. Only `all_optima` keeps those that have not converged.

    Attributes:
        converged: whether each has converged, and has not been found again with a better score.
        names: rising numbers, which a search that is rebuilt from its history does not use again.
        isolation: the distance from each to the nearest better one.
    """

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    converged: Mask = attrs.field(converter=read_only)
    names: Indices = attrs.field(converter=read_only)
    isolation: Vector = attrs.field(converter=read_only)

    @classmethod
    def none(cls, n_dims: int) -> Self:
        """No minima."""
        points, scores = np.empty((0, n_dims)), np.empty((0, 2))
        return cls(points, scores, np.empty(0, bool), np.empty(0, np.intp), np.empty(0))

    def with_end(self, task: Task, end: RunEnd, n_evals: int) -> "LocalMinima":
        """These minima and the end of another run, unless that adds nothing."""
        converged = end.converged and end.score[0] == 0
        if not (converged or task.all_optima):
            return self
        same, worse = self.same_as(task, end.point), ~self.as_good_as(end.score)
        if (same & ~worse).any():
            return self
        apart = distances(task, self.points, end.point)
        isolation = np.where(worse, np.minimum(self.isolation, apart), self.isolation)
        _, own_isolation = nearest_better(apart[None], ~worse[None])
        return LocalMinima(
            np.vstack([self.points, end.point]),
            np.vstack([self.scores, end.score]),
            np.append(self.converged & ~(same & converged), converged),
            np.append(self.names, max(n_evals, self.names.max(initial=0) + 1)),
            np.append(isolation, own_isolation),
        )

    def without(self, is_wrong: Mask) -> "LocalMinima":
        """These minima, of which the wrong ones no longer count. All keep their rows."""
        return attrs.evolve(
            self,
            scores=np.where(is_wrong[:, None], WORST, self.scores),
            converged=self.converged & ~is_wrong,
            isolation=np.where(is_wrong, 0.0, self.isolation),
        )

    def as_good_as(self, score: Score) -> Mask:
        """Which of the minima are no worse than the score."""
        return ~beats(np.array([score]), self.scores)

    def same_as(self, task: Task, point: Vector) -> Mask:
        """Which of the converged minima are, for all practical purposes, this point."""
        extent = np.abs(self.points[self.converged] - point).max(initial=0)
        changes = self.points - point
        return self.converged & touching(
            task.levels, task.unordered, changes, SAME_MINIMUM * extent
        )
