"""A clock for time-outs, which stands still while a scheduler has this process suspended."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TICK = 0.1  # seconds
_LONGEST_GAP = 0.3  # between two ticks of a process that is not suspended


class Clock:
    """Adds up time in short steps, so that hours of suspension count as one step.

    No signal announces every kind of suspension, and the system's own clocks run on through it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seconds, self._read_at = 0.0, time.monotonic()

    def read(self) -> float:
        """The seconds for which this process has been awake, provided that it is `ticking`."""
        with self._lock:
            before, self._read_at = self._read_at, time.monotonic()
            self._seconds += min(self._read_at - before, _LONGEST_GAP)
            return self._seconds

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep time in a thread, as the caller may be busy with a slow callback or commit."""
        over = threading.Event()

        def tick() -> None:
            while not over.wait(_TICK):
                self.read()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            over.set()
