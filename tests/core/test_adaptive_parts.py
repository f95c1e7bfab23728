"""The adaptive strategy's parts, against answers that are known exactly."""

import numpy as np
import pytest
from scipy.optimize import minimize

from vmo_asktell.core import Operator
from vmo_asktell.core.adaptive import basins, cloud, moves, quadratic, scores, subproblem
from vmo_asktell.core.adaptive.quadratic import Fit, Quadratic
from vmo_asktell.core.state import Batch, Results, Task

D = 4
REAL = Task(np.zeros(D, np.intp), np.zeros(D, bool))
NO_LIMITS = np.empty((0, D)), np.empty(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hessian(rng):
    factor = rng.standard_normal((D, D))
    return factor @ factor.T + np.eye(D)


def feasible(*values):
    return np.column_stack([np.zeros(len(values)), values])


def fitted(z, values, categories=None):
    categories = np.empty((len(z), 0), int) if categories is None else categories
    return quadratic.fit(z, values, np.empty((len(z), 0)), np.eye(D), categories, noisy=False)


def test_scores_rank_feasible_then_least_violating_then_failed():
    fitness = np.array([np.inf, -9.0, 5.0, -8.0, 4.0])
    constraints = np.array([[0, 0], [0, 3e6], [-1, 0], [2e-3, -1], [-1, -1]])
    ranked = scores.score(fitness, constraints, units=np.array([1e-3, 1e6]))
    assert scores.best_first(ranked).tolist() == [4, 2, 3, 1, 0]


def test_a_fit_finds_the_minimum_of_a_tilted_bowl(rng, hessian):
    z, target = rng.standard_normal((60, D)), np.array([0.5, -1.0, 0.2, 0.7])
    models = fitted(z, 7 + np.einsum("ni,ij,nj->n", z - target, hessian, z - target))
    assert models.quality > 0.999
    assert subproblem.minimum(models, 10, *NO_LIMITS).step == pytest.approx(target, abs=1e-3)


def test_a_fit_sees_through_the_effect_of_categories(rng):
    z, kinds = rng.standard_normal((60, D)), rng.integers(3, size=(60, 1))
    models = fitted(z, ((z - 0.5) ** 2).sum(axis=1) + np.array([0, 30, 9])[kinds[:, 0]], kinds)
    assert subproblem.minimum(models, 10, *NO_LIMITS).step == pytest.approx([0.5] * D, abs=1e-2)


def test_a_fit_knows_when_it_is_worthless(rng):
    z = rng.standard_normal((120, D))
    assert fitted(z, rng.random(120)).quality < 0.5
    assert fitted(z, np.ones(120)) is None


def test_a_step_on_a_saddle_goes_downhill_within_the_radius():
    saddle = Quadratic(0.0, np.ones(D), np.diag([-2.0, 0.0, 1.0, 3.0]))
    step = subproblem.minimum(Fit(saddle, [], 1.0), 2.0, *NO_LIMITS).step
    assert 1 <= np.linalg.norm(step) <= 2
    assert saddle.at(step)[0] < -1


def test_a_step_within_limits_agrees_with_slsqp(rng, hessian):
    objective = Quadratic(0.0, 6 * rng.standard_normal(D), hessian)
    ball = Quadratic(-0.5, np.full(D, 0.1), 2 * np.eye(D))
    normals, limits = np.vstack([np.eye(D), -np.eye(D)]), np.full(2 * D, 0.5)
    step = subproblem.minimum(Fit(objective, [ball], 1.0), 10, normals, limits).step
    expected = minimize(
        lambda z: objective.at(z)[0],
        np.zeros(D),
        bounds=[(-0.5, 0.5)] * D,
        constraints={"type": "ineq", "fun": lambda z: -ball.at(z)[0]},
        tol=1e-12,
    )
    assert np.abs(expected.x).max() == pytest.approx(0.5)  # both kinds of limit are at work
    assert ball.at(expected.x)[0] == pytest.approx(0, abs=1e-8)
    assert step == pytest.approx(expected.x, abs=1e-2)


def test_a_cloud_learns_the_shape_of_a_valley(rng, hessian):
    hessian = hessian @ hessian @ hessian
    refining = cloud.begin(REAL, np.full(D, 0.3), 0.1, serial=0, size=12, local=False)
    for _ in range(60):
        points = cloud.sample(REAL, refining, 12, rng)
        values = np.einsum("ni,ij,nj->n", points - 0.5, hessian, points - 0.5)
        new = scores.Evaluated(points, feasible(*values), np.empty((12, 0)))
        refining = cloud.learn(REAL, refining, new, n_kept=0)
    assert np.linalg.cond(hessian) > 200
    assert np.linalg.cond(refining.shape.T @ hessian @ refining.shape) < 15
    assert refining.center == pytest.approx([0.5] * D, abs=1e-3)


def test_a_tiny_cloud_still_reaches_other_integers_and_categories(rng):
    task = Task(np.array([0, 10, 4]), np.array([False, False, True]))
    tiny = cloud.begin(task, np.array([0.5, 0.55, 0.625]), 1e-9, serial=0, size=8, local=True)
    points = cloud.sample(task, tiny, 2000, rng)
    assert np.ptp(points[:, 0]) < 1e-7
    assert 0.03 < np.mean(np.floor(points[:, 1] * 10) != 5) < 0.3
    assert (np.bincount(task.categories(points)[:, 0]) > [20, 20, 1600, 20]).all()


def test_a_child_replaces_only_its_own_parent_and_only_if_no_worse(rng):
    nodes, children = rng.random((5, D)), rng.random((4, D))
    mesh = moves.Mesh(nodes, feasible(1, 2, 3, 4, 5), nodes[:0], np.full((5, 2), 0.5))
    batch = Batch.of(Operator.GLOBAL, children, np.array([0, 2, 2, 4]), np.full((4, 2), 0.9))
    values = np.array([1.5, 0.5, 2.5, 5.0])
    after = moves.select(mesh, Results(*batch, values, *np.empty((3, 4, 0))), feasible(*values), 5)
    assert np.array_equal(after.nodes, [nodes[0], nodes[1], children[1], nodes[3], children[3]])
    assert after.habits[-1] == pytest.approx([0.9, 0.9])


def test_a_frontier_move_changes_one_coordinate(rng):
    best = rng.random(D)
    changed = moves.across_frontier(REAL, best, 0, 200, rng).points != best
    assert (changed.sum(axis=1) == 1).all()
    assert changed.any(axis=0).all()


def test_clearing_keeps_the_best_node_of_each_basin():
    nodes = np.array([[0.5, 0.5], [0.51, 0.49], [0.51, 0.9]])
    settled = basins.Basins(nodes, feasible(2, 1, 3), np.zeros(3, np.intp), np.zeros(3))
    kept, dropped = basins.cleared(settled, radius=0.02)
    assert kept.nodes.tolist() == [[0.51, 0.49], [0.51, 0.9]]
    assert dropped.tolist() == [[0.5, 0.5]]
