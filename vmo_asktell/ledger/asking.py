"""Working out which points to hand out, and when the core takes its next step."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, islice, takewhile

import attrs
import numpy as np

from vmo_asktell._wording import counted
from vmo_asktell.core.outside import follow_up
from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.core.settings import Paper
from vmo_asktell.core.state import NO_PARENT, MeshState, Operator, Results
from vmo_asktell.core.transition import absorb, expand, inform, set_pending
from vmo_asktell.core.trials import max_pending
from vmo_asktell.ledger import stopping
from vmo_asktell.ledger.book import Change, Cursor, Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.rows import Rows, inside, within
from vmo_asktell.ledger.screening import Screen, capacity
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.units import Units

_MAX_LISTED = 20  # ids in a message
_MAX_UNRECORDED = 50  # generations of one ask, after which the core is not told what is pending


def new_rows(ledger: Ledger, x: Matrix, generation: int, operator: Operator) -> Rows:
    """Rows for points that have no parent and no result."""
    rows = np.zeros(len(x), ledger.dtype)
    rows["x"], rows["value"], rows["asked_at"] = x, math.nan, time.time()
    rows["generation"], rows["operator"], rows["parent"] = generation, operator, NO_PARENT
    return rows


def is_done(ledger: Ledger, screen: Screen) -> bool:
    """Whether the search has ended, and waits for no failure that is being retried."""
    return _has_ended(ledger, screen) and not _retries(ledger, 1)


def _has_ended(ledger: Ledger, screen: Screen) -> bool:
    """Whether the budget or the space is used up, or the search stops early."""
    spent = ledger.n_told >= ledger.cursor.state.n_calls
    return (
        spent
        or is_exhausted(ledger, screen)
        or stopping.reason(ledger, screen.coordinates) is not None
    )


def is_exhausted(ledger: Ledger, screen: Screen) -> bool:
    """Whether every point of the space has a result."""
    return len(ledger.told_keys) >= capacity(screen, ledger)


def progress(ledger: Ledger, screen: Screen) -> str:
    """Why the search is done, or how far it is."""
    n_calls = ledger.cursor.state.n_calls
    if early := stopping.reason(ledger, screen.coordinates):
        return early
    if is_exhausted(ledger, screen):
        size = capacity(screen, ledger)
        points = "its one point is" if size == 1 else f"all {size} points are"
        return f"The space is used up: {points} evaluated."
    if (beyond := ledger.n_told - n_calls) > 0:
        return (
            f"The budget of {counted(n_calls, 'evaluation')} is used up, with {ledger.n_told} "
            f"results. To go on, extend it by more than {beyond}."
        )
    if beyond == 0:
        return f"The budget of {counted(n_calls, 'evaluation')} is used up."
    return f"In progress: {ledger.n_told} of {n_calls} evaluations."


def why_no_points(ledger: Ledger, screen: Screen, has_fixed: bool = False) -> str:
    """What to say when an ask has nothing to give, which may have had fixed values."""
    if has_fixed and not _has_ended(ledger, screen) and room(ledger, screen, 1) > 0:
        return "Every point with these fixed values has been evaluated, or is pending."
    if is_done(ledger, screen):
        hint = "" if is_exhausted(ledger, screen) else " extend(n) adds to the budget, and goes on."
        return f"The run is done. {progress(ledger, screen)}{hint}"
    ids = list(_in_space(ledger, ledger.pending))
    more = f" and {len(ids) - _MAX_LISTED} more" if len(ids) > _MAX_LISTED else ""
    return (
        "All that is left of the budget or the space is pending: waiting for ids "
        f"{', '.join(map(str, ids[:_MAX_LISTED]))}{more}. Tell their results, or abandon them."
    )


def current_state(ledger: Ledger, screen: Screen) -> MeshState:
    """The state that the next ask draws from."""
    cursor = ledger.cursor
    finished = is_done(ledger, screen) or (_n_left(cursor) == 0 and not _out(ledger))
    if ledger.n_told > cursor.n_absorbed and (finished or cursor.first_id is None):
        return _advance(ledger, screen, cursor).state
    return cursor.state


def waiting(ledger: Ledger, screen: Screen, limit: int) -> tuple[list[int], Change]:
    """Up to `limit` ids that the generation waits for, and the change that makes the new ones."""
    if _has_ended(ledger, screen):
        return _retries(ledger, limit), Change()
    # More may be pending than the budget has room for, if a change of the space has let them in.
    limit = min(limit, ledger.cursor.state.n_calls - ledger.n_told)
    out = _out(ledger)[:limit]
    change = hand_out(ledger, screen, limit - len(out), n_steps=0 if out else 1)
    # At the end of the budget, only earlier generations' points may be left to wait for.
    ids = out + new_ids(ledger, change) or list(islice(_in_space(ledger, ledger.pending), limit))
    return ids, change


def new_ids(ledger: Ledger, change: Change) -> list[int]:
    """The ids that a change's new points will get."""
    n = 0 if change.added is None else len(change.added)
    return list(range(ledger.n_rows, ledger.n_rows + n))


def hand_out(ledger: Ledger, screen: Screen, n: int, n_steps: float = math.inf) -> Change:
    """Up to `n` new points, from at most `n_steps` generations beyond the present one.

    The core steps when a point is wanted and its candidates are all out. It takes the results
    that are in by then, and the others at a later step, so a slow evaluation holds nobody up.
    """
    n = room(ledger, screen, n)
    if n <= 0 or stopping.reason(ledger, screen.coordinates):
        return Change()
    cursor = ledger.cursor
    if cursor.first_id is None:  # results told before the first ask seed the mesh
        cursor = _advance(ledger, screen, cursor) if ledger.n_told > cursor.n_absorbed else cursor
        cursor = cursor._replace(first_id=next(iter(ledger.pending), ledger.n_rows))
    parts: list[Rows] = []
    avoid: set[int] = set()
    count = 0
    while count < n:
        if _n_left(cursor) == 0:
            if n_steps == 0 or (count and n_steps == 1):
                break
            cursor = _advance(ledger, screen, cursor, parts)
            cursor = cursor._replace(first_id=ledger.n_rows + count)
        issue = _issue_starts if cursor.n_started < len(cursor.starts) else _issue_candidates
        rows, cursor = issue(ledger, screen, cursor, n - count, avoid)
        parts.append(rows)
        count += len(rows)
    if not parts:
        return Change()
    return Change(added=parts[0] if len(parts) == 1 else np.concatenate(parts), cursor=cursor)


def _issue_starts(
    ledger: Ledger, screen: Screen, cursor: Cursor, n: int, avoid: set[int]
) -> tuple[Rows, Cursor]:
    x = cursor.starts[cursor.n_started : cursor.n_started + n]
    cursor = cursor._replace(n_started=cursor.n_started + len(x))
    keys = point_keys(x)
    if cursor.state.task.noisy:  # equal starts are replicates, but one told beforehand is done
        if told := ledger.told_keys.among(keys):
            rows = ledger.rows
            told -= set(point_keys(rows["x"][rows["operator"] == Operator.START.value]))
        x = x[[key not in told for key in keys]]
    else:
        avoid |= ledger.taken(keys)
        fresh = {key: row for row, key in reversed(list(enumerate(keys))) if key not in avoid}
        avoid.update(fresh)
        x = x[sorted(fresh.values())]
    return new_rows(ledger, x, cursor.state.generation, Operator.START), cursor


def _issue_candidates(
    ledger: Ledger, screen: Screen, cursor: Cursor, n: int, avoid: set[int]
) -> tuple[Rows, Cursor]:
    state, slots = cursor.state, slice(cursor.n_issued, cursor.n_issued + n)
    x = screen.coordinates.from_unit(state.candidates[slots])
    if _may_repeat(ledger, screen, cursor):
        x = screen.admit(x, ledger, cursor, None)
        avoid.update(point_keys(x))
    else:
        x = screen.admit(x, ledger, cursor, avoid)
    rows = new_rows(ledger, x, state.generation, Operator.RANDOM)
    rows["operator"], rows["parent"] = state.operators[slots], state.parents[slots]
    rows["traits"] = state.traits[slots]
    return rows, cursor._replace(n_issued=cursor.n_issued + len(rows))


def _may_repeat(ledger: Ledger, screen: Screen, cursor: Cursor) -> bool:
    """Whether a known point may be handed out again.

    A noisy search may do so. So may the published method, where it runs as published: in a space
    with real values, and one generation at a time.
    """
    if not isinstance(cursor.state.strategy, Paper):
        return cursor.state.task.noisy
    overlapping = next(iter(ledger.pending), ledger.n_rows) < (cursor.first_id or 0)
    return screen.coordinates.size == math.inf and not overlapping


def _advance(
    ledger: Ledger, screen: Screen, cursor: Cursor, unrecorded: Sequence[Rows] = ()
) -> Cursor:
    """The cursor after the core's next step. `unrecorded` holds the new points of this ask."""
    state, new = cursor.state, ledger.order[cursor.n_absorbed :]
    outside = outside_results_of(ledger, screen.coordinates, new)
    if ledger.n_told > cursor.n_absorbed:
        state = state if outside is None else inform(state, outside)
        for results in results_of(ledger, screen.coordinates, new):
            state = absorb(state, results)
        if state.n_evals != ledger.n_told:  # results outside the space cost budget too
            state = attrs.evolve(state, n_evals=ledger.n_told)
        if cursor.first_id is None and state.generation == 0:
            # No result lay in the space and nothing is handed out, so the first design still holds.
            state = attrs.evolve(state, n_expansions=0)
    state = expand(_with_pending(ledger, screen.coordinates, state, unrecorded))
    state = state if outside is None else follow_up(state, outside)
    return cursor._replace(state=state, n_issued=0, n_absorbed=ledger.n_told)


def _with_pending(
    ledger: Ledger, space: Coordinates, state: MeshState, unrecorded: Sequence[Rows]
) -> MeshState:
    """The state, told which points are really out, and as what they were handed out.

    With very many points out, that would make each step slow. The core then goes by what it has
    proposed itself.
    """
    if state.trials is None or len(unrecorded) > _MAX_UNRECORDED:
        return state
    if not ledger.pending and not unrecorded:
        return set_pending(state, state.candidates[:0], state.traits[:0])
    if len(ledger.pending) > max_pending(state.task):
        return state
    ids = np.fromiter(_in_space(ledger, ledger.pending), np.intp)
    parts = [ledger.rows.take(ids), *unrecorded]
    x, traits = (np.concatenate([rows[name] for rows in parts]) for name in ("x", "traits"))
    return set_pending(state, space.to_unit(x), traits)


def results_of(ledger: Ledger, space: Coordinates, ids: Indices) -> list[Results]:
    """Those of the ids that are in the space, in an order that does not depend on that of tells.

    Any whose residuals are no longer known come first, in a batch of their own.
    """
    ids = np.sort(within(ids, ledger.terms.excluded))
    outside = ledger.rows["operator"][ids] == Operator.OUTSIDE.value
    if outside.any():  # their ids do follow the order of tells
        told = ledger.rows[ids[outside]]
        keys = [*told["objectives"].T, told["value"], *told["x"].T]
        ids = np.concatenate([ids[~outside], ids[outside][np.lexsort(keys)]])
    batches = [(ids, 0)]
    if width := ledger.cursor.state.task.n_residuals:
        known = np.array([id_ in ledger.residuals for id_ in ids.tolist()], bool)
        failed = np.isnan(ledger.rows["value"][ids])
        if (known | failed).all():
            known |= failed
        batches = [(ids[~known], 0), (ids[known], width)]
    return [as_results(ledger, space, *batch) for batch in batches if len(batch[0])]


def outside_results_of(ledger: Ledger, space: Coordinates, ids: Indices) -> Results | None:
    """Those of the ids that the user has told outside the space, if the core can place any.

    It cannot place an unknown category, or another value for a dimension that it does not search.
    A point that is farther from the space than the space is wide says too little about it.
    """
    terms = ledger.terms
    if not terms.outside:
        return None
    ids = within(ids[~inside(ids, terms.outside)], terms.incomplete)
    ids = ids[ledger.rows["operator"][ids] == Operator.OUTSIDE.value]
    x, region = ledger.rows["x"][ids], space.region
    with np.errstate(all="ignore"):  # a log scale has no place for a value below zero
        unit = space.to_unit(x)
        fits = ((unit >= region.low - 1) & (unit <= region.high + 1)).all(axis=1)
        derived = np.setdiff1d(np.arange(x.shape[1]), space.free)
        fits &= np.isclose(space.unmended(np.nan_to_num(unit)), x)[:, derived].all(axis=1)
    fits &= ((x <= space.high) | ~space.categorical).all(axis=1)
    if not fits.any():
        return None
    told = ledger.rows[ids[fits]]
    return as_results(ledger, space, ids[fits][np.lexsort([told["value"], *told["x"].T])], 0)


def as_results(ledger: Ledger, space: Units, ids: Indices, n_residuals: int) -> Results:
    """The results of these ids as the core takes them, with so many residuals."""
    rows, objectives = ledger.rows.take(ids), np.empty((len(ids), 0))
    residuals = np.full((len(ids), n_residuals), np.inf)
    for row, id_ in enumerate(ids.tolist() if n_residuals else ()):
        residuals[row] = ledger.residuals.get(id_, np.inf)
    if len(ledger.terms.signs) > 1:
        objectives = np.fmin(ledger.terms.signs * rows["objectives"], np.inf)
    return Results(
        space.to_unit(rows["x"]),
        rows["operator"].astype(np.intp),
        rows["parent"].astype(np.intp),
        rows["traits"],
        np.fmin(ledger.sign * rows["value"], np.inf),  # NaN becomes infinity
        rows["constraints"],
        residuals,
        objectives,
    )


def _out(ledger: Ledger) -> list[int]:
    """The pending ids that the present generation waits for: any retries, and then its own."""
    first = ledger.cursor.first_id or 0
    own = list(_in_space(ledger, takewhile(first.__le__, reversed(ledger.pending))))[::-1]
    return list(dict.fromkeys([*_retries(ledger), *own])) if ledger.pending_retries else own


def _retries(ledger: Ledger, limit: int | None = None) -> list[int]:
    """Up to `limit` of the ids that `retry` has made pending again."""
    return list(islice(_in_space(ledger, ledger.pending_retries), limit))


def _in_space(ledger: Ledger, ids: Iterable[int]) -> Iterator[int]:
    """The pending ids without those that a change of the space has left outside."""
    return filterfalse(ledger.pending_outside.__contains__, ids)


def _n_left(cursor: Cursor) -> int:
    """How many points of the present generation are not handed out yet."""
    return len(cursor.starts) - cursor.n_started + len(cursor.state.candidates) - cursor.n_issued


def room(ledger: Ledger, screen: Screen, n: int) -> int:
    """As many of `n` new points as the budget and the space have room for."""
    n_out = len(ledger.pending) - len(ledger.pending_outside)
    n = min(n, ledger.cursor.state.n_calls - ledger.n_told - n_out)
    size = capacity(screen, ledger)
    if size < len(ledger.told_keys) + n_out + n:
        out = {ledger.pending[id_] for id_ in _in_space(ledger, ledger.pending)}
        n_untold = len(out - ledger.told_keys.among(list(out)))
        n = min(n, int(size) - len(ledger.told_keys) - n_untold)
    return n
