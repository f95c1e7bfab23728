"""How constraints are told, which point they make the result, and `space_constraint`."""

import math

import numpy as np
import pandas as pd
import pytest
from searches import GRID, MIXED, advance, as_set, bowl, finish, optimizer, refused, through_text

from vmo_asktell import Integer, Paper


@pytest.fixture
def opt():
    return optimizer(n_constraints=2)


@pytest.mark.parametrize("strategy", ["paper", Paper(mesh_size=8)])
@pytest.mark.parametrize("argument", [{"n_constraints": 1}, {"noisy": True}])
def test_the_published_method_refuses_what_it_cannot_do(strategy, argument):
    with pytest.raises(ValueError, match=f"{next(iter(argument))}.*adaptive"):
        optimizer(strategy, **argument)


@pytest.mark.parametrize(
    ("n", "m", "given"),
    [
        (2, 2, [[0, 1], [2, 3]]),
        (2, 2, np.arange(4.0).reshape(2, 2)),
        (2, 2, pd.DataFrame({"stress": [0, 2], "heat": [1, 3]})),
        (1, 2, (0, 1)),
        (1, 2, [[0, 1]]),
        (2, 1, [0, 1]),
        (2, 1, [[0], [1]]),
        (1, 1, 0),
        (1, 1, np.zeros(1)),
    ],
)
def test_constraints_in_any_form(n, m, given):
    opt = optimizer(n_constraints=m)
    result = opt.tell(opt.ask(n), np.ones(n), constraints=given)
    assert result.constraint_vals.tolist() == np.arange(n * m).reshape(n, m).tolist()


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (None, ValueError, r"shape \(3, 2\).*none for row 0"),
        ([[0, 0], None, [0, 0]], ValueError, "none for row 1"),
        (np.zeros((2, 3)), ValueError, r"shape \(3, 2\).*got 2 rows"),
        (np.zeros(6), ValueError, "got 6 rows"),
        (np.zeros(3), ValueError, "1 values in row 0"),
        ([[0, 0], [0, 0], [0, 0, 0]], ValueError, "3 values in row 2"),
        ([[0, 0], [0, "ok"], [0, 0]], TypeError, "row 1: expected a number"),
        ([[0, 0], {0, 1}, [0, 0]], TypeError, "row 1 must have an order"),
    ],
)
def test_missing_or_misshapen_constraints_are_refused(opt, given, error, message):
    points = opt.ask(3)
    with refused(opt, error, f"constraints.*{message}"):
        opt.tell(points, [1, 2, 3], given)


def test_constraints_that_were_not_announced_are_refused():
    opt = optimizer()
    with refused(opt, ValueError, "n_constraints=0"):
        opt.tell([0, 0, 0], 1.0, [0.5])


def test_nan_in_a_constraint_is_a_failure_and_a_failure_needs_none(opt):
    constraints = [[math.nan, 0], [None, 0], None, [-math.inf, 0], [math.inf, 0]]
    result = opt.tell(opt.ask(5), [1, 2, None, 4, 0], constraints)
    np.testing.assert_array_equal(result.func_vals, [math.nan] * 3 + [4, 0])
    assert (result.fun, result.nfail) == (4, 3)
    assert opt.tell(opt.ask(2), [None, None]).nfail == 5


@pytest.mark.parametrize(("direction", "best"), [("minimize", 2), ("maximize", 3)])
def test_the_result_is_the_best_feasible_point(direction, best):
    opt = optimizer(n_constraints=2, direction=direction)
    result = opt.tell(opt.ask(4), [1, 2, 3, 4], [[1e-300, -1], [0, 0], [-1, -1], [-1, 5]])
    assert (result.fun, result.success) == (best, True)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_without_one_it_is_the_least_violating_in_any_units(opt, unit):
    points, constraints = opt.ask(4), np.array([[9, 1], [2, 2], [1, 9], [0, 0]]) * [unit, 1]
    result = opt.tell(points, [1, 2, 3, None], constraints)
    assert (result.x, result.fun, result.success) == (points[1].tolist(), 2, False)
    assert result.constraints.tolist() == constraints[1].tolist()
    assert "No feasible point" in result.message


def test_a_second_report_includes_its_constraints(opt):
    (job,) = opt.ask_candidates(1)
    for form in (job, job, job.x, through_text([job.x])):
        assert opt.tell(form, 1.0, [0, -1]).nfev == 1
    with refused(opt, ValueError, "constraints, row 0: id 0 already has"):
        opt.tell(job, 1.0, [0, -2])
    assert opt.tell([job.x] * 2, [1.0, 1.0], [[0, -2], [0, -3]]).nfev == 3


def test_run_takes_a_value_with_its_constraints(opt):
    result = opt.run(lambda x: (bowl(x), x[:2]) if x[2] < 1 else None, 100)
    assert max(result.x[:2]) <= 0
    assert result.nfail == sum(x[2] >= 1 for x in result.x_iters) > 0
    with pytest.raises(TypeError, match=r"must return \(value, constraints\)"):
        opt.run(bowl)


def test_a_noisy_search_may_repeat_the_points_of_a_finite_space():
    opt = finish(optimizer(dimensions=GRID, n_calls=60, noisy=True))
    assert opt.get_result().nfev == 60


def is_above_the_plane(x):
    return x[0] + x[1] >= 2


def test_a_rejected_point_is_never_handed_out_and_costs_nothing(strategy):
    opt = optimizer(strategy, n_calls=600, space_constraint=is_above_the_plane)
    result = finish(opt).get_result()
    assert result.nfev == 600
    assert all(map(is_above_the_plane, result.x_iters))
    assert result.x == pytest.approx([1, 1, 0.3], abs=0.3)


def test_the_space_constraint_sees_values_as_the_user_does(strategy):
    opt = optimizer(strategy, MIXED, space_constraint=lambda x: x[2] == "cg" and x[1] % 2 == 0)
    assert {(x[2], x[1] % 2) for x in advance(opt, 3).Xi} == {("cg", 0)}


def test_replacements_do_not_depend_on_the_size_of_an_ask(strategy):
    whole, single = (optimizer(strategy, space_constraint=is_above_the_plane) for _ in range(2))
    points = advance(whole, 1).ask().tolist()
    advance(single, 1)
    assert [single.ask(1)[0].tolist() for _ in points] == points


def test_a_finite_space_ends_with_its_valid_points(strategy):
    opt = finish(optimizer(strategy, GRID, space_constraint=lambda x: x[0] < x[1]))
    assert sorted(opt.Xi) == [[0, 1], [0, 2], [1, 2]]
    assert "used up" in opt.get_result().message


@pytest.mark.parametrize("dimensions", [GRID, [(0.0, 1.0)]], ids=["finite", "real"])
def test_no_valid_point_is_an_error_and_not_a_hang(dimensions):
    with pytest.raises(ValueError, match="no valid point"):
        optimizer(dimensions=dimensions, space_constraint=lambda x: False).ask()


def test_a_valid_start_opens_a_region_too_small_to_hit(strategy):
    def is_near(x):
        return np.abs(x - 1).max() < 1e-3

    points = optimizer(strategy, x0=[1, 1, 1], space_constraint=is_near).ask(20)
    assert len(as_set(points)) == 20
    assert is_near(points)


def test_a_rejected_point_cannot_be_a_start_or_a_result():
    with pytest.raises(ValueError, match="x0, row 1: space_constraint"):
        optimizer(x0=[[2, 2, 2], [0, 0, 0]], space_constraint=is_above_the_plane)
    opt = optimizer(space_constraint=is_above_the_plane)
    with refused(opt, ValueError, "x, row 0: space_constraint"):
        opt.tell([0, 0, 0], 1.0)


def test_a_space_constraint_that_raises_changes_nothing(strategy):
    calls = []

    def breaks_once(x):
        calls.append(x)
        return 1 / (len(calls) - 4)

    opt = optimizer(strategy, space_constraint=breaks_once)
    with pytest.raises(ZeroDivisionError):
        opt.ask(10)
    assert opt.ask_candidates(10) == optimizer(strategy).ask_candidates(10)


def test_a_tell_is_not_followed_by_a_call_of_the_space_constraint_that_could_raise():
    seen = []
    opt = optimizer(dimensions=[Integer(0, 3)], space_constraint=lambda x: not seen.append(x[0]))
    seen.clear()
    opt.tell([1], 1.0)
    assert seen == [1]


@pytest.mark.parametrize("noisy", [False, True])
def test_the_order_of_tells_does_not_matter_with_constraints_or_noise(noisy):
    forwards, backwards = (optimizer(n_calls=300, n_constraints=2, noisy=noisy) for _ in range(2))
    noise = np.random.default_rng(0).normal(0, 0.1 * noisy, 300)
    while not forwards.done:
        out = forwards.ask_candidates()
        assert backwards.ask_candidates() == out
        results = [(c, bowl(c.x) + noise[c.id], c.x[:2] + 3) for c in out]
        forwards.tell(*zip(*results, strict=True))
        for result in reversed(results):
            backwards.tell(*result)
        backwards = backwards.copy()
    one, other = forwards.get_result(), backwards.get_result()
    assert (one.x, one.fun, one.success) == (other.x, other.fun, True)
