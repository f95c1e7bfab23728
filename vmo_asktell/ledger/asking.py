"""Working out which points to hand out, and when the core takes its next step."""

import math
import time
from itertools import islice, takewhile

import numpy as np

from vmo_asktell.core.records import Matrix
from vmo_asktell.core.settings import Paper
from vmo_asktell.core.state import NO_PARENT, MeshState, Operator, Results
from vmo_asktell.core.transition import absorb, expand
from vmo_asktell.ledger.book import Change, Cursor, Ledger, Rows
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.screening import Screen, capacity


def new_rows(ledger: Ledger, x: Matrix, generation: int, operator: Operator) -> Rows:
    """Rows for points that have no parent and no result."""
    rows = np.zeros(len(x), ledger.dtype)
    rows["x"], rows["value"], rows["asked_at"] = x, math.nan, time.time()
    rows["generation"], rows["operator"], rows["parent"] = generation, operator, NO_PARENT
    return rows


def is_done(ledger: Ledger, screen: Screen) -> bool:
    """Whether the budget or the space is used up."""
    return ledger.n_told >= ledger.cursor.state.n_calls or is_exhausted(ledger, screen)


def is_exhausted(ledger: Ledger, screen: Screen) -> bool:
    """Whether every point of the space has a result."""
    return len(ledger.told_keys) >= capacity(screen, ledger)


def current_state(ledger: Ledger, screen: Screen) -> MeshState:
    """The state that the next ask draws from."""
    cursor = ledger.cursor
    finished = is_done(ledger, screen) or (_n_left(cursor) == 0 and not _out(ledger))
    if ledger.n_told > cursor.n_absorbed and (finished or cursor.first_id is None):
        return _advance(ledger, screen, cursor).state
    return cursor.state


def waiting(ledger: Ledger, screen: Screen, limit: int) -> tuple[list[int], Change]:
    """Up to `limit` ids that the generation waits for, and the change that makes the new ones."""
    if is_done(ledger, screen):
        return [], Change()
    out = _out(ledger)[:limit]
    change = hand_out(ledger, screen, limit - len(out), n_steps=0 if out else 1)
    # At the end of the budget, only earlier generations' points may be left to wait for.
    return out + new_ids(ledger, change) or list(islice(ledger.pending, limit)), change


def new_ids(ledger: Ledger, change: Change) -> list[int]:
    """The ids that a change's new points will get."""
    n = 0 if change.added is None else len(change.added)
    return list(range(ledger.n_rows, ledger.n_rows + n))


def hand_out(ledger: Ledger, screen: Screen, n: int, n_steps: float = math.inf) -> Change:
    """Up to `n` new points, from at most `n_steps` generations beyond the present one.

    The core steps when a point is wanted and its candidates are all out. It takes the results
    that are in by then, and the others at a later step, so a slow evaluation holds nobody up.
    """
    n = _room(ledger, screen, n)
    if n <= 0:
        return Change()
    cursor = ledger.cursor
    if cursor.first_id is None:  # results told before the first ask seed the mesh
        cursor = _advance(ledger, screen, cursor) if ledger.n_told else cursor
        cursor = cursor._replace(first_id=ledger.n_rows)
    parts: list[Rows] = []
    avoid: set[int] = set()
    count = 0
    while count < n:
        if _n_left(cursor) == 0:
            if n_steps == 0 or (count and n_steps == 1):
                break
            cursor = _advance(ledger, screen, cursor)._replace(first_id=ledger.n_rows + count)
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
    if not cursor.state.task.noisy:
        keys = point_keys(x)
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
    """The published method repeats points, and may wherever it runs as published."""
    if not isinstance(cursor.state.strategy, Paper):
        return cursor.state.task.noisy
    overlapping = next(iter(ledger.pending), ledger.n_rows) < (cursor.first_id or 0)
    return screen.coordinates.size == math.inf and not overlapping


def _advance(ledger: Ledger, screen: Screen, cursor: Cursor) -> Cursor:
    state = cursor.state
    if ledger.n_told > cursor.n_absorbed:
        state = absorb(state, _results(ledger, screen, cursor))
    return cursor._replace(state=expand(state), n_issued=0, n_absorbed=ledger.n_told)


def _results(ledger: Ledger, screen: Screen, cursor: Cursor) -> Results:
    """What the core has not seen, in an order that does not depend on the order of tells."""
    rows = ledger.rows.take(np.sort(ledger.order[cursor.n_absorbed :]))
    outside = rows["operator"] == Operator.OUTSIDE.value
    if outside.any():  # their ids do follow the order of tells
        told = rows[outside]
        rows = np.concatenate([rows[~outside], told[np.lexsort([told["value"], *told["x"].T])]])
    return Results(
        screen.coordinates.to_unit(rows["x"]),
        rows["operator"].astype(np.intp),
        rows["parent"].astype(np.intp),
        rows["traits"],
        np.fmin(ledger.sign * rows["value"], np.inf),  # NaN becomes infinity
        rows["constraints"],
        np.empty((len(rows), 0)),
        np.empty((len(rows), 0)),
    )


def _out(ledger: Ledger) -> list[int]:
    """The pending ids of the present generation."""
    first = ledger.cursor.first_id or 0
    return list(takewhile(first.__le__, reversed(ledger.pending)))[::-1]


def _n_left(cursor: Cursor) -> int:
    """How many points of the present generation are not handed out yet."""
    return len(cursor.starts) - cursor.n_started + len(cursor.state.candidates) - cursor.n_issued


def _room(ledger: Ledger, screen: Screen, n: int) -> int:
    """As many of `n` new points as the budget and the space have room for."""
    n = min(n, ledger.cursor.state.n_calls - ledger.n_told - len(ledger.pending))
    size = capacity(screen, ledger)
    if size < len(ledger.told_keys) + len(ledger.pending) + n:
        out = set(ledger.pending.values())
        n_untold = len(out - ledger.told_keys.among(list(out)))
        n = min(n, int(size) - len(ledger.told_keys) - n_untold)
    return n
