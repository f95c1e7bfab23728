"""A search as plain data, for results, views and front ends."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vmo_asktell.core.records import Indices, Mask, Matrix, Vector, read_only
from vmo_asktell.core.settings import Strategy
from vmo_asktell.ledger.book import Rows
from vmo_asktell.ledger.choice import choose
from vmo_asktell.space import Space
from vmo_asktell.space.coordinates import Coordinates

_BY_VALUE = attrs.cmp_using(eq=np.array_equal, require_same_type=False)


@attrs.frozen(eq=False)
class Settings:
    """What a search is set to, under the names of `MeshOptimizer`'s arguments."""

    n_calls: int
    strategy: Strategy
    batch_size: int | None
    direction: Any  # "minimize" or "maximize", or a tuple of them
    x0: Matrix  # as coordinates
    random_state: int
    has_space_constraint: bool
    n_constraints: int
    noisy: bool
    n_residuals: int
    all_optima: bool
    notes: Mapping[str, Any]


@attrs.frozen
class Solution:
    """An evaluated point, as a list `x` and as a dict by name, `params`.

    Attributes:
        fun: its value as told, an array with several objectives, or its estimated mean if noisy.
        fun_stderr: the standard error of that mean, NaN without repeats; None unless noisy.
    """

    id: int
    x: list[Any] = attrs.field(hash=False)
    params: dict[str, Any] = attrs.field(hash=False)
    fun: Any = attrs.field(eq=_BY_VALUE, hash=False)
    constraints: Vector = attrs.field(eq=_BY_VALUE, hash=False, converter=read_only)
    fun_stderr: float | None = attrs.field(default=None, eq=False)

    @property
    def feasible(self) -> bool:
        """Whether it meets every constraint."""
        return not (self.constraints > 0).any()


@attrs.frozen(eq=False, slots=False)
class History:
    """A view of a ledger's results. They never change, so it is a snapshot at no cost.

    Attributes:
        rows: every point by id, pending ones too, with the fields "x" (as coordinates),
            "operator", "generation" and "asked_at".
        order: the ids that have a result, in the order told, which is that of every column.
        sign: 1 where the first objective is minimised, else -1.
        record_id: the result with the best single feasible value.
        notes: the plain data that a front end keeps with the study.
    """

    coordinates: Coordinates
    rows: Rows
    order: Indices
    reasons: dict[int, str]
    sign: float
    noisy: bool
    record_id: int | None
    notes: Mapping[str, Any]

    @property
    def space(self) -> Space:
        """The search space."""
        return self.coordinates.space

    @property
    def nfev(self) -> int:
        """The number of results."""
        return len(self.order)

    @property
    def nfail(self) -> int:
        """The number of failures among them."""
        return int(self.failed.sum())

    def column(self, name: str) -> Any:
        """A field of every result."""
        return self.rows[name][self.order]

    def points(self, ids: Sequence[int] | Indices) -> NDArray[Any]:
        """The points that have these ids, as users see them."""
        return self.coordinates.to_values(self.rows["x"][ids])

    @property
    def values(self) -> Vector:
        """Each result's value as told, with NaN for a failure. Of several, the first."""
        return np.asarray(self.column("value"))

    @property
    def constraints(self) -> Matrix:
        """Each result's constraint values."""
        return np.asarray(self.column("constraints"))

    @property
    def failed(self) -> Mask:
        """Whether each evaluation failed."""
        return np.isnan(self.values)

    @property
    def feasible(self) -> Mask:
        """Whether each result may be the best: it has a value, and meets every constraint."""
        return np.asarray(~self.failed & (self.constraints <= 0).all(axis=1))

    @property
    def failures(self) -> dict[int, str]:
        """The reason for each failed id, or ""."""
        return {id_: self.reasons.get(id_, "") for id_ in self.order[self.failed].tolist()}

    @cached_property
    def best(self) -> Solution | None:
        """The point that the search returns: without a feasible one, the least violating."""
        choice = choose(self.rows, self.order, self.sign, self.record_id, self.noisy)
        if choice is None:
            return None
        return self._solution(choice.id, choice.value, choice.constraints, choice.stderr)

    def _solution(self, id_: int, fun: Any, limits: Vector, stderr: float = math.nan) -> Solution:
        x = self.points([id_]).tolist()[0]
        params = dict(zip(self.coordinates.names, x, strict=True))
        return Solution(id_, x, params, fun, limits, stderr if self.noisy else None)
