"""The mesh's three moves, from the nodes of a front. Each earns its own share of the budget."""

from typing import ClassVar

import attrs
import numpy as np

from vmo_asktell.core.adaptive.fronts.front import Front
from vmo_asktell.core.adaptive.fronts.mesh import front_of
from vmo_asktell.core.adaptive.operators import frontier
from vmo_asktell.core.adaptive.scene import Part, Proposal, Scene, Terms
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.records import Indices, Matrix
from vmo_asktell.core.state import Batch, Operator, Task

FAVOR = 1.5  # how strongly the first rows are preferred; 1 would be not at all
TURN = 0.15  # the share of the nodes that move at once; twice that in a thrifty search
OUTWARDS = 0.3  # the share of local moves that lead away from the neighbour
LEAST_EDGE, LEAST_BLUR = 0.03, 0.003  # as shares of an edge, and of the way to the neighbour
MOST_CHANGED = 0.7  # the share of its coordinates that a global move may change
COPY_BLUR = 0.05
LEAST_SHIFT = 0.2
SHORTER, LONGER = 0.15, 2  # a frontier move, beside one for a single objective


def favored(n_rows: int, n: int, rng: np.random.Generator) -> Indices:
    """`n` draws from rows in order of merit."""
    return (n_rows * rng.random(n) ** FAVOR).astype(np.intp)


def turn_size(scene: Scene) -> int:
    """Few enough points that each gain is soon built upon."""
    return max(2, int(len(front_of(scene).nodes) * TURN * (1 + scene.thrifty)))


@attrs.frozen(eq=False)
class Moves(Part):
    """One kind of move."""

    terms: ClassVar = Terms(floor=0.05, reward=1, patience=0.5, onset=3)

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Where the points go, each of which is the node in that row or stems from it."""
        raise NotImplementedError

    def turn(self, scene: Scene) -> int:
        """Some of the nodes."""
        return turn_size(scene)

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Moves of any nodes, but more of the ends and of those beside a gap."""
        front, (operator,) = front_of(scene), self.makes
        rows = favored(len(front.nodes), n, rng)
        points = self.moved(scene.task, front, front.nodes.points[rows], rows, rng)
        return Proposal(self, Batch.of(operator, points, rows))


@attrs.frozen(eq=False)
class LocalMoves(Moves):
    """They fill in the front and carry it on, since the best designs change smoothly along it."""

    makes: ClassVar = frozenset({Operator.LOCAL})

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Along the line to a neighbour, plus part of an edge between two others, and a blur."""
        mate, start, end = front.nodes.points[_neighbors(front, rows, 3, rng)]
        way, u = np.where(task.unordered, 0, mate - x), rng.random((4, len(x), 1))
        along = np.where(u[0] < OUTWARDS, -u[1], u[1]) * way
        blur = np.sqrt((way * way).mean(axis=1, keepdims=True)) * rng.standard_normal(x.shape)
        blur *= (x > task.region.low) & (x < task.region.high)  # a bound tends to hold on
        step = along + LEAST_EDGE ** u[2] * (start - end) + LEAST_BLUR ** u[3] * blur
        return np.where(task.unordered, x, x + step)


@attrs.frozen(eq=False)
class GlobalMoves(Moves):
    """They pass on what one part of the front has found out about some of the dimensions."""

    makes: ClassVar = frozenset({Operator.GLOBAL})

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Some coordinates are taken from any other node, or else shifted by any edge."""
        nodes, (n, d) = front.nodes.points, x.shape
        mate, u = nodes[favored(len(nodes), n, rng)], rng.random((3, n, 1))
        start, end = nodes[rng.integers(len(nodes), size=(2, n))]
        copied = mate + COPY_BLUR * rng.laplace(size=(n, d)) * (mate - x)
        shifted = x + (LEAST_SHIFT + (1 - LEAST_SHIFT) * u[0]) * (start - end)
        changed = rng.random((n, d)) < MOST_CHANGED * u[1]
        changed[np.arange(n), rng.integers(d, size=n)] = True
        moved = np.where(task.unordered, mate, np.where(u[2] < 0.5, copied, shifted))
        return np.where(changed, moved, x)


@attrs.frozen(eq=False)
class FrontierMoves(Moves):
    """They reach other basins, categories and pieces of the front."""

    terms: ClassVar = Moves.terms._replace(floor=0.08)
    makes: ClassVar = frozenset({Operator.FRONTIER})

    def moved(
        self, task: Task, front: Front, x: Matrix, rows: Indices, rng: np.random.Generator
    ) -> Matrix:
        """Along one axis. Some overshoot, since a front often ends at a bound."""
        moved = frontier.moved(task, x, rng.integers(x.shape[1], size=len(x)), rng)
        stretch = LONGER * (SHORTER / LONGER) ** rng.random((len(x), 1))
        return np.where(task.unordered, moved, x + stretch * (moved - x))


def _neighbors(front: Front, rows: Indices, k: int, rng: np.random.Generator) -> Indices:
    """`k` nodes for each row, most of them next to it on the front, and now and then a far one."""
    places = front.frame.places(front.nodes.objectives)
    (n_nodes, m), (distinct, which) = places.shape, np.unique(rows, return_inverse=True)
    order = squared_distances(places[distinct], places).argsort(axis=1)
    u = rng.random((2, k, len(rows)))
    ranks = np.minimum(n_nodes ** (u[0] ** 2) + m * u[1], n_nodes - 1).astype(np.intp)
    return np.asarray(order[which, ranks])
