"""The table of trials: ids, the routing of results, what is pending, and its bounds."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from searches import advance, optimizer

from vmo_asktell import Integer, core
from vmo_asktell.core import Operator, traits, trials
from vmo_asktell.core.adaptive import registry
from vmo_asktell.core.adaptive.operator import Proposal, SearchOperator, Share, Update
from vmo_asktell.core.records import Record, read_only
from vmo_asktell.core.state import Batch, Results, Task
from vmo_asktell.core.transition import absorb, inform, set_pending, start

D = 3
REAL = Task(np.zeros(D, np.intp), np.zeros(D, bool))


@attrs.frozen(eq=False)
class Asked(Record):
    points: np.ndarray = attrs.field(converter=read_only)


@attrs.frozen(eq=False)
class Witness(SearchOperator):
    """Asks for random points, and counts the results that come back with the right record."""

    share: ClassVar = Share(floor=5, reward=0, patience=1)

    n_asked: int = 0
    n_answered: int = 0

    def n_wanted(self, context):
        return 3

    def propose(self, context, n, rng):
        points = rng.random((n, D))
        operator = attrs.evolve(self, n_asked=self.n_asked + n)
        return Proposal.of(operator, Batch.of(Operator.CLOUD, points), Asked(points))

    def update(self, context, feedback):
        n_matched = 0
        for record, asked, at in feedback.replies(Asked):
            assert np.array_equal(record.points[asked], feedback.results.points[at])
            n_matched += len(at)
        assert n_matched == len(feedback.scores)
        return Update(attrs.evolve(self, n_answered=self.n_answered + n_matched))


@pytest.fixture
def with_witness(monkeypatch):
    monkeypatch.setattr(registry, "ONE_OBJECTIVE", (*registry.ONE_OBJECTIVE, Witness))


def sphere(points):
    return ((points - 0.3) ** 2).sum(axis=1)


def results_for(batch):
    return Results(*batch, sphere(batch.points), *np.empty((3, len(batch.points), 0)))


def candidates_of(state):
    return Batch(state.candidates, state.operators, state.parents, state.traits)


def stepped(state, n):
    for _ in range(n):
        state = core.step(state, sphere(state.candidates))
    return state


@pytest.mark.usefixtures("with_witness")
@pytest.mark.parametrize("kind", [{}, {"noisy": True}, {"all_optima": True, "batch_size": 7}])
def test_late_and_shuffled_results_reach_the_operator_that_asked_with_its_record(kind):
    state = stepped(start(attrs.evolve(REAL, **kind), 10_000, core.Adaptive(), 0), 1)
    rng, out = np.random.default_rng(0), results_for(candidates_of(state))
    for _ in range(90):
        order = rng.permutation(len(out.fitness))
        told, waiting = np.array_split(order, 2)
        state = core.expand(absorb(state, out.take(told)))
        both = zip(out.take(waiting), results_for(candidates_of(state)), strict=True)
        out = Results._make(map(np.concatenate, both))
    state = absorb(state, out)
    witness = state.memory.operators[-1]
    assert witness.n_answered == witness.n_asked > 50
    assert (len(state.trials.pending_ids), state.trials.requests) == (0, ())


@pytest.mark.usefixtures("with_witness")
@pytest.mark.parametrize("first_trait", [None, -1.0, 0.0, 0.7, 12.0, 2.0**41])
def test_a_result_whose_request_is_unknown_counts_as_one_from_outside(first_trait):
    """The traits are those of an abandoned trial, or such as release 0.2.0 wrote."""
    state = stepped(core.initial_state(D, 1000), 1)
    while Operator.CLOUD not in state.operators:
        state = stepped(state, 1)
    late = results_for(candidates_of(state))
    late = late.take(late.operators == Operator.CLOUD)
    if first_trait is None:
        state = set_pending(state, state.candidates[:0], state.traits[:0])
    else:
        late = late._replace(traits=np.full(late.traits.shape, first_trait))
    before, after = state.memory, absorb(state, late).memory
    assert after.n_outside - before.n_outside == len(late.fitness) > 0
    assert after.operators[-1].n_answered == before.operators[-1].n_answered


def test_ids_rise_and_are_not_used_again_by_a_search_that_is_rebuilt():
    opt = advance(optimizer(), 5)
    opt.ask(10)
    opt.change_space([(-6.0, 6.0)] * 3)
    advance(opt, 5)
    ids = traits.trial_ids(opt.get_result().history.rows["traits"])
    ids = ids[ids != traits.NO_TRIAL]
    assert len(ids) > 20
    assert (np.diff(ids) > 0).all()


def test_the_table_has_every_result_with_failures_and_those_from_outside():
    opt = optimizer()
    first = opt.ask()
    opt.tell(first, [np.nan] * len(first))
    opt.tell([1.0, 1.0, 1.0], 7.0)
    advance(opt, 10)
    finished, result = opt.state.trials.finished, opt.get_result()
    assert sorted(finished.fitness) == sorted(np.fmin(result.func_vals, np.inf))
    assert finished.ids[finished.fitness == 7].tolist() == [traits.NO_TRIAL]


def test_pending_points_are_those_that_are_out_as_they_were_handed_out():
    opt = advance(optimizer(dimensions=[Integer(0, 9)] * 3), 6)
    opt.ask(20)
    opt.abandon(opt.pending[3:8])
    out = {tuple(candidate.x) for candidate in opt.pending}
    n_expansions = opt.state.n_expansions
    while opt.state.n_expansions == n_expansions:
        last = opt.ask(1)
        out.add(tuple(last[0]))
    table = opt.state.trials
    earlier = table.pending_points[table.pending_ids < traits.first_id(n_expansions)]
    assert {tuple(point) for point in np.floor(10 * earlier)} == out - {tuple(last[0])}


@pytest.mark.parametrize(("thrifty", "limit", "n_sure"), [(False, 2000, 800), (True, 500, 75)])
def test_past_its_limit_the_table_keeps_the_best_and_the_latest(thrifty, limit, n_sure):
    state = core.initial_state(D, 10**6, core.Adaptive(thrifty=thrifty))
    points = np.random.default_rng(0).random((3 * limit, D))
    for n, block in enumerate(np.split(points, 12), 1):
        state = absorb(state, results_for(Batch.of(Operator.OUTSIDE, block)))
        n_kept = len(state.trials.finished)
        assert n_kept == n * len(block) if n <= 4 else n_kept <= limit
    wanted = [*np.sort(sphere(points))[:n_sure], *sphere(points[-n_sure:])]
    assert np.isin(wanted, state.trials.finished.fitness).all()


def test_candidates_that_never_get_a_result_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(trials, "MAX_PENDING", 1)
    state = stepped(core.initial_state(D, 10**6), 3)
    for _ in range(300):
        state = core.expand(state)
    assert len(state.trials.pending_ids) <= 2 * trials.LEAST_PENDING + len(state.candidates)
    assert len(state.trials.requests) < 80


def test_a_result_that_only_informs_the_models_is_never_a_node():
    state = stepped(core.initial_state(D, 1000), 3)
    state = stepped(inform(state, results_for(Batch.of(Operator.OUTSIDE, np.full((1, D), 0.3)))), 1)
    finished = state.trials.finished
    assert finished.fitness[~finished.admissible].tolist() == [0]
    assert state.fitness.min() > 0


def test_the_traits_of_checks_and_final_repeats_mean_what_they_did_in_earlier_releases():
    stored = np.array([[5 * 2**26 + 9, -1.5]])
    checks = traits.CheckTraits.read(stored)
    assert [column.tolist() for column in checks] == [[5], [9], [-1.5]]
    batch = Batch.of(Operator.CHECK, np.zeros((1, D)), traits=checks.write())
    assert np.array_equal(traits.with_ids(batch, traits.first_id(3)).traits, stored)
    assert traits.are_final_repeats(np.array([[2.25, 1], [2.25, 0]])).tolist() == [True, False]
