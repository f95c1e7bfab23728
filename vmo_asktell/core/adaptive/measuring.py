"""Nodes that are measured by repeats, since a single noisy value is mostly luck."""

import math

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, best_first

N_POOLED = 5  # noise may be larger where values are worse


@attrs.frozen(eq=False)
class Measured(Record):
    """Each score is the mean of the `successes` among `counts` repeats, and of nothing else.

    Each of `scatters` is half of their typical distance from that mean: about 0.45 standard
    deviations.
    """

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    counts: Indices = attrs.field(converter=read_only)
    successes: Indices = attrs.field(converter=read_only)
    scatters: Vector = attrs.field(converter=read_only)

    @classmethod
    def none(cls, n_dims: int) -> "Measured":
        """No nodes."""
        counts = np.empty(0, np.intp)
        return cls(np.empty((0, n_dims)), np.empty((0, 2)), counts, counts, np.empty(0))

    def with_node(self, node: Vector) -> "Measured":
        """One more node, at the end."""
        return Measured(
            np.vstack([self.points, node]),
            np.vstack([self.scores, WORST]),
            np.append(self.counts, 0),
            np.append(self.successes, 0),
            np.append(self.scatters, 0.0),
        )

    def with_repeats(self, rows: Indices, scores: Matrix) -> "Measured":
        """The means after more looks at the nodes in these rows."""
        means, successes, scatters = self.scores.copy(), self.successes.copy(), self.scatters.copy()
        for row, score in zip(rows, scores, strict=True):
            successes[row] += score[1] < np.inf
            if means[row, 1] == np.inf:
                means[row] = score
            elif score[1] < np.inf:  # a failed repeat says nothing of the mean
                half_gap = score / 2 - means[row] / 2  # halves cannot overflow
                means[row] = 2 * (means[row] / 2 + half_gap / successes[row])
                scatters[row] += (abs(half_gap[1]) - scatters[row]) / (successes[row] - 1)
        counts = self.counts + np.bincount(rows, minlength=len(means))
        return Measured(self.points, means, counts, successes, scatters)

    def reset(self, nodes: Mask) -> "Measured":
        """The same nodes, of which these have no repeats any more."""
        counts, successes, scatters = (
            np.where(nodes, 0, column) for column in (self.counts, self.successes, self.scatters)
        )
        scores = np.where(nodes[:, None], WORST, self.scores)
        return Measured(self.points, scores, counts, successes, scatters)

    def scatter(self) -> float:
        """That of the better nodes, taken together."""
        rows = best_first(self.scores)[:N_POOLED]
        weights = np.maximum(self.successes[rows] - 1, 0)
        return float(self.scatters[rows] @ (weights / max(1, weights.sum())))

    def contenders(self) -> Mask:
        """Which nodes are within two standard errors of the best."""
        best = int(best_first(self.scores)[0])
        violations, means = self.scores.T
        errors = np.sqrt(1 / np.maximum(1, self.successes) + 1 / max(1, self.successes[best]))
        close = means / 2 - means[best] / 2 <= 2.2 * errors * self.scatter()
        contending: Mask = close & (violations <= violations[best])
        contending[best] = True
        return contending


def enough(n_evals: int) -> int:
    """How many repeats a node gets at first."""
    return max(2, round(math.sqrt(n_evals) / 6))
