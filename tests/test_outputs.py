"""Named outputs are kept from every door, and shown in every table."""

import datetime
import math
import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from searches import optimizer, refused

from vmo_asktell import MeshOptimizer, mesh_minimize
from vmo_asktell.inputs.outputs import MAX_NAME, MAX_OUTPUTS, MAX_TEXT

SPACE = {"a": (0.0, 4.0), "b": (0.0, 4.0)}
POINTS = [[1.0, 1.0], [2.0, 2.0]]
ROWS = [{"power": 2.0, "gain": 80.0, "note": "first"}, {"power": 1.0, "gain": 60.0, "note": "007"}]
GOALS = {"dimensions": SPACE, "objectives": {"power": "minimize"}, "constraints": ["gain >= 75"]}
Row = namedtuple("Row", list(ROWS[0]))
FRAME = pd.DataFrame(ROWS)


def outputs_of(result):
    return [result.history.outputs(id_) for id_ in result.history.order.tolist()]


@pytest.mark.parametrize(
    "told",
    [
        {"y": ROWS},
        {"y": FRAME},
        {"y": FRAME.to_dict("list")},
        {"y": FRAME.to_records(index=False)},
        {"y": pd.Series(ROWS)},
        {"y": [Row(**row) for row in ROWS]},
        {"y": [pd.Series(row) for row in ROWS]},
        {"y": FRAME.assign(a=1, b=2)},
        {"y": FRAME.rename(columns={"power": "Power [mW]", "gain": "GAIN (dB)"})},
        {"y": [2.0, 1.0], "outputs": FRAME[["gain", "note"]]},
        {"y": [2.0, 1.0], "constraints": [[80], [60]], "outputs": {"note": ["first", "007"]}},
        {"y": FRAME["power"], "constraints": FRAME[["gain", "note"]]},
        {"y": ROWS, "constraints": [[80], [60]], "outputs": ROWS},
        {"y": [ROWS[0], 1.0], "outputs": [None, {"gain": 60, "note": "007"}]},
    ],
)
def test_every_form_of_the_same_results_ends_the_same(told):
    result = optimizer(**GOALS).tell(POINTS, **told)
    assert outputs_of(result) == ROWS
    assert (result.x, result.fun, result.outputs) == (POINTS[0], 2.0, ROWS[0])
    assert result.constraint_vals.tolist() == [[-5.0], [15.0]]


@pytest.mark.parametrize("y", [ROWS[0], Row(**ROWS[0]), FRAME.iloc[0], FRAME[:1]])
def test_one_result_by_name(y):
    assert optimizer(**GOALS).tell(POINTS[0], y).outputs == ROWS[0]
    assert optimizer(**GOALS).run(lambda _: y).outputs == ROWS[0]


def test_outputs_keep_their_type_through_files_and_pickles(tmp_path):
    odd = {"text": '=1+1\n\0"<b>é\ud800', "serial": 2**70 + 1, "ok": True, "zero": -0.0}
    odd |= {"empty": "", "far": math.inf, "lost": math.nan}
    wrapped = {"n": np.int64(3), "f": np.array([0.5], np.float32), "day": datetime.date(2030, 1, 2)}
    opt = optimizer(dimensions=SPACE, storage=tmp_path / "s.db")
    opt.tell(POINTS[0], 1.0, outputs=odd | wrapped)
    twins = [
        opt,
        opt.copy(),
        MeshOptimizer.load(tmp_path / "s.db"),
        pickle.loads(pickle.dumps(opt)),
    ]
    results = [twin.get_result() for twin in twins] + [pickle.loads(pickle.dumps(opt.get_result()))]
    for result in results:
        assert repr(result.outputs) == repr(odd | {"n": 3, "f": 0.5, "day": "2030-01-02"})


def test_neither_the_told_dict_nor_the_returned_one_is_the_record():
    opt, told = optimizer(**GOALS), dict(ROWS[0])
    result = opt.tell(POINTS[0], told)
    told["note"] = result.outputs["note"] = result.front[0].outputs["note"] = "changed"
    assert opt.get_result().outputs == ROWS[0]


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"y": {"power": 1.0}}, "the output 'gain' is missing"),
        ({"y": {"gain": 1.0}}, "the output 'power' is missing"),
        ({"y": 1.0}, r"\['gain'\], got none"),
        ({"y": ROWS[0] | {"gain": "high"}}, "'gain'.*expected a number"),
        ({"y": ROWS[0] | {"curve": [1, 2]}}, "'curve' must be one number or a text"),
        ({"y": ROWS[0] | {3: 1.0}}, "name of an output must be a text"),
        ({"y": ROWS[0] | {"n" * (MAX_NAME + 1): 1.0}}, f"1 to {MAX_NAME} characters"),
        ({"y": ROWS[0] | {"log": "x" * (MAX_TEXT + 1)}}, "at most 10,000"),
        ({"y": ROWS[0] | dict.fromkeys(map(str, range(MAX_OUTPUTS)), 0.0)}, "at most 1,000"),
        ({"y": ROWS[0], "outputs": {"note": "other"}}, "given twice"),
        ({"y": ROWS[0], "constraints": [81.0]}, "given twice"),
        ({"y": 3.0, "outputs": ROWS[0]}, "given twice"),
        ({"y": ROWS[0], "outputs": [1.0]}, "outputs must be a dict"),
        ({"y": ROWS}, "must hold 1 results"),
    ],
)
def test_bad_outputs_are_refused_and_change_nothing(told, message):
    opt = optimizer(**GOALS)
    with refused(opt, (TypeError, ValueError), message):
        opt.tell(POINTS[0], **told)


def test_the_limit_on_names_holds_for_the_whole_study():
    opt = optimizer(dimensions=SPACE)
    opt.tell(POINTS[0], 1.0, outputs=dict.fromkeys(map(str, range(MAX_OUTPUTS)), 0.0))
    with refused(opt, ValueError, r"at most 1,000 outputs.*\['more'\]"):
        opt.tell(POINTS[1], 1.0, outputs={"more": 0.0})


def test_a_failure_keeps_its_outputs_and_needs_none():
    opt = optimizer(**GOALS)
    opt.tell(POINTS[0], {"power": None, "note": "diverged"})
    result = opt.tell(POINTS[1], OSError("no licence"), outputs={"host": "n3"})
    assert result.failures == {0: "", 1: "OSError: no licence"}
    assert result.to_dataframe()[["note", "host"]].notna().to_numpy().tolist() == [[1, 0], [0, 1]]


def test_a_second_report_may_add_outputs_but_not_change_them(pair):
    opt, other = pair(**GOALS)
    opt.tell(POINTS, ROWS)
    other.tell_ids(0, {"power": 2.0, "gain": 80})
    other.tell(POINTS[0], ROWS[0] | {"area": 3.0})
    with refused(opt, ValueError, "already has note = 'first', got 'later'.*use correct"):
        opt.tell_ids(0, ROWS[0] | {"note": "later"})
    tally = other.record([0], None, [ROWS[0] | {"note": "later", "rank": 1}])
    assert (tally, tally.amended, tally.differing) == ((0, 0, 0), 1, {0: "note"})
    result = opt.get_result()
    assert (result.nfev, result.corrections) == (2, [])
    assert result.outputs == ROWS[0] | {"area": 3.0, "rank": 1}


def test_replicates_that_differ_only_in_a_note_are_two_results_however_often_told():
    opt, rows = optimizer(**GOALS), [ROWS[0], ROWS[0] | {"note": "again"}]
    for _ in range(2):
        assert outputs_of(opt.tell([POINTS[0]] * 2, rows)) == rows


def test_a_dataframe_has_a_column_for_each_output_and_can_be_told_again():
    opt = optimizer(**GOALS)
    opt.tell(POINTS, ROWS)
    frame = opt.tell([3, 3], {"power": 5.0, "gain": 99.0, "runs": 3}).to_dataframe()
    assert list(frame) == [
        *["id", "a", "b", "value", "constraint_0", "power", "gain", "note", "runs"],
        *["status", "generation", "operator"],
    ]
    assert frame["note"].tolist() == ["first", "007", None]
    assert optimizer(**GOALS).tell(frame, frame).to_dataframe().equals(frame)


def test_an_output_that_is_named_as_another_column_gets_a_prefix():
    result = optimizer(**GOALS).tell(POINTS[0], ROWS[0] | {"a": 7.0, "status": "x", "value": 9.0})
    row = result.to_dataframe().iloc[0]
    assert row[["a", "status", "value"]].tolist() == [1.0, "ok", 2.0]
    assert row[["output_a", "output_status", "output_value"]].tolist() == [7.0, "x", 9.0]


def test_exported_constraint_values_are_not_silently_taken_for_outputs():
    frame = optimizer(**GOALS).tell(POINTS, ROWS).to_dataframe()
    with pytest.warns(UserWarning, match=r"read by position, as \['gain'\]"):
        optimizer(**GOALS).tell(POINTS, frame["value"], frame[["constraint_0"]])


def test_the_views_show_outputs_as_text():
    result = optimizer(**GOALS).tell(POINTS[0], ROWS[0] | {"note": "<script>"})
    assert "with gain=80, note=<script>" in repr(result)
    html = result._repr_html_()
    assert all(part in html for part in ("&lt;script&gt;", "gain &gt;= 75", ">80<"))
    assert "<script>" not in html


def test_under_noise_the_outputs_are_means_that_agree_with_the_estimate():
    rng = np.random.default_rng(0)

    def func(x):
        return {"value": x @ x + rng.normal(), "heat": 10 + rng.normal(), "lot": "A", "n": 3}

    points = np.repeat([[0.0, 0.0], [1.0, 2.0], [3.0, 1.0]], 5, axis=0)
    result = optimizer(dimensions=SPACE, noisy=True).tell(points, list(map(func, points)))
    frame = result.to_dataframe()
    repeats = frame[(frame[["a", "b"]] == result.x).all(axis=1)]
    assert len(repeats) > 2
    assert result.outputs == {
        "value": result.fun,
        "heat": pytest.approx(repeats["heat"].mean()),
        "lot": "A",
        "n": 3,
    }


def test_mesh_minimize_takes_dicts_of_arrays_and_dicts_as_y0():
    def func(x):
        return {"power": x.sum(axis=1), "gain": 100 * x[:, 0], "note": "run"}

    options = GOALS | {"n_calls": 30, "x0": POINTS, "y0": ROWS, "random_state": 0}
    result = mesh_minimize(func, vectorized=True, **options)
    assert outputs_of(result)[:2] == ROWS
    for x, outputs in zip(result.x_iters[2:], outputs_of(result)[2:], strict=True):
        assert outputs == {"power": sum(x), "gain": 100 * x[0], "note": "run"}


def test_an_objective_that_leaves_out_an_output_is_told_which():
    with pytest.raises(ValueError, match=r"dict that func returned at .*'gain' is missing"):
        mesh_minimize(lambda _: {"power": 1.0}, **GOALS)
    with pytest.raises(TypeError, match=r"func must return a dict with \['power', 'gain'\]"):
        mesh_minimize(lambda _: 1.0, **GOALS)
    with pytest.raises(ValueError, match="name it in objectives="):
        mesh_minimize(lambda _: {"power": 1.0}, SPACE)


def test_what_is_told_by_position_is_not_looked_for_under_another_spelling():
    others = {"power (W)": 0.002, "gain (dB)": 38.0}
    result = optimizer(**GOALS).tell(POINTS[0], 2.0, [80.0], outputs=others)
    assert result.outputs == {"power": 2.0, "gain": 80.0} | others


def test_whole_numbers_among_floats_give_a_numeric_column_unless_that_would_round():
    opt = optimizer(dimensions=SPACE)
    outputs = {"mass": [60, 59.1], "steps": [3, None], "count": [1, 2], "serial": [2**60 + 1, None]}
    frame = opt.tell(POINTS, [1, 2], outputs=outputs).to_dataframe()
    assert [frame[name].dtype.kind for name in outputs] == ["f", "f", "i", "O"]
    assert frame["serial"][0] == 2**60 + 1
