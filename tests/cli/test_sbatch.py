"""`run --sbatch` with a stand-in for Slurm. tests/slurm has the real one."""

import os
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from vmo_asktell import MeshOptimizer
from vmo_asktell.cli import main
from vmo_asktell.minimize.pools import slurm

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

SLURM = ("sbatch", "squeue", "scancel")
RUN = ["run", "--jobs", 2, "--sbatch=--time=5", "--", "echo", "{x}"]


class Queue:
    """Slurm's commands. After each `squeue`, `act` has its way with each job that is pending."""

    def __init__(self):
        self.states, self.options = {}, []  # by script
        self.act, self.outages = self.complete, 0

    def __call__(self, command, *words):
        if command == "sbatch":
            self.states[words[-1]], self.options = "PENDING", words[:-1]
            return f"{len(self.states)};cluster\n"
        if self.outages:
            self.outages -= 1
            raise OSError("squeue failed: Unable to contact slurm controller")
        for script in [script for script, state in self.states.items() if state == "PENDING"]:
            self.states[script] = self.act(script)
        jobs = enumerate(self.states.items(), 1)
        return "".join(f"{n}|{state}|None|0:01|{script}\n" for n, (script, state) in jobs)

    @staticmethod
    def complete(script):
        from vmo_asktell.cli.programs.job_files import JobFiles

        JobFiles(Path(script)).evaluate()
        return "COMPLETED"

    def leave_two_jobs(self, cli):
        """Start a run, and stop it with Ctrl-C."""

        def interrupt(script):
            if len(self.states) == 2:
                self.act = lambda script: "PENDING"
                signal.raise_signal(signal.SIGINT)
            return "PENDING"

        self.act = interrupt
        assert "takes over. To end them: scancel 1 2" in cli(*RUN).err
        self.act = self.complete


@pytest.fixture
def queue(monkeypatch):
    queue, which = Queue(), shutil.which
    for module in ("cli.programs.sbatch", "minimize.pools.slurm"):
        monkeypatch.setattr(f"vmo_asktell.{module}.call", queue)
    monkeypatch.setattr("vmo_asktell.minimize.pools.slurm._SHORTEST_POLL", 0)
    monkeypatch.setattr(shutil, "which", lambda name: name in SLURM or which(name))
    return queue


def check_complete(result, n_calls=3):
    assert (result.nfev, result.failures) == (n_calls, {})
    assert result.func_vals.tolist() == [x[0] for x in result.x_iters]


def test_a_study_elsewhere_has_its_jobs_here_whatever_the_folder_is_called(cli, queue, monkeypatch):
    cli.init(n_calls=1)
    study, shared = Path("s.db").resolve(), Path("it's a $HOME %j|folder").resolve()
    shared.mkdir()
    monkeypatch.chdir(shared)

    def run_script(script):
        assert Path(script).is_relative_to(shared)
        subprocess.run(["sh", script], cwd="/", check=True)
        return "COMPLETED"

    queue.act = run_script
    assert main(["run", str(study), "--sbatch", "--time=5", "--", "echo", "{x}"]) == 0
    check_complete(MeshOptimizer.load(study).get_result(), 1)
    assert "--time=5" in queue.options
    assert not [*shared.iterdir(), *study.parent.glob("s.db-*")]


def test_a_restart_submits_nothing_twice_even_while_slurm_does_not_answer(cli, queue):
    cli.init(n_calls=3)
    queue.leave_two_jobs(cli)
    queue.outages = 1
    assert "Unable to contact" in cli(*RUN).err
    assert "Taking over 2 jobs" in cli.ok(*RUN).err
    check_complete(cli.result)
    assert len(queue.states) == 3


def test_an_outage_in_mid_run_loses_no_job(cli, queue):
    def then_fall_silent(script):
        queue.act, queue.outages = queue.complete, 3
        return "PENDING"

    cli.init(n_calls=3)
    queue.act = then_fall_silent
    cli.ok(*RUN)
    check_complete(cli.result)
    assert len(queue.states) == 3


@pytest.mark.parametrize("states", [{"CANCELLED"}, set()])  # Slurm forgets after five minutes
def test_jobs_that_were_cancelled_meanwhile_stop_one_run(cli, queue, states):
    cli.init(n_calls=3)
    queue.leave_two_jobs(cli)
    queue.states = before = {script: state for script in queue.states for state in states}
    reply = cli("run", "--jobs", 1, *RUN[3:])
    assert (reply.status, len(before), cli.result.nfev) == (1, 2 * len(states), 0)
    assert "id 0 stays pending" in reply.err
    cli.ok(*RUN)
    check_complete(cli.result)


def test_the_results_of_an_earlier_study_stay_out_of_a_new_one(cli, queue):
    cli.init(n_calls=3)
    queue.leave_two_jobs(cli)
    queue("squeue")
    Path("s.db").unlink()
    cli.init(n_calls=3)
    cli.ok(*RUN[:-1], "7")
    assert cli.result.func_vals.tolist() == [7, 7, 7]


@pytest.mark.parametrize("is_restart", [False, True])
def test_a_result_that_the_file_system_shows_late_is_waited_for(cli, queue, is_restart):
    timers = []

    def complete_unseen(script):
        timers.append(threading.Timer(0.6, queue.complete, [script]))
        timers[-1].start()
        return "COMPLETED"

    cli.init(n_calls=2)
    if is_restart:
        queue.leave_two_jobs(cli)
    queue.act = complete_unseen
    cli.ok(*RUN)
    for timer in timers:
        timer.join()
    check_complete(cli.result, 2)


def test_a_job_that_cannot_start_its_program_says_why_and_costs_nothing(cli, queue):
    def run_without_the_solver(script):
        solver.unlink(missing_ok=True)
        return "FAILED" if subprocess.run(["sh", script]).returncode else "COMPLETED"

    cli.init()
    solver = Path(cli.file("#!/bin/sh\n", "solver"))
    solver.chmod(0o755)
    queue.act = run_without_the_solver
    reply = cli("run", "--sbatch=", "--", "./solver", "{x}")
    assert (reply.status, cli.result.nfev, len(queue.states)) == (1, 0, 1)
    assert "job 1 is FAILED: the program for id 0 could not start" in reply.err


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--time=5 --array=1-9", "cannot take --array=1-9"),
        ("-W", "cannot take -W"),
        ("job.sh", "takes sbatch's options"),
        ("--comment='open", "no closing quotation"),
    ],
)
def test_unfit_options(cli, queue, options, complaint):
    cli.init()
    program = ["echo", "{x}", "{layers}", "{solver}"]
    assert complaint in cli.refused("run", f"--sbatch={options}", "--", *program)


def test_a_machine_without_slurm(cli, monkeypatch):
    cli.init()
    echo = shutil.which("echo")
    monkeypatch.setenv("PATH", "")
    complaint = cli.refused("run", "--sbatch=", "--", echo, "{x}", "{layers}", "{solver}")
    assert "sbatch was not found" in complaint


def test_a_quiet_sbatch_loses_no_job(cli, queue, monkeypatch):
    cli.init(n_calls=3)
    monkeypatch.setattr("vmo_asktell.cli.programs.sbatch.call", lambda *words: queue(*words)[:0])
    cli.ok(*RUN)
    check_complete(cli.result)


@pytest.mark.parametrize("option", ["--ar=1-3", "-HW", "--wr=ls", "--test", "--help", "-V"])
def test_an_unfit_option_is_refused_however_it_is_spelt(cli, queue, option):
    cli.init(space="[dimensions.x]\nlow = 0\nhigh = 1")
    assert option in cli.refused("run", f"--sbatch={option}", "--", "echo", "{x}")


@pytest.mark.parametrize("name", ["SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_CLUSTERS"])
def test_an_unfit_variable_is_refused(cli, queue, monkeypatch, name):
    cli.init(space="[dimensions.x]\nlow = 0\nhigh = 1")
    monkeypatch.setenv(name, "1")
    assert f"{name} is set" in cli.refused(*RUN)


def test_no_default_overrides_a_variable_of_the_users(cli, queue, monkeypatch):
    cli.init(n_calls=1)
    monkeypatch.setenv("SBATCH_JOB_NAME", "wing")
    cli.ok(*RUN)
    assert queue.options == ("--output=/dev/null", "--time=5", "--parsable")


def test_no_call_to_slurm_asks_a_question_or_waits_for_ever(monkeypatch):
    monkeypatch.setenv("SCANCEL_INTERACTIVE", "true")
    assert "SCANCEL" not in slurm.call("env")
    monkeypatch.setattr(slurm, "CALL_TIMEOUT", 0.1)
    with pytest.raises(OSError, match="sleep gave no answer"):
        slurm.call("sleep", "60")


def test_a_job_has_its_input_its_fail_pattern_and_its_outputs(cli, queue):
    cli.init(space="[dimensions.x]\nlow = 0\nhigh = 1", n_calls=2)
    cli.file('step <<id>>\n{"value": <<x>>, "mesh": "007"}\n', "in.tpl")
    options = [
        "--template",
        "in.tpl:in",
        "--stdin",
        "in",
        "--delimiters",
        "<< >>",
        "--workdir",
        "w",
    ]
    cli.ok("run", "--sbatch=", *options, "--fail-pattern", "step 1", "--", "cat")
    assert (cli.result.outputs, cli.result.failures) == ({"mesh": "007"}, {1: "step 1"})
