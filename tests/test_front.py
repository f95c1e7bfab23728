"""Several objectives: what is recorded, the front, and its balanced member."""

import attrs
import numpy as np
import pytest
from searches import BOX, optimizer, refused

from vmo_asktell import MeshOptimizer
from vmo_asktell.core import dominance
from vmo_asktell.ledger import front

TWO = ["minimize", "maximize"]


def by_definition(fitness):
    no_worse = (fitness[:, None] <= fitness).all(axis=2)
    return ~(no_worse & ~no_worse.T).any(axis=0)


def told(values, direction=TWO, constraints=None, **options):
    opt = optimizer(direction=direction, n_constraints=int(constraints is not None), **options)
    opt.tell(np.random.default_rng(0).random((len(values), 3)), values, constraints)
    return opt


@pytest.mark.parametrize("k", [1, 2, 3, 10])
@pytest.mark.parametrize("levels", [3, 40, 10**9])
def test_dominance_follows_its_definition_with_ties_and_across_blocks(k, levels):
    fitness = np.random.default_rng(k).integers(levels, size=(1300, k)).astype(float)
    assert np.array_equal(dominance.undominated(fitness), by_definition(fitness))
    fitness = np.concatenate([fitness[:-50][by_definition(fitness[:-50])], fitness[-50:]])
    assert np.array_equal(dominance.still_undominated(fitness, 50), by_definition(fitness))


@pytest.mark.parametrize("k", [2, 4])
def test_each_result_has_the_front_of_its_own_moment(k):
    rng, signs = np.random.default_rng(k), np.resize([1, -1], k)
    opt, results = optimizer(direction=TWO * (k // 2), n_constraints=1), []
    for size in [1, 5, 100, 1, 1, 30, 70, 2]:
        values = rng.integers(9, size=(size, k)) * np.where(rng.random((size, 1)) < 0.1, np.nan, 1)
        results.append(opt.tell(rng.random((size, 3)), values, rng.normal(-1, 1, (size, 1))))
    for index in [0, 1, 2, 3, 5, 4, 7, 6]:
        result = results[index]
        good = np.flatnonzero(
            ~np.isnan(result.func_vals[:, 0]) & (result.constraint_vals[:, 0] <= 0)
        )
        expected = good[by_definition(signs * result.func_vals[good])]
        assert sorted(member.id for member in result.front) == expected.tolist()


def test_a_member_is_a_frozen_record_with_values_as_told():
    result = told(
        [(3, 9), (1, 1), (2, 7), (2, 0), (0, 99)], constraints=[0, 0, -1, 0, 1]
    ).get_result()
    assert [member.fun.tolist() for member in result.front] == [[1, 1], [2, 7], [3, 9]]
    member = result.front[1]
    assert (member.id, member.x, member.params) == (2, result.x, result.params)
    assert (result.fun.tolist(), member.constraints.tolist()) == ([2, 7], [-1])
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        member.id = 0
    with pytest.raises(ValueError, match="read-only"):
        member.fun[0] = 0


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e12), (1e308, 1e-300), (3, 0.1)])
def test_the_balanced_member_does_not_depend_on_units(units):
    share = np.linspace(0, 1, 20)  # the two in the middle tie
    values = (np.column_stack([share**2, (1 - share) ** 2]) * 2 - 1) * units
    assert told(values, ["minimize"] * 2).get_result().history.best.id == 9


def test_a_result_with_any_value_missing_is_a_failure():
    result = told([None, (1, np.nan), (np.inf, 2), [None, 1], KeyError("k"), np.nan]).get_result()
    assert (result.nfail, result.front, result.x) == (6, [], None)
    assert result.func_vals.shape == (6, 2)
    assert np.isnan(result.func_vals).all()
    assert np.isnan(result.fun).tolist() == [True, True]
    assert result.failures[4] == "KeyError: 'k'"


def test_without_a_feasible_result_the_least_violating_is_given():
    result = told([(1, 2), (3, 4)], constraints=[5, 1]).get_result()
    assert (result.front, result.success, result.fun.tolist()) == ([], False, [3, 4])


def test_a_second_report_must_agree_in_every_objective():
    opt = told([(1, 2)])
    assert opt.tell_ids(0, [1, 2]).nfev == opt.tell(opt.Xi[0], (1, 2)).nfev == 1
    with refused(opt, ValueError, r"already has the value \[1.0, 2.0\], got \[1.0, 3.0\]"):
        opt.tell_ids(0, [1, 3])
    assert opt.tell(opt.Xi[0], [1, 3]).nfev == 2


@pytest.mark.parametrize("y", [[1.0, 2.0], [[1.0, 2.0, 3.0]] * 2, [[1.0, 2.0]], np.ones((2, 1))])
def test_values_of_another_shape_are_refused(y):
    opt = optimizer(direction=TWO)
    with refused(opt, ValueError, r"shape \(2, 2\), as direction lists 2 objectives"):
        opt.tell(np.eye(3)[:2], y)


def test_a_run_through_a_study_file(tmp_path):
    opt = optimizer(direction=TWO, n_constraints=1, n_calls=60, storage=tmp_path / "s.db")
    result = opt.run(lambda x: ([x[0] ** 2, -((x[0] - 1) ** 2)], [x[1]]), 60)
    loaded = MeshOptimizer.load(tmp_path / "s.db")
    assert loaded.get_result().front == result.front != []
    assert loaded.yi == opt.yi
    assert loaded.snapshot().settings.direction == tuple(TWO)


def test_a_tell_does_no_work_on_the_front(monkeypatch):
    monkeypatch.setattr(front.Front, "of", None)
    opt = told([(1, 2), (2, 3)], target=[0, 9])
    assert (opt.tell(opt.ask(1), [(0, 0)]).nfev, opt.done) == (3, False)


def test_with_one_objective_the_front_is_the_best():
    result = told([3.0, 1.0, 1.0], ["minimize"]).get_result()
    assert ([member.id for member in result.front], result.fun) == ([1, 2], 1.0)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"direction": []}, "direction must be"),
        ({"direction": ["minimize", "max"]}, "direction must be"),
        ({"direction": ["minimize"] * 11}, "10 objectives, got 11"),
        ({"direction": TWO, "strategy": "paper"}, "'paper' cannot take several objectives"),
        ({"direction": TWO, "noisy": True}, "noisy cannot"),
        ({"direction": TWO, "n_residuals": 3}, "n_residuals cannot"),
        ({"direction": TWO, "all_optima": True}, "all_optima cannot"),
        ({"all_optima": True, "strategy": "paper"}, "'paper' cannot take all_optima"),
        ({"direction": "maximize", "n_residuals": 3}, "n_residuals cannot"),
        ({"n_residuals": 100_001}, "n_residuals must be from 0 to 100,000"),
    ],
)
def test_what_does_not_combine_is_refused_before_a_file_is_made(tmp_path, options, why):
    with pytest.raises(ValueError, match=why):
        MeshOptimizer(BOX, storage=tmp_path / "s.db", **options)
    assert list(tmp_path.iterdir()) == []
