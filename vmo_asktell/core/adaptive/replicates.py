"""Nodes that are measured by repeated evaluations, since a single noisy value is mostly luck."""

import math

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, best_first

N_POOLED = 5  # of the best nodes, whose noise is pooled. It may be larger where values are worse
SCATTER_PER_DEVIATION = 0.45  # about what `scatters` come to, for normal noise of deviation one
REPEATS_PER_ROOT = 1 / 6  # that a node gets at first, per square root of the evaluations so far


@attrs.frozen(eq=False)
class MeasuredNodes(Record):
    """Nodes with the mean of their repeats. The result that drew attention to a node is left out.

    Attributes:
        scores: the mean score of each node's successful repeats, or the worst score without any.
        counts, successes: how many repeats each node has had, and how many of them gave a value.
        scatters: half of the mean distance of a node's values from their mean. Halves of values
            can be subtracted without overflow.
    """

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    counts: Indices = attrs.field(converter=read_only)
    successes: Indices = attrs.field(converter=read_only)
    scatters: Vector = attrs.field(converter=read_only)

    @classmethod
    def none(cls, n_dims: int) -> "MeasuredNodes":
        """A table without nodes."""
        counts = np.empty(0, np.intp)
        return cls(np.empty((0, n_dims)), np.empty((0, 2)), counts, counts, np.empty(0))

    def with_node(self, node: Vector) -> "MeasuredNodes":
        """The table with one more node at its end, which has had no repeats."""
        return MeasuredNodes(
            np.vstack([self.points, node]),
            np.vstack([self.scores, WORST]),
            np.append(self.counts, 0),
            np.append(self.successes, 0),
            np.append(self.scatters, 0.0),
        )

    def with_repeats(self, rows: Indices, scores: Matrix) -> "MeasuredNodes":
        """The table after more repeats of the nodes in these rows."""
        means, successes, scatters = self.scores.copy(), self.successes.copy(), self.scatters.copy()
        for row, score in zip(rows, scores, strict=True):
            if score[1] == np.inf:  # A failed repeat says nothing of the mean.
                continue
            successes[row] += 1
            if successes[row] == 1:
                means[row] = score
            else:
                half_gap = score / 2 - means[row] / 2
                means[row] = 2 * (means[row] / 2 + half_gap / successes[row])
                scatters[row] += (abs(half_gap[1]) - scatters[row]) / (successes[row] - 1)
        counts = self.counts + np.bincount(rows, minlength=len(means))
        return MeasuredNodes(self.points, means, counts, successes, scatters)

    def reset(self, is_reset: Mask) -> "MeasuredNodes":
        """The table in which some nodes have had no repeats."""
        return MeasuredNodes(
            self.points,
            np.where(is_reset[:, None], WORST, self.scores),
            np.where(is_reset, 0, self.counts),
            np.where(is_reset, 0, self.successes),
            np.where(is_reset, 0.0, self.scatters),
        )

    def scatter(self) -> float:
        """The scatter of the best nodes' values, pooled."""
        rows = best_first(self.scores)[:N_POOLED]
        weights = np.maximum(self.successes[rows] - 1, 0)
        return float(self.scatters[rows] @ (weights / max(1, weights.sum())))

    def contenders(self) -> Mask:
        """Which nodes have a mean that is within two standard errors of the best mean."""
        best = int(best_first(self.scores)[0])
        violations, means = self.scores.T
        deviation = self.scatter() / SCATTER_PER_DEVIATION
        errors = deviation * np.sqrt(
            1 / np.maximum(1, self.successes) + 1 / max(1, self.successes[best])
        )
        is_close = means / 2 - means[best] / 2 <= errors
        contending: Mask = is_close & (violations <= violations[best])
        contending[best] = True
        return contending


def n_first_repeats(n_evals: int) -> int:
    """How many repeats a node gets when it is first measured."""
    return max(2, round(REPEATS_PER_ROOT * math.sqrt(n_evals)))
