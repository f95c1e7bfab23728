"""The optimiser's features, through each way in which `mesh_minimize` evaluates."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from vmo_asktell import MeshOptimizer, mesh_minimize

BOX = {"a": (-2.0, 2.0), "b": (-2.0, 2.0)}
BOTH = ["minimize", "maximize"]


def sphere(x):
    return (x**2).sum(axis=-1)


@pytest.fixture(params=["serial", "stored", "vectorized", "threads"])
def minimize(request, tmp_path):
    with ThreadPoolExecutor(2) as threads:
        how = {
            "serial": {},
            "stored": {"storage": tmp_path / "study"},
            "vectorized": {"vectorized": True, "batch_size": 2},
            "threads": {"executor": threads},
        }[request.param]
        yield lambda func, **more: mesh_minimize(func, BOX, random_state=0, **how, **more)


def test_residuals_with_constraints(minimize):
    result = minimize(lambda x: (x - 1, x[..., :1]), n_calls=20, n_residuals=2, n_constraints=1)
    assert result.func_vals == pytest.approx(sphere(np.array(result.x_iters) - 1))
    assert result.residuals == pytest.approx(np.array(result.x) - 1)


def test_several_objectives(minimize, capsys):
    result = minimize(lambda x: x, n_calls=20, direction=BOTH, verbose=True)
    assert result.func_vals.tolist() == result.x_iters
    assert f"a front of {len(result.front)}" in capsys.readouterr().err


def test_linear_constraints(minimize):
    result = minimize(sphere, n_calls=20, linear_constraints=["a + b == 1"])
    assert np.sum(result.x_iters, axis=1) == pytest.approx([1] * 20)


def test_all_optima_reaches_the_search(tmp_path):
    mesh_minimize(sphere, BOX, n_calls=3, all_optima=True, storage=tmp_path / "s")
    assert MeshOptimizer.load(tmp_path / "s").state.task.all_optima


def test_a_target_starts_nothing_new_once_it_is_reached(minimize):
    result = minimize(sphere, n_calls=2000, target=0.1)
    assert 0 <= result.nfev - 1 - np.argmax(result.func_vals <= 0.1) <= 1  # one may be under way
    assert "target" in result.message


def test_patience(minimize):
    result = minimize(lambda x: 0 * sphere(x), n_calls=500, patience=5)
    assert 6 <= result.nfev <= 7
    assert "patience" in result.message


def test_a_resumed_study_takes_another_target(tmp_path):
    def nfev(**arguments):
        values = (100 - n for n in range(len(calls), 99))
        func = lambda x: calls.append(x) or next(values)  # noqa: E731
        return mesh_minimize(func, BOX, n_calls=50, storage=tmp_path / "s", **arguments).nfev

    calls = []
    assert [nfev(target=98), nfev(target=98), nfev(), nfev(target=95)] == [3, 3, 3, 6]


@pytest.mark.parametrize(
    ("arguments", "y"),
    [
        ({"n_residuals": 2}, [3, 4]),
        ({"n_residuals": 1}, [5]),
        ({"direction": BOTH}, (25, 1)),
        ({"direction": BOTH, "n_constraints": 2}, ([25, 1], [0, 0])),
    ],
)
def test_y0_has_the_form_that_func_returns(arguments, y):
    for x0, y0 in [([0, 0], y), ([[0, 0]], [y]), ([[0, 0], [1, 1]], [y, None])]:
        result = mesh_minimize(lambda x: y, BOX, x0=x0, y0=y0, n_calls=1, **arguments)
        assert (result.nfev, np.ravel(result.func_vals)[0]) == (len(np.atleast_2d(x0)) + 1, 25)


@pytest.mark.parametrize("noisy", [False, True])
def test_x0_with_y0_sets_the_scale_and_is_not_evaluated(noisy, tmp_path):
    arguments = {"x0": [[1, 1], [2, 1]], "y0": [2, 5], "n_calls": 2, "random_state": 0}
    space, path = [(-np.inf, np.inf)] * 2, tmp_path / "s"
    result = mesh_minimize(sphere, space, noisy=noisy, storage=path, **arguments)
    assert result.x_iters[2:] != result.x_iters[:2]
    assert MeshOptimizer.load(path).snapshot().settings.x0.tolist() == arguments["x0"]


@pytest.mark.parametrize("y0", [None, 2.0])
def test_a_study_whose_space_was_changed_is_resumed_in_its_new_space(y0, tmp_path):
    arguments = {"x0": [-1, -1], "y0": y0, "storage": tmp_path / "s"}
    before = mesh_minimize(sphere, BOX, n_calls=4, **arguments).nfev
    optimizer, narrow = MeshOptimizer.load(tmp_path / "s"), BOX | {"a": (1.999, 3.0)}
    optimizer.extend(2)
    optimizer.ask(2)
    optimizer.change_space(narrow)
    with pytest.raises(ValueError, match=r"dimension 0 .* change_space"):
        mesh_minimize(sphere, BOX, n_calls=9, **arguments)
    result = mesh_minimize(sphere, narrow, n_calls=9, **arguments)
    assert result.nfev == before + 5
    assert min(a for a, _ in result.x_iters[before:]) >= 1.999


@pytest.mark.parametrize("n_inside", [0, 1])
def test_earlier_results_outside_the_space_are_kept_on_request(tmp_path, n_inside):
    x0 = [[3.0, "steel"], [0.5, "wood"], [1.0, "brass"]][: 2 + n_inside]
    y0, path = [-2.0, -1.0, 1.0][: len(x0)], tmp_path / "s.db"

    def minimize(n_calls, **options):
        space = {"a": (0.0, 2.0), "metal": ["steel", "brass"]}
        return mesh_minimize(
            lambda x: x[0], space, n_calls=n_calls, x0=x0, y0=y0, storage=path, **options
        )

    with pytest.raises(ValueError, match="keep_outside=True"):
        minimize(3)
    assert not path.exists()
    for n_calls in (3, 5):  # the second call resumes the study
        result = minimize(n_calls, keep_outside=True)
        assert result.nfev == n_calls + len(x0)
        assert result.x_iters[: len(x0)] == x0
        assert result.fun >= 0
    assert len(MeshOptimizer.load(path).snapshot().settings.x0) == n_inside


def test_a_start_without_a_result_cannot_be_kept_outside():
    with pytest.raises(ValueError, match="keep_outside needs x0 and y0"):
        mesh_minimize(sphere, BOX, x0=[3.0, 0.0], keep_outside=True)
