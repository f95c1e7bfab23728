"""`retry` and `change_space`, in memory and through a study file."""

import numpy as np
import pytest
from searches import BOX, MIXED, advance, bowl, bowls, finish, ids_of, optimizer, refused

from vmo_asktell import Integer, MeshOptimizer, Ordinal, Real


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_retry_gives_back_a_budget_that_went_on_a_broken_set_up(pair, strategy):
    opt, other = pair(strategy, n_calls=60, batch_size=20)
    while not opt.done:
        broken = opt.tell(opt.ask(), [OSError("no solver")] * len(opt.pending))
    assert other.retry() == list(range(60))
    assert (opt.done, opt.get_result().nfev, opt.get_result().failures) == (False, 0, {})
    result = finish(opt).get_result()
    assert (result.nfev, result.nfail, opt.state.n_evals) == (60, 0, 60)
    assert result.x_iters == broken.x_iters
    assert (broken.nfail, len(broken.failures)) == (60, 60)  # a result stays as it was
    assert np.isnan(broken.func_vals).all()


def test_a_retried_point_is_the_next_that_ask_gives(pair):
    opt, other = pair(n_calls=80, batch_size=4)
    failed = opt.ask_candidates(3)
    opt.tell(failed, [None] * 3)
    kept = advance(opt, 6).yi[3:]
    assert opt.retry([failed[1], 1]) == [1]
    assert opt.retry(1) == []
    assert other.pending == [failed[1]] == other.ask_candidates()[:1]
    assert other.yi[2:] == kept
    assert list(finish(other).get_result().failures) == [0, 2]
    assert len(opt.yi) == 80


def test_retrying_what_the_search_has_not_seen_leaves_its_course_alone():
    opt = advance(optimizer(), 3)
    twin, points = opt.copy(), opt.ask()
    opt.tell(points[0], None)
    opt.retry()
    assert advance(opt, 3).Xi == advance(twin, 3).Xi


def test_only_failures_are_retried():
    opt = optimizer()
    opt.tell(opt.ask_candidates(3)[:2], [None, 1.0])
    opt.abandon(2)
    for id_, why in {1: "has the value 1.0", 2: "was abandoned", 3: "unknown id"}.items():
        with refused(opt, ValueError, f"row 1.*{why}"):
            opt.retry([0, id_])


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_wider_bounds_keep_every_result_and_get_explored(pair, strategy):
    opt, other = pair(strategy, {"a": (0.0, 2.0)}, n_calls=300, batch_size=10)

    def go(opt, n):
        while opt.get_result().nfev < n:
            points = opt.ask()
            opt.tell(points, (points[:, 0] - 8) ** 2)
        return opt.get_result()

    before = go(opt, 30)
    opt.change_space({"a": (0.0, 10.0)})
    assert other.space.bounds == [(0.0, 10.0)]
    after = go(other, 300)
    assert after.x_iters[: before.nfev] == before.x_iters
    assert after.x == pytest.approx([8], abs=0.1)
    assert before.space.bounds == [(0.0, 2.0)]


def test_results_outside_stay_but_are_never_the_best(pair):
    opt, other = pair(n_calls=60, target=0.0)
    opt.tell([[-4.0] * 3, [2.0] * 3], [-1.0, 30.0])
    assert other.done
    opt.change_space([(1.0, 5.0)] * 3)
    result = other.get_result()
    assert (result.nfev, result.x, result.history.inside.tolist()) == (2, [2.0] * 3, [False, True])
    assert np.min(finish(other).Xi[1:]) >= 1
    assert (len(opt.Xi), opt.state.n_evals) == (60, 60)
    assert opt.get_result().fun > 0
    opt.change_space(BOX)
    assert other.get_result().fun == -1


def test_a_space_that_holds_no_result_says_so():
    opt = optimizer()
    opt.tell([-4.0] * 3, 1.0)
    opt.change_space([(1.0, 5.0)] * 3)
    result = opt.get_result()
    assert (result.x, result.success, result.front) == (None, False, [])
    assert "No result with a value lies in the present space" in result.message


def test_points_that_were_out_can_be_told_but_are_not_handed_out_again(pair):
    opt, other = pair("adaptive", MIXED, n_calls=40)
    out = opt.ask_candidates(8)
    opt.change_space(MIXED | {"solver": ["qr", "svd"], "layers": Integer(50, 60)})
    assert other.pending == out
    assert not set(ids_of(other.ask_candidates())) & set(ids_of(out))
    other.tell(out[0], -1.0)
    other.tell(out[1].params, -2.0)
    other.tell_ids(2, -3.0)
    result = finish(opt).get_result()
    assert result.x_iters[:3] == [c.x.tolist() for c in out[:3]]
    assert (result.nfev, result.fun > 0, opt.pending) == (40, True, out[3:])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([5], Real(0, 9)),
        ((2.0, 2.0), Real(0, 9)),
        (Real(0, 9), [5.0]),
        (Real(0, 9), Integer(0, 9)),
        (Real(-1, 9), Real(1, 9, "log-uniform")),
        (Integer(0, 9), Real(0, 9, step=1.5)),
        (Integer(0, 9), Ordinal([8, 4, 2])),
        (["a", "b", None], [None, "c", "a"]),
    ],
)
def test_a_dimension_may_become_another_kind(pair, old, new):
    opt, other = pair("adaptive", {"p": old, "q": (0.0, 1.0)}, n_calls=50, batch_size=10)
    before = advance(opt, 2).Xi
    opt.change_space({"q": (0.0, 1.0), "p": new})
    result = finish(other).get_result()
    assert result.x_iters[: len(before)] == before
    assert result.history.inside[len(before) :].all()
    assert result.fun == bowl(result.x) == min(result.func_vals[result.history.inside])
    assert len(result.to_dataframe()) == 50


def test_a_finite_space_is_used_up_by_the_points_inside_it():
    opt = finish(optimizer(dimensions=[Integer(0, 4)]))
    opt.change_space([Integer(3, 7)])
    assert not opt.done
    assert sorted(finish(opt).Xi) == [[n] for n in range(8)]


def test_the_same_space_again_changes_nothing():
    opt = advance(optimizer(), 3)
    state = opt.state
    opt.change_space(BOX)
    assert opt.state == state


def test_a_change_that_is_refused_changes_nothing(pair):
    opt, _ = pair("paper", {"a": (0.0, 1.0), "b": ["x", "y"]})
    advance(opt, 1)
    for space, why in [
        ({"a": (0.0, 1.0), "c": ["x"]}, "same names"),
        ({"a": (0.0, 1.0), "b": (0.0, 1.0)}, "not a number"),
        ({"a": Real(0, np.inf, scale=1), "b": ["x"]}, "'paper' cannot take"),
    ]:
        with refused(opt, ValueError, why):
            opt.change_space(space)


def test_a_change_that_cannot_be_stored_changes_nothing(tmp_path):
    opt = advance(optimizer(dimensions=MIXED, storage=tmp_path / "s.db"), 1)
    with refused(opt, TypeError, "cannot be stored"):
        opt.change_space(MIXED | {"solver": [len, "cg"]})
    assert MeshOptimizer.load(tmp_path / "s.db").space == opt.space


def test_space_constraint_goes_on_in_every_process(tmp_path):
    def even(x):
        return x[0] % 2 == 0

    opt = optimizer(dimensions=[Integer(0, 3)], space_constraint=even, storage=tmp_path / "s.db")
    other = MeshOptimizer.load(tmp_path / "s.db", space_constraint=even)
    finish(opt).change_space([Integer(0, 7)])
    assert sorted(finish(other).Xi) == [[0], [2], [4], [6]]


def test_old_results_that_are_out_of_bounds_are_pointed_to_change_space():
    points = [[0.0] * 3, [7.0] * 3]
    with pytest.raises(ValueError, match=r"x, row 1.*change_space"):
        optimizer().tell(points, bowls(points))
    with pytest.raises(ValueError, match=r"x0, row 1.*change_space"):
        optimizer(x0=points)


@pytest.mark.parametrize("x0", [None, [0.5] * 3])
def test_new_ground_is_looked_at_first_though_no_slope_leads_there(pair, x0):
    def two_basins(x):
        return min(((x - 1) ** 2).sum(), ((x - [8, 1, 1]) ** 2).sum() - 1)

    opt, other = pair("adaptive", [(0.0, 2.0)] * 3, n_calls=40, x0=x0)
    best = opt.run(two_basins, 40).x
    opt.change_space([(0.0, 10.0), (0.0, 2.0), (0.0, 2.0)])
    opt.extend(20)
    first = other.ask()
    assert (first[:, 0] > 2).all()
    assert (first[:, 1:] == best[1:]).all()
    assert other.run(two_basins, 20).fun < -0.9


def test_ranges_that_grow_together_are_looked_at_together():
    opt = optimizer("adaptive", [(0.0, 2.0)] * 6, n_calls=40, batch_size=None)
    opt.run(bowl, 40)
    opt.change_space([(0.0, 10.0)] * 6)
    opt.extend(20)
    first = opt.ask()
    assert len(first) == 3
    assert (first > 2).all()


def test_each_new_category_is_tried_at_the_best_point_in_a_full_batch():
    opt = optimizer(dimensions=[(0.0, 1.0), ["a", "b"]], batch_size=5)
    opt.tell([[0.25, "a"], [0.5, "b"]], [1.0, 2.0])
    opt.change_space([(0.0, 1.0), ["c", "a", "b", "d"]])
    points = opt.ask().tolist()
    assert points[:2] == [[0.25, "c"], [0.25, "d"]]
    assert len(set(map(tuple, points))) == 5


def test_a_best_point_that_is_left_outside_is_tried_again_where_it_comes_nearest():
    opt = optimizer(dimensions=[(0.0, 1.0)] * 2)
    opt.tell([[0.33, 0.77], [0.91, 0.12]], [1.0, 2.0])
    opt.change_space([Real(0, 1, step=0.05)] * 2)
    assert opt.ask().tolist() == [[0.35, 0.75]]


@pytest.mark.parametrize("wide", [Real(0, np.inf), Real(-1e20, 1e20), Integer(0, np.inf)])
def test_a_bound_may_be_taken_away_from_a_search_that_had_no_start(pair, wide):
    def slope(x):
        return np.hypot(1, x[0] - 8) + (x[1] - 1) ** 2

    opt, other = pair("adaptive", [type(wide)(0, 2), (0.0, 2.0)], n_calls=80)
    opt.run(slope, 20)
    opt.change_space([wide, (0.0, 2.0)])
    assert other.run(slope, 60).x == pytest.approx([8, 1], abs=0.05)


def test_the_old_results_give_a_bowl_its_shape_after_a_bound_has_moved():
    def tilted(x):
        z = x - np.array([6, 0.5, 1.4, 0.8, 1.2, 0.6])
        return z[0] ** 2 / 9 + np.sum((z[1:] + 0.4 * np.roll(z[1:], 1) + 0.05 * z[0]) ** 2)

    narrow, wide = [(0.0, 2.0)] * 6, [(0.0, 10.0)] + [(0.0, 2.0)] * 5
    going_on, afresh = MeshOptimizer(narrow, random_state=0), MeshOptimizer(wide, random_state=0)
    going_on.run(tilted, 50)
    going_on.change_space(wide)
    assert going_on.run(tilted, 18).fun < 1e-3 * afresh.run(tilted, 18).fun


def test_a_change_before_the_first_ask_is_like_a_start_in_that_space():
    opt = optimizer(x0=[1.0] * 3)
    opt.change_space([(0.0, 3.0)] * 3)
    assert (opt.ask() == optimizer(dimensions=[(0.0, 3.0)] * 3, x0=[1.0] * 3).ask()).all()


def test_linear_constraints_stay_unless_others_or_none_are_given(pair):
    opt, other = pair(linear_constraints="x0 <= x1")
    for given, kept in [(None, ("x0 <= x1",)), ("x1 <= x2", ("x1 <= x2",)), ([], ())]:
        advance(opt, 1).change_space([(-6.0, 6.0)] * 3, linear_constraints=given)
        assert other.space.linear_constraints == kept


def test_valid_points_are_found_far_from_a_start_that_the_new_space_has_lost():
    space = {"outer": (0.0, 100.0), "inner": (0.0, 100.0)}
    opt = optimizer(dimensions=space, x0=[10, 5], space_constraint=lambda x: x[1] < x[0])
    opt.run(sum, 10)
    opt.change_space(space | {"inner": (60.0, 100.0)})
    assert all(60 <= inner < outer for outer, inner in opt.run(sum, 20).x_iters[10:])


@pytest.mark.parametrize("high", [1e6, 1e9])
def test_a_wide_log_range_does_not_turn_early_results_into_starts(high):
    opt = optimizer(dimensions=[(1e-9, 1e6, "log-uniform"), (0.0, 1.0)])
    opt.tell([[1e-6, 0.5], [1e-3, 0.2]], [1.0, 2.0])
    opt.change_space([(1e-9, high, "log-uniform"), (0.0, 2.0)])
    assert len(opt.snapshot().settings.x0) == 0


def test_pending_points_that_a_change_lets_back_in_do_not_exceed_the_budget():
    opt = optimizer(dimensions=[(0.0, 1.0)] * 2, n_calls=4)
    opt.ask(4)
    opt.change_space([(2.0, 3.0)] * 2)
    opt.ask(4)
    opt.change_space([(0.0, 3.0)] * 2)
    assert len(opt.ask()) <= 4
    assert finish(opt).get_result().nfev == 4


def test_the_space_can_be_widened_again_without_the_constraint_function(tmp_path):
    opt = optimizer(space_constraint=lambda x: x[2] > 0, storage=tmp_path / "s.db")
    opt.tell([[4, 4, 1], [0, 0, -1]], [1.0, 0.0], keep_outside=True)
    other = MeshOptimizer.load(tmp_path / "s.db", strict=False)
    other.change_space([(-2.0, 2.0)] * 3)
    other.change_space(BOX)
    assert opt.get_result().history.inside.tolist() == [True, False]
