"""`scipy_method`: the search as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vmo_asktell._checks import brief, whole_number
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.minimize.driver import mesh_minimize
from vmo_asktell.minimize.observers import EachGeneration
from vmo_asktell.result import Result

_PASSED_ON = ("strategy", "batch_size", "noisy", "n_jobs", "executor", "storage")
_SEEDS = ("rng", "seed", "random_state")
_STOPPED_BY_CALLBACK = 99  # SciPy's own status for it
_USER = 4  # the stack level of the call to `minimize`, seen from a helper of `scipy_method`


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Pass this as `method` to `scipy.optimize.minimize`, with finite `bounds`.

    Inequality constraints and both kinds of callback work. An iteration is a generation.
    Anything that has no effect here, such as `tol` or `jac`, gets a warning.

    Options:
        maxfev: the number of evaluations, 10 000 per dimension by default.
        maxiter: stop after so many generations, if that comes first.
        disp: whether to show a progress bar.
        rng, seed or random_state: the seed.
        strategy, batch_size, noisy, n_jobs, executor, storage: as for `mesh_minimize`.
    """
    from scipy.optimize import OptimizeResult

    arguments = _read_options(options)
    box = _read_bounds(bounds, np.size(x0))
    start = _read_start(x0, box)
    limits = _read_constraints(constraints, start)
    hard = [limit for limit in limits if limit.keep_feasible]
    if hard:
        arguments["space_constraint"] = _AllHold(hard)
    soft = [limit for limit in limits if not limit.keep_feasible]
    if maxiter is not None:
        maxiter = whole_number("maxiter", maxiter, 1)
    n_generations, status = 0, 0

    def convert(result: Result) -> Any:
        x = start.copy() if result.x is None else np.array(result.x)
        found = OptimizeResult(x=x, fun=result.fun, nfev=result.nfev, nit=result.nit)
        if limits and result.constraints is not None:
            found.maxcv = float(result.constraints.max(initial=0))
        return found

    def after_generation(result: Result) -> bool:
        nonlocal n_generations, status
        n_generations += 1
        try:
            if callback is not None:
                _call_back(callback, convert(result))
        except StopIteration:
            status = _STOPPED_BY_CALLBACK
        return status != 0 or n_generations == maxiter

    result = mesh_minimize(
        _Objective(fun, args, soft),
        box,
        n_calls=None if maxfev is None else whole_number("maxfev", maxfev, 1),
        x0=start[None] if _AllHold(hard)(start) else None,
        callback=None if callback is None and maxiter is None else EachGeneration(after_generation),
        verbose=disp,
        n_constraints=sum(limit.size for limit in soft),
        **arguments,
    )
    found = convert(result)
    found.update(status=status or int(not result.success), message=result.message)
    if status:
        found.message = "The callback raised StopIteration."
    elif n_generations == maxiter and result.success:
        found.message = f"maxiter={maxiter} generations are done."
    found.update(success=found.status == 0, nfail=result.nfail)
    return found


@attrs.frozen(eq=False)
class _Limit:
    """low <= fun(x, *args) <= high."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    low: Vector
    high: Vector
    keep_feasible: bool

    @property
    def size(self) -> int:
        return int(np.isfinite(self.low).sum() + np.isfinite(self.high).sum())

    def excess(self, x: Vector) -> Vector:
        """A number for each finite side, at most zero where it holds."""
        values = np.asarray(self.fun(x.copy(), *self.args), dtype=float).reshape(self.low.shape)
        below, above = np.isfinite(self.low), np.isfinite(self.high)
        return np.concatenate([self.low[below] - values[below], values[above] - self.high[above]])


@attrs.frozen
class _AllHold:
    limits: list[_Limit]

    def __call__(self, x: Vector) -> bool:
        return all((limit.excess(x) <= 0).all() for limit in self.limits)


@attrs.frozen
class _Objective:
    """SciPy's function and constraints as one objective. Unlike a closure, it can be pickled."""

    fun: Any
    args: tuple[Any, ...]
    limits: list[_Limit]

    def __call__(self, x: Vector) -> Any:
        if type(self.fun).__name__ == "MemoizeJac":  # for jac=True; threads would mix up its cache
            value = self.fun.fun(x.copy(), *self.args)[0]
        else:
            value = self.fun(x.copy(), *self.args)
        excess = [limit.excess(x) for limit in self.limits if limit.size]
        return (value, np.concatenate(excess)) if excess else value


def _call_back(callback: Callable[..., object], found: Any) -> None:
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = set()
    if names == {"intermediate_result"}:
        callback(intermediate_result=found)
    else:
        callback(found.x)


def _read_options(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments for `mesh_minimize`. SciPy passes None for whatever the user left out."""
    from scipy.optimize import OptimizeWarning

    given = {name: value for name, value in options.items() if value is not None}
    arguments = {name: given.pop(name) for name in _PASSED_ON if name in given}
    seeds = [name for name in _SEEDS if name in given]
    if len(seeds) > 1:
        raise ValueError(f"options must hold one seed, got {' and '.join(seeds)}")
    if seeds:
        arguments["random_state"] = given.pop(seeds[0])
    if given:
        warnings.warn(
            f"scipy_method ignores {', '.join(given)}: it uses no derivatives or tolerances, and "
            "runs until maxfev or maxiter. Its other options are disp, rng, "
            + ", ".join(_PASSED_ON),
            OptimizeWarning,
            stacklevel=_USER,
        )
    return arguments


def _read_bounds(bounds: Any, n_dims: int) -> Matrix:
    expected = f"bounds must give a finite (low, high) for each of the {n_dims} values of x0"
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else list(bounds)
        box = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape not in ((1, 2), (n_dims, 2)):
        raise ValueError(f"{expected}, got {brief(bounds)}")
    for index, (low, high) in enumerate(box):
        if not -np.inf < low <= high < np.inf:
            raise ValueError(f"{expected}, got {brief(tuple(pairs[index]))} for dimension {index}")
    return np.broadcast_to(box, (n_dims, 2)).copy()


def _read_start(x0: Any, box: Matrix) -> Vector:
    from scipy.optimize import OptimizeWarning

    given = np.asarray(x0, dtype=float).ravel()
    if np.isnan(given).any():
        raise ValueError(f"x0 must hold numbers, got {brief(x0)}")
    start: Vector = given.clip(*box.T)
    if (start != given).any():
        warnings.warn("x0 is outside the bounds, and is clipped", OptimizeWarning, stacklevel=_USER)
    return start


def _read_constraints(constraints: Any, start: Vector) -> list[_Limit]:
    if constraints is None:
        return []
    single = isinstance(constraints, dict) or not np.iterable(constraints)
    return [
        _read_constraint(f"constraints, item {index}", constraint, start)
        for index, constraint in enumerate([constraints] if single else constraints)
    ]


def _read_constraint(place: str, given: Any, start: Vector) -> _Limit:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    args: tuple[Any, ...] = ()
    if isinstance(given, LinearConstraint | NonlinearConstraint | Bounds):
        fun = given.A.dot if isinstance(given, LinearConstraint) else getattr(given, "fun", np.copy)
        low, high, keep_feasible = given.lb, given.ub, bool(np.any(given.keep_feasible))
    elif isinstance(given, dict) and str(given.get("type")).lower() in ("eq", "ineq"):
        fun, args, keep_feasible = given.get("fun"), tuple(given.get("args", ())), False
        low, high = 0.0, (0.0 if given["type"].lower() == "eq" else np.inf)
    else:
        fun = None
    if not callable(fun):
        raise TypeError(
            f"{place}: expected a LinearConstraint, a NonlinearConstraint or a dict with the "
            f"type 'ineq' and a fun, got {brief(given)}"
        )
    if not np.all(np.less(low, high)):
        raise ValueError(
            f"{place}: expected an inequality with lb < ub. A search by sampling cannot meet an "
            "equality: allow a band around it, or use it to eliminate a variable"
        )
    n = np.size(fun(start.copy(), *args))  # only a call can tell how many values there are
    try:
        low, high = (np.broadcast_to(np.asarray(side, dtype=float), n) for side in (low, high))
    except ValueError:
        raise ValueError(f"{place}: lb and ub must have one value or {n}, as fun does") from None
    return _Limit(fun, args, low, high, keep_feasible)
