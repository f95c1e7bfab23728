"""A retry or a correction costs the search only what the wrong value has misled."""

import numpy as np
import pytest

from vmo_asktell import MeshOptimizer, core
from vmo_asktell.core.transition import revise

BOX = [(-5.0, 5.0)] * 4


def rosenbrock(x):
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def cone(x):
    """A kink at the minimum, which takes CMA-ES some hundreds of evaluations."""
    return float(np.abs(np.cumsum(x - 1)).sum())


def run(opt, objective, n, wrong=None):
    """Go on to `n` results. `wrong` gives the value that is told in place of the true one."""
    while opt.get_result().nfev < n:
        for candidate in opt.ask_candidates():
            opt.tell(candidate, (wrong or {}).get(candidate.id, objective(candidate.x)))
    return opt


def point_of(opt, id_):
    return opt.get_result().history.points([id_])[0]


def search(objective, n, wrong=None, **options):
    return run(MeshOptimizer(BOX, n_calls=3000, random_state=0, **options), objective, n, wrong)


def test_a_retry_of_an_early_failure_keeps_all_that_was_learnt():
    opt = search(cone, 600, {3: np.nan})
    opt.ask()
    before = opt.state.memory
    opt.retry()
    pairs = zip(opt.state.memory.operators, before.operators, strict=True)
    assert {new.name for new, old in pairs if new != old} <= {"MeshMoves", "BayesianSearch"}
    assert opt.state.memory.settled == before.settled
    assert np.isfinite(opt.state.trials.finished.fitness).all()
    untouched = search(cone, 900, {3: np.nan}).get_result().fun
    assert run(opt, cone, 900).get_result().fun < 10 * untouched


def test_a_small_correction_of_the_best_result_does_not_set_a_run_back():
    opt = search(rosenbrock, 100)
    best = opt.get_result().history.best
    opt.correct([best.id], [1.0001 * rosenbrock(point_of(opt, best.id))])
    untouched = search(rosenbrock, 100)
    while untouched.get_result().fun > 1e-8:
        run(untouched, rosenbrock, untouched.get_result().nfev + 1)
    assert run(opt, rosenbrock, untouched.get_result().nfev + 40).get_result().fun < 1e-8


@pytest.mark.parametrize("options", [{}, {"batch_size": 8}, {"all_optima": True}])
@pytest.mark.parametrize("n_before", [30, 300])
def test_a_false_best_leaves_no_trace_and_the_search_finds_the_true_one(options, n_before):
    def bowl(x):
        return float(((x - 1) ** 2).sum() + ((x - 1) ** 4).sum())

    opt = search(bowl, n_before, {2: -1e3}, **options)
    assert opt.state.fitness.min() == -1e3
    opt.correct([2], [bowl(point_of(opt, 2))])
    memory = opt.state.memory
    assert opt.state.fitness.min() == memory.best_score[1] == opt.get_result().fun
    assert opt.state.trials.finished.fitness.min() >= 0
    assert memory.minima.scores.min(initial=0) >= 0
    assert run(opt, bowl, n_before + 250).get_result().fun < 1e-6


def test_a_wrong_repeat_no_longer_counts_in_the_mean_of_its_node():
    rng = np.random.default_rng(0)
    opt = search(lambda x: x @ x + rng.normal(), 300, noisy=True)
    repeats = np.flatnonzero(opt.get_result().history.rows["operator"] == core.Operator.REPEAT)
    rng = np.random.default_rng(0)
    opt = search(lambda x: x @ x + rng.normal(), 300, {repeats[0]: -1e6}, noisy=True)
    opt.correct([repeats[0]], [5.0])
    assert opt.state.fitness.min() > -10


def test_a_mistyped_constraint_does_not_go_on_setting_its_unit():
    opt = MeshOptimizer(BOX, n_calls=100, n_constraints=2, random_state=0)
    for number in range(6):
        points = opt.ask()
        constraints = np.tile([-1.0, 1.0], (len(points), 1))
        constraints[0, 0] = 1e12 if number == 2 else -1
        opt.tell(points, points.sum(axis=1), constraints)
    assert opt.state.memory.violation_units.tolist() == [1e12, 1]
    history = opt.get_result().history
    (id_,) = np.flatnonzero(history.rows["constraints"][:, 0] > 0)
    opt.correct([id_], [0.0], [[3.0, 1.0]])
    assert opt.state.memory.violation_units.tolist() == [3, 1]


def test_a_correction_does_not_count_as_one_more_result_from_outside():
    opt = search(rosenbrock, 40)
    opt.ask()
    before = opt.state.memory.n_outside
    opt.correct(range(10, 30), np.full(20, 1e3))
    assert opt.state.memory.n_outside == before


def test_the_front_that_a_false_result_has_ousted_comes_back():
    def two(x):
        return [x @ x, (x - 1) @ (x - 1)]

    opt = search(two, 200, {60: [-1e3, -1e3]}, direction=["minimize"] * 2)
    opt.correct([60], [two(point_of(opt, 60))])
    on_front = [solution.fun[0] for solution in opt.get_result().front]
    assert opt.state.fitness.min() == min(on_front)
    assert np.isin(on_front, opt.state.fitness).sum() >= min(len(on_front), 15)


def test_a_search_whose_every_result_is_withdrawn_starts_again():
    opt = search(rosenbrock, 20)
    ids = list(range(opt.get_result().nfev))
    opt.correct(ids, [None] * len(ids))
    assert (len(opt.state.nodes), opt.state.memory) == (0, None)
    assert np.isfinite(run(opt, rosenbrock, 60).get_result().fun)


def test_the_published_method_refuses_a_revision():
    with pytest.raises(ValueError, match="cannot revise"):
        revise(core.initial_state(2, 100, "paper"), [])
