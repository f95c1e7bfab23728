"""The studies of what an answer is worth, and the truths that they compare with."""

import numpy as np
import pytest

from vmo_asktell.benchmarks.problems.constrained import Problem
from vmo_asktell.benchmarks.problems.sensitivity import FUNCTIONS
from vmo_asktell.benchmarks.studies import error_bars


def test_the_true_shares_are_the_published_ones():
    totals = np.array([0.5576, 0.4424, 0.2437, 0])  # Ishigami's, in closed form
    assert FUNCTIONS["ishigami"].shares == pytest.approx(totals / totals.sum(), abs=0.005)
    hartmann = FUNCTIONS["hartmann"](np.array([[0.114614, 0.555649, 0.852547, 0, 0]]))
    assert hartmann == pytest.approx(-3.86278, abs=1e-4)


def test_the_true_multipliers_of_a_constraint_and_a_bound():
    problem = Problem(
        lambda a, b: (a**2 + b**2, [3 - a - b, a - 9]), [(-5.0, 1.0), (0.0, 9.0)], 2, 5
    )
    found = error_bars.multipliers(problem, np.array([0.9, 2.2]))
    assert found == pytest.approx({"constraint_0": -4, "x0": -2}, rel=1e-4)


@pytest.mark.parametrize(("deviation", "right"), [(0.2, "1 of 1"), (0.25, "0 of 1")])
def test_error_bars_are_scored_against_the_file(run, tmp_path, deviation, right):
    """Made-up data for y = b1 * x**b2, whose misfits of ±0.2 cancel at b = (3, 2)."""
    b2 = np.sqrt(0.08) * np.sqrt(1 / 18 + 1 / 288) / np.log(2)
    (tmp_path / "DanWood.dat").write_text(
        f"  b1 = 1 2 3.0 {deviation}\n  b2 = 1 3 2.0 {b2}\n"
        "Residual Sum of Squares: 0.16\nData:  y  x\n2.8 1\n3.2 1\n11.8 2\n12.2 2\n"
    )
    certified, simulated = run("error-bars --problems DanWood --seeds 2", str(tmp_path))
    assert [row["all within 10%"] for row in certified] == [right] * 2
    assert simulated[0]["all"].endswith("%")


def test_prices(run):
    ((row,),) = run("prices --problems g06 --seeds 1 --budgets 120")
    assert row["wrong without a warning"] == "0"


def test_predictions_importances_and_converged(run):
    (rows,) = run("predictions --problems circuit --seeds 1 --budgets 30")
    assert float(rows[-1]["error / scikit-learn's"]) < 10
    (rows,) = run("importances --problems circuit --seeds 1 --budgets 60")
    assert float(rows[-1]["ours"]) < 0.2
    (rows,) = run("converged --problems branin --seeds 1")
    assert rows[-1]["unfinished"].startswith("0 of")
    assert not rows[-1]["finished"].startswith("0 of")
