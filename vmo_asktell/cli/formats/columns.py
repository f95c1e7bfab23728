"""The columns of a study's tables: their headings, and the cells of a point."""

from collections.abc import Iterable, Sequence
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.formats.cells import Labels, guarded, plain
from vmo_asktell.cli.formats.text import folded, trimmed
from vmo_asktell.space import Categorical, Space

ID, VALUE, FAILURE = OWN = ("id", "value", "failure")


class Columns:
    """Headings that are all different, whatever the dimensions are called.

    Attributes:
        dimensions: each dimension's heading: its name, behind "x." where that is taken.
        constraints: each constraint's name.
        labels: by heading, the cells of each categorical dimension.
    """

    def __init__(self, space: Space, constraints: Sequence[str]) -> None:
        self.space = space
        self.constraints = list(constraints)
        taken = {folded(name) for name in (*OWN, *constraints)}
        names = space.dimension_names
        self.dimensions: list[str] = []
        for name in names:
            heading = name
            while folded(heading) in taken or (heading != name and heading in names):
                heading = f"x.{heading}"
            self.dimensions.append(heading)
        self.labels = {
            heading: Labels(dimension.categories)
            for heading, dimension in zip(self.dimensions, space, strict=True)
            if isinstance(dimension, Categorical)
        }
        self._exact: dict[str, str] = {}
        self._alike: dict[str, list[str]] = {}
        for heading in (*OWN, *self.dimensions, *constraints):
            self._exact[heading] = self._exact[guarded(heading)] = heading
            self._alike.setdefault(folded(heading), []).append(heading)

    def meanings(self, written: str) -> list[str]:
        """The headings that a user's heading may stand for."""
        bare = trimmed(written)
        for form in (written, bare):
            if form in self._exact:
                return [self._exact[form]]
        # NumPy writes its header as a comment.
        return self._alike.get(folded(bare)) or self._alike.get(folded(bare.lstrip("#'")), [])

    def identify(self, written: Iterable[str]) -> dict[str, int]:
        """The position of each heading among those that a user wrote. Others are left out."""
        positions: dict[str, int] = {}
        for position, text in enumerate(written):
            meanings = self.meanings(text)
            if len(meanings) > 1:
                raise ValueError(f"{brief(text)} may be any of {brief(meanings)}; write it exactly")
            for heading in meanings:
                if positions.setdefault(heading, position) != position:
                    raise ValueError(f"{heading!r} is given twice")
        return positions

    def cells(self, coordinates: Sequence[float], values: Sequence[Any]) -> list[str]:
        """The CSV cells of a point."""
        return [
            self.labels[heading].cells[int(coordinate)] if heading in self.labels else plain(value)
            for heading, coordinate, value in zip(self.dimensions, coordinates, values, strict=True)
        ]


def check_constraint_names(names: Sequence[str], space: Space) -> None:
    """Refuse names that could not be told from another column."""
    taken = {folded(name): f"the dimension {name!r}" for name in space.dimension_names}
    taken |= {name: f"the column {name!r}" for name in OWN}
    for name in names:
        if not folded(name):
            raise ValueError("a constraint's name must not be blank")
        if folded(name) in taken:
            raise ValueError(f"the constraint {name!r} clashes with {taken[folded(name)]}")
        taken[folded(name)] = f"the constraint {name!r}"
