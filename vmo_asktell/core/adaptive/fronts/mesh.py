"""The moving nodes of a search with several objectives, and what each operator adds to them."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive import sampling
from vmo_asktell.core.adaptive.context import Context, NodeList, Nodes
from vmo_asktell.core.adaptive.fronts.front import Designs, Front
from vmo_asktell.core.adaptive.operator import Proposal, SearchOperator, Share, Withdrawn
from vmo_asktell.core.records import Matrix, Vector, read_only
from vmo_asktell.core.scores import score
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task

NODES_PER_ROOT = 0.7  # the nodes for two objectives, per square root of the evaluations
EARLY_SHARE = 0.25  # the mesh starts as large as it is after this share of the budget
LEAST_EXTRA_NODES = 6  # beside one for each objective
MAX_NODES = 400
RANDOM_SHARE = 0.02  # of the budget, which goes to random nodes
MAX_RANDOM = 100  # random nodes
RANDOM_AT_ONCE = 4
BLOCK_SIZE = 200  # results are taken in so many at a time, since each is compared with every other

FADING_SHARE = 0.15  # the operators' accounts fade over this share of the evaluations so far
LEAST_FADING = 30  # plus so many evaluations
PRIOR_EVALUATIONS = 3  # of average gain, that every account is taken to hold


@attrs.frozen(eq=False)
class FrontMesh(SearchOperator):
    """Takes every result into the front, and makes the random nodes that keep a young mesh varied.

    Attributes:
        n_random: how many random nodes it has made.
        gained, spent: what each operator has lately added to the front, and its evaluations.
    """

    share: ClassVar = Share(floor=0.3, reward=0.5, patience=0.5)
    adopts: ClassVar = frozenset({Operator.RANDOM})

    front: Front
    n_random: int = 0
    gained: Vector = attrs.field(converter=read_only, default=np.zeros(1))
    spent: Vector = attrs.field(converter=read_only, default=np.zeros(1))

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self:
        """The operator, which every search with several objectives has."""
        return cls(Front.empty(task))

    def n_wanted(self, context: Context) -> int:
        """A few random nodes at a time, until there have been enough."""
        enough = min(RANDOM_SHARE * context.state.n_calls, MAX_RANDOM)
        return RANDOM_AT_ONCE if self.n_random < enough else 0

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Random points."""
        batch = Batch.of(Operator.RANDOM, sampling.random_points(context.task.region, n, rng))
        return Proposal.of(attrs.evolve(self, n_random=self.n_random + n), batch)

    def observe(self, context: Context, results: Results, scores: Matrix) -> Self:
        """Select and clear, and credit each operator with what its results have added."""
        new = Designs(results.points, results.objectives / 2, results.constraints, scores[:, 0])
        front, gains = self.front, []
        for first in range(0, len(new), BLOCK_SIZE):
            block = new.take(slice(first, first + BLOCK_SIZE))
            gains.append(front.gains(block))
            front = front.with_results(block, mesh_size(context), context.settings.clearing)
        is_own = np.zeros((len(context.routes), len(new)), bool)
        for index, rows in enumerate(context.routes):
            is_own[index, rows] = True
        kept = math.exp(-len(new) / (LEAST_FADING + FADING_SHARE * context.state.n_evals))
        gained = self.gained * kept + is_own @ np.concatenate(gains)
        spent = self.spent * kept + is_own.sum(axis=1)
        return attrs.evolve(self, front=front, gained=gained, spent=spent)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Drop the wrong results. A wrong node may have ousted others, so all are chosen anew."""
        front = self.front
        failures = front.failures[~withdrawn.among(front.failures)]
        if withdrawn.among(front.nodes.points).any():
            table = context.trials.finished.take(context.trials.finished.admissible)
            scores = score(table.fitness, table.constraints, context.memory.violation_units)
            known = Designs(table.points, table.objectives / 2, table.constraints, scores[:, 0])
            front = Front.empty(context.task)
            for first in range(0, len(known), BLOCK_SIZE):
                block = known.take(slice(first, first + BLOCK_SIZE))
                front = front.with_results(block, mesh_size(context), context.settings.clearing)
        spare = front.spare.take(~withdrawn.among(front.spare.points))
        return attrs.evolve(self, front=attrs.evolve(front, spare=spare, failures=failures))

    def nodes(self) -> Nodes:
        """The nodes, with the first objective as their fitness."""
        nodes = self.front.nodes
        scores = np.column_stack([nodes.violations, 2 * nodes.objectives[:, 0]])
        return NodeList(nodes.points, scores)


def mesh_size(context: Context) -> int:
    """The number of nodes. It grows, since few advance the fastest and many cover the front."""
    state, m = context.state, context.task.n_objectives
    n_evals = max(state.n_evals, EARLY_SHARE * state.n_calls)
    by_budget = max(m + LEAST_EXTRA_NODES, int(NODES_PER_ROOT * math.sqrt(n_evals * (m - 1))))
    return min(context.settings.mesh_size or by_budget, MAX_NODES)


def front_of(context: Context) -> Front:
    """The front of a search with several objectives."""
    return _front_mesh(context.memory.operators).front


def relative_yields(operators: Sequence[SearchOperator]) -> list[float]:
    """Each operator's gain under the sharing rule: its yield as a share of the best yield.

    Most results add a little to a front, so a gain cannot be all or nothing.
    """
    mesh = _front_mesh(operators)
    average = (mesh.gained.sum() + 1e-300) / (mesh.spent.sum() + 1)
    yields = (mesh.gained + PRIOR_EVALUATIONS * average) / (mesh.spent + PRIOR_EVALUATIONS)
    return list((yields / yields.max()).tolist())


def _front_mesh(operators: Sequence[SearchOperator]) -> FrontMesh:
    assert isinstance(operators[0], FrontMesh)
    return operators[0]
