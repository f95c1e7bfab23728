"""The Gaussian process by itself, on the kinds of data that a search hands to it."""

import numpy as np
import pytest

from vmo_asktell.core.models import gaussian_process, kernel
from vmo_asktell.core.models.gaussian_process import Domain, fit
from vmo_asktell.core.models.warping import Rescaling, Warp


def cube(n_dims, unordered=()):
    return Domain(np.full(n_dims, 0.5), np.ones(n_dims), np.isin(np.arange(n_dims), unordered))


def wave(x):
    return np.sin(5 * x[:, 0]) + (x[:, 1] - 0.3) ** 2 + x[:, 0] * x[:, 1]


def sample(n, n_dims, seed=0):
    return np.random.default_rng(seed).random((n, n_dims))


def relative_error(model, function, n_dims):
    x = sample(200, n_dims, seed=1)
    return np.median(np.abs(model.predict(x)[0] - function(x))) / function(x).std()


def test_the_gradient_of_the_covariance_agrees_with_differences():
    rng = np.random.default_rng(0)
    points = rng.random((12, 3))
    points[:, 2] = rng.integers(3, size=12) / 3
    inputs, weights = cube(3, [2]).inputs(points), rng.normal(size=(12, 12))
    weights += weights.T

    def covariance(logs):
        parameters = kernel.Hyperparameters.from_logs(logs)
        return kernel.Covariance(parameters, inputs, inputs, inputs.squared_gaps(inputs))

    logs = kernel.prior(3, False).mean + rng.normal(0, 0.3, 13)
    differences = [
        (weights * (covariance(logs + step).matrix - covariance(logs - step).matrix)).sum() / 2e-6
        for step in 1e-6 * np.eye(13)[:10]
    ]
    assert covariance(logs).gradient(weights) == pytest.approx(differences, rel=1e-5, abs=1e-7)
    variances = kernel.prior_variances(kernel.Hyperparameters.from_logs(logs), inputs)
    assert variances == pytest.approx(covariance(logs).matrix.diagonal())


def test_a_smooth_function_is_predicted_within_its_error_bars():
    x, others = sample(30, 2), sample(200, 2, seed=1)
    model = fit(x, wave(x), cube(2))
    mean, deviation = model.predict(others)
    assert relative_error(model, wave, 2) < 0.02
    assert np.mean(np.abs(mean - wave(others)) < 2 * deviation) > 0.85


def test_idle_parameters_get_long_length_scales():
    x = sample(50, 8)
    model = fit(x, wave(x), cube(8))
    assert model.parameters.lengths[2:].min() > model.parameters.lengths[0]
    assert relative_error(model, wave, 8) < 0.05


def test_the_effect_of_a_category_carries_over_to_untried_combinations():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(4, 5))

    def total(x):
        return effects[np.arange(4), (x * 5).astype(int)].sum(axis=1)

    x, others = ((rng.integers(5, size=(n, 4)) + 0.5) / 5 for n in (40, 100))
    mean, _ = fit(x, total(x), cube(4, range(4))).predict(others)
    assert np.corrcoef(mean, total(others))[0, 1] > 0.98


def test_values_that_span_decades_are_told_apart_at_the_low_end():
    x, others = sample(40, 2), sample(200, 2, seed=1)
    mean, _ = fit(x, 10 ** (3 * wave(x)), cube(2)).predict(others)
    low = wave(others) < np.median(wave(others))
    assert (
        np.corrcoef(mean[low].argsort().argsort(), wave(others)[low].argsort().argsort())[0, 1]
        > 0.9
    )


@pytest.mark.parametrize("wrong", [4.0, 1e30])
def test_outliers_leave_the_other_predictions_alone(wrong):
    x = sample(40, 2)
    values = wave(x)
    values[[3, 17]] = wrong
    assert relative_error(fit(x, values, cube(2)), wave, 2) < 0.06


def test_noise_is_learnt_and_averaged_away():
    x = sample(120, 2)
    values = wave(x) + np.random.default_rng(2).normal(0, 0.2, len(x))
    model = fit(x, values, cube(2), noisy=True)
    assert np.median(model.predict(x, noise=True)[1]) == pytest.approx(0.2, rel=0.25)
    assert np.std(model.predict(x)[0] - wave(x)) < 0.1


def test_a_pending_point_takes_away_the_variance_and_leaves_the_mean():
    x, others = sample(10, 2), sample(5, 2, seed=1)
    model = fit(x, wave(x), cube(2))
    before, after = model.posterior(others), model.with_pending(others[0]).posterior(others)
    assert after.means == pytest.approx(before.means)
    assert after.variances[0] < 1e-4 * before.variances[0]
    assert (after.variances <= before.variances).all()


def test_left_out_errors_are_those_of_predicting_from_the_others():
    x = sample(15, 2)
    model = fit(x, wave(x), cube(2), noisy=True, n_steps=0)
    covariance = model.covariance(x, x) + model.parameters.noise_variance * np.eye(15)
    targets = model.warp(wave(x))
    predicted = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], targets[1:])
    assert model.left_out()[0][0] == pytest.approx(targets[0] - predicted, rel=1e-4)


@pytest.mark.parametrize(
    "values",
    [[3.0], [2.0, 2.0, 2.0], [-1.7e308, 1.7e308, 0.0], [1e-320, 2e-320, 0.0], [1.7e308] * 3],
    ids=str,
)
def test_any_finite_values_give_finite_predictions(values):
    x = sample(len(values), 2)
    mean, deviation = fit(x, np.array(values), Domain.about(x, np.zeros(2, bool))).predict(x)
    assert np.isfinite(mean).all()
    assert not np.isnan(deviation).any()


def test_the_model_does_not_depend_on_the_units_of_the_values():
    x, others = sample(20, 2), sample(5, 2, seed=1)
    plain = fit(x, wave(x), cube(2)).predict(others)
    scaled = fit(x, 1e200 * (wave(x) + 5), cube(2)).predict(others)
    assert scaled[0] / 1e200 - 5 == pytest.approx(plain[0], abs=1e-6)
    assert scaled[1] / 1e200 == pytest.approx(plain[1], rel=1e-4)


def test_the_warp_is_undone_by_its_inverse():
    values = np.array([-5.0, 0.1, 0.2, 0.4, 3.0, 1e9])
    rescaling = Rescaling.of(values)
    warp = Warp.of(rescaling, rescaling(values), 0.1, 2.0)
    assert (np.diff(warp(values)) > 0).all()
    assert warp.inverse(warp(values)) == pytest.approx(values, rel=1e-5)


def test_many_points_are_predicted_in_blocks(monkeypatch):
    x, others = sample(10, 2), sample(25, 2, seed=1)
    model = fit(x, wave(x), cube(2))
    whole = model.predict(others)[0]
    monkeypatch.setattr(gaussian_process, "MAX_NUMBERS", 140)
    assert model.predict(others)[0] == pytest.approx(whole)
