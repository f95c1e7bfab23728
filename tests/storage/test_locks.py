"""File systems without locks, and studies that another program has switched to WAL."""

import errno
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import pytest
from study_helpers import BOX, contents, work

from vmo_asktell import MeshOptimizer
from vmo_asktell.storage import database

# Loaded before the C library, it answers every request for a lock as such a file system does.
NO_LOCKS = """
#include <errno.h>
#include <linux/fcntl.h>
#include <sys/syscall.h>

long syscall(long, ...);

int fcntl(int file, int command, void *argument) {
    if (command != F_GETLK && command != F_SETLK && command != F_SETLKW)
        return syscall(SYS_fcntl, file, command, argument);
    errno = ANSWER;
    return -1;
}

int fcntl64(int file, int command, void *argument) { return fcntl(file, command, argument); }
"""
USE = """
import sys
from vmo_asktell import MeshOptimizer

for use in (MeshOptimizer.load, lambda path: MeshOptimizer([(0, 1)], storage=path + ".new")):
    try:
        use(sys.argv[1])
    except OSError as error:
        print(error.errno, error.strerror)
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
@pytest.mark.parametrize("answer", ["ENOLCK", "ENOSYS"])  # NFS without lockd; Lustre's noflock
def test_a_file_system_without_locks_is_named_at_once(answer, folder, path, tmp_path, monkeypatch):
    MeshOptimizer(BOX, storage=path)
    before, library = contents(folder), tmp_path / "no_locks.so"
    build = ["cc", "-shared", "-fPIC", f"-DANSWER={answer}", "-o", library, "-x", "c", "-"]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    lines = subprocess.check_output([sys.executable, "-c", USE, path], text=True, timeout=60)
    assert lines.count(f"{errno.ENOLCK} cannot use the study file: its file system gives no") == 2
    assert contents(folder) == before


def test_a_lock_that_is_held_is_not_taken_for_missing_locks(folder, path, monkeypatch):
    opt = MeshOptimizer(BOX, storage=path)
    monkeypatch.setattr(database, "_FIRST_DOUBT", 0.01)
    monkeypatch.setattr(database, "LOCK_TIMEOUT", 0.1)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(TimeoutError, match="another process"):
            opt.ask()
    assert list(folder.iterdir()) == [path]


def switched_to_wal(path):
    """Another program's connection, with pages that are in its log and not yet in the file."""
    connection = sqlite3.connect(path)
    connection.executescript(
        "PRAGMA journal_mode = WAL; CREATE TABLE remarks AS SELECT zeroblob(50000)"
    )
    return closing(connection)


def journal_mode(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA journal_mode").fetchone()[0]


def test_a_study_held_in_wal_is_read_and_a_write_names_the_cause(path, monkeypatch):
    monkeypatch.setattr(database, "WAL_TIMEOUT", 0.05)
    opt = MeshOptimizer(BOX, storage=path)
    work(opt, 3)
    with switched_to_wal(path):
        assert MeshOptimizer.load(path).get_result().nfev == 3
        with pytest.raises(OSError, match=r"write-ahead log \(WAL\).*Close that program"):
            opt.ask()
    work(opt, 1)
    assert (MeshOptimizer.load(path).get_result().nfev, journal_mode(path)) == (4, "delete")


def test_an_older_format_is_read_in_wal(path):
    shutil.copy(Path(__file__).with_name("fixtures") / "format-1-paper.db", path)
    expected = MeshOptimizer.load(path).get_result().func_vals.tobytes()
    with switched_to_wal(path):
        assert MeshOptimizer.load(path).get_result().func_vals.tobytes() == expected


def test_writers_that_meet_wal_together_do_not_block_each_other(path):
    MeshOptimizer(BOX, storage=path)
    writers = [MeshOptimizer.load(path) for _ in range(8)]
    with ThreadPoolExecutor(8) as threads:
        with switched_to_wal(path):
            asks = [threads.submit(writer.ask_candidates, 1) for writer in writers]
            assert not wait(asks, timeout=0.2).done
        assert sorted(ask.result()[0].id for ask in asks) == list(range(8))
    assert journal_mode(path) == "delete"


def test_the_log_of_a_deleted_study_stays_out_of_a_new_one(folder, path):
    MeshOptimizer(BOX, storage=folder / "old.db")
    with switched_to_wal(folder / "old.db") as connection:
        connection.executescript("DROP TABLE results")
        shutil.copy(folder / "old.db-wal", f"{path}-wal")
    work(MeshOptimizer(BOX, storage=path), 2)
    assert MeshOptimizer.load(path).get_result().nfev == 2
