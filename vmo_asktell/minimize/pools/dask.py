"""Evaluating on a Dask cluster, whose size may change during the run."""

import math
import time
import uuid
from typing import Any

from vmo_asktell._extras import require
from vmo_asktell.minimize.pools.executors import FuturePool, Task
from vmo_asktell.minimize.pools.protocol import NotReady, WorkerLost

_POLL_SECONDS = 0.5
_FETCH_SECONDS = 10


class DaskPool(FuturePool):
    """Runs tasks through the user's client. Without a size, it follows the cluster's threads."""

    # Dask itself tries a task on several workers before it reports `KilledWorker`.
    max_attempts = 2

    def __init__(self, client: Any, size: int | None, options: dict[str, Any]) -> None:
        if client.asynchronous:
            raise ValueError("executor must be a blocking Client, got one with asynchronous=True")
        super().__init__()
        self._unready: set[Any] = set()  # futures that were done, until their result was lost
        self._client = client
        self._fixed_size = size
        self._options = options
        self._threads: list[int] = []
        self._polled_at = -math.inf

    def size(self) -> int:
        if self._fixed_size is not None:
            return self._fixed_size
        threads = self._worker_threads()
        # An adaptive cluster grows only while tasks wait, and starts only once there is one.
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        growing = len(threads) < getattr(adaptive, "maximum", 0)
        return max(1, sum(threads) * (2 if growing else 1))

    def is_isolated(self) -> bool:
        return max(self._worker_threads(), default=0) == 1

    def max_retries_at_once(self) -> int:
        return 1  # Dask also blames the tasks that were only queued on a worker that died

    def start(self, task: Task, retry: bool) -> Any:
        # Impure, or equal calls of a noisy objective would run once. A retry jumps the queue,
        # so that it is not waiting behind another point if that one kills the worker.
        options = self._options | {"pure": False, "key": f"mesh_minimize-{uuid.uuid4().hex}"}
        options["priority"] = self._options.get("priority", 0) + retry
        return self._client.submit(task, **options)

    def wait(self, seconds: float) -> list[Any]:
        for future in [future for future in self._unready if future.done()]:
            self._unready.remove(future)
            self._finished.put(future)
        return super().wait(seconds)

    def collect(self, future: Any) -> Any:
        # A worker may die with a finished result in its memory. Dask then computes it again.
        if not future.done():
            self._unready.add(future)
            raise NotReady
        try:
            return future.result(timeout=_FETCH_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            self._unready.add(future)
            raise NotReady from None
        except require("distributed", "dask").KilledWorker as error:
            self._polled_at = -math.inf
            raise WorkerLost(str(error)) from error

    def close(self, unfinished: list[Any]) -> None:
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)

    def _worker_threads(self) -> list[int]:
        if time.monotonic() > self._polled_at + _POLL_SECONDS:
            self._threads = list(self._client.nthreads().values())
            self._polled_at = time.monotonic()
        return self._threads
