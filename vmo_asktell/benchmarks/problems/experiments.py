"""Tables of real laboratory results, in which an evaluation is a look-up.

The tables are not part of this package. docs/benchmark-methods.md says where they come from.
"""

import csv
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import attrs
import numpy as np

from vmo_asktell import Categorical, Ordinal
from vmo_asktell._extras import require
from vmo_asktell.benchmarks.problems import fronts
from vmo_asktell.benchmarks.problems.objective import Array
from vmo_asktell.benchmarks.problems.rounds import Digits, Problem


@attrs.frozen
class Table:
    """A CSV file, its columns of factors, and its columns of outputs."""

    file: str
    categories: Sequence[str]
    ordered: Sequence[str]
    maximized: str
    minimized: Sequence[str] = ()


def _smiles(*reagents: str) -> list[str]:
    return [f"{reagent}_SMILES" for reagent in reagents]


_ARYLATION = Table(
    "arylation.csv", ["base", "ligand", "solvent"], ["concentration", "temperature"], "yield"
)
TABLES = {
    "arylation": _ARYLATION,
    "arylation-cost": attrs.evolve(_ARYLATION, minimized=["cost"]),
    "suzuki": Table(
        "suzuki.csv",
        _smiles("Electrophile", "Nucleophile", "Ligand", "Base", "Solvent"),
        [],
        "yield",
    ),
    "amination": Table(
        "amination.csv", _smiles("Aryl_halide", "Additive", "Base", "Ligand"), [], "yield"
    ),
    "crossed-barrel": Table("crossed_barrel.csv", [], ["n", "theta", "r", "t"], "toughness"),
}
REPORTED = ("arylation", "suzuki")
FOR_TUNING = ("amination", "crossed-barrel")


def _read(path: Path, table: Table) -> tuple[Array, Array]:
    """For each row of the file, the number of each factor's level and the outputs to minimise."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file, restval=""))
    if not rows:
        raise ValueError(f"{path} has no rows")
    try:
        factors: list[list[str] | list[float]] = []
        factors += [[row[name] for row in rows] for name in table.categories]
        factors += [[float(row[name]) for row in rows] for name in table.ordered]
        outputs = [[-float(row[table.maximized]) for row in rows]]
        outputs += [[float(row[name]) for row in rows] for name in table.minimized]
    except KeyError as error:
        raise ValueError(f"{path} has no column {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    levels = [np.unique(factor, return_inverse=True)[1] for factor in factors]
    return np.column_stack(levels), np.column_stack(outputs)


@cache
def read_problem(folder: Path, name: str) -> Problem:
    """The problem that a table of `TABLES` in this folder poses.

    A design that the table lacks is a failure. Where a design was measured several times, a solver
    is told one of the measurements at random, and their mean counts as the truth.
    """
    table = TABLES[name]
    designs, outputs = _read(folder / table.file, table)
    replicates: defaultdict[tuple[float, ...], list[Array]] = defaultdict(list)
    for design, row in zip(designs.tolist(), outputs, strict=True):
        replicates[tuple(design)].append(row)
    means = {design: np.mean(rows, axis=0) for design, rows in replicates.items()}
    failure = np.full(outputs.shape[1], np.nan)

    def look_up(points: Array) -> Array:
        return np.array([means.get(tuple(point), failure) for point in points.tolist()])

    def draw_replicate(points: Array, rng: np.random.Generator) -> Array:
        choices = [replicates.get(tuple(point), [failure]) for point in points.tolist()]
        return np.array([rows[rng.integers(len(rows))] for rows in choices])

    kinds = [Categorical] * len(table.categories) + [Ordinal] * len(table.ordered)
    last_levels = designs.max(axis=0)
    dimensions = [kind(range(int(last) + 1)) for kind, last in zip(kinds, last_levels, strict=True)]
    truths = np.array(list(means.values()))
    noisy_function = draw_replicate if len(means) < len(designs) else None
    if not table.minimized:
        digits = Digits.from_sample(float(truths.min()), truths)
        return Problem(dimensions, look_up, digits, noisy_function=noisy_function)
    best = require("moocore", "bench").filter_dominated(truths)
    bounds = np.column_stack([np.zeros(len(last_levels)), last_levels])
    front = fronts.Problem(look_up, bounds, best.min(axis=0), best.max(axis=0))
    return Problem(
        dimensions, look_up, front.hypervolume, len(failure), noisy_function=noisy_function
    )
