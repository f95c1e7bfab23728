"""Each solver runs alone, through its own `start`, `ask` and `tell`."""

import attrs
import numpy as np
import pytest

from vmo_asktell.core.scores import Scored
from vmo_asktell.core.solvers import cma_es, differential, lq_cma_es, trust_region
from vmo_asktell.core.solvers.trust_region import Prediction, update
from vmo_asktell.core.state import Task

D = 4
REAL = Task(np.zeros(D, np.intp), np.zeros(D, bool))
MIDDLE = np.full(D, 0.5)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rosenbrock(points):
    """The results on the box from -2 to 2, in which the minimum lies at 0.75 of each range."""
    x = 4 * points - 2
    values = (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)
    return Scored.unconstrained(points, values)


@pytest.mark.parametrize(("batch_size", "most_calls"), [(1, 400), (6, 700)])
def test_the_trust_region_solves_rosenbrock_and_stops(rng, batch_size, most_calls):
    region, n_calls = trust_region.start(REAL, MIDDLE, 0.1 * np.eye(D)), 0
    while n_calls < most_calls:
        plan = trust_region.ask(REAL, region, batch_size, rng)
        if not len(plan.points):
            break
        region = trust_region.tell(REAL, plan.region, rosenbrock(plan.points), plan.predictions)
        n_calls += len(plan.points)
        if trust_region.has_ended(REAL, region, batch_size=batch_size):
            break
    assert n_calls < most_calls
    assert region.center == pytest.approx([0.75] * D, abs=1e-7)


@pytest.mark.parametrize(
    ("ratio", "length", "well_poised", "expected"),
    [
        (1.0, 1, True, (update.EXACT_INCREASE_FACTOR, False)),
        (0.7, 1, True, (update.INCREASE_FACTOR, False)),
        (0.3, 1, True, (1, False)),
        (0.7, 0.2, True, (0.2 * update.RADIUS_PER_LENGTH, False)),
        (0.0, 1, True, (update.DECREASE_FACTOR, True)),
        (0.0, 0.001, True, (update.LEAST_FACTOR, True)),
        (0.0, 1, False, (1, True)),
    ],
)
def test_the_radius_follows_the_ratio_of_actual_to_predicted_reduction(
    ratio, length, well_poised, expected
):
    center = Scored.unconstrained(MIDDLE[None], np.zeros(1))
    region = trust_region.start(REAL, MIDDLE, np.eye(D), center)
    prediction = Prediction(0.0, reduction=1.0, radius=1.0, length=length, well_poised=well_poised)
    assert update.update_radius(region, [(-ratio, prediction)]) == expected


def run_cma_es(rng, with_surrogate):
    """The distribution once it has solved Rosenbrock's function, and the evaluations it took."""
    distribution = cma_es.start(REAL, MIDDLE, np.full(D, 0.1), cma_es.default_population_size(D))
    surrogate, n_points = lq_cma_es.SurrogateState(), lq_cma_es.archive_size(REAL, False, False)
    while distribution.best_score[1] > 1e-10 and not cma_es.has_converged(REAL, distribution):
        points = cma_es.ask(REAL, distribution, distribution.population_size, rng)
        if len(surrogate.minimum):
            points[0] = surrogate.minimum[0]
        results = rosenbrock(points)
        distribution = cma_es.tell(REAL, distribution, results, n_points)
        if with_surrogate:
            won = results.scores[:, 1].argmin() == 0
            distribution, surrogate = lq_cma_es.refit(
                REAL, distribution, surrogate, n_points, minimum_won=won
            )
    return distribution, distribution.generation * distribution.population_size


def test_cma_es_solves_rosenbrock_and_its_surrogate_saves_evaluations(rng):
    (plain, n_plain), (guided, n_guided) = run_cma_es(rng, False), run_cma_es(rng, True)
    assert plain.best == pytest.approx([0.75] * D, abs=1e-4)
    assert guided.best == pytest.approx([0.75] * D, abs=1e-4)
    assert 1.4 * n_guided < n_plain < 2500


def test_the_step_size_follows_the_length_of_the_evolution_path():
    parameters, expected = cma_es.strategy_parameters(8, D), np.sqrt(D - 0.5)
    paths = (factor * expected * np.eye(D)[0] for factor in (0.5, 1, 2))
    short, usual, long = (cma_es.adapt_step_size(parameters, path, 100) for path in paths)
    assert short < usual == pytest.approx(1)
    assert long > 1


def test_cma_es_learns_the_shape_of_a_valley(rng):
    factor = rng.standard_normal((D, D))
    hessian = np.linalg.matrix_power(factor @ factor.T + np.eye(D), 3)
    distribution = cma_es.start(REAL, np.full(D, 0.3), np.full(D, 0.1), population_size=12)
    for _ in range(60):
        points = cma_es.ask(REAL, distribution, 12, rng)
        values = np.einsum("ni,ij,nj->n", points - 0.5, hessian, points - 0.5)
        distribution = cma_es.tell(REAL, distribution, Scored.unconstrained(points, values))
    assert np.linalg.cond(hessian) > 200
    assert np.linalg.cond(distribution.shape.T @ hessian @ distribution.shape) < 15
    assert distribution.mean == pytest.approx(MIDDLE, abs=1e-3)


def round_distribution(population_size=10, spread=0.01):
    return cma_es.start(REAL, MIDDLE, np.full(D, spread), population_size)


def test_an_update_does_not_wait_for_the_last_few_results(rng):
    results = rosenbrock(cma_es.ask(REAL, round_distribution(), 7, rng))
    assert cma_es.tell(REAL, round_distribution(), results.take(slice(6))).generation == 0
    assert cma_es.tell(REAL, round_distribution(), results).generation == 1


def test_one_far_point_cannot_drag_the_distribution_away(rng):
    points = np.vstack([cma_es.ask(REAL, round_distribution(), 9, rng), np.full(D, 0.75)])
    assert (
        np.abs(cma_es.tell(REAL, round_distribution(), rosenbrock(points)).mean - 0.5).max() < 0.03
    )


def test_neither_a_long_path_nor_poor_points_at_the_mean_distort_the_shape():
    parameters, z = cma_es.strategy_parameters(10, D), np.tile(1e-3 * np.eye(D)[0], (10, 1))

    def condition(path_length):
        path = path_length * np.eye(D)[1]
        return np.linalg.cond(cma_es.adapt_covariance(parameters, path, z, z[:, 0] ** 2, False))

    assert condition(0) < 1.001
    assert condition(100) < 2


def test_a_run_is_hopeless_once_it_varies_far_less_than_it_is_behind(rng):
    distribution = round_distribution()
    for _ in range(20):
        points = cma_es.ask(REAL, distribution, 10, rng)
        values = 1 + ((points - 0.5) ** 2).sum(axis=1)
        distribution = cma_es.tell(REAL, distribution, Scored.unconstrained(points, values))
    assert cma_es.is_hopeless(REAL, distribution, (0, 0.9))
    assert not cma_es.is_hopeless(REAL, distribution, (0, 1.0))


def refit(rng, objective, center=MIDDLE, surrogate=None, won=False):
    """A distribution of 40 about the centre, after a fit to samples of the objective."""
    distribution = cma_es.start(REAL, center, np.full(D, 0.01), 40)
    points = REAL.region.inside(cma_es.ask(REAL, distribution, 40, rng))
    archive = Scored.unconstrained(points, objective(points))
    distribution = attrs.evolve(distribution, archive=archive)
    surrogate = surrogate or lq_cma_es.SurrogateState()
    return lq_cma_es.refit(REAL, distribution, surrogate, 40, minimum_won=won)


def test_a_good_fit_shrinks_the_population_and_after_a_win_moves_the_mean(rng):
    distribution, _ = refit(rng, lambda x: ((x - 0.51) ** 2).sum(axis=1), won=True)
    assert distribution.population_size < 40
    assert distribution.mean == pytest.approx([0.505] * D, abs=5e-4)


def test_poor_fits_are_made_less_and_less_often(rng):
    surrogate, pauses = None, []
    for _ in range(4):
        _, surrogate = refit(rng, lambda x: np.ones(len(x)), surrogate=surrogate)
        pauses.append(surrogate.pause)
    assert pauses == [1, 3, 4, 4]


def test_a_bound_that_holds_the_minimum_narrows_the_distribution_across_it(rng):
    center = np.array([0.02, 0.5, 0.5, 0.5])
    distribution, _ = refit(rng, lambda x: x[:, 0] + ((x - center) ** 2).sum(axis=1), center)
    assert distribution.spread[0] < 0.7 * distribution.spread[1:].min()


def test_a_tiny_distribution_still_reaches_other_integers_and_categories(rng):
    task = Task(np.array([0, 10, 4]), np.array([False, False, True]))
    tiny = cma_es.start(task, np.array([0.5, 0.55, 0.625]), np.full(2, 1e-9), 8, category_bias=1)
    points = cma_es.ask(task, tiny, 2000, rng)
    assert np.ptp(points[:, 0]) < 1e-7
    assert 0.03 < np.mean(np.floor(points[:, 1] * 10) != 5) < 0.3
    assert (np.bincount(task.categories(points)[:, 0]) > [20, 20, 1600, 20]).all()


def test_differential_evolution_solves_rosenbrock(rng):
    size = 30
    population, points = differential.start(D), rng.random((size, D))
    children = differential.Children.none(size)
    for _ in range(600):
        scores = rosenbrock(points).scores
        population = differential.tell(population, points, scores, children, size)
        if differential.has_converged(population):
            break
        points, children = differential.ask(REAL, population, np.arange(size), rng)
    assert differential.has_converged(population)
    assert population.points[0] == pytest.approx([0.75] * D, abs=1e-7)


def test_children_go_only_halfway_to_a_bound_and_a_share_moves_towards_neighbours(rng):
    members = rosenbrock(rng.random((30, D)))
    none = differential.Children.none(30)
    population = differential.tell(differential.start(D), members.points, members.scores, none, 30)
    points, children = differential.ask(
        REAL, population, np.arange(900) % 30, rng, local_share=0.25
    )
    assert 0 < points.min() < points.max() < 1
    assert children.is_local.mean() == pytest.approx(0.25, abs=0.05)


def test_a_child_replaces_only_its_own_parent_and_only_if_no_worse(rng):
    old = Scored.unconstrained(rng.random((5, D)), np.array([1.0, 2, 3, 4, 5]))
    new = Scored.unconstrained(rng.random((4, D)), np.array([1.5, 0.5, 2.5, 5]))
    before = differential.Population(old.points, old.scores, old.points[:0], np.full((5, 2), 0.5))
    children = differential.Children(np.array([0, 2, 2, 4]), np.full((4, 2), 0.9))
    after = differential.tell(before, new.points, new.scores, children, 5)
    expected = [old.points[0], old.points[1], new.points[1], old.points[3], new.points[3]]
    assert np.array_equal(after.points, expected)
    assert after.success_history[-1] == pytest.approx([0.9, 0.9])
