"""Evaluating on a Dask cluster, whose size may change during the run."""

import math
import time
import uuid
from typing import Any

from vmo_asktell._extras import require
from vmo_asktell.minimize.pools.executors import FuturePool, Task
from vmo_asktell.minimize.pools.protocol import Halted, Interrupted, NotReady, WorkerLost
from vmo_asktell.minimize.pools.standstill import Standstill

_POLL_SECONDS = 0.5
_FETCH_SECONDS = 10
_RESTART_SECONDS = 30  # for a nanny to replace a worker that has crashed

_NO_WORKERS = (
    "The Dask cluster has no workers. Their jobs are still queued, or have ended: `adapt` "
    "replaces only jobs with processes=1, and `scale` none"
)
_SILENT_WORKER = (
    "Dask killed the worker, which was silent for longer than distributed.scheduler.worker-ttl: "
    "func held the GIL, or its job was suspended. Set that to None before making the cluster."
)


class DaskPool(FuturePool):
    """Runs tasks through the user's client. Without a size, it follows the cluster's threads."""

    # Dask itself tries a task on several workers before it reports `KilledWorker`.
    max_attempts = 2

    def __init__(self, client: Any, size: int | None, options: dict[str, Any]) -> None:
        if client.asynchronous:
            raise ValueError("executor must be a blocking Client, got one with asynchronous=True")
        super().__init__()
        self._unready: set[Any] = set()  # futures that were done, but could not be collected
        self._deadlines: dict[str, float] = {}  # for the successors of dead workers, by task
        self._standstill = Standstill()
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
        if seconds:  # else the run is ending, perhaps because the scheduler no longer answers
            self._standstill.note("" if self._worker_threads() else _NO_WORKERS)
        finished = super().wait(seconds)
        again = {future for future in self._unready if future.done()}
        self._unready -= again
        return [*finished, *again]

    def collect(self, future: Any) -> Any:
        if future.cancelled():
            raise Halted("Dask cancelled an evaluation: the cluster was closed or restarted")
        try:
            # A worker may die with a finished result in its memory. Dask then computes it again.
            if future.done():
                return future.result(timeout=_FETCH_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
        except require("distributed", "dask").KilledWorker as error:
            self._polled_at = -math.inf
            deadline = time.monotonic() + _RESTART_SECONDS
            self._judge(error, self._deadlines.setdefault(future.key, deadline))
        self._unready.add(future)
        raise NotReady

    def close(self, unfinished: list[Any]) -> None:
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)

    def _judge(self, error: Any, deadline: float) -> None:
        """Raise what the death of a worker means for its point, unless it is too soon to tell."""
        dead = error.last_worker
        for _, event in self._client.get_events("scheduler"):
            if event.get("action") == "worker-ttl-timed-out" and dead.address in event["workers"]:
                raise WorkerLost(_SILENT_WORKER) from error
        # A nanny replaces a worker that has crashed. The end of a batch job takes the nanny too.
        # `Client.scheduler_info` would list only the first few workers.
        workers = self._client.sync(self._client.scheduler.identity)["workers"].values()
        if not dead.nanny or any(worker["nanny"] == dead.nanny for worker in workers):
            raise WorkerLost(str(error)) from error
        if time.monotonic() > deadline:
            raise Interrupted(f"the job of Dask worker {dead.name} ended, as at its wall time")

    def _worker_threads(self) -> list[int]:
        if time.monotonic() > self._polled_at + _POLL_SECONDS and self._client.status == "running":
            self._threads = list(self._client.nthreads().values())
            self._polled_at = time.monotonic()
        return self._threads
