"""In a long noisy search: a run of CMA-ES that averages the noise away, and repeats of good nodes.

A model of a few hundred results can only locate an optimum so closely. An evolution strategy whose
steps stay large enough to show through the noise goes on improving, and the average of its means
does so faster still (Polyak and Juditsky, 1992).

At reviews, which get ever rarer, the mean of that run is measured by repeats, and so are the best
nodes of the other operators. If the run is behind, it moves. The end of the budget has two stages
of its own: first only this run goes on, and then repeats choose a finalist and measure it.
"""

import math
from enum import IntEnum
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core import traits
from vmo_asktell.core.adaptive import sampling, settled
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Group,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.replicates import MeasuredNodes, n_first_repeats
from vmo_asktell.core.adaptive.runs.cma_es import WIDE_SPREAD, CmaEsRuns
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import bayesian, cma_es
from vmo_asktell.core.solvers.cma_es import Distribution
from vmo_asktell.core.state import Batch, Operator, Results, Task

FIRST_REVIEW = 32  # evaluations until nodes are first measured
REVIEW_GROWTH = 1.6  # of the evaluations, from one review to the next
N_LAST_RIVALS = 3  # of the other operators' nodes, that are measured when those stop
RESERVE_PER_ROOT = 2  # the last repeats, per square root of the budget
MAX_RESERVE_SHARE = 1 / 3  # of the budget
RESERVE_TURNS = 6  # in which the last repeats are handed out

GENERATIONS_PER_DIM = 35  # that the population size should leave the run, for D + 2 dimensions
MAX_POPULATION_FACTOR = 4  # of the default population size
LEAST_SIGNAL = 1.8  # the run widens while its values vary by less than so many times the noise
MAX_WIDENING = 2  # in one generation
RESTART_SPREAD = 0.1  # of a run that has moved to a better node, in scales
NEAR_DEVIATIONS = 3  # a node within so many standard deviations of the run's mean is near it
AVERAGING_WINDOW = 0.08  # the share of the budget over which the run's means are averaged


class Stage(IntEnum):
    """How far the budget is spent."""

    SEARCHING = 0  # All operators search.
    AVERAGING = 1  # Only this operator's run goes on.
    MEASURING = 2  # Repeats choose the finalist, and then measure it.


@attrs.frozen(eq=False)
class RepeatRecord(Record):
    """The record of some repeats: the row of the measured node that each one repeats."""

    nodes: Indices = attrs.field(converter=read_only)


@attrs.frozen(eq=False)
class Averaging(SearchOperator):
    """Refines the best measured node of a noisy search, and measures the answer.

    Attributes:
        average: that of the run's recent means.
        stage: the stage at the last review.
        review_at: the number of evaluations at which the next review is due.
        mean_row: the row of `measured` that holds the run's mean, until its review is over.
        finalist: the row that the search has decided to return.
    """

    share: ClassVar = Share(floor=0.15, reward=0.15, patience=30, onset=10)

    measured: MeasuredNodes
    runs: CmaEsRuns = attrs.field(factory=CmaEsRuns)
    average: Vector = attrs.field(converter=read_only, default=np.empty(0))
    stage: Stage = Stage.SEARCHING
    review_at: float = FIRST_REVIEW
    mean_row: int | None = None
    finalist: int | None = None

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the values are noisy."""
        return cls(MeasuredNodes.none(len(task.levels))) if task.noisy else None

    def needs_whole_budget(self, context: Context) -> bool:
        """Whether the other operators' part of the budget is spent."""
        return _stage(context) > Stage.SEARCHING

    def n_wanted(self, context: Context) -> int:
        """A generation of the run, but none of the last repeats' budget. Then some repeats."""
        if not context.averaging:
            return 0
        n_free = context.state.n_calls - context.state.n_evals - _reserve(context)
        if n_free > 0:
            return max(2, min(self.runs.n_wanted(context), n_free))
        return max(2, _reserve(context) // RESERVE_TURNS)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Repeats of the nodes that are due for them, and samples of the run for the rest."""
        operator = self._reviewed(context)
        rows = operator._rows_to_repeat(context, n)
        marks = traits.repeat_traits(len(rows), is_final=operator.finalist is not None)
        batch = Batch.of(Operator.REPEAT, operator.measured.points[rows], traits=marks)
        repeats = Group(batch, RepeatRecord(rows))
        if len(rows) == n:
            return Proposal(operator, [repeats])
        runs = operator.runs
        if runs.distribution is None:
            runs = runs.restarted(operator._first_distribution(context, rng))
        runs, samples = runs.ask(context, n - len(rows), rng)
        return Proposal(attrs.evolve(operator, runs=runs), [samples, repeats])

    def awaits(self, record: RepeatRecord | RunRecord) -> bool:
        """It wants all repeats, and the results of the present run."""
        return isinstance(record, RepeatRecord) or self.runs.awaits(record)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Adapt the run, take in the repeats, and move the run if they show it to be behind."""
        operator, results, scores = self, feedback.results, feedback.scores
        is_sample = results.operators != Operator.REPEAT.value
        if is_sample.any():
            runs = self.runs.adapted(
                context, results.take(is_sample), scores[is_sample], noisy=True
            )
            operator = attrs.evolve(self, runs=runs)
            old, new = self.runs.distribution, runs.distribution
            if old is not None and new is not None and new.generation > old.generation:
                operator = operator._after_generation(context, new)
        if not is_sample.all():
            measured = operator.measured
            for record, asked, at in feedback.replies(RepeatRecord):
                measured = measured.with_repeats(record.nodes[asked], scores[at])
            operator = attrs.evolve(operator, measured=measured)._after_review(context)
        return Update(operator)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the run, and discard the means of the nodes at which a result was wrong."""
        measured = self.measured.reset(withdrawn.among(self.measured.points))
        return attrs.evolve(self, measured=measured, runs=self.runs.without(withdrawn))

    def noise(self) -> float:
        """The scatter of the repeats at the best nodes."""
        return self.measured.scatter()

    def nodes(self) -> MeasuredNodes:
        """The measured nodes."""
        return self.measured

    def _first_distribution(self, context: Context, rng: np.random.Generator) -> Distribution:
        """The start of a run: the first is about the best result, and later ones anywhere."""
        task, d = context.task, context.state.n_dims
        least = cma_es.default_population_size(d)
        affordable = context.state.n_calls // (GENERATIONS_PER_DIM * (d + 2))
        size = min(max(least, affordable), MAX_POPULATION_FACTOR * least)
        _, widths = sampling.window(task.region, rng)
        center = context.memory.best.points[0]
        if self.runs.first_size:
            nodes = context.moving_nodes
            center, _ = sampling.restart_point(context, nodes, context.memory.settled, rng)
        return cma_es.start(task, center, WIDE_SPREAD * widths[task.ordered], size, 0)

    def _rows_to_repeat(self, context: Context, n: int) -> Indices:
        """The measured node that each of up to `n` repeats goes to."""
        if self.finalist is not None:
            return np.full(n, self.finalist)
        measured, n_repeats = self.measured, n_first_repeats(context.state.n_evals)
        rows = np.flatnonzero(measured.counts < n_repeats)
        rows = rows[rows >= len(measured.points) - N_LAST_RIVALS - 1]
        if self.stage < Stage.MEASURING:
            return np.resize(rows, min(n, n_repeats * len(rows)))
        if not len(rows):  # The two best and the newest compete for the place of the finalist.
            rows = np.union1d(best_first(measured.scores)[:2], len(measured.points) - 1)
        return np.resize(rows, n)

    def _after_generation(self, context: Context, distribution: Distribution) -> Self:
        """Average the run's means, and keep its steps long enough to show through the noise."""
        if cma_es.has_converged(context.task, distribution):
            return attrs.evolve(self._with_mean_measured(context), runs=self.runs.stopped())
        scatter = cma_es.scatter(distribution)
        wanted = LEAST_SIGNAL * self.noise() / scatter if 0 < scatter < np.inf else 1
        room = WIDE_SPREAD / distribution.spread.max(initial=1e-100)
        shape = distribution.shape * max(1, min(math.sqrt(wanted), MAX_WIDENING, room))
        runs = attrs.evolve(self.runs, distribution=attrs.evolve(distribution, shape=shape))
        window = AVERAGING_WINDOW * context.state.n_calls
        rate = max(2 / (distribution.generation + 1), distribution.population_size / window)
        average = distribution.mean
        if rate < 1:
            average = self.average + rate * (distribution.mean - self.average)
        return attrs.evolve(self, runs=runs, average=average)

    def _reviewed(self, context: Context) -> Self:
        """The operator with new nodes to measure if a review is due, and at last a finalist."""
        operator, state, stage = self, context.state, _stage(context)
        if stage != self.stage or state.n_evals >= self.review_at:
            if stage == Stage.SEARCHING or self.runs.distribution is None:
                n_rivals = 1
            else:
                n_rivals = N_LAST_RIVALS if self.stage == Stage.SEARCHING else 0
            measured = self.measured
            for node in _rivals(context, measured, n_rivals):
                measured = measured.with_node(node)
            review_at = math.inf if stage == Stage.MEASURING else REVIEW_GROWTH * state.n_evals
            operator = attrs.evolve(
                self, measured=measured, stage=stage, review_at=review_at, finalist=None
            )._with_mean_measured(context)
        is_undecided = operator.finalist is None and operator.measured.counts.any()
        is_due = state.n_calls - state.n_evals <= _reserve(context) // 2
        if stage == Stage.MEASURING and is_undecided and is_due:
            # Of those that cannot be told apart, the newest rests on the most results.
            newest = int(np.flatnonzero(operator.measured.contenders())[-1])
            return attrs.evolve(operator, finalist=newest)
        return operator

    def _with_mean_measured(self, context: Context) -> Self:
        """The operator with the run's mean as a new node to measure.

        In the last stage, the average of its recent means becomes such a node too.
        """
        distribution = self.runs.distribution
        if distribution is None:
            return self
        task, node = context.task, cma_es.mode(context.task, distribution)
        measured = self.measured.with_node(task.snap(node))
        if self.stage == Stage.MEASURING and distribution.generation:
            node[task.ordered] = self.average
            measured = measured.with_node(task.snap(node))
        return attrs.evolve(self, measured=measured, mean_row=len(measured.points) - 1)

    def _after_review(self, context: Context) -> Self:
        """Once the repeats of a review are in, a run that is behind moves to the best node."""
        measured, task, distribution = self.measured, context.task, self.runs.distribution
        is_waiting = (measured.counts[-2:] < n_first_repeats(context.state.n_evals)).any()
        if self.mean_row is None or distribution is None or is_waiting:
            return self
        node = measured.points[best_first(measured.scores)[0]]
        gaps = np.abs(node[task.ordered] - distribution.mean)
        is_near = (gaps < NEAR_DEVIATIONS * distribution.spread).all()
        if measured.contenders()[self.mean_row] and is_near:
            return attrs.evolve(self, mean_row=None)
        shape = RESTART_SPREAD * task.region.scale[task.ordered]
        distribution = cma_es.start(task, node, shape, self.runs.first_size, 1.0)
        return attrs.evolve(self, runs=self.runs.restarted(distribution), mean_row=None)


def _reserve(context: Context) -> int:
    """The number of evaluations at the end of the budget that go to repeats.

    There are none until averaging has its full share, since a model then chooses the better answer.
    """
    if context.averaging < 1:
        return 0
    n_calls, batch_size = context.state.n_calls, context.task.batch_size or 0
    wanted = RESERVE_PER_ROOT * math.sqrt(n_calls) + 2 * batch_size
    return round(min(wanted, MAX_RESERVE_SHARE * n_calls))


def _stage(context: Context) -> Stage:
    """The stage that the search has reached."""
    state = context.state
    if state.n_calls - state.n_evals <= _reserve(context):
        return Stage.MEASURING
    return Stage.AVERAGING if state.n_evals >= context.budget else Stage.SEARCHING


def _rivals(context: Context, measured: MeasuredNodes, n: int) -> Matrix:
    """Up to `n` good points that lie apart and have not been measured, the most promising first."""
    state, task = context.state, context.task
    nodes = np.concatenate([context.memory.best.points[:1], state.nodes[state.fitness.argsort()]])
    if n and bayesian.applies(context.settings, task):
        results = context.observations.take(context.trials.finished.admissible)
        results = results.take(results.succeeded)
        nodes = np.vstack([results.points[bayesian.recommend(task, results).row], nodes])
    nodes = nodes[~(nodes[:, None] == measured.points).all(axis=2).any(axis=1)]
    return np.asarray(nodes[clear(nodes, settled.BASIN_RADIUS, N_LAST_RIVALS)[0][:n]])
