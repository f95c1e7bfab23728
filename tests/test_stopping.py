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


def told_in_turn(values, **arguments):
    """Whether a search is done after each of these values."""
    opt = MeshOptimizer([(0.0, 100.0)], **arguments)
    return [bool(opt.tell([[float(i)]], [value])) and opt.done for i, value in enumerate(values)]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_gain_below_min_delta_does_not_count_until_it_adds_up(direction, sign):
    values = sign * np.array([10, 9.5, 9, 8.75, 8.5])
    done = told_in_turn(values, patience=2, min_delta=1, direction=direction)
    assert done == [False, False, False, False, True]
    assert not any(told_in_turn(values, patience=2, direction=direction))


def test_min_delta_holds_for_each_of_several_objectives():
    values = [[5, 50], [4.5, 70], [9, 40], [4.5, 45], [8.5, 35]]
    done = told_in_turn(values, patience=2, min_delta=[1, 10], direction=["minimize"] * 2)
    assert done == [False, False, False, False, True]


def test_min_delta_is_kept_and_can_be_changed(tmp_path):
    opt = MeshOptimizer([(0.0, 9.0)], patience=2, min_delta=0.5, storage=tmp_path / "s.db")
    opt.tell([1.0, 2.0, 3.0], [1.0, 0.9, 0.8])
    again = MeshOptimizer.load(tmp_path / "s.db")
    assert "2 results without a gain of 0.5" in again.get_result().message
    again.configure(min_delta=0.05)
    assert not opt.done
    again.configure(patience=None)
    assert opt.snapshot().settings.min_delta is None


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, [1, 2], "1", True])
def test_a_bad_min_delta_is_refused(bad):
    with pytest.raises((TypeError, ValueError), match="min_delta must be a finite number"):
        MeshOptimizer([(0.0, 1.0)], patience=5, min_delta=bad)


def test_min_delta_needs_patience():
    with pytest.raises(ValueError, match="give patience too"):
        MeshOptimizer([(0.0, 1.0)], min_delta=0.1)
