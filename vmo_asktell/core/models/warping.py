"""A monotone transformation of an output, under which a Gaussian process fits it better.

This is the warped Gaussian process of Snelson, Rasmussen and Ghahramani (2003), with Johnson's
bounded transformation, log(u + a) - log(b - u), as the warp. A pole close below the lowest value
suits an output that spans decades, a pole close above the highest one suits a narrow well in a
plateau, and distant poles leave the output as it is. The likelihood chooses both poles.

We depart from the source in one step that comes first: a gap of orders of magnitude between two
neighbouring values is narrowed, so that a penalty such as 1e30 does not flatten all other values.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from vmo_asktell.core.records import Vector

#: A value counts as at most this many times as far from the median as the next value inwards.
MAX_GAP_RATIO = 30.0
#: The largest distance from the median, in units of the values' spread, that is worked with.
MAX_DISTANCE = 1e150


class Rescaling(NamedTuple):
    """A piecewise linear map of values, under which the lowest is 0 and the median is 1.

    Attributes:
        halves: half of each distinct value, rising. Halves can be subtracted without overflow.
        images: what each of them is mapped to.
    """

    halves: Vector
    images: Vector

    @classmethod
    def of(cls, values: Vector) -> Self:
        """The map for these finite values. Equal values are all mapped to 0."""
        halves = np.unique(values / 2)
        if len(halves) == 1:
            return cls(np.append(halves, halves[0] + max(abs(halves[0]) / 4, 1.0)), np.arange(2.0))
        middle = len(halves) // 2
        below, above = halves[middle] - halves[:middle][::-1], halves[middle + 1 :] - halves[middle]
        spread = min(side[len(side) // 2] for side in (below, above) if len(side))
        below, above = _without_wide_gaps(below, spread), _without_wide_gaps(above, spread)
        return cls(halves, 1 + np.concatenate([-below[::-1], [0.0], above]) / below[-1])

    def __call__(self, values: Vector) -> Vector:
        """The images of values that lie within the range of those that the map was made for."""
        upper = self.halves.searchsorted(values / 2).clip(1, len(self.halves) - 1)
        shares = (values / 2 - self.halves[upper - 1]) / np.diff(self.halves)[upper - 1]
        return np.asarray(self.images[upper - 1] + shares * np.diff(self.images)[upper - 1])

    def inverse(self, images: Vector) -> Vector:
        """The values that have these images. Beyond the known values the map goes on straight."""
        known = images.clip(0, self.images[-1])
        slope = self.halves[len(self.halves) // 2] - self.halves[0]
        with np.errstate(over="ignore"):
            halves = np.interp(known, self.images, self.halves / slope) + (images - known)
            return np.asarray(np.nan_to_num(2 * slope * halves))


class Warp(NamedTuple):
    """The map from an output's values to the standardised values that a model is fitted to.

    Attributes:
        lower_pole, upper_pole: where the logarithms diverge, among the rescaled values.
        mean, deviation: those of the logarithms at the results, by which they are standardised.
    """

    rescaling: Rescaling
    lower_pole: float
    upper_pole: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, rescaling: Rescaling, rescaled: Vector, below: float, above: float) -> Self:
        """The warp that standardises some rescaled values.

        Its lower pole lies `below` under zero. Its upper pole lies over the highest value by
        `above` times the range of the values.
        """
        warp = cls(rescaling, -below, float(rescaling.images[-1]) * (1 + above))
        logs = warp.from_rescaled(rescaled)
        mean = float(logs.sum()) / len(logs)
        variance = float((logs - mean) @ (logs - mean)) / len(logs)
        return warp._replace(mean=mean, deviation=math.sqrt(variance) if np.ptp(logs) else 1.0)

    def __call__(self, values: Vector) -> Vector:
        """The standardised values of some values that lie within the known range."""
        return self.from_rescaled(self.rescaling(values))

    def from_rescaled(self, rescaled: Vector) -> Vector:
        """The standardised values of some values that are rescaled already."""
        logs = np.log((rescaled - self.lower_pole) / (self.upper_pole - rescaled))
        return np.asarray((logs - self.mean) / self.deviation)

    def inverse(self, standardised: Vector) -> Vector:
        """The output's values that have these standardised values. They lie between the poles."""
        logs = (self.mean + self.deviation * standardised).clip(-300, 300)
        rescaled = self.lower_pole + (self.upper_pole - self.lower_pole) / (1 + np.exp(-logs))
        return self.rescaling.inverse(rescaled)

    def mean_log_slope(self) -> float:
        """The logarithm of the warp's slope, on average, which is its term in the likelihood.

        Each distinct value counts once. Otherwise many equal values, such as yields of zero, would
        draw a pole onto themselves.
        """
        images = self.rescaling.images
        slopes = 1 / (images - self.lower_pole) + 1 / (self.upper_pole - images)
        return float(np.log(slopes).sum()) / len(slopes) - math.log(self.deviation)


def _without_wide_gaps(distances: Vector, spread: float) -> Vector:
    """Rising distances from the median, in units of `spread`, with no step over `MAX_GAP_RATIO`."""
    with np.errstate(over="ignore", under="ignore"):
        logs = np.log1p(np.minimum(distances / spread, MAX_DISTANCE))
    steps = np.minimum(np.diff(logs, prepend=0.0), math.log(MAX_GAP_RATIO))
    return np.asarray(np.expm1(steps.cumsum()))
