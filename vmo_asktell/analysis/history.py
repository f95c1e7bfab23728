"""A search as plain data, for results, views and front ends."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from vmo_asktell.analysis.optima import by_checks, on_lattice
from vmo_asktell.analysis.outputs import OutputTable
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector, read_only
from vmo_asktell.core.settings import Strategy
from vmo_asktell.inputs.goals import Goals
from vmo_asktell.inputs.outputs import Output, Outputs, as_number
from vmo_asktell.ledger.book import Correction, Ledger, Terms
from vmo_asktell.ledger.choice import choose
from vmo_asktell.ledger.estimates import Choice
from vmo_asktell.ledger.front import Front
from vmo_asktell.ledger.rows import Rows, feasible, inside, named_outputs, objectives, within
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.ledger.stopping import as_given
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
    n_objectives: int
    all_optima: bool
    linear_constraints: tuple[str, ...]
    target: Any  # a number, or a tuple with one for each objective, or None
    patience: int | None
    notes: Mapping[str, Any]
    goals: Goals
    min_delta: Any  # like `target`

    @classmethod
    def of(cls, screen: Screen, ledger: Ledger) -> Self:
        """The settings of a search."""
        state, stops = ledger.cursor.state, ledger.cursor.stops
        return cls(
            n_calls=state.n_calls,
            strategy=state.strategy,
            batch_size=state.task.batch_size,
            direction=ledger.terms.goals.direction,
            x0=read_only(ledger.cursor.starts),
            random_state=state.seed,
            has_space_constraint=screen.space_constraint is not None,
            n_constraints=state.task.n_constraints,
            noisy=state.task.noisy,
            n_residuals=state.task.n_residuals,
            n_objectives=state.task.n_objectives,
            all_optima=state.task.all_optima,
            linear_constraints=screen.coordinates.space.linear_constraints,
            target=as_given(stops.target),
            patience=stops.patience,
            notes=ledger.terms.notes,
            goals=ledger.terms.goals,
            min_delta=as_given(stops.min_delta),
        )


@attrs.frozen
class Solution:
    """An evaluated point with its result, such as a member of the front or one of the optima.

    Attributes
    ----------
    id : int
        The id of the point.
    x : list
        The point, in the order of the space.
    params : dict
        The same point by name.
    fun : float or ndarray
        Its value as it was told, or an array of them with several objectives. Under noise it is
        the estimated mean.
    constraints : ndarray
        Its constraint values, each of which is at most zero where its limit is met.
    fun_stderr : float or None
        The standard error of `fun` under noise, or NaN if that is unknown. Without noise, None.
    outputs : dict
        Its numbers and texts by name. Under noise, the numbers are the means of its repeats.
    """

    id: int
    x: list[Any] = attrs.field(hash=False)
    params: dict[str, Any] = attrs.field(hash=False)
    fun: Any = attrs.field(eq=_BY_VALUE, hash=False)
    constraints: Vector = attrs.field(eq=_BY_VALUE, hash=False, converter=read_only)
    fun_stderr: float | None = attrs.field(default=None, eq=False)
    outputs: dict[str, Output] = attrs.field(factory=dict, eq=False)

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
        record_id: the result with the best single feasible value, in the first objective.
        residuals: by id, those that are still in memory.
        told_outputs: by id, the outputs that were told by name. `outputs` gives them all.
    """

    coordinates: Coordinates
    rows: Rows
    order: Indices
    reasons: dict[int, str]
    terms: Terms
    noisy: bool
    record_id: int | None
    n_residuals: int
    residuals: Mapping[int, Vector]
    told_outputs: dict[int, Outputs]
    _fronts: Front

    @classmethod
    def of(cls, space: Coordinates, ledger: Ledger) -> Self:
        """The history so far."""
        task = ledger.cursor.state.task
        return cls(
            space,
            ledger.rows,
            ledger.order,
            ledger.reasons,
            ledger.terms,
            task.noisy,
            ledger.best_id,
            task.n_residuals,
            ledger.residuals,
            ledger.told_outputs,
            ledger.front,
        )

    @property
    def signs(self) -> Vector:
        """For each objective, 1 if it is minimised, and else -1."""
        return self.terms.signs

    @property
    def sign(self) -> float:
        """The sign of the first objective."""
        return float(self.signs[0])

    @property
    def notes(self) -> Mapping[str, Any]:
        """The plain data that a front end keeps with the study."""
        return self.terms.notes

    @property
    def goals(self) -> Goals:
        """The objectives and the constraints, by name."""
        return self.terms.goals

    @property
    def corrections(self) -> tuple[Correction, ...]:
        """What has been replaced, oldest first."""
        return self.terms.corrections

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

    def params(self, ids: Sequence[int] | Indices) -> list[dict[str, Any]]:
        """The same points as dicts by name, without the dimensions that do not exist there."""
        return self.coordinates.to_params(self.rows["x"][ids])

    def present(self, ids: Sequence[int] | Indices) -> Mask:
        """Whether each of these points has a value in each dimension."""
        return self.coordinates.present(self.rows["x"][ids])

    def masked(self, ids: Sequence[int] | Indices) -> Matrix:
        """The coordinates of these points, with NaN where they have no value."""
        return np.where(self.present(ids), self.rows["x"][ids], np.nan)

    @property
    def values(self) -> Vector:
        """Each result's value as told, with NaN for a failure. Of several, the first."""
        return np.asarray(self.column("value"))

    @property
    def objectives(self) -> Matrix:
        """The same with a column for each objective, even if there is just one."""
        return objectives(self.rows, self.order)

    @property
    def constraints(self) -> Matrix:
        """Each result's constraint values."""
        return np.asarray(self.column("constraints"))

    @property
    def failed(self) -> Mask:
        """Whether each evaluation failed."""
        return np.isnan(self.values) & ~self.incomplete

    @property
    def incomplete(self) -> Mask:
        """Whether each result lacks an output that the goals have come to need. That one is NaN."""
        return ~inside(self.order, self.terms.incomplete)

    @property
    def output_names(self) -> list[str]:
        """The name of every output, but for objectives and constraints that were given none."""
        return list(self.output_table.names)

    @cached_property
    def output_table(self) -> OutputTable:
        """Every output, as a column."""
        columns = self.objectives, self.constraints
        return OutputTable(self.goals, *columns, self.order, self.told_outputs)

    def output_values(self, name: str) -> Vector:
        """One output's number in each result, with NaN where it has none or is a text."""
        return self.output_table.numbers(name)

    def outputs(self, id_: int) -> dict[str, Output]:
        """The outputs of one result: all that were told by name, and those of the named goals."""
        goals, told = self.goals, self.told_outputs.get(id_)
        if not (goals.names_objectives or goals.names_constraints):
            return {} if told is None else told.as_dict()
        kept = () if told is None else told.names
        named = named_outputs(self.rows, id_, goals, told).items()
        return {name: value for name, value in named if name in kept or name not in goals.unnamed}

    @property
    def inside(self) -> Mask:
        """Whether each result lies in the present space, and is not `incomplete`."""
        return inside(self.order, self.terms.excluded)

    @property
    def feasible(self) -> Mask:
        """Whether each result may be the best: it has a value, meets all limits, and is inside."""
        return feasible(self.rows, self.order, self.terms.excluded)

    @property
    def failures(self) -> dict[int, str]:
        """The reason for each failed id, or ""."""
        return {id_: self.reasons.get(id_, "") for id_ in self.order[self.failed].tolist()}

    @cached_property
    def best(self) -> Solution | None:
        """The point that the search returns: without a feasible one, the least violating."""
        if len(self.signs) > 1 and self.record_id is not None:
            ids, fitness = self._front
            return self.solutions(ids[[balanced(fitness)]])[0]
        order = within(self.order, self.terms.excluded)
        choice = choose(self.rows, order, self.sign, self.record_id, self.noisy, self.coordinates)
        return None if choice is None else self._chosen(choice)

    @cached_property
    def front(self) -> list[Solution]:
        """The feasible results that no other dominates, from the best in the first objective."""
        if self.noisy:  # single values would name the luckiest point
            return [self.best] if self.best is not None and self.best.feasible else []
        ids, fitness = self._front
        return self.solutions(ids[np.lexsort(fitness.T[::-1])])

    @cached_property
    def optima(self) -> list[Solution]:
        """The bottom of each basin that is known to be another, from `best` on."""
        best = self.best
        if best is None or not best.feasible or len(self.signs) > 1:
            return []
        space, excluded = self.coordinates, self.terms.excluded
        read = on_lattice if space.levels.all() and not self.noisy else by_checks
        others = read(space, self.rows, self.order, self.sign, excluded, best.id)
        return [best, *(self._chosen(c) for c in others if c.id not in self.terms.released)]

    def _chosen(self, choice: Choice) -> Solution:
        told = self.solutions(np.array([choice.id]))[0]
        if not self.noisy:
            return told
        return attrs.evolve(
            told,
            fun=choice.value,
            constraints=choice.constraints,
            fun_stderr=choice.stderr,
            outputs=self._mean_outputs(told.outputs, choice),
        )

    def _mean_outputs(self, outputs: dict[str, Output], choice: Choice) -> dict[str, Output]:
        """The outputs of a point under noise. Those of the goals agree with its estimate."""
        if not outputs or math.isnan(choice.stderr):
            return outputs
        same = (self.column("x") == self.rows["x"][choice.id]).all(axis=1) & ~self.failed
        repeats = [self.outputs(id_) for id_ in self.order[same].tolist()]
        means: dict[str, Output] = {}
        for name, value in outputs.items():
            numbers = np.array([as_number(each.get(name, math.nan)) for each in repeats])
            numbers = numbers[np.isfinite(numbers)]
            if not isinstance(value, str) and len(set(numbers.tolist())) > 1:
                means[name] = float((numbers / len(numbers)).sum())
        for limit, excess in zip(self.goals.limits, choice.constraints.tolist(), strict=True):
            means[limit.output] = limit.bound + limit.sign * excess
        means[self.goals.objectives[0]] = choice.value
        return {name: means.get(name, value) for name, value in outputs.items()}

    def solutions(self, ids: Indices) -> list[Solution]:
        """The records of these results, each with its own value as told."""
        values = read_only(objectives(self.rows, ids))
        columns = (
            ids.tolist(),
            self.points(ids).tolist(),
            self.params(ids),
            values if len(self.signs) > 1 else values[:, 0].tolist(),
            read_only(self.rows["constraints"][ids]),
        )
        stderr = math.nan if self.noisy else None
        return [
            Solution(id_, x, params, fun, limits, stderr, self.outputs(id_))
            for id_, x, params, fun, limits in zip(*columns, strict=True)
        ]

    @cached_property
    def _front(self) -> tuple[Indices, Matrix]:
        """The members' ids, rising, so that no tie goes by the order of tells."""
        places, fitness = self._fronts.of(self.rows, self.order)
        by_id = self.order[places].argsort()
        return self.order[places[by_id]], fitness[by_id]


def balanced(fitness: Matrix) -> int:
    """The member whose worst objective is the best, each as a share of its range on the front."""
    gaps = fitness / 2 - fitness.min(axis=0) / 2  # halves cannot overflow
    ranges = gaps.max(axis=0)
    shares = (gaps / np.where(ranges > 0, ranges, 1)).round(12)  # a tie is one in any units
    return int(np.lexsort([shares.sum(axis=1).round(11), shares.max(axis=1)])[0])
