"""NIST's 27 certified nonlinear regressions (Statistical Reference Datasets).

The models are written out here. Data, starts and certified answers come from NIST's own files.
"""

import re
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np
from numpy import exp, pi
from numpy.polynomial.polynomial import polyval

from vmo_asktell.benchmarks.problems.objective import Array

GENEROSITY = 100  # A bound, as a multiple of the larger start.
TOLERANCES = np.logspace(-1, -7, 7)
# Certified parameters have 11 digits, which limits a nearly perfect fit's sum to about this.
ROUNDING = 1e-19

Model = Callable[[Array, Array], Array]


def _saturation(b: Array, x: Array) -> Array:
    return np.asarray(b[0] * (1 - exp(-b[1] * x)))


def _chwirut(b: Array, x: Array) -> Array:
    return np.asarray(exp(-b[0] * x) / (b[1] + b[2] * x))


def _decays(b: Array, x: Array) -> Array:
    return np.asarray(exp(-np.outer(x, b[1::2])) @ b[::2])


def _decay_and_peaks(b: Array, x: Array) -> Array:
    peaks = (height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:]))
    return np.asarray(b[0] * exp(-b[1] * x) + sum(peaks))


def _rational(b: Array, x: Array) -> Array:
    numerator, denominator = np.array_split(b, 2)
    return np.asarray(polyval(x, numerator) / (1 + x * polyval(x, denominator)))


def _cycles(b: Array, x: Array) -> Array:
    waves = (
        cosine * np.cos(2 * pi * x / period) + sine * np.sin(2 * pi * x / period)
        for period, cosine, sine in ((12, b[1], b[2]), b[3:6], b[6:])
    )
    return np.asarray(b[0] + sum(waves))


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _decay_and_peaks,
    "Gauss2": _decay_and_peaks,
    "Gauss3": _decay_and_peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos1": _decays,
    "Lanczos2": _decays,
    "Lanczos3": _decays,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # Of the response's logarithm.
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


@attrs.frozen(eq=False)
class Regression:
    """A model and its data, with NIST's two starts, its answer, and the least sum of squares."""

    model: Model
    x: Array
    y: Array
    starts: Array
    answer: Array
    least: float
    deviations: Array  # The certified standard deviation of each parameter.

    def residuals(self, points: Array) -> Array:
        """A row of misfits for each point. They are not finite where the model breaks down."""
        with np.errstate(all="ignore"):
            return np.array([self.model(point, self.x) - self.y for point in points])

    def sum_of_squares(self, points: Array) -> Array:
        """The objective at each point."""
        with np.errstate(over="ignore"):
            return np.asarray((self.residuals(points) ** 2).sum(axis=1))

    @property
    def bounds(self) -> Array:
        """A generous guess, which stops at zero where the starts and the answer share a sign."""
        size = GENEROSITY * np.abs(self.starts).max(axis=0)
        known = np.vstack([self.starts, self.answer])
        low, high = -size * (known <= 0).any(axis=0), size * (known >= 0).any(axis=0)
        return np.column_stack([low + 0.0, high])

    def targets(self, start: Array) -> Array:
        """Moré and Wild's test: all but a small share of the possible decrease from the start."""
        decrease = self.sum_of_squares(start[np.newaxis])[0] - self.least
        return np.asarray(self.least + TOLERANCES * decrease)


def read_regression(folder: Path, name: str) -> Regression:
    """Read NAME.dat, and check that its certified answer gives its certified sum of squares."""
    path = folder / f"{name}.dat"
    try:
        regression = _parse(name, path.read_text(encoding="ascii"))
        found = regression.sum_of_squares(regression.answer[np.newaxis])[0]
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not NIST's file for {name}: {error}") from error
    if not np.isclose(found, regression.least, rtol=1e-8, atol=ROUNDING):
        raise ValueError(
            f"{path} certifies a sum of squares of {regression.least:.10g}, "
            f"but its data and parameters give {found:.10g}"
        )
    return regression


def _parse(name: str, text: str) -> Regression:
    parameters = np.array(
        re.findall(r"(?m)^ *b\d+ *= *(\S+) +(\S+) +(\S+) +(\S+)", text), dtype=float
    )
    (least,) = re.findall(r"Residual Sum of Squares: *(\S+)", text)
    _, table = re.split(r"(?m)^Data: +y +x.*$", text)
    y, *x = np.array([line.split() for line in table.strip().splitlines()], dtype=float).T
    return Regression(
        MODELS[name],
        np.squeeze(x),
        np.log(y) if name == "Nelson" else y,
        starts=parameters[:, :2].T,
        answer=parameters[:, 2],
        least=float(least),
        deviations=parameters[:, 3],
    )
