"""`predict`, and the importances of outputs other than the objective."""

import gc
import weakref
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from viewed_runs import RUNS, told

from vmo_asktell import MeshOptimizer, Real

SPACE = {
    "width": (1.0, 5.0),
    "rate": Real(1e-4, 1, "log-uniform"),
    "metal": ["tin", "zinc", "gold"],
}


def simulate(x):
    width, rate, metal = x
    return {
        "gain": 90 - (width - 3) ** 2 - np.log10(rate) ** 2 + 4 * (metal == "zinc"),
        "mass": 1e-3 * width**3,
        "noise floor": -np.log(rate),
        "note": "fine",
    }


@cache
def study():
    optimizer = MeshOptimizer(SPACE, objectives={"gain": "maximize"}, constraints=["mass <= 0.1"])
    x = [
        [*point[:2], "tin" if i % 2 else "zinc"]
        for i, point in enumerate(optimizer.space.rvs(60, 0))
    ]
    return optimizer.tell(x, list(map(simulate, x)))


@pytest.mark.parametrize("output", [None, "gain", "mass", "noise floor"])
def test_any_numeric_output_is_predicted_in_its_own_units(output):
    x = [[*point[:2], "zinc"] for point in study().space.rvs(50, random_state=1)]
    truth = np.array([simulate(point)[output or "gain"] for point in x])
    mean, deviation = study().predict(x, output)
    assert_allclose(mean, truth, atol=0.02 * np.ptp(truth))
    assert (np.abs(mean - truth) < 2 * deviation).mean() > 0.85
    assert deviation.max() < 0.1 * np.ptp(truth)


def test_points_come_in_any_form():
    point = {"metal": "tin", "width": 2.0, "rate": 0.01}
    expected = study().predict([[2.0, 0.01, "tin"]])
    for given in (point, [point], [2.0, 0.01, "tin"], pd.DataFrame([point])):
        assert_allclose(study().predict(given), expected)
    assert [len(each) for each in study().predict([])] == [0, 0]


def test_a_constraint_goes_by_its_output_or_its_rule():
    assert study().predict([2.0, 0.01, "tin"], "mass <= 0.1")[0] == pytest.approx(0.008, rel=0.02)
    mean, _ = RUNS["constrained"]().get_result().predict([0.5, 0.0], output="constraint_0")
    assert mean == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("ignore:No result tells")
def test_importances_of_a_constraint_and_of_another_output():
    assert study().importances(output="mass")["width"] > 0.99
    assert study().importances(output="noise floor")["rate"] > 0.99
    with pytest.raises(TypeError, match="either objective or output"):
        study().importances("gain", output="mass")


@pytest.mark.parametrize("noisy", [False, True])
def test_the_deviation_includes_noise(noisy):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (120, 2))
    optimizer = MeshOptimizer([(0.0, 1.0)] * 2, noisy=noisy)
    result = optimizer.tell(x, 3 * x[:, 0] + rng.normal(0, 0.2, 120))
    assert result.predict([0.5, 0.5])[0] == pytest.approx([1.5], abs=0.1)
    new = rng.uniform(0, 1, (300, 2))
    mean, deviation = result.predict(new)
    errors = 3 * new[:, 0] + rng.normal(0, 0.2, 300) - mean
    assert np.median(deviation) == pytest.approx(0.25, abs=0.08)
    assert 0.88 <= np.mean(np.abs(errors) < 2 * deviation) <= 0.99


@pytest.mark.filterwarnings("ignore:This is uncertain")
def test_a_penalty_does_not_swamp_the_other_values():
    x = np.linspace(0, 1, 30)
    result = MeshOptimizer([(0.0, 1.0)]).tell(x, np.where(x > 0.9, 1e30, np.sin(3 * x)))
    assert result.predict([0.25, 0.5])[0] == pytest.approx(np.sin([0.75, 1.5]), abs=0.1)


@pytest.mark.parametrize(
    ("point", "name"), [([6.0, 0.01, "tin"], "width"), ([2.0, 0.01, "gold"], "metal")]
)
def test_a_point_beyond_the_results_gets_a_warning_and_a_wider_band(point, name):
    with pytest.warns(UserWarning, match=f"beyond all the results in {name},"):
        _, deviation = study().predict(point)
    assert deviation > 3 * study().predict([2.0, 0.01, "tin"])[1]


def test_few_or_equal_results_get_a_warning():
    with pytest.warns(UserWarning, match="Too few results"):
        assert told([1.0, 2.0, 3.0, 4.0]).get_result().predict([0.025])[0] == pytest.approx(
            2.5, 0.1
        )
    with pytest.warns(UserWarning, match="Every result has the same value"):
        assert told([7.0] * 20).get_result().predict([0.1])[0] == 7


@pytest.mark.parametrize(
    ("point", "output", "message"),
    [
        ([2.0, 0.01, "lead"], None, "metal"),
        ([np.nan, 0.01, "tin"], None, "width"),
        ([2.0, 0.0, "tin"], None, "rate"),
        ([2.0, 0.01], None, "expected 3 values"),
        ([2.0, 0.01, "tin"], "area", r"expected one of \['gain', 'mass'"),
        ([2.0, 0.01, "tin"], "note", "no result has a number for 'note'"),
    ],
)
def test_bad_questions_are_refused(point, output, message):
    with pytest.raises(ValueError, match=message):
        study().predict(point, output)


def test_an_empty_search_and_an_unnamed_objective_are_refused():
    with pytest.raises(ValueError, match="Too few results"):
        RUNS["empty"]().get_result().predict([0.0, 0.0])
    with pytest.raises(ValueError, match="several objectives, so output must name one"):
        RUNS["two objectives"]().get_result().predict([0.0, 0.0])


def test_a_kept_model_does_not_keep_its_history_alive():
    result = told(list(range(12))).get_result()
    result.predict([0.05])
    history = weakref.ref(result.history)
    del result
    gc.collect()
    assert history() is None
