"""Given one valid point, a tight `space_constraint` never ends a run, at a bounded cost."""

import numpy as np
import pytest
from searches import as_set, optimizer, through_float32, through_text

from vmo_asktell import Integer
from vmo_asktell.ledger.screening import MAX_CHECKS

WEIGHTS = [(0.0, 1.0)] * 6
TIGHT = {
    "4 of 50": ([Integer(0, 1)] * 50, lambda x: sum(x) == 4, [1] * 4 + [0] * 46),
    "sum": (WEIGHTS, lambda x: abs(sum(x) - 1) < 1e-6, [1 / 6] * 6),
    "sphere": (WEIGHTS, lambda x: abs(x @ x - 1.5) < 1e-9, [0.5] * 6),
    "order": ([list("abcdefghijkl")] * 12, lambda x: len(set(x)) == 12, list("abcdefghijkl")),
}


def checks_for_each_point(opt, checks, n):
    for _ in range(n):
        checks.clear()
        opt.run(lambda x: float(len(str(x[0]))))
        yield len(checks)


@pytest.mark.parametrize("name", TIGHT)
def test_the_budget_is_run_on_new_valid_points(strategy, name):
    (dimensions, valid, start), checks = TIGHT[name], []
    opt = optimizer(
        strategy, dimensions, x0=start, space_constraint=lambda x: checks.append(x) or valid(x)
    )
    assert max(checks_for_each_point(opt, checks, 15)) <= MAX_CHECKS
    assert all(valid(np.array(x)) for x in opt.Xi)
    assert len(as_set(opt.Xi)) == 15 or (strategy, dimensions) == ("paper", WEIGHTS)


def test_the_search_gets_far_along_a_thin_region():
    aim = np.array([0.4, 0.3, 0.1, 0.1, 0.05, 0.05])
    opt = optimizer(dimensions=WEIGHTS, n_calls=120, space_constraint=TIGHT["sum"][1])
    opt.tell([1 / 6] * 6, ((aim - 1 / 6) ** 2).sum())
    assert opt.run(lambda x: ((x - aim) ** 2).sum(), 120).fun < opt.yi[0] / 10


def test_with_no_other_valid_point_the_known_one_is_repeated_and_that_is_said():
    checks = []
    opt = optimizer(x0=[1, 1, 1], space_constraint=lambda x: checks.append(x) or (x == 1).all())
    with pytest.warns(UserWarning, match="handed out again"):
        assert MAX_CHECKS / 2 < max(checks_for_each_point(opt, checks, 3)) <= MAX_CHECKS
    assert opt.Xi == [[1, 1, 1]] * 3


@pytest.mark.parametrize("send", [through_text, through_float32, lambda x: x * (1 + 2e-16)])
def test_rounding_does_not_make_a_point_on_the_border_invalid(send):
    angles = np.linspace(0, 1.5, 30)
    border = np.column_stack([np.cos(angles), np.sin(angles)])
    assert any(x @ x > 1 for x in send(border).astype(float))
    opt = optimizer(dimensions=WEIGHTS[:2], space_constraint=lambda x: x @ x <= 1)
    recorded = np.array(opt.tell(send(border), angles).x_iters)
    assert recorded == pytest.approx(border, rel=1e-5)
    assert all(x @ x <= 1 for x in recorded)


@pytest.mark.parametrize("sides", [[1] * 10, [-1] * 10, [1, -1] * 5])
def test_nor_where_ten_limits_meet(sides):
    corner = np.random.default_rng(0).uniform(0.1, 0.9, 10)
    opt = optimizer(
        dimensions=[(0.0, 1.0)] * 10,
        x0=corner - 0.05 * np.array(sides) if len(set(sides)) > 1 else None,
        space_constraint=lambda x: (sides * (x - corner) <= 0).all(),
    )
    for _ in range(2):
        (recorded,) = opt.tell(through_text([corner]), [1.0]).x_iters
    assert recorded == pytest.approx(corner, rel=1e-5)
