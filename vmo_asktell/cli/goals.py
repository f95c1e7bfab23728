"""Objectives and constraints on the command line, and the subcommand `change-goals`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import Exit, UsageError, say
from vmo_asktell.cli.formats.space_file import DIRECTIONS, SpaceFile, load_space
from vmo_asktell.cli.formats.text import folded
from vmo_asktell.cli.study_access import Study, by_line
from vmo_asktell.inputs.goals import Goals, read_goals


def change_goals(arguments: Namespace) -> int:
    """Go on with other objectives or constraints, and score every result by them."""
    if arguments.no_constraints and arguments.constraint:
        raise UsageError("give either --constraint or --no-constraints")
    study = Study(arguments.study)
    declared = None if arguments.space is None else load_space(arguments.space, has_start=True)
    objectives, constraints = stated_goals(arguments, declared, direction=None)
    constraints = [] if arguments.no_constraints else constraints
    if objectives is None and constraints is None:
        raise UsageError(
            "change-goals needs --objective, --constraint, --no-constraints, or a --space file "
            "that lists objectives or constraints"
        )
    with by_line():
        study.optimizer.change_goals(objectives, constraints)
    for line in _changes(study, Study(arguments.study)):
        say(line)
    if declared is not None and declared.space.dimensions != study.columns.space.dimensions:
        say("The file's dimensions differ from the study's, which stay. change-space changes them.")
    for notice in declared.notices if declared else ():
        say(notice)
    return Exit.OK


def stated_goals(
    arguments: Namespace, declared: SpaceFile | None, direction: str | None
) -> tuple[dict[str, Any] | None, list[str] | None]:
    """The objectives and the constraints of the options or the space file, or None for neither.

    `direction` holds for the objectives that state none.
    """

    def directed(pairs: Any) -> list[tuple[str, str | None]]:
        return [(name, word or direction) for name, word in pairs]

    listed = directed(declared.objectives.items()) if declared else []
    pairs = _agreed("--objective", directed(map(_named_direction, arguments.objective)), listed)
    if len(dict(pairs)) < len(pairs):
        raise UsageError("--objective gives a name twice")
    try:
        with by_line():
            read_goals(None, arguments.constraint)
    except ValueError as error:
        raise UsageError(f"--constraint: {error}") from None
    in_file = declared.constraints if declared else None
    return dict(pairs) or None, _agreed("--constraint", arguments.constraint, in_file)


def _agreed(option: str, given: list[Any], declared: Any) -> Any:
    if given and declared and given != declared:
        raise UsageError(f"{option} differs from the space file's list, {brief(declared)}")
    return given or declared


def _named_direction(text: str) -> tuple[str, str | None]:
    name, colon, word = text.rpartition(":")
    if not colon and "=" not in text:
        return text, None
    if not colon or folded(word) not in DIRECTIONS:
        raise UsageError(f"--objective {text}: expected NAME, NAME:minimize or NAME:maximize")
    return name, DIRECTIONS[folded(word)]


def _changes(before: Study, after: Study) -> Iterator[str]:
    """What a user needs to know after a change of goals."""
    old, new, now = before.settings.goals, after.settings.goals, after.snapshot()
    history = now.result.history
    if old == new:
        yield f"Nothing has changed: the goals are to {_in_words(new)}."
        return
    yield f"The goals are now to {_in_words(new)}."
    limited = {limit.output for limit in new.limits}
    if dropped := [limit.label for limit in old.limits if limit.output not in limited]:
        yield f"These constraints no longer hold: {brief(dropped)}."
    yield f"Of {counted(history.nfev, 'result')}, {history.feasible.sum()} can now be the best."
    if n_incomplete := int(history.incomplete.sum()):
        yield (
            f"An output that is now needed is missing in {counted(n_incomplete, 'result')}. "
            "You can add it by telling those results again."
        )
    if before.settings.target is not None and after.settings.target is None:
        yield "The target was for the old objectives, and no longer holds."
    if before.columns.outputs != after.columns.outputs:
        order = brief(after.columns.outputs)
        yield (
            f"Each result now needs {order}. Numbers without names, from a program or a pattern, "
            "are read in that order."
        )
    if ending := after.why_done():
        yield ending


def _in_words(goals: Goals) -> str:
    aims = " and ".join(map("{} {}".format, goals.directions, goals.objectives))
    limits = [f"{limit.label} <= 0" if limit.is_bare else limit.label for limit in goals.limits]
    return f"{aims}, with {', '.join(limits) or 'no constraints'}"
