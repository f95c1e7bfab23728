"""Local runs on a front: a trust region or CMA-ES minimises one weighted sum at a time.

Solving a few such scalarisations, and then filling in between them, follows Loshchilov and
Glasmachers' HMO-CMA-ES and the TPB of Tanabe and others. Unlike there, the two phases overlap.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Baseline, Context
from vmo_asktell.core.adaptive.fronts.front import Normalisation
from vmo_asktell.core.adaptive.fronts.mesh import front_of
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.runs import trust_region
from vmo_asktell.core.adaptive.runs.cma_es import CmaEsRuns, wide_distribution
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.adaptive.runs.trust_region import TrustRegionRuns
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.geometry import nearest_first
from vmo_asktell.core.records import Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Score, Scored, as_score, best_first, best_of
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers.cma_es import default_population_size
from vmo_asktell.core.solvers.trust_region import capacity
from vmo_asktell.core.state import Operator, Results, Task

OTHER_WEIGHT = 0.02  # of the other objectives, when one end of the front is first sought
WEIGHT_POWER = 4  # later weights are uniform draws to this power, so that many lie near an end
LEAST_WEIGHT = 1e-9
RESTART_SHARE = 0.5  # of those later sums, which are minimised from a random point
LEAST_PROGRESS = 0.05  # of a sum, as a share of the nodes' spacing. Finer gains are left to moves
VIOLATION_PROGRESS = 0.9  # a violation below this share of the last is progress too
IDLE_STEPS_PER_DIM = 2.5  # without progress, after which a trust region turns to the next sum
IDLE_GENERATIONS = 15  # without progress, after which CMA-ES does
IDLE_BATCHES = 2  # that either waits on top


@attrs.frozen(eq=False)
class Scalarisation(Record):
    """A weighted sum of the normalised objectives, and how its minimisation is going.

    Attributes:
        best: the result with the best sum at the outset, followed by its nearest neighbours.
        is_restart: whether that result's basin is to be avoided, and another one sought.
        progress_mark, n_idle: the score at the last progress, and the number of results since.
    """

    weights: Vector = attrs.field(converter=read_only)
    normalisation: Normalisation
    best: Scored
    is_restart: bool
    progress_mark: Score = WORST
    n_idle: int = 0

    @classmethod
    def draw(cls, context: Context, number: int, rng: np.random.Generator) -> Self:
        """The sum with this number: first the middle of the front, then each end, then any."""
        front, m = front_of(context), context.task.n_objectives
        if number > m:
            weights = rng.random(m) ** WEIGHT_POWER + LEAST_WEIGHT
            is_restart = rng.random() < RESTART_SHARE
        else:
            weights, is_restart = np.where(np.arange(1, m + 1) == number, 1, OTHER_WEIGHT), False
        known, weights = front.known, weights / weights.sum()
        scores = _scalarise(weights, front.normalisation, known.objectives, known.violations)
        rows = nearest_first(known.points, best_first(scores)[0])
        rows = rows[: 1 if is_restart else capacity(context.task)]
        best = Scored(known.points, scores, known.constraints, scores[:, :0]).take(rows)
        return cls(weights, front.normalisation, best, is_restart)

    @property
    def baseline(self) -> Baseline:
        """What the runs on this sum are measured against."""
        n_settled = 1 if self.is_restart else 0
        settled = SettledNodes(self.best.points[:n_settled], self.best.scores[:n_settled])
        return Baseline(as_score(self.best.scores[0]), settled)

    def scalarised(self, feedback: Feedback) -> Feedback:
        """The feedback with the weighted sums as its scores."""
        halves, violations = feedback.results.objectives / 2, feedback.scores[:, 0]
        scores = _scalarise(self.weights, self.normalisation, halves, violations)
        return feedback._replace(scores=scores)

    def after(self, context: Context, scores: Matrix, patience: float) -> Self | None:
        """The record after more results, or None if over `patience` have brought no progress."""
        (violation, value), (last_violation, last_value) = best_of(scores), self.progress_mark
        least_gain = LEAST_PROGRESS / len(front_of(context).nodes)
        is_lower = violation <= last_violation and value < last_value - least_gain
        if is_lower or violation < VIOLATION_PROGRESS * last_violation:
            return attrs.evolve(self, progress_mark=(violation, value), n_idle=0)
        n_idle = self.n_idle + len(scores)
        if n_idle > patience + IDLE_BATCHES * (context.task.batch_size or 0):
            return None
        return attrs.evolve(self, n_idle=n_idle)


def _scalarise(
    weights: Vector, normalisation: Normalisation, halves: Matrix, violations: Vector
) -> Matrix:
    """The scores whose fitness is the weighted sum, given the halved objectives."""
    sums = np.where(violations < np.inf, normalisation.apply(halves) @ weights, np.inf)
    return np.column_stack([violations, sums])


@attrs.frozen(eq=False)
class ScalarisedTrustRegion(SearchOperator):
    """Reaches a smooth front in few evaluations, and follows the constraints that bound it.

    Attributes:
        scalarisation, n_sums: the present weighted sum, if any, and how many there have been.
    """

    share: ClassVar = Share(floor=0.1, reward=2.2, patience=3)
    adopts: ClassVar = frozenset({Operator.PROBE})

    runs: TrustRegionRuns = attrs.field(factory=TrustRegionRuns)
    scalarisation: Scalarisation | None = None
    n_sums: int = 0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the search has models and the space has ordered dimensions."""
        return cls() if trust_region.applies(settings, task) else None

    def n_wanted(self, context: Context) -> int:
        """As many candidates as the present run, or a new one, can use."""
        return self.runs.n_wanted(context, self.pending_requests(context))

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of a run on the present sum. When it has none, that sum is done."""
        runs, scalarisation, n_sums = self.runs, self.scalarisation, self.n_sums
        if scalarisation is None:
            scalarisation, n_sums = Scalarisation.draw(context, n_sums, rng), n_sums + 1
            if not scalarisation.is_restart:
                runs = runs.restarted(
                    trust_region.region_at_best(context.task, scalarisation.best, np.empty(0))
                )
        baseline = scalarisation.baseline
        if runs.region is None:
            runs = runs.restarted(
                trust_region.region_elsewhere(context, scalarisation.best, baseline.settled, rng)
            )
        runs, groups, _ = runs.ask(context, self.pending_requests(context), baseline, n, rng)
        return Proposal(type(self)(runs, scalarisation if groups else None, n_sums), groups)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Move the region by the weighted sums. The sum is done when the run ends or idles."""
        if self.scalarisation is None:
            return Update(self)
        feedback, baseline = self.scalarisation.scalarised(feedback), self.scalarisation.baseline
        requests, batch_size = self.pending_requests(context), context.task.batch_size
        outcome = self.runs.tell(context, requests, baseline, feedback, batch_size)
        patience = IDLE_STEPS_PER_DIM * (context.state.n_dims + 2)
        scalarisation = self.scalarisation.after(context, feedback.scores, patience)
        if scalarisation is None or outcome.end is not None:
            return Update(type(self)(outcome.runs.stopped(), None, self.n_sums))
        return Update(type(self)(outcome.runs, scalarisation, self.n_sums))

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the present run, or give up a sum that was set up with a wrong result."""
        if self.scalarisation and withdrawn.among(self.scalarisation.best.points).any():
            return type(self)(self.runs.stopped(), None, self.n_sums)
        return attrs.evolve(self, runs=self.runs.without(context.task, withdrawn))


@attrs.frozen(eq=False)
class ScalarisedCmaEs(SearchOperator):
    """Sees through the ruggedness that holds the nodes back, with wide runs.

    Attributes:
        scalarisation, n_sums: the present weighted sum, if any, and how many there have been.
    """

    share: ClassVar = Share(floor=0.25, reward=1, patience=0.5, onset=100)

    runs: CmaEsRuns = attrs.field(factory=CmaEsRuns)
    scalarisation: Scalarisation | None = None
    n_sums: int = 0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, unless refinement is switched off."""
        return cls() if settings.refinement else None

    def n_wanted(self, context: Context) -> int:
        """As many candidates as the next update lacks."""
        if self.scalarisation is None:
            return default_population_size(context.state.n_dims)
        return self.runs.n_wanted(context)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of a run on the present sum, or on a new one."""
        runs, scalarisation, n_sums = self.runs, self.scalarisation, self.n_sums
        last_size = runs.first_size
        if scalarisation is None:
            scalarisation, n_sums = Scalarisation.draw(context, n_sums, rng), n_sums + 1
            # The population grows only once, since there are many sums to serve.
            last_size = min(last_size, default_population_size(context.state.n_dims))
            runs = runs.stopped()
        if runs.distribution is None:
            best = scalarisation.best
            distribution = wide_distribution(context, last_size, best, best, np.empty(0), rng)
            runs = runs.restarted(distribution)
        runs, group = runs.ask(context, n, rng)
        return Proposal(type(self)(runs, scalarisation, n_sums), [group])

    def awaits(self, record: RunRecord) -> bool:
        """Only the results of the latest run count."""
        return self.runs.awaits(record)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Adapt the distribution to the weighted sums. The sum is done when it ends or idles."""
        if self.scalarisation is None:
            return Update(self)
        feedback, baseline = self.scalarisation.scalarised(feedback), self.scalarisation.baseline
        outcome = self.runs.tell(context, baseline, feedback.results, feedback.scores)
        patience = IDLE_GENERATIONS * self.runs.first_size
        scalarisation = self.scalarisation.after(context, feedback.scores, patience)
        if outcome.end is not None:
            scalarisation = None
        return Update(type(self)(outcome.runs, scalarisation, self.n_sums))

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the present run, or give up a sum that was set up with a wrong result."""
        if self.scalarisation and withdrawn.among(self.scalarisation.best.points).any():
            return type(self)(self.runs.stopped(), None, self.n_sums)
        return attrs.evolve(self, runs=self.runs.without(withdrawn))
