"""A search as the plain data that its pickle holds, and as 0.1.0 pickled it."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Vector
from vmo_asktell.core.settings import Paper
from vmo_asktell.inputs.outputs import Outputs
from vmo_asktell.ledger import revising
from vmo_asktell.ledger.book import Change, Ledger, Outcomes
from vmo_asktell.ledger.rows import Rows, row_type
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.storage import plain, schema
from vmo_asktell.storage.store import Store

_COLUMNS = (
    *("x", "value", "objectives", "constraints"),
    *("traits", "asked_at", "generation", "parent", "operator"),
)
_COUNTS = "n_started", "n_issued", "first_id", "n_absorbed"


def check_format(version: int) -> None:
    """Refuse a pickle from a later release."""
    if version > schema.current_format():
        raise ValueError(
            f"this pickle has format {version}, which is newer than this version's format "
            f"{schema.current_format()}: upgrade vmo-asktell"
        )


def describe_search(store: Store) -> dict[str, Any]:
    """A whole search. It shares nothing that a later call changes."""
    screen, ledger = store.screen, store.ledger
    return {
        "format": schema.current_format(),
        "setup": plain.describe_setup(screen, ledger.terms),
        "space_constraint": plain.function_of(screen),
        "state": plain.describe_cursor(ledger.cursor),
        **{name: getattr(ledger.cursor, name) for name in _COUNTS},
        **describe_results(ledger, list(ledger.residuals)),
        "abandoned": list(ledger.abandoned),
    }


def restore_search(description: Mapping[str, Any]) -> Store:
    """The inverse of `describe_search`."""
    if "format" not in description:
        description = _search_of_first_release(description)
    check_format(description["format"])
    setup = plain.restore_setup(setup_of(description))
    stored, stale = plain.restore_cursor(description["state"], setup.coordinates)
    cursor = stored._replace(**{name: description[name] for name in _COUNTS})
    ledger = Ledger(cursor, setup.terms)
    rows, order, reasons, residuals, outputs = restore_results(description)
    values, objectives, limits = (rows[name][order] for name in _COLUMNS[1:4])
    told = Outcomes(order.tolist(), values, objectives, limits, reasons, residuals, outputs)
    ledger.apply(Change(rows, told, description["abandoned"]))
    if stale:
        revising.rebuild(ledger, setup.coordinates)
    return Store(setup.screen(description["space_constraint"]), ledger)


class Recorded(Protocol):
    """The points and results that a ledger and a history both have."""

    @property
    def rows(self) -> Rows: ...
    @property
    def order(self) -> Indices: ...
    @property
    def reasons(self) -> dict[int, str]: ...
    @property
    def residuals(self) -> Mapping[int, Vector]: ...
    @property
    def told_outputs(self) -> dict[int, Outputs]: ...


def describe_results(history: Recorded, with_residuals: list[int]) -> dict[str, Any]:
    """Every point and result, with the residuals of the given ids only."""
    known = history.residuals
    return {
        "points": {name: history.rows[name].copy() for name in _COLUMNS},
        "order": history.order.copy(),
        "reasons": history.reasons.copy(),
        "residuals": {id_: known[id_] for id_ in with_residuals if id_ in known},
        "outputs": {id_: tuple(outputs) for id_, outputs in history.told_outputs.copy().items()},
    }


def restore_results(
    description: Mapping[str, Any],
) -> tuple[Rows, Indices, dict[int, str], dict[int, Vector], dict[int, Outputs]]:
    """The rows, order, reasons, residuals and outputs that `describe_results` has described."""
    columns = description["points"]
    widths = [columns[name].shape[1] for name in ("x", "objectives", "constraints")]
    rows = np.zeros(len(columns["x"]), row_type(*widths))
    for name in _COLUMNS:
        rows[name] = columns[name]
    order = np.asarray(description["order"], np.intp)
    outputs = {id_: Outputs(*parts) for id_, parts in description.get("outputs", {}).items()}
    return rows, order, description["reasons"], description["residuals"], outputs


def setup_of(description: Mapping[str, Any]) -> dict[str, Any]:
    """The setup of a described search or history. Before format 3 it lacks `n_constraints`."""
    n_constraints = description["points"]["constraints"].shape[1]
    return {"n_constraints": n_constraints, **description["setup"]}


# 0.1.0 pickled its internal objects. They arrive as bare instances of today's classes of the same
# names, with the attributes of that release, and are only read here.


def _search_of_first_release(old: Mapping[str, Any]) -> dict[str, Any]:
    screen, ledger = vars(old["_screen"]), vars(old["_ledger"])
    cursor, size = ledger["cursor"], screen.get("capacity", math.inf)
    setup = old_setup(screen["coordinates"], cursor.starts, ledger["sign"], ledger["notes"])
    # Its memory has come back as None, where it had one.
    learnt = cursor.n_absorbed > 0 and not isinstance(cursor.state.strategy, Paper)
    state = plain.describe_state(attrs.evolve(cursor.state, memory=None))
    return {
        "format": 1,
        "setup": setup
        | {
            "needs_space_constraint": screen["space_constraint"] is not None,
            "n_valid_points": size if size < math.inf else None,
        },
        "space_constraint": screen["space_constraint"],
        "state": state | {"has_memory": learnt},
        **{name: getattr(cursor, name) for name in _COUNTS},
        **old_results(ledger["_rows"], ledger["_order"], ledger["reasons"]),
        "abandoned": list(ledger["abandoned"]),
    }


def old_setup(coordinates: Any, x0: Any, sign: float, notes: Any) -> dict[str, Any]:
    """Today's description of a space and its goal, from the objects that 0.1.0 pickled."""
    space = Coordinates(vars(coordinates)["space"], x0, shaped=False)
    return space.describe() | {"direction": "minimize" if sign > 0 else "maximize", "notes": notes}


def old_results(rows: Any, order: Any, reasons: Any) -> dict[str, Any]:
    """Today's description of points and results, from the arrays that 0.1.0 pickled."""
    points = {name: rows[name] for name in rows.dtype.names}
    points["objectives"] = np.empty((len(rows), 0))
    return {"points": points, "order": order, "reasons": reasons, "residuals": {}}
