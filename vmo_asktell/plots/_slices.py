"""The value along each parameter, with all others as at the best point."""

from collections.abc import Sequence
from contextlib import suppress
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vmo_asktell._checks import whole_number
from vmo_asktell._wording import one_line
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.importances import Influence
from vmo_asktell.analysis.names import Output, limited_outputs, read_output
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.predictions import breaks_limits
from vmo_asktell.analysis.surrogate import informed_surrogate
from vmo_asktell.analysis.window import Window, unordered
from vmo_asktell.core.records import Indices, Mask, Matrix, Vector
from vmo_asktell.plots._axes import (
    AS_TEXT,
    BLUE,
    FAILED_COLOR,
    GREY,
    MAX_DIMENSIONS,
    STAR,
    Extent,
    add_legend,
    add_note,
    as_result,
    axes_or_new,
    drawable,
    few_ticks,
    grid_of_panels,
    matplotlib,
    needs_log,
    output_label,
    padded,
    read_positions,
    show_dimension,
    why_no_best,
    worth_showing,
)
from vmo_asktell.views.labels import best_title

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

N_POINTS = 60
MAX_DOTS = 500  # in each panel
FADING = 0.15  # of the window: a result this far from the slice is half as dark
PANELS_IN_ROW = 4
PANEL_INCHES = 2.6, 2.3
BROKEN: dict[str, Any] = {"color": FAILED_COLOR, "alpha": 0.1, "linewidth": 0, "zorder": 0}


def plot_slice(
    result: Any,
    *,
    plot_dims: Any = None,
    output: str | int | None = None,
    n_points: int = N_POINTS,
    ax: "Axes | None" = None,
) -> NDArray[Any]:
    """Draw the value along each parameter, with all the others held as at the best point.

    The curve is the mean of `result.predict`, within a band of two standard deviations. Dots are
    results, which fade with their distance from the slice. Where a constraint is expected to be
    broken, the panel is shaded. With too few results for a model, only the dots are drawn.

    Parameters
    ----------
    result : Result or MeshOptimizer
    plot_dims : list of str or int, optional
        Up to 12 names or positions. By default all that vary, or the 12 that matter most.
    output : str or int, optional
        Any numeric output, or an objective's position. By default, the first objective.
    n_points : int, default 60
        How many points each curve has.
    ax : matplotlib Axes, optional
        Axes whose place the panels take. By default, a new figure.

    Returns
    -------
    ndarray of Axes
        One for each parameter.
    """
    run = as_result(result, "result")
    history = run.history
    shown = read_output(history, 0 if output is None else output)
    n_points = whole_number("n_points", n_points, 2, 1000)
    if plot_dims is None:
        columns = foremost_columns(history, shown)
    else:
        columns = read_positions(plot_dims, history.coordinates.names, "plot_dims", MAX_DIMENSIONS)
    if history.best is None:
        ax = axes_or_new(ax, (6.4, 2.0))
        add_note(ax, why_no_best([run]))
        ax.set(xticks=[], yticks=[])
        return np.array([ax], dtype=object)

    slices = Slices.of(history, shown, columns, n_points)
    in_row = -(-len(columns) // -(-len(columns) // PANELS_IN_ROW))
    axes = grid_of_panels(ax, len(columns), in_row, PANEL_INCHES)
    marks: dict[str, Artist] = {}
    for place, panel in enumerate(axes):
        marks |= slices.draw(panel, place, is_leftmost=place % in_row == 0)
    if ax is None:
        figure, in_key = axes[0].figure, min(len(marks), 2 * in_row - (in_row > 2))
        key = {"loc": "outside lower center", "ncols": in_key, "frameon": False}
        add_legend(figure, list(marks.values()), **key)
        figure.suptitle(
            fill(slices.doubt, 35 * max(in_row, 2)), color=FAILED_COLOR, size="small", **AS_TEXT
        )
    else:
        axes[0].set_title(fill(slices.doubt, 40), color=FAILED_COLOR, size="small", **AS_TEXT)
    return axes


def foremost_columns(history: History, output: Output) -> list[int]:
    """The dimensions that vary, or of too many, those that matter most."""
    columns = worth_showing(history.coordinates)
    if history.best is not None:  # No slice leads through a dimension that does not exist there.
        present = history.present([history.best.id])[0]
        columns = [column for column in columns if present[column]] or columns
    if len(columns) > MAX_DIMENSIONS:
        with suppress(CannotTell):
            return Influence.of(history, output).foremost(MAX_DIMENSIONS)
    return columns[:MAX_DIMENSIONS]


class Curve(NamedTuple):
    """A model's view along one dimension. It has no points if there is no model."""

    x: Vector
    mean: Vector
    deviation: Vector
    is_broken: Mask  # whether a limit is expected to be broken at each point


class Slices(NamedTuple):
    """All that the panels show. They share one scale, so a parameter that does nothing is flat."""

    history: History
    output: Output
    columns: Sequence[int]
    extents: list[Extent]
    curves: list[Curve]
    rows: Indices  # the results that have a value of the output
    squares: Matrix  # their squared distances from the best point, in each dimension
    doubt: str

    @classmethod
    def of(cls, history: History, output: Output, columns: Sequence[int], n_points: int) -> Self:
        """The slices of a history that has a best point."""
        assert history.best is not None
        window, center = Window.of(history), history.rows["x"][history.best.id]
        extents = [Extent.of(history.coordinates, window, column) for column in columns]
        try:
            pairs = zip(columns, extents, strict=True)
            curves = [_curve(history, output, *pair, n_points) for pair in pairs]
            doubt = next(informed_surrogate(history, output).doubts(), "")
        except CannotTell as refusal:
            nothing = np.empty(0)
            curves, doubt = (
                [Curve(nothing, nothing, nothing, nothing > 0)] * len(columns),
                str(refusal),
            )
        rows = np.flatnonzero(np.isfinite(output.values) & history.inside & ~history.failed)
        if len(rows) > MAX_DOTS:  # The early ones are the most varied.
            rows = rows[np.unique(np.geomspace(1, len(rows), MAX_DOTS).astype(np.intp)) - 1]
        x = history.rows["x"][history.order[rows]]
        offsets = (window.shares(x) - window.shares(center[None])).clip(-1, 1)
        squares = np.where(unordered(history.space), x != center, offsets**2)
        return cls(history, output, columns, extents, curves, rows, squares, doubt)

    def draw(self, ax: "Axes", place: int, is_leftmost: bool) -> dict[str, "Artist"]:
        """Draw one of the panels, and return its marks by their labels."""
        history, column, extent = self.history, self.columns[place], self.extents[place]
        assert history.best is not None
        marks = _draw_curve(ax, self.curves[place], extent)
        x = drawable(history.masked(history.order[self.rows])[:, column])
        distances = np.sqrt(self.squares.sum(axis=1) - self.squares[:, column])
        colors = np.tile(matplotlib("colors").to_rgba("black"), (len(x), 1))
        colors[:, 3] = 0.08 + 0.62 / (1 + (distances / FADING) ** 2)
        ax.scatter(x, drawable(self.output.values[self.rows]), s=9, c=colors, linewidths=0)
        marks += ax.plot([], [], ".", color=GREY, label="results")
        best = drawable(history.masked([history.best.id]))[0, column]
        marks.append(
            ax.scatter(best, self._best_value(), label=best_title(history), zorder=4, **STAR)
        )
        for limit in history.goals.limits:
            if limit.output == self.output.name:
                marks.append(
                    ax.axhline(limit.bound, color=FAILED_COLOR, lw=1, ls="--", label="limit")
                )

        show_dimension(ax.xaxis, extent)
        scale, low, high = self._reach()
        ax.set(yscale=scale, ylim=padded(low, high, scale == "log", 0.08))
        few_ticks(ax.yaxis, scale, low, high)
        if scale == "linear":
            ax.ticklabel_format(axis="y", scilimits=(-3, 4))
        ax.tick_params(labelsize="small", labelleft=is_leftmost)
        ax.yaxis.offsetText.set(visible=is_leftmost, fontsize="small")
        if is_leftmost:
            ax.set_ylabel(one_line(output_label(history, self.output), 24), **AS_TEXT)
        return {str(mark.get_label()): mark for mark in marks}

    def _best_value(self) -> float:
        best, name = self.history.best, self.output.name
        assert best is not None
        objectives = dict(zip(self.history.goals.objectives, np.ravel(best.fun), strict=True))
        told = self.output.values[self.history.order == best.id][0]
        return float(drawable(np.array(objectives.get(name, told))))

    def _reach(self) -> tuple[str, float, float]:
        """The scale and the ends of the shared axis, which follow the curves if there are any."""
        values = np.concatenate([curve.mean for curve in self.curves])
        told = drawable(self.output.values[self.rows])
        values = np.append(values if len(values) else told, self._best_value())
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = float(values.min()), float(values.max())
        if needs_log(values):
            return "log", low, high
        bands = np.concatenate([curve.deviation for curve in self.curves])
        room = min(2 * float(np.median(bands)), high - low) if len(bands) else 0.0
        room = room or (0.0 if low < high else abs(low) / 10 or 1.0)
        is_positive = low >= 0 and told.min(initial=0) >= 0 and low < high
        return "linear", max(low - room, 0) if is_positive else low - room, high + room


def _curve(history: History, output: Output, column: int, extent: Extent, n_points: int) -> Curve:
    assert history.best is not None
    model, center = informed_surrogate(history, output), history.rows["x"][history.best.id]
    line = model.choices(column) if extent.choices else extent.line(n_points)
    line = np.union1d(line, drawable(center[[column]]))
    x = np.tile(center, (len(line), 1))
    x[:, column] = line
    mean, deviation = model.predict(x, noise=False)
    is_broken = np.zeros(len(line), bool)
    for limited in limited_outputs(history):
        with suppress(CannotTell):
            is_broken |= breaks_limits(history, limited, x)
    return Curve(line, drawable(mean), drawable(deviation), is_broken)


def _draw_curve(ax: "Axes", curve: Curve, extent: Extent) -> list["Artist"]:
    x, mean, deviation, is_broken = curve
    if not len(x):
        return []
    label, marks = "prediction ± 2 sd", list["Artist"]()
    if len(x) <= 12 and extent.step:
        ax.vlines(x, mean - 2 * deviation, mean + 2 * deviation, color=BLUE, alpha=0.35, lw=5)
        marks += ax.plot(x, mean, "o", color=BLUE, markersize=4, label=label)
    else:
        ax.fill_between(x, mean - 2 * deviation, mean + 2 * deviation, color=BLUE, alpha=0.2, lw=0)
        marks += ax.plot(x, mean, color=BLUE, label=label)
    edges = extent.edges(x)
    changes = np.flatnonzero(np.diff(is_broken, prepend=False, append=False))
    for start, end in changes.reshape(-1, 2):
        marks.append(ax.axvspan(edges[start], edges[end], label="breaks a limit", **BROKEN))
    return marks
