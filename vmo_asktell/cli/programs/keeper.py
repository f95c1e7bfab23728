"""A small process that runs one program at a time, and outlives everything that it starts.

`run` sends it an order as a line of JSON, and gets a reply in the same way, after an empty line
that says that the program has started. SIGALRM ends the program and all its descendants. So does
the end of the keeper's input, which comes when `run` ends in any way, SIGKILL included.
It runs as a script and imports the standard library only, to stay small.
"""

import ctypes
import itertools
import json
import math
import os
import re
import selectors
import shutil
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import IO, Any

# Schedulers announce the end of a job with the last two.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
GRACE = 2.0  # seconds between SIGTERM and SIGKILL
TAIL = 2**19  # bytes of output that are kept in memory
MAX_LOG = 10 * 2**20  # bytes in each file of --logs
LOG_HEAD = 4 * 2**20  # bytes that a longer log keeps of its start
# The spool keeps nothing of its start, where a pattern could find a value that is out of date.
MAX_SPOOL = 2**30

_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h
_SIGNAL_SPREAD = 2.0  # seconds for which a signal to a whole batch job may still be on its way
_SIGNALLED = {s for number in (*STOP_SIGNALS, signal.SIGKILL) for s in (-number, 128 + number)}
_CHUNK = 2**20  # bytes that are read at a time
_ERROR_LINES = 2500  # of standard error in a reply, which is room for a long stack trace
_OUTPUT_LINES = 50  # of standard output in a reply


class CappedFile:
    """An open file, empty at first, that never stays larger than `cap` bytes.

    Whenever it grows past that, it keeps its first `head` bytes, a line that says how much is
    left out, and as much of its end as fills half of the remaining room.
    """

    def __init__(self, descriptor: int, cap: int, head: int) -> None:
        self._descriptor, self._cap, self._head = descriptor, cap, head
        self._size = self._n_received = 0

    def write(self, chunk: bytes) -> None:
        """Add to the end of the file."""
        self._append(chunk)
        self._n_received += len(chunk)
        if self._size <= self._cap:
            return
        end, n_kept = self._size, (self._cap - self._head) // 2
        self._size = self._head
        self._append(b"\n[%d bytes are left out]\n" % (self._n_received - self._head - n_kept))
        for start in range(end - n_kept, end, _CHUNK):
            self._append(os.pread(self._descriptor, min(_CHUNK, end - start), start))
        os.ftruncate(self._descriptor, self._size)

    def _append(self, data: bytes) -> None:
        while data:
            n_written = os.pwrite(self._descriptor, data, self._size)
            self._size, data = self._size + n_written, data[n_written:]


def first_match(patterns: list[re.Pattern[str]], lines: Iterable[str]) -> str:
    """The first line that is not blank and in which a pattern finds something, or else ""."""
    for line in lines:
        if any(pattern.search(line) for pattern in patterns) and line.strip():
            return line.strip()
    return ""


class Output:
    """The end of what a program has written to one stream, and its copies in files.

    A full disk for the `log` must not cost the result. The result is read from the `spool`, so
    a fault in writing that is kept.

    Attributes:
        fail_line: the first line that matches one of the `fail_patterns`.
    """

    def __init__(
        self,
        pipe: IO[bytes],
        log: CappedFile | None,
        spool: CappedFile | None,
        fail_patterns: list[str],
    ) -> None:
        self.descriptor, self._log, self._spool = pipe.fileno(), log, spool
        self.fault = self.fail_line = ""
        self._tail, self._is_cut = bytearray(), False
        self._fail_patterns = list(map(re.compile, fail_patterns))
        self._open_line = b""
        os.set_blocking(self.descriptor, False)

    def read(self) -> bool:
        """Take what has come. False if there was nothing."""
        try:
            chunk = os.read(self.descriptor, _CHUNK)
        except BlockingIOError:
            return False
        if self._log is not None:
            with suppress(OSError):
                self._log.write(chunk)
        if self._spool is not None:
            try:
                self._spool.write(chunk)
            except OSError as error:
                self.fault = f"its output could not be kept in the temporary folder: {error}"
        self._look_for_failure(chunk)
        self._tail += chunk
        self._is_cut |= len(self._tail) > TAIL
        del self._tail[:-TAIL]
        return bool(chunk)

    def drain(self) -> None:
        """Take all that is left, once the program has ended."""
        while self.read():
            pass
        self._look_for_failure(b"\n")

    def last_lines(self, n: int) -> str:
        """The last lines, up to one that is not blank. One that lost its start begins with dots."""
        lines = self._tail.rstrip().splitlines() or [bytearray()]
        text = b"\n".join(lines[-n:]).decode("utf-8-sig", "replace").strip()
        return f"...{text}" if self._is_cut and len(lines) <= n else text

    def _look_for_failure(self, chunk: bytes) -> None:
        if self.fail_line or not self._fail_patterns:
            return
        # Without its zero bytes, English in UTF-16 reads as it does in UTF-8.
        data = self._open_line + chunk.replace(b"\0", b"").replace(b"\r", b"\n")
        whole, _, self._open_line = data.rpartition(b"\n")
        if len(self._open_line) > TAIL:  # a line without an end is searched in overlapping parts
            whole, self._open_line = data, self._open_line[-TAIL // 2 :]
        try:
            text = whole.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = whole.decode("cp1252", "replace")
        self.fail_line = first_match(self._fail_patterns, text.split("\n"))


class Keeper:
    """Waits for orders, output, signals and the clock, all in one place."""

    def __init__(self, spool: int | None) -> None:
        self.stopping = False
        self._spool = spool
        self._is_overdue = False
        self._woken_at = -math.inf
        # The program may have had the signal too, and printed an unfinished value on its way out.
        self._was_signalled = False
        self._selector = selectors.DefaultSelector()
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        for number in STOP_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        for number in (signal.SIGCHLD, signal.SIGALRM, signal.SIGCONT):
            signal.signal(number, self._on_signal)
        self._selector.register(self._signals, selectors.EVENT_READ)
        self._selector.register(sys.stdin, selectors.EVENT_READ)
        if sys.platform == "linux":  # orphans come to this process, so that none gets away
            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def serve(self) -> None:
        """Carry out orders until told to stop."""
        while not self.stopping:
            if self._wait(math.inf):
                line = sys.stdin.readline()
                self._is_overdue = False  # that was meant for the last program
                reply = self._evaluate(**json.loads(line)) if line.endswith("\n") else None
                if reply is None:
                    return
                print(json.dumps(reply), flush=True)

    def _on_signal(self, number: int, _: object) -> None:
        if number in STOP_SIGNALS:
            self.stopping = self._was_signalled = True
        elif number == signal.SIGALRM:
            self._is_overdue = True
        elif number == signal.SIGCONT:
            self._woken_at = time.monotonic()

    def _evaluate(
        self,
        words: list[str],
        log: str | None,
        folder: str | None,
        stdin: str | None,
        fail_patterns: list[str],
        **contents: Any,
    ) -> dict[str, Any] | None:
        with ExitStack() as stack:
            try:
                inode = prepare(folder, **contents)
                spool = None
                if self._spool is not None:
                    os.ftruncate(self._spool, 0)
                    spool = CappedFile(self._spool, MAX_SPOOL, 0)
                logs = [_open_log(f"{log}.{end}", stack) if log else None for end in ("out", "err")]
                process = subprocess.Popen(
                    words,
                    stdin=stack.enter_context(open(stdin or os.devnull, "rb")),
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    start_new_session=True,
                    cwd=folder,
                    env=None if folder is None else os.environ | {"PWD": folder},
                )
            except (OSError, ValueError) as error:
                return {"fault": f"could not start: {error}"}
            pipes = [stack.enter_context(p) for p in (process.stdout, process.stderr) if p]
            outputs = list(map(Output, pipes, logs, [spool, None], [fail_patterns] * 2))
            for output in outputs:
                self._selector.register(output.descriptor, selectors.EVENT_READ, output)
            try:
                print(flush=True)
                status = self._watch(process)
            finally:
                self._end_family(process)
            for output in outputs:
                output.drain()
                with suppress(KeyError):
                    self._selector.unregister(output.descriptor)
        # A scheduler signals every process of a job in turn, and Slurm wakes them all first.
        deadline = (time.monotonic() if status in _SIGNALLED else self._woken_at) + _SIGNAL_SPREAD
        while not self.stopping and time.monotonic() < deadline:
            self._wait_or_stop(deadline)
        if self.stopping and (status != 0 or self._was_signalled):
            return None
        out, err = outputs
        return {
            "status": status,
            "out": out.last_lines(_OUTPUT_LINES),
            "err": err.last_lines(_ERROR_LINES),
            "fail_line": err.fail_line or out.fail_line,
            "fault": out.fault,
            "inode": inode,
        }

    def _watch(self, process: "subprocess.Popen[bytes]") -> int | None:
        """The program's exit status, or None if it must be stopped."""
        while process.poll() is None and not self.stopping and not self._is_overdue:
            self._wait_or_stop(math.inf)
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
                os.read(key.fd, 4096)
            elif key.data is None:
                has_input = True
            elif not key.data.read():
                self._selector.unregister(key.fd)
        return has_input


def prepare(
    folder: str | None,
    copies: list[tuple[str, str]],
    files: list[tuple[str, str, int]],
    result_file: str | None,
) -> int:
    """Put all that a program needs in a fresh folder, or in this one, and return its inode.

    `copies` are (source, target), and `files` are (path, bytes as Latin-1, mode).
    """
    if folder is not None:
        if os.path.lexists(folder):  # of an earlier attempt, which may show why that failed
            names = (f"{folder}.{attempt}" for attempt in itertools.count(1))
            os.rename(folder, next(name for name in names if not os.path.lexists(name)))
        os.makedirs(folder)
    for source, target in copies:
        if not os.path.isdir(source):
            shutil.copy2(source, target)
            continue
        shutil.copytree(source, target, ignore_dangling_symlinks=True, dirs_exist_ok=True)
        for inner, _, _ in os.walk(target):  # the original may be protected against writing
            os.chmod(inner, os.stat(inner).st_mode | stat.S_IRWXU)
    for path, text, mode in files:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with suppress(FileNotFoundError):
            os.unlink(path)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(text.encode("latin-1"))
    if result_file is not None and os.path.isfile(result_file):
        os.replace(result_file, f"{result_file}.previous")
    return os.stat(folder or ".").st_ino


def _open_log(path: str, stack: ExitStack) -> CappedFile:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o666)
    stack.callback(os.close, descriptor)
    return CappedFile(descriptor, MAX_LOG, LOG_HEAD)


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
        Keeper(int(sys.argv[1]) if sys.argv[1:] else None).serve()
    os._exit(0)  # without a second try at flushing a reply that nobody reads
