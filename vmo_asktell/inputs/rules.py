"""Reading a rule such as "1.2 <= bias <= 1.8" from its text, which is parsed and never run.

A rule is the name of one output, compared with a number on one side or on both. A name alone means
"at most zero". A name that could be taken for arithmetic is written between backticks.
"""

import math
import re
from typing import NamedTuple

from vmo_asktell._checks import brief

_QUOTED = r"`(?:[^`]|``)+`"
_RELATION = r"[<>=!]=|=[<>]|[<>=≤≥≠]"
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_ARITHMETIC = re.compile(r"""[+*^'"`;&|]|\s[-/]|[-/]\s|^[-0-9.]|\b(?:and|or)\b""")

# For each relation: the signs of its limits with the name on its left, and whether it is strict.
_RELATIONS = {
    **dict.fromkeys(("<=", "=<", "≤"), ((1.0,), False)),
    **dict.fromkeys((">=", "=>", "≥"), ((-1.0,), False)),
    **dict.fromkeys(("==", "="), ((-1.0, 1.0), False)),
    "<": ((1.0,), True),
    ">": ((-1.0,), True),
}
_FORM = "a rule compares one output with numbers, as in 'gain >= 75' or '1.2 <= bias <= 1.8'"


class Limit(NamedTuple):
    """One side of a rule. It gives the constraint value `sign * (output - bound)`.

    Attributes:
        sign: 1 for an upper limit, and -1 for a lower one.
        strict: whether an output that equals the bound breaks the rule.
        label: the limit as users read it, such as "gain >= 75", or the name of a bare constraint.
    """

    output: str
    sign: float
    bound: float
    strict: bool
    label: str

    @property
    def is_bare(self) -> bool:
        """Whether it was given as a name alone, so that its constraint value is the output."""
        return self.label == self.output


def parse_rule(text: str) -> list[Limit]:
    """The one or two limits that a rule states."""
    terms, relations = _split(text)
    if not relations:
        name = _unquoted(terms[0])
        if not name:
            raise ValueError("a rule must not be blank")
        return [Limit(name, 1.0, 0.0, False, name)]
    named = [place for place, term in enumerate(terms) if not _NUMBER.fullmatch(term)]
    if len(named) != 1 or len(terms) > 3 or (len(terms) == 3 and named != [1]) or not all(terms):
        raise ValueError(_FORM)
    name = _name(terms[named[0]])
    limits = []
    for place, relation in enumerate(relations):
        if relation not in _RELATIONS:
            raise ValueError(f"{relation!r} is no limit: use <=, >=, <, > or ==")
        signs, strict = _RELATIONS[relation]
        if place == named[0]:
            limits += [_limit(name, sign, terms[place + 1], strict) for sign in signs]
        else:
            limits += [_limit(name, -sign, terms[place], strict) for sign in signs]
    if len(relations) == 2 and sorted(limit.sign for limit in limits) != [-1, 1]:
        raise ValueError("two limits must be a lower and an upper one, as in '1 <= bias <= 2'")
    return limits


def as_bare_rule(name: str) -> str:
    """The text of the rule that this output is at most zero, whatever its name."""
    if name == name.strip() and not re.search(f"`|{_RELATION}", name):
        return name
    return "`" + name.replace("`", "``") + "`"


def _split(text: str) -> tuple[list[str], list[str]]:
    """The terms of a rule, and the relations between them."""
    terms, relations, start = [], [], 0
    for found in re.finditer(f"{_QUOTED}|({_RELATION})", text):
        if found[1]:
            terms.append(text[start : found.start()].strip())
            relations.append(found[1])
            start = found.end()
    return [*terms, text[start:].strip()], relations


def _unquoted(term: str) -> str:
    return term[1:-1].replace("``", "`") if re.fullmatch(_QUOTED, term) else term


def _name(term: str) -> str:
    name = _unquoted(term)
    if name == term and _ARITHMETIC.search(term):
        raise ValueError(
            f"{_FORM}. Let the evaluation give {brief(term)} as an output of its own, or if that "
            "is a name, write it between backticks"
        )
    return name


def _limit(name: str, sign: float, number: str, strict: bool) -> Limit:
    bound = float(number) + 0.0
    if not math.isfinite(bound):
        raise ValueError(f"the limit {brief(number)} is too large")
    relation = ("<" if sign > 0 else ">") + ("" if strict else "=")
    return Limit(name, sign, bound, strict, f"{name} {relation} {number}")
