"""Clouds: wide ones see the trend through ruggedness, and local ones go on where a model fails.

Wide clouds grow from one to the next and local ones stay small, as in Hansen's BIPOP-CMA-ES.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian, guidance, places
from vmo_asktell.core.adaptive.bottoms import End
from vmo_asktell.core.adaptive.gaussian import Cloud
from vmo_asktell.core.adaptive.scene import Lesson, Nodes, Part, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored, as_score, best_first
from vmo_asktell.core.adaptive.settled import Basins
from vmo_asktell.core.records import Mask, Matrix
from vmo_asktell.core.state import Batch, Operator, Results

WIDE = 0.2  # the spread of a cloud that surveys a window, as a share of its width
ROUND = 4  # a first wide cloud is round in directions whose lengths are within this ratio
GROWTH = 4  # from one wide cloud to the next
LOCAL_SPREAD, REFINING_SPREAD = 0.07, 0.005
WIDENING = 3  # of the steps that found the best node, when a cloud takes over from them
EVALUATIONS_PER_FIT = 700  # what a thrifty search allows each kind of cloud
DROWNED, YOUTH = 1.6, 5  # a cloud past that age ends when its values vary by so little beside noise
KINDS = 3  # wide, local and averaging
THRIFTY_SIZE = 2.5  # each generation has a cost of its own, so thrifty ones are larger


@attrs.frozen(eq=False)
class Clouds(Part):
    """One cloud after another.

    Attributes:
        serial: the present cloud's number, by which its results are known. What is left on
            dividing it by `KINDS` tells the operators apart.
        size: that of the last cloud when it began.
        reached: the best score that any of these clouds has had.
    """

    makes: ClassVar = frozenset({Operator.CLOUD, Operator.MODEL})
    free_fits: ClassVar = 120  # that a thrifty search allows at first, at the usual size

    serial: int = 0
    cloud: Cloud | None = None
    size: int = 0
    reached: Score = WORST
    n_fits: int = 0

    def begin(self, scene: Scene, rng: np.random.Generator) -> Cloud:
        """The next cloud."""
        raise NotImplementedError

    def next_serial(self, scene: Scene) -> int:
        """It follows the evaluations, so that a search that is rebuilt does not use one again."""
        return max(self.serial + KINDS, KINDS * scene.state.n_evals + self.serial % KINDS)

    def is_over(self, scene: Scene, cloud: Cloud) -> bool:
        """Whether the cloud has had its time."""
        behind = scene.settings.clearing and cloud.best_score >= scene.memory.record
        if behind and self.is_led(cloud) and scene.memory.basins.hold(cloud.best, cloud.best_score):
            return True
        is_grown = cloud.age > YOUTH and cloud.best_score[0] == 0
        if scene.noise and is_grown and gaussian.scatter(cloud) < DROWNED * scene.noise:
            return True
        return (
            gaussian.has_converged(scene.task, cloud)
            or gaussian.has_stalled(scene.task, cloud, noisy=False)
            or gaussian.is_outclassed(scene.task, cloud, scene.memory.record)
        )

    def is_led(self, cloud: Cloud) -> bool:
        """Whether the cloud is bound to end in the basin of its best point."""
        return cloud.smooth

    def turn(self, scene: Scene) -> int:
        """What the cloud lacks for its next update."""
        if self.cloud is None:
            return gaussian.base_size(scene.state.n_dims)
        return max(1, self.cloud.size - self.cloud.n_new)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """The model's guess, if there is a new one, and points of the cloud."""
        part, cloud = self, self.cloud
        if cloud is None:
            cloud = self.begin(scene, rng)
            part = attrs.evolve(self, serial=self.next_serial(scene), cloud=cloud, size=cloud.size)
        parent, guess = scene.row_of(cloud.best_score), cloud.guess
        points = gaussian.sample(scene.task, cloud, n - len(guess), rng)
        traits = np.full((n, 2), float(part.serial))
        batch = Batch.of(Operator.CLOUD, np.concatenate([guess, points]), parent, traits)
        if len(guess):
            batch.operators[0] = Operator.MODEL
            part = attrs.evolve(part, cloud=attrs.evolve(cloud, guess=guess[:0]))
        return Proposal(part, batch)

    def owns(self, results: Results) -> Mask:
        """The results of the present cloud."""
        current = (results.traits[:, 0] == self.serial) & (self.cloud is not None)
        return np.asarray(Part.owns(self, results) & current)

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """Adapt the cloud, and end it if its time is over."""
        part, cloud, updated = self.adapted(scene, results, scores)
        if not (updated and self.is_over(scene, cloud)):
            return Lesson(part, shape=cloud.shape)
        finished = gaussian.has_converged(scene.task, cloud) and cloud.improved_at > 0
        bottom = End(cloud.best, cloud.best_score, finished) if cloud.best_score < WORST else None
        return Lesson(attrs.evolve(part, cloud=None), bottom, cloud.shape)

    def adapted(
        self, scene: Scene, results: Results, scores: Matrix, noisy: bool = False
    ) -> tuple[Self, Cloud, bool]:
        """The operator and its cloud after the results, and whether the cloud has moved on."""
        assert self.cloud is not None  # else it owns no results
        task, old, thrifty = scene.task, self.cloud, scene.thrifty
        n_points = guidance.n_points(task, thrifty, noisy) if scene.settings.model else 0
        cloud = gaussian.learn(task, old, Scored.of(results, scores), n_points)
        allowed = self.free_fits + scene.state.n_evals / EVALUATIONS_PER_FIT if thrifty else np.inf
        due = cloud.n_new == 0 or cloud.n_new // 4 > old.n_new // 4
        fits = n_points > 0 and due and old.rest == 0 and self.n_fits < allowed
        if fits:
            won = bool(results.operators[best_first(scores)[0]] == Operator.MODEL)
            cloud = guidance.refit(task, cloud, n_points, noisy, won)
        if thrifty and self.n_fits >= self.free_fits * (n_points > 0):
            least = int(THRIFTY_SIZE * gaussian.base_size(scene.state.n_dims))
            cloud = attrs.evolve(cloud, size=least) if cloud.size < least else cloud
        reached = min(self.reached, cloud.best_score)
        part = attrs.evolve(self, cloud=cloud, reached=reached, n_fits=self.n_fits + fits)
        return part, cloud, cloud.age > old.age

    def nodes(self) -> Nodes | None:
        """The best point of the present cloud."""
        if self.cloud is None or self.cloud.best_score == WORST:
            return None
        return Basins(self.cloud.best[None], np.array([self.cloud.best_score]))


@attrs.frozen(eq=False)
class WideClouds(Clouds):
    """Each surveys a window of the space, with more points than the last."""

    terms: ClassVar = Terms(floor=0.5, reward=8, patience=5, onset=40)

    def begin(self, scene: Scene, rng: np.random.Generator) -> Cloud:
        """The first is about the best node, and later ones lie amid the moving nodes."""
        task, state, memory = scene.task, scene.state, scene.memory
        affordable = (scene.budget - state.n_evals) // (50 + 13 * state.n_dims)  # generations
        size = min(GROWTH * self.size, affordable, gaussian.MAX_SIZE)
        size = max(size, gaussian.base_size(state.n_dims))
        middle, widths = places.window(task.region, rng)
        shape, nodes = WIDE * widths[task.ordered], scene.moving_nodes
        if self.size:
            has_nodes = len(nodes.points) > 0
            center = gaussian.amid(nodes.points, nodes.scores) if has_nodes else middle
            return gaussian.begin(task, center, shape, size, 0)
        if memory.shape.ndim == 2:  # narrow where a descent has found the basin so
            ways, lengths, _ = np.linalg.svd(memory.shape / shape[:, None])
            shape = shape[:, None] * ways * np.minimum(1, ROUND * lengths / lengths[0])
        cloud = gaussian.begin(task, memory.best.points[0], shape, size, 0)
        return attrs.evolve(cloud, recent=cloud.recent.joined(memory.best))

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Lesson:
        """It pays late, so its own headway counts as a gain, unless a start is a better guide."""
        lesson = Clouds.learn(self, scene, results, scores)
        is_ahead = as_score(scores[best_first(scores)[0]]) < self.reached
        return lesson._replace(gained=is_ahead and not len(scene.task.region.starts))


@attrs.frozen(eq=False)
class LocalClouds(Clouds):
    """Each refines one node."""

    terms: ClassVar = Terms(floor=0.15, reward=1.5, patience=10, onset=400)
    free_fits: ClassVar = 20

    serial: int = 1

    def begin(self, scene: Scene, rng: np.random.Generator) -> Cloud:
        """About the best node if no local cloud has been there, in the shape that was learnt."""
        task, memory = scene.task, scene.memory
        size, scale = gaussian.base_size(len(task.levels)), 10 * task.region.scale[task.ordered]
        if not scene.is_news(self.reached):
            spread = LOCAL_SPREAD * 0.1 ** rng.random()
            center, widths = places.fresh_point(scene, rng)
            return gaussian.begin(
                task, center, spread * widths[task.ordered], size, 1 - spread / WIDE
            )
        shape = WIDENING * memory.shape if len(memory.shape) else REFINING_SPREAD * scale
        cloud = gaussian.begin(task, memory.best.points[0], shape, size, 1.0)
        return attrs.evolve(cloud, best_score=memory.record)

    def is_led(self, cloud: Cloud) -> bool:
        """A small cloud is, once it has found anything by itself."""
        return cloud.smooth or cloud.improved_at > 0
