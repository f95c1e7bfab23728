"""Reading the values that an ask dictates."""

from collections.abc import Mapping
from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.values import Values


def read_fixed(given: Any, space: Coordinates) -> dict[int, float]:
    """The coordinate for each column that `fixed` names. A value may be off by mere rounding."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) and not hasattr(given, "keys"):  # such as a pandas Series
        raise TypeError(
            f"fixed must be a dict by name, such as {{{space.names[0]!r}: ...}}, got {brief(given)}"
        )
    fixed = {}
    for name, value in dict(given).items():
        if name not in space.names:
            raise ValueError(f"fixed names {brief(name)}, which is none of {brief(space.names)}")
        column = space.names.index(name)
        values = Values([space.dimensions[column]], [name])
        try:
            x = values.snapped(values.from_values([[value]], "fixed"))
            values.check(x, [0], "fixed")
        except (TypeError, ValueError) as error:
            cause = str(error).removeprefix(f"fixed, row 0, {values.ranges[0].label}: ")
            raise type(error)(f"fixed, {space.ranges[column].label}: {cause}") from None
        fixed[column] = float(x[0, 0])
    return fixed
