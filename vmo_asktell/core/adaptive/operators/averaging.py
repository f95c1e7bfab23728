"""Under noise: a cloud that averages it away, and repeats that measure the best nodes.

The other operators go on exploring by single values. From time to time their best node and the
cloud's centre are measured, and the cloud moves if it is clearly behind.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian, measuring, places
from vmo_asktell.core.adaptive.gaussian import Cloud
from vmo_asktell.core.adaptive.measuring import Measured
from vmo_asktell.core.adaptive.operators.clouds import WIDE, Clouds
from vmo_asktell.core.adaptive.scene import Lesson, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, best_first
from vmo_asktell.core.records import Mask, Matrix
from vmo_asktell.core.state import Batch, MeshState, Operator, Results

FIRST_REVIEW, REVIEW_GROWTH = 32, 1.5  # evaluations until nodes are first measured, and again
GROWTH, WIDENING = 2, 3  # of a cloud that noise has stopped
LEAST_LIFE = 40  # the generations that a larger cloud must have budget for
JUMP_SPREAD = 0.01
SIZE = 40


def reserve(state: MeshState) -> int:
    """The end of the budget, which goes to finding out how good the best nodes are."""
    wanted = round(2 * math.sqrt(state.n_calls)) + 2 * (state.task.batch_size or 0)
    return min(wanted, state.n_calls // 3)


@attrs.frozen(eq=False)
class Averaging(Clouds):
    """It takes the wide clouds' place.

    Attributes:
        review_at: the number of evaluations at which nodes are next put up for measuring.
        centre: the row of `measured` that holds the cloud's centre, until the review is over.
        challenger: the score of the last of the others' nodes that was put up.
        finalist: the row that the search has decided to return.
    """

    terms: ClassVar = Terms(floor=0.6, reward=0.6, patience=30, onset=10)
    makes: ClassVar = Clouds.makes | {Operator.REPEAT}

    measured: Measured = attrs.field(kw_only=True)
    review_at: float = FIRST_REVIEW
    centre: int | None = None
    challenger: Score = WORST
    closing: bool = False
    finalist: int | None = None

    def insists(self, scene: Scene) -> bool:
        """The end of the budget is all repeats."""
        return scene.state.n_calls - scene.state.n_evals <= reserve(scene.state)

    def turn(self, scene: Scene) -> int:
        """The cloud's, but never reaching into the end of the budget."""
        state = scene.state
        free = state.n_calls - state.n_evals - reserve(state)
        return max(2, min(Clouds.turn(self, scene), free) if free > 0 else reserve(state) // 6)

    def begin(self, scene: Scene, rng: np.random.Generator) -> Cloud:
        """About the best node, then anywhere; as large as leaves it enough generations."""
        task, least = scene.task, gaussian.base_size(scene.state.n_dims)
        size = min(4 * least, max(least, scene.state.n_calls // (SIZE * (scene.state.n_dims + 2))))
        low, high = (ends[0] for ends in places.windows(task.region, 1, rng))
        center = places.fresh_point(scene, rng)[0] if self.size else scene.memory.best.points[0]
        return gaussian.begin(task, center, WIDE * (high - low)[task.ordered], size, 0)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Repeats of the nodes that are up for measuring, or else points of the cloud.

        A repeat's traits are the node's row, and whether it is the finalist: those looks played
        no part in choosing it, so their mean is free of luck.
        """
        self, state = self._reviewed(scene), scene.state
        measured, enough = self.measured, measuring.enough(state.n_evals)
        rows = np.flatnonzero(measured.counts < enough)[-3:]
        if self.finalist is not None:
            rows = np.array([self.finalist])
        elif self.closing and not len(rows):
            rows = np.union1d(best_first(measured.scores)[:2], len(measured.points) - 1)
        rows = np.resize(rows, n if self.closing else min((n + 1) // 2, enough * len(rows)))
        traits = np.column_stack([rows, np.full(len(rows), float(self.finalist is not None))])
        repeats = Batch.of(Operator.REPEAT, measured.points[rows], traits=traits)
        if len(rows) == n:
            return Proposal(self, repeats)
        made = Clouds.propose(self, scene, n - len(rows), rng)
        return made._replace(batch=Batch.join([made.batch, repeats]))

    def owns(self, results: Results) -> Mask:
        """The cloud's results, and repeats."""
        again: Mask = results.operators == Operator.REPEAT.value
        again &= results.traits[:, 0] < len(self.measured.points)
        return Clouds.owns(self, results) | again

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Fold in repeats, adapt the cloud, and renew it if it has stopped or is behind."""
        again = results.operators == Operator.REPEAT.value
        if not again.all():
            self, cloud, updated = self.adapted(scene, results.take(~again), scores[~again], True)
            if updated and gaussian.has_converged(scene.task, cloud):
                self = attrs.evolve(self._with_centre(scene), cloud=None)
            elif updated and gaussian.has_stalled(scene.task, cloud, noisy=True):
                self = self._larger(scene, cloud)
        if again.any():
            rows = results.traits[again, 0].astype(np.intp)
            self = attrs.evolve(self, measured=self.measured.with_repeats(rows, scores[again]))
            self = self._judged(scene)
        return Lesson(self)

    def nodes(self) -> Scored | Measured:
        """The measured nodes."""
        return self.measured

    def _reviewed(self, scene: Scene) -> Self:
        """With new nodes up for measuring when that is due, and at last with a finalist."""
        state, memory, closing = scene.state, scene.memory, self.insists(scene)
        if closing != self.closing:
            self = attrs.evolve(self, closing=closing, finalist=None, review_at=0)
        if state.n_evals >= self.review_at:
            if memory.record < min(self.challenger, self.reached) or self.cloud is None:
                measured = self.measured.with_node(memory.best.points[0])
                self = attrs.evolve(self, measured=measured, challenger=memory.record)
            review_at = math.inf if closing else REVIEW_GROWTH * state.n_evals
            self = attrs.evolve(self._with_centre(scene), review_at=review_at)
        undecided = closing and self.finalist is None and self.measured.counts.any()
        if undecided and state.n_calls - state.n_evals <= reserve(state) // 2:
            # The newest of those that cannot be told apart rests on the most data.
            return attrs.evolve(self, finalist=int(np.flatnonzero(self.measured.contenders())[-1]))
        return self

    def _with_centre(self, scene: Scene) -> Self:
        if self.cloud is None:
            return self
        task, recent = scene.task, self.cloud.recent
        node = gaussian.middle(task, self.cloud)
        if self.closing and len(recent):  # noise jolts the centre, so average its recent past
            node[task.ordered] = gaussian.amid(recent.points, recent.scores)[task.ordered]
        measured = self.measured.with_node(places.in_space(task, node))
        return attrs.evolve(self, measured=measured, centre=len(measured.points) - 1)

    def _judged(self, scene: Scene) -> Self:
        """Once a review is over, a cloud that is clearly behind goes to the best node."""
        measured, task, cloud = self.measured, scene.task, self.cloud
        pending = (measured.counts[-2:] < measuring.enough(scene.state.n_evals)).any()
        if self.centre is None or cloud is None or pending:
            return self
        if (
            measured.contenders()[self.centre]
            or scene.state.n_evals < JUMP_AFTER * scene.state.n_calls
        ):
            return attrs.evolve(self, centre=None)
        node = measured.points[best_first(measured.scores)[0]]
        shape = JUMP_SPREAD * 10 * task.region.scale[task.ordered]
        cloud = gaussian.begin(task, node, shape, self.size, 1.0)
        return attrs.evolve(self, cloud=cloud, serial=self.serial + 2, centre=None)

    def _larger(self, scene: Scene, old: Cloud) -> Self:
        """Steps must be long enough for their effect to show through the noise."""
        state = scene.state
        affordable = (state.n_calls - state.n_evals) // LEAST_LIFE
        size = max(old.size, min(GROWTH * old.size, affordable, gaussian.MAX_SIZE))
        widening = min(WIDENING, max(1, WIDE / old.spread.max(initial=1e-100)))
        new = gaussian.begin(
            scene.task, gaussian.middle(scene.task, old), old.shape * widening, size, 0
        )
        cloud = attrs.evolve(new, odds=old.odds, recent=old.recent)
        return attrs.evolve(self, cloud=cloud, serial=self.serial + 2)


JUMP_AFTER = 0.4
