"""Which parameters matter and how, according to a model of the results."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._wording import WIDTH, named, one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import Output
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.sample import LARGEST
from vmo_asktell.analysis.surrogate import Surrogate, informed_surrogate
from vmo_asktell.core.records import Matrix, Vector

# The pairs of points for each dimension's effect: as many as so many terms of the kernel allow.
FEWEST_PAIRS, MOST_PAIRS, TERMS = 256, 8192, 2e7
N_DRAWS, N_DRAWN_PAIRS = 100, 48  # for the uncertainty of those effects
N_AVERAGED = 32  # settings of the other dimensions, in a partial dependence
USUAL_SPREADS = 30  # median deviations, within which values count in proportion
CLEAR_LEAD = 0.05  # the difference between two shares that is worth a warning if it is wrong
RISK = 0.2  # the chance of such a mistake, or of a large error, that is worth a warning
LARGE_ERROR = 0.3  # in a share
# Few results that lie apart can be explained by anything, so a model has to be all but exact. They
# are few if they are under a multiple of the number of dimensions, and under that number plus some.
RESULTS_PER_DIMENSION, SPARE_RESULTS, EXACT = 3, 9, 0.9999


class Taming(NamedTuple):
    """A scale that is even among usual values, and logarithmic for those far from them."""

    middle: float
    spread: float

    @classmethod
    def of(cls, usual: Vector) -> Self:
        """The scale for the values at evenly spread points."""
        middle = float(np.median(usual / 2)) * 2
        deviations = np.abs(usual / 2 - middle / 2)
        # On a plateau with one well, the median deviation is next to nothing.
        spread = max(np.median(deviations), np.quantile(deviations, 0.9) / USUAL_SPREADS)
        return cls(middle, min(2 * USUAL_SPREADS * float(spread), LARGEST) or 1.0)

    def apply(self, values: Matrix) -> Matrix:
        """The values on this scale."""
        with np.errstate(over="ignore"):
            offsets = ((values - self.middle) / self.spread).clip(-LARGEST, LARGEST)
        return np.asarray(np.arcsinh(offsets))

    def undo(self, tame: Any) -> Any:
        """Values in the output's own units."""
        with np.errstate(over="ignore"):
            return (self.middle + self.spread * np.sinh(tame)).clip(-LARGEST, LARGEST)


class Influence(NamedTuple):
    """Each dimension's share of the influence on one output, and why not to rely on that, or ""."""

    model: Surrogate
    shares: Vector
    doubt: str

    @classmethod
    def of(cls, history: History, output: Output) -> Self:
        """How much the output changes when each dimension alone is drawn anew, as shares of one.

        These are Sobol's total effects, by Jansen's estimator, so they count interactions.
        """
        model = informed_surrogate(history, output)
        affordable = TERMS / (len(model.x) * len(model.columns) ** 2)
        n_pairs = int(np.clip(affordable, FEWEST_PAIRS, MOST_PAIRS))
        points, others = (model.spread_evenly(n_pairs, seed) for seed in range(2))
        usual = model.typical(points)
        taming, rng = Taming.of(usual), np.random.default_rng(0)
        effects, drawn = np.zeros(points.shape[1]), []
        for column in model.columns:
            changed = points.copy()
            changed[:, column] = others[:, column]
            squares = np.square(taming.apply(model.typical(changed)) - taming.apply(usual))
            effects[column] = squares.mean()
            # What the effect might be instead, as far as a few of the same pairs show.
            pairs = np.vstack([points[:N_DRAWN_PAIRS], changed[:N_DRAWN_PAIRS]])
            before, after = np.hsplit(taming.apply(model.draws(pairs, N_DRAWS, rng)), 2)
            shift = np.square(after - before).mean(axis=1) - squares[:N_DRAWN_PAIRS].mean()
            drawn.append(np.maximum(effects[column] + shift, np.finfo(float).tiny))
        if not effects.any():  # A flat model, which is in doubt, favours none.
            effects[model.columns] = 1
        shares = effects / effects.sum()
        possible = np.transpose(drawn / np.sum(drawn, axis=0))
        doubts = [*model.doubts(), model.never_varied(), _doubt(model, shares, possible)]
        return cls(model, shares, "" if model.is_whole else next(filter(None, doubts), ""))

    def foremost(self, n: int) -> list[int]:
        """The n dimensions that matter most, in the order of the space."""
        columns = self.model.columns
        return sorted(columns[np.argsort(-self.shares[columns], kind="stable")[:n]].tolist())


def influences(history: History, outputs: Sequence[Output]) -> list[Influence]:
    """The influences on those of the outputs that the results say something about."""
    found, refusals = [], []
    for output in outputs:
        try:
            found.append(Influence.of(history, output))
        except CannotTell as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return found


def first_doubt(found: Sequence[Influence]) -> str:
    """Why not to rely on these influences, or "". Of several, it says which one it is about."""
    for model, _, doubt in found:
        if doubt:
            return doubt if len(found) == 1 else f"{one_line(model.output.name, WIDTH)}: {doubt}"
    return ""


def dependence(model: Surrogate, lines: dict[int, Vector]) -> NDArray[Any]:
    """The typical value over the other dimensions, on the grid that these lines span."""
    others = model.spread_evenly(N_AVERAGED, seed=0)
    taming = Taming.of(model.typical(others))
    grid = np.stack(np.meshgrid(*lines.values(), indexing="ij"), axis=-1)
    points = np.repeat(others[:, None], grid[..., 0].size, axis=1)
    points[..., list(lines)] = grid.reshape(-1, len(lines))
    values = taming.apply(model.typical(points.reshape(-1, others.shape[1])))
    return np.asarray(taming.undo(values.reshape(len(others), *grid.shape[:-1]).mean(axis=0)))


def _doubt(model: Surrogate, shares: Vector, possible: Matrix) -> str:
    """What is wrong with the shares, given rows of others that the results allow as well."""
    if len(model.columns) < 2:
        return ""
    n = len(model.columns)
    if (
        model.n_apart < min(RESULTS_PER_DIMENSION * n, n + SPARE_RESULTS)
        and model.explained < EXACT
    ):
        return "This is uncertain: too few results lie far apart to rule out coincidence."
    own, names = shares[model.columns], [model.coordinates.names[i] for i in model.columns]
    leader = int(own.argmax())
    overtakes = possible > possible[:, [leader]] + CLEAR_LEAD
    if overtakes.any(axis=1).mean() > RISK:
        rivals = names[leader], names[int(overtakes.sum(axis=0).argmax())]
        return f"This is uncertain: too few results lie far apart to rank {named(rivals)}."
    error = float(np.quantile(np.abs(possible - own).max(axis=1), 1 - RISK))
    if error > LARGE_ERROR:
        return (
            "This is uncertain: the results cover too little of the space, and a share may be off "
            f"by {100 * error:.0f} percentage points."
        )
    return ""
