"""When a niche run ends: each rule on the case that it is there for."""

import attrs
import numpy as np
import pytest

from vmo_asktell import core
from vmo_asktell.core.adaptive.context import Context
from vmo_asktell.core.adaptive.minima import RunEnd
from vmo_asktell.core.adaptive.niches import samples
from vmo_asktell.core.adaptive.niches.exploration import Exploration
from vmo_asktell.core.adaptive.niches.revisits import Revisits
from vmo_asktell.core.adaptive.niches.runs import CmaEsNicheRun, Niche, NicheOutcome
from vmo_asktell.core.adaptive.niches.seeds import SampleRecord, Seeds
from vmo_asktell.core.adaptive.operator import Feedback
from vmo_asktell.core.scores import Scored
from vmo_asktell.core.state import Batch, Results, Task
from vmo_asktell.core.transition import start
from vmo_asktell.core.trials import Answer, Request

D = 2
TASK = Task(np.zeros(D, np.intp), np.zeros(D, bool), all_optima=True)
ANY_SCORE = (0.0, np.inf)


@pytest.fixture
def context():
    """The context of a search whose best fitness is zero."""
    state = start(TASK, 10_000, core.Adaptive(), 0)
    state = core.contract(state, np.zeros(len(state.candidates)))
    return Context(state.strategy, state, state.memory, state.trials)


def feedback_for(points, objective, record):
    points, rows = TASK.region.inside(points), np.arange(len(points))
    batch, fitness = Batch.of(core.Operator.CLOUD, points), objective(points)
    results = Results(*batch, fitness, *np.empty((3, len(points), 0)))
    answer = Answer(Request("", 0, len(points), record), rows, rows)
    return Feedback(results, Scored.unconstrained(points, fitness).scores, rows, [answer])


def niche_run(center, threshold=ANY_SCORE):
    return CmaEsNicheRun.start(TASK, Niche(0, np.array(center), 0.1, threshold, depth=1.0), 9)


def finish(context, run, objective, seed=0):
    """Where the run ends, and after how many generations."""
    rng = np.random.default_rng(seed)
    while True:
        _, (group,) = run.ask(context, [], 9, rng)
        feedback = feedback_for(group.batch.points, objective, group.record)
        run, is_over, end = run.tell(context, [], feedback)
        if is_over:
            return end, run.distribution.generation


def bowl(points):
    return ((points - 0.5) ** 2).sum(axis=1)


def test_a_run_does_not_go_on_to_the_last_digit(context):
    end, _ = finish(context, niche_run([0.4, 0.4]), bowl)
    assert end.converged
    assert 1e-18 < end.score[1] < 1e-9


def test_a_lesser_basin_gets_fewer_digits_and_a_hopeless_one_none(context):
    _, n_best = finish(context, niche_run([0.4, 0.4]), bowl)
    lesser, n_lesser = finish(context, niche_run([0.4, 0.4]), lambda x: bowl(x) + 1)
    hopeless, n_hopeless = finish(context, niche_run([0.4, 0.4], (0, 0.1)), lambda x: bowl(x) + 1)
    assert (lesser.converged, hopeless.converged) == (True, False)
    assert n_hopeless < n_lesser < 0.7 * n_best


def test_a_run_converges_in_a_corner(context):
    ends = [finish(context, niche_run([0.9, 0.9]), lambda x: 2 - x.sum(1), s) for s in range(5)]
    assert all(end.converged and end.score[1] == 0 for end, _ in ends)
    assert max(n_generations for _, n_generations in ends) < 25


def test_a_run_that_has_gone_most_of_the_way_to_a_better_minimum_is_cleared(context):
    memory, _ = context.memory.with_end(context, RunEnd(np.full(D, 0.5), (0.0, 0.0), True))
    context, operator = context._replace(memory=memory), memory.operators[-2]
    feedback = feedback_for(np.zeros((1, D)), bowl, None)

    def n_left(mean):
        run = niche_run([0.1, 0.1])
        run = attrs.evolve(run, distribution=attrs.evolve(run.distribution, mean=np.full(D, mean)))
        return len(attrs.evolve(operator, runs=(run,)).update(context, feedback).operator.runs)

    assert (n_left(0.3), n_left(0.45)) == (1, 0)


@pytest.fixture
def seeds(context):
    """The possible seeds of a first sample of one bowl."""
    seeds = Seeds.first(D)
    points = np.random.default_rng(0).random((seeds.size, D))
    return seeds.tell(context, feedback_for(points, bowl, SampleRecord()))


def test_where_no_hill_shows_the_likeliest_seeds_are_used_all_the_same(context, seeds):
    seeds, _, _ = seeds.take_seed(context)  # the best point, which needs no test
    seeds, (tests,) = seeds.ask(context, 100, np.random.default_rng(0))
    seeds = seeds.tell(
        context, feedback_for(tests.batch.points, lambda x: 0 * x[:, 0], tests.record)
    )
    assert seeds.has_seed


def test_fruitless_runs_end_the_use_of_a_samples_seeds(seeds):
    for _ in range(3):
        seeds = seeds.after_run(is_new_optimum=False)
    assert seeds.has_seed
    assert not seeds.after_run(is_new_optimum=False).has_seed


def with_minima(context, points, fitness):
    memory = context.memory
    for point, value in zip(points, fitness, strict=True):
        memory, _ = memory.with_end(context, RunEnd(np.array(point), (0.0, value), True))
    return context._replace(memory=memory)


def test_samples_continue_the_pattern_of_the_known_minima(context):
    context = with_minima(context, [(0.2, 0.2), (0.2, 0.5), (0.5, 0.2), (0.8, 0.2)], [0.0] * 4)
    points = samples.sample(context, 500, ANY_SCORE, np.random.default_rng(0))
    assert (np.abs(points - 0.5).max(axis=1) < 0.015).sum() >= 5  # by chance there would be 0.45


def test_a_seed_that_is_nearly_as_good_as_the_best_gets_a_small_first_radius(context, seeds):
    _, seed, way = seeds.take_seed(context)
    assert way < 0.3 * np.linalg.norm(seeds.targets[0] - seed)


def test_very_good_points_are_seeds_even_if_they_are_not_isolated(context):
    points = np.random.default_rng(0).random((40, D))
    points[:2] = [(0.5, 0.5), (0.5, 0.501)]
    seeds = Seeds.first(D).tell(
        context, feedback_for(points, lambda x: bowl(x) ** 2, SampleRecord())
    )
    assert points[1].tolist() in seeds.seeds[:4].tolist()


def test_populations_grow_while_runs_find_no_new_optimum(context, seeds):
    context = context._replace(settings=core.Adaptive(model=False))
    fresh, fruitless = (Exploration(seeds=seeds, n_fruitless=n) for n in (0, 100))
    assert fruitless.n_wanted(context) > 2 * fresh.n_wanted(context)


def test_an_isolated_lesser_minimum_is_revisited_with_ever_larger_runs(context):
    context = with_minima(context, [(0.1, 0.1), (0.8, 0.8)], [0.0, 1.0])
    (operator,) = (each for each in context.memory.operators if isinstance(each, Revisits))
    rng = np.random.default_rng(0)
    operator, first = operator.start_run(context, rng)
    operator = operator.after_run(
        NicheOutcome(first, True, RunEnd(first.niche.start, (0, 1))), False
    )
    _, second = operator.start_run(context, rng)
    assert first.niche.start.tolist() == second.niche.start.tolist() == [0.8, 0.8]
    assert second.distribution.population_size > first.distribution.population_size
