"""The subcommand `tell`: recording a file of results, or a single one."""

from argparse import Namespace
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import PROGRAM, Exit, UsageError, say
from vmo_asktell.cli.formats.columns import RESIDUALS, Columns
from vmo_asktell.cli.formats.limits import MAX_RESULTS_BYTES, MAX_ROW_LENGTH
from vmo_asktell.cli.formats.notices import Notices, listed
from vmo_asktell.cli.formats.outcomes import Outcome, read_outcome, uniform_notation
from vmo_asktell.cli.formats.results import Entry, Results
from vmo_asktell.cli.formats.rounding import rounded_points
from vmo_asktell.cli.formats.tables import read_table
from vmo_asktell.cli.formats.text import InputError, decode, read_bytes, reading
from vmo_asktell.cli.study_access import Batch, Study
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger.telling import Tally

DECIMAL_MARKS = {"point": ".", "comma": ","}

_FOREIGN = "If the file comes from another study, --ignore-ids records it by its points"


def tell(arguments: Namespace) -> int:
    """Record a file of results, or a single one."""
    single = [arguments.id is not None, bool(arguments.value or arguments.residuals)]
    if not (all(single) if arguments.file is None else not any([*single, arguments.constraint])):
        raise UsageError(f"tell takes a FILE, or else --id and --value (see {PROGRAM} tell --help)")
    study, decimal = Study(arguments.study), DECIMAL_MARKS.get(arguments.decimal)
    if arguments.file is None:
        outcome = _single_outcome(arguments, study.columns, decimal)
        _report(study.record(Batch([arguments.id], [None], [outcome])), 1)
        return Exit.OK
    with reading(arguments.file, ". Nothing was recorded."):
        batch, notices, rounded = _read_file(arguments, study, decimal)
        tally = study.record(batch)
    _report(tally, len(batch.ids))
    for notice in notices:
        say(notice)
    pending = study.snapshot().ages if tally.outside else {}
    if unmatched := {line: id_ for line, id_ in rounded.items() if id_ in pending}:
        say(
            f"Warning: the points on {listed('line', list(unmatched))} look like the pending "
            f"{listed('id', list(set(unmatched.values())))}, rounded too coarsely to match. They "
            "count as new points, and those ids stay pending until you abandon them. Keep the "
            "column id, or six significant digits."
        )
    return Exit.OK


def _read_file(
    arguments: Namespace, study: Study, decimal: str | None
) -> tuple[Batch, Notices, dict[int, int]]:
    """The results, what is to be said of them, and by line the pending id that a point rounds.

    The table itself is let go, to make room for recording it.
    """
    table = read_table(read_bytes(arguments.file, MAX_RESULTS_BYTES), study.columns)
    results = Results(table, study.columns, decimal)
    entries = _checked(results.entries(not arguments.ignore_ids), results, study)
    batch = Batch(
        [entry.id for entry in entries],
        [results.values(entry.row) if entry.id is None else None for entry in entries],
        [entry.outcome for entry in entries],
        [entry.row.line for entry in entries],
    )
    now, rows = study.snapshot(), [entry.row for entry in entries if entry.id is None]
    ids = list(now.ages)
    pairs = rounded_points(
        map(results.point, rows), now.result.history.rows["x"][ids], study.columns
    )
    return batch, results.notices, {rows[i].line: ids[j] for i, j in pairs.items()}


def _checked(entries: list[Entry], results: Results, study: Study) -> list[Entry]:
    """The entries, once it is sure that their ids stand for the points that are written."""
    rows = study.history().rows
    # Ids that reach a study before it has handed any out are another study's.
    has_asked = (rows["operator"] != Operator.OUTSIDE.value).any()
    if not has_asked and all(results.is_whole(entry.row) for entry in entries):
        return [entry._replace(id=None) for entry in entries]
    x = rows["x"]
    for row, id_, _ in entries:
        if id_ is not None and (point := results.point(row)):
            if not 0 <= id_ < len(x):
                raise InputError(f"unknown id {id_}. {_FOREIGN}", row.line)
            if how := results.disagreement(point, x[id_].tolist()):
                raise InputError(f"id {id_} has {how}. {_FOREIGN}", row.line)
    return entries


def _single_outcome(arguments: Namespace, columns: Columns, decimal: str | None) -> Outcome:
    named = [text for text in arguments.value if "=" in text]
    bare = [text for text in arguments.value if "=" not in text]
    if len(bare) > len(columns.objectives) > 1:
        raise UsageError(f"--value is given more often than for {brief(columns.objectives)}")
    if len(set(bare)) > len(columns.objectives) == 1:
        say(f"Warning: --value is given several times, and only the last counts: {bare[-1]}.")
    cells = dict(zip(columns.objectives, bare[-len(columns.objectives) :], strict=False))
    _add_named(cells, "--value", named, columns.objectives, columns)
    _add_named(cells, "--constraint", arguments.constraint, columns.constraints, columns)
    if arguments.residuals:
        if not columns.n_residuals:
            raise UsageError("--residuals needs a study that was made with --n-residuals")
        with reading(arguments.residuals):
            cells[RESIDUALS] = decode(read_bytes(arguments.residuals, MAX_ROW_LENGTH))
    return read_outcome(cells, columns, uniform_notation(decimal) if decimal else None)


def _add_named(
    cells: dict[str, Any], option: str, given: list[str], names: list[str], columns: Columns
) -> None:
    for text in given:
        name, _, value = text.rpartition("=")
        meanings = [heading for heading in columns.meanings(name) if heading in names]
        if not meanings:
            known = brief(names) if names else "none"
            raise UsageError(f"{option} {text}: expected NAME=V; the study's names: {known}")
        if cells.setdefault(meanings[0], value) != value:
            raise UsageError(f"{option} {meanings[0]} is given twice")


def _report(tally: Tally, n_entries: int) -> None:
    remarks = {
        "failed": tally.failed,
        "at points that were not asked for": tally.outside,
        "more already on record": n_entries - tally.recorded,
    }
    details = "".join(f"; {count} {what}" for what, count in remarks.items() if count)
    say(f"Recorded {counted(tally.recorded, 'result')}{details}.")
