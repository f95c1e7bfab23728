import attrs
import moocore
import numpy as np
import pytest

from vmo_asktell.benchmarks.problems.fronts import Problem, catalogue, make_problem
from vmo_asktell.benchmarks.solvers.fronts import evaluated


def test_hypervolume_is_free_of_units_and_ranks_runs_that_miss_the_box():
    ideal, unit = np.array([5.0, -100]), np.array([1.1, 1100])
    problem = Problem(None, None, ideal, ideal + unit / 1.1)
    rows = np.array([[0.5, 0.5], [0, 0.75], [0.6, 0.6], [2, 0]])
    assert problem.hypervolume(ideal + unit * rows) == pytest.approx(0.375)
    assert problem.hypervolume(ideal + unit * np.array([[4, 5], [9, 0]])) == pytest.approx(-5)


@pytest.mark.parametrize(
    ("suite", "number", "objectives", "rest"),
    [
        *(("zdt", number, 2, 0.0) for number in (1, 2, 3, 4, 6)),
        *(("dtlz", number, m, 0.5) for number in (1, 2, 3, 5) for m in (2, 3, 5)),
        *(("dtlz", number, m, 0.0) for number in (6, 7) for m in (2, 3)),
    ],
)
def test_the_stated_extent_is_that_of_the_true_front(suite, number, objectives, rest):
    problem = make_problem(suite, number, 10, objectives, instance=1)
    free = objectives - 1
    axis = np.linspace(0, 1, round(40_000 ** (1 / free)))
    points = np.full((len(axis) ** free, 10), rest)
    points[:, :free] = np.reshape(np.meshgrid(*[axis] * free), (free, -1)).T
    front = moocore.filter_dominated(problem.function(points).round(9))
    assert front.min(axis=0) == pytest.approx(problem.ideal, abs=0.01)
    assert front.max(axis=0) == pytest.approx(problem.nadir, abs=0.01)


def test_two_spheres_have_the_ideal_point_that_coco_implies():
    problem = make_problem("biobj", 1, 3, 2, instance=6)
    at_zero, *on_axes = problem.function(np.vstack([np.zeros(3), np.eye(3)]))
    ends = problem.function(((1 + at_zero - on_axes) / 2).T)
    assert ends.min(axis=0) == pytest.approx(problem.ideal)
    assert ends.max(axis=0) == pytest.approx(problem.nadir)


def test_no_problem_is_both_tuned_on_and_reported():
    tuning, reporting = catalogue(True), catalogue(False)
    assert len(tuning) == len(reporting) == 82
    assert not set(tuning.values()) & set(reporting.values())


@pytest.mark.parametrize("solver", ["nsga2", "sms-emoa", "nsga3", "tpe", "adaptive"])
def test_a_solver_is_credited_with_its_budget_of_points_and_follows_its_seed(solver):
    problem, seen = make_problem("wfg", 4, 6, 2, instance=1), []
    watched = attrs.evolve(problem, function=lambda x: seen.append(x) or problem.function(x))
    rows = evaluated(solver, watched, budget=35, seed=0)
    assert rows == pytest.approx(problem.function(np.vstack(seen)[:35]))
    assert np.array_equal(rows, evaluated(solver, problem, budget=35, seed=0))
    assert not np.array_equal(rows, evaluated(solver, problem, budget=35, seed=1))


def test_the_larger_hypervolume_ranks_first_among_those_who_take_part(run):
    flags = "--budgets 210 --seeds 1 --by problem --solvers nsga2 sms-emoa nsga3 tpe"
    few, (volumes,), many, _ = run(f"fronts --problems biobj1 dtlz2-many {flags}")
    assert [row["solver"] for row in few + many] == ["nsga2", "sms-emoa", "nsga2", "nsga3"]
    first, second = (volumes[row["solver"]] for row in sorted(few, key=lambda r: r["mean rank"]))
    assert float(first.split()[-1]) > float(second.split()[-1]) > 0.5


def test_tells_are_timed_against_those_of_the_shortest_history(run):
    ((short, long),) = run("front-tells --objectives 3 --sizes 90 20 --tells 5")
    assert (short["results"], long["results"]) == ("20", "90")
    ratio = float(long["ms a tell"]) / float(short["ms a tell"])
    assert float(long["tell / that at 20"]) == pytest.approx(ratio, rel=0.05)
