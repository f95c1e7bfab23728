"""What the plots share: figures, axes for dimensions, and labels that stay plain text."""

from collections.abc import Sequence
from textwrap import fill
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import brief
from vmo_asktell._extras import require
from vmo_asktell._wording import one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import Output, read_position
from vmo_asktell.analysis.window import Window, varying
from vmo_asktell.core.records import Vector
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.result import Result
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.space.dimensions import Categorical, Integer

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
FAILED_COLOR = "#d62728"
BLUE, GREY, ORANGE = "#2b83d6", "#8c8c8c", "#e69f00"
STAR: dict[str, Any] = {"s": 130, "marker": "*", "color": "white", "edgecolors": "black"}
MARGIN = 0.04  # of the range, so that a point on a bound shows whole
SQUEEZE = 15  # times the median
MAX_CATEGORY_TICKS = 8
MAX_SHAPES = 2000  # more points than this are stored as pixels
DEFAULT_DIMENSIONS, MAX_DIMENSIONS = 5, 12  # in a grid
PANEL_INCHES = 1.6
MAX_FAILURE_MARKS = 1000
SHORT_LOG = 300  # the factor between the ends of a scale with too few powers of ten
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


def read_positions(given: Any, names: list[str], argument: str, most: int) -> list[int]:
    """The positions of dimensions or objectives that are given by name or position."""
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    positions = [read_position(entry, names, argument) for entry in entries]
    if not 1 <= len(set(positions)) == len(positions) <= most:
        raise ValueError(f"{argument} must hold 1 to {most} different entries, got {brief(given)}")
    return positions


def worth_showing(coordinates: Coordinates) -> list[int]:
    """The dimensions that are not constant, or else the first."""
    return varying(coordinates).tolist() or [0]


def grid_of_pairs(ax: "Axes | None", n: int) -> NDArray[Any]:
    """(n, n) axes in the place of `ax` or in a new figure, blank above the diagonal."""
    ax = axes_or_new(ax, grid_size(n))
    if n == 1:
        return np.array([[ax]], dtype=object)
    place = ax.get_subplotspec()
    if place is None:
        raise ValueError("ax must be a subplot, to be divided into a grid")
    axes = np.asarray(place.subgridspec(n, n).subplots())
    ax.remove()
    for blank in axes[np.triu_indices(n, 1)]:
        blank.set_axis_off()
    return axes


def grid_of_panels(
    ax: "Axes | None", n: int, in_row: int, inches: tuple[float, float]
) -> NDArray[Any]:
    """n axes of about this size, in rows, in the place of `ax` or in a new figure."""
    n_rows = -(-n // in_row)
    ax = axes_or_new(ax, (max(inches[0] * in_row + 0.6, 5.0), inches[1] * n_rows + 0.8))
    if n == 1:
        return np.array([ax], dtype=object)
    place, figure = ax.get_subplotspec(), ax.figure
    if place is None:
        raise ValueError("ax must be a subplot, to be divided into a grid")
    grid = place.subgridspec(n_rows, in_row)
    ax.remove()
    return np.array([figure.add_subplot(grid[index]) for index in range(n)], dtype=object)


def grid_size(n: int) -> tuple[float, float]:
    """The inches that suit a grid of n dimensions."""
    side = max(PANEL_INCHES * n, 4.2) + 0.6
    return (side, side) if n > 1 else (6.4, 4.2)


def keep_outer_labels(ax: "Axes", bottom: bool, left: bool) -> None:
    """Label a panel of a grid only on these sides."""
    ax.tick_params(labelsize="small", labelbottom=bottom, labelleft=left)
    for axis, shown in ((ax.xaxis, bottom), (ax.yaxis, left)):
        axis.label.set_visible(shown)
        axis.offsetText.set(visible=shown, fontsize="small")


def drawable(values: Vector) -> Vector:
    """The values, with a penalty such as the largest float brought within an axis's reach."""
    return values.clip(-MAX_DRAWN, MAX_DRAWN)


def needs_log(values: Vector, squeeze: float = SQUEEZE) -> bool:
    """Whether the largest values would squeeze most of the others on an even scale."""
    return bool(values.min() > 0 and values.max() > squeeze * np.median(values))


class Extent(NamedTuple):
    """The part of one dimension that an axis shows, in coordinates."""

    name: str
    low: float
    high: float
    step: float  # 0 for none
    log: bool
    whole: bool
    choices: Sequence[Any]  # none unless its coordinates are positions in a list

    @classmethod
    def of(cls, coordinates: Coordinates, window: Window, column: int) -> Self:
        """A dimension, as far as a window reaches."""
        dimension = coordinates.space.dimensions[column]
        low, high = drawable(np.array([window.low[column], window.high[column]])).tolist()
        return cls(
            coordinates.names[column],
            low,
            high,
            float(coordinates.step[column]),
            bool(window.log[column]) and low < high,
            isinstance(dimension, Integer),
            dimension.categories if isinstance(dimension, Categorical) else (),
        )

    @property
    def span(self) -> tuple[float, float]:
        """Its ends, with room for each level of a discrete dimension."""
        room = self.step / 2 or (0.0 if self.low < self.high else abs(self.low) / 10 or 1.0)
        return max(self.low - room, self.low / 2 if self.log else -np.inf), self.high + room

    @property
    def n_levels(self) -> float:
        """How many values it holds, or infinity."""
        return round((self.high - self.low) / self.step) + 1 if self.step else np.inf

    def line(self, n: int) -> Vector:
        """Up to n of its coordinates, evenly spaced along the axis."""
        line = (np.geomspace if self.log else np.linspace)(self.low, self.high, n)
        if self.step:
            levels = (
                np.arange(self.n_levels) if self.n_levels <= n else (line - self.low) / self.step
            )
            line = self.low + self.step * np.rint(levels)
        return np.unique(line.clip(self.low, self.high))

    def edges(self, line: Vector) -> Vector:
        """The borders of the cells about these coordinates."""
        before, after = line[:-1], line[1:]
        inner = np.sqrt(before) * np.sqrt(after) if self.log else before / 2 + after / 2
        return np.concatenate([[self.span[0]], inner, [self.span[1]]])


def padded(low: float, high: float, log: bool, margin: float = MARGIN) -> tuple[float, float]:
    """A range, made wider by a share of itself at each end."""
    if log:
        factor = np.exp(margin * (np.log(high) - np.log(low)))
        return max(low / factor, min(low, 1 / MAX_DRAWN)), min(high * factor, 10 * MAX_DRAWN)
    return low - margin * (high - low), high + margin * (high - low)


def show_dimension(axis: "Axis", extent: Extent) -> None:
    """Give an axis the scale, limits, ticks and name of a dimension."""
    ticker, letter = matplotlib("ticker"), axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{letter}scale": "log" if extent.log else "linear"})
    if n := len(extent.choices):
        ticks = range(0, n, -(-n // MAX_CATEGORY_TICKS))
        labels = [value_label(extent.choices[tick], 16) for tick in ticks]
        crowded = letter == "x" and len(labels) * max(map(len, labels)) > 15
        axis.set_ticks(ticks, labels, **AS_TEXT, **(SLANTED if crowded else {}))
    elif extent.low == extent.high:
        axis.set_ticks([extent.low], [value_label(extent.low)])
    elif not extent.log:
        locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=extent.whole)
        axis.set_major_locator(locator)
        axis.get_major_formatter().set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    else:
        axis.set_minor_formatter(ticker.NullFormatter())  # these run into each other
        if extent.high < 30 * extent.low:  # too few powers of ten to read the axis by
            _plain_log_ticks(axis, extent.low, extent.high, extent.whole)
    axis.axes.set(**{f"{letter}lim": padded(*extent.span, extent.log)})
    axis.set_label_text(one_line(extent.name, 22), **AS_TEXT)


def _plain_log_ticks(axis: "Axis", low: float, high: float, whole: bool) -> None:
    digits = 2 + max(0, int(-np.log10(high / low - 1 + 1e-15)))
    middle = float(f"{np.sqrt(low) * np.sqrt(high):.{digits}g}")
    ticks = sorted({low, round(middle) if whole else middle, high})
    axis.set_ticks(ticks, [f"{tick:.{digits + 2}g}" for tick in ticks])


def mark_failures(ax: "Axes", result: Result) -> None:
    """Put a mark along the bottom for each failure, against the number of evaluations."""
    failed = np.flatnonzero(result.history.failed) + 1
    # Marks that would fall on the same pixel only make the file larger.
    _, first = np.unique(failed * MAX_FAILURE_MARKS // result.nfev, return_index=True)
    ax.plot(
        failed[first],
        np.full(len(first), 0.015),
        "|",
        color=FAILED_COLOR,
        label=f"{result.nfail} failed",
        transform=ax.get_xaxis_transform(),
    )


def few_ticks(axis: "Axis", scale: str, low: float, high: float) -> None:
    """On a short log scale, matplotlib's own labels run into each other."""
    if scale == "log" and high / SHORT_LOG < low:
        ticker = matplotlib("ticker")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3), numticks=9))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def output_label(history: History, output: Output) -> str:
    """What to call an output on an axis."""
    is_fitted = history.n_residuals and output.name == history.goals.objectives[0]
    return "sum of squares" if is_fitted else one_line(output.name)


def add_legend(ax: "Axes | Figure", handles: Sequence["Artist"], **placement: Any) -> None:
    """A legend with the handles' labels exactly as they are."""
    # Labels go in afterwards, since matplotlib may drop one that starts with an underscore.
    legend = ax.legend(handles, ["?"] * len(handles), fontsize="small", **placement)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **AS_TEXT)


def add_note(ax: "Axes", text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, fill(text, 50), ha="center", va="center", transform=ax.transAxes)


def why_no_best(results: Sequence[Result]) -> str:
    """Why these runs have no best value."""
    if not any(result.nfev for result in results):
        return "No results yet"
    if all(result.nfail == result.nfev for result in results):
        return "Every evaluation has failed"
    if not any(result.history.inside.any() for result in results):
        return "No result lies in the present space"
    return "No feasible point yet"
