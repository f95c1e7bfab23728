"""Each safeguard of the trust region, on the case that it is there for."""

import attrs
import numpy as np
import pytest

from vmo_asktell import core
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.runs.trust_region import TrustRegionRuns
from vmo_asktell.core.models.polynomial import PolynomialKernel, PolynomialModel
from vmo_asktell.core.scores import Scored, score
from vmo_asktell.core.solvers import sqp, trust_region
from vmo_asktell.core.state import Task

D = 3
REAL = Task(np.zeros(D, np.intp), np.zeros(D, bool))
CONSTRAINED = attrs.evolve(REAL, n_constraints=1)
MIDDLE = np.full(D, 0.5)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def evaluated(points, objective, constraint=None):
    if constraint is None:
        return Scored.unconstrained(points, objective(points))
    values = constraint(points)[:, None]
    return Scored(points, score(objective(points), values, np.ones(1)), values, values[:, :0])


def solve(task, rng, objective, constraint=None, most_calls=200):
    """The last region of a run from the middle, and all of its points."""
    region, points = trust_region.start(task, task.snap(MIDDLE), 0.1 * np.eye(D)), []
    while len(points) < most_calls:
        plan = trust_region.ask(task, region, 1, rng)
        if not len(plan.points):
            break
        points.extend(plan.points)
        results = evaluated(plan.points, objective, constraint)
        region = trust_region.tell(task, plan.region, results, plan.predictions)
        if trust_region.has_ended(task, region):
            break
    return region, np.array(points)


def bowl(points):
    return ((points - 0.45) ** 2).sum(axis=1)


def ball(points):
    return ((points - 0.5) ** 2).sum(axis=1) - 0.09


def test_a_step_that_ends_within_rounding_of_a_bound_ends_on_it(rng):
    _, points = solve(REAL, rng, lambda x: x @ [1, 2, -3.0] + 0.1 * bowl(x))
    gaps = np.minimum(points, 1 - points)
    assert (gaps == 0).any()
    assert not ((gaps > 0) & (gaps < 1e-14)).any()


def test_a_plane_does_not_distort_the_region(rng):
    known = evaluated(MIDDLE + rng.normal(0, 0.01, (12, D)), lambda x: x @ [1, 2, 3.0])
    region = trust_region.start(REAL, MIDDLE, 0.01 * np.eye(D), known)
    assert np.linalg.cond(trust_region.ask(REAL, region, 1, rng).region.shape) < 1.1


def test_one_huge_value_does_not_spoil_the_model(rng):
    points = MIDDLE + rng.normal(0, 0.05, (10, D))
    values = bowl(points)
    values[values.argsort()[5]] = 10
    region = trust_region.start(REAL, MIDDLE, 0.2 * np.eye(D), Scored.unconstrained(points, values))
    assert trust_region.ask(REAL, region, 1, rng).points[0] == pytest.approx(0.45, abs=0.02)


def test_a_run_ends_just_inside_a_curved_constraint_without_chasing_its_margin(rng):
    region, points = solve(CONSTRAINED, rng, lambda x: x.sum(axis=1), ball)
    best = points[ball(points) <= 0].sum(axis=1).min()
    assert best == pytest.approx(1.5 - 0.3 * np.sqrt(3), abs=1e-9)
    assert region.score[0] == 0
    assert len(points) < 40


def test_a_run_gives_up_where_the_constraints_cannot_be_met(rng):
    _, points = solve(CONSTRAINED, rng, bowl, lambda x: ball(x) + 1)
    assert len(points) < 25


def test_a_region_is_widened_to_reach_the_next_integer_before_that_is_fixed():
    task = Task(np.array([0, 0, 10]), np.zeros(D, bool))
    center = evaluated(task.snap(MIDDLE[None]), bowl)
    region = trust_region.start(task, center.points[0], 1e-3 * np.eye(D), center)
    assert region.axes.diagonal() == pytest.approx([1e-3, 1e-3, 0.1])
    for _ in range(20):
        region = trust_region.tell(task, region.scaled(0.5), center, [None])
    assert region.free.tolist() == [0, 1]


def test_a_run_that_is_far_behind_the_best_is_given_up(rng):
    state = core.initial_state(D, 1000)
    state = core.contract(state, np.zeros(len(state.candidates)))
    context = Context(state.strategy, state, state.memory, state.trials)

    def n_candidates(height):
        known = evaluated(MIDDLE + rng.normal(0, 0.05, (12, D)), lambda x: bowl(x) + height)
        runs = TrustRegionRuns(trust_region.start(REAL, MIDDLE, 0.05 * np.eye(D), known))
        return len(runs.ask(context, [], context.baseline, 1, rng)[1])

    assert (n_candidates(0.1), n_candidates(100)) == (1, 0)


def test_a_step_backtracks_where_the_model_is_far_from_a_quadratic():
    z, kernel = np.linspace(-1, 1, 9)[:, None], PolynomialKernel(np.eye(1), 1.0, 1.0, 1.0, 1.0)
    weights = np.linalg.lstsq(kernel.between(z, z), 1e3 * z**4 - z, rcond=None)[0]
    model = PolynomialModel.of(kernel, z, weights, np.zeros(1))
    no_limits = sqp.LinearConstraints(np.empty((0, 1)), np.empty(0))
    assert sqp.best_step(model, no_limits, 1.0, np.empty(0)).predicted_reduction > 0.04
