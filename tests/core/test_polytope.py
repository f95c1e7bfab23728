"""Nearest points against their optimality conditions, and random ones against known moments."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from vmo_asktell.core.polytope import Conflict, Polytope
from vmo_asktell.core.region import FARTHEST, Region


def cut_cube(rows, limits):
    rows = np.array(rows, float)
    return Polytope.of(rows, np.array(limits, float), *np.outer([0, 1], np.ones(rows.shape[1])))


def faces_of(polytope):
    identity = np.eye(len(polytope.low))
    limits = np.concatenate([polytope.limits, polytope.high, -polytope.low])
    return np.concatenate([polytope.normals, identity, -identity]), limits


def region_of(polytope):
    low, high, none = polytope.low, polytope.high, np.empty((0, len(polytope.low)))
    return Region(low, high, low, high, none, high / 10, polytope.normals, polytope.limits)


def awkward(rng):
    """Whole coefficients about a vertex, so that faces repeat, oppose and meet many at a time."""
    n, m = rng.integers(1, 12), rng.integers(1, 20)
    rows = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.5)
    rows = np.concatenate([rows, -rows[: rng.integers(3)]])
    return rows, rows @ rng.choice([0, 0.1, 0.7, 1], n) + rng.choice([0, 0, 0.3], len(rows))


@pytest.mark.parametrize("distance", [1e-9, 1, 1e6])
def test_the_nearest_point_is_inside_and_only_its_faces_push_it(distance):
    rng = np.random.default_rng(0)
    for _ in range(150):
        polytope = cut_cube(*awkward(rng))
        faces, limits = faces_of(polytope)
        target = polytope.project(rng.random(len(polytope.low)))
        target = target + rng.normal(0, distance, len(target))
        found = polytope.nearest(target[None])[0]
        excess = faces @ found - limits
        assert excess.max() < 1e-12
        touching = np.vstack([faces[excess > -1e-8], np.zeros(len(found))])
        assert nnls(touching.T, target - found)[1] < 1e-8 * distance + 1e-12


def test_a_conflict_is_found_just_where_there_is_one_and_proves_it():
    rng, n_empty = np.random.default_rng(1), 0
    for _ in range(100):
        rows, limits = awkward(rng)
        polytope = cut_cube(rows, limits - rng.choice([0, 0.1], len(rows), p=[0.85, 0.15]))
        found = polytope.project(rng.normal(size=rows.shape[1]))
        lp = linprog(np.zeros(rows.shape[1]), *polytope[:2], bounds=(0, 1))
        assert isinstance(found, Conflict) == (lp.status == 2)
        if isinstance(found, Conflict):
            n_empty += 1
            faces, limits = faces_of(polytope)
            assert found.weights.min() > -1e-9
            assert np.abs(found.weights @ faces[found.faces]).max() < 1e-9
            assert found.weights @ limits[found.faces] < 0
    assert 20 < n_empty < 80


def test_a_point_from_the_farthest_bound_comes_back_to_full_precision():
    far = np.full(2, FARTHEST)
    wedge = Polytope.of(np.array([[1.0, 2], [2, 1]]), np.array([3.0, 3]), -far, far)
    assert (wedge.normals @ wedge.nearest(far[None])[0] <= wedge.limits + 1e-12).all()


@pytest.mark.parametrize("n", [2, 29])
def test_random_points_fill_a_simplex_evenly(n):
    points = region_of(cut_cube([[1] * n], [1])).random(2000, np.random.default_rng(0))
    parts = np.column_stack([points, 1 - points.sum(axis=1)])
    assert parts.min() >= 0
    assert parts.mean(axis=0) == pytest.approx(1 / (n + 1), rel=0.2)
    assert parts.std(axis=0) == pytest.approx(np.sqrt(n / (n + 2)) / (n + 1), rel=0.25)


@pytest.mark.parametrize("width", [1e-3, 1e-10, 0])
def test_random_points_spread_along_a_slab_however_thin(width):
    slab = cut_cube([[1, -1, 0], [-1, 1, 0]], [width, 0])
    points = region_of(slab).random(500, np.random.default_rng(0))
    assert np.abs(points[:, 0] - points[:, 1] - width / 2).max() <= width / 2 + 1e-15
    assert points.std(axis=0).min() > 0.18


def test_random_points_of_the_plain_cube_are_the_generators_own():
    points = Region.cube(3).random(5, np.random.default_rng(0))
    assert (points == np.random.default_rng(0).random((5, 3))).all()
