"""With several objectives the mesh lies along their trade-offs, and every operator works on it.

Start with `mesh`, which keeps the nodes and the operators' accounts.
"""

from vmo_asktell.core.adaptive.fronts.aims import AimedClouds, AimedDescents
from vmo_asktell.core.adaptive.fronts.forecasts import MAX_DIMS, Forecasts
from vmo_asktell.core.adaptive.fronts.front import Front
from vmo_asktell.core.adaptive.fronts.mesh import FrontMesh, gains_of
from vmo_asktell.core.adaptive.fronts.moves import FrontierMoves, GlobalMoves, LocalMoves, Moves
from vmo_asktell.core.adaptive.operators import descent
from vmo_asktell.core.adaptive.scene import Part
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Task

__all__ = ["first_parts", "gains_of"]


def first_parts(settings: Adaptive, task: Task) -> list[Part]:
    """The operators, with nothing learnt."""
    moves: list[Moves] = [LocalMoves(), GlobalMoves()] if settings.mesh_moves else []
    if settings.frontier:
        moves.append(FrontierMoves())
    parts: list[Part] = [FrontMesh(Front.empty(task)), *moves]
    if settings.model and moves and len(task.levels) <= MAX_DIMS:
        parts.append(Forecasts(tuple(moves)))
    if settings.refinement:
        parts.append(AimedClouds())
    if descent.applies(settings, task):
        parts.append(AimedDescents())
    return parts
