"""The trust-region operator: one run after another, each to the minimum of a basin."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.earlier import EarlierResults, are_earlier
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Group,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.runs import trust_region
from vmo_asktell.core.adaptive.runs.trust_region import TrustRegionRuns
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.scores import WORST, Score, Scored
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers.trust_region import TrustRegion
from vmo_asktell.core.state import TOLD, Batch, Operator, Results, Task

OVERTAKEN = 1  # the lag, in variations of its values, at which a run gives way to a new best result


@attrs.frozen(eq=False)
class TrustRegionSearch(SearchOperator):
    """Starts a run at the best result if no run has been there, and otherwise somewhere else.

    Attributes:
        reached: the best score that any of its runs has had or started from.
        began_at_best: whether the present run began at the best result.
        earlier: what the first run may build on, in a search that began with the user's results.
    """

    share: ClassVar = Share(floor=0.1, reward=6, patience=2)
    adopts: ClassVar = frozenset({Operator.PROBE, *TOLD})

    runs: TrustRegionRuns = attrs.field(factory=TrustRegionRuns)
    reached: Score = WORST
    began_at_best: bool = False
    earlier: EarlierResults | None = None

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the search has models and the space has ordered dimensions."""
        if not trust_region.applies(settings, task):
            return None
        return cls(earlier=EarlierResults.none(task) if are_earlier(first_results) else None)

    def n_wanted(self, context: Context) -> int:
        """As many candidates as the present run, or a new one, can use."""
        return self.runs.n_wanted(context, self.pending_requests(context))

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of the present run or a new one, or none if the run has ended."""
        region = None
        if self.earlier is not None:
            points = self.earlier.exploring_points(context, rng)
            if len(points):  # they are for the moving nodes to adopt
                earlier = attrs.evolve(self.earlier, has_explored=True)
                group = Group(Batch.of(Operator.RANDOM, points[:n]), is_routed=False)
                return Proposal(attrs.evolve(self, earlier=earlier), [group])
            region = self.earlier.first_region(context)
        operator = self
        is_displaced = context.best_beats(self.reached) and not self.began_at_best
        if self.runs.region is None or is_displaced:
            operator = self._restarted(context, region, rng)
        max_lag = OVERTAKEN if context.best_beats(operator.reached) else trust_region.FAR_BEHIND
        runs, groups, end = operator.runs.ask(
            context, self.pending_requests(context), context.baseline, n, rng, max_lag
        )
        return Proposal(attrs.evolve(operator, runs=runs), groups, end)

    def observe(self, context: Context, results: Results, scores: Matrix) -> Self:
        """Gather the results that come before the first run, and then the model's near a run."""
        if self.earlier is not None:
            earlier = self.earlier.with_results(context.task, results, scores)
            return attrs.evolve(self, earlier=earlier)
        is_models = results.operators == Operator.MODEL.value
        if not is_models.any():
            return self
        runs = self.runs.with_neighbors(context.task, Scored.of(results, scores).take(is_models))
        reached = self.reached if runs.region is None else min(self.reached, runs.region.score)
        return attrs.evolve(self, runs=runs, reached=reached)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Move the region. While it is infeasible, each move of its centre counts as a gain."""
        requests, batch_size = self.pending_requests(context), context.task.batch_size
        outcome = self.runs.tell(context, requests, context.baseline, feedback, batch_size)
        before, after, gained = self.runs.region, outcome.runs.region, False
        if before is not None and after is not None and after.score[0] > 0:
            gained = bool((after.center != before.center).any())
        reached = min(self.reached, outcome.best_score)
        operator = attrs.evolve(self, runs=outcome.runs, reached=reached)
        return Update(operator, outcome.end, outcome.step_shape, gained)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the present run. After a false best result, a run is due at the true one."""
        runs = self.runs.without(context.task, withdrawn)
        if self.reached >= context.memory.best_score:
            return attrs.evolve(self, runs=runs, earlier=None)
        return type(self)(runs, reached=WORST if runs.region is None else runs.region.score)

    def nodes(self) -> Scored | None:
        """The centre of the present run."""
        return None if self.runs.region is None else self.runs.region.known.take(slice(1))

    def _restarted(
        self, context: Context, region: TrustRegion | None, rng: np.random.Generator
    ) -> Self:
        """The operator with a new run, which has this region if one is given."""
        memory, is_best_new = context.memory, context.best_beats(self.reached)
        if region is None and is_best_new:
            region = trust_region.region_at_best(
                context.task, _about_best(context), memory.step_shape
            )
        elif region is None:
            nodes = context.moving_nodes
            region = trust_region.region_elsewhere(context, nodes, memory.settled, rng)
        reached = min(self.reached, memory.best_score)
        return type(self)(self.runs.restarted(region), reached, is_best_new)


def _about_best(context: Context) -> Scored:
    """The best result, followed by others near it that a new run can start with.

    A local run leaves those in the memory, and so does any search with residuals, which the table
    of trials does not hold.
    """
    task, memory, finished = context.task, context.memory, context.trials.finished
    if len(memory.step_shape) or task.n_residuals:
        return memory.best
    is_alike = (finished.points == memory.best.points[0])[:, task.unordered].all(axis=1)
    usable = finished.take(is_alike & finished.admissible & (finished.fitness < np.inf))
    return trust_region.best_with_neighbors(task, usable, memory.violation_units)
