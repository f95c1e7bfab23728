"""What an evaluation would give at points that have not been evaluated."""

from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._wording import named
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import Output
from vmo_asktell.analysis.sample import MARGIN
from vmo_asktell.analysis.surrogate import Surrogate, surrogate
from vmo_asktell.analysis.window import unordered
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.inputs.points import read_points
from vmo_asktell.space.coordinates import Coordinates

POINTS_AT_ONCE = 10_000
SLIGHT = 0.002  # of an output's spread: a model cannot tell so small an excess from none


class Prediction(NamedTuple):
    """The mean and the standard deviation at each point, and the reasons not to trust them."""

    mean: Vector
    deviation: Vector
    warnings: list[str]


def read_places(points: Any, space: Coordinates) -> Matrix:
    """The coordinates of points to predict at. They may lie outside the bounds."""
    x = read_points(points, space, "points").x
    is_log = np.array([each.log for each in space.ranges])
    is_unlisted = space.categorical & ((x < 0) | (x > space.high))
    is_bad = ~np.isfinite(x) | (is_log & (x <= 0)) | is_unlisted
    if is_bad.any():
        row = int(is_bad.any(axis=1).argmax())
        space.check(np.where(is_bad, x, space.nearest(x)), [row], "points")
    return x


def predict(model: Surrogate, x: Matrix) -> Prediction:
    """See `Result.predict`, which also issues the warnings."""
    parts = [
        model.predict(part) for part in np.split(x, range(POINTS_AT_ONCE, len(x), POINTS_AT_ONCE))
    ]
    mean, deviation = map(np.concatenate, zip(*parts, strict=True))
    warnings = list(model.doubts())
    if (is_untried := _is_untried(model, x)).any():
        names = np.array(model.coordinates.names, dtype=object)[is_untried]
        warnings.append(
            f"Some points lie beyond all the results in {named(names)}, where the prediction is "
            "a guess."
        )
    return Prediction(mean, deviation, warnings)


def breaks_limits(history: History, output: Output, x: Matrix) -> Mask:
    """Whether each point is expected to break a limit on an output.

    The model is shifted to agree with the best point, which often lies right on the limit.
    """
    assert history.best is not None
    model = surrogate(history, output)
    expected = model.typical(np.vstack([history.rows["x"][history.best.id], x]))
    is_broken = np.zeros(len(x), bool)
    for limit, excess in zip(history.goals.limits, history.best.constraints.tolist(), strict=True):
        if limit.output == output.name:
            with np.errstate(all="ignore"):
                change = limit.sign * (expected[1:] - expected[0])
                is_broken |= excess + change > SLIGHT * model.spread
    return is_broken


def _is_untried(model: Surrogate, x: Matrix) -> Mask:
    """Whether in each dimension some point has a value that no result says anything about."""
    space, seen = model.coordinates, model.x
    is_beyond = (x < seen.min(axis=0)) | (x > seen.max(axis=0))
    is_far = np.abs(model.window.shares(x) - 0.5) > 0.5 + MARGIN
    is_outside = (x < space.low) | (x > space.high) | is_far | (seen == seen[0]).all(axis=0)
    untried = (is_beyond & is_outside).any(axis=0)
    for column in np.flatnonzero(unordered(space.space)).tolist():
        untried[column] = not np.isin(x[:, column], seen[:, column]).all()
    return np.asarray(untried)
