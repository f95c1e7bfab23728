"""Second thoughts. What changes the record gives a new ledger, so a `Result` stays as it was."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell._checks import MAX_CALLS, whole_number
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.settings import Paper
from vmo_asktell.core.space_change import initial_design
from vmo_asktell.core.state import Batch, Operator
from vmo_asktell.core.transition import absorb, can_revise, expand, inform, revise, start
from vmo_asktell.inputs.arguments import read_batch_size, read_function
from vmo_asktell.ledger import asking, fixing, stopping
from vmo_asktell.ledger.book import Change, Correction, Cursor, Ledger
from vmo_asktell.ledger.screening import Screen, capacity, missing_constraint
from vmo_asktell.space import Categorical, Ordinal, Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.subspace import Subspace

_N_GUIDES = 9  # of the first points, which show the size of the old space
_FEW_RESULTS = 12  # Beside one for each dimension: a space with no more than these was short-lived.


class Revision(NamedTuple):
    """A search to go on with, in place of the present one."""

    screen: Screen
    ledger: Ledger
    stale: bool  # whether the core's state needs a `rebuild` first
    first_points: Matrix = np.empty((0, 0))
    replaced: Sequence[int] = ()  # the ids whose residuals in a study file no longer hold

    def finish(self) -> None:
        """Make the ledger ready for use, once it has all the residuals that it can get."""
        if self.stale:
            rebuild(self.ledger, self.screen.coordinates, self.first_points)


def extend(screen: Screen, ledger: Ledger, n_calls: Any) -> Change:
    """The change that adds to the budget, and lifts whatever has stopped the search early."""
    state = ledger.cursor.state
    more = whole_number("n_calls", n_calls, 1, MAX_CALLS - state.n_calls)
    state = attrs.evolve(state, n_calls=state.n_calls + more)
    return Change(
        cursor=ledger.cursor._replace(
            state=state, stops=stopping.lifted(ledger, screen.coordinates)
        )
    )


def configure(
    screen: Screen, ledger: Ledger, size: Any, target: Any, patience: Any, min_delta: Any
) -> Change:
    """The change to another batch size or other stopping rules. `...` leaves one as it is."""
    cursor = ledger.cursor
    state, task = cursor.state, cursor.state.task
    if size is not ... and (size := read_batch_size(size, screen.coordinates)) != task.batch_size:
        state = attrs.evolve(state, task=attrs.evolve(task, batch_size=size))
    stops = stopping.changed(cursor.stops, task.n_objectives, target, patience, min_delta)
    if state is cursor.state and stops == cursor.stops:
        return Change()
    return Change(cursor=cursor._replace(state=state, stops=stops))


def annotated(
    screen: Screen, ledger: Ledger, change: Change, notes: dict[str, Any]
) -> Revision | None:
    """The search with these notes and the cursor of `change`, or None if no note is new."""
    merged = {**ledger.terms.notes, **notes}
    if not notes or merged == ledger.terms.notes:
        return None
    new = Ledger(change.cursor or ledger.cursor, attrs.evolve(ledger.terms, notes=merged))
    new.apply(ledger.as_change()._replace(cursor=None))
    return Revision(screen, new, stale=False)


def failed_ids(ledger: Ledger, ids: list[int] | None) -> list[int]:
    """Those of the ids that `retry` changes: by default, every failure in the space."""
    values, excluded = ledger.rows["value"], ledger.terms.excluded
    if ids is None:
        return sorted(set(ledger.order[np.isnan(values[ledger.order])].tolist()) - excluded)
    for row, id_ in enumerate(ids):
        if id_ not in ledger.pending and not ledger.is_failure(id_):
            fate = "has a result" if math.isnan(values[id_]) else f"has the value {values[id_]}"
            fate = "was abandoned" if id_ in ledger.abandoned else fate
            raise ValueError(f"ids, row {row}: only a failure can be retried, and id {id_} {fate}")
        if id_ in excluded:
            raise ValueError(f"ids, row {row}: id {id_} lies outside the present space")
    return sorted({id_ for id_ in ids if id_ not in ledger.pending})


def retry(screen: Screen, ledger: Ledger, ids: list[int]) -> Revision:
    """The search without the results of these ids, which the next ask gives first."""
    cursor, kept = ledger.cursor, ~np.isin(ledger.order, ids)
    rows = ledger.rows.copy()
    rows["objectives"][ids], rows["constraints"][ids], rows["asked_at"][ids] = 0, 0, time.time()
    n_absorbed = int(kept[: cursor.n_absorbed].sum())
    revised = cursor._replace(
        n_absorbed=n_absorbed,
        stops=cursor.stops._replace(n_forgiven=int(kept[: cursor.stops.n_forgiven].sum())),
    )
    # A failure may have come with notes or measurements, which are kept as a correction's are.
    with_outputs = [id_ for id_ in ids if id_ in ledger.told_outputs]
    lost = [on_record(ledger, screen.coordinates, id_, time.time(), None) for id_ in with_outputs]
    terms = attrs.evolve(
        ledger.terms,
        retried=frozenset([*ledger.pending_retries, *ids]),
        corrections=(*ledger.terms.corrections, *lost),
    )
    new = Ledger(revised, terms)
    new.apply(Change(rows, ledger.outcomes(ledger.order[kept]), list(ledger.abandoned)))
    return relearnt(screen, ledger, new, ids, ledger.residuals.get)


def on_record(
    ledger: Ledger, space: Coordinates, id_: int, now: float, residuals: Vector | None
) -> Correction:
    """What an id has on record, to be kept when that is replaced."""
    params = space.to_params(ledger.rows["x"][[id_]])[0]
    if ledger.is_open(id_):
        return Correction(id_, now, params, None, None, None)
    failure = ledger.reasons.get(id_, "") if ledger.is_failure(id_) else None
    return Correction(id_, now, params, ledger.named_outputs(id_), failure, residuals)


def relearnt(
    screen: Screen,
    before: Ledger,
    after: Ledger,
    changed: list[int],
    residuals_of: Callable[[int], Vector | None],
) -> Revision:
    """The search with the ledger `after`, in which these ids have another result or none."""
    cursor, space = after.cursor, screen.coordinates
    state = attrs.evolve(cursor.state, n_evals=cursor.n_absorbed)
    after.cursor = cursor._replace(state=state)
    seen = np.intersect1d(np.array(changed, np.intp), before.order[: before.cursor.n_absorbed])
    if not len(seen):
        return Revision(screen, after, stale=False)
    replaced = seen[[id_ not in after.pending for id_ in seen.tolist()]]
    if isinstance(state.strategy, Paper):  # it learns nothing from a failure but to rank it last
        return Revision(screen, after, stale=len(replaced) > 0)
    outside = before.terms.outside | after.terms.outside
    old, new = asking.results_of(before, space, seen), asking.results_of(after, space, replaced)
    if not (outside.isdisjoint(seen.tolist()) and can_revise(state, old, new)):
        return Revision(screen, after, stale=True)
    state = attrs.evolve(revise(state, old, new), n_evals=cursor.n_absorbed)
    # Candidates that are not handed out yet may have been drawn about a wrong value.
    n_issued = len(state.candidates) if len(replaced) else cursor.n_issued
    after.cursor = cursor._replace(state=state, n_issued=n_issued)
    return Revision(screen, after, stale=False)


def change_space(
    screen: Screen, ledger: Ledger, given: Space, keep_rules: bool, best_id: int | None
) -> Revision | None:
    """The search in another space, or None if that is the present one."""
    cursor, old = ledger.cursor, screen.coordinates
    if read_function(screen.space_constraint, given) != screen.space_constraint:
        raise ValueError("change_space cannot add a constraint function to a search that has none")
    rows, shaped = ledger.rows.copy(), not isinstance(cursor.state.strategy, Paper)
    guides = [*([] if best_id is None else [best_id]), *range(min(len(rows), _N_GUIDES))]
    space, rows["x"] = old.changed(
        given, rows["x"], shaped=shaped, keep_rules=keep_rules, guides=guides
    )
    if _is_same(space.space, old.space):
        return None
    revised = cursor._replace(
        starts=space.starts,
        n_started=len(space.starts) if cursor.n_started == len(cursor.starts) else 0,
        stops=cursor.stops._replace(n_forgiven=ledger.n_told),
    )
    screen = Screen(space, screen.space_constraint)
    outside = _outside(screen, rows["x"], ledger, old)
    # A new condition may take a value from a point. The study keeps it as it keeps a correction.
    has_lost = (old.present(ledger.rows["x"]) & ~space.present(rows["x"])).any(axis=1)
    lost = [on_record(ledger, old, i, time.time(), None) for i in np.flatnonzero(has_lost).tolist()]
    earlier = [count for count in ledger.terms.changed_at if count < ledger.n_told][-1:]
    terms = attrs.evolve(
        ledger.terms,
        outside=outside,
        corrections=(*ledger.terms.corrections, *lost),
        changed_at=(*earlier, ledger.n_told),
    )
    new = Ledger(revised, terms)
    new.apply(ledger.as_change()._replace(added=rows, cursor=None))
    capacity(screen, new)  # may call space_constraint: never after a commit
    if shaped and earlier and (n := ledger.n_told - earlier[0]) <= _FEW_RESULTS + len(space.names):
        # The space may well change again before a search can get going in it, so the first points
        # are the best that a model of all results can offer.
        with suppress(ValueError):  # If no valid point is found, the next ask says so.
            points = fixing.new_points(new, screen, Subspace(space, {}), n)["x"]
            return Revision(screen, new, True, points)
    if best_id is None or not shaped:  # the published method has no such step
        return Revision(screen, new, stale=True)
    return Revision(screen, new, True, _first_points(old, space, rows["x"], rows["x"][best_id]))


def _outside(screen: Screen, x: Matrix, ledger: Ledger, old: Coordinates) -> frozenset[int]:
    """The ids that a new space does not hold, given the ledger's points in its coordinates."""
    rows, outside = ledger.rows, set(np.flatnonzero(~screen.coordinates.contains(x)).tolist())
    # Only a point that was told with `keep_outside` can have failed `space_constraint`.
    for id_ in ledger.terms.outside - outside:
        if rows["operator"][id_] != Operator.OUTSIDE:
            continue
        if screen.space_constraint is missing_constraint:
            is_rejected = bool(old.contains(rows["x"][[id_]])[0])  # nothing else kept it out
        else:
            is_rejected = not screen.allows(x[id_])
        if is_rejected:
            outside.add(id_)
    return frozenset(outside)


def _first_points(old: Coordinates, new: Coordinates, x: Matrix, best: Vector) -> Matrix:
    """The first generation in a new space, given the points on record in its coordinates."""
    explored = {}
    for column, (before, after) in enumerate(zip(old.dimensions, new.dimensions, strict=True)):
        if repr(before) == repr(after) or new.low[column] == new.high[column]:
            continue
        seen = x[new.present(x)[:, column], column]
        if isinstance(after, Categorical):  # the categories that it has lost follow its own
            seen = seen[seen <= new.high[column]]
        elif not old.categorical[column]:
            seen = np.append(seen, [old.low[column], old.high[column]])
        explored[column] = seen
    unordered = [isinstance(d, Categorical) and not isinstance(d, Ordinal) for d in new.dimensions]
    best = np.where(np.isnan(best), new.middle, best)
    return initial_design(new, best, explored, np.array(unordered))


def rebuild(ledger: Ledger, space: Coordinates, first_points: Matrix | None = None) -> None:
    """Give a ledger that is not yet in use a state that has learnt all it knows from history.

    Any `first_points` are its first generation.
    """
    ledger.forget_residuals()  # so that it is the same state after a save and load
    cursor, old = ledger.cursor, ledger.cursor.state
    task = attrs.evolve(
        old.task,
        levels=space.levels,
        unordered=space.unordered,
        region=space.region,
        conditions=space.conditions,
    )
    state = start(task, old.n_calls, old.strategy, old.seed)
    if (outside := asking.outside_results_of(ledger, space, ledger.order)) is not None:
        state = inform(state, outside)
    for results in asking.results_of(ledger, space, ledger.order):
        # Their origins mean nothing to a state that has not made them.
        points = Batch.of(Operator.OUTSIDE, results.points)
        state = absorb(state, results._replace(**points._asdict()))
    first = state.candidates[:0]
    if first_points is not None and (n := len(first_points)):
        # Repeats fill the last batch, and are replaced by random points as they are handed out.
        first = space.to_unit(first_points)[np.arange(n + -n % (task.batch_size or 1)) % n]
    batch = Batch.of(Operator.RANDOM, first)
    state = attrs.evolve(
        state,
        candidates=batch.points,
        operators=batch.operators,
        parents=batch.parents,
        traits=batch.traits,
        n_evals=ledger.n_told,
        generation=old.generation + (ledger.n_told > cursor.n_absorbed),
        # No random numbers are drawn a second time, unless none of them was ever used.
        n_expansions=old.n_expansions + bool(len(first)) if ledger.n_rows else 0,
    )
    state = state if len(first) else expand(state)
    ledger.cursor = cursor._replace(state=state, n_issued=0, n_absorbed=ledger.n_told)


def reseeded(cursor: Cursor, seed: int) -> Cursor:
    """The cursor with another seed, from which the rest of its generation is drawn anew."""
    state = attrs.evolve(cursor.state, seed=seed)
    if cursor.n_issued < len(state.candidates):
        state = expand(attrs.evolve(state, candidates=state.candidates[:0]))
    return cursor._replace(state=state, n_issued=min(cursor.n_issued, len(state.candidates)))


def _is_same(a: Space, b: Space) -> bool:
    with suppress(ValueError):  # categories may be arrays
        return a == b and repr(a.bounds) == repr(b.bounds)  # as 1 is another category than True
    return False
