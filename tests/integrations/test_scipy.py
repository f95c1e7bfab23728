from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
)
from scipy.sparse import csr_array

from vmo_asktell import MeshOptimizer, mesh_minimize, scipy_method


def bowl(x, centre=0.0):
    return ((x - centre) ** 2).sum()


def solve(fun=bowl, x0=(1.5, 1.5), bounds=((-2, 2), (-2, 2)), options=(), **arguments):
    options = {"maxfev": 600, "rng": 0} | dict(options)
    return minimize(fun, x0, bounds=bounds, method=scipy_method, options=options, **arguments)


@pytest.mark.parametrize("bounds", [[(-2, 2)] * 2, Bounds(-2, 2), Bounds([-2, -2], [2, 2])])
def test_it_is_mesh_minimize_over_reals(bounds):
    x0 = np.array([1.5, 1.5])
    found = solve(x0=x0, args=(0.3,), bounds=bounds)
    same = mesh_minimize(
        lambda x: bowl(x, 0.3), [(-2.0, 2.0)] * 2, x0=x0, n_calls=600, random_state=0
    )
    assert isinstance(found, OptimizeResult)
    assert (found.success, found.status, found.nfev, found.x.tolist()) == (True, 0, 600, same.x)
    assert found.x == pytest.approx([0.3, 0.3], abs=0.05)
    assert x0.tolist() == [1.5, 1.5]


def test_x0_comes_first_and_is_clipped_with_a_warning():
    with pytest.warns(OptimizeWarning, match="outside the bounds") as caught:
        assert solve(x0=[5, 1], options={"maxfev": 1}).x.tolist() == [2, 1]
    assert caught[0].filename == __file__


def test_both_callbacks_follow_the_generations():
    optimizer = MeshOptimizer([(-2.0, 2.0)] * 2, x0=[1.5, 1.5], n_calls=600, random_state=0)
    ends, points, results = [], [], []
    while not optimizer.done:
        batch = optimizer.ask()
        ends.append(optimizer.tell(batch, [bowl(x) for x in batch]))
    solve(callback=points.append)
    solve(callback=lambda intermediate_result: results.append(intermediate_result))
    assert [x.tolist() for x in points] == [end.x for end in ends]
    assert [(r.nfev, r.fun) for r in results] == [(end.nfev, end.fun) for end in ends]
    found = solve(options={"maxiter": 2})
    assert (found.nit, found.nfev, found.success) == (2, ends[1].nfev, True)


def test_stop_iteration():
    def stop(x):
        raise StopIteration

    found = solve(callback=stop)
    assert (found.success, found.status, found.nit, found.fun) == (False, 99, 1, bowl(found.x))


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (2,)},
        LinearConstraint([[1, 1], [1, -1]], [2, -1], [np.inf, 1]),
        [NonlinearConstraint(lambda x: -x, ub=-1, lb=-np.inf), LinearConstraint([1, 0], ub=1.9)],
    ],
)
def test_inequality_constraints(constraints):
    found = solve(x0=[0, 0], constraints=constraints, options={"maxfev": 1000})
    assert (found.success, found.maxcv) == (True, 0)
    assert 2 - 1e-12 <= found.fun < 2.1


def test_keep_feasible_keeps_the_function_from_other_points():
    seen = []
    wall = LinearConstraint([1, 1], lb=2, keep_feasible=True)
    found = solve(lambda x: seen.append(x) or bowl(x), x0=[0, 0], constraints=wall)
    assert min(x.sum() for x in seen) >= 2 - 1e-12
    assert found.fun < 2.1


def recording(seen):
    return lambda x: seen.append(x.copy()) or bowl(x)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x: x[0] * x[1] - 1},
        NonlinearConstraint(lambda x: [x[0] ** 2 * x[1], x[0]], [2, -np.inf], [2, 1.2]),
        NonlinearConstraint(np.prod, 1, 1, keep_feasible=True),  # no effect on an equality
        LinearConstraint([[1, 2], [1, 0]], [2, 0.5], [2, np.inf]),
        [LinearConstraint([1, -1], 0.5, 0.5), {"type": "ineq", "fun": lambda x: x @ x - 1}],
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_equalities_give_what_slsqp_gives(constraints):
    box = [(0, 2), (0, 2)]
    expected = minimize(bowl, [1.5, 1.5], bounds=box, constraints=constraints, tol=1e-8)
    found = solve(bounds=box, constraints=constraints)
    assert (found.success, expected.success) == (True, True)
    assert found.fun == pytest.approx(expected.fun, rel=1e-4)
    assert found.maxcv <= 2e-8


def test_a_linear_equality_holds_at_every_point_even_without_bounds():
    seen = []
    plane = LinearConstraint(csr_array([[1.0, 2.0, 3.0]]), 14, 14)
    found = solve(recording(seen), x0=[1, 1, 1], bounds=None, constraints=plane)
    assert np.array(seen) @ [1, 2, 3] == pytest.approx([14] * len(seen))
    assert found.x == pytest.approx([1, 2, 3], abs=1e-2)


def test_a_study_goes_on_with_linear_constraints_as_it_began(tmp_path):
    wall, path = LinearConstraint([1, 1], lb=2), tmp_path / "study"
    MeshOptimizer([(-2.0, 2.0)] * 2, x0=[1.5, 1.5], n_calls=5, n_constraints=1, storage=path)
    assert solve(constraints=wall, options={"maxfev": 9, "rng": None, "storage": path}).nfev == 9
    for n in (5, 9):
        assert solve(constraints=wall, options={"maxfev": n, "storage": tmp_path / "new"}).nfev == n


@pytest.mark.parametrize(
    "bounds", [None, [(None, None), (0, None)], Bounds(), Bounds([-np.inf, 0], [9, np.inf])]
)
def test_missing_bounds_give_what_nelder_mead_gives(bounds):
    arguments = {"x0": [1.5, 1.5], "args": (np.array([7.0, -3.0]),), "bounds": bounds}
    expected = minimize(bowl, method="Nelder-Mead", **arguments)
    assert solve(**arguments).x == pytest.approx(expected.x, abs=1e-2)


@pytest.mark.filterwarnings("ignore:delta_grad == 0.0")
def test_keep_feasible_goes_by_row_as_in_trust_constr():
    """Only the first row must hold throughout, so the start may break the second."""
    limit = NonlinearConstraint(lambda x: x, [0.5, 1], np.inf, keep_feasible=[True, False])
    expected = minimize(
        bowl, [1.5, 0], method="trust-constr", constraints=limit, jac=lambda x: 2 * x
    )
    seen = []
    found = solve(recording(seen), x0=[1.5, 0], constraints=limit)
    assert seen[0].tolist() == [1.5, 0]
    assert min(x[0] for x in seen) >= 0.5
    assert found.x == pytest.approx(expected.x, abs=0.05)


def test_a_callback_with_a_state_is_called_and_obeyed_as_by_trust_constr():
    def outcome(method):
        states = []

        def callback(xk, state):
            states.append(state.fun == bowl(xk) == bowl(state.x) and state.nfev >= state.nit > 0)
            return len(states) == 2

        found = minimize(bowl, [1.5, 1.5], method=method, callback=callback)
        return states, found.success, found.nit

    assert outcome(scipy_method) == outcome("trust-constr") == ([True, True], False, 2)


def test_no_success_without_a_feasible_point_or_a_value():
    found = solve(constraints=LinearConstraint([1, 0], lb=3), options={"maxfev": 50})
    assert (found.success, found.maxcv) == (False, 3 - found.x[0])
    found = solve(lambda x: np.nan, options={"maxfev": 5})
    assert (found.success, found.nfail, found.x.tolist()) == (False, 5, [1.5, 1.5])


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"tol": 1e-3}, "tol"),
        ({"jac": lambda x: 2 * x}, "jac"),
        ({"fun": lambda x: (bowl(x), 2 * x), "jac": True}, "jac"),
        ({"options": {"xatol": 1}}, "xatol"),
    ],
)
def test_what_is_ignored_gets_a_warning(arguments, name):
    with pytest.warns(OptimizeWarning, match=f"ignores {name}:"):
        assert solve(**arguments).fun < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 2), (3, 2)]}, "bounds must give.*dimension 1"),
        ({"bounds": [(0, 2)] * 3}, "each of the 2 values"),
        ({"constraints": NonlinearConstraint(bowl, 2, 1)}, "item 0.*lb <= ub"),
        ({"constraints": LinearConstraint([1, 1, 1], 1, 1)}, "2 columns"),
        ({"options": {"feasibility_tol": 0}}, "above zero"),
        (
            {"bounds": None, "constraints": LinearConstraint([1, 1], 9, keep_feasible=True)},
            "x0 must meet",
        ),
        ({"constraints": [bowl]}, "expected a LinearConstraint"),
        ({"options": {"maxfev": 0}}, "maxfev must be"),
        ({"options": {"seed": 1}}, "one seed"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(**arguments)


def test_executor_and_storage_are_passed_on(tmp_path):
    with ThreadPoolExecutor(3) as threads:
        solve(options={"maxfev": 9, "executor": threads, "storage": tmp_path / "study"})
    study = MeshOptimizer.load(tmp_path / "study")
    assert (study.get_result().nfev, study.state.task.batch_size) == (9, 3)


@pytest.mark.parametrize("endless", [np.inf, 1e20, 2**63 - 1])
def test_an_endless_limit_is_no_limit(endless):
    assert solve(options={"maxfev": 20, "maxiter": endless}).nfev == 20
    assert "maxiter=2" in solve(options={"maxfev": endless, "maxiter": 2}).message
