"""The patterns of `run`: which group of which pattern gives each output, and what it finds."""

import re
from collections import deque
from typing import NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.console import UsageError
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.formats.outcomes import split_numbers
from vmo_asktell.inputs.outputs import MAX_NAME, MAX_OUTPUTS

_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?P<|\(\??|\)", re.DOTALL)
_NUMBER_GOES_ON = re.compile(
    r"(?<=[0-9.])[eEdD][-+]?[0-9]+|(?<=[0-9])(?:\.[0-9]+|['\xa0\u2009\u202f\u2019][0-9]{3})"
)
_COMMA_GOES_ON = re.compile(r"(?<=[0-9]),[0-9]+")
_MINUS_BEFORE = re.compile(r"(?<=[\s=:][-\u2212])[0-9.]")


class Capture(NamedTuple):
    """Where an output is found: a pattern, and a group's name or number."""

    pattern: re.Pattern[str]
    group: str | int

    def find(self, text: str, n_residuals: int) -> str | list[str] | None:
        """The last match. Residuals are all in that one, or else one in each."""
        matches = deque(
            (found for found in self.pattern.finditer(text) if found[self.group] is not None),
            maxlen=n_residuals + 1,
        )
        if not matches:
            return None
        last = _whole_number(matches[-1], self.group)
        if not n_residuals or len(split_numbers(last, n_residuals)) >= n_residuals:
            return last or " "  # a blank is a match too: an earlier value must not stand in
        return [_whole_number(found, self.group) for found in matches]

    def find_output(self, text: str) -> str | None:
        """The last match, for an output that no goal needs. A fault in it is no failure."""
        try:
            cell = self.find(text, 0)
        except ValueError as error:
            return f"unreadable: {error}"
        return None if cell is None else str(cell)


def read_patterns(patterns: list[str], columns: Columns) -> dict[str, Capture]:
    """Where each output is found, by its heading if a goal needs it and otherwise by its name.

    The first output, the value, may come from a group with no name.
    """
    captures: dict[str, Capture] = {}
    unnamed: list[Capture] = []
    for pattern in map(_compile, patterns):
        for name in pattern.groupindex:
            heading = _heading(name, columns)
            if captures.setdefault(heading, Capture(pattern, name)).pattern is not pattern:
                raise UsageError(f"--result-pattern: {heading!r} is given twice")
        groups = _outer_groups(pattern.pattern) if pattern.groups else [0]
        unnamed += [Capture(pattern, group) for group in groups]
    first = columns.outputs[0]
    if first in captures:  # beside a named group, any other is then mere grouping
        unnamed = [capture for capture in unnamed if not capture.pattern.groupindex]
    if len(unnamed) + (first in captures) > 1:
        raise UsageError(
            f"--result-pattern: more than one group could be {first!r}. Name each as in "
            f"(?P<NAME>\\S+), with one of {brief(columns.outputs)}, or write (?:...) for a group "
            "that is no result"
        )
    captures |= {first: unnamed[0]} if unnamed else {}
    if lacking := [heading for heading in columns.outputs if heading not in captures]:
        others = [name for name in captures if name not in columns.outputs]
        raise UsageError(
            f"--result-pattern: none gives {brief(lacking)}. Add one with a group such as "
            f"(?P<{_identifier(lacking[0])}>\\S+)"
            + (f", or check the spelling of {brief(others)}" if others else "")
        )
    if len(captures) > max(MAX_OUTPUTS, len(columns.outputs)):
        raise UsageError(f"--result-pattern: a study may have at most {MAX_OUTPUTS:,} outputs")
    return captures


def read_fail_pattern(text: str) -> re.Pattern[str]:
    """The pattern of a line by which a program shows that it has failed."""
    pattern = _compile(text, "--fail-pattern")
    if pattern.search("") and pattern.search("0"):
        raise UsageError(
            f"--fail-pattern {text!r} matches every line, so every evaluation would fail"
        )
    return pattern


def _whole_number(found: re.Match[str], group: str | int) -> str:
    """What a group took, unless that is only a part of a number, such as 1.5 of -1.5E+03."""
    text, (start, end) = found.string, found.span(group)
    lost_sign = _MINUS_BEFORE.match(text, start) and "-(" not in found.re.pattern
    rest = _NUMBER_GOES_ON.match(text, end)
    # A comma only separates numbers after a decimal point, or where the pattern expects one.
    if "." not in found[group] and "," not in found.re.pattern:
        rest = rest or _COMMA_GOES_ON.match(text, end)
    if lost_sign or rest:
        whole = text[start - bool(lost_sign) : rest.end() if rest else end]
        raise ValueError(f"the pattern takes only {brief(found[group])} of {brief(whole)}")
    return found[group].strip().rstrip(",;").strip("\"'")


def _compile(pattern: str, option: str = "--result-pattern") -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise UsageError(f"{option} {pattern}: {error}") from None


def _heading(name: str, columns: Columns) -> str:
    meanings = [heading for heading in columns.meanings(name) if heading in columns.outputs]
    meanings = meanings or [heading for heading in columns.outputs if _identifier(heading) == name]
    if len(meanings) > 1 or len(name) > MAX_NAME:
        names = [_identifier(heading) for heading in columns.outputs]
        raise UsageError(f"--result-pattern: the group {brief(name)} must be one of {brief(names)}")
    known = (other for other in columns.others if _identifier(other) == name)
    return meanings[0] if meanings else name if name in columns.others else next(known, name)


def _identifier(heading: str) -> str:
    return re.sub(r"\W|^(?=\d)", "_", heading)


def _outer_groups(pattern: str) -> list[int]:
    """The numbers of the groups that have no name, and lie in no group that captures."""
    found, number = [], 0
    captures: list[bool] = []  # for each group that is open
    for token in _TOKEN.findall(pattern):
        if token == ")":
            captures = captures[:-1]
        elif token.startswith("("):
            number += token != "(?"
            if token == "(" and not any(captures):
                found.append(number)
            captures.append(token != "(?")
    return found
