"""`run` with solvers that read and write files."""

import os
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

FILES = ["--template", "model.tpl:model.inp", "--result-file", "result.out"]
ECHO = "head -n 1 model.inp > result.out"


@pytest.fixture
def solver(cli):
    """Makes ./solver from a script, beside a study and a template."""
    cli.init(n_calls=4)
    cli.file("{x}\n{layers} {solver}\n", "model.tpl")

    def make(script):
        Path(cli.file(f"#!/bin/sh\n{script}\n", "solver")).chmod(0o755)
        return ["--", "./solver"]

    return make


def belong_to_their_points(result):
    return result.nfev > 0 and result.func_vals.tolist() == [x[0] for x in result.x_iters]


def test_jobs_side_by_side_each_have_a_folder_that_is_kept(cli, solver):
    Path("case/system").mkdir(parents=True)
    cli.file("mesh", "case/system/mesh.dat")
    program = solver(f"{ECHO}; sleep 0.1; echo spoilt >> case/system/mesh.dat")
    reply = cli.ok("run", "-j", 4, "--workdir", "runs", "--copy", "case/", *FILES, *program)
    assert "Warning" not in reply.err
    assert belong_to_their_points(cli.result)
    assert sorted(os.listdir("runs/3")) == ["case", "model.inp", "result.out"]
    assert Path("runs/3/case/system/mesh.dat").read_text() == "meshspoilt\n"
    assert Path("case/system/mesh.dat").read_text() == "mesh"


def test_a_template_replaces_a_copied_file_and_may_be_the_program(cli, solver):
    Path("case/bin").mkdir(parents=True)
    Path(cli.file("unfilled", "case/bin/go")).chmod(0o444)
    solver("echo {x}")
    options = ["--workdir", "runs", "--copy", "case/.", "--template", "solver:bin/go"]
    cli.ok("run", *options, "--", "bin/go")
    assert belong_to_their_points(cli.result)


@pytest.mark.parametrize(("copy", "folder"), [("case/.", "."), ("case", "case")])
def test_a_program_among_the_copies_runs_from_its_copy(cli, solver, copy, folder):
    solver(f'cd "$(dirname "$0")"; {ECHO}')
    Path("case").mkdir()
    Path("solver").rename("case/Allrun")
    files = ["--template", f"model.tpl:{folder}/model.inp", "--result-file", f"{folder}/result.out"]
    cli.ok("run", "--workdir", "runs", "--copy", copy, *files, "--", f"{folder}/Allrun")
    assert belong_to_their_points(cli.result)
    assert os.listdir("case") == ["Allrun"]


def test_a_script_is_found_from_here_and_other_files_get_a_warning(cli, solver):
    cli.file(ECHO, "solve.sh")
    reply = cli.ok("run", "--workdir", "runs", *FILES, "--", "sh", "solve.sh", "--in=space.toml")
    assert "will not find space.toml" in reply.err
    assert belong_to_their_points(cli.result)


@pytest.mark.parametrize("options", [[], ["--workdir", "runs", "--copy", "result.out"]])
def test_a_stale_result_file_is_a_failure(cli, solver, options):
    Path("runs/0").mkdir(parents=True)
    cli.file("1\n", "result.out")
    cli.file("2\n", "runs/0/result.out")
    cli.ok("run", *options, *FILES, *solver(f"[ $1 = 1 ] && {ECHO}; true"), "{id}")
    assert cli.result.failures == dict.fromkeys(
        [0, 2, 3], "no result file: the program did not write result.out"
    )
    assert Path("runs/0.1/result.out" if options else "runs/0/result.out").read_text() == "2\n"


def test_a_result_file_does_not_outweigh_a_crash(cli, solver):
    cli.ok("run", "--workdir", "runs", *FILES, *solver(f"{ECHO}; exit 2"))
    assert list(cli.result.failures.values()) == ["exit status 2"] * 4


def test_patterns_search_all_of_a_long_output(cli, solver):
    program = solver("echo MASS = $1; yes | head -c 2000000")
    cli.ok("run", "--result-pattern", r"MASS = (\S+)", *program, "{x}")
    assert belong_to_their_points(cli.result)


def test_a_folder_that_another_study_takes_gives_no_result(cli, solver):
    program = solver("mv ../0 ../0.1; mkdir ../0; echo 5 > ../0/result.out")
    reply = cli("run", "--workdir", "runs", *FILES, *program)
    assert (reply.status, cli.result.nfev) == (1, 0)
    assert "its own --workdir" in reply.err


def test_a_category_stays_text(cli):
    category = "../../$(touch hacked) {id} \\\\1"
    cli.init(space=f'[dimensions.c]\ncategories = ["{category}"]')
    cli.file("{c}", "t")
    cli.ok("run", "--workdir", "runs", "--template", "t:in", "--", "echo", "1")
    assert Path("runs/0/in").read_text() == category.replace("\\\\", "\\")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--workdir runs --template model.tpl", "SOURCE:NAME"),
        ("--workdir runs --template lost.tpl:in", "lost.tpl: No such file"),
        ("--workdir runs --template model.tpl:../in", "inside each evaluation's folder"),
        ("--workdir runs --template model.tpl:{solver}.inp", "no placeholder but {id}"),
        ("--workdir runs --template model.tpl:in --result-file ./in", "named twice"),
        ("--workdir runs --result-file /result.out", "inside each evaluation's folder"),
        ("--workdir runs --copy lost.dat", "no such file"),
        ("--workdir runs --copy .", "into itself"),
        ("--workdir runs --result-pattern (", "--result-pattern"),
        ("--workdir solver", "File exists"),
        ("--copy model.tpl", "needs --workdir"),
        ("--jobs 2 --result-file result.out", "overwrite each other's result.out"),
        ("--jobs 2 --template model.tpl:in", "overwrite each other's in"),
        ("--template model.tpl:model.tpl", "would be overwritten"),
        ("--template model.tpl:solver.inp --result-file solver", "would be overwritten"),
        ("--result-file s.db", "would be overwritten"),
    ],
)
def test_a_mistake_in_the_options_costs_nothing(cli, solver, options, message):
    assert message in cli.refused("run", *options.split(), *solver("echo 1"))
    assert not Path("runs").exists()


def test_files_named_by_id_need_no_folder(cli, solver):
    options = ["--template", "model.tpl:{id}.inp", "--result-file", "{id}.out"]
    cli.ok("run", "-j", 2, *options, *solver("head -n 1 $1.inp > $1.out"), "{id}")
    assert belong_to_their_points(cli.result)


def test_a_second_run_may_not_use_the_same_files(cli, solver):
    second = f"{sys.executable} -m vmo_asktell run s.db --result-file result.out -- true"
    program = solver(f"[ -e said ] || {second} 2> said; {ECHO}")
    cli.ok("run", *FILES, *program)
    assert "another run is using" in Path("said").read_text()
    assert belong_to_their_points(cli.result)


def test_jobs_that_share_a_file_unannounced_get_a_warning(cli, solver):
    program = solver("echo $1 > result.out; sleep 0.1; cat result.out")
    assert "result.out keeps changing" in cli.ok("run", "-j", 2, *program, "{x}").err
