"""The subcommand `run`: evaluating points with a program until the study is done."""

import logging
import signal
import threading
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.candidate import Candidate
from vmo_asktell.cli.console import Exit, say
from vmo_asktell.cli.programs import provenance
from vmo_asktell.cli.programs.answers import failure
from vmo_asktell.cli.programs.claims import Claims
from vmo_asktell.cli.programs.keeper import STOP_SIGNALS
from vmo_asktell.cli.programs.orders import Order, Orders
from vmo_asktell.cli.programs.pool import ProgramPool, signal_name
from vmo_asktell.cli.programs.sbatch import SlurmPool
from vmo_asktell.cli.programs.watching import Progress, SharedFolder
from vmo_asktell.cli.study_access import Study
from vmo_asktell.inputs.results import Failure
from vmo_asktell.minimize.objective import Outcome, Raised
from vmo_asktell.minimize.parallel import Dispatcher
from vmo_asktell.minimize.pools.protocol import Halted, Pool, logger
from vmo_asktell.minimize.run import Run
from vmo_asktell.result import Result


def run(arguments: Namespace) -> int:
    """Evaluate points until none is left to ask."""
    study = Study(arguments.study)
    study.check_can_ask()
    orders = Orders(arguments, study.columns)
    digests = provenance.digests(arguments, orders)
    change = provenance.warning(study.settings.notes.get(provenance.NOTE), digests)
    outputs = list(study.columns.outputs)
    order = provenance.order_warning(
        study.settings.notes.get(provenance.ORDER_NOTE), outputs, orders
    )
    notes = {provenance.NOTE: digests, provenance.ORDER_NOTE: outputs}
    for warning in filter(None, [*orders.warnings, change, order]):
        say(f"Warning: {warning}")
    progress, fault = Progress(study.optimizer, arguments.max_time), None
    with Claims(arguments.study) as claims:
        for path in orders.shared_files:
            if not claims.take_file(path):
                raise ValueError(f"another run is using {path}. Give both --workdir runs")
        work = _ProgramRun(study, claims, arguments, notes)
        work.callbacks.append(progress)
        if arguments.jobs > 1 and arguments.workdir is None:
            work.callbacks.append(SharedFolder(arguments.study))
        with _stopped_by_signals(work) as signals, _warnings_said():
            pool = _pool(arguments, study, claims)
            try:
                make = _halting()(orders.make)
                Dispatcher(work, pool, make, partial(_read, study), arguments.timeout).work()
            except Halted as halt:
                fault = str(halt)
    if fault and not signals:
        raise ValueError(fault)
    (result, settings, done, _), pending = study.optimizer.snapshot(), work.wanted_ids()
    progress.show(result, settings.n_calls, is_last=True)
    left = f"{counted(len(pending), 'point')} pending"
    if signals:
        say(f"Stopped by {signal_name(signals[0])}, with {left}. The same command goes on.")
        return 128 + signals[0]
    if work.guard.doubted and not done:
        raise ValueError(
            f"stopped, as {work.guard.doubted} all failed. Once the cause is mended, `vmo-asktell "
            f"retry {study.path}` gives their budget back; --keep-going goes on regardless. The "
            f"last: {next(reversed(work.guard.errors.values()))}"
        )
    best = f" The best value is {result.fun}." if result.success else ""
    best = best if len(study.columns.objectives) == 1 else ""
    whose = "That leaves" if done or work.is_out_of_time else "Others have"
    say(f"{work.final_result().message}{best}{f' {whose} {left}.' if pending else ''}")
    return Exit.OK


def _pool(arguments: Namespace, study: Study, claims: Claims) -> Pool[Order]:
    if arguments.sbatch is None:
        return ProgramPool(arguments.jobs)
    return SlurmPool(study, claims, arguments.sbatch, arguments.jobs)


class _ProgramRun(Run):
    """A run that shares its study with others, and says each result.

    A fault of the study halts it, so that the programs which are running may still finish.
    """

    def __init__(
        self, study: Study, claims: Claims, arguments: Namespace, notes: dict[str, Any]
    ) -> None:
        super().__init__(study.optimizer, [], max_time=arguments.max_time)
        self._columns, self._claims = study.columns, claims
        self._unsaved_notes = notes
        self.guard.passed = arguments.keep_going
        if arguments.skip_pending:
            self.left_over.clear()

    def may_start(self) -> bool:
        with _halting():
            return super().may_start()

    def take(self, n: int | None) -> list[Candidate]:
        with _halting():
            return super().take(n)

    def _adopt(self, waiting: deque[Candidate], n: int) -> list[Candidate]:
        """Take up to `n` of the points that wait. Those that another run has go on waiting."""
        mine: list[Candidate] = []
        theirs: list[Candidate] = []
        while waiting and len(mine) < n:
            while waiting and len(mine) < n:
                (mine if self._claims.take(waiting[0].id) else theirs).append(waiting.popleft())
            # Only now is it certain that nobody else is about to finish them.
            pending = self.wanted_ids()
            for id_ in {candidate.id for candidate in mine} - pending:
                self._claims.release(id_)
            mine, theirs = ([c for c in some if c.id in pending] for some in (mine, theirs))
        waiting.extendleft(reversed(theirs))
        return mine

    def _commit(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        id_, shown = batch[0].id, self._describe(outcome)
        # Said first, so that a result which cannot be recorded is at least in the log.
        say(f"id {id_} failed: {outcome.error}" if outcome.error else f"id {id_}: {shown}")
        with _halting(f"the result for id {id_}, {shown}, could not be recorded: "):
            result = self._tell(batch, outcome)
        self._claims.release(id_)
        if self._unsaved_notes and not outcome.error:  # a run that only fails mixes nothing in
            with _halting():
                self.optimizer.configure(notes=self._unsaved_notes)
            self._unsaved_notes = {}
        return result

    def _tell_overtaken(self, batch: Sequence[Candidate], outcome: Outcome) -> Result:
        say(f"Warning: id {batch[0].id} already has another result. The first result stays.")
        return self.optimizer.get_result()

    def _describe(self, outcome: Outcome) -> str:
        if outcome.error:
            return "nan"
        value, columns = outcome.values[0], self._columns
        if columns.n_residuals:
            parts = [f"{sum(r * r for r in value)} (residuals {brief(value)})"]
        elif isinstance(value, list):
            parts = [f"{name} = {v}" for name, v in zip(columns.objectives, value, strict=True)]
        else:
            parts = [str(value)]
        limits = zip(columns.constraints, (outcome.constraints or [()])[0], strict=True)
        return ", ".join(parts + [f"{name} = {limit}" for name, limit in limits])


def _read(study: Study, _: Candidate, returned: Any) -> Outcome:
    """What a pool of programs has returned, in the form that the loop records."""
    if isinstance(returned, Raised):
        returned = failure(str(returned.error))
    error = Failure(returned.reason) if returned.failed else None
    with _halting("a result could not be read: "):
        told = study.evaluations([returned._replace(constraints=None) if error else returned])
    constraints = None if error else returned.constraints and [returned.constraints]
    outputs = returned.outputs and [returned.outputs]
    return Outcome(
        [error or returned.value], constraints, int(returned.failed), error, outputs, told
    )


@contextmanager
def _halting(context: str = "") -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise Halted(f"{context}{error}") from error


class _Sayer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}")


@contextmanager
def _warnings_said() -> Iterator[None]:
    """The loop's warnings quote programs, so they too must be made safe for a terminal."""
    handler = _Sayer(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _stopped_by_signals(work: Run) -> Iterator[list[int]]:
    """Collect requests to stop, so that none falls between a result and its commit."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        if caught and number == signal.SIGINT:  # a second Ctrl-C, for one who will not wait
            raise KeyboardInterrupt
        caught.append(number)
        work.stopped = work.interrupted = True

    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, note) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
