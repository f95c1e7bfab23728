"""What a history says about the course of a search. Rows are in the order told."""

from typing import NamedTuple

import numpy as np

from vmo_asktell.analysis.history import History
from vmo_asktell.core.records import Indices, Mask, Vector
from vmo_asktell.ledger.choice import choose

N_ESTIMATES = 20  # each costs the fit of a model


class Contribution(NamedTuple):
    """What one operator's points have brought."""

    operator: int
    n_evals: int
    n_failed: int
    n_records: int  # how often it beat the best feasible value told before
    best: float  # NaN if none was feasible


class Curve(NamedTuple):
    """The value that the search would have returned after so many evaluations."""

    n_evals: Indices
    values: Vector  # NaN while there is no feasible point
    stderr: Vector  # NaN where the value is no estimate


def contributions(history: History) -> list[Contribution]:
    """The contribution of each operator that has a result."""
    operators, failed = history.column("operator"), np.isnan(history.values)
    fitness = _fitness(history)
    records = _records(fitness)
    found = []
    for operator in np.unique(operators).tolist():
        own = operators == operator
        best = fitness[own].min()
        found.append(
            Contribution(
                operator,
                int(own.sum()),
                int(failed[own].sum()),
                int(own[records].sum()),
                float(history.sign * best) if best < np.inf else np.nan,
            )
        )
    return found


def convergence(history: History, objective: int) -> Curve:
    """The best feasible value so far. In a noisy run, the best estimate so far."""
    records = _records(_fitness(history, objective))
    if len(records) == 0:
        return Curve(records, np.empty(0), np.empty(0))
    if not history.noisy:
        n_evals = np.append(records + 1, history.nfev)
        values = history.objectives[np.append(records, records[-1]), objective]
        return Curve(n_evals, values, np.full(len(values), np.nan))

    # The running minimum of noisy values measures luck, so replay the choice of the result.
    n_evals = np.unique(np.linspace(records[0] + 1, history.nfev, N_ESTIMATES).astype(np.intp))
    best_ids = history.order[records[records.searchsorted(n_evals) - 1]]
    choices = [
        choose(history.rows, history.order[:n], history.sign, best_id, True, history.coordinates)
        for n, best_id in zip(n_evals, best_ids.tolist(), strict=True)
    ]
    estimates = np.array([(c.value, c.stderr) if c else (np.nan, np.nan) for c in choices])
    return Curve(n_evals, estimates[:, 0], estimates[:, 1])


def on_front(history: History) -> Mask:
    """Whether each result is on the front."""
    return np.isin(history.order, [member.id for member in history.front])


def _fitness(history: History, objective: int = 0) -> Vector:
    fitness = history.signs[objective] * history.objectives[:, objective]
    return np.where(history.feasible, fitness, np.inf)


def _records(fitness: Vector) -> Indices:
    """The rows that are better than all before them."""
    before = np.minimum.accumulate(np.append(np.inf, fitness))[:-1]
    return np.flatnonzero(fitness < before)
