"""Bayesian optimisation as a solver by itself, and its acquisition functions."""

import math

import numpy as np
import pytest

from vmo_asktell.core.models import acquisition
from vmo_asktell.core.models.acquisition import Boxes
from vmo_asktell.core.scores import score
from vmo_asktell.core.solvers import bayesian
from vmo_asktell.core.solvers.bayesian import training
from vmo_asktell.core.solvers.bayesian.pool import Pool
from vmo_asktell.core.state import Task

PLANE = Task(np.zeros(2, np.intp), np.zeros(2, bool))


def observed(points, values):
    none = points[:, :0]
    return bayesian.Observations(points, values[:, None], none, score(values, none, np.empty(0)))


def fitted(task, results):
    return bayesian.fit(task, bayesian.training_set(task, results, np.random.default_rng(0)))


def two_wells(x):
    return (
        -np.exp(-20 * np.square(x - 0.8).sum(axis=1))
        - np.exp(-9 * np.square(x - 0.25).sum(axis=1)) / 2
    )


def test_it_finds_the_deeper_well_by_itself():
    rng = np.random.default_rng(0)
    points = rng.random((6, 2))
    for _ in range(5):
        surrogates = fitted(PLANE, observed(points, two_wells(points)))
        points = np.vstack([points, bayesian.propose(PLANE, surrogates, points[:0], 5, rng)])
    assert two_wells(points).min() < -0.995


def test_a_pending_point_is_not_asked_for_again():
    points = np.random.default_rng(0).random((12, 2))
    surrogates = fitted(PLANE, observed(points, two_wells(points)))
    first = bayesian.propose(PLANE, surrogates, points[:0], 1, np.random.default_rng(1))
    second = bayesian.propose(PLANE, surrogates, first, 1, np.random.default_rng(1))
    assert np.linalg.norm(second - first) > 0.02


def test_narrowing_a_pool_agrees_with_predicting_anew():
    points, others = np.split(np.random.default_rng(0).random((30, 2)), [12])
    pool = Pool.of(fitted(PLANE, observed(points, two_wells(points))), others)
    narrowed = pool.with_pending(3).with_pending(7)
    anew = Pool.of(narrowed.surrogates, others)
    assert narrowed.posteriors[0].variances == pytest.approx(anew.posteriors[0].variances, abs=1e-9)


def test_a_heap_of_results_leaves_room_for_those_elsewhere():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((60, 2)), 0.8 + 1e-5 * rng.normal(size=(1000, 2))])
    rows = training.about_best(PLANE, observed(points, two_wells(points))).rows
    assert len(rows) <= training.MAX_RESULTS
    assert {*range(60), two_wells(points).argmin()} <= set(rows)


def test_under_noise_one_lucky_result_does_not_move_the_training_set():
    task = Task(PLANE.levels, PLANE.unordered, noisy=True)
    points = np.random.default_rng(0).random((1000, 2))
    values = np.square(points - 0.8).sum(axis=1)
    values[points.sum(axis=1).argmin()] = -5
    chosen = training.about_best(task, observed(points, values)).results.points
    assert np.median(np.linalg.norm(chosen - 0.8, axis=1)) < 0.2


@pytest.mark.parametrize("z", [-8.0, -2.345, 0.0, 1.111, 7.0, 50.0])
def test_the_tables_agree_with_the_normal_distribution(z):
    chance = math.erfc(-z / math.sqrt(2)) / 2
    improvement = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * chance
    means, deviations = np.array([1 - 3 * z]), np.array([3.0])
    found = acquisition.log_expected_improvement(1.0, means, deviations)
    assert found == pytest.approx(math.log(3 * improvement), abs=1e-4)
    found = acquisition.log_probability_below(1.0, means, deviations)
    assert found == pytest.approx(math.log(chance), abs=1e-4)


def test_hopeless_candidates_are_still_told_apart():
    means = np.array([20.0, 40.0, 400.0, 4000.0])
    assert (np.diff(acquisition.log_expected_improvement(0.0, means, np.ones(4))) < -100).all()


@pytest.mark.parametrize("m", [2, 3])
def test_the_expected_hypervolume_improvement_agrees_with_sampling(m):
    rng = np.random.default_rng(m)
    front, mean, deviation = rng.random((6, m)), np.full(m, 0.4), np.linspace(0.1, 0.25, m)
    outcomes = mean + deviation * rng.normal(size=(200_000, m))
    places = rng.uniform(-0.8, 1.2, outcomes.shape)
    is_open = ~(front[:, None] <= places).all(axis=2).any(axis=0)
    sampled = 2.0**m * np.mean(is_open & (outcomes <= places).all(axis=1))
    boxes = Boxes.below(np.full(m, 1.2), front)
    assert np.exp(boxes.log_expected_improvement(mean[None], deviation[None])) == pytest.approx(
        sampled, rel=0.06
    )
