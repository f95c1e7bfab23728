"""Saying so when a run waits for a cluster on which nothing is running."""

import time

from vmo_asktell.minimize.pools.protocol import logger

FIRST_WARNING = 10.0  # seconds
_LONGEST_SILENCE = 3600.0


class Standstill:
    """Warns while it lasts, ever less often: a queue may rightly take days."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._due = FIRST_WARNING

    def note(self, why: str) -> None:
        """Note why nothing is running just now, or with no text that something is."""
        now = time.monotonic()
        if not why:
            self._since = None
        elif self._since is None:
            self._since, self._due = now, FIRST_WARNING
        elif (waited := now - self._since) >= self._due:
            logger.warning("%s. The run has been waiting for %.0f s.", why, waited)
            self._due = waited + min(5 * waited, _LONGEST_SILENCE)
