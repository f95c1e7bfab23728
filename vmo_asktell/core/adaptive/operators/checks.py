"""Checks: points between two local minima, which show whether a hill parts them.

This is Ursem's hill-valley test, with three points to a pair. The search takes no note of the
outcome. It stays in the history, where the analysis of the optima reads it by way of
`traits.CheckTraits`, and so it outlasts any memory.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.minima import LocalMinima
from vmo_asktell.core.adaptive.operator import Group, Proposal, SearchOperator, Share
from vmo_asktell.core.geometry import ONE_LEVEL, between, distances, most_alike, nearest_better
from vmo_asktell.core.records import Vector
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task
from vmo_asktell.core.traits import POINTS_PER_LINK, CheckTraits

N_NEAREST = 3  # earlier minima that each is checked against, beside two others
NEAR = 0.05  # the share of the way at which the check near a minimum lies
MIDWAY = 0.43  # that of the check between them. The very middle of a regular pattern is a minimum
INTEGER_REACH = 0.6  # in levels: the check near a minimum goes so far, to reach the next integer
N_REPEATS = 6  # of a minimum under noise, whose first value was a lucky one


@attrs.frozen(eq=False)
class Checks(SearchOperator):
    """Checks each converged minimum against a few earlier ones.

    Attributes:
        n_done: how many of the minima are dealt with.
        n_sent: how many checks of the next one are handed out.
    """

    share: ClassVar = Share(floor=30, reward=0, patience=1)

    n_done: int = 0
    n_sent: int = 0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the space has reals. Without any, a node's neighbours tell as much."""
        has_reals = not task.levels.all()
        return cls() if has_reals and (task.all_optima or not task.noisy) else None

    def n_wanted(self, context: Context) -> int:
        """All the checks that one minimum may need, if any waits for them."""
        if not context.memory.minima.converged[self.n_done :].any():
            return 0
        return POINTS_PER_LINK * (N_NEAREST + 2) + N_REPEATS

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The checks of the oldest minimum that waits for them."""
        minima = context.memory.minima
        row = self.n_done + int(minima.converged[self.n_done :].argmax())
        checks = _checks(context.task, minima, row)
        first = self.n_sent if row == self.n_done else 0
        operator = Checks(row, first + n) if first + n < len(checks.points) else Checks(row + 1)
        batch = Batch._make(column[first : first + n] for column in checks)
        return Proposal(operator, [Group(batch, is_routed=False)])


def _checks(task: Task, minima: LocalMinima, row: int) -> Batch:
    """All checks of the minimum in that row."""
    legs: list[tuple[int, int, float]] = []  # from a row towards a row, and the share of the way
    if task.noisy:
        legs += [(row, row, 0)] * N_REPEATS
    for other in _partners(task, minima, row):
        near = _near_share(task, minima.points[row] - minima.points[other])
        legs += [(row, other, near), (other, row, near), (row, other, MIDWAY)]
    table = np.reshape(legs, (-1, 3))
    starts, ends = table[:, :2].astype(np.intp).T
    points = between(task, minima.points[starts], minima.points[ends], table[:, 2:])
    traits = CheckTraits(minima.names[starts], minima.names[ends], minima.scores[starts, 1])
    return Batch.of(Operator.CHECK, points, traits=traits.write())


def _partners(task: Task, minima: LocalMinima, row: int) -> list[int]:
    """The earlier minima that one is checked against.

    They are the nearest better one, or else the best, the one that is most alike, and the nearest.
    """
    rows = np.flatnonzero(minima.converged[:row])
    if not len(rows):
        return []
    apart, fitness = (
        distances(task, minima.points[rows], minima.points[row]),
        minima.scores[rows, 1],
    )
    is_better = fitness <= max(minima.scores[row, 1], fitness.min())
    (better,), _ = nearest_better(apart[None], is_better[None])
    better, rows = rows[better], rows[apart.argsort()]
    alike = rows[most_alike(minima.points[rows] - minima.points[row])]
    return list(dict.fromkeys([int(better), int(alike), *rows[:N_NEAREST].tolist()]))


def _near_share(task: Task, way: Vector) -> float:
    """A small share of the way, but enough to reach the next integer if one lies between."""
    n_levels = float(np.abs(way * task.levels)[task.ordered].max())
    return max(NEAR, INTEGER_REACH / n_levels) if n_levels > ONE_LEVEL else NEAR
