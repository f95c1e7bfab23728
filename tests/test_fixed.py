"""Asks in which some values are dictated, and spaces that change before every ask."""

import numpy as np
import pytest

from vmo_asktell import Adaptive, Integer, MeshOptimizer, Ordinal, Real

SPACE = {"h": (0.0, 1.0), "a": (0.0, 1.0), "b": (0.0, 1.0)}
BRANCHES = {
    "kind": ["p", "q", "r"],
    "n": Integer(1, 3, when={"kind": ["p", "r"]}),
    "w": Real(0.0, 1.0, when={"kind": "q"}),
}


def regret(h, a, b):
    return (a - 0.2 - 0.6 * h) ** 2 + (b - 0.7) ** 2


def dictated(n):
    return (np.arange(n) * 0.618 % 1).tolist()


def follow(opt, n, outcome=regret):
    for h in dictated(n):
        (candidate,) = opt.ask_candidates(1, fixed={"h": h})
        assert candidate.params["h"] == h
        opt.tell(candidate, outcome(**candidate.params))
    return np.array([regret(*x) for x in opt.Xi])


def test_the_others_follow_the_dictated_value_and_a_plain_ask_goes_on():
    opt = MeshOptimizer(SPACE, n_calls=30, random_state=0)
    assert np.median(follow(opt, 30)[20:]) < 1e-3
    opt.extend(30)
    assert opt.run(lambda x: regret(*x), 30).fun < 1e-8


def test_it_learns_without_a_model():
    opt = MeshOptimizer(SPACE, n_calls=150, strategy=Adaptive(model=False), random_state=0)
    assert np.median(follow(opt, 150)[100:]) < 0.03  # At random it is 0.2.


def test_it_keeps_to_constraints():
    opt = MeshOptimizer(SPACE, n_calls=30, objectives="f", constraints=["g <= 0.5"], random_state=0)
    follow(opt, 30, lambda **p: {"f": regret(**p), "g": p["b"]})
    assert np.median([x[2] for x in opt.Xi[20:]]) == pytest.approx(0.49, abs=0.03)


@pytest.mark.parametrize(
    ("options", "outcome"),
    [
        ({"noisy": True}, regret),
        ({"direction": ["minimize", "maximize"]}, lambda **p: [regret(**p), p["b"]]),
        ({"n_residuals": 2}, lambda h, a, b: [a - h, b - 0.7]),
        ({"all_optima": True}, lambda **p: None if p["a"] > 0.6 else regret(**p)),
        ({"x0": [0.01, 0.01, 0.5]}, regret),
    ],
)
def test_it_combines_with_other_features(options, outcome):
    opt = MeshOptimizer(SPACE, n_calls=20, random_state=0, **options)
    follow(opt, 10, outcome)
    assert opt.run(lambda x: outcome(h=x[0], a=x[1], b=x[2]), 10).nfev == 20
    assert [each["h"] for each in opt.get_result().history.params(range(10))] == dictated(10)


def test_bounds_without_end():
    space = {"h": (0.0, 1.0), "a": (None, None), "b": (0.0, None)}
    opt = MeshOptimizer(space, n_calls=30, x0=[0.01, 0.5, 0.5], random_state=0)
    assert np.median(follow(opt, 30)[20:]) < 0.02


def test_bounds_without_end_once_the_start_lies_outside():
    space = {"h": (0.0, 1.0), "a": (None, None), "b": (0.0, 1.0)}
    opt = MeshOptimizer(space, x0=[0.5, 0.5, 0.1], random_state=0)
    opt.change_space(space | {"b": (0.5, 1.0)})
    assert follow(opt, 7).max() < 100


@pytest.mark.parametrize("name", ["h", "b"])
def test_linear_constraints_and_a_function_hold(name):
    rules = ["h + a + b == 1", "a <= 0.6"]
    opt = MeshOptimizer(SPACE, linear_constraints=rules, space_constraint=lambda x: x[1] > 0.05)
    for value in 0.1, 0.7, 0.3, 0.9:
        for candidate in opt.ask_candidates(2, fixed={name: value}):
            assert candidate.params[name] == value
            assert candidate.x.sum() == pytest.approx(1)
            assert 0.05 < candidate.params["a"] <= 0.6
            opt.tell(candidate, regret(*candidate.x))
    assert len({tuple(x) for x in opt.Xi}) == 8


@pytest.mark.parametrize(
    ("fixed", "error", "message"),
    [
        ({"h": 1.5}, ValueError, r"'h'.*within the bounds"),
        ({"h": float("nan")}, ValueError, "within the bounds"),
        ({"h": "wet"}, TypeError, "expected a number"),
        ({"size": 3}, ValueError, "expected one of"),
        ({"humidity": 0.5}, ValueError, "none of"),
        ([0.5], TypeError, "dict by name"),
        ({"h": 0.9, "size": 4}, ValueError, "empty region"),
        ({"a": 0.0}, ValueError, "no valid point"),
        ({"kind": "q", "n": 2}, ValueError, "exists only where"),
        ({"w": 0.5, "n": 2}, ValueError, "exists only where"),
    ],
)
def test_a_bad_value_costs_nothing(fixed, error, message):
    opt = MeshOptimizer(
        SPACE | BRANCHES | {"size": Ordinal([1, 2, 4])},
        linear_constraints=["10*h + size <= 12"],
        space_constraint=lambda x: x[1] > 0,
    )
    with pytest.raises(error, match=message):
        opt.ask(1, fixed=fixed)
    assert opt.ask_ids(1) == [0]


def test_the_published_method_refuses():
    with pytest.raises(ValueError, match="'paper' cannot take fixed"):
        MeshOptimizer(SPACE, strategy="paper").ask(1, fixed={"h": 0.5})


def test_a_conditional_value_means_its_branches_and_those_may_run_out():
    opt = MeshOptimizer(BRANCHES, random_state=0)
    assert sorted(opt.ask(5, fixed={"n": 2}).tolist()) == [["p", 2, None], ["r", 2, None]]
    assert len(opt.ask(5, fixed={"kind": "p"})) == 2
    assert opt.ask_candidates(1, fixed={"kind": "p"}) == []
    with pytest.raises(RuntimeError, match="Every point with these fixed values"):
        opt.ask(1, fixed={"kind": "p"})


def test_without_a_number_it_gives_what_waits():
    opt = MeshOptimizer(SPACE, batch_size=3, n_calls=5)
    assert opt.ask_ids(fixed={"h": 0.5}) == opt.ask_ids(fixed={"h": 0.5}) == [0, 1, 2]
    assert opt.ask_ids(fixed={"h": 0.6}) == [3, 4]


def test_neither_the_size_of_an_ask_nor_a_file_changes_the_points(tmp_path):
    opt = MeshOptimizer(SPACE, n_calls=30, random_state=0, storage=tmp_path / "s.db")
    follow(opt, 7)
    twin = MeshOptimizer.load(tmp_path / "s.db").copy()
    singly = [twin.ask(1, fixed={"h": 0.5})[0].tolist() for _ in range(3)]
    assert opt.ask(3, fixed={"h": 0.5}).tolist() == singly
    assert len({tuple(x) for x in singly}) == 3


@pytest.mark.parametrize(
    "bounds",
    [lambda h, i: (h, h), lambda h, i: (0.9 * h, 0.9 * h + 0.1), lambda h, i: (0.0, 1 + i / 100)],
)
def test_a_space_that_changes_before_every_ask_still_improves(bounds):
    opt = MeshOptimizer(SPACE, n_calls=25, random_state=0)
    for i, h in enumerate(dictated(25)):
        opt.change_space(SPACE | {"h": bounds(h, i)})
        opt.run(lambda x: regret(*x), 1)
    assert np.median(opt.yi[18:]) < 3e-3
