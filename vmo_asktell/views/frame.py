"""The history as a pandas DataFrame."""

from typing import Any

import numpy as np

from vmo_asktell._extras import require
from vmo_asktell.core.state import Operator
from vmo_asktell.ledger.history import History
from vmo_asktell.space.dimensions import Categorical, Dimension, Integer
from vmo_asktell.views.labels import operator_name


def history_frame(history: History) -> Any:
    """A row for each result, in the order told."""
    pandas = require("pandas", "pandas")
    values = history.values
    operator_names = {int(operator): operator_name(operator) for operator in Operator}
    outcome = {
        "value": values,
        **{f"constraint_{i}": column for i, column in enumerate(history.constraints.T)},
        "status": np.select([np.isnan(values), history.feasible], ["failed", "ok"], "infeasible"),
        "generation": history.column("generation"),
        "operator": np.array([operator_names[n] for n in history.column("operator")], dtype=str),
    }
    names = history.space.dimension_names
    reserved = {"id", *outcome}
    columns = {"id": history.order}
    for name, dimension, x in zip(names, history.space, history.column("x").T, strict=True):
        title = name
        while title in reserved or (title != name and title in names):
            title = f"param_{title}"
        columns[title] = _parameter(pandas, dimension, x)
    return pandas.DataFrame(columns | outcome, copy=True)


def _parameter(pandas: Any, dimension: Dimension, x: Any) -> Any:
    if not isinstance(dimension, Categorical):
        return x.astype(np.int64) if isinstance(dimension, Integer) else x
    categories = np.fromiter(dimension.categories, dtype=object)
    column = pandas.Series(categories[x.astype(np.intp)], dtype=object)
    # Among mixed types, pandas would turn None into NaN and 1 into 1.0.
    return column.infer_objects() if len(set(map(type, categories))) == 1 else column
