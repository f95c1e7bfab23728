"""Objectives and rules by name, and `change_goals`."""

import math
import pickle

import numpy as np
import pytest
from searches import optimizer, refused

from vmo_asktell import MeshOptimizer, mesh_minimize

SPACE = {"a": (0.0, 4.0), "b": (0.0, 4.0)}
GOALS = {"objectives": {"power": "minimize"}, "constraints": ["gain >= 75", "1.2 <= bias <= 1.8"]}


def amplifier(x):
    a, b = x
    return {"power": a**2 + b**2, "gain": 50 * a, "bias": b, "area": a + 2 * b, "lot": "second"}


def study(**options):
    return optimizer(dimensions=SPACE, **GOALS | options)


def statuses(opt):
    return opt.get_result().to_dataframe()["status"].tolist()


@pytest.mark.parametrize(
    ("rule", "met", "broken"),
    [
        ("gain >= 70", [70, 85, math.inf], [69.999, -math.inf]),
        ("70 <= gain", [70, 85], [69]),
        ("gain≥70", [70], [69]),
        ("gain > 70", [70.000001], [70]),
        ("gain < 0", [-1e-300], [0]),
        ("-1e-3 >= gain", [-0.001], [0]),
        ("1.2 <= gain <= 1.8", [1.2, 1.8], [1.1, 1.9]),
        ("1.8 > gain >= 1.2", [1.2], [1.8]),
        ("gain == 1", [1, True], [0, 2, False]),
        ("gain", [0, -1], [1e-300]),
        ("`gain` <= +.5", [0.5], [0.6]),
    ],
)
def test_a_rule_is_in_its_outputs_own_units(rule, met, broken):
    for gain in [*met, *broken]:
        by_name = study(constraints=[rule]).tell([1, 1], {"power": 1.0, "gain": gain})
        by_position = study(constraints=rule).tell([1, 1], 1.0, [gain])
        assert by_name.success == by_position.success == any(gain is each for each in met)
        assert by_name.outputs == by_position.outputs == {"power": 1.0, "gain": gain}


@pytest.mark.parametrize(
    "name", ["v(out)", "Yield (%)", "lift/drag", "inner radius", "x[0]", "größe"]
)
def test_names_that_cannot_be_arithmetic_need_no_backticks(name):
    assert study(constraints=[f"{name} >= 2"]).tell([1, 1], {"power": 1.0, name: 3.0}).success


@pytest.mark.parametrize(
    "rule",
    [
        *["", " ", "gain >=", ">= 3", "gain >> 3", "gain != 3", "gain >= bias", "1 <= 2"],
        *["gain >= 75 dB", "gain >= nan", "gain <= 1e999", "gain >= 7,5", "2 * gain <= 3"],
        *["gain + bias <= 3", "gain - bias <= 3", "-gain <= 3", "1 <= gain >= 2", "3 <= gain <= 1"],
        *["1 < gain < 1", "1 <= gain <= 2 <= 3", "gain >= 1 and gain <= 2", "a <= 3"],
        *["__import__('os').getpid() <= 1", "x" * 300 + " <= 1"],
    ],
)
def test_a_bad_rule_is_refused_and_changes_nothing(rule):
    with pytest.raises(ValueError, match=r"^constraints"):
        study(constraints=[rule])
    opt = study()
    opt.run(amplifier, 3)
    with refused(opt, ValueError, "^constraints"):
        opt.change_goals(constraints=["area <= 9", rule])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["gain >= 5", "gain <= 4"]}, "no value meets both"),
        ({"constraints": ["gain", "gain"]}, "given twice"),
        ({"constraints": [lambda x: x]}, "expected a rule"),
        ({"n_constraints": 2}, "states 3 limits"),
        ({"objectives": {"power": "low"}}, "'minimize' or 'maximize'"),
        ({"objectives": {}}, "1 to 10 outputs"),
        ({"objectives": ["power", "power"]}, "listed twice"),
        ({"direction": "maximize"}, "disagree about 'power'"),
        ({"strategy": "paper"}, "'paper' cannot take constraints"),
    ],
)
def test_goals_that_make_no_sense_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(**options)


def test_objectives_without_a_direction_take_that_argument():
    opt = study(objectives=["gain", "area"], direction=["maximize", "minimize"], constraints=None)
    assert opt.snapshot().settings.direction == ("maximize", "minimize")
    assert (
        study(objectives="gain", direction="maximize").snapshot().settings.direction == "maximize"
    )


def test_a_rule_may_limit_an_objective():
    opt = study(objectives=["power", "area"], constraints=["power <= 2"])
    result = opt.tell([[1, 1], [2, 2]], [[1.0, 5.0], [3.0, 1.0]])
    assert [member.outputs for member in result.front] == [{"power": 1.0, "area": 5.0}]


def test_the_goals_know_the_limit_behind_each_constraint():
    result = study().tell([2, 1], amplifier([2, 1]))
    pairs = zip(result.history.goals.limits, result.constraints, strict=True)
    outputs = [limit.bound + limit.sign * value for limit, value in pairs]
    assert outputs == pytest.approx([100, 1, 1])


def test_names_in_the_notes_are_bare_constraints_whatever_they_look_like():
    notes = {"objective_names": ["mass"], "constraint_names": ["gain >= 70", " `x` "]}
    opt = pickle.loads(pickle.dumps(optimizer(dimensions=SPACE, n_constraints=2, notes=notes)))
    result = opt.tell([1, 1], 2.0, [85.0, -1.0])
    assert (result.success, result.outputs) == (False, {"mass": 2, "gain >= 70": 85, " `x` ": -1})


def test_mesh_minimize_meets_rules_on_a_dict_and_resumes(tmp_path):
    options = GOALS | {"random_state": 0, "storage": tmp_path / "s.db"}
    mesh_minimize(amplifier, SPACE, n_calls=40, **options)
    result = mesh_minimize(amplifier, SPACE, n_calls=80, **options)
    assert (result.nfev, result.success) == (80, True)
    assert result.x == pytest.approx([1.5, 1.2], abs=0.02)
    assert result.outputs == amplifier(result.x)
    for other in ({"constraints": ["gain >= 80"]}, {"objectives": {"power": "maximize"}}):
        with pytest.raises(ValueError, match=r"cannot resume.*change_goals"):
            mesh_minimize(amplifier, SPACE, n_calls=90, **options | other)


def test_a_change_of_goals_scores_the_history_as_if_it_had_been_told_so(pair):
    opt, other = pair(dimensions=SPACE, **GOALS)
    before, pending = opt.run(amplifier, 20), opt.ask_candidates(2)
    goals = {"objectives": {"area": "minimize", "gain": "maximize"}, "constraints": ["power < 9"]}
    opt.change_goals(**goals)
    fresh = study(**goals).tell(before.x_iters, list(map(amplifier, before.x_iters)))
    after = other.get_result()
    assert (after.nfev, after.x_iters, other.pending) == (20, before.x_iters, pending)
    assert np.array_equal(after.func_vals, fresh.func_vals)
    assert np.array_equal(after.constraint_vals, fresh.constraint_vals)
    assert [each.outputs for each in after.front] == [each.outputs for each in fresh.front]
    assert before.func_vals.shape == (20,)  # a result stays as it was
    other.change_goals(**GOALS)
    assert opt.get_result().to_dataframe().equals(before.to_dataframe())


def test_the_search_goes_on_to_the_optimum_of_a_tighter_limit(pair):
    opt, other = pair(dimensions=SPACE, n_calls=90, **GOALS)
    opt.run(amplifier, 60)
    other.change_goals(constraints=["gain >= 100", "1.2 <= bias <= 1.8"])
    assert opt.run(amplifier, 30).x == pytest.approx([2.0, 1.2], abs=0.02)


def test_a_result_that_lacks_a_needed_output_stays_but_is_not_the_best(pair):
    opt, other = pair(dimensions=SPACE, objectives="power")
    told = [{"power": 1.0}, {"power": 2.0, "area": "?"}, {"power": 3.0, "area": 7.0}, None]
    opt.tell([[0, 0], [1, 1], [2, 2], [3, 3]], told)
    for goals in ({"constraints": ["area <= 9"]}, {"objectives": "area", "constraints": []}):
        opt.change_goals(**goals)
        result = other.get_result()
        assert (result.x, result.nfev, result.nfail, result.failures) == ([2, 2], 4, 1, {3: ""})
        assert statuses(other) == ["incomplete", "incomplete", "ok", "failed"]
        assert "2 without a needed output" in repr(result)
    assert other.copy().retry() == [3]
    assert other.tell_ids(0, {"area": 5.0}).outputs == {"power": 1.0, "area": 5.0}
    opt.change_goals("power")
    assert statuses(other) == ["ok", "ok", "ok", "failed"]


def test_a_failure_for_want_of_an_output_that_is_no_longer_needed_counts_again():
    opt = study(constraints=["gain >= 1"])
    opt.tell([0, 0], {"power": 1.0, "gain": None})
    opt.tell([1, 1], None, outputs={"power": 0.0, "gain": 5.0})
    opt.tell([2, 2], {"power": 3.0, "gain": 5.0})
    assert statuses(opt) == ["failed", "failed", "ok"]
    opt.change_goals(constraints=[])
    assert (statuses(opt), opt.get_result().fun) == (["ok", "failed", "ok"], 1.0)


def test_an_output_that_no_result_has_is_refused():
    opt = study()
    opt.run(amplifier, 3)
    with refused(opt, ValueError, "no result has a number for the output 'aera'.*'area'"):
        opt.change_goals(constraints=["aera <= 3"])
    with refused(opt, ValueError, "'lot'"):
        opt.change_goals("lot")


def test_a_goal_finds_an_output_that_was_told_with_its_unit():
    opt = study(constraints=None)
    opt.tell([[0, 0], [1, 1]], [{"power": p, "Purity (%)": 94 + p} for p in (0.0, 2.0)])
    opt.change_goals(constraints=["purity >= 95"])
    assert opt.get_result().outputs == {"power": 2.0, "purity": 96.0}


def test_goals_without_names_go_by_their_columns_and_nothing_is_lost():
    opt = optimizer(dimensions=SPACE, n_constraints=1, target=0.0, patience=5)
    opt.tell([[0, 0], [1, 1]], [1.0, 2.0], [[0.4], [-1.0]])
    opt.change_goals(constraints=["constraint_0 <= 0.5"])
    assert (opt.get_result().fun, opt.snapshot().settings.target) == (1.0, 0.0)
    opt.change_goals({"constraint_0": "minimize"}, [])
    assert (opt.get_result().fun, opt.snapshot().settings.target) == (-1.0, None)
    opt.change_goals({"value": "maximize"}, ["constraint_0"])
    assert opt.get_result().func_vals.tolist() == [1.0, 2.0]
    assert opt.get_result().constraint_vals.tolist() == [[0.4], [-1.0]]


@pytest.mark.parametrize(
    ("options", "goals", "message"),
    [
        ({"strategy": "paper"}, {"constraints": ["value <= 3"]}, "'paper' cannot"),
        ({"noisy": True}, {"objectives": ["value", "area"]}, "noisy cannot"),
        ({"n_residuals": 1}, {"objectives": "area"}, "n_residuals cannot change"),
    ],
)
def test_goals_that_do_not_combine_with_the_settings_are_refused(options, goals, message):
    opt = optimizer(dimensions=SPACE, **options)
    opt.tell([1, 1], 1.0, outputs={"area": 2.0})
    with refused(opt, ValueError, message):
        opt.change_goals(**goals)


def test_a_fit_may_gain_a_rule(pair):
    opt, other = pair(dimensions=SPACE, n_residuals=2)
    opt.run(lambda x: {"residuals": x - 1, "sum": x.sum()}, 10)
    other.change_goals(constraints=["sum >= 3"])
    result = opt.run(lambda x: {"residuals": x - 1, "sum": x.sum()}, 40)
    assert result.residuals == pytest.approx([0.5, 0.5], abs=0.01)


def test_a_run_whose_goals_another_process_changes_does_not_shift_its_columns(tmp_path):
    def func(x):
        if (other := MeshOptimizer.load(tmp_path / "s.db")).get_result().nfev == 2:
            other.change_goals(constraints=["bias <= 3", "gain >= 1"])
        return 1.0, [50.0, 2.0]

    result = mesh_minimize(func, SPACE, n_calls=5, storage=tmp_path / "s.db", **GOALS)
    assert result.constraint_vals.tolist() == [[-1.0, -49.0]] * 5


def test_a_result_by_position_that_lacks_one_value_keeps_the_others(pair):
    opt, other = pair(dimensions=SPACE, objectives=["power", "area"], constraints=["gain >= 75"])
    opt.tell([[1, 1], [2, 2], [3, 3]], [[1, 5], [2, None], [3, 5]], [[None], [80], [80]])
    assert other.get_result().nfail == 2
    opt.change_goals("power", [])
    assert other.get_result().func_vals.tolist() == [1, 2, 3]


def test_a_point_that_a_limit_held_is_no_optimum_without_that_limit(pair):
    def wells(x):
        depth = min((x[0] - 0.2) ** 2, (x[0] - 0.9) ** 2 + 0.01) + (x[1] - 0.5) ** 2
        return {"value": depth, "reach": x[0]}

    def optima():
        return [round(each.x[0], 2) for each in other.get_result().optima]

    options = {"constraints": ["reach <= 0.8"], "all_optima": True, "n_calls": 250}
    opt, other = pair(dimensions=[(0.0, 1.0)] * 2, **options)
    while len(optima()) < 2 and not opt.done:
        opt.run(wells, 10)
    assert optima() == [0.2, 0.8]
    opt.change_goals(constraints=["reach <= 0.80", "reach >= 0"])
    assert optima() == [0.2, 0.8]
    opt.change_goals(constraints=["reach <= 2"])
    assert optima() == [0.2]
    opt.change_goals(constraints=["reach <= 0.8"])
    assert optima() == [0.2, 0.8]
