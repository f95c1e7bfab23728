"""Where a search went: a grid of scatter plots, with a histogram for each dimension."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import whole_number
from vmo_asktell.core.records import Vector
from vmo_asktell.plots._axes import (
    FAILED_COLOR,
    GREY,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    is_log,
    matplotlib,
    read_plot_dims,
    show_dimension,
    span,
    why_no_best,
)
from vmo_asktell.result import Result
from vmo_asktell.space.dimensions import Categorical, Dimension, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_DIMENSIONS = 5
MAX_DIMENSIONS = 12
MAX_SPREAD_LEVELS = 20
PANEL_INCHES = 1.6


def plot_evaluations(
    result: Any, *, plot_dims: Any = None, bins: int = 20, ax: "Axes | None" = None
) -> NDArray[Any]:
    """Draw every evaluated point in each pair of dimensions, coloured by when it was told.

    Failed and infeasible points, and the best one, have marks of their own. Points on a few
    levels are spread a little, so that they do not hide each other. A single dimension is drawn
    against the value.

    Args:
        result: a `Result` or a `MeshOptimizer`.
        plot_dims: up to 12 names or positions. By default the first five that are not constant.
        bins: the most bars in a histogram.
        ax: axes whose place the grid takes. By default, a new figure.

    Returns:
        An (n, n) array of axes. Those above the diagonal are blank.
    """
    run = as_result(result, "result")
    names, free = run.space.dimension_names, run.history.coordinates.free.tolist()
    chosen = free[:DEFAULT_DIMENSIONS] if plot_dims is None else plot_dims
    columns = read_plot_dims(chosen, names, MAX_DIMENSIONS)
    bins = whole_number("bins", bins, 1, 10_000)
    dimensions, n = [run.space.dimensions[column] for column in columns], len(columns)
    x = [run.history.rows["x"][run.history.order, column] for column in columns]
    rng = np.random.default_rng(0)
    spread = [_spread(*pair, rng) for pair in zip(x, dimensions, strict=True)]

    side = max(PANEL_INCHES * n, 4.2) + 0.6
    axes = _grid(axes_or_new(ax, (side, side) if n > 1 else (6.4, 4.2)), n)
    if n == 1:
        marks = _against_value(axes[0, 0], run, spread[0])
    for i, j in zip(*np.tril_indices(n), strict=True):
        panel = axes[i, j]
        show_dimension(panel.xaxis, dimensions[j], names[columns[j]])
        if i > j:
            show_dimension(panel.yaxis, dimensions[i], names[columns[i]])
            marks = _scatter(panel, run, spread[j], spread[i])
        elif n > 1:
            _histogram(panel, x[i], dimensions[i], bins)
        _keep_outer_labels(panel, bottom=i == n - 1, left=j == 0)
    if run.nfev:
        left_out = plot_dims is None and n < len(free)
        _add_key(axes, marks, f"{n} of {len(names)} dimensions" if left_out else None)
    elif n > 1:
        add_note(axes[0, -1], why_no_best([run]))
    return axes


def _grid(ax: "Axes", n: int) -> NDArray[Any]:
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


def _n_levels(dimension: Dimension) -> float:
    low, high = span(dimension)
    return np.inf if isinstance(dimension, Real) else round(high - low)


def _spread(x: Vector, dimension: Dimension, rng: np.random.Generator) -> Vector:
    if _n_levels(dimension) > MAX_SPREAD_LEVELS and not isinstance(dimension, Categorical):
        return x
    return x + rng.uniform(-0.2, 0.2, len(x))


def _scatter(ax: "Axes", run: Result, x: Vector, y: Vector) -> dict[str, Any]:
    """Draw the points, and return the artist of each kind that occurs."""
    good, failed = run.history.feasible, np.isnan(run.func_vals)
    size = float(np.clip(200 / np.sqrt(run.nfev + 1), 4, 24))
    told = {"c": np.flatnonzero(good) + 1, "vmin": 1, "vmax": max(run.nfev, 2), "linewidths": 0}
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "infeasible": (~good & ~failed, {"facecolors": "none", "edgecolors": GREY}),
        "failed": (failed & ~np.isnan(y), {"marker": "x", "color": FAILED_COLOR}),
        "evaluated": (good, told),
    }
    common: dict[str, Any] = {"s": size, "linewidths": 0.7, "rasterized": run.nfev > 2000}
    marks = {
        label: ax.scatter(x[rows], y[rows], label=label, **(common | style))
        for label, (rows, style) in kinds.items()
        if rows.any()
    }
    if run.history.best is not None:
        row = run.history.order == run.history.best.id
        label = "best" if run.success else "least violating"
        marks[label] = ax.scatter(
            x[row], y[row], s=130, marker="*", color="white", edgecolors="black", label=label
        )
    return marks


def _against_value(ax: "Axes", run: Result, x: Vector) -> dict[str, Any]:
    values, failed = drawable(run.func_vals), np.isnan(run.func_vals)
    marks = _scatter(ax, run, x, values)
    if failed.any():  # they have no value, so they go along the bottom
        (marks["failed"],) = ax.plot(
            x[failed],
            np.full(run.nfail, 0.02),
            "x",
            color=FAILED_COLOR,
            markersize=4,
            label="failed",
            transform=ax.get_xaxis_transform(),
        )
        ax.margins(y=0.1)
    if failed.all():
        add_note(ax, why_no_best([run]))
        ax.set_yticks([])
    ax.set_ylabel("value")
    return marks


def _histogram(ax: "Axes", x: Vector, dimension: Dimension, bins: int) -> None:
    low, high = span(dimension)
    levels = _n_levels(dimension)
    if is_log(dimension) and levels > bins:
        edges = np.geomspace(low, high, bins + 1)
    elif isinstance(dimension, Real):
        edges = np.linspace(low, high, bins + 1)
    else:  # the same number of levels in each bar
        width = np.ceil(levels / bins)
        edges = low + width * np.arange(np.ceil(levels / width) + 1)
    ax.stairs(np.histogram(x, edges)[0], edges, fill=True, color="#6c9bc4")
    ax.set_ylim(0, None if len(x) else 1)
    ax.set_yticks([])  # counts here would be read as the row's dimension
    ax.spines[["left", "top", "right"]].set_visible(False)


def _keep_outer_labels(ax: "Axes", bottom: bool, left: bool) -> None:
    ax.tick_params(labelsize="small", labelbottom=bottom, labelleft=left)
    for axis, shown in ((ax.xaxis, bottom), (ax.yaxis, left)):
        axis.label.set_visible(shown)
        axis.offsetText.set(visible=shown, fontsize="small")


def _add_key(axes: NDArray[Any], marks: dict[str, Any], title: str | None) -> None:
    corner, alone = axes[0, -1], len(axes) == 1
    if (colored := marks.pop("evaluated", None)) is not None:
        where = {"ax": corner} if alone else {"cax": corner.inset_axes((0.1, 0.9, 0.8, 0.07))}
        bar = corner.figure.colorbar(
            colored,
            orientation="vertical" if alone else "horizontal",
            ticks=matplotlib("ticker").MaxNLocator(3, integer=True),
            **where,
        )
        bar.set_label("evaluation", fontsize="small")
        bar.ax.tick_params(labelsize="small")
    below_bar = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.55), "frameon": False}
    add_legend(corner, list(marks.values()), **({"loc": "best"} if alone else below_bar))
    if title:
        corner.set_title(title, fontsize="small")
