"""Searching from the user's own start, with residuals, with equalities and with earlier results."""

import sys

import numpy as np
import pytest

from vmo_asktell import MeshOptimizer, Real, mesh_minimize

TIMES = np.linspace(0, 10, 40)


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2))


def search(func, dimensions, n_calls, seed=0, **arguments):
    return mesh_minimize(func, dimensions, n_calls=n_calls, random_state=seed, **arguments)


def misfits(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - (3e4 * np.exp(-0.4 * TIMES) + 2e3)


@pytest.mark.parametrize("seed", range(3))
def test_generous_bounds_cost_nothing(seed):
    assert search(rosenbrock, [(-1e6, 1e6)] * 3, 600, seed, x0=[0.5] * 3, target=1e-10).fun < 1e-10


@pytest.mark.parametrize("bound", [1e20, sys.float_info.max, np.inf])
def test_huge_bounds_are_as_good_as_none(bound):
    result = search(lambda x: np.sum((x - 3) ** 2), [(-bound, bound)] * 3, 60, x0=[1, 1, 1])
    assert result.x == pytest.approx([3] * 3, abs=1e-7)


def test_parameters_of_very_different_size_are_found_to_full_precision():
    best = np.array([3e-12, 2e9, 0.7])
    result = search(
        lambda x: np.sum((x / best - 1) ** 2), [(0, np.inf)] * 3, 150, x0=[1e-12, 1e9, 1]
    )
    assert result.x == pytest.approx(best, rel=1e-12, abs=0)


@pytest.mark.parametrize("x0", [[1e-9, 1.0], [1e-30, 1e-30], [0.0, 0.0], [9.9, -9.9]])
def test_a_start_of_the_wrong_size_is_no_trap(x0):
    assert search(lambda x: np.sum((x - 3) ** 2), [(-10.0, 10.0)] * 2, 150, x0=x0).fun < 1e-8


@pytest.mark.parametrize("bounds", [(-10.0, 10.0), (0.0, 10.0), (-np.inf, np.inf)])
@pytest.mark.parametrize("offset", [1e-30, 1e-16, 1e-12, 1e-8])
@pytest.mark.parametrize("batch_size", [None, 4])
def test_a_tiny_start_for_an_offset_is_as_good_as_zero(bounds, offset, batch_size):
    t = np.linspace(0, 4, 20)

    def misfit(x):
        return np.sum((x[0] * np.exp(-x[1] * t) + x[2] - 2 * np.exp(-1.3 * t) - 0.7) ** 2)

    arguments = {"x0": [1, 1, offset], "batch_size": batch_size, "target": 1e-10}
    assert search(misfit, [(0.0, 10.0), (0.0, 10.0), bounds], 160, **arguments).fun < 1e-10


def test_a_start_in_a_poor_basin_is_no_trap():
    def wells(x):
        return min(1 + np.sum((x - 0.01) ** 2), np.sum((x + 3) ** 2))

    assert search(wells, [(-5.0, 5.0)] * 2, 500, x0=[0.02, 0.02]).fun < 1e-8


def test_scale_sets_the_first_steps():
    opt = MeshOptimizer([Real(-np.inf, np.inf, scale=0.003)] * 2, x0=[5.0, 5.0], random_state=0)
    assert np.abs(opt.ask() - 5).max() == pytest.approx(0.003)


def test_steps_shrink_until_runs_succeed():
    def fragile(x):
        return np.sum((x - 1.0003) ** 2) if np.abs(x - 1).max() < 1e-3 else None

    result = search(fragile, [(-100.0, 100.0)] * 4, 100, x0=[1.0] * 4, target=1e-14)
    assert result.fun < 1e-14
    assert result.nfail < 30


@pytest.mark.parametrize(("batch_size", "error"), [(None, 1e-3), (8, 0.018)])
def test_the_search_follows_the_border_of_a_region_that_fails(batch_size, error):
    def partial(x):
        return np.sum((x - 0.5) ** 2) if x[0] + x[1] >= 3 else None

    result = search(partial, [(-5.0, 5.0)] * 4, 300, x0=[3.0] * 4, batch_size=batch_size)
    assert result.fun - 2 < error


def test_failures_at_random_are_not_taken_for_a_border():
    rng = np.random.default_rng(0)

    def flaky(x):
        return None if rng.random() < 0.2 else rosenbrock(x)

    assert search(flaky, [(-5.0, 5.0)] * 3, 400, x0=[-1.0] * 3, target=1e-8).fun < 1e-8


@pytest.mark.parametrize(("batch_size", "n_calls"), [(None, 25), (8, 100)])
def test_residuals_make_a_fit_cheap(batch_size, n_calls):
    arguments = {"x0": [1e4, 1.0, 1e3], "n_residuals": len(TIMES), "batch_size": batch_size}
    result = search(misfits, [(0, np.inf)] * 3, n_calls, **arguments)
    assert result.x == pytest.approx([3e4, 0.4, 2e3], rel=1e-5)


def test_a_fit_keeps_to_bounds_and_constraints_and_outlasts_failures():
    rng = np.random.default_rng(0)

    def simulate(x):
        return None if rng.random() < 0.2 else (x - [1, 2, 3], [x[0] ** 2 + x[1] ** 2 - 1.25])

    result = search(simulate, [(0.0, 2.0)] * 3, 120, x0=[0.1] * 3, n_residuals=3, n_constraints=1)
    assert result.success
    assert result.x == pytest.approx([0.5, 1, 2], abs=1e-4)


def test_a_fit_goes_on_to_other_basins():
    def wave(x):
        return x[0] * np.sin(x[1] * TIMES) - 2 * np.sin(3.7 * TIMES)

    result = search(wave, [(0.0, 5.0)] * 2, 1000, x0=[1.0, 1.0], n_residuals=40, target=1e-12)
    assert result.x == pytest.approx([2, 3.7], abs=1e-6)


def test_a_hundred_thousand_residuals():
    t = np.linspace(0, 1, 100_000)
    data = 2 * t**1.5
    result = search(
        lambda x: x[0] * t ** x[1] - data, [(0.1, 9)] * 2, 20, x0=[1, 1], n_residuals=len(t)
    )
    assert result.x == pytest.approx([2, 1.5], abs=1e-6)


@pytest.mark.parametrize("form", [lambda h: np.r_[h, -h], np.abs], ids=["pair", "abs"])
def test_equalities_from_the_simulation_are_met(form):
    def design(x):
        return x.sum(), form(np.array([x @ x - 4, x[0] * x[1] - 1])) - 1e-6

    n_constraints = len(design(np.ones(4))[1])
    result = search(design, [(-3.0, 0.0)] * 4, 200, n_constraints=n_constraints)
    assert result.success
    assert result.fun == pytest.approx(-4, abs=1e-4)


def test_results_from_a_corner_do_not_hold_a_wider_search():
    def cost(x):
        return float(np.log1p((x - 8) ** 2).sum())

    for seed in range(3):
        old = search(cost, [(0.0, 2.0)] * 3, 30, seed)
        new = search(cost, [(0.0, 10.0)] * 3, 40, seed, x0=old.x_iters, y0=old.func_vals)
        assert new.fun < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_keeping_results_from_a_corner_beats_discarding_them(seed):
    def cost(x):
        return float(((x - 8) ** 2).sum())

    wide = [(0.0, 10.0)] * 3
    opt = MeshOptimizer([(0.0, 2.0)] * 3, n_calls=30, random_state=seed)
    old = opt.run(cost, 30)
    told = search(cost, wide, 10, seed, x0=old.x_iters, y0=old.func_vals)
    opt.change_space(wide)
    opt.extend(10)
    assert max(told.fun, opt.run(cost, 10).fun) < search(cost, wide, 10, seed).fun / 3


@pytest.mark.parametrize("seed", range(3))
def test_results_from_a_corner_are_dropped_when_new_ground_belies_them(seed):
    def cost(x):
        is_in_pit = x.max() <= 2
        return float(200 + 500 * ((x - 1) ** 2).sum() if is_in_pit else ((x - 7) ** 2).sum())

    corner = np.random.default_rng(seed).uniform(0, 2, (30, 3))
    new = search(cost, [(0.0, 10.0)] * 3, 14, seed, x0=corner, y0=[cost(x) for x in corner])
    assert min(new.x_iters[30]) > 2
    assert new.fun < 1e-2


def test_an_optimum_on_a_constraint_is_found_to_many_digits_of_a_large_value():
    def design(x):
        return 5000 + x.sum(), [np.sum(x**2 + x**4) - 8]

    result = search(design, [(-10.0, 10.0)] * 4, 200, n_constraints=1)
    assert result.fun == pytest.approx(4996, abs=1e-7)


def test_a_new_search_goes_on_where_an_earlier_one_has_stopped():
    def valley(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    for seed in range(3):
        old = search(valley, [(-2.0, 2.0)] * 3, 70, seed)
        new = search(valley, [(-2.0, 2.0)] * 3, 50, seed, x0=old.x_iters, y0=old.func_vals)
        assert new.fun < 1e-4 * old.fun
