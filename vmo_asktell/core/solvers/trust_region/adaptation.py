"""What a trust region learns from each fit: its shape, its penalties and its hyperparameters."""

import attrs
import numpy as np

from vmo_asktell.core import shapes
from vmo_asktell.core.records import Vector
from vmo_asktell.core.shapes import spread_of
from vmo_asktell.core.solvers import sqp
from vmo_asktell.core.solvers.trust_region.fitting import RegionFit
from vmo_asktell.core.solvers.trust_region.region import TrustRegion

SHAPE_RATE = 0.22  # how fast the region adapts to the model's Hessian
SHAPE_RATE_POWER = 0.3  # the rate grows with this power of the number of points asked for
SHAPE_RATE_POINTS = 8  # up to so many
MAX_CURVATURE_RATIO = 40  # that one adaptation believes
LEAST_CURVATURE = 0.2  # a curvature below this share of the gradient does not shape the region
MAX_PENALTY = 1e300  # also that of a constraint without a model


def adapt_to_model(region: TrustRegion, fit: RegionFit, step: sqp.Step, n: int) -> TrustRegion:
    """The region with its shape nearer to the model's, and with what else the fit has learnt."""
    rate = SHAPE_RATE * min(n, SHAPE_RATE_POINTS) ** SHAPE_RATE_POWER
    least = LEAST_CURVATURE * float(np.linalg.norm(step.gradient))
    shape = region.shape @ shapes.toward_hessian(step.hessian, rate, MAX_CURVATURE_RATIO, least)
    shape.flat[:: len(shape) + 1] += shapes.REGULARISATION * spread_of(shape)
    return attrs.evolve(
        region,
        shape=shape,
        penalties=_update_penalties(region, fit, step),
        signs=fit.signs,
        nonlinearity=fit.nonlinearity,
        roughness=fit.roughness,
        n_steps=region.n_steps + 1,
    )


def _update_penalties(region: TrustRegion, fit: RegionFit, step: sqp.Step) -> Vector:
    """The penalty parameters that the step needs, in the units of the merit.

    They rise at once and fall slowly, or the centre might go back and forth.
    """
    penalties = np.full(region.known.constraints.shape[1], MAX_PENALTY)
    penalties[fit.constraints] = 0
    needed = np.fmin(step.penalties * fit.unit / fit.constraint_units, MAX_PENALTY)
    np.maximum.at(penalties, fit.constraints, needed)
    if not len(region.penalties):
        return penalties
    halfway = np.sqrt(penalties) * np.sqrt(region.penalties)
    return np.where(region.penalties < MAX_PENALTY, np.maximum(penalties, halfway), penalties)
