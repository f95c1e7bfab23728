"""Pickles hold plain data, so they do not depend on the package's own modules and fields."""

import io
import pickle

import numpy as np
import pytest
from study_helpers import BOX, MIXED, snapshot, work

from vmo_asktell import Adaptive, Categorical, Integer, MeshOptimizer, Ordinal, Paper, Real, core
from vmo_asktell.storage import codec, schema

LASTING = {"vmo_asktell.pickles.restore", "vmo_asktell.optimizer.MeshOptimizer"}


class Lasting(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("vmo_asktell") or f"{module}.{name}" in LASTING
        return super().find_class(module, name)


def round_trip(value):
    return Lasting(io.BytesIO(pickle.dumps(value))).load()


def searched(space=MIXED, **options):
    opt = MeshOptimizer(space, n_calls=200, random_state=0, **options)
    for _ in range(8):
        work(opt, 6)
    return opt


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "paper", "direction": "maximize"},
        {"n_residuals": 3, "x0": [0.1, 3, "cg"], "target": -1.0, "patience": 150},
        {"direction": ["minimize", "maximize"], "n_constraints": 1},
    ],
)
def test_an_optimiser_goes_on_identically(options):
    opt = searched(**options)
    opt.abandon(opt.ask_candidates(3)[0])
    opt.change_space(MIXED | {"solver": ["cg", "qr"]})
    twin = round_trip(opt)
    for _ in range(5):
        assert snapshot(twin) == snapshot(opt)
        assert work(twin, 7) == work(opt, 7)


def test_records_come_back_equal():
    opt = searched(direction=["minimize", "minimize"])
    records = [
        *(opt.state, opt.space, opt.ask_candidates(2), opt.get_result().front),
        *(Adaptive(mesh_size=9), Paper(clearing=None), Categorical([len, None], "f")),
        *(Real(0, np.inf, scale=2.0), Integer(0, 8, step=2), Ordinal(["low", "high"])),
    ]
    assert round_trip(records) == records


def test_a_result_keeps_its_moment():
    opt = searched(n_residuals=3)
    result = opt.get_result().stopped("Enough.")
    work(opt, 9)
    back = round_trip(result)
    assert (back.nfev, back.message, back.x_iters) == (48, "Enough.", result.x_iters)
    assert back.residuals.tolist() == result.residuals.tolist()


def test_after_a_change_of_layout_an_optimiser_is_rebuilt_and_a_state_keeps_its_mesh(monkeypatch):
    opt = searched(BOX)
    kept = pickle.dumps((opt, opt.state))
    monkeypatch.setattr(codec, "layout", lambda: "another")
    twin, state = pickle.loads(kept)
    assert twin.Xi == opt.Xi
    assert twin.state.fitness.min() == opt.get_result().fun
    assert len(work(twin, 9)) == 9
    assert state.memory is None
    assert np.array_equal(state.nodes, opt.state.nodes)
    assert core.step(state, np.zeros(len(state.candidates))).generation == state.generation + 1


def test_a_pickle_from_a_later_release_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(schema, "current_format", lambda: 99)
        pickles = [pickle.dumps(value) for value in (MeshOptimizer(BOX), Paper())]
    for kept in pickles:
        with pytest.raises(ValueError, match=r"format 99.*upgrade"):
            pickle.loads(kept)
