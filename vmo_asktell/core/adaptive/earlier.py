"""What earlier results are worth to the first descent, when they cover only part of the space.

Their best then lies on the rim of that part, and how finely they lie about it says nothing of how
far there is to go. So the descent begins wide, with only those that are far apart. On a rugged
function even those mislead, which shows in what they foretell of new ground.
"""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import fitting, places, probes, subproblem, trust
from vmo_asktell.core.adaptive.scene import Scene
from vmo_asktell.core.adaptive.scores import Scored, as_score, beats, best_first
from vmo_asktell.core.adaptive.trust import TrustRegion
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Matrix, Record, Vector, read_only
from vmo_asktell.core.state import TOLD, Operator, Results, Task

SCALES, SPANS = 2.5, 1.25  # a wide radius, in scales or in spans of the results: the larger
WIDEST = 0.25  # of the unit cube
APART = 0.15  # radii


def are_earlier(results: Results) -> bool:
    """Whether a search's first results are the user's, and more than it would need to set out."""
    n_told = np.count_nonzero(results.operators == Operator.OUTSIDE.value)
    return bool(n_told > 2 * results.points.shape[1] + 2)


@attrs.frozen(eq=False)
class Earlier(Record):
    """The results that come before the first descent.

    Attributes:
        low, high: the box of those that the user has told.
        told, found: those, and the search's own. Each holds the best that are `APART`, best first.
        tried: whether the search has asked for any.
    """

    low: Vector = attrs.field(converter=read_only)
    high: Vector = attrs.field(converter=read_only)
    told: Scored
    found: Scored
    tried: bool = False

    @classmethod
    def none(cls, task: Task) -> Self:
        """No results yet."""
        nothing, far = Scored.none(task, task.n_residuals), np.full(len(task.levels), np.inf)
        return cls(far, -far, nothing, nothing)

    def with_results(self, task: Task, results: Results, scores: Matrix) -> Self:
        """With some more, of either kind."""
        new, is_told = Scored.of(results, scores), results.made_by(TOLD)
        corners = new.points[is_told]
        low, high = np.vstack([self.low, corners]).min(0), np.vstack([self.high, corners]).max(0)
        self = attrs.evolve(self, low=low, high=high, tried=self.tried or not is_told.all())
        told = self._apart(task, self.told, new.take(is_told))
        found = self._apart(task, self.found, new.take(~is_told))
        return attrs.evolve(self, told=told, found=found)

    def trials(self, scene: Scene, rng: np.random.Generator) -> Matrix:
        """The middle of the space and probes about it, if that is new ground and none was tried."""
        task, best = scene.task, scene.memory.best.points
        middle = places.in_space(task, np.where(task.unordered, best[0], task.region.middle))
        beyond = np.maximum(self.low - middle, middle - self.high)
        if self.tried or not (beyond > task.region.scale / 2).any():
            return best[:0]
        return np.vstack([middle, probes.star(task, self._about(task, middle), rng)])

    def first_region(self, scene: Scene) -> TrustRegion | None:
        """A wide region about the best point. None if that lies amid them: finer steps are due."""
        task, space, best = scene.task, scene.task.region, scene.memory.best.points[0]
        below = (best <= self.low) & (best - space.low > space.scale)
        above = (best >= self.high) & (space.high - best > space.scale)
        if not (below | above)[task.ordered].any():
            return None
        known = self.found if self._misled(task) else self._apart(task, self.told, self.found)
        has_best = len(known) and as_score(known.scores[0]) == scene.memory.record
        return self._about(task, best, known if has_best else None)

    def _misled(self, task: Task) -> bool:
        """Whether the search has beaten them, and they foretold no gain or over twice as much."""
        told, found = self.told, self.found
        if not (len(told) and len(found) and beats(found.scores[:1], told.scores[:1])[0]):
            return False
        region = self._about(task, told.points[0], told)
        z = region.steps_to(region.known.points[1:])
        try:
            models = fitting.fit(region, z) if len(z) else None
        except np.linalg.LinAlgError:
            models = None
        if models is None:
            return True
        foretold = subproblem.change_at(models.surrogate, region.steps_to(found.points)[0])
        change = region.merit(found)[0] - region.merit(told)[0]
        return not abs(models.unit * foretold - change) <= abs(change)

    def _radii(self, task: Task) -> Vector:
        radii = np.maximum(SCALES * task.region.scale, SPANS * (self.high - self.low))
        return np.minimum(radii, WIDEST * np.minimum(1, task.region.extent))

    def _about(self, task: Task, center: Vector, known: Scored | None = None) -> TrustRegion:
        return trust.about(task, center, places.shape_of(task, self._radii(task)), known)

    def _apart(self, task: Task, old: Scored, new: Scored) -> Scored:
        """Those of both that a wide model can use. It has no use for sums without residuals."""
        if not len(new) or new.residuals.shape[1] != task.n_residuals:
            return old
        known = old.joined(new)
        order = best_first(known.scores)
        rows, _ = clear(known.points[order] / self._radii(task), APART, trust.capacity(task))
        return known.take(order[rows])
