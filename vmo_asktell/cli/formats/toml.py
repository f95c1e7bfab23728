"""Reading TOML, with the slips of hand and editor that have only one meaning."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.notices import Notice, Notices
from vmo_asktell.cli.formats.text import InputError, line_at

MAX_KEY_PARTS = 16  # the parser's time and memory grow with their square

# A string that is left open is taken to its end, so that no text is searched twice.
_STRING_OR_COMMENT = "|".join(
    [
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]++|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#.*",
    ]
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_TITLE = re.compile(r"(?:(?![ \t]*+(?:\[|\w++[ \t]*+[:\[]))[^=\n]*+\n|[ \t]*+#.*\n)*+")
# Each is applied outside strings and comments, and keeps every line where it is.
_REPAIRS = (
    (r"[\u201c\u201e]([^\u201c-\u201e\"\n]*+)[\u201c\u201d]", r'"\1"'),
    (r"\u2018([^\u2018\u2019'\n]*+)\u2019", r"'\1'"),
    (r"(?m:^```\w*$)", ""),
    (r"[\xa0\u200b\u202f]", " "),
    (r"(?<![\w.])(?:True|TRUE)(?=[ \t]*+[,\]}#\n])", "true"),
    (r"(?<![\w.])(?:False|FALSE)(?=[ \t]*+[,\]}#\n])", "false"),
    (
        r"(?i:\b(low|high|step|scale|start))[ \t]*+=[ \t]*+"
        r"([-+\u2212\u2013]?[.,]?[0-9](?:[0-9.eEdD+-]|,(?=[0-9]))*+)(?=[ \t]*+[,}#\n])",
        r'\1 = "\2"',
    ),
    (r"(?<![\w.])([0-9]++\.[0-9]++)[dD]([+-]?[0-9]++)\b", r"\1e\2"),
)
_LIST_OF_DECIMAL_COMMAS = re.compile(
    r"=\s*+(\[\s*+-?[0-9]++,[0-9]++(?:, ++-?[0-9]++(?:,[0-9]++)?)++\s*+\])"
)


class Document(NamedTuple):
    """What a file holds, and its text."""

    content: dict[str, Any]
    text: str

    def line_of(self, path: Sequence[str]) -> int | None:
        """Where the keys are written, one after another. The parser keeps no positions."""
        position = None
        for key in path:
            written = rf"""(?:^|[\[.{{,])[ \t]*+(["']?)({re.escape(key)})\1[ \t]*+[\].=]|#.*"""
            for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE):
                places = re.compile(written, flags).finditer(self.text, position or 0)
                if found := next((place for place in places if place[2]), None):
                    position = found.end(2)
                    break
        return None if position is None else line_at(self.text, position)


def read_toml(text: str, notices: Notices) -> Document:
    """The document, as it stands or else once it is repaired."""
    text = re.sub(r"(?<!\r)\r++\n", "\n", text).replace("\r", "\n") + "\n"
    try:
        try:
            return Document(_parsed(text), text)
        except tomllib.TOMLDecodeError:
            if (repaired := _repaired(text, notices)) == text:
                raise
            return Document(_parsed(repaired), text)
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if place is None:
            raise InputError(f"not valid TOML: {str(error)[:200]}") from None
        written = brief(text.split("\n")[int(place[2]) - 1].strip())
        raise InputError(f"not valid TOML: {place[1][:200]}, in {written}", int(place[2])) from None


def _parsed(text: str) -> dict[str, Any]:
    code = re.sub(_STRING_OR_COMMENT, _emptied, text)
    if found := _LONG_KEY.search(code):
        cause = f"a key is longer than the limit of {MAX_KEY_PARTS} parts"
        raise InputError(cause, line_at(code, found.start()))
    if found := _LIST_OF_DECIMAL_COMMAS.search(code):
        cause = f"{brief(found[1])} is ambiguous; write decimal points, and a space after a comma"
        raise InputError(cause, line_at(code, found.start(1)))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _emptied(found: re.Match[str]) -> str:
    return "" if found[0].startswith("#") else "_" + "\n" * found[0].count("\n")


def _repaired(text: str, notices: Notices) -> str:
    title = _TITLE.match(text)
    lines = title[0].split("\n")[:-1] if title else []
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith(("#", "```")):
            notices.add(Notice.TITLE, number)
    text = "\n" * len(lines) + text[title.end() if title else 0 :]
    for pattern, replacement in _REPAIRS:
        if re.search(pattern, text):
            text = _replace_in_code(pattern, replacement, text)
    return text


def _replace_in_code(pattern: str, replacement: str, text: str) -> str:
    return re.sub(
        f"{pattern}|(?P<kept>{_STRING_OR_COMMENT})",
        lambda found: found["kept"] or found.expand(replacement),
        text,
    )
