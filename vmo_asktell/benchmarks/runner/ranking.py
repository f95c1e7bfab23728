"""Comparing solvers by their final values, on problems whose scales have nothing in common."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.runner import grid

# Runs that end in one optimum differ in their last digits, and that is no win.
TIE_DIGITS = 6

Finals = Mapping[str, Array]  # For each solver, a row a problem and a column a seed.


def final_values(
    results: grid.Results, cases: Sequence[Mapping[str, Any]], n_seeds: int, **wanted: Any
) -> dict[str, Array]:
    """Arrange the results of cases that are listed by problem, and within it by seed."""
    return {
        solver: np.array(grid.select(runs, cases, **wanted), dtype=float).reshape(-1, n_seeds)
        for solver, runs in results.items()
    }


def _rounded(values: ArrayLike) -> Array:
    rounded = [float(f"{value:.{TIE_DIGITS}g}") for value in np.ravel(values)]
    return np.reshape(rounded, np.shape(values))


def _medians(values: Array) -> Array:
    return _rounded(np.median(values, axis=1))


def mean_ranks(finals: Finals) -> dict[str, float]:
    """Each solver's rank by median value, averaged over the problems. Ties share their ranks."""
    medians = [_medians(values) for values in finals.values()]
    ranks = require("scipy.stats", "bench").rankdata(medians, axis=0)
    return dict(zip(finals, ranks.mean(axis=1).tolist(), strict=True))


def head_to_head(values: Array, rival: Array) -> tuple[int, int, int]:
    """On how many problems the median is better than the rival's, equal to it, and worse."""
    own, other = _medians(values), _medians(rival)
    return int((own < other).sum()), int((own == other).sum()), int((own > other).sum())


def chance_of_winning(values: Array, rival: Array) -> float:
    """How often a run beats one of the rival's on the same problem. A tie counts half."""
    own, other = _rounded(values)[:, :, np.newaxis], _rounded(rival)[:, np.newaxis, :]
    return float((own < other).mean() + (own == other).mean() / 2)


def show_medians(title: str, problems: Sequence[str], finals: Finals, digits: int = 4) -> None:
    """Print each solver's median on each problem, the best in bold."""
    medians = np.array([_medians(values) for values in finals.values()])
    rows = []
    for problem, row in zip(problems, medians.T, strict=True):
        texts = [f"{value:.{digits}g}" for value in row]
        best = (row == row.min()) & np.isfinite(row)
        rows.append([problem, *(f"**{t}**" if b else t for t, b in zip(texts, best, strict=True))])
    grid.show(title, ["problem", *finals], rows)


def show_ranks(title: str, finals: Finals, rivals: Sequence[str]) -> None:
    """Print mean ranks, and how each solver fares against those of the rivals that ran."""
    rivals = [rival for rival in rivals if rival in finals]
    header = ["solver", "mean rank"]
    for rival in rivals:
        header += [f"better / equal / worse than {rival}", f"chance to beat {rival}"]
    rows = []
    for solver, rank in mean_ranks(finals).items():
        row: list[str | None] = [solver, f"{rank:.2f}"]
        for rival in rivals:
            pair = finals[solver], finals[rival]
            cells = [" / ".join(map(str, head_to_head(*pair))), f"{chance_of_winning(*pair):.2f}"]
            row += [None, None] if solver == rival else cells
        rows.append(row)
    grid.show(title, header, rows)
