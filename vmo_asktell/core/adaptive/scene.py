"""The one shape of an operator, and what the operators know in common."""

import math
from typing import ClassVar, NamedTuple, Protocol, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.bottoms import Bottoms, End
from vmo_asktell.core.adaptive.scores import Score, Scored
from vmo_asktell.core.adaptive.settled import RADIUS, Basins
from vmo_asktell.core.records import Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import NO_PARENT, Batch, MeshState, Operator, Results, Task

DEAR_BUDGET = 10_000
THRIFTY_TURN = 20  # each generation has a cost of its own, so thrifty turns have so many points
NOISY_SHARE = 0.72
ROUNDING = 1e-13


class Nodes(Protocol):
    """Points with their scores."""

    @property
    def points(self) -> Matrix: ...

    @property
    def scores(self) -> Matrix: ...


class Terms(NamedTuple):
    """An operator's terms under the rule of `sharing`. Times are evaluations per dimension."""

    floor: float  # its weight without credit
    reward: float  # what full credit adds to that
    patience: float  # the fruitless evaluations over which its credit falls by a factor of e
    onset: float = 0.0  # how long it takes to reach its weight, at the start of a search


@attrs.frozen(eq=False)
class Part(Record):
    """An operator with what it has learnt."""

    terms: ClassVar[Terms]
    makes: ClassVar[frozenset[Operator]]  # the results that it may learn from

    def turn(self, scene: "Scene") -> int:
        """How many points it would like to hand out at once; none while it rests."""
        raise NotImplementedError

    def propose(self, scene: "Scene", n: int, rng: np.random.Generator) -> "Proposal":
        """Up to `n` candidates."""
        raise NotImplementedError

    def owns(self, results: Results) -> Mask:
        """Which of the results are its own."""
        return results.made_by(self.makes)

    def learn(self, scene: "Scene", results: Results, scores: Matrix) -> "Lesson":
        """Take in its own results, which may be late or stem from a memory that is gone."""
        return Lesson(self)

    def overhear(self, scene: "Scene", results: Results, scores: Matrix) -> Self:
        """Take note of any operator's results. That earns and costs no credit."""
        return self

    def insists(self, scene: "Scene") -> bool:
        """Whether what is left of the budget must all be its own."""
        return False

    def noise(self) -> float:
        """The `scatter` of repeated values, if it has measured that."""
        return 0.0

    def nodes(self) -> Nodes | None:
        """Its nodes of the mesh."""
        return None


class Proposal(NamedTuple):
    """An operator as it waits for its new candidates, and those."""

    part: Part
    batch: Batch
    settled: End | None = None  # where a search of its own has ended


class Lesson(NamedTuple):
    """What an operator has made of its results."""

    part: Part
    settled: End | None = None  # where a search of its own has ended
    shape: Matrix | None = None  # the size and shape of the steps that it is taking
    gained: bool = False  # whether it has made headway that a new best point does not show


@attrs.frozen(eq=False)
class Memory(Record):
    """What the adaptive strategy knows between generations.

    Attributes:
        parts, credits: the operators, the moving nodes first, and the credit of each.
        basins, bottoms: the settled nodes that operators keep away from, and all of them.
        best: the best result, followed by others that came with it.
        shape: that of the steps which found the best result. Empty if it was found by a leap.
        units: the unit of each constraint's excess, or zero until it is first violated.
        n_told: how many results have come from the user, or from before this memory.
    """

    parts: tuple[Part, ...]
    credits: tuple[float, ...]
    basins: Basins
    bottoms: Bottoms
    best: Scored
    record: Score
    shape: Matrix = attrs.field(converter=read_only)
    units: Vector = attrs.field(converter=read_only)
    n_told: int = 0

    def with_end(self, scene: "Scene", end: End) -> tuple[Self, Matrix]:
        """With a node settled where a search has ended; and the nodes that this clears."""
        basins, cleared = self.basins.with_node(*end[:2], RADIUS * scene.settings.clearing)
        bottoms = self.bottoms.with_end(scene.task, end, scene.state.n_evals)
        return attrs.evolve(self, basins=basins, bottoms=bottoms), cleared


class Scene(NamedTuple):
    """All that an operator may look at."""

    settings: Adaptive
    state: MeshState
    memory: Memory

    @property
    def task(self) -> Task:
        """The problem."""
        return self.state.task

    @property
    def thrifty(self) -> bool:
        """Whether evaluations are taken to be cheap, so that fitting must be rationed.

        A small budget, or evaluations that run in parallel, suggest that they are dear.
        """
        if self.settings.thrifty is not None:
            return self.settings.thrifty
        return self.state.n_calls > DEAR_BUDGET and self.task.batch_size is None

    @property
    def budget(self) -> int:
        """The evaluations for searching. Under noise, the rest refine and measure the answer."""
        return math.ceil(self.state.n_calls * (NOISY_SHARE if self.task.noisy else 1))

    @property
    def noise(self) -> float:
        """The `scatter` that noise alone gives values; zero without any."""
        return max(part.noise() for part in self.memory.parts)

    @property
    def moving_nodes(self) -> Nodes:
        """The nodes that search the whole space."""
        return self.memory.parts[0].nodes() or self.memory.best

    def is_news(self, reached: Score) -> bool:
        """Whether the best node beats a score by more than rounding."""
        violation, fitness = self.memory.record
        return (violation * (1 + ROUNDING), fitness + ROUNDING * abs(fitness)) < reached

    def row_of(self, score: Score) -> int:
        """The row of the mesh that has this score, to be a candidate's parent."""
        fitness = self.state.fitness.tolist()
        return fitness.index(score[1]) if score[1] in fitness else NO_PARENT
