"""Placeholders in a program's arguments and input files."""

import math
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.console import UsageError
from vmo_asktell.cli.formats.cells import plain
from vmo_asktell.cli.formats.columns import ID, Columns
from vmo_asktell.cli.formats.text import folded, line_at, wide_encoding
from vmo_asktell.space import Categorical, Integer
from vmo_asktell.space.dimensions import is_number
from vmo_asktell.space.labels import ABSENT

# Python's format specifications. A space for the sign needs a type, as {x: 1} is YAML.
_FORMAT = re.compile(
    r"(?:[^{}]?[<>=^])?(?:[-+]| (?=[^}]*[a-zA-Z%]))?z?#?0?(?P<width>[0-9]{0,3})[,_]?"
    r"(?:\.[0-9]{1,3})?[bdeEfFgGosxX%]?"
)
_MEANT_AS_FORMAT = re.compile(r"![rsa]|:(?:%?[-+<>#]*[0-9]*\.?[0-9]+[A-Za-z]|[A-Z]+[0-9.]+)")
_WORD = re.compile(r"[^\W\d][\w.-]*")
_MAX_GUESSES = 1000  # distinct words in braces that are compared with the names


BRACES = ("{", "}")


class Field(NamedTuple):
    """A placeholder: a position in (id, *values), and a format."""

    place: int
    format: str


def formatted(value: Any, spec: str) -> str:
    """A value as a program receives it. Without a format, floats keep every digit.

    A dimension that does not exist is blank, and as wide as its format says.
    """
    if value is ABSENT:
        found = _FORMAT.fullmatch(spec)
        return " " * int(found["width"] or 0) if found else ""
    return format(value if spec and is_number(value) else plain(value), spec)


class Placeholders:
    """Finds the placeholders in all of a run's texts, and the slips among them.

    Braces are common in scripts and in input files, so only those around a name are special.
    Other `delimiters` take the place of braces in files. Arguments may use either.
    """

    def __init__(self, columns: Columns, delimiters: tuple[str, str] = BRACES) -> None:
        self._delimiters = delimiters
        self._space = columns.space
        self._names = columns.space.dimension_names
        # A dimension's own name goes before all else.
        self._places = {ID: 0}
        for spelling in (columns.dimensions, self._names):
            self._places |= {name: place for place, name in enumerate(spelling, 1)}
        self._alike = {folded(name): name for name in self._places}
        braces, variable = self._between(*BRACES), r"\$\{\w+\}"  # as in a shell's ${HOME}
        in_file = f"{variable}|{braces}" if delimiters == BRACES else self._between(*delimiters)
        self._in_file = re.compile(in_file)
        self._in_argument = re.compile(rf"{variable}|\{{\{{(?P<escaped>[^{{}}]*)\}}\}}|{braces}")
        self._fields: set[Field] = set()
        self._near_misses: dict[str, tuple[str, str | None]] = {}  # the place and the name meant

    def argument(self, word: str) -> "Template":
        """An argument. Any other single word in braces is refused: it is likely a slip."""
        parts = [word] if self._delimiters == BRACES else self._split(word, self._in_file, None)
        found: list[str | Field] = []
        for part in parts:
            found += self._split(part, self._in_argument, None) if isinstance(part, str) else [part]
        return Template(found)

    def file(self, data: bytes, source: str) -> "FileTemplate":
        """An input file, in which all but the placeholders keeps its bytes."""
        encoding = wide_encoding(data) or ("utf-8" if _is_utf8(data) else "cp1252")
        errors = "surrogateescape" if encoding == "cp1252" else "surrogatepass"
        try:
            text = data.decode(encoding, errors)
        except UnicodeDecodeError:
            raise ValueError(f"{source}: broken {encoding.upper()}; is it cut short?") from None
        parts = list(self._split(text, self._in_file, source))
        for field in {part for part in parts if isinstance(part, Field)}:
            for text in self._samples(field):
                if text.encode(encoding, "ignore").decode(encoding) != text:
                    raise ValueError(f"{source}: {text!r} needs UTF-8; save the file in that")
        return FileTemplate(Template(parts), encoding, errors)

    def check(self) -> Iterator[str]:
        """Once all texts are in, refuse slips that leave a dimension out, and give warnings."""
        used = {field.place for field in self._fields}
        unused = [name for place, name in enumerate(self._names, 1) if place not in used]
        for text, (where, meant) in self._near_misses.items():
            unknown = f"{where}unknown placeholder {self._marked(text)}"
            if meant is not None and meant != ID:
                if self._places[meant] not in used:
                    raise UsageError(f"{unknown}: did you mean {self._marked(meant)}?")
                yield f"{unknown}: did you mean {self._marked(meant)}? It is left as it is."
            elif unused and ":" in text:
                raise UsageError(
                    f"{unknown}: the dimensions that have no placeholder are {brief(unused)}"
                )
        if unused:
            others = list(map(self._marked, self._near_misses))
            left = f" These are left as they are: {brief(others)}." if others else ""
            yield f"no argument has a placeholder for {brief(unused)}, nor does a template.{left}"
        for field in sorted(self._fields):
            if field.format and field.place and (loss := self._loss(field)):
                yield f"{self._written(field)} {loss}."

    def _between(self, opening: str, closing: str) -> str:
        """The pattern of a placeholder, or of other text that stands between its delimiters.

        Of other text it takes one character only, as a placeholder may begin within the rest.
        """
        known = "|".join(map(re.escape, sorted(self._places, key=len, reverse=True)))
        first, rest, close = map(re.escape, (opening[0], opening[1:], closing))
        return (
            rf"{first}{rest}(?P<name>{known})(?::(?P<format>{_FORMAT.pattern}))?{close}"
            rf"|{first}(?={rest}(?P<other>(?:(?!{first}{rest}|{close})[^\r\n]){{1,200}}){close})"
        )

    def _marked(self, text: str) -> str:
        """`text` between the delimiters of files."""
        return text.join(self._delimiters)

    def _split(self, text: str, pattern: re.Pattern[str], source: str | None) -> Iterator[Any]:
        end = 0
        for found in pattern.finditer(text):
            if found["other"]:
                if source is not None or pattern is self._in_argument:
                    self._check_literal(found, source)
            elif found["name"] or found.groupdict().get("escaped") is not None:
                yield text[end : found.start()]
                yield self._field(found, source) if found["name"] else found[0][1:-1]
                end = found.end()
        yield text[end:]

    def _field(self, found: re.Match[str], source: str | None) -> Field:
        field = Field(self._places[found["name"]], found["format"] or "")
        if field not in self._fields:
            try:
                self._samples(field)
            except ValueError as error:
                raise UsageError(f"{_where(found, source)}{found[0]}: {error}") from None
            self._fields.add(field)
        return field

    def _check_literal(self, found: re.Match[str], source: str | None) -> None:
        text = found["other"]
        stem = re.split("[:!]", text)[0]
        rest = text[len(stem) :]
        is_format = bool(_MEANT_AS_FORMAT.fullmatch(rest))
        if is_format and stem in self._places:
            marks = BRACES if source is None else self._delimiters
            examples = (f"{stem}:{spec}".join(marks) for spec in ("10.4f", ".6e", ">8"))
            raise UsageError(
                f"{_where(found, source)}{text.join(marks)} has no valid format. Formats are "
                f"Python's, such as {' or '.join(examples)}"
            )
        is_word = bool(_WORD.fullmatch(stem)) and (is_format or not rest)
        if source is None and (is_word or folded(text) in self._alike):
            meant = self._meant(stem)
            hint = f"did you mean {{{meant}}}?" if meant else f"the names are {brief(self._names)}."
            raise UsageError(
                f"unknown placeholder {{{text}}}: {hint} For the braces themselves, write "
                f"{{{{{text}}}}}"
            )
        may_be_slip = is_word or (folded(stem) in self._alike and not re.search(r"[\s'\",]", rest))
        if may_be_slip and text not in self._near_misses and len(self._near_misses) < _MAX_GUESSES:
            meant = self._meant(stem)
            self._near_misses[text] = _where(found, source) if meant or rest else "", meant

    def _meant(self, stem: str) -> str | None:
        close = get_close_matches(folded(stem), self._alike, n=1, cutoff=0.7)
        return self._alike[close[0]] if close else None

    def _samples(self, field: Field) -> list[str]:
        """What a placeholder becomes for each category, or at each bound."""
        return [formatted(value, field.format) for value in self._extremes(field)]

    def _extremes(self, field: Field) -> Sequence[Any]:
        if field.place == 0:
            return [0]
        dimension = self._space.dimensions[field.place - 1]
        if isinstance(dimension, Categorical):
            return dimension.categories
        finite = [bound for bound in dimension.bounds if math.isfinite(bound)]
        return finite or [0 if isinstance(dimension, Integer) else 0.0]

    def _loss(self, field: Field) -> str:
        """What a format does to the values that its user can hardly have meant."""
        values, texts = self._extremes(field), self._samples(field)
        if len(set(texts)) < len(set(map(plain, values))):
            return "writes different values alike; give it more digits"
        spec = _FORMAT.fullmatch(field.format)
        width = int(spec["width"] or 0) if spec else 0
        for value, text in zip(values, texts, strict=True):
            if is_number(value) and value and re.fullmatch(r"[-+ ]*0+\.?0* *", text):
                return f"writes {value} as {text.strip()}; give it more digits"
            if 0 < width < len(text):
                return f"writes {text}, which is wider than {width} and shifts what follows"
        return ""

    def _written(self, field: Field) -> str:
        return self._marked(f"{self._names[field.place - 1]}:{field.format}")


class Template(NamedTuple):
    """A text with placeholders."""

    parts: list[str | Field]

    @property
    def is_constant(self) -> bool:
        """Whether it has no placeholder."""
        return all(isinstance(part, str) for part in self.parts)

    def fill(self, values: Sequence[Any]) -> str:
        """The text for (id, *values). A value is never searched for placeholders in its turn."""
        return "".join(
            part if isinstance(part, str) else formatted(values[part.place], part.format)
            for part in self.parts
        )


class FileTemplate(NamedTuple):
    """A file with placeholders."""

    text: Template
    encoding: str
    errors: str

    def fill(self, values: Sequence[Any]) -> bytes:
        """The file for (id, *values)."""
        return self.text.fill(values).encode(self.encoding, self.errors)


def _where(found: re.Match[str], source: str | None) -> str:
    return "" if source is None else f"{source}, line {line_at(found.string, found.start())}: "


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
