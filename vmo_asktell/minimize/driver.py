"""`mesh_minimize`: check the arguments, open the study, and run the loop that fits."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import timedelta
from functools import partial
from inspect import signature
from numbers import Real
from os import PathLike
from typing import Any

from vmo_asktell._checks import brief, flag
from vmo_asktell.candidate import Candidate
from vmo_asktell.inputs.sequences import evaluated
from vmo_asktell.minimize.objective import (
    MissingMisfits,
    Objective,
    Outcome,
    evaluate_in_worker,
    read_outcome,
)
from vmo_asktell.minimize.observers import (
    Callback,
    progress_bar,
    progress_bar_class,
    read_callbacks,
)
from vmo_asktell.minimize.opening import Start, open_study
from vmo_asktell.minimize.parallel import Dispatcher
from vmo_asktell.minimize.pools.choosing import choose_pool
from vmo_asktell.minimize.pools.protocol import Pool
from vmo_asktell.minimize.run import Run
from vmo_asktell.minimize.serial import run_serial, run_vectorized
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result


def mesh_minimize(
    func: Objective,
    dimensions: Any,
    *,
    n_calls: int | None = None,
    x0: Any = None,
    y0: Any = None,
    keep_outside: bool = False,
    callback: Callback | Sequence[Callback] | None = None,
    verbose: bool = False,
    n_jobs: int = 1,
    executor: Any = None,
    vectorized: bool = False,
    storage: str | PathLike[str] | None = None,
    max_time: float | None = None,
    timeout: float | None = None,
    **optimizer_arguments: Any,
) -> Result:
    """Search a space for the best value of a function, in this process or in parallel.

    An exception in `func` is a failed evaluation, and its message is kept in `Result.failures`.
    If the first ten evaluations all raise, the first exception is raised again. An exception that
    ends a run early, including Ctrl-C, has the result so far as its attribute ``partial_result``.

    Parameters
    ----------
    func : callable
        Takes a point as a 1-D array, and returns a number, or None or NaN for a failure. With
        ``n_residuals`` or several objectives it returns that many numbers, and with
        ``n_constraints`` it returns ``(value, constraints)``. It may instead return a dict of
        outputs by name, which includes those that the objectives and constraints name.
    dimensions : dict, list or Space
        The search space, as for `MeshOptimizer`.
    n_calls : int, optional
        The budget of evaluations, by default 10 000 for each dimension. In a resumed study it is
        the total, including earlier runs.
    x0 : point or list of points, optional
        Points to evaluate first. They also set the size of the first steps.
    y0 : result or list of results, optional
        What `func` gave for `x0`. Those points are then not evaluated, and use none of `n_calls`.
    keep_outside : bool, default False
        Whether to keep those results of `y0` whose points lie outside the space or between its
        steps. They inform the search, and are never the best.
    callback : callable or list of callables, optional
        Called with the `Result` after each evaluation, or each batch if `vectorized`. A callback
        that returns a true value stops the run.
    verbose : bool, default False
        Whether to show a progress bar, which needs the ``progress`` extra.
    n_jobs : int, default 1
        The number of worker processes, or -1 for one on each core. Workers need the ``parallel``
        extra. With `executor`, it is the number of evaluations to keep submitted, if that is not
        the executor's number of workers.
    executor : Executor, optional
        A ``concurrent.futures`` executor, a Dask ``Client`` or a submitit executor to run the
        evaluations. It is left open.
    vectorized : bool, default False
        Whether `func` takes a 2-D array of points, and returns a result for each row.
    storage : str or path, optional
        The path of a study file. If the file exists, its search is resumed.
    max_time : float, optional
        The seconds after which no evaluation starts. Those that are running are waited for.
    timeout : float, optional
        The seconds after which an evaluation is ended and counts as failed. This needs worker
        processes: `n_jobs` above 1, or a process pool or submitit as `executor`.
    **optimizer_arguments
        Any other argument of `MeshOptimizer`, such as ``random_state``, ``objectives``,
        ``constraints``, ``n_residuals``, ``target``, ``patience`` or ``min_delta``.

    Returns
    -------
    Result
        The best point and the whole history.

    Raises
    ------
    TypeError, ValueError
        If an argument is not understood, or contradicts the study that is being resumed.

    Examples
    --------
    >>> result = mesh_minimize(lambda x: (x[0] - 1) ** 2, [(-5.0, 5.0)], n_calls=30)
    >>> round(result.x[0], 2)
    1.0
    """
    if not callable(func):
        raise TypeError(f"func must be a function, got {brief(func)}")
    if unknown := optimizer_arguments.keys() - signature(MeshOptimizer).parameters.keys():
        raise TypeError(f"mesh_minimize() got an unexpected keyword argument {min(unknown)!r}")
    if flag("vectorized", vectorized) and (executor is not None or n_jobs not in (1, None)):
        raise ValueError(
            "vectorized=True evaluates in this process, so it takes no n_jobs or executor"
        )
    callbacks = read_callbacks(callback)
    dimensions = evaluated(dimensions, "dimensions")
    bar_class = progress_bar_class() if verbose else None
    max_time, timeout = _seconds("max_time", max_time), _seconds("timeout", timeout)
    if timeout == 0:
        raise ValueError("timeout must be above zero; for no limit, leave it out")
    pool = choose_pool(n_jobs, executor, optimizer_arguments.get("batch_size"), timeout is not None)
    if timeout is not None and (pool is None or not pool.can_end):
        raise ValueError(
            "timeout needs worker processes that can be ended: give n_jobs above 1, or as executor "
            "a ProcessPoolExecutor, which may have one worker, or submitit's"
        )
    sets_batch_size = optimizer_arguments.get("batch_size") is None
    if pool is not None and sets_batch_size:
        optimizer_arguments["batch_size"] = pool.size()

    start = Start(x0, y0, keep_outside)
    optimizer, limit = open_study(dimensions, n_calls, start, storage, optimizer_arguments)
    run = Run(optimizer, callbacks, limit=limit, max_time=max_time, follows_workers=sets_batch_size)
    try:
        with run.shield.installed(), ExitStack() as stack:
            if bar_class is not None:
                bar = progress_bar(bar_class, limit, lambda: run.result)
                run.callbacks.insert(0, stack.enter_context(bar))
            if y0 is not None:
                run.review()
            if pool is not None:
                _run_parallel(run, func, pool, timeout)
            elif vectorized:
                run_vectorized(run, func)
            else:
                run_serial(run, func, stored=storage is not None)
        _raise_if_broken(run)
    except BaseException as error:
        # Without a study file, this is all that is left of the evaluations.
        with suppress(AttributeError):  # a frozen class
            error.partial_result = run.result  # type: ignore[attr-defined]
        raise
    return run.final_result()


def _run_parallel(run: Run, func: Objective, pool: Pool[Any], timeout: float | None) -> None:
    def task(candidate: Candidate) -> Any:
        return partial(evaluate_in_worker, func, candidate.x)

    def read(candidate: Candidate, returned: Any) -> Outcome:
        return read_outcome(returned, [candidate], run.settings, vectorized=False)

    Dispatcher(run, pool, task, read, timeout).work()


def _raise_if_broken(run: Run) -> None:
    if not (doubted := run.guard.doubted):
        return
    error = run.guard.errors[min(run.guard.errors)]
    if isinstance(error, MissingMisfits):
        cause = (
            "all failed in this way. Leave out missing measurements, or mask them, as "
            "numpy.ma.masked_invalid(measured) does."
        )
    else:
        cause = (
            "all raised, this one first. If failures are that common, catch them and return None."
        )
    error.add_note(
        f"mesh_minimize stopped: {doubted} {cause} With a study file, "
        "MeshOptimizer.load(path).retry() gives their budget back."
    )
    raise error


def _seconds(name: str, given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, timedelta):
        given = given.total_seconds()
    if isinstance(given, bool) or not isinstance(given, Real):
        raise TypeError(f"{name} must be a number of seconds, got {brief(given)}")
    if not float(given) >= 0:
        raise ValueError(f"{name} must not be negative or NaN, got {brief(given)}")
    return float(given)
