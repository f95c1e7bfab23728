"""Real worker processes, which crash, are interrupted, and must not outlive the run."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import loky
import psutil
import pytest
from joblib.externals import loky as joblibs_loky
from threadpoolctl import threadpool_info

from vmo_asktell import MeshOptimizer, mesh_minimize

BOX = [(-2.0, 2.0)] * 2

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_closure_runs_in_other_processes_that_end_with_the_run():
    class SolverError(Exception):
        def __init__(self, code, stage):
            super().__init__(f"code {code} in {stage}")
            self.unpicklable = threading.Lock()

    def func(x):
        if (x == 0).all():
            raise SolverError(3, "meshing")
        if (x == 1).all():
            sys.exit("no input")
        return os.getpid()

    result = mesh_minimize(func, BOX, x0=[[0, 0], [1, 1]], n_calls=40, n_jobs=2)
    assert result.failures == {0: "SolverError: code 3 in meshing", 1: "SystemExit: no input"}
    pids = {value for value in result.func_vals if value > 0}
    assert (result.nfev, os.getpid() in pids, any(map(is_running, pids))) == (40, False, False)


def test_a_broken_objective_stops_with_the_workers_traceback():
    def misspelt(x):
        return {"rate": 1}["rte"]

    with pytest.raises(KeyError, match="rte") as caught:
        mesh_minimize(misspelt, BOX, n_jobs=2)
    assert "in misspelt" in "".join(traceback.format_exception(caught.value))
    assert 10 <= caught.value.partial_result.nfail <= 12


def test_an_objective_that_cannot_be_sent_costs_no_budget():
    lock = threading.Lock()
    with pytest.raises(Exception, match="could not pickle func") as caught:
        mesh_minimize(lambda x: lock.locked(), BOX, n_jobs=2)
    assert caught.value.partial_result.nfev == 0


def test_a_crash_is_retried_and_disturbs_no_other_evaluation(tmp_path):
    log = tmp_path / "log"

    def func(x):
        with log.open("a") as file:
            file.write(f"{x[0]}\n")
        starts = lambda value: log.read_text().split().count(value)  # noqa: E731
        if x[0] == 0 or (x[0] == 2 and starts("2.0") == 1):
            os.kill(os.getpid(), signal.SIGKILL)
        deadline = time.monotonic() + 60
        while x[0] == 1 and starts("2.0") < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        return 1.0

    result = mesh_minimize(func, BOX, x0=[[0, 0], [1, 0], [2, 0]], n_calls=3, n_jobs=2)
    assert sorted(log.read_text().split()) == ["0.0"] * 3 + ["1.0"] + ["2.0"] * 2
    assert (result.nfev, list(result.failures)) == (3, [0])
    assert "SIGKILL" in result.failures[0]


@pytest.mark.parametrize("new_pool", [loky.ProcessPoolExecutor, joblibs_loky.get_reusable_executor])
def test_a_users_loky_pool_that_breaks_is_stood_in_for(new_pool):
    def func(x):
        return float(os.environ["ANSWER"]) if x.any() else os._exit(1)

    with new_pool(2, env={"ANSWER": "42"}) as pool:
        result = mesh_minimize(func, BOX, x0=[0, 0], n_calls=6, executor=pool)
    assert (result.nfev, list(result.failures), result.fun) == (6, [0], 42)


def test_a_time_out_on_a_users_pool_spares_the_pool_and_leaves_out_the_start():
    def func(x):
        return float(os.environ["ANSWER"]) if x.any() else time.sleep(90)

    slow_start = {"initializer": time.sleep, "initargs": (2,)}
    with loky.ProcessPoolExecutor(2, env={"ANSWER": "42"}, **slow_start) as pool:
        result = mesh_minimize(func, BOX, x0=[0, 0], n_calls=2, executor=pool, timeout=1.5)
        assert pool.submit(int, "7").result() == 7
    assert (result.fun, result.failures) == (42, {0: "TimeoutError: timed out after 1.5 s"})


@pytest.mark.skipif(loky.cpu_count() < 2, reason="needs a second core for a second thread")
@pytest.mark.parametrize(
    ("variable", "limit", "cores", "threads"),
    [
        (None, None, 2, 1),
        ("OMP_NUM_THREADS", 1, 64, 1),
        ("OPENBLAS_NUM_THREADS", 2, 2, 2),
        ("GOTO_NUM_THREADS", 1, 64, 1),
    ],
)
def test_workers_share_the_cores_unless_the_user_has_set_a_limit(
    variable, limit, cores, threads, monkeypatch
):
    if "openblas" not in [library["internal_api"] for library in threadpool_info()]:
        pytest.skip("needs a NumPy with OpenBLAS")
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    if variable:
        monkeypatch.setenv(variable, str(limit))
    monkeypatch.setattr(loky, "cpu_count", lambda: cores)
    result = mesh_minimize(lambda x: threadpool_info()[0]["num_threads"], BOX, n_calls=1, n_jobs=2)
    assert result.fun == threads


STANDARD_POOL = """
import multiprocessing, os, time
from concurrent.futures import ProcessPoolExecutor
from vmo_asktell import mesh_minimize

def prepare(value):
    global answer
    answer = value

def func(x):
    time.sleep(0.05)
    return os._exit(1) if x[0] == 0 else answer

fork = multiprocessing.get_context("fork")
with ProcessPoolExecutor(3, fork, prepare, (42,)) as pool:
    mesh_minimize(func, [(-2.0, 2.0)], n_calls=4, executor=pool)
    assert pool.submit(int, "7").result() == 7
    result = mesh_minimize(func, [(-2.0, 2.0)], x0=[0.0], n_calls=9, executor=pool)
print(result.nfev, list(result.failures), result.fun, multiprocessing.active_children())
"""


def test_a_users_standard_pool_that_breaks_is_stood_in_for():
    done = subprocess.run(
        [sys.executable, "-c", STANDARD_POOL], capture_output=True, text=True, timeout=90
    )
    assert done.stdout == "9 [0] 42.0 []\n", done.stderr


LONG_RUN = """
import os, pathlib, signal, subprocess
from vmo_asktell import mesh_minimize

def func(x):
    if x.any():
        program = subprocess.Popen(["sleep", "90"])
        pathlib.Path(f"pid-{os.getpid()}-{program.pid}").touch()
        if program.wait():
            raise RuntimeError("the solver failed")
    return 0.5

signal.signal(signal.SIGINT, signal.default_int_handler)
mesh_minimize(func, [(-2.0, 2.0)] * 2, x0=[0, 0], n_calls=5, n_jobs=2, storage="study")
"""


@pytest.mark.parametrize("how", ["terminal", "notebook", "kill"])
def test_an_interrupted_run_leaves_no_process_and_resumes(how, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", LONG_RUN],
        cwd=tmp_path,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    ) as run:
        try:
            wait_until(lambda: len(list(tmp_path.glob("pid-*"))) == 2)
            send = os.killpg if how == "terminal" else os.kill
            send(run.pid, signal.SIGKILL if how == "kill" else signal.SIGINT)
            run.wait(60)
        finally:
            run.kill()
    pids = [pid for path in tmp_path.glob("pid-*") for pid in path.name.split("-")[1:]]
    wait_until(lambda: not any(map(is_running, pids)))
    pending = [c.x.tolist() for c in MeshOptimizer.load(tmp_path / "study").pending]
    result = mesh_minimize(lambda x: 1.0, BOX, storage=tmp_path / "study")
    assert (result.x_iters[1:3], result.nfev, result.nfail, result.fun) == (pending, 5, 0, 0.5)


@pytest.mark.parametrize("n_tasks", [1, 2])
def test_a_pool_that_replaces_its_workers_does_so_with_a_timeout_too(n_tasks):
    class Pid:
        def __reduce__(self):  # a spawned worker cannot import this file
            return eval, ("lambda x: __import__('os').getpid()",)

        def __call__(self, x):
            raise NotImplementedError

    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=n_tasks) as executor:
        result = mesh_minimize(Pid(), BOX, n_calls=2 * n_tasks, executor=executor, timeout=60)
    assert list(Counter(result.func_vals).values()) == [n_tasks] * 2
    assert not any(map(is_running, result.func_vals))


@pytest.mark.parametrize("how", ["timeout", "broken"])
def test_lokys_reducers_are_kept(how):
    class Handle:
        def __reduce__(self):
            raise TypeError("only the pool's reducer can send this")

    def func(x, handle=Handle()):  # noqa: B008
        return complex(handle)

    reducers = {
        "job_reducers": {Handle: lambda _: (float, (3,))},
        "result_reducers": {complex: lambda z: (float, (2 * z.real,))},
    }
    with loky.ProcessPoolExecutor(1, **reducers) as executor:
        if how == "broken":
            assert executor.submit(os._exit, 1).exception()
        timeout = 60 if how == "timeout" else None
        result = mesh_minimize(func, BOX, n_calls=2, executor=executor, timeout=timeout)
    assert result.func_vals.tolist() == [6, 6]
