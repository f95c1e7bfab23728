import numpy as np
import pytest

from vmo_asktell import MeshOptimizer, Paper
from vmo_asktell.benchmarks.problems.objective import Finished, Objective
from vmo_asktell.benchmarks.solvers.names import BOX_PEERS, make_optimizer, parse_settings, solve

BOUNDS = [(100.0, 300.0), (-0.02, 0.01)]


def bowl(points):
    return (((points - [130, 0.004]) / [200, 0.03]) ** 2).sum(axis=1)


def test_points_past_the_budget_do_not_count():
    objective = Objective(lambda x: x[:, 0], [(0, 9)], budget=5)
    objective([[5], [np.nan], [7]])
    with pytest.raises(Finished):
        objective([[3], [4], [0]])
    assert (objective.count, objective.best) == (5, 3)
    assert objective.first_hits([9, 5, 4, 2]) == [1, 1, 4, None]


def test_a_run_ends_at_its_target():
    objective = Objective(bowl, BOUNDS, budget=100_000, target=1e-3)
    solve("arrde", objective, seed=0)
    assert objective.best <= 1e-3
    assert objective.count < 50_000


@pytest.mark.parametrize("solver", [*sorted(BOX_PEERS.keys() - {"gp"}), "paper"])
def test_a_solver_spends_the_budget_in_the_box_and_follows_its_seed(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def points_of(seed):
        seen = []
        solve(solver, Objective(lambda x: seen.append(x) or bowl(x), BOUNDS, budget=101), seed)
        return np.concatenate(seen)

    points = points_of(0)
    low, high = np.transpose(BOUNDS)
    assert len(points) == 101
    assert ((low <= points) & (points <= high)).all()
    assert np.array_equal(points, points_of(0))
    assert not np.array_equal(points, points_of(1))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", ["pycma", "scipy-de", "arrde"])
def test_a_peer_converges_in_a_lopsided_box(solver):
    objective = Objective(bowl, BOUNDS, budget=2000, target=1e-9)
    solve(solver, objective, seed=0)
    assert objective.best <= 1e-9


def test_a_peer_that_gives_up_starts_again():
    objective = Objective(lambda x: np.ones(len(x)), BOUNDS, budget=300)
    solve("scipy-de", objective, seed=0)
    assert objective.count == 300


def test_settings_are_literals_or_words():
    assert parse_settings("paper") == {}
    assert parse_settings("paper:a=1,b=False,c=any,d=.5") == {
        "a": 1,
        "b": False,
        "c": "any",
        "d": 0.5,
    }
    with pytest.raises(ValueError, match="key=value"):
        parse_settings("paper:a")


def test_settings_reach_the_optimiser_and_the_strategy():
    variant = make_optimizer("paper:batch_size=3,mesh_size=7", BOUNDS, random_state=0)
    direct = MeshOptimizer(BOUNDS, strategy=Paper(mesh_size=7), batch_size=3, random_state=0)
    for _ in range(6):
        points = variant.ask()
        assert np.array_equal(points, direct.ask())
        variant.tell(points, bowl(points))
        direct.tell(points, bowl(points))
