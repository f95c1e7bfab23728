"""Pools of worker processes on this machine, in which one evaluation can crash or be ended."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import suppress
from functools import partial
from typing import Any

import attrs

from vmo_asktell._extras import require
from vmo_asktell.minimize.pools.executors import FuturePool, Task, UsersExecutor, result_of
from vmo_asktell.minimize.pools.protocol import Interrupted, Pool, WorkerLost, logger

_FILES_PER_WORKER = 10


@attrs.define
class _Worker:
    """An executor with one process."""

    executor: Any
    pids: list[int]
    loaded: "Future[Any]"  # done once the process has started, and imported what the task needs
    n_tasks: int = 0

    def kill(self) -> None:
        _end(self.executor, kill=True)
        for pid in self.pids:  # the objective's programs outlive even a worker that has crashed
            kill_group(pid)


class OwnProcesses(FuturePool):
    """Worker processes that this run starts and ends, each in an executor of its own.

    A process pool that loses one worker kills all the others. Kept apart, a crash costs only
    the evaluation that it happened in. A worker is replaced after `max_tasks` evaluations.
    """

    can_end = True

    def __init__(
        self, new_executor: Callable[[], Executor], size: int, max_tasks: float = math.inf
    ) -> None:
        super().__init__()
        self._size, self._max_tasks = size, max_tasks
        self._new_executor = new_executor
        self._idle: list[_Worker] = []
        self._busy: dict[Future[Any], _Worker] = {}

    def size(self) -> int:
        return self._size

    def is_isolated(self) -> bool:
        return True

    def start(self, task: Task, retry: bool) -> Any:
        while self._idle:
            with suppress(BrokenExecutor):  # it died while idle, which is no point's fault
                return self._submit(self._idle.pop(), task)
        _allow_open_files(self._size)
        worker = self._start_worker(task)
        try:
            return self._submit(worker, task)
        except BrokenExecutor:  # loading the task has killed it already
            return worker.loaded

    def is_running(self, future: Any) -> bool:
        return future in self._busy and self._busy[future].loaded.done()

    def end(self, future: Any) -> None:
        self._busy.pop(future).kill()

    def collect(self, future: Any) -> Any:
        error = future.exception()
        if worker := self._busy.pop(future, None):
            if isinstance(error, BrokenExecutor):
                worker.kill()
            elif worker.n_tasks >= self._max_tasks:
                _end(worker.executor, kill=False)
            else:
                self._idle.append(worker)
        elif error is not None:  # it has been killed here, which is all that the error says
            raise WorkerLost from None
        return result_of(future, WorkerLost)

    def close(self, unfinished: list[Any]) -> None:
        while self._busy:
            self._busy.popitem()[1].kill()
        # An idle worker exits in good order, flushing its files. That takes a moment each.
        with ThreadPoolExecutor(16) as threads:
            list(threads.map(lambda worker: _end(worker.executor, kill=False), self._idle))
        self._idle.clear()

    def _start_worker(self, task: Task) -> _Worker:
        executor: Any = self._new_executor()
        try:
            loaded = executor.submit(callable, task)
        except BaseException:
            _end(executor, kill=True)
            raise
        return _Worker(executor, list(executor._processes or ()), loaded)

    def _submit(self, worker: _Worker, task: Task) -> Future[Any]:
        try:
            future: Future[Any] = worker.executor.submit(task)
        except BaseException:
            worker.kill()
            raise
        # Loky ends a process that is idle for longer than its `timeout`, and has started another.
        worker.pids = list(worker.executor._processes or worker.pids)
        worker.n_tasks += 1
        self._busy[future] = worker
        return future


class UsersProcesses(UsersExecutor):
    """The user's `ProcessPoolExecutor`, and workers like its own once it has broken for good."""

    def __init__(self, executor: Any, size: int) -> None:
        super().__init__(executor, size)
        self._spare: OwnProcesses | None = None
        self._spare_futures: set[Future[Any]] = set()

    def is_isolated(self) -> bool:
        return True  # `collect` keeps the shared pool's death from counting against anyone

    def start(self, task: Task, retry: bool) -> Any:
        if self._spare is None:
            with suppress(BrokenExecutor):
                return super().start(task, retry)
            logger.warning("The executor is broken. The run goes on with workers of its own.")
            self._spare = pool_like(self._executor, self._size)
            self._size = self._spare.size()
        future = self._spare.start(task, retry)
        self._spare_futures.add(future)
        return future

    def collect(self, future: Any) -> Any:
        if self._spare is not None and future in self._spare_futures:
            self._spare_futures.remove(future)
            return self._spare.collect(future)
        return result_of(future, Interrupted)

    def close(self, unfinished: list[Any]) -> None:
        super().close([future for future in unfinished if future not in self._spare_futures])
        if self._spare is not None:
            self._spare.close([])


def loky_pool(n_jobs: int) -> Pool[Task]:
    """`n_jobs` processes that take lambdas and a notebook's functions. Below 0, as in joblib."""
    loky = require("loky", "parallel")
    size = n_jobs if n_jobs > 0 else max(1, loky.cpu_count() + 1 + n_jobs)
    # Left alone, each worker's linear algebra would start a thread for every core. OpenBLAS, MKL
    # and BLIS all obey this variable, and put their own first: so no limit of the user's is lost.
    threads = os.environ.get("OMP_NUM_THREADS") or str(max(1, loky.cpu_count() // size))
    new_executor = partial(
        loky.ProcessPoolExecutor,
        max_workers=1,
        initializer=partial(_prepare_worker, os.getpid()),
        env={"OMP_NUM_THREADS": threads},
    )
    return OwnProcesses(new_executor, size)


def pool_like(executor: Any, size: int) -> OwnProcesses:
    """Workers of our own, with every setting of the user's process pool, and no more of them."""
    initializer = partial(_prepare_worker, os.getpid(), executor._initializer, executor._initargs)
    if loky := loky_class(executor):
        new = partial(
            loky,
            1,
            job_reducers=getattr(executor._call_queue, "_reducers", None),
            result_reducers=getattr(executor._result_queue, "_reducers", None),
            timeout=executor._timeout,
            context=executor._context,
            env=executor._env,
        )
    else:
        new = partial(ProcessPoolExecutor, 1, executor._mp_context)
    # The tasks are counted here, since the executor would count the one that loads the objective.
    max_tasks = getattr(executor, "_max_tasks_per_child", None) or math.inf
    size = min(size, executor._max_workers)
    return OwnProcesses(partial(new, initializer=initializer), size, max_tasks)


def loky_class(executor: Executor) -> Any:
    """Loky's plain executor class, from the copy that this executor stems from. joblib has one."""
    bases = type(executor).__mro__
    return next((c for c in bases if c.__module__.endswith("loky.process_executor")), None)


def _prepare_worker(owner: int, initializer: Any = None, arguments: tuple[Any, ...] = ()) -> None:
    # Ctrl-C is the owner's to deal with. Unlike SIG_IGN, a handler is not passed on to children.
    signal.signal(signal.SIGINT, lambda *_: None)
    if os.name == "posix":
        # In a group of their own, the worker and the programs that it starts can be ended as one.
        os.setsid()
        threading.Thread(target=_exit_with, args=(owner,), daemon=True).start()
    if initializer is not None:
        initializer(*arguments)


def _exit_with(owner: int) -> None:
    """End this worker when its owner is killed. It would wait for work for ever."""
    parent = os.getppid()
    with suppress(OSError):
        while os.getppid() == parent:
            os.kill(owner, 0)
            time.sleep(0.5)
    kill_group(os.getpid())


def kill_group(leader: int) -> None:
    """Kill a process that leads a group, and all in the group."""
    if os.name == "posix":
        with suppress(OSError):  # it has ended, or is not set up yet
            os.killpg(leader, signal.SIGKILL)


def _end(worker: Any, kill: bool) -> None:
    if loky_class(worker):
        worker.shutdown(kill_workers=kill)
        return
    if kill:  # the standard library has no public way before Python 3.14
        for process in list((worker._processes or {}).values()):
            process.kill()
    worker.shutdown()


def _allow_open_files(n_workers: int) -> None:
    """Raise the soft limit on open files, if it is too low for so many workers' pipes."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 200 + _FILES_PER_WORKER * n_workers
        if 0 <= soft < wanted:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard)
            )
