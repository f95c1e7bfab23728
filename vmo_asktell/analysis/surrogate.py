"""A model of one objective, fitted to a search's results by scikit-learn.

A search is a poor sample. Most of its points crowd about the best one, where a parameter that
does nothing drifts along while the value falls, and so seems to matter. The model is therefore
fitted to the results that lie farthest apart. Before that, a forest on their ranks finds a scale
for the values, and the likeliest features where there are many.
"""

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell._wording import MAX_ITEMS, WIDTH, counted, listed, one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.models import LARGEST, Taming, gaussian_process, parabolas
from vmo_asktell.analysis.window import Window, unordered, varying
from vmo_asktell.core.records import Indices, Matrix, Vector

FEWEST_RESULTS, SPARE_RESULTS = 10, 5  # in all, and beyond one for each dimension
RESULTS_PER_FEATURE = 3  # with fewer that lie apart, a Gaussian process can explain anything
MOST_CANDIDATES = 5000  # results that are looked at
APART, CROWDED, SAME = 0.1, 0.02, 1e-6  # distances between results, as shares of the window
MARGIN = 0.5  # of the window: results this far beyond it still say what happens within
MOST_FEATURES = 40  # ranges and categories
FEWEST_FITTED, MOST_FITTED, MOST_SCREENED = 150, 300, 1000  # results, if there are so many
# The share of the variation that a model has to predict, and one that has left out features.
TRUSTED, TRUSTED_IF_SCREENED = 0.5, 0.8
COINCIDENCE = "This is uncertain: too few results lie far apart to rule out coincidence."


class CannotTell(ValueError):
    """The results do not say how the value depends on the parameters."""


class Surrogate:
    """A fitted model, which takes points as coordinates.

    Attributes:
        window: the part of the space that it describes.
        columns: the dimensions that it depends on.
        x: the points that it was fitted to.
        undo: takes its predictions to the objective's own units.
        doubt: why not to rely on it, or "".

    Raises:
        CannotTell: there are too few results, or their values are all the same.
    """

    def __init__(self, history: History, objective: int) -> None:
        self.coordinates, self.window = history.coordinates, Window.of(history)
        x, values = _relevant(history, objective, self.window)
        varies, choice = (x != x[:1]).any(axis=0), unordered(history.space)
        self._seen = {column: np.unique(x[:, column]) for column in np.flatnonzero(choice).tolist()}
        # A feature is a range, or whether a dimension has one category.
        features = [
            (column, category)
            for column in np.flatnonzero(varies).tolist()
            for category in self._seen.get(column, [np.nan])
        ]
        self._owners = np.array([column for column, _ in features], np.intp)
        self._categories = np.array([category for _, category in features])

        screened = len(features) > MOST_FEATURES
        plenty = min(max(25 * len(features), FEWEST_FITTED), MOST_FITTED)
        most = MOST_SCREENED if screened else plenty
        rows, gaps = _far_apart(self._shares(x)[:, ~choice], x[:, choice], most)
        # Results that cover a small, finite space leave nothing to guess.
        whole = 1 < len(rows) == self.coordinates.size
        if not whole:
            _check_enough(len(rows), len(varying(self.coordinates)))
        x, values = x[rows], values[rows]
        if (values[:MOST_FITTED] == values[0]).all():
            raise CannotTell("The results cannot tell which parameters matter: all are equal.")

        taming, likeliest = self._survey(x, values)
        self._owners, self._categories = self._owners[likeliest], self._categories[likeliest]
        self.columns, self.x = np.unique(self._owners), x[:MOST_FITTED]
        inputs, values = self._features(self.x), values[:MOST_FITTED]
        model = parabolas(inputs, np.isnan(self._categories), values, taming)
        self._predict, self.undo, explained = model or gaussian_process(
            inputs, len(self.columns), values, taming
        )
        trusted = explained >= (TRUSTED_IF_SCREENED if screened else TRUSTED)
        scarce = model is None and (gaps > APART).sum() < RESULTS_PER_FEATURE * len(self._owners)
        untried = np.flatnonzero(~varies & (self.window.low < self.window.high))
        doubts = [
            "" if trusted else _poor_fit(explained, more_would_help=len(rows) < most),
            COINCIDENCE if scarce else "",
            _never_varied([self.coordinates.names[column] for column in untried]),
        ]
        self.doubt = "" if whole else next(filter(None, doubts), "")

    def predict(self, x: Matrix) -> Vector:
        """The value at each point, on a scale that is fit for averaging."""
        return self._predict(self._features(x))

    def sample(self, n: int, seed: int) -> Matrix:
        """Points spread evenly over the window, in a Latin hypercube."""
        rng = np.random.default_rng(seed)
        shares = rng.permuted(np.tile((np.arange(n) + 0.5) / n, (len(self.window.low), 1)), axis=1)
        x = self.window.at(shares.T)
        for column in np.flatnonzero(self.coordinates.categorical).tolist():
            choices = self.choices(column)
            x[:, column] = choices[(shares[column] * len(choices)).astype(np.intp)]
        return self.coordinates.nearest(x)

    def choices(self, column: int) -> Vector:
        """The positions in a list of choices that the model knows something about."""
        return self._seen.get(column, np.arange(self.coordinates.high[column] + 1))

    def _survey(self, x: Matrix, values: Vector) -> tuple[Taming, Indices]:
        """The scale for the values, and the features most likely to matter."""
        levels, ranks = np.unique(values, return_inverse=True)
        forest = require("sklearn.ensemble", "explain").ExtraTreesRegressor(20, random_state=0)
        forest.fit(self._features(x), ranks)
        # Each tree gives a point of the window the rank of a result like it. That shows which
        # values would be usual if the search had not crowded.
        even = self._features(self.sample(100, seed=0))
        usual = levels[np.array([tree.predict(even) for tree in forest.estimators_], np.intp)]
        taming = Taming.of(usual if usual.min() < usual.max() else values)
        return taming, np.sort(np.argsort(-forest.feature_importances_)[:MOST_FEATURES])

    def _shares(self, x: Matrix) -> Matrix:
        return self.window.shares(x).clip(-MARGIN, 1 + MARGIN)

    def _features(self, x: Matrix) -> Matrix:
        # Two categories are as far apart as the ends of a range.
        flags = (x[:, self._owners] == self._categories) / np.sqrt(2)
        return np.where(np.isnan(self._categories), self._shares(x)[:, self._owners], flags)


def _relevant(history: History, objective: int, window: Window) -> tuple[Matrix, Vector]:
    """The points and values of the results that bear on the window."""
    rows = np.flatnonzero(history.inside & ~history.failed)
    if len(rows) > MOST_CANDIDATES:  # the early ones are the most varied
        early, late = np.split(rows, [MOST_CANDIDATES // 2])
        rows = np.append(early, np.random.default_rng(0).choice(late, len(early), replace=False))
    x = history.rows["x"][history.order[rows]]
    values = history.objectives[rows, objective].clip(-LARGEST, LARGEST)
    kept = (np.abs(window.shares(x) - 0.5) <= 0.5 + MARGIN).all(axis=1)
    if kept.any():
        # A good result that lies far off has only strayed along parameters that do little.
        fitness = history.signs[objective] * values
        kept |= fitness <= np.median(fitness[kept])
    return x[kept], values[kept]


def _far_apart(ranges: Matrix, choices: Matrix, most: int) -> tuple[Indices, Vector]:
    """Up to `most` rows, each the farthest from those before it, and how far that is.

    Crowds only make up numbers.
    """
    enough = FEWEST_RESULTS + 4 * (ranges.shape[1] + choices.shape[1])
    norms = (ranges**2).sum(axis=1)
    rows: dict[int, float] = {}
    gaps, row = np.full(len(ranges), np.inf), 0
    while len(rows) < min(most, len(ranges)):
        if gaps[row] <= (SAME if len(rows) < enough else CROWDED) ** 2:
            break
        rows[row] = np.sqrt(gaps[row])
        squares = norms + norms[row] - 2 * (ranges @ ranges[row])
        gaps = np.minimum(gaps, squares + (choices != choices[row]).sum(axis=1))
        row = int(gaps.argmax())
    return np.array(list(rows), np.intp), np.array(list(rows.values()))


def _poor_fit(explained: float, more_would_help: bool) -> str:
    cause = "there are too few results, or " if more_would_help else ""
    return (
        f"This is uncertain: {cause}the value is rugged or noisy. A model of the results "
        f"predicts only {max(explained, 0):.0%} of its variation."
    )


def _never_varied(names: list[str]) -> str:
    shown = listed([one_line(name, WIDTH) for name in names[:MAX_ITEMS]], len(names))
    return f"No result tells what {shown} would change." if names else ""


def _check_enough(n_results: int, n_dims: int) -> None:
    if n_results < (needed := min(max(FEWEST_RESULTS, n_dims + SPARE_RESULTS), MOST_SCREENED)):
        raise CannotTell(
            f"Too few results to tell which parameters matter: for {counted(n_dims, 'parameter')} "
            f"it takes at least {needed} at different points of the space, not counting failures, "
            f"and there are {n_results}."
        )
