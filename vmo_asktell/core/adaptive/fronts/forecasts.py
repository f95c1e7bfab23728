"""Forecasts: many moves are tried on a model, and those that would add the most are evaluated."""

from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.fronts.front import FARTHEST, Designs, Front
from vmo_asktell.core.adaptive.fronts.mesh import front_of
from vmo_asktell.core.adaptive.fronts.moves import (
    FrontierMoves,
    FrontMoves,
    GlobalMoves,
    LocalMoves,
    n_moves,
    select_parents,
)
from vmo_asktell.core.adaptive.fronts.responses import Responses
from vmo_asktell.core.adaptive.operator import (
    Proposal,
    SearchOperator,
    Share,
)
from vmo_asktell.core.geometry import squared_distances
from vmo_asktell.core.models import polynomial
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task

MAX_DIMS = 100
LEAST_POINTS, MAX_POINTS = 5, 100  # of a fit
INNER = 70  # nodes move only from among so many of those, since the model is poor at their rim
LEAST_TURN, MAX_TURN = 3, 100
LEAST_TRIALS, TRIALS_PER_POINT = 90, 6  # in each of two rounds
SURVIVING = 0.2  # the share of the first round's trials that move again
SAME = 1e-14  # a squared distance
HOPELESS = -1e3  # a lead below that of any trial which is expected to be feasible


class Tried(NamedTuple):
    """Points that have been tried on the model."""

    points: Matrix
    parents: Indices
    places: Matrix
    merits: Vector  # the least lead in any one objective, which is negative if it is dominated

    def take(self, rows: Indices) -> "Tried":
        """Some of the points."""
        return Tried._make([column[rows] for column in self])


@attrs.frozen(eq=False)
class Forecasts(SearchOperator):
    """Each turn models the objectives and constraints about one node."""

    share: ClassVar = Share(floor=0.1, reward=2.2, patience=0.5, onset=3)

    moves: tuple[FrontMoves, ...]

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the search has models and some kind of move."""
        kinds: tuple[type[FrontMoves], ...] = (LocalMoves, GlobalMoves, FrontierMoves)
        moves = tuple(filter(None, (kind.create(settings, task, first_results) for kind in kinds)))
        return cls(moves) if settings.model and moves and len(task.levels) <= MAX_DIMS else None

    def n_wanted(self, context: Context) -> int:
        """Several points to a fit, once there is something to fit."""
        return max(LEAST_TURN, n_moves(context)) * (len(front_of(context).known) >= LEAST_POINTS)

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The best of two rounds of moves, the second from the best of the first."""
        task, front, n = context.task, front_of(context), min(n, MAX_TURN)
        focus = front.nodes.points[select_parents(len(front.nodes), 1, rng)]
        rows = np.square(front.known.points - focus).sum(axis=1).argsort(kind="stable")[:MAX_POINTS]
        near, inner = front.known.take(rows), np.sort(rows[:INNER])
        model = Responses.fit(task, near.points, _outputs(front, near))
        count = max(LEAST_TRIALS, TRIALS_PER_POINT * n)

        def tried(points: Matrix, parents: Indices) -> Tried:
            picks = np.array_split(select_parents(len(points), count, rng), len(self.moves))
            moved = [
                move.moved(task, front, points[pick], parents[pick], rng)
                for move, pick in zip(self.moves, picks, strict=True)
            ]
            points = task.snap(np.concatenate(moved))
            expected, limits = np.split(model.at(task, points), [task.n_objectives], axis=1)
            merits = _merits(front, expected, limits)
            merits[~_is_foreseeable(front, rows, points)] = -np.inf
            return Tried(points, parents[np.concatenate(picks)], expected, merits)

        parents = inner[inner < len(front.nodes)]
        first = tried(front.nodes.points[parents], parents)
        first = first.take(np.argsort(-first.merits)[: int(SURVIVING * count)])
        second = tried(first.points, first.parents)
        chosen = _apart(Tried._make(map(np.concatenate, zip(first, second, strict=True))), n)
        return Proposal.of(self, Batch.of(Operator.MODEL, chosen.points, chosen.parents))


def _outputs(front: Front, near: Designs) -> Matrix:
    """The objectives, and the constraints that matter here, all in units of their own."""
    limits = near.constraints[:, polynomial.nearly_active(near.constraints)] / 2
    limits = (limits / (np.median(np.abs(limits), axis=0) + 1e-300)).clip(-FARTHEST, FARTHEST)
    return np.hstack([front.normalisation.apply(near.objectives), limits])


def _merits(front: Front, expected: Matrix, limits: Matrix) -> Vector:
    leads = np.full((len(expected), len(front.rivals)), HOPELESS)
    for own, theirs in zip(expected.T, np.ascontiguousarray(front.rivals.T), strict=True):
        np.maximum(leads, theirs - own[:, None], out=leads)
    excess = np.maximum(limits, 0).sum(axis=1)
    least = leads.min(axis=1, initial=FARTHEST)
    return np.asarray(np.where(excess > 0, HOPELESS - excess, least))


def _is_foreseeable(front: Front, fitted: Indices, points: Matrix) -> Mask:
    """Whether each point is new, and the result next to it is one that the model has seen.

    Else the model would lead again and again to the same failure, or the same disappointment.
    """
    distances = squared_distances(points, np.concatenate([front.known.points, front.failures]))
    return np.asarray((distances.min(axis=1) > SAME) & np.isin(distances.argmin(axis=1), fitted))


def _apart(trials: Tried, n: int) -> Tried:
    """In turn the best trial, as if those before it had come out as expected."""
    merits, chosen = trials.merits, np.empty(n, np.intp)
    for index in range(n):
        chosen[index] = row = merits.argmax()
        merits = np.minimum(merits, (trials.places[row] - trials.places).max(axis=1))
        merits[row] = -np.inf
    return trials.take(chosen)
