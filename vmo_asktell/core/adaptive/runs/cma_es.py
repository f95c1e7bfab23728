"""Runs of CMA-ES with its surrogate within the search: their starts, records and ends."""

from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import Baseline, Context, Nodes
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.operator import Group, Withdrawn
from vmo_asktell.core.adaptive.runs.outcome import RunOutcome, RunRecord
from vmo_asktell.core.records import Matrix, Record
from vmo_asktell.core.scores import WORST, Scored, best_first
from vmo_asktell.core.solvers import cma_es, lq_cma_es
from vmo_asktell.core.solvers.cma_es import Distribution
from vmo_asktell.core.solvers.lq_cma_es import SurrogateState
from vmo_asktell.core.state import Batch, Operator, Results

WIDE_SPREAD = 0.2  # the standard deviation of a wide run, as a share of a window's width
ROUND_RATIO = 4  # the first wide run is round in directions whose lengths are within this ratio
POPULATION_GROWTH = 4  # from one wide run to the next
LEAST_GENERATIONS = 50  # that the budget must leave a wide run
GENERATIONS_PER_DIM = 13  # and so many more for each dimension

RESULTS_PER_FIT = 4  # within a generation, the surrogate is fit again after so many results
FREE_FITS = 120  # that are allowed at first when evaluations are cheap
EVALUATIONS_PER_FIT = 700  # that earn one more then
CHEAP_POPULATION_FACTOR = 2.5  # once those are used up, since each generation has a cost of its own

NOISE_FLOOR = 1.6  # a run ends when its values vary by no more than so many times the noise
NOISE_GENERATIONS = 5  # but not within its first so many generations


@attrs.frozen(eq=False)
class CmaEsRuns(Record):
    """An operator's CMA-ES runs, of which at most one is under way.

    Attributes:
        distribution, surrogate: those of the present run. The distribution is None between runs.
        number: the number of the present run.
        first_size: the population size with which the latest run began, or zero before the first.
        n_fits: how often any of the runs has fit its surrogate.
    """

    distribution: Distribution | None = None
    surrogate: SurrogateState = attrs.field(factory=SurrogateState)
    number: int = 0
    first_size: int = 0
    n_fits: int = 0

    def restarted(self, distribution: Distribution) -> Self:
        """The runs with a new one in place of the present one."""
        size = distribution.population_size
        return type(self)(distribution, SurrogateState(), self.number + 1, size, self.n_fits)

    def stopped(self) -> Self:
        """The runs without the present one."""
        return attrs.evolve(self, distribution=None)

    def without(self, withdrawn: Withdrawn) -> Self:
        """The runs without the withdrawn results."""
        if self.distribution is None:
            return self
        return attrs.evolve(self, distribution=without(self.distribution, withdrawn))

    def awaits(self, record: RunRecord) -> bool:
        """Whether the record is that of the present run."""
        return self.distribution is not None and record.run == self.number

    def n_wanted(self, context: Context) -> int:
        """How many results the next update lacks."""
        if self.distribution is None:
            return cma_es.default_population_size(context.state.n_dims)
        return self.distribution.n_missing

    def ask(self, context: Context, n: int, rng: np.random.Generator) -> tuple[Self, Group]:
        """The runs, and `n` candidates: the surrogate's minimum if it is new, and then samples."""
        distribution, minimum = self.distribution, self.surrogate.minimum
        assert distribution is not None
        points = cma_es.ask(context.task, distribution, n - len(minimum), rng)
        parent, record = context.row_of(distribution.best_score), RunRecord(self.number)
        if not len(minimum):
            return self, Group(Batch.of(Operator.CLOUD, points, parent), record)
        batch = Batch.of(Operator.CLOUD, np.concatenate([minimum, points]), parent)
        batch.operators[0] = Operator.MODEL
        surrogate = attrs.evolve(self.surrogate, minimum=minimum[:0])
        return attrs.evolve(self, surrogate=surrogate), Group(batch, record)

    def adapted(
        self,
        context: Context,
        results: Results,
        scores: Matrix,
        free_fits: int = FREE_FITS,
        noisy: bool = False,
    ) -> Self:
        """The runs after results of the present one, which goes on whatever they are."""
        task, old, surrogate, n_fits = context.task, self.distribution, self.surrogate, self.n_fits
        assert old is not None
        is_cheap = context.is_cheap
        n_points = lq_cma_es.archive_size(task, is_cheap, noisy) if context.settings.model else 0
        new = cma_es.tell(task, old, Scored.of(results, scores), n_points)

        is_due = new.n_new == 0 or new.n_new // RESULTS_PER_FIT > old.n_new // RESULTS_PER_FIT
        ration = free_fits + context.state.n_evals / EVALUATIONS_PER_FIT if is_cheap else np.inf
        if n_points and is_due and old.generation >= surrogate.resume_at and n_fits < ration:
            minimum_won = bool(results.operators[best_first(scores)[0]] == Operator.MODEL)
            new, surrogate = lq_cma_es.refit(task, new, surrogate, n_points, noisy, minimum_won)
            n_fits += 1
        if is_cheap and (self.n_fits >= free_fits or not n_points):
            least = int(CHEAP_POPULATION_FACTOR * cma_es.default_population_size(len(task.levels)))
            if new.population_size < least:
                new = attrs.evolve(new, population_size=least)
        return type(self)(new, surrogate, self.number, self.first_size, n_fits)

    def tell(
        self,
        context: Context,
        baseline: Baseline,
        results: Results,
        scores: Matrix,
        free_fits: int = FREE_FITS,
        is_local: bool = False,
    ) -> RunOutcome[Self]:
        """Take in results of the present run, and end the run if it is no longer worth going on.

        A run that `is_local` is so small that it will stay in the basin of its best point.
        """
        runs = self.adapted(context, results, scores, free_fits)
        old, new = self.distribution, runs.distribution
        assert old is not None
        assert new is not None
        is_in_one_basin = runs.surrogate.is_smooth or (is_local and new.improved_at > 0)
        if new.generation == old.generation or not _is_over(
            context, new, baseline, is_in_one_basin
        ):
            return RunOutcome(runs, None, new.shape, new.best_score)
        converged = cma_es.has_converged(context.task, new) and new.improved_at > 0
        end = RunEnd(new.best, new.best_score, converged) if new.best_score < WORST else None
        return RunOutcome(runs.stopped(), end, new.shape, new.best_score)


def without(distribution: Distribution, withdrawn: Withdrawn) -> Distribution:
    """The distribution without the withdrawn results."""
    is_best_wrong = bool(withdrawn.among(distribution.best[None])[0])
    return cma_es.forget(distribution, withdrawn.among(distribution.archive.points), is_best_wrong)


def _is_over(
    context: Context, distribution: Distribution, baseline: Baseline, is_in_one_basin: bool
) -> bool:
    """Whether a run is in a finished basin, lost in noise, converged, stagnant or far behind."""
    task, best_score = context.task, distribution.best_score
    may_be_cleared = context.settings.clearing and is_in_one_basin and best_score >= baseline.score
    if may_be_cleared and baseline.settled.covers(distribution.best, best_score):
        return True
    has_settled_in = distribution.generation > NOISE_GENERATIONS and best_score[0] == 0
    noise = baseline.noise
    if noise and has_settled_in and cma_es.scatter(distribution) < NOISE_FLOOR * noise:
        return True
    return (
        cma_es.has_converged(task, distribution)
        or cma_es.has_stagnated(task, distribution, noisy=False)
        or cma_es.is_hopeless(task, distribution, baseline.score)
    )


def wide_distribution(
    context: Context,
    last_size: int,
    best: Scored,
    nodes: Nodes,
    step_shape: Matrix,
    rng: np.random.Generator,
) -> Distribution:
    """The start of a run over a whole window, with a larger population than the last such run.

    The first, for which `last_size` is zero, lies about the first row of `best`. It is narrow in
    the directions in which the `step_shape` that found that point is. Later ones lie amid `nodes`.
    """
    task, state = context.task, context.state
    n_generations = LEAST_GENERATIONS + GENERATIONS_PER_DIM * state.n_dims
    affordable = (context.budget - state.n_evals) // n_generations
    size = min(POPULATION_GROWTH * last_size, affordable, cma_es.MAX_POPULATION_SIZE)
    size = max(size, cma_es.default_population_size(state.n_dims))
    middle, widths = sampling.window(task.region, rng)
    shape = WIDE_SPREAD * widths[task.ordered]
    if last_size:
        center = cma_es.recombine(nodes.points, nodes.scores) if len(nodes.points) else middle
        return cma_es.start(task, center, shape, size)
    if step_shape.ndim == 2:
        directions, lengths, _ = np.linalg.svd(step_shape / shape[:, None])
        shape = shape[:, None] * directions * np.minimum(1, ROUND_RATIO * lengths / lengths[0])
    distribution = cma_es.start(task, best.points[0], shape, size)
    return attrs.evolve(distribution, archive=distribution.archive.joined(best))
