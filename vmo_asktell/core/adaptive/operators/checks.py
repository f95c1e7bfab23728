"""Checks: points between two finished nodes, which show whether a hill parts them.

This is Ursem's hill-valley test. The search takes no note of the outcome. It stays in the history,
where `ledger.optima` reads it, and so outlasts any memory.
"""

from typing import ClassVar

import attrs
import numpy as np

from vmo_asktell.core.adaptive.bottoms import Bottoms, between, distances, most_alike
from vmo_asktell.core.adaptive.scene import Part, Proposal, Scene, Terms
from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.state import Batch, Operator, Task

N_NEIGHBORS = 3
NEAR, MIDWAY = 0.05, 0.43  # shares of the way; the very middle of a regular pattern is a bottom
PER_LINK = 3  # points: one near each of its two nodes, and one midway
N_REPEATS = 6  # of a node under noise, whose first value was a lucky one
_NAMES = 2**26  # two names fit in one trait


def applies(task: Task) -> bool:
    """Whether a search has checks. Without reals, a node's neighbours tell as much."""
    return not task.levels.all() and (task.all_optima or not task.noisy)


def names_of(traits: Matrix) -> tuple[Indices, Indices]:
    """For each check, the node that it starts from and the node that it heads for.

    They are the same for a repeat. The other trait is the fitness of the first.
    """
    return np.divmod(traits[:, 0].astype(np.intp), _NAMES)


@attrs.frozen(eq=False)
class Checks(Part):
    """Links each finished node to a few earlier ones.

    Attributes:
        n_done: how many of the bottoms are dealt with.
        n_sent: how many points of the next one are handed out.
    """

    terms: ClassVar = Terms(floor=30, reward=0, patience=1)
    makes: ClassVar = frozenset()

    n_done: int = 0
    n_sent: int = 0

    def turn(self, scene: Scene) -> int:
        """All that one node may need."""
        finished = scene.memory.bottoms.finished
        return (PER_LINK * (N_NEIGHBORS + 2) + N_REPEATS) * bool(finished[self.n_done :].any())

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """The checks of the oldest node that waits for them."""
        bottoms = scene.memory.bottoms
        row = self.n_done + int(bottoms.finished[self.n_done :].argmax())
        batch, first = _checks(scene.task, bottoms, row), self.n_sent * (row == self.n_done)
        part = Checks(row, first + n) if first + n < len(batch.points) else Checks(row + 1)
        return Proposal(part, Batch._make(column[first : first + n] for column in batch))


def _checks(task: Task, bottoms: Bottoms, row: int) -> Batch:
    legs: list[tuple[int, int, float]] = [(row, row, 0)] * (N_REPEATS * task.noisy)
    for other in _partners(task, bottoms, row):
        near = _near(task, bottoms.points[row] - bottoms.points[other])
        legs += [(row, other, near), (other, row, near), (row, other, MIDWAY)]
    table = np.reshape(legs, (-1, 3))
    starts, ends = table[:, :2].astype(np.intp).T
    points = between(task, bottoms.points[starts], bottoms.points[ends], table[:, 2:])
    links = bottoms.names[starts] * _NAMES + bottoms.names[ends]
    traits = np.column_stack([links, bottoms.scores[starts, 1]])
    return Batch.of(Operator.CHECK, points, traits=traits)


def _partners(task: Task, bottoms: Bottoms, row: int) -> list[int]:
    """The nearest better node, or else the best; the nearest nodes; and the most alike."""
    rows = np.flatnonzero(bottoms.finished[:row])
    if not len(rows):
        return []
    rows = rows[distances(task, bottoms.points[rows], bottoms.points[row]).argsort()]
    fitness = bottoms.scores[rows, 1]
    rival = rows[(fitness <= max(bottoms.scores[row, 1], fitness.min())).argmax()]
    alike = rows[most_alike(bottoms.points[rows] - bottoms.points[row])]
    return list(dict.fromkeys([int(rival), int(alike), *rows[:N_NEIGHBORS].tolist()]))


def _near(task: Task, way: Vector) -> float:
    """A small share of the way, but enough to reach the next integer if one lies between."""
    n_levels = float(np.abs(way * task.levels)[task.ordered].max())
    return max(NEAR, 0.6 / n_levels) if n_levels > 1.5 else NEAR
