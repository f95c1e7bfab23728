"""Results that carry labels, such as the columns of a DataFrame or the keys of a dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._warn import warn
from vmo_asktell.inputs.sequences import is_table, selected_columns
from vmo_asktell.space.dimensions import is_number
from vmo_asktell.space.labels import cells_of, labels_of, places_of, unwrapped


def by_label(given: Any, stem: str, count: int, names: list[str] | None) -> Any:
    """The objectives or the constraints of some points, in order if their labels tell it.

    Those are the study's `names` for them, or a DataFrame's: `stem` with a number from 0.
    """
    if count < 2:
        return given
    if type(given) in (list, tuple):
        return [
            row if labels_of(row) is None else by_label(row, stem, count, names) for row in given
        ]
    labels = labels_of(record := unwrapped(given)) or []
    for wanted in (names, [f"{stem}_{index}" for index in range(count)]):
        if wanted and (places := places_of(labels, wanted)):
            if is_table(record):
                return selected_columns(record, labels, places)
            cells = cells_of(record.values() if isinstance(record, Mapping) else record)
            return [cells[place] for place in places]
    if names and len(labels) == count and all(isinstance(label, str) for label in labels):
        warn(f"the labels {brief(labels)} are read by position, as {brief(names)}")
    return given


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
