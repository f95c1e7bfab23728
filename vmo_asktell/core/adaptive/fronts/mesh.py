"""The moving nodes of a search with several objectives, and what each operator adds to them."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places, sharing
from vmo_asktell.core.adaptive.fronts.front import Designs, Front
from vmo_asktell.core.adaptive.scene import Nodes, Part, Proposal, Scene, Terms
from vmo_asktell.core.adaptive.settled import Basins
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.core.state import Batch, Operator, Results

NODES = 0.7  # times the root of the evaluations, for two objectives
RANDOM_SHARE, MAX_RANDOM = 0.02, 100  # of the budget
EARLY = 0.25  # the mesh starts as large as it is after this share of the budget
MAX_NODES = 400
BLOCK = 200  # results are taken in so many at a time, since each is compared with every other
RECALL, LEAST_RECALL = 0.15, 30  # accounts fade over this share of the evaluations, plus so many
PRIOR = 3  # evaluations of average gain that every account is taken to hold


@attrs.frozen(eq=False)
class FrontMesh(Part):
    """It takes in every result, and makes the random nodes that keep a young mesh varied.

    Attributes:
        gained, spent: what each operator has lately added to the front, and its evaluations.
        credits: each operator's, under the rule of `sharing`.
    """

    terms: ClassVar = Terms(floor=0.3, reward=0.5, patience=0.5)
    makes: ClassVar = frozenset({Operator.RANDOM})

    front: Front
    n_random: int = 0
    gained: Vector = attrs.field(converter=read_only, default=np.zeros(1))
    spent: Vector = attrs.field(converter=read_only, default=np.zeros(1))
    credits: tuple[float, ...] = ()

    def turn(self, scene: Scene) -> int:
        """A few at a time, until there have been enough."""
        return 4 * (self.n_random < min(RANDOM_SHARE * scene.state.n_calls, MAX_RANDOM))

    def propose(self, scene: Scene, n: int, rng: np.random.Generator) -> Proposal:
        """Random points."""
        batch = Batch.of(Operator.RANDOM, places.random_points(scene.task.region, n, rng))
        return Proposal(attrs.evolve(self, n_random=self.n_random + n), batch)

    def overhear(self, scene: Scene, results: Results, scores: Matrix) -> Self:
        """Select and clear, and credit each operator with what its results have added."""
        new = Designs(results.points, results.objectives / 2, results.constraints, scores[:, 0])
        front, gains = self.front, []
        for first in range(0, len(new), BLOCK):
            block = new.take(slice(first, first + BLOCK))
            gains.append(front.gains(block))
            front = front.with_results(block, size(scene), scene.settings.clearing)
        return attrs.evolve(self._credited(scene, results, np.concatenate(gains)), front=front)

    def nodes(self) -> Nodes:
        """The nodes, with the first objective as their fitness."""
        nodes = self.front.nodes
        return Basins(nodes.points, np.column_stack([nodes.violations, 2 * nodes.objectives[:, 0]]))

    def _credited(self, scene: Scene, results: Results, gains: Vector) -> Self:
        """Most results add a little, so credit is restored only in proportion to the best yield."""
        memory, state = scene.memory, scene.state
        owned = np.array([part.owns(results) for part in memory.parts])
        counts, fading = owned.sum(axis=1), len(gains) / (LEAST_RECALL + RECALL * state.n_evals)
        gained = self.gained * math.exp(-fading) + owned @ gains
        spent = self.spent * math.exp(-fading) + counts
        average = (gained.sum() + 1e-300) / (spent.sum() + 1)
        yields = (gained + PRIOR * average) / (spent + PRIOR)
        worn = [
            sharing.credit_after(part, credit, n / state.n_dims, False)
            for part, credit, n in zip(memory.parts, memory.credits, counts.tolist(), strict=True)
        ]
        credits = np.maximum(worn, yields / yields.max())
        return attrs.evolve(self, gained=gained, spent=spent, credits=tuple(credits.tolist()))


def size(scene: Scene) -> int:
    """The number of nodes. Few advance the fastest, and many cover the front."""
    state, m = scene.state, scene.task.n_objectives
    by_budget = NODES * math.sqrt(max(state.n_evals, EARLY * state.n_calls) * (m - 1))
    return min(scene.settings.mesh_size or max(m + 6, int(by_budget)), MAX_NODES)


def front_of(scene: Scene) -> Front:
    """What is known."""
    return _mesh(scene.memory.parts).front


def credits_of(parts: Sequence[Part]) -> list[float]:
    """The credit of each of these operators."""
    return list(_mesh(parts).credits)


def _mesh(parts: Sequence[Part]) -> FrontMesh:
    assert isinstance(parts[0], FrontMesh)
    return parts[0]
