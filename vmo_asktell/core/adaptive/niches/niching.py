"""The base class of an operator that keeps several niche runs going, and clears them."""

from collections import defaultdict
from typing import Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.niches.runs import NicheOutcome, NicheRun, max_batch
from vmo_asktell.core.adaptive.niches.thresholds import Thresholds
from vmo_asktell.core.adaptive.operator import (
    Feedback,
    Group,
    Proposal,
    SearchOperator,
    Update,
    Withdrawn,
)
from vmo_asktell.core.adaptive.runs.outcome import RunRecord
from vmo_asktell.core.geometry import embedded, squared_distances
from vmo_asktell.core.scores import best_first

CLEARING_SHARE = 0.25  # a run is cleared when this share is left of its way to a better node
MAX_CHEAP_RUNS = 8  # that go on side by side when evaluations are cheap
CALLS_PER_RUN = 1500  # per dimension, after which there is one more of those


@attrs.frozen(eq=False)
class NichingOperator(SearchOperator):
    """Niche runs side by side, which fills a batch and spreads the cost of a step.

    Attributes:
        runs: those that are under way, in the order in which they are served.
        ends: the ends of runs that wait to be handed to the mesh, which takes one at a time.
        n_started: how many runs there have been, which is also the number of the next.
    """

    runs: tuple[NicheRun, ...] = ()
    ends: tuple[RunEnd, ...] = ()
    n_started: int = 0

    def start_run(self, context: Context, rng: np.random.Generator) -> tuple[Self, NicheRun | None]:
        """The operator and its next run, or None if it has no start for one."""
        raise NotImplementedError

    def n_wanted_to_start(self, context: Context) -> int:
        """How many candidates it would like to make if there is room for another run."""
        raise NotImplementedError

    def after_run(self, outcome: NicheOutcome, is_new_optimum: bool) -> Self:
        """The operator once a run is over."""
        raise NotImplementedError

    def thresholds(self, context: Context) -> Thresholds:
        """What counts as a good basin."""
        raise NotImplementedError

    def n_wanted(self, context: Context) -> int:
        """As many candidates as all its runs want, and a new run if there is room for one."""
        requests = self.pending_requests(context)
        n = sum(run.n_wanted(context, requests) for run in self.runs)
        if len(self.runs) < _max_runs(context):
            n += self.n_wanted_to_start(context)
        return n

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """The candidates of its runs in turn, and those of new runs while more are wanted."""
        operator, requests, waiting = self, self.pending_requests(context), list(self.runs)
        served: list[NicheOutcome] = []
        groups: list[Group] = []
        fair_share = 0  # of a batch, which a run gets even if it wants fewer candidates
        if context.task.batch_size:
            fair_share = min(n // (len(waiting) + 1), max_batch(context.task))
        while n > 0 and (waiting or len(served) < _max_runs(context)):
            if not waiting:
                operator, new = operator.start_run(context, rng)
                if new is None:
                    break
                operator, waiting = attrs.evolve(operator, n_started=operator.n_started + 1), [new]
            outcome = NicheOutcome(waiting.pop(0))
            if n_wanted := outcome.run.n_wanted(context, requests):
                n_given = min(n, max(n_wanted, fair_share))
                outcome, made = outcome.run.ask(context, requests, n_given, rng)
                groups += made
                n -= sum(len(group.batch.points) for group in made)
            served.append(outcome)
        update = operator._with_outcomes(context, [*map(NicheOutcome, waiting), *served])
        return Proposal(update.operator, groups, update.end)

    def update(self, context: Context, feedback: Feedback) -> Update:
        """Pass each result to its run, and clear the runs that are heading into a known basin."""
        answers, requests = defaultdict(list), self.pending_requests(context)
        for answer in feedback.answers:
            if isinstance(answer.request.record, RunRecord):
                answers[answer.request.record.run].append(answer)
        outcomes = [
            run.tell(context, requests, feedback.select(answers[run.niche.number]))
            if run.niche.number in answers
            else NicheOutcome(run)
            for run in self.runs
        ]
        going = [outcome.run for outcome in outcomes if not outcome.is_over]
        if going and context.settings.clearing:
            cleared = _heading_for_better(context, going)
            outcomes = [
                NicheOutcome(outcome.run, True) if outcome.run.niche.number in cleared else outcome
                for outcome in outcomes
            ]
        return self._with_outcomes(context, outcomes)

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Mend the runs, and drop the ends whose results were wrong."""
        operator, outcomes = self, [run.without(context.task, withdrawn) for run in self.runs]
        for outcome in outcomes:
            if outcome.is_over:
                operator = operator.after_run(outcome, is_new_optimum=False)
        runs = tuple(outcome.run for outcome in outcomes if not outcome.is_over)
        ends = tuple(end for end in self.ends if not withdrawn.among(end.point[None])[0])
        return attrs.evolve(operator, runs=runs, ends=ends)

    def _with_outcomes(self, context: Context, outcomes: list[NicheOutcome]) -> Update:
        """The operator with the runs that go on. A new optimum counts as a gain."""
        operator, ends, gained = self, list(self.ends), False
        for outcome in outcomes:
            if not outcome.is_over:
                continue
            is_new = outcome.end is not None and operator._is_new_optimum(context, outcome.end)
            operator, gained = operator.after_run(outcome, is_new), gained or is_new
            if outcome.end is not None:
                ends.append(outcome.end)
        runs = tuple(outcome.run for outcome in outcomes if not outcome.is_over)
        operator = attrs.evolve(operator, runs=runs, ends=tuple(ends[1:]))
        return Update(operator, ends[0] if ends else None, gained=gained)

    def _is_new_optimum(self, context: Context, end: RunEnd) -> bool:
        """Whether a run has converged at a new minimum that is as good as the best."""
        if not end.converged or context.memory.minima.same_as(context.task, end.point).any():
            return False
        return end.score <= self.thresholds(context).equal


def log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    """A random number between the limits, which is uniform on a log scale."""
    return float(limits[0] * (limits[1] / limits[0]) ** rng.random())


def _max_runs(context: Context) -> int:
    """How many runs an operator may have under way."""
    if context.task.batch_size:
        return context.task.batch_size
    if not context.is_cheap:
        return 1
    return min(MAX_CHEAP_RUNS, 1 + context.state.n_evals // (CALLS_PER_RUN * context.state.n_dims))


def _heading_for_better(context: Context, runs: list[NicheRun]) -> set[int]:
    """The numbers of the runs that have gone most of the way to a better minimum or run."""
    task, minima, n = context.task, context.memory.minima, len(runs)
    centers, scores = zip(*(run.position(task) for run in runs), strict=True)
    nodes = embedded(task, np.concatenate([minima.points[minima.converged], centers]))
    ranks = best_first(np.concatenate([minima.scores[minima.converged], scores])).argsort()
    left = squared_distances(nodes[-n:], nodes)
    way = squared_distances(embedded(task, np.array([run.niche.start for run in runs])), nodes)
    rows, _ = np.nonzero((left < CLEARING_SHARE**2 * way) & (ranks < ranks[-n:, None]))
    return {runs[row].niche.number for row in rows}
