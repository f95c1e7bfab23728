"""How well the default strategy searches. The thresholds are loose: benchmarks measure the rest."""

import heapq

import numpy as np
import pytest
from searches import BOX

from vmo_asktell import Adaptive, Categorical, Integer, MeshOptimizer, mesh_minimize
from vmo_asktell.core import Operator


def sphere(x):
    return float(np.sum((x - 1.2) ** 2))


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2))


def rastrigin(x):
    return float(np.sum((x - 1.2) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.2))))


def search(func, dimensions=BOX, n_calls=600, seed=0, **arguments):
    """A plain loop, in which nothing that the optimiser raises or warns of can hide."""
    opt = MeshOptimizer(dimensions, n_calls=n_calls, random_state=seed, **arguments)
    while not opt.done:
        points = opt.ask()
        outcomes = [func(x) for x in points]
        opt.tell(
            points, *(zip(*outcomes, strict=True) if "n_constraints" in arguments else [outcomes])
        )
    return opt.get_result()


@pytest.mark.parametrize("batch_size", [None, 1, 7, 40])
def test_it_follows_a_valley(batch_size):
    assert search(rosenbrock, n_calls=1600, batch_size=batch_size).fun < 1e-6


def test_it_escapes_local_minima():
    assert np.median([search(rastrigin, n_calls=4000, seed=s).fun for s in range(3)]) < 1e-6


def test_it_finds_an_optimum_on_the_bounds():
    result = search(lambda x: (x[0] + x[1] - 6) ** 2 + 100 * (x[2] - x[1]) ** 2 - x[0], n_calls=300)
    assert result.x == pytest.approx([5, 1, 1], abs=1e-5)


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_scaling_the_objective_changes_no_point(scale):
    plain = search(lambda x: 1 + rastrigin(x), n_calls=1500)
    assert search(lambda x: scale * (1 + rastrigin(x)), n_calls=1500).x_iters == plain.x_iters


@pytest.mark.parametrize("shift", [-1e4, 1e4])
def test_shifting_the_objective_costs_only_its_rounding(shift):
    assert search(lambda x: rosenbrock(x) + shift, n_calls=1200).fun - shift < 1e-8


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "func",
    [
        lambda x: 0.0,
        lambda x: float(x[0] > 0),
        lambda x: 1e300 * sphere(x),
        lambda x: 1e-300 * sphere(x),
        lambda x: 1.7e308 * np.sin(x.sum()),
        lambda x: 1e300 if x[0] > 0 else 1e-300 * sphere(x),
        lambda x: sphere(x) if x[0] > 3 else None,
        lambda x: x[0] ** 2,
        lambda x: x.sum(),
    ],
    ids=["flat", "step", "huge", "tiny", "widest", "cliff", "failing", "one-matters", "linear"],
)
def test_awkward_objectives_run_to_the_end_without_a_warning(func, noisy):
    result = search(func, n_calls=900, noisy=noisy)
    assert (result.nfev, result.success) == (900, True)
    assert result.fun <= np.nanmedian(result.func_vals / 2) * 2


@pytest.mark.parametrize("arguments", [{}, {"noisy": True}, {"batch_size": 2}])
@pytest.mark.parametrize(
    ("n_dims", "n_calls"), [(1, 1), (1, 3), (1, 400), (5, 3), (5, 12), (120, 300)]
)
def test_extreme_sizes_spend_exactly_the_budget(n_dims, n_calls, arguments):
    result = search(sphere, [(-5.0, 5.0)] * n_dims, n_calls, **arguments)
    assert (result.nfev, result.success) == (n_calls, True)


def test_many_dimensions_are_searched_along_the_axes():
    result = search(sphere, [(-5.0, 5.0)] * 120, n_calls=8000)
    assert result.fun < 1e-3 * result.func_vals[0]


def test_a_mixed_space_is_solved():
    def cost(x):
        return (x[0] != "c") + (x[1] - 33) ** 2 / 100 + (x[2] - x[1] / 33) ** 2 + (x[3] != 2)

    result = search(cost, [list("abcde"), Integer(1, 100), (-5.0, 5.0), Categorical([0, 1, 2])])
    assert result.x == ["c", 33, pytest.approx(1, abs=1e-4), 2]


@pytest.mark.parametrize("told_after", [0, 30])
def test_a_good_point_from_outside_is_refined(told_after):
    def well(x):
        return min(sphere(x), 1e3 * float(np.sum((x + 4) ** 2)) - 50)

    opt = MeshOptimizer(BOX, n_calls=500, random_state=0)
    opt.run(well, told_after)
    opt.tell([-4.05, -3.95, -4.05], well(np.array([-4.05, -3.95, -4.05])))
    assert opt.run(well, 500).fun == pytest.approx(-50, abs=1e-3)


def test_results_that_come_late_and_out_of_order_still_converge():
    rng, running, now = np.random.default_rng(0), [], 0.0
    opt = MeshOptimizer(BOX, n_calls=2500, batch_size=16, random_state=0)
    while not opt.done:
        for job in opt.ask_candidates(16 - len(running)):
            heapq.heappush(running, (now + rng.lognormal(), job.id, rosenbrock(job.x)))
        now, id_, value = heapq.heappop(running)
        opt.tell_ids(id_, value)
    assert opt.get_result().fun < 1e-6


@pytest.mark.parametrize(
    ("switch", "operators"),
    [
        ({"mesh_moves": False}, {"random", "local", "global"}),
        ({"local_share": 0}, {"local"}),
        ({"frontier": False}, {"frontier"}),
        ({"refinement": False}, {"cloud", "descent", "probe"}),
        ({"model": False}, {"model", "descent", "probe"}),
        ({"clearing": False, "thrifty": True, "mesh_size": 8}, {"descent"}),
    ],
)
def test_a_switch_removes_its_operators_and_no_others(switch, operators):
    frame = search(rastrigin, n_calls=2000, strategy=Adaptive(**switch)).to_dataframe()
    unused = operators | {"repeat", "start", "outside", "survey"}
    assert set(frame["operator"]) | {"check"} == {o.name.lower() for o in Operator} - unused


@pytest.mark.parametrize(
    "settings",
    [
        {"mesh_size": 2},
        {"local_share": 2},
        {"model": "no"},
        {"mesh_moves": False, "refinement": False},
    ],
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        Adaptive(**settings)


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e12)])
def test_constraints_in_any_units_are_met_at_the_optimum(units):
    def design(x):
        return x.sum(), np.multiply(units, [x @ x - 1, -0.1 - x[0]])

    result = search(design, n_constraints=2)
    assert result.success
    assert result.fun == pytest.approx(-0.1 - np.sqrt(2 * 0.99), abs=1e-6)


def test_a_tiny_feasible_region_is_found():
    result = search(lambda x: (x[0], [np.sum((x - 3) ** 2) - 1e-4]), n_constraints=1)
    assert result.success
    assert result.fun == pytest.approx(2.99, abs=1e-4)


def test_an_optimum_on_the_border_of_a_space_constraint_is_found():
    result = search(sphere, n_calls=1000, space_constraint=lambda x: x.sum() <= 0)
    assert result.fun == pytest.approx(3 * 1.2**2, abs=1e-2)


@pytest.fixture(scope="module")
def noisy_runs():
    def run(seed, noisy):
        rng = np.random.default_rng(seed)
        return search(lambda x: sphere(x) + rng.normal(), n_calls=2000, seed=seed, noisy=noisy)

    return {noisy: [run(seed, noisy) for seed in range(6)] for noisy in (False, True)}


def test_noisy_returns_a_truly_better_point(noisy_runs):
    errors = {k: np.median([sphere(np.array(r.x)) for r in runs]) for k, runs in noisy_runs.items()}
    assert errors[True] < errors[False] / 2


def test_noisy_reports_an_honest_mean_where_the_best_value_flatters(noisy_runs):
    z = [(r.fun - sphere(np.array(r.x))) / r.fun_stderr for r in noisy_runs[True]]
    assert abs(np.mean(z)) < 1
    assert 0.4 < np.std(z) < 2
    assert np.mean([r.fun - sphere(np.array(r.x)) for r in noisy_runs[False]]) < -2


def test_one_lucky_value_does_not_hold_a_noisy_search():
    opt = MeshOptimizer(BOX, n_calls=800, noisy=True, random_state=0)
    opt.tell([-4.0, -4.0, -4.0], -1000.0)
    assert sphere(np.array(opt.run(sphere, 800).x)) < 1e-2


def test_a_noisy_run_that_stops_early_has_an_estimate():
    rng = np.random.default_rng(0)
    opt = MeshOptimizer(BOX, noisy=True, random_state=0)
    assert opt.run(lambda x: sphere(x) + rng.normal(), 150).fun_stderr > 0


def test_noisy_maximising_with_a_constraint():
    rng = np.random.default_rng(0)
    result = mesh_minimize(
        lambda x: (-sphere(x) + 0.1 * rng.normal(), [x[0] - 0.2]),
        BOX,
        n_calls=1500,
        direction="maximize",
        n_constraints=1,
        noisy=True,
        random_state=0,
    )
    assert result.success
    assert result.fun == pytest.approx(-1, abs=0.2)
    assert result.fun_stderr < 0.05
