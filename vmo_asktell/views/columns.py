"""A history as named columns, in the order told."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._extras import require
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.progress import on_front
from vmo_asktell.core.state import Operator
from vmo_asktell.inputs.goals import value_names
from vmo_asktell.space import Categorical
from vmo_asktell.views.labels import operator_name


def history_frame(history: History) -> Any:
    """A pandas DataFrame with a row for each result."""
    pandas = require("pandas", "pandas")
    scores = {
        **dict(zip(value_names(len(history.signs)), history.objectives.T, strict=True)),
        **{f"constraint_{i}": column for i, column in enumerate(history.constraints.T)},
    }
    origin = {
        "status": statuses(history),
        **({"front": on_front(history)} if len(history.signs) > 1 else {}),
        "generation": history.column("generation"),
        "operator": operators(history),
    }
    names = history.space.dimension_names
    reserved = {"id", *scores, *origin}
    columns = {"id": history.order}
    points, present = history.points(history.order).T, history.present(history.order).T
    for name, dimension, values, has in zip(names, history.space, points, present, strict=True):
        if not (has.all() or isinstance(dimension, Categorical)):
            values = np.where(has, values, np.nan).astype(float)
        title = name
        while title in reserved or (title != name and title in names):
            title = f"param_{title}"
        columns[title] = _series(pandas, values)
    outputs = {}
    for name in history.output_names:
        if name == "value" and history.goals.objectives == ("value",):
            continue
        title = name
        while title in reserved | columns.keys() or (
            title != name and title in history.output_names
        ):
            title = f"output_{title}"
        outputs[title] = _series(pandas, _output_column(history, name))
    return pandas.DataFrame(columns | scores | outputs | origin, copy=True)


def statuses(history: History) -> NDArray[np.str_]:
    """Each result's status: "ok", "failed", "infeasible", "outside" the space, or "incomplete"."""
    cases = [history.failed, history.incomplete, ~history.inside, history.feasible]
    return np.select(cases, ["failed", "incomplete", "outside", "ok"], "infeasible")


def operators(history: History) -> NDArray[np.str_]:
    """The name of each result's operator."""
    names = {int(operator): operator_name(operator) for operator in Operator}
    return np.array([names[number] for number in history.column("operator").tolist()], dtype=str)


def _output_column(history: History, name: str) -> NDArray[Any]:
    """An output's cells. Whole numbers among floats or blanks become floats, if that is exact."""
    cells = history.output_table.cells(name)
    if cells.dtype != object or not {int} < set(map(type, cells)) <= {int, float, type(None)}:
        return cells
    numbers = history.output_values(name)
    is_exact = all(
        cell is None or cell == x for cell, x in zip(cells, numbers.tolist(), strict=True)
    )
    return numbers if is_exact else cells


def _series(pandas: Any, values: NDArray[Any]) -> Any:
    if values.dtype != object:
        return values
    column = pandas.Series(values, dtype=object)
    # Among mixed types, pandas would turn None into NaN and 1 into 1.0.
    return column.infer_objects() if len(set(map(type, values))) == 1 else column
