"""The nodes that have settled: the best point of each basin that the search has finished."""

import attrs
import numpy as np

from vmo_asktell.core.adaptive.scores import Score, as_score, best_first
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Mask, Matrix, Record, Vector, read_only

MAX_BASINS = 50
RADIUS = 0.02  # nodes that are this near in every coordinate are taken to share a basin


@attrs.frozen(eq=False)
class Basins(Record):
    """Settled nodes, the best first."""

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)

    def with_node(self, node: Vector, score: Score, radius: float) -> tuple["Basins", Matrix]:
        """Step 6 of the paper: the best node of each basin, and the nodes that it displaces."""
        nodes, scores = np.vstack([self.points, node]), np.vstack([self.scores, score])
        order = best_first(scores)
        kept, dropped = clear(nodes[order], radius, MAX_BASINS)
        return Basins(nodes[order[kept]], scores[order[kept]]), nodes[order[dropped]]

    def near(self, point: Vector, radius: Vector | float) -> Mask:
        """Which of the settled nodes are near the point in every coordinate."""
        return np.asarray((np.abs(self.points - point) < radius).all(axis=1))

    def hold(self, point: Vector, score: Score) -> bool:
        """Whether the point lies in a finished basin, and is no better than its bottom."""
        return any(as_score(known) <= score for known in self.scores[self.near(point, RADIUS)])
