"""The search for a front, as a user meets it."""

import pickle

import moocore
import numpy as np
import pytest

from vmo_asktell import Adaptive, Categorical, Integer, MeshOptimizer, Real, core, mesh_minimize
from vmo_asktell.core.adaptive.fronts import front, mesh

BOTH = ["minimize"] * 2
BOX = [(-2.0, 3.0)] * 4


def spheres(x):
    """The front is sqrt(a) + sqrt(b) = 1, which covers 5/6 of the unit square."""
    return np.mean(np.square(x)), np.mean(np.square(np.subtract(x, 1)))


def search(func=spheres, n_calls=150, dimensions=BOX, **options):
    options = {"direction": BOTH, "random_state": 0} | options
    return mesh_minimize(func, dimensions, n_calls=n_calls, **options)


def values(result):
    return np.array([member.fun for member in result.front])


def covered(result, corner=(1, 1)):
    return moocore.hypervolume(values(result), ref=corner)


@pytest.mark.parametrize("batch_size", [None, 1, 8])
def test_a_smooth_front_is_covered_from_end_to_end(batch_size):
    result = search(batch_size=batch_size)
    assert covered(result) > 5 / 6 - 0.03
    assert values(result).min(axis=0).max() < 0.03


def test_a_concave_front_is_filled_in_though_no_weighted_sum_has_its_optimum_there():
    def arc(x):
        return (1 + np.square(x[1:] - 0.3).sum()) * np.array([np.cos(x[0]), np.sin(x[0])])

    assert covered(search(arc, 200, [(0.0, np.pi / 2)] * 4)) > 1 - np.pi / 4 - 0.025


def test_units_and_directions_do_not_change_the_search():
    units = np.array([2.0**-300, -(2.0**900)])
    other = search(lambda x: units * spheres(x), 80, direction=["minimize", "maximize"])
    assert other.x_iters == search(n_calls=80).x_iters


def test_ten_objectives_each_come_near_their_best():
    corners = np.column_stack([f(np.arange(10) * np.pi / 5) for f in (np.cos, np.sin)])
    result = search(
        lambda x: np.square(x[:2] - corners).sum(axis=1) + np.square(x[2:]).sum(),
        300,
        direction=["minimize"] * 10,
    )
    assert values(result).min(axis=0).max() < 0.2  # of a range of 4
    assert np.median([np.abs(member.x[2:]).max() for member in result.front]) < 0.1


def test_a_front_that_lies_along_a_constraint():
    def outside_circle(x):
        return x[:2] + np.square(x[2:]).sum(), [1e6 * (1 - x[0] ** 2 - x[1] ** 2)]

    result = search(outside_circle, 250, [(0.0, 2.0)] * 2 + BOX[:2], n_constraints=1)
    assert 1 - np.pi / 4 - 0.03 < covered(result) < 1 - np.pi / 4


def test_a_tiny_feasible_region_is_found_and_explored():
    def in_ball(x):
        return (x[0], x[1]), [np.square(x - 2).sum() - 0.01]

    result = search(in_ball, 250, n_constraints=1)
    assert values(result).min(axis=0) == pytest.approx([1.9, 1.9], abs=0.01)


def test_a_region_of_failures_is_left_alone_and_the_rest_is_covered():
    result = search(lambda x: spheres(x) if x.mean() < 0.7 else None, 250)
    assert result.nfail < 0.3 * 250
    assert covered(result) > 0.77  # of 0.805


def test_each_stretch_of_a_mixed_front_gets_its_own_category():
    extra = {"light": (0, 0.3), "stiff": (0.3, 0), "poor": (0.4, 0.4), "worse": (1, 1)}

    def part(x):
        return np.add(extra[x[2]], (x[0], 1 - x[0])) + (x[1] - 7) ** 2 / 20

    members = search(part, 200, [Real(0, 1), Integer(0, 20), Categorical(list(extra))]).front
    assert (members[0].x[1:], members[-1].x[1:]) == ([7, "light"], [7, "stiff"])
    assert np.mean([member.x[1] == 7 for member in members]) > 0.9


def test_a_space_of_categories_alone():
    def counts(x):
        return -sum(c == "a" for c in x), -sum(c == "b" for c in x)

    result = search(counts, 200, [Categorical(list("abcd"))] * 5)
    assert {tuple(row) for row in -values(result)} == {(k, 5 - k) for k in range(6)}


def test_linear_constraints_and_a_start_in_open_bounds():
    space = {name: Real(-np.inf, np.inf) for name in "abc"}
    result = search(spheres, 150, space, x0=[2.0, 2.0, 3.0], linear_constraints=["a == b"])
    assert covered(result) > 5 / 6 - 0.05


def test_results_that_come_late_and_out_of_order():
    rng, out = np.random.default_rng(0), []
    opt = MeshOptimizer(BOX, direction=BOTH, n_calls=300, batch_size=16, random_state=0)
    while not opt.done:
        if room := min(16, 300 - opt.get_result().nfev) - len(out):
            out += opt.ask_candidates(room)
        candidate = out.pop(rng.integers(len(out)))
        opt.tell_ids(candidate.id, spheres(candidate.x))
    assert covered(opt.get_result()) > 5 / 6 - 0.03


def test_a_study_file_and_a_pickle_go_on_as_the_search_itself(tmp_path):
    opt = MeshOptimizer(BOX, direction=BOTH, n_calls=100, random_state=0)
    opt.run(spheres, 40)
    opt.save(tmp_path / "s.db")
    twins = opt, pickle.loads(pickle.dumps(opt)), MeshOptimizer.load(tmp_path / "s.db")
    first, *others = (twin.run(spheres, 30).x_iters for twin in twins)
    assert others == [first, first]


def test_the_front_is_taken_up_again_in_a_changed_space():
    opt = MeshOptimizer([(-2.0, 0.5)] * 4, direction=BOTH, n_calls=200, random_state=0)
    opt.run(spheres, 80)
    opt.change_space(BOX)
    assert covered(opt.run(spheres, 120)) > 5 / 6 - 0.03


@pytest.mark.parametrize(
    "func",
    [
        lambda x: (1.0, 2.0),
        lambda x: (x[0], 0.0),
        lambda x: (x[0], x[0]),
        lambda x: (x[0] * 5e307, -x[0] * 5e307),
        lambda x: (x[0] * 1e-320, 1e300 * (x[1] > 0) - x[0]),
    ],
    ids=["flat", "one flat", "agreeing", "huge", "tiny, with a penalty"],
)
def test_odd_objectives_get_a_whole_run_of_different_points(func):
    result = search(func, 70)
    assert len(set(map(tuple, result.x_iters))) == 70
    assert result.fun[0] >= result.front[0].fun[0] == result.func_vals[:, 0].min()


@pytest.mark.parametrize("part", ["mesh_moves", "frontier", "refinement", "model", "clearing"])
def test_each_part_can_be_switched_off(part):
    options = {"n_calls": 120, "dimensions": BOX[:2]}
    result = search(strategy=Adaptive(**{part: False}), **options)
    assert result.x_iters != search(**options).x_iters
    assert covered(result) > 0.7


def test_the_pure_step_takes_a_row_of_objectives_for_each_candidate():
    state = MeshOptimizer([(0.0, 1.0)] * 2, direction=BOTH, n_calls=80, random_state=0).state
    with pytest.raises(ValueError, match=r"shape \(\d+, 2\)"):
        core.step(state, np.zeros(len(state.candidates)))
    while not state.done:
        rows = np.array([spheres(x) for x in state.candidates])
        rows[state.candidates[:, 0] > 0.9, 1] = np.nan
        last, state = state, core.step(state, rows)
    assert core.step(last, rows) == state
    assert np.abs(state.nodes[:, 0] - state.nodes[:, 1]).max() < 0.2
    assert state.nodes[:, 0].min() < 0.1 < 0.7 < state.nodes[:, 0].max() <= 0.9


def test_the_memory_does_not_grow_with_the_history():
    opt = MeshOptimizer([(0.0, 1.0)], direction=BOTH, n_calls=10**6, random_state=0)
    x = np.random.default_rng(0).random((2000, 1))
    opt.tell(x, np.hstack([x, 1 - x]))
    opt.ask()
    known = opt.state.memory.operators[0].front.known
    assert len(known) <= mesh.MAX_NODES + front.MAX_SPARE
    assert len(opt.get_result().front) == 2000
