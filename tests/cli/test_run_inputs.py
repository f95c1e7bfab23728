"""What `run` gives to a program, and the warning when that differs from the run before."""

import os
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")

SPACE = "[dimensions.x]\nlow = 0\nhigh = 1\n"
WARNING = "differs from the one that gave the study's latest results, in "


@pytest.mark.parametrize("folder", [[], ["--workdir", "runs"]])
def test_a_template_with_other_delimiters_is_the_standard_input(cli, folder):
    cli.init(space=SPACE, n_calls=3)
    cli.file("{x} is left alone\n<<x>>\n", "deck.tpl")
    options = ["--template", "deck.tpl:in{id}", "--stdin", "in{id}", "--delimiters", "<< >>"]
    assert "Warning" not in cli.ok("run", *folder, *options, "--logs", "logs", "--", "cat").err
    assert cli.result.func_vals.tolist() == [x for (x,) in cli.result.x_iters]
    assert Path("logs/2.out").read_text().startswith("{x} is left alone\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stdin", "nowhere"], "there is no file nowhere"),
        (["--stdin", "space.toml", "--workdir", "runs"], "--copy it"),
        (["--stdin", "../space.toml", "--workdir", "runs"], "must lie inside"),
        (["--stdin", "space.toml", "--result-file", "space.toml"], "is the result file"),
        (["--delimiters", "<<>>"], "with a space between"),
    ],
)
def test_an_input_that_cannot_work_is_refused(cli, options, message):
    cli.init(space=SPACE)
    assert message in cli.refused("run", *options, "--", "echo", "{x}")


@pytest.fixture
def run_again(cli):
    """Runs one more evaluation of a model with every kind of part, and gives what `run` said."""
    cli.init(space=SPACE, n_calls=1)
    os.mkdir("case")
    cli.file("1", "case/steel.dat")
    cli.file("V {x}\n", "model.tpl")
    cli.file("cat model.inp", "solve.sh")

    def run(*options, program=("sh", "solve.sh"), pattern="V (.*)"):
        inputs = ["--workdir", "runs", "--template", "model.tpl:model.inp", "--copy", "case"]
        said = cli.ok("run", *inputs, "--result-pattern", pattern, *options, "--", *program).err
        cli.ok("extend", 1)
        return said

    assert "Warning" not in run()
    return run


@pytest.mark.parametrize(
    ("path", "text", "part"),
    [
        ("model.tpl", "V {x:.3e}\n", "the template for model.inp"),
        ("case/steel.dat", "2", "the copy of case"),
        ("case/new.dat", "", "the copy of case"),
        ("solve.sh", "head model.inp", "the program solve.sh"),
    ],
)
def test_a_changed_file_gets_one_warning(cli, run_again, path, text, part):
    cli.file(text, path)
    assert f"{WARNING}{part}." in run_again()
    assert "Warning" not in run_again()


def test_another_command_or_pattern_gets_a_warning(run_again):
    assert f"{WARNING}a result pattern." in run_again(pattern=r"V (\S+)")
    assert f"{WARNING}the command." in run_again(
        pattern=r"V (\S+)", program=["sh", "-e", "solve.sh"]
    )


def test_what_cannot_change_a_result_gets_no_warning(cli, run_again):
    cli.file("1", "case/steel.dat")
    assert "Warning" not in run_again("--jobs", 2, "--timeout", "1h", "--fail-pattern", "bad")


def test_a_run_that_only_failed_is_not_the_one_to_compare_with(run_again):
    assert WARNING in run_again(program=["false"])
    assert "Warning" not in run_again()


def test_keeping_a_note_changes_no_point_of_the_search(cli):
    cli.init(space=SPACE, n_calls=40)
    noted, twin = cli.study, cli.study.copy()
    for search in (noted, twin):
        search.run(lambda x: (x[0] - 0.3) ** 2, 7)
    noted.configure(notes={"run": 1}, patience=99)
    assert cli.study.snapshot().settings.notes == {"run": 1}
    assert cli.study.snapshot().settings.patience == 99
    after = [search.run(lambda x: (x[0] - 0.3) ** 2, 9).x_iters for search in (cli.study, twin)]
    assert after[0] == after[1]


@pytest.mark.parametrize(
    ("patterns", "warns"),
    [([], True), ([r"^(\S+)", r"(?P<{1}>\S+)$"], True), ([r"^(?P<a>\S+)", r"(?P<b>\S+)$"], False)],
)
def test_another_order_of_unnamed_numbers_gets_one_warning(cli, patterns, warns):
    def run(*names):
        options = [f"--result-pattern={pattern.format(*names)}" for pattern in patterns]
        said = cli.ok("run", *options, "--", "echo", "{x}", "2").err
        cli.ok("extend", 1)
        return "Numbers without names were read as ['a'" in said

    cli.init(space=f'objectives = ["a"]\nconstraints = ["b <= 5"]\n{SPACE}', n_calls=1)
    assert not run("a", "b")
    cli.ok("change-goals", "--constraint", "b <= 4")
    assert not run("a", "b")
    cli.ok("change-goals", "--objective", "b", "--constraint", "a <= 4")
    assert [run("b", "a"), run("b", "a")] == [warns, False]
