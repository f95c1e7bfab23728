import numpy as np
import pytest
from numpy.testing import assert_allclose
from viewed_runs import HOSTILE, RUNS, told, trade_off

from vmo_asktell.plots import plot_front


def points(ax):
    return {c.get_label(): np.asarray(c.get_offsets()).tolist() for c in ax.collections}


def test_two_objectives_are_drawn_against_each_other():
    values = [[1, 1], [2, 5], [3, 4], [6, 6], [0, 9], None, [1e9, 0]]
    limits = [[0], [0], [0], [0], [1], [0], [0]]
    optimizer = told(values, limits, direction=["minimize", "maximize"])
    ax = plot_front(optimizer)
    assert points(ax) == {
        "front": [[1, 1], [2, 5], [6, 6]],
        "dominated": [[3, 4], [1e9, 0]],
        "infeasible": [[0, 9]],
        "balanced": [list(optimizer.get_result().fun)],
    }
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("value_0 (minimize)", "value_1 (maximize)")
    assert ax.get_xlim()[1] < 7  # a wild result does not squeeze the front


def test_a_third_objective_is_the_colour():
    result = trade_off(3).get_result()
    front = plot_front(result, objectives=[2, "value_0", 1]).collections[0]
    drawn = np.column_stack([front.get_offsets(), front.get_array()])
    assert sorted(drawn.tolist()) == sorted(m.fun[[2, 0, 1]].tolist() for m in result.front)


def test_many_objectives_have_their_best_at_the_top():
    values = [[1, 10, 5, 7], [3, 30, 1, 7], [2, 15, 2, 7], [9, 0, 9, 9]]
    ax = plot_front(told(values, direction=["minimize", "maximize", "minimize", "minimize"]))
    heights = [line[:, 1] for line in ax.collections[0].get_segments()]
    assert_allclose(heights, [[1, 0, 0, 0.5], [0, 1, 1, 0.5], [0.5, 0.25, 0.75, 0.5]])
    assert [text.get_text() for text in ax.texts[:4]] == ["1", "3", "30", "10"]


@pytest.mark.parametrize("n", [2, 3, 10])
@pytest.mark.parametrize("sizes", [[1.0], [1.7e308, 1.0, 1e-300]])
def test_lone_points_huge_values_and_users_text_render(n, sizes):
    names = [f"{HOSTILE[2]}{i}" for i in range(n)]  # invalid as mathtext
    values = [[size] + [1 / size] * (n - 1) for size in sizes]
    ax = plot_front(told(values, direction=["minimize"] * n, notes={"objective_names": names}))
    ax.figure.canvas.draw()
    assert names[0] in ax.get_xlabel() + ax.get_xticklabels()[0].get_text()


def test_without_a_front_the_panel_says_why():
    assert plot_front(RUNS["no front"]()).texts[0].get_text() == "No results yet"
    infeasible = told([[1, 2]], [[1]], direction=["minimize"] * 2)
    assert plot_front(infeasible).texts[0].get_text() == "No feasible point yet"


@pytest.mark.parametrize(
    ("name", "objectives", "message"),
    [
        ("mixed", None, "several objectives, and this has one"),
        ("two objectives", [0], "at least two"),
        ("two objectives", [0, 0], "different"),
        ("two objectives", [0, "mass"], "objectives: .*'value_1'.* got 'mass'"),
    ],
)
def test_bad_input_is_named(name, objectives, message):
    with pytest.raises(ValueError, match=message):
        plot_front(RUNS[name](), objectives=objectives)
