"""The search as a pure function on frozen records, in the unit cube.

A whole search is this loop::

    state = core.initial_state(n_dims, n_calls, strategy=core.Paper(), seed=0)
    while not state.done:
        state = core.step(state, fitness(state.candidates))

Equal arguments give equal results, so an old state can be stepped again to branch.
"""

from vmo_asktell.core.settings import Adaptive, Paper
from vmo_asktell.core.state import MeshState, Operator
from vmo_asktell.core.transition import contract, expand, initial_state, step

__all__ = [
    "Adaptive",
    "MeshState",
    "Operator",
    "Paper",
    "contract",
    "expand",
    "initial_state",
    "step",
]
