"""Programs as workers of the asynchronous loop, each run through a `keeper` process."""

import json
import os
import re
import selectors
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.programs.answers import failure
from vmo_asktell.cli.programs.diagnosis import MAX_REASON, error_line, last_words
from vmo_asktell.cli.programs.keeper import STOP_SIGNALS
from vmo_asktell.cli.programs.orders import Order
from vmo_asktell.minimize.pools.protocol import Halted, Interrupted, Pool, WorkerLost

_SCHEDULER_LINES = 50  # at the end of standard error, in which a scheduler's remarks are sought

# A shell or `srun` reports a signal as 128 more. Only SIGTERM's is no error code of solvers too.
_FROM_OUTSIDE = {*(-number for number in STOP_SIGNALS), 128 + signal.SIGTERM}
_BY_SLURM = re.compile(
    r"^.*(?:\*\*\* (?:STEP|JOB) .* DUE TO (?:TIME LIMIT|PREEMPTION|JOB REQUEUE|NODE FAILURE)"
    r"|srun: error: Unable to (?:create step|allocate resources|confirm allocation)"
    r"|srun: Job allocation \d+ has been revoked).*",  # it was still in the queue
    re.MULTILINE | re.IGNORECASE,
)
_STEP_CANCELLED = re.compile(r"\*\*\* STEP .* CANCELLED AT .*")
# When one task of a step crashes or aborts, Slurm may end the others just as `scancel` does.
_TASK_CRASHED = re.compile(
    r"^srun: error: .* tasks? \S+ (?!Terminated|Killed|Exited with exit code 143)"
    r"|(?i:MPI_Abort|Abort\(\d+\)|exceeded .*memory limit)",
    re.MULTILINE,
)


class Ending(NamedTuple):
    """A keeper's reply."""

    status: int | None = None  # None if the program had to be ended
    out: str = ""  # the last lines of standard output
    err: str = ""  # the last lines of standard error
    fail_line: str = ""  # the first line of either that matches a --fail-pattern
    fault: str = ""  # what went wrong, if that is no doing of the program's
    inode: int = 0  # of its folder


class _Keeper:
    """This end of one keeper process, with the file that takes its programs' whole output."""

    def __init__(self, spools: bool) -> None:
        self.spool = tempfile.TemporaryFile(buffering=0) if spools else None  # noqa: SIM115
        passed = [] if self.spool is None else [self.spool.fileno()]
        script = Path(__file__).with_name("keeper.py")
        # In a session of its own, Ctrl-C passes it by, so that `run` decides what happens.
        self.process: Any = subprocess.Popen(
            [sys.executable, "-I", "-S", script, *map(str, passed)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            pass_fds=passed,
        )

    def send(self, order: Order) -> None:
        message = order._asdict()
        message["fail_patterns"] = [each.pattern for each in message.pop("reader").fail_patterns]
        message["files"] = [(path, data.decode("latin-1"), m) for path, data, m in order.files]
        with suppress(BrokenPipeError):  # its output will show that it is gone
            self.process.stdin.write(json.dumps(message).encode() + b"\n")
            self.process.stdin.flush()

    def dismiss(self) -> None:
        with suppress(BrokenPipeError):
            self.process.stdin.close()

    def close(self) -> None:
        self.process.stdout.close()
        self.process.wait()
        if self.spool is not None:
            self.spool.close()


class _Evaluation:
    """An order at a keeper."""

    def __init__(self, id_: int, order: Order, keeper: _Keeper) -> None:
        self.id, self.order, self.keeper = id_, order, keeper
        self.received = b""

    def receive(self) -> bool:
        """Take what the keeper has sent. True once that is all."""
        chunk = os.read(self.keeper.process.stdout.fileno(), 2**20)
        self.received += chunk
        return not chunk or self.has_reply

    @property
    def has_reply(self) -> bool:
        return self.received.endswith(b"}\n")


class ProgramPool(Pool[Order]):
    """Programs at work on this machine. Once it is closed, none is left."""

    can_end = True

    def __init__(self, size: int) -> None:
        self._size = size
        self._keepers: list[_Keeper] = []
        self._idle: list[_Keeper] = []
        self._selector = selectors.DefaultSelector()
        self._unannounced: list[_Evaluation] = []

    def size(self) -> int:
        return self._size

    def submit(self, id_: int, task: Order, retry: bool) -> _Evaluation:
        if not self._idle:
            spools = task.result_file is None and task.reader.needs_all_output
            try:
                self._keepers.append(_Keeper(spools))
            except OSError as error:  # such as too many open files
                raise _halted(id_, f"could not start: {error}") from error
            self._idle.append(self._keepers[-1])
        evaluation = _Evaluation(id_, task, self._idle.pop())
        evaluation.keeper.send(task)
        self._selector.register(evaluation.keeper.process.stdout, selectors.EVENT_READ, evaluation)
        return evaluation

    def wait(self, seconds: float) -> list[_Evaluation]:
        finished, self._unannounced = self._unannounced, []
        for key, _ in self._selector.select(seconds):
            if key.data.receive():
                self._selector.unregister(key.fileobj)
                finished.append(key.data)
        return finished

    def is_running(self, handle: _Evaluation) -> bool:
        return bool(handle.received)  # copying its files is no part of its time

    def end(self, handle: _Evaluation) -> None:
        handle.keeper.process.send_signal(signal.SIGALRM)

    def collect(self, handle: _Evaluation) -> Outcome:
        if not handle.has_reply:
            raise _halted(handle.id, "was stopped from outside")
        self._idle.append(handle.keeper)
        ending, order = Ending(**json.loads(handle.received)), handle.order
        if ending.fault:
            raise _halted(handle.id, ending.fault)
        _check_ended_by_itself(ending)
        try:
            outcome = _outcome(ending, order, handle.keeper.spool)
            if order.folder is not None and os.stat(order.folder).st_ino != ending.inode:
                raise OSError(f"{order.folder} was replaced. Each study needs its own --workdir")
        except OSError as error:
            raise _halted(handle.id, f"left a result that cannot be read: {error}") from error
        return outcome

    def wind_down(self) -> None:
        for keeper in self._keepers:
            keeper.dismiss()
        finished = []
        while self._selector.get_map():
            finished += self.wait(1)
        self._unannounced = [evaluation for evaluation in finished if evaluation.has_reply]

    def close(self, unfinished: list[_Evaluation]) -> None:
        for keeper in self._keepers:
            keeper.dismiss()
        for keeper in self._keepers:
            keeper.close()
        self._selector.close()


def carry_out(id_: int, order: Order) -> Outcome:
    """Evaluate one order here, however long that takes. It raises what `Pool.collect` does."""
    pool = ProgramPool(1)
    try:
        evaluation = pool.submit(id_, order, retry=False)
        while not pool.wait(60):
            pass
        return pool.collect(evaluation)
    finally:
        pool.close([])


def signal_name(number: int) -> str:
    """Such as "SIGTERM"."""
    return next((s.name for s in signal.Signals if s == number), f"signal {number}")


def _outcome(ending: Ending, order: Order, spool: IO[bytes] | None) -> Outcome:
    """What a program that has ended by itself gave, or why that is a failure."""
    fail_line = (ending.fail_line or order.reader.fail_line(order.result_file))[:MAX_REASON]
    if ending.status:
        cause = f"exit status {ending.status}"
        if ending.status < 0:
            cause = f"killed by {signal_name(-ending.status)}"
        return failure(cause, fail_line or last_words(ending.err, ending.out))
    if fail_line:
        return failure(fail_line)
    outcome = order.reader.read(order.result_file, spool, ending.out.rpartition("\n")[2].strip())
    # Many solvers exit with status 0 after an error, which then explains the missing result.
    if outcome.failed and (line := error_line(ending.err, ending.out)) not in outcome.reason:
        return outcome._replace(reason=f"{outcome.reason}. The program said: {line}")
    return outcome


def _check_ended_by_itself(ending: Ending) -> None:
    """What a scheduler does to a program says nothing about its point, whatever was printed."""
    remarks = "\n".join(ending.err.split("\n")[-_SCHEDULER_LINES:])
    if found := _BY_SLURM.search(remarks):
        raise Interrupted(found[0][:MAX_REASON])
    if ending.status is None:
        raise WorkerLost(ending.fail_line[:MAX_REASON] or last_words(ending.err, ending.out))
    if _TASK_CRASHED.search(remarks):
        return
    if found := _STEP_CANCELLED.search(remarks):
        raise Interrupted(found[0][:MAX_REASON])
    if ending.status in _FROM_OUTSIDE:
        raise Interrupted(f"the program got {signal_name(abs(ending.status) % 128)}")


def _halted(id_: int, what: str) -> Halted:
    return Halted(f"the program for id {id_} {what}. That point stays pending")
