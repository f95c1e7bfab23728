"""Reading the values of dimensions from options such as `--fix humidity=0.7`."""

from typing import Any

from vmo_asktell._checks import brief
from vmo_asktell.cli.console import UsageError
from vmo_asktell.cli.formats.cells import plain
from vmo_asktell.space import Space
from vmo_asktell.space.dimensions import Categorical, Dimension


def read_settings(option: str, settings: list[str], space: Space) -> dict[str, Any]:
    """The value for each name, from texts of the form NAME=VALUE."""
    values: dict[str, Any] = {}
    known = space.dimension_names
    for setting in settings:
        names = [name for name in known if setting.startswith(f"{name}=")]
        if not names:
            raise UsageError(
                f"{option}: expected NAME=VALUE with one of {brief(known)}, got {brief(setting)}"
            )
        name = max(names, key=len)
        value = _value(space[name][1], f"{option} {name}", setting[len(name) + 1 :])
        if name in values and values[name] != value:
            raise UsageError(f"{option} {name}: it is given twice, with different values")
        values[name] = value
    return values


def _value(dimension: Dimension, place: str, text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        number = None
    if isinstance(dimension, Categorical):
        spelt = [each for each in dimension.categories if plain(each) == text]
        equal = [each for each in dimension.categories if number is not None and each == number]
        if spelt or equal:
            return (spelt or equal)[0]
        expected = f"one of {brief(list(dimension.categories))}"
    elif number is not None:
        return number
    else:
        expected = "a number"
    raise UsageError(f"{place}: expected {expected}, got {brief(text)}")
