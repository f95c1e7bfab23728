"""The subcommands that hand out points and manage the budget. Each returns its exit status."""

import math
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from vmo_asktell._checks import ask_size, brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import Exit, UsageError, emit, say
from vmo_asktell.cli.formats.cells import csv_line, guarded, json_line
from vmo_asktell.cli.formats.columns import ID
from vmo_asktell.cli.formats.notices import listed
from vmo_asktell.cli.settings import read_settings
from vmo_asktell.cli.study_access import Study, by_line, points_of

_BYTES_PER_NUMBER = 64  # of a new point, while the search, the ledger and the file each hold it


def ask(arguments: Namespace) -> int:
    """Print new points, or the pending ones."""
    if arguments.pending and arguments.fix:
        raise UsageError("--fix is for new points, and cannot be combined with --pending")
    study = Study(arguments.study)
    if arguments.pending:
        emit(_lines(study, list(study.snapshot().ages)[: arguments.n], arguments.format))
        return Exit.OK
    study.check_can_ask()
    wanted = arguments.n or study.settings.batch_size or 1
    _check_memory(min(wanted, study.settings.n_calls), len(study.columns.dimensions))
    fixed = read_settings("--fix", arguments.fix, study.columns.space)
    if not (ids := study.optimizer.ask_ids(wanted, fixed=fixed)):
        now = study.snapshot()
        if now.done:
            say(f"Nothing is left to ask: the study is done. {study.why_done()}")
            return Exit.DONE
        if fixed and now.result.nfev + len(now.ages) < study.settings.n_calls:
            raise ValueError("every point with these values has been evaluated, or is pending")
        say(f"Nothing to ask now: all that is left is pending, {counted(len(now.ages), 'point')}.")
        return Exit.WAITING
    try:
        emit(_lines(study, ids, arguments.format))
    except (OSError, MemoryError):  # nobody may ever see these points, and they hold the budget
        study.optimizer.abandon(ids)
        say(
            f"The output was cut short, so ids {ids[0]} to {ids[-1]} are abandoned. "
            "A result for any of them is still recorded."
        )
        raise
    if len(ids) < wanted:
        say(f"Gave {len(ids)} of {wanted} points: the budget or the space has no more.")
    return Exit.OK


def abandon(arguments: Namespace) -> int:
    """Give up pending points."""
    age = arguments.older_than
    if not arguments.ids and age is None:
        raise UsageError("abandon takes ids or --older-than; --older-than 0 gives up all")
    study = Study(arguments.study)
    ids = arguments.ids
    if age is not None:
        ages = study.snapshot().ages
        young = {id_ for id_, seconds in ages.items() if seconds < age}
        ids = [id_ for id_ in ids or ages if id_ not in young]
    with by_line():
        gone = study.optimizer.abandon(ids)
    say(f"Abandoned {counted(len(gone), 'point')}; {len(study.snapshot().ages)} still pending.")
    if others := sorted(set(ids) - set(gone)):
        say(f"These were not pending: {brief(others)}.")
    return Exit.OK


def retry(arguments: Namespace) -> int:
    """Make failed results pending again."""
    optimizer = Study(arguments.study).optimizer
    with by_line():
        again = optimizer.retry(arguments.ids or None)
    if again:
        say(f"Pending again: {listed('id', again)}. run takes them; ask --pending lists them.")
    else:
        say("Nothing has changed: there is no failed result to take back.")
    if others := sorted(set(arguments.ids) - set(again)):
        say(f"These had not failed: {brief(others)}.")
    return Exit.OK


def extend(arguments: Namespace) -> int:
    """Add to the budget."""
    study = Study(arguments.study)
    study.optimizer.extend(arguments.n_calls)
    now = study.optimizer.snapshot()
    say(f"The budget is now {now.settings.n_calls}. {study.why_done() or now.result.message}")
    return Exit.OK


def _check_memory(n_points: int, n_dims: int) -> None:
    """Refuse at once what would run out of memory later. Memory that is never touched is free."""
    needed = ask_size("-n", n_points, n_dims) * n_dims * _BYTES_PER_NUMBER
    try:
        np.empty(needed, np.uint8)
    except MemoryError:
        raise ValueError(
            f"{n_points:,} points of {counted(n_dims, 'dimension')} need about "
            f"{needed / 2**30:.1f} GB of memory, which is past the limit here; ask for fewer"
        ) from None


def _lines(study: Study, ids: list[int], form: str) -> Iterator[str]:
    history = study.history()
    columns = study.columns_of(history)
    headings = [ID, *columns.dimensions]
    if form == "csv":
        yield csv_line(map(guarded, headings))
    for id_, coordinates, values in points_of(history, ids):
        if form == "csv":
            yield csv_line([str(id_), *columns.cells(coordinates, values)])
        else:
            cells = zip(headings, [id_, *coordinates], [id_, *values], strict=True)
            yield json_line({heading: value for heading, x, value in cells if not math.isnan(x)})
