import re
import runpy
from pathlib import Path

import nbformat
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]
NAMES = ["calibration", "dask_cluster", "own_loop", "step_by_step", "trade_off"]
REFRESH = runpy.run_path(str(ROOT / "notebooks" / "refresh.py"))

# Run in each notebook's kernel after its last cell: the things that its prose claims.
CLAIMS = {
    "calibration": """
assert min(result.func_vals[:40]) < measured.size < min(summed.func_vals[:40])
assert all(abs(result.params[name] / value - 1) < 0.3 for name, value in TRUTH.items())
""",
    "dask_cluster": """
assert result.nfev == 50
assert list(runs["outcome"]).count("killed") == 1
assert set(result.failures.values()) == {"ConnectionError: no licence is free"}
""",
    "own_loop": """
assert result.nfev == 160 and result.success
assert result.nfail > 0
assert sorted(history["id"]) == list(range(160))
""",
    "step_by_step": """
assert run(earlier)[-1] == paper[-1] != branch[-1]
assert len(contracted.cleared) > 0
assert {core.Operator(n).name for n in expanded.operators} == {"LOCAL", "GLOBAL", "FRONTIER"}
slider.value = slider.max
assert belief.widget.kwargs == {"round_number": max(rounds)}
with warnings.catch_warnings(action="ignore"):
    early, late = (abs(rounds[n][0].predict(GRID)[0] - landscape(GRID)) for n in (3, 10))
in_valleys = landscape(GRID) < 50
assert np.median(late[in_valleys]) < np.median(early[in_valleys]) / 3
assert late[in_valleys].mean() < late[~in_valleys].mean()
assert "model" in set(history["operator"])
""",
    "trade_off": """
assert list(front["material"].iloc[[0, -1]]) == ["carbon", "steel"]
assert front["mass"].is_monotonic_increasing and all(len(choice) == 1 for choice in choices)
assert max(boom(stiff_enough.iloc[0][list(space)])[1]) <= 0
""",
}


def saved(name):
    return nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)


def pictures(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def assert_fit_to_publish(notebook):
    assert len(nbformat.writes(notebook)) < 300_000
    assert pictures(outputs(notebook)) >= 2
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
    paths_and_times = r"/(tmp|home|root|usr|var|Users)/|site-packages|\d\d:\d\d:\d\d|tcp://"
    assert not re.search(paths_and_times, nbformat.writes(notebook))


def test_every_notebook_is_tested():
    assert sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_the_saved_notebook_is_a_whole_clean_run(name):
    notebook = saved(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert_fit_to_publish(notebook)


@pytest.mark.parametrize("name", NAMES)
def test_the_notebook_runs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")  # the kernel must draw inline all the same
    notebook = saved(name)
    n_pictures = pictures(outputs(notebook))
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    nbformat.write(notebook, tmp_path / "copy.ipynb")
    notebook = REFRESH["execute"](tmp_path / "copy.ipynb")

    assert not [o for o in outputs(notebook) if o.output_type == "error"]  # a widget raises none
    notebook.cells.pop()
    REFRESH["tidy"](notebook)
    assert pictures(outputs(notebook)) == n_pictures
    assert_fit_to_publish(notebook)


def test_the_picture_of_the_mesh_can_be_redrawn(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "images" / "mesh.py"))["draw"](tmp_path / "mesh.png")
    with Image.open(tmp_path / "mesh.png") as new, Image.open(ROOT / "docs/images/mesh.png") as old:
        assert new.size == old.size
    assert (tmp_path / "mesh.png").stat().st_size < 100_000
