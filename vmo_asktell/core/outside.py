"""Following up a good result whose point is not in the space, such as one between its steps."""

import attrs
import numpy as np

from vmo_asktell.core.settings import Paper
from vmo_asktell.core.state import NO_PARENT, MeshState, Operator, Results


def follow_up(state: MeshState, outside: Results) -> MeshState:
    """The state whose first candidate is next to the best of these results, if that beats the mesh.

    Such a result can never be a node, so without this, only the models would know of it. The new
    candidate takes the place of the last one, so that a batch keeps its size.
    """
    fitness = np.where((outside.constraints <= 0).all(axis=1), outside.fitness, np.inf)
    is_better = fitness.min() < state.fitness.min(initial=np.inf)
    if isinstance(state.strategy, Paper) or not (is_better and len(state.candidates)):
        return state
    point = state.task.region.inside(outside.points[[fitness.argmin()]])
    return attrs.evolve(
        state,
        candidates=np.concatenate([point, state.candidates[:-1]]),
        operators=np.append(Operator.START.value, state.operators[:-1]),
        parents=np.append(NO_PARENT, state.parents[:-1]),
        traits=np.concatenate([np.zeros_like(state.traits[:1]), state.traits[:-1]]),
    )
