"""The columns of a study's tables: their headings, and which of a user's columns is which."""

import math
import re
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from typing import Any, NamedTuple

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.cells import guarded, plain
from vmo_asktell.cli.formats.labels import Labels, Spelling
from vmo_asktell.cli.formats.text import folded, trimmed
from vmo_asktell.inputs.goals import find_outputs
from vmo_asktell.inputs.outputs import MAX_NAME
from vmo_asktell.space import Categorical, Space

ID, VALUE, FAILURE = OWN = ("id", "value", "failure")
RESIDUAL, RESIDUALS = "residual", "residuals"  # with a number for each, or one cell for all
OUTPUT_PREFIX = "output."  # stands before the name of an output whose own heading is taken

#: NumPy, MATLAB, Fortran and C write a header as a comment.
COMMENT_MARK = re.compile(r"[#%!]+|//")

_RESIDUAL = re.compile(r"residuals?[ _.]?([0-9]{1,9})", re.IGNORECASE)
_MOST_PADDING = 10  # times the length of a heading, in another spelling of it
_LETTER = re.compile(r"[^\W\d_]")
_STATUS = ("status", "state")
# The columns that `Result.to_dataframe` and Optuna's `trials_dataframe` add of their own.
_FRAME_COLUMNS = {"status", "generation", "operator"}
_OPTUNA_COLUMNS = {"number", "state", "duration", "datetime_start", "datetime_complete"}


class Layout(NamedTuple):
    """What a header says about the cells under it."""

    written: Sequence[str]
    places: dict[str, int]  # by heading
    residuals: list[int]  # if they have a column each
    status: int | None  # the column in which another program says whether the evaluation failed
    spelling: Spelling
    lacking: str  # what it would need to be a header
    fault: str  # why it cannot be used, even so
    unread: Set[str] = frozenset()  # the headings of a data frame's own columns

    @property
    def first_heading(self) -> str | None:
        """The heading of the first column, if that is one of the study's."""
        if 0 in self.residuals:
            return RESIDUALS
        return next((heading for heading, place in self.places.items() if place == 0), None)

    def cells(self, record: Sequence[Any]) -> dict[str, Any]:
        """The cells of a row by heading."""
        cells = {heading: record[place] for heading, place in self.places.items()}
        if self.residuals:
            cells[RESIDUALS] = [record[place] for place in self.residuals]
        return cells


class Columns:
    """Headings that are all different, whatever the dimensions are called.

    Attributes:
        dimensions: each dimension's heading: its name, behind "x." where that is taken.
        objectives: each objective's heading. There is none in a table of mere points.
        constraints: the heading of each further output that has a limit.
        others: the names of the outputs on record that no goal needs.
        has_rules: whether some limit is not "at most zero". A data frame's numbered constraint
            values are then not the outputs themselves.
        n_residuals: how many residuals a result has in place of its value, or 0.
        optional: the headings of the dimensions that have a condition, whose cells may be blank.
        labels: by heading, the cells of each categorical dimension, and of its `former` categories.
    """

    def __init__(
        self,
        space: Space,
        constraints: Sequence[str],
        objectives: Sequence[str] = (VALUE,),
        n_residuals: int = 0,
        former: Mapping[str, Sequence[Any]] | None = None,
        others: Sequence[str] = (),
        has_rules: bool = False,
    ) -> None:
        self.has_rules = has_rules
        self.space, self.n_residuals, self.others = space, n_residuals, list(others)
        own = [ID, FAILURE, *[RESIDUALS] * bool(n_residuals)]
        self.objectives, self.constraints = (
            [OUTPUT_PREFIX + name if name in own else name for name in some]
            for some in (objectives, constraints)
        )
        headings = [*own, *self.objectives, *self.constraints]
        taken, names = {folded(name) for name in (VALUE, *headings)}, set(space.dimension_names)
        self.dimensions: list[str] = []
        for name in space.dimension_names:
            heading = f"x.{name}" if n_residuals and _RESIDUAL.fullmatch(name) else name
            while folded(heading) in taken or (heading != name and heading in names):
                heading = f"x.{heading}"
            self.dimensions.append(heading)
        self.labels = {
            heading: Labels([*dimension.categories, *(former or {}).get(name, ())])
            for heading, name, dimension in zip(
                self.dimensions, space.dimension_names, space, strict=True
            )
            if isinstance(dimension, Categorical)
        }
        self.optional = {h for h, d in zip(self.dimensions, space, strict=True) if d.when}
        headings += self.dimensions
        self._exact = {heading: heading for heading in headings}
        self._exact |= {guarded(heading): heading for heading in headings}
        self._longest = _MOST_PADDING * max(map(len, headings))
        self._alike: dict[str, list[str]] = {}
        for heading in headings:
            self._alike.setdefault(folded(heading), []).append(heading)

    @property
    def outputs(self) -> list[str]:
        """The headings that a result needs, in the order in which a program prints them."""
        return [*([RESIDUALS] if self.n_residuals else self.objectives), *self.constraints]

    def meanings(self, written: str) -> list[str]:
        """The headings that a user's heading may stand for."""
        if self.n_residuals and written not in self._exact and _RESIDUAL.fullmatch(written):
            return []
        bare = trimmed(written)
        for form in (written, bare):
            if form in self._exact:
                return [self._exact[form]]
        if len(bare) > self._longest:  # such as a whole row, split at the wrong delimiter
            return []
        return self._alike.get(folded(bare)) or self._alike.get(folded(bare.lstrip("#'")), [])

    def is_taken(self, heading: str) -> bool:
        """Whether a column with this heading would be read as one of the study's own."""
        bare = trimmed(heading)
        is_residual = bool(self.n_residuals and _RESIDUAL.fullmatch(bare))
        return is_residual or bare.lower() in _STATUS or bool(self.meanings(heading))

    def layout(self, written: Sequence[str]) -> Layout:
        """The meaning of a row of headings. Other programs' names for a column are known too."""
        first = {text: place for place, text in reversed(list(enumerate(written)))}
        foreign, unread = self._foreign_places(written, first)
        aliased = {self._aliases[t]: place for t, place in first.items() if t in self._aliases}
        places = {}
        if foreign:  # a frame may come from other goals, so an output's own name goes first
            named = {h: first[h] for h in self.outputs if h in first and h not in unread}
            named = {
                h: p
                for h, p in named.items()
                if h not in self._aliases and p not in foreign.values()
            }
            places = aliased | named | foreign
        settled, used, faults = set(places), set(places.values()), []
        for place, text in enumerate(written):
            if place in used or text in unread:
                continue
            meanings = [heading for heading in self.meanings(text) if heading not in settled]
            if len(meanings) > 1:
                faults.append(f"{brief(text)} may be any of {brief(meanings)}; write it exactly")
            for heading in meanings:
                used.add(place)
                if places.setdefault(heading, place) != place:
                    faults.append(f"{heading!r} is given twice")
        if written and (mark := COMMENT_MARK.match(written[0])):
            aliased |= dict.fromkeys(self.meanings(written[0][mark.end() :])[:1], 0)
        places = {heading: p for heading, p in aliased.items() if p not in used} | places
        used.update(places.values())
        free = {place: trimmed(text) for place, text in enumerate(written) if place not in used}
        residuals = self._residual_places(free, faults)
        for heading, place in self._places_by_unit(free, places, residuals).items():
            places[heading] = place
            del free[place]
        status = next((place for place, text in free.items() if text.lower() in _STATUS), None)
        spelling = Spelling.BARE if foreign else Spelling.GUARDED
        lacking = self._lacking(places, bool(residuals))
        return Layout(
            written, places, residuals, status, spelling, lacking, "".join(faults[:1]), unread
        )

    def cells(self, coordinates: Sequence[float], values: Sequence[Any]) -> list[str]:
        """The CSV cells of a point. One whose coordinate is NaN is blank."""
        cells = []
        for heading, coordinate, value in zip(self.dimensions, coordinates, values, strict=True):
            if math.isnan(coordinate):
                cells.append("")
            elif heading in self.labels:
                cells.append(self.labels[heading].cells[int(coordinate)])
            else:
                cells.append(plain(value))
        return cells

    def blank(self, heading: str) -> list[int]:
        """The categories that a blank cell stands for in a dimension's column: None, or nothing."""
        return self.labels[heading].absent if heading in self.labels else []

    @cached_property
    def _aliases(self) -> dict[str, str]:
        """Our headings, by those that data frames have for them."""
        aliases: dict[str, str] = {}
        for name, heading in zip(self.space.dimension_names, self.dimensions, strict=True):
            aliases |= {f"param_{name}": heading, f"params_{name}": heading}
        for name in self.constraints:
            prefixes = ["user_attrs_", "output_"]
            prefixes += [] if self.has_rules else ["constraints_", "system_attrs_constraints:"]
            aliases |= {f"{prefix}{name}": name for prefix in prefixes}
        for name in self.objectives:
            aliases |= {f"value_{name}": name, f"values_{name}": name}
        if not self.has_rules:
            aliases |= {f"constraint_{index}": name for index, name in enumerate(self.constraints)}
        if len(self.objectives) == 1:  # "value" may be an output that used to be the objective
            return aliases if VALUE in self.others else aliases | {VALUE: self.objectives[0]}
        for index, name in enumerate(self.objectives):
            aliases |= {f"value_{index}": name, f"values_{index}": name}
        return aliases

    def _foreign_places(
        self, written: Sequence[str], first: dict[str, int]
    ) -> tuple[dict[str, int], set[str]]:
        """The places that a data frame of ours or of Optuna's fixes, and its own columns.

        Each has its own way out when a dimension is called "status" or "value".
        """
        names = dict(zip(self.dimensions, self.space.dimension_names, strict=True))
        start = first.get(ID, len(written)) + 1
        titles, rest = written[start : start + len(names)], written[start + len(names) :]
        if _FRAME_COLUMNS.issubset(rest) and all(map(_is_frame_title, titles, names.values())):
            return {heading: place for place, heading in enumerate(names, start)}, _FRAME_COLUMNS
        if "state" in first and all(f"params_{name}" in first for name in names.values()):
            places = {heading: first[f"params_{name}"] for heading, name in names.items()}
            metrics = [place for text, place in first.items() if text.startswith("value_")]
            if len(metrics) == len(self.objectives) == 1:  # Optuna's one value may have a name
                places[self.objectives[0]] = metrics[0]
            return places, _OPTUNA_COLUMNS
        return {}, set()

    def _places_by_unit(
        self, free: dict[int, str], places: dict[str, int], residuals: list[int]
    ) -> dict[str, int]:
        """Columns such as "Yield (%)", for the outputs and dimensions that have none otherwise."""
        absent = [
            h for h in (*self.objectives, *self.constraints, *self.dimensions) if h not in places
        ]
        if not absent:
            return {}
        taken = set(residuals)
        short = {p: text for p, text in free.items() if len(text) <= MAX_NAME and p not in taken}
        where = {text: place for place, text in short.items()}
        found = find_outputs(filter(_LETTER.search, short.values()), absent)
        return {heading: where[text] for heading, text in found.items()}

    def _residual_places(self, free: dict[int, str], faults: list[str]) -> list[int]:
        """The columns residual0, residual1 and so on, which may count from 1 as well."""
        if not self.n_residuals:
            return []
        found = ((_RESIDUAL.fullmatch(text), place) for place, text in free.items())
        numbered = sorted((int(match[1]), place) for match, place in found if match)
        numbers, m = [number for number, _ in numbered], self.n_residuals
        if numbers and numbers not in (list(range(m)), list(range(1, m + 1))):
            faults.append(
                f"expected the columns residual0 to residual{m - 1}, got {brief(numbers)}"
            )
        return [place for _, place in numbered]

    def _lacking(self, places: dict[str, int], has_residuals: bool) -> str:
        absent = [name for name in self.objectives if name not in places]
        if absent and not (has_residuals or RESIDUALS in places):
            return f"a column {RESIDUALS if self.n_residuals else absent[0]!r}"
        if self.objectives and ID in places:
            return ""
        missing = [
            name for name in self.dimensions if not (name in places or name in self.optional)
        ]
        instead = f"a column {ID!r}, or else " if self.objectives else ""
        return f"{instead}{brief(missing)}" if missing else ""


def check_names(
    space: Space, constraints: Sequence[str], objectives: Sequence[str], has_residuals: bool
) -> None:
    """Refuse names that could not be told from another column."""
    taken = {folded(name): f"the dimension {name!r}" for name in space.dimension_names}
    taken |= {name: f"the column {name!r}" for name in (*OWN, *[RESIDUALS] * has_residuals)}
    objectives = () if list(objectives) == [VALUE] else objectives
    for kind, names in (("objective", objectives), ("constraint", constraints)):
        for name in names:
            if not folded(name):
                raise ValueError(f"the name of each {kind} must not be blank")
            if folded(name) in taken:
                raise ValueError(f"the {kind} {name!r} clashes with {taken[folded(name)]}")
            taken[folded(name)] = f"the {kind} {name!r}"


def _is_frame_title(title: str, name: str) -> bool:
    return title.endswith(name) and not title.removesuffix(name).replace("param_", "")
