"""`correct` and `keep_outside`, in memory and through a study file."""

import itertools
import pickle
import time

import numpy as np
import pytest
from searches import bowl, finish, optimizer, refused

from vmo_asktell import MeshOptimizer, Real
from vmo_asktell.ledger.screening import OutsideError

LAB = {"equiv": Real(1.0, 3.0, step=0.1), "heat": (20.0, 80.0), "solvent": ["THF", "DMF"]}
YIELD = {"dimensions": LAB, "objectives": {"yield": "maximize"}}
OLD = [[1.5, 40.0, "THF"], [1.55, 40.0, "THF"], [2.0, 95.0, "DMF"], [2.0, 50.0, "water"]]


def test_a_mistyped_value_is_replaced_and_kept(pair):
    opt, other = pair(**YIELD)
    first, second = opt.ask_candidates(2)
    wrong = opt.tell([first, second], [{"yield": 591, "note": "lot 2"}, {"yield": 70.0}])
    with refused(opt, ValueError, "already has the value 591, got 59.1.*use correct"):
        opt.tell(first, 59.1)
    start = time.time()
    other.correct(first, 59.1)
    other.correct(first, 59.1)
    for result in (opt.get_result(), pickle.loads(pickle.dumps(opt.get_result()))):
        assert (result.fun, result.func_vals.tolist()) == (70.0, [59.1, 70.0])
        assert result.history.outputs(0) == {"yield": 59.1, "note": "lot 2"}
        (old,) = result.corrections
        assert (old.id, old.params, old.failure) == (0, first.params, None)
        assert old.outputs == {"yield": 591, "note": "lot 2"}
        assert start <= old.replaced_at <= time.time()
    assert (wrong.fun, wrong.corrections) == (591, [])


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_the_search_leaves_a_point_whose_value_was_wrong(strategy):
    opt = optimizer(strategy, n_calls=1500 if strategy == "paper" else 200)
    opt.tell([-4.0] * 3, -100.0)
    opt.run(bowl, 100)
    opt.correct(0, bowl([-4.0] * 3))
    assert opt.state.fitness.min() >= 0
    assert finish(opt).get_result().fun < 0.05
    assert opt.state.n_evals == opt.state.n_calls


def test_a_result_that_is_made_a_failure_can_be_retried(pair):
    opt, other = pair(**YIELD, constraints=["purity >= 90"])
    (candidate,) = opt.ask_candidates(1)
    opt.tell(candidate, {"yield": 99.0, "purity": 95.0, "note": "cloudy"})
    result = other.correct(0, None)
    assert (result.x, result.failures) == (None, {0: ""})
    assert result.history.outputs(0) == {"note": "cloudy"}
    assert (opt.retry(), other.ask_candidates()[0]) == ([0], candidate)
    result = other.tell(candidate, {"yield": 50.0, "purity": 91.0})
    assert (result.fun, result.corrections[0].outputs["yield"]) == (50.0, 99.0)


def test_a_failure_can_be_given_a_value(pair):
    opt, other = pair()
    opt.tell(opt.ask(1), OSError("lost"))
    opt.correct(0, 2.0)
    result = other.get_result()
    assert (result.fun, result.nfail, result.corrections[0].failure) == (2.0, 0, "OSError: lost")


def test_the_settings_that_were_really_used_replace_those_asked_for(pair):
    opt, other = pair(**YIELD)
    told, pending, rounded = opt.ask_candidates(3)
    opt.tell(told, 1.0)
    used = [[2.0, 33.0, "DMF"], [1.1, 44.0, "THF"]]
    other.correct([told, pending], [1.0, 2.0], x=used)
    other.correct(rounded, 3.0, x=rounded.params | {"heat": float(f"{rounded.x[1]:g}")})
    result = opt.get_result()
    assert (result.x_iters, opt.pending) == ([*used, rounded.x.tolist()], [])
    assert [(old.params, old.outputs) for old in result.corrections] == [
        (told.params, {"yield": 1.0}),
        (pending.params, None),
    ]
    with refused(opt, ValueError, "id 0 has been corrected to another point"):
        opt.tell(told, 1.0)


def test_a_correction_can_change_and_remove_other_outputs_without_disturbing_the_search():
    opt = optimizer()
    opt.run(lambda x: {"value": bowl(x), "note": "a", "area": 1.0}, 30)
    twin = opt.copy()
    opt.correct(3, opt.yi[3], outputs={"note": "b", "area": None})
    outputs = opt.get_result().history.outputs(3)
    assert (outputs["note"], np.isnan(outputs["area"])) == ("b", True)
    assert opt.run(bowl, 20).x_iters == twin.run(bowl, 20).x_iters


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ids": [0, 7], "y": [1.0, 2.0]}, "row 1: unknown id 7"),
        ({"ids": [0, 0], "y": [1.0, 2.0]}, "already has the value 1.0, got 2.0"),
        ({"ids": 0, "y": {"yeild": 1.0}}, "'yield' is missing"),
        ({"ids": 0, "y": 1.0, "x": OLD[1]}, "keep_outside"),
        ({"ids": 0, "y": 1.0, "x": OLD[:2]}, "x must hold 1 points"),
        ({"ids": 0, "y": 1.0, "x": [np.nan, 1.0, "THF"], "keep_outside": True}, "got nan"),
    ],
)
def test_a_bad_correction_changes_nothing(pair, arguments, message):
    opt, _ = pair(**YIELD)
    opt.tell(opt.ask(2), [5.0, 6.0])
    with refused(opt, ValueError, message):
        opt.correct(**arguments)


def test_corrected_residuals_replace_those_in_the_file(pair):
    opt, other = pair(n_residuals=2)
    opt.tell(opt.ask(2), [[0.0, 0.1], [1.0, 1.0]])
    other.correct(0, [0.1, 0.0])
    other.correct(1, None)
    assert repr(opt.residuals([0, 1]).tolist()) == "[[0.1, 0.0], [nan, nan]]"
    assert [old.residuals.tolist() for old in opt.get_result().corrections] == [[0, 0.1], [1, 1]]


def test_a_correction_takes_back_a_target_that_was_reached():
    opt = optimizer(target=0.0)
    opt.tell([1.0] * 3, -1.0)
    assert opt.done
    opt.correct(0, 1.0)
    assert (opt.done, len(opt.ask(1))) == (False, 1)


def test_record_takes_new_unchanged_and_corrected_rows_in_one_commit(pair):
    opt, other = pair(**YIELD)
    points = opt.ask(4).tolist()
    opt.tell_ids([0, 1, 2], [1.0, 2.0, 3.0])
    ids, x = [0, 1, None, 3, None], [None, None, points[2], None, OLD[2]]
    tally = other.record(ids, x, [1.0, 2.5, 3.5, 4.0, 5.0], correct=True, keep_outside=True)
    assert (tally, tally.corrected, tally.kept_outside) == ((2, 0, 1), 2, 1)
    assert opt.yi == [1.0, 2.5, 3.5, 4.0, 5.0]


def test_a_correction_by_point_must_be_clear_about_its_result():
    opt = optimizer(**YIELD)
    opt.tell([OLD[0]] * 2, [1.0, 2.0])
    with refused(opt, ValueError, r"several results are at this point.*\[0, 1\]"):
        opt.record([None], [OLD[0]], [3.0], correct=True)
    opt.record([None] * 2, [OLD[0]] * 2, [1.0, 3.0], correct=True)
    assert opt.yi == [1.0, 3.0]


def test_every_row_outside_the_space_is_named():
    opt = optimizer(**YIELD)
    with refused(opt, OutsideError, r"row 1.*steps of 0.1.*Rows 2, 3 lie.*keep_outside=True"):
        opt.tell(OLD, [1.0, 2.0, 3.0, 4.0])
    with pytest.raises(OutsideError) as caught:
        opt.record([None] * 4, OLD, [1.0, 2.0, 3.0, 4.0])
    assert [fault.split("got ")[1] for fault in caught.value.faults.values()] == [
        *["1.55", "95.0", "'water'"]
    ]


def test_results_that_are_kept_outside_are_never_the_best_until_the_space_holds_them(pair):
    opt, other = pair(**YIELD, n_calls=30)
    for _ in range(2):
        opt.tell(OLD, [1.0, 200.0, 300.0, 400.0], keep_outside=True)
    result = pickle.loads(pickle.dumps(other)).get_result()
    assert (result.x_iters, result.x) == (OLD, OLD[0])
    assert result.to_dataframe()["status"].tolist() == ["ok", *["outside"] * 3]
    result = other.run(lambda x: x[1], 26)
    assert result.fun <= 80
    assert all(x in opt.space for x in result.x_iters[4:])
    opt.change_space(LAB | {"solvent": ["water", "DMF"]})
    assert other.get_result().x == OLD[3]


@pytest.mark.parametrize("n_before", [0, 12])
def test_results_that_are_kept_outside_inform_the_search(n_before):
    opt = optimizer(dimensions=[Real(0, 100, step=0.5)] * 3, batch_size=4, n_calls=60)
    opt.run(lambda x: 10 + x.sum(), n_before)
    opt.tell([[31.1, 62.4, 101.0], [7.7, 7.7, 7.7]], [1.0, 2.0], keep_outside=True)
    table = opt.run(lambda x: 10 + x.sum(), 12).to_dataframe()
    assert [31.0, 62.5, 100.0] in table[["x0", "x1", "x2"]].to_numpy().tolist()
    trials = opt.state.trials.finished
    assert sorted(trials.fitness[~trials.admissible]) == [1.0, 2.0]
    assert opt.state.fitness.min() >= 10


def test_the_models_get_no_result_that_they_would_put_in_a_wrong_place():
    space = {"rate": (1e-3, 1.0, "log-uniform"), "fixed": (2.0, 2.0), "solvent": ["THF", "DMF"]}
    opt = optimizer(dimensions=space)
    points = [[-1, 2, "THF"], [1e9, 2, "THF"], [0.1, 3, "THF"], [0.1, 2, "water"], [2, 2, "DMF"]]
    opt.tell(points, [1.0, 2.0, 3.0, 4.0, 5.0], keep_outside=True)
    assert opt.state.trials.finished.fitness.tolist() == [5.0]


def test_points_that_break_a_rule_of_the_space_can_be_kept(tmp_path):
    rules = {"linear_constraints": "x0 + x1 <= 1", "space_constraint": lambda x: x[2] > 0}
    opt = optimizer(**rules, storage=tmp_path / "s.db")
    opt.tell([[3, 3, 1], [0, 0, -1], [0, 0, 1]], [0.0, 1.0, 2.0], keep_outside=True)
    opt.change_space([(-6.0, 6.0)] * 3)
    assert MeshOptimizer.load(tmp_path / "s.db", strict=False).get_result().fun == 2.0


def test_old_results_beyond_the_budget_say_how_to_go_on():
    opt, points = optimizer(n_calls=60), np.random.default_rng(0).random((80, 3))
    assert (
        "with 80 results. To go on, extend it by more than 20"
        in opt.tell(points, points[:, 0]).message
    )
    opt.extend(21)
    assert len(opt.ask(5)) == 1


def test_retried_points_come_before_those_that_are_still_running(pair):
    opt, other = pair(batch_size=2)
    opt.ask(6)
    opt.tell_ids([0, 5], [None, None])
    opt.retry()
    assert other.ask_ids() == [0, 5]
    other.tell_ids(0, 1.0)
    assert opt.ask_ids()[0] == 5


@pytest.mark.parametrize("stop", [{"target": 1.0}, {"patience": 2}, {"n_calls": 2}])
def test_a_search_that_has_stopped_still_gives_what_is_retried(pair, stop):
    opt, other = pair(**stop)
    opt.tell([[0.0] * 3, [1.0] * 3, [2.0] * 3, [3.0] * 3], [None, 0.5, 2.0, 3.0])
    assert opt.done
    opt.retry()
    assert (other.done, other.ask().tolist()) == (False, [[0.0] * 3])
    other.tell_ids(0, 4.0)
    assert opt.done


def test_patience_measures_violation_as_the_result_does():
    opt = optimizer(patience=3, n_constraints=2)
    for violations in [[1000, 0.9], [1001, 0.5], [1002, 0.2], [1003, 0.01]]:
        (point,) = opt.ask(1)
        assert (opt.tell(point, 0.0, violations).x, opt.done) == (point.tolist(), False)
    for _ in range(3):
        opt.tell(opt.ask(1), 0.0, [2000, 5])
    assert opt.done


def test_what_is_endless_or_too_large_is_refused_at_once():
    opt = optimizer(n_constraints=10_000, n_calls=10**6)
    for call in (opt.abandon, opt.retry):
        with pytest.raises(ValueError, match="ids gives more than 1,000,000 items"):
            call(range(10**12))
    with pytest.raises(ValueError, match="direction gives more than"):
        optimizer(direction=itertools.repeat("minimize"))
    with pytest.raises(ValueError, match="n_points must be from 1 to 9,997"):
        opt.ask(10**5)


def test_a_retry_keeps_the_outputs_that_a_failure_came_with(pair):
    opt, other = pair(**YIELD, constraints=["purity >= 90"])
    opt.tell(opt.ask_candidates(2), [{"yield": 70.0, "purity": None, "note": "no NMR"}, None])
    assert opt.retry() == [0, 1]
    (kept,) = other.get_result().corrections
    assert (kept.id, kept.outputs["yield"], kept.outputs["note"]) == (0, 70.0, "no NMR")
