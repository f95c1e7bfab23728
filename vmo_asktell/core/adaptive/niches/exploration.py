"""Exploration: sample the space, and start a niche run wherever a new basin is suspected."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.niches.niching import NichingOperator, log_uniform
from vmo_asktell.core.adaptive.niches.runs import (
    CmaEsNicheRun,
    Niche,
    NicheOutcome,
    NicheRun,
    TrustRegionNicheRun,
)
from vmo_asktell.core.adaptive.niches.seeds import Seeds
from vmo_asktell.core.adaptive.niches.thresholds import Thresholds
from vmo_asktell.core.adaptive.operator import Feedback, Proposal, Share, Update
from vmo_asktell.core.adaptive.runs import trust_region
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers.cma_es import default_population_size
from vmo_asktell.core.state import Results, Task

N_ALWAYS_WANTED = 8  # the first so many basins are wanted however poor they are
RADIUS_RANGE = (0.1, 0.5)  # of a run's first points, as a share of the way to a better point
LEAST_POPULATION = 1.5  # of a run after a new optimum, in default populations
MAX_POPULATION = 5  # in default populations
RUNS_PER_POPULATION = 40  # that find no new optimum, after which the population grows by one such


@attrs.frozen(eq=False)
class Exploration(NichingOperator):
    """Starts niche runs from the seeds that ever larger samples of the space suggest.

    Attributes:
        n_fruitless: the number of its runs since the last new optimum.
    """

    share: ClassVar = Share(floor=4, reward=16, patience=1000, onset=10)

    seeds: Seeds = attrs.field(kw_only=True)
    n_fruitless: int = 0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if every optimum is wanted."""
        return cls(seeds=Seeds.first(len(task.levels))) if task.all_optima else None

    def thresholds(self, context: Context) -> Thresholds:
        """The thresholds by the typical value of the last sample."""
        return self.seeds.thresholds(context)

    def n_wanted_to_start(self, context: Context) -> int:
        """The first candidates of a run if a seed is ready, and otherwise those that find seeds."""
        if not self.seeds.has_seed:
            return self.seeds.n_wanted()
        return 1 if _uses_trust_regions(context) else self._population_size(context)

    def start_run(self, context: Context, rng: np.random.Generator) -> tuple[Self, NicheRun | None]:
        """A run from the most promising seed."""
        if not self.seeds.has_seed:
            return self, None
        (seeds, start, way), thresholds = self.seeds.take_seed(context), self.thresholds(context)
        threshold = thresholds.good
        if context.memory.minima.converged.sum() < N_ALWAYS_WANTED:
            threshold = thresholds.best_score[0], np.inf
        radius = way * log_uniform(RADIUS_RANGE, rng)
        niche = Niche(self.n_started, start, radius, threshold, thresholds.depth)
        operator = attrs.evolve(self, seeds=seeds)
        if _uses_trust_regions(context):
            return operator, TrustRegionNicheRun.start(context.task, niche)
        return operator, CmaEsNicheRun.start(context.task, niche, self._population_size(context))

    def after_run(self, outcome: NicheOutcome, is_new_optimum: bool) -> Self:
        """The operator with its count of fruitless runs brought up to date."""
        n_fruitless = 0 if is_new_optimum else self.n_fruitless + 1
        seeds = self.seeds.after_run(is_new_optimum)
        return attrs.evolve(self, seeds=seeds, n_fruitless=n_fruitless)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of its runs, and for what is left of `n`, those that find seeds."""
        operator, groups, end = NichingOperator.propose(self, context, n, rng)
        assert isinstance(operator, Exploration)
        n_left = n - sum(len(group.batch.points) for group in groups)
        if not n_left or operator.seeds.has_seed:
            return Proposal(operator, groups, end)
        seeds, others = operator.seeds.ask(context, n_left, rng)
        return Proposal(attrs.evolve(operator, seeds=seeds), [*groups, *others], end)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Pass the results of samples and tests to the seeds, and the others to the runs."""
        operator = attrs.evolve(self, seeds=self.seeds.tell(context, feedback))
        return NichingOperator.update(operator, context, feedback)

    def _population_size(self, context: Context) -> int:
        """Small populations are quick, but the basins that they miss may need larger ones."""
        factor = min(LEAST_POPULATION + self.n_fruitless / RUNS_PER_POPULATION, MAX_POPULATION)
        return round(factor * default_population_size(context.state.n_dims))


def _uses_trust_regions(context: Context) -> bool:
    """Whether runs are trust regions, which need exact values and cost more time than CMA-ES."""
    if context.is_cheap or context.task.noisy:
        return False
    return trust_region.applies(context.settings, context.task)
