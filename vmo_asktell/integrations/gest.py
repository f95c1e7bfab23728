"""The search as a generator of the standard that libEnsemble, Xopt and optimas share."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from vmo_asktell._checks import brief, whole_number
from vmo_asktell._extras import require
from vmo_asktell.candidate import Candidate
from vmo_asktell.optimizer import Direction, MeshOptimizer
from vmo_asktell.space import Categorical, Integer, Ordinal, Real

require("gest_api", "gest")  # says what to do if it is missing or too old

from gest_api import Generator
from gest_api import vocs as standard

__all__ = ["MeshGenerator"]

ID = "_id"


class MeshGenerator(Generator):  # type: ignore[misc]
    """Suggests points with ids, and ingests their results in any order.

    A result whose objective is NaN or None is a failure. One without an id may be any point of
    the space, such as one from an earlier run. A call that raises changes nothing.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        The variables, objectives, constraints and constants.
    n_calls : int, optional
        The budget of evaluations. Hosts ask for whole batches and may ask ahead, so `suggest` goes
        past it for as long as results are outstanding.
    **options
        Further arguments of `MeshOptimizer`, such as ``batch_size`` and ``random_state``.

    Attributes
    ----------
    optimizer : MeshOptimizer
        The search itself, for ``get_result()`` and ``extend(n)``.
    """

    returns_id = True

    def __init__(self, vocs: standard.VOCS, n_calls: int | None = None, **options: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self.optimizer = MeshOptimizer(
            {name: _dimension(name, variable) for name, variable in vocs.variables.items()},
            n_calls=n_calls,
            direction=[_direction(*item) for item in vocs.objectives.items()],
            n_constraints=len(_limits(vocs)),
            **options,
        )

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not isinstance(vocs, standard.VOCS):
            raise TypeError(f"vocs must be a gest_api.vocs.VOCS, got {brief(vocs)}")
        if not (vocs.variables and vocs.objectives):
            raise ValueError("vocs must have at least one variable and one objective")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Give new points to evaluate.

        Parameters
        ----------
        num_points : int, optional
            The exact number of points. By default, as many as the search likes to try at once.

        Returns
        -------
        list of dict
            Each point by name, with its ``_id``.

        Raises
        ------
        ValueError
            If the budget is used up, or a finite space has too few points left.
        """
        candidates = self._next_batch() if num_points is None else self._exactly(num_points)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**candidate.params, **constants, ID: candidate.id} for candidate in candidates]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Record results, in any order.

        Parameters
        ----------
        results : iterable of dict
            Each has the variables, objectives and constraints, and the ``_id`` if it has one.

        Raises
        ------
        ValueError
            If a name is missing, or an id is unknown or already has another result.
        """
        results = [results] if isinstance(results, Mapping) else list(results)
        history, names = self.optimizer.get_result().history, self.vocs.variable_names
        ids, points, values, excesses, replaced = [], [], [], [], []
        for row, result in enumerate(results):
            try:
                id_, x = _read_id(result, history.points)
                asked = dict(zip(names, x, strict=False))
                known = {**asked, **result}
                point = {name: known[name] for name in names}
                value, excess = self._outcome(result)
            except KeyError as error:
                raise ValueError(f"results, row {row}: {error} is missing") from None
            except (TypeError, ValueError) as error:
                raise type(error)(f"results, row {row}: {error}") from None
            if id_ is not None and point != asked:  # the host has evaluated another point instead
                replaced.append(id_)
            ids.append(id_ if point == asked else None)
            points.append(point)
            values.append(value)
            excesses.append(excess)
        self.optimizer.record(ids, points, values, excesses if self.vocs.constraints else None)
        self.optimizer.abandon(replaced)

    def _next_batch(self) -> list[Candidate]:
        before = self.optimizer.snapshot()
        new = [each for each in self.optimizer.ask_candidates() if each.id not in before.pending]
        return new or self.optimizer.ask_candidates(before.settings.batch_size or 1)

    def _exactly(self, num_points: int) -> list[Candidate]:
        optimizer, n = self.optimizer, whole_number("num_points", num_points, 0)
        if n == 0:
            return []
        if optimizer.done:
            raise ValueError(f"no point is left to suggest. {optimizer.get_result().message}")
        candidates = optimizer.ask_candidates(n)
        if missing := n - len(candidates):
            now = optimizer.snapshot()
            if now.result.nfev + len(now.pending) >= now.settings.n_calls:
                optimizer.extend(missing)
            candidates += optimizer.ask_candidates(missing)
        if len(candidates) < n:
            optimizer.abandon(candidates)
            raise ValueError(
                f"cannot suggest {n} points: the space has {len(candidates)} new ones left"
            )
        return candidates

    def _outcome(self, result: Mapping[str, Any]) -> tuple[Any, list[float] | None]:
        """The value or values, and by how much each limit is exceeded."""
        values = [result[name] for name in self.vocs.objectives]
        for value in values:
            if _is_missing(value) or isinstance(value, BaseException):
                return value, None  # a failed run has no constraint values to give
        excesses = [
            math.nan if result[name] is None else sign * (float(result[name]) - limit)
            for name, sign, limit in _limits(self.vocs)
        ]
        return (values if len(values) > 1 else values[0]), excesses


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, numbers.Real) and math.isnan(value))


def _read_id(
    result: Mapping[str, Any], points: Callable[[list[int]], Any]
) -> tuple[int | None, Any]:
    """A result's id and the point that was suggested under it, if it has one."""
    if not isinstance(result, Mapping):
        raise TypeError(f"expected a dict, got {brief(result)}")
    id_ = result.get(ID)
    if _is_missing(id_):  # in a data frame, a row without an id has NaN
        return None, ()
    if isinstance(id_, numbers.Real) and id_ % 1 == 0 and float(id_) >= 0:
        with suppress(IndexError):
            return int(float(id_)), points([int(float(id_))])[0]
    raise ValueError(f"{ID} {brief(id_)} is unknown. Leave it out of results from elsewhere")


def _dimension(name: str, variable: standard.BaseVariable) -> Any:
    if isinstance(variable, standard.DiscreteVariable):
        # They come as a set, whose order differs between processes.
        if all(isinstance(value, numbers.Real) for value in variable.values):
            return Ordinal(sorted(variable.values))
        return Categorical(sorted(variable.values, key=repr))
    if isinstance(variable, standard.ContextualVariable):
        raise ValueError(f"variable {name!r} is contextual, but the search must set every variable")
    if isinstance(variable.dtype, tuple) or np.dtype(variable.dtype).shape:
        raise ValueError(f"variable {name!r} is an array: declare a variable for each of its items")
    low, high = variable.domain
    if np.issubdtype(variable.dtype, np.integer):
        return Integer(np.ceil(low), np.floor(high))
    return Real(low, high)


def _direction(name: str, objective: standard.BaseObjective) -> Direction:
    if isinstance(objective, standard.MinimizeObjective):
        return "minimize"
    if isinstance(objective, standard.MaximizeObjective):
        return "maximize"
    raise ValueError(
        f"objective {name!r} must be MINIMIZE or MAXIMIZE, got {type(objective).__name__}"
    )


def _limits(vocs: standard.VOCS) -> list[tuple[str, int, float]]:
    """Each side of each constraint: its name, 1 if upper or else -1, and the last valid value."""
    limits = []
    for name, constraint in vocs.constraints.items():
        if isinstance(constraint, standard.BoundsConstraint):
            limits += [(name, -1, constraint.range[0]), (name, 1, constraint.range[1])]
        elif isinstance(constraint, standard.LessThanConstraint):
            limits.append((name, 1, math.nextafter(constraint.value, -math.inf)))
        elif isinstance(constraint, standard.GreaterThanConstraint):
            limits.append((name, -1, math.nextafter(constraint.value, math.inf)))
        else:
            raise ValueError(
                f"constraint {name!r} is of an unknown kind, {type(constraint).__name__}"
            )
    return limits
