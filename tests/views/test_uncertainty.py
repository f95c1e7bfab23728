"""The error bars of a fit, against SciPy's and against fits that determine too little."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from vmo_asktell import Integer, MeshOptimizer, Real
from vmo_asktell.ledger import book

TIMES = np.linspace(0.1, 10, 30)
NOISE = np.random.default_rng(0).normal(0, 0.3, 30)
SPACE = {"room": (0.0, 100.0), "excess": (0.0, 500.0), "time": Real(0.1, 100, "log-uniform")}


def cooling(t, room, excess, time):
    return room + excess * np.exp(-t / time)


MEASURED = cooling(TIMES, 20, 70, 3) + NOISE


def misfits(x):
    return cooling(TIMES, *x[:3]) - MEASURED


def fitted(func=misfits, space=SPACE, n_calls=80, n_residuals=30, **arguments):
    arguments = {"x0": [15, 50, 5], "random_state": 0} | arguments
    optimizer = MeshOptimizer(space, n_calls=n_calls, n_residuals=n_residuals, **arguments)
    return optimizer.run(func, n_calls)


@cache
def covariance_by_scipy(absolute_sigma=False):
    return curve_fit(cooling, TIMES, MEASURED, [15, 50, 5], absolute_sigma=absolute_sigma)[1]


def assert_agrees_with_scipy(found, rtol=1e-3):
    errors = [found.stderr[name] for name in SPACE]
    assert_allclose(errors, np.sqrt(covariance_by_scipy().diagonal()), rtol=rtol)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("batch_size", [None, 6])
def test_it_is_what_curve_fit_gives(absolute_sigma, batch_size):
    found = fitted(batch_size=batch_size).uncertainty(absolute_sigma=absolute_sigma)
    expected = covariance_by_scipy(absolute_sigma)
    errors = np.sqrt(expected.diagonal())
    assert_allclose(found.covariance, expected, rtol=1e-3)
    assert_allclose(found.correlation, expected / np.outer(errors, errors), atol=1e-3)
    assert found.stderr == pytest.approx(dict(zip(SPACE, errors, strict=True)), rel=1e-3)
    assert (found.undetermined, found.on_bound, found.degrees_of_freedom) == ([], [], 27)


def test_a_solver_that_prints_six_digits():
    def printed(x):
        return np.array([float(f"{y:.6g}") for y in cooling(TIMES, *x)]) - MEASURED

    assert_agrees_with_scipy(fitted(printed).uncertainty(), rtol=0.05)


@pytest.mark.filterwarnings("ignore:The best point has")
@pytest.mark.parametrize("seed", range(3))
def test_rates_that_only_act_together_are_named(seed):
    def rates(x):
        return cooling(TIMES, x[0], x[1], 1 / (x[2] * x[3])) + x[4] * TIMES - MEASURED

    space = {"room": (0.0, 99.0), "excess": (0.0, 500.0), "k1": (0.01, 9.0), "k2": (0.01, 9.0)}
    result = fitted(
        rates, space | {"drift": (-1.0, 1.0)}, x0=[15, 50, 1, 0.5, 0.1], random_state=seed
    )
    with pytest.warns(UserWarning, match="does not determine k1 and k2") as caught:
        found = result.uncertainty()
    assert caught[0].filename == __file__
    assert found.undetermined == ["k1", "k2"]
    assert [np.isinf(error) for error in found.stderr.values()] == [False, False, True, True, False]
    assert found.degrees_of_freedom == 26


def test_an_idle_parameter_leaves_the_others_their_error_bars():
    result = fitted(space=SPACE | {"idle": (0.0, 1.0)}, x0=[15, 50, 5, 0.5], n_calls=250)
    with pytest.warns(UserWarning, match="does not determine idle"):
        assert_agrees_with_scipy(result.uncertainty(), rtol=0.02)


def test_a_parameter_on_a_bound_is_named():
    with pytest.warns(UserWarning, match="has room on a bound"):
        assert fitted(space=SPACE | {"room": (0.0, 18.0)}).uncertainty().on_bound == ["room"]


def test_constants_and_integers_are_held():
    space = SPACE | {"fixed": (1.0, 1.0), "order": Integer(0, 2)}
    result = fitted(
        lambda x: misfits(x) + x[4] * NOISE[::-1], space, x0=[15, 50, 5, 1, 0], n_calls=150
    )
    with pytest.warns(UserWarning, match="take order as known"):
        found = result.uncertainty()
    assert found.stderr["fixed"] == found.stderr["order"] == 0
    assert_agrees_with_scipy(found)


def test_an_equality_ties_the_errors_together():
    found = fitted(linear_constraints=["room + excess == 90"], x0=[30, 60, 5]).uncertainty()
    assert found.stderr["room"] == pytest.approx(found.stderr["excess"])
    assert (found.correlation[0, 1], found.degrees_of_freedom) == (pytest.approx(-1), 28)


def test_masked_measurements_are_no_degrees_of_freedom():
    def padded(x):
        return np.ma.masked_invalid(np.append(misfits(x), [np.nan] * 30))

    assert_agrees_with_scipy(fitted(padded, n_residuals=60).uncertainty())


def test_complex_misfits_need_both_parts():
    def paired(x):
        return misfits(x)[:15] + 1j * misfits(x)[15:]

    assert_agrees_with_scipy(fitted(paired).uncertainty())
    with pytest.warns(UserWarning, match="n_residuals be twice their number"):
        fitted(paired, n_residuals=15).uncertainty()


def test_an_unfinished_fit_says_so():
    x = [15, 50, 5] * (1 + 1e-4 * np.random.default_rng(0).normal(size=(12, 3)))
    result = MeshOptimizer(SPACE, n_residuals=30).tell(x, [misfits(point) for point in x])
    with pytest.warns(UserWarning, match="not at the minimum"):
        result.uncertainty()


def test_with_no_residual_to_spare_the_errors_are_unknown():
    result = fitted(lambda x: misfits(x)[::14], n_residuals=3)
    with pytest.warns(UserWarning, match="absolute_sigma=True"):
        assert set(result.uncertainty().stderr.values()) == {np.inf}
    assert max(result.uncertainty(absolute_sigma=True).stderr.values()) < 10


def test_they_outlast_memory_a_pickle_and_a_reload(monkeypatch, tmp_path):
    monkeypatch.setattr(book, "SPARE_VECTORS", 3)
    optimizer = MeshOptimizer(SPACE, n_residuals=30, storage=tmp_path / "s.db")
    near = fitted(n_calls=40).x_iters
    far = optimizer.space.rvs(200, random_state=0)
    for points in (near, far[:100], far[100:]):
        optimizer.tell(points, [misfits(x) for x in points])
        optimizer.abandon(optimizer.ask_ids(1))
    result = optimizer.get_result()
    assert len(result.history.residuals) < 200
    reloaded = MeshOptimizer.load(tmp_path / "s.db").get_result()
    for each in (result, pickle.loads(pickle.dumps(result)), reloaded):
        assert_agrees_with_scipy(each.uncertainty())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MeshOptimizer(SPACE).run(sum, 5), "Give n_residuals"),
        (lambda: fitted(lambda x: None, n_calls=3), "until an evaluation has succeeded"),
        (lambda: fitted(n_calls=3), "Too few results .* at least 5"),
    ],
)
def test_what_cannot_be_told_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make().uncertainty()
