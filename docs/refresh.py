"""Run the examples of the manual and save their pictures: python docs/refresh.py [PAGE ...]

A page shows the picture images/NAME.png, and one of its examples saves NAME.png. So each picture
is what a reader gets from the code beside it.
"""

import os
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^( *<!-- not run -->\n)? *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def script_of(text):
    """The blocks to run, each on its own lines of the page, so that a traceback points there."""
    script = ""
    for block in BLOCK.finditer(text):
        if not block[1]:
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n"))
            script += textwrap.dedent(block[2])
    return script


def pictures_of(text):
    """The names of the pictures that a page both shows and saves in an example."""
    shown = re.findall(r"\]\(images/([\w-]+\.png)\)", text)
    return [name for name in shown if f'savefig("{name}"' in text]


def run_examples(text, folder):
    """Run a page's examples in a folder, with warnings as errors, and return what they print."""
    with tempfile.TemporaryDirectory() as elsewhere:
        # A real script, as a reader would make: worker processes import its functions from there.
        script = Path(elsewhere, "example.py")
        script.write_text(script_of(text), encoding="utf-8")
        run = subprocess.run(
            [sys.executable, "-W", "error", script],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
            timeout=300,
        )
    if run.returncode != 0:
        raise RuntimeError(f"an example has failed:\n{run.stderr}")
    return run.stdout


def save_with_fewer_colors(source, target):
    """Copy a PNG at about a third of its size."""
    with Image.open(source) as image:
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def refresh(page):
    """Run a page's examples, show what they print, and put their pictures in images/."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        print(f"{page.name}:\n{run_examples(text, folder)}")
        for name in pictures_of(text):
            save_with_fewer_colors(Path(folder, name), DOCS / "images" / name)


if __name__ == "__main__":
    illustrated = [page for page in DOCS.glob("*.md") if pictures_of(page.read_text("utf-8"))]
    for page in sys.argv[1:] or sorted(illustrated):
        refresh(Path(page))
