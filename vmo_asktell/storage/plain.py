"""A search as plain data, which study files and pickles both hold.

The keys here are part of the format, and no other name is. The core's own records are kept as an
opaque part, with a fingerprint of their layout, and are done without when that has changed.

A study's "setup" is `describe_setup`, which takes the keys of its space from
`Coordinates.describe`. Its "state" is `describe_cursor`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmo_asktell.core.settings import Adaptive, Paper
from vmo_asktell.core.state import MeshState, Task
from vmo_asktell.inputs.arguments import read_min_delta, read_patience, read_target
from vmo_asktell.inputs.goals import goals_of, read_directions, read_goals
from vmo_asktell.ledger.book import Correction, Cursor, Stops, Terms
from vmo_asktell.ledger.screening import Screen, missing_constraint
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.storage import codec

_STRATEGIES = {"adaptive": Adaptive, "paper": Paper}
_TASK = (
    *("levels", "unordered", "confined", "batch_size", "n_constraints", "noisy"),
    *("n_residuals", "n_objectives", "all_optima"),
)
_STATE = (
    *("nodes", "fitness", "candidates", "operators", "parents", "traits", "cleared"),
    *("n_calls", "seed", "n_evals", "generation", "n_expansions"),
)
_IDS = {
    "excluded": "outside",
    "incomplete": "incomplete",
    "retried": "retried",
    "released": "released",
}  # fields of `Terms`
_STOPS = "target", "patience", "target_waived", "n_forgiven", "min_delta"


class Setup(NamedTuple):
    """What a study is about. Asks and plain tells leave it as it is."""

    coordinates: Coordinates
    terms: Terms
    needs_constraint: bool
    capacity: float  # lets a reader without `space_constraint` see that the space is used up

    def screen(self, space_constraint: Any) -> Screen:
        """The study's screen. Without a function that it needs, it raises where that is called."""
        missing = self.needs_constraint and space_constraint is None
        screen = Screen(self.coordinates, missing_constraint if missing else space_constraint)
        screen.capacity = self.capacity
        return screen


class Restored(NamedTuple):
    """The core's state, and whether it has to be rebuilt from the history before it goes on."""

    state: MeshState
    stale: bool


def function_of(screen: Screen) -> Any:
    """The user's `space_constraint`, or None if there is none or it was not given again."""
    return None if screen.space_constraint is missing_constraint else screen.space_constraint


def describe_terms(coordinates: Coordinates, terms: Terms) -> dict[str, Any]:
    """The space, the goals, the notes and the corrections: all that is needed to read a history."""
    goals = terms.goals
    return coordinates.describe() | {
        "direction": goals.direction,
        "objectives": list(goals.objectives) if goals.names_objectives else [],
        "constraints": list(goals.constraints) if goals.names_constraints else [],
        "n_constraints": len(goals.limits),
        "notes": dict(terms.notes),
        **{key: np.array(sorted(getattr(terms, name)), np.int64) for key, name in _IDS.items()},
        "corrections": [correction._asdict() for correction in terms.corrections],
        "changed_at": list(terms.changed_at),
    }


def restore_terms(plain: Mapping[str, Any]) -> tuple[Coordinates, Terms]:
    """The inverse of `describe_terms`. Before format 3, any names of the goals are in the notes."""
    notes, direction, count = dict(plain["notes"]), plain["direction"], plain["n_constraints"]
    if "objectives" in plain:
        directions = read_directions(direction)
        goals = goals_of(plain["objectives"], directions, plain["constraints"], count)
    else:
        goals = read_goals(None, None, direction, count, notes)
    if (len(goals.objectives), len(goals.limits)) != (len(goals.directions), count):
        raise ValueError("its goals do not fit its results")
    ids = {name: frozenset(map(int, plain.get(key, ()))) for key, name in _IDS.items()}
    corrections = tuple(Correction(**each) for each in plain.get("corrections", ()))
    changed_at = tuple(map(int, plain.get("changed_at", ())))
    terms = Terms(goals, notes, **ids, corrections=corrections, changed_at=changed_at)
    return Coordinates.restore(plain), terms


def describe_setup(screen: Screen, terms: Terms) -> dict[str, Any]:
    """All of a search that asks and tells leave as it is, but for the function."""
    return describe_terms(screen.coordinates, terms) | {
        "needs_space_constraint": screen.space_constraint is not None,
        # No budget can use up a larger space, whose size may have thousands of digits.
        "n_valid_points": int(screen.capacity) if screen.capacity < 2**63 else None,
    }


def restore_setup(plain: Mapping[str, Any]) -> Setup:
    """The inverse of `describe_setup`."""
    size = math.inf if plain["n_valid_points"] is None else int(plain["n_valid_points"])
    return Setup(*restore_terms(plain), bool(plain["needs_space_constraint"]), size)


def describe_state(state: MeshState, store: codec.RowStore | None = None) -> dict[str, Any]:
    """The core's state. It names the rows that the `store` has, and does not repeat them."""
    inner = codec.encode(
        {"task": state.task, "memory": state.memory, "trials": state.trials}, store
    )
    return {
        "strategy": "paper" if isinstance(state.strategy, Paper) else "adaptive",
        "settings": attrs.asdict(state.strategy),
        **{name: getattr(state.task, name) for name in _TASK},
        **{name: getattr(state, name) for name in _STATE},
        "low": state.task.region.low,
        "high": state.task.region.high,
        "has_memory": state.memory is not None,
        "layout": codec.layout(),
        "opaque": (inner.text, np.frombuffer(inner.arrays, np.uint8), inner.checksum),
    }


def restore_state(
    plain: Mapping[str, Any], space: Coordinates | None = None, store: codec.RowStore | None = None
) -> Restored:
    """The inverse of `describe_state`, for the state of this space if one is given."""
    if plain.get("layout") == codec.layout():
        text, arrays, checksum = plain["opaque"]
        inner = codec.decode(codec.Document(text, arrays.tobytes(), checksum), store=store)
        task, memory, trials = inner["task"], inner["memory"], inner["trials"]
    else:
        task = Task(**{name: plain[name] for name in _TASK if name in plain})
        memory = trials = None
        if "low" in plain:
            region = attrs.evolve(task.region, low=plain["low"], high=plain["high"])
            task = attrs.evolve(task, region=region)
    stale = bool(plain["has_memory"]) and memory is None
    if space is not None:
        stale |= not _has_units_of(task, space)
        if memory is None and not stale:
            task = attrs.evolve(task, region=space.region, conditions=space.conditions)
    strategy = _STRATEGIES[plain["strategy"]](**plain["settings"])
    fields = {name: plain[name] for name in _STATE}
    return Restored(MeshState(strategy, task, memory=memory, trials=trials, **fields), stale)


def describe_cursor(cursor: Cursor, store: codec.RowStore | None = None) -> dict[str, Any]:
    """The part of a cursor that changes about once a generation: its state and its stops."""
    return describe_state(cursor.state, store) | dict(zip(_STOPS, cursor.stops, strict=True))


def restore_cursor(
    plain: Mapping[str, Any], space: Coordinates, store: codec.RowStore | None = None
) -> tuple[Cursor, bool]:
    """The inverse of `describe_cursor`, with counts of zero, and whether the state is stale."""
    state, stale = restore_state(plain, space, store)
    target, patience, waived, n_forgiven, min_delta = map(plain.get, _STOPS)
    target = read_target(target, state.task.n_objectives)
    min_delta = read_min_delta(min_delta, state.task.n_objectives)
    stops = Stops(target, read_patience(patience), bool(waived), int(n_forgiven or 0), min_delta)
    return Cursor(state, space.starts, stops=stops), stale


def _has_units_of(task: Task, space: Coordinates) -> bool:
    """Whether a stored task has the units that this version gives the space, up to rounding."""
    ours = space.region
    return (
        np.array_equal(task.levels, space.levels)
        and np.allclose(task.region.low, ours.low)
        and np.allclose(task.region.high, ours.high)
    )
