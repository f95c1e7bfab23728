"""The moving nodes of the mesh, whose local and global moves are differential evolution."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import CHEAP_GENERATION, Context
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Group,
    Proposal,
    SearchOperator,
    Share,
    Update,
    Withdrawn,
)
from vmo_asktell.core.geometry import clear
from vmo_asktell.core.records import Indices
from vmo_asktell.core.scores import as_score, best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import differential
from vmo_asktell.core.solvers.differential import Children, Population
from vmo_asktell.core.state import NO_PARENT, TOLD, Batch, Operator, Results, Task

# The number of nodes at the start. It falls linearly with the evaluations, as in L-SHADE.
CALLS_PER_NODE = 600  # of the budget
SMALL_CALLS_PER_NODE = 50  # of a budget that is too small for that rule
SMALL_SIZES = (10, 20)  # the fewest and the most nodes of such a budget
MAX_NODES_PER_DIM = 18
MAX_NODES = 400
LAST_SIZE = 5  # the number of nodes at the end of the budget

# The user's results may all lie in one corner, so only a few that lie apart become nodes.
NODES_PER_TOLD = 3  # at most one of so many nodes, in one contraction
TOLD_SEPARATION = 0.2  # in the unit cube
TOLD_PER_NODE = 20  # only the best so many for each node are considered


@attrs.frozen(eq=False)
class MeshMoves(SearchOperator):
    """Keeps the moving nodes as a population, and moves them towards local and global extremes."""

    share: ClassVar = Share(floor=0.45, reward=0.8, patience=60, onset=300)
    adopts: ClassVar = frozenset({Operator.RANDOM, *TOLD})

    population: Population

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self:
        """The operator, which every search has. Without mesh moves it only keeps nodes."""
        return cls(differential.start(len(task.levels)))

    def n_wanted(self, context: Context) -> int:
        """A move for every node."""
        if not context.settings.mesh_moves:
            return 0
        return max(mesh_size(context), CHEAP_GENERATION) if context.is_cheap else mesh_size(context)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Random nodes where the mesh is short of some, as in the paper's refill, then moves."""
        n_nodes, groups = len(self.population.points), []
        if n_nodes < differential.LEAST_MEMBERS:
            n_random = n
        elif len(context.state.candidates):  # no result has come since the last refill went out
            n_random = 0
        else:
            n_random = min(n, max(0, mesh_size(context) - n_nodes))
        if n_random:
            points = sampling.random_points(context.task.region, n_random, rng)
            groups.append(Group(Batch.of(Operator.RANDOM, points)))
        if n_moves := n - n_random:
            is_whole = n_moves == n_nodes
            rows = np.arange(n_nodes) if is_whole else np.resize(rng.permutation(n_nodes), n_moves)
            points, children = differential.ask(
                context.task, self.population, rows, rng, context.settings.local_share
            )
            batch = Batch.of(Operator.GLOBAL, points, rows)
            batch.operators[children.is_local] = Operator.LOCAL
            groups.append(Group(batch, children))
        return Proposal(self, groups)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Select the next nodes. Once they have converged, the best settles and all start anew."""
        size, n = mesh_size(context), len(feedback.scores)
        parents, parameters = np.full(n, NO_PARENT), np.zeros((n, 2))
        for children, asked, at in feedback.replies(Children):
            parents[at], parameters[at] = children.parents[asked], children.parameters[asked]
        rows = _entrants(feedback, size)
        points, scores = feedback.results.points[rows], feedback.scores[rows]
        children = Children(parents[rows], parameters[rows])
        population = differential.tell(self.population, points, scores, children, size)
        if context.settings.clearing and differential.has_converged(population):
            best = best_first(population.scores)[0]
            end = RunEnd(population.points[best], as_score(population.scores[best]))
            return Update(MeshMoves(differential.start(context.state.n_dims)), end)
        return Update(MeshMoves(population))

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Drop the nodes whose results were wrong."""
        is_wrong = withdrawn.among(self.population.points)
        return type(self)(differential.forget(self.population, is_wrong))

    def nodes(self) -> Population:
        """The moving nodes."""
        return self.population


def mesh_size(context: Context) -> int:
    """The number of moving nodes at this point of the search."""
    state, budget = context.state, context.budget
    least = min(SMALL_SIZES[1], max(SMALL_SIZES[0], budget / SMALL_CALLS_PER_NODE))
    most = min(MAX_NODES_PER_DIM * state.n_dims, MAX_NODES)
    first = context.settings.mesh_size or min(most, max(least, budget / CALLS_PER_NODE))
    return max(LAST_SIZE, round(first + (LAST_SIZE - first) * state.n_evals / budget))


def _entrants(feedback: Feedback, size: int) -> Indices | slice:
    """The rows of the results that may become nodes: the search's own, and a few of the user's."""
    is_told = feedback.results.made_by(TOLD)
    if not is_told.any():
        return slice(None)
    told = np.flatnonzero(is_told)[best_first(feedback.scores[is_told])[: TOLD_PER_NODE * size]]
    apart, _ = clear(feedback.results.points[told], TOLD_SEPARATION, size // NODES_PER_TOLD)
    return np.concatenate([np.flatnonzero(~is_told), told[apart]])
