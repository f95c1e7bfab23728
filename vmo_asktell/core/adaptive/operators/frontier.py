"""Frontier moves: the best node leaves its basin along one axis."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import CHEAP_GENERATION, Context
from vmo_asktell.core.adaptive.operator import Proposal, SearchOperator, Share
from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task

N_MOVES = 3  # at a time. They are few, so that each gain is built upon
SHORTEST = 0.02  # of the short moves, as a share of a window
LONGEST = 0.32  # of the short moves
RESAMPLING_SHARE = 0.5  # of the moves, which go anywhere in the window and are not short


@attrs.frozen(eq=False)
class Frontier(SearchOperator):
    """Mutates one coordinate of the best result, which pays where dimensions hardly interact."""

    share: ClassVar = Share(floor=0.03, reward=3, patience=15, onset=300)

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, unless it is switched off."""
        return cls() if settings.frontier else None

    def n_wanted(self, context: Context) -> int:
        """A few moves at a time."""
        return CHEAP_GENERATION if context.is_cheap else N_MOVES

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Moves of the best result, each along a random axis."""
        task, best = context.task, context.memory.best.points[:1].repeat(n, axis=0)
        points = moved(task, best, task.conditions.random_active(best, rng), rng)
        parent = context.row_of(context.memory.best_score)
        return Proposal.of(self, Batch.of(Operator.FRONTIER, points, parent))


def moved(task: Task, points: Matrix, axes: Indices, rng: np.random.Generator) -> Matrix:
    """Each of the points moved along its axis, by a short way or to anywhere in a window."""
    cells = np.arange(len(points)), axes
    place_draws, side_draws, kind_draws = rng.random((3, len(points)))
    low, high = (corners[cells] for corners in sampling.windows(task.region, len(points), rng))
    length = (high - low) * SHORTEST * (LONGEST / SHORTEST) ** place_draws
    near = points[cells] + np.sign(side_draws - 0.5) * length
    anywhere = low + (high - low) * place_draws
    points = points.copy()
    points[cells] = np.where((kind_draws < RESAMPLING_SHARE) | task.unordered[axes], anywhere, near)
    return points
