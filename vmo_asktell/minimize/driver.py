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
from vmo_asktell.minimize.opening import open_study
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
    """Search `dimensions` for the lowest value of `func`.

    An exception in `func` is a failed evaluation, and its message is kept in `Result.failures`.
    If the first ten all raise, the first is raised again. Whatever ends a run early, Ctrl-C too,
    carries the result so far as its attribute `partial_result`.

    Args:
        func: takes a point as a 1-D array and returns a number, or None or NaN for a failure.
            With `n_residuals` or several objectives, it returns that many numbers. With
            `n_constraints`, it returns `(value, constraints)`. It may also return a dict of
            outputs by name, among which are those that `objectives` and `constraints` name.
        dimensions: the search space, as for `MeshOptimizer`.
        n_calls: the number of evaluations, 10 000 per dimension by default. In a resumed study
            it is the total, earlier runs included.
        x0: one or more points to evaluate first.
        y0: what `func` gave for `x0`, which is then not evaluated and costs none of `n_calls`.
        callback: a function, or a list of them, called with the result after each evaluation or
            vectorised batch. A true return value stops the run.
        verbose: whether to show a progress bar.
        n_jobs: the number of worker processes; -1 for one a core. With `executor`, the number of
            evaluations to keep submitted, if that is not its number of workers.
        executor: a `concurrent.futures.Executor`, a Dask `Client` or a submitit executor. It is
            left open.
        vectorized: whether `func` takes a 2-D array and returns a value for each row.
        storage: the path of a study file, which is resumed if it exists.
        max_time: the seconds after which no evaluation starts. Those under way are waited for.
        timeout: the seconds after which an evaluation is ended, and fails. It needs worker
            processes: `n_jobs`, or a process pool or submitit as `executor`.
        **optimizer_arguments: any other argument of `MeshOptimizer`, such as `random_state`,
            `objectives`, `constraints`, `n_residuals`, `target`, `patience` or `min_delta`.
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

    optimizer, limit = open_study(dimensions, n_calls, x0, y0, storage, optimizer_arguments)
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
