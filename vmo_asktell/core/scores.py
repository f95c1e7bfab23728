"""Comparing results by Deb's feasibility rules: feasible before infeasible, and then by value.

A score is a pair (violation, fitness), and lower is better. Only the order of scores matters, so
no penalty weight is needed.
"""

from typing import Self, TypeAlias

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only, sealed
from vmo_asktell.core.state import Results, Task

Score: TypeAlias = tuple[float, float]

WORST: Score = (np.inf, np.inf)  # the score of a failed evaluation
MAX_VIOLATION = 1e300  # keeps any result that did not fail ahead of a failure


@attrs.frozen(eq=False)
class Scored(Record):
    """Points with their scores, constraint values and residuals, one row each."""

    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    constraints: Matrix = attrs.field(converter=read_only)
    residuals: Matrix = attrs.field(converter=read_only)

    @classmethod
    def none(cls, task: Task, n_residuals: int = 0) -> Self:
        """A table without rows."""
        widths = len(task.levels), 2, task.n_constraints, n_residuals
        return cls(*(np.empty((0, n)) for n in widths))

    @classmethod
    def of(cls, results: Results, scores: Matrix) -> Self:
        """The results with their scores, and without the record of where they came from."""
        return cls(results.points, scores, results.constraints, results.residuals)

    @classmethod
    def unconstrained(cls, points: Matrix, fitness: Vector) -> Self:
        """Results that consist of a fitness alone."""
        nothing = np.empty((len(points), 0))
        return cls(points, score(fitness, nothing, np.empty(0)), nothing, nothing)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Indices | Mask | slice) -> "Scored":
        """The table with only these rows."""
        return Scored(
            self.points[rows], self.scores[rows], self.constraints[rows], self.residuals[rows]
        )

    def joined(self, new: "Scored", limit: int | None = None) -> "Scored":
        """The last `limit` of these rows and the new ones.

        The new rows keep their residuals only if this table has columns for them.
        """
        last = slice(None if limit is None else -limit, None)
        residuals = new.residuals[:, : self.residuals.shape[1]]
        return Scored(
            sealed(np.concatenate([self.points, new.points]))[last],
            sealed(np.concatenate([self.scores, new.scores]))[last],
            sealed(np.concatenate([self.constraints, new.constraints]))[last],
            sealed(np.concatenate([self.residuals, residuals]))[last],
        )


def score(fitness: Vector, constraints: Matrix, units: Vector) -> Matrix:
    """A score for each result, with each constraint's excess measured in its own unit."""
    scores = np.zeros((len(fitness), 2))
    scores[:, 1] = fitness
    if len(units):
        with np.errstate(over="ignore", under="ignore"):
            excess = np.maximum(constraints, 0) / np.where(units > 0, units, 1.0)
            scores[:, 0] = np.minimum(excess.sum(axis=1), MAX_VIOLATION)
    scores[fitness == np.inf, 0] = np.inf
    return scores


def violation_units(constraints: Matrix, units: Vector) -> Vector:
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
    """One row of a matrix of scores as a tuple, which Python compares in the right order."""
    violation, fitness = row.tolist()
    return violation, fitness


def best_first(scores: Matrix) -> Indices:
    """The indices that sort the scores from best to worst."""
    return np.lexsort((scores[:, 1], scores[:, 0]))


def best_of(scores: Matrix) -> Score:
    """The best of the scores."""
    return as_score(scores[best_first(scores)[0]])


def beats(a: Matrix, b: Matrix) -> Mask:
    """Whether each score of `a` is strictly better than the same row of `b`."""
    return np.where(a[:, 0] == b[:, 0], a[:, 1] < b[:, 1], a[:, 0] < b[:, 0])
