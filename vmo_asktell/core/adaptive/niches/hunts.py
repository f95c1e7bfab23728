"""A hunt: a descent or a cloud that is given its start, and is after the bottom of that basin."""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import gaussian, places, trust
from vmo_asktell.core.adaptive.bottoms import End
from vmo_asktell.core.adaptive.gaussian import Cloud
from vmo_asktell.core.adaptive.operators.descent import Descents
from vmo_asktell.core.adaptive.scene import Part, Scene
from vmo_asktell.core.adaptive.scores import WORST, Score, Scored
from vmo_asktell.core.records import Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Batch, Operator, Results, Task

TICKETS = 2**16  # of each hunt. The first trait of its points, divided by this, is its number
CORNERED = 4  # generations without a gain, and one more a dimension, until a cloud is stuck
LOYALTY = 0.9  # of a cloud to the categories of its start
CHOSEN, CHOOSING = 0.4, 10  # a cloud has chosen a basin at this share of its first spread, or age
CLOSED = 0.06  # and is closing in on the bottom at this share
HOPE = 3  # it gives up when it falls short by so many times the range of its values
FLAT, TIGHT = 1e-9, 1e-4  # it has finished at these shares of the depth, and of the scale
LESSER = 1e-4  # or in a lesser basin, when its range is this share of the gap to the best


def largest_turn(task: Task) -> int:
    """How many points at once a hunt can use, where workers would else have nothing to do."""
    return 2 * len(task.levels) + 2


class Orders(NamedTuple):
    """What a hunt is given."""

    number: int
    start: Vector
    reach: float  # how far its first points lie from there
    bar: Score  # the worst score that is worth going on for
    depth: float  # that of the standards


@attrs.frozen(eq=False)
class Hunt(Record):
    """What it keeps of its orders."""

    number: int
    origin: Vector = attrs.field(converter=read_only)
    bar: Score
    depth: float

    def turn(self, scene: Scene) -> int:
        """How many points it would like to hand out."""
        raise NotImplementedError

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> tuple["Outcome", Batch]:
        """Up to `n` candidates."""
        raise NotImplementedError

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> "Outcome":
        """Take in its own results."""
        raise NotImplementedError

    def whereabouts(self, task: Task) -> tuple[Vector, Score]:
        """Its centre, and the best score that it has had."""
        raise NotImplementedError

    def _is_flat(self, task: Task, spread: Vector, variation: float) -> bool:
        """Whether points of this spread, whose values vary by so much, mark the bottom."""
        is_tight = (spread < TIGHT * task.region.scale[task.ordered]) | (
            task.levels[task.ordered] > 0
        )
        return bool(variation < FLAT * self.depth and is_tight.all())


class Outcome(NamedTuple):
    """A hunt, and where it has ended, unless it goes on or has found nothing."""

    hunt: Hunt
    is_over: bool = False
    end: End | None = None


@attrs.frozen(eq=False)
class DescentHunt(Hunt):
    """It takes few evaluations where the function is smooth."""

    descents: Descents

    @classmethod
    def begin(cls, task: Task, orders: Orders) -> Self:
        """A hunt that knows nothing yet."""
        number, start, reach, bar, depth = orders
        region = trust.about(task, start, places.shape_of(task, np.full(len(start), reach)))
        # As if it had been everywhere, so that it does not leave for the best node.
        never_behind = (-np.inf, -np.inf)
        descents = Descents(region, never_behind, n_tickets=number * TICKETS)
        return cls(number, start, bar, depth, descents)

    def turn(self, scene: Scene) -> int:
        """The descent's."""
        return self.descents.turn(scene)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> tuple[Outcome, Batch]:
        """The descent's points, or none if it turns out to be over."""
        proposal = self.descents.propose(self._own_view(scene), n, rng)
        return self._outcome(proposal.part, proposal.settled), proposal.batch

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Outcome:
        """Let the descent learn, but not go on to the last digit."""
        lesson = self.descents.learn(self._own_view(scene), results, scores)
        assert isinstance(lesson.part, Descents)
        if (region := lesson.part.region) and len(region.known) > len(region.moving) > 0:
            known = region.known.take(slice(len(region.moving) + 1))
            spread = np.ptp(known.points, axis=0)[scene.task.ordered]
            if self._is_flat(scene.task, spread, np.ptp(known.scores[:, 1])):
                return Outcome(self, True, End(region.center, region.score, finished=True))
        return self._outcome(lesson.part, lesson.settled)

    def whereabouts(self, task: Task) -> tuple[Vector, Score]:
        """The centre of its region."""
        assert self.descents.region is not None
        return self.descents.region.center, self.descents.region.score

    def _own_view(self, scene: Scene) -> Scene:
        """A descent gives up when far behind the record, and waits the longer, the larger a batch.

        So it is shown the bar for the record, and only its own share of the batch.
        """
        task, state = scene.task, scene.state
        if (task.batch_size or 0) > largest_turn(task):
            state = attrs.evolve(state, task=attrs.evolve(task, batch_size=largest_turn(task)))
        return Scene(scene.settings, state, attrs.evolve(scene.memory, record=self.bar))

    def _outcome(self, descents: Part, end: End | None) -> Outcome:
        assert isinstance(descents, Descents)
        return Outcome(attrs.evolve(self, descents=descents), descents.region is None, end)


@attrs.frozen(eq=False)
class CloudHunt(Hunt):
    """It costs little computing, and sees through ripples and noise."""

    cloud: Cloud
    first_spread: float

    @classmethod
    def begin(cls, task: Task, orders: Orders, size: int) -> Self:
        """A hunt with a round cloud of `size` points."""
        (number, start, reach, bar, depth), d = orders, len(task.ordered)
        cloud = gaussian.begin(task, start, np.full(d, reach / math.sqrt(d or 1)), size, LOYALTY)
        return cls(number, start, bar, depth, cloud, float(cloud.spread.max(initial=0)))

    def turn(self, scene: Scene) -> int:
        """What the cloud lacks for its next update."""
        return max(1, self.cloud.size - self.cloud.n_new)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> tuple[Outcome, Batch]:
        """Points of the cloud."""
        points = gaussian.sample(scene.task, self.cloud, n, rng)
        traits = np.full((n, 2), float(self.number * TICKETS))
        return Outcome(self), Batch.of(Operator.CLOUD, points, traits=traits)

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Outcome:
        """Adapt the cloud, and end at the bottom, or where there is no more hope."""
        task, age = scene.task, self.cloud.age
        cloud = gaussian.learn(task, self.cloud, Scored.of(results, scores), 0)
        if cloud.age == age:
            return Outcome(attrs.evolve(self, cloud=cloud))
        self = attrs.evolve(self, cloud=_cornered(task, cloud))
        stalled = gaussian.has_stalled(task, cloud, task.noisy)
        finished = (stalled and task.noisy) or self._has_arrived(scene)
        if not (finished or stalled or self._is_hopeless()):
            return Outcome(self)
        has_found = cloud.best_score < WORST
        return Outcome(
            self, True, End(cloud.best, cloud.best_score, finished) if has_found else None
        )

    def whereabouts(self, task: Task) -> tuple[Vector, Score]:
        """The middle of the cloud."""
        return gaussian.middle(task, self.cloud), self.cloud.best_score

    @property
    def _range(self) -> float:
        """How far its typical values lie above its best; infinite while they are infeasible."""
        violation, high = max(self.cloud.trail[-3:, 2:].tolist())
        return float(high - self.cloud.best_score[1]) if violation == 0 else np.inf

    def _has_arrived(self, scene: Scene) -> bool:
        task, spread = scene.task, self.cloud.spread
        if gaussian.has_converged(task, self.cloud):
            return True
        if not (spread < CLOSED * self.first_spread).any():  # else it may be small, and on a slope
            return False
        gap = self.cloud.best_score[1] - scene.memory.record[1]
        return self._range < LESSER * gap or self._is_flat(task, spread, self._range)

    def _is_hopeless(self) -> bool:
        cloud = self.cloud
        has_chosen = cloud.age > CHOOSING or (cloud.spread < CHOSEN * self.first_spread).all()
        return bool(has_chosen and HOPE * self._range < cloud.best_score[1] - self.bar[1])


def _cornered(task: Task, cloud: Cloud) -> Cloud:
    """Draw a cloud together about a best point that has long been stuck at the region's edge.

    There its good points all lie one way, which it takes for a slope, so it would never shrink.
    """
    if cloud.age - cloud.improved_at <= CORNERED + len(cloud.center) or task.noisy:
        return cloud
    best, beyond = cloud.best[task.ordered], cloud.best.copy()
    beyond[task.ordered] += best - cloud.center
    if (task.region.inside(beyond[None]) == beyond).all():
        return cloud
    return attrs.evolve(cloud, center=(cloud.center + 3 * best) / 4, shape=cloud.shape / 4)
