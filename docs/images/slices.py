"""Redraw the manual's picture of slices: python docs/images/slices.py"""

import math
from pathlib import Path

import matplotlib

from vmo_asktell import MeshOptimizer
from vmo_asktell.plots import plot_slice


def can(x):
    radius, height = x
    return {
        "metal": 2 * math.pi * radius * (radius + height),
        "volume": math.pi * radius**2 * height,
    }


if __name__ == "__main__":
    matplotlib.use("agg")
    optimizer = MeshOptimizer(
        {"radius": (2.0, 10.0), "height": (4.0, 10.0)},
        objectives={"metal": "minimize"},
        constraints=["volume >= 1000"],
        n_calls=150,
        random_state=0,
    )
    figure = plot_slice(optimizer.run(can, 150))[0].figure
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
