"""Evaluating through one of submitit's executors, with a job for each evaluation."""

import os
import signal
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from vmo_asktell.minimize.pools.executors import Task
from vmo_asktell.minimize.pools.processes import kill_group
from vmo_asktell.minimize.pools.protocol import Halted, Pool, WorkerLost
from vmo_asktell.minimize.pools.slurm import Jobs, cancel, check_environment


class SubmititPool(Pool[Task]):
    """Submits jobs, and polls them: they are not futures.

    On Slurm it does not ask the job whether it is done. submitit takes a suspended job for
    finished, and learns of a cancelled one up to ten minutes late, or without `sacct` never.
    """

    can_end = True

    def __init__(self, executor: Any, size: int) -> None:
        self._submitit = sys.modules["submitit"]
        if (getattr(executor, "cluster", None) or executor.name()) == "slurm":
            check_environment()
        self._executor = executor
        self._size = size
        self._slurm = Jobs(lambda status: status.job_id)
        self._unannounced: list[Any] = []
        self._tokens: dict[Any, bytes] = {}  # results are filed by job id, and ids come round again
        self._ended: set[Any] = set()

    def size(self) -> int:
        return self._size

    def is_isolated(self) -> bool:
        return True

    def submit(self, id_: int, task: Task, retry: bool) -> Any:
        if any(map(self._is_on_slurm, self._unannounced)) and (status := self._slurm.stopped()):
            raise Halted(f"{status}, so no more jobs are submitted")
        errors, token = self._submitit.core.utils, os.urandom(8)
        try:
            job = self._executor.submit(partial(_as_a_job, task, token))
        except (errors.FailedJobError, errors.FailedSubmissionError) as error:
            raise Halted(f"the job for id {id_} could not be submitted: {error}") from error
        if self._is_on_slurm(job):
            self._slurm.follow(job.job_id, job.paths.result_pickle, job.job_id)
        self._unannounced.append(job)
        self._tokens[job] = token
        return job

    def wait(self, seconds: float) -> list[Any]:
        ended = self._slurm.ended() if any(map(self._is_on_slurm, self._unannounced)) else ()
        done = [
            job
            for job in self._unannounced
            if job in self._ended or (job.job_id in ended if self._is_on_slurm(job) else job.done())
        ]
        self._unannounced = [job for job in self._unannounced if job not in done]
        if not done:
            time.sleep(seconds)
        return done

    def is_running(self, job: Any) -> bool:
        status = self._slurm.status(job.job_id) if self._is_on_slurm(job) else job
        return bool(status.state == "RUNNING")

    def elapsed(self, job: Any) -> float | None:
        return self._slurm.status(job.job_id).elapsed if self._is_on_slurm(job) else None

    def end(self, job: Any) -> None:
        self._slurm.forget(job.job_id)
        self._ended.add(job)
        self._cancel(job)

    def collect(self, job: Any) -> Any:
        self._slurm.forget(job.job_id)
        expected = self._tokens.pop(job)
        if job.paths.result_pickle.exists() or isinstance(job, self._submitit.DebugJob):
            match job.task(0).result():
                case (bytes(token), returned) if token == expected:
                    return returned
            self._cancel(job)
            raise Halted(f"{job.paths.result_pickle} is an earlier job's: use an empty folder")
        if job in self._ended:
            raise WorkerLost
        has_crashed = not _stop_mark(job.paths).exists()
        fate = f"job {job.job_id} {'has died' if has_crashed else 'was stopped or timed out'}"
        if self._is_on_slurm(job) and not (status := self._slurm.status(job.job_id)).has_crashed:
            has_crashed, fate = False, str(status)
        raise (WorkerLost if has_crashed else Halted)(f"{fate}; its log is {job.paths.stderr}")

    def close(self, unfinished: list[Any]) -> None:
        for job in unfinished:
            self._cancel(job)

    def _cancel(self, job: Any) -> None:
        if self._is_on_slurm(job):  # submitit's own call would heed SCANCEL_INTERACTIVE, and hang
            cancel(job.job_id)
        else:
            job.cancel(check=False)

    def _is_on_slurm(self, job: Any) -> bool:
        return isinstance(job, self._submitit.SlurmJob)


def _as_a_job(task: Task, token: bytes) -> tuple[bytes, Any]:
    """Run the task so that a job which is stopped leaves no result.

    submitit outlives SIGTERM, and raises inside the objective when the time limit is near. Either
    would look like a failure of the point.
    """
    job = sys.modules["submitit"].JobEnvironment()
    if job.cluster == "debug":  # this is the user's own process
        return token, task()

    def stop(*_: object) -> None:
        _stop_mark(job.paths).touch()
        kill_group(os.getpid())

    if os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    signal.signal(signal.Signals[f"SIG{job.USR_SIG}"], signal.SIG_IGN)  # programs inherit this
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    return token, task()


def _stop_mark(paths: Any) -> Path:
    return Path(paths.result_pickle).with_suffix(".stopped")
