"""The adaptive strategy's parts, against answers that are known exactly."""

import attrs
import numpy as np
import pytest
from scipy.optimize import minimize

from vmo_asktell import core
from vmo_asktell.core import Operator
from vmo_asktell.core.adaptive import active_set, gaussian, guidance, scores, sharing, subproblem
from vmo_asktell.core.adaptive.measuring import Measured
from vmo_asktell.core.adaptive.operators import moves
from vmo_asktell.core.adaptive.operators.averaging import Averaging
from vmo_asktell.core.adaptive.operators.frontier import Frontier
from vmo_asktell.core.adaptive.scene import Scene
from vmo_asktell.core.adaptive.settled import Basins
from vmo_asktell.core.adaptive.surrogate import Kernel, Surrogate
from vmo_asktell.core.state import Batch, Results, Task
from vmo_asktell.core.transition import start

D = 4
REAL = Task(np.zeros(D, np.intp), np.zeros(D, bool))
NO_WALLS = subproblem.Walls(np.empty((0, D)), np.empty(0))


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
    return guidance.fit(z, values, np.empty((len(z), 0)), np.eye(D), categories, noisy=False)


def minimum(fit):
    return subproblem.best_step(fit.models, NO_WALLS, 10, fit.margins).z * fit.unit


def through(rng, outputs, n_squares=0):
    """Models that pass through a function's outputs at enough points to fix a quadratic."""
    z, kernel = rng.standard_normal((40, D)), Kernel(np.eye(D), 1.0, 1.0, 1.0, cubic=1e-3)
    base = np.array(outputs(np.zeros(D)))
    weights = np.linalg.solve(kernel.between(z, z), [outputs(point) - base for point in z])
    return Surrogate.of(kernel, z, weights, base, n_squares)


@pytest.fixture
def scene(rng):
    state = core.initial_state(D, 10_000)
    state = attrs.evolve(core.contract(state, rng.random(len(state.candidates))), n_evals=5000)
    return Scene(state.strategy, state, state.memory)


def test_scores_rank_feasible_then_least_violating_then_failed():
    fitness = np.array([np.inf, -9.0, 5.0, -8.0, 4.0])
    constraints = np.array([[0, 0], [0, 3e6], [-1, 0], [2e-3, -1], [-1, -1]])
    ranked = scores.score(fitness, constraints, units=np.array([1e-3, 1e6]))
    assert scores.best_first(ranked).tolist() == [4, 2, 3, 1, 0]


def test_a_fit_finds_the_minimum_of_a_tilted_bowl(rng, hessian):
    z, target = rng.standard_normal((60, D)), np.array([0.5, -1.0, 0.2, 0.7])
    models = fitted(z, 7 + np.einsum("ni,ij,nj->n", z - target, hessian, z - target))
    assert models.quality > 0.999
    assert minimum(models) == pytest.approx(target, abs=1e-3)


def test_a_fit_sees_through_the_effect_of_categories(rng):
    z, kinds = rng.standard_normal((60, D)), rng.integers(3, size=(60, 1))
    models = fitted(z, ((z - 0.5) ** 2).sum(axis=1) + np.array([0, 30, 9])[kinds[:, 0]], kinds)
    assert minimum(models) == pytest.approx([0.5] * D, abs=1e-2)


def test_a_fit_knows_when_it_is_worthless(rng):
    z = rng.standard_normal((120, D))
    assert fitted(z, rng.random(120)).quality < 0.5
    assert fitted(z, np.ones(120)) is None


def test_a_surrogates_slopes_and_curvature_are_those_of_its_values(rng):
    kernel = Kernel(np.linalg.qr(rng.standard_normal((D, D)))[0], 2.0, 3.0, 5.0, cubic=0.3)
    models = Surrogate.of(kernel, rng.standard_normal((9, D)), rng.random((9, 2)), np.ones(2))
    z, mix, nudges = rng.standard_normal(D), rng.random(2), 1e-6 * np.eye(D)
    values, slopes = models.at(z)
    assert values == pytest.approx(1 + kernel.between(z[None], models.z)[0] @ models.weights)
    ups, downs = [models.at(z + h) for h in nudges], [models.at(z - h) for h in nudges]
    for part, expected in enumerate([mix @ slopes, models.curvature(z, mix)]):
        rates = [mix @ (up[part] - down[part]) / 2e-6 for up, down in zip(ups, downs, strict=True)]
        assert np.array(rates) == pytest.approx(expected, rel=1e-5)


def test_a_step_on_a_saddle_goes_downhill_to_the_radius():
    curvatures = np.array([-2.0, 0.0, 1.0, 3.0])
    step, damping = active_set.in_ball(np.ones(D), np.diag(curvatures), 2.0)
    assert np.linalg.norm(step) == pytest.approx(2)
    assert step == pytest.approx(-1 / (curvatures + damping), rel=0.02)
    assert damping > 2


def test_a_step_within_limits_agrees_with_slsqp(rng, hessian):
    slope = 6 * rng.standard_normal(D)

    def outputs(z):
        return np.array([slope @ z + z @ hessian @ z / 2, z @ z + 0.1 * z.sum() - 0.5])

    walls = subproblem.Walls(np.vstack([np.eye(D), -np.eye(D)]), np.full(2 * D, 0.5))
    step = subproblem.best_step(through(rng, outputs), walls, 10, np.zeros(1))
    expected = minimize(
        lambda z: outputs(z)[0],
        np.zeros(D),
        bounds=[(-0.5, 0.5)] * D,
        constraints={"type": "ineq", "fun": lambda z: -outputs(z)[1]},
        tol=1e-12,
    )
    assert np.abs(expected.x).max() == pytest.approx(0.5)  # both kinds of limit are at work
    assert outputs(expected.x)[1] == pytest.approx(0, abs=1e-8)
    assert step.z == pytest.approx(expected.x, abs=1e-2)


def test_a_step_goes_towards_a_constraint_that_is_out_of_reach(rng):
    models = through(rng, lambda z: np.array([z[0] + z[1], 9 - z[0]]))
    step = subproblem.best_step(models, NO_WALLS, 1.0, np.zeros(1))
    assert step.z == pytest.approx([0.8, -0.6, 0, 0], abs=0.02)
    assert step.gain > 0


def test_a_step_on_linear_residuals_is_their_least_squares_solution(rng):
    design, data = rng.standard_normal((7, D)), rng.standard_normal(7)
    step = subproblem.best_step(
        through(rng, lambda z: design @ z - data, 7), NO_WALLS, 9, np.zeros(0)
    )
    assert step.z == pytest.approx(np.linalg.lstsq(design, data, rcond=None)[0], abs=1e-3)


def test_shares_follow_credit_and_never_fall_below_the_floor(scene, rng):
    def share(credit):
        credits = [credit * isinstance(part, Frontier) for part in scene.memory.parts]
        given = scene._replace(memory=attrs.evolve(scene.memory, credits=tuple(credits)))
        counts = np.sum([sharing.counts(given, rng) for _ in range(1500)], axis=0)
        return counts[scene.memory.parts.index(Frontier())] / counts.sum()

    floors = sum(part.terms.floor for part in scene.memory.parts if part.turn(scene))
    floor, reward = Frontier.terms.floor, Frontier.terms.reward
    assert share(0.0) == pytest.approx(floor / floors, rel=0.4)
    assert share(1.0) == pytest.approx((floor + reward) / (floors + reward), rel=0.15)
    worn = sharing.credit_after(Frontier(), 1.0, Frontier.terms.patience, gain=0)
    assert (worn, sharing.credit_after(Frontier(), worn, 9, gain=1)) == (np.exp(-1), 1)


def test_a_repeat_from_a_memory_that_is_gone_is_not_taken_for_a_point_of_the_cloud():
    cloud = gaussian.begin(REAL, np.zeros(D), np.ones(D), 8, 0)
    part = Averaging(serial=2, cloud=cloud, measured=Measured.none(D))
    made = [Batch.of(op, np.zeros((1, D)), traits=np.full((1, 2), 2.0)) for op in part.makes]
    results = Results(*Batch.join(made), np.zeros(3), *np.empty((3, 3, 0)))
    assert set(results.operators[part.owns(results)]) == {Operator.CLOUD, Operator.MODEL}


def test_a_repeat_counts_only_for_the_node_that_it_was_made_for(rng):
    gone, new = (Measured.none(D).with_node(rng.random(D)) for _ in range(2))
    traits = np.column_stack([[*gone.names, *new.names], [0, 0]])
    made = Batch.of(Operator.REPEAT, np.vstack([gone.points, new.points]), traits=traits)
    results = Results(*made, np.zeros(2), *np.empty((3, 2, 0)))
    assert Averaging(measured=new).owns(results).tolist() == [False, True]


@pytest.mark.parametrize("kind", [{"noisy": True}, {"all_optima": True}])
def test_no_result_has_two_owners(kind, rng):
    state = start(attrs.evolve(REAL, **kind), 400, core.Adaptive(), 0)
    while not state.done:
        n = len(state.candidates)
        values = np.sin(9 * state.candidates).sum(axis=1) + rng.random(n) * state.task.noisy
        made = state.candidates, state.operators, state.parents, state.traits
        if state.memory:
            results = Results(*made, values, *np.empty((3, n, 0)))
            assert sum(part.owns(results) * 1 for part in state.memory.parts).max() <= 1
        state = core.step(state, values)


def test_a_failed_repeat_plays_no_part_in_a_mean():
    looks = np.array([[np.inf, np.inf]] * 3 + [[0, 0], [0, 10]])
    measured = Measured.none(D).with_node(np.zeros(D)).with_repeats(np.zeros(5, int), looks)
    assert (measured.counts[0], measured.scores[0, 1], measured.scatter()) == (5, 5, 5)


def test_a_cloud_learns_the_shape_of_a_valley(rng, hessian):
    hessian = hessian @ hessian @ hessian
    refining = gaussian.begin(REAL, np.full(D, 0.3), np.full(D, 0.1), size=12, loyalty=0)
    for _ in range(60):
        points = gaussian.sample(REAL, refining, 12, rng)
        values = np.einsum("ni,ij,nj->n", points - 0.5, hessian, points - 0.5)
        new = scores.Scored(points, feasible(*values), *np.empty((2, 12, 0)))
        refining = gaussian.learn(REAL, refining, new, n_kept=0)
    assert np.linalg.cond(hessian) > 200
    assert np.linalg.cond(refining.shape.T @ hessian @ refining.shape) < 15
    assert refining.center == pytest.approx([0.5] * D, abs=1e-3)


def test_a_tiny_cloud_still_reaches_other_integers_and_categories(rng):
    task = Task(np.array([0, 10, 4]), np.array([False, False, True]))
    tiny = gaussian.begin(task, np.array([0.5, 0.55, 0.625]), np.full(2, 1e-9), size=8, loyalty=1)
    points = gaussian.sample(task, tiny, 2000, rng)
    assert np.ptp(points[:, 0]) < 1e-7
    assert 0.03 < np.mean(np.floor(points[:, 1] * 10) != 5) < 0.3
    assert (np.bincount(task.categories(points)[:, 0]) > [20, 20, 1600, 20]).all()


def test_a_child_replaces_only_its_own_parent_and_only_if_no_worse(rng):
    nodes, children = rng.random((5, D)), rng.random((4, D))
    mesh = moves.Mesh(nodes, feasible(1, 2, 3, 4, 5), nodes[:0], np.full((5, 2), 0.5))
    batch = Batch.of(Operator.GLOBAL, children, np.array([0, 2, 2, 4]), np.full((4, 2), 0.9))
    values = np.array([1.5, 0.5, 2.5, 5.0])
    after = moves.select(mesh, Results(*batch, values, *np.empty((3, 4, 0))), feasible(*values), 5)
    assert np.array_equal(after.points, [nodes[0], nodes[1], children[1], nodes[3], children[3]])
    assert after.habits[-1] == pytest.approx([0.9, 0.9])


def test_a_frontier_move_changes_one_coordinate(scene, rng):
    changed = Frontier().propose(scene, 200, rng)[1].points != scene.memory.best.points[0]
    assert (changed.sum(axis=1) == 1).all()
    assert changed.any(axis=0).all()


def test_clearing_keeps_the_best_node_of_each_basin():
    settled = Basins(np.array([[0.5, 0.5], [0.51, 0.9]]), feasible(2, 3))
    kept, dropped = settled.with_node(np.array([0.51, 0.49]), (0, 1), radius=0.02)
    assert kept.points.tolist() == [[0.51, 0.49], [0.51, 0.9]]
    assert dropped.tolist() == [[0.5, 0.5]]
