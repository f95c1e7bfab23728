import numpy as np
import pytest

from vmo_asktell.benchmarks.problems import spaces


@pytest.mark.parametrize("shape", spaces.SHAPES | spaces.TUNING_SHAPES)
@pytest.mark.parametrize("kind", ["mixture", "ordered"])
def test_the_least_value_of_a_region_is_zero_and_lies_on_faces(kind, shape):
    region = spaces.Region(kind, shape, 6, seed=0)
    points = np.vstack([region._best, region.centre, region.random(200, np.random.default_rng(0))])
    assert region.violation(points).max() < 1e-12
    assert region(points)[0] == 0 < region(points)[1:].min()
    parts = region._best if kind == "mixture" else np.diff(region._best, prepend=0)
    assert (parts == 0).sum() == 2


def test_every_solver_gets_somewhere_under_linear_constraints(run):
    (table,) = run("linear --problems quadratic --dims 3 --per-dim 30 --seeds 1")
    assert [row["region"] for row in table] == ["mixture", "ordered"]
    for row in table:
        assert max(float(row[solver]) for solver in ("adaptive", "cobyqa", "scipy-de")) < 0.1


def test_ordered_choices_do_as_indices_do(run):
    ((row,),) = run("choices --problems smooth --budgets 40 --seeds 1")
    assert row["adaptive Ordinal"] == row["adaptive Integer"] != row["adaptive Categorical"]


def test_a_widened_search_reaches_the_new_ground(run):
    ((row,),) = run("widening --tuning --problems quartic --dims 2 --budgets 80 --seeds 1")
    assert float(row["adaptive going on"]) < 0.01
