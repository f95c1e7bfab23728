"""Time limits, and the guard against a broken objective."""

import itertools
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from vmo_asktell import MeshOptimizer, mesh_minimize, use_named_args
from vmo_asktell.minimize.clock import Clock

BOX = [(-2.0, 2.0)] * 2
NAMED = {"width": (0.0, 1.0), "height": (0.0, 1.0)}


def slow(x):
    time.sleep(0.4)
    return x[..., 0]


@pytest.mark.parametrize("arguments", [{}, {"vectorized": True, "batch_size": 1}])
def test_max_time_starts_nothing_new(arguments):
    result = mesh_minimize(slow, BOX, max_time=0.3, **arguments)
    assert result.nfev == 1
    assert "max_time" in result.message


def test_max_time_waits_for_the_evaluations_under_way(tmp_path):
    with ThreadPoolExecutor(3) as threads:
        result = mesh_minimize(slow, BOX, max_time=0.3, executor=threads, storage=tmp_path / "s")
    assert (result.nfev, MeshOptimizer.load(tmp_path / "s").pending) == (3, [])


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a worker's programs are not known")
def test_a_time_out_ends_one_evaluation_with_its_programs(tmp_path):
    def func(x):
        if not x.any():
            program = subprocess.Popen(["sleep", "600"])
            (tmp_path / "pid").write_text(str(program.pid))
            program.wait()
        return 1.0

    result = mesh_minimize(func, BOX, x0=[0, 0], n_calls=4, n_jobs=2, timeout=1)
    assert (result.nfev, result.failures) == (4, {0: "TimeoutError: timed out after 1 s"})
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timeout": 1}, "needs worker processes"),
        ({"timeout": 1, "vectorized": True}, "needs worker processes"),
        ({"timeout": 1, "executor": ThreadPoolExecutor(2)}, "needs worker processes"),
        ({"timeout": 0, "n_jobs": 2}, "above zero"),
        ({"max_time": "2h"}, "number of seconds"),
        ({"max_time": float("nan")}, "NaN"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(arguments, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        mesh_minimize(slow, BOX, storage=tmp_path / "s", **arguments)
    assert not list(tmp_path.iterdir())


ENDED_JOB = """
import os, subprocess, sys, threading, time
from vmo_asktell import mesh_minimize

def func(x):
    time.sleep({seconds})
    threading.Timer(0.01, os._exit, [9]).start()  # the scheduler comes to this process next
    return subprocess.CompletedProcess("solver", -15).check_returncode() if {checks} else None

mesh_minimize(func, [(0.0, 1.0)], storage=sys.argv[1])
"""


@pytest.mark.parametrize(("seconds", "checks"), [(0, True), (4, False)])
def test_a_job_whose_solver_is_ended_first_leaves_its_point_pending(seconds, checks, tmp_path):
    command = [
        sys.executable,
        "-c",
        ENDED_JOB.format(seconds=seconds, checks=checks),
        tmp_path / "s",
    ]
    assert subprocess.run(command, env=os.environ | {"SLURM_JOB_ID": "7"}).returncode == 9
    study = MeshOptimizer.load(tmp_path / "s")
    assert (study.get_result().nfev, len(study.pending)) == (0, 1)


@pytest.mark.parametrize(("n_endings", "n_failed"), [(2, 0), (3, 1)])
def test_in_a_job_that_lives_on_a_solver_that_was_ended_is_run_again(
    n_endings, n_failed, monkeypatch
):
    def func(x):
        seen.append(x.tolist())
        x[:] = 9
        if len(seen) <= n_endings:
            raise subprocess.CalledProcessError(143, "srun")
        return 1.0

    seen = []
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr("vmo_asktell.minimize.objective._SIGNAL_SPREAD", 0)
    result = mesh_minimize(func, BOX, n_calls=1)
    assert (result.nfail, seen) == (n_failed, [list(result.x_iters[0])] * 3)


def test_the_clock_leaves_out_a_gap_but_not_a_busy_caller():
    clock = Clock()
    time.sleep(0.7)  # with no thread ticking, as in a suspended process
    assert clock.read() < 0.5
    with clock.ticking():
        time.sleep(1)
    assert clock.read() > 0.7


def test_the_guard_counts_earlier_runs_that_failed_in_the_same_way(tmp_path):
    def n_failed(error):
        def func(x):
            raise error(next(calls))

        with pytest.raises(error, match="all raised") as caught:
            mesh_minimize(func, BOX, storage=tmp_path / "s")
        return caught.value.partial_result.nfail

    calls = itertools.count()
    assert [n_failed(error) for error in (OSError, OSError, KeyError)] == [10, 11, 21]


@pytest.mark.parametrize(
    "func",
    [
        lambda x: x["width"],
        lambda x: x.width,
        lambda x: x.get("width"),
        lambda x: dict(**x),
        lambda width, height: width,
    ],
)
def test_an_objective_that_wants_its_point_by_name_is_shown_the_way(func):
    with pytest.raises(Exception, match="all raised") as caught:
        mesh_minimize(func, NAMED)
    assert "@use_named_args(dimensions)" in str(caught.value)
    assert "['width', 'height']" in caught.value.partial_result.failures[0]


def test_that_way_works_and_other_errors_are_left_alone():
    func = use_named_args(NAMED)(lambda width, height: width + height)
    assert mesh_minimize(func, NAMED, n_calls=3).nfail == 0
    assert "use_named_args" not in mesh_minimize(lambda x: x.hieght_, NAMED, n_calls=1).failures[0]
