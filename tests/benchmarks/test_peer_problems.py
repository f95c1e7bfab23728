import numpy as np
import pytest
from scipy import optimize, signal

from vmo_asktell.benchmarks import cec2005
from vmo_asktell.benchmarks.problems import applied as applied_problems
from vmo_asktell.benchmarks.problems import cec2006
from vmo_asktell.benchmarks.problems import constrained as constrained_problems
from vmo_asktell.benchmarks.problems import mixed as mixed_problems
from vmo_asktell.benchmarks.studies import beyond_bbob, constrained, mixed

PUBLISHED_OPTIMA = {
    "welded-beam": "0.20572964 3.47048867 9.03662391 0.20572964",
    "pressure-vessel": "13 7 42.0984456 176.6365958",
    "spring": "0.05168906 0.35671774 11.28896575",
    "g06": "14.095 0.8429607892",
    "g07": "2.17199634 2.36368304 8.77392574 5.09598444 0.99065476 1.43057393 1.32164415 "
    "9.82872577 8.28009159 8.37592665",
    "g10": "579.306685 1359.970678 5109.970657 182.0176996 295.6011737 217.9823004 "
    "286.4165259 395.6011737",
}


@pytest.mark.parametrize("name", constrained_problems.PROBLEMS)
def test_published_optima_are_feasible_and_on_the_boundary(name):
    problem = constrained_problems.PROBLEMS[name]
    values, constraints = problem(np.array([PUBLISHED_OPTIMA[name].split()], dtype=float))
    assert constraints.shape == (1, problem.n_constraints)
    assert values[0] == pytest.approx(problem.best_known, rel=1e-6)
    assert constraints.max() == pytest.approx(0, abs=1e-4)


def test_scipy_pays_for_every_point_and_scores_only_feasible_ones(monkeypatch):
    seen = {}

    def formula(steps, x):
        seen.update(dict.fromkeys(zip(steps, x, strict=True)))
        return steps + x, [0.9 - x]

    problem = constrained_problems.Problem(formula, [(1, 5), (0.0, 1.0)], 1, 1.9)
    monkeypatch.setitem(constrained.PROBLEMS, "test", problem)
    best = constrained.run_constrained("scipy-de", "test", budget=100, seed=0)
    assert len(seen) == 100
    assert {steps for steps, _ in seen} <= {1, 2, 3, 4, 5}
    assert best == min(steps + x for steps, x in seen if x >= 0.9)


@pytest.mark.parametrize("name", applied_problems.PROBLEMS)
def test_applied_problems_are_finite_and_treat_rows_apart(name):
    problem = applied_problems.PROBLEMS[name]
    corners = np.transpose(problem.bounds)
    points = np.vstack(
        [corners, np.random.default_rng(0).uniform(*corners, (20, corners.shape[1]))]
    )
    values = problem.function(points)
    assert np.isfinite(values).all()
    assert values == pytest.approx([problem.function(x[np.newaxis])[0] for x in points])


def test_the_cantilever_has_its_optimum_on_the_bounds():
    problem = applied_problems.PROBLEMS["cantilever"]
    low, high = np.transpose(problem.bounds)
    unit = optimize.minimize(
        lambda u: problem.function((low + u * (high - low))[np.newaxis])[0],
        np.full(12, 0.5),
        bounds=[(0, 1)] * 12,
    ).x
    assert ((unit == 0).sum(), (unit == 1).sum()) == (3, 4)


def test_a_quarter_wave_layer_of_the_ideal_index_reflects_little():
    bare, coated = applied_problems.reflectance(np.full((2, 1), 1.52**0.5), np.array([[0], [110]]))
    assert bare == pytest.approx((0.52 / 2.52) ** 2)
    assert coated < bare / 8


def test_the_controller_cost_matches_a_loop_stepped_by_hand():
    kp, ki, kd, smoothing, weight = gains = 1.5, 0.4, 1.0, 0.3, 0.6
    tick = 0.25

    def absolute_error(plant, setpoint, load):
        inputs, integral, derivative, last, total = [], 0.0, 0.0, 0.0, 0.0
        for _ in range(160):
            output = signal.lfilter(*plant, [*inputs, 0.0])[-1]
            integral += ki * tick * (setpoint - output)
            derivative = smoothing * derivative + kd * (1 - smoothing) * (output - last) / tick
            inputs.append(kp * (weight * setpoint - output) + integral - derivative + load)
            last = output
            total += tick * abs(setpoint - output)
        return total

    worst = max(absolute_error(p, 1, 0) + absolute_error(p, 0, 1) for p in applied_problems._PLANTS)
    effort = 0.05 * (kp + ki * tick + kd * (1 - smoothing) / tick)
    cost = applied_problems.PROBLEMS["controller"].function(np.array([gains]))
    assert cost[0] == pytest.approx(worst + effort)


@pytest.mark.parametrize("function", [7, 25])
def test_the_unbounded_cec_functions_get_a_box_with_their_optimum(function):
    low, high = beyond_bbob.cec_objective(function, budget=1, seed=0).bounds.T
    optimum = cec2005(function, 10).optimum
    assert ((low < optimum) & (optimum < high)).all()


def test_shuffling_changes_only_the_order_of_categories():
    space = mixed_problems.PROBLEMS["switch"].space
    shuffled = mixed.shuffled(space, seed=0)
    assert shuffled["first"] != space["first"] == sorted(shuffled["first"])
    assert shuffled["x0"] == space["x0"]


@pytest.mark.parametrize("solver", ["tpe", "paper"])
def test_both_sides_see_the_same_mixed_space(solver, monkeypatch):
    seen = []
    space = mixed_problems.PROBLEMS["training"].space
    problem = mixed_problems.Problem(lambda point: seen.append(point) or point["dropout"], space)
    monkeypatch.setitem(mixed.PROBLEMS, "test", problem)
    assert mixed.run_mixed(solver, "test", budget=30, seed=0) == min(p["dropout"] for p in seen)
    assert len(seen) == 30
    assert all(type(p["batch"]) is int and p["method"] in space["method"] for p in seen)
    # On a linear scale hardly any rate would be so low.
    assert sum(p["rate"] < 0.01 for p in seen) >= 5


@pytest.mark.parametrize("number", cec2006.NUMBERS)
def test_the_best_known_points_of_cec_2006_meet_our_constraints(number):
    problem = cec2006.Problem(number)
    _, constraints = problem(problem.optimum[np.newaxis])
    assert constraints.shape == (1, problem.n_constraints)
    assert constraints.max() < 1e-11


def test_an_equality_is_a_band():
    # G11 asks for y = x².
    _, constraints = cec2006.Problem(11)(np.array([[0, y] for y in (-2e-4, -9e-5, 9e-5, 2e-4)]))
    assert (constraints <= 0).all(axis=1).tolist() == [False, True, True, False]


def test_slsqp_pays_for_its_differences(monkeypatch):
    seen = set()
    call = cec2006.Problem.__call__
    monkeypatch.setattr(
        cec2006.Problem, "__call__", lambda self, x: seen.add(x.tobytes()) or call(self, x)
    )
    constrained.run_cec2006("slsqp", function=7, budget=25, seed=0)
    assert len(seen) == 25
