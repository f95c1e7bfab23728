"""Importances and partial dependence, on real searches of functions whose answer is known."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from viewed_runs import HOSTILE, RUNS, searched, told

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real
from vmo_asktell.plots import plot_importances, plot_objective

BOX = (-5.0, 5.0)
MIXED = {
    "rate": Real(1e-6, 1, "log-uniform"),
    "solver": ["cg", "gmres", "lu"],
    "fixed": (2.0, 2.0),
    "idle rate": Real(1e-3, 1e3, "log-uniform"),
    "idle choice": list("abcd"),
    "crashes": (0.0, 1.0),
}


def bowl(x):
    """Of the variance over BOX, x0 has 85% and x1 15%. Any others do nothing."""
    return 10 * (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2


def mixed(x):
    """The rate has 63% of the variance, and the solver 37%."""
    rate, solver, *_, crashes = x
    return (
        None
        if crashes > 0.75
        else (np.log10(rate) + 3) ** 2 + {"cg": 3, "gmres": 0, "lu": 5}[solver]
    )


def finished(dimensions, func, n_calls, **arguments):
    return searched(dimensions, func, n_calls, n_calls=n_calls, **arguments).get_result()


@cache
def mixed_result():
    return finished(MIXED, mixed, 150)


def shares(result, **arguments):
    found = result.importances(**arguments)
    assert list(found) == result.space.dimension_names
    assert sum(found.values()) == pytest.approx(1)
    return np.array(list(found.values()))


def usual_shares(*arguments, **keywords):
    """The median of three runs, doubted or not, so that a test hangs on no one seed."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This is uncertain")
        runs = [shares(finished(*arguments, random_state=seed, **keywords)) for seed in range(3)]
    return np.median(runs, axis=0)


@pytest.mark.parametrize("n_calls", [60, 600])
def test_idle_dimensions_get_nothing_however_the_points_crowd(n_calls, strategy):
    found = shares(finished([BOX] * 5, bowl, n_calls, strategy=strategy))
    assert_allclose(found[:2], [0.85, 0.15], atol=0.15)
    assert found[2:].sum() < 0.02


def test_log_scales_categories_constants_and_failures():
    result = mixed_result()
    assert result.nfail > 0
    found = shares(result)
    assert_allclose(found[:2], [0.63, 0.37], atol=0.15)
    assert found[2] == 0
    assert found[3:].sum() < 0.02


@pytest.mark.parametrize(
    ("func", "direction"),
    [
        (lambda x: np.exp(bowl(x) / 5), "minimize"),  # 40 powers of ten
        (lambda x: 1e9 - 1e-3 * bowl(x), "maximize"),
        (lambda x: 1e-200 * bowl(x), "minimize"),
        (lambda x: 1.7e308 if x[0] < -4 else bowl(x), "minimize"),
    ],
)
def test_values_of_any_size(func, direction):
    found = usual_shares([BOX] * 4, func, 200, direction=direction)
    assert found[0] > found[1] > 0.03 > found[2:].sum()


@pytest.mark.parametrize("bound", [1e6, np.inf])
def test_bounds_that_dwarf_the_start(bound):
    sizes = np.array([1e-3, 1e3, 1.0, 1.0])

    def func(x):
        return 10 * (x[0] / sizes[0] - 1.5) ** 2 + 4 * (x[1] / sizes[1] - 1.5) ** 2

    result = finished([(-bound * size, bound * size) for size in sizes], func, 200, x0=sizes)
    found = shares(result)
    assert found[0] > found[1] > 0.03 > found[2:].sum()
    low, high = plot_objective(result, plot_dims=[0])[0, 0].get_xlim()
    assert -5e-3 < low < 1.5e-3 < high < 5e-3


def test_a_short_search_from_a_start_speaks_for_the_whole_bounds():
    found = shares(finished([BOX] * 4, bowl, 40, x0=[2.0] * 4))  # x1 has the longer way to go
    assert_allclose(found, [0.85, 0.15, 0, 0], atol=0.05)


def test_a_wavy_function():
    """Ishigami's function, whose total effects are 0.56, 0.44 and 0.24."""

    def func(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    found = usual_shares([(-np.pi, np.pi)] * 4, func, 1500)  # 600 do not resolve its waves
    assert_allclose(found[:3], [0.45, 0.36, 0.19], atol=0.15)
    assert found[3] < 0.02


def test_few_results_of_a_smooth_but_curious_value_may_be_coincidence():
    optimizer = MeshOptimizer([BOX] * 4)
    x = np.random.default_rng(0).uniform(-5, 5, (11, 4))
    with pytest.warns(UserWarning, match="too few results lie far apart to rule out"):
        optimizer.tell(x, np.tanh(x[:, 0])).importances()


def test_a_crowd_of_results_does_not_rule_out_coincidence():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.uniform(-5, 5, (8, 4)), rng.normal(0, 0.15, (60, 4))])
    with pytest.warns(UserWarning, match="too few results lie far apart"):
        MeshOptimizer([BOX] * 4).tell(x, np.tanh(x[:, 0])).importances()


def test_a_choice_that_was_tried_once_is_not_blamed_for_a_lone_bad_result():
    x = [*([size, "tin"] for size in np.linspace(-1, 1, 20)), [5.0, "zinc"]]
    optimizer = MeshOptimizer({"size": BOX, "metal": ["tin", "zinc"]})
    with pytest.warns(UserWarning, match="uncertain"):
        optimizer.tell(x, [np.cosh(size) for size, _ in x]).importances()


def test_a_parameter_that_never_varied_is_not_passed_off_as_idle():
    optimizer = MeshOptimizer({"size": BOX, "metal": ["tin", "zinc"]})
    result = optimizer.tell([[x / 4, "tin"] for x in range(20)], range(20))
    with pytest.warns(UserWarning, match="No result tells what metal would change"):
        assert result.importances() == {"size": 1, "metal": 0}


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_that_the_search_dwells_on_is_not_taken_for_the_leader(seed):
    """The true shares are 0.05 for the kink and 0.95 for the parabola."""
    result = finished(
        [(0.0, 1.0)] * 4,
        lambda x: 20 * (x[2] - 0.3) ** 2 + 4 * abs(x[0] - 0.6),
        150,
        random_state=seed,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = shares(result)
    assert caught or found.argmax() == 2


def test_an_interaction_counts_for_both():
    found = usual_shares([BOX] * 3, lambda x: x[0] * x[1], 100)
    assert_allclose(found, [0.5, 0.5, 0], atol=0.1)


def test_steps_and_ordered_choices():
    space = [Real(-5, 5, step=0.5), Ordinal(range(-5, 6)), Integer(0, 100, step=5)]
    assert_allclose(usual_shares(space, bowl, 100), [0.85, 0.15, 0], atol=0.15)


def test_many_dimensions():
    found = shares(finished([BOX] * 60, bowl, 300, strategy="paper"))
    assert found[0] > found[1] > 0.03 > found[2:].sum()


def test_several_objectives_count_alike_whatever_their_units():
    def func(x):
        return [1e6 * (x[0] - 1) ** 2, -((x[1] - 1) ** 2), 7.0]

    direction = ["minimize", "maximize", "minimize"]
    result = finished([BOX] * 3, func, 80, direction=direction)
    assert_allclose(shares(result), [0.5, 0.5, 0], atol=0.03)
    assert_allclose(shares(result, objective=1), [0, 1, 0], atol=0.03)
    assert [bars.get_label() for bars in plot_importances(result).containers] == [
        "value_0",
        "value_1",
    ]
    with pytest.raises(ValueError, match=r"objective: expected a position below 3 .* got 'mass'"):
        result.importances("mass")


def test_only_the_present_space_counts():
    optimizer = searched([BOX] * 2, bowl, 60)
    optimizer.change_space([(0.9, 1.1), BOX])
    assert shares(optimizer.run(bowl, 60))[1] > 0.95


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (RUNS["empty"], "Too few results .* at least 10 .* there are 0"),
        (RUNS["all failed"], "Too few results"),
        (RUNS["all constant"], "Too few results"),
        (lambda: searched([BOX] * 30, bowl, 20), "30 parameters it takes at least 35"),
        (lambda: told([1.0] * 20), "all are equal"),
    ],
)
def test_too_little_to_tell_is_said(make, message):
    optimizer = make()
    with pytest.raises(ValueError, match=message) as refusal:
        optimizer.get_result().importances()
    for ax in (plot_importances(optimizer), plot_objective(optimizer)[0, 0]):
        assert ax.texts[0].get_text().split() == str(refusal.value).split()


def test_a_model_that_predicts_nothing_is_not_trusted():
    rng = np.random.default_rng(0)
    result = finished([BOX] * 3, lambda x: rng.normal(), 80)
    with pytest.warns(UserWarning, match="uncertain: there are too few results, or") as caught:
        shares(result)
    assert caught[0].filename == __file__
    assert "uncertain" in plot_importances(result).get_title()


def test_a_small_finite_space_is_told_whole():
    costs = {"a": 0, "b": 10}
    result = finished([["a", "b"], ["c", "d", "e"]], lambda x: costs[x[0]], 6)
    assert_allclose(shares(result), [1, 0], atol=0.01)


def test_the_bars_are_the_importances_from_the_largest_down():
    ax, found = plot_importances(mixed_result()), mixed_result().importances()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names[:2] == ["rate", "solver"]
    assert "fixed" not in names
    assert [bar.get_width() for bar in ax.containers[0]] == [found[name] for name in names]


def test_partial_dependence_has_the_shape_of_the_function():
    axes = plot_objective(mixed_result(), plot_dims=["rate", "solver", "idle rate"])
    rate, solver, idle = (ax.get_lines()[0] for ax in axes.diagonal())
    assert axes[0, 0].get_xscale() == "log"
    assert_allclose(rate.get_ydata(), (np.log10(rate.get_xdata()) + 3) ** 2 + 8 / 3, rtol=0.2)
    assert_allclose(solver.get_ydata(), [6, 3, 8], atol=1)
    assert np.ptp(idle.get_ydata()) < 0.2
    assert len({ax.get_ylim() for ax in axes.diagonal()}) == 1
    by_solver_and_rate = axes[1, 0].collections[0].get_array()
    assert by_solver_and_rate.shape == (3, 16)
    assert np.unravel_index(by_solver_and_rate.argmin(), (3, 16)) in {(1, 7), (1, 8)}


def test_the_model_is_pale_beyond_the_results():
    x = np.random.default_rng(0).uniform([-5, 0], [2, 5], (40, 2))
    x[:2] = [-5, 0], [2, 5]
    axes = plot_objective(MeshOptimizer([BOX] * 2).tell(x, x.sum(axis=1)))
    for ax, veils in ((axes[0, 0], [(2, 5)]), (axes[1, 1], [(-5, 0)])):
        assert [tuple(patch.get_bbox().intervalx) for patch in ax.patches] == veils
    assert len(axes[1, 0].patches) == 2


@pytest.mark.parametrize("name", ["maximizing in 1-D", "steps", "mixture", "narrowed", "widest"])
def test_awkward_runs_render(name):
    optimizer = RUNS[name]()
    for ax in (plot_importances(optimizer), plot_objective(optimizer, n_points=3)[-1, 0]):
        ax.figure.canvas.draw()
        assert ax.has_data()


def test_users_text_is_not_read_as_a_formula():
    name, other = HOSTILE[2:]
    optimizer = MeshOptimizer(
        {name: BOX, other: Categorical([name, "b"])},
        notes={"objective_names": [name]},
        random_state=0,
    )
    result = optimizer.run(lambda x: x[0] ** 2, 30)
    for ax in (plot_importances(result), plot_objective(result)[1, 0]):
        ax.figure.canvas.draw()  # both are invalid as mathtext
        assert name in [label.get_text() for label in ax.get_yticklabels()]
