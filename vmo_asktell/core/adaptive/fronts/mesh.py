"""The moving nodes of a search with several objectives, and what each operator adds to them."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import places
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
    """

    terms: ClassVar = Terms(floor=0.3, reward=0.5, patience=0.5)
    makes: ClassVar = frozenset({Operator.RANDOM})

    front: Front
    n_random: int = 0
    gained: Vector = attrs.field(converter=read_only, default=np.zeros(1))
    spent: Vector = attrs.field(converter=read_only, default=np.zeros(1))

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
        owned = np.array([part.owns(results) for part in scene.memory.parts])
        kept = math.exp(-len(gains) / (LEAST_RECALL + RECALL * scene.state.n_evals))
        gained, spent = self.gained * kept + owned @ gains, self.spent * kept + owned.sum(axis=1)
        return attrs.evolve(self, gained=gained, spent=spent)


def size(scene: Scene) -> int:
    """The number of nodes. Few advance the fastest, and many cover the front."""
    state, m = scene.state, scene.task.n_objectives
    by_budget = NODES * math.sqrt(max(state.n_evals, EARLY * state.n_calls) * (m - 1))
    return min(scene.settings.mesh_size or max(m + 6, int(by_budget)), MAX_NODES)


def front_of(scene: Scene) -> Front:
    """What is known."""
    return _mesh(scene.memory.parts).front


def gains_of(parts: Sequence[Part]) -> list[float]:
    """Most results add a little, so an operator's gain is its yield as a share of the best."""
    mesh = _mesh(parts)
    average = (mesh.gained.sum() + 1e-300) / (mesh.spent.sum() + 1)
    yields = (mesh.gained + PRIOR * average) / (mesh.spent + PRIOR)
    return list((yields / yields.max()).tolist())


def _mesh(parts: Sequence[Part]) -> FrontMesh:
    assert isinstance(parts[0], FrontMesh)
    return parts[0]
