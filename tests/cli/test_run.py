import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

# Notes its own process and a grandchild, then waits for the file "go".
WAITER = """
sleep 600 & echo $$ $! > $1.tmp; mv $1.tmp $1.pids; echo $1 >> started
while [ ! -e go ]; do sleep 0.05; done; echo $1
"""


def shell(script, *words):
    return ["--", "sh", "-c", script, "sh", *(words or ["{id}"]), "{x}", "{layers}", "{solver}"]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def survivors():
    pids = [int(pid) for path in Path().glob("*.pids") for pid in path.read_text().split()]
    assert pids
    return [pid for pid in pids if is_alive(pid)]


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.fixture
def launch():
    """Start `run` as a process of its own."""
    processes = []

    def start(*words):
        command = [sys.executable, "-m", "vmo_asktell", "run", "s.db", *words]
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def test_run_redoes_what_was_pending_and_uses_up_the_budget(cli):
    cli.init("--constraint", "g", n_calls=6)
    cli.ok("ask", "-n", 2)
    script = 'echo start; echo oh >&2; printf "50%%\\r  $2 -$3\\r\\n\\n"'
    assert "Others have 2 points" in cli.ok("run", "--skip-pending", *shell(script)).err
    assert cli.ok("run", "-j", 3, "--logs", "logs", *shell(script)).out == ""
    result = cli.result
    assert cli.study.done
    assert result.func_vals.tolist() == [x[0] for x in result.x_iters]
    assert result.constraint_vals.tolist() == [[-x[1]] for x in result.x_iters]
    assert Path("logs/1.err").read_text() == "oh\n"
    assert sorted(os.listdir()) == ["logs", "s.db", "space.toml"]


def test_values_reach_the_program_without_a_shell(cli):
    category = "$(touch hacked); * `a` 'b'"
    cli.init(space=f'[dimensions.c]\ncategories = ["{category}"]')
    cli.ok("run", "--logs", ".", "--", "echo", "{c}")
    assert Path("0.out").read_text() == f"{category}\n"


def test_each_failure_keeps_its_reason(cli):
    cli.init(n_calls=6)
    script = """case $1 in
        0) echo 1; printf 'bad \\033[2J\\377mesh\\n' >&2; exit 3;;
        1) kill -KILL $$;;
        2) echo 1; echo done;;
        3) cat;;
        4) head -c 30000000 /dev/zero | tr '\\0' 0;;
        5) head -c 30000000 /dev/zero >&2; yes | head -c 30000000; echo 5;;
    esac"""
    assert "\x1b" not in cli.ok("run", *shell(script)).err
    reasons = cli.result.failures
    expected = ["exit status 3: bad", "SIGKILL", "last line 'done'", "nothing", "unreadable"]
    assert [part in reasons[id_] for id_, part in enumerate(expected)] == [True] * 5
    assert (cli.result.nfail, cli.result.fun) == (5, 5)


def test_a_time_out_ends_a_program_that_ignores_sigterm(cli):
    cli.init(n_calls=1)
    cli.ok("run", "--timeout", "1s", *shell("trap '' TERM" + WAITER))
    assert "timed out after 1 s" in cli.result.failures[0]
    assert survivors() == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only the process group is known")
def test_a_daemon_neither_holds_up_nor_outlives_its_program(cli):
    cli.init(n_calls=1)
    code = (
        "import subprocess; p = subprocess.Popen(['sleep', '600'], start_new_session=True);"
        "open('0.pids', 'w').write(str(p.pid)); print(2)"
    )
    cli.ok("run", "--", sys.executable, "-c", code)
    assert cli.result.fun == 2
    assert survivors() == []


def test_a_wrong_command_costs_no_budget(cli):
    cli.init()
    assert "no such program" in cli.refused("run", "--", "./solver", "{x}")
    assert "separate words" in cli.refused("run", "--", "echo 1")
    assert "did you mean {layers}" in cli.refused("run", "--", "echo", "{layer}")
    Path(cli.file("#!/no/such/interpreter\n", "solver")).chmod(0o755)
    reply = cli("run", "--", "./solver", "{x}")
    assert reply.status == 1
    assert "could not start" in reply.err
    assert "no argument has a placeholder for ['layers', 'solver']" in reply.err
    assert cli.result.nfev == 0


def test_ten_failures_at_the_start_stop_the_run(cli):
    cli.init(n_calls=21)
    reply = cli("run", *shell("echo no licence >&2; exit 1"))
    assert (reply.status, cli.result.nfev) == (1, 10)
    assert "no licence" in reply.err.splitlines()[-1]
    cli.ok("run", "--keep-going", *shell("exit 1"))
    assert cli.result.nfail == 21


def test_the_guard_counts_for_the_study_until_the_fault_is_mended(cli):
    cli.init(n_calls=60)
    cli.ok("ask")
    cli.ok("tell", "--id", 0, "--value", 1)
    for _ in range(6):  # the tasks of a job array
        reply = cli("run", *shell("./missing"))
        assert reply.status == 1
    assert cli.result.nfail == 10 + 5
    assert "last 15 evaluations all failed" in reply.err
    assert "vmo-asktell retry s.db" in reply.err
    cli.ok("run", *shell("[ $1 -gt 18 ] && echo 1"))  # some points fail in their own right
    assert (cli.result.nfev, cli.result.nfail) == (60, 18)


def test_a_result_told_meanwhile_stays(cli):
    cli.init(n_calls=1)
    script = '"$1" -m vmo_asktell tell s.db --id 0 --value 1; echo 2'
    assert "The first result stays" in cli.ok("run", *shell(script, sys.executable)).err
    assert cli.study.yi == [1]


def test_a_result_that_cannot_be_recorded_is_in_the_message(cli):
    cli.init()
    reply = cli("run", *shell("rm s.db; echo 2.5"))
    assert reply.status == 1
    assert "id 0, 2.5, could not be recorded" in reply.err


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_and_resumes(cli, launch, name):
    cli.init(n_calls=3)
    number = getattr(signal, name)
    process = launch("-j", "2", *shell(WAITER))
    wait_for(lambda: len(list(Path().glob("*.pids"))) == 2)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]  # keepers hold stderr to the end
    assert process.returncode == (-number if name == "SIGKILL" else 128 + number)
    assert survivors() == []
    assert (cli.result.nfev, len(cli.study.pending)) == (0, 2)
    cli.ok("run", *shell("echo $1"))
    assert cli.study.yi == [0, 1, 2]


def test_a_signal_to_the_whole_job_is_no_failure_of_the_point(cli):
    cli.init()
    assert cli("run", *shell("kill -TERM $PPID $$")).status == 1
    assert (cli.result.nfev, len(cli.study.pending)) == (0, 1)


@pytest.mark.parametrize(
    "ending",
    [
        "kill -TERM $$",
        "exit 143",
        "echo 'slurmstepd: error: *** STEP 7.0 ON n1 CANCELLED AT 9 DUE TO PREEMPTION ***' >&2",
        "echo 'slurmstepd: error: *** STEP 7.0 ON n1 CANCELLED AT 9 ***' >&2; exit 137",
    ],
)
def test_a_program_that_is_ended_from_outside_is_started_again(cli, ending):
    cli.init(n_calls=1)
    reply = cli.ok("run", *shell(f"[ -e once ] && echo 1 && exit; touch once; echo 2; {ending}"))
    assert "id 0 was ended from outside" in reply.err
    assert cli.study.yi == [1]


def test_a_run_whose_every_program_is_ended_from_outside_says_so(cli):
    cli.init()
    reply = cli("run", *shell("echo 'srun: error: Unable to create step for job 7' >&2; exit 1"))
    assert reply.status == 1
    assert "Unable to create step" in reply.err.splitlines()[-1]
    assert (cli.result.nfev, len(cli.study.pending)) == (0, 2)


@pytest.mark.parametrize(
    "cause", ["srun: error: n1: task 0: Segmentation fault", "MPI_ABORT was invoked on rank 0"]
)
def test_a_crash_that_makes_srun_end_the_other_tasks_is_a_failure(cli, cause):
    cli.init(n_calls=1)
    lines = f"{cause}\\n*** STEP 7.0 ON n1 CANCELLED AT 9 ***\\nsrun: error: n1: task 1: Terminated"
    cli.ok("run", *shell(f"printf '{lines}' >&2; exit 143"))
    assert cli.result.failures[0].startswith("exit status 143")


def test_a_value_printed_as_the_scheduler_ends_the_job_is_not_recorded(cli):
    """Slurm wakes every process, and then terminates them in turn, the program first."""
    cli.init()
    script = "trap '' TERM; kill -CONT $PPID; (sleep 0.3; kill $PPID) & echo 1"
    assert cli("run", *shell(script)).status == 1
    assert cli.result.nfev == 0


def test_suspended_time_is_no_part_of_a_time_out(cli, launch):
    cli.init(n_calls=1)
    process = launch("--timeout", "3s", *shell(WAITER))
    wait_for(Path("0.pids").exists)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for number in (signal.SIGSTOP, signal.SIGCONT):
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(number)
        time.sleep(3.5 if number == signal.SIGSTOP else 0.3)
    Path("go").touch()
    assert process.wait(60) == 0
    assert cli.study.yi == [0]


def test_max_time_starts_nothing_new_and_waits_for_the_rest(cli):
    cli.init()
    reply = cli.ok("run", "-j", 2, "--max-time", "2s", *shell("sleep 2.1; echo $1"))
    assert "The time is up" in reply.err
    assert (sorted(cli.study.yi), cli.study.pending) == ([0, 1], [])


def test_progress_shows_the_count_the_best_value_and_the_time(cli):
    cli.init(n_calls=3)
    lines = cli.ok("run", *shell("echo $((7 - $1))")).err.splitlines()
    assert re.fullmatch(r"1/3 evaluations, best 7, 0:00:\d\d used, about \S+ left", lines[1])
    assert lines[-2].startswith("3/3 evaluations, best 5, 0:")


def test_several_runs_never_evaluate_the_same_point(cli, launch):
    cli.init(n_calls=10)
    cli.ok("ask")
    processes = [launch("-j", "2", *shell(WAITER))]
    wait_for(lambda: len(list(Path().glob("*.pids"))) == 2)
    processes += [launch("-j", "2", *shell(WAITER)) for _ in range(2)]
    wait_for(lambda: len(list(Path().glob("*.pids"))) == 6)
    Path("go").touch()
    assert [process.wait(60) for process in processes] == [0, 0, 0]
    assert sorted(map(int, Path("started").read_text().split())) == list(range(10))
    assert sorted(cli.study.yi) == list(range(10))
    assert not Path("s.db-claims").exists()


def test_retry_gives_back_what_too_short_a_time_out_cost(cli):
    cli.init(n_calls=2)
    cli.ok("run", "-j", 2, "--timeout", "50ms", *shell("sleep 600"))
    points = sorted(cli.study.Xi)
    cli.ok("retry")
    cli.ok("run", *shell("echo $1"))
    assert (sorted(cli.study.Xi), cli.result.nfail) == (points, 0)


def test_a_failure_that_is_retried_during_a_run_is_evaluated_again(cli):
    cli.init(n_calls=2)
    script = '[ -e once ] || { touch once; exit 1; }; "$1" -m vmo_asktell retry s.db; echo 1'
    cli.ok("run", *shell(script, sys.executable))
    assert cli.study.yi == [1, 1]


@pytest.mark.parametrize(("option", "n"), [(["--target", 8], 3), (["--patience", 2], 6)])
def test_run_stops_at_the_studys_target_or_patience(cli, option, n):
    cli.init(*option)
    assert option[0][2:] in cli.ok("run", *shell("echo $(($1 < 3 ? 10 - $1 : 7))")).err
    assert cli.result.nfev == n


def test_points_that_a_target_made_needless_are_not_said_to_be_with_others(cli):
    cli.init("--target", 1)
    cli.ok("ask", "-n", 3)
    assert "That leaves 2 points pending" in cli.ok("run", *shell("echo 0")).err


def test_named_groups_give_several_objectives(cli):
    cli.init("--objective", "mass", "--objective", "life:maximize", "--constraint", "g", n_calls=3)
    pattern = r"G (?P<g>\S+) L (?P<life>\S+) M (?P<mass>\S+)"
    reply = cli.ok("run", "--result-pattern", pattern, *shell("echo G -1 L $3 M $2"))
    assert cli.result.func_vals.tolist() == [x[:2] for x in cli.result.x_iters]
    assert "a front of" in reply.err


def test_residuals_that_are_longer_than_the_tail_of_the_output(cli):
    cli.init("--n-residuals", 100_000, n_calls=1)
    cli.ok("run", *shell("echo begin; yes 0.500000000 | head -n 100000 | tr '\\n' ' '"))
    assert cli.result.fun == 25_000
