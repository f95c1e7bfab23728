"""What `run` says while it works: its progress, and signs that evaluations share a file."""

import math
import os
import re
import time
from contextlib import suppress
from datetime import timedelta

from vmo_asktell.cli.console import say
from vmo_asktell.minimize.observers import best_so_far
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

_QUIET_SECONDS = 2.0  # between two lines of progress
_N_LOOKS = 20  # at the working folder, one after each of the first results
_LONGEST = 1e12  # seconds that `timedelta` can hold


class Progress:
    """A line after a result, with the count, the best value, and the time used and left."""

    def __init__(self, optimizer: MeshOptimizer, max_time: float | None) -> None:
        self._optimizer = optimizer
        self._max_time = math.inf if max_time is None else max_time
        self._started, self._shown_at = time.monotonic(), -math.inf
        self._n_before = optimizer.get_result().nfev

    def __call__(self, result: Result) -> None:
        if time.monotonic() < self._shown_at + _QUIET_SECONDS:
            return
        with suppress(OSError, ValueError):  # the next ask or tell reports a study that is gone
            _, settings, done, _ = self._optimizer.snapshot()
            if not done:  # else the last line follows
                self.show(result, settings.n_calls)

    def show(self, result: Result, n_calls: int, is_last: bool = False) -> None:
        """Say how far the run is. The rate is the study's, so other runs on it count too."""
        self._shown_at = time.monotonic()
        used = self._shown_at - self._started
        failed = f" ({result.nfail} failed)" if result.nfail else ""
        line = f"{result.nfev}/{n_calls} evaluations{failed}, best {best_so_far(result)}"
        line += f", {_span(used)} used"
        if not is_last and result.nfev > self._n_before:
            left = used / (result.nfev - self._n_before) * (n_calls - result.nfev)
            line += f", about {_span(min(left, self._max_time - used))} left"
        say(line)


class SharedFolder:
    """Warns when programs that work side by side in one folder keep writing the same file."""

    def __init__(self, study: str) -> None:
        self._study = os.path.basename(study)
        self._times = self._look()
        self._changed: set[str] = set()
        self._n_looks_left = _N_LOOKS

    def __call__(self, result: Result) -> None:
        if not self._n_looks_left:
            return
        self._n_looks_left -= 1
        before, self._times = self._times, self._look()
        changed = {name for name, when in self._times.items() if when != before.get(name)}
        n_ids = len(result.history.rows)  # a file that is named after an id is one evaluation's
        changed = {n for n in changed if all(int(i) >= n_ids for i in re.findall("[0-9]+", n))}
        if again := changed & self._changed:
            say(
                f"Warning: {min(again)} keeps changing while several programs work in this folder. "
                "If they read or write their points or results there, values will be mixed up: "
                "give each a folder with --workdir runs."
            )
            self._n_looks_left = 0
        self._changed |= changed

    def _look(self) -> dict[str, int]:
        """When each file here was last written, but for the study and the runs' own output."""
        times, own = {}, set()
        with suppress(OSError):
            own = {os.fstat(stream).st_ino for stream in (1, 2)}
        with suppress(OSError), os.scandir() as entries:
            for entry in entries:
                with suppress(OSError):
                    is_ours = entry.name.startswith((self._study, "slurm-")) or entry.inode() in own
                    if entry.is_file() and not is_ours:
                        times[entry.name] = entry.stat().st_mtime_ns
        return times


def _span(seconds: float) -> str:
    return str(timedelta(seconds=round(min(max(seconds, 0), _LONGEST))))
