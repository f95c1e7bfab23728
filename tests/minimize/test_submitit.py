"""submitit's executors on this machine. tests/slurm has the one for Slurm."""

import os
import pickle
import signal
import subprocess
import time

import psutil
import pytest
import submitit

from vmo_asktell import MeshOptimizer, mesh_minimize
from vmo_asktell.minimize.pools.submitit import SubmititPool

BOX = [(-2.0, 2.0)] * 2

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="submitit sends POSIX signals"),
    # It leaves its processes and logs to the garbage collector.
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]


@pytest.fixture
def executor(tmp_path):
    return submitit.AutoExecutor(tmp_path / "jobs", cluster="local")


def is_gone(pid):
    deadline = time.monotonic() + 30
    try:
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
    except psutil.NoSuchProcess:
        pass
    return True


def test_values_and_errors_come_back_and_a_crash_is_retried(executor, tmp_path):
    def func(x):
        if x[0] == 1 and not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            os._exit(1)
        signal.raise_signal(signal.SIGUSR2)  # submitit's warning of the time limit
        return 3 / int(x[0])

    result = mesh_minimize(func, BOX, x0=[[0, 0], [1, 0]], n_calls=2, executor=executor, n_jobs=2)
    assert (result.fun, result.failures) == (3, {0: "ZeroDivisionError: division by zero"})


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_job_that_is_stopped_leaves_its_point_pending(number, executor, tmp_path):
    def func(x):
        program = subprocess.Popen(["sleep", "90"])
        (tmp_path / "pid").write_text(str(program.pid))
        os.kill(os.getppid(), number)  # to the job's controller, as `cancel` does
        return program.wait()

    with pytest.raises(RuntimeError, match=r"job \d+ was stopped"):
        mesh_minimize(func, BOX, executor=executor, batch_size=1, storage=tmp_path / "study")
    study = MeshOptimizer.load(tmp_path / "study")
    assert (study.get_result().nfev, len(study.pending)) == (0, 1)
    assert is_gone(int((tmp_path / "pid").read_text()))


def test_the_result_of_an_earlier_job_with_the_same_id_is_not_taken(executor):
    def func(x):
        earlier = pickle.dumps(("success", (b"another", 0.0)))
        submitit.JobEnvironment().paths.result_pickle.write_bytes(earlier)
        os._exit(1)

    with pytest.raises(RuntimeError, match="an earlier job's") as caught:
        mesh_minimize(func, BOX, n_calls=1, executor=executor)
    assert caught.value.partial_result.nfev == 0


def test_a_time_out_ends_the_job_and_its_program(executor, tmp_path, monkeypatch):
    pid = tmp_path / "pid"
    # However slowly the job starts, its time runs out only once the program is there.
    monkeypatch.setattr(SubmititPool, "elapsed", lambda *_: 60.0 * pid.exists())

    def func(x):
        return subprocess.call(["sh", "-c", 'echo $$ > "$0~"; mv "$0~" "$0"; exec sleep 90', pid])

    result = mesh_minimize(func, BOX, n_calls=1, executor=executor, timeout=60)
    assert result.failures == {0: "TimeoutError: timed out after 60 s"}
    assert is_gone(int(pid.read_text()))


def test_the_debugging_executor_leaves_this_process_as_it_was(tmp_path):
    before = signal.getsignal(signal.SIGINT), os.getpgrp()
    executor = submitit.AutoExecutor(tmp_path, cluster="debug")
    result = mesh_minimize(lambda x: os.getpid(), BOX, n_calls=3, executor=executor)
    assert (result.nfev, result.fun) == (3, os.getpid())
    assert (signal.getsignal(signal.SIGINT), os.getpgrp()) == before
