"""What the answer is worth, in the sentences that the report and the command `status` share."""

from typing import NamedTuple, Self

from vmo_asktell._wording import WIDTH, one_line
from vmo_asktell.analysis.converged import has_converged
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.prices import Price, Prices, shadow_prices
from vmo_asktell.analysis.uncertainty import Uncertainty, uncertainty
from vmo_asktell.analysis.window import varying

MOST_DIMENSIONS = 100  # With more, the slopes take too long to work out unasked.


class Findings(NamedTuple):
    """All that can be said about the best point without a question from the user.

    Attributes:
        prices: those of the limits that hold it back, or None if they are not known.
        errors: the error bars of a fit, or None if there are none.
        no_errors: why a fit has no error bars, or "".
    """

    converged: bool
    prices: Prices | None
    errors: Uncertainty | None
    no_errors: str

    @classmethod
    def of(cls, history: History) -> Self:
        """The findings for a history."""
        prices, errors, no_errors = None, None, ""
        if history.best is not None and len(varying(history.coordinates)) <= MOST_DIMENSIONS:
            try:
                prices = shadow_prices(history)
            except CannotTell:
                prices = None
            try:
                errors = uncertainty(history) if history.n_residuals else None
            except CannotTell as refusal:
                no_errors = str(refusal)
        return cls(has_converged(history), prices, errors, no_errors)

    @property
    def price_warnings(self) -> list[str]:
        """Why not to trust the prices."""
        return [] if self.prices is None else self.prices.warnings

    @property
    def error_warnings(self) -> list[str]:
        """Why not to trust the error bars, or why there are none."""
        if self.errors is None:
            return [self.no_errors] if self.no_errors else []
        return self.errors.warnings

    def verdict(self, history: History) -> str:
        """Whether the search about the best point has finished, or "" where that has no meaning."""
        if history.best is None or not history.best.feasible or len(history.signs) > 1:
            return ""
        if self.converged:
            return "The search about this point has converged. That says nothing of other basins."
        return "The search about this point has not converged, so more evaluations may improve it."


def price_sentence(history: History, price: Price) -> str:
    """What loosening a limit would bring, such as "power falls by 0.0031 for each unit ..."."""
    objective = one_line(history.goals.objectives[0], WIDTH)
    objective = "the sum of squares" if history.n_residuals else objective
    gain = "falls" if history.sign > 0 else "rises"
    move = "raised" if history.sign * price.value < 0 else "lowered"
    return f"{objective} {gain} by {abs(price.value):.3g} for each unit that this limit is {move}"
