"""Bad files, paths and disks get a clear error, and every file stays as it was."""

import collections
import enum
import errno
import os
import pickle
import shutil
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest
import study_helpers
from study_helpers import BOX, contents, in_child, snapshot, work

from vmo_asktell import Categorical, MeshOptimizer
from vmo_asktell.storage import StudyFileError, database

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, permissions or links")


@pytest.fixture
def opt(path):
    opt = MeshOptimizer(BOX, storage=path, random_state=0)
    work(opt, 20)
    opt.abandon(opt.ask_candidates(3)[0])
    return opt


@contextmanager
def refused(folder, match, error=StudyFileError):
    before = contents(folder)
    with pytest.raises(error, match=match):
        yield
    assert contents(folder) == before


def edit(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


@pytest.mark.parametrize("size", [1, 16, 99, 100, 4096, 10_000, -4096, -1])
def test_a_truncated_file(folder, path, opt, size):
    path.write_bytes(path.read_bytes()[:size])
    for call in (lambda: MeshOptimizer.load(path), opt.ask):
        with refused(folder, "truncated"):
            call()


@pytest.mark.parametrize("content", [b"id,value\n" * 100, pickle.dumps({"a": 1}), None])
def test_a_foreign_file(folder, path, content):
    if content is None:
        edit(path, "CREATE TABLE points (id); PRAGMA user_version = 1")
    else:
        path.write_bytes(content)
    for call in (MeshOptimizer.load, MeshOptimizer(BOX).save):
        with refused(folder, "study.db' is not a study file"):
            call(path)


def test_a_foreign_database_keeps_its_unmerged_log(folder, path):
    with closing(sqlite3.connect(folder / "live.db")) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (a)")
        for suffix in ("", "-wal"):
            shutil.copy(f"{folder}/live.db{suffix}", f"{path}{suffix}")
    with refused(folder, "not a study file"):
        MeshOptimizer.load(path)


def test_a_newer_file(folder, path, opt):
    edit(path, "PRAGMA user_version = 99")
    for call in (MeshOptimizer.load, MeshOptimizer(BOX).save, lambda _: opt.ask()):
        with refused(folder, "format 99, which is newer.*upgrade"):
            call(path)


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE results",
        "DELETE FROM commits",
        "DELETE FROM documents WHERE name = 'state'",
        "DELETE FROM points WHERE id = 3",
        "DELETE FROM results WHERE position = 19",
        "UPDATE documents SET json = replace(json, 'minimize', 'maximize')",
        "UPDATE documents SET arrays = zeroblob(length(arrays))",
        "UPDATE documents SET json = x'80'",
        "UPDATE points SET x = x'00' WHERE id = 1",
        "UPDATE points SET x = CAST(printf('%.24c', 'z') AS BLOB) WHERE id = 1",
        "UPDATE points SET operator = 99",
        "UPDATE points SET generation = 'first'",
        "UPDATE results SET id = 0 WHERE id = 1",
        "UPDATE results SET id = -1 WHERE id = 1",
        "UPDATE results SET value = 'low' WHERE id = 1",
        "UPDATE results SET value = -1e999 WHERE id = 1",
        "UPDATE results SET reason = x'00'",
        "UPDATE results SET reason = CAST(x'ff' AS TEXT)",
        "UPDATE abandoned SET id = 500",
        "UPDATE commits SET n_issued = 100000",
        "UPDATE commits SET n_points = 1e15",
        "UPDATE commits SET n_absorbed = 'all'",
        "ALTER TABLE points DROP COLUMN parent",
        "ALTER TABLE points RENAME TO p; CREATE VIEW points AS SELECT * FROM p",
        "CREATE TRIGGER t AFTER INSERT ON results BEGIN DELETE FROM results; END",
        "PRAGMA user_version = 0",
    ],
)
def test_nonsense_in_a_sound_database(folder, path, opt, script):
    edit(path, script)
    with refused(folder, "study.db' is truncated or damaged"):
        MeshOptimizer.load(path)


def test_random_damage_gives_a_study_or_the_one_error(path, opt):
    sound, rng, n_refused = path.read_bytes(), np.random.default_rng(0), 0
    in_use = np.flatnonzero(np.frombuffer(sound, np.uint8))
    for place in rng.choice(in_use, 300):
        path.write_bytes(sound[:place] + rng.bytes(1) + sound[place + 1 :])
        try:
            assert len(MeshOptimizer.load(path).Xi) == 20
        except StudyFileError:
            n_refused += 1
    assert n_refused > 50


@posix
def test_a_disk_that_takes_no_more_bytes(folder, path, opt):
    before = contents(folder)
    errors, nfev = in_child(study_helpers.fill_the_disk, path)
    assert ["disk is full" in error for error in errors] == [True] * 3
    assert nfev == 20
    assert contents(folder) == before


def test_a_tell_can_be_repeated_once_there_is_room(folder, path, opt, monkeypatch):
    connect, points = database.connect, np.random.default_rng(0).random((500, 3))

    def full(*arguments):
        connection = connect(*arguments)
        connection.execute("PRAGMA max_page_count = 1")  # that is, no more than it has
        return connection

    with monkeypatch.context() as patch, refused(folder, "the disk is full", OSError):
        patch.setattr(database, "connect", full)
        opt.tell(points, points[:, 0])
    assert opt.tell(points, points[:, 0]).nfev == 520
    assert snapshot(MeshOptimizer.load(path)) == snapshot(opt)


@posix
@pytest.mark.parametrize(("file_mode", "folder_mode"), [(0o444, 0o777), (0o666, 0o555)])
def test_a_read_only_study_can_be_read(folder, path, opt, file_mode, folder_mode):
    before = contents(folder)
    path.chmod(file_mode)
    folder.chmod(folder_mode)
    nfev, n_pending, error = in_child(study_helpers.use_without_permission, path)
    assert (nfev, n_pending) == (20, 2)
    assert str(path) in error
    assert contents(folder) == before


@pytest.mark.parametrize(
    "category",
    [
        len,
        object(),
        enum.IntEnum("Level", "LOW").LOW,
        collections.namedtuple("Pair", "a b")(1, 2),
        (1, {2}),
        np.array([None]),
    ],
)
def test_a_category_that_cannot_be_stored(folder, path, opt, category):
    space = {"x": (0.0, 1.0), "kind": Categorical(["a", category])}
    for call in (
        lambda: MeshOptimizer(space, storage=folder / "new.db"),
        lambda: MeshOptimizer(space).save(path),
    ):
        with refused(folder, r"dimension 1 \('kind'\).*cannot be stored", TypeError):
            call()


def test_storage_refuses_an_existing_file(folder, path, opt):
    with refused(folder, r"already exists.*MeshOptimizer\.load", FileExistsError):
        MeshOptimizer(BOX, storage=path)


def test_bad_paths(folder, path):
    with refused(folder, "does not exist", FileNotFoundError):
        MeshOptimizer.load(path)
    with refused(folder, "nowhere.study", FileNotFoundError):
        MeshOptimizer(BOX, storage=folder / "nowhere" / "study")
    with refused(folder, "it is a folder"):
        MeshOptimizer.load(folder)
    with refused(folder, "storage must be a path, got True", TypeError):
        MeshOptimizer(BOX, storage=True)
    with refused(folder, "storage must be the path of a file", ValueError):
        MeshOptimizer(BOX, storage="")
    path.touch()
    with refused(folder, "it is empty"):
        MeshOptimizer.load(path)


@posix
@pytest.mark.parametrize("name", [":memory:", "file:a?mode=ro#b", "100%20 'é'\n網.db"])
def test_a_path_is_a_file_name_and_survives_chdir(folder, tmp_path, monkeypatch, name):
    monkeypatch.chdir(folder)
    opt = MeshOptimizer(BOX, storage=name)
    monkeypatch.chdir(tmp_path)
    work(opt, 2)
    assert (os.listdir(folder), os.listdir(tmp_path)) == ([name], [])
    assert len(MeshOptimizer.load(folder / name).yi) == 2


def test_a_file_system_without_hard_links(folder, path, monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", link)
    work(MeshOptimizer(BOX, storage=path), 2)
    assert len(MeshOptimizer.load(path).yi) == 2
    assert os.listdir(folder) == [path.name]


def test_the_journal_of_a_deleted_study_does_not_reach_a_new_one(folder, path, opt):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript("PRAGMA synchronous = OFF; BEGIN; DELETE FROM results")
        journal = (folder / "study.db-journal").read_bytes()
    path.unlink()
    (folder / "study.db-journal").write_bytes(journal)
    new = MeshOptimizer(BOX, storage=path)
    assert snapshot(MeshOptimizer.load(path)) == snapshot(new)


@pytest.mark.parametrize("fate", ["deleted", "another study", "older copy", "diverged copy"])
def test_a_study_that_vanishes_stops_writes_and_can_be_saved(folder, path, opt, fate):
    backup = path.read_bytes()
    work(opt, 1)
    before = snapshot(opt)
    if fate == "deleted":
        path.unlink()
    elif fate == "another study":
        MeshOptimizer([(0.0, 1.0)]).save(path)
    else:
        path.write_bytes(backup)
    if fate == "diverged copy":
        work(MeshOptimizer.load(path), 1)
    with refused(folder, "(does not exist|was replaced).*Nothing was recorded; save"):
        opt.tell(opt.pending[0], 1.0)
    opt.save(folder / "rescued.db")
    assert snapshot(MeshOptimizer.load(folder / "rescued.db")) == snapshot(opt) == before
    opt.save(path)
    opt.tell(opt.pending[0], 1.0)
    assert len(MeshOptimizer.load(path).yi) == 22


@posix
def test_saving_to_its_own_file_leaves_other_users_connected(folder, path, opt):
    other = MeshOptimizer.load(path)
    work(other, 1)
    (folder / "link.db").symlink_to(path)
    opt.save(folder / "link.db")
    work(other, 1)
    assert len(opt.yi) == 22


def test_save_writes_a_snapshot_even_over_an_empty_file(path):
    path.touch()
    opt = MeshOptimizer(BOX)
    for n in (1, 2):
        work(opt, 1)
        opt.save(path)
        assert len(MeshOptimizer.load(path).yi) == n
    work(opt, 1)
    assert len(MeshOptimizer.load(path).yi) == 2


@pytest.mark.skipif(os.name != "posix", reason="SQLite has this limit on Unix")
@pytest.mark.parametrize("parts", [["d" * 200] * 3, ["d" * 250], ["d" * 245, "d" * 245]])
def test_a_path_that_is_too_long_for_sqlite(folder, path, opt, parts):
    long = folder.joinpath(*parts)
    long.parent.mkdir(parents=True, exist_ok=True)
    with pytest.raises(OSError, match="too long for SQLite"):
        MeshOptimizer(BOX, storage=long)
    shutil.copy(path, long)
    with pytest.raises(OSError, match="too long for SQLite"):
        MeshOptimizer.load(long).ask(1)
