"""Handing out points with fixed values, and with the other values chosen to suit them.

The search's operators each follow their own results, which is of no use when the next point has to
lie somewhere else. So these points come straight from the record, by way of the core's
`bayesian.restricted`, and leave the core's state as it is. Their results reach it like any others.
"""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.repair import CHUNK
from vmo_asktell.core.scores import score, violation_units
from vmo_asktell.core.settings import Adaptive
from vmo_asktell.core.solvers import bayesian
from vmo_asktell.core.solvers.bayesian import restricted
from vmo_asktell.core.solvers.bayesian.surrogates import Surrogates
from vmo_asktell.core.solvers.bayesian.training import REACH, point_sums
from vmo_asktell.core.state import Operator, random_stream
from vmo_asktell.ledger import asking, stopping
from vmo_asktell.ledger.book import Change, Ledger
from vmo_asktell.ledger.keys import point_keys
from vmo_asktell.ledger.rows import Rows, inside, within
from vmo_asktell.ledger.screening import Screen
from vmo_asktell.space.subspace import Subspace, hull
from vmo_asktell.space.units import MAX_COUNTED

N_LATEST = 2000  # So many of the latest results are looked at, and the best one.
N_FIRST = 5  # With fewer results than this, or than dimensions, points are spread out at random.
MAX_PENDING = 64  # With more points out than this, the models take too long to be worth asking.
N_SPREAD = 4  # A point that is spread out is the farthest from the others among so many.
N_CHUNKS = 40  # of random points, after which the search for one that is valid and new gives up
SAME_DIGITS = 10  # Points whose core units agree to so many decimals differ only by rounding.


def subspace_of(ledger: Ledger, screen: Screen, fixed: dict[int, float]) -> Subspace:
    """The points that have these coordinates, if the strategy can choose among them."""
    if not isinstance(ledger.cursor.state.strategy, Adaptive):
        raise ValueError(
            "strategy 'paper' cannot take fixed values: the published method moves every node in "
            "every dimension. Use strategy='adaptive'"
        )
    return Subspace(screen.coordinates, fixed)


def waiting(ledger: Ledger, screen: Screen, subspace: Subspace) -> tuple[list[int], Change]:
    """The pending ids that have the fixed values, or else a batch of new ones with their change."""
    size = ledger.cursor.state.task.batch_size or 1
    ids = [id_ for id_ in ledger.pending if id_ not in ledger.pending_outside]
    held = set(point_keys(subspace.holding(ledger.rows["x"][ids])))
    if out := [id_ for id_ in ids if ledger.pending[id_] in held]:
        return out[:size], Change()
    change = hand_out(ledger, screen, subspace, size)
    return asking.new_ids(ledger, change), change


def hand_out(ledger: Ledger, screen: Screen, subspace: Subspace, n: int) -> Change:
    """Up to `n` new points of the subspace.

    Raises:
        ValueError: `space_constraint` rejects every point that was tried.
    """
    n = asking.room(ledger, screen, n)
    if n <= 0 or stopping.reason(ledger, screen.coordinates):
        return Change()
    rows = new_points(ledger, screen, subspace, n)
    return Change(added=rows) if len(rows) else Change()


def new_points(ledger: Ledger, screen: Screen, subspace: Subspace, n: int) -> Rows:
    """The rows of `n` new points, or of fewer if the subspace has no more."""
    state = ledger.cursor.state
    rows = asking.new_rows(
        ledger, np.zeros((n, len(subspace.low))), state.generation, Operator.MODEL
    )
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        chooser = _Chooser(ledger, screen, subspace)
        for row in range(n):
            # A stream for each id, so that the size of an ask does not shape the draws.
            found = chooser.next_point(random_stream(state.seed, 0, 0, ledger.n_rows + row))
            if found is None:
                return rows[:row]
            rows["x"][row], rows["operator"][row] = found
    return rows


class _Chooser:
    """Chooses one point of a subspace after another, given the results and all that is pending."""

    def __init__(self, ledger: Ledger, screen: Screen, subspace: Subspace) -> None:
        self._ledger, self._screen, self._subspace = ledger, screen, subspace
        state, x, ids = ledger.cursor.state, ledger.rows["x"], _telling_ids(ledger, subspace)
        good = ids[~np.isnan(ledger.rows["value"][ids])]
        best = x[good[(ledger.sign * ledger.rows["value"][good]).argsort()[:1]]]
        center = np.vstack([best, np.where(subspace.low == subspace.high, subspace.low, np.nan)])
        self._units = units = hull(screen.coordinates, x[ids], center)
        self._task = attrs.evolve(
            state.task,
            levels=units.levels,
            unordered=units.unordered,
            region=units.region,
            conditions=units.conditions,
        )
        ids = ids[(np.abs(units.to_unit(x[ids]) - 0.5) <= REACH).all(axis=1)]
        told = asking.as_results(ledger, units, ids, 0)
        scale = violation_units(told.constraints, np.zeros(state.task.n_constraints))
        self._results = bayesian.Observations(
            told.points,
            told.objectives if state.task.n_objectives > 1 else told.fitness[:, None],
            told.constraints,
            score(told.fitness, told.constraints, scale),
        )
        gaps = np.abs(units.to_unit(x[ids].clip(subspace.low, subspace.high)) - told.points)
        self._distances = np.linalg.norm(np.where(units.unordered, gaps > 0, gaps), axis=1)
        out = [id_ for id_ in ledger.pending if id_ not in ledger.pending_outside]
        self._pending = list(units.to_unit(x[out[-N_LATEST:]]))
        self._known = set(self._sums(np.vstack([told.points, *self._pending])))
        self._chosen: set[int] = set()
        self._part = restricted.Part(
            lambda unit: units.to_unit(self._allowed(subspace.projected(units.unmended(unit)))),
            lambda n, rng: units.to_unit(self._allowed(self._random(n, rng))),
        )

    def next_point(self, rng: np.random.Generator) -> tuple[Vector, Operator] | None:
        """A new point with the kind of its origin, or None if every valid one is taken."""
        has_valid = bool(self._chosen)
        for x, operator in self._candidates(rng):
            keys, unit = point_keys(x), self._units.to_unit(x)
            taken = self._ledger.taken(keys) | self._chosen.intersection(keys)
            for row, (key, total) in enumerate(zip(keys, self._sums(unit), strict=True)):
                is_near = total in self._known and not self._subspace.is_listed
                is_known = key in taken or is_near
                if is_known and (operator is Operator.START or not self._task.noisy):
                    has_valid = has_valid or self._screen.allows(x[row])
                elif self._screen.allows(x[row]):
                    self._chosen.add(key)
                    self._known.add(total)
                    self._pending.append(unit[row])
                    return x[row], operator
        if not has_valid:
            raise ValueError(
                "fixed: found no valid point with these values: the space's constraints reject "
                "every one that was tried"
            )
        return None

    def _candidates(self, rng: np.random.Generator) -> Iterator[tuple[Matrix, Operator]]:
        """Points of the subspace to try in turn, and in the end all of them, or random ones."""
        subspace, task, results, part = self._subspace, self._task, self._results, self._part
        if results.succeeded.sum() < min(N_FIRST, len(task.levels) + 1):
            yield subspace.projected(self._screen.coordinates.starts), Operator.START
            yield self._farthest_first(self._random(N_SPREAD, rng)), Operator.RANDOM
        else:
            if len(self._pending) <= MAX_PENDING and self._surrogates is not None:
                state, pending = self._ledger.cursor.state, self._pending_points
                spent = (self._ledger.n_told + len(pending) + 1) / state.n_calls
                unit = restricted.ranked_by_models(
                    task, self._surrogates, part, pending, spent, rng
                )
                operator = Operator.MODEL
            else:
                unit = restricted.moves_without_models(task, results, self._distances, part, rng)
                operator = Operator.LOCAL
            for some in np.split(unit, [1, 10]):
                yield subspace.projected(self._units.unmended(some)), operator
        if subspace.is_listed and subspace.size <= MAX_COUNTED:
            for x in subspace.grid(int(rng.integers(int(subspace.size))), CHUNK):
                yield subspace.holding(x), Operator.RANDOM
        else:
            for count in range(N_CHUNKS):
                yield self._random(CHUNK, rng, far=count % 2 == 1), Operator.RANDOM

    @cached_property
    def _surrogates(self) -> Surrogates | None:
        """The models of the results, if the search has any."""
        task, settings = self._task, self._ledger.cursor.state.strategy
        if not (isinstance(settings, Adaptive) and bayesian.applies(settings, task)):
            return None
        return bayesian.fit(task, restricted.nearest_results(task, self._results, self._distances))

    @property
    def _pending_points(self) -> Matrix:
        return np.array(self._pending[-MAX_PENDING:]).reshape(-1, len(self._task.levels))

    def _random(self, n: int, rng: np.random.Generator, far: bool = False) -> Matrix:
        """Random points of the subspace about the start, or as `far` as its horizon."""
        subspace = self._subspace
        return subspace.projected(subspace.from_unit(subspace.region.random(n, rng, far)))

    def _allowed(self, x: Matrix) -> Matrix:
        if self._screen.space_constraint is None:
            return x
        return np.asarray(x[np.array([self._screen.allows(point) for point in x], bool)])

    def _farthest_first(self, x: Matrix) -> Matrix:
        others = np.vstack([self._results.points[-MAX_PENDING:], self._pending_points])
        gaps = np.square(self._units.to_unit(x)[:, None] - others).sum(axis=2)
        return np.asarray(x[np.argsort(-gaps.min(axis=1, initial=np.inf), kind="stable")])

    @staticmethod
    def _sums(unit: Matrix) -> list[float]:
        return list(point_sums(unit.round(SAME_DIGITS)).tolist())


def _telling_ids(ledger: Ledger, space: Subspace) -> Indices:
    """The results to learn from. Those outside the space count only while it has few of its own."""
    latest = ledger.order[-N_LATEST:]
    ids = np.union1d(latest, np.array([] if ledger.best_id is None else [ledger.best_id], np.intp))
    ids = within(ids, ledger.terms.incomplete)
    is_inside = inside(ids, ledger.terms.outside)
    if is_inside.sum() > max(2 * len(space.low), len(ids) // 4):
        return np.asarray(ids[is_inside])
    x, is_log = ledger.rows["x"][ids], np.array([r.log for r in space.ranges])
    return np.asarray(ids[(np.isfinite(x) & ((x > 0) | ~is_log)).all(axis=1)])
