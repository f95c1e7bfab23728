"""How `run` tells that a program has failed, what it gives as the reason, and what it logs."""

import os
import re
from pathlib import Path

import pytest

from vmo_asktell.cli.programs.diagnosis import error_line, last_words
from vmo_asktell.cli.programs.keeper import CappedFile

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

SPACE = "[dimensions.x]\nlow = 0\nhigh = 1\n"
FRAMES = "".join(f"#{n}  0xffff8c1d{n:04x} in ???\n\tat ../src/solve.f:{n}\n" for n in range(400))


def shell(script):
    return ["--", "sh", "-c", script, "sh", "{id}", "{x}"]


@pytest.mark.parametrize(
    ("before", "line", "after"),
    [
        (
            "At line 135 of file io.f (unit = 5)\n",
            "Fortran runtime error: End of file",
            f"\nError termination. Backtrace:\n{FRAMES}",
        ),
        (
            "\n",
            "Program received signal SIGFPE: Floating-point exception",
            f"\nBacktrace for this error:\n{FRAMES}",
        ),
        ("", "the mesh is folded", "Note: The following floating-point exceptions are\nSTOP 3"),
        ("", "the mesh is folded", f"ERROR STOP 1\n\nError termination. Backtrace:\n{FRAMES}"),
        (
            "",
            "forrtl: severe (174): SIGSEGV, segmentation fault occurred",
            "Image   PC      Routine  Line     Source\nsolver  004A3F  Unknown  Unknown  Unknown",
        ),
        (
            'KeyError: 1\n\nTraceback (most recent call last):\n  File "a.py", line 3\n',
            "ValueError: negative width",
            "",
        ),
        (
            'Exception in thread "main" java.lang.RuntimeException: wrapped\n',
            "Caused by: java.io.IOException: no licence",
            "\tat Main.main(Main.java:5)\n\t... 3 more",
        ),
        ("", "Error in solve(a) : singular", "Calls: f -> g\nExecution halted"),
        ("", "ERROR: LoadError: DomainError with -1", "Stacktrace:\n [1] sqrt(x)\n   @ Base"),
        ("terminate called after throwing\n", "what():  bad cell", "Aborted (core dumped)"),
        ("", "panic: index out of range", "\ngoroutine 1 [running]:\nmain.main()\n\t/a.go:8"),
        ("", "error: out of bound", "error: called from\n    model at line 3 column 1"),
        ("", "too thin", "srun: error: n1: task 0: Exited with exit code 1"),
        ("", "too thin", "make: *** [Makefile:2: all] Error 1"),
        ("Error: 1.2e-3\nrelative error: 0.5\nERROR = 3\n0 errors\n", "too thin", ""),
    ],
)
def test_the_reason_is_the_line_that_names_the_error(before, line, after):
    assert last_words(f"{before}{line}\n{after}", "step 9") == line


def test_an_announcement_is_joined_with_the_message_below_it():
    errors = "--> FOAM FATAL ERROR: (openfoam-2312)\nToo many iterations\n\nFOAM exiting\n"
    assert last_words(errors, "").endswith("ERROR: (openfoam-2312) Too many iterations")


def test_an_error_on_standard_output_goes_before_a_remark_on_standard_error():
    output = " *ERROR in e_c3d: nonpositive jacobian\n   determinant in element 4"
    assert last_words("using 1 thread", output) == "*ERROR in e_c3d: nonpositive jacobian"
    assert error_line("using 1 thread", "all is well") == ""


def test_the_error_is_found_above_a_long_trace_and_after_status_0(cli):
    cli.init(space=SPACE, n_calls=2)
    cli.file(f"Fortran runtime error: End of file\n\nBacktrace:\n{FRAMES}", "trace")
    cli.ok("run", "--result-pattern", "CD = (.*)", *shell("cat trace >&2; exit $1"))
    reasons = cli.result.failures
    assert reasons[0].startswith("no match: ")
    assert reasons[0].endswith("The program said: Fortran runtime error: End of file")
    assert reasons[1] == "exit status 1: Fortran runtime error: End of file"


def test_a_line_that_matches_a_fail_pattern_is_the_reason(cli):
    cli.init(space=SPACE, n_calls=7)
    script = r"""echo 0.001 > result; case $1 in
        0) echo ' step 7 diverged '; yes | head -c 3000000; echo step 8 diverged;;
        1) printf 'step 1\rstep 2 diver' >&2; sleep 0.1; printf ged >&2;;
        2) printf -- '-- singular at 20 \260C\r\n0.001\r\n' > result;;
        3) echo it diverged; echo Error: giving up >&2; exit 2;;
        4) printf 'it diverged\n' | iconv -t UTF-16LE;;
        5) echo not -- singular, and diverged nowhere; echo 5 > result;;
        6) echo 6 > result;;
    esac"""
    patterns = ["--fail-pattern", r"diverged\s*$", "--fail-pattern", "^-- singular"]
    cli.ok("run", *patterns, "--result-file", "result", *shell(script))
    assert cli.result.failures == {
        0: "step 7 diverged",
        1: "step 2 diverged",
        2: "-- singular at 20 °C",
        3: "exit status 2: it diverged",
        4: "it diverged",
    }
    assert cli.result.fun == 5


@pytest.mark.parametrize(("pattern", "message"), [("(", "missing"), ("bad|", "every line")])
def test_a_fail_pattern_that_cannot_work_is_refused(cli, pattern, message):
    cli.init(space=SPACE)
    assert message in cli.refused("run", "--fail-pattern", pattern, *shell("echo 1"))


def test_a_long_log_keeps_both_ends(cli):
    cli.init(space=SPACE, n_calls=1)
    script = "echo first; yes loop | head -c 40000000; echo 'MASS = 2'"
    cli.ok("run", "--logs", "logs", "--result-pattern", "MASS = (.*)", *shell(script))
    log = Path("logs/0.out").read_bytes()
    assert 7 * 2**20 <= len(log) <= 10 * 2**20
    assert log.startswith(b"first\n")
    assert log.endswith(b"loop\nMASS = 2\n")
    assert cli.result.fun == 2


@pytest.mark.parametrize("head", [0, 100])
@pytest.mark.parametrize("chunk", [1, 37, 2000])
def test_a_capped_file_accounts_for_every_byte(tmp_path, head, chunk):
    data = "".join(f"{n}," for n in range(1500)).encode()
    with (tmp_path / "log").open("w+b") as file:
        capped = CappedFile(file.fileno(), 500, head)
        for start in range(0, len(data), chunk):
            capped.write(data[start : start + chunk])
            assert os.fstat(file.fileno()).st_size <= 500
        first, n_left_out, last = re.split(rb"\n\[(\d+) bytes are left out\]\n", file.read())
    assert first == data[:head]
    assert last == data[head + int(n_left_out) :]
    assert len(last) >= 200
