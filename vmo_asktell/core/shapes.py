"""Shapes: the matrices that give the steps of a local search their size and orientation.

A shape takes a step z of length about one to the change `shape @ z` of the ordered dimensions. It
is the square root of a covariance matrix, or the axes of an ellipsoid. A diagonal shape may be
stored as a vector.
"""

import numpy as np

from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import Task

MAX_FULL_DIMS = 100  # above this dimension, full matrices cost too much: shapes are diagonal
REGULARISATION = 1e-14  # the share of its spread that is added to a shape to keep it invertible
NO_ROOM = 1e-12  # a linear constraint so near the middle of the region is in effect an equality


def spread_of(shape: Matrix) -> Vector:
    """How far a shape reaches in each dimension."""
    if shape.ndim == 1:
        return shape
    return np.asarray(np.sqrt((shape * shape).sum(axis=1)))


def along_axes(task: Task, scales: Vector) -> Matrix:
    """A shape that reaches `scales` along the axes, and at least to the next integer.

    It is narrowed in the directions in which linear constraints leave less room than that.
    """
    region = task.region
    level_widths = 1 / np.where(task.levels > 0, task.levels, np.inf)
    scales = np.maximum(scales, level_widths)[task.ordered]
    if not len(region.limits):
        return np.diag(scales)
    room = region.limits - region.normals @ region.middle
    faces = region.normals[room > NO_ROOM] / room[room > NO_ROOM, None]
    rows = np.vstack([faces[:, task.ordered] * scales, np.eye(len(scales))])
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(scales[:, None] * directions.T / singular_values @ directions)


def toward_hessian(hessian: Matrix, rate: float, max_ratio: float, least: float = 0.0) -> Matrix:
    """A factor for a shape, of determinant one, that makes a model's Hessian better conditioned.

    A `rate` of 0.5 would make it the identity. Curvatures count as at least `least`, and as no
    further apart than `max_ratio`.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    sizes = np.abs(curvatures) + least + 1e-300
    logs = np.log(np.maximum(sizes, sizes.max() / max_ratio))
    factor: Matrix = (directions * np.exp(-rate * (logs - logs.mean()))) @ directions.T
    return factor
