"""The Bayesian operator: Gaussian processes of the results so far choose among the mesh's moves."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.operator import Proposal, SearchOperator, Share, Withdrawn
from vmo_asktell.core.adaptive.replicates import SCATTER_PER_DEVIATION
from vmo_asktell.core.models.gaussian_process import GaussianProcess
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import bayesian
from vmo_asktell.core.state import Batch, Operator, Results, Task

MAX_AT_ONCE = 64  # points from one fit of the models

# Its terms depend on how much the other operators can do for the task. It can use every place in
# a batch, which they cannot, so its weight grows with the size of the batch.
USUAL = Share(floor=0.3, reward=2, patience=4, fade=150, batch_power=1.25, most_places=MAX_AT_ONCE)
#: From a start, or given residuals, a trust region needs fewer evaluations for as long as it gains.
LOCAL_TASK = USUAL._replace(floor=0.15, reward=0.5, patience=2, onset=20, batch_power=0.5)
#: No local model can lead from one category to the next.
CATEGORIES = USUAL._replace(floor=0.6, reward=4, fade=600, batch_power=1.5)
#: Under noise a new best value is mostly luck, so it earns no credit.
NOISY = USUAL._replace(floor=30, reward=0, fade=300, batch_power=1)
#: The fade where the end of the budget goes to averaging, which takes over from the model.
NOISY_FADE_WITH_AVERAGING = 70
FRONT = USUAL._replace(floor=0.1, reward=4, patience=0.5, batch_power=1)
#: The fade there is this divided by the number of objectives, each of which costs a model.
FRONT_FADE = 800

EVALUATIONS_PER_POINT = 25  # after each so many evaluations, a fit serves one more point
EVALUATIONS_PER_SHARED_SEARCH = 60  # and after so many, so does each refinement of the candidates
REFIT_GROWTH = 1.3  # of the evaluations, after which the hyperparameters are fitted from scratch
LEAST_BATCH_WITH_GREEDY = 4  # from this size on, one point goes to the best prediction


@attrs.frozen(eq=False)
class BayesianSearch(SearchOperator):
    """Proposes the points of which a model of the whole space expects the most.

    It reads the results from the table of trials, so it keeps only what makes the next fit quick.

    Attributes:
        outputs, hyperparameters: the name of each output that was last modelled, and a row with
            the logarithms of its hyperparameters.
        n_evals_at_fit: how many results there were when those were last fitted from scratch.
        scatter: the noise that the model of the objective has found, as `noise` returns it.
    """

    share: ClassVar = USUAL

    outputs: tuple[str, ...] = ()
    hyperparameters: Matrix = attrs.field(converter=read_only, default=np.empty((0, 0)))
    n_evals_at_fit: int = 0
    scatter: float = 0.0

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the search has models and not too many dimensions for them."""
        return cls() if bayesian.applies(settings, task) else None

    def share_in(self, context: Context) -> Share:
        """Its terms for this kind of task."""
        task = context.task
        if task.n_objectives > 1:
            return FRONT._replace(fade=FRONT_FADE / task.n_objectives)
        if task.noisy:
            shortening = (NOISY_FADE_WITH_AVERAGING / NOISY.fade) ** context.averaging
            return NOISY._replace(fade=NOISY.fade * shortening)
        if task.unordered.any():
            return CATEGORIES
        if task.n_residuals or (len(task.region.starts) and not task.n_constraints):
            return LOCAL_TASK
        return USUAL

    def n_wanted(self, context: Context) -> int:
        """One at first, and more to each fit as single results come to count for less.

        When evaluations are cheap, it takes part only where no other operator can do its job. It
        also rests while far more points are out than its models can take into account.
        """
        task, n_pending = context.task, len(context.trials.pending_ids)
        if context.is_cheap and not (task.unordered.any() or task.n_objectives > 1 or task.noisy):
            return 0
        if n_pending > MAX_AT_ONCE + (task.batch_size or 0):
            return 0
        n = 1 + context.state.n_evals // EVALUATIONS_PER_POINT + n_pending // 2
        return min(n, MAX_AT_ONCE)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Fit the models, and choose up to `n` points."""
        task, state = context.task, context.state
        is_refit_due = state.n_evals >= REFIT_GROWTH * self.n_evals_at_fit
        earlier = {} if is_refit_due else dict(zip(self.outputs, self.hyperparameters, strict=True))
        training = bayesian.training_set(task, context.observations, rng)
        surrogates = bayesian.fit(task, training, earlier)

        n, pending = min(n, MAX_AT_ONCE), context.trials.pending_points
        is_last = state.n_evals + len(pending) + n >= state.n_calls
        points = bayesian.propose(
            task,
            surrogates,
            pending,
            n,
            rng,
            is_first_greedy=task.n_objectives == 1 and (is_last or n >= LEAST_BATCH_WITH_GREEDY),
            n_per_search=1 + state.n_evals // EVALUATIONS_PER_SHARED_SEARCH,
        )
        operator = type(self)(
            tuple(surrogates.hyperparameters),
            np.array(list(surrogates.hyperparameters.values())),
            state.n_evals if is_refit_due else self.n_evals_at_fit,
            _scatter(surrogates.objectives[0], points[0]) if task.noisy else 0.0,
        )
        parent = context.row_of(context.memory.best_score)
        return Proposal.of(operator, Batch.of(Operator.MODEL, points, parent))

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Have the next fit start from scratch, as the wrong results have shaped the last one."""
        return attrs.evolve(self, n_evals_at_fit=0)

    def noise(self) -> float:
        """The noise that the model of the objective found when it was last fitted."""
        return self.scatter


def _scatter(model: GaussianProcess, point: Vector) -> float:
    """The model's noise at a point, in the units of `SearchOperator.noise`."""
    deviation = model.parameters.noise_variance**0.5
    mean = model.posterior(point[None]).means[0]
    low, high = model.warp.inverse(np.array([mean - deviation, mean + deviation])) / 2
    return SCATTER_PER_DEVIATION * float(high - low)
