"""Dimensions, their shorthands and their errors."""

import itertools
import math
import pickle

import numpy as np
import pytest
import skopt
from scipy.optimize import Bounds

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real, Space, use_named_args
from vmo_asktell.space.dimensions import describe, from_description

UNIT = (0.0, 1.0)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ((1.0, 10.0), Real(1, 10)),
        ((1, 10.0), Real(1, 10)),
        ((np.float32(1), 10), Real(1, 10)),
        ((1, 10), Integer(1, 10)),
        ((np.int64(1), np.int8(10)), Integer(1, 10)),
        ((1e-5, 1.0, "log-uniform"), Real(1e-5, 1, "log-uniform")),
        ([1e-5, 1.0, "log-uniform"], Real(1e-5, 1, "log-uniform")),
        ((1, 64, "log-uniform", 2), Integer(1, 64, "log-uniform")),
        ((2.0, 2.0), Real(2, 2)),
        ((0, None), Real(0, math.inf)),
        ((None, None), Real(-math.inf, math.inf)),
        ([5], Categorical([5])),
        (["a", "b"], Categorical(["a", "b"])),
        (("a", "b"), Categorical(["a", "b"])),
        ([1, 2, 4], Categorical([1, 2, 4])),
        (np.array([1, 2, 4]), Categorical([1, 2, 4])),
        (range(2), Categorical([0, 1])),
        ((True, False), Categorical([True, False])),
        ([5, None], Categorical([5, None])),
        ([0.1, 0.5, "auto"], Categorical([0.1, 0.5, "auto"])),
        (["normal", "beta", "uniform"], Categorical(["normal", "beta", "uniform"])),
        (skopt.space.Real(1, 9, "log-uniform", name="a"), Real(1, 9, "log-uniform", "a")),
        (skopt.space.Integer(1, 9), Integer(1, 9)),
        (skopt.space.Categorical([1, 9], name="a"), Categorical([1, 9], "a")),
    ],
    ids=str,
)
def test_a_shorthand(written, meant):
    assert Space([UNIT, written]).dimensions[1] == meant


@pytest.mark.parametrize(
    "written",
    [
        np.array([[0, 1], [2, 5]]),
        np.array([[0, 1], [2, 5]], dtype=object),
        Bounds([0, 2], [1, 5]),
        zip([0.0, 2.0], [1.0, 5.0], strict=True),
        skopt.space.Space([(0.0, 1.0), (2.0, 5.0)]),
        Space([(0.0, 1.0), (2.0, 5.0)]),
    ],
    ids=lambda written: type(written).__name__,
)
def test_a_whole_space_of_reals(written):
    assert list(Space(written)) == [Real(0, 1), Real(2, 5)]


def test_a_dict_names_dimensions_in_its_order():
    space = Space({"z": UNIT, "a": ["u", "v"], "m": Integer(0, 3, name="m")})
    assert space.dimension_names == ["z", "a", "m"]
    assert space.bounds == [UNIT, ("u", "v"), (0, 3)]
    assert pickle.loads(pickle.dumps(space)) == space


@pytest.mark.parametrize(
    ("written", "error", "message"),
    [
        ((1.0, 0.0), ValueError, "low must not exceed high"),
        ([500, 250], ValueError, r"Categorical\(\[500, 250\]\)"),
        ((math.inf, math.inf), ValueError, "finite"),
        ((math.nan, 1.0), ValueError, "finite"),
        ((0, 10**400), ValueError, "finite"),
        ((0, 2**60), ValueError, r"2\*\*52"),
        (("1e-5", 1.0, "log-uniform"), TypeError, "numbers"),
        ((0.0, 1.0, "log-uniform"), ValueError, "above zero"),
        ((0, 9, "log-uniform"), ValueError, "above zero"),
        ((1.0, 9.0, "loguniform"), ValueError, "prior"),
        ([1.0, 9.0, "log_uniform"], ValueError, "prior"),
        ([1.0, 9.0, "log"], ValueError, "prior"),
        ((1.0, 9.0, "uniform", "width"), TypeError, r"\(low, high, prior\)"),
        ([], ValueError, "empty"),
        (["a", "b", "a"], ValueError, "'a' is listed twice"),
        ([[1], [2], [1]], ValueError, "listed twice"),
        (range(10**12), ValueError, "at most 100,000"),
        ("abc", TypeError, "got 'abc'"),
        ({"a", "b"}, TypeError, "expected"),
        (5.0, TypeError, "got 5.0"),
        (Real(0, 1, name="other"), ValueError, "its own name"),
    ],
)
def test_a_bad_dimension_is_named(written, error, message):
    with pytest.raises(error, match=rf"dimension 1 \('depth'\): .*{message}"):
        Space({"width": UNIT, "depth": written})


@pytest.mark.parametrize(
    ("written", "error", "message"),
    [
        ([], ValueError, "empty"),
        ({}, ValueError, "empty"),
        (None, TypeError, "dimensions must be"),
        ({UNIT}, TypeError, "dimensions must be"),
        (UNIT, TypeError, "dimension 0"),
        ({3: UNIT}, TypeError, "name must be"),
        (np.zeros((2, 3)), ValueError, r"\(n, 2\), got \(2, 3\)"),
        (np.array([[0, "9"]], dtype=object), TypeError, "dimension 0"),
        (Bounds([0, 0], [1, np.nan]), ValueError, "dimension 1.*finite"),
        ([Real(0, 1, name="a"), UNIT, Integer(0, 1, name="a")], ValueError, "0 and 2.*'a'"),
        ([UNIT] * 10_001, ValueError, "10,000"),
        (itertools.repeat(UNIT), ValueError, "10,000"),
    ],
)
def test_a_bad_space_is_refused(written, error, message):
    with pytest.raises(error, match=message):
        Space(written)


def test_a_dimension_checks_itself():
    with pytest.raises(ValueError, match="Integer 'n': bounds must be whole"):
        Integer(0, 2.5, name="n")
    with pytest.raises(TypeError, match="list or tuple"):
        Categorical({"a", "b"})


def test_integer_pairs_throughout_warn_once_at_the_users_line():
    with pytest.warns(UserWarning, match=r"\(-5.0, 5.0\)") as caught:
        opt = MeshOptimizer([(-5, 5)] * 4)
    opt.copy().ask()
    assert [warning.filename for warning in caught] == [__file__]
    assert list(opt.space) == [Integer(-5, 5)] * 4


def test_the_largest_space_works(strategy):
    opt = MeshOptimizer([UNIT] * 10_000, n_calls=20, strategy=strategy, random_state=0)
    assert opt.run(np.sum, 20).nfev == 20


def test_use_named_args():
    @use_named_args({"width": UNIT, "solver": ["cg", "lu"]})
    def describe(solver, width):
        return f"{solver} {width}"

    assert describe([0.5, "lu"]) == "lu 0.5"
    with pytest.raises(ValueError, match="2 values, got 1"):
        describe([0.5])
    with pytest.raises(ValueError, match="dimension 0 has none"):
        use_named_args([UNIT])


@pytest.mark.parametrize(
    ("kind", "arguments", "error"),
    [
        (Real, {"step": 0}, ValueError),
        (Real, {"step": 1e-30}, ValueError),
        (Real, {"step": "0.5"}, TypeError),
        (Real, {"scale": -1.0}, ValueError),
        (Real, {"scale": math.inf}, ValueError),
        (Real, {"scale": math.nan}, ValueError),
        (Integer, {"step": 0}, ValueError),
        (Integer, {"step": 1.5}, ValueError),
    ],
)
def test_a_bad_step_or_scale_is_named(kind, arguments, error):
    with pytest.raises(error, match=f"{kind.__name__} 'a': {next(iter(arguments))}"):
        kind(1, 9, name="a", **arguments)


@pytest.mark.parametrize(
    "dimension",
    [
        Real(1, math.inf, "log-uniform", step=0.5, scale=2),
        Integer(-math.inf, 9, step=3),
        Ordinal(["low", "high"]),
        Categorical([None, (1, 2)]),
    ],
    ids=repr,
)
def test_a_dimension_survives_naming_describing_and_pickling(dimension):
    named = Space({"a": dimension}).dimensions[0]
    assert describe(named) == describe(dimension) | {"name": "a"}
    assert from_description(describe(named)) == pickle.loads(pickle.dumps(named)) == named


def test_order_shows_and_counts():
    assert Ordinal([1, 2, 4]) != Categorical([1, 2, 4])
    space = Space({"pipe": Ordinal([15, 20]), "plate": Real(1, 3, step=0.5)})
    assert "pipe: ordinal {15, 20}; plate: real 1 to 3 in steps of 0.5" in repr(space)
