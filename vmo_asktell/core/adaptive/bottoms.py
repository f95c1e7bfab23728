"""Where searches have ended: the nodes from which the distinct optima are drawn."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.scores import Score, beats
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Task

SAME = 3e-5  # as a share of the distance to the farthest node: so near, no check is needed
AGREED = 1e-3  # coordinates that are so near count as the same


class End(NamedTuple):
    """The best point of a search that is over, and whether it went on to the very bottom."""

    point: Vector
    score: Score
    finished: bool = False


@attrs.frozen(eq=False)
class Bottoms(Record):
    """Ends in the order of their coming, without limit. Only `all_optima` keeps unfinished ones.

    Attributes:
        finished: whether each is finished, and has not been found again with a better score.
        names: rising numbers, which a search that is rebuilt from its history does not use again.
        rooms: the distance from each to the nearest that is better.
    """

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    finished: Mask = attrs.field(converter=read_only)
    names: Indices = attrs.field(converter=read_only)
    rooms: Vector = attrs.field(converter=read_only)

    @classmethod
    def none(cls, n_dims: int) -> Self:
        """No ends."""
        points, scores = np.empty((0, n_dims)), np.empty((0, 2))
        return cls(points, scores, np.empty(0, bool), np.empty(0, np.intp), np.empty(0))

    def with_end(self, task: Task, end: End, n_evals: int) -> "Bottoms":
        """These and the end, unless it adds nothing."""
        finished = end.finished and end.score[0] == 0
        if not (finished or task.all_optima):
            return self
        twins, better = self.twins(task, end.point), self.better_than(end.score)
        worse = beats(np.array([end.score]), self.scores)
        if (twins & ~worse).any():
            return self
        apart = distances(task, self.points, end.point)
        return Bottoms(
            np.vstack([self.points, end.point]),
            np.vstack([self.scores, end.score]),
            np.append(self.finished & ~(twins & finished), finished),
            np.append(self.names, max(n_evals, self.names.max(initial=0) + 1)),
            np.append(
                np.where(worse, np.minimum(self.rooms, apart), self.rooms),
                apart[better].min(initial=np.inf),
            ),
        )

    def better_than(self, score: Score) -> Mask:
        """Which of them are no worse than the score."""
        return ~beats(np.array([score]), self.scores)

    def twins(self, task: Task, point: Vector) -> Mask:
        """Which of the finished ones are all but this point."""
        extent = np.abs(self.points[self.finished] - point).max(initial=0)
        return self.finished & touching(
            task.levels, task.unordered, self.points - point, SAME * extent
        )


def touching(levels: Indices, unordered: Mask, changes: Matrix, reach: Matrix | float) -> Mask:
    """Whether each change is within reach, but for a step of each integer and any of a category.

    No hill can lie between such neighbours, so the better one stands for both.
    """
    step = np.where(levels > 0, 1.5 / np.maximum(levels, 1), 0)
    return np.asarray(((np.abs(changes) <= np.maximum(reach, step)) | unordered).all(axis=1))


def most_alike(changes: Matrix) -> int:
    """The row of the change that leaves the most coordinates as they are.

    Along a parameter that has no effect, one basin's points lie far apart, but agree in the rest.
    """
    return int(np.log(np.abs(changes) + AGREED).sum(axis=1).argmin())


def distances(task: Task, points: Matrix, point: Vector) -> Vector:
    """From each of the points to one. All categories are equally far from each other."""
    changes = embedded(task, points) - embedded(task, point[None])
    return np.asarray(np.linalg.norm(changes, axis=1))


def embedded(task: Task, points: Matrix) -> Matrix:
    """The points with an axis for each category, so that another is as far as a typical real."""
    if len(task.ordered) == len(task.levels):
        return points
    chosen = task.categories(points).repeat(task.levels[task.unordered], axis=1)
    each = np.concatenate([np.arange(n) for n in task.levels[task.unordered]])
    return np.hstack([points[:, task.ordered], (chosen == each) / 4])


def between(task: Task, starts: Matrix, ends: Matrix, shares: Matrix | float) -> Matrix:
    """Points a share of the way from each start to its end, in the start's categories."""
    return np.where(task.unordered, starts, starts + shares * (ends - starts))
