"""The table of trials: the points that are out, who asked for them, and the results so far.

Each candidate has a trial id. The id travels in the candidate's row of `MeshState.traits`, since a
study file already stores those two numbers with every point and gives them back with its result.
The module `traits` has the encoding.

The candidates that an operator asks for together make one request, which holds that operator's own
record of them. `Trials.with_results` finds the request that each result answers.

The table is bounded, so a step costs the same however long the search has run. It is not the
user's history, which the ledger keeps whole.
"""

from bisect import bisect_left
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from vmo_asktell.core import traits
from vmo_asktell.core.records import Indices, Mask, Matrix, Record, Vector, read_only, sealed
from vmo_asktell.core.state import Results, Task

MAX_FINISHED = 2000  # finished trials that are kept
MAX_FINISHED_NUMBERS = 200_000  # in all of their rows, so fewer are kept if the rows are wide
CHEAP_SHARE = 0.25  # of those limits, when evaluations are cheap
LEAST_FINISHED = 50  # that are kept, however wide the rows are
KEPT_SHARE = 0.4  # of the limit: so many best and so many latest trials stay when it is passed
CHEAP_KEPT_SHARE = 0.15  # the same when evaluations are cheap, and thinning must be rarer

MAX_PENDING = 2500  # pending trials of earlier generations that are kept, beside two batches
MAX_PENDING_NUMBERS = 250_000  # in all of their points
LEAST_PENDING = 200  # that are kept, however many dimensions there are


class Request(NamedTuple):
    """Some candidates that one operator has asked for together.

    Attributes:
        asker: the name of the operator.
        first_id, size: the candidates have the `size` trial ids from `first_id` on.
        record: what the operator wants back with their results. It is a record of the operator's
            own type, or None.
    """

    asker: str
    first_id: int
    size: int
    record: Any


class Answer(NamedTuple):
    """The results that have come for some of a request's candidates."""

    request: Request
    asked: Indices  # their rows among the request's candidates
    at: Indices  # their rows among the results


@attrs.frozen(eq=False)
class FinishedTrials(Record):
    """Trials that have a result, as columns, from the oldest to the latest.

    Attributes:
        ids: the trial ids. Results from outside the search have `traits.NO_TRIAL`.
        points: the points as they were evaluated.
        operators: the `Operator` of each.
        fitness: infinite where the evaluation failed. Of several objectives it is the first.
        constraints: a column for each constraint, which is met at zero or below.
        objectives: a column for each objective if there are several, and otherwise none.
        admissible: False for a point that is not in the space. Models may learn from such a
            point, but it must never be taken for the best.
    """

    ids: Indices = attrs.field(converter=read_only)
    points: Matrix = attrs.field(converter=read_only)
    operators: Indices = attrs.field(converter=read_only)
    fitness: Vector = attrs.field(converter=read_only)
    constraints: Matrix = attrs.field(converter=read_only)
    objectives: Matrix = attrs.field(converter=read_only)
    admissible: Mask = attrs.field(converter=read_only)

    @classmethod
    def none(cls, task: Task) -> Self:
        """A table without rows."""
        return cls(
            ids=np.empty(0, np.intp),
            points=np.empty((0, len(task.levels))),
            operators=np.empty(0, np.intp),
            fitness=np.empty(0),
            constraints=np.empty((0, task.n_constraints)),
            objectives=np.empty((0, task.n_objectives if task.n_objectives > 1 else 0)),
            admissible=np.empty(0, bool),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Indices | Mask) -> "FinishedTrials":
        """The table with only these rows."""
        return FinishedTrials(*[sealed(column[rows]) for column in self._values()])

    def joined(self, ids: Indices, results: Results, admissible: bool = True) -> "FinishedTrials":
        """The table with more results at its end."""
        return FinishedTrials(
            sealed(np.concatenate([self.ids, ids])),
            sealed(np.concatenate([self.points, results.points])),
            sealed(np.concatenate([self.operators, results.operators])),
            sealed(np.concatenate([self.fitness, results.fitness])),
            sealed(np.concatenate([self.constraints, results.constraints])),
            sealed(np.concatenate([self.objectives, results.objectives])),
            sealed(np.concatenate([self.admissible, np.full(len(ids), admissible)])),
        )

    def limit(self, is_cheap: bool) -> int:
        """The largest number of rows that the table keeps from one step to the next."""
        width = self.points.shape[1] + self.constraints.shape[1] + self.objectives.shape[1] + 1
        limit = min(MAX_FINISHED, MAX_FINISHED_NUMBERS // width)
        return max(LEAST_FINISHED, int(CHEAP_SHARE * limit) if is_cheap else limit)

    def thinned(self, is_cheap: bool, best_first: Indices) -> "FinishedTrials":
        """The best rows and the latest ones, with room to spare, so that this is seldom needed."""
        n = int(self.limit(is_cheap) * (CHEAP_KEPT_SHARE if is_cheap else KEPT_SHARE))
        kept = np.zeros(len(self), bool)
        kept[best_first[:n]] = kept[-n:] = True
        return self.take(np.flatnonzero(kept))


@attrs.frozen(eq=False)
class Trials(Record):
    """The finished and the pending trials of a search.

    Attributes:
        pending_ids, pending_points: the trials that wait for a result, in the order of their ids.
            Those without an id, such as the user's starts, come first.
        requests: the requests of which some candidate is pending, in the order of their ids.
    """

    finished: FinishedTrials
    pending_ids: Indices = attrs.field(converter=read_only)
    pending_points: Matrix = attrs.field(converter=read_only)
    requests: tuple[Request, ...] = ()

    @classmethod
    def none(cls, task: Task) -> Self:
        """The table of a new search."""
        finished = FinishedTrials.none(task)
        return cls(finished, finished.ids, finished.points)

    def pending_rows(self, request: Request) -> Indices:
        """Which of a request's candidates are still pending."""
        ends = request.first_id, request.first_id + request.size
        low, high = self.pending_ids.searchsorted(ends).tolist()
        return self.pending_ids[low:high] - request.first_id

    def with_candidates(self, first_id: int, points: Matrix, request: Request | None) -> "Trials":
        """The table with new pending trials. Without a request, no operator waits for them."""
        ids = np.arange(first_id, first_id + len(points))
        if len(self.pending_ids):
            ids = np.concatenate([self.pending_ids, ids])
            points = sealed(np.concatenate([self.pending_points, points]))
        requests = self.requests if request is None else (*self.requests, request)
        return Trials(self.finished, sealed(ids), points, requests)

    def with_results(self, results: Results) -> tuple["Trials", list[Answer]]:
        """The table in which these trials are finished, and the requests that they answer."""
        ids = traits.trial_ids(results.traits)
        order = ids.argsort(kind="stable")
        sorted_ids = ids[order]
        listed, answers = sorted_ids.tolist(), []
        for request in self.requests:
            low = bisect_left(listed, request.first_id)
            high = bisect_left(listed, request.first_id + request.size, low)
            if high > low:
                asked = sorted_ids[low:high] - request.first_id
                answers.append(Answer(request, asked, order[low:high]))
        finished = self.finished.joined(ids, results)
        if listed == self.pending_ids.tolist():  # the usual case: nothing is left out
            return Trials(finished, self.pending_ids[:0], self.pending_points[:0]), answers
        waiting = ~np.isin(self.pending_ids, ids)
        trials = self._with_pending(self.pending_ids[waiting], self.pending_points[waiting])
        return attrs.evolve(trials, finished=finished), answers

    def with_pending(self, points: Matrix, point_traits: Matrix) -> "Trials":
        """The table in which just these points are pending. It forgets the requests of others."""
        ids = traits.trial_ids(point_traits)
        order = ids.argsort(kind="stable")
        return self._with_pending(ids[order], points[order])

    def with_bounded_pending(self, task: Task) -> "Trials":
        """The table with only the latest `max_pending` pending trials, once it has twice that."""
        limit = max_pending(task)
        if len(self.pending_ids) <= 2 * limit:
            return self
        return self._with_pending(self.pending_ids[-limit:], self.pending_points[-limit:])

    def _with_pending(self, ids: Indices, points: Matrix) -> "Trials":
        listed = [*ids.tolist(), np.inf]
        requests = tuple(
            request
            for request in self.requests
            if listed[bisect_left(listed, request.first_id)] < request.first_id + request.size
        )
        return Trials(self.finished, ids, points, requests)


def max_pending(task: Task) -> int:
    """How many pending trials are sure to be kept. Results of others may count as from outside."""
    affordable = min(MAX_PENDING, MAX_PENDING_NUMBERS // len(task.levels))
    return max(LEAST_PENDING, affordable) + 2 * (task.batch_size or 0)
