"""Frontier moves: the best node leaves its basin along one axis."""

from typing import ClassVar

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places
from vmo_asktell.core.adaptive.scene import THRIFTY_TURN, Part, Proposal, Scene, Terms
from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.core.state import Batch, Operator, Task

SHORTEST, LONGEST = 0.02, 0.32  # a short move, as a share of the range


@attrs.frozen(eq=False)
class Frontier(Part):
    """It pays where dimensions hardly interact, and among integers and categories."""

    terms: ClassVar = Terms(floor=0.03, reward=3, patience=15, onset=300)
    makes: ClassVar = frozenset({Operator.FRONTIER})

    def turn(self, scene: Scene) -> int:
        """A few at a time, so that each gain is built upon."""
        return THRIFTY_TURN if scene.thrifty else 3

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Moves of the best node, each along a random axis."""
        best, axes = scene.memory.best.points[:1], rng.integers(scene.state.n_dims, size=n)
        points = moved(scene.task, best.repeat(n, axis=0), axes, rng)
        return Proposal(
            self, Batch.of(Operator.FRONTIER, points, scene.row_of(scene.memory.record))
        )


def moved(task: Task, points: Matrix, axes: Indices, rng: np.random.Generator) -> Matrix:
    """Each of the points moved along its axis, by a short way or to anywhere."""
    cells, u = (np.arange(len(points)), axes), rng.random((3, len(points)))
    low, high = (ends[cells] for ends in places.windows(task.region, len(points), rng))
    length = (high - low) * SHORTEST * (LONGEST / SHORTEST) ** u[0]
    near, anywhere = points[cells] + np.sign(u[1] - 0.5) * length, low + (high - low) * u[0]
    points = points.copy()
    points[cells] = np.where((u[2] < 0.5) | task.unordered[axes], anywhere, near)
    return points
