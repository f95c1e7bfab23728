"""Where a search went: a grid of scatter plots, with a histogram for each dimension."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import whole_number
from vmo_asktell._wording import counted, one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import objective_names
from vmo_asktell.analysis.progress import on_front
from vmo_asktell.analysis.window import Window
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.plots._axes import (
    AS_TEXT,
    DEFAULT_DIMENSIONS,
    FAILED_COLOR,
    GREY,
    MAX_DIMENSIONS,
    MAX_SHAPES,
    STAR,
    Extent,
    add_legend,
    add_note,
    as_result,
    drawable,
    grid_of_pairs,
    keep_outer_labels,
    matplotlib,
    read_positions,
    show_dimension,
    why_no_best,
    worth_showing,
)
from vmo_asktell.result import Result
from vmo_asktell.views.columns import statuses
from vmo_asktell.views.labels import best_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SPREAD_LEVELS = 20
NEAR = 3  # windows: a result farther out than this is left off the axes


def plot_evaluations(
    result: Any, *, plot_dims: Any = None, bins: int = 20, ax: "Axes | None" = None
) -> NDArray[Any]:
    """Draw every evaluated point in each pair of dimensions, coloured by when it was told.

    Failed and infeasible points, those outside a changed space, the front and the best point
    have marks of their own. Points on a few levels are spread a little, so that they do not hide
    each other. A single dimension is drawn against the value. Where the bounds dwarf the start,
    the axes keep near it and the best point, and the key counts the results beyond them.

    Parameters
    ----------
    result : Result or MeshOptimizer
    plot_dims : list of str or int, optional
        Up to 12 names or positions. By default, the first five dimensions that are not constant.
    bins : int, default 20
        The greatest number of bars in a histogram.
    ax : matplotlib Axes, optional
        Axes whose place the grid takes. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n, n)
        The axes above the diagonal are blank.
    """
    run = as_result(result, "result")
    history = run.history
    names, free = history.coordinates.names, worth_showing(history.coordinates)
    chosen = free[:DEFAULT_DIMENSIONS] if plot_dims is None else plot_dims
    columns = read_positions(chosen, names, "plot_dims", MAX_DIMENSIONS)
    bins = whole_number("bins", bins, 1, 10_000)
    points, n = history.masked(history.order), len(columns)
    window = _reach(history, points)
    extents = [Extent.of(history.coordinates, window, column) for column in columns]
    x = drawable(points[:, columns].T)
    rng = np.random.default_rng(0)
    spread = [_spread(*pair, rng) for pair in zip(x, extents, strict=True)]

    axes = grid_of_pairs(ax, n)
    if n == 1:
        marks = _against_value(axes[0, 0], run, spread[0])
    for i, j in zip(*np.tril_indices(n), strict=True):
        panel = axes[i, j]
        show_dimension(panel.xaxis, extents[j])
        if i > j:
            show_dimension(panel.yaxis, extents[i])
            marks = _scatter(panel, history, spread[j], spread[i])
        elif n > 1:
            _histogram(panel, x[i], extents[i], bins)
        keep_outer_labels(panel, bottom=i == n - 1, left=j == 0)
    remarks = [f"{n} of {len(names)} dimensions"] if plot_dims is None and n < len(free) else []
    if n_beyond := ((points < window.low) | (points > window.high))[:, columns].any(axis=1).sum():
        remarks.append(f"{counted(n_beyond, 'result')} off the axes")
    if run.nfev:
        _add_key(axes, marks, "\n".join(remarks))
    elif n > 1:
        add_note(axes[0, -1], why_no_best([run]))
    return axes


def _reach(history: History, points: Matrix) -> Window:
    """The search's window, widened to the results that are near it."""
    window = Window.of(history)
    near = (np.abs(window.shares(points) - 0.5) <= 0.5 + NEAR) & ~history.coordinates.categorical
    return attrs.evolve(
        window,
        low=np.vstack([window.low, np.where(near, points, np.inf)]).min(axis=0),
        high=np.vstack([window.high, np.where(near, points, -np.inf)]).max(axis=0),
    )


def _spread(x: Vector, extent: Extent, rng: np.random.Generator) -> Vector:
    if extent.n_levels > MAX_SPREAD_LEVELS and not extent.choices:
        return x
    return x + extent.step * rng.uniform(-0.2, 0.2, len(x))


def _scatter(ax: "Axes", history: History, x: Vector, y: Vector) -> dict[str, Any]:
    """Draw the points, and return the artist of each kind that occurs."""
    status, n = statuses(history), history.nfev
    good = status == "ok"
    told = {"c": np.flatnonzero(good) + 1, "vmin": 1, "vmax": max(n, 2), "linewidths": 0}
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "outside the space": (status == "outside", {"marker": "+", "color": GREY}),
        "infeasible": (status == "infeasible", {"facecolors": "none", "edgecolors": GREY}),
        "failed": (history.failed & ~np.isnan(y), {"marker": "x", "color": FAILED_COLOR}),
        "evaluated": (good, told),
    }
    if len(history.signs) > 1:
        kinds["front"] = on_front(history), {"facecolors": "none", "edgecolors": "black"}
    size = float(np.clip(200 / np.sqrt(n + 1), 4, 24))
    common: dict[str, Any] = {"s": size, "linewidths": 0.7, "rasterized": n > MAX_SHAPES}
    marks = {
        label: ax.scatter(x[rows], y[rows], label=label, **(common | style))
        for label, (rows, style) in kinds.items()
        if rows.any()
    }
    if history.best is not None:
        row, label = history.order == history.best.id, best_title(history)
        marks[label] = ax.scatter(x[row], y[row], label=label, **STAR)
    return marks


def _against_value(ax: "Axes", run: Result, x: Vector) -> dict[str, Any]:
    values, failed = drawable(run.history.values), run.history.failed
    marks = _scatter(ax, run.history, x, values)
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
    ax.set_ylabel(one_line(objective_names(run.history)[0]), **AS_TEXT)
    return marks


def _histogram(ax: "Axes", x: Vector, extent: Extent, bins: int) -> None:
    x, (low, high), levels = x[~np.isnan(x)], extent.span, extent.n_levels
    if extent.log and levels > bins:
        edges = np.geomspace(low, high, bins + 1)
    elif not extent.step:
        edges = np.linspace(low, high, bins + 1)
    else:  # the same number of levels in each bar
        width = np.ceil(levels / bins)
        edges = low + extent.step * width * np.arange(np.ceil(levels / width) + 1)
    ax.stairs(np.histogram(x, edges)[0], edges, fill=True, color="#6c9bc4")
    ax.set_ylim(0, None if len(x) else 1)
    ax.set_yticks([])  # counts here would be read as the row's dimension
    ax.spines[["left", "top", "right"]].set_visible(False)


def _add_key(axes: NDArray[Any], marks: dict[str, Any], title: str) -> None:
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
