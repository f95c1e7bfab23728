"""The options of `run`."""

import os
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable

from vmo_asktell.cli.argument_types import duration, time_limit, whole
from vmo_asktell.cli.console import UsageError

MAX_JOBS = 1000

ABOUT = "evaluate points with a program until the budget is used up"
HELP = {
    "usage": "%(prog)s STUDY [options] -- PROGRAM [ARG ...]",
    "epilog": "In each argument and template, {name} or {name:10.4f} becomes that dimension's "
    "value and {id} the point's id. Without a pattern, the last line of the output or the result "
    "file gives the result: either a JSON object of outputs by name, or the value followed by the "
    "outputs that have limits.",
}

_REPEATED = [
    (
        "--template",
        "SOURCE:NAME",
        "write the file NAME from the file SOURCE, with its placeholders filled in",
    ),
    ("--copy", "PATH", "copy this file or folder into each evaluation's folder"),
    (
        "--result-pattern",
        "REGEX",
        "read the value from the last match; a group such as (?P<stress>\\S+) reads the output "
        "of that name",
    ),
    (
        "--fail-pattern",
        "REGEX",
        "count an evaluation as failed if a line of its output or result file matches",
    ),
]


def declare(add: Callable[..., object]) -> None:
    """Declare each option with a parser's `add_argument`."""
    jobs = whole(1, MAX_JOBS)
    add(
        "-j", "--jobs", type=jobs, default=1, metavar="N", help="run N programs at once (default 1)"
    )
    add(
        "--timeout",
        type=time_limit,
        metavar="T",
        help="end an evaluation after this time, such as 90s or 2h, and count it as failed",
    )
    add("--max-time", type=duration, metavar="T", help="start no evaluation after this time")
    add("--workdir", metavar="FOLDER", help="run each evaluation in a fresh FOLDER/ID")
    for option, metavar, about in _REPEATED:
        add(option, action="append", default=[], metavar=metavar, help=f"{about}; may be repeated")
    add(
        "--delimiters",
        type=_delimiters,
        default="{ }",
        metavar="'<< >>'",
        help="mark placeholders with these, in templates whose own language uses braces",
    )
    add(
        "--stdin",
        metavar="NAME",
        help="use this file of the working folder as the program's standard input",
    )
    add(
        "--result-file",
        metavar="NAME",
        help="read the result from this file instead of standard output",
    )
    add(
        "--logs",
        metavar="FOLDER",
        help="keep each program's output there, as ID.out and ID.err of up to 10 MB each",
    )
    add("--sbatch", metavar="OPTIONS", help="run each evaluation as a Slurm job with these options")
    add("--skip-pending", action="store_true", help="do not evaluate points that are pending now")
    add("--keep-going", action="store_true", help="go on even if the first ten evaluations fail")


def _delimiters(text: str) -> tuple[str, str]:
    match text.split():
        case [opening, closing]:
            return opening, closing
    raise ArgumentTypeError(
        f"expected an opening and a closing mark with a space between, as in '<< >>', got {text!r}"
    )


def run(arguments: Namespace) -> int:
    """Evaluate points until none is left to ask."""
    if os.name != "posix":
        raise UsageError("run needs Linux, macOS or WSL; here, use ask and tell in a loop")
    from vmo_asktell.cli.programs import running  # the other commands start sooner without it

    return running.run(arguments)
