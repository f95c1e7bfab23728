import itertools

import pytest

from vmo_asktell import MeshOptimizer, Paper, Real, mesh_minimize

SPACE = {"a": (-2.0, 2.0), "b": (-2.0, 2.0), "c": [1, "two"]}


def sphere(x):
    return x[0] ** 2 + x[1] ** 2


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study.db"


def test_each_result_is_in_the_file_before_the_next_evaluation(study):
    seen = []

    def looking(x):
        other = MeshOptimizer.load(study)
        seen.append((other.get_result().nfev, len(other.pending)))
        return sphere(x)

    mesh_minimize(looking, SPACE, n_calls=8, storage=study)
    assert seen == [(n, 1) for n in range(8)]


@pytest.mark.parametrize("strategy", ["adaptive", Paper(mesh_size=4)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_interrupted_run_resumes_as_if_unbroken(study, strategy, vectorized):
    calls = itertools.count()

    def func(x):
        if next(calls) in (2, 6):
            raise KeyboardInterrupt
        return sphere(x.T)

    arguments = {"n_calls": 20, "random_state": 1, "strategy": strategy, "batch_size": 3}
    arguments["x0"] = [1, 1, "two"]
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            mesh_minimize(func, SPACE, storage=study, vectorized=vectorized, **arguments)
    resumed = mesh_minimize(func, SPACE, storage=study, vectorized=vectorized, **arguments)
    assert resumed.x_iters == mesh_minimize(sphere, SPACE, **arguments).x_iters


def test_pending_points_of_any_generation_come_first(study):
    optimizer = MeshOptimizer(SPACE, n_calls=183, storage=study)
    out = optimizer.ask(180)
    optimizer.tell(out[1:-1], [1.0] * 178)
    result = mesh_minimize(sphere, SPACE, storage=study)
    assert (result.x_iters[178:180], result.nfev) == (out[[0, -1]].tolist(), 183)


@pytest.mark.parametrize(
    "limits",
    [
        {"dimensions": [(0.0, 0.3)]},
        {"dimensions": [(0.0, 1.0)], "space_constraint": lambda x: x[0] <= 0.3},
    ],
)
def test_a_start_that_was_out_by_rounding_is_the_same_start_again(study, limits):
    for n_calls in (2, 4):
        result = mesh_minimize(sum, x0=[0.1 + 0.2], n_calls=n_calls, storage=study, **limits)
    assert result.nfev == 4


def test_n_calls_is_the_total(study):
    calls = []

    def run(**arguments):
        result = mesh_minimize(lambda x: calls.append(x) or 1, SPACE, storage=study, **arguments)
        assert result.nfev == len(calls)
        return result.nfev, MeshOptimizer.load(study).state.n_calls

    assert run(n_calls=10, callback=lambda result: result.nfev == 3) == (3, 10)
    assert run(n_calls=5) == (5, 10)
    assert run() == (10, 10)
    assert run(n_calls=10) == (10, 10)
    assert run(n_calls=14) == (14, 14)


@pytest.mark.parametrize("noisy", [False, True])
def test_y0_is_told_once(study, noisy):
    arguments = {"x0": [[0, 0, 1], [1, 1, 1]], "y0": [0.5, None], "noisy": noisy, "storage": study}
    mesh_minimize(sphere, SPACE, n_calls=6, callback=lambda r: r.nfev == 4, **arguments)
    result = mesh_minimize(sphere, SPACE, n_calls=6, **arguments)
    assert result.nfev == 8
    assert (result.func_vals.tolist().count(0.5), result.nfail) == (1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dimensions": SPACE | {"b": (-2.0, 3.0)}}, "dimension 1 of its space is.*2.0.*got.*3.0"),
        ({"dimensions": SPACE | {"c": [True, "two"]}}, "dimension 2"),
        ({"dimensions": list(SPACE.values())}, "dimension 0"),
        ({"dimensions": SPACE | {"d": (0.0, 1.0)}}, "3 dimensions, got 4"),
        ({"direction": "maximize"}, "direction='minimize', got 'maximize'"),
        ({"random_state": 2}, "random_state=1, got 2"),
        ({"strategy": Paper(mesh_size=7)}, "strategy="),
        ({"n_constraints": 1}, "n_constraints=0, got 1"),
        ({"n_residuals": 2}, "n_residuals=0, got 2"),
        ({"all_optima": True}, "all_optima=False, got True"),
        ({"direction": ["minimize"] * 2}, "direction='minimize', got"),
        ({"linear_constraints": ["a <= b"]}, r"linear_constraints=\[\], got"),
        ({"dimensions": SPACE | {"b": Real(-2.0, 2.0, step=0.5)}}, "dimension 1.*change_space"),
        ({"patience": -1}, "patience"),
        ({"x0": [9, 9, 1], "y0": 1}, "row 0"),
        ({"noisy": True}, "noisy=False, got True"),
        ({"x0": [0, 0, 1]}, "without row 0 of x0"),
        ({"space_constraint": lambda x: True}, "space_constraint"),
    ],
)
def test_a_conflict_is_refused_and_changes_nothing(study, arguments, message):
    mesh_minimize(sphere, SPACE, n_calls=2, storage=study, random_state=1)
    before = study.read_bytes()
    with pytest.raises(ValueError, match=message):
        mesh_minimize(sphere, **{"dimensions": SPACE} | arguments, n_calls=9, storage=study)
    assert study.read_bytes() == before


def test_arguments_left_out_are_the_studys_and_batch_size_may_change(study):
    allowed = {"space_constraint": lambda x: x[0] > 0}
    MeshOptimizer(SPACE, n_calls=9, direction="maximize", batch_size=2, storage=study, **allowed)
    with pytest.raises(ValueError, match="space_constraint"):
        mesh_minimize(sphere, SPACE, storage=study)
    result = mesh_minimize(sphere, SPACE, storage=study, batch_size=3, **allowed)
    assert (result.nfev, result.fun) == (9, max(result.func_vals))
    assert MeshOptimizer.load(study, **allowed).state.task.batch_size == 3


def test_a_value_that_another_process_told_meanwhile_does_not_displace_ours(study):
    def overtaken(x):
        other = MeshOptimizer.load(study)
        if other.get_result().nfev == 0:
            other.tell(other.pending, [7.0])
        return 1.0

    result = mesh_minimize(overtaken, SPACE, n_calls=3, storage=study)
    assert result.func_vals.tolist() == [7, 1, 1]
    assert result.x_iters[0] == result.x_iters[1]


def test_a_result_that_cannot_be_written_is_in_the_error(study):
    def func(x):
        study.unlink()
        return 0.125

    with pytest.raises((OSError, ValueError), match=r"tell_ids\(\[0\], \[0.125\]\)"):
        mesh_minimize(func, SPACE, storage=study)
