"""The default search in a few parallel rounds, under noise, and where evaluations fail."""

import attrs
import numpy as np
import pytest

from vmo_asktell import Adaptive, Categorical, Integer, MeshOptimizer, core
from vmo_asktell.core.adaptive.context import is_cheap

BOX = [(-5.0, 5.0)] * 3


def run(objective, dimensions=BOX, n_calls=48, batch_size=8, seed=0, **options):
    opt = MeshOptimizer(
        dimensions, n_calls=n_calls, batch_size=batch_size, random_state=seed, **options
    )
    return finished(opt, objective)


def finished(opt, objective):
    while not opt.done:
        candidates = opt.ask_candidates()
        returned = [objective(candidate.x) for candidate in candidates]
        has_limits = isinstance(returned[0], tuple)
        opt.tell(candidates, *(zip(*returned, strict=True) if has_limits else [returned]))
    return opt.get_result()


def bowl(x):
    return float(np.square(np.subtract(x, [1.5, -2.0, 0.5])).sum())


def double_wells(x):
    return float(np.sum((x**2 - 9) ** 2 / 20 + x))


def with_noise(objective, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: objective(x) + deviation * rng.normal()


def test_the_model_finds_the_best_of_eight_basins_in_six_rounds():
    lowest = 3 * min(double_wells(np.array([x])) for x in np.linspace(-5, 5, 2001))
    with_model = [run(double_wells, seed=seed).fun - lowest for seed in range(3)]
    without = [run(double_wells, seed=s, strategy=Adaptive(model=False)).fun for s in range(3)]
    assert np.median(with_model) < 0.1 < 1 < np.median(without) - lowest


def test_idle_parameters_do_not_hide_the_others():
    result = run(lambda x: -np.exp(-bowl(x[:3]) / 20), [(-5.0, 5.0)] * 12)
    assert bowl(result.x[:3]) < 0.1


def test_the_first_round_covers_each_range_and_each_category():
    points = MeshOptimizer([(0.0, 1.0), list("abcdefgh")], batch_size=8, random_state=0).ask()
    assert sorted(points[:, 1]) == list("abcdefgh")
    assert np.diff(np.sort([0, 1, *points[:, 0]])).max() < 0.35


def test_categories_and_integers_are_chosen_together():
    effects = np.random.default_rng(0).permuted(np.tile(np.arange(6.0), (3, 1)), axis=1)
    space = [*(Categorical(range(6)) for _ in range(3)), Integer(0, 30)]
    result = run(lambda x: effects[range(3), list(x[:3])].sum() + (x[3] - 21) ** 2 / 50, space)
    assert result.fun < 0.1


def test_a_limit_that_spans_decades_is_approached_in_rounds():
    result = run(lambda x: (x.sum(), [np.exp(-x).sum() - 3]), n_constraints=1)
    assert result.success
    assert result.fun < 0.02


def test_points_asked_for_without_a_batch_size_are_spread_too():
    opt = MeshOptimizer(BOX, n_calls=48, random_state=0)
    for _ in range(6):
        points = opt.ask(8)
        opt.tell(points, [double_wells(x) for x in points])
    assert (opt.get_result().history.column("operator") == core.Operator.MODEL).sum() > 20
    assert max(opt.get_result().x) < 0


def test_a_huge_batch_gives_the_model_only_the_places_that_it_can_use():
    result = run(bowl, n_calls=900, batch_size=300)
    labels = result.history.column("operator")[300:600]
    assert (labels == core.Operator.MODEL).sum() <= 65
    assert result.fun < 1e-8


def test_the_model_does_not_go_back_to_a_region_of_failures():
    result = run(lambda x: bowl(x) if x[0] > -1 and x[2] < 2 else None)
    assert result.fun < 0.01
    assert np.isnan(result.func_vals[:8]).mean() > 0.3
    assert np.isnan(result.func_vals[8:]).mean() < 0.25


def test_failures_at_random_do_not_scare_the_search_from_the_best_region():
    rng = np.random.default_rng(0)
    errors = [run(lambda x: bowl(x) if rng.random() > 0.3 else None, seed=s).fun for s in range(3)]
    assert max(errors) < 0.05


def test_a_small_noisy_budget_goes_to_new_points_after_earlier_results():
    objective = with_noise(bowl, 1.0)
    opt = MeshOptimizer(BOX, n_calls=55, batch_size=8, noisy=True, random_state=0)
    earlier = np.random.default_rng(1).uniform(-5, 5, (15, 3))
    opt.tell(earlier, [objective(x) for x in earlier])
    result = finished(opt, objective)
    assert len(set(map(tuple, result.x_iters))) >= 53
    assert bowl(result.x) < 0.5


def test_the_error_bar_of_a_small_noisy_search_is_about_right():
    results = [run(with_noise(bowl, 2.0, seed), seed=seed, noisy=True) for seed in range(8)]
    z = np.array([(result.fun - bowl(result.x)) / result.fun_stderr for result in results])
    assert np.abs(z).max() < 3
    assert np.abs(z).mean() > 0.2
    assert max(result.fun_stderr for result in results) < 2


@pytest.mark.parametrize("sign", [1, -1])
def test_replicates_from_outside_count_by_their_mean(sign):
    direction = "minimize" if sign > 0 else "maximize"
    opt = MeshOptimizer([(0.0, 1.0)] * 2, noisy=True, direction=direction)
    opt.tell([[0.2, 0.2]] * 5, sign * np.array([0, 10, 10, 10, 10]))
    result = opt.tell([[0.7, 0.6]] * 5, sign * np.array([1, 1.1, 0.9, 1, 1]))
    assert result.x == [0.7, 0.6]
    assert (result.fun, result.fun_stderr) == pytest.approx((sign, 0.0316), abs=1e-3)


def test_a_noisy_limit_is_approached_closely_and_met():
    rng = np.random.default_rng(0)

    def design(x):
        return x @ x + 0.1 * rng.normal(), [1 - x.sum() + 0.1 * rng.normal()]

    result = run(design, [(-2.0, 2.0)] * 2, 200, None, noisy=True, n_constraints=1)
    assert result.success
    assert sum(result.x) >= 1
    assert np.square(result.x).sum() < 0.65


def test_a_lucky_value_neither_meets_the_target_nor_holds_the_answer():
    objective, points = with_noise(bowl, 0.3), np.random.default_rng(1).uniform(-5, 5, (40, 3))
    opt = MeshOptimizer(BOX, n_calls=200, noisy=True, target=-1, random_state=0)
    opt.tell(points, [objective(x) for x in points])
    result = opt.tell([[1.5, -2.0, 0.5]] * 4, [-1.2, 0.5, 0.4, 0.3])
    assert not opt.done
    assert result.fun > -0.8


def test_patience_under_noise_stops_on_the_estimate():
    result = run(with_noise(bowl, 1.0), n_calls=400, batch_size=None, noisy=True, patience=20)
    assert "patience" in result.message
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_stderr < 3
    assert bowl(result.x) < 1


def test_the_search_turns_cheap_gradually_as_the_budget_grows():
    def n_expensive(n_calls):
        state = core.initial_state(2, n_calls)
        cheap = (
            is_cheap(Adaptive(), attrs.evolve(state, n_evals=n)) for n in range(0, n_calls, 10)
        )
        return 10 * sum(not each for each in cheap)

    assert n_expensive(10_000) == 10_000
    assert 9_900 < n_expensive(10_001) <= 10_000
    assert n_expensive(10_500) > n_expensive(15_000) > n_expensive(20_000) > n_expensive(10**5) == 0


def told_noisy(values, constraints=None, **options):
    points = np.random.default_rng(0).uniform(-5, 5, (len(values), 3))
    opt = MeshOptimizer(BOX, n_calls=2000, noisy=True, random_state=0, **options)
    opt.tell(points, values, constraints)
    return opt


@pytest.mark.parametrize("broken", [1.0, np.inf])
def test_a_flag_for_pass_or_fail_is_not_smoothed(broken):
    opt = told_noisy(np.arange(10.0), [[broken]] * 9 + [[0.0]], n_constraints=1)
    assert opt.get_result().success
    assert opt.get_result().constraints.tolist() == [0]


@pytest.mark.parametrize("value", [0.0, 1e-9, 1000.0])
def test_equal_noisy_values_are_reported_as_they_are(value):
    assert told_noisy([value] * 6, direction="maximize").get_result().fun == value


def test_a_target_is_judged_on_all_results_also_between_two_looks():
    points = np.random.default_rng(0).uniform(-5, 5, (256, 3))
    opt = told_noisy([with_noise(bowl, 0.1, seed)(x) for seed, x in enumerate(points)], target=3)
    best = opt.get_result().x
    assert opt.done
    result = opt.tell([best] * 7, np.linspace(49, 51, 7))
    assert not opt.done or result.fun <= 3


def test_failures_try_the_patience_of_a_noisy_search():
    values = iter([1.0])
    assert run(lambda x: next(values, None), batch_size=1, noisy=True, patience=5).nfev == 6


def test_a_huge_penalty_does_not_spoil_the_estimate_of_a_noisy_search():
    objective = with_noise(bowl, 0.5)
    result = run(lambda x: 1e30 if x[0] > 2 else objective(x), noisy=True)
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_stderr < 10
