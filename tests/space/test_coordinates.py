"""The core's units: they follow the start, reach the bounds, and lead back into the space."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real, Space
from vmo_asktell.core.region import FARTHEST, Region
from vmo_asktell.space.coordinates import Coordinates

INF, LARGEST, LOG = math.inf, sys.float_info.max, "log-uniform"


def one(dimension, *starts, **options):
    return Coordinates(Space([dimension]), np.array(starts, float).reshape(-1, 1), **options)


def at(space, *units):
    return space.from_unit(np.array(units, float).reshape(-1, 1)).ravel().tolist()


def test_the_unit_cube_is_shared_out_evenly_on_each_scale():
    space = Coordinates(Space([(1, 3), ["a", "b", "c"], (1e-3, 1.0, "log-uniform")]))
    unit = np.repeat((np.arange(300)[:, None] + 0.5) / 300, 3, axis=1)
    integers, categories, logs = space.from_unit(unit).T
    assert np.bincount(integers.astype(int)).tolist() == [0, 100, 100, 100]
    assert np.bincount(categories.astype(int)).tolist() == [100] * 3
    assert np.histogram(logs, [1e-3, 1e-2, 1e-1, 1])[0].tolist() == [100] * 3


def ranges(kind, bounds, prior):
    return st.tuples(bounds, bounds).map(lambda pair: kind(*sorted(pair), prior))


@given(
    ranges(Real, st.floats(allow_nan=False, allow_infinity=False), "uniform")
    | ranges(Real, st.floats(0, exclude_min=True, allow_infinity=False), "log-uniform")
    | ranges(Integer, st.integers(-(2**52), 2**52), "uniform")
    | ranges(Integer, st.integers(1, 2**52), "log-uniform"),
    st.floats(0, 1),
)
def test_the_cube_maps_into_any_range_and_back(dimension, u):
    space = Coordinates(Space([dimension]))
    x = space.from_unit(np.array([[0.0], [u], [1.0]]))
    assert dimension.low <= x.min() <= x.max() <= dimension.high
    assert (np.abs(space.to_unit(x) - 0.5) <= 0.5).all()


def test_without_a_start_or_for_the_paper_the_region_is_the_cube():
    space = Space([(-1e20, 1e20), (1e-3, 1.0, LOG), (0, 99)])
    for coordinates in (Coordinates(space), Coordinates(space, np.ones((1, 3)), shaped=False)):
        region, cube = coordinates.region, Region.cube(3)
        for name in ("low", "high", "horizon_low", "horizon_high", "starts", "scale"):
            assert getattr(region, name) == pytest.approx(getattr(cube, name), abs=1e-15)


@pytest.mark.parametrize(
    ("dimension", "starts", "interval", "scale"),
    [
        (Real(-1e6, 1e6), [0.5], (-2, 3), 0.05),
        (Real(0, INF), [2e-19], (0, 12e-19), 2e-20),
        (Real(-INF, INF), [0], (-50, 50), 1),
        (Real(-1, 1), [0], (-1, 1), 0.2),
        (Real(-1, 1), [1e-300], (-1, 1), 0.2),
        (Real(1000, 1001), [1000.5], (1000, 1001), 0.1),
        (Real(-1e4, 1e4), [0, 1, 2, 30], (-10, 40), 0.2),
        (Real(-1e4, 1e4, scale=0.01), [100], (99.5, 100.5), 0.01),
        (Real(-1e4, 1e4, scale=2), [], (-1e4, 1e4), 2),
        (Real(-1e20, 1e20, scale=2), [], (-100, 100), 2),
        (Real(-INF, -7, scale=2), [], (-107, -7), 2),
    ],
)
def test_the_unit_interval_and_the_scale_follow_the_start(dimension, starts, interval, scale):
    space = one(dimension, *starts)
    assert at(space, 0, 1) == pytest.approx(interval, rel=1e-9, abs=0)
    assert space.region.scale * (interval[1] - interval[0]) == pytest.approx(
        [scale], rel=1e-9, abs=0
    )
    assert at(space, *space.region.starts) == pytest.approx(starts, abs=1e-15)


@pytest.mark.parametrize(
    ("dimension", "start", "stepped"),
    [
        (Real(1, 1e4, LOG), 10, 10 * 1e4**0.1),
        (Real(1e-30, INF, LOG), 10, 10 * math.e),
        (Real(1, 1e4, LOG, scale=0.5), 10, 10.5),
        (Integer(0, 10**6), 200, 220),
        (Integer(0, INF), 3, 4),
        (Real(0, 100, step=0.5), 1, 1.5),
        (Ordinal(range(0, 400, 10)), 1, 5),
    ],
)
def test_one_scale_from_the_start_on_other_axes(dimension, start, stepped):
    space = one(dimension, start)
    assert at(space, space.region.starts[0] + space.region.scale) == pytest.approx([stepped])


@pytest.mark.parametrize("bound", [1e7, 1e20, LARGEST, INF])
def test_huge_bounds_are_like_infinite_ones(bound):
    space = one(Real(-100, bound), 1)
    assert at(space, 0, 1) == pytest.approx([-4, 6])
    region = space.region
    assert at(space, region.horizon_low, region.horizon_high) == [-100, pytest.approx(10_006)]


def test_floats_beside_the_start_can_be_told_apart():
    space = one(Real(-LARGEST, LARGEST), 3.0)
    x = 3.0 + np.arange(-50, 50)[:, None] * math.ulp(3.0)
    assert np.abs(space.from_unit(space.to_unit(x)) - x).max() <= 8 * math.ulp(3.0)


@given(
    st.lists(st.floats(allow_nan=False), min_size=3, max_size=3).map(sorted),
    st.none() | st.floats(0, exclude_min=True, allow_infinity=False),
    st.booleans(),
    st.floats(-FARTHEST, FARTHEST),
)
def test_any_start_gives_a_sound_region(numbers, scale, log, u):
    low, start, high = numbers
    if not math.isfinite(start) or low == high:
        return
    space = one(Real(low, high, LOG if log and low > 0 else "uniform", scale=scale), start)
    r = space.region
    assert -FARTHEST <= r.low <= r.horizon_low <= 0 <= r.starts <= 1
    assert 1 <= r.horizon_high <= r.high <= FARTHEST
    assert 0 < r.scale <= 1
    x = at(space, r.low[0], r.high[0], u)
    assert space.contains(np.array(x)[:, None]).all()
    if r.low < r.starts < r.high:
        assert at(space, r.starts) == [start]
    if r.low > -FARTHEST and math.isfinite(low):
        assert x[0] == low
    if r.high < FARTHEST and math.isfinite(high):
        assert x[1] == high


@pytest.mark.parametrize("dimension", [Real(0, INF), Integer(-INF, 0), Real(1, INF, step=0.5)])
def test_an_infinite_bound_needs_a_start_or_a_scale(dimension):
    with pytest.raises(ValueError, match=r"dimension 0.*not finite.*x0"):
        _ = one(dimension).region


@pytest.mark.parametrize("dimension", [Real(0, INF), Real(0, 1, scale=0.1)])
def test_the_paper_refuses_what_would_change_its_cube(dimension):
    with pytest.raises(ValueError, match="'paper' cannot take"):
        one(dimension, 0.5, shaped=False)


@pytest.mark.parametrize(
    ("dimension", "values"),
    [
        (Real(0.1, 0.7, step=0.1), [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.35, 0.5, step=0.3), [-0.35, -0.05, 0.25]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0, math.pi, step=math.pi / 4), [k * math.pi / 4 for k in range(5)]),
        (Real(1e-30, 3e-30, step=1e-30), [1e-30, 2e-30, 3e-30]),
        (Real(0.1, 2, LOG, step=0.7), [0.1, 0.8, 1.5]),
        (Real(2, 3, step=5), [2]),
        (Integer(-3, 9, step=5), [-3, 2, 7]),
    ],
)
def test_steps_are_as_a_person_writes_them(dimension, values):
    space = one(dimension)
    assert sorted(set(at(space, *np.linspace(0, 1, 200)))) == values
    assert space.size == len(values)


def test_only_categories_are_without_order():
    space = Coordinates(Space([Ordinal(["s", "l"]), [7], ["u", "v"], Integer(0, 3)]))
    assert (space.levels.tolist(), space.unordered.tolist()) == ([2, 2, 4], [False, True, False])


def test_a_changed_space_keeps_the_values_of_every_point():
    old = Space({"a": (0.0, 9.0), "b": ["u", "v", "w"], "c": [5], "d": (0.0, 1.0)})
    old = Coordinates(old, np.array([[8.0, 0, 0, 0.5]]))
    x = np.array([[1, 2, 0, 0.5], [2.5, 2, 0, 0.5], [1, 0, 0, 0.5], [1, 2, 0, 0.25]])
    dimensions = {"d": [0.5], "c": Real(0, INF), "b": Categorical(["w", "x"]), "a": Integer(0, 3)}
    new, carried = old.changed(dimensions, x, shaped=True)
    for space in (new, Coordinates.restore(new.describe())):
        assert space.to_values(carried).tolist() == old.to_values(x).tolist()
        assert space.from_values(old.to_values(x), "x").tolist() == carried.tolist()
        assert space.contains(carried).tolist() == [True, False, False, False]
        assert len(space.starts) == 0
        assert space.region == new.region
    with pytest.raises(ValueError, match=r"row 2, dimension 1 .*\['w', 'x'\], got 'u'"):
        new.check(carried, [2], "x")
    back, again = new.changed(old.space, carried, shaped=True)
    assert (again.tolist(), back.starts.tolist()) == (x.tolist(), old.starts.tolist())


@pytest.mark.parametrize(
    ("dimensions", "message"),
    [({"c": ["u"]}, r"missing \['b'\], unknown \['c'\]"), ({"b": (0.0, 1.0)}, "not a number")],
)
def test_a_change_that_would_lose_values_is_refused(dimensions, message):
    with pytest.raises(ValueError, match=message):
        Coordinates(Space({"b": ["u", "v"]})).changed(dimensions, np.zeros((1, 1)), shaped=True)


def test_a_search_finds_its_way_in_every_kind_of_unbounded_dimension():
    dimensions = [
        Real(-LARGEST, INF),
        Integer(0, INF),
        Real(-INF, INF, step=0.5),
        Real(1, INF, LOG),
    ]
    opt = MeshOptimizer(dimensions, x0=[1, 10, 2, 5], n_calls=150, random_state=0)
    result = opt.run(lambda x: math.dist([*x[:3], math.log(x[3])], [3, 14, 4.5, 2]) ** 2, 150)
    assert all(x in opt.space for x in result.x_iters)
    assert result.x == pytest.approx([3, 14, 4.5, math.e**2], rel=0.15)
