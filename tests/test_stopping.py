"""`target` and `patience`."""

import math

import numpy as np
import pytest
from searches import BOX, bowls, finish, optimizer, refused

from vmo_asktell import MeshOptimizer


def feed(opt, values, constraints=None):
    """Tell the values one by one, and say after each whether the search is done."""
    done = []
    for y, limit in zip(values, constraints or [None] * len(values), strict=True):
        opt.tell(opt.ask(1)[0], y, limit)
        done.append(opt.done)
    return done


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_search_ends_at_its_target_and_extend_goes_past_it(strategy):
    opt = finish(optimizer(strategy, target=0.5))
    result = opt.get_result()
    assert result.fun <= 0.5
    assert result.nfev < 1000
    assert "target of 0.5 is reached" in result.message
    assert opt.ask_candidates(3) == []
    with refused(opt, RuntimeError, "target.*extend"):
        opt.ask()
    opt.extend(10)
    assert finish(opt).get_result().nfev == 1010


def test_only_a_feasible_value_reaches_the_target_in_its_own_direction():
    opt = optimizer(direction="maximize", target=5, n_constraints=1)
    assert feed(opt, [4.0, 9.0, math.inf, 5.0], [0, 1, 0, 0]) == [False, False, False, True]


def test_extend_keeps_a_target_that_is_still_ahead():
    opt = optimizer(n_calls=1, target=0.0)
    feed(opt, [1.0])
    opt.extend(9)
    assert feed(opt, [0.5, 0.0]) == [False, True]


def test_patience_counts_results_since_the_last_better_one():
    opt = optimizer(patience=3)
    assert feed(opt, [5, 6, 4, 4, None, 7]) == [False] * 5 + [True]
    assert "patience of 3" in opt.get_result().message
    opt.extend(1)
    assert feed(opt, [8, 8, 8]) == [False, False, True]


def test_a_late_result_that_is_better_restores_the_patience():
    opt = optimizer(patience=2)
    late = opt.ask_candidates(1)
    assert feed(opt, [1, 2, 3])[-1]
    opt.tell(late, 0.0)
    assert not opt.done


def test_coming_closer_to_feasibility_is_progress():
    opt = optimizer(patience=2, n_constraints=1)
    assert feed(opt, [1, 2, 3, 9, 0, 0], [4, 3, 2, 0, 1, 1]) == [False] * 5 + [True]


def test_with_several_objectives_a_better_result_is_one_that_adds_to_the_front():
    opt = optimizer(direction=["minimize", "maximize"], patience=2)
    values = [(1, 1), (2, 2), (3, 3), (3, 0), (0, 0), (2, 2), (5, 3)]
    assert feed(opt, values) == [False] * 6 + [True]


def test_with_several_objectives_one_result_must_reach_every_target():
    opt = optimizer(direction=["minimize", "maximize"], target=[1, 5])
    assert feed(opt, [(0, 4), (2, 9), (1, 5)]) == [False, False, True]


def test_under_noise_one_lucky_value_does_not_reach_the_target():
    opt, rng = optimizer(noisy=True, target=0.5, n_calls=3000), np.random.default_rng(0)
    assert feed(opt, [-100.0]) == [False]
    opt = optimizer(noisy=True, target=0.5, n_calls=3000)
    while not opt.done:
        points = opt.ask()
        result = opt.tell(points, bowls(points) + rng.normal(0, 0.1, len(points)))
    assert "target" in result.message
    assert result.fun <= 0.5
    assert result.fun_stderr > 0


def test_the_stops_reach_other_processes(tmp_path):
    opt = optimizer(target=1.0, patience=50, storage=tmp_path / "s.db")
    other = MeshOptimizer.load(tmp_path / "s.db")
    feed(opt, [0.5])
    assert other.done
    other.extend(5)
    opt.configure(target=1.0)  # the same again, as from a script that is run twice
    assert not opt.done
    opt.configure(target=0.7, patience=None)
    assert other.done
    settings = MeshOptimizer.load(tmp_path / "s.db").snapshot().settings
    assert (settings.target, settings.patience) == (0.7, None)


@pytest.mark.parametrize(
    "options",
    [
        *({"target": value} for value in (math.nan, math.inf, "0", True, [1.0, 2.0])),
        *({"patience": value} for value in (0, 2.5, "9")),
        {"target": 1.0, "direction": ["minimize"] * 2},
    ],
)
def test_a_bad_stop_is_refused(options):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(options))} must be"):
        MeshOptimizer(BOX, **options)
