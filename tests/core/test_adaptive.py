"""The adaptive strategy's scores, sharing rule and smaller operators."""

import attrs
import numpy as np
import pytest

from vmo_asktell import core
from vmo_asktell.core import scores
from vmo_asktell.core.adaptive import sharing
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.operators.frontier import Frontier
from vmo_asktell.core.adaptive.replicates import MeasuredNodes
from vmo_asktell.core.adaptive.settled import SettledNodes

D = 4


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def context(rng):
    state = core.initial_state(D, 10_000)
    state = attrs.evolve(core.contract(state, rng.random(len(state.candidates))), n_evals=5000)
    return Context(state.strategy, state, state.memory, state.trials)


def feasible(*values):
    return np.column_stack([np.zeros(len(values)), values])


def test_shares_follow_credit_and_never_fall_below_the_floor(context, rng):
    operators, terms = context.memory.operators, Frontier.share

    def share(credit):
        credits = [credit if isinstance(each, Frontier) else 0.0 for each in operators]
        given = context._replace(memory=attrs.evolve(context.memory, credits=tuple(credits)))
        counts = np.sum([sharing.allot(given, rng) for _ in range(1500)], axis=0)
        return counts[operators.index(Frontier())] / counts.sum()

    floors = sum(each.share.floor for each in operators if each.n_wanted(context))
    assert share(0.0) == pytest.approx(terms.floor / floors, rel=0.4)
    expected = (terms.floor + terms.reward) / (floors + terms.reward)
    assert share(1.0) == pytest.approx(expected, rel=0.15)
    worn = sharing.update_credit(terms, 1.0, terms.patience, gain=0)
    assert (worn, sharing.update_credit(terms, worn, 9, gain=1)) == (np.exp(-1), 1)


def test_a_frontier_move_changes_one_coordinate(context, rng):
    (group,) = Frontier().propose(context, 200, rng).groups
    changed = group.batch.points != context.memory.best.points[0]
    assert (changed.sum(axis=1) == 1).all()
    assert changed.any(axis=0).all()


def test_scores_rank_feasible_then_least_violating_then_failed():
    fitness = np.array([np.inf, -9.0, 5.0, -8.0, 4.0])
    constraints = np.array([[0, 0], [0, 3e6], [-1, 0], [2e-3, -1], [-1, -1]])
    ranked = scores.score(fitness, constraints, units=np.array([1e-3, 1e6]))
    assert scores.best_first(ranked).tolist() == [4, 2, 3, 1, 0]


def test_a_failed_repeat_plays_no_part_in_a_mean():
    looks = np.array([[np.inf, np.inf]] * 3 + [[0, 0], [0, 10]])
    measured = MeasuredNodes.none(D).with_node(np.zeros(D)).with_repeats(np.zeros(5, int), looks)
    assert (measured.counts[0], measured.scores[0, 1], measured.scatter()) == (5, 5, 5)


def test_clearing_keeps_the_best_node_of_each_basin():
    settled = SettledNodes(np.array([[0.5, 0.5], [0.51, 0.9]]), feasible(2, 3))
    kept, dropped = settled.with_node(np.array([0.51, 0.49]), (0, 1), radius=0.02)
    assert kept.points.tolist() == [[0.51, 0.49], [0.51, 0.9]]
    assert dropped.tolist() == [[0.5, 0.5]]
