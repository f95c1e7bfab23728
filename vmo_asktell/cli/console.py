"""Data to standard output, messages to standard error, and the exit statuses."""

import errno
import io
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from typing import TextIO

PROGRAM = "vmo-asktell"

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Exit(IntEnum):
    """What the command's exit status means."""

    OK = 0
    ERROR = 1
    USAGE = 2
    DONE = 3  # `ask` has nothing to give, and never will
    WAITING = 4  # `ask` has nothing to give while the rest of the budget is pending


class UsageError(ValueError):
    """A mistake on the command line."""


def printable(text: str) -> str:
    """`text` on one line, with escapes for all that a terminal would act on."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    """Write a message. That nobody is listening is no reason to stop work."""
    if sys.stderr is None:
        return
    try:
        print(printable(message), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def emit(lines: Iterable[str]) -> None:
    """Write lines of data in UTF-8, exactly as they are unless a terminal shows them."""
    output = sys.stdout
    if output is None:
        raise OSError(errno.EBADF, "it is closed", "standard output")
    if isinstance(output, io.TextIOWrapper):
        output.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        output.writelines(
            f"{line}\n" for line in (map(printable, lines) if output.isatty() else lines)
        )
        output.flush()
    except OSError as error:
        _discard(output)
        error.filename = "standard output"
        raise


def _discard(stream: TextIO) -> None:
    """Python flushes its streams on exit, which would fail again and change the exit status."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
