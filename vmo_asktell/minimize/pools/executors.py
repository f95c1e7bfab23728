"""The pools built on `concurrent.futures.Executor`."""

import os
import signal
import threading
import time
from abc import abstractmethod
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
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from vmo_asktell._extras import require
from vmo_asktell.minimize.pools.protocol import Interrupted, Pool, WorkerLost, logger

Task: TypeAlias = Callable[[], Any]

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_FILES_PER_WORKER = 10


class FuturePool(Pool[Task]):
    """A pool whose handles are futures, which announce themselves when they are done."""

    def __init__(self) -> None:
        self._finished: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def start(self, task: Task, retry: bool) -> Any:
        """Start a task, and return its future."""

    def submit(self, id_: int, task: Task, retry: bool) -> Any:
        future = self.start(task, retry)
        future.add_done_callback(self._finished.put)
        return future

    def wait(self, seconds: float) -> list[Any]:
        try:
            first = self._finished.get(timeout=seconds)
        except Empty:
            return []
        return [first, *(self._finished.get() for _ in range(self._finished.qsize()))]


class UsersExecutor(FuturePool):
    """Runs tasks on an executor that belongs to the user, and leaves it open."""

    def __init__(self, executor: Any, size: int) -> None:
        super().__init__()
        self._executor = executor
        self._size = size

    def size(self) -> int:
        return self._size

    def start(self, task: Task, retry: bool) -> Any:
        return self._executor.submit(task)

    def collect(self, future: Any) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise WorkerLost(_summary(error)) from error

    def close(self, unfinished: list[Any]) -> None:
        for future in unfinished:
            future.cancel()


class OwnProcesses(UsersExecutor):
    """Worker processes that this run starts and ends, each in an executor of its own.

    A process pool that loses one worker kills all the others. Kept apart, a crash costs only
    the evaluation that it happened in.
    """

    def __init__(self, start_worker: Callable[[], Executor], size: int) -> None:
        super().__init__(None, size)
        self._start_worker = start_worker
        self._idle: list[Executor] = []
        self._busy: dict[Future[Any], tuple[Executor, list[int]]] = {}  # with its process id

    def is_isolated(self) -> bool:
        return True

    def start(self, task: Task, retry: bool) -> Any:
        while self._idle:
            with suppress(BrokenExecutor):  # it died while idle, which is no point's fault
                return self._submit(self._idle.pop(), task)
        _allow_open_files(self._size)
        return self._submit(self._start_worker(), task)

    def collect(self, future: Any) -> Any:
        if isinstance(future.exception(), BrokenExecutor):
            self._kill(future)
        else:
            self._idle.append(self._busy.pop(future)[0])
        return super().collect(future)

    def close(self, unfinished: list[Any]) -> None:
        for future in list(self._busy):
            self._kill(future)
        # An idle worker exits in good order, flushing its files. That takes a moment each.
        with ThreadPoolExecutor(16) as threads:
            list(threads.map(partial(_end, kill=False), self._idle))
        self._idle.clear()

    def _submit(self, worker: Any, task: Task) -> Future[Any]:
        try:
            future: Future[Any] = worker.submit(task)
        except BaseException:
            _end(worker, kill=True)
            raise
        self._busy[future] = worker, list(worker._processes or ())
        return future

    def _kill(self, future: Future[Any]) -> None:
        worker, pids = self._busy.pop(future)
        _end(worker, kill=True)
        for pid in pids:  # the objective's programs outlive even a worker that has crashed
            _kill_group(pid)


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
            size = min(self._size, self._executor._max_workers)
            self._spare, self._size = (
                OwnProcesses(partial(_worker_like, self._executor), size),
                size,
            )
        future = self._spare.start(task, retry)
        self._spare_futures.add(future)
        return future

    def collect(self, future: Any) -> Any:
        if self._spare is not None and future in self._spare_futures:
            self._spare_futures.remove(future)
            return self._spare.collect(future)
        try:
            return future.result()
        except BrokenExecutor as error:
            raise Interrupted(_summary(error)) from error

    def close(self, unfinished: list[Any]) -> None:
        super().close([future for future in unfinished if future not in self._spare_futures])
        if self._spare is not None:
            self._spare.close([])


def loky_pool(n_jobs: int) -> Pool[Task]:
    """`n_jobs` processes that take lambdas and a notebook's functions. Below 0, as in joblib."""
    loky = require("loky", "parallel")
    size = n_jobs if n_jobs > 0 else max(1, loky.cpu_count() + 1 + n_jobs)
    # Left alone, each worker's linear algebra would start a thread for every core.
    share = str(max(1, loky.cpu_count() // size))
    start_worker = partial(
        loky.ProcessPoolExecutor,
        max_workers=1,
        initializer=partial(_prepare_worker, os.getpid()),
        env={name: os.environ.get(name, share) for name in _THREAD_LIMITS},
    )
    return OwnProcesses(start_worker, size)


def _worker_like(executor: Any) -> Executor:
    initializer = partial(_prepare_worker, os.getpid(), executor._initializer, executor._initargs)
    if not is_loky(executor):
        return ProcessPoolExecutor(1, executor._mp_context, initializer)
    worker: Executor = require("loky", "parallel").ProcessPoolExecutor(
        1, context=executor._context, initializer=initializer, env=executor._env
    )
    return worker


def is_loky(executor: Executor) -> bool:
    """Whether it is one of loky's executors, without importing loky."""
    return type(executor).__module__.startswith("loky.")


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
    _kill_group(os.getpid())


def _kill_group(leader: int) -> None:
    if os.name == "posix":
        with suppress(OSError):  # it has ended, or is not set up yet
            os.killpg(leader, signal.SIGKILL)


def _end(worker: Any, kill: bool) -> None:
    if is_loky(worker):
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


def _summary(error: BaseException) -> str:
    """The cause in one line. A task that a worker cannot load shows only in the chained error."""
    lines = str(error.__cause__ or error).strip("'\"\n ").splitlines() or [type(error).__name__]
    return lines[-1] if error.__cause__ else " ".join(line for line in lines[:3] if line)
