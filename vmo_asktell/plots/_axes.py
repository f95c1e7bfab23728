"""What the plots share: figures, axes for dimensions, and labels that stay plain text."""

from collections.abc import Sequence
from numbers import Integral
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from vmo_asktell._checks import brief
from vmo_asktell._extras import require
from vmo_asktell._wording import one_line, value_label
from vmo_asktell.core.records import Vector
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result
from vmo_asktell.space.dimensions import Categorical, Dimension, Integer

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
FAILED_COLOR = "#d62728"
GREY = "#8c8c8c"
MARGIN = 0.04  # of the range, so that a point on a bound shows whole
MAX_CATEGORY_TICKS = 8
MAX_DRAWN = 1e150  # an axis needs room for ticks beyond its ends, or matplotlib overflows


def matplotlib(module: str) -> ModuleType:
    """One of matplotlib's modules."""
    return require(f"matplotlib.{module}", "plot")


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is None:
        new: Axes = matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
        return new
    if not isinstance(ax, matplotlib("axes").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {brief(ax)}")
    return cast("Axes", ax)


def as_result(run: object, argument: str) -> Result:
    """A result, from one or from an optimiser."""
    if isinstance(run, MeshOptimizer):
        return run.get_result()
    if not isinstance(run, Result):
        raise TypeError(f"{argument} must be a Result or a MeshOptimizer, got {brief(run)}")
    return run


def read_plot_dims(plot_dims: Any, names: list[str], most: int) -> list[int]:
    """The positions of dimensions that are given by name or position."""
    given = list(plot_dims) if np.iterable(plot_dims) and not isinstance(plot_dims, str) else None
    columns = []
    for entry in [plot_dims] if given is None else given:
        if isinstance(entry, str) and entry in names:
            columns.append(names.index(entry))
        elif isinstance(entry, Integral) and -len(names) <= int(entry) < len(names):
            columns.append(int(entry) % len(names))
        else:
            raise ValueError(
                f"plot_dims: expected a position below {len(names)} or one of the names "
                f"{brief(names)}, got {brief(entry)}"
            )
    if not 1 <= len(set(columns)) == len(columns) <= most:
        raise ValueError(
            f"plot_dims must hold 1 to {most} different dimensions, got {brief(plot_dims)}"
        )
    return columns


def drawable(values: Vector) -> Vector:
    """The values, with a penalty such as the largest float brought within an axis's reach."""
    return values.clip(-MAX_DRAWN, MAX_DRAWN)


def is_log(dimension: Dimension) -> bool:
    """Whether the dimension gets a log axis."""
    if isinstance(dimension, Categorical):
        return False
    return dimension.prior == "log-uniform" and dimension.low < dimension.high


def span(dimension: Dimension) -> tuple[float, float]:
    """The ends of a dimension's coordinates, with room for each level of a discrete one."""
    if isinstance(dimension, Categorical):
        return -0.5, len(dimension.categories) - 0.5
    low, high = dimension.bounds
    if isinstance(dimension, Integer):
        return low - 0.5, high + 0.5
    room = 0.0 if low < high else abs(low) / 10 or 1.0
    return low - room, high + room


def padded(low: float, high: float, log: bool, margin: float = MARGIN) -> tuple[float, float]:
    """A range, made wider by a share of itself at each end."""
    if log:
        factor = np.exp(margin * (np.log(high) - np.log(low)))
        return low / factor, high * factor
    return low - margin * (high - low), high + margin * (high - low)


def show_dimension(axis: "Axis", dimension: Dimension, name: str) -> None:
    """Give an axis the scale, limits, ticks and name of a dimension."""
    ticker, letter = matplotlib("ticker"), axis.axis_name  # type: ignore[attr-defined]
    limits = padded(*span(dimension), is_log(dimension))
    axis.axes.set(**{f"{letter}scale": "log" if is_log(dimension) else "linear"})
    if isinstance(dimension, Categorical):
        n = len(dimension.categories)
        ticks = range(0, n, -(-n // MAX_CATEGORY_TICKS))
        labels = [value_label(dimension.categories[tick], 16) for tick in ticks]
        crowded = letter == "x" and len(labels) * max(map(len, labels)) > 15
        axis.set_ticks(ticks, labels, **AS_TEXT, **(SLANTED if crowded else {}))
    elif dimension.low == dimension.high:
        axis.set_ticks([dimension.low], [value_label(dimension.low)])
    elif not is_log(dimension):
        whole = isinstance(dimension, Integer)
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
        axis.get_major_formatter().set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    else:
        axis.set_minor_formatter(ticker.NullFormatter())  # these run into each other
        if dimension.high < 30 * dimension.low:  # too few powers of ten to read the axis by
            _plain_log_ticks(axis, dimension.low, dimension.high, isinstance(dimension, Integer))
    axis.axes.set(**{f"{letter}lim": limits})
    axis.set_label_text(one_line(name, 22), **AS_TEXT)


def _plain_log_ticks(axis: "Axis", low: float, high: float, whole: bool) -> None:
    digits = 2 + max(0, int(-np.log10(high / low - 1 + 1e-15)))
    middle = float(f"{np.sqrt(low) * np.sqrt(high):.{digits}g}")
    ticks = sorted({low, round(middle) if whole else middle, high})
    axis.set_ticks(ticks, [f"{tick:.{digits + 2}g}" for tick in ticks])


def add_legend(ax: "Axes", handles: Sequence["Artist"], **placement: Any) -> None:
    """A legend with the handles' labels exactly as they are."""
    # Labels go in afterwards, since matplotlib may drop one that starts with an underscore.
    legend = ax.legend(handles, ["?"] * len(handles), fontsize="small", **placement)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **AS_TEXT)


def add_note(ax: "Axes", text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)


def why_no_best(results: Sequence[Result]) -> str:
    """Why these runs have no best value."""
    if not any(result.nfev for result in results):
        return "No results yet"
    if all(result.nfail == result.nfev for result in results):
        return "Every evaluation has failed"
    return "No feasible point yet"
