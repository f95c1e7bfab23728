"""Descents and clouds work on a front by pursuing one weighted sum of its objectives at a time.

Solving a few such sums and then filling in between them follows Loshchilov and Glasmachers'
HMO-CMA-ES, and the TPB of Tanabe and others.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian, trust
from vmo_asktell.core.adaptive.fronts.front import Frame
from vmo_asktell.core.adaptive.fronts.mesh import front_of
from vmo_asktell.core.adaptive.operators.clouds import WideClouds
from vmo_asktell.core.adaptive.operators.descent import Descents
from vmo_asktell.core.adaptive.scene import Lesson, Memory, Part, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, as_score, best_first
from vmo_asktell.core.adaptive.settled import Basins
from vmo_asktell.core.geometry import nearest_first
from vmo_asktell.core.records import Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import TOLD, Results

SIDE = 0.02  # the weight of the other objectives, when one end of the front is first the aim
UNEVEN = 4  # later weights are random numbers to this power, so that many aim near an end
AFAR = 0.5  # the share of those later aims that are pursued from a random point
PROGRESS, NEARER = 0.05, 0.9  # a gain: this share of the nodes' spacing, or such a violation
IDLE_STEPS, IDLE_GENERATIONS = 2.5, 15  # without one: a descent's for each dimension, a cloud's


@attrs.frozen(eq=False)
class Aim(Record):
    """A weighted sum, and how its pursuit is going.

    Attributes:
        memory: what a search for that sum alone would have known, when the pursuit began.
        mark, n_idle: the score at the last gain, and the results since.
    """

    weights: Vector = attrs.field(converter=read_only)
    frame: Frame
    memory: Memory
    mark: Score = WORST
    n_idle: int = 0

    def after(self, scores: Matrix, n_nodes: int) -> "Aim":
        """The pursuit with more results. Gains far finer than the mesh are left to its moves."""
        violation, value = as_score(scores[best_first(scores)[0]])
        is_lower = violation <= self.mark[0] and value < self.mark[1] - PROGRESS / n_nodes
        if is_lower or violation < NEARER * self.mark[0]:
            return attrs.evolve(self, mark=(violation, value), n_idle=0)
        return attrs.evolve(self, n_idle=self.n_idle + len(scores))


@attrs.frozen(eq=False)
class Aimed(Part):
    """An operator for one objective, which is given one aim after another."""

    inner: Part
    aim: Aim | None = None
    n_aims: int = 0

    def afresh(self, scene: Scene, reached: Score) -> Part:
        """The inner operator, which is to begin at the best node unless it has `reached` that."""
        raise NotImplementedError

    def patience(self, scene: Scene) -> float:
        """How many results without a gain end a pursuit."""
        raise NotImplementedError

    def turn(self, scene: Scene) -> int:
        """The inner operator's."""
        if self.aim is None:
            return self.afresh(scene, WORST).turn(scene)
        return self.inner.turn(scene._replace(memory=self.aim.memory))

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """The inner operator's points. When it has none, the pursuit is over."""
        self = self if self.aim else self._with_next_aim(scene, rng)
        assert self.aim is not None
        inner, batch, _ = self.inner.propose(scene._replace(memory=self.aim.memory), n, rng)
        aim = self.aim if len(batch.points) else None
        return Proposal(attrs.evolve(self, inner=inner, aim=aim), batch)

    def owns(self, results: Results) -> Mask:
        """The inner operator's own points. The user's reach it through the mesh."""
        return np.asarray(self.inner.owns(results) & ~results.made_by(TOLD))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Let the inner operator learn from the weighted sums."""
        if (aim := self.aim) is None:
            return Lesson(self)
        scores = _scores(aim.weights, aim.frame, results.objectives / 2, scores[:, 0])
        lesson = self.inner.learn(scene._replace(memory=aim.memory), results, scores)
        aim = aim.after(scores, len(front_of(scene).nodes))
        is_idle = aim.n_idle > self.patience(scene) + 2 * (scene.task.batch_size or 0)
        aim = None if lesson.settled or is_idle else aim
        return Lesson(attrs.evolve(self, inner=lesson.part, aim=aim))

    def _with_next_aim(self, scene: Scene, rng: np.random.Generator) -> Self:
        """The middle of the front, then each of its ends, and then anywhere."""
        front, m = front_of(scene), scene.task.n_objectives
        if self.n_aims > m:
            weights, afar = rng.random(m) ** UNEVEN + 1e-9, rng.random() < AFAR
        else:
            weights, afar = np.where(np.arange(1, m + 1) == self.n_aims, 1, SIDE), False
        known, weights = front.known, weights / weights.sum()
        scores = _scores(weights, front.frame, known.objectives, known.violations)
        top = best_first(scores)[0]
        rows = nearest_first(known.points, top)[: 1 if afar else trust.capacity(scene.task)]
        best = Scored(known.points, scores, known.constraints, scores[:, :0]).take(rows)
        record, done = as_score(scores[top]), best.take(slice(int(afar)))
        memory = attrs.evolve(
            scene.memory,
            parts=(Part(),),  # there are no moving nodes but the best
            basins=Basins(done.points, done.scores),
            best=best,
            record=record,
            shape=np.empty(0),
        )
        inner, aim = (
            self.afresh(scene, record if afar else WORST),
            Aim(weights, front.frame, memory),
        )
        return attrs.evolve(self, inner=inner, aim=aim, n_aims=self.n_aims + 1)


@attrs.frozen(eq=False)
class AimedDescents(Aimed):
    """They reach a smooth front in few evaluations, and follow the constraints that bound it."""

    terms: ClassVar = Terms(floor=0.1, reward=2.2, patience=3)
    makes: ClassVar = Descents.makes

    inner: Descents = attrs.field(factory=Descents)
    aim: Aim | None = None
    n_aims: int = 0

    def afresh(self, scene: Scene, reached: Score) -> Descents:
        """With its count of tickets, so that late results are not mistaken."""
        return attrs.evolve(self.inner, region=None, reached=reached)

    def patience(self, scene: Scene) -> float:
        """Enough to renew its model."""
        return IDLE_STEPS * (scene.state.n_dims + 2)


@attrs.frozen(eq=False)
class AimedClouds(Aimed):
    """They see through ruggedness that holds the nodes back."""

    terms: ClassVar = Terms(floor=0.25, reward=1, patience=0.5, onset=100)
    makes: ClassVar = WideClouds.makes

    inner: WideClouds = attrs.field(factory=WideClouds)
    aim: Aim | None = None
    n_aims: int = 0

    def afresh(self, scene: Scene, reached: Score) -> WideClouds:
        """They grow only once, since there are many aims to serve."""
        size = min(self.inner.size, gaussian.base_size(scene.state.n_dims))
        return attrs.evolve(self.inner, cloud=None, reached=reached, size=size)

    def patience(self, scene: Scene) -> float:
        """Some generations."""
        return IDLE_GENERATIONS * self.inner.size


def _scores(weights: Vector, frame: Frame, objectives: Matrix, violations: Vector) -> Matrix:
    values = np.where(violations < np.inf, frame.places(objectives) @ weights, np.inf)
    return np.column_stack([violations, values])
