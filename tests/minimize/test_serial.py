import itertools
import signal
import traceback

import numpy as np
import pytest
from skopt import callbacks as skopt_callbacks

from vmo_asktell import MeshOptimizer, mesh_minimize

BOX = [(-2.0, 2.0)] * 3
MIXED = {"rate": (1e-3, 1.0, "log-uniform"), "layers": (1, 9), "solver": ["cg", "lu"]}


def sphere(x):
    return float(x[0] ** 2 + x[1] ** 2)


def plain_loop(space, **arguments):
    optimizer = MeshOptimizer(space, **arguments)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [sphere(x) for x in points])
    return optimizer.get_result()


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
@pytest.mark.parametrize(("space", "batch_size"), [(BOX, None), (MIXED, 7)])
@pytest.mark.parametrize("mode", ["serial", "vectorized"])
def test_same_points_as_a_plain_loop(strategy, space, batch_size, mode):
    arguments = {"n_calls": 140, "random_state": 3, "strategy": strategy, "batch_size": batch_size}
    result = mesh_minimize(
        (lambda rows: [sphere(x) for x in rows]) if mode == "vectorized" else sphere,
        space,
        vectorized=mode == "vectorized",
        **arguments,
    )
    expected = plain_loop(space, **arguments)
    assert (result.x_iters, result.fun) == (expected.x_iters, expected.fun)


def test_an_objective_may_change_its_argument():
    def vandal(x):
        value = sphere(x)
        x[:] = 99
        return value

    result = mesh_minimize(vandal, BOX, n_calls=60, random_state=0)
    assert result.x_iters == plain_loop(BOX, n_calls=60, random_state=0).x_iters


def test_a_finite_space_ends_the_run():
    result = mesh_minimize(sphere, np.array([[1.0, 1.0], [2.0, 2.0]]), n_calls=50)
    assert (result.nfev, result.fun) == (1, 5)


def test_x0_is_evaluated_first_within_the_budget():
    result = mesh_minimize(sphere, BOX, n_calls=5, x0=[[1, 1, 1], [0, 0, 0]])
    assert result.x_iters[:2] == [[1, 1, 1], [0, 0, 0]]
    assert result.nfev == 5


@pytest.mark.parametrize(
    ("x0", "y0", "n_known"),
    [([0, 0, 1], -1, 1), ([[0, 0, 1], [1, 1, 1]], [-1, None], 2), ([[0, 0, 1]] * 2, [-1, -1], 1)],
)
def test_y0_comes_on_top_of_n_calls(x0, y0, n_known):
    calls, seen = [], []
    result = mesh_minimize(
        lambda x: calls.append(x) or sphere(x), BOX, n_calls=6, x0=x0, y0=y0, callback=seen.append
    )
    assert (len(calls), result.fun, result.x) == (6, -1, [0, 0, 1])
    assert [r.nfev for r in seen] == list(range(n_known, n_known + 7))


def test_y0_whose_labels_are_in_another_order_gets_a_warning():
    pandas = pytest.importorskip("pandas")
    x0, y0 = pandas.DataFrame({"a": [0.1, 0.2]}), pandas.Series([2.0, 1.0], index=[1, 0])
    with pytest.warns(UserWarning, match="paired by position"):
        mesh_minimize(sum, {"a": (0.0, 1.0)}, x0=x0, y0=y0, n_calls=1)


def test_every_callback_is_called_and_any_can_stop():
    seen = []
    result = mesh_minimize(sphere, BOX, callback=[lambda r: r.nfev == 4, seen.append])
    assert (result.nfev, len(seen), result.success) == (4, 4, True)
    assert "callback" in result.message


@pytest.mark.parametrize(
    ("make", "holds"),
    [
        (lambda c: c.DeltaYStopper(0.2, 3), lambda r: np.ptp(np.sort(r.func_vals)[:3]) < 0.2),
        (lambda c: c.DeltaXStopper(1.5), lambda r: abs(np.subtract(*r.x_iters[-2:])).sum() < 1.5),
        (lambda c: c.ThresholdStopper(0.05), lambda r: r.func_vals[-1] == r.fun <= 0.05),
        (lambda c: c.HollowIterationsStopper(9), lambda r: np.nanargmin(r.func_vals) < r.nfev - 9),
        (lambda c: c.DeadlineStopper(0.02), lambda r: r.nfev >= 1),
    ],
)
def test_scikit_optimizes_stoppers(make, holds):
    calls = itertools.count()
    result = mesh_minimize(
        lambda x: sphere(x) if next(calls) else None,  # one NaN must not confuse them
        BOX,
        n_calls=3000,
        random_state=0,
        callback=make(skopt_callbacks),
    )
    assert "callback" in result.message
    assert holds(result)


def test_scikit_optimizes_checkpoint_feeds_a_new_run(tmp_path):
    saver, timer = skopt_callbacks.CheckpointSaver(tmp_path / "c"), skopt_callbacks.TimerCallback()
    first = mesh_minimize(sphere, BOX, n_calls=4, callback=[saver, timer])
    saved = saver.load()
    second = mesh_minimize(sphere, BOX, n_calls=3, x0=saved["x0"], y0=saved["y0"])
    assert (second.x_iters[:4], second.nfev, len(timer.iter_time)) == (first.x_iters, 7, 4)


def test_an_exception_is_a_failure_with_its_message():
    calls = itertools.count()

    def flaky(x):
        if next(calls) != 9:
            raise OSError("licence server is down")
        return 1.0

    result = mesh_minimize(flaky, BOX, n_calls=40)
    assert (result.nfail, result.fun) == (39, 1)
    assert set(result.failures.values()) == {"OSError: licence server is down"}


@pytest.mark.parametrize("vectorized", [False, True])
def test_ten_exceptions_from_the_start_stop_with_the_first(vectorized):
    calls = itertools.count()

    def misspelt(x):
        raise KeyError(next(calls))

    with pytest.raises(KeyError, match="first 10 evaluations") as caught:
        mesh_minimize(misspelt, BOX, vectorized=vectorized, batch_size=1)
    assert (caught.value.args, caught.value.partial_result.nfail) == ((0,), 10)
    assert traceback.extract_tb(caught.tb)[-1].name == "misspelt"


def test_failures_that_are_returned_never_stop_the_run():
    result = mesh_minimize(lambda x: np.nan, BOX, n_calls=30)
    assert (result.nfail, result.success) == (30, False)


@pytest.mark.parametrize(
    ("returned", "arguments", "message"),
    [
        ("1.5", {}, "one number.*got '1.5' at {'x0'"),
        (np.ones(3), {}, r"one number.*shape \(3,\)"),
        (1j, {}, "one number.*1j"),
        ((1.0, [0.0]), {}, "give direction a list.*n_residuals.*n_constraints"),
        (1.0, {"n_constraints": 1}, r"\(value, constraints\).*got 1.0"),
        ((1.0, [0.0]), {"n_constraints": 2}, "n_constraints=2"),
        (1.0, {"n_residuals": 3}, "n_residuals=3 residuals.*got 1.0"),
        ([1, 2, 3], {"direction": ["minimize"] * 2}, "2 values, as direction has.*got 3 values"),
        ([1], {"vectorized": True, "batch_size": 1, "n_residuals": 3}, r"shape \(1, 3\)"),
        (1.0, {"vectorized": True, "batch_size": 4}, "4 numbers, one for each row, got 1.0"),
    ],
)
def test_rubbish_from_the_objective_is_an_error(returned, arguments, message):
    with pytest.raises((TypeError, ValueError), match=f"func must return.*{message}") as caught:
        mesh_minimize(lambda x: returned, BOX, **arguments)
    assert caught.value.partial_result.nfev == 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints(vectorized):
    result = mesh_minimize(
        lambda x: ((x**2).sum(axis=-1), 1 - x[..., :2]),
        BOX,
        n_calls=900,
        n_constraints=2,
        x0=[0, 0, 0],
        y0=(0.0, [1, 1]),
        vectorized=vectorized,
        random_state=0,
    )
    assert result.success
    assert 2 <= result.fun < 2.3


def test_a_constrained_objective_may_fail_in_any_way():
    outcomes = [(1, [0]), None, np.nan, (None, None), (0, [np.nan])]
    result = mesh_minimize(lambda x: outcomes.pop(), BOX, n_calls=6, n_constraints=1)
    assert (result.nfail, result.fun) == (5, 1)


def test_optimizer_arguments_are_passed_on():
    result = mesh_minimize(
        lambda x: x[0],
        BOX,
        n_calls=200,
        direction="maximize",
        space_constraint=lambda x: x[0] < 1,
        noisy=True,
        random_state=0,
    )
    assert 0.5 < result.fun <= max(result.func_vals) < 1
    assert result.fun_stderr is not None


def test_verbose_shows_the_count_and_the_best_value(capsys):
    result = mesh_minimize(sphere, BOX, n_calls=25, verbose=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "25/25" in last
    assert f"best={result.fun:.6g}" in last


def test_ctrl_c_between_a_return_and_its_record_loses_nothing(monkeypatch):
    tell_ids = MeshOptimizer.tell_ids

    def interrupted(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        return tell_ids(*arguments, **keywords)

    monkeypatch.setattr(MeshOptimizer, "tell_ids", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        mesh_minimize(sphere, BOX)
    assert caught.value.partial_result.nfev == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"func": 3}, "func must be a function"),
        ({"callback": [print, 3]}, "callback must be"),
        ({"n_calls": 0}, "n_calls must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"n_jobs": "4"}, "n_jobs must be"),
        ({"executor": "dask"}, "executor must be"),
        ({"vectorized": True, "n_jobs": 2}, "takes no n_jobs"),
        ({"acq_func": "EI"}, "mesh_minimize.*'acq_func'"),
        ({"y0": [1]}, "y0 needs x0"),
        ({"x0": [[0, 0, 0]], "y0": [1, 2]}, "y0 must hold one number"),
        ({"x0": [[0, 0, 9]], "y0": [1]}, "x0, row 0, dimension 2"),
    ],
)
def test_bad_arguments_leave_no_study(arguments, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        mesh_minimize(**{"func": sphere} | arguments, dimensions=BOX, storage=tmp_path / "study")
    assert not list(tmp_path.iterdir())
