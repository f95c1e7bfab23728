"""Niche runs: a trust region or CMA-ES that is given a start, and seeks that basin's minimum."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.adaptive.context import Baseline, Context
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.operator import Feedback, Group, Withdrawn
from vmo_asktell.core.adaptive.runs.cma_es import without
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.adaptive.runs.trust_region import TrustRegionRuns
from vmo_asktell.core.records import Record, Vector, read_only
from vmo_asktell.core.scores import WORST, Score, Scored
from vmo_asktell.core.solvers import cma_es, trust_region
from vmo_asktell.core.solvers.cma_es import Distribution
from vmo_asktell.core.state import Batch, Operator, Task
from vmo_asktell.core.trials import Request

# A run need not go on to the last digit. It has converged within both of these.
TOL_FUN = 1e-9  # as a share of the depth
TOL_X = 1e-4  # in scales
LESSER_TOL_FUN = 1e-4  # or in a lesser basin, within this share of the gap to the best

CATEGORY_BIAS = 0.9  # of a CMA-ES run towards the categories of its start
CHOSEN_SPREAD = 0.4  # a run has chosen its basin at this share of its first spread
CHOSEN_GENERATIONS = 10  # or after so many generations
CLOSING_SPREAD = 0.06  # it is closing in on the minimum at this share of its first spread
HOPELESS_RANGES = 3  # it is given up when it falls short by so many times the range of its values
RANGE_GENERATIONS = 3  # over which that range is taken
CORNERED_GENERATIONS = 4  # without a gain, and one more a dimension, until a run is stuck
CORNERED_SHRINKAGE = 4  # by which a run that is stuck at the edge of the space shrinks


def max_batch(task: Task) -> int:
    """How many points at once a run can use, where workers would otherwise have nothing to do."""
    return 2 * len(task.levels) + 2


@attrs.frozen(eq=False)
class Niche(Record):
    """What a niche run is given.

    Attributes:
        number: that of the run among its operator's.
        start, radius: where the run starts, and how far its first points lie from there.
        threshold: the worst score that is worth going on for.
        depth: that of the `Thresholds`, by which the run judges differences in value.
    """

    number: int
    start: Vector = attrs.field(converter=read_only)
    radius: float
    threshold: Score
    depth: float

    def is_resolved(self, task: Task, spread: Vector, variation: float) -> bool:
        """Whether points of this spread, whose values vary by so much, mark the minimum."""
        is_integer = task.levels[task.ordered] > 0
        is_tight = (spread < TOL_X * task.region.scale[task.ordered]) | is_integer
        return bool(variation < TOL_FUN * self.depth and is_tight.all())


@attrs.frozen(eq=False)
class NicheRun(Record):
    """The base class of niche runs. `requests` are the pending ones of the run's operator."""

    niche: Niche

    def n_wanted(self, context: Context, requests: Sequence[Request]) -> int:
        """How many candidates the run would like to make."""
        raise NotImplementedError

    def ask(
        self, context: Context, requests: Sequence[Request], n: int, rng: np.random.Generator
    ) -> tuple["NicheOutcome", list[Group]]:
        """Up to `n` candidates, or none if the run turns out to be over."""
        raise NotImplementedError

    def tell(
        self, context: Context, requests: Sequence[Request], feedback: Feedback
    ) -> "NicheOutcome":
        """Take in the run's own results."""
        raise NotImplementedError

    def position(self, task: Task) -> tuple[Vector, Score]:
        """The run's centre, and the best score that it has had."""
        raise NotImplementedError

    def without(self, task: Task, withdrawn: Withdrawn) -> "NicheOutcome":
        """Forget the withdrawn results."""
        raise NotImplementedError


class NicheOutcome(NamedTuple):
    """A niche run, whether it is over, and where it has ended if it has found anything."""

    run: NicheRun
    is_over: bool = False
    end: RunEnd | None = None


@attrs.frozen(eq=False)
class TrustRegionNicheRun(NicheRun):
    """A trust region, which takes few evaluations where the function is smooth."""

    runs: TrustRegionRuns

    @classmethod
    def start(cls, task: Task, niche: Niche) -> Self:
        """A run that has no result yet."""
        shape = shapes.along_axes(task, np.full(len(niche.start), niche.radius))
        region = trust_region.start(task, niche.start, shape)
        return cls(niche, TrustRegionRuns(region, niche.number))

    def n_wanted(self, context: Context, requests: Sequence[Request]) -> int:
        """As many candidates as the trust region can use."""
        return self.runs.n_wanted(context, requests)

    def ask(
        self, context: Context, requests: Sequence[Request], n: int, rng: np.random.Generator
    ) -> tuple[NicheOutcome, list[Group]]:
        """The trust region's candidates, or none if the run turns out to be over."""
        runs, groups, end = self.runs.ask(context, requests, self._baseline(context), n, rng)
        return NicheOutcome(type(self)(self.niche, runs), runs.region is None, end), groups

    def tell(
        self, context: Context, requests: Sequence[Request], feedback: Feedback
    ) -> NicheOutcome:
        """Move the region, and end the run once the results nearest to its centre agree."""
        task = context.task
        batch_size = min(task.batch_size or 0, max_batch(task))
        outcome = self.runs.tell(context, requests, self._baseline(context), feedback, batch_size)
        run, region = type(self)(self.niche, outcome.runs), outcome.runs.region
        if region is None:
            return NicheOutcome(run, True, outcome.end)
        if len(region.known) > len(region.free) > 0:
            nearest = region.known.take(slice(len(region.free) + 1))
            spread = np.ptp(nearest.points, axis=0)[task.ordered]
            if self.niche.is_resolved(task, spread, np.ptp(nearest.scores[:, 1])):
                return NicheOutcome(run, True, RunEnd(region.center, region.score, converged=True))
        return NicheOutcome(run)

    def position(self, task: Task) -> tuple[Vector, Score]:
        """The centre of the region, and its score."""
        assert self.runs.region is not None
        return self.runs.region.center, self.runs.region.score

    def without(self, task: Task, withdrawn: Withdrawn) -> NicheOutcome:
        """Mend the region. The run is over if it has no other results."""
        runs = self.runs.without(task, withdrawn)
        return NicheOutcome(type(self)(self.niche, runs), is_over=runs.region is None)

    def _baseline(self, context: Context) -> Baseline:
        """The run need not beat the best result, but only reach its threshold."""
        return Baseline(self.niche.threshold, context.memory.settled)


@attrs.frozen(eq=False)
class CmaEsNicheRun(NicheRun):
    """CMA-ES without a surrogate, which costs little and sees through ripples and noise."""

    distribution: Distribution
    first_spread: float

    @classmethod
    def start(cls, task: Task, niche: Niche, population_size: int) -> Self:
        """A run with a round distribution."""
        d = len(task.ordered)
        shape = np.full(d, niche.radius / math.sqrt(d or 1))
        distribution = cma_es.start(task, niche.start, shape, population_size, CATEGORY_BIAS)
        return cls(niche, distribution, float(distribution.spread.max(initial=0)))

    def n_wanted(self, context: Context, requests: Sequence[Request]) -> int:
        """As many candidates as the next update lacks."""
        return self.distribution.n_missing

    def ask(
        self, context: Context, requests: Sequence[Request], n: int, rng: np.random.Generator
    ) -> tuple[NicheOutcome, list[Group]]:
        """Samples of the distribution."""
        batch = Batch.of(Operator.CLOUD, cma_es.ask(context.task, self.distribution, n, rng))
        return NicheOutcome(self), [Group(batch, RunRecord(self.niche.number))]

    def tell(
        self, context: Context, requests: Sequence[Request], feedback: Feedback
    ) -> NicheOutcome:
        """Adapt the distribution, and end the run at the minimum or when it has no prospect."""
        task = context.task
        new = cma_es.tell(task, self.distribution, Scored.of(feedback.results, feedback.scores))
        if new.generation == self.distribution.generation:
            return NicheOutcome(attrs.evolve(self, distribution=new))
        run = attrs.evolve(self, distribution=_shrunk_if_cornered(task, new))
        stagnated = cma_es.has_stagnated(task, new, task.noisy)
        converged = (stagnated and task.noisy) or run._has_converged(context)
        if not (converged or stagnated or run._is_hopeless()):
            return NicheOutcome(run)
        end = RunEnd(new.best, new.best_score, converged) if new.best_score < WORST else None
        return NicheOutcome(run, True, end)

    def position(self, task: Task) -> tuple[Vector, Score]:
        """The mode of the distribution, and the best score."""
        return cma_es.mode(task, self.distribution), self.distribution.best_score

    def without(self, task: Task, withdrawn: Withdrawn) -> NicheOutcome:
        """Mend the distribution."""
        return NicheOutcome(attrs.evolve(self, distribution=without(self.distribution, withdrawn)))

    @property
    def _range(self) -> float:
        """How far the median values lie above the best one. Infinite while they are infeasible."""
        violation, high = max(self.distribution.medians(RANGE_GENERATIONS))
        return float(high - self.distribution.best_score[1]) if violation == 0 else np.inf

    def _has_converged(self, context: Context) -> bool:
        task, spread = context.task, self.distribution.spread
        if cma_es.has_converged(task, self.distribution):
            return True
        if not (spread < CLOSING_SPREAD * self.first_spread).any():
            return False  # its values may agree only because it is small, and on a slope
        gap = self.distribution.best_score[1] - context.memory.best_score[1]
        is_lesser = self._range < LESSER_TOL_FUN * gap
        return is_lesser or self.niche.is_resolved(task, spread, self._range)

    def _is_hopeless(self) -> bool:
        distribution = self.distribution
        is_narrow = (distribution.spread < CHOSEN_SPREAD * self.first_spread).all()
        has_chosen = distribution.generation > CHOSEN_GENERATIONS or is_narrow
        shortfall = distribution.best_score[1] - self.niche.threshold[1]
        return bool(has_chosen and HOPELESS_RANGES * self._range < shortfall)


def _shrunk_if_cornered(task: Task, distribution: Distribution) -> Distribution:
    """Draw a distribution together about a best point that has long been stuck at the edge.

    There its good points all lie one way, which it takes for a slope, so it would never shrink.
    """
    mean, n_idle = distribution.mean, distribution.generation - distribution.improved_at
    if task.noisy or n_idle <= CORNERED_GENERATIONS + len(mean):
        return distribution
    best, beyond = distribution.best[task.ordered], distribution.best.copy()
    beyond[task.ordered] += best - mean
    if (task.region.inside(beyond[None]) == beyond).all():
        return distribution
    mean = (mean + (CORNERED_SHRINKAGE - 1) * best) / CORNERED_SHRINKAGE
    return attrs.evolve(distribution, mean=mean, shape=distribution.shape / CORNERED_SHRINKAGE)
