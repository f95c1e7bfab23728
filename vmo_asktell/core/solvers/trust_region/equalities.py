"""Equality constraints that are written as `abs(h) - tolerance`: recovering the sign of each h.

No smooth model fits the kink at h = 0. So each result is given the sign that makes the smoothest
function, and the constraint is taken for an equality if that function is far smoother than the
constraint itself. An equality is then modelled as two smooth inequalities.
"""

import numpy as np

from vmo_asktell.core.records import Matrix, Vector

LEAST_EVIDENCE = 1.5  # how many times smoother the signed values must be
MAX_TOLERANCE = 0.3  # the tolerance of an equality is at most this share of its largest value
OVERSHOOT = 0.5  # how far past h = 0 a step may go, as a share of the centre's excess
LEAST_IMPROVEMENT = 1e-6  # the share of the roughness that a change of signs must remove


def signs_of(values: Matrix, before: Matrix, covariance: Matrix) -> Matrix:
    """The sign of h for each constraint value, starting from the signs that were found `before`.

    The first row is the centre's, whose sign is +1, and `covariance` is that of the other rows. A
    constraint that is no equality has +1 throughout.
    """
    signs, tolerances = np.ones(values.shape), _least_tolerances(values)
    suspects = np.flatnonzero(tolerances < MAX_TOLERANCE * values.max(axis=0))
    if not len(suspects):
        return signs
    differences = np.hstack([-np.ones((len(covariance), 1)), np.eye(len(covariance))])
    precision = differences.T @ np.linalg.solve(covariance, differences)
    for column in suspects:
        sizes = values[:, column] + tolerances[column]
        sizes = sizes / sizes.max()
        signed = _smoothest(before[:, column] * sizes, precision)
        if LEAST_EVIDENCE * (signed @ precision @ signed) < sizes @ precision @ sizes:
            signs[:, column] = np.copysign(1, signed) * np.copysign(1, signed[0])
    return signs


def as_inequalities(values: Matrix, signs: Matrix) -> tuple[Matrix, Matrix]:
    """The values of h - tolerance and of -h - tolerance, given those of abs(h) - tolerance.

    The second is relaxed a little, since the true tolerance may be larger than results have shown.
    """
    mirrored = -values - 2 * _least_tolerances(values)
    upper, lower = np.where(signs > 0, values, mirrored), np.where(signs > 0, mirrored, values)
    return upper, lower - OVERSHOOT * np.maximum(values[0], 0)


def _least_tolerances(values: Matrix) -> Vector:
    """For each constraint, the least that its tolerance can be, given these values."""
    least: Vector = np.maximum(-values.min(axis=0), 0)
    return least


def _smoothest(signed: Vector, precision: Matrix) -> Vector:
    """Flip signs as long as that lowers the roughness, signed @ precision @ signed.

    A move flips one value, a pair, or all values up to some row, which are those nearest to the
    centre.
    """
    for _ in signed:
        coupling = precision * signed * signed[:, None]
        single = coupling.sum(axis=1) - coupling.diagonal()
        pairs = single + single[:, None] - 2 * coupling
        np.fill_diagonal(pairs, single)
        nearest = single.cumsum() - 2 * np.tril(coupling, -1).sum(axis=1).cumsum()
        if not max(pairs.max(), nearest.max()) > LEAST_IMPROVEMENT * coupling.sum():
            break
        if nearest.max() > pairs.max():
            signed[: nearest.argmax() + 1] *= -1
        else:
            signed[list(set(np.unravel_index(pairs.argmax(), pairs.shape)))] *= -1
    return signed
