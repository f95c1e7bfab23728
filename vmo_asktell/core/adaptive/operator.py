"""The base class of the operators, and the messages that pass between them and the search.

An operator is a frozen record of what it has learnt. Its methods return a changed copy.
docs/contributing.md has the recipe for a new one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context, Nodes
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.records import Indices, Mask, Matrix, Record
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task
from vmo_asktell.core.trials import Answer, Request

RecordType = TypeVar("RecordType")


class Share(NamedTuple):
    """An operator's terms under the rule of `sharing`. Times are evaluations per dimension."""

    floor: float  # its weight without credit
    reward: float  # what full credit adds to that weight
    patience: float  # the time without a gain over which its credit falls by a factor of e
    onset: float = 0.0  # how long it takes to reach its weight, at the start of a search
    fade: float = math.inf  # the evaluations in all, not per dimension, that halve its weight
    batch_power: float = 0.0  # its weight grows with this power of the points that run at once
    most_places: float = math.inf  # that it can use in one batch


class Group(NamedTuple):
    """Candidates that an operator asks for together.

    Attributes:
        record: what the operator wants back with their results: a `Record` of its own, or None.
        is_routed: whether it wants their results. If not, any operator may adopt them.
    """

    batch: Batch
    record: Any = None
    is_routed: bool = True


class Proposal(NamedTuple):
    """An operator's new candidates, and the operator as it waits for their results."""

    operator: "SearchOperator"
    groups: Sequence[Group] = ()
    end: RunEnd | None = None  # where a local run of the operator has just ended

    @classmethod
    def of(cls, operator: "SearchOperator", batch: Batch, record: Any = None) -> Self:
        """A proposal of one group of candidates."""
        return cls(operator, [Group(batch, record)])


class Reply(NamedTuple, Generic[RecordType]):
    """An operator's record of one group of candidates, and which of them have a result now."""

    record: RecordType
    asked: Indices  # their rows in the group
    at: Indices  # their rows in the feedback's results and scores


class Feedback(NamedTuple):
    """The results that go to one operator, with their scores.

    Attributes:
        rows: where they stand among all results of the contraction, in rising order.
        answers: the operator's requests that they answer. Adopted results answer none.
    """

    results: Results
    scores: Matrix
    rows: Indices
    answers: Sequence[Answer]

    def replies(self, record_type: type[RecordType]) -> Iterator[Reply[RecordType]]:
        """The answered groups whose record is of this type, the oldest first."""
        for request, asked, at in self.answers:
            if isinstance(request.record, record_type):
                yield Reply(request.record, asked, self.rows.searchsorted(at))

    def select(self, answers: Sequence[Answer], adopted: Sequence[Indices] = ()) -> "Feedback":
        """The feedback of some of its answers, and of any other rows that are `adopted`."""
        parts = [*(answer.at for answer in answers), *adopted]
        if sum(map(len, parts)) == len(self.rows):
            return Feedback(self.results, self.scores, self.rows, answers)
        rows = np.concatenate(parts)
        rows.sort()
        first, last = self.rows.searchsorted([rows[0], rows[-1]]).tolist()
        # Rows usually lie together, and a slice spares a copy of every column.
        is_block = last + 1 - first == len(rows)
        at = slice(first, last + 1) if is_block else self.rows.searchsorted(rows)
        return Feedback(self.results.take(at), self.scores[at], rows, answers)


class Update(NamedTuple):
    """What an operator has made of its results."""

    operator: "SearchOperator"
    end: RunEnd | None = None  # where a local run of the operator has just ended
    step_shape: Matrix | None = None  # the size and shape of the steps that it is taking
    gained: bool = False  # whether it has made progress that a new best result does not show


class Withdrawn:
    """Results that the user has corrected or taken back, after the search had learnt from them."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self._keys = set(map(bytes, results.points))

    def among(self, points: Matrix) -> Mask:
        """Which of the points are those of a withdrawn result."""
        return np.array([bytes(point) in self._keys for point in points], bool)


@attrs.frozen(eq=False)
class SearchOperator(Record):
    """A source of candidates, with what it has learnt.

    A subclass must give `share`, `n_wanted` and `propose`. All else has a default.

    Attributes:
        share: its terms under the sharing rule.
        adopts: the labels of the results that it takes as its own if no operator has asked for
            them, such as the first batch and the user's own points.
    """

    share: ClassVar[Share]
    adopts: ClassVar[frozenset[Operator]] = frozenset()

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator of a new search, or None if it takes no part in such a search.

        The `first_results` reach it again through `observe`, labelled as results from outside.
        """
        return cls()

    @property
    def name(self) -> str:
        """The name under which the table of trials files its requests."""
        return type(self).__name__

    def pending_requests(self, context: Context) -> list[Request]:
        """Its requests of which some candidate is still pending, the oldest first."""
        name = self.name
        return [request for request in context.trials.requests if request.asker == name]

    def share_in(self, context: Context) -> Share:
        """Its terms under the sharing rule in this search. For most they are always the same."""
        return self.share

    def n_wanted(self, context: Context) -> int:
        """How many candidates it would like to make at once. Zero while it has nothing to do."""
        raise NotImplementedError

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Up to `n` candidates. With a batch size, `n` may be more or less than it wanted.

        The points are in the core's units, as are all in the context: those of the unit cube.
        """
        raise NotImplementedError

    def awaits(self, record: Any) -> bool:
        """Whether it still wants the results of a group. If not, they earn and cost no credit."""
        return True

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Learn from its own results, which may be many generations late."""
        return Update(self)

    def observe(self, context: Context, results: Results, scores: Matrix) -> Self:
        """Take note of all new results, whoever asked for them. That earns and costs no credit."""
        return self

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Forget results that were wrong. Only an operator that stores results needs this.

        The context's table and best result are mended already. Corrected results come afterwards,
        like any others.
        """
        return self

    def needs_whole_budget(self, context: Context) -> bool:
        """Whether all that is left of the budget must go to this operator."""
        return False

    def noise(self) -> float:
        """Half of the mean distance of repeated values from their mean, if it has measured that."""
        return 0.0

    def nodes(self) -> Nodes | None:
        """The nodes that it contributes to the mesh."""
        return None
