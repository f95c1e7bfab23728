"""Withdrawing results that have turned out to be wrong, at the cost of only what they misled.

The results leave the table of trials. The best result and the settled nodes are mended if they
rested on them, and each operator mends its own records through `SearchOperator.without`. All else
that the search has learnt stays.
"""

from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context, Memory
from vmo_asktell.core.adaptive.contraction import NO_SHAPE, contract, mesh_of
from vmo_asktell.core.adaptive.operator import Withdrawn
from vmo_asktell.core.adaptive.runs.trust_region import best_with_neighbors
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.scores import as_score
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Contraction, MeshState, Operator, Results
from vmo_asktell.core.trials import FinishedTrials, Trials

UNIT_TOLERANCE = 10  # the factor by which a constraint's unit may be off without harm


def revise(
    settings: Adaptive, state: MeshState, old: Sequence[Results], new: Sequence[Results]
) -> MeshState:
    """The state with the old results withdrawn, and then the new ones taken in."""
    n_outside = 0 if state.memory is None else state.memory.n_outside
    changes = [(withdraw, results, -1) for results in old] + [(contract, each, 1) for each in new]
    for change, results, sign in changes:
        n_evals = state.n_evals + sign * len(results.fitness)
        state = attrs.evolve(state, **change(settings, state, results)._asdict(), n_evals=n_evals)
        n_outside += sign * int(np.count_nonzero(results.made_by([Operator.OUTSIDE])))
    if state.memory is None:
        return state
    # A corrected result answers no request any more, but it has not come from outside for that.
    return attrs.evolve(state, memory=attrs.evolve(state.memory, n_outside=max(0, n_outside)))


def has_wrong_units(memory: Memory, old: Sequence[Results], new: Sequence[Results]) -> bool:
    """Whether an old result has set the unit of a constraint, and no new one bears that unit out.

    The units weigh several constraints against each other in every score that the memory holds.
    """
    units = memory.violation_units
    if len(units) < 2:
        return False
    is_wrong = np.zeros(len(units), bool)
    for results in old:
        is_wrong |= ((results.constraints == units) & (units > 0)).any(axis=0)
    for values in (results.constraints for results in new):
        is_near = (values > units / UNIT_TOLERANCE) & (values / UNIT_TOLERANCE < units)
        is_wrong &= ~is_near.any(axis=0)
    return bool(is_wrong.any())


def withdraw(settings: Adaptive, state: MeshState, results: Results) -> Contraction:
    """The mesh, the memory and the table without these results, which the state has absorbed."""
    trials = state.trials or Trials.none(state.task)
    trials = attrs.evolve(trials, finished=_without(trials.finished, results))
    finished, nowhere = trials.finished, state.nodes[:0]
    usable = finished.take(finished.admissible & (finished.fitness < np.inf))
    memory: Memory | None = state.memory
    if memory is None or not len(usable):  # there is nothing left to go on
        return Contraction(nowhere, state.fitness[:0], nowhere, None, trials)

    withdrawn = Withdrawn(results)
    is_wrong, settled = withdrawn.among(memory.best.points), memory.settled
    if is_wrong[0]:
        best = best_with_neighbors(state.task, usable, memory.violation_units)
        # No operator could gain against a false best, so their credits say nothing.
        credits = (1.0,) * len(memory.credits)
        memory = attrs.evolve(memory, credits=credits, step_shape=NO_SHAPE)
    else:
        best = memory.best.take(~is_wrong)
    is_sound = ~withdrawn.among(settled.points)
    memory = attrs.evolve(
        memory,
        best=best,
        best_score=as_score(best.scores[0]),
        settled=SettledNodes(settled.points[is_sound], settled.scores[is_sound]),
        minima=memory.minima.without(withdrawn.among(memory.minima.points)),
    )
    context = Context(settings, state, memory, trials)
    operators = tuple(operator.without(context, withdrawn) for operator in memory.operators)
    memory = attrs.evolve(memory, operators=operators)
    return Contraction(*mesh_of(memory), nowhere, memory, trials)


def _without(finished: FinishedTrials, results: Results) -> FinishedTrials:
    """The table without one row for each of the results. Other replicates of a point stay."""
    wanted = Counter(zip(map(bytes, results.points), results.fitness.tolist(), strict=True))
    kept = np.ones(len(finished), bool)
    keys = zip(map(bytes, finished.points), finished.fitness.tolist(), strict=True)
    for row, key in enumerate(keys):
        if wanted[key]:
            wanted[key] -= 1
            kept[row] = False
    return finished.take(kept)
