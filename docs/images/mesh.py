"""Redraw the manual's picture of the mesh at work: python docs/images/mesh.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from vmo_asktell import MeshOptimizer
from vmo_asktell.plots import plot_mesh

SPACE = {"x": (-5.0, 5.0), "y": (-5.0, 5.0)}
MINIMA = np.array([[3, 2], [-2.805, 3.131], [-3.779, -3.283], [3.584, -1.848]])
BUDGET, BATCH = 1000, 16
SETTLED = 0.1  # this near to a minimum


def himmelblau(points):
    x, y = points.T
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def search():
    optimizer = MeshOptimizer(
        SPACE, n_calls=BUDGET, batch_size=BATCH, all_optima=True, random_state=0
    )
    states = []
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, himmelblau(points))
        states.append(optimizer.state)
    return states


def n_settled(state):
    """How many of the minima hold a node."""
    gaps = np.linalg.norm(10 * state.nodes[:, None] - 5 - MINIMA, axis=2)
    return (gaps.min(axis=0, initial=np.inf) < SETTLED).sum()


def activity(state):
    return len(set(state.operators)), state.candidates.std(axis=0).sum()


def moments(states):
    """The busiest generation with no basin settled, and with some; and the first with all."""
    stages = [[], [], []]
    for state in states:
        if len(state.nodes) and len(state.candidates):
            n = n_settled(state)
            stages[0 if n == 0 else 2 if n == len(MINIMA) else 1].append(state)
    if not stages[2]:
        raise RuntimeError("the mesh never has a node in each basin, as the caption says it does")
    return [max(stages[0], key=activity), max(stages[1], key=activity), stages[2][0]]


def draw(path):
    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    marks = {}
    for ax, state in zip(figure.subplots(1, 3), moments(search()), strict=True):
        plot_mesh(state, space=SPACE, contours=himmelblau, legend=False, ax=ax)
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
        marks |= {label: mark for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    layout = {"ncols": len(marks), "columnspacing": 1, "handletextpad": 0, "frameon": False}
    figure.legend(handles=marks.values(), loc="outside lower center", **layout)
    figure.savefig(path, dpi=110)
    with Image.open(path) as image:
        smaller = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    smaller.save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_suffix(".png"))
