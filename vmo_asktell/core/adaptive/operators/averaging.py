"""Under noise: a cloud that averages it away, and repeats that measure the best nodes.

The other operators explore by single values. From time to time their best node and the cloud's
centre are measured, and the cloud moves if it is behind. The end of the budget is the cloud's.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian, measuring, places, settled
from vmo_asktell.core.adaptive.gaussian import Cloud
from vmo_asktell.core.adaptive.measuring import Measured
from vmo_asktell.core.adaptive.operators.clouds import WIDE, Clouds
from vmo_asktell.core.adaptive.scene import Lesson, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import best_first
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Mask, Matrix, Vector, read_only
from vmo_asktell.core.state import Batch, MeshState, Operator, Results

FIRST_REVIEW, REVIEW_GROWTH = 32, 1.6  # evaluations until nodes are first measured, and again
N_LAST_RIVALS = 3  # of the others' nodes, at the review that ends their part
SIGNAL = 1.8  # the cloud widens while its values vary by less than so many times the noise
JUMP_SPREAD = 0.1  # scales
GENERATIONS = 35  # for each dimension and two more: the budget that one point of the cloud takes
MEMORY = 0.08  # the share of the budget over which the cloud's centres are averaged


def reserve(state: MeshState) -> int:
    """The end of the budget, which goes to finding out how good the best nodes are."""
    wanted = round(2 * math.sqrt(state.n_calls)) + 2 * (state.task.batch_size or 0)
    return min(wanted, state.n_calls // 3)


@attrs.frozen(eq=False)
class Averaging(Clouds):
    """It pursues the best measured node.

    Attributes:
        mean: the average of the cloud's recent centres, which noise jolts (Polyak's averaging).
        stage: 0 while all operators search, 1 while only the cloud does, 2 for the last repeats.
        review_at: the number of evaluations at which nodes are next put up for measuring.
        centre: the row of `measured` that holds the cloud's centre, until the review is over.
        finalist: the row that the search has decided to return.
    """

    terms: ClassVar = Terms(floor=0.15, reward=0.15, patience=30, onset=10)
    makes: ClassVar = Clouds.makes | {Operator.REPEAT}

    serial: int = 2
    measured: Measured = attrs.field(kw_only=True)
    mean: Vector = attrs.field(converter=read_only, default=np.empty(0))
    stage: int = 0
    review_at: float = FIRST_REVIEW
    centre: int | None = None
    finalist: int | None = None

    def insists(self, scene: Scene) -> bool:
        """Once exploring is over."""
        return _stage(scene) > 0

    def turn(self, scene: Scene) -> int:
        """The cloud's, but never reaching into the end of the budget."""
        state = scene.state
        free = state.n_calls - state.n_evals - reserve(state)
        return max(2, min(Clouds.turn(self, scene), free) if free > 0 else reserve(state) // 6)

    def begin(self, scene: Scene, rng: np.random.Generator) -> Cloud:
        """About the best node, then anywhere; as large as leaves it enough generations."""
        task, d = scene.task, scene.state.n_dims
        least = gaussian.base_size(d)
        size = min(4 * least, max(least, scene.state.n_calls // (GENERATIONS * (d + 2))))
        widths = places.window(task.region, rng)[1]
        center = places.fresh_point(scene, rng)[0] if self.size else scene.memory.best.points[0]
        return gaussian.begin(task, center, WIDE * widths[task.ordered], size, 0)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Repeats of the nodes that are up for measuring, or else points of the cloud.

        A repeat's traits are the node's name, and whether it is the finalist: those looks played
        no part in choosing it, so their mean is free of luck.
        """
        part = self._reviewed(scene)
        measured, enough = part.measured, measuring.enough(scene.state.n_evals)
        rows, closing = np.flatnonzero(measured.counts < enough), part.stage == 2
        rows = rows[rows >= len(measured.points) - N_LAST_RIVALS - 1]
        if part.finalist is not None:
            rows = np.array([part.finalist])
        elif closing and not len(rows):
            rows = np.union1d(best_first(measured.scores)[:2], len(measured.points) - 1)
        rows = np.resize(rows, n if closing else min(n, enough * len(rows)))
        is_final = np.full(len(rows), float(part.finalist is not None))
        traits = np.column_stack([measured.names[rows], is_final])
        repeats = Batch.of(Operator.REPEAT, measured.points[rows], traits=traits)
        if len(rows) == n:
            return Proposal(part, repeats)
        made = Clouds.propose(part, scene, n - len(rows), rng)
        return made._replace(batch=Batch.join([made.batch, repeats]))

    def owns(self, results: Results) -> Mask:
        """The cloud's results, and repeats."""
        again: Mask = results.operators == Operator.REPEAT.value
        is_known = (results.traits[:, :1] == self.measured.names).any(axis=1)
        return np.where(again, is_known, Clouds.owns(self, results))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Adapt the cloud, fold in repeats, and move the cloud if they show it to be behind."""
        part, again = self, results.operators == Operator.REPEAT.value
        if not again.all():
            part, cloud, updated = self.adapted(scene, results.take(~again), scores[~again], True)
            if updated:
                part = part._moved_on(scene, cloud)
        if again.any():
            rows = results.traits[again, 0].astype(np.intp)
            part = attrs.evolve(part, measured=part.measured.with_repeats(rows, scores[again]))
            part = part._judged(scene)
        return Lesson(part)

    def noise(self) -> float:
        """That of the better nodes."""
        return self.measured.scatter()

    def nodes(self) -> Measured:
        """The measured nodes."""
        return self.measured

    def _moved_on(self, scene: Scene, cloud: Cloud) -> Self:
        """Steps must be long enough for their effect to show through the noise."""
        if gaussian.has_converged(scene.task, cloud):
            return attrs.evolve(self._with_centre(scene), cloud=None)
        scatter = gaussian.scatter(cloud)
        wanted = SIGNAL * self.noise() / scatter if 0 < scatter < np.inf else 1
        room = WIDE / cloud.spread.max(initial=1e-100)
        shape = cloud.shape * max(1, min(math.sqrt(wanted), 2, room))
        rate = max(2 / (cloud.age + 1), min(1, cloud.size / (MEMORY * scene.state.n_calls)))
        mean = cloud.center if rate == 1 else self.mean + rate * (cloud.center - self.mean)
        return attrs.evolve(self, cloud=attrs.evolve(cloud, shape=shape), mean=mean)

    def _reviewed(self, scene: Scene) -> Self:
        """With new nodes up for measuring when that is due, and at last with a finalist."""
        part, state, stage = self, scene.state, _stage(scene)
        if stage != self.stage or state.n_evals >= self.review_at:
            n_rivals = 1 if stage == 0 or self.cloud is None else N_LAST_RIVALS * (self.stage == 0)
            measured = self.measured
            for node in _rivals(state, measured)[:n_rivals]:
                measured = measured.with_node(node)
            review_at = math.inf if stage == 2 else REVIEW_GROWTH * state.n_evals
            part = attrs.evolve(
                self, measured=measured, stage=stage, review_at=review_at, finalist=None
            )._with_centre(scene)
        undecided = stage == 2 and part.finalist is None and part.measured.counts.any()
        if undecided and state.n_calls - state.n_evals <= reserve(state) // 2:
            # The newest of those that cannot be told apart rests on the most data.
            return attrs.evolve(part, finalist=int(np.flatnonzero(part.measured.contenders())[-1]))
        return part

    def _with_centre(self, scene: Scene) -> Self:
        """With the cloud's centre up for measuring, and in the end its average too."""
        if self.cloud is None:
            return self
        task, node = scene.task, gaussian.middle(scene.task, self.cloud)
        measured = self.measured.with_node(places.in_space(task, node))
        if self.stage == 2 and self.cloud.age:
            node[task.ordered] = self.mean
            measured = measured.with_node(places.in_space(task, node))
        return attrs.evolve(self, measured=measured, centre=len(measured.points) - 1)

    def _judged(self, scene: Scene) -> Self:
        """Once a review is over, a cloud that is behind goes to the best node."""
        measured, task, cloud = self.measured, scene.task, self.cloud
        pending = (measured.counts[-2:] < measuring.enough(scene.state.n_evals)).any()
        if self.centre is None or cloud is None or pending:
            return self
        node = measured.points[best_first(measured.scores)[0]]
        is_near = (np.abs(node[task.ordered] - cloud.center) < 3 * cloud.spread).all()
        if measured.contenders()[self.centre] and is_near:
            return attrs.evolve(self, centre=None)
        shape = JUMP_SPREAD * task.region.scale[task.ordered]
        cloud = gaussian.begin(task, node, shape, self.size, 1.0)
        return attrs.evolve(self, cloud=cloud, serial=self.next_serial(scene), centre=None)


def _stage(scene: Scene) -> int:
    state = scene.state
    if state.n_calls - state.n_evals <= reserve(state):
        return 2
    return int(state.n_evals >= scene.budget)


def _rivals(state: MeshState, measured: Measured) -> Matrix:
    """The best nodes that lie apart, and have not been measured."""
    nodes = np.concatenate([state.memory.best.points[:1], state.nodes[state.fitness.argsort()]])
    nodes = nodes[~(nodes[:, None] == measured.points).all(axis=2).any(axis=1)]
    return np.asarray(nodes[clear(nodes, settled.RADIUS, N_LAST_RIVALS)[0]])
