"""The points of a space that have some fixed values, and a wider space that holds old results."""

from collections.abc import Mapping

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell.core.records import Matrix
from vmo_asktell.space.conditions import condition_text
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.rules import Rules
from vmo_asktell.space.units import Units


class Subspace(Units):
    """The part of a space in which some dimensions exist and have given coordinates.

    Its coordinates are those of the whole space, and its units leave out what is fixed.

    Raises:
        ValueError: the conditions or the linear constraints leave no point with these values.
    """

    def __init__(self, space: Coordinates, fixed: Mapping[int, float]) -> None:
        self.fixed = dict(fixed)
        self._choices = _parents_choices(space, fixed)
        bounds = {column: (x, x) for column, x in fixed.items()}
        bounds |= {column: (x[0], x[-1]) for column, x in self._choices.items()}
        rules = space.rules
        if rules is not None and not bounds.keys().isdisjoint(rules.columns.tolist()):
            try:
                rules = Rules(rules.texts, space.dimensions, space.names, bounds)
            except ValueError as error:
                raise ValueError(f"fixed: with these values, {error}") from None
        super().__init__(space.dimensions, space.names, rules, space.guides, space.former, bounds)
        self.branches.defaults = space.branches.defaults

    def projected(self, x: Matrix) -> Matrix:
        """Points of the subspace near these coordinates. One that cannot be found is left out."""
        x = np.where(np.isnan(x), self.middle, x)
        for column, allowed in self._choices.items():
            x[:, column] = allowed[np.abs(x[:, column, None] - allowed).argmin(axis=1)]
        return self.holding(self.mended(x.clip(self.low, self.high)))

    def holding(self, x: Matrix) -> Matrix:
        """Those of the points that have every fixed value."""
        columns = list(self.fixed)
        is_same = self.present(x)[:, columns] & (x[:, columns] == list(self.fixed.values()))
        return np.asarray(x[is_same.all(axis=1)])


def _parents_choices(space: Coordinates, fixed: Mapping[int, float]) -> dict[int, Matrix]:
    """The coordinates that other dimensions may have, if the fixed ones are to exist."""
    choices: dict[int, Matrix] = {}
    for child in fixed:
        for parent, allowed in space.branches.allowed(child).items():
            own = np.array([fixed[parent]]) if parent in fixed else allowed
            choices[parent] = np.intersect1d(choices.get(parent, own), allowed)
            if not len(choices[parent]):
                raise ValueError(
                    f"fixed: {brief(space.names[child])} exists only where "
                    f"{condition_text(space.dimensions[child])}, which the space or the other "
                    "fixed values rule out"
                )
    return choices


def hull(space: Coordinates, x: Matrix, center: Matrix) -> Units:
    """The space without its rules, with bounds that are wide enough for the points `x`.

    Its unit cube is all that a model has to cover. Where the bounds are far beyond the start, that
    is the surroundings of the start and of the points `center`.
    """
    x = np.where(space.branches.exist(x), x, space.low)
    low, high = np.vstack([space.low, x]).min(axis=0), np.vstack([space.high, x]).max(axis=0)
    bounds = dict(enumerate(zip(low.tolist(), high.tolist(), strict=True)))
    whole = Units(space.dimensions, space.names, None, space.guides, space.former, bounds)
    is_wide = np.zeros(len(low), bool)
    is_wide[whole.free] = (whole.region.low < 0) | (whole.region.high > 1)
    # The starts are repeated so that they, as the median, still set the scale.
    guides = np.vstack([space.guides.repeat(len(center) + 1, axis=0), center])
    guides = np.where(is_wide | np.isinf([low, high]).any(axis=0), guides, np.nan)
    return Units(space.dimensions, space.names, None, guides, space.former, bounds)
