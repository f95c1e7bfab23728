"""Rule 3: told points find their pending ones after rounding, and other points do not."""

import math

import numpy as np
import pytest
from searches import MIXED, bowls, optimizer, refused, snapshot, through_float32, through_text

from vmo_asktell import Integer, Real
from vmo_asktell.ledger import matching

ROUNDINGS = {
    "float32": through_float32,
    "%g": through_text,
    "%.9g": lambda points: through_text(points, "%.9g"),
    "float32 then %g": lambda points: through_text(through_float32(points)),
    "%g then float32": lambda points: through_float32(through_text(points)),
    "float32 printed": lambda points: through_float32(points).astype(str).astype(float),
}
SPACES = {
    "bounds that rounding crosses": [(-2 / 3, 2 / 3), (0.1, math.pi), (1 / 3, 1 / 3)],
    "narrow": [(1000.0, 1000.001), (-1.0000001, -1.0)],
    "log": [(1e-12, 1e12, "log-uniform")] * 2,
    "below float32": [(1e-60, 1e-30, "log-uniform"), (0.0, 1.0)],
    "large integers": [Integer(10**8, 10**9), Integer(10**7, 10**7 + 50)],
}


@pytest.fixture(params=ROUNDINGS)
def send(request):
    return ROUNDINGS[request.param]


@pytest.mark.parametrize("space", SPACES)
def test_rounded_points_are_recorded_with_their_own_coordinates(strategy, send, space):
    opt, asked = optimizer(strategy, SPACES[space], n_calls=150), []
    while not opt.done:
        points = opt.ask().astype(float)
        asked += points.tolist()
        opt.tell(send(points[::-1]), -points[::-1].sum(axis=1))
        assert opt.pending == []
    assert sorted(opt.Xi) == sorted(asked)


@pytest.mark.parametrize("spread", [4e-8, 4e-7])
@pytest.mark.parametrize("name", ["float32", "float32 printed", "%g"])
def test_a_converged_mesh_matches_although_its_points_round_alike(name, spread):
    send, points = ROUNDINGS[name], np.random.default_rng(0).normal(0.75, spread, (60, 3))
    opt = optimizer(x0=points)
    sent = send(opt.ask(60))
    for rows in np.array_split(np.arange(60)[::-1], 7):
        opt.tell(sent[rows], bowls(sent[rows].tolist()))
    assert sorted(opt.Xi) == sorted(points.tolist())
    before = snapshot(opt)
    opt.tell(sent, bowls(sent.tolist()))
    assert snapshot(opt) == before


@pytest.mark.parametrize("name", ["float32", "%g"])
def test_a_whole_run_through_rounding_converges_and_ends(name):
    opt = optimizer(dimensions=[(-5.0, 5.0)] * 2, n_calls=1000)
    while not opt.done:
        sent = ROUNDINGS[name](opt.ask()).tolist()
        opt.tell(sent, bowls(sent))
        assert opt.pending == []
    assert opt.get_result().nfev == 1000


def test_a_second_report_does_not_take_a_pending_neighbour(send):
    opt = optimizer(dimensions=[(0.0, 1.0)], x0=[0.71234541, 0.7123472])
    first, neighbour = opt.ask_candidates(2)
    opt.tell(send([first.x]), 1.0)
    assert opt.tell(send([first.x]), 1.0).nfev == 1
    assert opt.pending == [neighbour]


def test_a_second_report_in_the_same_call_counts_once(send):
    opt = optimizer()
    points = opt.ask(1)
    assert opt.tell(np.vstack([send(points), points, send(points)]), [2.0] * 3).nfev == 1


def test_each_value_goes_to_the_nearest_pending_point():
    starts = [0.500000123, 0.500000456, 0.500000789]
    opt = optimizer(dimensions=[(0.0, 1.0)], x0=starts)
    result = opt.tell(through_float32(opt.ask(3))[::-1], [3, 2, 1])
    assert sorted(zip(result.func_vals, result.x_iters, strict=True)) == [
        (value, [x]) for value, x in enumerate(starts, start=1)
    ]


def test_a_row_that_is_merely_close_leaves_the_point_to_its_rounding():
    opt = optimizer(dimensions=[(0.0, 1.0)], x0=[0.71234541])
    opt.ask(1)
    assert opt.tell([0.712347, 0.712345], [1.0, 2.0]).x_iters == [[0.712347], [0.71234541]]


def test_a_change_of_units_and_back_still_matches(strategy):
    opt = optimizer(strategy)
    points = opt.ask(40)
    sent = np.degrees(np.radians(points * 25.4)) / 25.4
    assert (sent != points).any()
    for _ in range(2):
        assert opt.tell(sent, bowls(points)).x_iters == points.tolist()


@pytest.mark.parametrize(
    ("dimension", "pending", "told"),
    [
        (Real(0, 1), 0.5, 0.50001),
        (Real(-1, 1), 1e-9, 0.0),
        (Real(1000, 1000.001), 1000.0002, 1000.0007),
        (Real(1e-9, 1, "log-uniform"), 2e-9, 3e-9),
        (Real(1e-60, 1e-40, "log-uniform"), 1e-58, 1e-55),
        (Real(-1.7e308, 1.7e308), -1.7e308, 1.7e308),
        (Integer(0, 10**9), 123_456_789, 123_456_788),
    ],
)
def test_any_other_point_is_an_outside_result(dimension, pending, told):
    opt = optimizer(dimensions=[dimension], x0=[pending])
    out = opt.ask_candidates(1)
    assert opt.tell([told], 1.0).x == [told]
    assert opt.pending == out


def test_an_outside_result_counts_again_only_with_another_value():
    opt = optimizer()
    assert opt.tell([[1, 2, 3]] * 4, [0.0, -0.0, None, math.inf]).nfev == 2
    assert opt.tell([[1, 2, 3]] * 2, [math.nan, 0.0]).nfev == 2
    assert opt.tell([1, 2, 3], 5.0).nfev == 3


def test_a_pending_point_goes_before_an_abandoned_one_that_is_equal():
    opt = optimizer(dimensions=[Integer(4, 4)])
    opt.abandon(opt.ask_candidates(1))
    opt.tell(opt.ask(1), [1.0])
    assert opt.pending == []


def test_mixed_points_match_after_their_numbers_are_printed(strategy):
    opt = optimizer(strategy, MIXED | {"step": [1 / 3, 2 / 3, 1.0]})
    points = opt.ask(30).tolist()
    sent = [[v if v is None or isinstance(v, str) else float(f"{v:g}") for v in p] for p in points]
    assert opt.tell(sent, bowls(points)).x_iters == points


@pytest.mark.parametrize("bad", [math.nan, math.inf, 10**400, 1.0000001])
def test_a_point_that_matches_nothing_must_be_in_the_space(bad):
    opt = optimizer(dimensions=[(0.0, 1.0)])
    opt.ask(5)
    with refused(opt, ValueError, "row 0, dimension 0"):
        opt.tell([bad], 1.0)


def test_a_loop_that_rounds_too_coarsely_is_told_why_it_makes_no_progress():
    opt = optimizer()
    rounded = opt.ask().round(2)
    opt.tell(rounded, rounded[:, 0])
    with pytest.warns(UserWarning, match="rounded too coarsely"):
        assert opt.tell(rounded, rounded[:, 0]).nfev == len(rounded)


@pytest.mark.parametrize(("noisy", "values"), [(True, [0, 1, 1, 1]), (False, [0, 1])])
def test_equal_outside_rows_are_replicates_only_under_noise(noisy, values):
    opt = optimizer(noisy=noisy)
    for _ in range(2):  # the second call is a second report
        opt.tell([[1.0, 1.0, 1.0]] * 4, [0, 1, 1, 1])
    assert opt.yi == values


@pytest.mark.parametrize("dimensions", [[["a", "b"], (0.0, 1.0)], [(1000.0, 1001.0)] * 3])
def test_a_rounded_point_is_compared_with_few_others_however_many_there_are(
    dimensions, monkeypatch
):
    compared, near = [], matching._Search._near

    def counting(search, row, among):
        compared.append(len(among))
        return near(search, row, among)

    monkeypatch.setattr(matching._Search, "_near", counting)
    opt = optimizer("paper", dimensions, n_calls=5000)
    sent = [[v if isinstance(v, str) else float(f"{v:g}") for v in p] for p in opt.ask(2000)]
    for _ in range(2):  # the second time, as finished points that all have one value
        assert opt.tell(sent, [1.0] * 2000).nfev == 2000
    assert 0 < np.mean(compared) < 20


@pytest.mark.parametrize(
    ("dimension", "told", "recorded"),
    [
        (Real(0, 0.3), 0.1 + 0.2, 0.3),
        (Real(0, 0.3), float(np.float32(0.3)), 0.3),
        (Real(0, 1), 0.3 - 0.1 - 0.2, 0),
        (Real(0, 2 / 3), 0.666667, 2 / 3),
        (Real(0, 0.7), float(np.nextafter(np.float32(0.7), np.float32(1))), 0.7),
        (Real(0, 1), float(np.float32(0.9) - np.float32(0.6) - np.float32(0.3)), 0),
        (Real(0, 2 / 300), 0.006667, 2 / 300),
        (Real(0, math.pi), 3.1416, math.pi),
        (Real(1 / 3, 1 / 3), 0.333333, 1 / 3),
        (Real(1e-9, 1, "log-uniform"), math.nextafter(1e-9, 0), 1e-9),
        (Real(0, 1, step=0.1), 3 * 0.1, 0.3),
        (Real(0, 1, step=1 / 3), 0.333333, 1 / 3),
        (Integer(0, 9), 0.3 / 0.1, 3),
    ],
)
def test_what_is_out_by_mere_rounding_is_on_the_border(dimension, told, recorded):
    opt = optimizer(dimensions=[dimension], x0=[told])
    assert opt.ask(1).tolist() == [[recorded]]
    assert opt.tell([told], 1.0).x == [recorded]
    assert opt.pending == []
    outside = optimizer(dimensions=[dimension])
    for _ in range(2):
        assert outside.tell([told], 1.0).x_iters == [[recorded]]
    assert [told] in opt.space


@pytest.mark.parametrize(
    ("dimension", "told"),
    [
        (Real(1000.0004, 1000.001), 1000.0),
        (Real(1e-20, 1, "log-uniform"), 0.0),
        (Real(0, 1, step=0.1), 0.31),
        (Real(0, 2 / 3), 0.667),
        (Real(0, 1), 1.00001),
        (Integer(0, 123_456_789), 123_457_000),
    ],
)
def test_what_is_out_by_more_is_refused(dimension, told):
    opt = optimizer(dimensions=[dimension])
    with refused(opt, ValueError, "within the bounds"):
        opt.tell([told], 1.0)
    assert [told] not in opt.space
