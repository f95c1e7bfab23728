"""The manual's recipe adds an operator with one new file and one new line."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import vmo_asktell

PAGE = Path(__file__).parents[2] / "docs" / "contributing.md"
SEARCH = """
from vmo_asktell import MeshOptimizer

opt = MeshOptimizer([(-5.0, 5.0)] * 3, n_calls=200, random_state=0, storage="study.db")
for _ in range(15):
    points = opt.ask(4)
    opt = MeshOptimizer.load("study.db")
    opt.tell(points, abs(points - 1).sum(axis=1))
walk = opt.state.memory.operators[-1]
assert walk.name == "RandomWalk" and walk.sigma != 0.1, walk
"""


def test_the_recipe_gives_an_operator_that_learns_and_is_saved(tmp_path):
    recipe = PAGE.read_text(encoding="utf-8").partition("### Adding an operator")[2]
    code, line = re.search(r"```python\n(.*?)```.*?`(\".*?\",)`", recipe, re.DOTALL).groups()
    package = shutil.copytree(Path(vmo_asktell.__file__).parent, tmp_path / "vmo_asktell")
    adaptive = package / "core" / "adaptive"
    (adaptive / "operators" / "random_walk.py").write_text(code, encoding="utf-8")
    registry = (adaptive / "registry.py").read_text(encoding="utf-8")
    registry = re.sub(r"(ONE_OBJECTIVE = [^)]*)", rf"\1    {line}\n", registry)
    (adaptive / "registry.py").write_text(registry, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", SEARCH],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
