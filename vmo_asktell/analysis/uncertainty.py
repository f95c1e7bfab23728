"""The error bars of a fit, from the Jacobian that the results about its best point show.

This is the usual linearisation, in which the covariance is s² (JᵀJ)⁻¹. The Jacobian J is itself an
estimate, so a combination of parameters counts as undetermined if its effect on the residuals does
not stand out from the error of J.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from vmo_asktell._wording import counted, named
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.limits import touched_bounds
from vmo_asktell.analysis.neighborhood import CannotTell, Combinations, Neighborhood, Slopes
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector, read_only
from vmo_asktell.inputs.residuals import is_masked
from vmo_asktell.space.dimensions import Real

ACCURATE = 5.0  # the ratio of a combination's effect to the error of that effect
INVOLVED = 30.0  # times its variance, which the undetermined combinations add to a parameter
SETTLED = 0.5  # standard errors between the best point and the minimum of the linear model
NEGLIGIBLE_STEP = 1e-6  # scales
FEWEST_FOR_SIGNS = 12  # residuals: so many of one sign are hardly chance


@attrs.frozen(eq=False)
class Uncertainty:
    """How well the data determine the parameters of a fit.

    Attributes
    ----------
    stderr : dict of str to float
        The standard error of each parameter, in its own units. It is infinite for a parameter that
        is undetermined, and 0 for one that was held: a constant, an integer or a category.
    covariance, correlation : ndarray of shape (D, D)
        In the order of the space. The rows and columns of undetermined parameters hold NaN, but
        for an infinite variance.
    undetermined : list of str
        The parameters that can change, alone or together, with no effect that the results show.
    on_bound : list of str
        The parameters whose best value is one of their bounds.
    degrees_of_freedom : int
        The number of residuals that are not masked, less the number of determined combinations of
        parameters. With few of them, take intervals from Student's t distribution.
    warnings : list of str
        The reasons, if there are any, not to trust these numbers.
    """

    stderr: dict[str, float]
    covariance: Matrix = attrs.field(converter=read_only, repr=False)
    correlation: Matrix = attrs.field(converter=read_only, repr=False)
    undetermined: list[str]
    on_bound: list[str]
    degrees_of_freedom: int
    warnings: list[str]


def uncertainty(history: History, absolute_sigma: bool = False) -> Uncertainty:
    """See `Result.uncertainty`, which also issues the warnings."""
    residuals = _best_residuals(history)
    names = np.array(history.coordinates.names, dtype=object)
    around = Neighborhood(history, np.array([isinstance(d, Real) for d in history.space]))
    if not len(around.columns):
        raise CannotTell("Error bars need a real parameter that varies, and this space has none.")
    combinations = _residual_slopes(around).combinations()
    determined = combinations.is_discernible

    n_free = int((~is_masked(residuals)).sum() - determined.sum())
    sigma = 1.0
    if not absolute_sigma:
        sigma = float(np.linalg.norm(residuals)) / np.sqrt(n_free) if n_free > 0 else np.inf
    steps = around.tangents @ combinations.steps
    sizes = np.abs(steps).max(axis=1)
    shapes = steps / np.where(sizes > 0, sizes, 1)[:, None]  # whose squares cannot overflow
    lengths = np.linalg.norm(shapes[:, determined], axis=1)
    is_loose = np.square(shapes[:, ~determined]).sum(axis=1) > INVOLVED * lengths**2
    is_fitted = (lengths > 0) & ~is_loose

    stderr = np.where(is_loose, np.inf, 0.0)
    stderr[is_fitted] = sigma * (sizes * lengths)[is_fitted]
    directions = shapes[:, determined] / np.where(is_fitted, lengths, 1)[:, None]
    correlation = (directions @ directions.T).clip(-1, 1)
    correlation[is_loose] = correlation[:, is_loose] = np.nan
    np.fill_diagonal(correlation, np.where(is_loose, np.nan, 1.0))
    with np.errstate(invalid="ignore", over="ignore"):
        covariance = correlation * np.outer(stderr, stderr)
        np.fill_diagonal(covariance, stderr**2)

    space = history.coordinates
    on_bound = [bound.column for bound in touched_bounds(history) if sizes[bound.column] > 0]
    is_too_wide = is_fitted & (stderr / 2 > space.high / 2 - space.low / 2) & (sigma < np.inf)
    is_held = (sizes == 0) & (space.low < space.high) & space.present(around.center[None])[0]
    warnings = [
        *_remarks_on_parameters(names, is_loose, is_too_wide, is_held, on_bound),
        *_remarks_on_fit(history, combinations, residuals, sigma, is_bounded=bool(on_bound)),
    ]
    return Uncertainty(
        dict(zip(names.tolist(), stderr.tolist(), strict=True)),
        covariance,
        correlation,
        names[is_loose | is_too_wide].tolist(),
        names[on_bound].tolist(),
        max(n_free, 0),
        warnings,
    )


def _best_residuals(history: History) -> Vector:
    if not history.n_residuals:
        raise CannotTell(
            "Error bars for the parameters need the misfits of a fit. Give n_residuals, and return "
            "the misfit at each measurement in place of their sum of squares."
        )
    if history.best is None:
        raise CannotTell("There are no error bars until an evaluation has succeeded.")
    if history.best.id not in history.residuals:
        raise CannotTell(
            "The residuals of the best point are not known: it was told as a sum of squares, or "
            "memory has let go of them. A study file keeps them all."
        )
    return history.residuals[history.best.id]


def _residual_slopes(around: Neighborhood) -> Slopes:
    known, ids = around.history.residuals, around.history.order[around.rows]

    def residuals_at(places: Indices) -> Matrix:
        return np.array([known[id_] for id_ in ids[places].tolist()])

    return around.slopes(np.isin(ids, list(known)), residuals_at)


def _remarks_on_parameters(
    names: np.ndarray, is_loose: Mask, is_too_wide: Mask, is_held: Mask, on_bound: list[int]
) -> Iterator[str]:
    if is_loose.any():
        change = "some change of them together" if is_loose.sum() > 1 else "a change of it"
        yield (
            f"The fit does not determine {named(names[is_loose])}: the results show no effect of "
            f"{change}. Either the model has more parameters than the data can tell apart, or "
            "the search needs more results."
        )
    if is_too_wide.any():
        yield (
            f"The data hardly determine {named(names[is_too_wide])}: the standard error is wider "
            "than the bounds."
        )
    if on_bound:
        yield (
            f"The best point has {named(names[on_bound])} on a bound. The error bars assume that "
            "the fit is free to move both ways, so they are only a guide."
        )
    if is_held.any():
        yield (
            f"The error bars take {named(names[is_held])} as known, since integers and categories "
            "have no slope."
        )


def _remarks_on_fit(
    history: History, combinations: Combinations, residuals: Vector, sigma: float, is_bounded: bool
) -> Iterator[str]:
    determined, measured = combinations.is_discernible, residuals[~is_masked(residuals)]
    if sigma == np.inf:
        yield (
            f"With {counted(len(measured), 'residual')} for as many parameters, none is left to "
            "show how large the errors of measurement are. If each misfit is divided by its "
            "standard deviation, pass absolute_sigma=True."
        )
    if (combinations.clarity[determined] < ACCURATE).any():
        yield (
            "The error bars are rough: the results about the best point are too few, too far "
            "apart or too noisy to give accurate slopes."
        )
    pull = combinations.effects[:, determined].T @ residuals
    is_far = np.linalg.norm(combinations.steps[:, determined] @ pull) > NEGLIGIBLE_STEP
    if is_far and np.linalg.norm(pull) > SETTLED * sigma and not is_bounded:
        has_limits = history.constraints.shape[1] > 0 or history.coordinates.rules is not None
        cause = "a constraint holds it back, or " if has_limits else ""
        yield (
            f"The best point is not at the minimum of the sum of squares: {cause}the search has "
            "not finished. The error bars assume that it is."
        )
    if len(measured) >= FEWEST_FOR_SIGNS and measured.min() >= 0 and measured.max() > 0:
        yield (
            "No misfit is negative, as if they were absolute values or squares. Error bars need "
            "misfits with their signs. For complex ones, let n_residuals be twice their number."
        )
