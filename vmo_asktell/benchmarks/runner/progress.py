"""Comparing solvers by the targets that they reach, at the budget and on the way to it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid

Hits = Sequence[int | None]  # For each target, the evaluation that first reached it.
Curves = Mapping[str, Sequence[Array]]  # For each solver, a curve a case.


def share_reached(hits: Hits, budgets: Array) -> Array:
    """The share of targets reached within each of the budgets."""
    # A target that was never reached becomes NaN, which is within no budget.
    shares: Array = (np.array(hits, dtype=float) <= budgets[:, np.newaxis]).mean(axis=1)
    return shares


def early_budgets(case: Mapping[str, Any]) -> Array:
    """Budgets even in log from 2·D + 2, where a quadratic model can take its first step."""
    return np.geomspace(2 * case["dim"] + 2, case["budget"], 30)


def curves(
    results: grid.Results, cases: grid.Cases, budgets: Callable[[Mapping[str, Any]], Array]
) -> Curves:
    """Each run's share of targets reached, at the `budgets` of its case."""
    return {
        solver: [share_reached(hits, budgets(case)) for hits, case in zip(runs, cases, strict=True)]
        for solver, runs in results.items()
    }


def show_scores(title: str, shares: Curves, rivals: Sequence[str]) -> None:
    """Print solved and area, and their ratios to those of the rivals that ran."""
    scores = {solver: _scores(runs) for solver, runs in shares.items()}
    rivals = [rival for rival in rivals if rival in scores]
    header = ["solver", "solved", "area"]
    header += [f"{measure} / {rival}" for rival in rivals for measure in ("solved", "area")]
    rows = [
        [
            solver,
            *(f"{score:.3f}" for score in own),
            *(grid.ratio(own[i], scores[rival][i]) for rival in rivals for i in range(2)),
        ]
        for solver, own in scores.items()
    ]
    grid.show(title, header, rows)


def show_breakdown(shares: Curves, cases: grid.Cases, key: str) -> None:
    """Print solved and area for each value that the cases have for `key`."""
    rows = []
    for value in sorted({case[key] for case in cases}):
        scores = (_scores(grid.select(runs, cases, **{key: value})) for runs in shares.values())
        rows.append([value, *(f"{solved:.3f} / {area:.3f}" for solved, area in scores)])
    grid.show(f"Solved / area by {key}", [key, *shares], rows)


def _scores(runs: Sequence[Array]) -> tuple[float, float]:
    curve = np.mean(runs, axis=0)
    return float(curve[-1]), float(curve.mean())
