"""How a space shows itself, as text and in a notebook."""

from collections.abc import Sequence

from vmo_asktell._markup import MAX_ROWS, card, table
from vmo_asktell._wording import MAX_ITEMS, WIDTH, counted, listed, one_line, value_label
from vmo_asktell.space.conditions import condition_text
from vmo_asktell.space.dimensions import Categorical, Dimension, Integer, Ordinal


def space_text(names: list[str], dimensions: Sequence[Dimension], rules: Sequence[str]) -> str:
    """The `repr` of a space."""
    shown = zip(names[:MAX_ITEMS], dimensions, strict=False)
    items = [f"{one_line(name, WIDTH)}: {kind(d)} {extent(d)}" for name, d in shown]
    text = listed(items, len(names), "; ")
    if rules:
        text += "; with " + listed([one_line(rule) for rule in rules[:MAX_ITEMS]], len(rules))
    return f"<Space of {counted(len(names), 'dimension')}: {text}>"


def space_html(names: list[str], dimensions: Sequence[Dimension], rules: Sequence[str]) -> str:
    """The view of a space."""
    shown = zip(names[:MAX_ROWS], dimensions, strict=False)
    rows = [(one_line(name), kind(d), extent(d)) for name, d in shown]
    tables = [table(("name", "kind", "values"), rows, len(names), n_left=3)]
    if rules:
        lines = [(one_line(rule, 100),) for rule in rules[:MAX_ROWS]]
        tables.append(table(("linear constraints",), lines, len(rules)))
    return card("Space", f"of {counted(len(names), 'dimension')}", *tables)


def kind(dimension: Dimension) -> str:
    """What sort of dimension this is."""
    if isinstance(dimension, Categorical):
        if len(dimension.categories) == 1:
            return "constant"
        return "ordinal" if isinstance(dimension, Ordinal) else "categorical"
    if dimension.low == dimension.high:
        return "constant"
    scale = "log-uniform " if dimension.prior == "log-uniform" else ""
    return scale + type(dimension).__name__.lower()


def extent(dimension: Dimension) -> str:
    """The values that a dimension can take, and where it exists."""
    if not dimension.when:
        return _values(dimension)
    return f"{_values(dimension)} when {one_line(condition_text(dimension), 2 * WIDTH)}"


def _values(dimension: Dimension) -> str:
    if isinstance(dimension, Categorical):
        shown = [value_label(category, WIDTH) for category in dimension.categories[:MAX_ITEMS]]
        return "{" + listed(shown, len(dimension.categories)) + "}"
    if dimension.low == dimension.high:
        return value_label(dimension.low)
    low, high = map(value_label, dimension.bounds)
    ends = f"{low} to {high}" if low != high else f"{dimension.low} to {dimension.high}"
    plain = dimension.step == (1 if isinstance(dimension, Integer) else None)
    return ends if plain else f"{ends} in steps of {value_label(dimension.step)}"
