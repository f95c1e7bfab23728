"""One generation of the mesh in two dimensions, and a run of them as an animation."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vmo_asktell._checks import brief, flag, whole_number
from vmo_asktell._wording import counted
from vmo_asktell.core.records import Matrix, Vector
from vmo_asktell.core.state import NO_PARENT, MeshState
from vmo_asktell.optimizer import MeshOptimizer
from vmo_asktell.plots._axes import (
    GREY,
    add_legend,
    axes_or_new,
    is_log,
    matplotlib,
    padded,
    read_plot_dims,
    show_dimension,
)
from vmo_asktell.space import Categorical, Real, Space
from vmo_asktell.space.coordinates import Coordinates
from vmo_asktell.views.labels import operator_color, operator_name

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

Landscape: TypeAlias = Callable[[NDArray[Any]], ArrayLike]

GRID = 80
N_CONTOURS = 9
MARKERS = "s^DvpX><hd"  # so that operators differ in more than colour
SIZE = (6.0, 4.6)


def plot_mesh(
    state: MeshState | MeshOptimizer,
    *,
    plot_dims: Any = None,
    space: Any = None,
    contours: Landscape | None = None,
    zoom: bool = False,
    legend: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the nodes, the candidates with arrows from their parents, and the cleared points.

    In one dimension, each kind of point gets a row.

    Args:
        state: a `MeshState`, or a `MeshOptimizer` for its state and space.
        plot_dims: two names or positions, or one. By default the first two that are not constant.
        space: the dimensions that the state searches. Without them the axes are the unit cube's.
        contours: a cheap function from rows of points to their values, in the units of the axes.
            It gets up to 6400 points, with the other dimensions held at the fittest node.
        zoom: whether to fit the view to the candidates and their parents, or to the nodes if
            there are no candidates, instead of showing the whole space.
        legend: whether to draw one.
        ax: where to draw. By default, a new figure.

    Returns:
        The axes.
    """
    if isinstance(state, MeshOptimizer):
        space = state.space if space is None else space
        state = state.state
    view = _View([state], "state", plot_dims, space, contours, zoom)
    with_legend = flag("legend", legend)
    ax = axes_or_new(ax, SIZE)
    view.draw(ax, state, with_legend)
    return ax


def animate_mesh(
    states: Iterable[MeshState],
    *,
    plot_dims: Any = None,
    space: Any = None,
    contours: Landscape | None = None,
    zoom: bool = False,
    interval: int = 400,
    ax: "Axes | None" = None,
) -> "FuncAnimation":
    """`plot_mesh` for each of `states` in turn, `interval` milliseconds apart.

    Show the animation in a notebook with `HTML(animation.to_jshtml())`, or write it with
    `animation.save("run.gif")`.
    """
    if not np.iterable(states):
        raise TypeError(f"states must be a list of MeshStates, got {brief(states)}")
    frames = list(states)
    if not frames:
        raise ValueError("states must hold at least one MeshState, got none")
    view = _View(frames, "each of states", plot_dims, space, contours, zoom)
    interval = whole_number("interval", interval, 1)
    axes = axes_or_new(ax, SIZE)
    if ax is None:  # fixed margins, as a fitted layout would shift from frame to frame
        axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
        axes.set_position((0.16, 0.14, 0.62, 0.77))

    def draw(state: MeshState) -> None:
        axes.clear()
        view.draw(axes, state, legend=True)

    draw(frames[0])
    animation = matplotlib("animation").FuncAnimation
    return animation(axes.figure, draw, frames, interval=interval)  # type: ignore[no-any-return]


class _View:
    """The checked choices of how to draw some states, which all get the same legend."""

    def __init__(
        self,
        states: list[MeshState],
        argument: str,
        plot_dims: Any,
        space: Any,
        contours: Landscape | None,
        zoom: bool,
    ) -> None:
        for state in states:
            if not isinstance(state, MeshState):
                raise TypeError(f"{argument} must be a MeshState, got {brief(state)}")
        if contours is not None and not callable(contours):
            raise TypeError(f"contours must be a function of rows of points, got {brief(contours)}")
        self.contours, self.zoom, self.in_unit_cube = contours, flag("zoom", zoom), space is None
        unit_cube = [Real(0, 1)] * states[0].n_dims
        self.coordinates = Coordinates(Space(unit_cube if space is None else space))
        free = self.coordinates.free.tolist()
        for state in states:
            if state.n_dims != len(free):
                raise ValueError(
                    f"{argument} must have {len(free)} dimensions, one for each of the space "
                    f"that is not constant, got {state.n_dims}"
                )
        chosen = free[:2] if plot_dims is None else plot_dims
        self.columns = read_plot_dims(chosen, self.coordinates.names, 2)
        self.operators = np.unique(np.concatenate([s.operators for s in states])).tolist()
        self.has_nodes = any(len(state.nodes) for state in states)
        self.has_cleared = any(len(state.cleared) for state in states)

    def draw(self, ax: "Axes", state: MeshState, legend: bool) -> None:
        nodes = self._places(state.nodes, 0)
        marks = []

        def mark(points: Matrix, label: str, **style: Any) -> None:
            marks.append(ax.scatter(points[:, 0], points[:, 1], label=label, **style))

        if self.has_nodes:
            mark(nodes, "nodes", s=22, color=_ink(ax), zorder=4)
        for row, operator in enumerate(self.operators, 1):
            own, color = state.operators == operator, operator_color(operator)
            points, parents = self._places(state.candidates[own], row), state.parents[own]
            marker = MARKERS[operator % len(MARKERS)]
            mark(points, operator_name(operator), s=30, marker=marker, color=color, lw=0, zorder=5)
            has_parent = parents != NO_PARENT
            _arrows(ax, nodes[parents[has_parent]], points[has_parent], color)
        if self.has_cleared:
            points = self._places(state.cleared, len(self.operators) + 1)
            mark(points, "cleared", s=20, marker="x", color=GREY, lw=0.9, zorder=2)

        self._frame(ax, state)
        if self.contours is not None:
            self._landscape(ax, state, self.contours)
        title = f"generation {state.generation}, {counted(state.n_evals, 'evaluation')}"
        ax.set_title(title, fontsize="medium")
        if legend and marks and len(self.columns) == 2:  # one dimension has its rows named
            add_legend(ax, marks, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)

    def _convert(self, unit: Matrix) -> Matrix:
        # Without a space nothing is clipped: an unconfined mesh may leave the cube.
        return unit if self.in_unit_cube else self.coordinates.from_unit(unit)

    def _places(self, unit: Matrix, row: int) -> Matrix:
        """Where points go on the axes. `row` is their height if there is only one dimension."""
        x = self._convert(unit)[:, self.columns]
        return x if len(self.columns) == 2 else np.column_stack([x, np.full(len(x), row)])

    def _frame(self, ax: "Axes", state: MeshState) -> None:
        shown = [state.nodes, state.candidates, state.cleared]
        if self.zoom:  # nodes that sit this generation out may be far from the action
            parents = state.nodes[state.parents[state.parents != NO_PARENT]]
            shown = [state.candidates, parents] if len(state.candidates) else [state.nodes]
        points = self._convert(np.concatenate(shown))
        for column, axis, letter in zip(self.columns, (ax.xaxis, ax.yaxis), "xy", strict=False):
            dimension, x = self.coordinates.space.dimensions[column], points[:, column]
            show_dimension(axis, dimension, self.coordinates.names[column])
            if len(x) == 0 or isinstance(dimension, Categorical):
                continue
            low, high = x.min(), x.max()
            if self.zoom and high - low > 1e-12 * max(-low, high):
                ax.set(**{f"{letter}lim": padded(low, high, is_log(dimension), 0.1)})
                if is_log(dimension) and high < 30 * low:  # too narrow for powers of ten
                    ax.set(**{f"{letter}scale": "linear"})
            elif self.in_unit_cube:
                ax.set(**{f"{letter}lim": padded(min(low, 0), max(high, 1), log=False)})
        if len(self.columns) == 1:
            rows = ["nodes", *map(operator_name, self.operators), *["cleared"] * self.has_cleared]
            ax.set_yticks(range(len(rows)), rows)
            ax.set_ylim(-0.5, len(rows) - 0.5)

    def _landscape(self, ax: "Axes", state: MeshState, function: Landscape) -> None:
        shown = zip(self.columns, (ax.get_xlim(), ax.get_ylim()), strict=False)
        lines = [self._grid_line(column, limits, state.task.confined) for column, limits in shown]
        grid = np.meshgrid(*lines)
        fittest = state.nodes[[state.fitness.argmin()]] if len(state.nodes) else None
        anchor = self._convert(np.full((1, state.n_dims), 0.5) if fittest is None else fittest)
        points = np.tile(anchor, (grid[0].size, 1))
        points[:, self.columns] = np.column_stack([axis.ravel() for axis in grid])
        values = np.asarray(function(self.coordinates.to_values(points)), dtype=float)
        if values.shape != (len(points),):
            raise ValueError(
                f"contours must return one value for each of {len(points)} rows, "
                f"got shape {values.shape}"
            )
        known = np.isfinite(values)
        if not known.any() or np.ptp(values[known]) == 0:
            return
        height = np.where(known, values, np.nan).reshape(grid[0].shape)
        style: dict[str, Any] = {"alpha": 0.5, "zorder": 1}
        if len(lines) == 1:
            height = 0.05 + 0.9 * (height - values[known].min()) / np.ptp(values[known])
            ax.plot(lines[0], height, color=GREY, transform=ax.get_xaxis_transform(), **style)
        elif min(height.shape) > 1:
            # Levels by rank show the shape on any scale. They are closer towards both ends,
            # since the optimum may be either.
            ranks = (1 - np.cos(np.linspace(0, np.pi, N_CONTOURS + 2)[1:-1])) / 2
            levels = np.unique(np.quantile(values[known], ranks))
            ax.contour(*grid, height, levels, colors=GREY, linewidths=0.6, linestyles="-", **style)

    def _grid_line(self, column: int, limits: tuple[float, float], confined: bool) -> Vector:
        """Coordinates across the part of a dimension that is visible and may be searched."""
        low, high = limits
        if confined or not self.in_unit_cube:
            low = max(low, self.coordinates.low[column])
            high = min(high, self.coordinates.high[column])
        spaced = np.geomspace if is_log(self.coordinates.space.dimensions[column]) else np.linspace
        line = spaced(low, high, GRID).clip(low, high)
        return np.unique(np.rint(line) if self.coordinates.discrete[column] else line)


def _ink(ax: "Axes") -> str:
    """A colour that stands out from the background, in a light style or a dark one."""
    return "#222222" if sum(matplotlib("colors").to_rgb(ax.get_facecolor())) > 1.5 else "#eeeeee"


def _arrows(ax: "Axes", starts: Matrix, ends: Matrix, color: str) -> None:
    # Patches, unlike a quiver, stay true on log axes.
    arrow = matplotlib("patches").FancyArrowPatch
    style = {"arrowstyle": "-|>", "mutation_scale": 7, "shrinkA": 0, "shrinkB": 2}
    for start, end in zip(starts, ends, strict=True):
        if (start != end).any():
            ax.add_artist(arrow(start, end, color=color, alpha=0.55, lw=0.7, zorder=3, **style))
