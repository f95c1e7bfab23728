"""The recipes of docs/cluster.md, and a user at the keyboard of a cluster."""

import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from vmo_asktell import MeshOptimizer

PAGE = (Path(__file__).parents[1] / "docs" / "cluster.md").read_text(encoding="utf-8")
N_CALLS, N_JOBS = 5, 2

# Its value is its width. It lasts as long as `hold` exists.
SOLVER = """#!/bin/sh
home=$(dirname "$0")
echo "$1" >> "$home/starts"
echo 'an unfinished value: ' -1
while [ -e "$home/hold" ]; do sleep 0.2; done
echo "$1"
"""
SIMULATE = """
import subprocess

def simulate(x):
    return float(subprocess.check_output(["./solver", *map(str, x)]).split()[-1])
"""


def block(containing):
    """The one block of code on the page that has these words."""
    blocks = re.findall(r"^```\w+\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)
    (found,) = [text for text in blocks if containing in text]
    return found


def recipe(name):
    """A recipe's files, and the command line that starts it."""
    init, run = block("--sbatch").split("\n", 1)
    files = {"space.toml": block("# space.toml"), "init.sh": init}
    if name == "sbatch":
        return files | {"run.sh": f"exec {run}"}, "exec sh run.sh"
    if name in ("array", "srun"):
        script = block("# worker.sh")
        if name == "srun":
            script = re.sub(r"-- \./solver.*", re.search("`(-- srun .*?)`", PAGE)[1], script)
        return files | {"worker.sh": script}, "sbatch worker.sh"
    head = block("LocalCluster").partition("if __name__")[0]
    rest = block({"dask": "SLURMCluster", "submitit": "AutoExecutor"}[name])
    return {"search.py": head + SIMULATE + rest}, "exec python search.py"


class Cluster:
    """A login node, and a folder on it."""

    def __init__(self, enter, env, folder):
        self._enter, self._where = enter, {"env": env, "cwd": folder}
        self._started = []
        self.folder = folder

    def prepare(self, name, n_calls=N_CALLS, n_jobs=N_JOBS, timeout=None):
        """Write a recipe's files, with smaller numbers, and make its study."""
        files, self._command = recipe(name)
        numbers = {"640": n_calls, "64": n_jobs}
        numbers |= dict.fromkeys(["2h", "7200"], timeout) if timeout else {}
        for file, text in (files | {"solver": SOLVER, "starts": "", "hold": ""}).items():
            smaller = re.sub(r"\w+", lambda word: str(numbers.get(word[0], word[0])), text)
            (self.folder / file).write_text(smaller)
        (self.folder / "solver").chmod(0o755)
        if "init.sh" in files:
            self.sh("sh init.sh")

    def start(self, *variables):
        """Start the recipe, with any NAME=VALUE in its environment."""
        with (self.folder / "driver.out").open("a") as log:
            command = [
                *self._enter,
                "env",
                "--default-signal",
                *variables,
                "sh",
                "-c",
                self._command,
            ]
            process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **self._where
            )
        self._started.append(process)
        return process

    def start_held(self, n_running=N_JOBS):
        """Start the recipe, and return once its solvers are at work."""
        process = self.start()
        self.wait_for_starts(n_running)
        return process

    def release(self):
        """Let the solvers finish."""
        (self.folder / "hold").unlink(missing_ok=True)

    def finish(self, process):
        """The exit status of a recipe, once its jobs have ended too."""
        self.wait_until(lambda: process.poll() is not None and not self.jobs())
        return process.returncode

    def sh(self, line):
        return subprocess.check_output([*self._enter, "sh", "-c", line], text=True, **self._where)

    def jobs(self, states=None):
        """The ids of the jobs in the queue."""
        return self.sh(f"squeue -rh -o %i {f'-t {states}' if states else ''}").split()

    def control(self, order):
        """Give `scontrol` an order for each running job."""
        for job in self.jobs("RUNNING,SUSPENDED"):
            self.sh(f"scontrol {order.format(job)}")

    def starts(self):
        """The width of each point that a solver was started for."""
        return [float(word) for word in (self.folder / "starts").read_text().split()]

    def wait_for_starts(self, n):
        self.wait_until(lambda: len(self.starts()) >= n)

    def output(self):
        """All that the recipe and its jobs have said."""
        text = "".join(path.read_text() for path in sorted(self.folder.glob("*.out")))
        return re.sub(".* - INFO - .*\n", "", text)  # Dask's chatter

    def result(self):
        return MeshOptimizer.load(self.folder / "study.db").get_result()

    def check_complete(self):
        """The budget is spent, on values that belong to their points."""
        result = self.result()
        assert (result.nfev, result.failures) == (N_CALLS, {}), self.output()
        assert result.func_vals.tolist() == [x[0] for x in result.x_iters]

    def wait_until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, self.output()
            time.sleep(0.3)

    def clear(self):
        """End whatever a test has left."""
        for process in self._started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self.sh("scancel --me")
        self.wait_until(lambda: not self.jobs())
