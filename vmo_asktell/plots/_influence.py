"""Which parameters matter and how: pictures of a model of the results."""

from collections.abc import Callable
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import whole_number
from vmo_asktell._wording import one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.importances import Influence, dependence, first_doubt, influences
from vmo_asktell.analysis.names import read_outputs
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.surrogate import Surrogate
from vmo_asktell.analysis.window import varying
from vmo_asktell.core.records import Vector
from vmo_asktell.plots._axes import (
    AS_TEXT,
    BLUE,
    DEFAULT_DIMENSIONS,
    FAILED_COLOR,
    MAX_DIMENSIONS,
    ORANGE,
    SQUEEZE,
    STAR,
    Extent,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    few_ticks,
    grid_of_pairs,
    keep_outer_labels,
    matplotlib,
    needs_log,
    padded,
    read_positions,
    show_dimension,
)
from vmo_asktell.views.labels import best_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BARS = 20
N_POINTS = 16
LINE_DETAIL = 3  # times the points along a side of a map, for a curve
COLOR_SQUEEZE = 5  # the eye tells fewer shades apart than heights


def plot_importances(
    result: Any,
    *,
    objective: int | str | None = None,
    output: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw `result.importances()` as bars, the largest first, and return the axes.

    Where there are too few results to tell, the picture says so.

    Parameters
    ----------
    result : Result or MeshOptimizer
    objective : int or str, optional
        One of several objectives, by position or name. By default each has its own bars.
    output : str, optional
        Any numeric output or constraint, in place of the objective.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
    """
    history = as_result(result, "result").history
    try:
        found = influences(history, read_outputs(history, objective, output))
    except CannotTell as refusal:
        return _refuse(ax, refusal)
    ax = axes_or_new(ax, bars_size(history, len(found)))
    draw_importances(ax, history, found)
    return ax


def plot_objective(
    result: Any,
    *,
    plot_dims: Any = None,
    objective: int | str = 0,
    output: str | None = None,
    n_points: int = N_POINTS,
    ax: "Axes | None" = None,
) -> NDArray[Any]:
    """Draw how the value depends on each dimension and on each pair, by a model of the results.

    Each panel is a partial dependence: the typical value over all settings of the other
    dimensions. The curves share one scale, so a dimension that does nothing is flat. Their
    minima need not lie at the best point, so the slice through it is drawn too, dashed. Dots are
    the results that the model was fitted to. Beyond them it can only guess, and is drawn pale.
    Where there are too few to tell, the picture says so.

    Parameters
    ----------
    result : Result or MeshOptimizer
    plot_dims : list of str or int, optional
        Up to 12 names or positions. By default, the five dimensions that matter most.
    objective : int or str, default 0
        One of several objectives, by position or name.
    output : str, optional
        Any numeric output or constraint, in place of the objective.
    n_points : int, optional
        How many points a map has along each side.
    ax : matplotlib Axes, optional
        Axes whose place the grid takes. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n, n)
        The axes above the diagonal are blank.
    """
    history = as_result(result, "result").history
    names = history.coordinates.names
    (shown,) = read_outputs(history, objective if output is None else None, output)
    given = (
        [] if plot_dims is None else read_positions(plot_dims, names, "plot_dims", MAX_DIMENSIONS)
    )
    n_points = whole_number("n_points", n_points, 2, 1000)
    try:
        influence = Influence.of(history, shown)
    except CannotTell as refusal:
        return np.array([[_refuse(ax, refusal)]], dtype=object)
    columns = given or influence.foremost(DEFAULT_DIMENSIONS)
    axes = grid_of_pairs(ax, len(columns))
    draw_dependence(axes, history, influence, columns, n_points)
    return axes


def bars_size(history: History, n_objectives: int) -> tuple[float, float]:
    """The inches that suit the bars."""
    n_rows = min(len(varying(history.coordinates)), MAX_BARS)
    return 6.4, 1.3 + n_rows * (0.14 + 0.14 * n_objectives)


def draw_importances(ax: "Axes", history: History, found: list[Influence]) -> None:
    """The bars of `plot_importances`, for models that are at hand."""
    columns = varying(history.coordinates)
    table = np.array([each.shares[columns] for each in found])
    order = np.argsort(-table.mean(axis=0), kind="stable")
    names = [one_line(history.coordinates.names[column], 30) for column in columns[order]]
    table = table[:, order]
    if len(names) > MAX_BARS:
        names[MAX_BARS - 1 :] = [f"the other {len(names) - MAX_BARS + 1}"]
        table = np.add.reduceat(table, np.arange(MAX_BARS), axis=1)
    height, groups = 0.75 / len(found), []
    for i, (each, row) in enumerate(zip(found, table, strict=True)):
        places = np.arange(len(names)) + height * (i - (len(found) - 1) / 2)
        label = one_line(each.model.output.name)
        groups.append(ax.barh(places, row, height, label=label))
        ax.bar_label(groups[-1], fmt="{:.0%}", padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), names, **AS_TEXT)
    ax.set(xlabel="share of the influence", xlim=(0, 1.12 * table.max()))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(matplotlib("ticker").PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)
    if len(found) > 1 or len(history.signs) > 1:
        add_legend(ax, groups, loc="best")  # type: ignore[arg-type]
    ax.set_title(fill(first_doubt(found), 75), fontsize="small", color=FAILED_COLOR, **AS_TEXT)


def draw_dependence(
    axes: NDArray[Any],
    history: History,
    influence: Influence,
    columns: list[int],
    n_points: int,
) -> None:
    """The grid of `plot_objective`, for a model that is at hand."""
    model, n = influence.model, len(columns)
    extents = [Extent.of(history.coordinates, model.window, column) for column in columns]

    def typical(places: list[int], detail: int) -> tuple[list[Vector], NDArray[Any]]:
        lines = {columns[k]: _line(model, columns[k], extents[k], detail) for k in places}
        return list(lines.values()), drawable(dependence(model, lines))

    curves = [typical([i], LINE_DETAIL * n_points) for i in range(n)]
    maps = {(i, j): typical([j, i], n_points) for i in range(n) for j in range(i)}
    best = None if history.best is None else drawable(history.masked([history.best.id])[0, columns])
    points = drawable(model.x[:, columns])
    name = f"typical {one_line(model.output.name, 22)}"
    scale, limits = _scale([values for _, values in curves], SQUEEZE)
    limits = _with_best(limits, history, model, scale)
    for i, ((line,), values) in enumerate(curves):
        panel = axes[i, i]
        panel.plot(line, values, "o" if extents[i].choices else "-", color=BLUE, zorder=0)
        if best is not None and history.best is not None:
            x = np.tile(history.rows["x"][history.best.id], (len(line), 1))
            x[:, columns[i]] = line
            style = "_" if extents[i].choices else "--"
            panel.plot(
                line, drawable(model.typical(x)), style, color=ORANGE, zorder=0, scaley=False
            )
            panel.axvline(best[i], color="black", linestyle=":", linewidth=1)
        _veil(panel, panel.axvspan, extents[i], points[:, i])
        show_dimension(panel.xaxis, extents[i])
        keep_outer_labels(panel, bottom=i == n - 1, left=True)
        panel.set_yscale(scale)
        few_ticks(panel.yaxis, scale, *limits)
        if limits[0] < limits[1]:
            panel.set_ylim(padded(*limits, scale == "log", 0.06))
        panel.set_ylabel(name, fontsize="small", **AS_TEXT)
        if n > 1:  # on the left, they would be read as the row's dimension
            panel.yaxis.set_ticks_position("right")
            panel.yaxis.set_label_position("right")
            panel.yaxis.set_in_layout(i == n - 1)  # the others have a blank panel to spill into
    if maps:
        _draw_maps(axes, maps, extents, points, best, history, model.output.sign, name)
    axes[0, -1 if n == 1 else n // 2].set_title(
        fill(influence.doubt, 70), fontsize="small", color=FAILED_COLOR, **AS_TEXT
    )


def _with_best(
    limits: tuple[float, float], history: History, model: Surrogate, scale: str
) -> tuple[float, float]:
    """The ends of the curves' scale, widened to the best point, which every slice goes through."""
    if history.best is None:
        return limits
    value = float(drawable(model.typical(history.rows["x"][[history.best.id]]))[0])
    if scale == "log" and value < limits[0] / SQUEEZE:
        value = limits[0] / SQUEEZE
    return min(limits[0], value), max(limits[1], value)


def _draw_maps(
    axes: NDArray[Any],
    maps: dict[tuple[int, int], tuple[list[Vector], NDArray[Any]]],
    extents: list[Extent],
    points: NDArray[Any],
    best: Vector | None,
    history: History,
    sign: float,
    name: str,
) -> None:
    scale, (low, high) = _scale([values for _, values in maps.values()], COLOR_SQUEEZE)
    colors = {"norm": scale, "vmin": low, "vmax": high}
    colors["cmap"] = "viridis_r" if sign > 0 else "viridis"  # light is good
    for (i, j), ((x, y), values) in maps.items():
        panel = axes[i, j]
        edges = extents[j].edges(x), extents[i].edges(y)
        mesh = panel.pcolormesh(*edges, values.T, rasterized=True, zorder=0, **colors)
        _veil(panel, panel.axvspan, extents[j], points[:, j])
        _veil(panel, panel.axhspan, extents[i], points[:, i])
        dots: dict[str, Any] = {"s": 5, "color": "black", "alpha": 0.45, "lw": 0}
        marks: list[Any] = [
            panel.scatter(points[:, j], points[:, i], label="results", rasterized=True, **dots)
        ]
        if best is not None:
            marks.append(panel.scatter(best[j], best[i], label=best_title(history), **STAR))
        show_dimension(panel.xaxis, extents[j])
        show_dimension(panel.yaxis, extents[i])
        keep_outer_labels(panel, bottom=i == len(axes) - 1, left=j == 0)
    corner = axes[0, -1]
    bar = corner.figure.colorbar(mesh, cax=corner.inset_axes((0.42, 0.3, 0.07, 0.7)))
    bar.set_label(name, fontsize="small", **AS_TEXT)
    bar.ax.tick_params(labelsize="small")
    few_ticks(bar.ax.yaxis, scale, low, high)
    marks += corner.plot([], [], color=BLUE, label="averaged")
    if best is not None:
        marks += corner.plot([], [], "--", color=ORANGE, label="slice")
    add_legend(corner, marks, loc="upper center", bbox_to_anchor=(0.6, 0.28), frameon=False)


def _veil(panel: "Axes", band: Callable[..., Any], extent: Extent, seen: Vector) -> None:
    """Make the model pale beyond the results, so that its guesses are not read as findings."""
    (low, high), room = extent.span, extent.step / 2
    for start, end in ((low, seen.min() - room), (seen.max() + room, high)):
        if start < end:
            band(start, end, color=panel.get_facecolor(), alpha=0.75, linewidth=0, zorder=0.25)


def _line(model: Surrogate, column: int, extent: Extent, n: int) -> Vector:
    """A model knows nothing of a category that was never tried, or that always failed."""
    return model.choices(column) if extent.choices else extent.line(n)


def _scale(parts: list[NDArray[Any]], squeeze: float) -> tuple[str, tuple[float, float]]:
    values = np.concatenate([part.ravel() for part in parts])
    return "log" if needs_log(values, squeeze) else "linear", (values.min(), values.max())


def _refuse(ax: "Axes | None", refusal: CannotTell) -> "Axes":
    ax = axes_or_new(ax, (6.4, 2.0))
    add_note(ax, str(refusal))
    ax.set(xticks=[], yticks=[])
    return ax
