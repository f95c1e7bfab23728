"""Redraw the picture of the results in rounds: python docs/images/rounds.py

The figures are read from their table in docs/benchmarks.md, so that the two cannot disagree.
"""

from itertools import takewhile
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).parent
SOLVERS = {
    "vmo_asktell": "#0b5fa5",
    "Optuna's GPSampler": "#e08a1e",
    "Optuna's TPE": "#7a9e5c",
    "random search": "#b0b0b0",
}


def table():
    """Each job that all the solvers have run, with their digits."""
    text = (HERE.parent / "benchmarks.md").read_text(encoding="utf-8")
    lines = takewhile(bool, text[text.index("| job | command |") :].splitlines()[2:])
    rows = [line.strip("| ").split(" | ") for line in lines if "not run" not in line]
    return {job: [float(cell.split()[0]) for cell in cells] for job, _, *cells in rows}


if __name__ == "__main__":
    matplotlib.use("agg")
    jobs = table()
    figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
    for index, (solver, color) in enumerate(SOLVERS.items()):
        places = np.arange(len(jobs)) + 0.2 * (index - 1.5)
        digits = [row[index] for row in jobs.values()]
        bars = axes.bar(places, digits, 0.19, label=solver, color=color)
        axes.bar_label(bars, fmt="%.2f", fontsize=8)
    axes.set_xticks(range(len(jobs)), [job.replace(", ", ",\n") for job in jobs])
    axes.set(ylabel="digits gained (more is better)", ylim=(0, 2.7))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(SOLVERS), frameon=False)
    figure.savefig(HERE / "rounds.png", dpi=110)
