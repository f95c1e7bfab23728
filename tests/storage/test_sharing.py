"""Many processes and threads on one study, and those that are killed or interrupted."""

import itertools
import os
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest
import study_helpers
from study_helpers import BOX, in_child, processes, snapshot, value, work

from vmo_asktell import MeshOptimizer, Paper
from vmo_asktell.storage import database

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def results(path):
    opt = MeshOptimizer.load(path)
    return dict(zip(opt._ledger.order.tolist(), opt.yi, strict=True))


def together(n, target, path, numbered=False):
    context = processes()
    barrier, queue = context.Barrier(n), context.Queue()
    children = [
        context.Process(target=target, args=(path, barrier, queue, *[i] * numbered), daemon=True)
        for i in range(n)
    ]
    for child in children:
        child.start()
    answers = [queue.get(timeout=120) for _ in children]
    for child in children:
        child.join()
    return answers


@posix
def test_fifty_kills_lose_no_acknowledged_result(tmp_path):
    # On a real disk, where most of a worker's time, and so most kills, fall within a commit.
    path, context, acknowledged = tmp_path / "study.db", processes(), {}
    MeshOptimizer(BOX, n_calls=10**6, storage=path, random_state=0)
    for turn, delay in enumerate(np.random.default_rng(0).uniform(0, 0.06, 50)):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=study_helpers.work_until_killed, args=(path, sender))
        child.start()
        sender.close()
        for _ in range(1 + turn % 2):  # the study is open; every other time, a tell has returned
            acknowledged.update(receiver.recv())
        time.sleep(delay)
        child.kill()
        child.join()
        assert child.exitcode == -9
        with receiver, suppress(EOFError):
            while True:
                acknowledged.update(receiver.recv())
        stored = results(path)
        assert acknowledged.items() <= stored.items()
        assert len(stored) % 7 == 0  # no tell is there in part
    assert len(acknowledged) >= 25 * 7
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@posix
def test_eight_processes_share_a_study(path):
    MeshOptimizer(BOX, n_calls=400, storage=path, random_state=0)
    shares = together(8, study_helpers.work_until_done, path)
    told = [pair for share in shares for pair in share]
    assert all(shares)
    assert sorted(id_ for id_, _ in told) == list(range(400))
    assert results(path) == dict(told)
    opt = MeshOptimizer.load(path)
    assert opt.done
    assert len(set(map(tuple, opt.Xi))) == 400


@posix
def test_one_of_many_creators_wins(tmp_path):
    answers = together(4, study_helpers.race_to_create, tmp_path / "study.db", numbered=True)
    winners = [seed for seed in answers if seed is not None]
    assert winners == [MeshOptimizer.load(tmp_path / "study.db").state.seed]
    assert os.listdir(tmp_path) == ["study.db"]


@posix
def test_a_fork_beside_a_busy_thread_gives_a_working_optimiser(path):
    MeshOptimizer(BOX, storage=path)
    assert in_child(study_helpers.fork_beside_a_thread, path) == 0
    opt = MeshOptimizer.load(path)
    assert (len(opt.yi), len(opt.pending)) == (5, 1)


def test_threads_share_an_optimiser_or_a_file(path):
    shared = MeshOptimizer(BOX, storage=path)
    optimisers = [shared, shared, MeshOptimizer.load(path), MeshOptimizer.load(path)] * 20
    with ThreadPoolExecutor(4) as pool:
        told = [c for batch in pool.map(lambda opt: work(opt, 2), optimisers) for c in batch]
    assert len(told) == 160
    assert results(path) == {c.id: value(c.x) for c in told}


def test_a_lock_that_is_never_released_ends_in_a_time_out(path, monkeypatch):
    opt, other = MeshOptimizer(BOX, storage=path), MeshOptimizer.load(path)
    monkeypatch.setattr(database, "LOCK_TIMEOUT", 0.05)
    with other._transaction(write=True):
        assert opt.pending == []  # reading need not wait
        with pytest.raises(TimeoutError, match="locked"):
            opt.ask(1)
        other.ask(2)
    assert len(opt.pending) == 2


def test_a_commit_that_fails_changes_nothing(path, monkeypatch):
    opt = MeshOptimizer(BOX, storage=path)
    candidates, before = opt.ask_candidates(2), snapshot(opt)
    monkeypatch.setattr(database, "LOCK_TIMEOUT", 0.05)
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM points").fetchall()
        with pytest.raises(TimeoutError):
            opt.tell(candidates, [1.0, 2.0])
    assert snapshot(opt) == snapshot(MeshOptimizer.load(path)) == before
    assert opt.tell(candidates, [3.0, 4.0]).nfev == 2


def interrupted(call, opt, moment):
    """Raise KeyboardInterrupt at the nth line that touches ledger or file, if there are so many."""
    lines = itertools.count()
    files = ("optimizer.py", "book.py", "keys.py", "store.py", "study.py", "database.py")

    def trace(frame, event, _):
        if not frame.f_code.co_filename.endswith(files):
            return None
        if event == "line" and next(lines) == moment:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        call(opt)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


@pytest.mark.parametrize(
    ("call", "stored"),
    [
        *((call, False) for call in ("ask", "tell", "abandon", "narrow")),
        ("tell", True),
        ("narrow", True),
    ],
)
def test_ctrl_c_at_any_moment_leaves_a_call_done_or_undone(path, call, stored):
    start = MeshOptimizer(BOX, strategy=Paper(mesh_size=4), random_state=0)
    work(start, 2)
    start.save(path)
    behind = path.read_bytes()
    out = MeshOptimizer.load(path).ask(3)
    MeshOptimizer.load(path).abandon(2)
    start, ahead = MeshOptimizer.load(path).copy(), path.read_bytes()
    act = {
        "ask": lambda opt: opt.ask(4),
        "tell": lambda opt: opt.tell([*out[:2], [0.5] * 3], [ValueError("no"), -9.0, 1.0]),
        "abandon": lambda opt: opt.abandon([3, 4]),
        "narrow": lambda opt: opt.change_space([(0.0, 3.0)] * 3),
    }[call]
    finished = start.copy()
    act(finished)
    outcomes, seen = [snapshot(start), snapshot(finished)], set()

    def is_cut_short_at(moment):
        opt = start.copy()
        if stored:  # the call has to catch up first
            path.write_bytes(behind)
            opt = MeshOptimizer.load(path)
            path.write_bytes(ahead)
        if not interrupted(act, opt, moment):
            return False
        seen.add(outcomes.index(snapshot(opt)))
        work(opt, 1)
        if stored:
            assert snapshot(opt) == snapshot(MeshOptimizer.load(path))
        return True

    step = (2 if stored else 1) * (3 if call == "narrow" else 1)
    end = next(moment for moment in itertools.count(step=step) if not is_cut_short_at(moment))
    for moment in range(end - step + 1, end):  # the commit may be among the last few lines
        is_cut_short_at(moment)
    assert seen == {0, 1}


def test_no_connection_outlives_its_call(path, monkeypatch):
    connect, opened = database.connect, []

    def recording(*arguments):
        opened.append(connect(*arguments))
        return opened[-1]

    monkeypatch.setattr(database, "connect", recording)
    opt = MeshOptimizer(BOX, storage=path)
    work(MeshOptimizer.load(path), 2)
    with pytest.raises(ValueError, match="already has"):
        opt.tell_ids(0, 1e9)
    opt.copy().save(path)
    with pytest.raises(ValueError, match="replaced"):
        opt.ask()
    assert len(opened) > 5
    for connection in opened:
        with pytest.raises(sqlite3.ProgrammingError, match="closed"):
            connection.execute("SELECT 1")
