"""Choosing the results that a model of one output is fitted to.

A search is a poor sample. Most of its points crowd about the best one, where a parameter that does
nothing drifts along while the value falls, and so seems to matter. A model is therefore fitted to
the results that lie farthest apart, beginning with the best.
"""

from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.window import Window, unordered, varying
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector

MOST_CANDIDATES = 5000  # results that are looked at
MOST_DIMENSIONS = 40  # that are modelled
MOST_SCREENED = 1000  # results by which those dimensions are chosen
FEWEST_FITTED, MOST_FITTED, FITTED_PER_DIMENSION = 150, 300, 40  # results, if there are so many
CROWDED, SAME = 0.04, 1e-3  # distances between results, as shares of the window
MARGIN = 0.5  # of the window: results this far beyond it still say what happens within
LEAP = np.log(1e6)  # between the sizes of two values, with none between them
MOST_PENALTIES = 3  # different ones
LARGEST = 1e300


class Sample(NamedTuple):
    """Results in an order in which each is the farthest from all before it.

    Attributes:
        x: their coordinates.
        values: their values of the output, with any penalty brought near the others.
        gaps: how far each lies from those before it.
        columns: the dimensions to model.
        is_thinned: whether results that lie well apart were left out for their number.
    """

    x: Matrix
    values: Vector
    gaps: Vector
    columns: Indices
    is_thinned: bool

    @classmethod
    def of(cls, history: History, window: Window, values: Vector, sign: float) -> Self:
        """The sample for an output, of which `sign` times the value is to be low."""
        columns, is_choice = varying(history.coordinates), unordered(history.space)
        rows = _relevant(history, window, values, sign)
        x, values = history.rows["x"][history.order[rows]], values[rows].clip(-LARGEST, LARGEST)
        most = int(np.clip(FITTED_PER_DIMENSION * len(columns), FEWEST_FITTED, MOST_FITTED))
        is_screened = len(columns) > MOST_DIMENSIONS
        points = features(window, is_choice, x)
        chosen, gaps = _far_apart(
            points[:, ~is_choice],
            points[:, is_choice],
            MOST_SCREENED if is_screened else most,
            keeps_crowds=history.noisy,
        )
        if is_screened and len(chosen):
            scores = _screening_scores(points[chosen], is_choice, values[chosen])[columns]
            columns = np.sort(columns[np.argsort(-scores, kind="stable")[:MOST_DIMENSIONS]])
        fitted = chosen[:most]
        is_thinned = len(fitted) == most and gaps[most - 1] > CROWDED
        return cls(x[fitted], _without_penalties(values[fitted]), gaps[:most], columns, is_thinned)


def features(window: Window, is_choice: Mask, x: Matrix) -> Matrix:
    """Points as a model sees them: from -1/2 to 1/2 within the window, but for the categories.

    Far beyond the window the scale is logarithmic, so that a stray point cannot sway a trend.
    """
    offsets = (window.shares(x) - 0.5).clip(-LARGEST, LARGEST)
    edge = 0.5 + MARGIN
    beyond = np.log1p(np.maximum(np.abs(offsets) - edge, 0))
    return np.where(is_choice, x, offsets.clip(-edge, edge) + np.copysign(beyond, offsets))


def _relevant(history: History, window: Window, values: Vector, sign: float) -> Indices:
    """The rows of the results that bear on the window, with the best first."""
    rows = np.flatnonzero(np.isfinite(values) & ~history.failed)
    is_best = history.order[rows] == (-1 if history.best is None else history.best.id)
    best, rows = rows[is_best], rows[~is_best]
    if len(rows) > MOST_CANDIDATES:  # The early ones are the most varied.
        early, late = np.split(rows, [MOST_CANDIDATES // 2])
        rows = np.append(early, np.random.default_rng(0).choice(late, len(early), replace=False))
    rows = np.append(best, rows)
    space, x = history.coordinates, history.rows["x"][history.order[rows]]
    is_near = (np.abs(window.shares(x) - 0.5) <= 0.5 + MARGIN) | ~space.branches.exist(x)
    is_listed = space.categorical | (space.low == space.high)
    kept = np.where(is_listed, (space.low <= x) & (x <= space.high), is_near).all(axis=1)
    if kept.any():
        # A good result that lies far off has only strayed along parameters that do little.
        fitness = sign * values[rows] / 2
        kept |= history.inside[rows] & (fitness <= np.median(fitness[kept]))
    return np.asarray(rows[kept])


def _far_apart(
    ranges: Matrix, choices: Matrix, most: int, keeps_crowds: bool
) -> tuple[Indices, Vector]:
    """Up to `most` rows, each the farthest from those before it, and how far that is.

    Crowds only make up numbers, unless they are needed to average out noise.
    """
    enough = 10 + 4 * (ranges.shape[1] + choices.shape[1])
    norms = np.square(ranges).sum(axis=1)
    rows: dict[int, float] = {}
    squares, row = np.full(len(ranges), np.inf), 0
    while len(rows) < min(most, len(ranges)):
        if not keeps_crowds and squares[row] <= (SAME if len(rows) < enough else CROWDED) ** 2:
            break
        rows[row] = np.sqrt(squares[row])
        to_row = np.maximum(norms + norms[row] - 2 * (ranges @ ranges[row]), 0)
        squares = np.minimum(squares, to_row + (choices != choices[row]).sum(axis=1))
        squares[row] = -1
        row = int(squares.argmax())
    return np.array(list(rows), np.intp), np.array(list(rows.values()))


def _screening_scores(points: Matrix, is_choice: Mask, values: Vector) -> Vector:
    """How much of the values' ranks each dimension explains by itself."""
    ranks = np.unique(values, return_inverse=True)[1].astype(float)
    ranks -= ranks.mean()
    scores = np.zeros(points.shape[1])
    for column, line in enumerate(points.T):
        if is_choice[column]:
            terms = (line[:, None] == np.unique(line)).astype(float)
        else:
            terms = np.vander(line, 3)
        weights, _, n_terms, _ = np.linalg.lstsq(terms, ranks, rcond=None)
        scores[column] = np.square(terms @ weights).sum() - (n_terms - 1) * ranks.var()
    return scores


def _without_penalties(values: Vector) -> Vector:
    """The values, with a few constants that are vastly far from all others brought to the rest."""
    if len(distinct := np.unique(values)) < 3:
        return values
    middle = distinct[len(distinct) // 2]
    logs = np.log(np.sort(np.abs(distinct - middle))[len(distinct) // 2 :])
    for last in np.flatnonzero(np.diff(logs) > LEAP).tolist():
        if len(np.unique(logs[last + 1 :].round(2))) <= MOST_PENALTIES:
            reach = 1.2 * np.exp(logs[last])
            return np.asarray(values.clip(middle - reach, middle + reach))
    return values
