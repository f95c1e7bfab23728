import pickle
from itertools import product

import numpy as np
import pytest

from vmo_asktell import Adaptive, Categorical, Integer, MeshOptimizer, Real
from vmo_asktell.cli import main

BOX = [(-5.0, 5.0)] * 2
MINIMA = np.array([(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)])
CHEAP = Adaptive(thrifty=True)


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def spend(opt, function, limits=None):
    while not opt.done:
        xs = opt.ask()
        given = {} if limits is None else {"constraints": [limits(x) for x in xs]}
        opt.tell(xs, [function(x) for x in xs], **given)
    return opt


def search(function, space=BOX, n_calls=600, limits=None, **options):
    options = {"all_optima": True, "random_state": 0} | options
    return spend(MeshOptimizer(space, n_calls=n_calls, **options), function, limits)


def which(opt, known=MINIMA, tolerance=1e-2):
    """The known optimum at which each listed point lies."""
    points = np.array([each.x[: known.shape[1]] for each in opt.get_result().optima], float)
    gaps = np.abs(points[:, None] - known).max(axis=2)
    assert gaps.min(axis=1).max() < tolerance, points
    return sorted(gaps.argmin(axis=1).tolist())


@pytest.fixture(scope="module")
def four():
    return search(himmelblau, n_calls=1000)


def test_himmelblaus_four_minima_are_listed_best_first(four):
    result = four.get_result()
    assert which(four, tolerance=1e-4) == [0, 1, 2, 3]
    assert result.optima[0].x == result.x
    values = [each.fun for each in result.optima]
    assert values == sorted(values) == [himmelblau(each.x) for each in result.optima]


def test_the_list_survives_pickles_and_study_files(four, tmp_path):
    result = four.get_result()
    four.copy().save(tmp_path / "s.db")
    assert MeshOptimizer.load(tmp_path / "s.db").get_result().optima == result.optima
    assert pickle.loads(pickle.dumps(result)).optima == result.optima


def test_a_narrower_space_keeps_its_optima_and_finds_none_twice(four):
    opt = four.copy()
    opt.change_space([(-5.0, 5.0), (-2.5, 5.0)])
    assert which(opt) == [0, 1, 3]
    opt.extend(400)
    points = np.array([each.x for each in spend(opt, himmelblau).get_result().optima])
    at = np.abs(points[:, None] - MINIMA).max(axis=2) < 0.5
    assert at.sum(axis=0).tolist() == [1, 1, 0, 1]


def test_an_optimum_on_a_bound_is_dropped_once_the_search_has_gone_past_it():
    opt = search(himmelblau, [(-5.0, 5.0), (-2.5, 5.0)])
    assert sum(each.x[1] == -2.5 for each in opt.get_result().optima) == 1
    opt.change_space(BOX)
    opt.extend(500)
    assert which(spend(opt, himmelblau)) == [0, 1, 2, 3]


def test_without_all_optima_those_that_were_finished_are_listed():
    found = which(search(himmelblau, n_calls=1000, all_optima=False))
    assert len(set(found)) == len(found) >= 2


@pytest.mark.parametrize("all_optima", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + x[2] ** 2,
        lambda x: abs(x[0] + x[1]) + 0.1 * abs(x[0] - x[1] - 1) + abs(x[2] - x[0]),
        lambda x: (x[0] - 1) ** 2,
        lambda x: np.floor(x[0] ** 2 + x[1] ** 2 + x[2] ** 2),
        lambda x: 1.0,
    ],
    ids=["bent", "kinked", "idle parameters", "steps", "flat"],
)
def test_one_basin_gives_one_optimum(function, all_optima):
    opt = search(function, [(-2.0, 2.0)] * 3, all_optima=all_optima)
    assert [each.x for each in opt.get_result().optima] == [opt.get_result().x]


def test_an_idle_parameter_does_not_multiply_the_optima():
    assert which(search(himmelblau, [*BOX, (0.0, 1.0)], 1200)) == [0, 1, 2, 3]


def test_lesser_basins_are_listed_in_any_units_when_maximising():
    peaks, heights = np.array([(-3, -3), (3, -2), (0, 3)]), np.array([1, 0.8, 0.5])

    def function(x):
        return 1e-9 * (5 + heights @ np.exp(-np.square(x - peaks).sum(axis=1) / 2))

    opt = search(function, direction="maximize")
    assert np.allclose([each.x for each in opt.get_result().optima], peaks, atol=1e-2)


def test_far_more_optima_than_the_mesh_has_nodes():
    def function(x):
        return np.sin(np.pi * x[0]) ** 2 + np.sin(np.pi * x[1]) ** 2

    opt = search(function, [(0.5, 11.5)] * 2, 60_000)
    assert which(opt, np.array(list(product(range(1, 12), repeat=2)))) == list(range(121))


def test_optima_a_hundredth_of_the_range_apart_are_both_found():
    def function(x):
        return min(abs(x[0] - 1), abs(x[0] - 1.1), abs(x[0] + 3)) ** 2

    opt = search(function, BOX[:1], 8000, strategy=CHEAP)
    assert which(opt, np.array([[1], [1.1], [-3]]), 1e-3) == [0, 1, 2]


@pytest.mark.parametrize("strategy", ["adaptive", CHEAP], ids=["descents", "clouds"])
def test_optima_in_the_corners(strategy):
    n_calls = 6000 if strategy is CHEAP else 400
    opt = search(lambda x: -abs(x[0]) - abs(x[1]), n_calls=n_calls, strategy=strategy)
    assert which(opt, np.array(list(product((-5, 5), repeat=2)))) == [0, 1, 2, 3]


def test_a_constraint_that_parts_one_bowl_gives_two_optima():
    def function(x):
        return (x[0] - 0.1) ** 2 + x[1] ** 2

    opt = search(function, limits=lambda x: [1 - x[0] ** 2], n_constraints=1)
    assert which(opt, np.array([(1, 0), (-1, 0)])) == [0, 1]
    assert all(each.feasible for each in opt.get_result().optima)


def test_without_a_feasible_result_there_are_none():
    assert MeshOptimizer(BOX).get_result().optima == []
    opt = search(himmelblau, n_calls=100, limits=lambda x: [1 + x[0] ** 2], n_constraints=1)
    assert opt.get_result().optima == []


def test_failures_hide_only_their_own_basin():
    opt = search(lambda x: np.nan if x[0] < 0 and x[1] < 1 else himmelblau(x))
    assert {0, 1, 3} <= {
        int(np.abs(each.x - MINIMA).max(axis=1).argmin())
        for each in opt.get_result().optima
        if each.fun < 1e-6
    }


def test_a_worse_integer_or_category_is_no_optimum_of_its_own():
    def function(x):
        return himmelblau(x) + (x[2] - 3) ** 2 + {"a": 2, "b": 0, "c": 1}[x[3]]

    space = [Real(-5, 5), Real(-5, 5), Integer(0, 9), Categorical(["a", "b", "c"])]
    opt = search(function, space, 2000)
    assert which(opt) == [0, 1, 2, 3]
    assert {tuple(each.x[2:]) for each in opt.get_result().optima} == {(3, "b")}


def test_a_space_of_integers():
    opt = search(lambda x: (abs(x[0]) - 12) ** 2 + (abs(x[1]) - 7) ** 2, [Integer(-30, 30)] * 2)
    assert which(opt, np.array(list(product((-12, 12), (-7, 7))))) == [0, 1, 2, 3]


def test_under_noise_each_value_is_a_mean_of_repeats():
    rng = np.random.default_rng(0)
    opt = search(lambda x: himmelblau(x) + rng.normal(0, 0.3), n_calls=5000, noisy=True)
    assert which(opt, tolerance=0.3) == [0, 1, 2, 3]
    for each in opt.get_result().optima:
        assert 0 < each.fun_stderr < 0.3
        assert abs(each.fun - himmelblau(each.x)) < 0.4


def test_workers_that_report_late_and_out_of_order():
    opt = MeshOptimizer(BOX, n_calls=1000, batch_size=8, all_optima=True, random_state=0)
    rng, running = np.random.default_rng(0), []
    while not opt.done:
        running += opt.ask_candidates(8 - len(running))
        job = running.pop(rng.integers(len(running)))
        opt.tell_ids(job.id, himmelblau(job.x))
    assert which(opt) == [0, 1, 2, 3]


def test_large_batches_finish_the_basins_in_few_rounds():
    assert which(search(himmelblau, n_calls=2000, batch_size=64)) == [0, 1, 2, 3]


def test_all_optima_is_refused_without_refinement():
    with pytest.raises(ValueError, match="refinement=False"):
        MeshOptimizer(BOX, all_optima=True, strategy=Adaptive(refinement=False))


def test_the_command_exports_the_same_list(four, tmp_path, capsys):
    four.copy().save(tmp_path / "s.db")
    assert main(["export", str(tmp_path / "s.db"), "--optima"]) == 0
    ids = [int(line.split(",")[0]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert ids == [each.id for each in four.get_result().optima]


def test_a_search_goes_on_from_its_file_as_it_would_have(tmp_path):
    opt = search(himmelblau, n_calls=150)
    opt.extend(150)
    opt.copy().save(tmp_path / "s.db")
    again = pickle.loads(pickle.dumps(MeshOptimizer.load(tmp_path / "s.db").copy()))
    assert spend(again, himmelblau).Xi == spend(opt, himmelblau).Xi


def test_the_published_method_finishes_no_basin_so_lists_its_best():
    result = search(himmelblau, strategy="paper", all_optima=False).get_result()
    assert [each.x for each in result.optima] == [result.x]
