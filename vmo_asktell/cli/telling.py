"""The subcommand `tell`: recording or correcting a file of results, or a single one."""

import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.analysis.history import History
from vmo_asktell.cli.console import PROGRAM, Exit, UsageError, say
from vmo_asktell.cli.formats.columns import RESIDUALS, Columns
from vmo_asktell.cli.formats.limits import MAX_RESULTS_BYTES, MAX_ROW_LENGTH
from vmo_asktell.cli.formats.notices import Notice, Notices, listed
from vmo_asktell.cli.formats.numerals import UNSTATED, stated_notation
from vmo_asktell.cli.formats.outcomes import Outcome, explained, read_outcome, uniform_notation
from vmo_asktell.cli.formats.outputs import read_output
from vmo_asktell.cli.formats.results import Entry, Results
from vmo_asktell.cli.formats.rounding import differences, rounded_points
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError, decode, read_bytes, reading
from vmo_asktell.cli.study_access import Batch, Study
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.goals import find_outputs
from vmo_asktell.inputs.outputs import Output
from vmo_asktell.ledger.telling import Tally

DECIMAL_MARKS = {"point": ".", "comma": ","}

_FOREIGN = "If the file comes from another study, --ignore-ids records it by its points"


def tell(arguments: Namespace) -> int:
    """Record a file of results, or a single one."""
    parts = [arguments.value, arguments.residuals, arguments.constraint, arguments.output]
    is_single = arguments.id is not None and any(parts if arguments.correct else parts[:2])
    if not is_single if arguments.file is None else (arguments.id is not None or any(parts)):
        raise UsageError(f"tell takes a FILE, or else --id and --value (see {PROGRAM} tell --help)")
    study = Study(arguments.study)
    permissions = {"correct": arguments.correct, "keep_outside": arguments.keep_outside}
    if arguments.file is None:
        batch = Batch(
            [arguments.id], [None], study.evaluations([_single_outcome(arguments, study)])
        )
        tally = study.record(batch, **permissions)
        _report(tally, batch, n_moved=0)
    else:
        with reading(arguments.file, ". Nothing was recorded."):
            batch, notices, rounded = _read_file(arguments, study)
            finished = set(study.history().order.tolist()) if arguments.correct else set()
            tally = study.record(batch, **permissions)
        moved = (id_ for id_, x in zip(batch.ids, batch.points, strict=True) if x is not None)
        _report(tally, batch, len(set(moved) - finished - {None}))
        for notice in notices:
            say(notice)
        _warn_of_rounded_points(rounded if tally.outside else {}, study)
    if tally.recorded and (ending := study.why_done()):
        say(f"The study is done. {ending}")
    return Exit.OK


def _read_file(arguments: Namespace, study: Study) -> tuple[Batch, Notices, dict[int, int]]:
    """The results, what is to be said of them, and by line the pending id that a point rounds.

    The table itself is let go, to make room for recording it.
    """
    table = read_table(read_bytes(arguments.file, MAX_RESULTS_BYTES), study.columns)
    results = Results(table, study.columns, DECIMAL_MARKS.get(arguments.decimal))
    now = study.snapshot()
    history = now.result.history
    entries = results.entries(
        use_ids=not arguments.ignore_ids,
        recorded=lambda id_: study.recorded_cells(history, id_) if arguments.correct else {},
        incomplete=set(history.order[history.incomplete].tolist()),
    )
    if _has_foreign_ids(entries, results, history, arguments.correct):
        entries = [entry._replace(id=None) for entry in entries]
    points = [_point(entry, results, history, arguments.correct) for entry in entries]
    rows, ids = [entry.row for entry in entries if entry.id is None], list(now.ages)
    pairs = rounded_points(map(results.point, rows), history.masked(ids), study.columns)
    rounded, notices = {rows[i].line: ids[j] for i, j in pairs.items()}, results.notices
    outcomes = [
        _with_blanks(e, results, history) if arguments.correct else e.outcome for e in entries
    ]
    ids_told, lines = [entry.id for entry in entries], [entry.row.line for entry in entries]
    del table, results, entries, rows
    batch = Batch(ids_told, points, study.evaluations(outcomes, lines), lines)
    if arguments.correct:
        _check_not_all_replaced(batch, history)
    return batch, notices, rounded


def _has_foreign_ids(
    entries: list[Entry], results: Results, history: History, correct: bool
) -> bool:
    """Whether the ids are another study's, as they are before this one has handed any out.

    A correction may also come from this study's export. Most of its ids then have their own points.
    """
    # A point whose settings were corrected counts as an outside one, but may have been asked for.
    was_moved = (
        any(c.params.get(name) != value for name, value in history.params([c.id])[0].items())
        for c in history.corrections
    )
    if (history.rows["operator"] != Operator.OUTSIDE.value).any() or any(was_moved):
        return False
    if not all(results.is_whole(entry.row) for entry in entries):
        return False
    x = history.masked(np.arange(len(history.rows)))
    n_own = sum(
        id_ is not None
        and 0 <= id_ < len(x)
        and not any(differences(results.point(row), x[id_].tolist(), results.columns))
        for row, id_, _ in (entries if correct else ())
    )
    return 2 * n_own <= len(entries)


def _check_not_all_replaced(batch: Batch, history: History) -> None:
    """Refuse a correction in which most rows differ from their ids in a setting and the value."""
    lines = []
    for id_, x, new, line in zip(
        batch.ids, batch.points, batch.told.values, batch.lines, strict=True
    ):
        if id_ is not None and x is not None and not math.isnan(old := history.rows["value"][id_]):
            lines += [line] if new != old else []
    if len(lines) > max(2, len(batch.ids) / 2):
        raise InputError(
            f"most rows differ from their ids in both a setting and the value "
            f"({listed('line', lines)}). If that is meant, correct the settings first, and then "
            f"the values. {_FOREIGN}"
        )


def _point(entry: Entry, results: Results, history: History, correct: bool) -> list[Any] | None:
    """The point to tell with a result, or None if it is that of its id.

    A setting that is not the id's own is refused, unless it is to `correct` that.
    """
    row, id_, _ = entry
    if id_ is None:
        return results.values(row)
    if not (written := results.point(row)):
        return None
    if not 0 <= id_ < len(history.rows):
        raise InputError(f"unknown id {id_}. {_FOREIGN}", row.line)
    found = list(differences(written, history.masked([id_])[0].tolist(), results.columns))
    if not found:
        return None
    if correct:
        point = dict(zip(results.columns.dimensions, history.points([id_])[0], strict=True))
        # Another choice may bring dimensions into being that the id's own point did not have.
        unknown = [heading for heading in written if point[heading] is None]
        for heading in [*unknown, *(each.heading for each in found)]:
            point[heading] = results.value(row, heading, written[heading])
        return list(point.values())
    if certain := next((each for each in found if not each.may_be_rounding), None):
        raise InputError(
            f"id {id_} has {certain.description}. If the written setting was really used, "
            f"--correct records it. {_FOREIGN}",
            row.line,
        )
    results.notices.add(Notice.COARSE, row.line)
    return None


def _with_blanks(entry: Entry, results: Results, history: History) -> Outcome:
    """The outcome of a correction, in which a blank cell takes away the output on record."""
    if entry.id is None or not 0 <= entry.id < len(history.rows):
        return entry.outcome
    names = results.others(entry.row.layout).places
    blanks = dict.fromkeys(names.keys() & history.outputs(entry.id).keys(), math.nan)
    return entry.outcome.with_outputs(blanks | (entry.outcome.outputs or {}))


def _single_outcome(arguments: Namespace, study: Study) -> Outcome:
    columns, decimal = study.columns, DECIMAL_MARKS.get(arguments.decimal)
    named = [text for text in arguments.value if "=" in text]
    bare = [text for text in arguments.value if "=" not in text]
    if len(bare) > len(columns.objectives) > 1:
        raise UsageError(f"--value is given more often than for {brief(columns.objectives)}")
    if len(set(bare)) > len(columns.objectives) == 1:
        say(f"Warning: --value is given several times, and only the last counts: {bare[-1]}.")
    cells: dict[str, Any] = dict(
        zip(columns.objectives, bare[-len(columns.objectives) :], strict=False)
    )
    needed = [*columns.objectives, *columns.constraints]
    _add_named(cells, "--value", named, needed, columns)
    _add_named(cells, "--constraint", arguments.constraint, columns.constraints, columns)
    others = [
        text for text in arguments.output if not _meaning(text.partition("=")[0], needed, columns)
    ]
    _add_named(cells, "--output", [t for t in arguments.output if t not in others], needed, columns)
    if arguments.residuals:
        if not columns.n_residuals:
            raise UsageError("--residuals needs a study that was made with --n-residuals")
        with reading(arguments.residuals):
            cells[RESIDUALS] = decode(read_bytes(arguments.residuals, MAX_ROW_LENGTH))
    keeps_sum = False
    if arguments.correct:
        keeps_sum = not (arguments.value or arguments.residuals)
        history = study.history()
        if not 0 <= arguments.id < len(history.rows):  # or the error would be of a missing value
            raise InputError(f"unknown id {arguments.id}")
        if not cells and arguments.id in history.failures:  # only a note is to change
            cells[columns.objectives[0]] = None
        cells = {**study.recorded_cells(history, arguments.id), **cells}
    notations = uniform_notation(decimal) if decimal else None
    outcome = read_outcome(cells, columns, notations, takes_sums=keeps_sum)
    return outcome.with_outputs(_other_outputs(others, columns, decimal))


def _meaning(name: str, headings: list[str], columns: Columns) -> str | None:
    return next((heading for heading in columns.meanings(name) if heading in headings), None)


def _add_named(
    cells: dict[str, Any], option: str, given: list[str], names: list[str], columns: Columns
) -> None:
    for text in given:
        name, _, value = text.rpartition("=")
        if (heading := _meaning(name, names, columns)) is None:
            known = brief(names) if names else "none"
            raise UsageError(
                f"{option} {text}: expected NAME=V; the study's names: {known}. --output records "
                "an output that no goal needs"
            )
        if cells.setdefault(heading, value) != value:
            raise UsageError(f"{option} {heading} is given twice")


def _other_outputs(given: list[str], columns: Columns, decimal: str | None) -> Mapping[str, Output]:
    """The outputs that `--output` gives and no goal needs. One without a value is NaN."""
    outputs: dict[str, Output] = {}
    for text in given:
        name, equals, cell = text.partition("=")
        if not (equals and name.strip()):
            raise UsageError(f"--output {text}: expected NAME=V")
        known = find_outputs([name], columns.others)
        if (name := next(iter(known), name.strip())) in outputs:
            raise UsageError(f"--output {name} is given twice")
        try:
            output = read_output(cell, stated_notation(decimal) if decimal else UNSTATED)
        except ValueError as error:
            raise explained(name, error) from None
        outputs[name] = math.nan if output is None else output
    return outputs


def _report(tally: Tally, batch: Batch, n_moved: int) -> None:
    """Say what has changed. `n_moved` new results had other settings than were asked for."""
    n_replaced = tally.corrected - n_moved
    remarks = {
        "failed": tally.failed,
        "at points that were not asked for": tally.outside,
        "with other settings than were asked for": n_moved,
        "corrected": n_replaced,
        "kept outside the space": tally.kept_outside,
        "on record given further outputs": tally.amended,
        "more already on record": len(batch.ids) - tally.recorded - n_replaced - tally.amended,
    }
    details = "".join(f"; {count} {what}" for what, count in remarks.items() if count)
    say(f"Recorded {counted(tally.recorded, 'result')}{details}.")
    if tally.differing:
        names = brief(list(dict.fromkeys(tally.differing.values())))
        lines = [batch.lines[row] for row in tally.differing] if batch.lines else []
        where = f" ({listed('line', lines)})" if lines else ""
        say(
            f"Warning: the study has other values for {names}{where}, and keeps them. --correct "
            "replaces them."
        )


def _warn_of_rounded_points(rounded: dict[int, int], study: Study) -> None:
    """`rounded` has, by line, the id that was pending and that the line's point rounds."""
    pending = study.snapshot().ages if rounded else {}
    if unmatched := {line: id_ for line, id_ in rounded.items() if id_ in pending}:
        say(
            f"Warning: the points on {listed('line', list(unmatched))} look like the pending "
            f"{listed('id', list(set(unmatched.values())))}, rounded too coarsely to match. They "
            "count as new points, and those ids stay pending until you abandon them. Keep the "
            "column id, or six significant digits."
        )
