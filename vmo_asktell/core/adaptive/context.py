"""What the operators know in common: the search's memory, and the context of one step."""

import math
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import attrs

from vmo_asktell.core.adaptive.minima import LocalMinima, RunEnd
from vmo_asktell.core.adaptive.settled import BASIN_RADIUS, SettledNodes
from vmo_asktell.core.records import Indices, Matrix, Record, Vector, read_only
from vmo_asktell.core.scores import Score, Scored, score
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import bayesian
from vmo_asktell.core.state import NO_PARENT, MeshState, Task
from vmo_asktell.core.trials import Trials

if TYPE_CHECKING:
    from vmo_asktell.core.adaptive.operator import SearchOperator

EXPENSIVE_BUDGET = 10_000  # up to this budget, all evaluations are taken to be expensive
EXPENSIVE_FALL = 7  # past it, the number of those that are falls with this power of the budget
CHEAP_GENERATION = 20  # the least size of a cheap generation, since each has a cost of its own
# The end of a noisy budget goes to refining and measuring the answer. That part's share of the
# budget rises from zero to `AVERAGING_SHARE` as the budget grows from the first size to the second.
AVERAGING_SHARE = 0.28
AVERAGING_FROM, AVERAGING_FULL = 1000, 2000
ROUNDING = 1e-13  # scores that differ by less than this share are equal


class Nodes(Protocol):
    """Points with their scores."""

    @property
    def points(self) -> Matrix: ...

    @property
    def scores(self) -> Matrix: ...


class NodeList(NamedTuple):
    """Points with their scores, and nothing else."""

    points: Matrix
    scores: Matrix


@attrs.frozen(eq=False)
class Memory(Record):
    """What the adaptive strategy knows between generations, beside its table of trials.

    Attributes:
        operators, credits: the operators in the order of `registry`, and the credit of each.
        settled: the best node of each finished basin, which local runs keep away from.
        minima: every local minimum at which a run has ended.
        best: the best result, followed by others near it that a trust region can start with.
        best_score: the score of that result.
        step_shape: the shape of the steps that found it. Empty if no local run did.
        violation_units: the unit of each constraint's excess, or zero until it is first violated.
        n_outside: how many results have come from the user, or from before this memory.
    """

    operators: tuple["SearchOperator", ...]
    credits: tuple[float, ...]
    settled: SettledNodes
    minima: LocalMinima
    best: Scored
    best_score: Score
    step_shape: Matrix = attrs.field(converter=read_only)
    violation_units: Vector = attrs.field(converter=read_only)
    n_outside: int = 0

    def with_end(self, context: "Context", end: RunEnd) -> tuple[Self, Matrix]:
        """The memory with a node settled where a run has ended, and the nodes that this clears."""
        radius = BASIN_RADIUS if context.settings.clearing else 0.0
        settled, cleared = self.settled.with_node(end.point, end.score, radius)
        minima = self.minima.with_end(context.task, end, context.state.n_evals)
        return attrs.evolve(self, settled=settled, minima=minima), cleared


class Baseline(NamedTuple):
    """What a local run is measured against, to decide whether it is worth going on."""

    score: Score  # the run is given up when it has no prospect of reaching this
    settled: SettledNodes  # or when it enters one of these basins
    noise: float = 0.0  # or when its values vary by little more than this


class Context(NamedTuple):
    """All that an operator may look at during one expansion or contraction.

    Attributes:
        state, memory: as they were before this expansion or contraction.
        trials: the table as it is now. In a contraction it has the new results, and in an
            expansion the candidates that other operators have just proposed.
        routes: in a contraction, the rows of the new results that go to each operator.
    """

    settings: Adaptive
    state: MeshState
    memory: Memory
    trials: Trials
    routes: tuple[Indices, ...] = ()

    @property
    def task(self) -> Task:
        """The problem."""
        return self.state.task

    @property
    def is_cheap(self) -> bool:
        """Whether evaluations are taken to be cheap, so that fitting models must be rationed."""
        return is_cheap(self.settings, self.state)

    @property
    def budget(self) -> int:
        """The evaluations for searching. Under noise, the rest refine and measure the answer."""
        return math.ceil(self.state.n_calls * (1 - AVERAGING_SHARE * self.averaging))

    @property
    def averaging(self) -> float:
        """How fully the end of the budget goes to averaging noise away, from 0 to 1.

        A small budget is better spent on new points, from which the model learns the most. So is
        any budget with constraints, since only a model can come close to a noisy limit.
        """
        if not self.task.noisy:
            return 0.0
        if not bayesian.applies(self.settings, self.task):
            return 1.0
        if self.task.n_constraints:
            return 0.0
        ramp = (self.state.n_calls - AVERAGING_FROM) / (AVERAGING_FULL - AVERAGING_FROM)
        return min(max(ramp, 0.0), 1.0)

    @property
    def noise(self) -> float:
        """Half of the mean distance of repeated values from their mean. Zero until it is known."""
        return max(operator.noise() for operator in self.memory.operators)

    @property
    def observations(self) -> bayesian.Observations:
        """The finished trials with their scores, as the models take them.

        A point that is not in the space counts as slightly infeasible, so it is never the best.
        """
        finished = self.trials.finished
        several = self.task.n_objectives > 1
        scores = score(finished.fitness, finished.constraints, self.memory.violation_units)
        scores[~finished.admissible & (scores[:, 0] == 0), 0] = math.ulp(0.0)
        return bayesian.Observations(
            finished.points,
            finished.objectives if several else finished.fitness[:, None],
            finished.constraints,
            scores,
        )

    @property
    def baseline(self) -> Baseline:
        """The baseline of a run that is after the best point of the whole search."""
        return Baseline(self.memory.best_score, self.memory.settled, self.noise)

    @property
    def moving_nodes(self) -> Nodes:
        """The nodes that search the whole space."""
        return self.memory.operators[0].nodes() or self.memory.best

    def best_beats(self, score: Score) -> bool:
        """Whether the best result beats the score by more than rounding."""
        violation, fitness = self.memory.best_score
        return (violation * (1 + ROUNDING), fitness + ROUNDING * abs(fitness)) < score

    def row_of(self, score: Score) -> int:
        """The row of the mesh that has this score, to be a candidate's parent."""
        fitness = self.state.fitness.tolist()
        return fitness.index(score[1]) if score[1] in fitness else NO_PARENT


def is_cheap(settings: Adaptive, state: MeshState) -> bool:
    """Whether evaluations are taken to be cheap.

    A small budget, or evaluations that run in parallel, suggest that they are expensive. A large
    budget suggests the opposite, and the larger it is, the sooner the search acts on that. So one
    more evaluation in the budget never changes the search at a stroke.
    """
    if settings.thrifty is not None:
        return settings.thrifty
    if state.task.batch_size is not None:
        return False
    n_expensive = EXPENSIVE_BUDGET * (EXPENSIVE_BUDGET / state.n_calls) ** EXPENSIVE_FALL
    return state.n_evals + 1 > n_expensive
