"""Under noise: a cloud that averages it away, and repeats that measure the best nodes.

The other operators explore by single values. From time to time their best node and the cloud's
centre are measured, and the cloud moves if it is behind. The end of the budget is the cloud's.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core import traits
from vmo_asktell.core.adaptive import measuring, sampling, settled
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.measuring import Measured
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Group,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.runs.cma_es import WIDE_SPREAD, CmaEsRuns
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import cma_es
from vmo_asktell.core.solvers.cma_es import Distribution
from vmo_asktell.core.state import Batch, MeshState, Operator, Results, Task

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
class RepeatRecord(Record):
    """The record of some repeats: the row of the measured node that each one repeats."""

    nodes: Indices = attrs.field(converter=read_only)


@attrs.frozen(eq=False)
class Averaging(SearchOperator):
    """It pursues the best measured node.

    Attributes:
        mean: the average of the cloud's recent centres, which noise jolts (Polyak's averaging).
        stage: 0 while all operators search, 1 while only the cloud does, 2 for the last repeats.
        review_at: the number of evaluations at which nodes are next put up for measuring.
        centre: the row of `measured` that holds the cloud's centre, until the review is over.
        finalist: the row that the search has decided to return.
    """

    share: ClassVar = Share(floor=0.15, reward=0.15, patience=30, onset=10)

    measured: Measured
    runs: CmaEsRuns = attrs.field(factory=CmaEsRuns)
    mean: Vector = attrs.field(converter=read_only, default=np.empty(0))
    stage: int = 0
    review_at: float = FIRST_REVIEW
    centre: int | None = None
    finalist: int | None = None

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the values are noisy."""
        return cls(Measured.none(len(task.levels))) if task.noisy else None

    def needs_whole_budget(self, context: Context) -> bool:
        """Once exploring is over."""
        return _stage(context) > 0

    def n_wanted(self, context: Context) -> int:
        """The cloud's, but never reaching into the end of the budget."""
        state = context.state
        free = state.n_calls - state.n_evals - reserve(state)
        return max(2, min(self.runs.n_wanted(context), free) if free > 0 else reserve(state) // 6)

    def begin(self, context: Context, rng: np.random.Generator) -> Distribution:
        """About the best node, then anywhere; as large as leaves it enough generations."""
        task, d = context.task, context.state.n_dims
        least = cma_es.default_population_size(d)
        size = min(4 * least, max(least, context.state.n_calls // (GENERATIONS * (d + 2))))
        widths = sampling.window(task.region, rng)[1]
        center = context.memory.best.points[0]
        if self.runs.first_size:
            nodes = context.moving_nodes
            center, _ = sampling.restart_point(context, nodes, context.memory.settled, rng)
        return cma_es.start(task, center, WIDE_SPREAD * widths[task.ordered], size, 0)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Repeats of the nodes that are up for measuring, or else points of the cloud."""
        part = self._reviewed(context)
        measured, enough = part.measured, measuring.enough(context.state.n_evals)
        rows, closing = np.flatnonzero(measured.counts < enough), part.stage == 2
        rows = rows[rows >= len(measured.points) - N_LAST_RIVALS - 1]
        if part.finalist is not None:
            rows = np.array([part.finalist])
        elif closing and not len(rows):
            rows = np.union1d(best_first(measured.scores)[:2], len(measured.points) - 1)
        rows = np.resize(rows, n if closing else min(n, enough * len(rows)))
        marks = traits.repeat_traits(len(rows), is_final=part.finalist is not None)
        batch = Batch.of(Operator.REPEAT, measured.points[rows], traits=marks)
        repeats = Group(batch, RepeatRecord(rows))
        if len(rows) == n:
            return Proposal(part, [repeats])
        runs = part.runs
        if runs.distribution is None:
            runs = runs.restarted(part.begin(context, rng))
        runs, samples = runs.ask(context, n - len(rows), rng)
        return Proposal(attrs.evolve(part, runs=runs), [samples, repeats])

    def awaits(self, record: RepeatRecord | RunRecord) -> bool:
        """It wants all repeats, and the results of the present run."""
        return isinstance(record, RepeatRecord) or self.runs.awaits(record)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Adapt the cloud, fold in repeats, and move the cloud if they show it to be behind."""
        part, results, scores = self, feedback.results, feedback.scores
        again = results.operators == Operator.REPEAT.value
        if not again.all():
            runs = self.runs.adapted(context, results.take(~again), scores[~again], noisy=True)
            part, old, new = (
                attrs.evolve(self, runs=runs),
                self.runs.distribution,
                runs.distribution,
            )
            if old is not None and new is not None and new.generation > old.generation:
                part = part._moved_on(context, new)
        if again.any():
            measured = part.measured
            for record, asked, at in feedback.replies(RepeatRecord):
                measured = measured.with_repeats(record.nodes[asked], scores[at])
            part = attrs.evolve(part, measured=measured)._judged(context)
        return Update(part)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the run, and discard the means of the nodes at which a result was wrong."""
        measured = self.measured.reset(withdrawn.among(self.measured.points))
        return attrs.evolve(self, measured=measured, runs=self.runs.without(withdrawn))

    def noise(self) -> float:
        """That of the better nodes."""
        return self.measured.scatter()

    def nodes(self) -> Measured:
        """The measured nodes."""
        return self.measured

    def _moved_on(self, context: Context, cloud: Distribution) -> Self:
        """Steps must be long enough for their effect to show through the noise."""
        if cma_es.has_converged(context.task, cloud):
            return attrs.evolve(self._with_centre(context), runs=self.runs.stopped())
        scatter = cma_es.scatter(cloud)
        wanted = SIGNAL * self.noise() / scatter if 0 < scatter < np.inf else 1
        room = WIDE_SPREAD / cloud.spread.max(initial=1e-100)
        shape = cloud.shape * max(1, min(math.sqrt(wanted), 2, room))
        rate = max(
            2 / (cloud.generation + 1),
            min(1, cloud.population_size / (MEMORY * context.state.n_calls)),
        )
        mean = cloud.mean if rate == 1 else self.mean + rate * (cloud.mean - self.mean)
        runs = attrs.evolve(self.runs, distribution=attrs.evolve(cloud, shape=shape))
        return attrs.evolve(self, runs=runs, mean=mean)

    def _reviewed(self, context: Context) -> Self:
        """With new nodes up for measuring when that is due, and at last with a finalist."""
        part, state, stage = self, context.state, _stage(context)
        if stage != self.stage or state.n_evals >= self.review_at:
            n_rivals = (
                1
                if stage == 0 or self.runs.distribution is None
                else N_LAST_RIVALS * (self.stage == 0)
            )
            measured = self.measured
            for node in _rivals(state, measured)[:n_rivals]:
                measured = measured.with_node(node)
            review_at = math.inf if stage == 2 else REVIEW_GROWTH * state.n_evals
            part = attrs.evolve(
                self, measured=measured, stage=stage, review_at=review_at, finalist=None
            )._with_centre(context)
        undecided = stage == 2 and part.finalist is None and part.measured.counts.any()
        if undecided and state.n_calls - state.n_evals <= reserve(state) // 2:
            # The newest of those that cannot be told apart rests on the most data.
            return attrs.evolve(part, finalist=int(np.flatnonzero(part.measured.contenders())[-1]))
        return part

    def _with_centre(self, context: Context) -> Self:
        """With the cloud's centre up for measuring, and in the end its average too."""
        if self.runs.distribution is None:
            return self
        task, node = context.task, cma_es.mode(context.task, self.runs.distribution)
        measured = self.measured.with_node(task.snap(node))
        if self.stage == 2 and self.runs.distribution.generation:
            node[task.ordered] = self.mean
            measured = measured.with_node(task.snap(node))
        return attrs.evolve(self, measured=measured, centre=len(measured.points) - 1)

    def _judged(self, context: Context) -> Self:
        """Once a review is over, a cloud that is behind goes to the best node."""
        measured, task, cloud = self.measured, context.task, self.runs.distribution
        pending = (measured.counts[-2:] < measuring.enough(context.state.n_evals)).any()
        if self.centre is None or cloud is None or pending:
            return self
        node = measured.points[best_first(measured.scores)[0]]
        is_near = (np.abs(node[task.ordered] - cloud.mean) < 3 * cloud.spread).all()
        if measured.contenders()[self.centre] and is_near:
            return attrs.evolve(self, centre=None)
        shape = JUMP_SPREAD * task.region.scale[task.ordered]
        cloud = cma_es.start(task, node, shape, self.runs.first_size, 1.0)
        return attrs.evolve(self, runs=self.runs.restarted(cloud), centre=None)


def _stage(context: Context) -> int:
    state = context.state
    if state.n_calls - state.n_evals <= reserve(state):
        return 2
    return int(state.n_evals >= context.budget)


def _rivals(state: MeshState, measured: Measured) -> Matrix:
    """The best nodes that lie apart, and have not been measured."""
    nodes = np.concatenate([state.memory.best.points[:1], state.nodes[state.fitness.argsort()]])
    nodes = nodes[~(nodes[:, None] == measured.points).all(axis=2).any(axis=1)]
    return np.asarray(nodes[clear(nodes, settled.BASIN_RADIUS, N_LAST_RIVALS)[0]])
