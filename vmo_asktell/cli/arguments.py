"""Reading the command line."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from vmo_asktell import __version__
from vmo_asktell._checks import MAX_ASK_POINTS
from vmo_asktell.cli import (
    asking,
    defining,
    exporting,
    goals,
    predicting,
    reporting,
    status,
    telling,
)
from vmo_asktell.cli.argument_types import duration, number, whole
from vmo_asktell.cli.console import PROGRAM, UsageError
from vmo_asktell.cli.programs import options as run_options

_MAY_BEGIN_WITH_A_DASH = (
    "--value",
    "--target",
    "--sbatch",
    "--result-pattern",
    "--fail-pattern",
    "--delimiters",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def parse(words: list[str]) -> argparse.Namespace:
    """The options, with the function that carries them out as `action`."""
    top, parsers = _parsers()
    if not words or words[0] not in parsers:
        top.parse_args(words)
        top.error("the command must come first")
    name, words = words[0], words[1:]
    program: list[str] = []
    if name == "run" and "--" in words:
        words, program = words[: words.index("--")], words[words.index("--") + 1 :]
    if name == "run" and not program and not {"-h", "--help"} & set(words):
        parsers[name].error("expected -- and a program, as in: run STUDY -- ./solver {x}")
    # argparse would take a value such as -1e-7 or --time=60 for an option.
    for option in _MAY_BEGIN_WITH_A_DASH:
        while option in words[:-1]:
            place = words.index(option)
            words[place : place + 2] = [f"{option}={words[place + 1]}"]
    return parsers[name].parse_intermixed_args(words, argparse.Namespace(program=program))


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(
        prog=PROGRAM,
        description="Optimise with any program. STUDY is a file that many processes may share.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[[Any], int], about: str, **more: str) -> Callable[..., object]:
        name = action.__name__.replace("_", "-")
        parser = subparsers.add_parser(name, help=about, description=about, allow_abbrev=False)
        parser.usage, parser.epilog = more.get("usage"), more.get("epilog")
        parser.set_defaults(action=action)
        parser.add_argument("study", metavar="STUDY", help="the study file")
        return parser.add_argument

    _declare_init(command(defining.init, "make a study"))

    add = command(
        asking.ask,
        "print new points to evaluate",
        epilog="With nothing to give it exits with 3 if the study is done, and with 4 if all "
        "that is left is pending.",
    )
    add(
        "-n",
        type=whole(1, MAX_ASK_POINTS),
        metavar="N",
        help="how many points to print (by default the batch size, or else 1)",
    )
    add("--format", choices=["csv", "jsonl"], default="csv", help="print CSV or JSON Lines")
    add("--fix", **_each("NAME=V", "give the points this value, and choose the others to suit it"))
    add("--pending", action="store_true", help="print the pending points, and no new ones")

    _declare_tell(command(telling.tell, "record results, or correct them"))

    add = command(status.status, "show progress, the best point and what is pending")
    add("--json", action="store_true", help="print it as one JSON object")
    add("--all-digits", action="store_true", help="do not round the best point and its values")

    add = command(predicting.predict, "print what an evaluation would give, without running it")
    add("file", nargs="?", metavar="FILE", help="a table of points; - is standard input")
    add("--at", **_each("NAME=V", "predict at the best point with this value changed"))
    add("--output", **_each("NAME", "what to predict, in place of all that the goals need"))
    _declare_decimal(add)
    add("--format", choices=["csv", "jsonl"], default="csv", help="print CSV or JSON Lines")

    add = command(asking.abandon, "give up pending points, which frees their budget")
    add("ids", nargs="*", type=whole(0), metavar="ID", help="the points to give up")
    add(
        "--older-than",
        type=duration,
        metavar="T",
        help="give up those that have been pending for this long, such as 2h",
    )

    add = command(asking.retry, "make failed results pending again, which frees their budget")
    add(
        "ids",
        nargs="*",
        type=whole(0),
        metavar="ID",
        help="the failures to run again (by default all)",
    )

    add = command(defining.change_space, "go on in other bounds, steps or categories")
    add(
        "--space",
        required=True,
        metavar="FILE",
        help="a space file with the new ranges of the same dimensions",
    )

    _declare_change_goals(
        command(goals.change_goals, "go on with other objectives or constraints, at no cost")
    )

    add = command(asking.extend, "add to the budget")
    add("n_calls", type=whole(1), metavar="N", help="how many more evaluations")

    run_options.declare(command(run_options.run, run_options.ABOUT, **run_options.HELP))

    add = command(exporting.export, "print every result as CSV")
    add(
        "--front",
        action="store_true",
        help="print only the results that no other beats in every objective",
    )
    add("--optima", action="store_true", help="print only the distinct optima, best first")

    add = command(reporting.plot, "save a picture of the search")
    add("-o", "--output", required=True, metavar="FILE", help="such as run.png, .pdf or .svg")
    add(
        "--kind",
        choices=reporting.PLOTS,
        default="convergence",
        help="the plot to draw (default convergence)",
    )
    add("--of", metavar="NAME", help="the output to draw, in place of the objective")

    add = command(reporting.report, "write one page about the run, to send to a colleague")
    add("-o", "--output", required=True, metavar="FILE", help="such as report.html")
    add("--watch", action="store_true", help="rewrite it as results come, until the study is done")
    return top, dict(subparsers.choices)


def _declare_init(add: Callable[..., object]) -> None:
    add(
        "--space", required=True, metavar="FILE", help="the TOML file with the dimensions and goals"
    )
    add(
        "--n-calls",
        type=whole(1),
        metavar="N",
        help="the budget of evaluations (by default 10 000 per dimension)",
    )
    add("--seed", type=whole(0, 2**128), metavar="S", help="a number that makes the run repeatable")
    add(
        "--direction",
        choices=["minimize", "maximize"],
        default="minimize",
        help="what to do with objectives that state no direction (default minimize)",
    )
    add(
        "--strategy",
        choices=["adaptive", "paper"],
        default="adaptive",
        help="the default search, or the method as it was published",
    )
    add("--batch-size", type=whole(1), metavar="N", help="how many evaluations you run at once")
    add(
        "--noisy", action="store_true", help="say that evaluating a point again gives another value"
    )
    add("--x0", metavar="FILE", help="a table of starting points, which are handed out first")
    _declare_decimal(add)
    add("--target", type=number, metavar="V", help="stop at a feasible value that is this good")
    add("--patience", type=whole(1), metavar="N", help="stop after N results without a better one")
    add(
        "--min-delta",
        type=number,
        metavar="V",
        help="for --patience, a smaller gain does not count",
    )
    add("--all-optima", action="store_true", help="look for every good optimum, not only the best")
    add(
        "--n-residuals",
        type=whole(0),
        default=0,
        metavar="M",
        help="fit data: each result is M misfits, whose sum of squares is minimised",
    )
    _declare_goals(add)


def _declare_change_goals(add: Callable[..., object]) -> None:
    add("--space", metavar="FILE", help="take the objectives and constraints from this space file")
    _declare_goals(add, "; these replace all that the study has")
    add("--no-constraints", action="store_true", help="drop every constraint")


def _declare_goals(add: Callable[..., object], remark: str = "") -> None:
    add("--objective", **_each("NAME[:maximize]", f"the name of an output to optimise{remark}"))
    rule = "a limit on an output, such as 'gain >= 75', or a name alone for at most zero"
    add("--constraint", **_each("RULE", rule + remark))


def _declare_tell(add: Callable[..., object]) -> None:
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="the results, as CSV, JSON Lines or .xlsx; - is standard input",
    )
    add("--id", type=whole(0), metavar="I", help="the id of a single result, in place of a file")
    add("--value", **_each("[NAME=]V", "its value, or that of one objective; nan is a failure"))
    add("--residuals", metavar="FILE", help="a file with its residuals, as a list of numbers")
    add("--constraint", **_each("NAME=V", "the value of an output that has a limit"))
    add("--output", **_each("NAME=V", "any other output to keep, as a number or a text"))
    add(
        "--correct",
        action="store_true",
        help="replace results that are on record, and take the settings that are written beside "
        "an id as the ones that were really used",
    )
    add(
        "--keep-outside",
        action="store_true",
        help="accept results that lie outside the space or between its steps; they are never "
        "the best",
    )
    _declare_decimal(add)
    add(
        "--ignore-ids",
        action="store_true",
        help="go by each row's dimensions, as for results from another study",
    )


def _declare_decimal(add: Callable[..., object]) -> None:
    add(
        "--decimal",
        choices=telling.DECIMAL_MARKS,
        help="the file's decimal mark, which settles numbers such as 1,234",
    )


def _each(metavar: str, about: str) -> dict[str, Any]:
    """The settings of an option that may be repeated."""
    return {
        "action": "append",
        "default": [],
        "metavar": metavar,
        "help": f"{about}; repeat for each",
    }
