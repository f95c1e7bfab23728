import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from viewed_runs import HOSTILE, MIXED, RUNS, mixed, searched, told

from vmo_asktell import Categorical, Integer, MeshOptimizer, Real, core
from vmo_asktell.plots import animate_mesh, plot_convergence, plot_evaluations, plot_mesh


def bowl(points):
    return ((points - 0.3) ** 2).sum(axis=1)


def states(n_steps, n_dims=2, **arguments):
    strategy = core.Paper(mesh_size=6, expansion_size=14, clearing=0.05)
    found = [core.initial_state(n_dims, 200, strategy, seed=1, **arguments)]
    for _ in range(n_steps):
        found.append(core.step(found[-1], bowl(found[-1].candidates)))
    return found


def points(ax):
    return {c.get_label(): np.asarray(c.get_offsets()) for c in ax.collections}


def rendered_texts(drawn):
    figure = np.ravel(drawn)[0].figure
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", RUNS)
def test_every_kind_of_run_renders(name):
    optimizer = RUNS[name]()
    assert "evaluations" in rendered_texts(plot_convergence(optimizer))
    first = optimizer.space.dimension_names[0]
    assert first in rendered_texts(plot_evaluations(optimizer))
    assert first in rendered_texts(plot_mesh(optimizer, zoom=name != "unbounded"))


def test_users_text_is_not_read_as_a_formula():
    name, other = HOSTILE[2:]
    space = {name: Categorical([other, "b"]), other: Categorical([name, "c"])}
    optimizer = searched(space, lambda x: 1.0, 3)
    for drawn in (
        plot_convergence((name, optimizer), (other, optimizer)),
        plot_evaluations(optimizer),
        plot_mesh(optimizer),
    ):
        assert {name, other} <= set(rendered_texts(drawn))  # both are invalid as mathtext


# Convergence


@pytest.mark.parametrize(
    ("arguments", "expected", "label"),
    [
        ({}, [[2, 5], [4, 1], [6, 1]], "lowest value"),
        ({"direction": "maximize"}, [[2, 5], [3, 7], [6, 7]], "highest value"),
        (
            {"constraints": [[0], [1], [0], [1], [0], [0]]},
            [[3, 7], [6, 3], [6, 3]],
            "lowest feasible value",
        ),
    ],
)
def test_convergence_follows_the_best_feasible_value(arguments, expected, label):
    ax = plot_convergence(told([None, 5.0, 7.0, 1.0, np.inf, 3.0], **arguments).get_result())
    curve, failures = ax.get_lines()
    assert_array_equal(curve.get_xydata(), expected)
    assert_array_equal(failures.get_xdata(), [1, 5])
    assert ax.get_ylabel() == f"{label} so far"


def test_noisy_convergence_ends_at_the_estimate_and_not_at_the_luckiest_value():
    result = RUNS["noisy"]().get_result()
    ax = plot_convergence(result)
    assert_array_equal(ax.get_lines()[0].get_xydata()[-1], [result.nfev, result.fun])
    assert result.fun > result.func_vals.min()
    band = ax.collections[0].get_paths()[-1].vertices
    for edge in (result.fun - result.fun_stderr, result.fun + result.fun_stderr):
        assert np.isclose(band, [result.nfev, edge]).all(axis=1).any()


def test_single_noisy_values_are_dotted():
    estimates, singles = plot_convergence(told([3.0, 2.0], noisy=True)).get_lines()
    assert np.isnan(estimates.get_ydata()).all()
    assert (singles.get_linestyle(), list(singles.get_ydata())) == (":", [3, 2])


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_list_of_runs_shows_its_median(direction, sign):
    histories = [[9, 2], [np.nan, np.nan, 1], [np.nan, 8, 7, 0]]
    runs = [told(sign * np.array(values, float), direction=direction) for values in histories]
    median = plot_convergence(runs).get_lines()[0]
    assert_array_equal(median.get_ydata(), sign * np.array([np.nan, 8, 2, 1]))


def test_convergence_follows_one_of_several_objectives():
    optimizer = told([[3, 1], [2, 0], [4, 5]], direction=["minimize", "maximize"])
    ax = plot_convergence(optimizer, objective="value_1")
    assert_array_equal(ax.get_lines()[0].get_xydata(), [[1, 1], [3, 5], [3, 5]])
    assert ax.get_ylabel() == "highest value_1 so far"


def test_runs_are_named_also_over_several_calls():
    ax = plot_convergence(("a", told([1.0])), told([None]))
    assert plot_convergence(("b", [told([2.0]), told([3.0])]), ax=ax, true_minimum=0) is ax
    assert legend(ax) == ["a", "run 2 (every evaluation has failed)", "b", "true optimum"]


@pytest.mark.parametrize(
    ("values", "arguments", "scale"),
    [
        ([1e3, 1e-3], {}, "log"),
        ([1e3, 1e-3, 0.0], {}, "log"),
        ([1e3, 1e-3, -1.0], {}, "linear"),
        ([3.0, 1.0], {}, "linear"),
        ([1e3, 1e-3], {"yscale": "linear"}, "linear"),
        ([1e3, 1e-3], {"true_minimum": 0}, "linear"),
    ],
)
def test_the_scale_suits_the_values(values, arguments, scale):
    assert plot_convergence(told(values), **arguments).get_yscale() == scale


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("empty", "No results yet"),
        ("all failed", "Every evaluation has failed"),
        ("infeasible", "No feasible point yet"),
    ],
)
def test_an_empty_panel_says_why(name, note):
    assert [text.get_text() for text in plot_convergence(RUNS[name]()).texts] == [note]


# Evaluations


def test_evaluations_have_log_and_categorical_axes_and_skip_constants():
    result = RUNS["mixed"]().get_result()
    axes = plot_evaluations(result)
    assert [ax.get_xlabel() for ax in axes[-1]] == ["rate", "solver", "layers"]
    assert [ax.get_xscale() for ax in axes[-1]] == ["log", "linear", "linear"]
    assert [label.get_text() for label in axes[1, 0].get_yticklabels()] == ["cg", "gmres", "None"]
    drawn = points(axes[2, 0])["evaluated"]
    good = [x for x in result.x_iters if mixed(x) is not None]
    assert_array_equal(drawn[:, 0], [x[0] for x in good])
    assert_array_equal(drawn[:, 1].round(), [x[3] for x in good])
    for ax in axes.diagonal():
        assert ax.patches[0].get_data().values.sum() == result.nfev


def test_evaluations_mark_failed_infeasible_and_best_points():
    optimizer = MeshOptimizer([(0.0, 9.0)] * 2, n_constraints=1, direction="maximize")
    optimizer.tell([[1, 2], [3, 4], [5, 6], [7, 8]], [1, None, 9, 2], [[0], [0], [1], [0]])
    drawn = points(plot_evaluations(optimizer, plot_dims=["x1", 0])[1, 0])
    assert {kind: xy.tolist() for kind, xy in drawn.items()} == {
        "evaluated": [[2, 1], [8, 7]],
        "failed": [[4, 3]],
        "infeasible": [[6, 5]],
        "best": [[8, 7]],
    }


def test_one_dimension_is_drawn_against_the_value():
    ((ax,),) = plot_evaluations(told([4.0, None, 2.0]))
    assert_array_equal(points(ax)["evaluated"], [[0.01, 4], [0.03, 2]])
    assert_array_equal(ax.get_lines()[0].get_xdata(), [0.02])


def test_many_dimensions_are_cut_short_and_say_so():
    axes = plot_evaluations(RUNS["1000-D"]())
    assert axes.shape == (5, 5)
    assert axes[0, -1].get_title() == "5 of 1000 dimensions"


@pytest.mark.parametrize(
    "dimension",
    [
        Integer(0, 10**15),
        Integer(1, 3, "log-uniform"),
        Integer(1, 10**6, "log-uniform"),
        Real(1e-100, 1e100, "log-uniform"),
        Real(1, 1.001, "log-uniform"),
        Real(0.1, 1, step=0.25),
        Real(0.1, 100, "log-uniform", step=20),
        Integer(3, 300, step=7),
        Categorical(range(500)),
    ],
)
def test_histograms_count_every_point_of_any_dimension(dimension):
    axes = plot_evaluations(searched([dimension, (0.0, 1.0)], lambda x: x[1], 30))
    assert len(rendered_texts(axes)) < 200
    assert axes[0, 0].patches[0].get_data().values.sum() == 30


def test_evaluations_stay_near_a_start_within_huge_bounds():
    optimizer = MeshOptimizer([(-1e9, 1e9), (0.0, np.inf)], x0=[1.0, 1e-6])
    optimizer.tell([[1, 1e-6], [3, 2e-6], [9, 2e-6], [5e8, 1.0]], [2.0, 1.0, 3.0, 1e17])
    axes = plot_evaluations(optimizer)
    assert_allclose(axes[1, 0].get_xlim(), (0, 9), atol=0.5)
    assert_allclose(axes[1, 0].get_ylim(), (0, 3e-6), atol=2e-7)
    assert axes[0, -1].get_title() == "1 result off the axes"


def test_evaluations_mark_the_front_and_results_outside_the_space():
    result = RUNS["two objectives"]().get_result()
    drawn = points(plot_evaluations(result)[1, 0])
    assert sorted(drawn["front"].tolist()) == sorted(member.x for member in result.front)
    assert drawn["balanced"].tolist() == [result.x]
    optimizer = told([1.0, 2.0])
    optimizer.change_space([(0.015, 1.0)])
    drawn = points(plot_evaluations(optimizer)[0, 0])
    assert drawn["outside the space"].tolist() == [[0.01, 1]]
    assert drawn["best"].tolist() == [[0.02, 2]]


def test_the_grid_takes_the_place_of_given_axes():
    figure, (left, right) = plt.subplots(1, 2)
    axes = plot_evaluations(RUNS["constrained"](), ax=right)
    assert set(figure.axes) == {left, *axes.flat}
    assert axes[0, 0].get_position().x0 > left.get_position().x1


# The mesh


def test_the_mesh_shows_nodes_candidates_arrows_and_cleared_points():
    state = next(state for state in states(5, n_dims=3) if len(state.cleared))
    parents = state.parents.copy()
    parents[0] = -1
    state = attrs.evolve(state, parents=parents)
    ax = plot_mesh(state, plot_dims=(2, 0))
    drawn = points(ax)
    assert list(drawn) == legend(ax) == ["nodes", "local", "global", "frontier", "cleared"]
    assert_array_equal(drawn["nodes"], state.nodes[:, [2, 0]])
    assert_array_equal(drawn["cleared"], state.cleared[:, [2, 0]])
    own = state.operators == core.Operator.GLOBAL
    assert_array_equal(drawn["global"], state.candidates[own][:, [2, 0]])
    expected = np.stack([state.nodes[parents], state.candidates], axis=1)[1:, :, [2, 0]]
    assert_array_equal([arrow._posA_posB for arrow in ax.patches], expected)


def test_every_operator_can_be_drawn():
    n, state = len(core.Operator), states(1)[-1]
    first = {"candidates": state.candidates[:n], "parents": state.parents[:n]}
    state = attrs.evolve(state, operators=np.array(list(core.Operator)), **first)
    assert legend(plot_mesh(state))[1:] == [operator.name.lower() for operator in core.Operator]


def test_the_mesh_of_an_optimizer_is_in_the_users_units():
    optimizer = MeshOptimizer(MIXED, strategy="paper", random_state=0)
    asked = optimizer.ask()
    ax = plot_mesh(optimizer, plot_dims=("rate", "layers"))
    assert ax.get_xscale() == "log"
    assert_array_equal(points(ax)["random"], asked[:, [0, 3]].astype(float))


@pytest.mark.parametrize("name", ["unbounded", "mixture"])
def test_a_bare_state_is_put_in_the_users_units_by_its_space(name):
    optimizer = RUNS[name]().copy()
    ax = plot_mesh(optimizer.state, space=optimizer.space)
    best = optimizer.get_result().x[:2]
    assert np.abs(points(ax)["nodes"] - best).max(axis=1).min() < 0.2
    assert ax.get_xlim()[0] < best[0] < ax.get_xlim()[1] < 10


def test_a_zoom_is_not_stretched_by_a_few_long_moves():
    state = states(1)[-1]
    candidates = 0.5 + 1e-4 * np.random.default_rng(0).normal(size=state.candidates.shape)
    candidates[:2] = [0.9, 0.5], [0.5, 0.1]
    state = attrs.evolve(state, candidates=candidates, parents=np.full(len(candidates), -1))
    ax = plot_mesh(state, zoom=True)
    assert 1e-4 < np.ptp(ax.get_xlim()) == pytest.approx(np.ptp(ax.get_ylim()))
    assert np.ptp(ax.get_xlim()) < 1e-3
    assert "2 candidates out of view" in ax.get_title()


def test_a_zoom_shows_a_lone_candidate_beside_the_nearest_node():
    state = states(1)[-1]
    lone = {
        "candidates": state.nodes[:1] + 1e-6,
        "operators": np.array([0]),
        "parents": np.array([-1]),
    }
    low, high = plot_mesh(attrs.evolve(state, **lone), zoom=True).get_xlim()
    assert low < state.nodes[0, 0] < high < low + 2e-6


def test_contours_see_only_points_of_the_space():
    seen = []

    def landscape(rows):
        seen.extend(rows.tolist())
        return [mixed(row) for row in rows]

    ax = plot_mesh(RUNS["mixed"](), contours=landscape)
    rates, fixed, solvers, layers = map(set, zip(*seen, strict=True))
    assert (min(rates), max(rates)) == (1e-5, 1)
    assert (fixed, solvers, len(layers)) == ({2.0}, {"cg", "gmres", None}, 1)
    assert ax.findobj(ContourSet)


def test_contours_lie_where_the_function_says():
    ax = plot_mesh(states(1)[-1], contours=lambda rows: rows[:, 0] + 2 * rows[:, 1])
    (contours,) = ax.findobj(ContourSet)
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert_allclose(path.vertices @ [1, 2], level)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_landscape_without_shape_has_no_contours(value):
    ax = plot_mesh(states(0)[0], contours=lambda rows: np.full(len(rows), value))
    assert not ax.findobj(ContourSet)


def test_the_view_follows_the_candidates():
    state = states(0, confined=False)[0]
    outside = plot_mesh(attrs.evolve(state, candidates=state.candidates + 3))
    assert outside.get_xlim()[1] > 3 + state.candidates[:, 0].max()
    tight = attrs.evolve(state, candidates=0.5 + state.candidates * 1e-6)
    tight = attrs.evolve(tight, nodes=state.candidates, fitness=bowl(state.candidates))
    assert_allclose(plot_mesh(tight, zoom=True).get_xlim(), 0.5, atol=2e-6)


def test_a_mesh_in_one_dimension_has_a_row_for_each_kind():
    ax = plot_mesh(states(1, n_dims=1)[-1], contours=bowl)
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert rows == ["nodes", "local", "global", "frontier"]
    assert [set(points(ax)[row][:, 1]) for row in rows] == [{0}, {1}, {2}, {3}]


def test_the_animation_has_a_frame_for_each_state(tmp_path):
    run, ax = states(2), plt.subplots()[1]
    animate_mesh(iter(run), contours=bowl, ax=ax).save(tmp_path / "run.gif", writer="pillow")
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 3
    assert_array_equal(points(ax)["nodes"], run[-1].nodes)
    assert "random" in legend(ax)  # the legend is the same in every frame


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda run: plot_convergence(), TypeError, "at least one"),
        (lambda run: plot_convergence(run, ("a", 3)), TypeError, r"results\[1\] must be a Result"),
        (lambda run: plot_convergence([]), TypeError, r"got \[\]"),
        (lambda run: plot_convergence(run, yscale="lg"), ValueError, "yscale"),
        (lambda run: plot_convergence(run, true_minimum="0"), TypeError, "true_minimum"),
        (lambda run: plot_convergence(run, ax=3), TypeError, "ax must"),
        (lambda run: plot_convergence([run, RUNS["maximizing in 1-D"]()]), ValueError, "mixes"),
        (lambda run: plot_evaluations(run, plot_dims=["rat"]), ValueError, "'rate'.*got 'rat'"),
        (lambda run: plot_evaluations(run, plot_dims=[4]), ValueError, "below 4"),
        (lambda run: plot_evaluations(run, bins=0), ValueError, "bins"),
        (lambda run: plot_mesh(run, plot_dims=[0, "rate"]), ValueError, "different"),
        (lambda run: plot_mesh(run, plot_dims=[0, 1, 2]), ValueError, "1 to 2"),
        (lambda run: plot_mesh(run.get_result()), TypeError, "must be a MeshState"),
        (lambda run: plot_mesh(run.state, space=[(0.0, 1.0)]), ValueError, "got 3"),
        (lambda run: plot_mesh(run, contours=True), TypeError, "contours"),
        (lambda run: plot_mesh(run, contours=len), ValueError, "one value for each"),
        (lambda run: animate_mesh([]), ValueError, "at least one"),
        (lambda run: animate_mesh(run.state), TypeError, "list of MeshStates"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(RUNS["mixed"]())
