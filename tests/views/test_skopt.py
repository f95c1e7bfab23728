"""scikit-optimize's own objects, callbacks and plots, from the real package."""

from itertools import count

import numpy as np
import pytest
import skopt
import skopt.plots
from skopt import callbacks
from skopt.space import Categorical, Integer, Real
from viewed_runs import RUNS, SQUARE, searched, told

import vmo_asktell
from vmo_asktell import MeshOptimizer, mesh_minimize

DIMENSIONS = [
    Real(1e-4, 1.0, prior="log-uniform", name="rate"),
    Integer(1, 5, name="depth"),
    Categorical(["a", "b"], name="kind"),
]


def scripted(values, callback, **arguments):
    """The number of evaluations before `callback` stops a run that gives these values."""
    given = iter(values)
    arguments |= {"n_calls": len(values), "callback": callback, "random_state": 0}
    return mesh_minimize(lambda x: next(given), SQUARE, **arguments).nfev


@pytest.mark.parametrize("dimensions", [DIMENSIONS, skopt.Space(DIMENSIONS)])
def test_its_dimensions_survive_a_round_trip(dimensions):
    optimizer = MeshOptimizer(dimensions, random_state=0)
    assert all(list(x) in skopt.Space(DIMENSIONS) for x in optimizer.ask(30))
    back = optimizer.get_result().to_skopt().space
    assert back.dimensions == DIMENSIONS
    assert back.dimension_names == ["rate", "depth", "kind"]
    assert back.dimensions[0].prior == "log-uniform"


@pytest.mark.parametrize("decorator", [skopt.utils.use_named_args, vmo_asktell.use_named_args])
def test_use_named_args(decorator):
    @decorator(DIMENSIONS)
    def objective(*, kind, depth, rate):
        return rate + len(range(depth)) + "ab".index(kind)

    result = mesh_minimize(objective, DIMENSIONS, n_calls=20, random_state=0)
    assert result.nfail == 0
    assert result.fun == objective.__wrapped__(**result.params)


def test_distance_agrees():
    a, b = [0.5, 1, "a"], [0.25, 4, "b"]
    space = vmo_asktell.Space(DIMENSIONS)
    assert space.distance(a, b) == skopt.Space(DIMENSIONS).distance(a, b) == 4.25
    with pytest.raises(ValueError, match="point_b must have 3 values, got 1"):
        space.distance(a, [1])


@pytest.mark.parametrize(
    ("stopper", "n_evals"),
    [
        (callbacks.ThresholdStopper(3.5), 5),
        (callbacks.DeltaYStopper(0.5, n_best=2), 6),
        (callbacks.HollowIterationsStopper(2), 7),
        (callbacks.DeltaXStopper(100), 3),
        (callbacks.StdStopper(1.0), 9),  # it watches a Gaussian process, and there is none
    ],
)
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_stoppers_see_past_failures_in_either_direction(stopper, n_evals, direction, sign):
    values = sign * np.array([np.nan, 9, 7, np.nan, 3, 3.1, 8, 8, 8])
    assert scripted(values, stopper, direction=direction) == n_evals


def test_an_infeasible_value_stops_nothing():
    outcomes = [(0.0, [1.0]), (5.0, [0.0]), (1.0, [0.0]), (1.0, [0.0])]
    assert scripted(outcomes, callbacks.ThresholdStopper(2), n_constraints=1) == 3


def test_the_deadline_ends_even_a_run_of_failures(monkeypatch):
    monkeypatch.setattr(callbacks, "time", count().__next__)  # a second passes in each call
    assert scripted([None] * 9, callbacks.DeadlineStopper(4)) == 3


def test_stoppers_read_what_tell_returns():
    result = told([3.0, 2.0, 2.1]).get_result()
    assert callbacks.DeltaXStopper(0.02)(result)
    assert not callbacks.DeltaXStopper(0.005)(result)
    assert callbacks.DeltaYStopper(0.2, n_best=2)(result)


def test_its_other_callbacks(tmp_path, capsys):
    saver, timer = callbacks.CheckpointSaver(tmp_path / "run.pkl"), callbacks.TimerCallback()
    assert scripted([None, 2.0, 1.0], [saver, timer, callbacks.VerboseCallback(3)]) == 3
    assert saver.load()["y0"].tolist() == [2.0, 1.0]
    assert len(timer.iter_time) == 3
    assert "Current minimum: 1.0000" in capsys.readouterr().out


def test_its_results_seed_a_search():
    space = skopt.Space(DIMENSIONS)
    old = skopt.utils.create_result(space.rvs(5, random_state=0), [3, 1, 4, 2, 5], space)
    result = MeshOptimizer(old.space).tell(old.x_iters, old.func_vals)
    assert (result.x, result.fun, result.nfev) == (old.x, old.fun, 5)


@pytest.mark.parametrize(
    ("arguments", "curve"),
    [
        ({}, [5, 5, 1]),
        ({"direction": "maximize"}, [-5, -7, -7]),
        ({"constraints": [[0], [0], [0], [1]]}, [5, 5]),
    ],
)
def test_its_convergence_plot_is_right(arguments, curve):
    converted = told([None, 5.0, 7.0, 1.0], **arguments).get_result().to_skopt()
    (line,) = skopt.plots.plot_convergence(("mesh", converted)).get_lines()
    assert list(line.get_ydata()) == curve
    assert converted.fun == curve[-1]
    assert converted.x == converted.x_iters[converted.func_vals.argmin()]


@pytest.mark.parametrize("name", ["mixed", "constrained"])
def test_its_evaluations_plot_shows_every_valid_point(name):
    result = RUNS[name]().get_result()
    figure = skopt.plots.plot_evaluations(result.to_skopt()).figure
    figure.canvas.draw()
    histogram = next(ax for ax in figure.axes if ax.patches)
    n_valid = (result.to_dataframe()["status"] == "ok").sum()
    assert sum(bar.get_height() for bar in histogram.patches) == n_valid


def test_categories_that_it_cannot_hash_become_text():
    result = searched([vmo_asktell.Categorical([[8], [8, 8]])], lambda x: len(x[0]), 2).get_result()
    assert sorted(result.to_skopt().x_iters) == [["0: [8]"], ["1: [8, 8]"]]


def test_a_run_without_values_converts():
    converted = RUNS["all failed"]().get_result().to_skopt()
    assert (converted.x, converted.x_iters, converted.success) == (None, [], False)


def test_its_dump_takes_a_converted_result(tmp_path):
    converted = told([3.0, 2.0]).get_result().to_skopt()
    skopt.dump(converted, tmp_path / "run.pkl", store_objective=False)
    assert skopt.load(tmp_path / "run.pkl").x_iters == converted.x_iters


def test_new_kinds_of_dimension_convert():
    dimensions = [(0.0, None), vmo_asktell.Integer(-np.inf, 5), vmo_asktell.Ordinal(["s", "l"])]
    result = MeshOptimizer(dimensions, x0=[1, 1, "s"], random_state=0).run(lambda x: x[0], 20)
    converted = result.to_skopt()
    assert np.isfinite(converted.space.bounds[:2]).all()
    assert all(x in converted.space for x in converted.x_iters + converted.space.rvs(3, 0))
    with pytest.raises(ValueError, match="one objective"):
        MeshOptimizer(SQUARE, direction=["minimize"] * 2).get_result().to_skopt()


def test_the_constraint_of_its_space_is_kept():
    def below(x):
        return isinstance(x, list) and x[0] + x[1] <= 0.3

    theirs = skopt.Space([(0.0, 1.0)] * 2, constraint=below)
    result = mesh_minimize(lambda x: -sum(x), theirs, n_calls=30, random_state=0)
    assert all(x in theirs for x in result.x_iters + result.space.rvs(30, 0))
    assert [0.5, 0.5] not in result.space
    with pytest.raises(ValueError, match="give one"):
        MeshOptimizer(theirs, space_constraint=any)


def test_a_space_answers_as_its_own_does():
    ours, theirs = vmo_asktell.Space(DIMENSIONS), skopt.Space(DIMENSIONS)
    for attribute in ("n_dims", "dimension_names", "bounds"):
        assert getattr(ours, attribute) == getattr(theirs, attribute)
    for key in (0, 2, "depth"):
        assert (ours[key][0], ours[key][1].bounds) == (theirs[key][0], theirs[key][1].bounds)
    assert [position for position, _ in ours[["kind", 0]]] == [2, 0]
    points = [[0.5, 1, "a"], [2.0, 1, "a"], [0.5, 6, "a"], [0.5, 1, "c"], *theirs.rvs(5, 0)]
    assert [x in ours for x in points] == [x in theirs for x in points]
    drawn = ours.rvs(n_samples=200, random_state=np.random.RandomState(0))
    assert all(type(x) is list and x in theirs for x in drawn)
    assert np.median([x[0] for x in drawn]) == pytest.approx(1e-2, rel=1)
    assert np.shape(ours.rvs()) == np.shape(theirs.rvs())
    with pytest.raises(KeyError, match="'width'"):
        ours["width"]


@pytest.mark.parametrize(
    "written",
    [
        (1, 9),
        (1.0, 9),
        (1, 9, "log-uniform"),
        (0.1, 9.0, "log-uniform", 2),
        [1, 2, 4],
        ["a", "b"],
        [5],
    ],
)
def test_a_shorthand_means_what_it_does_there(written):
    theirs = skopt.Space([(0.0, 1.0), written])
    assert vmo_asktell.Space([(0.0, 1.0), written]) == vmo_asktell.Space(theirs)


def test_the_arguments_for_its_models_are_taken():
    def made(module):
        return [
            module.Real(1, 9, prior="log-uniform", base=2, transform="normalize", dtype="float32"),
            module.Integer(1, 9, base=2, transform="identity", name="n", dtype=np.int32),
            module.Categorical(["a", "b"], prior=[0.1, 0.9], transform="label"),
        ]

    assert vmo_asktell.Space(made(vmo_asktell)) == vmo_asktell.Space(made(skopt.space))


def test_a_loop_written_for_it_gives_the_same():
    points, outcomes = skopt.Space(DIMENSIONS).rvs(3, random_state=0), []
    for opt in (skopt.Optimizer(DIMENSIONS), MeshOptimizer(DIMENSIONS)):
        opt.tell(points[0], 3.0, fit=False)
        res = opt.tell(points[1:], [1.0, 2.0])
        twin = opt.copy(random_state=1)
        n_run = len(twin.run(lambda x: 5.0, n_iter=2).x_iters)
        values = res["x"], res["fun"], res.x_iters, list(res.func_vals), res.space.bounds
        outcomes.append((*values, opt.Xi, opt.yi, opt.get_result().x, opt.space.n_dims, n_run))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("minimize", [skopt.gp_minimize, mesh_minimize])
def test_a_call_written_for_it_keeps_its_start_and_constraint(minimize):
    seen, starts = [], [[0.5, 1, "a"], [0.25, 2, "b"]]
    res = minimize(
        func=lambda x: x[0],
        dimensions=DIMENSIONS,
        n_calls=12,
        x0=starts,
        callback=[lambda res: seen.append(len(res.func_vals))],
        random_state=0,
        space_constraint=lambda x: x[1] <= 2,
    )
    assert (res.x_iters[:2], seen[-11:]) == (starts, list(range(2, 13)))
    assert max(x[1] for x in res.x_iters) == 2
    assert res.fun == res.x[0] == min(res.func_vals)


def test_known_values_are_kept_and_cost_no_calls_as_there():
    outcomes = []
    for minimize in (skopt.gp_minimize, mesh_minimize):
        calls = []
        known = {"x0": [[0.5, 1, "a"], [0.25, 2, "b"]], "y0": [-1.0, -2.0], "random_state": 0}
        res = minimize(lambda x, to=calls: to.append(x) or x[0], DIMENSIONS, n_calls=10, **known)
        outcomes.append((len(calls), res.x, res.fun, res.x_iters[:2], len(res.func_vals)))
    assert outcomes[0] == outcomes[1]
