"""The list of the operators. To add one, write its file and add its line here.

The first operator of a list keeps the moving nodes of the mesh. Within one expansion the last
proposes first, so an operator sees the candidates of those below it as pending trials.
"""

from importlib import import_module

from vmo_asktell.core.adaptive.operator import SearchOperator
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Results, Task


def _classes(*names: str) -> tuple[type[SearchOperator], ...]:
    """The classes with these dotted names within `core.adaptive`."""
    places = (name.rpartition(".") for name in names)
    return tuple(getattr(import_module(f"{__package__}.{path}"), name) for path, _, name in places)


ONE_OBJECTIVE = _classes(
    "operators.moves.MeshMoves",
    "operators.frontier.Frontier",
    "operators.cma_es.LocalCmaEs",
    "operators.cma_es.WideCmaEs",
    "operators.bayesian.BayesianSearch",
    "operators.trust_region.TrustRegionSearch",
    "niches.revisits.Revisits",
    "niches.exploration.Exploration",
    "operators.checks.Checks",
    "operators.averaging.Averaging",
)

SEVERAL_OBJECTIVES = _classes(
    "fronts.mesh.FrontMesh",
    "fronts.moves.LocalMoves",
    "fronts.moves.GlobalMoves",
    "fronts.moves.FrontierMoves",
    "operators.bayesian.BayesianSearch",
    "fronts.scalarised.ScalarisedCmaEs",
    "fronts.scalarised.ScalarisedTrustRegion",
)


def create_operators(
    settings: Adaptive, task: Task, first_results: Results
) -> tuple[SearchOperator, ...]:
    """The operators that take part in a search, before they have learnt anything."""
    classes = SEVERAL_OBJECTIVES if task.n_objectives > 1 else ONE_OBJECTIVE
    created = (cls.create(settings, task, first_results) for cls in classes)
    return tuple(operator for operator in created if operator is not None)
