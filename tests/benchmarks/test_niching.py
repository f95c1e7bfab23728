from types import SimpleNamespace

import numpy as np
import pytest

from vmo_asktell import Result
from vmo_asktell.benchmarks.problems.niching import PROBLEMS, REPORTING, TUNING
from vmo_asktell.benchmarks.studies.niching import scores


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_known_optimum_counts_once_and_nothing_near_or_far_is_better(name):
    problem = PROBLEMS[name]()
    optima, (low, high) = problem.optima, problem.bounds.T
    assert ((low <= optima) & (optima <= high)).all()
    assert problem.count_found(np.vstack([optima, optima])) == [len(optima)] * 5
    assert problem.count_found(optima[1:]) == [len(optima) - 1] * 5
    rng = np.random.default_rng(0)
    near = rng.normal(optima, 1e-3).clip(low, high)
    others = np.vstack([near, rng.uniform(low, high, (50, len(low)))])
    assert problem.function(others).min() > problem.function(optima).max() - 1e-7


def test_the_suite_has_the_competitions_optima():
    counts = [2, 5, 1, 4, 2, 18, 36, 81, 216, 12, 6, 8, 6, 6, 8, 6, 8, 6, 8, 8]
    assert [len(make().optima) for make in REPORTING.values()] == counts
    assert not REPORTING.keys() & TUNING.keys()


def test_a_point_counts_only_at_the_accuracies_that_it_meets():
    # Himmelblau's function is 37·d² above its minimum at (3 + d, 2).
    points = np.array([[3.01, 2], [2.96, 2], [0, 0]])
    assert PROBLEMS["F4"]().count_found(points) == [1, 1, 0, 0, 0]


def test_peak_ratio_and_precision():
    runs = [
        {"optima": 4, "listed": 10, "found": [4, 3, 2, 1, 0], "local": 9},
        {"optima": 4, "listed": 0, "found": [0] * 5, "local": 0},
    ]
    assert scores(runs) == ["0.250", "0.100", "0.450"]


def test_tuning_never_runs_a_reported_problem(run):
    with pytest.raises(SystemExit, match="among branin"):
        run("niching --tuning --problems F4")


def test_only_what_the_result_lists_is_counted(run, monkeypatch):
    listed = [SimpleNamespace(x=x) for x in ([3, 2], [3, 2 + 1e-6], [0, 0])]
    monkeypatch.setattr(Result, "optima", listed)
    (row,), _ = run("niching --problems F4 --budget 30 --seeds 1")
    assert row["adaptive"] == "0.250 / 0.333 / 0.667"
