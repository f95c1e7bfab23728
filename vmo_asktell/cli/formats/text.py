"""Turning a user's file into text, whichever program saved it."""

import codecs
import os
import re
import sys
import unicodedata
from contextlib import nullcontext

MEGABYTE = 2**20

_MARKS = (  # UTF-32 first, because its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive; save it as plain text, such as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as plain text, such as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"SQLite format 3\0": "a database, perhaps a study; the study comes first on the command line",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class InputError(ValueError):
    """A fault in a user's file, with its line where that is known."""

    def __init__(self, cause: object, line: int | None = None) -> None:
        super().__init__(str(cause) if line is None else f"line {line}: {cause}")


def source_name(path: str) -> str:
    """What messages call the file."""
    return "standard input" if path == "-" else path


def read_text(path: str, limit: int) -> str:
    """The text of a file, or of standard input for "-". At most `limit` bytes are taken."""
    too_large = InputError(f"it is larger than the limit of {limit // MEGABYTE} MB")
    if path != "-" and os.stat(path).st_size > limit:
        raise too_large
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise too_large
    return decode(data)


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            before = data[: error.start].decode(encoding, "replace")
            cause = f"broken {encoding.upper()}; the file may be cut short, or in two encodings"
            raise InputError(cause, line_at(before, len(before))) from None
        # By line, as a program may have appended to a file that another one saved.
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    if "\0" in text:
        cause = "a null byte; the file is not text, or is in two encodings"
        raise InputError(cause, line_at(text, text.index("\0")))
    # Files that were joined have marks in the middle, and DOS ends a file with Ctrl-Z.
    return re.sub("(?<![^\r\n])\ufeff+", "", text).removesuffix("\x1a")


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a position, with any line ends."""
    ends = text.count("\n", 0, position) + text.count("\r", 0, position)
    return 1 + ends - text.count("\r\n", 0, position)


def trimmed(text: str) -> str:
    """`text` without the space around it, or the invisible marks that pasting brings along."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def folded(text: str) -> str:
    """What is left of a name when case, spacing and Unicode's variant forms are set aside."""
    plain = unicodedata.normalize("NFKC", trimmed(text)).casefold()
    return re.sub(r"(?<=\w)[\s_-]+(?=[^\W\d])|\s+", " ", plain)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
