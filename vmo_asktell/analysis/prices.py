"""Shadow prices: what the limits that hold the best point back cost in the objective.

They are the Lagrange multipliers of the Karush-Kuhn-Tucker conditions: the weights, none of them
negative, with which the gradients of the limits cancel that of the objective. The gradients come
from the results about the best point, and their errors say how far to trust the prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmo_asktell._wording import named
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.limits import touched_bounds
from vmo_asktell.analysis.names import Output
from vmo_asktell.analysis.neighborhood import CannotTell, Neighborhood, Slopes
from vmo_asktell.analysis.surrogate import Surrogate
from vmo_asktell.core.records import Mask, Matrix, Vector
from vmo_asktell.ledger.stencil import NEAREST

# Distances from the best point to a limit, in scales. A scale is usually a tenth of the range.
WITHIN_REACH, REACHED = 0.3, 0.01
MOST_LIMITS = 100  # of the simulation's constraints, of which the tightest are looked at
SLIGHT = 1e-3  # of the objective's gradient: a limit that bears less than this holds nothing back
UNBALANCED = 0.05  # of the objective's gradient, which no limit accounts for
ROUGH = 0.1  # the error of a price, as a share of it
DEPENDENT = 1e-3  # the share of a limit's gradient that those of the others do not span


class Price(NamedTuple):
    """What one limit costs.

    Attributes:
        name: the limited output or parameter, or the text of a linear constraint.
        label: the limit as users read it, such as "gain >= 75".
        value: the change of the objective for a unit rise of the limit.
        is_rough: whether the value may be off by more than a tenth.
    """

    name: str
    label: str
    value: float
    is_rough: bool


class Prices(NamedTuple):
    """The prices of the limits that hold the best point back, and why not to trust them."""

    prices: list[Price]
    warnings: list[str]


class _Limit(NamedTuple):
    """A limit in the form `excess <= 0`, linearised at the best point."""

    name: str
    label: str
    sign: float  # 1 if a rise of the limit loosens it, and else -1
    excess: float
    slopes: Slopes

    @property
    def gradient(self) -> Vector:
        return np.asarray(self.slopes.jacobian[0])

    @property
    def size(self) -> float:
        """The length of the gradient."""
        return _length(self.gradient)

    @property
    def distance(self) -> float:
        """How many scales the best point is from the limit."""
        return max(-self.excess, 0) / self.size if self.size else np.inf


class _Borne(NamedTuple):
    """A limit that bears on the best point."""

    limit: _Limit
    excesses: Vector  # in every result, but for a constant
    multiplier: float
    is_rough: bool


def shadow_prices(history: History) -> Prices:
    """See `Result.shadow_prices`, which also issues the warnings."""
    _check_has_prices(history)
    space = history.coordinates
    is_real = ~space.discrete & (space.low < space.high)
    is_stepped = space.discrete & ~space.categorical & (space.low < space.high)
    around = Neighborhood(history, is_real if is_real.any() else is_stepped)
    fitness = history.sign * history.values
    prices: list[Price] = []
    warnings: list[str] = []
    lagrangian = fitness
    if len(around.columns):
        with np.errstate(over="ignore"):  # Ranges and outputs may be of any size.
            borne, warnings = _multipliers(around, fitness)
        for limit, values, multiplier, is_rough in borne:
            price = -history.sign * limit.sign * multiplier
            prices.append(Price(limit.name, limit.label, float(price), is_rough))
            with np.errstate(all="ignore"):
                lagrangian = lagrangian + multiplier * values
    elif history.constraints.shape[1] or space.rules is not None:
        raise CannotTell("Shadow prices need a numeric parameter, and this space has only choices.")
    if is_real.any():
        try:
            prices += _stepped_bounds(history, is_stepped, lagrangian)
        except CannotTell as refusal:
            warnings.append(str(refusal))
    elif prices:
        warnings.append("The prices are averages, since every parameter moves in steps.")
    if rough := [price.name for price in prices if price.is_rough]:
        warnings.append(
            f"The price of {named(rough)} may be off by more than {ROUGH:.0%}: the results about "
            "the best point are too few, too far apart or too noisy."
        )
    return Prices(prices, warnings)


def by_name(prices: list[Price]) -> dict[str, float]:
    """The prices by name. Those of one chain of linear constraints, which share it, add up."""
    totals: dict[str, float] = {}
    for price in prices:
        totals[price.name] = totals.get(price.name, 0.0) + price.value
    return totals


def _check_has_prices(history: History) -> None:
    if len(history.signs) > 1:
        raise CannotTell(
            "Shadow prices need a single objective. Use change_goals to keep one, and to turn the "
            "others into constraints."
        )
    if history.best is None or not history.best.feasible:
        raise CannotTell("There are no shadow prices until a feasible point has been found.")


def _multipliers(around: Neighborhood, fitness: Vector) -> tuple[list[_Borne], list[str]]:
    """The limits that bear on the best point, and why not to trust their multipliers."""
    reach = WITHIN_REACH + _longest_step(around)
    near = [*_linear_limits(around, reach), *_output_limits(around, reach)]
    near = [(limit, values) for limit, values in near if limit.distance <= reach]
    if not near:
        return [], []
    objective = around.gradient(fitness)
    steepness = _length(objective.jacobian[0])
    if steepness <= _length(objective.error):
        is_on_limit = min(limit.distance for limit, _ in near) <= REACHED
        doubt = "The results show no clear slope of the objective, so no limit has a price."
        return [], [doubt] if is_on_limit and steepness else []

    # In units in which every gradient has a length of one.
    pull = objective.jacobian[0] / steepness
    normals = np.array([limit.gradient / limit.size for limit, _ in near]).T
    distances = np.array([limit.distance for limit, _ in near])
    # First the dual of a step on the linear model, which lets the nearest limits bear the load.
    bearing = _nonnegative_least_squares(normals, -pull, 0.1 * distances / reach) > 0
    loads = np.zeros(len(near))
    loads[bearing] = _nonnegative_least_squares(normals[:, bearing], -pull, 0 * loads[bearing])
    bearing = loads > SLIGHT
    if not bearing.any():
        return [], []
    limits = [pair for pair, bears in zip(near, bearing, strict=True) if bears]
    sizes = np.array([limit.size for limit, _ in limits])

    # The errors of all the gradients pass through the pseudo-inverse to the loads.
    solver = np.linalg.pinv(normals[:, bearing])
    errors = [objective.error / steepness]
    for (limit, _), load in zip(limits, loads[bearing], strict=True):
        errors.append(load * limit.slopes.error / limit.size)
    is_rough = np.linalg.norm(np.vstack(errors) @ solver.T, axis=0) > ROUGH * loads[bearing]
    names = np.array([limit.name for limit, _ in limits], dtype=object)
    is_other = np.array([limit.name not in names for limit, _ in near])
    idle = normals[:, is_other & (distances <= REACHED)]
    is_spanned = np.linalg.norm(idle - normals[:, bearing] @ solver @ idle, axis=0) < DEPENDENT
    is_shared = (np.abs(solver @ idle[:, is_spanned]) > DEPENDENT).any(axis=1)
    is_settled = _length(pull + normals @ loads) <= UNBALANCED and distances[
        bearing
    ].max() <= REACHED + _longest_step(around)
    multipliers = loads[bearing] * steepness / sizes
    borne = [
        _Borne(*pair, multiplier, rough)
        for pair, multiplier, rough in zip(
            limits, multipliers.tolist(), is_rough.tolist(), strict=True
        )
    ]
    return borne, list(_remarks(names[is_shared].tolist(), is_settled))


def _remarks(shared: list[str], is_settled: bool) -> Iterator[str]:
    if not is_settled:
        yield (
            "The prices may change: the search has not yet settled against these limits, or "
            "something else holds it back, such as failures or a kink."
        )
    if shared:
        yield (
            f"The price of {named(shared)} holds for a change in one direction only, "
            "since another limit that the best point lies on does the same work."
        )


def _output_limits(around: Neighborhood, reach: float) -> Iterator[tuple[_Limit, Vector]]:
    """Those of the simulation's constraints that may be within reach."""
    history = around.history
    assert history.best is not None
    excess, table = history.best.constraints, history.constraints
    # A rough slope rules out most constraints at little cost.
    distances = np.linalg.norm(around.offsets, axis=1)
    places = np.argsort(np.abs(np.log(distances.clip(NEAREST) / reach)))[: 10 * len(around.columns)]
    with np.errstate(all="ignore"):
        rates = np.abs(table[around.rows[places]] - excess) / distances[places, None].clip(NEAREST)
        slack = -excess / (rates.max(axis=0) * 3 * np.sqrt(len(around.columns)))
    columns = np.flatnonzero(np.isfinite(excess) & ~(slack > reach))
    for column in np.sort(columns[slack[columns].argsort()[:MOST_LIMITS]]).tolist():
        goal, values = history.goals.limits[column], table[:, column]
        label = f"{goal.output} <= 0" if goal.is_bare else goal.label
        slopes = around.gradient(values)
        yield _Limit(goal.output, label, goal.sign, float(excess[column]), slopes), values


def _linear_limits(around: Neighborhood, reach: float) -> Iterator[tuple[_Limit, Vector]]:
    """The bounds and the linear inequalities within reach, whose gradients are known exactly."""
    space, x = around.history.coordinates, around.history.column("x")
    exact = np.zeros((1, len(around.columns)))
    sizes = np.hypot.reduce(np.abs(around.tangents), axis=1)
    for sign, ends in ((-1.0, space.low), (1.0, space.high)):
        excess = sign * (around.center - ends)
        for column in np.flatnonzero((sizes > 0) & (-excess <= reach * sizes)).tolist():
            name, slopes = space.names[column], Slopes(sign * around.tangents[[column]], exact)
            label = _bound_label(name, sign, ends[column])
            yield _Limit(name, label, sign, float(excess[column]), slopes), sign * x[:, column]
    if (rules := space.rules) is not None:
        excess = rules.matrix @ rules.amounts(around.center[rules.columns]) - rules.limits
        gradients = rules.matrix @ around.tangents[rules.columns]
        is_near = -excess <= reach * np.linalg.norm(gradients, axis=1)
        for row, text in rules.inequalities():
            if is_near[row]:
                values = rules.amounts(x[:, rules.columns]) @ rules.matrix[row]
                slopes, sign = Slopes(gradients[[row]], exact), rules.senses[row]
                yield _Limit(text, text, sign, float(excess[row]), slopes), values


def _stepped_bounds(history: History, is_stepped: Mask, lagrangian: Vector) -> list[Price]:
    """The prices of the bounds of integers and steps, by a model's view of one step inwards."""
    assert history.best is not None
    space, center = history.coordinates, history.rows["x"][history.best.id]
    bounds = [bound for bound in touched_bounds(history) if is_stepped[bound.column]]
    if not bounds:
        return []
    model = Surrogate(history, Output("Lagrangian", lagrangian, 1.0))
    prices = []
    for column, is_upper in bounds:
        name, sign = space.names[column], 1.0 if is_upper else -1.0
        x = np.tile(center, (2, 1))
        x[1, column] -= sign * space.step[column]
        mean, deviation = model.predict(x, noise=False)
        loss = float(mean[1] - mean[0])
        if loss > deviation[1]:
            price = -history.sign * sign * loss / float(space.step[column])
            label = _bound_label(name, sign, center[column])
            prices.append(Price(name, label, price, is_rough=bool(deviation[1] > ROUGH * loss)))
    return prices


def _bound_label(name: str, sign: float, end: float) -> str:
    return f"{name} {'<=' if sign > 0 else '>='} {end:.12g}"


def _longest_step(around: Neighborhood) -> float:
    """How many scales the best point may stay from a limit, because it moves in steps."""
    steps = around.history.coordinates.step[around.columns]
    return _length(steps / np.abs(around.tangents[around.columns].diagonal()))


def _length(numbers: Matrix) -> float:
    """The Euclidean length, without overflow."""
    largest = float(np.abs(numbers).max(initial=0))
    return largest * float(np.linalg.norm(numbers / largest)) if 0 < largest < np.inf else largest


def _nonnegative_least_squares(columns: Matrix, target: Vector, costs: Vector) -> Vector:
    """The weights w >= 0 that minimise |columns @ w - target|² / 2 + costs @ w.

    This is the active-set method of Lawson and Hanson (1974), on the normal equations.
    """
    n = columns.shape[1]
    gram, wanted = columns.T @ columns + 1e-12 * np.eye(n), columns.T @ target - costs
    weights, is_free = np.zeros(n), np.zeros(n, bool)
    for _ in range(3 * n):
        gains = np.where(is_free, 0, wanted - gram @ weights)
        if gains.max() <= 1e-10:
            break
        is_free[gains.argmax()] = True
        while True:
            trial = np.zeros(n)
            trial[is_free] = np.linalg.solve(gram[np.ix_(is_free, is_free)], wanted[is_free])
            (negative,) = np.nonzero(trial < 0)
            if not len(negative):
                break
            shares = weights[negative] / (weights[negative] - trial[negative])
            weights += shares.min() * (trial - weights)
            is_free[negative[shares.argmin()]] = False
        weights = trial
    return weights
