"""Running programs side by side, each through a `keeper` process."""

import json
import selectors
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self


class Ending(NamedTuple):
    """How a program ended: its exit status, or None after a time-out, and its last lines."""

    status: int | None = None
    out: str = ""
    err: str = ""
    not_started: str = ""  # why, if it never ran


class _Keeper:
    """This end of one keeper process."""

    def __init__(self) -> None:
        script = Path(__file__).with_name("keeper.py")
        # In a session of its own, Ctrl-C passes it by, so that `run` decides what happens.
        self.process: Any = subprocess.Popen(
            [sys.executable, "-I", "-S", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def send(self, order: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):  # `receive` will find that it is gone
            self.process.stdin.write(json.dumps(order).encode() + b"\n")
            self.process.stdin.flush()

    def receive(self) -> Ending | None:
        line = self.process.stdout.readline()
        return Ending(**json.loads(line)) if line.endswith(b"\n") else None

    def dismiss(self) -> None:
        with suppress(BrokenPipeError):
            self.process.stdin.close()


class Pool:
    """Programs at work, by id. When its block ends, none is left."""

    def __init__(self, timeout: float | None, logs: str | None) -> None:
        self._timeout, self._logs = timeout, logs
        self._keepers: list[_Keeper] = []
        self._idle: list[_Keeper] = []
        self._selector = selectors.DefaultSelector()
        self.busy: dict[int, _Keeper] = {}

    def __enter__(self) -> Self:
        if self._logs is not None:
            Path(self._logs).mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        for keeper in self._keepers:
            keeper.process.stdout.close()
            keeper.process.wait()
        self._selector.close()

    def start(self, id_: int, words: list[str]) -> None:
        """Start a program."""
        if not self._idle:
            self._keepers.append(_Keeper())
            self._idle.append(self._keepers[-1])
        keeper = self.busy[id_] = self._idle.pop()
        log = None if self._logs is None else str(Path(self._logs, str(id_)))
        keeper.send({"words": words, "timeout": self._timeout, "log": log})
        self._selector.register(keeper.process.stdout, selectors.EVENT_READ, id_)

    def endings(self, seconds: float) -> Iterator[tuple[int, Ending | None]]:
        """The programs that end within this time, with None for one that was stopped."""
        for key, _ in self._selector.select(seconds):
            self._selector.unregister(key.fileobj)
            keeper = self.busy.pop(key.data)
            if (ending := keeper.receive()) is not None:
                self._idle.append(keeper)
            yield key.data, ending

    def stop(self) -> None:
        """Tell every program to stop. Those that have finished are still among the `endings`."""
        for keeper in self._keepers:
            keeper.dismiss()
