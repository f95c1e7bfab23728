"""Reading the first sheet of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice, pairwise
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell._extras import require
from vmo_asktell.cli.formats.cells import plain
from vmo_asktell.cli.formats.limits import (
    MAX_CELLS,
    MAX_LINES,
    MAX_RESULTS_BYTES,
    MAX_ROW_LENGTH,
    check_count,
)
from vmo_asktell.cli.formats.notices import Notices
from vmo_asktell.cli.formats.numerals import Exact, Percent
from vmo_asktell.cli.formats.records import Record
from vmo_asktell.cli.formats.text import MEGABYTE, InputError

_NOT_WORKED_OUT = b'fullCalcOnLoad="1"'  # XlsxWriter then saves 0 as each formula's result
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a cell's format, where a % scales nothing
_ROW_TAG = re.compile(rb"<(?:\w++:)?row\b")


def sheet_records(data: bytes, notices: Notices) -> list[Record]:
    """The rows of the first sheet, each with its number as its line."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive)
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            stale = any(_NOT_WORKED_OUT in archive.read(name) for name in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            with closing(_open(data, values=True)) as book, closing(_open(data)) as formulas:
                if len(book.worksheets) > 1:
                    title = brief(book.worksheets[0].title)
                    notices.general.append(f"Only the first sheet, {title}, was read.")
                return list(_records(book.worksheets[0], formulas.worksheets[0], stale))
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        cause = f"it starts as a workbook, but is damaged: {brief(error)}"
        raise InputError(cause) from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    """No part is ever unpacked beyond the size that is listed for it."""
    parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(
            "it is an archive or a workbook, but not .xlsx; save it as that, or as CSV"
        )
    if sum(part.file_size for part in parts) > MAX_RESULTS_BYTES:
        limit = MAX_RESULTS_BYTES // MEGABYTE
        raise InputError(f"unpacked, it is larger than the limit of {limit} MB; save it as CSV")
    for part in parts:
        if "worksheets/" in part.filename:
            _check_rows(archive.read(part))


def _check_rows(xml: bytes) -> None:
    """openpyxl would take a minute to get as far as a limit."""
    starts = [found.start() for found in islice(_ROW_TAG.finditer(xml), MAX_LINES + 1)]
    check_count(len(starts), MAX_LINES, "lines")
    for line, (start, end) in enumerate(pairwise([*starts, xml.rfind(b"sheetData")]), 1):
        check_count(end - start, MAX_ROW_LENGTH, "characters", line)


def _open(data: bytes, values: bool = False) -> Any:
    load = require("openpyxl", "xlsx").load_workbook
    return load(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _records(sheet: Any, formulas: Any, stale: bool) -> Iterator[Record]:
    for view in (sheet, formulas):
        view.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    n_cells = 0
    for line, (row, written) in enumerate(zip(sheet.rows, formulas.values, strict=True), 1):
        n_cells += len(row)
        check_count(line, MAX_LINES, "lines")
        check_count(n_cells, MAX_CELLS, "cells")
        if any(content is not None for content in written):
            yield Record(line, [_text(*pair, stale) for pair in zip(row, written, strict=True)])


def _text(cell: Any, written: Any, stale: bool) -> str:
    """A formula that no spreadsheet has worked out stands as itself, and is no number."""
    if cell.value is None or (stale and cell.value == 0 != written):
        return "" if written is None or cell.data_type == "str" else str(written)
    if isinstance(cell.value, datetime):  # a date has the time 0:00, which its cell does not show
        return str(cell.value).removesuffix(" 00:00:00")
    if cell.data_type != "n":
        return plain(cell.value)
    is_percent = "%" in _LITERAL.sub("", cell.number_format or "")
    return Percent(cell.value) if is_percent else Exact(cell.value)
