"""Whether a search has reached its target, or run out of patience."""

from typing import Any

import numpy as np

from vmo_asktell.core.records import Indices
from vmo_asktell.inputs.arguments import read_min_delta, read_patience, read_target
from vmo_asktell.ledger.book import Ledger, StopProgress, Stops
from vmo_asktell.ledger.choice import choose
from vmo_asktell.ledger.estimates import by_model
from vmo_asktell.ledger.rows import feasible, objectives, within
from vmo_asktell.space.coordinates import Coordinates

#: How often the estimate of a noisy search is looked at while the number of its results doubles.
LOOKS_PER_DOUBLING = 32


def changed(stops: Stops, n_objectives: int, target: Any, patience: Any, min_delta: Any) -> Stops:
    """The stops with a user's settings. `...` leaves one as it is."""
    if target is not ... and (new := read_target(target, n_objectives)) != stops.target:
        stops = stops._replace(target=new, target_waived=False)
    if patience is not ...:
        stops = stops._replace(patience=read_patience(patience))
    if min_delta is not ...:
        stops = stops._replace(min_delta=read_min_delta(min_delta, n_objectives))
        if stops.min_delta is not None and stops.patience is None:
            raise ValueError("min_delta says which gains renew the patience, so give patience too")
    return stops if stops.patience is not None else stops._replace(min_delta=None)


def as_given(numbers: tuple[float, ...] | None) -> Any:
    """A target or a `min_delta` as users give it: a bare number if there is one objective."""
    return numbers[0] if numbers and len(numbers) == 1 else numbers


def reason(ledger: Ledger, space: Coordinates) -> str | None:
    """Why the search stops early, if it does."""
    stops = ledger.cursor.stops
    if _is_on_target(ledger, space):
        return (
            f"The target of {as_given(stops.target)} is reached, with {ledger.n_told} evaluations."
        )
    if _is_out_of_patience(ledger, space):
        gain = f"a gain of {as_given(stops.min_delta)}" if stops.min_delta else "a better one"
        return (
            f"The patience of {stops.patience} results without {gain} has run out, "
            f"after {ledger.n_told} evaluations."
        )
    return None


def lifted(ledger: Ledger, space: Coordinates) -> Stops:
    """The stops for going on: a target that is reached is waived, and patience starts anew."""
    stops = ledger.cursor.stops
    return stops._replace(
        target_waived=stops.target_waived or _is_on_target(ledger, space),
        n_forgiven=ledger.n_told if _is_out_of_patience(ledger, space) else stops.n_forgiven,
    )


def _is_on_target(ledger: Ledger, space: Coordinates) -> bool:
    stops = ledger.cursor.stops
    return (
        stops.target is not None and not stops.target_waived and _progress(ledger, space).target_met
    )


def _is_out_of_patience(ledger: Ledger, space: Coordinates) -> bool:
    stops = ledger.cursor.stops
    if stops.patience is None:
        return False
    progress = _progress(ledger, space)
    return progress.n_seen - max(progress.n_at_gain, stops.n_forgiven) >= stops.patience


def _progress(ledger: Ledger, space: Coordinates) -> StopProgress:
    stops = ledger.cursor.stops
    progress = ledger.stop_progress if ledger.stop_progress.stops == stops else StopProgress(stops)
    if ledger.cursor.state.task.noisy:
        ledger.stop_progress = progress = _by_estimate(ledger, space, progress)
    elif progress.n_seen < ledger.n_told:
        new = ledger.order[progress.n_seen :]
        if stops.target is not None:
            progress = progress._replace(target_met=_meets_target(ledger, progress, new))
        if stops.patience is not None:
            progress = _with_gains(ledger, progress, new, stops.patience)
        ledger.stop_progress = progress = progress._replace(n_seen=ledger.n_told)
    return progress


def _meets_target(ledger: Ledger, progress: StopProgress, new: Indices) -> bool:
    rows, signs, excluded = ledger.rows, ledger.terms.signs, ledger.terms.excluded
    target = signs * np.array(progress.stops.target)
    good = signs * objectives(rows, new[feasible(rows, new, excluded)]) <= target
    return progress.target_met or bool(good.all(axis=1).any())


def _by_estimate(ledger: Ledger, space: Coordinates, progress: StopProgress) -> StopProgress:
    """The progress of a noisy search, where single values would measure luck.

    Each look at it fits a model, so a long search is looked at only after every few results. A
    target that seems to be met is confirmed on all results.
    """
    stops, n_told = progress.stops, ledger.n_told
    n = n_told - n_told % max(1, 2 ** n_told.bit_length() // LOOKS_PER_DOUBLING // 2)
    if progress.n_seen < n:
        progress = _look(ledger, space, stops, n)
    if progress.target_met and progress.n_seen < n_told:
        return _look(ledger, space, stops, n_told)
    return progress


def _look(ledger: Ledger, space: Coordinates, stops: Stops, n: int) -> StopProgress:
    """What a model of the first `n` results means for the stops.

    The target is met once the estimate is within it by a standard error. The last gain is the
    first result that the model cannot tell from the best one.
    """
    order = ledger.order[:n]
    found = by_model(space, ledger.rows, within(order, ledger.terms.excluded), ledger.sign)
    if found is None:  # While the values are too few for a model, each one counts as a gain.
        has_value = np.flatnonzero(~np.isnan(ledger.rows["value"][order]))
        return StopProgress(stops, n, n_at_gain=int(has_value.max(initial=-1)) + 1)
    best, is_met = found.choice, False
    if stops.target is not None and not (best.constraints > 0).any():
        is_met = bool(ledger.sign * best.value + best.stderr <= ledger.sign * stops.target[0])
    least_gain = max(best.stderr, *(stops.min_delta or [0.0]))
    as_good = found.ids[found.shortfalls <= least_gain]
    return StopProgress(stops, n, is_met, n_at_gain=int(np.isin(order, as_good).argmax()) + 1)


def _with_gains(
    ledger: Ledger, progress: StopProgress, new: Indices, patience: int
) -> StopProgress:
    """The progress after new results.

    A gain is a better feasible value or, until there is one, a new least violating result.
    """
    rows, excluded = ledger.rows, ledger.terms.excluded
    if ledger.best_id is None:
        return progress._replace(n_at_gain=_n_at_least_violating(ledger))
    if progress.stops.min_delta is not None:
        return _with_large_gains(ledger, progress, new)
    several = len(ledger.terms.signs) > 1
    fitness = np.zeros(len(new)) if several else ledger.sign * rows["value"][new]
    best, n_at_gain = progress.best, progress.n_at_gain
    for row in np.flatnonzero(feasible(rows, new, excluded)).tolist():
        if fitness[row] < best:
            best, n_at_gain = fitness[row], progress.n_seen + row + 1
    if several and ledger.n_told - n_at_gain >= patience:
        n_at_gain = max(n_at_gain, _n_at_last_entry(ledger))
    return progress._replace(best=best, n_at_gain=n_at_gain)


def _with_large_gains(ledger: Ledger, progress: StopProgress, new: Indices) -> StopProgress:
    """A result is a gain if it beats each earlier gain by `min_delta` in some objective.

    So small improvements add up, and count once they have come to that much together.
    """
    fitness = ledger.terms.signs * objectives(ledger.rows, new)
    gains, n_at_gain = np.reshape(progress.gains, (-1, fitness.shape[1])), progress.n_at_gain
    least = np.array(progress.stops.min_delta)
    for row in np.flatnonzero(feasible(ledger.rows, new, ledger.terms.excluded)).tolist():
        with np.errstate(over="ignore"):
            is_better = (gains - fitness[row] >= least) & (gains > fitness[row])
        if is_better.any(axis=1).all():
            gains = np.vstack([gains[(gains < fitness[row]).any(axis=1)], fitness[row]])
            n_at_gain = progress.n_seen + row + 1
    return progress._replace(gains=tuple(gains), n_at_gain=n_at_gain)


def _n_at_least_violating(ledger: Ledger) -> int:
    """How many results there were when the one came that the search returns, or 0 without any."""
    order = within(ledger.order, ledger.terms.excluded)
    choice = choose(ledger.rows, order, ledger.sign, None, noisy=False)
    return 0 if choice is None else int(np.flatnonzero(ledger.order == choice.id)[0]) + 1


def _n_at_last_entry(ledger: Ledger) -> int:
    """How many results there were when the front last improved, or 0 if it is empty.

    The result that improved it last is still on it, and has no earlier equal there.
    """
    places, fitness = ledger.front.of(ledger.rows, ledger.order)
    for member in reversed(range(len(places))):
        if not (fitness[:member] == fitness[member]).all(axis=1).any():
            return int(places[member]) + 1
    return 0
