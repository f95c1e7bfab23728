"""From `n_jobs` and `executor` to a pool."""

import os
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from vmo_asktell._checks import MAX_ASK_POINTS, brief, whole_number
from vmo_asktell.minimize.pools.dask import DaskPool
from vmo_asktell.minimize.pools.executors import Task, UsersExecutor
from vmo_asktell.minimize.pools.processes import UsersProcesses, loky_class, loky_pool, pool_like
from vmo_asktell.minimize.pools.protocol import Pool
from vmo_asktell.minimize.pools.submitit import SubmititPool


def choose_pool(n_jobs: Any, executor: Any, batch_size: Any, must_end: bool) -> Pool[Task] | None:
    """The pool that the arguments ask for, or None for a serial run. It starts no worker yet.

    With `must_end`, it is one that can end a single evaluation, if the arguments allow for that.
    """
    n_jobs = whole_number(
        "n_jobs", 1 if n_jobs is None else n_jobs, -MAX_ASK_POINTS, MAX_ASK_POINTS
    )
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores, got 0")
    if executor is None:
        return None if n_jobs == 1 else loky_pool(n_jobs)
    if n_jobs < -1:
        raise ValueError(f"with an executor, n_jobs must be positive or -1, got {n_jobs}")
    size = n_jobs if n_jobs > 1 else None
    if size is None and batch_size is not None:
        size = whole_number("batch_size", batch_size, 1, MAX_ASK_POINTS)

    # Whoever holds one of these objects has imported its library.
    if distributed := sys.modules.get("distributed"):
        if isinstance(executor, distributed.Client):
            return DaskPool(executor, size, {})
        if isinstance(executor, distributed.cfexecutor.ClientExecutor):
            return DaskPool(executor._client, size, executor._kwargs)
    # `Executor` has no public size. These are the standard library's and loky's, and mpi4py's.
    known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    size = size or known or os.cpu_count() or 1
    if (submitit := sys.modules.get("submitit")) and isinstance(executor, submitit.Executor):
        return SubmititPool(executor, size)
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a Dask Client or a submitit "
            f"executor, got {brief(executor)}"
        )
    if type(executor) is ProcessPoolExecutor or loky_class(executor):
        return pool_like(executor, size) if must_end else UsersProcesses(executor, size)
    return UsersExecutor(executor, size)
