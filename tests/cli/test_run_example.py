"""The manual's worked example, as printed."""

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


@pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")
def test_the_tube(tmp_path):
    folder = shutil.copytree(DOCS / "examples" / "tube", tmp_path / "tube")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (DOCS / "solver.md").read_text(), re.DOTALL))
    assert blocks["text"] in (folder / "model.tpl").read_text()
    command = tmp_path / "vmo-asktell"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m vmo_asktell "$@"\n')
    command.chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", blocks["sh"]],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr

    result = MeshOptimizer.load(folder / "tube.db").get_result()
    assert (result.nfev, result.nfail, result.success) == (80, 0, True)
    masses = [7.85e-6 * 2000 * math.pi * wall * (outer - wall) for outer, wall in result.x_iters]
    assert result.func_vals == pytest.approx(masses, rel=2e-4)
    slenderness = [outer / wall / 50 - 1 for outer, wall in result.x_iters]
    assert result.constraint_vals[:, 1] == pytest.approx(slenderness, abs=2e-3)
    assert len(list(folder.glob("runs/*/result.out"))) == 80
