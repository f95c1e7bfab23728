"""A study file writes each long vector of residuals once, and memory fetches what it needs."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from study_helpers import BOX, snapshot

from vmo_asktell import MeshOptimizer
from vmo_asktell.ledger import book
from vmo_asktell.storage import StudyFileError

WIDTH = 5000
WAVES = np.cos(np.outer(np.linspace(0, 3, WIDTH), np.arange(3)))


def misfits(x):
    return np.tanh(WAVES @ (x - 0.3)) + np.linspace(0, 0.1, WIDTH)


def fit(path, n):
    opt = MeshOptimizer(BOX, n_residuals=WIDTH, n_calls=100, random_state=0, storage=path)
    opt.run(misfits, n)
    return opt


def query(path, text):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(text).fetchall()


def test_the_state_does_not_repeat_them(folder, path):
    opt = fit(path, 15)
    [(size,)] = query(path, "SELECT length(arrays) FROM documents WHERE name = 'state'")
    assert size < 8 * WIDTH
    opt.correct(3, misfits(np.zeros(3)))
    opt.save(folder / "other.db")
    opt.copy().save(folder / "from memory.db")
    for file in folder.glob("*.db"):
        assert snapshot(MeshOptimizer.load(file)) == snapshot(opt)


def test_damage_to_a_vector_that_the_state_needs_is_noticed(path):
    fit(path, 15)
    query(path, f"UPDATE residuals SET vector = zeroblob({8 * WIDTH})")
    with pytest.raises(StudyFileError, match="damaged: residuals that its state needs"):
        MeshOptimizer.load(path)


def test_an_old_result_that_becomes_the_least_violating_has_its_residuals(path, monkeypatch):
    monkeypatch.setattr(book, "SPARE_VECTORS", 1)
    monkeypatch.setattr(book, "kept_for_error_bars", lambda *_: [])
    opt = MeshOptimizer(BOX, n_residuals=2, n_constraints=2, random_state=0, storage=path)
    opt.tell(opt.ask(2), [[7.0, 7.0], [8.0, 8.0]], [[10, 0], [0, 1]])
    for violations in [[20, 1000]] * 8:
        result = opt.tell(opt.ask(1), [9.0, 9.0], violations)
    assert result.residuals.tolist() == [8.0, 8.0]
    assert 0 not in opt._ledger.residuals
    for violations in [[1e6, 0]] * 12:  # the first constraint's excess comes to count for less
        result = opt.tell(opt.ask(1), [9.0, 9.0], violations)
    assert result.residuals.tolist() == [7.0, 7.0]
