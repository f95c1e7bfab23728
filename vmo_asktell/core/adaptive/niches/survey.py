"""A survey: rounds of scattered points, among which it picks those that may lead to a new basin.

A point is a start if a hill parts it from the nearest better one, settled nodes included. This is
Preuss's nearest-better clustering with Ursem's hill-valley test, as in Maree and others'
HillVallEA.
"""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.bottoms import between, distances, embedded
from vmo_asktell.core.adaptive.niches.scatter import scattered
from vmo_asktell.core.adaptive.niches.standards import Standards
from vmo_asktell.core.adaptive.scene import Scene
from vmo_asktell.core.adaptive.scores import beats, best_first
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.state import Batch, Operator, Results

MAX_SIZE, MAX_NUMBERS = 2000, 40_000  # of a round
MAX_TURN = 250
TESTS_AT_ONCE, POINTS_PER_TEST = 32, 16  # at most, and in a small round
SELECTED = 0.3  # the share of a round that may become starts
HILL = 0.4  # the share of the way to the better point, at which a hill is looked for
LEAST_GAP, LOWEST = 1e-9, 0.003  # of a start: its way, and its height as a share of the depth
TYPICAL = 0.7  # a quantile above the middle, since the moves fall in good places
LEAST_PATIENCE, POINTS_PER_HUNT = 4, 100  # how many fruitless hunts end a round
_UNTESTED, _OUT, _READY, _DOUBTFUL, _SPENT = range(5)  # a doubtful start has shown no hill


@attrs.frozen(eq=False)
class Survey(Record):
    """The points of the present round, and the possible starts of the last, in order of promise.

    Attributes:
        size: how many points the present round takes.
        targets, stages: the nearest better point to each start, and what has become of it.
        typical: the fitness of an ordinary feasible point, or infinity until one is known.
        n_fruitless: how many hunts in a row from these starts have found nothing.
    """

    size: int
    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    starts: Matrix = attrs.field(converter=read_only)
    start_scores: Matrix = attrs.field(converter=read_only)
    targets: Matrix = attrs.field(converter=read_only)
    stages: Indices = attrs.field(converter=read_only)
    typical: float = np.inf
    n_rounds: int = 0
    n_fruitless: int = 0

    @classmethod
    def first(cls, n_dims: int) -> Self:
        """A small round, as a few basins may be all there are."""
        points, scores = np.empty((0, n_dims)), np.empty((0, 2))
        size = _limited(20 + 10 * n_dims, n_dims)
        return cls(size, points, scores, points, scores, points, np.empty(0, np.intp))

    @property
    def has_start(self) -> bool:
        """Whether a start is ready. In many dimensions few hills show, so doubtful ones follow."""
        return _READY in self.stages or (_DOUBTFUL in self.stages and _UNTESTED not in self.stages)

    def standards(self, scene: Scene) -> Standards:
        """What counts as a good basin."""
        depth = self.typical - scene.memory.record[1]
        return Standards(scene.memory.record, depth if 0 < depth < np.inf else 0.0)

    def take_start(self, scene: Scene) -> tuple[Self, Vector, float]:
        """The survey without its most promising start, that, and its way to a better point."""
        row = int((self.stages == (_READY if _READY in self.stages else _DOUBTFUL)).argmax())
        gap = distances(scene.task, self.targets[[row]], self.starts[row])[0]
        # A start that is nearly as good as the best is near its bottom, however far the next is.
        (_, best), depth = self.standards(scene)
        height = self.start_scores[row, 1] - best
        gap *= max(LOWEST, height / depth) ** 0.5 if 0 <= height < depth else 1
        return self._with_stage([row], _SPENT), self.starts[row], max(float(gap), LEAST_GAP)

    def judged(self, fruitful: bool) -> Self:
        """After a hunt from a start. Many failures in a row end the use of this round's."""
        n_fruitless = 0 if fruitful else self.n_fruitless + 1
        self = attrs.evolve(self, n_fruitless=n_fruitless)
        if n_fruitless < self._patience:
            return self
        return self._with_stage(slice(None), _SPENT)

    def turn(self) -> int:
        """How many points it would like to hand out."""
        if _UNTESTED in self.stages:
            return min(TESTS_AT_ONCE, 1 + self.size // POINTS_PER_TEST)
        return min(MAX_TURN, self.size - len(self.points))

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> tuple[Self, Batch]:
        """Tests for hills, whose traits are their round and row, or else points of the round."""
        rows = np.flatnonzero(self.stages == _UNTESTED)[:n]
        points = between(scene.task, self.starts[rows], self.targets[rows], HILL)
        # A batch has to be full, but else no point is spent before the tests are in.
        n_others = (n - len(rows)) * bool(scene.task.batch_size or not len(rows))
        traits = np.zeros((len(rows) + n_others, 2))
        traits[: len(rows), 0], traits[: len(rows), 1] = self.n_rounds, rows
        if n_others:
            points = np.vstack(
                [points, scattered(scene, n_others, self.standards(scene).good, rng)]
            )
        return self._with_stage(rows, _OUT), Batch.of(Operator.SURVEY, points, traits=traits)

    def learn(self, scene: Scene, results: Results, scores: Matrix) -> Self:
        """Take in tests and points, and pick new starts once the round is full."""
        rounds, rows = results.traits.astype(np.intp).T
        tests = (rounds == self.n_rounds) & (rounds > 0) & (rows < len(self.starts))
        tests[tests] = self.stages[rows[tests]] == _OUT
        hills = beats(self.start_scores[rows[tests]], scores[tests])
        otherwise = np.where(rows[tests] < self._patience, _DOUBTFUL, _SPENT)
        self = attrs.evolve(
            self._with_stage(rows[tests], np.where(hills, _READY, otherwise)),
            points=np.concatenate([self.points, results.points[rounds == 0]]),
            scores=np.concatenate([self.scores, scores[rounds == 0]]),
        )
        return self._next_round(scene) if len(self.points) >= self.size else self

    @property
    def _patience(self) -> int:
        return LEAST_PATIENCE + self.size // POINTS_PER_HUNT

    def _with_stage(self, rows: Indices | list[int] | slice, stage: Indices | int) -> Self:
        stages = self.stages.copy()
        stages[rows] = stage
        return attrs.evolve(self, stages=stages)

    def _next_round(self, scene: Scene) -> Self:
        task, bottoms = scene.task, scene.memory.bottoms
        chosen = best_first(self.scores)[: np.count_nonzero(self.scores[:, 1] < np.inf)]
        n_known = len(bottoms.points) * scene.settings.clearing
        points = np.concatenate([bottoms.points[:n_known], self.points[chosen]])
        scores = np.concatenate([bottoms.scores[:n_known], self.scores[chosen]])
        rows, targets, gaps = _nearest_better(embedded(task, points), scores, n_known)
        # The loneliest points take turns with those that are too good for how lonely they are.
        steepness = (scores[rows, 1] - scores[:, 1].min(initial=np.inf)) / (gaps + 1e-300)
        by_steepness = np.lexsort((steepness, scores[rows, 0])).argsort()
        order = np.minimum(by_steepness, (-gaps).argsort().argsort()).argsort(kind="stable")
        order = order[: round(SELECTED * self.size)]
        rows, targets = rows[order], targets[order]
        feasible = np.sort(self.scores[self.scores[:, 0] == 0, 1]).tolist() or [self.typical]
        return attrs.evolve(
            self.first(len(task.levels)),
            size=_limited(2 * self.size, len(task.levels)),
            starts=points[rows],
            start_scores=scores[rows],
            targets=points[targets],
            stages=np.where(gaps[order] < np.inf, _UNTESTED, _READY),
            typical=feasible[int(TYPICAL * (len(feasible) - 1))],
            n_rounds=self.n_rounds + 1,
        )


def _limited(size: int, n_dims: int) -> int:
    return min(size, MAX_SIZE, max(40, MAX_NUMBERS // n_dims))


def _nearest_better(points: Matrix, scores: Matrix, first: int) -> tuple[Indices, Indices, Vector]:
    """The rows from `first` on, the nearest better row to each, and its squared distance.

    The best of all has an infinite one, to the worst row.
    """
    rows = np.arange(first, len(points))
    if not len(rows):
        return rows, rows, np.empty(0)
    ranks = best_first(scores).argsort()
    gaps = np.where(ranks < ranks[rows, None], squared_distances(points[rows], points), np.inf)
    return rows, np.where(ranks[rows] > 0, gaps.argmin(axis=1), ranks.argmax()), gaps.min(axis=1)
