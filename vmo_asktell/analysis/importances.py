"""Which parameters matter and how, according to a model of the results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._warn import warn
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import read_objective
from vmo_asktell.analysis.surrogate import CannotTell, Surrogate
from vmo_asktell.core.records import Vector

N_SAMPLES = 1024  # for each dimension's importance
N_AVERAGED = 48  # settings of the other dimensions, in a partial dependence


def importances(history: History, objective: int | str | None = None) -> dict[str, float]:
    """Each dimension's share of the influence on one objective, or its mean share in all."""
    models = surrogates(history, objective).values()
    if doubt := first_doubt(list(models)):
        warn(doubt)
    mean = np.mean([shares(model) for model in models], axis=0)
    return dict(zip(history.coordinates.names, mean.tolist(), strict=True))


def surrogates(history: History, objective: int | str | None) -> dict[int, Surrogate]:
    """The model of one objective, or of each that the results say something about."""
    every = range(len(history.signs))
    models, refusals = {}, []
    for index in every if objective is None else [read_objective(history, objective)]:
        try:
            models[index] = Surrogate(history, index)
        except CannotTell as refusal:
            refusals.append(refusal)
    if not models:
        raise refusals[0]
    return models


def first_doubt(models: Sequence[Surrogate]) -> str:
    """Why not to rely on these models, or ""."""
    return next((model.doubt for model in models if model.doubt), "")


def shares(model: Surrogate) -> Vector:
    """How much the value changes when each dimension alone is drawn anew, as shares of one.

    These are Sobol's total effects, by Jansen's estimator, so they count interactions.
    """
    points, others = model.sample(N_SAMPLES, seed=0), model.sample(N_SAMPLES, seed=1)
    before, effects = model.predict(points), np.zeros(points.shape[1])
    for column in model.columns:
        changed = points.copy()
        changed[:, column] = others[:, column]
        effects[column] = np.mean((model.predict(changed) - before) ** 2)
    if not effects.any():  # a flat model, which is in doubt, favours none
        effects[model.columns] = 1
    return np.asarray(effects / effects.sum())


def dependence(model: Surrogate, lines: dict[int, Vector]) -> NDArray[Any]:
    """The mean prediction over the other dimensions, on the grid that these lines span."""
    others = model.sample(N_AVERAGED, seed=0)
    grid = np.stack(np.meshgrid(*lines.values(), indexing="ij"), axis=-1)
    total = np.zeros(grid.shape[:-1])
    for other in others:
        points = np.tile(other, (total.size, 1))
        points[:, list(lines)] = grid.reshape(total.size, -1)
        total += model.predict(points).reshape(total.shape)
    return total / len(others)
