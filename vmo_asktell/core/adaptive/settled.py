"""The nodes that have settled: the best point of each basin that the search has finished."""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import Score, as_score, best_first

MAX_SETTLED = 50  # nodes
BASIN_RADIUS = 0.02  # nodes that are this near in every coordinate are taken to share a basin


@attrs.frozen(eq=False)
class SettledNodes(Record):
    """Settled nodes with their scores, the best first."""

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)

    @classmethod
    def none(cls, n_dims: int) -> Self:
        """No nodes."""
        return cls(np.empty((0, n_dims)), np.empty((0, 2)))

    def with_node(self, node: Vector, score: Score, radius: float) -> tuple["SettledNodes", Matrix]:
        """Step 6 of the paper: the best node of each basin, and the nodes that are cleared."""
        nodes, scores = np.vstack([self.points, node]), np.vstack([self.scores, score])
        order = best_first(scores)
        kept, cleared = clear(nodes[order], radius, MAX_SETTLED)
        return SettledNodes(nodes[order[kept]], scores[order[kept]]), nodes[order[cleared]]

    def near(self, point: Vector, radius: Vector | float) -> Mask:
        """Which of the settled nodes are within the radius of the point in every coordinate."""
        return np.asarray((np.abs(self.points - point) < radius).all(axis=1))

    def covers(self, point: Vector, score: Score) -> bool:
        """Whether the point lies in a finished basin, and is no better than that basin's node."""
        scores = self.scores[self.near(point, BASIN_RADIUS)]
        return any(as_score(known) <= score for known in scores)
