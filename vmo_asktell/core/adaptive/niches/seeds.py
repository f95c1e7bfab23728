"""Seeds for niche runs: the points of a sample that may lie in a basin that is not yet known.

A point is a seed if a hill parts it from the nearest better point, known minima included. This is
Preuss's nearest-better clustering with Ursem's hill-valley test, as in HillVallEA by Maree and
others. Each round's sample is twice as large as the last. Unlike HillVallEA we spend one point on a
test, and test seeds only as they are needed.
"""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.niches import samples
from vmo_asktell.core.adaptive.niches.thresholds import Thresholds
from vmo_asktell.core.adaptive.operator import Feedback, Group
from vmo_asktell.core.geometry import (
    between,
    distances,
    embedded,
    nearest_better,
    squared_distances,
)
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import beats, best_first
from vmo_asktell.core.state import Batch, Operator

FIRST_SIZE_PER_DIM = 10  # of the first sample, which is that of two more dimensions larger
MAX_SIZE = 2000  # of a sample
MAX_NUMBERS = 40_000  # in the points of a sample
LEAST_MAX_SIZE = 40  # however many dimensions there are
MAX_AT_ONCE = 250  # points of a sample that are asked for at once
MAX_TESTS_AT_ONCE = 32
POINTS_PER_TEST = 16  # of a small sample, for each test that is asked for at once
SEED_SHARE = 0.3  # of a sample, which may become seeds
TEST_SHARE = 0.4  # of the way to the better point, at which a hill is looked for
LEAST_WAY = 1e-9  # from a seed to a better point
LEAST_HEIGHT = 0.003  # of a seed above the best, as a share of the depth
TYPICAL_QUANTILE = 0.7  # it lies above the median, since the moves of a sample fall in good places
LEAST_PATIENCE = 4  # runs in a row without a new optimum, after which a round's seeds are dropped
POINTS_PER_RUN = 100  # of the sample, for each further such run

# The stages of a possible seed.
_UNTESTED = 0
_TESTING = 1
_READY = 2  # its test has shown a hill
_DOUBTFUL = 3  # its test has shown none, but it is among the most promising
_SPENT = 4


@attrs.frozen(eq=False)
class SampleRecord(Record):
    """The record of candidates that belong to a sample."""


@attrs.frozen(eq=False)
class HillTestRecord(Record):
    """The record of hill-valley tests: the round whose seeds they test, and the row of each."""

    n_rounds: int
    rows: Indices = attrs.field(converter=read_only)


@attrs.frozen(eq=False)
class Seeds(Record):
    """The sample of the present round, and the possible seeds of the last, the likeliest first.

    Attributes:
        size: how many points the present sample takes.
        points, scores: the results of that sample so far.
        seeds, seed_scores: the possible seeds.
        targets, stages: the nearest better point to each of those, and its stage.
        typical: the fitness of an ordinary feasible point, or infinity until one is known.
        n_rounds: the number of finished samples.
        n_fruitless: how many runs in a row from these seeds have found no new optimum.
    """

    size: int
    points: Matrix = attrs.field(converter=read_only)
    scores: Matrix = attrs.field(converter=read_only)
    seeds: Matrix = attrs.field(converter=read_only)
    seed_scores: Matrix = attrs.field(converter=read_only)
    targets: Matrix = attrs.field(converter=read_only)
    stages: Indices = attrs.field(converter=read_only)
    typical: float = np.inf
    n_rounds: int = 0
    n_fruitless: int = 0

    @classmethod
    def first(cls, n_dims: int) -> Self:
        """The first round. Its sample is small, as a few basins may be all there are."""
        points, scores = np.empty((0, n_dims)), np.empty((0, 2))
        size = _limited(FIRST_SIZE_PER_DIM * (n_dims + 2), n_dims)
        return cls(size, points, scores, points, scores, points, np.empty(0, np.intp))

    @property
    def has_seed(self) -> bool:
        """Whether a seed is ready. In many dimensions few hills show, so doubtful ones follow."""
        return _READY in self.stages or (_DOUBTFUL in self.stages and _UNTESTED not in self.stages)

    def thresholds(self, context: Context) -> Thresholds:
        """What counts as a good basin."""
        depth = self.typical - context.memory.best_score[1]
        return Thresholds(context.memory.best_score, depth if 0 < depth < np.inf else 0.0)

    def take_seed(self, context: Context) -> tuple[Self, Vector, float]:
        """The record without its most promising seed, that seed, and its way to a better point."""
        row = int((self.stages == (_READY if _READY in self.stages else _DOUBTFUL)).argmax())
        way = distances(context.task, self.targets[[row]], self.seeds[row])[0]
        (_, best), depth = self.thresholds(context)
        height = self.seed_scores[row, 1] - best
        if 0 <= height < depth:  # a seed that is nearly as good as the best is near its minimum
            way *= max(LEAST_HEIGHT, height / depth) ** 0.5
        return self._with_stage([row], _SPENT), self.seeds[row], max(float(way), LEAST_WAY)

    def after_run(self, is_new_optimum: bool) -> Self:
        """The record after a run from a seed. Many fruitless runs in a row drop the other seeds."""
        seeds = attrs.evolve(self, n_fruitless=0 if is_new_optimum else self.n_fruitless + 1)
        if seeds.n_fruitless < self._patience:
            return seeds
        return seeds._with_stage(slice(None), _SPENT)

    def n_wanted(self) -> int:
        """How many tests it would like to make, or else how many points of the sample."""
        if _UNTESTED in self.stages:
            return min(MAX_TESTS_AT_ONCE, 1 + self.size // POINTS_PER_TEST)
        return min(MAX_AT_ONCE, self.size - len(self.points))

    def ask(self, context: Context, n: int, rng: np.random.Generator) -> tuple[Self, list[Group]]:
        """Up to `n` hill-valley tests, or else points of the sample."""
        rows = np.flatnonzero(self.stages == _UNTESTED)[:n]
        tests = between(context.task, self.seeds[rows], self.targets[rows], TEST_SHARE)
        groups = [Group(Batch.of(Operator.SURVEY, tests), HillTestRecord(self.n_rounds, rows))]
        # A batch has to be full, but otherwise no point is spent before the tests are in.
        if len(rows) < n and (context.task.batch_size or not len(rows)):
            points = samples.sample(context, n - len(rows), self.thresholds(context).good, rng)
            groups.append(Group(Batch.of(Operator.SURVEY, points), SampleRecord()))
        return self._with_stage(rows, _TESTING), groups

    def tell(self, context: Context, feedback: Feedback) -> Self:
        """Take in tests and points of the sample, and pick new seeds once the sample is full."""
        seeds = self
        for record, asked, at in feedback.replies(HillTestRecord):
            if record.n_rounds == self.n_rounds:
                seeds = seeds._with_tests(record.rows[asked], feedback.scores[at])
        for _, _, at in feedback.replies(SampleRecord):
            points = np.concatenate([seeds.points, feedback.results.points[at]])
            scores = np.concatenate([seeds.scores, feedback.scores[at]])
            seeds = attrs.evolve(seeds, points=points, scores=scores)
        return seeds._next_round(context) if len(seeds.points) >= self.size else seeds

    @property
    def _patience(self) -> int:
        return LEAST_PATIENCE + self.size // POINTS_PER_RUN

    def _with_stage(self, rows: Indices | list[int] | slice, stage: Indices | int) -> Self:
        stages = self.stages.copy()
        stages[rows] = stage
        return attrs.evolve(self, stages=stages)

    def _with_tests(self, rows: Indices, scores: Matrix) -> Self:
        """The record after the tests of these seeds. One that is worse than its seed is a hill."""
        has_hill = beats(self.seed_scores[rows], scores)
        stages = np.where(has_hill, _READY, np.where(rows < self._patience, _DOUBTFUL, _SPENT))
        is_awaited = self.stages[rows] == _TESTING
        return self._with_stage(rows[is_awaited], stages[is_awaited])

    def _next_round(self, context: Context) -> Self:
        """The record with the possible seeds of the full sample, and an empty larger sample."""
        task, minima = context.task, context.memory.minima
        succeeded = best_first(self.scores)[: np.count_nonzero(self.scores[:, 1] < np.inf)]
        n_known = len(minima.points) if context.settings.clearing else 0
        points = np.concatenate([minima.points[:n_known], self.points[succeeded]])
        scores = np.concatenate([minima.scores[:n_known], self.scores[succeeded]])
        rows, ranks = np.arange(n_known, len(points)), best_first(scores).argsort()
        positions = embedded(task, points)
        apart = squared_distances(positions[rows], positions) if len(rows) else np.empty((0, 0))
        targets, squared_gaps = nearest_better(apart, ranks < ranks[rows, None])
        targets[squared_gaps == np.inf] = best_first(scores)[-1:]  # the best looks to the worst
        # The most isolated points take turns with those that are too good for their isolation.
        heights = scores[rows, 1] - scores[:, 1].min(initial=np.inf)
        by_steepness = np.lexsort((heights / (squared_gaps + 1e-300), scores[rows, 0])).argsort()
        by_isolation = (-squared_gaps).argsort().argsort()
        order = np.minimum(by_steepness, by_isolation).argsort(kind="stable")
        order = order[: round(SEED_SHARE * self.size)]
        feasible = np.sort(self.scores[self.scores[:, 0] == 0, 1]).tolist() or [self.typical]
        return attrs.evolve(
            self.first(len(task.levels)),
            size=_limited(2 * self.size, len(task.levels)),
            seeds=points[rows[order]],
            seed_scores=scores[rows[order]],
            targets=points[targets[order]],
            stages=np.where(squared_gaps[order] < np.inf, _UNTESTED, _READY),
            typical=feasible[int(TYPICAL_QUANTILE * (len(feasible) - 1))],
            n_rounds=self.n_rounds + 1,
        )


def _limited(size: int, n_dims: int) -> int:
    """The size of a sample, cut down to what can be compared pair by pair."""
    return min(size, MAX_SIZE, max(LEAST_MAX_SIZE, MAX_NUMBERS // n_dims))
