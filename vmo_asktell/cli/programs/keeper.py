"""A small process that runs one program at a time, and outlives everything that it starts.

`run` sends it an order as a line of JSON, and gets a reply in the same way. When its input closes,
because `run` has ended in any way, SIGKILL included, it ends the program and all its descendants.
It runs as a script and imports the standard library only, to stay small.
"""

import ctypes
import json
import math
import os
import selectors
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import IO, Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
GRACE = 2.0  # seconds between SIGTERM and SIGKILL
TAIL = 2**19  # bytes of output that are kept

_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h
_SIGNAL_SPREAD = 0.5  # seconds for which a signal to a whole batch job may still be on its way


class Output:
    """The end of what a program has written to one stream, and the log of all of it."""

    def __init__(self, pipe: IO[bytes], log: IO[bytes] | None) -> None:
        self.descriptor, self._log = pipe.fileno(), log
        self._tail, self._is_cut = bytearray(), False
        os.set_blocking(self.descriptor, False)

    def read(self) -> bool:
        """Take what has come. False if there was nothing."""
        try:
            chunk = os.read(self.descriptor, 2**20)
        except BlockingIOError:
            return False
        if self._log is not None:
            with suppress(OSError):  # a full disk for logs must not cost the result
                self._log.write(chunk)
        self._tail += chunk
        self._is_cut |= len(self._tail) > TAIL
        del self._tail[:-TAIL]
        return bool(chunk)

    def last_line(self) -> str:
        """The last line that is not blank. One that lost its start begins with dots."""
        lines = self._tail.rstrip().splitlines() or [bytearray()]
        line = lines[-1].decode("utf-8-sig", "replace").strip()
        return f"...{line}" if self._is_cut and len(lines) == 1 else line


class Keeper:
    """Waits for orders, output, signals and the clock, all in one place."""

    def __init__(self) -> None:
        self.stopping = False
        # The program may have had the signal too, and printed an unfinished value on its way out.
        self._was_signalled = False
        self._selector = selectors.DefaultSelector()
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        for number in (*STOP_SIGNALS, signal.SIGCHLD):
            if number == signal.SIGCHLD or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: None)
        self._selector.register(self._signals, selectors.EVENT_READ)
        self._selector.register(sys.stdin, selectors.EVENT_READ)
        if sys.platform == "linux":  # orphans come to this process, so that none gets away
            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def serve(self) -> None:
        """Carry out orders until told to stop."""
        while not self.stopping:
            if self._wait(math.inf):
                line = sys.stdin.readline()
                reply = self._evaluate(**json.loads(line)) if line.endswith("\n") else None
                if reply is None:
                    return
                print(json.dumps(reply), flush=True)

    def _evaluate(
        self, words: list[str], timeout: float | None, log: str | None
    ) -> dict[str, Any] | None:
        with ExitStack() as stack:
            try:
                logs = [
                    stack.enter_context(open(f"{log}.{end}", "wb", buffering=0)) if log else None
                    for end in ("out", "err")
                ]
                process = subprocess.Popen(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                return {"not_started": str(error)}
            pipes = [stack.enter_context(p) for p in (process.stdout, process.stderr) if p]
            outputs = list(map(Output, pipes, logs))
            for output in outputs:
                self._selector.register(output.descriptor, selectors.EVENT_READ, output)
            try:
                status = self._watch(process, time.monotonic() + (timeout or math.inf))
            finally:
                self._end_family(process)
            for output in outputs:
                while output.read():
                    pass
                with suppress(KeyError):
                    self._selector.unregister(output.descriptor)
        # A scheduler signals every process of a job, and that is no failure of the point.
        if any(status in (-number, 128 + number) for number in STOP_SIGNALS):
            deadline = time.monotonic() + _SIGNAL_SPREAD
            while not self.stopping and time.monotonic() < deadline:
                self._wait_or_stop(deadline)
        if self.stopping and (status != 0 or self._was_signalled):
            return None
        return {"status": status, "out": outputs[0].last_line(), "err": outputs[1].last_line()}

    def _watch(self, process: "subprocess.Popen[bytes]", deadline: float) -> int | None:
        """The program's exit status, or None if it must be stopped."""
        while process.poll() is None and not self.stopping and time.monotonic() < deadline:
            self._wait_or_stop(deadline)
        return process.returncode

    def _end_family(self, process: "subprocess.Popen[bytes]") -> None:
        """End the program and all that it started, politely at first."""
        patience = time.monotonic() + GRACE
        asked: set[int] = set()
        while family := _family(process):
            polite = time.monotonic() < patience
            for member in family - asked if polite else family:
                with suppress(ProcessLookupError, PermissionError):
                    os.kill(member, signal.SIGTERM if polite else signal.SIGKILL)
            asked |= family
            if time.monotonic() > patience + GRACE:  # another user's, or stuck in the kernel
                return
            self._wait_or_stop(time.monotonic() + 0.02)

    def _wait_or_stop(self, deadline: float) -> None:
        if self._wait(deadline):  # no order comes during an evaluation, so the input has closed
            self.stopping = True
            self._selector.unregister(sys.stdin)

    def _wait(self, deadline: float) -> bool:
        """Deal with the next events. True if there is input."""
        has_input = False
        for key, _ in self._selector.select(min(deadline - time.monotonic(), 3600)):
            if key.fd == self._signals:
                if set(os.read(key.fd, 4096)) & set(STOP_SIGNALS):
                    self.stopping = self._was_signalled = True
            elif key.data is None:
                has_input = True
            elif not key.data.read():
                self._selector.unregister(key.fd)
        return has_input


def _family(process: "subprocess.Popen[bytes]") -> set[int]:
    """What is left to signal: on Linux all descendants, elsewhere the program's process group."""
    if process.poll() is not None:
        try:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        except ChildProcessError:
            if sys.platform == "linux":
                return set()
    if sys.platform == "linux" and (descendants := _descendants()):
        return descendants
    try:
        os.killpg(process.pid, 0)
    except (ProcessLookupError, PermissionError):
        return set()
    return {-process.pid}


def _descendants() -> set[int]:
    children: dict[int, list[int]] = {}
    with suppress(OSError):
        for pid in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as file:
                parent = int(file.read().rpartition(b")")[2].split()[1])
                children.setdefault(parent, []).append(int(pid))
    found = children.pop(os.getpid(), [])
    for member in found:
        found.extend(children.pop(member, []))
    return set(found)


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        Keeper().serve()
    os._exit(0)  # without a second try at flushing a reply that nobody reads
