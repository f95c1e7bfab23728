"""The result of a search so far."""

from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell import views
from vmo_asktell._checks import flag
from vmo_asktell._warn import warn
from vmo_asktell.analysis.converged import has_converged
from vmo_asktell.analysis.history import History, Settings, Solution
from vmo_asktell.analysis.importances import first_doubt, influences
from vmo_asktell.analysis.names import read_output, read_outputs
from vmo_asktell.analysis.predictions import predict, read_places
from vmo_asktell.analysis.prices import by_name, shadow_prices
from vmo_asktell.analysis.surrogate import surrogate
from vmo_asktell.analysis.uncertainty import Uncertainty, uncertainty
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.ledger.book import Correction
from vmo_asktell.space import Space
from vmo_asktell.views.skopt import to_skopt

_KEYS = (
    *("x", "params", "fun", "fun_stderr", "constraints", "residuals", "front", "optima"),
    *("success", "message", "x_iters", "func_vals", "constraint_vals", "failures", "space"),
    *("nfev", "nfail", "nit", "outputs", "corrections", "converged"),
)


@attrs.frozen(eq=False, repr=False)
class Result:
    """The best point and the history of a search at one moment.

    `MeshOptimizer.tell`, `MeshOptimizer.get_result` and `mesh_minimize` return a result. Later
    tells do not change it. As in SciPy, ``result["x"]`` is the same as ``result.x``.

    Attributes
    ----------
    nfev : int
        The number of results, including failures.
    nit : int
        The number of generations that have results.
    nfail : int
        The number of failed evaluations.
    history : History
        Every point and result as arrays, for views and other front ends.
    """

    nfev: int
    nit: int
    nfail: int
    history: History
    _progress: str

    @property
    def x(self) -> list[Any] | None:
        """The best point, or None before the first good value."""
        return None if self.history.best is None else list(self.history.best.x)

    @property
    def params(self) -> dict[str, Any] | None:
        """The best point by name, without the dimensions that do not exist there."""
        return None if self.history.best is None else dict(self.history.best.params)

    @property
    def fun(self) -> Any:
        """The value of the best point as it was told, or NaN if there is no best point yet.

        Under noise it is an estimate of that point's mean. With several objectives it is an array,
        and the best point is the balanced member of the `front`.
        """
        best, n = self.history.best, len(self.history.signs)
        if n == 1:
            return np.nan if best is None else best.fun
        return np.full(n, np.nan) if best is None else best.fun.copy()

    @property
    def residuals(self) -> Vector | None:
        """The residuals at `x`, in a search with `n_residuals`."""
        best = self.history.best
        known = None if best is None else self.history.residuals.get(best.id)
        return None if known is None else known.copy()

    @property
    def front(self) -> list[Solution]:
        """The feasible results that no other dominates, as a list of `Solution` records.

        They are sorted by the first objective, best first.
        """
        return list(self.history.front)

    @property
    def optima(self) -> list[Solution]:
        """The best feasible point of each basin that was found, as a list of `Solution` records.

        The list begins with `x`. A search with several objectives has a `front`, and no optima.
        """
        return list(self.history.optima)

    @property
    def fun_stderr(self) -> float | None:
        """The standard error of `fun` under noise, or NaN while it is unknown. Else it is None."""
        if not self.history.noisy:
            return None
        return np.nan if self.history.best is None else self.history.best.fun_stderr

    @property
    def constraints(self) -> Vector | None:
        """The constraint values at `x`: by how much it exceeds each limit, so at most 0 if met."""
        return None if self.history.best is None else self.history.best.constraints.copy()

    @property
    def outputs(self) -> dict[str, Any] | None:
        """The numbers and texts of the result at `x` by name, or None without an `x`."""
        return None if self.history.best is None else dict(self.history.best.outputs)

    @property
    def corrections(self) -> list[Correction]:
        """What `correct` has replaced, and when, oldest first."""
        return [
            each._replace(params=dict(each.params), outputs=each.outputs and dict(each.outputs))
            for each in self.history.corrections
        ]

    @property
    def success(self) -> bool:
        """Whether there is a best point, and it is feasible."""
        return self.history.best is not None and self.history.best.feasible

    @cached_property
    def converged(self) -> bool:
        """Whether the search about the best point has finished. It says nothing of other basins.

        It is true once the search has gone on trying close to a feasible best point without moving
        it or gaining anything worth the name, and has tried the neighbouring integers and
        categories. Under noise it is true once no point nearby can be better by more than the
        noise. With several objectives it is true only when a finite space is used up.
        """
        return has_converged(self.history)

    @property
    def message(self) -> str:
        """A text that says why the search has ended or how far it is, and any lack of success."""
        if self.success or self.nfev == 0:
            return self._progress
        if self.history.best is None:
            if self.history.incomplete.any():
                return f"{self._progress} No result in the space has every output that is needed."
            if self.nfail < self.nfev:
                return f"{self._progress} No result with a value lies in the present space."
            reason = self.history.reasons.get(int(self.history.order[0]))
            cause = f" The first: {reason}" if reason else ""
            return f"{self._progress} Every evaluation has failed.{cause}"
        return f"{self._progress} No feasible point was found; x is the least violating one."

    @property
    def space(self) -> Space:
        """The search space."""
        return self.history.coordinates.space

    @cached_property
    def x_iters(self) -> list[list[Any]]:
        """Every evaluated point, in the order told."""
        return list(self.history.points(self.history.order).tolist())

    @property
    def func_vals(self) -> Vector:
        """The value of each of `x_iters`, or a row of several, with NaN for a failure."""
        return self.history.values if len(self.history.signs) == 1 else self.history.objectives

    @property
    def constraint_vals(self) -> Matrix:
        """The constraint values of each of `x_iters`."""
        return self.history.constraints

    @property
    def failures(self) -> dict[int, str]:
        """A dict from the id of each failed evaluation to its reason, which may be empty."""
        return self.history.failures

    def stopped(self, reason: str) -> "Result":
        """Give the same result with another message, for a loop that ends for its own reason.

        Parameters
        ----------
        reason : str
            A sentence that says why the loop has ended.

        Returns
        -------
        Result
        """
        return attrs.evolve(self, progress=reason)

    def to_dataframe(self) -> Any:
        """Give the history as a table, with a row for each result in the order told.

        Returns
        -------
        pandas.DataFrame
            The columns are ``id``, one for each dimension, ``value``, ``constraint_0`` and so on,
            one for each named output, ``status``, ``generation`` and ``operator``. Several
            objectives give ``value_0``, ``value_1`` and so on, and ``front``.

        Notes
        -----
        The status is "ok", "failed", "infeasible", "outside" for a point that is not in the space,
        or "incomplete" for a result that lacks an output. A dimension whose name is taken gets the
        prefix ``param_``, and such an output gets ``output_``. This needs the ``pandas`` extra.
        """
        return views.history_frame(self.history)

    def predict(self, points: Any, output: str | int | None = None) -> tuple[Vector, Vector]:
        """What an evaluation would give at some points, by a Gaussian process of the results.

        It warns if that model predicts the results poorly, or if a point lies beyond the bounds or
        has a category that was never tried. The model is kept for later calls on this result.

        Parameters
        ----------
        points
            One point or many, in any form that `tell` takes.
        output : str or int, optional
            The name of any numeric output, or an objective's position. By default, the objective.

        Returns
        -------
        mean, deviation : ndarray of shape (n,)
            In the output's own units. The standard deviation is that of a new result, so it
            includes any noise.

        Raises
        ------
        ValueError
            If a point or the output is not understood, or fewer than three results have it.
        """
        wanted = read_output(self.history, output)
        x = read_places(points, self.history.coordinates)
        mean, deviation, warnings = predict(surrogate(self.history, wanted), x)
        _warn_of(warnings)
        return mean, deviation

    def importances(
        self, objective: int | str | None = None, *, output: str | None = None
    ) -> dict[str, float]:
        """Each parameter's share of the influence on the value, by a model of the results.

        It warns if the results leave the shares or the leading parameter in doubt.

        Parameters
        ----------
        objective : int or str, optional
            One of several objectives. By default the shares are the mean of those in each.
        output : str, optional
            Any numeric output or constraint, in place of the objective.

        Returns
        -------
        dict of str to float
            Sobol's total effects over the ranges of the space, scaled to add up to one.

        Raises
        ------
        ValueError
            If there are too few results to tell, or their values are all equal.
        """
        found = influences(self.history, read_outputs(self.history, objective, output))
        if doubt := first_doubt(found):
            warn(doubt)
        mean = np.mean([each.shares for each in found], axis=0)
        return dict(zip(self.history.coordinates.names, mean.tolist(), strict=True))

    def uncertainty(self, *, absolute_sigma: bool = False) -> Uncertainty:
        """The error bars of a fit's parameters, from the results about the best point.

        It warns of parameters that are undetermined or on a bound, and of any other reason not to
        trust the numbers.

        Parameters
        ----------
        absolute_sigma : bool, default False
            Whether each misfit is already divided by its measurement's standard deviation. If not,
            the covariance is scaled by the variance of the residuals, as in SciPy's `curve_fit`.

        Returns
        -------
        Uncertainty
            A record with `stderr` by name, the matrices `covariance` and `correlation`, and the
            names that are `undetermined` or `on_bound`.

        Raises
        ------
        ValueError
            If the search has no `n_residuals`, or too few results to show any slopes.
        """
        found = uncertainty(self.history, flag("absolute_sigma", absolute_sigma))
        _warn_of(found.warnings)
        return found

    def shadow_prices(self) -> dict[str, float]:
        """What each limit that holds the best point back costs in the objective.

        It warns if the search has not settled against the limits, or if a price is inaccurate.

        Returns
        -------
        dict of str to float
            The change of the objective for a unit rise of each such limit, in the units of both.
            A constraint goes by its output's name, a bound by its parameter's name, and a linear
            constraint by its text. Limits that hold nothing back are left out.

        Raises
        ------
        ValueError
            If there are several objectives, no feasible point, or too few results.
        """
        prices, warnings = shadow_prices(self.history)
        _warn_of(warnings)
        return by_name(prices)

    def to_skopt(self) -> Any:
        """Convert this result for the plots and callbacks of scikit-optimize.

        That library only minimises, and takes every value for a valid one. So failed and infeasible
        evaluations are left out, and the values of a maximising run are negated.

        Returns
        -------
        scipy.optimize.OptimizeResult
        """
        return to_skopt(self)

    # scikit-optimize's and SciPy's results are dicts as well.

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return list(_KEYS)

    def get(self, key: str, default: Any = None) -> Any:
        """Look an attribute up by name, as in a dict.

        Parameters
        ----------
        key : str
            One of the names that `keys` lists.
        default : optional
            What to return for any other name.
        """
        return getattr(self, key) if key in self else default

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        return getattr(self, key)

    def __contains__(self, key: object) -> bool:
        return key in _KEYS

    __iter__ = None  # or else `__getitem__` would make it look like a sequence

    def __repr__(self) -> str:
        return views.result_text(self.history, self.message)

    def _repr_html_(self) -> str:
        return views.result_html(self.history, self.message)


def _warn_of(doubts: list[str]) -> None:
    if doubts:
        warn(" ".join(doubts))


class Snapshot(NamedTuple):
    """A search at one moment, all from one commit.

    Attributes
    ----------
    result : Result
        The result so far.
    settings : Settings
        What the search is set to, under the names of the arguments of `MeshOptimizer`.
    done : bool
        Whether the search has ended.
    pending : dict of int to float
        The time at which each pending id was handed out, in Unix seconds.
    """

    result: Result
    settings: Settings
    done: bool
    pending: dict[int, float]  # when each pending id was handed out, in Unix seconds
