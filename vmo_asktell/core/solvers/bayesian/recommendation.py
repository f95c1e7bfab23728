"""The answer of a noisy search: the result that the models are surest is good and feasible.

The best single value is mostly luck. A model of all results near it is not, and its standard
deviation says how far to trust it.
"""

import math
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.models.acquisition import log_probability_below
from vmo_asktell.core.models.warping import Rescaling
from vmo_asktell.core.records import Indices, Vector
from vmo_asktell.core.solvers.bayesian import surrogates
from vmo_asktell.core.solvers.bayesian.training import Observations, about_best
from vmo_asktell.core.state import Task

#: The most results that are modelled. This fit is rare, so it can take more than the search's.
MAX_RESULTS = 200
#: They are fewer in many dimensions, where the fit holds a number for each pair and dimension.
MAX_NUMBERS = 2_000_000
#: A result is judged by its predicted value plus so many standard deviations.
CAUTION = 0.5
#: The chance of meeting all noisy constraints with which a result counts as feasible.
CONFIDENCE = 0.975
#: The model's standard deviation is multiplied by this. It takes its hyperparameters for certain,
#: and so by itself is too small for the point that the model has chosen.
ERROR_INFLATION = 1.7


class Recommendation(NamedTuple):
    """A result by its row, with the estimates of its true objective and constraint values.

    Attributes:
        rivals, shortfalls: the rows that are as sure to be feasible, this one included, and by how
            much each is expected to be worse.
    """

    row: int
    value: float
    stderr: float
    constraints: Vector
    rivals: Indices
    shortfalls: Vector


def recommend(task: Task, results: Observations) -> Recommendation:
    """The best of some results, of which none has failed."""
    affordable = math.isqrt(MAX_NUMBERS // len(task.levels))
    results = results._replace(objectives=_without_penalties(results.objectives[:, 0])[:, None])
    training = about_best(task, results, min(MAX_RESULTS, affordable))
    models = surrogates.fit(task, training)
    objective, candidates = models.objectives[0], training.results
    log_chances, constraints = np.zeros(len(training.rows)), candidates.constraints.copy()
    for limit in models.limits:
        belief = limit.model.posterior(candidates.points)
        log_chances += log_probability_below(limit.level, belief.means, belief.deviations)
        if limit.column is not None and _is_measured(candidates.constraints[:, limit.column]):
            constraints[:, limit.column] = limit.model.warp.inverse(belief.means)
    # A result that was itself seen to violate a constraint comes after all that were not.
    is_violating = candidates.scores[:, 0] > 0
    doubts = np.maximum(math.log(CONFIDENCE) - log_chances, 0)
    # The true value is the mean of noisy results, and the warp makes that differ from the median.
    means, _ = objective.predict(candidates.points, noise=True)
    _, deviations = objective.predict(candidates.points)
    values = candidates.objectives[:, 0]
    if values.min() == values.max():  # Nothing gives the model's uncertainty a scale.
        means, deviations = values, np.zeros(len(values))
    best = int(np.lexsort((means / 2 + CAUTION * deviations / 2, doubts, is_violating))[0])
    are_rivals = (is_violating <= is_violating[best]) & (doubts <= doubts[best])
    return Recommendation(
        int(training.rows[best]),
        float(means[best]),
        ERROR_INFLATION * float(deviations[best]),
        constraints[best],
        training.rows[are_rivals],
        means[are_rivals] - means[best],
    )


def _without_penalties(values: Vector) -> Vector:
    """The values, with the gaps of orders of magnitude above their median narrowed.

    Otherwise the slightest chance of a penalty such as 1e30 would decide every predicted mean.
    """
    rescaling = Rescaling.of(values)
    lowest, median = rescaling.halves[0], rescaling.halves[len(rescaling.halves) // 2]
    narrowed = 2 * (lowest + rescaling(values) * (median - lowest))
    return np.where(values / 2 > median, np.fmin(values, narrowed), values)


def _is_measured(values: Vector) -> bool:
    """Whether a constraint's values are worth smoothing. A flag for pass or fail is exact."""
    return bool(np.isfinite(values).all() and len(np.unique(values)) > 2)
