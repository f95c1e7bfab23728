"""Run the notebooks and save their outputs: python notebooks/refresh.py [NOTEBOOK ...]"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def execute(path, attempts=3):
    """The notebook after a run in a fresh kernel and an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    # With a backend of the shell's choosing, the pictures would silently be lost.
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(notebook, timeout=60, record_timing=False)
    # Answering widgets as a browser does makes the kernel stall. Their output goes to the cell.
    client.comm_open_handlers.clear()
    with tempfile.TemporaryDirectory() as folder:
        try:
            client.execute(cwd=folder, env=env)
        except TimeoutError:
            # On a busy machine a kernel now and then stops answering.
            # An error in a cell is never retried.
            if attempts == 1:
                raise
            return execute(path, attempts - 1)
    return notebook


def tidy(notebook):
    """Keep what a reader without a kernel can use, and nothing about this machine."""
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    for cell in notebook.cells:
        cell.metadata = {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if is_worth_saving(output)]
            for data in (output.get("data", {}) for output in cell.outputs):
                if "image/png" in data:
                    data["image/png"] = with_fewer_colors(data["image/png"])


def is_worth_saving(output):
    if output.get("name") == "stderr":  # logs and warnings carry paths and times
        print(output.text, end="", file=sys.stderr)
        return False
    return "application/vnd.jupyter.widget-view+json" not in output.get("data", {})


def with_fewer_colors(encoded):
    """A PNG at about a third of the size."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    image = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        notebook = execute(path)
        tidy(notebook)
        nbformat.write(notebook, path)
        print(f"{Path(path).name}: {Path(path).stat().st_size // 1000} kB")
