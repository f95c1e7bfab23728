"""What a solver faces in a few parallel rounds, and how its answer is scored."""

import hashlib
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from vmo_asktell import Categorical, Integer, Ordinal, Real
from vmo_asktell.benchmarks.problems.objective import Array

LEAST_REGRET = 1e-3
RELATIVE_NOISE = 0.05  # The standard deviation of added noise, as a share of `Digits.scale`.
N_PROBES = 32  # The number of points whose outputs go into a problem's fingerprint.

# A `Categorical` or an `Ordinal` holds the numbers 0, 1, 2 and so on, so a point is all numbers.
Dimension = Real | Integer | Categorical


def ends(dimension: Dimension) -> tuple[float, float]:
    """The least and the greatest number that a dimension can take."""
    if isinstance(dimension, Categorical):
        return 0, len(dimension.categories) - 1
    return dimension.low, dimension.high


def is_unordered(dimension: Dimension) -> bool:
    """Whether the dimension's values are categories that have no order."""
    return isinstance(dimension, Categorical) and not isinstance(dimension, Ordinal)


def random_points(dimensions: Sequence[Dimension], n: int, rng: np.random.Generator) -> Array:
    """Draw `n` points uniformly and independently."""
    columns = []
    for dimension in dimensions:
        low, high = ends(dimension)
        if isinstance(dimension, Real):
            columns.append(rng.uniform(low, high, n))
        else:
            columns.append(rng.integers(int(low), int(high) + 1, n).astype(float))
    return np.column_stack(columns)


def feasible_values(outputs: Array) -> Array:
    """The objective in each row of outputs, or infinity where it failed or broke a constraint."""
    usable = np.isfinite(outputs[:, 0]) & (outputs[:, 1:] <= 0).all(axis=1)
    return np.where(usable, outputs[:, 0], np.inf)


@attrs.frozen
class Digits:
    """The score for one objective: the negative decimal logarithm of the regret.

    The regret is a value's distance from `optimum` as a share of `scale`, which is the median
    distance of a random feasible point. It is kept between 0.001 and 1, so the score lies
    between 0 and 3. An answer that fails or is infeasible scores 0.
    """

    optimum: float
    scale: float

    @classmethod
    def from_sample(cls, optimum: float, outputs: Array) -> "Digits":
        """Take the scale from the outputs of random points."""
        values = feasible_values(outputs)
        return cls(optimum, float(np.median(values[np.isfinite(values)])) - optimum)

    def __call__(self, outputs: Array) -> float:
        """Score the best of the rows of outputs."""
        regret = (feasible_values(outputs).min() - self.optimum) / self.scale
        return float(np.log10(1 / np.clip(regret, LEAST_REGRET, 1)))


@attrs.frozen(eq=False)
class Problem:
    """A space, a function on it, and the score of an answer.

    Attributes
    ----------
    dimensions
        The space.
    function
        Maps (n, dim) points to n rows of true outputs. The objectives come first and are
        minimised. The constraints follow and must be at most zero. A failure is a row of NaN.
    score
        Maps the true outputs of an answer, which may be several points, to a number. More is
        better.
    n_objectives, n_constraints
        The numbers of outputs of each kind.
    noisy_function
        If given, solvers see its outputs instead of the true ones.
    """

    dimensions: Sequence[Dimension]
    function: Callable[[Array], Array]
    score: Callable[[Array], float]
    n_objectives: int = 1
    n_constraints: int = 0
    noisy_function: Callable[[Array, np.random.Generator], Array] | None = None

    def measure(self, points: Array, rng: np.random.Generator) -> Array:
        """The outputs that a solver is told for these points."""
        if self.noisy_function is None:
            return self.function(points)
        return self.noisy_function(points, rng)

    def with_noise(self) -> "Problem":
        """The same problem with normal noise on its outputs. It must be scored by `Digits`."""
        if not isinstance(self.score, Digits):
            raise TypeError("only a problem that is scored in digits has a scale for its noise")
        deviation = RELATIVE_NOISE * self.score.scale
        return attrs.evolve(
            self, noisy_function=lambda points, rng: rng.normal(self.function(points), deviation)
        )

    def mirrored(self, rng: np.random.Generator) -> "Problem":
        """The same problem with about half of its axes reversed, and its categories shuffled.

        This keeps a solver from gaining by a taste for one corner, or for the first category.
        """
        low, high = np.array([ends(dimension) for dimension in self.dimensions]).T
        is_reversed = rng.random(len(self.dimensions)) < 0.5
        shuffles = {
            axis: rng.permutation(int(high[axis]) + 1)
            for axis, dimension in enumerate(self.dimensions)
            if is_unordered(dimension)
        }

        def original(points: Array) -> Array:
            moved: Array = np.where(is_reversed, low + high - points, points).clip(low, high)
            for axis, shuffle in shuffles.items():
                moved[:, axis] = shuffle[points[:, axis].astype(int)]
            return moved

        def measure(points: Array, rng: np.random.Generator) -> Array:
            return self.measure(original(points), rng)

        return attrs.evolve(
            self,
            function=lambda points: self.function(original(points)),
            noisy_function=None if self.noisy_function is None else measure,
        )

    def fingerprint(self) -> str:
        """A digest of the space, and of the outputs and scores at some fixed points.

        It depends on what the problem does and not on how its code is written, and six digits
        of each number count. So it is the same on other machines and versions of Python.
        """
        rng = np.random.default_rng(0)
        points = random_points(self.dimensions, N_PROBES, rng)
        outputs = self.function(points)
        scores = [self.score(outputs[: count + 1]) for count in range(N_PROBES)]
        numbers = np.concatenate([points, outputs, self.measure(points, rng), scores], axis=None)
        words = [type(dimension).__name__ for dimension in self.dimensions]
        words += [f"{number:.6g}" for number in numbers]
        return hashlib.sha256(" ".join(words).encode()).hexdigest()[:12]
