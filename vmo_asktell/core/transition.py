"""The state transition: `step` is `contract`, then `expand`. Strategies plug in here."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmo_asktell._checks import MAX_DIMENSIONS, flag, whole_number
from vmo_asktell.core import adaptive, paper
from vmo_asktell.core.records import Matrix
from vmo_asktell.core.settings import Paper, Strategy, as_strategy
from vmo_asktell.core.state import N_TRAITS, Expansion, MeshState, Results, Task, random_stream

# Values may be of any size, and the default strategy takes zero and infinity as they come.
_LIMITLESS: Any = {"over": "ignore", "under": "ignore", "invalid": "ignore"}


def initial_state(
    n_dims: int,
    n_calls: int,
    strategy: Strategy | str = "adaptive",
    seed: int = 0,
    *,
    confined: bool = True,
) -> MeshState:
    """Make the state of a new search, which has its first candidates and no nodes yet.

    Parameters
    ----------
    n_dims : int
        The number of dimensions of the unit cube.
    n_calls : int
        The budget of evaluations.
    strategy : {"adaptive", "paper"}, Adaptive or Paper, default "adaptive"
        The strategy, by name or as a record of its settings.
    seed : int, default 0
        The seed of all random draws.
    confined : bool, default True
        If false, the search starts in the unit cube and is free to leave it.

    Returns
    -------
    MeshState
    """
    n_dims = whole_number("n_dims", n_dims, 1, MAX_DIMENSIONS)
    task = Task(np.zeros(n_dims, np.intp), np.zeros(n_dims, bool), flag("confined", confined))
    return start(task, n_calls, as_strategy(strategy), whole_number("seed", seed, 0, 2**128))


def start(task: Task, n_calls: int, strategy: Strategy, seed: int) -> MeshState:
    """`initial_state` for any task."""
    if isinstance(strategy, Paper) and (task.n_constraints or task.noisy):
        raise ValueError(
            f"strategy 'paper' cannot take {'noisy' if task.noisy else 'n_constraints'}: the "
            "published method ranks and moves nodes by one exact value each. "
            "Use strategy='adaptive'"
        )
    nowhere = np.empty((0, len(task.levels)))
    empty = MeshState(
        strategy,
        task,
        nodes=nowhere,
        fitness=np.empty(0),
        candidates=nowhere,
        operators=np.empty(0, np.intp),
        parents=np.empty(0, np.intp),
        traits=np.empty((0, N_TRAITS)),
        cleared=nowhere,
        n_calls=whole_number("n_calls", n_calls, 1),
        seed=seed,
    )
    return expand(empty)


def expand(state: MeshState) -> MeshState:
    """Draw new candidates from the mesh, as far as the budget allows.

    Parameters
    ----------
    state : MeshState
        Any candidates that it has are replaced.

    Returns
    -------
    MeshState
    """
    if state.done:
        return state
    rng = random_stream(state.seed, state.n_expansions)
    if isinstance(state.strategy, Paper):
        batch, memory, trials = Expansion(paper.expand(state.strategy, state, rng))
    else:
        with np.errstate(**_LIMITLESS):
            batch, memory, trials = adaptive.expand(state.strategy, state, rng)
    left = state.n_calls - state.n_evals
    points = batch.points[:left]
    return attrs.evolve(
        state,
        candidates=state.task.region.inside(points),
        operators=batch.operators[:left],
        parents=batch.parents[:left],
        traits=batch.traits[:left],
        n_expansions=state.n_expansions + 1,
        memory=memory,
        trials=trials,
    )


def contract(
    state: MeshState, fitness: ArrayLike, constraints: ArrayLike | None = None
) -> MeshState:
    """Merge the candidates into the mesh, now that their values are known.

    Parameters
    ----------
    state : MeshState
    fitness : array-like
        A value for each of ``state.candidates``, or a row of values with several objectives.
        Lower is better. NaN and infinity are failures.
    constraints : array-like, optional
        A row of constraint values for each candidate, in a search that has constraints.

    Returns
    -------
    MeshState
        The new mesh, without candidates.
    """
    n, m = len(state.candidates), state.task.n_objectives
    if n == 0:
        reason = "its budget is spent" if state.done else "call expand first"
        raise ValueError(f"state has no candidates: {reason}")
    rows = _numbers("fitness", fitness, (n, m) if m > 1 else (n,)).reshape(n, m)
    limits = np.empty((n, 0)) if constraints is None else constraints
    limits = _numbers("constraints", limits, (n, state.task.n_constraints))
    succeeded = np.asarray(np.isfinite(rows).all(axis=1) & ~np.isnan(limits).any(axis=1))
    rows, none = np.where(succeeded[:, None], rows, np.inf), np.empty((n, 0))
    batch = state.candidates, state.operators, state.parents, state.traits
    return absorb(state, Results(*batch, rows[:, 0], limits, none, rows if m > 1 else none))


def absorb(state: MeshState, results: Results) -> MeshState:
    """`contract` for any results: some of the candidates, late ones, or points from outside."""
    if isinstance(state.strategy, Paper):
        mesh = paper.contract(state.strategy, state, results)
    else:
        with np.errstate(**_LIMITLESS):
            mesh = adaptive.contract(state.strategy, state, results)
    return attrs.evolve(
        state,
        nodes=mesh.nodes,
        fitness=mesh.fitness,
        cleared=mesh.cleared,
        memory=mesh.memory,
        trials=mesh.trials,
        candidates=state.candidates[:0],
        operators=state.operators[:0],
        parents=state.parents[:0],
        traits=state.traits[:0],
        n_evals=state.n_evals + len(results.fitness),
        generation=state.generation + 1,
    )


def revise(state: MeshState, old: Sequence[Results], new: Sequence[Results] = ()) -> MeshState:
    """The state with the `new` results in place of `old` ones that it has absorbed.

    Only what rested on the old results is lost. The candidates and the generation stay. Where
    `can_revise` is false, all results must be absorbed anew instead.
    """
    if isinstance(state.strategy, Paper):
        raise ValueError("strategy 'paper' cannot revise results: absorb them all anew instead")
    with np.errstate(**_LIMITLESS):
        return adaptive.revise(state.strategy, state, old, new)


def can_revise(state: MeshState, old: Sequence[Results], new: Sequence[Results] = ()) -> bool:
    """Whether `revise` can mend all that the old results have misled.

    The published method keeps no record of what a wrong result has displaced.
    """
    if isinstance(state.strategy, Paper) or state.memory is None:
        return False
    return not adaptive.has_wrong_units(state.memory, old, new)


def inform(state: MeshState, results: Results) -> MeshState:
    """Let the strategy's models learn from results whose points are not in the space.

    They never become nodes, and they are not counted as evaluations.
    """
    if isinstance(state.strategy, Paper):
        return state
    with np.errstate(**_LIMITLESS):
        return attrs.evolve(state, trials=adaptive.inform(state.strategy, state, results))


def set_pending(state: MeshState, points: Matrix, traits: Matrix) -> MeshState:
    """Tell the strategy which points really wait for a result, as they were handed out.

    It stops waiting for any other candidate. Should the result of one come after all, it may be
    treated as a result from outside.
    """
    if state.trials is None or not (len(points) or len(state.trials.pending_ids)):
        return state
    return attrs.evolve(state, trials=state.trials.with_pending(points, traits))


def step(state: MeshState, fitness: ArrayLike, constraints: ArrayLike | None = None) -> MeshState:
    """Advance by one generation, which is `contract` followed by `expand`.

    Parameters
    ----------
    state : MeshState
    fitness, constraints : array-like
        The results of ``state.candidates``, as for `contract`.

    Returns
    -------
    MeshState
        The new mesh, with the next candidates.
    """
    return expand(contract(state, fitness, constraints))


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Matrix:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold numbers: {error}") from None
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, a row a candidate, got {array.shape}")
    return array
