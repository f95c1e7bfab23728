"""The shape of an operator that runs several hunts at a time, and clears them."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.bottoms import End, embedded
from vmo_asktell.core.adaptive.niches.hunts import TICKETS, Hunt, Outcome, largest_turn
from vmo_asktell.core.adaptive.niches.standards import Standards
from vmo_asktell.core.adaptive.operators.descent import OWN_TICKETS
from vmo_asktell.core.adaptive.scene import Lesson, Part, Proposal, Scene
from vmo_asktell.core.adaptive.scores import best_first
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Indices, Mask, Matrix
from vmo_asktell.core.state import Batch, Operator, Results

SLIDE = 0.25  # a hunt is cleared when this share is left of its way to a better node
MAX_HUNTS, CALLS_PER_HUNT = 8, 1500  # a thrifty search adds one for so many calls a dimension
NUMBERS = OWN_TICKETS // TICKETS  # of each operator's hunts


@attrs.frozen(eq=False)
class Hunters(Part):
    """Hunts side by side, which fills a batch and spreads the cost of a step.

    Attributes:
        hunts: in the order in which they are served.
        ends: those that wait to be handed on to the mesh, which takes one at a time.
    """

    makes: ClassVar = frozenset({Operator.CLOUD, Operator.DESCENT, Operator.PROBE})
    series: ClassVar[int]  # keeps the traits of its hunts apart from all others

    hunts: tuple[Hunt, ...] = ()
    ends: tuple[End, ...] = ()
    n_begun: int = 0

    def begin(self, scene: Scene, rng: np.random.Generator) -> tuple[Self, Hunt | None]:
        """The hunt with the `next_number`, if there is a start for one."""
        raise NotImplementedError

    def opening_turn(self, scene: Scene) -> int:
        """How many points it would like for a free place among the hunts."""
        raise NotImplementedError

    def judged(self, outcome: Outcome, fruitful: bool) -> Self:
        """After a hunt has ended."""
        raise NotImplementedError

    def standards(self, scene: Scene) -> Standards:
        """What counts as a good basin."""
        raise NotImplementedError

    @property
    def next_number(self) -> int:
        """That of its next hunt."""
        return self.series * NUMBERS + self.n_begun

    def turn(self, scene: Scene) -> int:
        """A turn for each hunt."""
        opening = self.opening_turn(scene) if len(self.hunts) < _n_places(scene) else 0
        return opening + sum(hunt.turn(scene) for hunt in self.hunts)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """The hunts' points in turn, and those of new hunts while more are wanted."""
        waiting, outcomes = list(self.hunts), list[Outcome]()
        batches = [Batch.of(Operator.CLOUD, np.empty((0, scene.state.n_dims)))]
        plenty = (
            min(n // (len(waiting) + 1), largest_turn(scene.task)) if scene.task.batch_size else 0
        )
        while n > 0 and (waiting or len(outcomes) < _n_places(scene)):
            if not waiting:
                self, new = self.begin(scene, rng)
                if new is None:
                    break
                self, waiting = attrs.evolve(self, n_begun=self.n_begun + 1), [new]
            outcome = Outcome(waiting.pop(0))
            if turn := outcome.hunt.turn(scene):
                outcome, batch = outcome.hunt.propose(scene, min(n, max(turn, plenty)), rng)
                batches.append(batch)
                n -= len(batch.points)
            outcomes.append(outcome)
        lesson = self._after(scene, [*map(Outcome, waiting), *outcomes])
        return Proposal(lesson.part, Batch.join(batches), lesson.settled)

    def owns(self, results: Results) -> Mask:
        """The results of its hunts, present or past."""
        return np.asarray(Part.owns(self, results) & (_numbers(results) // NUMBERS == self.series))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Pass each result to its hunt, and clear those that are sliding into a known basin."""
        numbers, outcomes = _numbers(results), []
        for hunt in self.hunts:
            own = np.flatnonzero(numbers == hunt.number)
            outcomes.append(
                hunt.learn(scene, results.take(own), scores[own]) if len(own) else Outcome(hunt)
            )
        going = [outcome.hunt for outcome in outcomes if not outcome.is_over]
        sliding = _sliding(scene, going) if going and scene.settings.clearing else ()
        return self._after(
            scene, [Outcome(o.hunt, True) if o.hunt.number in sliding else o for o in outcomes]
        )

    def _after(self, scene: Scene, outcomes: list[Outcome]) -> Lesson:
        ends, gained = self.ends, False
        for outcome in outcomes:
            if outcome.is_over:
                fruitful = outcome.end is not None and self._is_a_find(scene, outcome.end)
                self, gained = self.judged(outcome, fruitful), gained or fruitful
                ends += () if outcome.end is None else (outcome.end,)
        hunts = tuple(outcome.hunt for outcome in outcomes if not outcome.is_over)
        part = attrs.evolve(self, hunts=hunts, ends=ends[1:])
        return Lesson(part, ends[0] if ends else None, gained=gained)

    def _is_a_find(self, scene: Scene, end: End) -> bool:
        """Whether it is a new optimum, and as good as the best."""
        is_new = end.finished and not scene.memory.bottoms.twins(scene.task, end.point).any()
        return is_new and end.score <= self.standards(scene).level


def within(limits: tuple[float, float], rng: np.random.Generator) -> float:
    """A number between the limits, even on a log scale."""
    return float(limits[0] * (limits[1] / limits[0]) ** rng.random())


def _numbers(results: Results) -> Indices:
    return results.traits[:, 0].astype(np.intp) // TICKETS


def _n_places(scene: Scene) -> int:
    """How many hunts an operator may have."""
    if scene.task.batch_size:
        return scene.task.batch_size
    most = MAX_HUNTS if scene.thrifty else 1
    return min(most, 1 + scene.state.n_evals // (CALLS_PER_HUNT * scene.state.n_dims))


def _sliding(scene: Scene, hunts: list[Hunt]) -> set[int]:
    """The numbers of those that have gone most of the way to a better node, or a better hunt."""
    task, bottoms, n = scene.task, scene.memory.bottoms, len(hunts)
    centres, scores = zip(*(hunt.whereabouts(task) for hunt in hunts), strict=True)
    nodes = embedded(task, np.concatenate([bottoms.points[bottoms.finished], centres]))
    ranks = best_first(np.concatenate([bottoms.scores[bottoms.finished], scores])).argsort()
    left = squared_distances(nodes[-n:], nodes)
    way = squared_distances(embedded(task, np.array([hunt.origin for hunt in hunts])), nodes)
    rows, _ = np.nonzero((left < SLIDE**2 * way) & (ranks < ranks[-n:, None]))
    return {hunts[row].number for row in rows}
