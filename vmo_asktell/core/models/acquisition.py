"""Acquisition functions, which say how much an evaluation is worth given a normal prediction.

Expected improvement is that of Jones, Schonlau and Welch (1998), and expected hypervolume
improvement that of Emmerich and others (2006), summed over boxes that make up the region which the
front does not dominate. Both underflow far from good results, so we work with their logarithms, as
Ament and others (2023) advise. NumPy has no error function, so we tabulate the normal distribution.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Matrix, Vector

#: The tables run between these numbers of standard deviations, in steps of this size.
LOWEST, HIGHEST, SPACING = -25.0, 8.0, 0.01
#: The most boxes that are kept. With many objectives, the smallest are left out.
MAX_BOXES = 200
#: How far below the front, in its own extents, the boxes reach.
DEPTH = 10.0

_GRID = np.arange(LOWEST, HIGHEST + 2 * SPACING, SPACING)
_PROBABILITIES = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _GRID])
_DENSITIES = np.exp(-(_GRID**2) / 2) / math.sqrt(2 * math.pi)
_LOG_PROBABILITIES = np.log(_PROBABILITIES)
_LOG_IMPROVEMENTS = np.log(_DENSITIES + _GRID * _PROBABILITIES)


def log_probability_below(limit: float, means: Vector, deviations: Vector) -> Vector:
    """The logarithm of the chance that each value is below the limit."""
    return _looked_up(_LOG_PROBABILITIES, (limit - means) / deviations)


def log_expected_improvement(best: float | Vector, means: Matrix, deviations: Matrix) -> Matrix:
    """The logarithm of how far each value is expected to fall below the best one."""
    z = (best - means) / deviations
    past_the_table = np.maximum(z / HIGHEST, 1)  # there the improvement is certain, and equals z
    return np.asarray(_looked_up(_LOG_IMPROVEMENTS, z) + np.log(deviations * past_the_table))


class Boxes(NamedTuple):
    """The region that a front does not dominate, as boxes that do not overlap.

    Objectives are minimised, and are in units in which the front fills about the unit cube.
    """

    low: Matrix
    high: Matrix

    @classmethod
    def below(cls, reference: Vector, front: Matrix) -> Self:
        """The region between the reference point and the members of a front."""
        boxes = cls(np.full((1, len(reference)), -DEPTH), reference[None])
        for member in front:
            boxes = boxes.without(member)
        return boxes

    def without(self, member: Vector) -> Self:
        """The region once the front has one more member.

        Each box that it cuts leaves one piece for each objective: the part that is better than the
        member in that objective, and in none before it.
        """
        is_cut = (member < self.high).all(axis=1)
        lows, highs = [self.low[~is_cut]], [self.high[~is_cut]]
        low, high = self.low[is_cut], self.high[is_cut]
        for column, value in enumerate(member.tolist()):
            has_piece = low[:, column] < value
            lows.append(low[has_piece])
            highs.append(high[has_piece])
            highs[-1][:, column] = value
            low[has_piece, column] = value
        low, high = np.concatenate(lows), np.concatenate(highs)
        if len(low) > MAX_BOXES:
            largest = np.argsort(-np.minimum(high - low, 1).prod(axis=1))[:MAX_BOXES]
            low, high = low[largest], high[largest]
        return type(self)(low, high)

    def log_expected_improvement(self, means: Matrix, deviations: Matrix) -> Vector:
        """The logarithm of the hypervolume that each row of predictions is expected to add."""
        log_volumes = np.zeros((len(means), len(self.low)))
        for column in range(means.shape[1]):
            edges, which = np.unique(
                [self.low[:, column], self.high[:, column]], return_inverse=True
            )
            reaches = log_expected_improvement(edges, means[:, [column]], deviations[:, [column]])
            lower, upper = (reaches[:, side] for side in which.reshape(2, -1))
            log_volumes += upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-12)))
        largest = log_volumes.max(axis=1, initial=-1e300)
        total = np.exp(log_volumes - largest[:, None]).sum(axis=1)
        return np.asarray(largest + np.log(np.maximum(total, 1)))


def _looked_up(table: Vector, z: Matrix) -> Matrix:
    """A table of logarithms, interpolated. Below its range it falls as the normal density does."""
    places = (np.minimum(np.maximum(z, LOWEST), HIGHEST) - LOWEST) / SPACING
    rows = places.astype(np.intp)
    lower = table[rows]
    tail = (np.square(np.minimum(z, LOWEST)) - LOWEST**2) / 2
    return np.asarray(lower + (places - rows) * (table[rows + 1] - lower) - tail)
