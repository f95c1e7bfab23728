"""The wrapper through which every solver is counted and scored, whatever it reports itself."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Finished(Exception):
    """Raised into a solver that goes on past its budget, or past the last target."""


class Objective:
    """A function from (n, dim) points to n values, with its box and its budget.

    `improvements` lists (evaluations so far, value) for each new best value.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        bounds: ArrayLike,
        budget: int,
        target: float = -np.inf,
    ) -> None:
        self.function = function
        self.bounds = np.array(bounds, dtype=float)
        self.budget = budget
        self.target = target
        self.count = 0
        self.best = np.inf
        self.best_point: Array | None = None
        self.improvements: list[tuple[int, float]] = []

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate a batch. Of one that overshoots the budget, only the first rows count."""
        if self.count >= self.budget or self.best <= self.target:
            raise Finished
        batch = np.asarray(points, dtype=float)
        values = np.asarray(self.function(batch[: self.budget - self.count]), dtype=float)
        for count, value in enumerate(values.tolist(), self.count + 1):
            if value < self.best:
                self.best, self.best_point = value, batch[count - self.count - 1].copy()
                self.improvements.append((count, value))
        self.count += len(values)
        if len(values) < len(batch):
            raise Finished
        return values

    def single(self, point: Array) -> float:
        """Evaluate one point."""
        return float(self(point[np.newaxis])[0])

    def first_hits(self, targets: ArrayLike) -> list[int | None]:
        """For each target, the evaluation that first reached it, or None."""
        return [
            next((count for count, value in self.improvements if value <= target), None)
            for target in np.asarray(targets).tolist()
        ]
