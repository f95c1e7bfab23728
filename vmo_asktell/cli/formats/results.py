"""Making sense of a table's rows: whose result each is, and what it says."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.columns import FAILURE, ID, Columns, Layout
from vmo_asktell.cli.formats.labels import Spelling, UnlistedError
from vmo_asktell.cli.formats.notices import Notice
from vmo_asktell.cli.formats.numerals import (
    UNSTATED,
    AmbiguousNumberError,
    Evidence,
    Notation,
    Number,
    in_percent,
    is_missing,
    read_number,
    read_whole,
)
from vmo_asktell.cli.formats.other_columns import OtherColumns, other_columns
from vmo_asktell.cli.formats.outcomes import (
    MissingOutputError,
    Notations,
    Outcome,
    explained,
    has_outcome,
    numerals,
    read_outcome,
    uniform_notation,
)
from vmo_asktell.cli.formats.outputs import json_output, read_output, shortened
from vmo_asktell.cli.formats.records import Row
from vmo_asktell.cli.formats.rounding import Unlisted, Written, rounds_to
from vmo_asktell.cli.formats.summaries import has_id, has_own_label, labelled_summaries
from vmo_asktell.cli.formats.tables import Table
from vmo_asktell.cli.formats.text import InputError, folded, is_blank
from vmo_asktell.inputs.outputs import Output
from vmo_asktell.inputs.results import SumOfSquares
from vmo_asktell.space.rounding import ROUNDING

_SAY_WHICH = "Say which with --decimal point or --decimal comma"
_OTHER = "\0"  # stands before the name of an output that no goal needs, among the notations
_FAILED = ("fail", "failed")
_NO_REASON = ("", "-", "0", "f", "false", "na", "nan", "no", "none", "null", "ok")
_UNFINISHED = ("PRUNED", "RUNNING", "WAITING")  # Optuna gives a pruned trial its last step's value


class Entry(NamedTuple):
    """One result. Its point is read from its row when it is needed, which saves much memory."""

    row: Row
    id: int | None
    outcome: Outcome


class Results:
    """Reads the rows of a table. Each gives an entry, a notice or an error."""

    def __init__(self, table: Table, columns: Columns, decimal: str | None = None) -> None:
        self.columns, self.notices = columns, table.notices
        self._layout: Layout | None = None  # the last one whose other columns were looked up
        summaries = {row.line for row in labelled_summaries(table.rows)}
        for line in summaries:
            self.notices.add(Notice.SUMMARY, line)
        self.rows = [row for row in table.rows if row.line not in summaries]
        _read_percentages(self.rows, columns)
        self._notations = uniform_notation(decimal) if decimal else self._infer(table.delimiter)
        self._dimensions = set(columns.dimensions)

    def entries(
        self,
        use_ids: bool = True,
        recorded: Callable[[int], Mapping[str, Output]] = lambda _: {},
        incomplete: Container[int | None] = (),
    ) -> list[Entry]:
        """The rows that have an outcome.

        Parameters
        ----------
        use_ids
            Whether rows go by their ids, and not by their points.
        recorded
            Gives an id's values by heading, to stand in for columns that the file does not have.
        incomplete
            The ids whose results lack an output that the goals need, and may go on lacking it.
        """
        entries = []
        for row in self.rows:
            with _at(row.line):
                if entry := self._entry(row, use_ids, recorded, incomplete):
                    entries.append(entry)
        return self._without_averages(entries)

    def point(self, row: Row) -> Written:
        """The dimensions that have a value in a row."""
        point: Written = {}
        with _at(row.line):
            for heading, place in row.layout.places.items():
                if heading in self._dimensions and (told := self._cell(heading, row, place)):
                    point[heading] = told
        return point

    def is_whole(self, row: Row) -> bool:
        """Whether a row has every dimension that has no condition."""
        return not self._absent(self.point(row))

    def values(self, row: Row) -> list[Any]:
        """The point of a row that has no id."""
        point = self.point(row)
        if absent := self._absent(point):
            needs = "an id or every dimension" if self.columns.objectives else "every dimension"
            raise InputError(f"a row needs {needs}, and {absent[0]!r} has no value", row.line)
        return [self.value(row, heading, point.get(heading)) for heading in self.columns.dimensions]

    def value(self, row: Row, heading: str, told: Number | Unlisted | list[int] | None) -> Any:
        """The value of a dimension, from what `point` gives for it."""
        if isinstance(told, Number | Unlisted):
            return told.value
        if not (told or self.columns.blank(heading)):
            return None  # The dimension has a condition, and may not exist here.
        labels = self.columns.labels[heading]
        meanings = [labels.categories[position] for position in told or labels.absent]
        if len(meanings) > 1:
            cause = f"{heading}: it may be any of {brief(meanings)}; write it exactly"
            raise InputError(cause, row.line)
        return meanings[0]

    def others(self, layout: Layout) -> OtherColumns:
        """A header's other columns, worked out once for rows that share a header."""
        if layout is not self._layout:
            self._layout, self._others = layout, other_columns(layout, self.columns)
        return self._others

    def _infer(self, delimiter: str | None) -> Notations:
        """Each column goes by its own numbers, or else by the file's, or else by its delimiter."""
        evidence: dict[str, Evidence] = defaultdict(Evidence)
        for row in self.rows:
            for heading, cell in numerals(row.cells, self.columns):
                evidence[heading].add(cell)
        together = Evidence()
        for column in evidence.values():
            together.update(column)
        # Columns that may hold any text have no say in how the others are read.
        for row in self.rows if delimiter else ():
            for name, place in self.others(row.layout).places.items():
                evidence[_OTHER + name].add(row.record[place])
        # Spreadsheets write semicolons where the comma is the decimal mark, and the point groups.
        overall = together.notation(Notation(None, ",") if delimiter == ";" else UNSTATED)
        own = {
            heading: column.notation(overall if delimiter == "," else column.doubted(overall))
            for heading, column in evidence.items()
        }
        for heading, column in evidence.items() if delimiter == ";" else ():
            # A program that prints three decimals never writes 987, and may be the source.
            if "." in column.unsettled and not (together.decimal or column.has_bare_number):
                if heading.startswith(_OTHER) and column.decimal:
                    continue
                own[heading] = own[heading]._replace(point=".")
                self.notices.general.append(
                    f"Warning: {heading.removeprefix(_OTHER)}: the point in "
                    f"{column.unsettled['.']} was taken as a decimal one, although it may stand "
                    f"for thousands. {_SAY_WHICH}."
                )
        return defaultdict(lambda: overall, own)

    def _entry(
        self,
        row: Row,
        use_ids: bool,
        recorded: Callable[[int], Mapping[str, Output]],
        incomplete: Container[int | None],
    ) -> Entry | None:
        cells, id_ = row.cells, None
        status = "" if row.layout.status is None else str(row.record[row.layout.status]).strip()
        if status in _UNFINISHED:
            self.notices.add(Notice.UNFINISHED, row.line)
            return None
        # Read even without a value: a row with another delimiter must not pass for a blank one.
        if use_ids and has_id(row):
            try:
                id_ = read_whole(cells[ID], self._notations[ID])
            except ValueError as error:
                raise explained(ID, error) from None
        called_failed = bool(status) and folded(status) in _FAILED
        if not has_outcome(cells, self.columns):
            is_whole = self.is_whole(row)
            if not (called_failed and (is_whole or id_ is not None)):
                self.notices.add(Notice.NOWHERE if called_failed else Notice.BLANK, row.line)
                return None
            cells[self.columns.objectives[0]] = None
        if id_ is not None:
            cells = {**recorded(id_), **cells}
        try:
            outcome = read_outcome(cells, self.columns, self._notations, takes_sums=True)
        except MissingOutputError:
            if id_ not in incomplete:
                raise
            self.notices.add(Notice.INCOMPLETE, row.line)
            return None
        if isinstance(outcome.value, SumOfSquares):
            self.notices.add(Notice.ONLY_SUM, row.line)
        if (called_failed or _gives_reason(cells)) and not outcome.failed:
            self.notices.add(Notice.CALLED_FAILED, row.line)
        if outcome.failed and not called_failed and self._is_marked_missing(cells):
            self.notices.add(Notice.MISSING, row.line)
        if called_failed:  # none of its numbers is to be trusted, whatever the goals become
            outcome = outcome._replace(partial=None)
        return Entry(row, id_, outcome.with_outputs(self._outputs(row)))

    def _outputs(self, row: Row) -> dict[str, Output | None]:
        """A row's outputs that no goal needs. Whatever they hold, they never cost its result."""
        (places, unkept), outputs = self.others(row.layout), {}
        is_json, remarks = row.layout.spelling is Spelling.JSON, set()
        # The first column is the index of pandas or R, if it has no heading.
        if any(place and not is_blank(row.record[place]) for place in unkept):
            remarks.add(Notice.UNKEPT)
        for name, place in places.items():
            cell, notation = row.record[place], self._notations[_OTHER + name]
            try:
                output = json_output(cell) if is_json else read_output(cell, notation)
            except AmbiguousNumberError:
                output = cell.strip()
                remarks.add(Notice.AMBIGUOUS)
            if isinstance(output, str) and shortened(output) != output:
                remarks.add(Notice.LONG_TEXT)
            outputs[name] = output
        for remark in sorted(remarks, key=lambda notice: notice.name):
            self.notices.add(remark, row.line)
        return outputs

    def _is_marked_missing(self, cells: dict[str, Any]) -> bool:
        outputs = {*self.columns.objectives, *self.columns.outputs}
        return any(h in outputs and is_missing(cell) for h, cell in numerals(cells, self.columns))

    def _cell(self, heading: str, row: Row, place: int) -> Number | Unlisted | list[int] | None:
        cell, notation = row.record[place], self._notations[heading]
        try:
            if labels := self.columns.labels.get(heading):
                return labels.positions(cell, notation, row.layout.spelling)
            if cell is None or is_blank(cell) or is_missing(cell):
                return None
            return read_number(cell, notation)
        except UnlistedError:
            is_json = row.layout.spelling is Spelling.JSON
            return Unlisted(json_output(cell) if is_json else read_output(cell, notation))
        except ValueError as error:
            raise explained(heading, error) from None

    def _absent(self, point: Written) -> list[str]:
        columns = self.columns
        unwritten = (heading for heading in columns.dimensions if heading not in point)
        return [h for h in unwritten if not (h in columns.optional or columns.blank(h))]

    def _without_averages(self, entries: list[Entry]) -> list[Entry]:
        """A row that has no id where others do, or else the last, may be the average of the rest.

        So may a true result, at the centre of a design. It takes a second sign to leave one out.
        """
        real = [entry for entry in entries if has_id(entry.row)]
        odd = [entry for entry in entries if not has_id(entry.row)] if real else entries[-1:]
        means = self._means(real or entries[:-1]) if odd else {}
        left_out = set()
        for entry in odd:
            numbers, line = self._numbers(entry), entry.row.line
            is_mean = len(numbers) > 1 and all(
                rounds_to(means.get(heading, math.nan), told, ROUNDING)
                for heading, told in numbers.items()
            )
            if is_mean and (real or has_own_label(entry.row, self.rows)):
                self.notices.add(Notice.SUMMARY, line)
                left_out.add(line)
            elif real or is_mean:
                self.notices.add(Notice.NO_ID if real else Notice.AVERAGE, line)
        return [entry for entry in entries if has_id(entry.row) or entry.row.line not in left_out]

    def _means(self, entries: list[Entry]) -> dict[str, float]:
        sums: dict[str, float] = defaultdict(float)
        counts: dict[str, int] = defaultdict(int)
        for entry in entries if len(entries) > 1 else ():
            for heading, told in self._numbers(entry).items():
                sums[heading] += told.value
                counts[heading] += 1
        return {heading: total / counts[heading] for heading, total in sums.items()}

    def _numbers(self, entry: Entry) -> dict[str, Number]:
        """The numeric dimensions of an entry and, unless it failed, its objectives."""
        cells = entry.row.cells
        numbers = {h: told for h, told in self.point(entry.row).items() if isinstance(told, Number)}
        for name in () if entry.outcome.failed else self.columns.objectives:
            if not is_blank(cells.get(name, "")):
                numbers[name] = read_number(cells[name], self._notations[name])
        return numbers


def _read_percentages(rows: list[Row], columns: Columns) -> None:
    """Replace each cell by the number that it shows, in the columns whose unit is the percent."""
    layout, places = None, []
    for row in rows:
        if row.layout is not layout:
            layout = row.layout
            marked = (
                place for place, text in enumerate(layout.written) if "%" in text.lstrip("% ")
            )
            labelled = {layout.places.get(heading) for heading in columns.labels}
            places = [place for place in marked if place not in labelled]
        for place in places:
            row.record[place] = in_percent(row.record[place])


def _gives_reason(cells: dict[str, Any]) -> bool:
    reason = cells.get(FAILURE)
    return isinstance(reason, str) and folded(reason) not in _NO_REASON


@contextmanager
def _at(line: int) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except AmbiguousNumberError as error:
        raise InputError(f"{error}. {_SAY_WHICH}", line) from None
    except ValueError as error:
        raise InputError(error, line) from None
