"""Whatever the calls, two users of a study file do just what one optimiser in memory does."""

import pickle

import numpy as np
import pytest
from study_helpers import snapshot, value, work

from vmo_asktell import MeshOptimizer, Paper, Real
from vmo_asktell.ledger import book

SPACES = [
    {"a": (-2.0, 3.0), "b": (1, 9), "c": ["cg", None]},
    {"a": Real(0.0, 8.0, step=0.25), "b": (4, 6), "c": ["lu", "cg"]},
    {"a": (1e-3, 1.0, "log-uniform"), "b": (0.0, 5.0), "c": [None]},
]
OPTIONS = [
    {"strategy": Paper(mesh_size=5), "patience": 25},
    {"n_residuals": 2, "x0": [1.0, 3, "cg"]},
    {"direction": ["minimize", "maximize"], "linear_constraints": ["a <= b"]},
    {"noisy": True, "target": 0.01},
]


def tell_some(opt, rng):
    settings = opt.snapshot().settings
    chosen = [c for c in opt.pending if rng.random() < 0.6]
    width = settings.n_residuals or settings.n_objectives
    opt.tell(chosen, [None if rng.random() < 0.3 else [value(c.x)] * width for c in chosen])


def ask(opt, rng):
    for candidate in opt.ask_candidates(rng.choice([None, 1, 7])):
        assert candidate.x in opt.space


CALLS = [
    *[ask, tell_some, lambda opt, _: work(opt, 6)] * 3,
    lambda opt, _: opt.abandon(opt.pending[:1]),
    lambda opt, _: opt.retry(),
    lambda opt, _: opt.extend(5),
    lambda opt, rng: opt.change_space(SPACES[rng.integers(len(SPACES))]),
]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_walk(path, monkeypatch, seed):
    monkeypatch.setattr(book, "SPARE_VECTORS", 60)
    rng, options = np.random.default_rng(seed), OPTIONS[seed % len(OPTIONS)]
    alone = MeshOptimizer(SPACES[0], n_calls=70, batch_size=6, random_state=seed, **options)
    alone.save(path)
    users = [MeshOptimizer.load(path), MeshOptimizer.load(path)]
    for step in range(40):
        call = CALLS[rng.integers(len(CALLS))]
        for opt in (alone, users[rng.integers(2)]):
            call(opt, np.random.default_rng([seed, step]))
        if rng.random() < 0.1:
            alone, users[0] = pickle.loads(pickle.dumps(alone)), MeshOptimizer.load(path)
    assert snapshot(users[0]) == snapshot(users[1]) == snapshot(alone)
    while not alone.done:
        before = len(alone.yi)
        assert alone.run(lambda _: None, 9).nfev > before
