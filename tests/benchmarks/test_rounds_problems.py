import moocore
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import qmc

from vmo_asktell import Categorical, Integer, Ordinal, Real
from vmo_asktell.benchmarks.problems import cec2006, synthetic
from vmo_asktell.benchmarks.problems.rounds import Digits, Problem, ends, random_points

HARTMANN3 = [0.114614, 0.555649, 0.852547]
HARTMANN6 = [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]
PUBLISHED_OPTIMA = {
    "branin": [np.pi, 2.275],
    "camel": [0.0898, -0.7126],
    "hartmann3": HARTMANN3,
    "hartmann6": HARTMANN6,
    "hartmann3-idle": HARTMANN3 + [0.3] * 9,
    "michalewicz": [2.202906, 1.570796, 1.284992],
    "styblinski-tang": [-2.903534] * 4,
    "log-rosenbrock": [1.0] * 4,
    "ackley": [0.0] * 5,
    "levy": [1.0] * 6,
    "gramacy": [0.195123, 0.404665],
    "hartmann6-ball": HARTMANN6,
    "g04": [78, 33, 29.995256, 45, 36.775813],
}


def sample(problem, n=2000, seed=1):
    return random_points(problem.dimensions, n, np.random.default_rng(seed))


@pytest.mark.parametrize("name", PUBLISHED_OPTIMA)
def test_the_published_optimum_has_the_stated_value(name):
    problem = synthetic.make_problem(name)
    point = np.array([PUBLISHED_OPTIMA[name]], dtype=float)
    low, high = np.transpose([ends(dimension) for dimension in problem.dimensions])
    value, *constraints = problem.function(point)[0]
    assert ((low <= point) & (point <= high)).all()
    assert value == pytest.approx(problem.score.optimum, abs=1e-5 * problem.score.scale)
    assert all(constraint < 1e-5 for constraint in constraints)


@pytest.mark.parametrize("name", synthetic.FUNCTIONS)
def test_no_local_search_goes_below_the_stated_optimum(name):
    function, bounds, optimum = synthetic.FUNCTIONS[name]
    points = sample(synthetic.make_problem(name))
    for start in points[np.argsort(function(points))[:3]]:
        assert minimize(lambda x: function(x[None])[0], start, bounds=bounds).fun > optimum - 1e-5


@pytest.mark.parametrize("name", [*synthetic.FUNCTIONS, *synthetic.CONSTRAINED])
def test_half_of_the_random_feasible_points_have_a_regret_below_one(name):
    problem = synthetic.make_problem(name)
    outputs = problem.function(sample(problem, 50_000))
    values = outputs[(outputs[:, 1:] <= 0).all(axis=1), 0]
    regrets = (values - problem.score.optimum) / problem.score.scale
    assert regrets.min() > 0
    assert (regrets < 1).mean() == pytest.approx(0.5, abs=0.07)


def test_g04_agrees_with_pygmo():
    points = sample(synthetic.make_problem("g04"), 20)
    values, constraints = synthetic.CONSTRAINED["g04"](points)
    expected_values, expected_constraints = cec2006.Problem(4)(points)
    assert values == pytest.approx(expected_values)
    assert constraints == pytest.approx(expected_constraints)


@pytest.mark.parametrize("name", ["branin-currin", "truss", "vehicle"])
def test_a_front_reaches_from_its_ideal_to_its_nadir(name):
    front = synthetic.FRONTS[name]()
    low, high = front.bounds.T
    # Much of each front lies on the faces of the box, so the sample is pushed against them.
    unit = (1.6 * qmc.Sobol(len(low), seed=0).random(2**17) - 0.3).clip(0, 1)
    scaled = (front.function(low + unit * (high - low)) - front.ideal) / (front.nadir - front.ideal)
    # Rounding makes Branin's three minima equal, so that only the one on the true front stays.
    best = moocore.filter_dominated(scaled.round(3))
    assert best.min(axis=0) == pytest.approx(0, abs=0.01)
    assert best.max(axis=0) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("outputs", "digits"),
    [
        ([[7.0, 0.0]], 0),
        ([[500.0, 0.0]], 0),
        ([[2.05, -1.0], [2.5, -1.0]], 2),
        ([[2.0, 0.0]], 3),
        ([[2.0, 1e-9], [2.5, 0.0]], 1),
        ([[2.0, 1.0], [np.nan, np.nan]], 0),
    ],
)
def test_digits_count_the_best_feasible_value(outputs, digits):
    assert Digits(optimum=2.0, scale=5.0)(np.array(outputs)) == pytest.approx(digits)


def test_noise_is_a_twentieth_of_the_scale_and_leaves_the_truth_alone():
    exact = synthetic.make_problem("levy")
    noisy, points = exact.with_noise(), sample(exact)
    errors = noisy.measure(points, np.random.default_rng(0)) - exact.function(points)
    assert errors.std() == pytest.approx(0.05 * exact.score.scale, rel=0.05)
    assert (noisy.function(points) == exact.function(points)).all()


def test_mirroring_reverses_ordered_axes_and_shuffles_categories():
    dimensions = [Real(1, 4), Integer(2, 5), Ordinal(range(4)), Categorical(range(4))]
    identity = Problem(dimensions, lambda points: points, score=np.sum)
    points = np.arange(4.0)[:, None] + [1, 2, 0, 0]
    images = [identity.mirrored(np.random.default_rng(seed)).function(points) for seed in range(20)]
    orders = [{tuple(image[:, axis]) for image in images} for axis in range(4)]
    for axis in range(3):
        assert orders[axis] == {tuple(points[:, axis]), tuple(points[::-1, axis])}
    assert len(orders[3]) > 8
    assert {tuple(sorted(order)) for order in orders[3]} == {(0, 1, 2, 3)}


def test_a_fingerprint_follows_what_a_problem_does():
    def make(high=1.0, factor=1.0, scale=1.0):
        return Problem([Real(0, high)], lambda points: factor * points, Digits(0.0, scale))

    changed = [make(high=1.1), make(factor=1.01), make(scale=2.0), make().with_noise()]
    assert make().fingerprint() == make(factor=1 + 1e-14).fingerprint()
    assert len({problem.fingerprint() for problem in [make(), *changed]}) == 5
