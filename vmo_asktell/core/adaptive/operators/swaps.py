"""Swaps: frontier moves among categories, picked by what earlier results say.

Nothing lies between categories, so no local model can lead from one to the next. A Gaussian
process over the whole space can, since it learns each category's effect wherever that was tried.
"""

from typing import ClassVar, Self

import attrs
import numpy as np

from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.operator import (
    Proposal,
    Share,
    Withdrawn,
)
from vmo_asktell.core.adaptive.operators.frontier import Frontier, moved
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.scores import Scored, best_first
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.state import Batch, Operator, Results, Task

MAX_SEEN, N_KEPT = 120, 40  # the results that are modelled, and how many of them are the best
APART = 0.03  # a result that is nearer than this to a better one, in every coordinate, adds nothing
N_CHOICES, N_PARENTS = 100, 5
MOST_CHANGES = 3  # of coordinates, in one move
CATEGORY_ODDS = 4  # that a change is of a category, against one of a number
LENGTH = 0.4  # over which results in an ordered dimension are alike
LIKENESS = 0.6  # of results that differ in one category
ADDITIVE = 0.85  # the share of the variance that comes from each dimension by itself
NUGGET = 1e-3
DARING = 2.5  # standard deviations that count in a choice's favour
OFFSET, WORST_VALUE = 0.3, 30  # in typical distances from the best value
EVALUATIONS_PER_POINT, LONGEST_TURN = 150, 30  # after each so many, a turn has one more point


@attrs.frozen(eq=False)
class Swaps(Frontier):
    """It takes the frontier's place in a space with categories."""

    share: ClassVar = Share(floor=0.6, reward=4, patience=4)

    seen: Scored = attrs.field(kw_only=True)

    @classmethod
    def create(cls, settings: Adaptive, task: Task, first_results: Results) -> Self | None:
        """The operator, if the space has categories."""
        return cls(seen=Scored.none(task)) if settings.frontier and task.unordered.any() else None

    def n_wanted(self, context: Context) -> int:
        """More at a time as results come to count for less each."""
        return min(1 + context.state.n_evals // EVALUATIONS_PER_POINT, LONGEST_TURN)

    def observe(self, context: Context, results: Results, scores: Matrix) -> Self:
        """Keep the better results and the latest, of those that lie apart."""
        new = best_first(scores)[:MAX_SEEN]
        n_old, seen = len(self.seen), self.seen.joined(Scored.of(results, scores).take(new))
        order = best_first(seen.scores)
        ranks, kept = order.argsort(), np.ones(len(seen), bool)
        near = (np.abs(seen.points[n_old:, None] - seen.points) < APART).all(axis=2)
        kept[n_old:] = ~(near & (ranks < ranks[n_old:, None])).any(axis=1)
        kept[:n_old] = ~(near & (ranks > ranks[n_old:, None]))[:, :n_old].any(axis=0)
        worse = np.sort(order[kept[order]][N_KEPT:])
        kept[worse[: max(0, int(kept.sum()) - MAX_SEEN)]] = False
        return attrs.evolve(self, seen=seen.take(kept))

    def without(self, context: Context, withdrawn: Withdrawn) -> Self:
        """Forget the wrong results."""
        seen = self.seen.take(~withdrawn.among(self.seen.points))
        return attrs.evolve(self, seen=seen if len(seen) else seen.joined(context.memory.best))

    def propose(self, context: Context, n: int, rng: np.random.Generator) -> Proposal:
        """Of many moves from the best nodes, those that may turn out best."""
        task, seen, size = context.task, self.seen, N_CHOICES + 2 * n
        ranks = (min(N_PARENTS, len(seen)) * rng.random(size) ** 3).astype(np.intp)
        choices = seen.points[best_first(seen.scores)[ranks]]
        odds = np.where(task.unordered, CATEGORY_ODDS, 1)
        for change in range(MOST_CHANGES):
            rows = slice(size * change // MOST_CHANGES, None)
            axes = rng.choice(len(odds), len(choices[rows]), p=odds / odds.sum())
            choices[rows] = moved(task, choices[rows], axes, rng)
        choices = task.snap(choices)
        points = choices[_most_promising(task, seen, choices, n)]
        return Proposal.of(
            self, Batch.of(Operator.FRONTIER, points, context.row_of(context.memory.best_score))
        )


def _most_promising(task: Task, seen: Scored, choices: Matrix, n: int) -> list[int]:
    """In turn the choice with the lowest bound, as if those before it had come out as expected."""
    covariance = _kernel(task, seen.points, np.concatenate([seen.points, choices]))
    own, cross = covariance[:, : len(seen)], covariance[:, len(seen) :]
    weights = np.linalg.solve(own + NUGGET * np.eye(len(seen)), cross)
    values = _levelled(seen.scores)
    means, variances = values @ weights, 1 - (cross * weights).sum(axis=0)
    chosen: list[int] = []
    factors = np.empty((0, len(choices)))
    for _ in range(n):
        bounds = means - DARING * np.sqrt(np.abs(variances)) + 1e3 * (variances < 2 * NUGGET)
        bounds[chosen] = np.inf
        chosen.append(row := int(bounds.argmin()))
        shared = _kernel(task, choices[[row]], choices)[0] - weights[:, row] @ cross
        shared = (shared - factors[:, row] @ factors) / np.sqrt(abs(variances[row]) + NUGGET)
        factors, variances = np.vstack([factors, shared]), variances - shared**2
    return chosen


def _kernel(task: Task, a: Matrix, b: Matrix) -> Matrix:
    """How alike the results at each of `a` and each of `b` should be, from 0 to 1."""
    total, product = np.zeros((len(a), len(b))), np.ones((len(a), len(b)))
    for axis, unordered in enumerate(task.unordered.tolist()):
        gaps = np.square(a[:, axis, None] - b[:, axis])
        alike = gaps < 1e-14 if unordered else 1 / (1 + gaps / LENGTH**2)
        total += alike
        product *= np.maximum(alike, LIKENESS) if unordered else alike
    return ADDITIVE / len(task.levels) * total + (1 - ADDITIVE) * product


def _levelled(scores: Matrix) -> Vector:
    """Values with a mean of 0 and a spread of 1, in which the worst do not drown the rest."""
    values = scores[:, 1] / 2 - scores[:, 1].min() / 2
    typical = np.median(values)
    if scores[:, 0].any() or not 0 < typical < np.inf:  # only the order can be trusted
        values = np.unique(scores, axis=0, return_inverse=True)[1].ravel().astype(float)
    else:
        values = np.log(np.minimum(values / typical, WORST_VALUE) + OFFSET)
    return np.asarray((values - values.mean()) / (values.std() or 1))
