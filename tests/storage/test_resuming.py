"""A study comes back as it was, and goes on as if it had never stopped."""

import copy
import math
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from study_helpers import BOX, MIXED, contents, snapshot, value, work

from vmo_asktell import Categorical, Integer, MeshOptimizer, Paper, Real
from vmo_asktell.space.reduction import Reduction
from vmo_asktell.storage import database

RUNS = {
    "paper": {"strategy": Paper(mesh_size=8, clearing=0.01)},
    "adaptive": {},
    "maximize from x0": {"direction": "maximize", "x0": [[0.1, 2, None], [0.2, 3, "cg"]]},
    "constraints": {"n_constraints": 2, "batch_size": 4},
    "noisy": {"noisy": True},
    "space_constraint": {"space_constraint": lambda x: x[1] != 4},
}


def untidy_run(opt, between, n_constraints):
    """Asks of any size, late and lost results, failures and outside points."""
    rng, out = np.random.default_rng(1), []
    for turn in range(36):
        opt = between(opt)
        out += opt.ask_candidates(int(rng.integers(1, 12)))
        opt = between(opt)
        rng.shuffle(out)
        now, out = out[3:], out[:3]
        points = [c.x for c in now] + [[rng.uniform(0.1, 0.9), 5, "cg"]] * (turn % 7 == 0)
        values = [value(x) + rng.normal(0, 0.01) for x in points]
        if turn % 5 == 1 and values:
            values[0] = RuntimeError("diverged \0 é") if turn % 2 else math.nan
        limits = [[x[0] - 0.5, 2.0 - x[1]] for x in points] if n_constraints else None
        if points:
            opt.tell(points, values, limits)
        if turn % 4 == 0:
            opt.abandon(out[:1])  # its result still comes
        if turn == 20:
            opt.extend(100)
    return opt


@pytest.mark.parametrize(
    ("run", "way"),
    [(run, "load") for run in RUNS]
    + [(run, way) for run in ("paper", "adaptive") for way in ("save and load", "two optimisers")],
)
def test_a_resumed_run_is_identical_to_an_unbroken_one(path, run, way):
    options = {"n_calls": 200, "random_state": 2**128, **RUNS[run]}
    m = options.get("n_constraints")

    def load():
        return MeshOptimizer.load(path, space_constraint=options.get("space_constraint"))

    unbroken = untidy_run(MeshOptimizer(MIXED, **options), lambda opt: opt, m)
    first = MeshOptimizer(MIXED, storage=path, **options)
    second = load()
    between = {
        "load": lambda opt: load(),
        "save and load": lambda opt: opt.save(path) or load().copy(),
        "two optimisers": lambda opt: second if opt is first else first,
    }[way]
    resumed = untidy_run(first, between, m)
    assert unbroken.state.generation >= 2
    assert "RuntimeError: diverged \0 é" in unbroken.get_result().failures.values()
    assert snapshot(resumed) == snapshot(unbroken)


def test_values_and_times_come_back_bit_for_bit(path):
    opt = MeshOptimizer(BOX, storage=path)
    values = [-0.0, 5e-324, -1.7976931348623157e308, 3.0, 2.0**62, 0.1, math.inf]
    opt.tell(opt.ask(len(values)), values)
    assert MeshOptimizer.load(path)._ledger.rows.tobytes() == opt._ledger.rows.tobytes()


def test_dimensions_come_back_with_their_exact_types(path):
    categories = [None, True, 1, 1.0, -0.0, "1", b"\xff", 10**30, math.inf, math.nan, "\ud800'\""]
    categories += [(1, (2.0,)), [1, [2]], {"tuple": [1], 2: None}, (np.float32(0.1),), ()]
    space = [Categorical(categories, "a; DROP"), Real(1e-300, 0.1, "log-uniform"), Integer(-3, 4)]
    opt = MeshOptimizer(space, storage=path)
    assert repr(MeshOptimizer.load(path).space.dimensions) == repr(opt.space.dimensions)


@pytest.mark.parametrize("twin_of", [MeshOptimizer.copy, copy.copy, copy.deepcopy, None])
def test_twins_are_up_to_date_and_live_in_memory(folder, path, twin_of):
    opt = MeshOptimizer(BOX, storage=path)
    work(MeshOptimizer.load(path), 5)
    before = contents(folder)
    twin = twin_of(opt) if twin_of else pickle.loads(pickle.dumps(opt))
    work(twin, 70)
    assert contents(folder) == before
    work(opt, 70)
    assert snapshot(twin) == snapshot(opt)


def test_opening_reading_and_repeating_write_nothing(folder, path):
    opt = MeshOptimizer(BOX, storage=path)
    told = work(opt, 3)
    opt.ask()
    before = contents(folder), path.stat().st_mtime_ns, folder.stat().st_mtime_ns
    opt = MeshOptimizer.load(path)
    assert (opt.done, len(opt.Xi), opt.state.generation) == (False, 3, 0)
    assert len(opt.ask()) == len(opt.pending)
    opt.tell(told, opt.yi)
    opt.copy(random_state=1)
    opt.save(path)
    assert "MeshOptimizer" in repr(opt)
    assert "MeshOptimizer" in opt._repr_html_()
    assert (contents(folder), path.stat().st_mtime_ns, folder.stat().st_mtime_ns) == before
    assert list(before[0]) == [path.name]


def test_a_study_asks_for_its_space_constraint_again(folder, path):
    MeshOptimizer(BOX, storage=path, space_constraint=lambda x: x[0] > 1)
    with pytest.raises(ValueError, match="made with a space_constraint"):
        MeshOptimizer.load(path)
    assert (MeshOptimizer.load(path, space_constraint=lambda x: x[0] > 1).ask()[:, 0] > 1).all()
    MeshOptimizer(BOX).save(folder / "free.db")
    with pytest.raises(ValueError, match="has none"):
        MeshOptimizer.load(folder / "free.db", space_constraint=bool)


def test_without_the_function_a_study_takes_results_but_makes_no_points(path):
    opt = MeshOptimizer([Integer(0, 9)], storage=path, space_constraint=lambda x: x[0] < 3)
    ids = [c.id for c in opt.ask_candidates(2)]
    reader = MeshOptimizer.load(path, strict=False)
    for call in (lambda: reader.ask(1), lambda: reader.tell([7], 1.0)):
        with pytest.raises(ValueError, match="need this study's space_constraint"):
            call()
    reader.tell_ids(ids, [1.0, 2.0])
    assert not reader.done
    reader.tell(opt.ask_candidates(5), [3.0])
    assert reader.done


def test_notes_stay_with_a_study(folder, path):
    MeshOptimizer(BOX, storage=path, notes={"constraint_names": ["stress"]})
    MeshOptimizer.load(path).copy().save(folder / "copy.db")
    settings = MeshOptimizer.load(folder / "copy.db").snapshot().settings
    assert settings.notes == {"constraint_names": ["stress"]}


def test_the_state_is_written_only_when_it_changes(path):
    opt = MeshOptimizer(BOX, strategy="paper", storage=path)
    for _ in range(3):
        work(opt, 25)  # the third ask opens the second generation
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute("SELECT state_revision FROM commits").fetchall()
    assert [revision for (revision,) in rows] == [1, 1, 1, 1, 1, 6, 6]


def test_the_work_of_a_transaction_does_not_grow_with_the_history(folder, monkeypatch):
    connect, steps = database.connect, []

    def counting(*arguments):
        connection = connect(*arguments)
        connection.set_progress_handler(lambda: steps.append(1), 1)
        return connection

    def cost(n_turns):
        opt = MeshOptimizer(BOX, storage=folder / f"{n_turns}.db")
        for _ in range(n_turns):
            opt.abandon(opt.ask_candidates(2))
            work(opt, 20)
        other, candidates = MeshOptimizer.load(folder / f"{n_turns}.db"), opt.ask_candidates(2)
        other.tell(candidates[0], 1.0)
        steps.clear()
        with monkeypatch.context() as patch:
            patch.setattr(database, "connect", counting)
            opt.tell(candidates[1], 2.0)
        return len(steps)

    assert 0 < cost(40) == cost(1)


def test_a_study_opens_though_a_later_release_searches_fewer_of_its_dimensions(path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(Reduction, "_eliminate", lambda *_, **__: None)
        old = MeshOptimizer([Integer(0, 9)] * 3, linear_constraints="x0 + x1 == 9", storage=path)
        points = old.run(sum, 8).x_iters
        assert old.state.n_dims == 3
    opt = MeshOptimizer.load(path)
    assert opt.run(sum, 8).x_iters[:8] == points
    assert MeshOptimizer.load(path).state.n_dims == 2
