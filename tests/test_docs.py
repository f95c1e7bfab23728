"""The examples in the README and the manual run as printed, and the reference is whole."""

import csv
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import vmo_asktell
from vmo_asktell import MeshOptimizer, plots

ROOT = Path(__file__).parents[1]
REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
script_of, pictures_of = REFRESH["script_of"], REFRESH["pictures_of"]

PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}

needs_a_shell = pytest.mark.skipif(os.name != "posix", reason="the examples need a POSIX shell")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def run_in_shell(commands, folder):
    program = f'vmo_asktell() {{ "{sys.executable}" -m vmo_asktell "$@"; }}\n'
    script = program + commands.replace("vmo-asktell", "vmo_asktell")
    return subprocess.run(["sh", "-ec", script], cwd=folder, capture_output=True, text=True)


def test_blocks_are_found_and_marked_ones_left_out():
    page = "```python\na = 1\n```\n<!-- not run -->\n```python\nb\n```\n  ```python\n  c = 3\n  ```"
    assert script_of(page).splitlines() == ["", "a = 1", *[""] * 6, "c = 3"]
    assert script_of(PAGES["interface.md"])


def test_an_example_that_warns_is_a_failure(tmp_path):
    page = "```python\nimport warnings\nwarnings.warn('in doubt')\n```"
    with pytest.raises(RuntimeError, match="in doubt"):
        REFRESH["run_examples"](page, tmp_path)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if script_of(text)])
def test_the_examples_of_a_page(page, tmp_path):
    REFRESH["run_examples"](PAGES[page], tmp_path)
    assert all((tmp_path / name).exists() for name in pictures_of(PAGES[page]))
    if any(tmp_path.glob("*.db")):  # a reader who runs the page again finds its study there
        REFRESH["run_examples"](PAGES[page], tmp_path)


def read_sheet(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_sheet(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*rows[0]])
        writer.writeheader()
        writer.writerows(rows)


def measured(row):
    percent = 80 - abs(float(row["temperature"]) - 60) - 5 * float(row["equivalents"])
    return row | {"Yield (%)": round(percent, 1), "Purity (%)": 97.5, "notes": ""}


@needs_a_shell
def test_the_campaign_in_a_spreadsheet(tmp_path):
    page, sheet = "recipe-spreadsheet.md", tmp_path / "campaign.csv"
    first_day, each_day, correction, end = blocks(page, "sh")

    def run(commands):
        done = run_in_shell(commands, tmp_path)
        assert done.returncode == 0, done.stderr
        return MeshOptimizer.load(tmp_path / "lab.db")

    (tmp_path / "space.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    run(first_day)
    rows = [measured(row) for row in read_sheet(sheet)]
    rows[0] |= {"Yield (%)": 591, "notes": "second lot"}
    rows[1] |= {"Yield (%)": "nan", "Purity (%)": "", "notes": "would not dissolve"}
    rows[2] |= {"Yield (%)": "", "Purity (%)": ""}
    write_sheet(sheet, rows)
    study = run(each_day)
    assert (study.get_result().nfev, study.get_result().nfail) == (7, 1)
    assert [candidate.id for candidate in study.pending] == [2, *range(8, 16)]

    # The second day brings a new round, an idea of the chemist's own, and the mending of a slip.
    rows += [measured(row) for row in read_sheet(tmp_path / "next.csv")]
    rows.append(measured({"id": "", "temperature": 60, "equivalents": 1, "solvent": "THF"}))
    rows[0]["Yield (%)"] = 59.1
    write_sheet(sheet, rows)
    assert "--correct" in run_in_shell(each_day, tmp_path).stderr
    result = run(correction + end).get_result()
    assert result.nfev == 16
    assert result.history.outputs(0) == {"yield": 59.1, "purity": 97.5, "notes": "second lot"}
    assert (tmp_path / "report.html").exists()


def test_the_reference_has_every_public_name():
    reference = "".join(path.read_text("utf-8") for path in ROOT.glob("docs/reference/*.rst"))
    assert [name for name in vmo_asktell.__all__ if not re.search(rf"\b{name}\b", reference)] == []
    assert ".. automodule:: vmo_asktell.plots\n   :members:" in reference


def public_callables():
    """Every public function, class and method, by name."""
    for module in (vmo_asktell, vmo_asktell.core, plots):
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                yield name, member
            if inspect.isclass(member):
                for method, function in inspect.getmembers(member, inspect.isroutine):
                    if method in vars(member) and not method.startswith("_"):
                        yield f"{name}.{method}", function


def test_every_argument_is_in_its_docstring():
    made_by_the_package = {"Candidate", "MeshState", "Operator", "Result"}
    missing = []
    for name, function in public_callables():
        if name not in made_by_the_package:
            section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
            entries = " ".join(re.findall(r"(?m)^\S[^:\n]*", section))
            arguments = inspect.signature(function).parameters.keys() - {"self"}
            missing += [(name, each) for each in arguments - set(re.findall(r"\w+", entries))]
    assert missing == []
