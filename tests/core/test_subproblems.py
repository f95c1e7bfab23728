"""The polynomial models, and the steps on them, against answers that are known exactly."""

import numpy as np
import pytest
from scipy.optimize import minimize

from vmo_asktell.core.models.polynomial import PolynomialKernel, PolynomialModel
from vmo_asktell.core.solvers import lq_cma_es, qp, sqp

D = 4
NO_LIMITS = sqp.LinearConstraints(np.empty((0, D)), np.empty(0))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hessian(rng):
    factor = rng.standard_normal((D, D))
    return factor @ factor.T + np.eye(D)


def fitted(z, values, categories=None):
    categories = np.empty((len(z), 0), int) if categories is None else categories
    return lq_cma_es.fit(z, values, np.empty((len(z), 0)), np.eye(D), categories, noisy=False)


def minimum(fit):
    return sqp.best_step(fit.model, NO_LIMITS, 10, fit.margins).z * fit.unit


def through(rng, outputs, n_residuals=0):
    """Models that pass through a function's outputs at enough points to fix a quadratic."""
    z, kernel = rng.standard_normal((40, D)), PolynomialKernel(np.eye(D), 1.0, 1.0, 1.0, cubic=1e-3)
    base = np.array(outputs(np.zeros(D)))
    weights = np.linalg.solve(kernel.between(z, z), [outputs(point) - base for point in z])
    return PolynomialModel.of(kernel, z, weights, base, n_residuals)


def test_a_fit_finds_the_minimum_of_a_tilted_bowl(rng, hessian):
    z, target = rng.standard_normal((60, D)), np.array([0.5, -1.0, 0.2, 0.7])
    models = fitted(z, 7 + np.einsum("ni,ij,nj->n", z - target, hessian, z - target))
    assert models.quality > 0.999
    assert minimum(models) == pytest.approx(target, abs=1e-3)


def test_a_fit_sees_through_the_effect_of_categories(rng):
    z, kinds = rng.standard_normal((60, D)), rng.integers(3, size=(60, 1))
    models = fitted(z, ((z - 0.5) ** 2).sum(axis=1) + np.array([0, 30, 9])[kinds[:, 0]], kinds)
    assert minimum(models) == pytest.approx([0.5] * D, abs=1e-2)


def test_a_fit_knows_when_it_is_worthless(rng):
    z = rng.standard_normal((120, D))
    assert fitted(z, rng.random(120)).quality < 0.5
    assert fitted(z, np.ones(120)) is None


def test_a_polynomial_models_slopes_and_curvature_are_those_of_its_values(rng):
    kernel = PolynomialKernel(
        np.linalg.qr(rng.standard_normal((D, D)))[0], 2.0, 3.0, 5.0, cubic=0.3
    )
    models = PolynomialModel.of(kernel, rng.standard_normal((9, D)), rng.random((9, 2)), np.ones(2))
    z, mix, nudges = rng.standard_normal(D), rng.random(2), 1e-6 * np.eye(D)
    values, slopes = models.at(z)
    assert values == pytest.approx(1 + kernel.between(z[None], models.z)[0] @ models.weights)
    ups, downs = [models.at(z + h) for h in nudges], [models.at(z - h) for h in nudges]
    for part, expected in enumerate([mix @ slopes, models.hessian(z, mix)]):
        rates = [mix @ (up[part] - down[part]) / 2e-6 for up, down in zip(ups, downs, strict=True)]
        assert np.array(rates) == pytest.approx(expected, rel=1e-5)


def test_a_step_on_a_saddle_goes_downhill_to_the_radius():
    curvatures = np.array([-2.0, 0.0, 1.0, 3.0])
    step, shift = qp.in_ball(np.ones(D), np.diag(curvatures), 2.0)
    assert np.linalg.norm(step) == pytest.approx(2)
    assert step == pytest.approx(-1 / (curvatures + shift), rel=0.02)
    assert shift > 2


@pytest.mark.parametrize("hint", [0, 1e-18, -1e-13, 1e-9])
@pytest.mark.parametrize(("slope", "least"), [(1, -0.75), (0, -0.5)])
def test_the_hard_case_reaches_the_sphere(rng, hint, slope, least):
    for rotation in np.eye(2), np.linalg.qr(rng.standard_normal((2, 2)))[0]:
        gradient, hessian = rotation @ [hint, slope], rotation @ np.diag([-1, 1]) @ rotation.T
        step, shift = qp.in_ball(gradient, hessian, 1.0)
        assert gradient @ step + step @ hessian @ step / 2 == pytest.approx(least, abs=1e-3)
        assert (np.linalg.norm(step), shift) == pytest.approx((1, 1))


def test_a_flat_direction_is_left_alone():
    step, _ = qp.in_ball(np.array([0, 0.5]), np.diag([-1e-16, 1]), 1.0)
    assert step == pytest.approx([0, -0.5])


def test_a_step_within_limits_agrees_with_slsqp(rng, hessian):
    slope = 6 * rng.standard_normal(D)

    def outputs(z):
        return np.array([slope @ z + z @ hessian @ z / 2, z @ z + 0.1 * z.sum() - 0.5])

    linear = sqp.LinearConstraints(np.vstack([np.eye(D), -np.eye(D)]), np.full(2 * D, 0.5))
    step = sqp.best_step(through(rng, outputs), linear, 10, np.zeros(1))
    expected = minimize(
        lambda z: outputs(z)[0],
        np.zeros(D),
        bounds=[(-0.5, 0.5)] * D,
        constraints={"type": "ineq", "fun": lambda z: -outputs(z)[1]},
        tol=1e-12,
    )
    assert np.abs(expected.x).max() == pytest.approx(0.5)  # both kinds of limit are at work
    assert outputs(expected.x)[1] == pytest.approx(0, abs=1e-8)
    assert step.z == pytest.approx(expected.x, abs=1e-2)


def test_a_step_goes_towards_a_constraint_that_is_out_of_reach(rng):
    models = through(rng, lambda z: np.array([z[0] + z[1], 9 - z[0]]))
    step = sqp.best_step(models, NO_LIMITS, 1.0, np.zeros(1))
    assert step.z == pytest.approx([0.8, -0.6, 0, 0], abs=0.02)
    assert step.predicted_reduction > 0


def test_a_step_on_linear_residuals_is_their_least_squares_solution(rng):
    design, data = rng.standard_normal((7, D)), rng.standard_normal(7)
    step = sqp.best_step(through(rng, lambda z: design @ z - data, 7), NO_LIMITS, 9, np.zeros(0))
    assert step.z == pytest.approx(np.linalg.lstsq(design, data, rcond=None)[0], abs=1e-3)
