"""`scipy_method`: the search as a custom method of `scipy.optimize.minimize`."""

import inspect
import numbers
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from vmo_asktell._checks import MAX_CALLS, brief, whole_number
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.integrations.scipy_constraints import (
    AllHold,
    Limit,
    nearest,
    read_constraints,
    split,
    stacked,
)
from vmo_asktell.minimize.driver import mesh_minimize
from vmo_asktell.minimize.observers import EachGeneration
from vmo_asktell.minimize.opening import is_study
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

_PASSED_ON = (
    "strategy",
    "batch_size",
    "noisy",
    "n_jobs",
    "executor",
    "storage",
    "target",
    "patience",
    "min_delta",
    "max_time",
    "timeout",
)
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
    maxfev: float | None = None,
    maxiter: float | None = None,
    disp: bool = False,
    feasibility_tol: float = 1e-8,
    **options: Any,
) -> Any:
    """Search with the mesh inside SciPy: pass this function as ``method`` to ``minimize``.

    Bounds, constraints and callbacks may have any of SciPy's forms. An argument that has no effect
    here, such as ``tol`` or ``jac``, gets a warning. Give `maxfev` and the arguments after it in
    the ``options`` of ``scipy.optimize.minimize``.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, callback
        As for ``scipy.optimize.minimize``. The callback is called after each generation.
    maxfev : int, optional
        The budget of evaluations, by default 10 000 for each dimension.
    maxiter : int, optional
        Stop after so many generations, if that comes first. For this and for `maxfev`, infinity is
        the same as leaving it out.
    disp : bool, default False
        Whether to show a progress bar.
    feasibility_tol : float, default 1e-8
        How far an equality may be off. It is multiplied by the size of a bound that is above 1.
    **options
        The seed, as ``rng``, ``seed`` or ``random_state``. Also these arguments of `mesh_minimize`:
        ``strategy``, ``batch_size``, ``noisy``, ``n_jobs``, ``executor``, ``storage``, ``target``,
        ``patience``, ``min_delta``, ``max_time`` and ``timeout``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        Using up `maxfev` is the normal end, so ``success`` means that a feasible value was found.
    """
    from scipy.optimize import OptimizeResult

    arguments = _read_options(options)
    box = _read_bounds(bounds, np.size(x0))
    start = _read_start(x0, box)
    limits = read_constraints(constraints, start)
    if not 0 < feasibility_tol < np.inf:
        raise ValueError(f"feasibility_tol must be above zero, got {brief(feasibility_tol)}")
    others = limits
    if region := _linear_region(limits, box, start, arguments):
        arguments["linear_constraints"], start = region
        others = [limit for limit in limits if limit.matrix is None]
    hard, soft = split(others)
    slack = np.concatenate([np.empty(0), *(limit.slack(feasibility_tol) for limit in soft)])
    if hard:
        arguments["space_constraint"] = AllHold(hard)
    may_start = AllHold(hard)(start)
    if not may_start and not np.isfinite(box).all():
        raise ValueError("without finite bounds, x0 must meet the keep_feasible constraints")
    maxfev, maxiter = _read_limit("maxfev", maxfev), _read_limit("maxiter", maxiter)
    n_generations, status = 0, 0

    def convert(result: Result) -> Any:
        x = start.copy() if result.x is None else np.array(result.x)
        found = OptimizeResult(x=x, fun=result.fun, nfev=result.nfev, nit=result.nit)
        if limits and result.constraints is not None:
            found.maxcv = float((result.constraints + slack).max(initial=0))
            found.constr_violation = found.maxcv  # its name in trust-constr's state
        return found

    def after_generation(result: Result) -> bool:
        nonlocal n_generations, status
        n_generations += 1
        try:
            if callback is not None and _call_back(callback, convert(result)):
                status = _STOPPED_BY_CALLBACK
        except StopIteration:
            status = _STOPPED_BY_CALLBACK
        return status != 0 or n_generations == maxiter

    result = mesh_minimize(
        _Objective(fun, args, soft, slack),
        box,
        n_calls=maxfev,
        x0=start[None] if may_start else None,
        callback=None if callback is None and maxiter is None else EachGeneration(after_generation),
        verbose=disp,
        n_constraints=len(slack),
        **arguments,
    )
    found = convert(result)
    found.update(status=status or int(not result.success), message=result.message)
    if status:
        found.message = "The callback raised StopIteration, or returned True."
    elif n_generations == maxiter and result.success:
        found.message = f"maxiter={maxiter} generations are done."
    found.update(success=found.status == 0, nfail=result.nfail)
    return found


@attrs.frozen(eq=False)
class _Objective:
    """SciPy's function and constraints as one objective. Unlike a closure, it can be pickled."""

    fun: Any
    args: tuple[Any, ...]
    limits: list[Limit]
    slack: Vector

    def __call__(self, x: Vector) -> Any:
        if type(self.fun).__name__ == "MemoizeJac":  # for jac=True; threads would mix up its cache
            value = self.fun.fun(x.copy(), *self.args)[0]
        else:
            value = self.fun(x.copy(), *self.args)
        excess = [limit.excess(x) for limit in self.limits]
        return (value, np.concatenate(excess) - self.slack) if excess else value


def _linear_region(
    limits: list[Limit], box: Matrix, start: Vector, arguments: dict[str, Any]
) -> tuple[Any, Vector] | None:
    """The `linear_constraints` and a start within them, or None if they are to be like any other.

    Inequalities leave `x0` where it is, so they shape the search only if it meets them. Equalities
    leave no room to search in otherwise, so `x0` moves to the nearest point that meets them.
    """
    if (linear := stacked(limits)) is None or _is_study_without_region(arguments):
        return None
    strategy = arguments.get("strategy", "adaptive")

    def within(x: Vector) -> tuple[Any, Vector] | None:
        with suppress(ValueError):  # such as an empty region, or the strategy "paper"
            MeshOptimizer(box, x0=x[None], linear_constraints=linear, strategy=strategy)
            return linear, x
        return None

    has_equality = (linear.lb == linear.ub).any()
    return within(start) or (within(nearest(start, box, linear)) if has_equality else None)


def _is_study_without_region(arguments: dict[str, Any]) -> bool:
    """Whether a study is resumed that records linear constraints as it does any others."""
    path: Any = arguments.get("storage")
    if not is_study(path):
        return False
    return not MeshOptimizer.load(path, strict=False).space.linear_constraints


def _call_back(callback: Callable[..., object], found: Any) -> bool:
    """Call it in the form that it asks for. True if it asks to stop, as trust-constr's form may."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # some built-in functions have none
        signature = inspect.signature(lambda x: None)
    if set(signature.parameters) == {"intermediate_result"}:
        callback(intermediate_result=found)
        return False
    try:
        signature.bind(found.x)
    except TypeError:
        return bool(callback(found.x.copy(), found))
    callback(found.x)
    return False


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
            "runs until maxfev or maxiter. Its other options are disp, rng, feasibility_tol, "
            + ", ".join(_PASSED_ON),
            OptimizeWarning,
            stacklevel=_USER,
        )
    return arguments


def _read_limit(name: str, limit: Any) -> int | None:
    """A count, or None. SciPy's users write "no limit" as infinity or as a huge number."""
    if limit is None or (isinstance(limit, numbers.Real) and float(limit) > MAX_CALLS):
        return None
    return whole_number(name, limit, 1)


def _read_bounds(bounds: Any, n_dims: int) -> Matrix:
    expected = f"bounds must give (low, high) for each of the {n_dims} values of x0"
    try:
        pairs: Any = [(None, None)] if bounds is None else bounds
        pairs = np.column_stack([pairs.lb, pairs.ub]) if hasattr(pairs, "lb") else list(pairs)
        sides = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs]
        box = np.array([[np.asarray(side, float).item() for side in pair] for pair in sides])
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape not in ((1, 2), (n_dims, 2)):
        raise ValueError(f"{expected}, got {brief(bounds)}")
    for index, (low, high) in enumerate(box):
        if not (low < high or -np.inf < low == high < np.inf):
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
