"""Mixtures, ordered variables and catalogues, each drawn from a seed, with a least value of 0."""

from collections.abc import Callable

import numpy as np

from vmo_asktell.benchmarks.problems.objective import Array

N_LISTS, N_SIZES = 4, 40

# Each takes rows of differences from the optimum, of about size 1 for a random point.
SHAPES: dict[str, Callable[[Array], Array]] = {
    "quadratic": lambda z: (z**2).mean(axis=1),
    "smooth": lambda z: (np.log1p(z**2) + (np.expm1(z / 2) - z / 2)).mean(axis=1),
    "rugged": lambda z: (z**2 + 0.15 * (1 - np.cos(12 * z))).mean(axis=1),
}
TUNING_SHAPES: dict[str, Callable[[Array], Array]] = {
    "quartic": lambda z: (z**2 / 4 + z**4).mean(axis=1),
    "kinked": lambda z: np.abs(z).mean(axis=1),
    "rippled": lambda z: (np.hypot(z, 0.1) - 0.1 + 0.1 * np.sin(5 * z) ** 2).mean(axis=1),
}


def coupled(shape: str, n: int, rng: np.random.Generator) -> Callable[[Array], Array]:
    """The shape, turned at random, and stretched threefold."""
    matrix = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(3**-0.5, 3**0.5, n)
    return lambda differences: (SHAPES | TUNING_SHAPES)[shape](differences @ matrix)


class Region:
    """A function on a "mixture" (parts that sum to 1) or on "ordered" variables in (0, 1).

    About a third of the optimum's parts, or of its gaps, are zero, and the function presses on
    those faces.

    Attributes:
        rows, low, high: the constraints, as low <= rows @ x <= high.
    """

    def __init__(self, kind: str, shape: str, n: int, seed: int) -> None:
        rng, self.n, self.is_mixture = np.random.default_rng(seed), n, kind == "mixture"
        self.rows = np.ones((1, n)) if self.is_mixture else np.diff(np.eye(n), axis=0)
        self.low, self.high = (1.0, 1.0) if self.is_mixture else (0.0, np.inf)
        parts = rng.exponential(size=n + (not self.is_mixture))
        self._faces = rng.permutation(n)[: round(n / 3)]
        parts[self._faces] = 0
        self._best = self._point(parts[None])[0]
        self._size = 1 / n if self.is_mixture else 0.5 / np.sqrt(n)
        self._shape = coupled(shape, n, rng)
        self.centre = self._point(np.ones((1, len(parts))))[0]

    def __call__(self, points: Array) -> Array:
        """The value of each row, inside the region or not."""
        parts = points if self.is_mixture else np.diff(points, axis=1, prepend=0)
        pressure = parts[:, self._faces].sum(axis=1)
        return np.asarray(self._shape((points - self._best) / self._size) + pressure)

    def violation(self, points: Array) -> Array:
        """By how much each row is out of the region."""
        sums = points @ self.rows.T
        excess = np.hstack([self.low - sums, sums - self.high, -points, points - 1])
        return np.asarray(excess.max(axis=1))

    def random(self, n: int, rng: np.random.Generator) -> Array:
        """Points drawn evenly from the region."""
        return self._point(rng.exponential(size=(n, self.n + (not self.is_mixture))))

    def _point(self, parts: Array) -> Array:
        shares: Array = parts / parts.sum(axis=1, keepdims=True)
        return shares if self.is_mixture else np.minimum(shares.cumsum(axis=1)[:, :-1], 1)


def catalogue(shape: str, seed: int) -> tuple[Array, Callable[[Array], Array]]:
    """Four rising lists of unevenly spaced sizes, and a function of rows with a size from each."""
    rng = np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(0.03, 0.15, (N_LISTS, N_SIZES)).cumsum(axis=1))
    best = sizes[np.arange(N_LISTS), rng.integers(N_SIZES, size=N_LISTS)]
    function = coupled(shape, N_LISTS, rng)
    return sizes, lambda points: function(np.log(points / best))


def beyond_bounds(shape: str, n: int, seed: int) -> Callable[[Array], Array]:
    """A function on (0, 2) whose optimum lies between 4 and 9 in the first dimension."""
    rng = np.random.default_rng(seed)
    best = np.append(rng.uniform(4, 9), rng.uniform(0.2, 1.8, n - 1))
    function, sizes = coupled(shape, n, rng), np.append(3.0, np.full(n - 1, 0.6))
    return lambda points: function((points - best) / sizes)
