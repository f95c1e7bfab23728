"""Scoring the whole history anew, for other objectives or constraints."""

import math
from difflib import get_close_matches

import attrs
import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.state import Operator
from vmo_asktell.core.traits import CheckTraits, without_finalist
from vmo_asktell.inputs.goals import NAME_NOTES, Goals, find_outputs
from vmo_asktell.inputs.outputs import Output, Outputs, as_number
from vmo_asktell.ledger.book import Change, Ledger, Stops
from vmo_asktell.ledger.revising import Revision
from vmo_asktell.ledger.rows import row_type
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.ledger.starting import with_goals

_ON_LIMIT = 1e-3  # of the range of a constraint's values: a result that is nearer lies on the limit


def change_goals(screen: Screen, ledger: Ledger, goals: Goals) -> Revision:
    """The search with other goals.

    A change of goals makes no new failure: a result without a finite number for each objective and
    a number for each limit is *incomplete*. A failure stays one, unless it was a failure only for
    want of a value that is no longer needed.
    """
    cursor, old = ledger.cursor, ledger.terms.goals
    task = with_goals(cursor.state.task, goals, cursor.state.strategy)
    same_objectives = (old.objectives, old.directions) == (goals.objectives, goals.directions)
    if task.n_residuals and not same_objectives:
        raise ValueError(
            "the objectives of a search with n_residuals cannot change: their sum of squares is "
            "the one objective"
        )
    ids = ledger.order.tolist()
    outputs, table = _needed_outputs(ledger, goals)
    scores = table[:, : len(goals.objectives)]
    scores[~np.isfinite(scores)] = math.nan
    is_whole = ~np.isnan(table).any(axis=1)
    failed = np.array([ledger.is_failure(id_) for id_ in ids], bool)
    outright = np.array(
        [id_ in ledger.reasons or id_ not in ledger.told_outputs for id_ in ids], bool
    )
    failed &= outright | ~is_whole
    _check_some_result_has(goals, table[~failed], ledger)
    scores[failed] = math.nan
    # A failure that now has outputs by name must not pass for one that only lacks a value.
    reasons = {id_: "" for id_ in ledger.order[failed & outright].tolist() if id_ in outputs}
    told = ledger.outcomes(ledger.order)._replace(
        reasons=reasons | ledger.reasons,
        values=scores[:, 0].copy(),
        objectives=scores if len(goals.objectives) > 1 else scores[:, :0],
        constraints=goals.constraint_values(table),
        outputs=outputs,
    )

    rows = np.zeros(
        ledger.n_rows,
        row_type(len(screen.coordinates.names), task.n_objectives, task.n_constraints),
    )
    for name in set(rows.dtype.names or ()) - {"value", "objectives", "constraints"}:
        rows[name] = ledger.rows[name]
    rows["value"] = math.nan
    rows["traits"] = without_finalist(rows["traits"], rows["operator"])
    # A target and `min_delta` are in the units of the old objectives, and patience starts anew.
    stops = cursor.stops if same_objectives else Stops(patience=cursor.stops.patience)
    terms = attrs.evolve(
        ledger.terms,
        goals=goals,
        notes={key: note for key, note in ledger.terms.notes.items() if key not in NAME_NOTES},
        incomplete=frozenset(ledger.order[~failed & ~is_whole].tolist()),
        released=_released(ledger, goals, told.constraints),
    )
    state = attrs.evolve(cursor.state, task=task)
    new = Ledger(cursor._replace(state=state, stops=stops._replace(n_forgiven=len(ids))), terms)
    new.apply(Change(rows, told, list(ledger.abandoned)))
    return Revision(screen, new, stale=True)


def _released(ledger: Ledger, goals: Goals, constraints: Matrix) -> frozenset[int]:
    """The ids at which a local search finished against a limit that these goals do not have.

    `constraints` has each result's values under these goals. A limit that comes back holds its
    results again.
    """
    rows, order, terms = ledger.rows, ledger.order, ledger.terms
    checks = CheckTraits.read(rows["traits"][rows["operator"] == Operator.CHECK.value])
    is_node = np.isin(terms.signs[0] * rows["value"][order], checks.start_fitness)

    def nodes_on_limits(own: Goals, values: Matrix, other: Goals) -> set[int]:
        """The nodes on those of the limits of `own` that `other` lacks."""
        shared = {limit._replace(label="") for limit in other.limits}
        values = values[:, [limit._replace(label="") not in shared for limit in own.limits]]
        sizes = np.abs(values).max(axis=0, where=np.isfinite(values), initial=0)
        return set(order[is_node & (np.abs(values) <= _ON_LIMIT * sizes).any(axis=1)].tolist())

    before = nodes_on_limits(terms.goals, rows["constraints"][order], goals)
    return (terms.released | before) - nodes_on_limits(goals, constraints, terms.goals)


def _needed_outputs(ledger: Ledger, goals: Goals) -> tuple[dict[int, Outputs], Matrix]:
    """Every result's outputs under the new goals, and a table of those that the goals need.

    Outputs that only the old goals' columns held are now kept by name. One whose name the goals
    spell otherwise takes that spelling, as a result that is told from now on will.
    """
    spellings = find_outputs(_names(ledger), goals.needed)
    respelt = {label: name for name, label in spellings.items() if label != name}
    in_columns = {*goals.objectives, *(limit.output for limit in goals.limits if limit.is_bare)}
    outputs, table = {}, np.empty((ledger.n_told, len(goals.needed)))
    for row, id_ in enumerate(ledger.order.tolist()):
        named: dict[str, Output] = ledger.named_outputs(id_)
        if respelt:
            named = {respelt.get(name, name): value for name, value in named.items()}
        table[row] = [as_number(named.get(name, math.nan)) for name in goals.needed]
        told = ledger.told_outputs.get(id_)
        if told is not None and told.names == tuple(named):
            outputs[id_] = told
        elif told is not None or not in_columns.issuperset(named):
            outputs[id_] = Outputs.of(named)
    return outputs, table


def _names(ledger: Ledger) -> list[str]:
    """The name of every output that a result may have."""
    return sorted(set(ledger.terms.goals.needed).union(*ledger.name_lists))


def _check_some_result_has(goals: Goals, table: Matrix, ledger: Ledger) -> None:
    """Refuse an output that no result has. That is a slip of the pen, or would leave no best."""
    for name, column in zip(goals.needed, table.T, strict=True):
        if len(column) and np.isnan(column).all():
            others = [each for each in _names(ledger) if each != name]
            close = get_close_matches(name, others, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"They have {brief(others)}."
            raise ValueError(
                f"no result has a number for the output {name!r}. {hint} To use a new output, "
                "first tell a result that has it"
            )
