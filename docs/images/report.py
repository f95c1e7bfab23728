"""Retake the manual's picture of the report, with Chromium: python docs/images/report.py"""

import math
import os
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from vmo_asktell import MeshOptimizer
from vmo_asktell.plots.report import report_html


def can(x):
    radius, height = x
    return {
        "metal": 2 * math.pi * radius * (radius + height),
        "volume": math.pi * radius**2 * height,
    }


def search():
    """The example of answer.md."""
    optimizer = MeshOptimizer(
        {"radius": (2.0, 10.0), "height": (4.0, 10.0)},
        objectives={"metal": "minimize"},
        constraints=["volume >= 1000"],
        n_calls=150,
        random_state=0,
    )
    return optimizer.run(can, 150)


def photograph(html, path):
    """Save the top of a page as a PNG."""
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        page.write_text(html, encoding="utf-8")
        options = ["--headless", "--disable-background-networking", "--hide-scrollbars"]
        options += [f"--user-data-dir={folder}", "--window-size=900,1100", f"--screenshot={path}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            options.append("--no-sandbox")  # Chromium does not start as root without it
        subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)
    with Image.open(path) as image:
        smaller = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    smaller.save(path, optimize=True)


if __name__ == "__main__":
    photograph(report_html(search()), Path(__file__).resolve().with_suffix(".png"))
