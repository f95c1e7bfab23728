"""Comparing results: feasible before infeasible, then by value (Deb's rules).

A score is a row (violation, fitness). Only its order matters, so no penalty weight is needed.
"""

from typing import Self, TypeAlias

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Results, Task

Score: TypeAlias = tuple[float, float]
WORST: Score = (np.inf, np.inf)


@attrs.frozen(eq=False)
class Scored(Record):
    """Points with their scores, constraint values and residuals."""

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    constraints: Matrix = attrs.field(converter=read_only)
    residuals: Matrix = attrs.field(converter=read_only)

    @classmethod
    def none(cls, task: Task, n_residuals: int = 0) -> Self:
        """No points."""
        widths = len(task.levels), 2, task.n_constraints, n_residuals
        return cls(*(np.empty((0, n)) for n in widths))

    @classmethod
    def of(cls, results: Results, scores: Matrix) -> Self:
        """The results, without their origins."""
        return cls(results.points, scores, results.constraints, results.residuals)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Indices | Mask | slice) -> "Scored":
        """Some of the points."""
        return Scored(
            self.points[rows], self.scores[rows], self.constraints[rows], self.residuals[rows]
        )

    def joined(self, new: "Scored", limit: int | None = None) -> "Scored":
        """The last `limit` of these and the new ones, with residuals only if these have them."""
        last = slice(None if limit is None else -limit, None)
        residuals = new.residuals[:, : self.residuals.shape[1]]
        return Scored(
            np.concatenate([self.points, new.points])[last],
            np.concatenate([self.scores, new.scores])[last],
            np.concatenate([self.constraints, new.constraints])[last],
            np.concatenate([self.residuals, residuals])[last],
        )


def score(fitness: Vector, constraints: Matrix, units: Vector) -> Matrix:
    """Scores, with each constraint's excess measured in its own unit. A failure is the worst."""
    scores = np.zeros((len(fitness), 2))
    scores[:, 1] = fitness
    if len(units):
        with np.errstate(over="ignore", under="ignore"):
            excess = np.maximum(constraints, 0) / np.where(units > 0, units, 1.0)
            scores[:, 0] = np.minimum(excess.sum(axis=1), 1e300)
    scores[fitness == np.inf, 0] = np.inf
    return scores


def excess_units(constraints: Matrix, units: Vector) -> Vector:
    """Fill in each unit that is still zero with the median excess of its constraint, if any."""
    if units.all():
        return units
    units = units.copy()
    for column in np.flatnonzero(units == 0):
        values = constraints[:, column]
        excess = np.sort(values[(values > 0) & (values < np.inf)])
        if len(excess):
            units[column] = excess[len(excess) // 2]
    return units


def as_score(row: Vector) -> Score:
    """One score as a tuple, which Python compares in the right order."""
    violation, fitness = row.tolist()
    return violation, fitness


def best_first(scores: Matrix) -> Indices:
    """The rows in order of merit."""
    return np.lexsort((scores[:, 1], scores[:, 0]))


def beats(a: Matrix, b: Matrix) -> Mask:
    """Whether each row of `a` is strictly better than that of `b`."""
    return np.where(a[:, 0] == b[:, 0], a[:, 1] < b[:, 1], a[:, 0] < b[:, 0])
