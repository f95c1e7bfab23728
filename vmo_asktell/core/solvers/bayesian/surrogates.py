"""A Gaussian process for each output that matters: objectives, constraints, and failure."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.models import gaussian_process
from vmo_asktell.core.models.gaussian_process import GaussianProcess
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers.bayesian.training import Observations, TrainingSet
from vmo_asktell.core.state import Task

#: The most dimensions that are modelled. The cost of a fit grows with their number.
MAX_DIMS = 100
#: The most constraints that are modelled. Past that, the least violated share one model.
MAX_CONSTRAINT_MODELS = 8
#: A failure teaches nothing about the objective, which therefore goes on promising much there.
#: So the chance of success counts with this power.
FAILURE_POWER = 3.0
#: The steps that hyperparameters take when they start from those of an earlier fit.
N_WARM_STEPS = 1
#: The share of the results, from the best down, about which the prior mean's bowl is laid.
LEADING_SHARE = 0.2
#: Objectives are cut off at so many extents of the front, so that they can be squared.
FARTHEST = 1e30


class Limit(NamedTuple):
    """A model of an output that must stay below a level, which is given as a standardised value.

    Attributes:
        column: that of the output among the constraints, if it is one of them.
        noise_variance: that by which a single result strays from the output's true value, where
            this decides whether the limit is met.
        power: that to which the chance of meeting the limit is raised, when points are compared.
    """

    model: GaussianProcess
    level: float
    column: int | None = None
    noise_variance: float = 0.0
    power: float = 1.0


class Surrogates(NamedTuple):
    """The models, and what they were fitted to.

    Attributes:
        objectives: with several, they are in units in which the front fills the unit cube.
        front: the training set's members of the Pareto front, in those units.
        hyperparameters: the logarithms of each model's, by the name of its output.
    """

    training: TrainingSet
    objectives: tuple[GaussianProcess, ...]
    limits: tuple[Limit, ...]
    front: Matrix
    hyperparameters: dict[str, Vector]

    @property
    def models(self) -> list[GaussianProcess]:
        """The models of the objectives, followed by the models of the limits."""
        return [*self.objectives, *(limit.model for limit in self.limits)]

    def with_models(self, models: list[GaussianProcess]) -> "Surrogates":
        """The surrogates with other models, which are given in the order of `models`."""
        n = len(self.objectives)
        pairs = zip(self.limits, models[n:], strict=True)
        limits = tuple(limit._replace(model=model) for limit, model in pairs)
        return self._replace(objectives=tuple(models[:n]), limits=limits)


def applies(settings: Adaptive, task: Task) -> bool:
    """Whether a search has Gaussian processes."""
    return settings.model and len(task.levels) <= MAX_DIMS


def fit(
    task: Task, training: TrainingSet, earlier: Mapping[str, Vector] | None = None
) -> Surrogates:
    """Fit the models, given at least one result that has not failed.

    A model whose hyperparameters are among the `earlier` ones starts from there, which is quick.
    """
    results, domain = training.results, training.domain
    good, hyperparameters = results.take(results.succeeded), {}

    def model_of(
        name: str,
        points: Matrix,
        values: Vector,
        noisy: bool = task.noisy,
        threshold: float | None = None,
        bottom: Vector | None = None,
    ) -> GaussianProcess:
        start = (earlier or {}).get(name)
        n_steps = gaussian_process.N_STEPS if start is None else N_WARM_STEPS
        model = gaussian_process.fit(
            points,
            values,
            domain,
            noisy=noisy,
            threshold=threshold,
            bottom=bottom,
            start=start,
            n_steps=n_steps,
        )
        hyperparameters[name] = model.log_parameters
        return model

    if task.n_objectives == 1:
        values, front = good.objectives, training.front
        bottom = (domain.center + _amid_the_best(good)) / 2
    else:
        values, front = _in_units_of_front(good.objectives, training.front)
        bottom = None
    objectives = tuple(
        model_of(f"objective {column}", good.points, values[:, column], bottom=bottom)
        for column in range(task.n_objectives)
    )
    limits = []
    for column, values in _constraints_to_model(good.constraints).items():
        model = model_of(f"constraint {column}", good.points, values, threshold=0.0)
        limits.append(Limit(model, float(model.warp(np.zeros(1))[0]), column))
    if not results.succeeded.all():
        failures = np.where(results.succeeded, 0.0, 1.0)
        limits.append(_failure_limit(model_of("failure", results.points, failures, noisy=True)))
    return Surrogates(training, objectives, tuple(limits), front, hyperparameters)


def _failure_limit(model: GaussianProcess) -> Limit:
    """The limit on a model that is fitted to 1 for each failure and 0 for each other result.

    Failures that strike at random end up as its noise, which lowers every point's chance alike.
    """
    midway = float(model.warp(np.arange(2.0)).mean())
    return Limit(model, midway, None, model.parameters.noise_variance, FAILURE_POWER)


def _amid_the_best(results: Observations) -> Vector:
    """A mean of the best points, weighted by rank."""
    leading = best_first(results.scores)[: max(2, int(LEADING_SHARE * len(results.points)))]
    weights = math.log(len(leading) + 0.5) - np.log(np.arange(1, len(leading) + 1))
    return np.asarray(weights @ results.points[leading] / weights.sum())


def _in_units_of_front(objectives: Matrix, front: Matrix) -> tuple[Matrix, Matrix]:
    """The objectives and the front, scaled so that the front fills the unit cube.

    A tiny front is given more room than that, so that the search looks beyond its ends.
    """
    halves, members = objectives / 2, (front if len(front) else objectives) / 2
    low = members.min(axis=0)
    usual_gaps = np.median(np.abs(halves - low), axis=0)
    extents = np.maximum(members.max(axis=0) - low, usual_gaps / math.sqrt(len(members)))
    extents[extents == 0] = 1.0
    return ((halves - low) / extents).clip(-FARTHEST, FARTHEST), (front / 2 - low) / extents


def _constraints_to_model(constraints: Matrix) -> dict[int | None, Vector]:
    """The values of the constraints that are violated somewhere or nearly so, by column.

    If they are too many, the key None holds the largest of the less violated ones.
    """
    values = np.nan_to_num(constraints)
    low, high = values.min(axis=0), values.max(axis=0)
    columns = np.flatnonzero((high > low / 3) & ((low < high) | (high > 0)))
    columns = columns[(values[:, columns] <= 0).sum(axis=0).argsort(kind="stable")]
    if len(columns) <= MAX_CONSTRAINT_MODELS:
        return {column: values[:, column] for column in columns.tolist()}
    own, rest = np.split(columns, [MAX_CONSTRAINT_MODELS - 1])
    worst = (values[:, rest] / np.maximum(-low, high)[rest]).max(axis=1)
    return {**{column: values[:, column] for column in own.tolist()}, None: worst}
