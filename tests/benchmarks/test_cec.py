"""The CEC 2005 problems against `optproblems`, which matches the organisers' check values."""

import pickle
import random

import numpy as np
import optproblems.cec2005 as oracle
import pytest

from vmo_asktell.benchmarks.problems.cec import DIMENSIONS, NUMBERS, cec2005

NOISY = (17, 24, 25)


def points_in_box(problem, n):
    return np.random.default_rng(0).uniform(problem.low, problem.high, (n, problem.dim))


@pytest.mark.parametrize("dim", DIMENSIONS)
@pytest.mark.parametrize("number", NUMBERS)
def test_values_match_the_oracle_near_and_far(number, dim, monkeypatch):
    monkeypatch.setattr(random, "gauss", lambda mean, deviation: 0.0)
    problem, reference = cec2005(number, dim, noise=False), getattr(oracle, f"F{number}")(dim)
    far = points_in_box(problem, 3)
    near = problem.optimum + (far - problem.optimum) * np.array([[1e-1], [1e-3], [1e-7]])
    points = np.vstack([far, near])

    expected = [reference.objective_function(list(point)) for point in points]
    np.testing.assert_allclose(problem(points), expected, rtol=1e-9)
    # Well below the error of 1e-8 at which a run counts as solved.
    assert problem([problem.optimum])[0] == pytest.approx(reference.bias, abs=1e-10, rel=0)
    assert problem.bias == reference.bias
    assert problem.bounded == (reference.min_bounds is not None)
    if problem.bounded:
        assert (problem.low, problem.high) == (reference.min_bounds[0], reference.max_bounds[0])


@pytest.mark.parametrize(("number", "box"), [(7, (0, 600)), (25, (2, 5))])
def test_unbounded_problems_start_away_from_their_optimum(number, box):
    problem = cec2005(number, 10)
    assert (problem.low, problem.high) == box
    assert (problem.optimum < problem.low).any()


def test_composition_is_finite_where_all_its_weights_underflow():
    values = cec2005(25, 10, noise=False)(np.full((2, 10), [[300.0], [1e6]]))
    assert np.isfinite(values).all()
    assert 2000 < values[0] < values[1]


@pytest.mark.parametrize("number", NUMBERS)
def test_only_the_noisy_problems_vary_and_only_upwards(number):
    clean = cec2005(number, 10, noise=False)
    points = points_in_box(clean, 5)
    excess = cec2005(number, 10, seed=0)(points) - clean(points)
    assert (excess > 0).all() if number in NOISY else (excess == 0).all()


@pytest.mark.parametrize("number", NOISY)
def test_noise_has_the_size_of_the_oracles(number, monkeypatch):
    monkeypatch.setattr(random, "gauss", lambda mean, deviation: 0.0)
    reference = getattr(oracle, f"F{number}")(10)
    problem = cec2005(number, 10, seed=0)
    point = points_in_box(problem, 1)
    mean_size_of_a_draw = np.sqrt(2 / np.pi)
    clean = reference.objective_function(list(point[0]))
    monkeypatch.setattr(random, "gauss", lambda mean, deviation: mean_size_of_a_draw)
    expected = reference.objective_function(list(point[0])) - clean
    assert problem(point.repeat(5000, axis=0)).mean() - clean == pytest.approx(expected, rel=0.05)


def test_a_seed_or_a_pickle_repeats_the_noise():
    problem = cec2005(17, 10, seed=1)
    twin = pickle.loads(pickle.dumps(problem))
    points = points_in_box(problem, 4)
    first = problem(points)
    np.testing.assert_array_equal(twin(points), first)
    np.testing.assert_array_equal(cec2005(17, 10, seed=1)(points), first)
    assert (problem(points) != first).all()


def test_any_number_of_rows_in_any_layout():
    problem = cec2005(16, 10)
    points = points_in_box(problem, 250)
    one_by_one = [problem([point])[0] for point in points]
    np.testing.assert_allclose(problem(np.asfortranarray(points)), one_by_one, rtol=1e-10)
    assert problem(points[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cec2005(5, 10), "number must be .* 6 to 25, got 5"),
        (lambda: cec2005(6, 20), "dim must be 10, 30 or 50, got 20"),
        (lambda: cec2005(6, 10)(np.zeros(10)), r"shape \(n, 10\), got \(10,\)"),
        (lambda: cec2005(6, 10)(np.zeros((2, 9))), r"shape \(n, 10\), got \(2, 9\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
