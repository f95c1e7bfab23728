"""Frontier moves: the best node leaves its basin along one axis."""

from typing import ClassVar

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places
from vmo_asktell.core.adaptive.scene import Part, Proposal, Scene, Terms
from vmo_asktell.core.state import Batch, Operator

SHORTEST, LONGEST = 0.02, 0.32  # a short move, as a share of the range


@attrs.frozen(eq=False)
class Frontier(Part):
    """It pays where dimensions hardly interact, and among integers and categories."""

    terms: ClassVar = Terms(floor=0.02, reward=0.3, patience=30, onset=60)
    makes: ClassVar = frozenset({Operator.FRONTIER})

    def turn(self, scene: Scene) -> int:
        """A few at a time, so that each gain is built upon."""
        return 8 if scene.thrifty else 3

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Moves of a short way, or to anywhere."""
        best, each = scene.memory.best.points[0], np.arange(n)
        u = rng.random((4, n))
        axis = (u[0] * len(best)).astype(np.intp)
        low, high = (ends[each, axis] for ends in places.windows(scene.task.region, n, rng))
        length = (high - low) * SHORTEST * (LONGEST / SHORTEST) ** u[2]
        near, anywhere = best[axis] + np.sign(u[1] - 0.5) * length, low + (high - low) * u[2]
        points = np.tile(best, (n, 1))
        points[each, axis] = np.where((u[3] < 0.5) | scene.task.unordered[axis], anywhere, near)
        return Proposal(
            self, Batch.of(Operator.FRONTIER, points, scene.row_of(scene.memory.record))
        )
