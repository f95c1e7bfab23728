"""Withdrawing results that have turned out to be wrong, at the cost of only what they misled.

The results leave the table of trials. The best result and the settled nodes are mended if they
rested on them, and each operator mends its own records through `SearchOperator.without`. All else
that the search has learnt stays.
"""

from collections import Counter

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context, Memory
from vmo_asktell.core.adaptive.contraction import NO_SHAPE, mesh_of
from vmo_asktell.core.adaptive.operator import Withdrawn
from vmo_asktell.core.adaptive.runs.trust_region import best_with_neighbors
from vmo_asktell.core.adaptive.settled import SettledNodes
from vmo_asktell.core.scores import as_score
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Contraction, MeshState, Results
from vmo_asktell.core.trials import FinishedTrials, Trials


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
