"""`n_residuals`: what is recorded, what the core gets, and what stays in memory."""

import numpy as np
import pytest
from searches import optimizer, refused

from vmo_asktell import MeshOptimizer, mesh_minimize
from vmo_asktell.inputs.results import SumOfSquares
from vmo_asktell.ledger import asking, book, stencil

MIXING = np.random.default_rng(0).normal(size=(3, 4))


def misfits(points):
    return (np.asarray(points) - 0.3) @ MIXING


def fit(opt, n):
    for _ in range(n):
        points = opt.ask(5)
        result = opt.tell(points, [misfits(x) for x in points])
    return result


@pytest.fixture
def _little_room(monkeypatch):
    monkeypatch.setattr(book, "SPARE_VECTORS", 3)
    monkeypatch.setattr(stencil, "MOST_KEPT_NUMBERS", 0)


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_the_objective_is_the_sum_of_squares(strategy):
    result = optimizer(strategy, n_residuals=4).run(misfits, 40)
    assert result.func_vals == pytest.approx((misfits(result.x_iters) ** 2).sum(axis=1))
    assert np.array_equal(result.residuals, misfits(result.x))
    assert result.fun == result.func_vals.min()
    assert optimizer().run(sum, 3).residuals is None


@pytest.mark.parametrize(
    "y",
    [[1, 2, 3, 4], [(1.0, 2, 3, 4)], np.arange(1, 5), np.array([[1.0, 2], [3, 4]]), range(1, 5)],
)
def test_one_points_residuals_in_any_form(y):
    result = optimizer(n_residuals=4).tell([0.0] * 3, y)
    assert (result.fun, result.residuals.tolist()) == (30, [1, 2, 3, 4])


def test_the_callers_array_is_not_kept():
    y = np.ones((1, 4))
    result = optimizer(n_residuals=4).tell([0.0] * 3, y)
    y[:] = result.residuals[:] = 9
    assert result.residuals.tolist() == [1] * 4


def test_failures():
    masked = np.ma.array([1.0, 2.0], mask=[True, True])
    rows = [None, np.nan, OSError("x"), [1, np.nan], [1, None], [1e200, 1], masked]
    opt = optimizer(n_residuals=2)
    result = opt.tell(opt.ask(7), rows)
    assert (result.nfail, result.residuals, result.failures[2]) == (7, None, "OSError: x")


@pytest.mark.parametrize("y", [[3.0, 4.0], np.ones((4, 2)), np.ones((2, 3)), np.ones(8)])
def test_sums_and_other_shapes_are_refused(y):
    opt = optimizer(n_residuals=4)
    with refused(opt, ValueError, r"y must have shape \(2, 4\), as n_residuals=4"):
        opt.tell(np.eye(3)[:2], y)


def test_a_second_report_must_have_the_same_residuals():
    opt = optimizer(n_residuals=2)
    opt.tell([0.0] * 3, [3, 4])
    assert opt.tell_ids([0, 0], [[3, 4], SumOfSquares(25)]).nfev == 1
    with refused(opt, ValueError, "other residuals"):
        opt.tell_ids(0, [4, 3])


def test_the_core_gets_each_points_own_residuals_where_they_are_known(monkeypatch):
    batches, absorb = [], asking.absorb
    monkeypatch.setattr(asking, "absorb", lambda s, r: batches.append(r) or absorb(s, r))
    opt = optimizer(n_residuals=4)
    opt.tell([[1.0] * 3, [0.0] * 3], [SumOfSquares(7.0), misfits([0.0] * 3)])
    fit(opt, 12)
    assert (batches[0].fitness.tolist(), batches[0].residuals.shape) == ([7], (1, 0))
    assert len(batches) > 2
    for batch in batches[1:]:
        assert batch.residuals == pytest.approx(misfits(batch.points * 10 - 5), abs=1e-9)


@pytest.mark.usefixtures("_little_room")
@pytest.mark.parametrize("constraint", [-1.0, 1.0])
def test_memory_lets_go_of_all_but_the_newest_and_those_about_the_best(constraint):
    opt = optimizer(n_residuals=4, n_constraints=1, batch_size=5)
    first = opt.tell([0.0] * 3, [0.0] * 4, constraint)
    for _ in range(30):
        points = opt.ask()
        result = opt.tell(points, 1 + misfits(points) ** 2, [2 * constraint] * len(points))
    unseen = result.nfev - opt._ledger.cursor.n_absorbed
    assert len(result.history.residuals) <= unseen + 6 + 1 + 12 < result.nfev
    assert result.residuals.tolist() == first.residuals.tolist() == [0] * 4


@pytest.mark.usefixtures("_little_room")
def test_a_study_file_keeps_them_all(tmp_path):
    opt = optimizer(n_residuals=4, storage=tmp_path / "s.db")
    other, twin = MeshOptimizer.load(tmp_path / "s.db"), opt.copy()
    for _ in range(6):
        fit(opt, 1)
        result = fit(other, 1)
    assert fit(twin, 12).x_iters == result.x_iters
    assert np.isnan(twin.residuals(range(60))).any()
    other.save(tmp_path / "copy.db")
    for reader in (opt, MeshOptimizer.load(tmp_path / "copy.db")):
        assert reader.residuals(range(60)) == pytest.approx(misfits(result.x_iters))
        assert np.array_equal(reader.get_result().residuals, result.residuals)
    opt.change_space([(1.0, 5.0), (-5.0, 5.0), (-5.0, 5.0)])
    for narrowed in (opt.get_result(), other.get_result()):
        assert narrowed.residuals == pytest.approx(misfits(narrowed.x))


def test_as_many_residuals_as_are_allowed(tmp_path):
    opt = optimizer(n_residuals=100_000, storage=tmp_path / "s.db")
    opt.tell([0.0] * 3, np.full(100_000, 0.5))
    result = MeshOptimizer.load(tmp_path / "s.db").get_result()
    assert (result.fun, result.residuals.shape) == (25_000, (100_000,))


@pytest.mark.parametrize("form", [np.array, list, lambda z: [np.array(each) for each in z]])
def test_complex_misfits_count_by_both_parts(form):
    misfits = form([3 + 4j, -1j])
    by_parts = optimizer(n_residuals=4).tell([0.0] * 3, misfits)
    assert (by_parts.fun, by_parts.residuals.tolist()) == (26, [3, 0, 4, -1])
    by_size = optimizer(n_residuals=2).tell([0.0] * 3, misfits)
    assert (by_size.fun, by_size.residuals.tolist()) == (26, [5, 1])


@pytest.mark.parametrize("n_residuals", [20, 40])
def test_an_impedance_is_fitted(n_residuals):
    frequencies = np.logspace(-1, 1, 20)

    def impedance(x):
        return x[0] + x[1] / (1 + 1j * frequencies * x[2])

    result = mesh_minimize(
        lambda x: impedance(x) - impedance([2, 5, 0.7]),
        [(0.0, 20.0)] * 3,
        x0=[1, 3, 1],
        n_residuals=n_residuals,
        n_calls=150,
        random_state=0,
    )
    assert result.x == pytest.approx([2, 5, 0.7], rel=1e-2)


@pytest.mark.parametrize("form", [np.ma.array, list])
def test_masked_misfits_are_left_out(form):
    misfits = form(np.ma.masked_invalid([3.0, np.nan, 4.0, np.inf]))
    result = optimizer(n_residuals=4).tell([0.0] * 3, misfits)
    assert (result.fun, result.residuals.tolist()) == (25, [3, 0, 4, 0])
    assert "root mean square residual 3.54" in repr(result)


def test_a_mask_that_changes_with_the_point_gets_a_warning():
    opt = optimizer(n_residuals=2)
    opt.tell([0.0] * 3, np.ma.array([1.0, 2.0], mask=[True, False]))
    opt.tell([1.0] * 3, np.ma.array([5.0, 3.0], mask=[True, False]))
    with pytest.warns(UserWarning, match="masked in other places"):
        opt.tell([2.0] * 3, np.ma.array([0.5, 9.0], mask=[False, True]))


def test_misfits_that_are_always_nan_are_named_and_end_the_run():
    calls = []

    def gappy(x):
        calls.append(x)
        return x[0] - np.array([1, np.nan, 2, np.nan])

    with pytest.raises(ValueError, match="not finite at positions 1 and 3") as caught:
        mesh_minimize(gappy, [(0.0, 5.0)], n_residuals=4, n_calls=60, random_state=0)
    assert len(calls) == 10
    assert "mask them" in caught.value.__notes__[0]


def test_misfits_that_fail_with_the_point_do_not_end_the_run():
    def fragile(x):
        return [np.nan, 1.0] if x[0] < 2.5 else [1.0, np.nan]

    result = mesh_minimize(fragile, [(0.0, 5.0)], n_residuals=2, n_calls=20, random_state=0)
    assert result.nfail == 20
    assert "position 0 (counted from 0)" in min(result.failures.values())
