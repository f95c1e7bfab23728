"""The columns of outputs that no goal needs: their headings, and the names that those stand for."""

import re
from itertools import count
from typing import NamedTuple

from vmo_asktell.cli.formats.cells import guarded
from vmo_asktell.cli.formats.columns import OUTPUT_PREFIX, Columns, Layout
from vmo_asktell.cli.formats.text import trimmed
from vmo_asktell.inputs.goals import find_outputs
from vmo_asktell.inputs.outputs import MAX_NAME, MAX_OUTPUTS

# Data frames also have further copies of the goals, and Optuna's own records.
_FRAME_EXTRAS = re.compile(r"front|value|(values?|constraint)_[0-9]+|(system_attrs|constraints)_.*")
_UNNAMED = re.compile(r"(Unnamed: [0-9]+)?")  # pandas' heading for a column that had none


class OtherColumns(NamedTuple):
    """The columns of a header that hold neither the id, the point, nor what the goals need.

    Attributes:
        places: the place of each output, by its name.
        unkept: the places of those that have no heading, or whose name a study has no room for.
    """

    places: dict[str, int]
    unkept: list[int]


def other_columns(layout: Layout, columns: Columns) -> OtherColumns:
    """The other columns of a header. A name that is on record keeps the spelling it has there."""
    used = {*layout.places.values(), *layout.residuals}
    room = MAX_OUTPUTS - len(columns.outputs)
    places: dict[str, int] = {}
    unkept: list[int] = []
    for place, heading in enumerate(layout.written):
        if place in used:
            continue
        name = _in_frame(heading, layout, columns) if layout.unread else _under(heading, columns)
        if name is None:
            continue
        if name in places and len(places) < room:
            name = next(new for n in count(2) if (new := f"{name}.{n}") not in places)
        if len(places) >= room or len(name) > MAX_NAME or _UNNAMED.fullmatch(trimmed(heading)):
            unkept.append(place)
        else:
            places[name] = place
    known = {label: name for name, label in find_outputs(places, columns.others).items()}
    return OtherColumns({known.get(name, name): place for name, place in places.items()}, unkept)


def heading_of(name: str, columns: Columns) -> str:
    """The heading for an output that no goal needs. It cannot be taken for another column."""
    bare = name
    while bare.startswith(OUTPUT_PREFIX):
        bare = bare.removeprefix(OUTPUT_PREFIX)
    is_taken = columns.is_taken(name) or columns.is_taken(bare) or _UNNAMED.fullmatch(bare)
    return OUTPUT_PREFIX + name if is_taken else name


def _under(heading: str, columns: Columns) -> str:
    """The name of the output for which `export` writes this heading, or a user does."""
    name = trimmed(heading)
    if name.startswith("'") and guarded(name[1:]) == name:
        name = name[1:]
    bare = name.removeprefix(OUTPUT_PREFIX)
    return bare if bare.strip() and heading_of(bare, columns) == name else name


def _in_frame(heading: str, layout: Layout, columns: Columns) -> str | None:
    """The name of the output in a data frame's column, or None if that holds no other one."""
    if heading in layout.unread or _FRAME_EXTRAS.fullmatch(heading):
        return None
    name = trimmed(heading.removeprefix("user_attrs_")) or trimmed(heading)
    if (bare := name.removeprefix("output_")) and bare in layout.written:  # its name was taken
        name = bare
    return None if name in columns.outputs else name
