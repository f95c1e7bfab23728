"""The two CMA-ES operators, which restart as in Hansen's BIPOP-CMA-ES.

Wide runs have ever larger populations, and see the trend through ruggedness. Local runs stay small,
and go on where a trust region's model fails. Unlike BIPOP, the two regimes run side by side, under
the sharing rule.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import Context, NodeList, Nodes
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.runs.cma_es import (
    FREE_FITS,
    WIDE_SPREAD,
    CmaEsRuns,
    wide_distribution,
)
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.scores import WORST, Score, best_of
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import cma_es
from vmo_asktell.core.solvers.cma_es import Distribution
from vmo_asktell.core.state import Results, Task

MAX_LOCAL_SPREAD = 0.07  # of a local run away from the best result, as a share of a window
LEAST_LOCAL_SHARE = 0.1  # its spread is at least this share of that
STEP_WIDENING = 3  # of the steps that found the best result, when a local run takes over from them
JUMP_SPREAD = 0.005  # of a local run about a best result that no run has found, in the unit cube
SCALES_PER_CUBE = 10  # the width of the unit cube, in the space's usual scales
LOCAL_FREE_FITS = 20  # that local runs are allowed at first when evaluations are cheap


@attrs.frozen(eq=False)
class CmaEsSearch(SearchOperator):
    """One CMA-ES run after another. A subclass says where they start.

    Attributes:
        reached: the best score that any of its runs has had.
    """

    is_local: ClassVar[bool]
    free_fits: ClassVar[int]

    runs: CmaEsRuns = attrs.field(factory=CmaEsRuns)
    reached: Score = WORST

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, unless refinement is switched off."""
        return cls() if settings.refinement else None

    def next_distribution(self, context: Context, rng: np.random.Generator) -> Distribution:
        """The start of the next run."""
        raise NotImplementedError

    def n_wanted(self, context: Context) -> int:
        """As many candidates as the next update lacks."""
        return self.runs.n_wanted(context)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of the present run, or of a new one."""
        runs = self.runs
        if runs.distribution is None:
            runs = runs.restarted(self.next_distribution(context, rng))
        runs, group = runs.ask(context, n, rng)
        return Proposal(type(self)(runs, self.reached), [group])

    def awaits(self, record: RunRecord) -> bool:
        """Only the results of the present run are of use."""
        return self.runs.awaits(record)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Adapt the distribution, and end the run if it is no longer worth going on."""
        results, scores, baseline = feedback.results, feedback.scores, context.baseline
        outcome = self.runs.tell(context, baseline, results, scores, self.free_fits, self.is_local)
        operator = type(self)(outcome.runs, min(self.reached, outcome.best_score))
        return Update(operator, outcome.end, outcome.step_shape)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the present run, and forget having reached a false best result."""
        reached = WORST if self.reached < context.memory.best_score else self.reached
        return type(self)(self.runs.without(withdrawn), reached)

    def nodes(self) -> Nodes | None:
        """The best point of the present run."""
        distribution = self.runs.distribution
        if distribution is None or distribution.best_score == WORST:
            return None
        return NodeList(distribution.best[None], np.array([distribution.best_score]))


@attrs.frozen(eq=False)
class WideCmaEs(CmaEsSearch):
    """Each run covers a window of the space, with a larger population than the last."""

    share: ClassVar = Share(floor=0.5, reward=8, patience=5, onset=40)
    is_local: ClassVar = False
    free_fits: ClassVar = FREE_FITS

    def next_distribution(self, context: Context, rng: np.random.Generator) -> Distribution:
        """The first run lies about the best result, and later ones amid the moving nodes."""
        memory, nodes = context.memory, context.moving_nodes
        last_size = self.runs.first_size
        return wide_distribution(context, last_size, memory.best, nodes, memory.step_shape, rng)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Wide runs pay late, so their own progress is a gain, unless a start is a better guide."""
        update = CmaEsSearch.update(self, context, feedback)
        if len(context.task.region.starts) or not best_of(feedback.scores) < self.reached:
            return update
        return update._replace(gained=True)


@attrs.frozen(eq=False)
class LocalCmaEs(CmaEsSearch):
    """Each run refines one node, with the smallest population."""

    share: ClassVar = Share(floor=0.15, reward=1.5, patience=10, onset=400)
    is_local: ClassVar = True
    free_fits: ClassVar = LOCAL_FREE_FITS

    def next_distribution(self, context: Context, rng: np.random.Generator) -> Distribution:
        """A run at the best result if no local run has been there, and otherwise somewhere else."""
        task, memory = context.task, context.memory
        size = cma_es.default_population_size(len(task.levels))
        if not context.best_beats(self.reached):
            spread = MAX_LOCAL_SPREAD * LEAST_LOCAL_SHARE ** rng.random()
            nodes = context.moving_nodes
            center, widths = sampling.restart_point(context, nodes, memory.settled, rng)
            category_bias = 1 - spread / WIDE_SPREAD
            return cma_es.start(task, center, spread * widths[task.ordered], size, category_bias)
        if len(memory.step_shape):
            shape = STEP_WIDENING * memory.step_shape
        else:
            shape = JUMP_SPREAD * (SCALES_PER_CUBE * task.region.scale[task.ordered])
        distribution = cma_es.start(task, memory.best.points[0], shape, size, category_bias=1.0)
        return attrs.evolve(distribution, best_score=memory.best_score)
