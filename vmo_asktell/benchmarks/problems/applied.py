"""Small problems of the kinds that users bring: fitting, control and design.

Each maps an (n, dim) array to n values. None has its optimum near the centre of its box.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array


@attrs.frozen
class Problem:
    """A function to minimise, and its box."""

    function: Callable[[Array], Array]
    bounds: Sequence[tuple[float, float]]


def _terms(x: Array, size: int) -> Array:
    """Split rows into terms of `size` parameters: shape (parameter, point, term, 1)."""
    return np.moveaxis(x.reshape(len(x), -1, size, 1), 2, 0)


def _decays(x: Array) -> Array:
    amplitude, rate = _terms(x, 2)
    return np.asarray((amplitude * np.exp(-rate * np.linspace(0, 6, 60))).sum(axis=1))


def _peaks(x: Array) -> Array:
    height, centre, width = _terms(x, 3)
    offset = (np.linspace(0, 100, 100) - centre) / width
    return np.asarray((height / (1 + offset**2)).sum(axis=1))


def _ringing(x: Array) -> Array:
    amplitude, damping, frequency, phase = _terms(x, 4)
    time = np.linspace(0, 8, 100)
    waves = amplitude * np.exp(-damping * time) * np.sin(frequency * time + phase)
    return np.asarray(waves.sum(axis=1))


def _fit(
    model: Callable[[Array], Array], truth: Sequence[float], scatter: float
) -> Callable[[Array], Array]:
    """The mean squared residual against data drawn once from the model, with some scatter."""
    exact = model(np.array([truth]))[0]
    # Unlike Generator's, this stream is the same in every NumPy version.
    data = exact + scatter * np.random.RandomState(0).standard_normal(len(exact))
    return lambda x: ((model(x) - data) ** 2).mean(axis=1)


_TICK = 0.25  # Seconds between the controller's samples.
_STEP = np.ones(160)
# A double lag with dead time, at two operating points: gain, pole and delay in samples.
_PLANTS = [
    (np.r_[np.zeros(delay), gain * (1 - pole) ** 2], np.poly([pole, pole]))
    for gain, pole, delay in ((1.0, 0.90, 4), (1.3, 0.88, 6))
]


def _pid_cost(gains: Array) -> float:
    """The worse plant's absolute error after a step in set point and one in load, plus effort."""
    lfilter = require("scipy.signal", "bench").lfilter
    kp, ki, kd, smoothing, weight = gains
    # Polynomials in the unit delay; the three terms are put over one denominator.
    lag = np.array([1.0, -smoothing])
    denominator = np.convolve([1.0, -1.0], lag)
    integral = ki * _TICK * np.append(lag, 0.0)
    derivative = kd * (1 - smoothing) / _TICK * np.array([1.0, -2.0, 1.0])
    feedback = kp * denominator + integral + derivative
    feedforward = weight * kp * denominator + integral
    errors = []
    for zeros, poles in _PLANTS:
        loop = np.convolve(feedback, zeros)
        loop[:5] += np.convolve(denominator, poles)
        tracking = lfilter(np.convolve(feedforward, zeros), loop, _STEP)
        disturbed = lfilter(np.convolve(denominator, zeros), loop, _STEP)
        errors.append(_TICK * (np.abs(1 - tracking).sum() + np.abs(disturbed).sum()))
    return float(max(errors) + 0.05 * feedback[0])


def reflectance(indices: Array, thicknesses: Array) -> Array:
    """The mean visible reflectance of glass under thin layers, listed from the glass outwards.

    Both arguments have a row for each coating; thicknesses are in nanometres.
    """
    wavenumber = 2 * np.pi / np.linspace(400, 750, 15)
    admittance = np.full((len(thicknesses), len(wavenumber)), 1.52, dtype=complex)
    for index, thickness in zip(indices.T[..., None], thicknesses.T[..., None], strict=True):
        turn = 1j * np.tan(wavenumber * index * thickness)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return np.asarray((np.abs((1 - admittance) / (1 + admittance)) ** 2).mean(axis=1))


def _coating(x: Array) -> Array:
    return reflectance(np.array([[2.3, 1.38] * 4]), x)


def _cantilever(x: Array) -> Array:
    """Mass plus a price on tip deflection, for a 3 m steel beam of six rectangular segments.

    In the best design, three widths lie on their lower bound and four heights on their upper one.
    """
    widths, heights = x[:, :6], x[:, 6:]
    from_tip = np.linspace(3, 0, 7)
    mass = 7850 * 0.5 * (widths * heights).sum(axis=1)
    stiffness = 210e9 * widths * heights**3 / 12
    deflection = (10e3 * -np.diff(from_tip**3) / (3 * stiffness)).sum(axis=1)
    return np.asarray(mass + 2000 * deflection)


PROBLEMS = {
    "decays": Problem(
        _fit(_decays, [3.1, 0.35, 1.4, 1.9, 7.2, 6.5], 0.01), [(0.0, 10.0), (0.01, 20.0)] * 3
    ),
    "peaks": Problem(
        _fit(_peaks, [4.0, 17.0, 2.5, 2.2, 24.0, 4.0, 0.9, 63.0, 9.0, 6.5, 81.0, 1.8], 0.03),
        [(0.0, 10.0), (0.0, 100.0), (0.5, 20.0)] * 4,
    ),
    "ringing": Problem(
        _fit(_ringing, [1.8, 0.25, 4.3, 0.9, 0.7, 0.1, 15.6, 5.1], 0.02),
        [(0.0, 5.0), (0.0, 2.0), (0.5, 20.0), (0.0, 2 * np.pi)] * 2,
    ),
    "controller": Problem(
        lambda x: np.array([_pid_cost(gains) for gains in x]),
        [(0.0, 10.0), (0.0, 5.0), (0.0, 10.0), (0.0, 0.95), (0.0, 1.0)],
    ),
    "coating": Problem(_coating, [(0.0, 200.0)] * 8),
    "cantilever": Problem(_cantilever, [(0.02, 0.1)] * 6 + [(0.03, 0.18)] * 6),
}
