"""What noisy results say of the best point: the mean of its replicates, or a model's estimate."""

import math
from typing import NamedTuple

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.core.scores import score, violation_units
from vmo_asktell.core.solvers.bayesian import Observations, recommend
from vmo_asktell.core.state import Operator, Task
from vmo_asktell.core.traits import are_final_repeats
from vmo_asktell.ledger.rows import Rows
from vmo_asktell.space.coordinates import Coordinates

#: A point with so many replicates is reported by their mean, and not by the model's estimate.
ENOUGH_REPLICATES = 5
#: The model sees the replicates of one point as the means of at most so many groups.
MAX_GROUPS = 4
#: The model is given so many of the latest results, and so many of the best earlier ones.
N_LATEST, N_BEST = 2000, 200
#: Without replicates, the model needs so many results beyond one for each dimension.
LEAST_SPARE_RESULTS = 3


class Choice(NamedTuple):
    """A point by id, with what is known of its value."""

    id: int
    value: float
    constraints: Vector
    stderr: float = math.nan


class Modelled(NamedTuple):
    """The point that a model chooses, and what the model makes of the other results.

    Attributes:
        ids, shortfalls: the results that the model takes to be as feasible as the chosen one, and
            by how much it expects each to be worse.
    """

    choice: Choice
    ids: Indices
    shortfalls: Vector


def mean_of(rows: Rows, ids: Indices) -> Choice:
    """The mean of two or more results of one point, with its standard error."""
    values = rows["value"][ids]
    unit = float(np.abs(values).max()) or 1.0  # keeps sums and squares from overflowing
    stderr = float(np.std(values / unit, ddof=1)) / math.sqrt(len(ids)) * unit
    with np.errstate(invalid="ignore", over="ignore"):
        constraints = rows["constraints"][ids].mean(axis=0)
    return Choice(int(ids[0]), float(np.mean(values / unit)) * unit, constraints, stderr)


def finalist(rows: Rows, ids: Indices) -> Choice | None:
    """The point that a long search has chosen and then measured, unless it has gone on since.

    Only the results from after the choice count, since the earlier ones were likely lucky.
    """
    ids = np.sort(ids[~np.isnan(rows["value"][ids])])
    repeats = ids[rows["operator"][ids] == Operator.REPEAT]
    final = repeats[are_final_repeats(rows["traits"][repeats])]
    if not len(final):
        return None
    point = rows["x"][final[-1]]
    first = final[(rows["x"][final] == point).all(axis=1)][0]
    later = ids[ids >= first]
    is_replicate = (rows["x"][later] == point).all(axis=1)
    if is_replicate.sum() < 2 or not is_replicate[later > final[-1]].all():
        return None
    measured = mean_of(rows, later[is_replicate])
    return None if (measured.constraints > 0).any() else measured


def by_model(space: Coordinates, rows: Rows, ids: Indices, sign: float) -> Modelled | None:
    """The point that a model of these results chooses, or None if they are too few for one."""
    ids = np.sort(ids[~np.isnan(rows["value"][ids])])
    earlier = ids[:-N_LATEST]
    best = earlier[(sign * rows["value"][earlier]).argsort(kind="stable")[:N_BEST]]
    ids = np.append(np.sort(best), ids[-N_LATEST:])
    which_point = np.unique(rows["x"][ids], axis=0, return_inverse=True)[1].ravel()
    has_replicates = len(ids) > which_point.max(initial=-1) + 1
    if len(ids) < len(space.levels) + LEAST_SPARE_RESULTS and not has_replicates:
        return None

    outputs = np.column_stack([sign * rows["value"][ids], rows["constraints"][ids]])
    task = Task(
        space.levels,
        space.unordered,
        n_constraints=outputs.shape[1] - 1,
        noisy=True,
        region=space.region,
    )
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        firsts, means = _group_means(which_point, outputs)
        means[np.isnan(means)] = np.inf  # the mean of a constraint's infinities of both signs
        units = violation_units(means[:, 1:], np.zeros(task.n_constraints))
        scores = score(means[:, 0], means[:, 1:], units)
        points = space.to_unit(rows["x"][ids[firsts]])
        found = recommend(task, Observations(points, means[:, :1], means[:, 1:], scores))
    replicates = ids[which_point == which_point[firsts[found.row]]]
    if len(replicates) >= ENOUGH_REPLICATES:
        choice = mean_of(rows, replicates)
    else:
        choice = Choice(int(replicates[0]), sign * found.value, found.constraints, found.stderr)
    return Modelled(choice, ids[firsts[found.rivals]], found.shortfalls)


def _group_means(which_point: Indices, outputs: Matrix) -> tuple[Indices, Matrix]:
    """Each point's results in up to `MAX_GROUPS` groups: the first row of each, and its means.

    The replicates of a few points then leave the model room for the others.
    """
    places = which_point.argsort(kind="stable").argsort()
    keys = which_point * MAX_GROUPS + places % MAX_GROUPS
    _, firsts, which, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    means = np.zeros((len(firsts), outputs.shape[1]))
    np.add.at(means, which, outputs / sizes[which, None])
    oldest_first = firsts.argsort()
    return firsts[oldest_first], means[oldest_first]
