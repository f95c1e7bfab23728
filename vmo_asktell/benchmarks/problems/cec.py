"""The multimodal problems of CEC 2005, F6 to F25.

They are defined in Suganthan et al., "Problem Definitions and Evaluation Criteria for the CEC 2005
Special Session on Real-Parameter Optimization". Shifts and matrices are read from `optproblems`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from vmo_asktell._extras import require

Array = NDArray[np.float64]
_Error = Callable[[Array, np.random.Generator | None], Array]

NUMBERS = range(6, 26)
DIMENSIONS = (10, 30, 50)

_BOXES = {
    6: (-100.0, 100.0),
    7: (0.0, 600.0),
    8: (-32.0, 32.0),
    11: (-0.5, 0.5),
    12: (-np.pi, np.pi),
    13: (-3.0, 1.0),
    14: (-100.0, 100.0),
    25: (2.0, 5.0),
}
_USUAL_BOX = (-5.0, 5.0)
_UNBOUNDED = (7, 25)
# The kernels' work arrays for so many coordinates stay in the processor's first cache.
_COORDINATES_AT_ONCE = 1024
_NO_NOISE = np.ones(_COORDINATES_AT_ONCE)


@attrs.frozen(eq=False)
class Problem:
    """A CEC 2005 problem. Call it with an (n, dim) array for n values, the bias included.

    `bias` is the least value, taken at `optimum`. Each coordinate lies between `low` and `high`.
    Where `bounded` is false (F7 and F25) a search only starts there, and the optimum lies outside.
    """

    number: int
    dim: int
    bias: float
    low: float
    high: float
    bounded: bool
    optimum: Array = attrs.field(repr=False)
    _noise: np.random.Generator | None = attrs.field(repr=False)
    _error: _Error = attrs.field(repr=False)

    def __call__(self, points: ArrayLike) -> Array:
        # Always a copy: a read-only or strided array would have the kernels compiled again.
        x = np.array(points, dtype=np.float64, order="C")
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"points must have shape (n, {self.dim}), got {x.shape}")
        rows = _COORDINATES_AT_ONCE // self.dim
        if len(x) <= rows:
            return self._error(x, self._noise) + self.bias
        errors = [self._error(x[i : i + rows], self._noise) for i in range(0, len(x), rows)]
        return np.concatenate(errors) + self.bias

    def __reduce__(self) -> tuple[object, ...]:
        # Another process reads the data and compiles the function for itself.
        return _problem, (self.number, self.dim, self._noise)


def cec2005(
    number: int,
    dim: int,
    noise: bool = True,
    *,
    seed: int | np.random.SeedSequence | None = None,
) -> Problem:
    """Problem F`number` of CEC 2005, from 6 to 25, in 10, 30 or 50 dimensions.

    F17, F24 and F25 are noisy unless `noise` is false; `seed` makes their noise repeatable.
    """
    if number not in NUMBERS:
        raise ValueError(f"number must be a whole number from 6 to 25, got {number!r}")
    if dim not in DIMENSIONS:
        raise ValueError(f"dim must be 10, 30 or 50, got {dim!r}")
    generator = np.random.Generator(np.random.PCG64(seed)) if noise else None
    return _problem(int(number), int(dim), generator)


def _problem(number: int, dim: int, noise: np.random.Generator | None) -> Problem:
    data = getattr(require("optproblems.cec2005", "bench"), f"F{number}")
    optimum, error = (_single if number < 15 else _composed)(number, dim, data)
    low, high = _BOXES.get(number, _USUAL_BOX)
    return Problem(
        number=number,
        dim=dim,
        bias=float(data.bias),
        low=low,
        high=high,
        bounded=number not in _UNBOUNDED,
        optimum=optimum.copy(),
        noise=noise,
        error=error,
    )


def _noise_factor(noise: np.random.Generator, level: float, n: int) -> Array:
    return 1 + level * np.abs(noise.standard_normal(n))


@cache
def _single(number: int, dim: int, data: Any) -> tuple[Array, _Error]:
    """The optimum and the error function of F6 to F14, each made of one basic function."""
    from vmo_asktell.benchmarks.problems._cec_kernels import Basic, fletcher_powell, transformed

    if number == 12:
        optimum = np.array(data.alpha[:dim])
        coefficients = np.hstack(
            [np.array(m, float)[:dim, :dim] for m in (data.a, data.b)]
        ).T.copy()
        target = np.concatenate([np.sin(optimum), np.cos(optimum)]) @ coefficients
        return optimum, lambda x, noise: fletcher_powell(x, coefficients, target)

    kind = {
        6: Basic.ROSENBROCK,
        7: Basic.GRIEWANK,
        8: Basic.ACKLEY,
        9: Basic.RASTRIGIN,
        10: Basic.RASTRIGIN,
        11: Basic.WEIERSTRASS,
        13: Basic.GRIEWANK_OF_ROSENBROCK,
        14: Basic.SCHAFFER,
    }[number].value
    optimum = np.array(data.offsets[:dim])
    if number == 8:
        optimum[::2] = _BOXES[8][0]
    # Rosenbrock's own optimum is at one. The compositions, unlike these two, do not correct for it.
    shift = optimum - 1 if number in (6, 13) else optimum
    matrix = getattr(data, f"matrix{dim}D", None)
    return optimum, lambda x, noise: transformed(kind, x, shift, matrix)


@cache
def _composed(number: int, dim: int, data: Any) -> tuple[Array, _Error]:
    """The optimum and the error function of F15 to F25, each made of ten basic functions."""
    from vmo_asktell.benchmarks.problems._cec_kernels import Basic, basic, composition, stepped

    if number < 18:
        names = "rastrigin weierstrass griewank ackley sphere"
    elif number < 21:
        names = "ackley rastrigin sphere weierstrass griewank"
    elif number < 24:
        names = "schaffer rastrigin griewank_of_rosenbrock weierstrass griewank"
    else:
        names = (
            "weierstrass schaffer griewank_of_rosenbrock ackley rastrigin griewank "
            "stepped_schaffer stepped_rastrigin ellipsoid sphere"
        )
    distinct = [Basic[name.upper()] for name in names.split()]
    kinds = np.repeat(distinct, 10 // len(distinct)).astype(np.int64)

    shifts = np.array([row[:dim] for row in data.offsets])
    rotations = np.eye(dim) if number == 15 else getattr(data, f"matrices{dim}D")
    matrices = np.ascontiguousarray(rotations / np.array(data.lambdas)[:, None, None])
    # Each part is scaled to reach 2000 at a distance of five in every coordinate, without noise.
    corner = np.full((1, dim), 5.0)
    peaks = [basic(int(kinds[part]), corner @ matrices[part])[0] for part in range(10)]
    parts = (kinds, shifts, matrices, np.array(data.sigmas), 2000 / np.abs(peaks))

    def error(x: Array, noise: np.random.Generator | None) -> Array:
        if number == 23:
            x = stepped(x, shifts[0])
        if noise is not None and number == 17:
            return composition(x, *parts, _NO_NOISE) * _noise_factor(noise, 0.2, len(x))
        if noise is not None and number >= 24:
            return composition(x, *parts, _noise_factor(noise, 0.1, len(x)))
        return composition(x, *parts, _NO_NOISE)

    return shifts[0], error
