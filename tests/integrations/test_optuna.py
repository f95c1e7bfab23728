import math
import pickle
import subprocess
import sys

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.trial import TrialState

from vmo_asktell import MeshOptimizer
from vmo_asktell.integrations import optuna as adapter
from vmo_asktell.integrations.optuna import MeshSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


needs_optuna_5 = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="Optuna 4 has no set_constraint"
)


@pytest.fixture
def made(monkeypatch):
    """The optimisers that samplers make."""
    optimizers = []

    def make(*args, **kwargs):
        optimizers.append(MeshOptimizer(*args, **kwargs))
        return optimizers[-1]

    monkeypatch.setattr(adapter, "MeshOptimizer", make)
    return optimizers


def bowl(trial):
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "abc")


def run(objective, n_trials, *, seed=0, catch=(), n_jobs=1, **arguments):
    study = optuna.create_study(sampler=MeshSampler(n_trials, seed), **arguments)
    study.optimize(objective, n_trials=n_trials, catch=catch, n_jobs=n_jobs)
    return study


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def test_one_optimiser_learns_every_trial(made):
    study = run(bowl, 80)
    assert study.best_value < 1e-4
    (optimizer,) = made
    assert optimizer.Xi == [list(point) for point in points(study)[:-1]]
    assert optimizer.yi == [trial.value for trial in study.trials[:-1]]


def test_maximising():
    assert run(lambda trial: -bowl(trial), 80, direction="maximize").best_value > -1e-4


def test_a_seed_decides_the_study():
    first, again, other = (points(run(bowl, 15, seed=seed)) for seed in (1, 1, 2))
    assert first == again
    assert not set(first) & set(other)


@pytest.mark.parametrize("n_calls", [None, 1, 20])
def test_it_goes_on_past_its_plan(n_calls):
    study = optuna.create_study(sampler=MeshSampler(n_calls, seed=0))
    study.optimize(bowl, n_trials=130)
    assert study.best_value < 1e-4


def test_every_kind_of_parameter(made):
    def objective(trial):
        return (
            abs(math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 3)
            + abs(trial.suggest_float("plate", 0.1, 2.0, step=0.1) - 0.7)
            + abs(trial.suggest_int("even", -10, 10, step=2) - 4)
            + abs(math.log(trial.suggest_int("size", 1, 1000, log=True) / 8))
            + (trial.suggest_categorical("kind", [None, math.nan, "a", True]) != "a")
            + 0 * trial.suggest_int("constant", 3, 3)
            + 0 * trial.suggest_int("seed", 0, 2**63 - 1)
            + 0 * trial.suggest_float("fine", 0, 1, step=1e-17)
        )

    study = run(objective, 40)
    (optimizer,) = made
    told = optimizer.get_result().to_dataframe()
    assert (told["operator"] == "outside").sum() == 1  # Optuna took every point as it was given
    for name in ("rate", "plate", "even", "size"):
        assert told[name].tolist() == [trial.params[name] for trial in study.trials[:-1]]
    kinds = [trial.params["kind"] == "a" for trial in study.trials[:-1]]
    assert (told["kind"] == 2).tolist() == kinds


def test_a_finite_space_is_covered_before_it_repeats():
    study = run(lambda t: t.suggest_int("a", 1, 4) + t.suggest_categorical("b", [0, 5, 9]), 100)
    assert len(set(points(study)[:12])) == 12


@needs_optuna_5
def test_constraints_that_not_every_trial_sets():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("sum", sum(trial.params.values()))
        if trial.number > 5 and trial.params["a"] > 4:
            trial.set_constraint("rare", math.inf)
        return value

    assert run(objective, 150).best_value == pytest.approx(3, abs=0.05)


@needs_optuna_5
def test_several_objectives_with_a_constraint(made):
    def objective(trial):
        x, y, z = (trial.suggest_float(name, -5, 5) for name in "xyz")
        trial.set_constraint("x", x - 1.5)
        return x**2 + y**2 + z**2, -((x - 2) ** 2 + y**2 + z**2)

    study = run(objective, 60, directions=["minimize", "maximize"])
    study.ask().suggest_float("x", -5, 5)  # which tells the last
    front = sorted(member.x for member in made[-1].get_result().front)
    assert front == sorted(list(trial.params.values()) for trial in study.best_trials)
    assert len(front) > 2


def test_failed_and_pruned_trials_are_never_the_best(made):
    def objective(trial):
        if trial.number == 0:
            raise RuntimeError("before any parameter")
        if trial.suggest_float("a", -5, 5) > 3:
            raise RuntimeError("after one")
        value = bowl(trial)
        if trial.params["b"] < -1:
            trial.report(-100.0, step=0)
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=MeshSampler(120, seed=0))
    for params in ({}, {"a": 4.0}, {"a": 0.0, "b": -2.0}):
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=120, catch=RuntimeError)
    assert [trial.state.name for trial in study.trials[:3]] == ["FAIL", "FAIL", "PRUNED"]
    assert study.best_value < 1e-3
    result = made[-1].get_result()
    assert result.nfev == 118
    assert result.fun >= study.best_value


def test_hyperband_hides_no_trials(made):
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    run(objective, 30, pruner=optuna.pruners.HyperbandPruner(1, 9), study_name="brackets")
    assert [optimizer.get_result().nfev for optimizer in made] == [29]


def test_enqueued_trials_are_told_as_they_ran(made):
    study = run(bowl, 5)
    study.enqueue_trial({"a": 1.0, "b": 1.0, "c": 1.5})
    study.enqueue_trial({"b": -2.0})
    study.enqueue_trial({"a": 99.0})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(bowl, n_trials=4)
    inside = [list(point) for point in points(study)[:-1] if 99 not in point]
    assert made[-1].Xi == inside
    assert len(made[-1].pending) == 1


def test_an_enqueued_start_sets_the_scale():
    study = optuna.create_study(sampler=MeshSampler(100, seed=0))
    study.enqueue_trial({"a": 2.0, "b": 3.0})
    study.optimize(lambda t: sum(abs(t.suggest_float(x, -1e12, 1e12) - 1) for x in "ab"), 100)
    assert study.best_value < 0.1
    assert len(set(points(study))) == 100


def test_conditional_parameters(made):
    def objective(trial):
        if trial.suggest_categorical("model", ["line", "tree"]) == "line":
            return 1 + trial.suggest_float("slope", -5, 5) ** 2
        return (trial.suggest_float("leaf", 0, 9) - 2) ** 2 + abs(trial.suggest_int("n", 1, 5) - 3)

    assert run(objective, 200).best_value < 1e-3
    assert len(made) <= 2
    assert made[-1].space["leaf"][1].when == {"model": [1]}


def branching(trial):
    model = trial.suggest_categorical("model", ["none", "forest", "net", "off"])
    if model == "forest":
        return 1.0 + trial.suggest_int("depth", 1, 3)
    if model != "net":
        return 5.0 + len(model)
    layers = range(trial.suggest_int("layers", 1, 3))
    widths = [trial.suggest_float(f"width{i}", 0, 1) for i in layers]
    return abs(len(widths) - 2) + sum((width - 0.3) ** 2 for width in widths)


@pytest.mark.parametrize("seed", range(3))
def test_an_objective_that_branches_is_never_repeated(seed):
    study = run(branching, 50, seed=seed)
    assert len(set(points(study))) == 50
    assert study.best_value < 0.01


def test_a_condition_that_cannot_be_declared_is_hardly_repeated():
    def objective(trial):
        a, b = (trial.suggest_categorical(name, [0, 1]) for name in "ab")
        return 1 + trial.suggest_float("x", 0, 1) if a != b else float(a)

    assert len(set(points(run(objective, 40)))) >= 38


def test_a_parameter_that_is_added_to_the_objective_is_searched():
    def later(trial):
        return trial.suggest_categorical("c", [0, 1]) + (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    study = run(lambda trial: 9.0 + trial.suggest_categorical("c", [0, 1]), 4)
    study.optimize(later, n_trials=30)
    assert study.best_value < 1e-3


def following(trial):
    a, b, c = (trial.suggest_float(name, 0, 1) for name in "abc")
    return (b - 0.2 - 0.5 * a) ** 2 + (c - 0.7) ** 2


@pytest.mark.parametrize("values", [[0.25] * 40, [i * 0.618 % 1 for i in range(40)]])
def test_enqueued_values_are_built_upon(values):
    study = optuna.create_study(sampler=MeshSampler(40, seed=0))
    for value in values:
        study.enqueue_trial({"a": value})
    study.optimize(following, n_trials=40)
    assert len(set(points(study))) == 40
    assert sorted(trial.value for trial in study.trials[20:])[15] < 5e-3  # Ignoring a: 0.04.


def test_an_enqueued_value_does_not_force_its_branch(made):
    study = run(branching, 20)
    study.enqueue_trial({"model": "net", "width1": 0.5, "layers": 2, "depth": 1})
    study.enqueue_trial({"depth": 1})
    study.optimize(branching, n_trials=3)
    assert study.trials[20].params["width0"] == pytest.approx(0.3, abs=0.1)
    assert study.trials[21].params["model"] == "net"
    assert len(made[-1].pending) == 1


def test_a_range_that_depends_on_another_parameter(made):
    def objective(trial):
        outer = trial.suggest_float("outer", 1, 10)
        inner = trial.suggest_float("inner", 0, outer)
        ribs = trial.suggest_int("ribs", 0, max(0, int(outer) - 2))
        return (outer - 6.5) ** 2 + (inner - 2) ** 2 + abs(ribs - 4)

    assert run(objective, 150).best_value < 1e-2
    assert len(made) < 10


@pytest.mark.parametrize(("low", "high", "best"), [(-20, 20, 12), (2, 4, 3), (30, 40, 33)])
def test_an_edited_range(low, high, best):
    def objective(trial, low, high):
        return (trial.suggest_float("x", low, high) - best) ** 2 + bowl(trial)

    study = run(lambda trial: objective(trial, -5, 1), 30)
    study.optimize(lambda trial: objective(trial, low, high), n_trials=120)
    assert study.best_value < 1e-3


def test_added_trials_count_unless_they_lie_outside(made):
    study = run(lambda trial: len(trial.suggest_categorical("c", ["a", "b"])), 1)
    wider = {"c": CategoricalDistribution(["z", "b"]), "x": FloatDistribution(0, 1)}
    for choice in "zb":
        params = {"c": choice, "x": 0.5}
        study.add_trial(optuna.create_trial(params=params, distributions=wider, value=-1))
    space = {"c": CategoricalDistribution(["b", "a"])}
    study.sampler.sample_relative(study, study.trials[-1], space)
    assert made[-1].yi == [study.trials[0].value, -1]
    assert made[-1].Xi[-1] == [0]


def test_the_others_suit_a_partially_fixed_parameter(made):
    study = run(following, 25)
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.sampler = optuna.samplers.PartialFixedSampler({"a": 0.95}, study.sampler)
    study.optimize(following, n_trials=60)
    assert min(trial.value for trial in study.trials[25:33]) < 1e-3
    assert min(trial.value for trial in study.trials[25:]) < 1e-9
    assert made[-1].space["a"][1].bounds == (0.95, 0.95)


def test_a_sampler_that_moves_to_another_study_starts_afresh():
    first = run(bowl, 20, study_name="same")
    second = optuna.create_study(sampler=first.sampler, study_name="same")
    second.optimize(bowl, n_trials=20)
    assert points(second) == points(first)


def test_a_stored_study_resumes(tmp_path, made):
    def storage():
        return optuna.storages.JournalStorage(
            optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal"))
        )

    first = run(bowl, 30, storage=storage(), study_name="kept")
    first.ask()  # a trial that was killed, and stays running for ever
    sampler = pickle.loads(pickle.dumps(first.sampler))
    study = optuna.load_study(study_name="kept", storage=storage(), sampler=sampler)
    study.optimize(bowl, n_trials=1)
    assert made[-1].get_result().nfev == 30
    study.optimize(bowl, n_trials=40)
    assert study.best_value < 1e-4


def test_threads_share_a_sampler():
    study = run(bowl, 100, n_jobs=4)
    assert len(set(points(study))) == 100
    assert study.best_value < 1e-2


def test_workers_with_one_seed_do_not_repeat_each_other():
    storage = optuna.storages.InMemoryStorage()
    name = optuna.create_study(storage=storage).study_name
    workers = [
        optuna.load_study(study_name=name, storage=storage, sampler=MeshSampler(120, seed=0))
        for _ in range(4)
    ]
    for _ in range(30):
        trials = [worker.ask() for worker in workers]
        for worker, trial, value in zip(workers, trials, list(map(bowl, trials)), strict=True):
            worker.tell(trial, value)
    rough = [tuple(t.params.values()) for t in workers[0].trials if t.value > 1e-9]
    assert len(set(rough)) == len(rough) > 20  # the rest differ by little more than rounding
    assert workers[0].best_value < 1e-3


def test_another_worker_may_get_another_value_for_a_running_point(made):
    study = run(bowl, 3)
    trial = study.ask()
    value = bowl(trial)
    twin = {"params": trial.params, "distributions": trial.distributions}
    study.add_trial(optuna.create_trial(**twin, value=value + 1))
    study.optimize(bowl, n_trials=1)
    study.tell(trial, value)
    study.optimize(bowl, n_trials=1)
    assert {value, value + 1} < set(made[-1].yi)


WORKER = """
import os, sys, optuna
from vmo_asktell.integrations.optuna import MeshSampler

def bowl(trial):
    trial.set_user_attr("worker", os.getpid())
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "abc")

optuna.logging.set_verbosity(optuna.logging.ERROR)
study = optuna.load_study(study_name="shared", storage=sys.argv[1], sampler=MeshSampler(75, 0))
study.optimize(bowl, n_trials=25)
"""


def test_processes_share_a_database(tmp_path):
    url = f"sqlite:///{tmp_path / 'trials.db'}?timeout=120"
    storage = optuna.storages.RDBStorage(url)
    study = optuna.create_study(storage=storage, study_name="shared")
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, url]) for _ in range(3)]
    assert [worker.wait() for worker in workers] == [0, 0, 0]
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 75
    assert len({trial.user_attrs["worker"] for trial in study.trials}) == 3
    assert study.best_value < 0.01  # a random search gets this once in 3000 studies
    storage.engine.dispose()


@pytest.mark.parametrize(
    ("arguments", "error"),
    [({"n_calls": 0}, ValueError), ({"n_calls": "9"}, TypeError), ({"seed": -1}, ValueError)],
)
def test_bad_arguments_are_refused_at_once(arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        MeshSampler(**arguments)


def sum_of_parameters(trial):
    return [sum(trial.params.values())]


def test_constraints_func_works_as_in_optunas_own_samplers(made):
    sampler = pickle.loads(pickle.dumps(MeshSampler(30, 0, constraints_func=sum_of_parameters)))
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict.fromkeys("abc", 1.0))
    study.optimize(bowl, n_trials=30)
    told = made[-1].get_result().constraint_vals.tolist()
    assert told == [sum_of_parameters(trial) for trial in study.trials[:-1]]
    assert sum(study.best_params.values()) <= 0


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("value", [0.3000000001, 0.2999999999, 0.1 + 0.2, 1e-10])
def test_an_enqueued_value_that_optuna_takes_for_a_step_is_that_step(made, value, first):
    def objective(trial):
        return trial.suggest_float("plate", 0, 1, step=0.1) + trial.suggest_float("b", 0, 1)

    study = run(objective, 1) if not first else optuna.create_study(sampler=MeshSampler(seed=0))
    study.enqueue_trial({"plate": value, "b": 0.125})
    study.optimize(objective, n_trials=4)
    told = made[-1].get_result().to_dataframe()
    assert told.loc[told["b"] == 0.125, "plate"].iloc[0] == round(value, 1)
