"""The command `vmo-asktell`. Nothing here is public but `main`; docs/command.md is its manual.

`arguments` reads the command line. `defining`, `goals`, `asking`, `telling`, `status`,
`predicting`, `exporting`, `reporting` and `programs` carry it out through `study_access`. `formats`
has the files that are read and written.
"""

import signal
import sys
import warnings
from collections.abc import Sequence

from vmo_asktell.cli.arguments import parse
from vmo_asktell.cli.console import PROGRAM, Exit, UsageError, say

__all__ = ["main"]

_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE, a signal that Windows lacks


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    try:
        arguments = parse(list(sys.argv[1:] if argv is None else argv))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"Warning: {message}")
            warnings.filterwarnings("default", category=UserWarning)
            return int(arguments.action(arguments))
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say(f"{PROGRAM}: interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (OSError, ValueError, ImportError, MemoryError) as error:
        say(f"{PROGRAM}: error: {_describe(error)}")
        return int(Exit.USAGE if isinstance(error, UsageError) else Exit.ERROR)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "there is not enough memory" if isinstance(error, MemoryError) else str(error)
