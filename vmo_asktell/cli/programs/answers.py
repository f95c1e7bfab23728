"""Reading what a program gave: its last line, a result file, or what patterns find in either."""

import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import IO, Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.columns import RESIDUALS, VALUE, Columns
from vmo_asktell.cli.formats.numerals import AmbiguousNumberError
from vmo_asktell.cli.formats.other_columns import other_columns
from vmo_asktell.cli.formats.outcomes import Outcome, read_outcome, read_printed, split_numbers
from vmo_asktell.cli.formats.outputs import read_output
from vmo_asktell.cli.formats.text import MEGABYTE, decode_line, trimmed, wide_encoding
from vmo_asktell.cli.programs.keeper import first_match
from vmo_asktell.cli.programs.patterns import read_fail_pattern, read_patterns
from vmo_asktell.inputs.outputs import Output

BLOCK = 16 * MEGABYTE  # output of any size is searched from its end, so much at a time
OVERLAP = MEGABYTE  # of two blocks, and so the longest match that is sure to be found

_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_DELIMITERS = ("\t", ";", ",", " ")
_BLANK = " \t;,|"
_MAX_TITLE = 100  # lines before a header
_HEAD = 2**16  # bytes in which it is looked for


def failure(cause: str, details: str = "") -> Outcome:
    """A failed evaluation. The `cause` is the same for all failures of its kind."""
    return Outcome(math.nan, reason=f"{cause}: {details}" if details else cause)


class Reader:
    """Reads outcomes. A mistake in the patterns is refused when it is made."""

    def __init__(
        self, columns: Columns, patterns: list[str], fail_patterns: Sequence[str] = ()
    ) -> None:
        self.fail_patterns = list(map(read_fail_pattern, fail_patterns))
        self._columns = columns
        self._captures = read_patterns(patterns, columns) if patterns else {}

    @property
    def needs_all_output(self) -> bool:
        """Whether the last line of standard output may not be enough."""
        return bool(self._captures or self._columns.n_residuals)

    @property
    def n_by_position(self) -> int | None:
        """How many of the first outputs may be read by their place and not by name. None is all."""
        if not self._captures:
            return None
        return sum(isinstance(capture.group, int) for capture in self._captures.values())

    def fail_line(self, result_file: str | None) -> str:
        """The first line of the result file that matches a fail pattern, or else ""."""
        line = ""
        if self.fail_patterns and result_file is not None and os.path.isfile(result_file):
            with open(result_file, "rb") as file:
                for text in _blocks(file):
                    line = first_match(self.fail_patterns, text.split("\n")) or line
        return line

    def read(self, result_file: str | None, output: IO[bytes] | None, last_line: str) -> Outcome:
        """The outcome in the result file if there is one, or else in standard output."""
        if result_file is None:
            if output is None:
                return self._read_text("", last_line, "it printed")
            return self._read_file(output, "it printed")
        name = os.path.basename(result_file)
        if not os.path.isfile(result_file):
            return failure("no result file", f"the program did not write {name}")
        with open(result_file, "rb") as file:
            return self._read_file(file, f"{name} holds")

    def _read_file(self, file: IO[bytes], it_holds: str) -> Outcome:
        if not self._captures:
            file.seek(0)
            head = file.read(_HEAD)
            return self._read_text(
                _decoded(head, wide_encoding(head)), next(_blocks(file)), it_holds
            )
        needed = set(self._columns.outputs)
        cells: dict[str, Any] = {}
        try:
            for text in _blocks(file):
                for heading, capture in self._captures.items():
                    if heading in cells:
                        continue
                    m = self._columns.n_residuals if heading == RESIDUALS else 0
                    if (
                        cell := capture.find(text, m)
                        if heading in needed
                        else capture.find_output(text)
                    ):
                        cells[heading] = cell
                if len(cells) == len(self._captures):
                    break
            results = {heading: cell for heading, cell in cells.items() if heading in needed}
            if lacking := [
                c
                for heading, c in self._captures.items()
                if heading in needed and heading not in cells
            ]:
                outcome = failure(
                    "no match", f"{it_holds} nothing like {lacking[0].pattern.pattern}"
                )
            else:
                outcome = _with_reason(
                    read_outcome(results, self._columns), f"{it_holds} {brief(results)}"
                )
        except ValueError as error:
            return failure("unreadable match", str(error))
        return outcome.with_outputs(
            {n: _output(cells[n]) for n in self._captures if n in cells and n not in needed}
        )

    def _read_text(self, head: str, text: str, it_holds: str) -> Outcome:
        """The last line. A table's header, a JSON object or a column of numbers adds more."""
        lines = [
            line for line in map(trimmed, _COMMENT.sub("", text).split("\n")) if line.strip(_BLANK)
        ]
        if not lines:
            return failure(f"{it_holds} nothing" if not text.strip() else "no number", text[:100])
        try:
            outcome = self._read_lines(head, lines)
        except ValueError as error:
            return failure(f"unreadable last line {brief(lines[-1])}", str(error))
        return _with_reason(outcome, f"{it_holds} {brief(lines[-1])}")

    def _read_lines(self, head: str, lines: list[str]) -> Outcome:
        if outcome := self._under_header(head, lines[-1]):
            return outcome
        columns = self._columns
        wanted = (columns.n_residuals or len(columns.objectives)) + len(columns.constraints)
        is_json = lines[-1].startswith("{")
        if not is_json and lines[0].startswith("{") and lines[-1].endswith("}"):
            return read_printed("\n".join(lines), columns)
        if not is_json and len(split_numbers(lines[-1], wanted)) < wanted and len(lines) > 1:
            # Only if nothing else is there, since a line too few or too many shifts them all.
            return read_printed("\n".join(lines), columns)
        return read_printed(lines[-1], columns)

    def _under_header(self, head: str, last_line: str) -> Outcome | None:
        """The outcome in the last line, if it ends a table whose header names an output."""
        outputs = set(self._columns.outputs)
        lines = [line for line in head.split("\n")[:_MAX_TITLE] if line.strip(_BLANK)]
        for (place, header), delimiter in product(enumerate(lines), _DELIMITERS):
            words = _cells(header.lstrip("#% "), delimiter)
            if len(words) < 2 or any(map(_is_numeral, words)):
                continue
            layout = self._columns.layout(words)
            found = {column: heading for heading, column in layout.places.items()}
            headings = [
                next(iter(self._columns.meanings(word)), found.get(column, ""))
                for column, word in enumerate(words)
            ]
            rows = (_cells(line, delimiter) for line in lines[place + 1 : place + 3])  # units first
            has_rows = any(len(row) == len(words) and any(map(_is_numeral, row)) for row in rows)
            if not (has_rows and outputs.intersection(headings)):
                continue
            if len(cells := _cells(last_line, delimiter)) != len(words):
                raise ValueError(f"it does not have the {len(words)} cells of the header")
            is_prose = delimiter == " " and headings[0] in outputs  # such as "stress check"
            if len(words) == len(outputs) and outputs - {*headings} == {VALUE} and not is_prose:
                # The one column beside the constraints has the program's own name for the value.
                headings = [heading if heading in outputs else VALUE for heading in headings]
            if len({*headings} & outputs) != sum(heading in outputs for heading in headings):
                raise ValueError("its header names a result twice")
            others = other_columns(layout, self._columns).places
            kept = {name: _output(cells[i]) for name, i in others.items() if not headings[i]}
            by_heading = dict(zip(headings, cells, strict=True))
            return read_outcome(by_heading, self._columns).with_outputs(kept)
        return None


def _cells(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):  # such as a cell beyond its limit, which is no part of a table
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    return []


def _output(cell: str) -> Output | None:
    try:
        return read_output(cell)
    except AmbiguousNumberError:
        return cell


def _is_numeral(word: str) -> bool:
    return bool(re.match(r"[-+]?\.?[0-9]", word))


def _with_reason(outcome: Outcome, reason: str) -> Outcome:
    return outcome._replace(reason=outcome.reason or reason) if outcome.failed else outcome


def _blocks(file: IO[bytes]) -> Iterator[str]:
    """A file's text in whole lines, the last ones first, with every line end as a newline."""
    file.seek(0)
    encoding = wide_encoding(file.read(4096))
    end = size = file.seek(0, os.SEEK_END)
    while True:
        start = file.seek(max(end - BLOCK, 0) // 4 * 4)  # at a character, in any wide encoding
        text = _decoded(file.read(end - start), encoding)
        text = text.partition("\n")[2] if start else text
        yield text.rpartition("\n")[0] if end < size else text.rstrip("\x1a\0")
        if not start:
            return
        end = start + OVERLAP


def _decoded(data: bytes, encoding: str | None) -> str:
    """Solvers' logs may hold any bytes, and those that are no text must not cost the result."""
    if encoding or data.isascii():
        text = data.decode(encoding or "ascii", "replace")
    else:
        text = "".join(map(decode_line, data.splitlines(keepends=True)))
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
