"""`converged`: whether the search about the best point has finished."""

import pickle

import numpy as np
import pytest
from viewed_runs import RUNS

from vmo_asktell import Integer, MeshOptimizer

BOX = (-3.0, 4.0)


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize("batch_size", [None, 6])
def test_it_is_false_on_the_way_and_true_at_the_end(batch_size):
    optimizer = MeshOptimizer([BOX] * 2, n_calls=400, batch_size=batch_size, random_state=0)
    while (result := optimizer.run(valley, 5)).fun > 1e-3 and not optimizer.done:
        assert not result.converged
    result = optimizer.run(valley, 400)
    assert result.converged is result["converged"] is True
    assert pickle.loads(pickle.dumps(result)).converged


@pytest.mark.parametrize(
    ("func", "arguments"),
    [
        (lambda x: -1e9 - (x[0] - 1) ** 2, {"direction": "maximize"}),  # two are idle
        (lambda x: float(f"{1 + x @ x:.4g}"), {}),
        (lambda x: x.sum(), {}),
        (lambda x: (x.sum(), [x @ x - 1]), {"n_constraints": 1}),
        (lambda x: [*(x - 1), 2], {"n_residuals": 4}),
    ],
)
def test_searches_of_other_kinds_finish(func, arguments):
    optimizer = MeshOptimizer([BOX] * 3, n_calls=200, random_state=0, **arguments)
    assert not optimizer.run(func, 5).converged
    assert optimizer.run(func, 195).converged


@pytest.mark.parametrize("bottom", [1.0, 2.0])
def test_moving_the_bound_that_held_the_best_point_reopens_the_search(bottom):
    def bowl(x):
        return (x[0] - bottom) ** 2 + (x[1] - 0.5) ** 2

    optimizer = MeshOptimizer([(0.0, 1.0), (0.0, 1.0)], n_calls=150, random_state=0)
    assert optimizer.run(bowl, 50).converged
    optimizer.change_space([(0.0, 1.0), (0.0, 2.0)])
    assert optimizer.get_result().converged
    optimizer.change_space([(0.0, 3.0), (0.0, 2.0)])
    assert not optimizer.get_result().converged
    assert optimizer.run(bowl, 100).converged


def test_a_lucky_point_among_scattered_ones_is_not_a_finished_search():
    x = np.vstack([[1.05, 1.1], np.random.default_rng(0).uniform(*BOX, (500, 2))])
    assert not MeshOptimizer([BOX] * 2).tell(x, valley(x.T)).converged


def test_every_neighbour_of_a_discrete_point_has_to_be_tried():
    optimizer = MeshOptimizer([Integer(0, 9), ["a", "b", "c"]])
    assert not optimizer.tell([[4, "a"], [3, "a"], [5, "a"], [4, "b"]], [0, 1, 1, 1]).converged
    assert optimizer.tell([4, "c"], None).converged


@pytest.mark.parametrize("name", ["empty", "all failed", "infeasible", "two objectives", "1000-D"])
def test_runs_that_cannot_have_finished(name):
    assert RUNS[name]().get_result().converged is False


def test_under_noise_it_waits_until_no_gain_can_stand_out():
    rng = np.random.default_rng(0)
    optimizer = MeshOptimizer([BOX] * 2, n_calls=300, noisy=True, random_state=0)
    assert not optimizer.run(lambda x: x @ x + rng.normal(0, 0.3), 8).converged
    assert optimizer.run(lambda x: x @ x + rng.normal(0, 0.3), 292).converged


def test_under_noise_a_slope_that_stands_out_is_unfinished():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (60, 2))
    optimizer = MeshOptimizer([BOX] * 2, noisy=True)
    assert not optimizer.tell(x, x.sum(axis=1) + rng.normal(0, 0.1, 60)).converged
