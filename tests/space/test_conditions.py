"""Dimensions that exist only for some values of others."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from vmo_asktell import (
    Adaptive,
    Categorical,
    Integer,
    MeshOptimizer,
    Ordinal,
    Real,
    Space,
    mesh_minimize,
)
from vmo_asktell.space import use_named_args

SPACE = {
    "kernel": ["rbf", "poly", "none"],
    "c": Real(1e-3, 1e3, "log-uniform", when={"kernel": ["rbf", "poly"]}),
    "degree": Integer(2, 5, when={"kernel": "poly"}),
    "norm": Categorical(["a", "b", None], when={"kernel": "poly"}),
    "weight": Real(-1.0, 1.0, when={"norm": "b"}),
}
FINITE = {
    "layers": Integer(1, 3),
    "second": Ordinal([8, 16], when={"layers": [2, 3]}),
    "third": Integer(1, 3, when={"layers": 3, "second": 16}),
}


def loss(kernel, c=None, degree=None, norm=None, weight=None):
    if kernel == "none":
        return 3.0
    shared = (math.log10(c) - 1) ** 2 / 4
    if kernel == "rbf":
        return shared + 0.3
    return shared + 0.3 * (degree - 3) ** 2 + ((weight - 0.4) ** 2 if norm == "b" else 0.4)


def search(opt, n=math.inf, func=loss):
    while not opt.done and opt.get_result().nfev < n:
        batch = opt.ask_candidates()
        opt.tell(batch, [func(**each.params) for each in batch])
    return opt.get_result()


@pytest.fixture(scope="module")
def result():
    return search(MeshOptimizer(SPACE, n_calls=70, random_state=0))


def test_the_search_finds_the_best_branch(result):
    assert result.fun < 1e-4
    assert list(result.params) == ["kernel", "c", "degree", "norm", "weight"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 6},
        {"all_optima": True},
        {"x0": {"kernel": "none"}},
        {"strategy": Adaptive(model=False)},
        {"strategy": Adaptive(thrifty=True)},
        {"space_constraint": lambda x: x[2] != 5},
    ],
)
def test_no_point_is_repeated_and_only_what_exists_has_a_value(options):
    found = search(MeshOptimizer(SPACE, n_calls=40, random_state=1, **options))
    assert len({tuple(x) for x in found.x_iters}) == 40
    for kernel, c, degree, norm, weight in found.x_iters:
        assert (c is None) == (kernel == "none")
        assert (degree is None) == (kernel != "poly")
        assert (weight is None) == (norm != "b")


def test_several_objectives_and_noise():
    opt = MeshOptimizer(SPACE, n_calls=40, direction=["minimize"] * 2, random_state=0)
    front = search(opt, func=lambda **p: [loss(**p), len(p)]).front
    assert {"kernel": "none"} in [each.params for each in front]
    assert search(MeshOptimizer(SPACE, n_calls=40, noisy=True, random_state=0)).fun < 0.5


@pytest.mark.parametrize(("rules", "size"), [(None, 7), (["layers >= 2"], 6)])
def test_a_finite_space_is_counted_and_used_up(rules, size):
    opt = MeshOptimizer(FINITE, linear_constraints=rules, all_optima=True, random_state=0)
    found = search(opt, func=lambda layers, second=0, third=0: second + third - 10.0 * layers)
    assert f"all {size} points" in found.message
    assert found.nfev == size
    assert found.optima[0].params == {"layers": 3, "second": 8}


@pytest.mark.parametrize(
    "point",
    [
        {"kernel": "rbf", "c": 2.0},
        {"kernel": "rbf", "c": 2.0, "degree": 99, "norm": "b", "weight": "?"},
        ["rbf", 2.0, None, None, math.nan],
        pd.Series({"Kernel": "rbf", "c": 2.0}),
        pd.DataFrame([{"params_kernel": "rbf", "params_c": 2.0, "value": 1.0}]),
    ],
)
def test_what_does_not_exist_makes_no_difference(point):
    opt = MeshOptimizer(SPACE)
    opt.tell(point, [1.0] if isinstance(point, pd.DataFrame) else 1.0)
    found = opt.tell(["rbf", 2.0, 2, "a", 0.0], 1.0)
    assert (found.nfev, found.x) == (1, ["rbf", 2.0, None, None, None])


def test_what_exists_needs_a_value_and_none_may_be_one():
    opt = MeshOptimizer(SPACE)
    with pytest.raises(ValueError, match=r"'degree'.*since kernel is 'poly'"):
        opt.tell(["poly", 1.0, None, "a", None], 1.0)
    with pytest.raises(ValueError, match=r"'norm'.*expected a value"):
        opt.tell({"kernel": "poly", "c": 1.0, "degree": 2}, 1.0)
    point = {"kernel": "poly", "c": 1.0, "degree": 2, "norm": None}
    assert opt.tell(point, 1.0).params == point


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z": Real(0, 1, when={"kernl": "rbf"})}, "names 'kernl'"),
        ({"z": Real(0, 1, when={"kernel": ["rbf", "ploy"]})}, "kernel = 'ploy'"),
        ({"z": Real(0, 1, when={"degree": 7})}, "degree = 7"),
        ({"z": Real(0, 1, when={"degree": 2.5})}, "degree = 2.5"),
        ({"z": Real(0, 1, when={"c": 1.0})}, "is a Real"),
        ({"z": Real(0, 1, when={"kernel": "rbf", "degree": 3})}, "never be met"),
        ({"z": Integer(0, 1, when={"z": 1})}, "circle"),
        ({"kernel": Categorical(["rbf", "poly"], when={"norm": "a"})}, "circle"),
    ],
)
def test_faulty_conditions_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Space(SPACE | changes)


def test_what_does_not_combine_is_refused():
    with pytest.raises(TypeError, match="dict by name"):
        Real(0, 1, when="kernel == 'rbf'")
    with pytest.raises(ValueError, match="values for 'kernel'"):
        Real(0, 1, when={"kernel": []})
    with pytest.raises(ValueError, match="cannot name 'degree'"):
        Space(SPACE, linear_constraints=["degree <= 4"])
    with pytest.raises(ValueError, match="'paper' cannot take dimensions with a condition"):
        MeshOptimizer(SPACE, strategy="paper")


def test_a_tuple_is_a_category_if_it_is_listed_and_else_several():
    space = Space({"a": [(1, 2), 1, 2], "b": Real(0, 1, when={"a": (1, 2)})})
    assert {a for a, b in space.rvs(40, 0) if b is not None} == {(1, 2)}
    space = Space({"a": [1, 2, 3], "b": Real(0, 1, when={"a": (1, 2)})})
    assert {a for a, b in space.rvs(40, 0) if b is not None} == {1, 2}


def test_the_space_itself():
    space = Space(SPACE)
    assert pickle.loads(pickle.dumps(space)) == space
    assert "when kernel is 'poly'" in repr(space)
    assert {"kernel": "none"} in space
    assert {"kernel": "rbf"} not in space
    assert space.distance({"kernel": "none"}, ["rbf", 1.0, None, None, None]) == 1
    named = use_named_args(space)(lambda degree, **others: (degree, others))
    assert named(["rbf", 1.0, None, None, None]) == (None, {"kernel": "rbf", "c": 1.0})


def test_a_stored_search_goes_on_alike(tmp_path):
    opt = MeshOptimizer(SPACE, n_calls=30, random_state=0, storage=tmp_path / "s.db")
    search(opt, 15)
    twins = MeshOptimizer.load(tmp_path / "s.db").copy(), pickle.loads(pickle.dumps(opt))
    assert search(twins[0]).x_iters == search(twins[1]).x_iters == search(opt).x_iters


def test_a_data_frame_is_blank_and_can_be_told(result):
    frame = result.to_dataframe()
    assert (frame["degree"].isna() == (frame["kernel"] != "poly")).all()
    assert MeshOptimizer(SPACE).tell(frame, frame["value"]).x_iters == result.x_iters


def test_predictions_and_importances_ignore_what_does_not_exist():
    opt, points = MeshOptimizer(SPACE), Space(SPACE).rvs(120, 0)
    found = opt.tell(points, [loss(*x) for x in points])
    mean, _ = found.predict([["rbf", 1.0, 2, "a", 0.0], ["rbf", 1.0, 5, "b", 1.0]])
    assert mean[0] == mean[1] == pytest.approx(0.55, abs=0.2)
    with warnings.catch_warnings(action="ignore"):
        shares = found.importances()
    assert shares["c"] > 5 * shares["weight"]


def test_a_condition_that_is_taken_away_leaves_results_without_a_value(tmp_path):
    opt = MeshOptimizer(SPACE, n_calls=40, random_state=0, storage=tmp_path / "s.db")
    before = search(opt, 20)
    opt.change_space(SPACE | {"degree": Integer(2, 5)})
    opt = MeshOptimizer.load(tmp_path / "s.db")
    assert opt.Xi == before.x_iters
    assert opt.get_result().history.inside.tolist() == [x[0] == "poly" for x in opt.Xi]
    assert all(x[2] is not None for x in search(opt).x_iters[before.nfev :])
    opt.change_space(SPACE)
    assert opt.get_result().history.inside.all()


def test_a_new_condition_keeps_the_results_and_what_they_lose():
    opt = MeshOptimizer({"a": ["p", "q"], "b": (0.0, 1.0)})
    opt.tell([["p", 0.1], ["q", 0.2]], [1.0, 2.0])
    opt.change_space({"a": ["p", "q"], "b": Real(0, 1, when={"a": "q"})})
    found = opt.get_result()
    assert found.params == {"a": "p"}
    assert [each.params for each in found.corrections] == [{"a": "p", "b": 0.1}]
    assert set(opt.ask(5)[:, 0]) == {"q"}


def test_a_category_that_a_condition_names_can_be_taken_away(tmp_path):
    opt = MeshOptimizer(SPACE, n_calls=40, random_state=0, storage=tmp_path / "s.db")
    before = search(opt, 20)
    opt.change_space(SPACE | {"kernel": ["rbf", "none"]})
    found = search(pickle.loads(pickle.dumps(MeshOptimizer.load(tmp_path / "s.db").copy())))
    assert found.x_iters[: before.nfev] == before.x_iters
    assert found.params == {"kernel": "rbf", "c": pytest.approx(10, rel=0.01)}


def test_a_start_sets_no_scale_for_what_it_lacks():
    space = {"a": ["p", "q"], "b": Real(-1e4, 1e4, when={"a": "q"})}
    opt = MeshOptimizer(space, x0={"a": "p"}, random_state=0)
    assert np.ptp(opt.ask(6)[1:, 1].astype(float)) > 1000


def test_mesh_minimize_goes_on_from_its_file(tmp_path):
    options = {"storage": tmp_path / "s.db", "random_state": 0, "x0": ["none", *[None] * 4]}
    func = use_named_args(SPACE)(loss)
    first = mesh_minimize(func, SPACE, n_calls=10, **options)
    assert mesh_minimize(func, SPACE, n_calls=15, **options).x_iters[:10] == first.x_iters
    with pytest.raises(ValueError, match="dimension 2"):
        mesh_minimize(func, SPACE | {"degree": Integer(2, 5)}, n_calls=15, **options)
