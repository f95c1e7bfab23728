"""Equalities that are written as `abs(h) - tolerance`: finding the sign of each h again.

No smooth model fits the fold at h = 0. So results are put on whichever side of it makes the
smoothest function, and the constraint is taken for a fold if that is far smoother than it is.
"""

import numpy as np

from vmo_asktell.core.records import Matrix, Vector

EVIDENCE = 1.5  # how many times smoother
LEEWAY = 0.5  # of the centre's excess: how far past a fold's unknown depth a step may aim
SHALLOW = 0.3  # a fold's depth is at most this share of the largest value


def depths(values: Matrix) -> Vector:
    """For each constraint, the least that its tolerance can be."""
    least: Vector = np.maximum(-values.min(axis=0), 0)
    return least


def sides(values: Matrix, before: Matrix, covariance: Matrix) -> Matrix:
    """+1 or -1 for each value, starting from the sides that were found `before`.

    The first row is the centre's, which is on the side +1, and `covariance` is of the others.
    """
    found, depth = np.ones(values.shape), depths(values)
    suspects = np.flatnonzero(depth < SHALLOW * values.max(axis=0))
    if not len(suspects):
        return found
    differences = np.hstack([-np.ones((len(covariance), 1)), np.eye(len(covariance))])
    stiffness = differences.T @ np.linalg.solve(covariance, differences)
    for column in suspects:
        sizes = values[:, column] + depth[column]
        sizes = sizes / sizes.max()
        signed = _smoothed(before[:, column] * sizes, stiffness)
        if EVIDENCE * (signed @ stiffness @ signed) < sizes @ stiffness @ sizes:
            found[:, column] = np.copysign(1, signed) * np.copysign(1, signed[0])
    return found


def _smoothed(signed: Vector, stiffness: Matrix) -> Vector:
    """Flip a value, or a pair of them, as long as that makes them all smoother."""
    for _ in signed:
        coupling = stiffness * signed * signed[:, None]
        single = coupling.sum(axis=1) - coupling.diagonal()
        gains = single + single[:, None] - 2 * coupling
        np.fill_diagonal(gains, single)
        nearest = single.cumsum() - 2 * np.tril(coupling, -1).sum(axis=1).cumsum()
        if not max(gains.max(), nearest.max()) > 1e-6 * coupling.sum():
            break
        if nearest.max() > gains.max():
            signed[: nearest.argmax() + 1] *= -1
        else:
            signed[list(set(np.unravel_index(gains.argmax(), gains.shape)))] *= -1
    return signed
