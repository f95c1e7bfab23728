"""Revisits: a lesser minimum that stands alone may be one ripple in the side of a deeper basin."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.minima import LocalMinima
from vmo_asktell.core.adaptive.niches.exploration import Exploration
from vmo_asktell.core.adaptive.niches.niching import NichingOperator, log_uniform
from vmo_asktell.core.adaptive.niches.runs import CmaEsNicheRun, Niche, NicheOutcome, NicheRun
from vmo_asktell.core.adaptive.niches.thresholds import Thresholds
from vmo_asktell.core.adaptive.operator import Share
from vmo_asktell.core.geometry import embedded, squared_distances
from vmo_asktell.core.records import Indices, Matrix, read_only
from vmo_asktell.core.scores import Score, best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import cma_es
from vmo_asktell.core.state import MeshState, Results, Task

ISOLATION_RANGE = (0.1, 0.6)  # that a minimum needs for a visit, as a share of the largest
MAX_CHOICES = 50  # minima that are considered for a visit
RANK_BIAS = 2.0  # how many more visits a minimum gets than one whose rank is e times as high
RADIUS_RANGE = (0.08, 0.3)  # of a first visit, as a share of the minimum's isolation
MAX_RADIUS = 0.5  # of any visit, as such a share
FIRST_POPULATION = 3  # of a first visit, in default populations
GROWTH = 1.6  # of the radius and the population, with each visit that ends at a minimum
MAX_CLEARED = 3  # a minimum lies on a slope if so many more visits were cleared than have ended
LEAST_GENERATIONS = 200  # that the budget must leave a visit
GENERATIONS_PER_DIM = 30  # and so many more for each dimension

# What has become of a visit.
_RUNNING = 0
_ENDED = 1  # at a minimum
_CLEARED = 2  # on its way to a better one


@attrs.frozen(eq=False)
class Revisits(NichingOperator):
    """Runs CMA-ES from the isolated lesser minima in turn, and from the better ones more often.

    Attributes:
        starts, fates: where each of its runs began, and what has become of it.
        n_dismissed: how many minima there were when none was last worth a visit.
    """

    share: ClassVar = Share(floor=4, reward=4, patience=1000, onset=1000)

    starts: Matrix = attrs.field(converter=read_only, kw_only=True)
    fates: Indices = attrs.field(converter=read_only, default=np.empty(0, np.intp))
    n_dismissed: int = 0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if every optimum is wanted."""
        return cls(starts=np.empty((0, len(task.levels)))) if task.all_optima else None

    def thresholds(self, context: Context) -> Thresholds:
        """The thresholds of `Exploration`, whose samples show what a typical value is."""
        operators = context.memory.operators
        return next(each for each in operators if isinstance(each, Exploration)).thresholds(context)

    def n_wanted_to_start(self, context: Context) -> int:
        """The population of a first visit, unless no minimum is worth one."""
        if len(context.memory.minima.points) <= self.n_dismissed:
            return 0
        return _population_size(context.state, 0)

    def start_run(self, context: Context, rng: np.random.Generator) -> tuple[Self, NicheRun | None]:
        """A visit that is larger where others have ended, and narrower where they were cleared."""
        task, minima, thresholds = context.task, context.memory.minima, self.thresholds(context)
        dismissed = attrs.evolve(self, n_dismissed=len(minima.points)), None
        rows = _isolated(minima, thresholds.equal, log_uniform(ISOLATION_RANGE, rng))
        if not len(rows):
            return dismissed
        points, isolation = minima.points[rows], minima.isolation[rows]
        apart = squared_distances(embedded(task, self.starts), embedded(task, points))
        visits = apart < (isolation / 2) ** 2
        n_running, n_ended, n_cleared = (
            visits[self.fates == fate].sum(axis=0) for fate in (_RUNNING, _ENDED, _CLEARED)
        )
        choices = np.flatnonzero((n_running == 0) & (n_cleared - n_ended < MAX_CLEARED))
        if not len(choices):
            return dismissed
        handicaps = RANK_BIAS * np.log1p(np.arange(len(choices)))
        row = choices[((n_ended + n_cleared)[choices] + handicaps).argmin()]
        share = log_uniform(RADIUS_RANGE, rng) * GROWTH ** (n_ended - n_cleared)[row]
        radius = float(min(MAX_RADIUS, share) * isolation[row])
        niche = Niche(self.n_started, points[row], radius, thresholds.good, thresholds.depth)
        run = CmaEsNicheRun.start(task, niche, _population_size(context.state, n_ended[row]))
        starts, fates = np.vstack([self.starts, points[row]]), np.append(self.fates, _RUNNING)
        return attrs.evolve(self, starts=starts, fates=fates), run

    def after_run(self, outcome: NicheOutcome, is_new_optimum: bool) -> Self:
        """The operator with the fate of the visit on record."""
        fates = self.fates.copy()
        fates[outcome.run.niche.number] = _CLEARED if outcome.end is None else _ENDED
        return attrs.evolve(self, fates=fates, n_dismissed=0)


def _isolated(minima: LocalMinima, threshold: Score, share: float) -> Indices:
    """The minima behind the threshold that have this share of the largest isolation, best first."""
    isolation = np.where(minima.isolation < np.inf, minima.isolation, 0)
    is_isolated = isolation > share * isolation.max(initial=0)
    rows = np.flatnonzero(~minima.as_good_as(threshold) & is_isolated)
    return rows[best_first(minima.scores[rows])][:MAX_CHOICES]


def _population_size(state: MeshState, n_ended: int) -> int:
    """The population of a visit to a minimum at which so many visits have ended."""
    least = cma_es.default_population_size(state.n_dims)
    n_generations = LEAST_GENERATIONS + GENERATIONS_PER_DIM * state.n_dims
    affordable = (state.n_calls - state.n_evals) // n_generations
    wanted = FIRST_POPULATION * least * GROWTH**n_ended
    return max(least, int(min(wanted, affordable, cma_es.MAX_POPULATION_SIZE)))
