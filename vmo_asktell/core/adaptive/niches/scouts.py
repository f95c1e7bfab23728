"""Scouts: they survey the space, and hunt wherever the survey suspects a new basin."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian
from vmo_asktell.core.adaptive.niches.hunters import Hunters, within
from vmo_asktell.core.adaptive.niches.hunts import CloudHunt, DescentHunt, Hunt, Orders, Outcome
from vmo_asktell.core.adaptive.niches.standards import Standards
from vmo_asktell.core.adaptive.niches.survey import Survey
from vmo_asktell.core.adaptive.operators import descent
from vmo_asktell.core.adaptive.scene import Lesson, Proposal, Scene, Terms
from vmo_asktell.core.records import Mask, Matrix
from vmo_asktell.core.state import Batch, Operator, Results

N_WANTED = 8  # the first so many basins are wanted however poor they are
REACH = (0.1, 0.5)  # of a hunt's first points, as a share of the way to a better point
SIZES = (1.5, 5)  # of clouds, in smallest ones: after a find, and at most
HUNTS_PER_SIZE = 40  # the fruitless hunts that add one to that


@attrs.frozen(eq=False)
class Scouts(Hunters):
    """`n_fruitless` counts their hunts since the last find."""

    terms: ClassVar = Terms(floor=4, reward=16, patience=1000, onset=10)
    makes: ClassVar = Hunters.makes | {Operator.SURVEY}
    series: ClassVar = 1

    survey: Survey = attrs.field(kw_only=True)
    n_fruitless: int = 0

    def standards(self, scene: Scene) -> Standards:
        """By the survey's typical value."""
        return self.survey.standards(scene)

    def opening_turn(self, scene: Scene) -> int:
        """A hunt's first points, or else the survey's."""
        if not self.survey.has_start:
            return self.survey.turn()
        return 1 if _descends(scene) else self._size(scene)

    def begin(self, scene: Scene, rng: np.random.Generator) -> tuple[Self, Hunt | None]:
        """From the survey's most promising start."""
        if not self.survey.has_start:
            return self, None
        (survey, start, way), standards = self.survey.take_start(scene), self.standards(scene)
        are_few = scene.memory.bottoms.finished.sum() < N_WANTED
        bar = (standards.record[0], np.inf) if are_few else standards.good
        orders = Orders(self.next_number, start, way * within(REACH, rng), bar, standards.depth)
        self = attrs.evolve(self, survey=survey)
        if _descends(scene):
            return self, DescentHunt.begin(scene.task, orders)
        return self, CloudHunt.begin(scene.task, orders, self._size(scene))

    def judged(self, outcome: Outcome, fruitful: bool) -> Self:
        """With the survey told how its start has fared."""
        n_fruitless = 0 if fruitful else self.n_fruitless + 1
        return attrs.evolve(self, survey=self.survey.judged(fruitful), n_fruitless=n_fruitless)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """The hunts' points, and the survey's for what is left."""
        part, batch, end = Hunters.propose(self, scene, n, rng)
        assert isinstance(part, Scouts)
        n_left = n - len(batch.points)
        if not n_left or part.survey.has_start:
            return Proposal(part, batch, end)
        survey, others = part.survey.propose(scene, n_left, rng)
        return Proposal(attrs.evolve(part, survey=survey), Batch.join([batch, others]), end)

    def owns(self, results: Results) -> Mask:
        """The hunts' results, and the survey's."""
        return np.asarray(Hunters.owns(self, results) | _surveyed(results))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Let the survey learn too."""
        if (own := _surveyed(results)).any():
            survey = self.survey.learn(scene, results.take(own), scores[own])
            self = attrs.evolve(self, survey=survey)
        return Hunters.learn(self, scene, results, scores)

    def _size(self, scene: Scene) -> int:
        """Small clouds are quick, and the basins that they miss may be rugged."""
        factor = min(SIZES[0] + self.n_fruitless / HUNTS_PER_SIZE, SIZES[1])
        return round(factor * gaussian.base_size(scene.state.n_dims))


def _surveyed(results: Results) -> Mask:
    return np.asarray(results.operators == Operator.SURVEY.value)


def _descends(scene: Scene) -> bool:
    return descent.applies(scene.settings, scene.task) and not (scene.thrifty or scene.task.noisy)
