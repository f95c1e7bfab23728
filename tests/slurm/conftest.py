"""A real Slurm for `pytest -m slurm`, in namespaces where the only network is the loopback."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest
from slurm_helpers import Cluster

TOOLS = ["slurmctld", "slurmd", "sbatch", "ip", "unshare", "nsenter"]
UNSHARE = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
# Dask would look for this machine's public address, and serve its dashboard on every interface.
DASK_ON_LOOPBACK = {
    "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
    "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'dashboard_address': '127.0.0.1:0'}",
}


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    """The words that put a command on Slurm's network, and the environment for it."""
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        pytest.skip(f"needs Slurm; not found: {' '.join(missing)}")
    if subprocess.run([*UNSHARE, "true"], stderr=subprocess.DEVNULL).returncode:
        pytest.skip("needs root, to make namespaces")
    home = tmp_path_factory.mktemp("slurm")
    ours = ("SLURM", "SBATCH_", "SQUEUE_", "SCANCEL_")  # a real cluster's must not be heeded
    env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    env |= DASK_ON_LOOPBACK | {"SLURM_CONF": str(home / "slurm.conf")}
    env["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), env["PATH"]])
    command = [*UNSHARE, "sh", Path(__file__).with_name("start.sh")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=home, env=env, **pipes) as daemons:
        assert daemons.stdout.readline() == b"started\n"
        enter = ["nsenter", f"--target={daemons.pid}", "--net", "--uts"]
        cluster = Cluster(enter, env, home)
        cluster.wait_until(lambda: "idle" in cluster.sh("sinfo || true"))
        yield enter, env


@pytest.fixture
def cluster(slurm, tmp_path):
    """An idle Slurm, and an empty folder."""
    cluster = Cluster(*slurm, tmp_path)
    yield cluster
    cluster.clear()
