"""The basic functions of CEC 2005 and their composition, compiled.

A basic function takes C-ordered points, one a row, and gives a value for each. Its costly part is
one flat loop over all coordinates of all points, which the compiler turns into vector instructions.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from vmo_asktell.benchmarks._compiled import compiled

Array = NDArray[np.float64]

_TURN = 2 * math.pi
# The sine's Taylor series, highest power first. It is exact to rounding up to a quarter turn.
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_WEIERSTRASS_TERMS = 21


class Basic(IntEnum):
    """The functions from which the problems are built."""

    SPHERE = 0
    ELLIPSOID = 1
    ROSENBROCK = 2
    GRIEWANK = 3
    ACKLEY = 4
    RASTRIGIN = 5
    WEIERSTRASS = 6
    SCHAFFER = 7
    GRIEWANK_OF_ROSENBROCK = 8
    STEPPED_RASTRIGIN = 9
    STEPPED_SCHAFFER = 10


@compiled
def _cos_turns(turns: float) -> float:
    """cos(2 pi turns). A call of the C library's cosine would keep a loop from being vectorised."""
    angle = _TURN * (0.25 - abs(turns - float(np.rint(turns))))
    square = angle * angle
    series = 0.0
    for coefficient in _SINE_SERIES:
        series = series * square + coefficient
    return angle * series


@compiled
def _row_sums(terms: Array, like: Array) -> Array:
    n, dim = like.shape
    rows = terms.reshape(n, dim)
    sums = np.empty(n)
    for i in range(n):
        total = 0.0
        for j in range(dim):
            total += rows[i, j]
        sums[i] = total
    return sums


@compiled
def _successors(z: Array) -> Array:
    """The coordinate after each one, the first following the last, as a flat array."""
    n, dim = z.shape
    following = np.empty((n, dim))
    for i in range(n):
        for j in range(dim - 1):
            following[i, j] = z[i, j + 1]
        following[i, dim - 1] = z[i, 0]
    return following.ravel()


@compiled
def stepped(z: Array, centre: Array) -> Array:
    """Round to halves, ties away from zero, all coordinates at least a half from `centre`."""
    rounded = np.empty(z.shape)
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            half = math.copysign(np.floor(2 * abs(z[i, j]) + 0.5) / 2, z[i, j])
            rounded[i, j] = z[i, j] if abs(z[i, j] - centre[j]) < 0.5 else half
    return rounded


@compiled
def _sphere(z: Array) -> Array:
    values = np.empty(len(z))
    for i in range(len(z)):
        total = 0.0
        for j in range(z.shape[1]):
            total += z[i, j] * z[i, j]
        values[i] = total
    return values


@compiled
def _ellipsoid(z: Array) -> Array:
    n, dim = z.shape
    growth = 1e6 ** (1 / (dim - 1))
    values = np.zeros(n)
    weight = 1.0
    for j in range(dim):
        for i in range(n):
            values[i] += weight * z[i, j] * z[i, j]
        weight *= growth
    return values


@compiled
def _rosenbrock_term(x: float, following: float) -> float:
    valley = x * x - following
    return 100 * valley * valley + (x - 1) * (x - 1)


@compiled
def _rosenbrock(z: Array) -> Array:
    values = np.zeros(len(z))
    for i in range(len(z)):
        for j in range(z.shape[1] - 1):
            values[i] += _rosenbrock_term(z[i, j], z[i, j + 1])
    return values


@compiled
def _griewank(z: Array) -> Array:
    n, dim = z.shape
    frequencies = np.empty(dim)
    for j in range(dim):
        frequencies[j] = 1 / (_TURN * math.sqrt(j + 1))
    waves = np.empty((n, dim))
    for i in range(n):
        for j in range(dim):
            waves[i, j] = z[i, j] * frequencies[j]
    flat = waves.ravel()
    for k in range(flat.size):
        flat[k] = _cos_turns(flat[k])
    values = _sphere(z)
    for i in range(n):
        product = 1.0
        for j in range(dim):
            product *= waves[i, j]
        values[i] = values[i] / 4000 - product + 1
    return values


@compiled
def _cosine_sums(z: Array) -> Array:
    flat, terms = z.ravel(), np.empty(z.size)
    for k in range(z.size):
        terms[k] = _cos_turns(flat[k])
    return _row_sums(terms, z)


@compiled
def _ackley(z: Array) -> Array:
    n, dim = z.shape
    values, waves = _sphere(z), _cosine_sums(z)
    for i in range(n):
        funnel = math.exp(-0.2 * math.sqrt(values[i] / dim))
        values[i] = 20 * (1 - funnel) + math.e - math.exp(waves[i] / dim)
    return values


@compiled
def _rastrigin(z: Array) -> Array:
    n, dim = z.shape
    values, waves = _sphere(z), _cosine_sums(z)
    for i in range(n):
        values[i] += 10 * (dim - waves[i])
    return values


@compiled
def _weierstrass(z: Array) -> Array:
    """The sum of (1 - cos(2 pi 3^k z)) / 2^k, which is the official form with its shift taken out.

    Cubing a point of the unit circle triples its angle, so each term follows from the last. The
    cosine's own triple-angle formula is shorter, but loses all its digits near the optimum.
    """
    flat = z.ravel()
    cosines, sines, terms = np.empty(z.size), np.empty(z.size), np.zeros(z.size)
    for k in range(z.size):
        cosines[k] = _cos_turns(flat[k])
        sines[k] = _cos_turns(flat[k] - 0.25)
    amplitude = 1.0
    for _ in range(_WEIERSTRASS_TERMS):
        for k in range(z.size):
            c, s = cosines[k], sines[k]
            terms[k] += amplitude * (1 - c)
            cosines[k] = c * (c * c - 3 * s * s)
            sines[k] = s * (3 * c * c - s * s)
        amplitude /= 2
    return _row_sums(terms, z)


@compiled
def _schaffer(z: Array) -> Array:
    flat, terms = z.ravel(), _successors(z)
    for k in range(z.size):
        square = flat[k] * flat[k] + terms[k] * terms[k]
        damping = 1 + 0.001 * square
        # sin(r)^2 - 1/2 is -cos(2r) / 2.
        terms[k] = 0.5 - 0.5 * _cos_turns(math.sqrt(square) * (1 / math.pi)) / (damping * damping)
    return _row_sums(terms, z)


@compiled
def _griewank_of_rosenbrock(z: Array) -> Array:
    flat, terms = z.ravel(), _successors(z)
    for k in range(z.size):
        inner = _rosenbrock_term(flat[k], terms[k])
        terms[k] = inner * inner * (1 / 4000) - _cos_turns(inner * (1 / _TURN)) + 1
    return _row_sums(terms, z)


@compiled
def basic(kind: int, z: Array) -> Array:
    """The values of one of the `Basic` functions."""
    if kind == Basic.SPHERE:
        return _sphere(z)
    if kind == Basic.ELLIPSOID:
        return _ellipsoid(z)
    if kind == Basic.ROSENBROCK:
        return _rosenbrock(z)
    if kind == Basic.GRIEWANK:
        return _griewank(z)
    if kind == Basic.ACKLEY:
        return _ackley(z)
    if kind == Basic.RASTRIGIN:
        return _rastrigin(z)
    if kind == Basic.WEIERSTRASS:
        return _weierstrass(z)
    if kind == Basic.SCHAFFER:
        return _schaffer(z)
    if kind == Basic.GRIEWANK_OF_ROSENBROCK:
        return _griewank_of_rosenbrock(z)
    rounded = stepped(z, np.zeros(z.shape[1]))
    return _rastrigin(rounded) if kind == Basic.STEPPED_RASTRIGIN else _schaffer(rounded)


@compiled
def _shifted(x: Array, shift: Array) -> Array:
    moved = np.empty(x.shape)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            moved[i, j] = x[i, j] - shift[j]
    return moved


@compiled
def transformed(kind: int, x: Array, shift: Array, matrix: Array | None) -> Array:
    """A basic function at (x - shift) @ matrix."""
    if matrix is None:
        return basic(kind, _shifted(x, shift))
    return basic(kind, np.dot(_shifted(x, shift), matrix))


@compiled
def fletcher_powell(x: Array, coefficients: Array, target: Array) -> Array:
    """F12: the squared distance of [sin(x), cos(x)] @ coefficients from `target`."""
    n, dim = x.shape
    waves = np.empty((n, 2 * dim))
    for i in range(n):
        for j in range(dim):
            waves[i, dim + j] = x[i, j] * (1 / _TURN)
            waves[i, j] = waves[i, dim + j] - 0.25
    flat = waves.ravel()
    for k in range(flat.size):
        flat[k] = _cos_turns(flat[k])
    return _sphere(_shifted(np.dot(waves, coefficients), target))


@compiled
def composition(
    x: Array,
    kinds: NDArray[np.int64],
    shifts: Array,
    matrices: Array,
    widths: Array,
    heights: Array,
    last_factor: Array,
) -> Array:
    """F15 to F25: a mean of basic functions, each weighted by how near its own optimum lies.

    `last_factor` multiplies the last of them at each point: the noise of F24 and F25.
    """
    n, dim = x.shape
    parts, remoteness = np.empty((n, len(kinds))), np.empty((n, len(kinds)))
    for part in range(len(kinds)):
        moved = _shifted(x, shifts[part])
        squares = _sphere(moved)
        raw = basic(kinds[part], np.dot(moved, matrices[part]))
        if part == len(kinds) - 1:
            for i in range(n):
                raw[i] *= last_factor[i]
        falloff = 1 / (2 * dim * widths[part] * widths[part])
        for i in range(n):
            parts[i, part] = heights[part] * raw[i] + 100 * part
            remoteness[i, part] = squares[i] * falloff

    values = np.empty(n)
    for i in range(n):
        least = math.inf
        for part in range(len(kinds)):
            least = min(least, remoteness[i, part])
        damping = 1 - math.exp(-10 * least)
        total = total_weight = 0.0
        for part in range(len(kinds)):
            # Weights are taken relative to the largest, or all would underflow far from the box.
            excess = remoteness[i, part] - least
            weight = 1.0 if excess == 0 else damping * math.exp(-excess)
            total += weight * parts[i, part]
            total_weight += weight
        values[i] = total / total_weight
    return values
