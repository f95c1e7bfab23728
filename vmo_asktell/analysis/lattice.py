"""The optima of a space without reals, where a point's neighbours can all be tried."""

from collections.abc import Iterator

import numpy as np

from vmo_asktell.core.records import Indices, Matrix, Vector
from vmo_asktell.space.coordinates import Coordinates


def local_optima(space: Coordinates, x: Matrix, fitness: Vector) -> Indices:
    """The rows that beat each point one step or one category away, and all known ones next to them.

    `x` are points of the space. `fitness` is infinite for those that may not be listed.
    """
    unordered, levels = space.unordered, space.levels
    cells = np.floor(space.to_unit(x) * levels)
    known = dict(zip(map(tuple, cells.tolist()), fitness.tolist(), strict=True))
    axes = list(enumerate(zip(levels.tolist(), unordered.tolist(), strict=True)))

    def neighbors(cell: list[float]) -> Iterator[tuple[float, ...]]:
        for axis, (n, is_category) in axes:
            for level in range(n) if is_category else (cell[axis] - 1, cell[axis] + 1):
                if 0 <= level < n and level != cell[axis]:
                    moved = [*cell[:axis], level, *cell[axis + 1 :]]
                    if space.conditions:
                        middle = (np.array([moved]) + 0.5) / levels
                        moved = (space.conditions.with_defaults(middle)[0] * levels // 1).tolist()
                    if moved != cell:
                        yield tuple(moved)

    def is_optimum(row: int) -> bool:
        around = neighbors(cells[row].tolist())
        if not all(known.get(cell, -np.inf) > fitness[row] for cell in around):
            return False
        # A valley may run at a slant to the axes.
        changes = np.abs(cells - cells[row])
        next_to = (changes <= ~unordered).all(axis=1)
        return bool(np.flatnonzero(next_to)[fitness[next_to].argmin()] == row)

    rows = np.flatnonzero([value < np.inf and is_optimum(row) for row, value in enumerate(fitness)])
    return rows[fitness[rows].argsort(kind="stable")]
