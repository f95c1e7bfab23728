"""The studies of conditional spaces and of dictated values."""

import pytest

from vmo_asktell import Space
from vmo_asktell.benchmarks.problems import conditional
from vmo_asktell.benchmarks.studies import conditional as study


@pytest.mark.parametrize("name", conditional.CONDITIONAL)
def test_a_trial_is_asked_for_just_the_parameters_that_exist(name):
    problem = conditional.CONDITIONAL[name]
    units = Space(problem.space)._units()
    for params, _ in study._search("tpe", "inside Optuna", problem, [{}] * 8, 0):
        point = [params.get(each) for each in problem.space]
        assert units.to_params(units.from_values([point], "x")) == [params]


@pytest.mark.parametrize("name", conditional.WITH_DICTATED)
def test_the_least_regret_is_zero_whatever_is_dictated(name):
    function, space = conditional.WITH_DICTATED[name]
    shifts = conditional.shifts_of(0)
    for given in 0.0, 0.4, 1.0:
        origin = dict.fromkeys(space, 0.0) | {"given": given}
        best = dict(zip(space, [given, *-conditional._offsets(origin, shifts)], strict=True))
        assert best in Space(space)
        assert function(best, shifts) == pytest.approx(0, abs=1e-12)


def test_the_commands_compare_both_hosts_with_a_peer(run):
    tables = run("conditional --problems methods --budgets 5 12 --seeds 1")
    assert [row["solver"] for row in tables[-1]] == [
        "adaptive, directly",
        "adaptive, inside Optuna",
        "tpe",
    ]
    assert [row["most"] for row in tables[-1][:2]] == ["0", "0"]
    medians, _ = run("dictated --problems peak --budgets 7 --seeds 1")
    assert 0 < float(medians[0]["tpe"].strip("*")) < 1
