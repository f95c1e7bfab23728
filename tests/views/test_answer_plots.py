"""`plot_slice`, `plot_history` and `plot_residuals`."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from viewed_runs import HOSTILE, RUNS, told

from vmo_asktell import MeshOptimizer
from vmo_asktell.plots import plot_history, plot_objective, plot_residuals, plot_slice


@cache
def valley():
    """Through its best point, (3, 3), the value is lowest at a = 3. On average it is at a = 2."""
    space = {"a": (0.0, 4.0), "b": (0.0, 4.0)}
    optimizer = MeshOptimizer(space, objectives="loss", constraints=["load <= 3.5"])
    x = [[3.0, 3.0], *optimizer.space.rvs(40, random_state=0)]
    return optimizer.tell(x, [{"loss": (a - b) ** 2 + (b - 3) ** 2, "load": a} for a, b in x])


def labelled(ax, label):
    (line,) = (line for line in ax.get_lines() if str(line.get_label()).startswith(label))
    return line


def test_a_slice_goes_through_the_best_point():
    along_a, along_b = plot_slice(valley())
    a, loss = labelled(along_a, "prediction").get_data()
    assert_allclose(loss, (a - 3) ** 2, atol=0.05)
    assert (along_a.get_xlabel(), along_a.get_ylabel()) == ("a", "loss")
    assert along_a.get_ylim() == along_b.get_ylim()
    assert_allclose(
        [patch.get_bbox().intervalx for patch in along_a.patches], [[3.5, 4]], atol=0.06
    )
    assert not along_b.patches


def test_the_partial_dependence_has_the_slice_beside_it():
    averaged, through_best = plot_objective(valley())[0, 0].get_lines()[:2]
    lowest = [line.get_xdata()[line.get_ydata().argmin()] for line in (averaged, through_best)]
    assert_allclose(lowest, [2, 3], atol=0.15)


def test_slices_of_another_output_in_given_axes():
    figure, (ax, other) = plt.subplots(2)
    axes = plot_slice(valley(), plot_dims=["b", "a"], output="load", ax=ax)
    assert set(figure.axes) == {other, *axes}
    assert_allclose(labelled(axes[0], "prediction").get_ydata(), 3, atol=0.01)
    assert labelled(axes[1], "limit").get_ydata()[0] == 3.5


def test_with_too_few_results_a_slice_has_only_them_and_says_so():
    (ax,) = plot_slice(told([3.0, 1.0]))
    assert "Too few results" in ax.figure.get_suptitle()
    assert ax.collections[0].get_offsets().tolist() == [[0.01, 3], [0.02, 1]]


def test_the_history_has_every_result_in_order():
    ax = plot_history(told([5.0, None, 1.0, 4.0, 6.0], [[0], [0], [1], [0], [0]]))
    assert labelled(ax, "results").get_xydata().tolist() == [[1, 5], [4, 4], [5, 6]]
    assert labelled(ax, "infeasible").get_xydata().tolist() == [[3, 1]]
    assert labelled(ax, "1 failed").get_xdata().tolist() == [2]
    assert labelled(ax, "best so far").get_ydata().tolist() == [5, 4, 4]
    assert labelled(plot_history(valley(), output="load"), "limit").get_ydata()[0] == 3.5


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_penalty_is_left_off_the_history_and_counted(direction, sign):
    ax = plot_history(told(sign * np.append(np.arange(-9.0, 20), 1e30), direction=direction))
    assert ax.get_title() == "1 result off the axes"
    assert np.abs(ax.get_ylim()).max() < 25


def test_residuals_leave_out_masked_measurements():
    misfits = np.ma.masked_invalid([3.0, np.nan, -4.0])
    result = MeshOptimizer([(0.0, 1.0)], n_residuals=3).tell([0.5], misfits)
    assert plot_residuals(result).get_lines()[-1].get_xydata().tolist() == [[0, 3], [2, -4]]
    ax = plot_residuals(result, x=[10, 20, 40])
    assert ax.get_lines()[-1].get_xdata().tolist() == [10, 40]
    assert ax.get_legend().get_texts()[0].get_text().endswith("3.54")
    with pytest.raises(ValueError, match="x must hold 3 numbers"):
        plot_residuals(result, x=[1, 2])
    with pytest.raises(ValueError, match="needs a fit"):
        plot_residuals(valley())


@pytest.mark.parametrize("name", RUNS)
def test_awkward_runs_render(name):
    optimizer = RUNS[name]()
    for ax in (plot_slice(optimizer, plot_dims=[0], n_points=5)[0], plot_history(optimizer)):
        ax.figure.canvas.draw()
        assert ax.has_data() or ax.texts


def test_users_text_is_not_read_as_a_formula():
    name, other = HOSTILE[2:]
    optimizer = MeshOptimizer({other: (0.0, 1.0)}, objectives=[name], random_state=0)
    for ax in (plot_slice(optimizer.run(sum, 12))[0], plot_history(optimizer)):
        ax.figure.canvas.draw()  # both are invalid as mathtext
        assert ax.get_ylabel() == name
