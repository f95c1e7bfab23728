"""What a search is after: the outputs to minimise or maximise, and the limits on outputs."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np

from vmo_asktell._checks import brief, whole_number
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.inputs.outputs import MAX_NAME
from vmo_asktell.inputs.rules import Limit, as_bare_rule, parse_rule
from vmo_asktell.inputs.sequences import as_list

MAX_OBJECTIVES = 10
MAX_CONSTRAINTS = 10_000

SIGNS = {"minimize": 1.0, "maximize": -1.0}

#: The keys of `notes` under which version 0.2.0 kept the names of objectives and constraints.
NAME_NOTES = OBJECTIVE_NAMES, CONSTRAINT_NAMES = "objective_names", "constraint_names"

_UNIT = re.compile(r"(?:\([^()]*\)|\[[^\[\]]*\])\s*$")


@attrs.frozen(slots=False)
class Goals:
    """The objectives and the constraints of a search, by the names of its outputs.

    Those that the user has not named go by the names of their columns in a DataFrame: "value" or
    "value_0", "value_1" and so on, and "constraint_0" and so on.

    Attributes:
        objectives: the name of each objective.
        directions: "minimize" or "maximize" for each objective.
        constraints: the text of each rule.
        names_objectives, names_constraints: whether the user has chosen those names and rules.
    """

    objectives: tuple[str, ...]
    directions: tuple[str, ...]
    constraints: tuple[str, ...]
    names_objectives: bool
    names_constraints: bool

    @cached_property
    def signs(self) -> Vector:
        """For each objective, 1 if it is to be minimised, and else -1."""
        return read_only(np.array([SIGNS[word] for word in self.directions]))

    @property
    def direction(self) -> Any:
        """The directions as the argument `direction` gives them: a word, or a tuple of several."""
        return self.directions[0] if len(self.directions) == 1 else self.directions

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The limit behind each constraint value. A rule with two sides gives two."""
        return tuple(limit for text in self.constraints for limit in parse_rule(text))

    @cached_property
    def constrained(self) -> tuple[str, ...]:
        """The outputs that have a limit and are no objective: a tell's `constraints`."""
        return self.needed[len(self.objectives) :]

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The outputs that every result needs: the objectives, and then the constrained ones."""
        return tuple(dict.fromkeys([*self.objectives, *(limit.output for limit in self.limits)]))

    @cached_property
    def is_bare(self) -> bool:
        """Whether the constraint values are the constrained outputs themselves."""
        return tuple(limit.label for limit in self.limits) == self.constrained

    def constraint_values(self, outputs: Matrix) -> Matrix:
        """The values that are at most zero where a limit is met, for rows of `needed` outputs."""
        columns, signs, bounds, at_bound = self._limit_arrays
        with np.errstate(over="ignore"):
            values = signs * (outputs[:, columns] - bounds)
        return np.where(values == 0, at_bound, values)

    def outputs_in(self, objectives: Sequence[float], values: Sequence[float]) -> dict[str, float]:
        """The outputs that a result's objectives and constraint values give exactly, by name."""
        outputs = dict(zip(self.objectives, objectives, strict=True))
        pairs = zip(self.limits, values, strict=True)
        outputs |= {limit.output: value for limit, value in pairs if limit.is_bare}
        return {name: value for name, value in outputs.items() if value == value}

    @cached_property
    def unnamed(self) -> frozenset[str]:
        """The names that stand in for those that the user has not given."""
        objectives = () if self.names_objectives else self.objectives
        return frozenset([*objectives, *(() if self.names_constraints else self.constraints)])

    @cached_property
    def _limit_arrays(self) -> tuple[list[int], Vector, Vector, Vector]:
        place = {name: column for column, name in enumerate(self.needed)}
        signs = np.array([limit.sign for limit in self.limits])
        bounds = np.array([limit.bound for limit in self.limits])
        # An output that equals a strict bound misses it by the least that it can.
        at_bound = np.where([limit.strict for limit in self.limits], np.spacing(abs(bounds)), 0.0)
        return [place[limit.output] for limit in self.limits], signs, bounds, at_bound


def read_goals(
    objectives: Any = None,
    constraints: Any = None,
    direction: Any = "minimize",
    n_constraints: Any = 0,
    notes: Mapping[str, Any] | None = None,
) -> Goals:
    """The goals that `MeshOptimizer`'s arguments of these names state."""
    directions = read_directions(direction)
    count = whole_number("n_constraints", n_constraints, 0, MAX_CONSTRAINTS)
    if objectives is None:
        names = _noted(notes, OBJECTIVE_NAMES, len(directions))
    else:
        names, directions = _read_objectives(objectives, directions)
    if constraints is None:
        noted = _noted(notes, CONSTRAINT_NAMES, count, taken=names or value_names(len(directions)))
        texts = tuple(map(as_bare_rule, noted))
    else:
        texts = _read_rules(constraints)
    goals = goals_of(names, directions, texts, count if constraints is None else 0)
    if count not in (0, len(goals.limits)):
        raise ValueError(
            f"n_constraints is {count}, but constraints states {len(goals.limits)} limits: "
            "leave n_constraints out"
        )
    return goals


def goals_of(
    names: Sequence[str], directions: Sequence[str], rules: Sequence[str], n_constraints: int
) -> Goals:
    """Goals from checked parts. Without names or rules, the objectives or constraints have none."""
    return Goals(
        tuple(names or value_names(len(directions))),
        tuple(directions),
        tuple(rules or (f"constraint_{index}" for index in range(n_constraints))),
        bool(names),
        bool(rules),
    )


def changed_goals(goals: Goals, objectives: Any, constraints: Any) -> Goals:
    """The goals with other objectives or constraints. None leaves either as it is.

    An objective that is given without a direction keeps the one that it has, or is minimised.
    """
    if objectives is not None:
        before = dict(zip(goals.objectives, goals.directions, strict=True))
        if not isinstance(objectives, Mapping):
            objectives = dict.fromkeys(_read_objectives(objectives, ("minimize",))[0])
        stated = {name: word or before.get(name) for name, word in objectives.items()}
        names, directions = _read_objectives(stated, ("minimize",))
        named = goals.names_objectives or names != goals.objectives
        goals = attrs.evolve(goals, objectives=names, directions=directions, names_objectives=named)
    if constraints is not None and (rules := _read_rules(constraints)) != goals.constraints:
        goals = attrs.evolve(goals, constraints=rules, names_constraints=bool(rules))
    return goals


def refuse_limits_on(dimensions: Iterable[str], goals: Goals) -> None:
    """Refuse a rule that names a dimension. It would wait for an output of that name."""
    names = set(dimensions)
    for limit in goals.limits:
        if limit.output in names and not limit.is_bare:
            raise ValueError(
                f"constraints: {brief(limit.label)} limits a dimension, where a rule limits an "
                "output. Use that dimension's bounds, or linear_constraints"
            )


def read_directions(direction: Any) -> tuple[str, ...]:
    """The word "minimize" or "maximize" for each objective."""
    words = as_list(direction, "direction")
    if not words or not all(isinstance(word, str) and word in SIGNS for word in words):
        raise ValueError(
            "direction must be 'minimize' or 'maximize', or a list with one of these for each "
            f"objective, got {brief(direction)}"
        )
    if len(words) > MAX_OBJECTIVES:
        raise ValueError(f"direction may list {MAX_OBJECTIVES} objectives, got {len(words)}")
    return tuple(map(str, words))


def value_names(n_objectives: int) -> list[str]:
    """The names of objectives that the user has not named."""
    return ["value"] if n_objectives == 1 else [f"value_{i}" for i in range(n_objectives)]


def find_outputs(labels: Iterable[Any], names: Iterable[str]) -> dict[str, Any]:
    """The label that stands for each name, for those names that just one label fits.

    A label fits if it is the name, or else if it differs only in case, in punctuation, or by a
    unit in brackets at its end, as "Yield (%)" does from "yield".
    """
    return dict(_matches(tuple(labels), tuple(names)))


@lru_cache(maxsize=256)
def _matches(labels: tuple[Any, ...], names: tuple[str, ...]) -> dict[str, Any]:
    found: dict[str, Any] = {name: name for name in set(names).intersection(labels)}
    free = [label for label in labels if isinstance(label, str) and label not in found]
    for without_unit in (False, True):
        wanted = [name for name in names if name not in found]
        keys = [_letters(_UNIT.sub("", label) if without_unit else label) for label in free]
        n_labels, n_names = Counter(keys), Counter(map(_letters, wanted))
        by_key = dict(zip(keys, free, strict=True))
        for name in wanted:
            if n_labels[key := _letters(name)] == n_names[key] == 1:
                found[name] = by_key[key]
                free.remove(by_key[key])
    return found


def _letters(text: str) -> str:
    """A name without case and punctuation. A sign at its end stays, to tell "v+" from "v-"."""
    return "".join(re.findall(r"[^\W_]+|[-+']+$", text.strip().casefold())) or text


def _read_objectives(
    given: Any, directions: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names and directions of objectives. `directions` holds for those that state none."""
    names = list(given) if isinstance(given, Mapping) else as_list(given, "objectives")
    if not 0 < len(names) <= MAX_OBJECTIVES:
        raise ValueError(f"objectives must name 1 to {MAX_OBJECTIVES} outputs, got {len(names)}")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"objectives: expected the name of an output, got {brief(name)}")
        _check_name(name, "objectives")
        if names.count(name) > 1:
            raise ValueError(f"objectives: {name!r} is listed twice")
    if len(directions) not in (1, len(names)):
        raise ValueError(f"direction lists {len(directions)} objectives, got {brief(names)}")
    usual = directions * (len(names) // len(directions))
    words = []
    for name, default in zip(names, usual, strict=True):
        word = given[name] if isinstance(given, Mapping) else None
        if word is not None and not (isinstance(word, str) and word in SIGNS):
            raise ValueError(
                f"objectives: {name!r} must be 'minimize' or 'maximize', got {brief(word)}"
            )
        if word not in (None, default) and directions != ("minimize",):
            raise ValueError(f"objectives and direction disagree about {name!r}: give only one")
        words.append(str(word or default))
    return tuple(map(str.__str__, names)), tuple(words)


def _read_rules(given: Any) -> tuple[str, ...]:
    """The texts of rules that can all be parsed, and all be met."""
    texts = as_list(given, "constraints")
    tightest: dict[tuple[str, float], Limit] = {}
    seen: set[Limit] = set()
    for row, text in enumerate(texts):
        place = f"constraints, row {row}"
        if not isinstance(text, str):
            raise TypeError(f"{place}: expected a rule such as 'gain >= 75', got {brief(text)}")
        try:
            limits = parse_rule(text)
        except ValueError as error:
            raise ValueError(f"{place}: cannot read {brief(text)}: {error}") from None
        for limit in limits:
            _check_name(limit.output, place)
            if limit in seen:
                raise ValueError(f"{place}: {brief(limit.label)} is given twice")
            seen.add(limit)
            side = limit.output, limit.sign
            tightest[side] = min(tightest.get(side, limit), limit, key=_room)
            _check_can_be_met(limit, tightest.get((limit.output, -limit.sign)), place)
        if len(seen) > MAX_CONSTRAINTS:
            raise ValueError(f"constraints may state at most {MAX_CONSTRAINTS:,} limits")
    return tuple(str.__str__(text).strip() for text in texts)


def _room(limit: Limit) -> tuple[float, bool]:
    """A key that is lower for the tighter of two limits on the same side."""
    return limit.sign * limit.bound, not limit.strict


def _check_can_be_met(limit: Limit, opposite: Limit | None, place: str) -> None:
    if opposite is None:
        return
    width = limit.sign * limit.bound + opposite.sign * opposite.bound
    if width < 0 or (width == 0 and (limit.strict or opposite.strict)):
        raise ValueError(
            f"{place}: no value meets both {brief(opposite.label)} and {brief(limit.label)}"
        )


def _check_name(name: str, place: str) -> None:
    if not name.strip() or len(name) > MAX_NAME:
        raise ValueError(
            f"{place}: the name of an output must have 1 to {MAX_NAME} characters, "
            f"got {brief(name)}"
        )


def _noted(
    notes: Mapping[str, Any] | None, key: str, count: int, taken: Sequence[str] = ()
) -> tuple[str, ...]:
    """The names that a note gives, if they fit. Notes were never checked, so others are ignored."""
    names = (notes or {}).get(key)
    if not isinstance(names, list | tuple) or not all(isinstance(n, str) and n for n in names):
        return ()
    return tuple(names) if len(set(names).difference(taken)) == len(names) == count else ()
