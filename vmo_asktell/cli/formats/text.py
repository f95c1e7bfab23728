"""Turning a user's file into text, whichever program saved it."""

import codecs
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

MEGABYTE = 2**20
ZIP_START = b"PK\x03\x04"

_MARKS = (  # UTF-32 first, because its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    ZIP_START: "a workbook or an archive; save it as plain text",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook; save it as plain text, such as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"SQLite format 3\0": "a database, perhaps a study; the study comes first on the command line",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class InputError(ValueError):
    """A fault in a user's file, with its line where that is known."""

    def __init__(self, cause: object, line: int | None = None) -> None:
        super().__init__(str(cause) if line is None else f"line {line}: {cause}")


@contextmanager
def reading(path: str, consequence: str = "") -> Iterator[None]:
    """Put the name of the file before any fault that is found in it."""
    try:
        yield
    except InputError as error:
        raise ValueError(f"{source_name(path)}: {error}{consequence}") from None


def source_name(path: str) -> str:
    """What messages call the file."""
    return "standard input" if path == "-" else path


def read_bytes(path: str, limit: int) -> bytes:
    """The content of a file, or of standard input for "-". At most `limit` bytes are taken."""
    too_large = InputError(f"it is larger than the limit of {limit // MEGABYTE} MB")
    if path != "-" and os.stat(path).st_size > limit:
        raise too_large
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise too_large
    return data


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}")
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            before = data[: error.start].decode(encoding, "replace")
            cause = f"broken {encoding[:6].upper()}; the file may be cut short, or in two encodings"
            raise InputError(cause, line_at(before, len(before))) from None
        # By line, as a program may have appended to a file that another one saved.
        text = "".join(map(decode_line, data.splitlines(keepends=True)))
    if "\0" in text:
        cause = "a null byte; the file is not text, or is in two encodings"
        raise InputError(cause, line_at(text, text.index("\0")))
    # Files that were joined have marks in the middle, and DOS ends a file with Ctrl-Z.
    return re.sub("\ufeff(?<![^\r\n]\ufeff)\ufeff*", "", text).removesuffix("\x1a")


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a position, with any line ends."""
    ends = text.count("\n", 0, position) + text.count("\r", 0, position)
    return 1 + ends - text.count("\r\n", 0, position)


def is_blank(cell: object) -> bool:
    """Whether nothing is written in a cell."""
    return isinstance(cell, str) and not trimmed(cell)


def trimmed(text: str) -> str:
    """`text` without the space around it, or the invisible marks that pasting brings along."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def folded(text: str) -> str:
    """What is left of a name when case, spacing and Unicode's variant forms are set aside."""
    plain = unicodedata.normalize("NFKC", trimmed(text)).casefold()
    return re.sub(r"(?<=[^\W_])[\s_-]++(?=[^\W\d])|\s+", " ", plain)


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, if the data are in either."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode_line(line: bytes) -> str:
    """A line in UTF-8, or else in Windows-1252."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
