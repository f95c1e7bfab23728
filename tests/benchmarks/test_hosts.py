import numpy as np
import pytest
from sklearn.model_selection import ParameterSampler

from vmo_asktell.benchmarks.problems import models
from vmo_asktell.benchmarks.problems.mixed import Range
from vmo_asktell.benchmarks.studies import hosts


def test_the_samplers_are_compared(run):
    medians, ranks = run("optuna --budgets 12 --seeds 1 --problems training cantilever")
    assert [row["problem"] for row in medians] == ["training", "cantilever"]
    assert [row["solver"] for row in ranks] == ["adaptive", "tpe", "cmaes"]
    assert sum(float(row["mean rank"]) for row in ranks) == 6


def test_the_searches_are_compared_in_validation_and_on_held_out_data(run):
    folds, _, held_out, _ = run("sklearn --budgets 4 --seeds 1 --problems svm-diabetes tree-iris")
    assert list(folds[0]) == list(held_out[0]) == ["problem", "adaptive", "random", "tpe"]
    assert folds != held_out


def test_a_strategy_that_the_adapters_do_not_run_is_refused(run):
    with pytest.raises(SystemExit, match="paper"):
        run("optuna --solvers paper")


def test_random_search_draws_on_the_same_scales():
    space = {"leaf": Range(1, 50, log=True), "C": Range(0.1, 10.0, log=True), "x": Range(2.0, 4.0)}
    drawn = list(ParameterSampler(hosts._distributions(space), 1000, random_state=0))
    medians = [np.median([each[name] for each in drawn]) for name in space]
    assert medians == pytest.approx([5, 1, 3], rel=0.3)


def test_held_out_data_is_not_tuned_on():
    task = models.tuning("svm-wine", 0)
    train, test = ({row.tobytes() for row in x} for x, _ in (task.train, task.test))
    assert (len(train), len(test), len(train | test)) == (133, 45, 178)
