import math

import numpy as np
import pytest

from vmo_asktell.benchmarks.runner import progress, ranking
from vmo_asktell.benchmarks.studies import bbob, cluster, noisy, overhead


def test_solved_and_area():
    # The 40 budgets run from 50 to 5000, and the first 20 of them lie below 500.
    hits = [1] * 17 + [500] * 16 + [5000] + [None] * 17
    curve = progress.share_reached(hits, bbob.customary_budgets({"dim": 5, "budget": 5000}))
    assert curve[-1] == pytest.approx(34 / 51)
    assert curve.mean() == pytest.approx((17 + 16 / 2 + 1 / 40) / 51)


def test_bbob_errors_are_measured_from_the_optimum():
    hits = bbob.run_bbob("pycma", function=1, dim=2, instance=1, budget=1000)
    assert None not in hits
    assert hits == sorted(hits)
    assert hits[-1] > 100


def test_ranks_go_by_medians_and_last_digits_tie():
    ours = np.array([[1, 1, 99], [2, 2, 2], [np.inf, np.inf, 1], [0, 0, 0]])
    rival = np.array([[3, 3, 3], [2 + 1e-9] * 3, [5, 5, 5], [1e-20] * 3])
    assert ranking.mean_ranks({"ours": ours, "rival": rival}) == {"ours": 1.375, "rival": 1.625}
    assert ranking.head_to_head(ours, rival) == (2, 1, 1)
    assert ranking.chance_of_winning(ours, rival) == pytest.approx((2 / 3 + 0.5 + 1 / 3 + 1) / 4)


def test_honesty_gives_bias_and_coverage():
    runs = [{"error": 5.0, "estimate": estimate, "stderr": 1.0} for estimate in (1.0, 4.0, 4.0)]
    assert noisy.honesty(runs, noise=2.0) == pytest.approx([-1.0, 0.5, 0.5, 2 / 3])
    assert noisy.honesty([{**run, "stderr": None} for run in runs], 2.0)[2:] == [None, None]


def test_own_time_leaves_out_the_objective(monkeypatch):
    clock = [0.0]

    def slow(points):
        clock[0] += 100
        return points[:, 0]

    def solve(solver, objective, seed):
        clock[0] += 2
        objective(np.zeros((objective.budget, 3)))

    monkeypatch.setattr(overhead, "process_time", lambda: clock[0])
    monkeypatch.setattr(overhead, "solve", solve)
    monkeypatch.setitem(overhead.FUNCTIONS, "slow", slow)
    assert overhead.run_timing("paper", "slow", dim=3, budget=10, seed=0) == 200_000


class Listed:
    """Hands out the given values as points, whenever asked."""

    def __init__(self, values):
        self.tasks = [(i, [value]) for i, value in enumerate(values)]
        self.order = []

    def take(self, n):
        taken, self.tasks = self.tasks[:n], self.tasks[n:]
        return taken

    def give(self, task_id, value):
        self.order.append(task_id)


def first_coordinate(points):
    return points[:, 0]


def test_free_workers_get_work_at_once():
    source = Listed([9, 9, 0, 0])
    outcome = cluster.simulate(source, first_coordinate, [4, 1, 2, 3], 2, stop_at_target=False)
    assert outcome == {"time": 3, "evaluations": 2, "used": 1}
    assert source.order == [1, 2, 0, 3]


def test_a_generation_waits_for_its_slowest_member():
    told = []

    def batches():
        told.append((yield np.array([[8.0], [9.0]])))
        yield np.array([[0.0], [9.0]])

    source = cluster.Generational(batches())
    outcome = cluster.simulate(source, first_coordinate, [4, 1, 2, 3], 2, stop_at_target=False)
    assert outcome == {"time": 6, "evaluations": 3, "used": 5 / 8}
    assert told == [[8.0, 9.0]]


def test_a_missed_target_takes_for_ever_and_the_budget_holds():
    source = Listed([9] * 10)
    outcome = cluster.simulate(source, first_coordinate, [1, 2, 3], 2, stop_at_target=True)
    assert outcome["time"] == outcome["evaluations"] == math.inf
    assert len(source.order) == 3
