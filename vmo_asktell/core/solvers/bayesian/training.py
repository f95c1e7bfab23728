"""Which results the models are fitted to. Their number is bounded, so that the cost is too."""

from typing import NamedTuple

import numpy as np

from vmo_asktell.core.dominance import undominated
from vmo_asktell.core.models.gaussian_process import Domain
from vmo_asktell.core.models.kernel import CATEGORY_DISTANCE
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.core.scores import best_first
from vmo_asktell.core.state import Task

#: The most results that a model of the search is fitted to.
MAX_RESULTS = 128
#: The share of them that are the nearest to the best point, when there are more to choose from.
NEAR_SHARE = 2 / 3
#: A result is left out if it lies further from the middle of the domain than so many widths.
REACH = 1.5
#: The sides of ever coarser grids. Of the results in one cell, only the best is kept.
CELL_SIDES = (1e-4, 1e-3, 0.004, 0.015)
#: Under noise, this many of the best values are compared by the mean rank of their nearest results.
N_CONTENDERS, N_NEIGHBORS = 100, 9
#: The most members of a front that an improvement is measured against.
MAX_MEMBERS = 60


class Observations(NamedTuple):
    """Finished trials, one row each and the oldest first.

    Attributes:
        objectives: a column for each objective, to be minimised. Failures are infinite.
        scores: the violation and the first objective, by which results are ranked.
    """

    points: Matrix
    objectives: Matrix
    constraints: Matrix
    scores: Matrix

    def take(self, rows: Indices | Mask) -> "Observations":
        """Some of the results."""
        return Observations._make([column[rows] for column in self])

    @property
    def succeeded(self) -> Mask:
        """Whether each evaluation gave a value."""
        return np.asarray(self.scores[:, 1] < np.inf)


class TrainingSet(NamedTuple):
    """The results to fit to, and the box in which the models are to be believed.

    Attributes:
        rows: where the results stand among those that they were picked from.
        known: the points of all results, also of those that were left out.
        front: the objectives of some members of the Pareto front. With one objective it is empty.
    """

    results: Observations
    rows: Indices
    domain: Domain
    known: Matrix
    front: Matrix


def training_set(task: Task, results: Observations, rng: np.random.Generator) -> TrainingSet:
    """Pick the results to fit the models to.

    While there are few, these are all that lie apart from each other. Later they are mostly those
    near the best result or, with several objectives, near a random member of the front.
    """
    feasible = np.flatnonzero(results.scores[:, 0] == 0)
    if task.n_objectives > 1 and len(feasible):
        return _along_front(task, results, feasible[undominated(results.objectives[feasible])], rng)
    return about_best(task, results)


def about_best(task: Task, results: Observations, most: int = MAX_RESULTS) -> TrainingSet:
    """Up to `most` results: those nearest to the best one, and then the best others.

    Under noise the others are the latest, since a choice by value would favour luck.
    """
    order = best_first(results.scores)
    is_crowded = task.noisy and len(order) > most
    focus = results.points[_best_neighborhood(task, results, order) if is_crowded else order[0]]
    domain = _window(task, focus)
    offsets = np.abs(results.points - domain.center) / domain.widths
    in_reach = offsets.max(axis=1) <= REACH
    if task.noisy:
        rows = np.flatnonzero(in_reach)[::-1]
    else:
        rows = _thinned(results.points, order[in_reach[order]])
    if len(rows) > most:
        nearest = _squared_distances(task, results.points[rows], focus).argsort(kind="stable")
        n_near = int(NEAR_SHARE * most)
        rows = rows[np.append(nearest[:n_near], np.sort(nearest[n_near:])[: most - n_near])]
    rows = np.sort(rows)
    return TrainingSet(results.take(rows), rows, domain, results.points, results.objectives[:0])


def _along_front(
    task: Task, results: Observations, members: Indices, rng: np.random.Generator
) -> TrainingSet:
    """The results near one member of the front: that which is nearest to a random place."""
    halves = results.objectives[members] / 2
    places = (halves - halves.min(axis=0)) / (np.ptp(halves, axis=0) + 1e-300)
    drawn = np.square(places - rng.random(places.shape[1]) ** 2).sum(axis=1).argmin()
    by_distance = np.square(places - places[drawn]).sum(axis=1).argsort(kind="stable")
    if len(members) > MAX_MEMBERS:  # every one nearby, and ever fewer further off
        by_distance = by_distance[_ever_sparser(len(members), MAX_MEMBERS)]
    front, focus = results.objectives[members[by_distance]], results.points[members[drawn]]
    nearest = _squared_distances(task, results.points, focus).argsort(kind="stable")
    rows = np.sort(nearest[:MAX_RESULTS])
    if len(rows) == len(nearest):
        domain = _window(task, focus)
    else:
        domain = Domain.about(results.points[rows], task.unordered)
    return TrainingSet(results.take(rows), rows, domain, results.points, front)


def _ever_sparser(n: int, size: int) -> Indices:
    """`size` of the numbers below `n`: the first ones without gaps, and the last one."""
    steps = np.arange(size)
    return np.asarray(steps + (n - size) * (steps / (size - 1)) ** 6, np.intp)


def _window(task: Task, focus: Vector) -> Domain:
    """A box of the unit cube's size about a point. Without a start, that is the whole space."""
    low = np.minimum(task.region.horizon_low, focus)
    high = np.maximum(task.region.horizon_high, focus)
    widths = np.minimum(high - low, 1.0)
    center = np.minimum(np.maximum(focus, low + widths / 2), high - widths / 2)
    return Domain(center, widths, task.unordered)


def _thinned(points: Matrix, order: Indices) -> Indices:
    """The rows in `order`, less the heaps that a local search leaves at the bottom of a basin."""
    for side in CELL_SIDES:
        keys = point_sums(np.round(points[order] / side))
        order = order[np.sort(np.unique(keys, return_index=True)[1])]
        if len(order) <= MAX_RESULTS:
            break
    return order


def point_sums(points: Matrix) -> Vector:
    """A weighted sum of each point's coordinates, which tells different points apart."""
    weights = np.sqrt(np.arange(points.shape[1]) + np.pi)
    return np.asarray((points * weights).sum(axis=1))


def _best_neighborhood(task: Task, results: Observations, order: Indices) -> int:
    """The row of a good result whose neighbours are good too, which luck alone would not be."""
    ranks, contenders = order.argsort(), order[results.succeeded[order]][:N_CONTENDERS]
    typical_ranks = [
        ranks[_squared_distances(task, results.points, point).argsort()[:N_NEIGHBORS]].mean()
        for point in results.points[contenders]
    ]
    return int(contenders[np.argmin(typical_ranks)])


def _squared_distances(task: Task, points: Matrix, point: Vector) -> Vector:
    """From each of the points to one. All categories are equally far from each other."""
    gaps = np.where(task.unordered, CATEGORY_DISTANCE * (points != point), points - point)
    return np.asarray(np.square(gaps).sum(axis=1))
