"""The first trust region of a search whose earlier results cover only part of the space.

The best of them then lies on the rim of that part, and how finely they lie about it says nothing of
how far there is to go. So the first region is wide, and takes only those that are far apart. On a
rugged function even those mislead, which shows in how badly they predict new ground.
"""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import Scored, as_score, beats, best_first
from vmo_asktell.core.solvers import sqp, trust_region
from vmo_asktell.core.solvers.trust_region import TrustRegion, fitting
from vmo_asktell.core.state import TOLD, Operator, Results, Task

# The wide radius is the larger of the first two, and at most the third.
RADIUS_IN_SCALES = 2.5
RADIUS_IN_SPANS = 1.25  # of the earlier results
MAX_RADIUS = 0.25  # in the unit cube
MIN_SEPARATION = 0.15  # of the results that the wide region takes, in radii


def are_earlier(results: Results) -> bool:
    """Whether a search's first results are the user's, and more than it would need to set out."""
    n_outside = np.count_nonzero(results.operators == Operator.OUTSIDE.value)
    return bool(n_outside > 2 * results.points.shape[1] + 2)


@attrs.frozen(eq=False)
class EarlierResults(Record):
    """The results that come before the first trust-region run.

    Attributes:
        low, high: the bounding box of those that the user has told.
        told, found: the user's results, and the search's own. Each holds the best that are well
            separated, the best first.
        has_explored: whether the search has asked for any point of its own.
    """

    low: Vector = attrs.field(converter=read_only)
    high: Vector = attrs.field(converter=read_only)
    told: Scored
    found: Scored
    has_explored: bool = False

    @classmethod
    def none(cls, task: Task) -> Self:
        """No results yet."""
        nothing, far = Scored.none(task, task.n_residuals), np.full(len(task.levels), np.inf)
        return cls(far, -far, nothing, nothing)

    def with_results(self, task: Task, results: Results, scores: Matrix) -> Self:
        """The record with more results, the user's or the search's own."""
        new, is_told = Scored.of(results, scores), results.made_by(TOLD)
        low = np.vstack([self.low, new.points[is_told]]).min(axis=0)
        high = np.vstack([self.high, new.points[is_told]]).max(axis=0)
        has_explored = self.has_explored or not is_told.all()
        grown = attrs.evolve(self, low=low, high=high, has_explored=has_explored)
        told = grown._separated(task, self.told, new.take(is_told))
        found = grown._separated(task, self.found, new.take(~is_told))
        return attrs.evolve(grown, told=told, found=found)

    def exploring_points(self, context: Context, rng: np.random.Generator) -> Matrix:
        """The middle of the space and a design about it, if that is new ground. Else no points."""
        task, best = context.task, context.memory.best.points
        middle = task.snap(np.where(task.unordered, best[0], task.region.middle))
        beyond = np.maximum(self.low - middle, middle - self.high)
        if self.has_explored or not (beyond > task.region.scale / 2).any():
            return best[:0]
        design = trust_region.coordinate_design(task, self._wide_region(task, middle), rng)
        return np.vstack([middle, design])

    def first_region(self, context: Context) -> TrustRegion | None:
        """A wide region about the best point, or None if that lies amid the earlier results."""
        task, space, best = context.task, context.task.region, context.memory.best.points[0]
        below = (best <= self.low) & (best - space.low > space.scale)
        above = (best >= self.high) & (space.high - best > space.scale)
        if not (below | above)[task.ordered].any():
            return None
        known = self.found if self._mislead(task) else self._separated(task, self.told, self.found)
        has_best = len(known) and as_score(known.scores[0]) == context.memory.best_score
        return self._wide_region(task, best, known if has_best else None)

    def _mislead(self, task: Task) -> bool:
        """Whether the search has beaten the earlier results, and their model did not foresee it.

        That is so if the model predicted no gain, or more than twice the actual one.
        """
        told, found = self.told, self.found
        if not (len(told) and len(found) and beats(found.scores[:1], told.scores[:1])[0]):
            return False
        region = self._wide_region(task, told.points[0], told)
        z = region.steps_to(region.known.points[1:])
        try:
            fit = fitting.fit(region, z) if len(z) else None
        except np.linalg.LinAlgError:
            fit = None
        if fit is None:
            return True
        predicted = sqp.predicted_change(fit.model, region.steps_to(found.points)[0])
        actual = region.merit(found)[0] - region.merit(told)[0]
        return not abs(fit.unit * predicted - actual) <= abs(actual)

    def _radii(self, task: Task) -> Vector:
        spans = self.high - self.low
        radii = np.maximum(RADIUS_IN_SCALES * task.region.scale, RADIUS_IN_SPANS * spans)
        return np.minimum(radii, MAX_RADIUS * np.minimum(1, task.region.extent))

    def _wide_region(self, task: Task, center: Vector, known: Scored | None = None) -> TrustRegion:
        return trust_region.start(task, center, shapes.along_axes(task, self._radii(task)), known)

    def _separated(self, task: Task, old: Scored, new: Scored) -> Scored:
        """The results of both that a wide model can use. It cannot use any that lack residuals."""
        if not len(new) or new.residuals.shape[1] != task.n_residuals:
            return old
        known = old.joined(new)
        order = best_first(known.scores)
        scaled = known.points[order] / self._radii(task)
        rows, _ = clear(scaled, MIN_SEPARATION, trust_region.capacity(task))
        return known.take(order[rows])
