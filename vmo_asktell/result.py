"""The result of a search so far."""

from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell import views
from vmo_asktell.analysis.history import History, Settings, Solution
from vmo_asktell.analysis.importances import importances
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.ledger.book import Correction
from vmo_asktell.space import Space
from vmo_asktell.views.skopt import to_skopt

_KEYS = (
    *("x", "params", "fun", "fun_stderr", "constraints", "residuals", "front", "optima"),
    *("success", "message", "x_iters", "func_vals", "constraint_vals", "failures", "space"),
    *("nfev", "nfail", "nit", "outputs", "corrections"),
)


@attrs.frozen(eq=False, repr=False)
class Result:
    """The best point and the history at one moment. Later tells do not change it.

    Attributes:
        nfev: the number of results, failures included.
        nit: the number of generations that have results.
        nfail: the number of failed evaluations.
        history: the same as plain data, for views and other front ends.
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
        """The best point, by name."""
        x = self.x
        return None if x is None else dict(zip(self.history.coordinates.names, x, strict=True))

    @property
    def fun(self) -> Any:
        """The value at `x` as it was told, or its estimated mean if noisy. NaN without an `x`.

        With several objectives it is an array, and `x` is a balanced member of the `front`.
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
        """The feasible results that no other dominates, from the best in the first objective."""
        return list(self.history.front)

    @property
    def optima(self) -> list[Solution]:
        """The bottom of each basin that is known to be another, from `x` on. All are feasible.

        Several objectives have a `front` instead, and no optima.
        """
        return list(self.history.optima)

    @property
    def fun_stderr(self) -> float | None:
        """The standard error of `fun` if noisy, NaN until `x` has been repeated; else None."""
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

    @property
    def message(self) -> str:
        """Why the search has ended or that it has not, and why there is no success, if so."""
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
        """The ids of failed evaluations, each with the exception told for it, or else ""."""
        return self.history.failures

    def stopped(self, reason: str) -> "Result":
        """The same result, from a loop that has ended for a reason of its own."""
        return attrs.evolve(self, progress=reason)

    def to_dataframe(self) -> Any:
        """The history as a pandas DataFrame, with a row for each result in the order told.

        The columns are id, one for each dimension, value, constraint_0 and so on, one for each
        named output, status, generation and operator. The status is "ok", "failed", "infeasible",
        "outside" the space, or "incomplete" for want of an output. Several objectives give
        value_0, value_1 and so on, and front. A dimension that has one of those names gets
        "param_" before it, and an output "output_".
        """
        return views.history_frame(self.history)

    def importances(self, objective: int | str | None = None) -> dict[str, float]:
        """Each parameter's share of the influence on the value. Needs the `explain` extra.

        With several objectives it is the mean share, or that in `objective`, a position or name.
        It comes from a model of the results, and warns if that predicts them poorly.

        Raises:
            ValueError: there are too few results to tell, or their values are all equal.
        """
        return importances(self.history, objective)

    def to_skopt(self) -> Any:
        """This result as scikit-optimize's `OptimizeResult`, for its plots and callbacks.

        Those only minimise, and take every value for a valid one. So failed and infeasible
        evaluations are left out, and the values of a maximising run are negated.
        """
        return to_skopt(self)

    # scikit-optimize's and SciPy's results are dicts as well.

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return list(_KEYS)

    def get(self, key: str, default: Any = None) -> Any:
        """`result[key]`, or the default for an unknown name."""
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


class Snapshot(NamedTuple):
    """A search at one moment, all from one commit."""

    result: Result
    settings: Settings
    done: bool
    pending: dict[int, float]  # when each pending id was handed out, in Unix seconds
