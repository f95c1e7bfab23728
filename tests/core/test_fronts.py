"""Clearing and selection in a search with several objectives."""

import numpy as np
import pytest

from vmo_asktell.core.adaptive.fronts import clearing
from vmo_asktell.core.adaptive.fronts.front import Designs, Front
from vmo_asktell.core.dominance import n_dominating
from vmo_asktell.core.state import Task

TASK = Task(np.zeros(1, np.intp), np.zeros(1, bool), n_objectives=2)


def designs(objectives, violations=0.0):
    """Each one's point is its row."""
    n = len(objectives)
    points = np.arange(n, dtype=float)[:, None]
    return Designs(points, np.array(objectives, float), points[:, :0], np.zeros(n) + violations)


def test_a_lead_counts_only_the_objectives_that_are_better():
    others = np.array([[3.0, 4, -9], [0, 0, 0], [-1, -1, 0], [-5, 0, 2]])
    assert clearing.leads(np.zeros((1, 3)), others).tolist() == [[5, 0, 0, 2]]


def test_of_equal_results_only_the_last_is_undominated():
    assert n_dominating(np.array([[1, 1], [0, 3], [1, 1], [2, 3]])).tolist() == [1, 0, 0, 3]


@pytest.mark.parametrize("m", [2, 3, 6])
def test_clearing_drops_the_least_lead_one_at_a_time_and_keeps_the_ends(m):
    objectives = np.random.default_rng(m).dirichlet(np.ones(m), 60)
    rows, ends = list(range(60)), set(objectives.argmin(axis=0).tolist())
    while len(rows) > 15:
        table = clearing.leads(objectives[rows], objectives[rows]) + np.diag([np.inf] * len(rows))
        rows.pop(np.where(np.isin(rows, list(ends)), np.inf, table.min(axis=1)).argmin())
    kept = clearing.spread(objectives, 15).tolist()
    assert sorted(kept) == rows
    assert set(kept[: len(ends)]) == ends


def test_nodes_are_the_front_then_the_least_dominated_then_the_least_violating():
    objectives = [(0, 0), (5, 5), (0, 0), (1, 2), (2, 3), (np.inf, np.inf), (2, 1), (0, 0)]
    new = designs(objectives, [2, 0, 1, 0, 0, np.inf, 0, 3])
    front = Front.empty(TASK).with_results(new, 6, True)
    nodes = front.nodes.points.ravel().tolist()
    assert (set(nodes[:2]), nodes[2:]) == ({3, 6}, [4, 1, 2, 0])
    assert (front.spare.points.tolist(), front.failures.tolist()) == ([[7]], [[5]])


def test_a_gain_is_a_share_of_the_fronts_extent_or_of_the_least_violation():
    front = Front.empty(TASK).with_results(designs([(0, 100), (2, 0)]), 5, True)
    new = designs([(1, 75), (3, 0), (-99, -9999), (0, 0)], [0, 0, 0, 1])
    assert front.gains(new).tolist() == [0.25, 0, 1, 0]
    front = Front.empty(TASK).with_results(designs([(0, 0)], 4), 5, True)
    assert front.gains(designs([(9, 9)] * 4, [0, 1, 8, np.inf])).tolist() == [1, 0.75, 0, 0]
