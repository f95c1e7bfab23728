"""The subcommands, but for `status` and `run`. Each returns its exit status."""

import math
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._extras import require
from vmo_asktell.cli.console import PROGRAM, Exit, UsageError, counted, emit, printable, say
from vmo_asktell.cli.formats.cells import csv_line, guarded, json_line, plain
from vmo_asktell.cli.formats.columns import FAILURE, ID, VALUE, Columns, check_constraint_names
from vmo_asktell.cli.formats.results import Entry, read_entries, read_outcome, uniform_notation
from vmo_asktell.cli.formats.space_file import read_space
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import MEGABYTE, InputError, read_text, source_name
from vmo_asktell.cli.study_access import Point, Study, Tally, create

MAX_SPACE_BYTES = 2 * MEGABYTE
MAX_RESULTS_BYTES = 64 * MEGABYTE

_MARKS = {"point": ".", "comma": ","}


def init(arguments: Namespace) -> int:
    """Make a study."""
    if os.path.lexists(arguments.study):
        raise ValueError(f"{arguments.study} already exists; go on with it, or choose another name")
    with _reading(arguments.space):
        space, constraints = read_space(read_text(arguments.space, MAX_SPACE_BYTES))
    if constraints and arguments.constraint not in ([], constraints):
        raise UsageError(f"--constraint differs from the space file's list, {brief(constraints)}")
    constraints = constraints or arguments.constraint
    check_constraint_names(constraints, space)
    create(
        arguments.study,
        space,
        constraints,
        n_calls=arguments.n_calls,
        random_state=arguments.seed,
        direction=arguments.direction,
        strategy=arguments.strategy,
        batch_size=arguments.batch_size,
        noisy=arguments.noisy,
    )
    study = Study(arguments.study)
    budget = counted(study.snapshot().n_calls, "evaluation")
    say(f"Made {arguments.study}: {counted(len(space), 'dimension')}, a budget of {budget}.")
    for name, heading in zip(space.dimension_names, study.columns.dimensions, strict=True):
        if heading != name:
            say(f"The heading {name!r} is taken, so that dimension's column is {heading!r}.")
    return Exit.OK


def ask(arguments: Namespace) -> int:
    """Print new points, or the pending ones."""
    study = Study(arguments.study)
    if arguments.pending:
        points = study.points(study.pending()[: arguments.n])
        emit(_point_lines(points, study.columns, arguments.format))
        return Exit.OK
    wanted = arguments.n or study.batch_size or 1
    if not (points := study.ask(wanted)):
        now = study.snapshot()
        if now.done:
            say(f"Nothing is left to ask: the study is done. {now.result.message}")
            return Exit.DONE
        say(f"Nothing to ask now: all that is left is pending, {counted(len(now.ages), 'point')}.")
        return Exit.WAITING
    try:
        emit(_point_lines(points, study.columns, arguments.format))
    except OSError:  # nobody may ever see these points, and they would hold the budget for ever
        study.abandon([point.id for point in points])
        say(
            f"The output was cut short, so ids {points[0].id} to {points[-1].id} are abandoned. "
            "A result for any of them is still recorded."
        )
        raise
    if len(points) < wanted:
        say(f"Gave {len(points)} of {wanted} points: the budget or the space has no more.")
    return Exit.OK


def tell(arguments: Namespace) -> int:
    """Record a file of results, or a single one."""
    single = [arguments.id is not None, arguments.value is not None]
    if not (all(single) if arguments.file is None else not any([*single, arguments.constraint])):
        raise UsageError(f"tell takes a FILE, or else --id and --value (see {PROGRAM} tell --help)")
    study = Study(arguments.study)
    decimal = _MARKS.get(arguments.decimal)
    if arguments.file is None:
        _report(study.tell([_single_entry(arguments, study.columns, decimal)]), 1)
        return Exit.OK
    with _reading(arguments.file, ". Nothing was recorded."):
        table = read_table(read_text(arguments.file, MAX_RESULTS_BYTES), study.columns)
        entries = read_entries(table, study.columns, decimal, not arguments.ignore_ids)
        n_dims = len(study.columns.dimensions)
        # Ids that reach a study before it has handed any out are another study's.
        if all(len(entry.point) == n_dims for entry in entries) and not study.has_asked():
            entries = [entry._replace(id=None) for entry in entries]
        tally = study.tell(entries)
    _report(tally, len(entries))
    if blank := len(table.rows) - len(entries):
        say(f"Skipped {counted(blank, 'row')} with a blank value: such points stay pending.")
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
    gone = study.abandon(ids)
    say(f"Abandoned {counted(len(gone), 'point')}; {len(study.pending())} still pending.")
    if others := sorted(set(ids) - set(gone)):
        say(f"These were not pending: {brief(others)}.")
    return Exit.OK


def extend(arguments: Namespace) -> int:
    """Add to the budget."""
    study = Study(arguments.study)
    study.optimizer.extend(arguments.n_calls)
    now = study.snapshot()
    say(f"The budget is now {now.n_calls}. {now.result.message}")
    return Exit.OK


def export(arguments: Namespace) -> int:
    """Print every result."""
    emit(map(csv_line, _history_rows(Study(arguments.study))))
    return Exit.OK


def plot(arguments: Namespace) -> int:
    """Save a picture of the run."""
    result = Study(arguments.study).optimizer.get_result()
    if result.x is None:
        raise ValueError("there is nothing to plot until an evaluation has succeeded")
    output = Path(arguments.output)
    if output.exists() and output.samefile(arguments.study):
        raise UsageError("the picture would overwrite the study; choose another name")
    require("matplotlib", "plot").use("agg")  # a cluster's node has no display
    from vmo_asktell import plots

    draw = plots.plot_convergence if arguments.kind == "convergence" else plots.plot_evaluations
    figure = np.ravel(np.array(draw(result), dtype=object))[0].figure
    try:
        figure.savefig(output, format=output.suffix[1:] or "png", dpi=150, bbox_inches="tight")
    finally:
        require("matplotlib.pyplot", "plot").close(figure)
    return Exit.OK


@contextmanager
def _reading(path: str, consequence: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ValueError(f"{source_name(path)}: {error}{consequence}") from None


def _point_lines(points: list[Point], columns: Columns, form: str) -> Iterator[str]:
    headings = [ID, *columns.dimensions]
    if form == "csv":
        yield csv_line(map(guarded, headings))
    for point in points:
        if form == "csv":
            yield csv_line([str(point.id), *columns.cells(point.coordinates, point.values)])
        else:
            yield json_line(dict(zip(headings, [point.id, *point.values], strict=True)))


def _history_rows(study: Study) -> Iterator[list[str]]:
    columns = study.columns
    yield list(map(guarded, [ID, *columns.dimensions, VALUE, *columns.constraints, FAILURE]))
    for point, (value, constraints, reason) in study.history():
        limits = ["" if math.isnan(c) else guarded(plain(c)) for c in constraints or ()]
        cells = columns.cells(point.coordinates, point.values)
        yield [str(point.id), *cells, plain(value), *limits, guarded(printable(reason))]


def _single_entry(arguments: Namespace, columns: Columns, decimal: str | None) -> Entry:
    cells = {VALUE: arguments.value}
    for given in arguments.constraint:
        name, _, value = given.rpartition("=")
        meanings = [m for m in columns.meanings(name) if m in columns.constraints]
        if not meanings:
            known = brief(columns.constraints) if columns.constraints else "none"
            raise UsageError(f"--constraint {given}: expected NAME=V; the study's names: {known}")
        if cells.setdefault(meanings[0], value) != value:
            raise UsageError(f"--constraint {meanings[0]} is given twice")
    return Entry(None, arguments.id, {}, read_outcome(cells, columns, uniform_notation(decimal)))


def _report(tally: Tally, n_entries: int) -> None:
    remarks = {
        "failed": tally.failed,
        "at points that were not asked for": tally.outside,
        "more already on record": n_entries - tally.recorded,
    }
    details = "".join(f"; {count} {what}" for what, count in remarks.items() if count)
    say(f"Recorded {counted(tally.recorded, 'result')}{details}.")
