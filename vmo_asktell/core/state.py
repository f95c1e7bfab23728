"""What a search is made of: the mesh, the candidates drawn from it, and their results."""

from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core.conditions import Conditions
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only
from vmo_asktell.core.region import Region
from vmo_asktell.core.settings import Strategy

if TYPE_CHECKING:
    from vmo_asktell.core.trials import Trials

NO_PARENT = -1  # the parent of a point that stems from no node
N_TRAITS = 2  # numbers that travel with each point. The module `traits` says what they mean


class Operator(IntEnum):
    """The label of a point, which says what kind of move has made it.

    The numbers are stored in study files and never change. The sources of candidates are the
    search's operators, several of which may give the same label.

    Tables show these names in lower case.

    Attributes
    ----------
    RANDOM
        A point of the first batch, or a random one that refills the mesh.
    LOCAL
        A move of a node towards its best near neighbour.
    GLOBAL
        A move of a node towards the best of the mesh.
    FRONTIER
        A move outwards from the mesh, or of the best node along one axis.
    CLOUD
        A sample of a CMA-ES distribution.
    MODEL
        A point that was chosen by a Gaussian process, or by the quadratic surrogate of CMA-ES.
    REPEAT
        A further evaluation of a point whose value is noisy.
    START
        A point that was given as ``x0``.
    OUTSIDE
        A point that was told without being asked for.
    DESCENT
        A step of a trust region.
    PROBE
        A geometry step, which improves the model of a trust region.
    SURVEY
        A point in search of a basin that is not yet known.
    CHECK
        A point between two local minima, to see whether a hill parts them.
    """

    RANDOM = 0  # the first mesh, and refills
    LOCAL = 1  # towards the best near neighbour
    GLOBAL = 2  # towards the best of the mesh
    FRONTIER = 3  # outwards from the mesh
    CLOUD = 4  # a sample of a CMA-ES distribution
    MODEL = 5  # the minimum of a fitted model
    REPEAT = 6  # another look at a noisy value
    START = 7  # given as x0
    OUTSIDE = 8  # told without being asked for
    DESCENT = 9  # a trust-region step
    PROBE = 10  # a geometry step, which improves a trust region's model
    SURVEY = 11  # in search of a basin that is not yet known
    CHECK = 12  # between two settled nodes, to see whether a hill parts them


TOLD = (Operator.START, Operator.OUTSIDE)  # the user's own points


class Batch(NamedTuple):
    """Points with their origins, one row each."""

    points: Matrix
    operators: Indices
    parents: Indices  # rows of the mesh, or NO_PARENT
    traits: Matrix  # must come back with the results; see the module `traits`

    @classmethod
    def of(
        cls,
        operator: Operator,
        points: Matrix,
        parents: Indices | int = NO_PARENT,
        traits: Matrix | None = None,
    ) -> Self:
        """Points that all have the same label."""
        n = len(points)
        origins = np.empty((2, n), np.intp)
        origins[0], origins[1] = int(operator), parents
        traits = np.zeros((n, N_TRAITS)) if traits is None else traits
        return cls(points, origins[0], origins[1], traits)

    @classmethod
    def join(cls, batches: list[Self]) -> Self:
        """Several batches as one."""
        if len(batches) == 1:
            return batches[0]
        return cls(*map(np.concatenate, zip(*batches, strict=True)))


class Results(NamedTuple):
    """Evaluated points. They may stem from any generation, or from outside the search."""

    points: Matrix
    operators: Indices
    parents: Indices
    traits: Matrix
    fitness: Vector  # infinite where the evaluation failed
    constraints: Matrix
    residuals: Matrix  # no columns where there are none, or where they are no longer known
    objectives: Matrix  # each to be minimised; no columns unless there are several

    def take(self, rows: Indices | Mask | slice) -> "Results":
        """Some of the results."""
        return Results._make([column[rows] for column in self])

    def made_by(self, operators: Iterable[Operator]) -> Mask:
        """Which of the results stem from these operators."""
        wanted = np.zeros(len(Operator), bool)
        wanted[list(operators)] = True
        return wanted[self.operators]


@attrs.frozen(eq=False)
class Task(Record):
    """What a strategy may know about the problem, and about how it is evaluated.

    Attributes:
        levels: for each dimension, the number of values it can take, or 0 if it is real.
            Level i of n covers the unit interval from i/n to (i+1)/n.
        unordered: for each dimension, whether its levels are categories.
        confined: whether candidates stay in the unit cube.
        batch_size: how many evaluations run at once, if that is known.
        n_constraints: how many constraint values come with each fitness.
        noisy: whether evaluating a point again gives another value.
        n_residuals: how many misfits come with each fitness, which is their sum of squares.
        n_objectives: how many objectives compete.
        all_optima: whether every good basin is wanted, and not only the best.
        region: the bounds, the starts and their scale.
        conditions: which dimensions are active at a point.
    """

    levels: Indices = attrs.field(converter=read_only)
    unordered: Mask = attrs.field(converter=read_only)
    confined: bool = True
    batch_size: int | None = None
    n_constraints: int = 0
    noisy: bool = False
    n_residuals: int = 0
    n_objectives: int = 1
    all_optima: bool = False
    region: Region = attrs.field()
    conditions: Conditions = attrs.field(factory=Conditions)

    @region.default
    def _cube(self) -> Region:
        return Region.cube(len(self.levels), self.confined)

    @cached_property
    def ordered(self) -> Indices:
        """The real and integer dimensions."""
        return read_only(np.flatnonzero(~self.unordered))

    @cached_property
    def category_owner(self) -> Indices:
        """The dimension of each category, with those of all dimensions laid end to end."""
        return read_only(np.flatnonzero(self.unordered).repeat(self.levels[self.unordered]))

    def categories(self, points: Matrix) -> Indices:
        """The level of each point in each unordered dimension."""
        levels = self.levels[self.unordered]
        return np.minimum((points[:, self.unordered] * levels).astype(np.intp), levels - 1)

    def snap(self, points: Matrix) -> Matrix:
        """The nearest point of the space to one point, or to each row of several.

        Integers and categories lie at the middle of their level, and inactive dimensions at their
        default.
        """
        inside, levels = self.region.inside(np.atleast_2d(points)), self.levels
        if levels.any():
            level = np.minimum(np.floor(inside * levels), levels - 1)
            inside = np.where(levels > 0, (level + 0.5) / np.maximum(levels, 1), inside)
        inside = self.conditions.with_defaults(inside)
        return inside if points.ndim == 2 else np.asarray(inside[0])


@attrs.frozen(eq=False, repr=False)
class MeshState(Record):
    """One moment of a search in the unit cube, where lower fitness is better.

    A state is frozen, compares by value, and has read-only arrays.

    Attributes
    ----------
    nodes : ndarray of shape (n, D)
        The points of the mesh.
    fitness : ndarray of shape (n,)
        The value of each node, which is infinite for a node that failed.
    candidates : ndarray of shape (m, D)
        The points that wait for a value. There are none straight after `contract`.
    operators : ndarray of shape (m,)
        The `Operator` that made each candidate.
    parents : ndarray of shape (m,)
        The row of `nodes` that each candidate came from, or -1 if it has no parent.
    traits : ndarray of shape (m, 2)
        Two numbers for each candidate, by which the strategy knows it again.
    cleared : ndarray
        The points that the last contraction removed for being too near a better one.
    n_calls : int
        The budget of evaluations.
    n_evals : int
        How much of the budget is spent.
    generation : int
        The number of contractions so far.
    strategy : Adaptive or Paper
        The settings of the strategy.
    seed, n_expansions : int
        The random state. Each expansion has a stream of its own.
    memory, trials
        What the strategy has learnt, and the adaptive strategy's table of pending and finished
        trials. Their layout is not part of the public interface.
    """

    strategy: Strategy
    task: Task
    nodes: Matrix = attrs.field(converter=read_only)
    fitness: Vector = attrs.field(converter=read_only)
    candidates: Matrix = attrs.field(converter=read_only)
    operators: Indices = attrs.field(converter=read_only)
    parents: Indices = attrs.field(converter=read_only)
    traits: Matrix = attrs.field(converter=read_only)
    cleared: Matrix = attrs.field(converter=read_only)
    n_calls: int
    seed: int
    n_evals: int = 0
    generation: int = 0
    n_expansions: int = 0
    memory: Any = None
    trials: "Trials | None" = None

    @property
    def n_dims(self) -> int:
        """The number of dimensions."""
        return len(self.task.levels)

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self.n_evals >= self.n_calls

    def __repr__(self) -> str:
        return (
            f"<MeshState generation {self.generation}: {len(self.nodes)} nodes and "
            f"{len(self.candidates)} candidates in {self.n_dims} dimensions, "
            f"{self.n_evals}/{self.n_calls} evaluations, best {self.fitness.min(initial=np.inf):g}>"
        )


class Expansion(NamedTuple):
    """The candidates that a strategy has made, and its memory while they are out."""

    batch: Batch
    memory: Any = None
    trials: "Trials | None" = None


class Contraction(NamedTuple):
    """What a strategy makes of new results."""

    nodes: Matrix
    fitness: Vector
    cleared: Matrix
    memory: Any = None
    trials: "Trials | None" = None


def random_stream(seed: int, *key: int) -> np.random.Generator:
    """The random numbers of one seed for one purpose, independent of all others."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
