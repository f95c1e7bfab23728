"""Results that come by name: dicts, named tuples, and the rows and columns of tables."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._warn import warn
from vmo_asktell.inputs.goals import Goals, find_outputs, value_names
from vmo_asktell.inputs.numbers import untensored
from vmo_asktell.inputs.sequences import as_list, is_many, is_table, selected_columns
from vmo_asktell.space.dimensions import is_number
from vmo_asktell.space.labels import cells_of, labels_of, unwrapped

RESIDUALS = "residuals"  # The key under which a fit's dict has its misfits.

# The columns that `Result.to_dataframe` adds are no outputs, when its table is told again.
_FRAME_MARKS = {"status", "generation", "operator"}
_FRAME_COLUMN = re.compile(r"id|status|generation|operator|front|value|(value|constraint)_\d+")
_NEVER_NAMED = (float, int, list, type(None), BaseException)


class Names(NamedTuple):
    """Finds the results that are given by name, among those of `n` points."""

    goals: Goals
    n: int
    dimensions: Sequence[str] = ()

    def rows(self, given: Any, argument: str, wanted: Sequence[str]) -> list[Any] | None:
        """An item for each point, or None if all of `given` is to be read by position.

        An item that is by name is a new dict. A dict is always by name, and anything else with
        labels is if it has all that are `wanted`.
        """
        if isinstance(given, Mapping):
            rows: list[Any] | None = self._from_dict(given, argument)
        elif type(given) in (list, tuple):
            rows = self._from_items(given, argument, wanted)
        else:
            rows = self._from_labelled(unwrapped(given), argument, wanted)
        if rows is not None and len(rows) != self.n:
            raise ValueError(
                f"{argument} must hold {self.n} results, one for each point, got {len(rows)}"
            )
        return rows

    def respelt(self, record: dict[Any, Any], wanted: Sequence[str]) -> dict[Any, Any]:
        """The record in which these outputs have the goals' spelling, where it has them at all."""
        if all(name in record for name in wanted):
            return record
        found = self._spellings(list(record))
        names = {found[name]: name for name in wanted if name in found}
        return {names.get(label, label): value for label, value in record.items()}

    def _from_dict(self, given: Mapping[Any, Any], argument: str) -> list[Any]:
        """One point's outputs, or a column for each output. A single value holds for every row."""
        record = dict(given)
        if self.n == 1:
            return [record]
        columns = {name: untensored(cells) for name, cells in record.items()}
        if argument != "outputs" and not any(map(is_many, columns.values())):
            return [record]
        for name, cells in columns.items():
            columns[name] = as_list(cells, argument) if is_many(cells) else [cells] * self.n
            if len(columns[name]) != self.n:
                raise ValueError(
                    f"{argument}: {brief(name)} must hold {self.n} values, one for each point, "
                    f"got {len(columns[name])}"
                )
        return [{name: cells[row] for name, cells in columns.items()} for row in range(self.n)]

    def _from_items(
        self, items: Sequence[Any], argument: str, wanted: Sequence[str]
    ) -> list[Any] | None:
        rows = [
            item if isinstance(item, _NEVER_NAMED) else self._record(item, argument, wanted)
            for item in items
        ]
        return rows if dict in map(type, rows) else None

    def _from_labelled(self, given: Any, argument: str, wanted: Sequence[str]) -> list[Any] | None:
        if type(given) in (float, int) or given is None:
            return None
        if type(given) is np.ndarray and given.dtype.kind in "fiu":
            return None
        labels = labels_of(given)
        if labels is not None and is_table(given):
            if not self._are_names(labels, argument, wanted):
                return None
            kept = self._output_places(labels)
            names = [str(labels[place]) for place in kept]
            if len(set(names)) < len(names):
                raise ValueError(f"{argument} has two columns of one name: {brief(names)}")
            rows = selected_columns(given, labels, kept) if kept else [()] * len(given)
            return [dict(zip(names, row, strict=True)) for row in rows]
        if labels is not None and self.n == 1:
            record = self._record(given, argument, wanted)
            if type(record) is dict:
                return [record]
        if str(getattr(given, "dtype", "")) == "object" and is_many(given):  # it may hold dicts
            return self._from_items(list(given), argument, wanted)
        return None

    def _record(self, item: Any, argument: str, wanted: Sequence[str]) -> Any:
        """One point's result as a dict if it is by name, and else as it is."""
        if isinstance(item, Mapping):
            return dict(item)
        labels = labels_of(record := unwrapped(item))
        if labels is not None and is_table(record) and len(record) == 1:
            return (self._replace(n=1)._from_labelled(record, argument, wanted) or [item])[0]
        if labels is None or is_table(record) or not self._are_names(labels, argument, wanted):
            return item
        cells = cells_of(record)
        return {str(labels[i]): cells[i] for i in self._output_places(labels)}

    def _are_names(self, labels: list[Any], argument: str, wanted: Sequence[str]) -> bool:
        """Whether the labels have all the wanted names. If others stand in their place, say so."""
        if self._spellings(labels).keys() >= set(wanted):
            return bool(wanted) or argument == "outputs"
        might_mislead = len(wanted) > 1 or (argument == "constraints" and not self.goals.is_bare)
        are_texts = len(labels) == len(wanted) and all(isinstance(each, str) for each in labels)
        if might_mislead and are_texts and self.goals.unnamed.isdisjoint(wanted):
            warn(f"the labels {brief(labels)} are read by position, as {brief(list(wanted))}")
        return False

    def _output_places(self, labels: list[Any]) -> list[int]:
        """The columns of a table that are outputs, and not parameters or a DataFrame's own."""
        needed, is_frame = set(self._spellings(labels).values()), _FRAME_MARKS.issubset(labels)
        parameters = {*self.dimensions, *(f"param_{name}" for name in self.dimensions)}

        def is_output(label: Any) -> bool:
            is_own = is_frame and _FRAME_COLUMN.fullmatch(str(label))
            return label in needed or not (label in parameters or is_own)

        return [place for place, label in enumerate(labels) if is_output(label)]

    def _spellings(self, labels: list[Any]) -> dict[str, Any]:
        """The label of each needed output. A DataFrame's numbered columns are a last resort."""
        goals = self.goals
        found = find_outputs(labels, goals.needed)
        numbered: dict[str, str] = {}
        if len(goals.objectives) > 1:
            numbered |= dict(zip(value_names(len(goals.objectives)), goals.objectives, strict=True))
        if goals.is_bare:
            numbered |= {f"constraint_{i}": name for i, name in enumerate(goals.constrained)}
        free = [label for label in labels if label not in found.values()] if numbered else []
        for column, label in find_outputs(free, numbered).items():
            found.setdefault(numbered[column], label)
        return found


def warn_if_misaligned(x: Any, *results: Any) -> None:
    """pandas would pair rows by their labels, where a tell pairs them by position.

    `x` is the points, or their ids, which may be the labels of the results.
    """
    for each in results:
        if not hasattr(each, "iloc"):
            continue
        index = each.index
        if hasattr(x, "iloc"):
            labels = list(x.index)
        else:  # a table's own numbering says nothing of ids
            is_ids = isinstance(x, list | np.ndarray) and all(map(is_number, x))
            labels = list(x) if is_ids and type(index).__name__ != "RangeIndex" else []
        if list(index) != labels and set(index) == set(labels):
            warn(
                "the rows of the results have their labels in another order, and are paired by "
                "position. To pair them by label, order them first, as with y.loc[x.index]"
            )
