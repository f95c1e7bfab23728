"""Following Slurm jobs that each leave a result file.

The file is the only proof of a result. Slurm is asked only to learn that none will come, and
through `squeue`, since `sacct` needs an accounting database that not every cluster has.
"""

import math
import os
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from vmo_asktell.minimize.pools.protocol import logger
from vmo_asktell.minimize.pools.standstill import Standstill

FILE_DELAY = 90.0  # seconds for which a network file system may hide a new file: NFS takes 60
CALL_TIMEOUT = 300.0  # seconds for one of Slurm's commands, which may retry for a few minutes
GONE = "no longer known to Slurm"

# Slurm is asked after this share of the time that the run has taken, within these seconds.
_POLL_SHARE, _SHORTEST_POLL, _LONGEST_POLL = 0.05, 1.0, 30.0
_STOPPED = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "NODE_FAIL", "PREEMPTED", "TIMEOUT"}
_CRASHED = {"FAILED", "OUT_OF_MEMORY"}
_PERHAPS_WELL = {"COMPLETED", GONE}


class Status(NamedTuple):
    """A line of `squeue`."""

    job_id: str = ""
    state: str = GONE
    reason: str = "None"
    time_used: str = ""  # such as 1-02:03:04 or 3:04
    script: str = ""

    @property
    def elapsed(self) -> float:
        """The seconds since it last started, less any for which it was suspended."""
        parts = map(int, reversed(re.findall(r"\d+", self.time_used)))
        return sum(n * unit for n, unit in zip(parts, (1, 60, 3600, 86400), strict=False))

    @property
    def is_over(self) -> bool:
        """False also for a job that is suspended or requeued."""
        return self.state in _STOPPED | _CRASHED | _PERHAPS_WELL

    @property
    def has_crashed(self) -> bool:
        """Whether the job's own processes brought it down."""
        return self.state in _CRASHED

    def __str__(self) -> str:
        why = "" if self.reason == "None" else f" ({self.reason})"
        return f"job {self.job_id} is {self.state}{why}" if self.job_id else f"its job is {GONE}"


class Jobs:
    """Some of this user's jobs, each by the key that `key_of` gives its line of `squeue`."""

    def __init__(self, key_of: Callable[[Status], str]) -> None:
        self._key_of = key_of
        self._results: dict[str, Path] = {}
        self._statuses: dict[str, Status] = {}
        self._active_at: dict[str, float] = {}  # when it may last have been running
        self._standstill = Standstill()
        self._started_at, self._asked_at = time.monotonic(), -math.inf
        self.trouble = ""  # why Slurm gave no answer the last time

    def follow(self, key: str, result: Path, job_id: str = "") -> None:
        """Follow a job that has just been submitted, or without an id one of an earlier run."""
        self._results[key] = result
        if job_id:
            self._statuses[key], self._active_at[key] = Status(job_id, "PENDING"), math.inf

    def forget(self, key: str) -> None:
        """Stop following a job."""
        self._results.pop(key, None)
        self._active_at.pop(key, None)

    def status(self, key: str) -> Status:
        """What Slurm last said of a job."""
        return self._statuses.get(key, Status())

    def ended(self) -> set[str]:
        """The jobs that have left a result, or never will. It is cheap, but not always prompt."""
        age = time.monotonic() - self._started_at
        self.ask(min(max(_POLL_SHARE * age, _SHORTEST_POLL), _LONGEST_POLL))
        ended = {key for key, path in self._results.items() if path.exists() or self.is_lost(key)}
        self._standstill.note("" if ended else self._why_nothing_runs())
        return ended

    def stopped(self) -> Status | None:
        """A job that was stopped short of its result, if there is one by now."""
        self.ask(_SHORTEST_POLL)
        lost = (self.status(key) for key in self._results if self.is_lost(key))
        return next((status for status in lost if not status.has_crashed), None)

    def ask(self, max_age: float = 0.0) -> None:
        """Ask Slurm, unless its last answer is at most so many seconds old."""
        if time.monotonic() - self._asked_at < max_age:
            return
        try:
            self._statuses = {self._key_of(status): status for status in _squeue()}
            self.trouble = ""
        except OSError as error:
            self.trouble = str(error)
        self._asked_at = now = time.monotonic()
        for key in self._results:
            status = self.status(key)
            # Slurm remembers a job for minutes, so an earlier run's that is gone ended long ago.
            before = self._active_at.get(key, -math.inf if status.state == GONE else now)
            self._active_at[key] = min(before, now) if status.is_over else math.inf

    def is_lost(self, key: str) -> bool:
        """Whether a job that is being followed has left no result, and never will."""
        status = self.status(key)
        is_recent = time.monotonic() < self._active_at.get(key, -math.inf) + FILE_DELAY
        if status.state in _PERHAPS_WELL and is_recent:
            return False
        return status.is_over and key in self._results and not self._results[key].exists()

    def _why_nothing_runs(self) -> str:
        statuses = list(map(self.status, self._results))
        if self.trouble or not statuses or any(s.state == "RUNNING" for s in statuses):
            return self.trouble
        return f"No job is running: {statuses[0]}"


def check_environment() -> None:
    """Refuse the variables with which one call of sbatch would not make one job in `squeue`."""
    for name in ("SBATCH_ARRAY_INX", "SBATCH_CLUSTERS", "SBATCH_WAIT"):
        is_off = name == "SBATCH_WAIT" and os.environ.get(name, "").lower() in ("0", "no")
        if name in os.environ and not is_off:
            raise ValueError(
                f"{name} is set in the environment, but each evaluation must be one plain job "
                "that sbatch does not wait for. Unset it"
            )


def cancel(job_id: str) -> None:
    """End a job. If Slurm cannot be reached, that gets a warning and the run goes on."""
    try:
        call("scancel", job_id)
    except OSError as error:
        logger.warning("job %s could not be cancelled, and may run on: %s", job_id, error)


def call(*words: str) -> str:
    """The output of one of Slurm's commands. Raises `OSError` with its complaint."""
    # The user's defaults for these two would hide jobs, spare them, or ask for a confirmation.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=environment,
            start_new_session=True,  # so that Ctrl-C does not cut a submission short
            timeout=CALL_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{words[0]} gave no answer within {CALL_TIMEOUT:g} s") from None
    if done.returncode:
        raise OSError(f"{words[0]} failed: {' '.join(done.stderr.split()).rstrip('.')}")
    return done.stdout


def _squeue() -> list[Status]:
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}"]
    lines = call("squeue", *options, "--format=%i|%T|%r|%M|%o").splitlines()
    return [Status(*line.split("|", 4)) for line in lines if line.count("|") >= 4]
