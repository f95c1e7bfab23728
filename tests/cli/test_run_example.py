"""The manual's examples of the command, as printed."""

import csv
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from vmo_asktell import MeshOptimizer

DOCS = Path(__file__).parents[2] / "docs"

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the examples need a POSIX shell")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def run_example(page, study, folder):
    """Run all of a page's shell commands that name a study, and give the study's result."""
    programs = folder.parent / "bin"
    programs.mkdir()
    command = programs / "vmo-asktell"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m vmo_asktell "$@"\n')
    command.chmod(0o755)
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", "".join(block for block in blocks(page, "sh") if study in block)],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return MeshOptimizer.load(folder / study).get_result()


def test_the_laboratory(tmp_path):
    (folder := tmp_path / "lab").mkdir()
    result = run_example("command.md", "lab.db", folder)
    assert result.history.outputs(0) == {"yield": 59.1, "purity": 97.5, "notes": "second lot"}
    assert (result.nfail, result.outputs) == (1, {"yield": 41, "purity": 99})


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_amplifier(tmp_path):
    folder = shutil.copytree(DOCS / "examples" / "amplifier", tmp_path / "amplifier")
    assert blocks("solver.md", "toml")[0] in (folder / "space.toml").read_text()
    assert blocks("solver.md", "spice")[0] in (folder / "amplifier.tpl").read_text()
    result = run_example("solver.md", "amplifier.db", folder)
    assert result.nfev == 130
    assert result.nfail < 30

    # The best is the best row of the table, and ngspice gives the same for its deck.
    with (folder / "results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["failure"]]
    numbers = [{name: float(row[name]) for name in result.outputs} for row in rows]
    met = [n for n in numbers if n["gain"] >= 60 and n["bandwidth"] >= 800 and 3 <= n["bias"] <= 5]
    assert result.outputs == min(met, key=lambda each: each["power"])
    deck = folder / "runs" / str(result.history.best.id) / "amplifier.cir"
    printed = subprocess.run(["ngspice", "-b", deck], capture_output=True, text=True).stdout
    assert {k: float(v) for k, v in re.findall(r"(?m)^(\w+) = (\S+)$", printed)} == result.outputs
    assert f"tap={result.params['tap']} " in deck.read_text()


def test_the_tube(tmp_path):
    folder = shutil.copytree(DOCS / "examples" / "tube", tmp_path / "tube")
    result = run_example("solver.md", "tube.db", folder)
    assert (result.nfev, result.nfail, result.success) == (40, 0, True)
    masses = [7.85e-6 * 2000 * math.pi * wall * (outer - wall) for outer, wall in result.x_iters]
    assert result.func_vals == pytest.approx(masses, rel=2e-4)
    slenderness = [outer / wall for outer, wall in result.x_iters]
    assert result.history.output_values("slenderness") == pytest.approx(slenderness, rel=2e-4)
    assert len(list(folder.glob("runs/*/result.out"))) == 40
