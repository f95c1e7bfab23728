"""Reading results in JSON: an object on each line, or an array of objects."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.columns import Columns, Layout
from vmo_asktell.cli.formats.labels import Spelling
from vmo_asktell.cli.formats.limits import MAX_CELLS, MAX_LINES, MAX_ROW_LENGTH, check_count
from vmo_asktell.cli.formats.notices import Notice, Notices
from vmo_asktell.cli.formats.records import Row
from vmo_asktell.cli.formats.text import InputError

_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]]++|```.*)*+")  # so an array is read too
_COMMENT = re.compile(r"(?:#|//).*")


def object_rows(text: str, line: int, columns: Columns, notices: Notices) -> Iterator[Row]:
    """A row for each object in text that starts on that line."""
    check_count(text.count("{"), MAX_LINES, "JSON objects")
    check_count(text.count(",") + text.count("["), MAX_CELLS, "cells")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    parser, start, end = _Parser(text), 0, 0

    @lru_cache(maxsize=100)
    def layout_of(keys: tuple[str, ...]) -> Layout:
        return columns.layout(keys)._replace(spelling=Spelling.JSON)

    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        if comment := _COMMENT.match(text, start):
            notices.add(Notice.REMARK, line)
            end = comment.end()
            continue
        pairs, end = parser.read(start, line)
        layout = layout_of(tuple(key for key, _ in pairs))
        if layout.fault:
            raise InputError(layout.fault, line)
        yield Row(line, [value for _, value in pairs], layout)


class _Parser:
    """Reads one object at a time, through a window that keeps a huge one from being built."""

    def __init__(self, text: str) -> None:
        self._text, self._window, self._offset = text, text[: 2 * MAX_ROW_LENGTH], 0
        self._pairs: list[tuple[str, Any]] = []
        self._decoder = json.JSONDecoder(object_pairs_hook=self._keep_pairs)

    def read(self, start: int, line: int) -> tuple[list[tuple[str, Any]], int]:
        """The keys and values of the object at a position, and where it ends."""
        if start - self._offset > MAX_ROW_LENGTH:
            self._window, self._offset = self._text[start : start + 2 * MAX_ROW_LENGTH], start
        position = start - self._offset
        try:
            record, end = self._decoder.raw_decode(self._window, position)
        except json.JSONDecodeError as error:
            reached = len(self._window) if error.msg.startswith("Unterminated") else error.pos
            check_count(reached - position, MAX_ROW_LENGTH, "characters", line)
            raise InputError(f"not valid JSON: {error.msg.removesuffix(' at')}", line) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply", line) from None
        except ValueError:
            raise InputError("a number has too many digits", line) from None
        check_count(end - position, MAX_ROW_LENGTH, "characters", line)
        if not isinstance(record, dict):
            raise InputError(f"expected a JSON object, got {brief(record)}", line)
        return self._pairs, self._offset + end

    def _keep_pairs(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        self._pairs = pairs  # the outermost object ends last; a dict would hide a repeated key
        return dict(pairs)
