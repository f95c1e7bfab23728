"""Results in the form that scikit-optimize's plots and callbacks expect."""

import math
from typing import Any, Protocol

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.analysis.history import History
from vmo_asktell.core.records import Vector
from vmo_asktell.space.dimensions import Categorical, Dimension, Real
from vmo_asktell.space.values import Values


class Converted(Protocol):
    """What is needed of a `Result`, which imports this module for its `to_skopt`."""

    @property
    def history(self) -> History: ...
    @property
    def nit(self) -> int: ...
    @property
    def message(self) -> str: ...


def to_skopt(result: Converted, space: Any = None) -> Any:
    """See `Result.to_skopt`. An earlier conversion's `space` saves making it again."""
    history = result.history
    best, kept = history.best, history.feasible
    if len(history.signs) > 1:
        raise ValueError("scikit-optimize knows one objective, and this search has several")
    coordinates = history.coordinates
    if space is None or not np.isfinite([coordinates.low, coordinates.high]).all():
        module = require("skopt.space", "skopt")
        columns = zip(history.space, coordinates.names, history.column("x")[kept].T, strict=True)
        space = module.Space([_dimension(module, *column) for column in columns])

    def points(ids: Any) -> list[list[Any]]:
        x = history.rows["x"][ids]
        # Its points need a value in every dimension, so one that does not exist has its default.
        values = Values.to_values(coordinates, x)
        for column in np.flatnonzero(coordinates.categorical):
            categories = np.fromiter(space.dimensions[column].categories, dtype=object)
            values[:, column] = categories[x[:, column].astype(np.intp)]
        return list(values.tolist())

    return require("scipy.optimize", "skopt").OptimizeResult(
        x=None if best is None else points([best.id])[0],
        fun=np.nan if best is None else history.sign * best.fun,
        x_iters=points(history.order[kept]),
        func_vals=history.sign * history.values[kept],
        space=space,
        models=[],
        random_state=None,
        specs={"args": {}, "function": "mesh_minimize"},
        nfev=history.nfev,
        nit=result.nit,
        success=best is not None and best.feasible,
        message=result.message,
    )


def _dimension(skopt_space: Any, dimension: Dimension, name: str, x: Vector) -> Any:
    if isinstance(dimension, Categorical):
        return skopt_space.Categorical(_distinct(dimension.categories), name=name)
    if dimension.low == dimension.high:  # its ranges must have a width
        return skopt_space.Categorical([dimension.low], name=name)
    kind = skopt_space.Real if isinstance(dimension, Real) else skopt_space.Integer
    low, high = dimension.bounds
    # Its bounds must be finite: in place of one that is not, go a little past the points.
    seen = [*x.tolist(), *filter(math.isfinite, dimension.bounds)] or [0.0]
    margin = (max(seen) - min(seen)) / 10 or max(abs(seen[0]), 1)
    low = min(seen) - margin if math.isinf(low) else low
    high = max(seen) + margin if math.isinf(high) else high
    if not isinstance(dimension, Real):
        low, high = math.floor(low), math.ceil(high)
    return kind(low, high, dimension.prior, name=name)


def _distinct(categories: tuple[Any, ...]) -> tuple[Any, ...]:
    """The categories, or their text if they cannot be the keys of scikit-optimize's dicts."""
    try:
        if len(set(categories)) == len(categories):
            return categories
    except TypeError:
        pass
    return tuple(f"{position}: {category}" for position, category in enumerate(categories))
