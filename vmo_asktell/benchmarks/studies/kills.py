"""What is lost when processes that share a study are killed in mid-work.

Each writer asks for a point and tells its result, over and over. Now and then it tells a wrong
value and corrects it, or changes the goals. It notes in a log each call that has returned.
Afterwards the study must hold all that the log says, and after every kill it must hold no half of a
correction or of a change of goals. Most writers are waiting for the lock at any moment, so every
other kill is aimed at the one that holds it. Half of those wait for it to be in the middle of a
correction or a change of goals.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sqlite3
import struct
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import numpy as np

from vmo_asktell.benchmarks.runner import grid
from vmo_asktell.benchmarks.solvers.names import make_optimizer
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result

SPACE = [(-5.0, 5.0)] * 5
CALLS_PER_KILL = 4  # so many return between two kills, however slow the disk is
LONGEST_PAUSE = 0.02  # seconds of a further, random wait
CYCLE = 8  # of so many ids, one is told wrongly and corrected, and one brings a change of goals
MISTYPED, CHANGES_GOALS = 3, 7  # their places in the cycle
TYPO = 1000.0  # what a wrong value is too large by

_TELLING, _CORRECTING, _CHANGING_GOALS = range(3)  # what a writer is doing
_PATIENCE = 60.0  # seconds without a call that returns
_LONGEST_AIM = 1.0  # seconds of waiting for a correction or a change of goals
_WRITE_LOCK = 2**30 + 1  # the byte that SQLite calls RESERVED
_FLOCK = struct.Struct("hhqqi4x")  # Linux's: type, whence, start, length, process


def value_of(x: list[float]) -> float:
    """The objective. Its value tells one point from another."""
    return sum((coordinate - index) ** 2 for index, coordinate in enumerate(x))


def result_of(x: list[float], error: float = 0.0) -> dict[str, Any]:
    """The outputs that a writer tells."""
    return {"value": value_of(x) + error, "first": x[0], "note": repr(x[1])}


def rules_of(id_: int) -> list[str]:
    """The goals that an id brings. No two are alike, and they give one or two constraint values."""
    limit = 1 + 1 / id_
    return [f"first <= {limit}" if id_ // CYCLE % 2 else f"{-limit} <= first <= {limit}"]


def run_kills(solver: str, writers: int, kills: int, folder: str, seed: int) -> dict[str, int]:
    """Keep so many writers at work on one study, kill one after another, and count the damage."""
    if sys.platform != "linux":
        raise OSError("this study needs Linux")
    rng, counts = np.random.default_rng(seed), Counter[str]()
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        study, log = Path(temporary, "study.db"), Path(temporary, "log")
        make_optimizer(solver, SPACE, n_calls=10**7, random_state=seed, storage=study)
        log.touch()
        alive: dict[int, Any] = {}
        activities: dict[int, Any] = {}
        lines = log.open("rb")
        try:
            while counts["kills"] < kills:
                while len(alive) < writers:
                    context = multiprocessing.get_context("fork")
                    doing = context.RawValue("b", _TELLING)
                    writer = context.Process(target=_write, args=(study, log, doing), daemon=True)
                    writer.start()
                    alive[writer.pid or 0], activities[writer.pid or 0] = writer, doing
                _wait_for_calls(lines)
                time.sleep(rng.uniform(0, LONGEST_PAUSE))
                aimed = _lock_holder(study) if counts["kills"] % 2 else 0
                if counts["kills"] % 4 == 3:
                    aimed = _rewriter(study, activities) or aimed
                victim = aimed if aimed in alive else int(rng.choice(list(alive)))
                counts.update(_kill(alive.pop(victim), activities.pop(victim), study))
                counts["half done"] += half_done(MeshOptimizer.load(study).get_result())
        finally:
            lines.close()
            for writer in alive.values():
                counts["writers that failed"] += not writer.is_alive()
                writer.kill()
                writer.join()
        calls = [json.loads(line) for line in log.read_text().splitlines()]
        return dict(counts) | audit(study, calls)


def audit(study: Path, calls: list[list[Any]]) -> dict[str, int]:
    """Compare a study with the calls that returned, each as `[name, id, point]`.

    The name is "ask", "tell", "correct" or "change_goals".
    """
    optimizer = MeshOptimizer.load(study)
    result = optimizer.get_result()
    ids = result.history.order.tolist()
    told = dict(zip(ids, result.x_iters, strict=True))
    points = told | {candidate.id: candidate.x.tolist() for candidate in optimizer.pending}
    asks = [(id_, x) for call, id_, x in calls if call == "ask"]
    tells = [(id_, x) for call, id_, x in calls if call == "tell"]
    with closing(sqlite3.connect(study)) as connection:
        faults = connection.execute("PRAGMA integrity_check").fetchall()
        (n_rewrites,) = connection.execute("SELECT max(n_rewrites) FROM commits").fetchone()
    corrected = {correction.id for correction in result.corrections}
    corrections = [id_ for call, id_, _ in calls if call == "correct"]
    n_changes = sum(call == "change_goals" for call, _, _ in calls)
    return {
        "results told": len(tells),
        "results lost": sum(told.get(id_) != x for id_, x in tells),
        "points lost": sum(points.get(id_) != x for id_, x in asks),
        "wrong values": _wrong_results(result),
        "corrections": len(corrections),
        "corrections lost": len(set(corrections) - corrected),
        "changes of goals": n_changes,
        # Nothing but a correction or a change of goals rewrites this study.
        "changes lost": max(n_changes - (n_rewrites - len(result.corrections)), 0),
        "ids given twice": len(asks) - len(dict(asks)),
        "faults in the file": sum(fault != ("ok",) for fault in faults),
        "left pending": len(points) - len(told),
    }


def half_done(result: Result) -> int:
    """How many results do not fit the study's record of corrections, or its goals."""
    first = np.array([x[0] for x in result.x_iters])
    scores = [limit.sign * (first - limit.bound) for limit in result.history.goals.limits]
    expected = np.array(scores).T.reshape(result.nfev, len(scores))
    return _wrong_results(result) + int((result.constraint_vals != expected).any(axis=1).sum())


def _wrong_results(result: Result) -> int:
    """A mistyped result must be either as it was told, or right with the old one on record."""
    replaced, n_wrong = {each.id: each.outputs for each in result.corrections}, 0
    for id_, x in zip(result.history.order.tolist(), result.x_iters, strict=True):
        typed = result_of(x, TYPO if id_ % CYCLE == MISTYPED else 0.0)
        expected = (result_of(x), typed) if id_ in replaced else (typed, None)
        n_wrong += (result.history.outputs(id_), replaced.get(id_)) != expected
    return n_wrong


def _write(study: Path, log: Path, doing: Any) -> None:
    optimizer = MeshOptimizer.load(study)
    with log.open("a", buffering=1) as lines:
        while (parent := multiprocessing.parent_process()) and parent.pid == os.getppid():
            doing.value = _TELLING
            (candidate,) = optimizer.ask_candidates(1)
            id_, x = candidate.id, candidate.x.tolist()
            lines.write(json.dumps(["ask", id_, x]) + "\n")
            optimizer.tell_ids(id_, result_of(x, TYPO if id_ % CYCLE == MISTYPED else 0.0))
            lines.write(json.dumps(["tell", id_, x]) + "\n")
            if id_ % CYCLE == MISTYPED:
                doing.value = _CORRECTING
                optimizer.correct(id_, result_of(x))
                lines.write(json.dumps(["correct", id_, x]) + "\n")
            elif id_ % CYCLE == CHANGES_GOALS:
                doing.value = _CHANGING_GOALS
                optimizer.change_goals(constraints=rules_of(id_))
                lines.write(json.dumps(["change_goals", id_, x]) + "\n")


def _wait_for_calls(log: IO[bytes]) -> None:
    n_calls, deadline = 0, time.monotonic() + _PATIENCE
    while (n_calls := n_calls + log.read().count(b"\n")) < CALLS_PER_KILL:
        if time.monotonic() > deadline:
            raise TimeoutError("the writers have come to a halt")
        time.sleep(0.01)


def _rewriter(study: Path, activities: dict[int, Any]) -> int:
    """The next process to write a correction or a change of goals, or 0 if none does so soon."""
    deadline, journal = time.monotonic() + _LONGEST_AIM, Path(f"{study}-journal")
    while time.monotonic() < deadline:
        doing = activities.get(holder := _lock_holder(study))
        if doing is not None and doing.value != _TELLING and journal.exists():
            return holder
        time.sleep(0.001)
    return 0


def _kill(writer: Any, doing: Any, study: Path) -> dict[str, int]:
    """Kill a writer, and say what it was doing. It is stopped first, so that this can be seen."""
    if writer.is_alive():
        os.kill(writer.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, writer.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    holds_lock = _lock_holder(study) == writer.pid
    is_writing = holds_lock and Path(f"{study}-journal").exists()
    writer.kill()
    writer.join()
    return {
        "kills": 1,
        "holding the lock": holds_lock,
        "in mid-commit": is_writing,
        "of a correction": is_writing and doing.value == _CORRECTING,
        "of a change of goals": is_writing and doing.value == _CHANGING_GOALS,
        "writers that failed": writer.exitcode != -signal.SIGKILL,
    }


def _lock_holder(study: Path) -> int:
    """The process that has the study's write lock, or 0."""
    import fcntl

    with study.open("rb") as file:
        question = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, _WRITE_LOCK, 1, 0)
        return int(_FLOCK.unpack(fcntl.fcntl(file, fcntl.F_GETLK, question))[-1])


def _run(args: argparse.Namespace) -> None:
    case = {"writers": args.writers, "kills": args.kills, "folder": str(args.out)}
    cases = [case | {"seed": seed} for seed in grid.seeds_of(args)]
    results = grid.run_grid(args, run_kills, cases, reuse=False)
    names = list(next(iter(results.values()))[0])
    rows = [
        [solver, *(sum(int(run[name]) for run in runs) for name in names)]
        for solver, runs in results.items()
    ]
    grid.show(f"SIGKILL among {args.writers} writers of one study", ["solver", *names], rows)


def add_commands(subparsers: grid.Subparsers) -> None:
    """Add `kills`."""
    summary = "what is lost when writers of one study are killed"
    parser = grid.add_study(subparsers, "kills", summary, _run, ours=["adaptive"], seeds=1)
    grid.add_count(parser, "--writers", 32, "processes that share the study")
    grid.add_count(parser, "--kills", 1000, "how often one is killed and replaced")
    parser.set_defaults(jobs=1)
