"""What the readers of each format hand on."""

from typing import Any, NamedTuple

from vmo_asktell.cli.formats.columns import Layout


class Quoted(str):
    """A cell that was written in quotes."""

    __slots__ = ()


class Record(NamedTuple):
    """The cells that start on one line, before it is known what they are."""

    line: int
    cells: list[str]
    text: str = ""  # as written, where spaces separate the cells and so their places may matter


class Row(NamedTuple):
    """A row of results, with a cell for each heading of its layout."""

    line: int
    record: list[Any]
    layout: Layout

    @property
    def cells(self) -> dict[str, Any]:
        """The cells of the study's columns, by heading."""
        return self.layout.cells(self.record)
