import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from vmo_asktell import Space
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.programs.template import Template, read_answer
from vmo_asktell.cli.study_access import Point

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

SPACE = Space({"rate": (0.0, 1.0), "max depth": ["{rate}", True]})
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
        processes.append(
            subprocess.Popen(
                command,
                stderr=subprocess.PIPE,
                text=True,
                # A test runner in the background passes on an ignored SIGINT.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.parametrize(
    ("word", "filled"),
    [
        ("--rate={rate},{id}", "--rate=0.1,7"),
        ("{max depth}", "{rate}"),
        ('{"a": {"rate": {rate}}}', '{"a": {"rate": 0.1}}'),
        ("{print $1} {} {1} {a,b} ${HOME} ${rate} } {", None),
        ("{{print}} {{rate}}", "{print} {rate}"),
    ],
)
def test_placeholders(word, filled):
    template = Template([word], Columns(SPACE, []))
    assert template.fill(Point(7, [0.1, "{rate}"], [])) == [filled or word]


def test_a_dimension_called_id_keeps_its_placeholder():
    template = Template(["{id}"], Columns(Space({"id": (0.0, 1.0)}), []))
    assert template.fill(Point(7, [0.5], [])) == ["0.5"]


@pytest.mark.parametrize("word", ["{rat}", "{Rate}", "{ rate }", "{rate:.3f}", "{max_depth}"])
def test_a_mistyped_placeholder_is_refused(word):
    with pytest.raises(ValueError, match=r"unknown placeholder .* did you mean"):
        Template([word], Columns(SPACE, []))


@pytest.mark.parametrize(
    "line", ["1.5 -2 3", "1.5,-2,3", "1,5; -2; 3", "0.15D1, -2., 3", '{"h":3,"g":-2,"value":1.5}']
)
def test_an_answer_with_constraints(line):
    assert read_answer(line, Columns(SPACE, ["g", "h"])) == (1.5, [-2, 3], "")


@pytest.mark.parametrize("line", ["", "1.5", "1 2 3", "loss: 2", "nan", "1 nan", "{", '{"g": 1}'])
def test_an_answer_that_is_a_failure(line):
    outcome = read_answer(line, Columns(SPACE, ["g"]))
    assert math.isnan(outcome.value)
    assert outcome.reason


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
