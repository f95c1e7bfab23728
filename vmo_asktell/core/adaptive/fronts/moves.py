"""The mesh's three moves, from the nodes of a front. Each earns its own share of the budget."""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.fronts.front import Front
from vmo_asktell.core.adaptive.fronts.mesh import front_of
from vmo_asktell.core.adaptive.operator import Proposal, SearchOperator, Share
from vmo_asktell.core.adaptive.operators import frontier
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task

SELECTION_BIAS = 1.5  # how strongly the first nodes are preferred as parents; 1 would be not at all
MOVING_SHARE = 0.15  # of the nodes that move at once; twice that when evaluations are cheap

OUTWARD_SHARE = 0.3  # of local moves, which lead away from the neighbour
LEAST_DIFFERENCE = 0.03  # the least factor of the difference of two nodes in a local move
LEAST_NOISE = 0.003  # the least noise in a local move, as a share of the way to the neighbour

MAX_CROSSOVER_RATE = 0.7  # of a global move
COPY_SHARE = 0.5  # of global moves, which copy coordinates and do not shift them
COPY_NOISE = 0.05  # of a copied coordinate, as a share of its change
LEAST_SHIFT = 0.2  # the least factor of the difference of two nodes in a global move

LEAST_STRETCH = 0.15  # of a frontier move, beside one for a single objective
MAX_STRETCH = 2


def select_parents(n_rows: int, n: int, rng: np.random.Generator) -> Indices:
    """`n` draws from rows that are in order of merit, with a bias towards the first."""
    return (n_rows * rng.random(n) ** SELECTION_BIAS).astype(np.intp)


def n_moves(context: Context) -> int:
    """How many nodes move at once. They are few, so that each gain is soon built upon."""
    n = len(front_of(context).nodes) * MOVING_SHARE
    return max(2, int(2 * n if context.is_cheap else n))


@attrs.frozen(eq=False)
class FrontMoves(SearchOperator):
    """One kind of move. A subclass gives `label` and `moved`."""

    share: ClassVar = Share(floor=0.05, reward=1, patience=0.5, onset=3)
    label: ClassVar[Operator]

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, unless mesh moves are switched off."""
        return cls() if settings.mesh_moves else None

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Where the points `x` go, each of which is the node in that row or stems from it."""
        raise NotImplementedError

    def n_wanted(self, context: Context) -> int:
        """A move for some of the nodes."""
        return n_moves(context)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Moves of any nodes, but more of the ends of the front and of the nodes beside a gap."""
        front = front_of(context)
        rows = select_parents(len(front.nodes), n, rng)
        points = self.moved(context.task, front, front.nodes.points[rows], rows, rng)
        return Proposal.of(self, Batch.of(self.label, points, rows))


@attrs.frozen(eq=False)
class LocalMoves(FrontMoves):
    """Fill in the front and extend it, since the best designs change smoothly along it."""

    label: ClassVar = Operator.LOCAL

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Move along the line to a neighbour, and add a difference of two others and some noise."""
        mate, x_1, x_2 = front.nodes.points[_neighbors(front, rows, 3, rng)]
        way = np.where(task.unordered, 0, mate - x)
        side_draws, lengths, difference_draws, noise_draws = rng.random((4, len(x), 1))
        along = np.where(side_draws < OUTWARD_SHARE, -lengths, lengths) * way
        noise = np.sqrt((way * way).mean(axis=1, keepdims=True)) * rng.standard_normal(x.shape)
        # A bound that is active at a node tends to be active along the front.
        noise[(x <= task.region.low) | (x >= task.region.high)] = 0
        difference = LEAST_DIFFERENCE**difference_draws * (x_1 - x_2)
        step = along + difference + LEAST_NOISE**noise_draws * noise
        return np.where(task.unordered, x, x + step)


@attrs.frozen(eq=False)
class GlobalMoves(FrontMoves):
    """Pass on what one part of the front has found out about some of the dimensions."""

    label: ClassVar = Operator.GLOBAL

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Copy some coordinates from any other node, or shift them by a difference of two."""
        nodes, (n, d) = front.nodes.points, x.shape
        mate = nodes[select_parents(len(nodes), n, rng)]
        shift_draws, rate_draws, kind_draws = rng.random((3, n, 1))
        x_1, x_2 = nodes[rng.integers(len(nodes), size=(2, n))]
        copied = mate + COPY_NOISE * rng.laplace(size=(n, d)) * (mate - x)
        shifted = x + (LEAST_SHIFT + (1 - LEAST_SHIFT) * shift_draws) * (x_1 - x_2)
        crossed = rng.random((n, d)) < MAX_CROSSOVER_RATE * rate_draws
        crossed[np.arange(n), rng.integers(d, size=n)] = True
        mutant = np.where(task.unordered, mate, np.where(kind_draws < COPY_SHARE, copied, shifted))
        return np.where(crossed, mutant, x)


@attrs.frozen(eq=False)
class FrontierMoves(FrontMoves):
    """Reach other basins, other categories and other pieces of the front."""

    share: ClassVar = FrontMoves.share._replace(floor=0.08)
    label: ClassVar = Operator.FRONTIER

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, unless frontier moves are switched off."""
        return cls() if settings.frontier else None

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Move along one axis. Some moves overshoot, since a front often ends at a bound."""
        moved = frontier.moved(task, x, rng.integers(x.shape[1], size=len(x)), rng)
        stretch = MAX_STRETCH * (LEAST_STRETCH / MAX_STRETCH) ** rng.random((len(x), 1))
        return np.where(task.unordered, moved, x + stretch * (moved - x))


def _neighbors(front: Front, rows: Indices, k: int, rng: np.random.Generator) -> Indices:
    """`k` nodes for each row, most of them next to it on the front, and now and then a far one."""
    objectives = front.normalisation.apply(front.nodes.objectives)
    (n_nodes, m), (distinct, which) = objectives.shape, np.unique(rows, return_inverse=True)
    order = squared_distances(objectives[distinct], objectives).argsort(axis=1)
    far_draws, near_draws = rng.random((2, k, len(rows)))
    ranks = np.minimum(n_nodes ** (far_draws**2) + m * near_draws, n_nodes - 1).astype(np.intp)
    return np.asarray(order[which, ranks])
