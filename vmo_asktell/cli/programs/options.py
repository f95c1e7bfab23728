"""The options of `run`."""

import os
from argparse import Namespace
from collections.abc import Callable

from vmo_asktell.cli.argument_types import duration, time_limit, whole
from vmo_asktell.cli.console import UsageError

MAX_JOBS = 1000

ABOUT = "evaluate points with a program until the budget is used up"
HELP = {
    "usage": "%(prog)s STUDY [options] -- PROGRAM [ARG ...]",
    "epilog": "In each argument and template, {name} or {name:10.4f} becomes that dimension's "
    "value and {id} the point's id. Without a pattern, the last line of the output or the result "
    "file is the value, followed by any constraints.",
}

_REPEATED = [
    ("--template", "SOURCE:NAME", "write the file NAME, with the placeholders filled in"),
    ("--copy", "PATH", "a file or folder that each evaluation needs in its folder"),
    (
        "--result-pattern",
        "REGEX",
        "its last match is the value; groups such as (?P<stress>\\S+) give other results by name",
    ),
]


def declare(add: Callable[..., object]) -> None:
    """Declare each option with a parser's `add_argument`."""
    jobs = whole(1, MAX_JOBS)
    add("-j", "--jobs", type=jobs, default=1, metavar="N", help="programs at once (1)")
    add("--timeout", type=time_limit, metavar="T", help="for each evaluation, such as 90s or 2h")
    add("--max-time", type=duration, metavar="T", help="start no evaluation after so long")
    add("--workdir", metavar="FOLDER", help="run each evaluation in a fresh FOLDER/ID")
    for option, metavar, about in _REPEATED:
        add(option, action="append", default=[], metavar=metavar, help=f"{about}; may be repeated")
    add("--result-file", metavar="NAME", help="read the result there, not from standard output")
    add("--logs", metavar="FOLDER", help="keep each program's output, as ID.out and ID.err")
    add("--sbatch", metavar="OPTIONS", help="make each a Slurm job, as in --sbatch='--time=60'")
    add("--skip-pending", action="store_true", help="leave what is already out to others")
    add("--keep-going", action="store_true", help="even if the first ten evaluations all fail")


def run(arguments: Namespace) -> int:
    """Evaluate points until none is left to ask."""
    if os.name != "posix":
        raise UsageError("run needs Linux, macOS or WSL; here, use ask and tell in a loop")
    from vmo_asktell.cli.programs import running  # the other commands start sooner without it

    return running.run(arguments)
