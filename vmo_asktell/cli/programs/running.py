"""The subcommand `run`: evaluating points with a program until the budget is used up."""

import math
import os
import shutil
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from vmo_asktell._checks import brief
from vmo_asktell.cli.console import Exit, counted, say
from vmo_asktell.cli.formats.outcomes import Outcome
from vmo_asktell.cli.formats.text import InputError
from vmo_asktell.cli.programs.claims import Claims
from vmo_asktell.cli.programs.keeper import STOP_SIGNALS
from vmo_asktell.cli.programs.pool import Ending, Pool
from vmo_asktell.cli.programs.template import Template, read_answer
from vmo_asktell.cli.study_access import Study

FIRST_FAILURES = 10  # if so many fail before one succeeds, the command line is the likely cause

_TICK = 0.25  # seconds between looks at signals, and at budget that others have freed


def run(arguments: Namespace) -> int:
    """Evaluate points until none is left to ask."""
    study = Study(arguments.study)
    study.check_can_ask()
    template = Template(arguments.program, study.columns)
    _check_program(arguments.program[0])
    if template.unused:
        say(f"Warning: no argument has a placeholder for {brief(template.unused)}.")
    with (
        _caught_signals() as signals,
        Claims(study.path) as claims,
        Pool(arguments.timeout, arguments.logs) as pool,
    ):
        loop = _Loop(study, template, claims, pool, arguments)
        loop.work(signals)
    now = study.snapshot()
    left = f"{counted(len(now.ages), 'point')} pending"
    if signals:
        say(f"Stopped by {_signal_name(signals[0])}, with {left}. The same command goes on.")
        return 128 + signals[0]
    if loop.fault:
        raise ValueError(loop.fault)
    if loop.is_hopeless and not now.done:
        raise ValueError(
            f"stopped, as the first {loop.n_failed} evaluations all failed; --keep-going goes on "
            f"regardless. The last: {loop.last_reason}"
        )
    best = f" The best value is {now.result.fun}." if now.result.success else ""
    say(f"{now.result.message}{best}{f' Others have {left}.' if now.ages else ''}")
    return Exit.OK


class _Loop:
    """Keeps the pool at work, and records what comes of it."""

    def __init__(
        self, study: Study, template: Template, claims: Claims, pool: Pool, arguments: Namespace
    ) -> None:
        self._study, self._template, self._claims, self._pool = study, template, claims, pool
        self._arguments = arguments
        self._left_over = [] if arguments.skip_pending else study.pending()
        self._has_succeeded = False
        self.n_failed = 0
        self.last_reason = ""
        self.fault = ""  # why no further program is started

    @property
    def is_hopeless(self) -> bool:
        """Whether only failures have come, and too many of them."""
        patient = self._has_succeeded or self._arguments.keep_going
        return self.n_failed >= FIRST_FAILURES and not patient

    def work(self, signals: list[int]) -> None:
        """Return when nothing runs and nothing more is to start."""
        while True:
            if signals:
                self._pool.stop()
            elif not (self.fault or self.is_hopeless):
                try:
                    self._fill()
                except (OSError, ValueError) as error:  # what is running may still finish
                    self.fault = str(error)
            if not self._pool.busy:
                return
            for id_, ending in self._pool.endings(_TICK):
                self._finish(id_, ending)
                self._claims.release(id_)

    def _fill(self) -> None:
        self._left_over = self._start(self._left_over)
        while (free := self._n_free()) and (points := self._study.ask(free)):
            self._start([point.id for point in points])

    def _n_free(self) -> int:
        return int(self._arguments.jobs) - len(self._pool.busy)

    def _start(self, ids: list[int]) -> list[int]:
        """Start those that no other process has, while there is room. Returns the rest."""
        mine: list[int] = []
        rest: list[int] = []
        for id_ in ids:
            (mine if len(mine) < self._n_free() and self._claims.take(id_) else rest).append(id_)
        # Only now is it certain that nobody else is about to finish them.
        pending = set(self._study.pending()) if mine else set()
        for point in self._study.points(mine):
            if point.id in pending:
                self._pool.start(point.id, self._template.fill(point))
            else:
                self._claims.release(point.id)
        if not pending.issuperset(mine):
            return self._start([id_ for id_ in rest if id_ in pending])
        return rest

    def _finish(self, id_: int, ending: Ending | None) -> None:
        if ending is None or ending.not_started:
            why = f"could not start: {ending.not_started}" if ending else "was stopped from outside"
            self.fault = self.fault or f"the program for id {id_} {why}. That point stays pending"
            return
        outcome = self._outcome(ending)
        if outcome.reason:
            self.n_failed, self.last_reason = self.n_failed + 1, outcome.reason
        else:
            self._has_succeeded = True
        limits = zip(self._study.columns.constraints, outcome.constraints or (), strict=False)
        shown = f"{outcome.value}{''.join(f', {name} = {limit}' for name, limit in limits)}"
        # Said first, so that a result which cannot be recorded is at least in the log.
        say(f"id {id_} failed: {outcome.reason}" if outcome.reason else f"id {id_}: {shown}")
        try:
            self._study.record([id_], [None], [outcome], [None])
        except InputError as error:  # whoever asked for this point has told it after all
            say(f"Warning: {error}. The first result stays.")
        except (OSError, ValueError) as error:
            self.fault = f"the result for id {id_}, {shown}, could not be recorded: {error}"

    def _outcome(self, ending: Ending) -> Outcome:
        if ending.status == 0:
            return read_answer(ending.out, self._study.columns)
        if ending.status is None:
            reason = f"timed out after {self._arguments.timeout:g} s"
        elif ending.status < 0:
            reason = f"killed by {_signal_name(-ending.status)}"
        else:
            reason = f"exit status {ending.status}"
        last_words = (ending.err or ending.out)[:300]
        return Outcome(math.nan, reason=f"{reason}: {last_words}" if last_words else reason)


def _check_program(name: str) -> None:
    if "{" in name or shutil.which(name):
        return
    if os.path.isfile(name):
        hint = f"write ./{name}" if os.access(name, os.X_OK) else "it is not executable"
    elif " " in name:
        hint = "no shell is used, so give the program and each argument as separate words"
    else:
        hint = "no such program was found"
    raise ValueError(f"cannot run {name!r}: {hint}")


def _signal_name(number: int) -> str:
    return next((s.name for s in signal.Signals if s == number), f"signal {number}")


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Collect requests to stop, so that none falls between a result and its commit."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        if caught and number == signal.SIGINT:  # a second Ctrl-C, for one who will not wait
            raise KeyboardInterrupt
        caught.append(number)

    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, note) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
